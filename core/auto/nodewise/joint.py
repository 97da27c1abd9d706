"""The joint errors of the solver for large networks."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...numerics import geodesy
from ...numerics.dense import product
from ...numerics.lattice import CHUNK
from ...progress import Progress, part
from ..field import Errors, NodeFields, Sites
from .effects import Effects
from .levels import Level
from .penalty import ANISOTROPY, semivariance

#: Sums are solved for in batches of about this many node values.
BATCH = 20_000_000


class NodeJoint:
    """The factor is far larger than the equations, so it is made again when it is needed."""

    def __init__(
        self, level: Level, theta: np.ndarray, normal: sparse.spmatrix, effects: Effects
    ) -> None:
        self._level, self._theta, self._normal, self._effects = level, theta, normal, effects
        self.anisotropy = theta[ANISOTROPY]

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        level, sides = self._level, self._level.cell
        if level.geographic:
            latitude = np.clip(level.origin[1] + level.cell[1] * level.y.mean(), -88, 88)
            sides = sides * geodesy.degree_lengths(latitude)
        return semivariance(self._theta, distances / np.sqrt(sides.prod()))

    def variances(
        self, x: np.ndarray, y: np.ndarray, loads: np.ndarray, sums: list[slice], progress: Progress
    ) -> np.ndarray:
        factor = self._level.factorise(self._normal, part(progress, 0, 0.5))
        design = self._level.in_map_units().locate_within(x, y).design()
        starts = [*(rows.start for rows in sums), len(x)]
        by_sum = [
            sparse.csr_matrix((row, np.arange(len(x)), starts))
            for row in loads[: 1 + self._effects.count]
        ]
        on_nodes = [matrix @ design for matrix in by_sum]
        result = self._effects.variances(on_nodes, np.add.reduceat(loads, starts[:-1], axis=1))
        step = max(BATCH // design.shape[1], 1)
        for start in range(0, len(sums), step):
            progress(0.5 + 0.5 * start / len(sums))
            whitened = factor.whiten(on_nodes[0][start : start + step].T.toarray())
            result[start : start + step] += np.einsum("ij,ij->j", whitened, whitened)
        return result

    def covariances(self, rows: Sites, columns: Sites, progress: Progress) -> np.ndarray:
        """A solve for each column."""
        factor = self._level.factorise(self._normal, part(progress, 0, 0.1))
        (down, first), (across, second) = self._located(rows), self._located(columns)
        result, step = product(first, second.T), max(BATCH // 4 // across.shape[1], 1)
        for start in range(0, len(columns.x), step):
            progress(0.1 + 0.9 * start / len(columns.x))
            some = slice(start, start + step)
            result[:, some] += down @ factor.solve(across[some].T.toarray())
        return result

    def _located(self, sites: Sites) -> tuple[sparse.csr_matrix, np.ndarray]:
        """Each site's weights on the nodes, and on the covariates' independent errors."""
        design = self._level.in_map_units().locate_within(sites.x, sites.y).design()
        on_nodes = [sparse.diags(row) @ design for row in sites.factors[: 1 + self._effects.count]]
        return design, self._effects.loadings(on_nodes, sites.factors)

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Errors:
        factor, lattice = self._level.factorise(self._normal, progress), self._level.in_map_units()
        surfaces = factor.colour(rng.normal(size=(lattice.size, count))).T
        betas = product(rng.normal(size=(count, len(self._effects.root))), self._effects.root.T)

        def compute(nodes: np.ndarray) -> np.ndarray:
            fields = self._effects.responses(nodes, betas)
            fields[:, 0] += surfaces[:, nodes]
            return fields.reshape(-1, len(nodes))

        curves = np.array([self._effects.curves(beta).ravel() for beta in betas])
        fields = NodeFields(lattice, count * (1 + self._effects.count), compute, CHUNK // 10)
        return Errors(fields, curves)
