"""The covariates of the sparse solver."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from ....numerics.dense import product
from ....numerics.dissection import LatticeCholesky
from ....numerics.lattice import CHUNK, Lattice
from ....numerics.residuals import verify_dense
from ....progress import Progress
from ....space.cut_lattice import CutLattice
from ...model.covariates import BASIS_CENTRES, basis_functions
from ...posterior.spatial_term import factor_count
from .levels import Level

#: A slope varies as a sum of this many cosines along each axis.
WAVES = 5
#: The prior precision of a constant slope, which leaves it all but free.
FREE = 1e-4
#: The prior of the log precisions of the waves and of the basis functions, and the range searched.
PRIOR_MEAN, PRIOR_SD, BOX = 6.0, 3.0, (-4, 20)


class Regression:
    """The covariates' few dense columns, solved through their Schur complement.

    Each covariate has a column for each wave of its slope, the constant first, then its basis
    functions.
    """

    def __init__(self, level: Level, u: np.ndarray, design: sparse.csr_matrix) -> None:
        self._u, self._design, self.count = u, design, len(u)
        self._waves = (
            _waves(level.lattice, level.x, level.y) if len(u) else np.empty((level.lattice.size, 0))
        )
        if isinstance(level.mesh, CutLattice):
            self._waves = self._waves[level.mesh.owners]
        self._each = WAVES**2 + len(BASIS_CENTRES)

    def _columns(self, u: np.ndarray, design: sparse.csr_matrix) -> np.ndarray:
        waves = design @ self._waves
        blocks = [np.column_stack([waves * row[:, None], *basis_functions(row)]) for row in u]
        return np.hstack([np.empty((len(waves), 0)), *blocks])

    def _chunks(self, points: int) -> list[slice]:
        size = CHUNK // max(self.count, 1)
        return [slice(start, start + size) for start in range(0, points, size)]

    def solve(
        self, factor: LatticeCholesky, z: np.ndarray, weights: np.ndarray, progress: Progress
    ) -> None:
        """Solve for the coefficients and for d, given the ``factor`` of the lattice's equations."""
        width = self.count * self._each + 1
        products, squares = np.zeros((len(self._waves), width)), np.zeros((width, width))
        for rows in self._chunks(len(z)):
            progress(rows.start / len(z))
            design = self._design[rows]
            columns = np.column_stack([self._columns(self._u[:, rows], design), z[rows]])
            products += design.T @ (columns * weights[rows, None])
            squares += product(columns.T, columns * weights[rows, None])
        del self._u, self._design
        solved = factor.solve(products)
        # The Schur complement: what the lattice leaves of the columns and, last, of z.
        rest = squares - product(products.T, solved)
        rest += 1e-12 * np.diag(np.diag(squares))
        rest[np.diag_indices(width - 1)] += self._ridge(rest, len(z), progress)
        #: The coefficients' covariance over the nugget, and how d answers to each of them.
        self._covariance, self._response = np.linalg.inv(rest[:-1, :-1]), solved[:, :-1]
        self._beta = self._covariance @ rest[:-1, -1]
        if self.count:
            verify_dense("the covariates' equations", rest[:-1, :-1], self._beta, rest[:-1, -1])
        self._d = solved[:, -1] - self._response @ self._beta
        self.misfit = max(rest[-1, -1] - self._beta @ rest[:-1, -1], 1e-12 * squares[-1, -1])

    def _ridge(self, rest: np.ndarray, points: int, progress: Progress) -> np.ndarray:
        """The prior precision of each coefficient, by likelihood."""
        if not self.count:
            return np.empty(0)
        # Shorter waves are held more firmly, by the square of their bending.
        order = np.add.outer(np.arange(WAVES) ** 2, np.arange(WAVES) ** 2).ravel()[1:]
        nugget = rest[-1, -1] / points

        def precisions(logs: np.ndarray) -> np.ndarray:
            rows = [
                np.r_[FREE, wave * order**2, [bend] * len(BASIS_CENTRES)]
                for wave, bend in np.exp(logs).reshape(-1, 2)
            ]
            return nugget * np.concatenate(rows)

        def objective(logs: np.ndarray) -> float:
            progress(1.0)
            ridge = precisions(logs)
            try:
                pivots = np.log(np.diag(np.linalg.cholesky(rest + np.diag(np.r_[ridge, 0]))))
            except np.linalg.LinAlgError:
                return 1e12
            belief = np.sum(((logs - PRIOR_MEAN) / PRIOR_SD) ** 2)
            return float(
                pivots[:-1].sum() + points * pivots[-1] + 0.5 * (belief - np.log(ridge).sum())
            )

        start = np.full(2 * self.count, PRIOR_MEAN)
        box = [BOX] * len(start)
        best = optimize.minimize(
            objective, start, method="L-BFGS-B", bounds=box, options={"eps": 1e-3}
        )
        return precisions(best.x)

    def at_stations(
        self, u: np.ndarray, design: sparse.csr_matrix
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimates, and the covariates' part of their variance over the nugget."""
        fitted, leverage = design @ self._d, np.zeros(design.shape[0])
        for rows in self._chunks(len(fitted)) if self.count else []:
            columns = self._columns(u[:, rows], design[rows])
            fitted[rows] += columns @ self._beta
            columns -= design[rows] @ self._response
            leverage[rows] = np.einsum("ij,ij->i", product(columns, self._covariance), columns)
        return fitted, leverage

    def curves(self, beta: np.ndarray | None = None) -> np.ndarray:
        """Return the basis functions' part of the coefficients, or of others like them."""
        beta = self._beta if beta is None else beta
        return beta.reshape(self.count, self._each)[:, WAVES**2 :]

    @cached_property
    def root(self) -> np.ndarray:
        """R, where RRᵀ is the coefficients' covariance."""
        sizes, axes = (
            np.linalg.eigh(self._covariance) if self.count else (np.ones(0), np.ones((0, 0)))
        )
        return axes * np.sqrt(np.maximum(sizes, 0))

    def responses(self, nodes: np.ndarray, betas: np.ndarray) -> np.ndarray:
        """Return how d and each e at the nodes change with each row of changes to the
        coefficients.
        """
        fields = np.empty((len(betas), 1 + self.count, len(nodes)))
        fields[:, 0] = -product(betas, self._response[nodes].T)
        for k in range(self.count):
            fields[:, 1 + k] = product(
                betas[:, k * self._each :][:, : WAVES**2], self._waves[nodes].T
            )
        return fields

    def variances(self, on_nodes: list[sparse.spmatrix], totals: np.ndarray) -> np.ndarray:
        """Return the coefficients' part in sums that have these loads on d and each e, and on all
        terms.
        """
        return np.sum(self.loadings(on_nodes, totals) ** 2, axis=1)

    def loadings(self, on_nodes: list[sparse.spmatrix], totals: np.ndarray) -> np.ndarray:
        """Return the coefficients' part in some sums, as weights on independent errors of variance
        1.

        The sums have these loads on d and each e at the nodes, and these totals on all factors.
        """
        loads = -(on_nodes[0] @ self._response)
        coefficients = totals[1 + self.count :].reshape(self.count, len(BASIS_CENTRES), len(loads))
        for k, matrix in enumerate(on_nodes[1:]):
            loads[:, k * self._each : (k + 1) * self._each] += np.hstack(
                [matrix @ self._waves, coefficients[k].T]
            )
        return product(loads, self.root)

    def means(self, nodes: np.ndarray) -> np.ndarray:
        """Return d and each e at the nodes."""
        coefficients = self._beta.reshape(self.count, self._each)[:, : self._waves.shape[1]]
        return np.vstack([self._d[nodes], coefficients @ self._waves[nodes].T])

    def covariances(self, own: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return the covariances at the nodes, given d's ``own`` variance were the coefficients
        known.
        """
        count = factor_count(self.count)
        loads = np.zeros((len(nodes), count, len(self._beta)))
        loads[:, 0] = -self._response[nodes]
        for k in range(self.count):
            first = k * self._each + WAVES**2
            loads[:, 1 + k, first - WAVES**2 : first] = self._waves[nodes]
            for b in range(len(BASIS_CENTRES)):
                loads[:, 1 + self.count + k * len(BASIS_CENTRES) + b, first + b] = 1
        rows, cols = np.triu_indices(count)
        spread = product(loads.reshape(len(nodes) * count, -1), self._covariance).reshape(
            loads.shape
        )
        result = np.einsum("nak,nbk->abn", spread, loads)[rows, cols]
        result[0] += own[nodes]
        return result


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
