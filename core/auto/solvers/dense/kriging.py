"""The solved kriging equations, and what they say at other places."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ....numerics.dense import column_dots, inverse_root, lower_times, product
from ....numerics.lattice import Lattice
from ....numerics.residuals import failure, verify_dense
from ....space.locations import Locations
from ...model.covariate_process import ProcessCovariance
from ...model.covariates import BASIS_CENTRES, basis_functions
from ...model.inducing_points import ProcessFeatures
from ...model.stations import Stations
from ..interface import CrossValidation, GaussianData
from .kernel import JITTER, CovarianceTable, Kernel, bins


@dataclass(eq=False)
class Covariance:
    """A covariance model with all its parameters chosen. Variances are in the solver's unit."""

    kernel: Kernel
    #: The weight of each of the kernel's Gaussians in the spatial field d.
    mixture: np.ndarray
    nugget: float
    anisotropy: np.ndarray
    #: For each covariate, the variance of its slope, of its curve and of its slope's own field.
    effects: np.ndarray
    process: ProcessCovariance | None = None
    #: What each slope is expected to be.
    mean_slopes: np.ndarray | float = 0.0

    def __post_init__(self) -> None:
        self.jitter, self.slope_fields = JITTER * float(self.mixture.sum()), self.effects[:, 2]
        #: The variances of what is the same everywhere: each slope, then each basis function.
        self.constants = np.r_[
            self.effects[:, 0], np.repeat(self.effects[:, 1], len(BASIS_CENTRES))
        ]

    @cached_property
    def table(self) -> CovarianceTable:
        """The covariance of d by distance."""
        return self.kernel.table(self.mixture)

    @property
    def typical_nugget(self) -> float:
        """The variance of a measurement of weight 1, with the jitter."""
        return self.nugget + self.jitter

    def nuggets(self, weights: np.ndarray) -> np.ndarray:
        """Return the variances of measurements with these weights."""
        return self.nugget / weights + self.jitter

    def distances(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the squared distances between embedded points, and their bins in a table."""
        squared = cdist(*(self.kernel.stretch(p, self.anisotropy) for p in (a, b)), "sqeuclidean")
        return squared, bins(squared)

    def between(self, a: Locations, b: Locations) -> np.ndarray:
        """Return the spatial term's covariance between locations that hold its factors."""
        at, count = self.distances(a.embedded, b.embedded), len(self.effects)
        matrix, first, second = self.table(*at), np.array(a.t[1:]), np.array(b.t[1:])
        if len(first):
            shared = product(first[:count].T * self.slope_fields, second[:count])
            matrix += self.kernel.slope_table(*at) * shared
            matrix += product(first.T * self.constants, second)
        return matrix


class Kriging:
    """Ordinary kriging of the data, whose surface has the covariance ``among`` its stations."""

    def __init__(self, model: Covariance, among: np.ndarray, data: GaussianData) -> None:
        self.model, self.data, z = model, data, data.values
        while True:
            self.nuggets, matrix = model.nuggets(data.weights) + data.extra, among.copy()
            matrix.flat[:: len(z) + 1] += self.nuggets
            try:
                #: L⁻¹, for the stations' covariance C = LLᵀ.
                self.root = inverse_root(matrix)
                break
            except np.linalg.LinAlgError:
                if not model.jitter < model.mixture.sum():
                    raise failure("the stations' equations") from None
                # The table's rounding adds up over many stations.
                model.jitter *= 10
        #: L⁻¹·1 and C⁻¹·1, by which the stations tell of the unknown mean.
        self.ones = self.root.sum(axis=1)
        self.pull = product(self.ones, self.root)
        self.mean = float(z.mean() + self.pull @ (z - z.mean()) / self.pull.sum())
        whitened = product(self.root, z - self.mean)
        #: C⁻¹(z − mean): the estimate is the mean plus a place's covariances times these.
        self.alpha = product(whitened, self.root)
        self.misfit = float(whitened @ whitened)
        #: For each station, 1 over the variance of its leave-one-out residual.
        self.precision = column_dots(self.root, self.root) - self.pull**2 / self.pull.sum()

    def solved(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the alpha that each row of other values would have."""
        means = product(values, self.pull) / self.pull.sum()
        return means, product(values - means[:, None], self.root.T, self.root)

    @cached_property
    def solved_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the alpha of each row of the data's own errors."""
        errors = self.data.errors
        return self.solved(np.empty((0, len(self.pull))) if errors is None else errors)

    def moved(self, cross: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        """Return how far each row of the data's errors moves some estimates.

        ``cross`` are their covariances with the stations, and ``level`` is how much of the mean
        each holds.
        """
        means, alphas = self.solved_errors
        return product(cross, alphas.T) + np.multiply.outer(level, means)

    def left_out(self, places: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return each value's residual from the stations at other places, and its variance."""
        residuals, variances = self.alpha / self.precision, 1 / self.precision
        if places is not None and np.ptp(places):
            order = np.argsort(places, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
                if len(rows) > 1:
                    root, pull = self.root[:, rows], self.pull[rows]
                    block = product(root.T, root) - np.outer(pull, pull) / self.pull.sum()
                    inverse = np.linalg.inv(block)
                    residuals[rows], variances[rows] = inverse @ self.alpha[rows], np.diag(inverse)
        return residuals, variances


def cross_validation_of(
    model: Covariance, data: GaussianData, residuals: np.ndarray, variances: np.ndarray, unit: float
) -> CrossValidation:
    """Split the variances of leave-one-out residuals into the surface's and the nugget."""
    nuggets = model.nuggets(data.weights)
    variance = np.maximum(variances - nuggets - data.extra, 0)
    return CrossValidation(data.values - residuals, unit * variance, unit * nuggets, unit)


class FullKriging(Kriging):
    """The kriging of all stations together, under the whole covariance model."""

    def __init__(self, stations: Stations, model: Covariance, data: GaussianData) -> None:
        self.stations, self.u, self.given = stations, stations.u, data
        self.curves = np.stack(basis_functions(self.u), axis=1).reshape(-1, len(stations))
        #: The stations with the spatial term's factors.
        self.sites = replace(stations, t=[np.ones(len(stations)), *self.u, *self.curves])
        #: The covariance of each basis function's coefficient with the stations.
        self.curve_cross = self.curves * model.constants[len(self.u) :, None]
        matrix = model.between(self.sites, self.sites)
        usual = np.sum(self.u.T * model.mean_slopes, axis=1)
        data = replace(data, values=data.values - usual)
        if model.process is not None:
            self.basis = ProcessFeatures(model.process, stations, model.typical_nugget)
            self.features, remainder = self.basis.features(stations)
            matrix += product(self.features * self.basis.nugget, self.features.T)
            # To a station that is no inducing point, the remainder is more nugget.
            data = replace(data, extra=data.extra + self.basis.nugget * remainder)
        super().__init__(model, matrix, data)
        # Scaled by the diagonal, so that stations with a great nugget do not hide a fault.
        matrix.flat[:: len(matrix) + 1] += self.nuggets
        sizes = matrix.diagonal().copy()
        matrix /= sizes[:, None]
        wanted = (data.values - self.mean) / sizes
        verify_dense("the stations' equations", matrix, self.alpha, wanted)
        model.kernel.verify(model.table, model.mixture)

    @property
    def edf(self) -> np.ndarray:
        """The degrees of freedom that each station gives the surface."""
        return 1 - (self.model.nuggets(self.given.weights) + self.given.extra) * self.precision

    @property
    def coefficients(self) -> np.ndarray:
        """The coefficients of the covariate process's features."""
        return self.basis.nugget * product(self.alpha, self.features)

    @cached_property
    def without_covariates(self) -> Kriging:
        """The kriging of d alone."""
        if not len(self.u):
            return self
        plain = replace(self.sites, t=self.sites.t[:1])
        return Kriging(self.model, self.model.between(plain, plain), self.data)


@dataclass(eq=False)
class AtNodes:
    """What a kriging without a covariate process says at the nodes of a lattice."""

    kriged: FullKriging
    lattice: Lattice

    def locations(self, nodes: np.ndarray) -> Locations:
        """Return where the nodes with these flat indices are."""
        down, across = np.divmod(nodes, len(self.lattice.x))
        return Locations(
            self.kriged.stations.space, self.lattice.x[across], self.lattice.y[down], ()
        )

    def _distances(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.kriged.model.distances(
            self.locations(nodes).embedded, self.kriged.sites.embedded
        )

    def means(self, nodes: np.ndarray) -> np.ndarray:
        """Return d and each e."""
        fields = self.fields(self.kriged.alpha[None], np.zeros(1), nodes)[0]
        fields[1:] += np.reshape(self.kriged.model.mean_slopes, (-1, 1))
        return fields

    def fields(self, alphas: np.ndarray, means: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return d and each e, for each row of solved values."""
        model, u, at = self.kriged.model, self.kriged.u, self._distances(nodes)
        # One row is left to numpy, which lets other threads run meanwhile.
        times: Any = product if len(alphas) > 1 else partial(np.einsum, "kj,ji->ki")
        fields = np.empty((len(alphas), 1 + len(u), len(nodes)))
        fields[:, 0] = times(alphas, model.table(*at).T) + means[:, None]
        if len(u):
            loads = u * alphas[:, None]
            varying = times(loads.reshape(-1, alphas.shape[1]), model.kernel.slope_table(*at).T)
            fields[:, 1:] = model.slope_fields[:, None] * varying.reshape(
                len(alphas), -1, len(nodes)
            )
            fields[:, 1:] += (model.effects[:, 0] * loads.sum(axis=2))[..., None]
        return fields

    def own_variance(self, nodes: np.ndarray) -> np.ndarray:
        """Return the ordinary kriging variance of d, over the nugget."""
        model, plain = self.kriged.model, self.kriged.without_covariates
        cross = model.table(*self._distances(nodes))
        unknown = (1 - np.einsum("ij,j->i", cross, plain.pull)) ** 2 / plain.pull.sum()
        unknown += np.sum(plain.moved(cross, 1.0) ** 2, axis=1)
        whitened = lower_times(plain.root, cross.T, overwrite=True)
        return (model.table.sill - column_dots(whitened, whitened) + unknown) / model.typical_nugget

    def covariances(self, nodes: np.ndarray) -> np.ndarray:
        """Return the upper triangle of the covariance of all that the factors multiply."""
        kriged, model, at = self.kriged, self.kriged.model, self._distances(nodes)
        cross = [model.table(*at)]
        if len(kriged.u):
            varying = model.kernel.slope_table(*at)
            cross += [(s + v * varying) * u for (s, _, v), u in zip(model.effects, kriged.u)]
        moved = [
            kriged.moved(c, a == 0) for a, c in enumerate([*cross, *kriged.curve_cross[:, None]])
        ]
        whitened = [lower_times(kriged.root, field.T, overwrite=True).T for field in cross]
        whitened += list(product(kriged.curve_cross, kriged.root.T)[:, None])
        sills = np.r_[model.table.sill, model.constants]
        sills[1 : len(cross)] += model.slope_fields
        # What each owes to not knowing the mean.
        unknown = [(a == 0) - product(values, kriged.ones) for a, values in enumerate(whitened)]
        result = np.empty((len(sills) * (len(sills) + 1) // 2, len(nodes)))
        for k, (a, b) in enumerate(zip(*np.triu_indices(len(sills)))):
            explained = np.einsum("...j,...j->...", whitened[a], whitened[b])
            explained = explained - np.einsum("...j,...j->...", moved[a], moved[b])
            result[k] = (
                (a == b) * sills[a] - explained + unknown[a] * unknown[b] / kriged.pull.sum()
            )
        return result / model.typical_nugget
