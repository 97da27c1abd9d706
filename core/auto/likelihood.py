"""The restricted likelihood (REML) of the kernel's parameters, with its gradient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from ..dense import cholesky, inverse, product
from ..progress import Progress
from .kernel import ANISOTROPY, COVARIATES, JITTER, NOISE, SHAPE, Kernel, bins, priors
from .problem import tensor
from .terms import bumps

#: Larger networks are cut into blocks of at most this many stations, taken as independent.
BLOCK = 500
_STEP = 1e-6


class Covariance:
    """The prior at given parameters."""

    def __init__(self, kernel: Kernel, theta: np.ndarray) -> None:
        self.kernel, self.theta = kernel, theta
        self.surface = kernel.table(kernel.mixture(theta))
        self.noise = float(np.exp(theta[NOISE]))
        self.jitter = JITTER * self.surface.sill
        #: For each covariate, the variance of its slope, of its bumps and of its slope's field.
        self.slope, self.curve, self.variation = np.exp(theta[COVARIATES]).reshape(-1, 3).T
        if len(self.slope):
            self.varying = kernel.table(kernel.slope_mixture())

    def between(
        self, points: np.ndarray, u: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stations' covariance, with their squared distances and table bins."""
        stretched = self.kernel.stretch(points, self.theta)
        squared = cdist(stretched, stretched, "sqeuclidean")
        index = bins(squared)
        matrix = self.surface(squared, index)
        if len(u):
            matrix += self.varying(squared, index) * product(u.T * self.variation, u)
            scaled = [u * np.sqrt(self.slope)[:, None]]
            scaled += [bump * np.sqrt(self.curve)[:, None] for bump in bumps(u)]
            terms = np.vstack(scaled)
            matrix += product(terms.T, terms)
        matrix.flat[:: len(matrix) + 1] += self.noise / weights + self.jitter
        return matrix, squared, index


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
class Likelihood:
    """Minus the log posterior of the parameters. Each block has its own mean; the variance
    that scales them all is profiled out."""

    kernel: Kernel
    points: np.ndarray
    u: np.ndarray
    weights: np.ndarray
    blocks: list[np.ndarray]

    def evaluate(self, theta: np.ndarray, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient. Values on different scales of ``z`` are comparable."""
        prior = Covariance(self.kernel, theta)
        half_logdet, quadratic, solved = 0.0, 1e-300, []
        for rows in self.blocks:
            matrix, squared, index = prior.between(
                self.points[rows], self.u[:, rows], self.weights[rows]
            )
            factor = cholesky(matrix)
            precision = inverse(factor)
            pull = precision.sum(axis=0)
            half_logdet += np.log(np.diag(factor)).sum() + 0.5 * np.log(pull.sum())
            centred = z[rows] - pull @ z[rows] / pull.sum()
            alpha = product(precision, centred)
            quadratic += alpha @ centred
            solved.append((rows, squared, index, precision, pull / np.sqrt(pull.sum()), alpha))
        freedom = sum(len(rows) - 1 for rows in self.blocks)
        mean, sd = priors(len(self.u))
        value = half_logdet + 0.5 * freedom * np.log(quadratic / freedom)
        gradient = (theta - mean) / sd**2
        for rows, squared, index, precision, pull, alpha in solved:
            # The value changes by half the sum of these entries times those of dC.
            low_rank = np.stack([pull, alpha * np.sqrt(freedom / quadratic)])
            precision -= product(low_rank.T, low_rank)
            gradient += 0.5 * self._chain(prior, rows, squared, index, precision)
        return float(value + 0.5 * np.sum(((theta - mean) / sd) ** 2)), gradient

    def _chain(
        self,
        prior: Covariance,
        rows: np.ndarray,
        squared: np.ndarray,
        index: np.ndarray,
        w: np.ndarray,
    ) -> np.ndarray:
        """Σ wᵢⱼ·dCᵢⱼ/dθ for one block."""
        kernel, theta, u = self.kernel, prior.theta, self.u[:, rows]
        _, intercepts, slopes = kernel.gaussians
        size, result = slopes.shape[1], np.zeros(len(theta))
        w = w if w.flags.c_contiguous else w.T
        np.clip(index, 0, size - 1, out=index)
        by_gaussian = product(intercepts, np.bincount(index.ravel(), w.ravel(), size))
        by_gaussian += product(slopes, np.bincount(index.ravel(), (w * squared).ravel(), size))
        by_gaussian += JITTER * np.trace(w)
        steps = _STEP * np.eye(len(theta))
        result[SHAPE] = [
            by_gaussian
            @ (kernel.mixture(theta + step) - kernel.mixture(theta - step))
            / (2 * _STEP)
            for step in steps[SHAPE]
        ]
        result[NOISE] = prior.noise * np.diag(w) @ (1 / self.weights[rows])

        by_distance = prior.surface.slope.take(index)
        if len(u):
            by_distance += prior.varying.slope.take(index) * product(u.T * prior.variation, u)
            varied = w * prior.varying(squared, index)
            result[COVARIATES] = np.column_stack(
                [
                    prior.slope * np.sum(product(u, w) * u, axis=1),
                    prior.curve * sum(np.sum(product(b, w) * b, axis=1) for b in bumps(u)),
                    prior.variation * np.sum(product(u, varied) * u, axis=1),
                ]
            ).ravel()
        by_distance *= w
        np.fill_diagonal(by_distance, 0)
        flat = self.points[rows, :2] / kernel.spacing
        moments = 2 * (
            (flat.T * by_distance.sum(axis=1)) @ flat - product(flat.T, by_distance, flat)
        )
        here = theta[ANISOTROPY]
        result[ANISOTROPY] = [
            np.sum(moments * (tensor(here + step) - tensor(here - step))) / (2 * _STEP)
            for step in _STEP * np.eye(2)
        ]
        return result

    def maximise(
        self, z: np.ndarray, start: np.ndarray, progress: Progress, tolerance: float = 0.01
    ) -> tuple[np.ndarray, float]:
        """The most probable parameters and the value there, to ``tolerance`` in log units."""
        mean, sd = priors(len(self.u))
        seen: list[float] = []

        def objective(standard: np.ndarray) -> tuple[float, np.ndarray]:
            progress(1 - 0.93 ** len(seen))
            try:
                value, gradient = self.evaluate(mean + standard * sd, z)
            except np.linalg.LinAlgError:
                value, gradient = max(seen, default=0) + 100, np.zeros(len(sd))
            seen.append(value)
            # The offset makes the optimiser's relative tolerance an absolute one.
            return (value - seen[0]) / damping + 1e4, gradient * sd / damping

        # L-BFGS-B's first step is the whole gradient, which grows with the number of stations.
        damping = 1 + sum(map(len, self.blocks)) / 20
        box = [(-4.0, 4.0)] * len(sd)
        box[NOISE] = (-9.0, 5.0)
        result = optimize.minimize(
            objective,
            (start - mean) / sd,
            jac=True,
            method="L-BFGS-B",
            bounds=box,
            options={"ftol": tolerance / damping / 1e4, "gtol": 0.05 / damping, "maxfun": 60},
        )
        return mean + result.x * sd, (result.fun - 1e4) * damping + seen[0]
