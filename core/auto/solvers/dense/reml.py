"""Fitting the covariance model by restricted maximum likelihood (REML), with weak priors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ....numerics.dense import cholesky, inverse, product
from ....progress import Progress
from ...model.covariate_process import ProcessCovariance
from ...model.stations import Stations
from ..interface import GaussianData
from .kernel import Kernel
from .kriging import Covariance
from .terms import BLOCK, Gradient, StationSubset, terms_of

#: Added to the objective, it turns the optimiser's relative tolerance into an absolute one.
_OFFSET = 1e4


class Prior:
    """The sum of the covariance terms, as a function of all their parameters ``theta``."""

    def __init__(self, stations: Stations, kernel: Kernel) -> None:
        self._stations, self.kernel, self.terms = stations, kernel, terms_of(stations, kernel)
        priors = [term.priors for term in self.terms.values()]
        self.means, self.scales, *self.box = np.vstack(priors).T
        self._ends = np.cumsum([0, *map(len, priors)])

    def split(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """Return each term's part of the parameters, as a view."""
        return {name: theta[a:b] for name, a, b in zip(self.terms, self._ends, self._ends[1:])}

    def penalty(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log prior of the parameters, and its gradient."""
        away = self.split((theta - self.means) / self.scales)
        values, slopes = np.hstack([term.penalty(away[name]) for name, term in self.terms.items()])
        return float(values.sum()), slopes / self.scales

    def among(
        self, theta: np.ndarray, rows: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, Gradient]:
        """Return the covariance of measurements with these ``weights``, and its gradient."""
        own = self.split(theta)
        stretched = self.kernel.stretch(self._stations.embedded[rows], own["anisotropy"])
        block = StationSubset(rows, stretched, weights, self.kernel)
        gradients = [term.add_to(block, own[name]) for name, term in self.terms.items()]
        return block.matrix, lambda w: np.concatenate([each(w) for each in gradients])

    def at(self, theta: np.ndarray) -> Covariance:
        """Return the covariance model with these parameters, to krige with."""
        own, process = self.split(theta), self._stations.process
        return Covariance(
            self.kernel,
            self.kernel.mixture(own["field"]),
            float(np.exp(own["nugget"][0])),
            own["anisotropy"],
            np.exp(own["slopes"]).reshape(-1, 3),
            ProcessCovariance(process, own["process"]) if process else None,
        )


def in_blocks(points: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Halve ``rows`` across the longer side until every part fits a block."""
    if len(rows) <= BLOCK:
        return [rows]
    axis = int(points[rows, 1].std() > 1.001 * points[rows, 0].std())
    ordered = rows[np.argsort(points[rows, axis], kind="stable")]
    parts = -(-len(rows) // BLOCK)
    middle = len(rows) * (parts // 2) // parts
    return in_blocks(points, ordered[:middle]) + in_blocks(points, ordered[middle:])


@dataclass(frozen=True, eq=False)
class RestrictedLikelihood:
    """Minus the log posterior of the parameters.

    Each block has a mean of its own. The variance that scales them all is profiled out.
    """

    prior: Prior
    data: GaussianData
    blocks: list[np.ndarray]

    def evaluate(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and its gradient."""
        (value, slopes), misfit, solved = self.prior.penalty(theta), 1e-300, []
        for rows in self.blocks:
            z = self.data.values[rows]
            matrix, gradient = self.prior.among(theta, rows, self.data.weights[rows])
            matrix.flat[:: len(z) + 1] += self.data.extra[rows]
            factor = cholesky(matrix)
            precision = inverse(factor)
            pull = precision.sum(axis=0)
            centred = z - pull @ z / pull.sum()
            alpha = product(precision, centred)
            value += np.log(np.diag(factor)).sum() + 0.5 * np.log(pull.sum())
            misfit += alpha @ centred
            solved.append((gradient, precision, pull / np.sqrt(pull.sum()), alpha))
        freedom = sum(self.data.freedom(rows) for rows in self.blocks)
        for gradient, w, of_mean, alpha in solved:
            # The value changes by half the sum of these entries times those of the covariance.
            low_rank = np.stack([of_mean, alpha / np.sqrt(misfit / freedom)])
            w -= product(low_rank.T, low_rank)
            slopes += 0.5 * gradient(w if w.flags.c_contiguous else w.T)
        return float(value + 0.5 * freedom * np.log(misfit / freedom)), slopes

    def maximise(self, start: np.ndarray, progress: Progress, tolerance: float) -> np.ndarray:
        """Return the most probable parameters, to a ``tolerance`` in log likelihood."""
        mean, sd = self.prior.means, self.prior.scales
        seen: list[float] = []
        # L-BFGS-B's first step is the whole gradient, which grows with the number of stations.
        damping = 1 + sum(map(len, self.blocks)) / 20

        def objective(standard: np.ndarray) -> tuple[float, np.ndarray]:
            progress(1 - 0.93 ** len(seen))
            try:
                value, gradient = self.evaluate(mean + standard * sd)
            except np.linalg.LinAlgError:
                value, gradient = max(seen, default=0) + 100, np.zeros(len(sd))
            seen.append(value)
            return (value - seen[0]) / damping + _OFFSET, gradient * sd / damping

        result = optimize.minimize(
            objective,
            (start - mean) / sd,
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(*self.prior.box)),
            options={"ftol": tolerance / damping / _OFFSET, "gtol": 0.05 / damping, "maxfun": 60},
        )
        return mean + result.x * sd
