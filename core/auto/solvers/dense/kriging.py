"""The solved kriging equations of the solver for few stations, and what they say elsewhere."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ....numerics.dense import column_dots, inverse_root, lower_times, product
from ....numerics.lattice import Lattice
from ....numerics.residuals import failure, verify_dense
from ....space import geodesy
from ...model.covariates import BASIS_CENTRES, basis_functions
from ...model.stations import Stations
from ..interface import Evidence
from .kernel import bins
from .reml import Covariance


class Kriging:
    """Ordinary kriging of some ``rows``, whose surface has the covariance ``among``."""

    def __init__(
        self, prior: Covariance, among: np.ndarray, evidence: Evidence, rows: np.ndarray | slice
    ) -> None:
        z = evidence.values[rows]
        while True:
            self.nugget = prior.nuggets(evidence.weights[rows]) + evidence.extra[rows]
            matrix = among.copy()
            matrix.flat[:: len(z) + 1] += self.nugget
            try:
                #: L⁻¹, for the stations' covariance C = LLᵀ.
                self.root = inverse_root(matrix)
                break
            except np.linalg.LinAlgError:
                if not prior.jitter < prior.mixture.sum():
                    raise failure("the stations' equations") from None
                # The table's rounding adds up over many stations.
                prior.jitter *= 10
        #: L⁻¹·1 and C⁻¹·1, by which the stations tell of the mean.
        self.ones = self.root.sum(axis=1)
        self.pull = product(self.ones, self.root)
        level = z.mean()
        self.mean = float(level + self.pull @ (z - level) / self.pull.sum())
        whitened = product(self.root, z - self.mean)
        #: C⁻¹(z − mean): the estimate is the mean plus a place's covariances times these.
        self.alpha = product(whitened, self.root)
        self.misfit = float(whitened @ whitened)
        #: For each station, 1 / the variance of what the others miss it by.
        self.precision = column_dots(self.root, self.root) - self.pull**2 / self.pull.sum()
        self.doubt = None if evidence.doubt is None else evidence.doubt[:, rows]

    @cached_property
    def doubt_kriged(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the alpha of each row of the doubt."""
        doubt = np.empty((0, len(self.pull))) if self.doubt is None else self.doubt
        means = product(doubt, self.pull) / self.pull.sum()
        return means, product(doubt - means[:, None], self.root.T, self.root)

    def doubts(self, cross: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        """What each row of the doubt moves some estimates by. ``cross`` are their covariances with
        the stations, and ``level`` is how much of the mean each holds."""
        means, alphas = self.doubt_kriged
        return product(cross, alphas.T) + np.multiply.outer(level, means)

    def cross_validation(self, places: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """What the stations at other places miss each value by, and the variance of that."""
        residuals, variances = self.alpha / self.precision, 1 / self.precision
        if places is not None and np.ptp(places):
            order = np.argsort(places, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
                if len(rows) > 1:
                    root, pull = self.root[:, rows], self.pull[rows]
                    block = product(root.T, root) - np.outer(pull, pull) / self.pull.sum()
                    covariance = np.linalg.inv(block)
                    residuals[rows], variances[rows] = (
                        covariance @ self.alpha[rows],
                        np.diag(covariance),
                    )
        return residuals, variances


class Kriged(Kriging):
    """All stations together. Variances are relative to the solver's unit."""

    def __init__(
        self, stations: Stations, prior: Covariance, origin: tuple[float, float], evidence: Evidence
    ) -> None:
        self.prior, self.u, self.origin = prior, stations.u, origin
        self.geographic = stations.geographic
        points = geodesy.space(stations.x, stations.y, origin, stations.geographic)
        self._points, self._evidence = points, evidence
        self.stretched = prior.kernel.stretch(points, prior.theta)
        matrix = prior.between(points, self.u)[0]
        super().__init__(prior, matrix, evidence, slice(None))
        # Scaled by the diagonal, so that stations of great noise do not hide a fault.
        matrix.flat[:: len(matrix) + 1] += self.nugget
        sizes = matrix.diagonal().copy()
        matrix /= sizes[:, None]
        wanted = (evidence.values - self.mean) / sizes
        verify_dense("the stations' equations", matrix, self.alpha, wanted)
        prior.kernel.verify(prior.surface, prior.mixture)
        self.basis_functions = np.stack(basis_functions(self.u), axis=1).reshape(-1, len(points))
        #: The covariance of each bend's height with the stations.
        self.basis_cross = (
            self.basis_functions * np.repeat(prior.curve, len(BASIS_CENTRES))[:, None]
        )

    @cached_property
    def without_covariates(self) -> Kriging:
        if not len(self.u):
            return self
        among = self.prior.between(self._points, self.u[:0])[0]
        return Kriging(self.prior, among, self._evidence, slice(None))

    def distances(self, lattice: Lattice, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        down, across = np.divmod(nodes, len(lattice.x))
        points = geodesy.space(lattice.x[across], lattice.y[down], self.origin, self.geographic)
        stretched = self.prior.kernel.stretch(points, self.prior.theta)
        squared = cdist(stretched, self.stretched, "sqeuclidean")
        return squared, bins(squared)

    def cross(self, lattice: Lattice, nodes: np.ndarray) -> list[np.ndarray]:
        """The covariance of d, and of each e, at the nodes with the stations."""
        prior, at = self.prior, self.distances(lattice, nodes)
        fields = [prior.surface(*at)]
        if len(self.u):
            varying = prior.varying(*at)
            fields += [
                (s + v * varying) * u for s, v, u in zip(prior.slope, prior.variation, self.u)
            ]
        return fields


class AtNodes:
    def __init__(self, posterior: Kriged, lattice: Lattice) -> None:
        self._post, self._lattice = posterior, lattice

    def means(self, nodes: np.ndarray) -> np.ndarray:
        return self.kriged(nodes, self._post.alpha[None])[0]

    def kriged(self, nodes: np.ndarray, alphas: np.ndarray) -> np.ndarray:
        """For each row of C⁻¹·values, d and each e at the nodes."""
        post, prior = self._post, self._post.prior
        at = post.distances(self._lattice, nodes)
        # One row is left to numpy, which lets other threads run meanwhile.
        times: Any = product if len(alphas) > 1 else partial(np.einsum, "kj,ji->ki")
        fields = np.empty((len(alphas), 1 + len(post.u), len(nodes)))
        fields[:, 0] = times(alphas, prior.surface(*at).T)
        if len(post.u):
            loads = post.u * alphas[:, None]
            varying = times(loads.reshape(-1, alphas.shape[1]), prior.varying(*at).T)
            fields[:, 1:] = prior.variation[:, None] * varying.reshape(len(alphas), -1, len(nodes))
            fields[:, 1:] += (prior.slope * loads.sum(axis=2))[..., None]
        return fields

    def own_variance(self, nodes: np.ndarray) -> np.ndarray:
        return self.variance_from(
            self._post.prior.surface(*self._post.distances(self._lattice, nodes))
        )

    def variance_from(self, cross: np.ndarray) -> np.ndarray:
        """That of d, from its covariances with the stations, which are overwritten."""
        prior, plain = self._post.prior, self._post.without_covariates
        unknown = (1 - np.einsum("ij,j->i", cross, plain.pull)) ** 2 / plain.pull.sum()
        unknown += np.sum(plain.doubts(cross, 1.0) ** 2, axis=1)
        whitened = lower_times(plain.root, cross.T, overwrite=True)
        return (prior.surface.sill - column_dots(whitened, whitened) + unknown) / (
            prior.nugget + prior.jitter
        )

    def covariances(self, nodes: np.ndarray) -> np.ndarray:
        post, prior = self._post, self._post.prior
        cross = post.cross(self._lattice, nodes)
        doubts = [
            post.doubts(c, a == 0) for a, c in enumerate([*cross, *post.basis_cross[:, None]])
        ]
        whitened = [lower_times(post.root, field.T, overwrite=True).T for field in cross]
        whitened += list(product(post.basis_cross, post.root.T)[:, None])
        sills = [
            prior.surface.sill,
            *(prior.slope + prior.variation),
            *np.repeat(prior.curve, len(BASIS_CENTRES)),
        ]
        # What each term owes to not knowing the mean.
        unknown = [(a == 0) - product(values, post.ones) for a, values in enumerate(whitened)]
        result = np.empty((len(sills) * (len(sills) + 1) // 2, len(nodes)))
        for k, (a, b) in enumerate(zip(*np.triu_indices(len(sills)))):
            explained = np.einsum("...j,...j->...", whitened[a], whitened[b])
            explained = explained - np.einsum("...j,...j->...", doubts[a], doubts[b])
            result[k] = (a == b) * sills[a] - explained + unknown[a] * unknown[b] / post.pull.sum()
        return result / (prior.nugget + prior.jitter)
