"""The sparse solver's errors at several places together: block kriging and simulation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ....numerics.dense import column_dots, product
from ....progress import Progress, batches, part
from ....space.locations import Locations
from ....surface import Zones
from ...model.covariates import BASIS_CENTRES
from ...posterior.node_fields import NodeFields
from ...posterior.spatial_term import DrawnErrors, SpatialTerm
from .levels import Level
from .penalty import ANISOTROPY
from .slopes import SlopeRegression
from .tiles import Tile

#: Sums are solved for in batches of about this many node values.
BATCH = 10_000_000


@dataclass(eq=False)
class SparseErrors:
    """The :class:`JointErrors` of a lattice. Its large factor is made again when it is needed."""

    level: Level
    theta: np.ndarray
    weights: np.ndarray
    #: The covariates' part, and the nugget that it was solved with over this one.
    slopes: SlopeRegression | None
    ratio: float = 1.0
    #: The matrix of the equations, which a large lattice never assembles.
    normal: sparse.spmatrix | None = None

    def __post_init__(self) -> None:
        self.anisotropy = self.theta[ANISOTROPY]

    def tiles(self, cells: np.ndarray, progress: Progress) -> Iterator[tuple[Tile, Progress]]:
        """Factorise the equations for some places: here for all of them at once."""
        factor = self.level.factorise(self.normal, part(progress, 0, 0.3))
        yield Tile(self.level.mesh, factor, np.arange(cells.shape[1])), part(progress, 0.3, 1)

    def surfaces(self, rng: np.random.Generator, count: int, progress: Progress) -> np.ndarray:
        """Draw errors of d at the nodes, by colouring white noise with the factor."""
        factor = self.level.factorise(self.normal, progress)
        return factor.colour(rng.normal(size=(self.level.mesh.size, count))).T

    def term(
        self, mean: float, scale: float, d: np.ndarray, own: np.ndarray, nugget: float
    ) -> SpatialTerm:
        """Return the posterior mean + scale·d, whose nodes have their ``own`` variances."""
        lattice, curves = self.level.in_map_units(), np.empty((0, len(BASIS_CENTRES)))
        means, errors = NodeFields.ready(lattice, d), NodeFields.ready(lattice, own)
        return SpatialTerm([], mean, scale, means, curves, errors, errors, nugget, self, lattice)

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        """Return the variogram that the penalty implies."""
        return self.level.semivariance(self.theta, distances)

    def variances(self, zones: Zones, progress: Progress) -> np.ndarray:
        """Solve once for each zone in each tile, which adds its part's covariance with the rest."""
        ends, cells = [*zones.starts, len(zones)], self.level.in_cells(zones)
        members = sparse.csr_matrix((np.ones(len(zones)), np.arange(len(zones)), ends))
        sums = sparse.csr_matrix((zones.t[0], members.indices, ends))
        result, by_place = np.zeros(sums.shape[0]), sums.tocsc()
        for tile, phase in self.tiles(cells, progress):
            inside = by_place[:, tile.rows].tocsr()
            touched = np.flatnonzero(np.diff(inside.indptr))
            inside, whole = inside[touched], sums[touched]
            crossing, reached = np.diff(whole.indptr) > np.diff(inside.indptr), whole.indices
            whole = sparse.csr_matrix((whole.data, np.arange(whole.nnz), whole.indptr))
            whole = whole @ tile.design(cells[:, reached])
            inside = inside @ tile.design(cells[:, tile.rows])
            for some in batches(len(touched), BATCH // inside.shape[1], phase):
                mine = tile.factor.whiten(inside[some].T.toarray())
                rest = tile.factor.whiten(whole[some].T.toarray()) if crossing[some].any() else mine
                result[touched[some]] += column_dots(mine, rest)
        if self.slopes is not None:
            result += self.ratio * np.sum(self.slopes.loadings(zones, members) ** 2, axis=1)
        return result

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Solve once for each column."""
        result, cells = np.empty((len(rows), len(columns))), self.level.in_cells(columns)
        for tile, phase in self.tiles(cells, progress):
            down = tile.design(self.level.in_cells(rows))
            for run in batches(len(tile.rows), BATCH // 2 // down.shape[1], phase):
                across = tile.design(cells[:, tile.rows[run]])
                result[:, tile.rows[run]] = down @ tile.factor.solve(across.T.toarray())
        if self.slopes is not None:
            first, second = (
                self.slopes.loadings(at, sparse.identity(len(at), format="csr"))
                for at in (rows, columns)
            )
            result += self.ratio * product(first, second.T)
        return result

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> DrawnErrors:
        """Draw the errors of d, and those of the covariates' coefficients."""
        fields = NodeFields.ready(self.level.in_map_units(), self.surfaces(rng, count, progress))
        if self.slopes is None:
            return DrawnErrors(fields, np.empty((count, 0)))
        return replace(self.slopes.draw(rng, count, self.ratio**0.5), detail=fields.sample)
