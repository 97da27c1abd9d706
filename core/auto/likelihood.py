"""The restricted likelihood (REML) of the kernel's parameters, with its gradient."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from ..numerics.dense import cholesky, inverse, product
from ..progress import Progress
from .kernel import ANISOTROPY, COVARIATES, JITTER, NOISE, SHAPE, Kernel, bins, priors
from .problem import Evidence, tensor
from .terms import bends

#: Larger networks are cut into blocks of at most this many stations, taken as independent.
BLOCK = 500
#: The search stays within this many prior standard deviations; exact data need less noise.
BOX, NOISE_BOX = (-4.0, 4.0), (-9.0, 5.0)
_STEP = 1e-6
#: Added to the objective, it turns the optimiser's relative tolerance into an absolute one.
_OFFSET = 1e4


class Covariance:
    """The prior at given parameters."""

    def __init__(self, kernel: Kernel, theta: np.ndarray) -> None:
        self.kernel, self.theta = kernel, theta
        self.surface = kernel.table(kernel.mixture(theta))
        self.noise = float(np.exp(theta[NOISE]))
        self.jitter = JITTER * self.surface.sill
        #: For each covariate, the variance of its slope, of its bends and of its slope's field.
        self.slope, self.curve, self.variation = np.exp(theta[COVARIATES]).reshape(-1, 3).T
        if len(self.slope):
            self.varying = kernel.table(kernel.slope_mixture())

    def between(
        self, points: np.ndarray, u: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The surface's covariance among points, with their squared distances and table bins."""
        stretched = self.kernel.stretch(points, self.theta)
        squared = cdist(stretched, stretched, "sqeuclidean")
        index = bins(squared)
        matrix = self.surface(squared, index)
        if len(u):
            matrix += self.varying(squared, index) * product(u.T * self.variation, u)
            scaled = [u * np.sqrt(self.slope)[:, None]]
            scaled += [bend * np.sqrt(self.curve)[:, None] for bend in bends(u)]
            terms = np.vstack(scaled)
            matrix += product(terms.T, terms)
        return matrix, squared, index

    def noises(self, weights: np.ndarray) -> np.ndarray:
        return self.noise / weights + self.jitter


