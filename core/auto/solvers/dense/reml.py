"""The restricted likelihood (REML) of the kernel's parameters, with its gradient."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from ....numerics.dense import cholesky, inverse, product
from ....progress import Progress
from ...model.covariates import basis_functions
from ...model.stations import tensor
from ..interface import Evidence
from .kernel import ANISOTROPY, COVARIATES, JITTER, NUGGET, SHAPE, Kernel, Table, bins

#: Larger networks are cut into blocks of at most this many stations, taken as independent.
BLOCK = 500
#: Beyond this many standard deviations the noise's prior is all but level, lest much noise be
#: passed off as a local field.
NOISY = 1.2
_STEP = 1e-6
#: Added to the objective, it turns the optimiser's relative tolerance into an absolute one.
_OFFSET = 1e4


class Pairs(NamedTuple):
    """Some stations' squared distances, their bins in the table, and the bins that are in use."""

    squared: np.ndarray
    at: np.ndarray
    window: slice

    @classmethod
    def of(cls, stretched: np.ndarray, kernel: Kernel) -> Pairs:
        squared = cdist(stretched, stretched, "sqeuclidean")
        index = bins(squared)
        np.minimum(np.maximum(index, 0, out=index), len(kernel.gaussians[1]) - 2, out=index)
        if len(index) > BLOCK:
            return cls(squared, index, slice(None))
        last = int(index.max())
        # Bin 0 holds the diagonal, and matters to others only if stations all but coincide.
        close = np.count_nonzero(index == 0) > len(index)
        return cls(
            squared,
            index,
            slice(0 if close else int(np.min(index, where=index > 0, initial=last)), last + 1),
        )


class Covariance:
    """The prior at given parameters."""

    def __init__(self, kernel: Kernel, theta: np.ndarray) -> None:
        self.kernel, self.theta, self.mixture = kernel, theta, kernel.mixture(theta)
        self.nugget = float(np.exp(theta[NUGGET]))
        self.jitter = JITTER * float(self.mixture.sum())
        #: For each covariate, the variance of its slope, of its bends and of its slope's field.
        self.slope, self.curve, self.variation = np.exp(theta[COVARIATES]).reshape(-1, 3).T

    @cached_property
    def surface(self) -> Table:
        return self.table(slice(None))

    def table(self, window: slice) -> Table:
        """Of d, valid at least in this ``window`` of bins."""
        return self.kernel.table(self.mixture, window)

    @property
    def varying(self) -> Table:
        return self.kernel.slope_table

    def between(self, points: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, Pairs, Table]:
        """The surface's covariance among points, their pairs, and d's table for those."""
        pairs = Pairs.of(self.kernel.stretch(points, self.theta), self.kernel)
        table = self.table(pairs.window)
        matrix = table(*pairs[:2])
        if len(u):
            varying = self.varying(*pairs[:2])
            varying *= product(u.T * self.variation, u)
            matrix += varying
            scaled = [u * np.sqrt(self.slope)[:, None]]
            scaled += [bend * np.sqrt(self.curve)[:, None] for bend in basis_functions(u)]
            terms = np.vstack(scaled)
            matrix += product(terms.T, terms)
        return matrix, pairs, table

    def nuggets(self, weights: np.ndarray) -> np.ndarray:
        return self.nugget / weights + self.jitter


