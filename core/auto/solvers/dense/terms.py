"""The dense solver's prior: a list of covariance terms, each with parameters of its own.

A new term is a subclass of :class:`CovarianceTerm` that :func:`terms_of` lists. All parameters are
logarithmic, and variances are relative to the semivariance at two station spacings.
"""

from __future__ import annotations

import math
from typing import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ....numerics.dense import product
from ...model import covariate_process as processes
from ...model.covariate_process import CovariateProcess, ProcessCovariance
from ...model.covariates import basis_functions
from ...model.stations import ANISOTROPY_SD, NUGGET_SD, Stations, tensor
from .kernel import JITTER, Kernel, bins

#: Larger networks are cut into blocks of at most this many stations, taken as independent.
BLOCK = 500
#: The search stays within this many prior standard deviations; exact data need a smaller nugget.
BOX, NUGGET_BOX = (-4.0, 4.0), (-9.0, 5.0)
#: Twins that agree would make the surface smoother than it is between nests, and overshoot there.
NESTED_NUGGET_BOX = (-2.5, 5.0)
#: Beyond this many standard deviations the nugget's prior is all but level, lest a large nugget be
#: passed off as a local field.
NOISY = 1.2
#: The limits of the covariate process's variances and of its relevances.
SIZE_BOX, RELEVANCE_BOX = (-12.0, 6.0), (-12.0, 20.0)
_STEP = 1e-6
#: For a symmetric matrix w, this gives Σ wᵢⱼ·dCᵢⱼ/dθ for each of a term's parameters θ.
Gradient = Callable[[np.ndarray], np.ndarray]


class StationSubset:
    """Some stations, and their covariance ``matrix`` as the terms add to it."""

    def __init__(
        self, rows: np.ndarray, stretched: np.ndarray, weights: np.ndarray, kernel: Kernel
    ) -> None:
        self.rows, self.weights, self.matrix = rows, weights, np.zeros(())
        self.squared = cdist(stretched, stretched, "sqeuclidean")
        #: Each pair's bin in a covariance table, and the bins that are in use.
        self.bins, self.window = bins(self.squared), slice(None)
        np.clip(self.bins, 0, len(kernel.gaussians[1]) - 2, out=self.bins)
        if len(rows) <= BLOCK:
            last = int(self.bins.max())
            # Bin 0 holds the diagonal, and matters to others only if stations all but coincide.
            close = np.count_nonzero(self.bins == 0) > len(rows)
            first = 0 if close else int(np.min(self.bins, where=self.bins > 0, initial=last))
            self.window = slice(first, last + 1)
        #: The covariance's derivative by the squared distance, as the terms' gradients add to it.
        self.by_distance = np.zeros(())


