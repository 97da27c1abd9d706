"""The joint errors of the sparse solver."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ....numerics.dense import product
from ....numerics.lattice import CHUNK
from ....progress import Progress, part
from ....space.locations import Locations
from ....surface import Zones
from ...posterior.node_fields import NodeFields
from ...posterior.spatial_term import DrawnErrors
from .effects import Regression
from .levels import Level
from .penalty import ANISOTROPY

#: Sums are solved for in batches of about this many node values.
BATCH = 20_000_000


class SparseJoint:
    """The :class:`Joint` of a lattice. Its factor is large, and is made again when it is needed."""

    def __init__(
        self, level: Level, theta: np.ndarray, normal: sparse.spmatrix, regression: Regression
    ) -> None:
        self._level, self._theta, self._normal, self._regression = level, theta, normal, regression
        self.anisotropy = theta[ANISOTROPY]

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        """Return the variogram that the penalty implies."""
        return self._level.semivariance(self._theta, distances)

    def variances(self, zones: Zones, progress: Progress) -> np.ndarray:
        """Solve once for each zone."""
        factor = self._level.factorise(self._normal, part(progress, 0, 0.5))
        (design, loadings), sums = self.located(zones, zones.starts), zones.starts
        result = np.sum(loadings**2, axis=1)
        step = max(BATCH // design.shape[1], 1)
        for start in range(0, len(sums), step):
            progress(0.5 + 0.5 * start / len(sums))
            whitened = factor.whiten(design[start : start + step].T.toarray())
            result[start : start + step] += np.einsum("ij,ij->j", whitened, whitened)
        return result

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Solve once for each column."""
        factor = self._level.factorise(self._normal, part(progress, 0, 0.1))
        (down, first), (across, second) = self.located(rows), self.located(columns)
        result, step = product(first, second.T), max(BATCH // 4 // across.shape[1], 1)
        for start in range(0, len(columns), step):
            progress(0.1 + 0.9 * start / len(columns))
            some = slice(start, start + step)
            result[:, some] += down @ factor.solve(across[some].T.toarray())
        return result

    def located(
        self, at: Locations, starts: np.ndarray | None = None
    ) -> tuple[sparse.csr_matrix, np.ndarray]:
        """Return the weights on the nodes, and on the covariates' independent errors: of each sum
        of the points between two ``starts``, or of each point.
        """
        ends, loads = (
            np.r_[np.arange(len(at)) if starts is None else starts, len(at)],
            np.array(at.t),
        )
        design = self._level.in_map_units().locate_within(at.x, at.y).design()
        on_nodes = [
            sparse.csr_matrix((row, np.arange(len(at)), ends)) @ design
            for row in loads[: 1 + self._regression.count]
        ]
        totals = np.add.reduceat(loads, ends[:-1], axis=1)
        return on_nodes[0], self._regression.loadings(on_nodes, totals)

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> DrawnErrors:
        """Colour white noise with the factor."""
        factor = self._level.factorise(self._normal, progress)
        surfaces = factor.colour(rng.normal(size=(self._level.mesh.size, count))).T
        return self.draw_effects(rng, count, 1.0, surfaces)

    def draw_effects(
        self, rng: np.random.Generator, count: int, size: float, surfaces: np.ndarray | None = None
    ) -> DrawnErrors:
        """Draw ``size`` times the covariates' part of some errors, and add d's own ``surfaces``."""
        root, lattice = self._regression.root, self._level.in_map_units()
        betas = size * product(rng.normal(size=(count, len(root))), root.T)

        def compute(nodes: np.ndarray) -> np.ndarray:
            fields = self._regression.responses(nodes, betas)
            fields[:, 0] += 0 if surfaces is None else surfaces[:, nodes]
            return fields.reshape(-1, len(nodes))

        curves = np.array([self._regression.curves(beta).ravel() for beta in betas])
        fields = NodeFields(lattice, count * (1 + self._regression.count), compute, CHUNK // 10)
        return DrawnErrors(fields, curves)