def split(points: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Halve ``rows`` across the longer side until every part fits a block."""
    if len(rows) <= BLOCK:
        return [rows]
    axis = int(points[rows, 1].std() > 1.001 * points[rows, 0].std())
    ordered = rows[np.argsort(points[rows, axis], kind="stable")]
    parts = -(-len(rows) // BLOCK)
    middle = len(rows) * (parts // 2) // parts
    return split(points, ordered[:middle]) + split(points, ordered[middle:])


@dataclass(frozen=True, eq=False)
class Block:
    """One block's solved kriging equations, for its covariance C."""

    rows: np.ndarray
    pairs: Pairs
    table: Table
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

    def priors(self) -> tuple[np.ndarray, np.ndarray]:
        return self.kernel.priors(len(self.u))

    def box(self) -> list[tuple[float, float]]:
        return self.kernel.box(len(self.u))

    def covariance(self, theta: np.ndarray) -> Covariance:
        return Covariance(self.kernel, theta)

    def among(self, prior: Covariance, rows: np.ndarray) -> tuple[np.ndarray, Pairs, Table]:
        return prior.between(self.points[rows], self.u[:, rows])

    def doubt(self, away: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus each parameter's log prior and its slope, so many scales ``away`` from its mean."""
        values, slopes = away**2 / 2, away.copy()
        if (more := away[NUGGET] - NOISY) > 0:
            values[NUGGET] = NOISY**2 / 2 + NOISY * np.log1p(4 * more) / 4
            slopes[NUGGET] = NOISY / (1 + 4 * more)
        return values, slopes

    def evaluate(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient. Values on different scales of the data are comparable."""
        prior = self.covariance(theta)
        blocks = [self._solve(prior, rows) for rows in self.blocks]
        freedom = sum(self.evidence.freedom(rows) for rows in self.blocks)
        variance = (1e-300 + sum(block.misfit for block in blocks)) / freedom
        value = sum(block.half_logdet for block in blocks) + 0.5 * freedom * np.log(variance)
        mean, sd = self.priors()
        belief, gradient = self.doubt((theta - mean) / sd)
        gradient /= sd
        for block in blocks:
            # The value changes by half the sum of these entries times those of dC.
            low_rank = np.stack([block.mean_direction, block.alpha / np.sqrt(variance)])
            sensitivity = block.precision
            sensitivity -= product(low_rank.T, low_rank)
            gradient += 0.5 * self.chain(prior, block, sensitivity)
        return float(value + belief.sum()), gradient

    def _solve(self, prior: Covariance, rows: np.ndarray) -> Block:
        evidence, z = self.evidence, self.evidence.values[rows]
        matrix, pairs, table = self.among(prior, rows)
        matrix.flat[:: len(z) + 1] += prior.nuggets(evidence.weights[rows]) + evidence.extra[rows]
        factor = cholesky(matrix)
        precision = inverse(factor)
        pull = precision.sum(axis=0)
        centred = z - pull @ z / pull.sum()
        alpha = product(precision, centred)
        return Block(
            rows,
            pairs,
            table,
            precision,
            mean_direction=pull / np.sqrt(pull.sum()),
            alpha=alpha,
            half_logdet=np.log(np.diag(factor)).sum() + 0.5 * np.log(pull.sum()),
            misfit=alpha @ centred,
        )

    def chain(self, prior: Covariance, block: Block, w: np.ndarray) -> np.ndarray:
        """Σ wᵢⱼ·dCᵢⱼ/dθ for one block."""
        w = w if w.flags.c_contiguous else w.T
        result = np.zeros(len(prior.theta))
        result[SHAPE] = self._by_shape(prior.theta, block, w)
        result[NUGGET] = prior.nugget * np.diag(w) @ (1 / self.evidence.weights[block.rows])
        if len(self.u):
            result[COVARIATES] = self._by_covariates(prior, block, w)
        result[ANISOTROPY] = self._by_anisotropy(prior, block, w)
        return result

    def _by_shape(self, theta: np.ndarray, block: Block, w: np.ndarray) -> np.ndarray:
        """The covariance is linear in the Gaussians' weights, so w is summed once for each."""
        (squared, index, window), size = block.pairs, len(block.table.slope)
        sums, moments = (
            np.bincount(index.ravel(), each.ravel(), size) for each in (w, w * squared)
        )
        by_gaussian = self.kernel.by_gaussian(sums, moments, window) + JITTER * np.trace(w)
        # Central differences of the weights, which are cheap.
        steps = _STEP * np.hstack([np.eye(4), -np.eye(4)])
        up, down = (self.kernel.mixture(theta[SHAPE, None] + steps) @ by_gaussian).reshape(2, -1)
        return (up - down) / (2 * _STEP)

    def _by_covariates(self, prior: Covariance, block: Block, w: np.ndarray) -> np.ndarray:
        def forms(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
            return np.sum(product(rows, matrix) * rows, axis=1)

        u = self.u[:, block.rows]
        by_term = forms(np.vstack([u, *basis_functions(u)]), w).reshape(-1, len(u))
        slope, curve = prior.slope * by_term[0], prior.curve * by_term[1:].sum(axis=0)
        variation = prior.variation * forms(u, w * prior.varying(*block.pairs[:2]))
        return np.column_stack([slope, curve, variation]).ravel()

    def _by_anisotropy(self, prior: Covariance, block: Block, w: np.ndarray) -> list[float]:
        """A squared distance is ΔᵀTΔ for the tensor T, so this needs the pairs' moments ΣΔΔᵀ."""
        u = self.u[:, block.rows]
        by_distance = block.table.slope.take(block.pairs.at)
        if len(u):
            by_distance += prior.varying.slope.take(block.pairs.at) * product(
                u.T * prior.variation, u
            )
        by_distance *= w
        np.fill_diagonal(by_distance, 0)
        flat = self.points[block.rows, :2] / self.kernel.spacing
        own, mixed = (flat.T * by_distance.sum(axis=1)) @ flat, product(flat.T, by_distance, flat)
        at = prior.theta[ANISOTROPY]
        changes = [
            (tensor(at + step) - tensor(at - step)) / (2 * _STEP) for step in _STEP * np.eye(2)
        ]
        return [np.sum(2 * (own - mixed) * change) for change in changes]

    def maximise(
        self, start: np.ndarray, progress: Progress, tolerance: float = 0.01
    ) -> tuple[np.ndarray, float]:
        """The most probable parameters and the value there, to ``tolerance`` in log units."""
        mean, sd = self.priors()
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
        result = optimize.minimize(
            objective,
            (start - mean) / sd,
            jac=True,
            method="L-BFGS-B",
            bounds=self.box(),
            options={"ftol": tolerance / damping / _OFFSET, "gtol": 0.05 / damping, "maxfun": 60},
        )
        return mean + result.x * sd, (result.fun - _OFFSET) * damping + seen[0]