class CovarianceTerm:
    """One additive part of the prior covariance."""

    #: A row for each parameter: its prior's mean and scale, and its limits in such scales.
    priors: np.ndarray

    def penalty(self, away: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return minus the log prior, and its slope, so many scales ``away`` from the means."""
        return away**2 / 2, away.copy()

    def add_to(self, block: StationSubset, theta: np.ndarray) -> Gradient:
        """Add the covariance at these parameters to the block's matrix."""
        raise NotImplementedError


class SpatialField(CovarianceTerm):
    """The sum of a regional Matérn field and a local one.

    Its parameters are the first's smoothness and range, and the second's share and range.
    """

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, shortest = kernel, math.log(max(kernel.resolved, math.exp(BOX[0])))
        self.priors = np.array(
            [(-0.1, 0.6, *BOX), (1.8, 1.0, *BOX), (-0.7, 1.5, *BOX), (0.0, 1.0, shortest, BOX[1])]
        )

    def add_to(self, block: StationSubset, theta: np.ndarray) -> Gradient:
        """Start the matrix with the field's covariance."""
        kernel, mixture = self._kernel, self._kernel.mixture(theta)
        table = kernel.table(mixture, block.window)
        block.matrix = table(block.squared, block.bins)
        block.matrix.flat[:: len(block.rows) + 1] += JITTER * mixture.sum()

        def gradient(w: np.ndarray) -> np.ndarray:
            block.by_distance = table.slope.take(block.bins)
            # The covariance is linear in the Gaussians' weights, so w is summed once for each.
            sums, moments = (
                np.bincount(block.bins.ravel(), each.ravel(), len(table.slope))
                for each in (w, w * block.squared)
            )
            by_gaussian = kernel.by_gaussian(sums, moments, block.window) + JITTER * np.trace(w)
            # Central differences of the weights, which are cheap.
            steps = _STEP * np.hstack([np.eye(4), -np.eye(4)])
            up, down = (kernel.mixture(theta[:, None] + steps) @ by_gaussian).reshape(2, -1)
            return (up - down) / (2 * _STEP)

        return gradient


class Nugget(CovarianceTerm):
    """The variance of a measurement of weight 1 about the surface."""

    def __init__(self, kernel: Kernel, expected: float) -> None:
        box = NESTED_NUGGET_BOX if kernel.nested else NUGGET_BOX
        self.priors = np.array([(expected, NUGGET_SD, *box)])

    def penalty(self, away: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a normal prior's, which levels off for a large nugget."""
        return processes.levelled(*super().penalty(away), away > NOISY, away, NOISY)

    def add_to(self, block: StationSubset, theta: np.ndarray) -> Gradient:
        """Add to the diagonal."""
        nuggets = np.exp(theta) / block.weights
        block.matrix.flat[:: len(nuggets) + 1] += nuggets
        return lambda w: np.atleast_1d(np.diag(w) @ nuggets)


class Slopes(CovarianceTerm):
    """The covariates' effects: a slope, a curve, and a field by which the slope varies."""

    def __init__(self, kernel: Kernel, u: np.ndarray) -> None:
        self._kernel, self._u = kernel, u
        self.priors = np.tile([(0.0, 2.5, *BOX), (-2.3, 2.0, *BOX), (-3.5, 1.3, *BOX)], (len(u), 1))

    def add_to(self, block: StationSubset, theta: np.ndarray) -> Gradient:
        """Add the covariance of the covariates' effects."""
        if not len(self._u):
            return lambda w: theta
        u, table = self._u[:, block.rows], self._kernel.slope_table
        slope, curve, variation = np.exp(theta).reshape(-1, 3).T
        varying, shared = table(block.squared, block.bins), product(u.T * variation, u)
        rows = np.vstack([u, *basis_functions(u)])
        block.matrix += varying * shared
        block.matrix += product(
            rows.T * np.r_[slope, np.tile(curve, len(rows) // len(u) - 1)], rows
        )

        def gradient(w: np.ndarray) -> np.ndarray:
            block.by_distance += table.slope.take(block.bins) * shared
            by_row = np.sum(product(rows, w) * rows, axis=1).reshape(-1, len(u))
            by_field = np.sum(product(u, w * varying) * u, axis=1)
            return np.exp(theta) * np.column_stack([by_row[0], by_row[1:].sum(0), by_field]).ravel()

        return gradient


class ProcessOverCovariates(CovarianceTerm):
    """The variances and the relevances of the covariate process."""

    def __init__(self, process: CovariateProcess, stations: Stations) -> None:
        self._process, self._described = process, process.describe(stations)
        box = [SIZE_BOX] * len(processes.PRIORS) + [RELEVANCE_BOX] * process.count
        self.priors = np.column_stack([*process.priors(), box])

    def penalty(self, away: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the process's own, under which a few covariates may matter far more."""
        return processes.prior_penalty(away)

    def add_to(self, block: StationSubset, theta: np.ndarray) -> Gradient:
        """Add the process's covariance."""
        linear, inputs = (each[:, block.rows] for each in self._described)
        covariance = ProcessCovariance(self._process, theta)
        matrix, apart = covariance.among(linear, inputs)
        block.matrix += matrix
        return lambda w: covariance.gradient(linear, inputs, apart, w)


class Anisotropy(CovarianceTerm):
    """The metric of the distances. It adds nothing, and follows the terms that depend on them."""

    priors = np.array([(0.0, ANISOTROPY_SD, *BOX)] * 2)

    def __init__(self, kernel: Kernel, stations: Stations) -> None:
        self._points = stations.embedded[:, :2] / kernel.spacing

    def add_to(self, block: StationSubset, theta: np.ndarray) -> Gradient:
        """Return the gradient alone."""

        def gradient(w: np.ndarray) -> np.ndarray:
            # A squared distance is ΔᵀTΔ for the tensor T, so this needs the pairs' moments ΣΔΔᵀ.
            pulls, flat = block.by_distance, self._points[block.rows]
            pulls *= w
            np.fill_diagonal(pulls, 0)
            moments = (flat.T * pulls.sum(axis=1)) @ flat - product(flat.T, pulls, flat)
            changes = (tensor(theta + step) - tensor(theta - step) for step in _STEP * np.eye(2))
            return np.array([np.sum(moments * change) / _STEP for change in changes])

        return gradient


def terms_of(stations: Stations, kernel: Kernel) -> dict[str, CovarianceTerm]:
    """List the prior's terms by name. The field comes first, and the anisotropy last."""
    process = stations.process
    return {
        "field": SpatialField(kernel),
        "nugget": Nugget(kernel, stations.expected_nugget),
        "slopes": Slopes(kernel, stations.u),
        **({"process": ProcessOverCovariates(process, stations)} if process else {}),
        "anisotropy": Anisotropy(kernel, stations),
    }