def split(points: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Halve ``rows`` across the longer side until every part fits a block."""
    if len(rows) <= BLOCK:
        return [rows]
    axis = int(points[rows, 1].std() > 1.001 * points[rows, 0].std())
    ordered = rows[np.argsort(points[rows, axis], kind="stable")]
    parts = -(-len(rows) // BLOCK)
    middle = len(rows) * (parts // 2) // parts
    return split(points, ordered[:middle]) + split(points, ordered[middle:])


def _derivatives(
    function: Callable[[np.ndarray], np.ndarray], at: np.ndarray, which: slice
) -> list[np.ndarray]:
    """Central differences of a cheap function."""
    steps = _STEP * np.eye(len(at))[which]
    return [(function(at + step) - function(at - step)) / (2 * _STEP) for step in steps]


@dataclass(frozen=True, eq=False)
class _Block:
    """One block's solved kriging equations, for its covariance C."""

    rows: np.ndarray
    #: The stations' squared distances, and their bins in the table.
    squared: np.ndarray
    index: np.ndarray
    #: C⁻¹. Not knowing the mean takes the outer product of ``mean_direction`` from it.
    precision: np.ndarray
    mean_direction: np.ndarray
    #: C⁻¹(z − mean)
    alpha: np.ndarray
    half_logdet: float
    #: (z − mean)ᵀC⁻¹(z − mean)
    misfit: float


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Minus the log posterior of the parameters. Each block has its own mean; the variance
    that scales them all is profiled out."""

    kernel: Kernel
    points: np.ndarray
    u: np.ndarray
    evidence: Evidence
    blocks: list[np.ndarray]

    def evaluate(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient. Values on different scales of the data are comparable."""
        prior = Covariance(self.kernel, theta)
        blocks = [self._solve(prior, rows) for rows in self.blocks]
        freedom = sum(self.evidence.freedom(rows) for rows in self.blocks)
        variance = (1e-300 + sum(block.misfit for block in blocks)) / freedom
        value = sum(block.half_logdet for block in blocks) + 0.5 * freedom * np.log(variance)
        mean, sd = priors(len(self.u))
        gradient = (theta - mean) / sd**2
        for block in blocks:
            # The value changes by half the sum of these entries times those of dC.
            low_rank = np.stack([block.mean_direction, block.alpha / np.sqrt(variance)])
            sensitivity = block.precision
            sensitivity -= product(low_rank.T, low_rank)
            gradient += 0.5 * self._chain(prior, block, sensitivity)
        return float(value + 0.5 * np.sum(((theta - mean) / sd) ** 2)), gradient

    def _solve(self, prior: Covariance, rows: np.ndarray) -> _Block:
        evidence, z = self.evidence, self.evidence.values[rows]
        matrix, squared, index = prior.between(self.points[rows], self.u[:, rows])
        matrix.flat[:: len(z) + 1] += prior.noises(evidence.weights[rows]) + evidence.extra[rows]
        factor = cholesky(matrix)
        precision = inverse(factor)
        pull = precision.sum(axis=0)
        centred = z - pull @ z / pull.sum()
        alpha = product(precision, centred)
        return _Block(
            rows,
            squared,
            index,
            precision,
            mean_direction=pull / np.sqrt(pull.sum()),
            alpha=alpha,
            half_logdet=np.log(np.diag(factor)).sum() + 0.5 * np.log(pull.sum()),
            misfit=alpha @ centred,
        )

    def _chain(self, prior: Covariance, block: _Block, w: np.ndarray) -> np.ndarray:
        """Σ wᵢⱼ·dCᵢⱼ/dθ for one block."""
        w = w if w.flags.c_contiguous else w.T
        np.clip(block.index, 0, len(prior.surface.slope) - 1, out=block.index)
        result = np.zeros(len(prior.theta))
        result[SHAPE] = self._by_shape(prior.theta, block, w)
        result[NOISE] = prior.noise * np.diag(w) @ (1 / self.evidence.weights[block.rows])
        if len(self.u):
            result[COVARIATES] = self._by_covariates(prior, block, w)
        result[ANISOTROPY] = self._by_anisotropy(prior, block, w)
        return result

    def _by_shape(self, theta: np.ndarray, block: _Block, w: np.ndarray) -> list[float]:
        """The covariance is linear in the Gaussians' weights, so w is summed once for each."""
        _, intercepts, slopes = self.kernel.gaussians
        index, size = block.index.ravel(), slopes.shape[1]
        by_gaussian = product(intercepts, np.bincount(index, w.ravel(), size))
        by_gaussian += product(slopes, np.bincount(index, (w * block.squared).ravel(), size))
        by_gaussian += JITTER * np.trace(w)
        return [by_gaussian @ d for d in _derivatives(self.kernel.mixture, theta, SHAPE)]

    def _by_covariates(self, prior: Covariance, block: _Block, w: np.ndarray) -> np.ndarray:
        def forms(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
            return np.sum(product(rows, matrix) * rows, axis=1)

        u = self.u[:, block.rows]
        slope = prior.slope * forms(u, w)
        curve = prior.curve * sum(forms(bend, w) for bend in bends(u))
        variation = prior.variation * forms(u, w * prior.varying(block.squared, block.index))
        return np.column_stack([slope, curve, variation]).ravel()

    def _by_anisotropy(self, prior: Covariance, block: _Block, w: np.ndarray) -> list[float]:
        """A squared distance is ΔᵀTΔ for the tensor T, so this needs the pairs' moments ΣΔΔᵀ."""
        u = self.u[:, block.rows]
        by_distance = prior.surface.slope.take(block.index)
        if len(u):
            by_distance += prior.varying.slope.take(block.index) * product(u.T * prior.variation, u)
        by_distance *= w
        np.fill_diagonal(by_distance, 0)
        flat = self.points[block.rows, :2] / self.kernel.spacing
        own, mixed = (flat.T * by_distance.sum(axis=1)) @ flat, product(flat.T, by_distance, flat)
        changes = _derivatives(tensor, prior.theta[ANISOTROPY], slice(None))
        return [np.sum(2 * (own - mixed) * change) for change in changes]

    def maximise(
        self, start: np.ndarray, progress: Progress, tolerance: float = 0.01
    ) -> tuple[np.ndarray, float]:
        """The most probable parameters and the value there, to ``tolerance`` in log units."""
        mean, sd = priors(len(self.u))
        seen: list[float] = []

        def objective(standard: np.ndarray) -> tuple[float, np.ndarray]:
            progress(1 - 0.93 ** len(seen))
            try:
                value, gradient = self.evaluate(mean + standard * sd)
            except np.linalg.LinAlgError:
                value, gradient = max(seen, default=0) + 100, np.zeros(len(sd))
            seen.append(value)
            return (value - seen[0]) / damping + _OFFSET, gradient * sd / damping

        # L-BFGS-B's first step is the whole gradient, which grows with the number of stations.
        damping = 1 + sum(map(len, self.blocks)) / 20
        box = [BOX] * len(sd)
        box[NOISE] = NOISE_BOX
        result = optimize.minimize(
            objective,
            (start - mean) / sd,
            jac=True,
            method="L-BFGS-B",
            bounds=box,
            options={"ftol": tolerance / damping / _OFFSET, "gtol": 0.05 / damping, "maxfun": 60},
        )
        return mean + result.x * sd, (result.fun - _OFFSET) * damping + seen[0]
