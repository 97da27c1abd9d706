"""The solver for large networks: one sparse equation for each node.

After a pass over the points the cost depends on the lattice alone, and the lattice is refined
only while the data resolve it.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from ..dense import product
from ..dissection import LatticeCholesky
from ..lattice import Lattice, quadratic_form
from ..progress import Progress, part
from ..residuals import failure, verify_dense
from .levels import Level, Levels
from .penalty import TileLikelihood
from .problem import Problem, Solution, level_and_scale
from .surface import AutoSurface, NodeFields, term_count
from .terms import BUMPS, bumps

#: The lattice is refined while the fit has more degrees of freedom than this share of its nodes.
RESOLVED = 0.1
#: A slope varies as a sum of this many cosines along each axis.
WAVES = 5
CHUNK = 100_000


class NodewiseSolver:
    level: Level
    theta: np.ndarray

    def __init__(self, problem: Problem) -> None:
        self.problem, self._levels = problem, Levels(problem)

    def tune(
        self, z: np.ndarray, weights: np.ndarray, keep: np.ndarray, progress: Progress
    ) -> None:
        mean, scale = level_and_scale(z, keep)
        columns = np.column_stack([*self.problem.u, (z - mean) / scale])
        level, theta = self._levels.coarsest(), np.array([0.0, -3.0, 0.0, 0.0])
        for index in range(64):
            tiles = level.tiles(columns, weights, keep)
            likelihood = TileLikelihood(tiles[:: 3 if len(tiles) > 8 else 1])
            phase = part(progress, 0.5 - 0.5 * 0.7**index, 0.5 - 0.5 * 0.7 ** (index + 1))
            theta = likelihood.maximise(theta, 0, phase)
            used = likelihood.edf(theta) / likelihood.occupied
            finer = (
                self._levels.finer(level, 4 if used > 5 * RESOLVED else 2)
                if used > RESOLVED
                else None
            )
            if finer is None:
                break
            level = finer
        self.level, self.theta = level, likelihood.maximise(theta, 10, part(progress, 0.5, 0.75))
        likelihood.verify(self.theta)
        if len(tiles) > 8:
            # A third of the tiles has done most of the walking.
            self.theta = TileLikelihood(tiles).maximise(self.theta, 1, part(progress, 0.75, 1))

    def solve(self, z: np.ndarray, weights: np.ndarray, progress: Progress) -> Solution:
        problem, level = self.problem, self.level
        mean, scale = level_and_scale(z)
        values, lattice = (z - mean) / scale, level.lattice
        places = lattice.locate(level.x, level.y)
        design = places.design()
        normal = places.gram(weights) + level.operators().penalty(self.theta)
        normal += sparse.diags(1e-14 * normal.diagonal())
        try:
            factor = LatticeCholesky(normal, lattice.shape, 2, part(progress, 0.05, 0.5))
        except np.linalg.LinAlgError:
            raise failure("the lattice's equations") from None
        effects = _Effects(level, problem.u, design)
        effects.solve(factor, values, weights, part(progress, 0.5, 0.55))
        form = quadratic_form(lattice, factor.inverse(part(progress, 0.55, 0.95)))
        del factor

        fitted, leverage = effects.at_stations(problem.u, design)
        leverage += places.sample(form, degree=2)
        left = np.maximum(1 - weights * leverage, 1e-9)
        noise = scale**2 * effects.misfit / (len(z) - 1)
        located, count = level.in_map_units(), term_count(len(problem.u))
        surface = AutoSurface(
            problem.terms,
            mean,
            scale,
            NodeFields(located, 1 + len(problem.u), effects.means, CHUNK),
            effects.curves(),
            NodeFields(located, count * (count + 1) // 2, effects.covariances, CHUNK // count**2),
            noise,
            len(z) - 1,
            (problem.x.min() + problem.x.max()) / 2 if problem.geographic else None,
            form,
        )
        note = (
            f"The lattice has {len(lattice.x)} × {len(lattice.y)} nodes, with cells of "
            f"{level.cell[0]:.4g} × {level.cell[1]:.4g} map units among the points. The penalty is "
            f"{1 / (1 + np.exp(self.theta[1])):.1%} bending and the rest tension."
        )
        if self._levels.at_limit(level):
            note += " That is the finest lattice allowed; map smaller areas for more detail."
        loo = mean + scale * (values - (values - fitted) / left)
        return Solution(
            surface, loo, noise * leverage / left, float(weights @ leverage), self.theta[2:], note
        )


class _Effects:
    """The covariates' few dense columns, solved through their Schur complement.

    Each covariate has a column for each wave of its slope, the constant first, then its bumps.
    """

    def __init__(self, level: Level, u: np.ndarray, design: sparse.csr_matrix) -> None:
        self._u, self._design, self._count = u, design, len(u)
        self._waves = (
            _waves(level.lattice, level.x, level.y) if len(u) else np.empty((level.lattice.size, 0))
        )
        self._each = WAVES**2 + len(BUMPS)

    def _columns(self, u: np.ndarray, design: sparse.csr_matrix) -> np.ndarray:
        waves = design @ self._waves
        blocks = [np.column_stack([waves * row[:, None], *bumps(row)]) for row in u]
        return np.hstack([np.empty((len(waves), 0)), *blocks])

    def _chunks(self, points: int) -> list[slice]:
        size = CHUNK // max(self._count, 1)
        return [slice(start, start + size) for start in range(0, points, size)]

    def solve(
        self, factor: LatticeCholesky, z: np.ndarray, weights: np.ndarray, progress: Progress
    ) -> None:
        width = self._count * self._each + 1
        products, squares = np.zeros((len(self._waves), width)), np.zeros((width, width))
        for rows in self._chunks(len(z)):
            progress(rows.start / len(z))
            design = self._design[rows]
            columns = np.column_stack([self._columns(self._u[:, rows], design), z[rows]])
            products += design.T @ (columns * weights[rows, None])
            squares += product(columns.T, columns * weights[rows, None])
        del self._u, self._design
        solved = factor.solve(products)
        rest = squares - product(products.T, solved)
        rest += 1e-12 * np.diag(np.diag(squares))
        rest[np.diag_indices(width - 1)] += self._ridge(rest, len(z), progress)
        #: The coefficients' covariance over the noise, and how d answers to each of them.
        self._covariance, self._response = np.linalg.inv(rest[:-1, :-1]), solved[:, :-1]
        self._beta = self._covariance @ rest[:-1, -1]
        if self._count:
            verify_dense("the covariates' equations", rest[:-1, :-1], self._beta, rest[:-1, -1])
        self._d = solved[:, -1] - self._response @ self._beta
        self.misfit = max(rest[-1, -1] - self._beta @ rest[:-1, -1], 1e-12 * squares[-1, -1])

    def _ridge(self, rest: np.ndarray, points: int, progress: Progress) -> np.ndarray:
        """The prior precision of each coefficient, by likelihood."""
        if not self._count:
            return np.empty(0)
        order = np.add.outer(np.arange(WAVES) ** 2, np.arange(WAVES) ** 2).ravel()[1:]
        noise = rest[-1, -1] / points

        def precisions(logs: np.ndarray) -> np.ndarray:
            rows = [
                np.r_[1e-4, v * order**2, [c] * len(BUMPS)] for v, c in np.exp(logs).reshape(-1, 2)
            ]
            return noise * np.concatenate(rows)

        def objective(logs: np.ndarray) -> float:
            progress(1.0)
            ridge = precisions(logs)
            try:
                pivots = np.log(np.diag(np.linalg.cholesky(rest + np.diag(np.r_[ridge, 0]))))
            except np.linalg.LinAlgError:
                return 1e12
            belief = np.sum(((logs - 6) / 3) ** 2)
            return float(
                pivots[:-1].sum() + points * pivots[-1] + 0.5 * (belief - np.log(ridge).sum())
            )

        start = np.full(2 * self._count, 6.0)
        box = [(-4, 20)] * len(start)
        best = optimize.minimize(
            objective, start, method="L-BFGS-B", bounds=box, options={"eps": 1e-3}
        )
        return precisions(best.x)

    def at_stations(
        self, u: np.ndarray, design: sparse.csr_matrix
    ) -> tuple[np.ndarray, np.ndarray]:
        """The estimates, and the covariates' part of their variance over the noise."""
        fitted, leverage = design @ self._d, np.zeros(design.shape[0])
        for rows in self._chunks(len(fitted)) if self._count else []:
            columns = self._columns(u[:, rows], design[rows])
            fitted[rows] += columns @ self._beta
            columns -= design[rows] @ self._response
            leverage[rows] = np.einsum("ij,ij->i", product(columns, self._covariance), columns)
        return fitted, leverage

    def curves(self) -> np.ndarray:
        return self._beta.reshape(self._count, self._each)[:, WAVES**2 :]

    def means(self, nodes: np.ndarray) -> np.ndarray:
        heights = self._beta.reshape(self._count, self._each)[:, : self._waves.shape[1]]
        return np.vstack([self._d[nodes], heights @ self._waves[nodes].T])

    def covariances(self, nodes: np.ndarray) -> np.ndarray:
        count = term_count(self._count)
        loads = np.zeros((len(nodes), count, len(self._beta)))
        loads[:, 0] = -self._response[nodes]
        for k in range(self._count):
            first = k * self._each + WAVES**2
            loads[:, 1 + k, first - WAVES**2 : first] = self._waves[nodes]
            for b in range(len(BUMPS)):
                loads[:, 1 + self._count + k * len(BUMPS) + b, first + b] = 1
        rows, cols = np.triu_indices(count)
        spread = product(loads.reshape(len(nodes) * count, -1), self._covariance).reshape(
            loads.shape
        )
        return np.einsum("nak,nbk->abn", spread, loads)[rows, cols]


def _waves(lattice: Lattice, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Cosines over the points' box at every node, a column each."""
    across, down = (
        np.cos(
            np.outer(
                np.clip((knots - at.min()) / (np.ptp(at) or 1), 0, 1), np.pi * np.arange(WAVES)
            )
        )
        for knots, at in ((lattice.x, x), (lattice.y, y))
    )
    return np.kron(down, across)
