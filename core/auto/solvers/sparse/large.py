"""The field of a lattice that is too large to factorise.

The covariates' effects are those of a coarser, factorised fit. Its d gives way to the fine one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ....numerics.dense import product
from ....progress import Progress, in_turn, part
from ....space.locations import Locations
from ....surface import Zones
from ...model.covariates import BASIS_CENTRES
from ...posterior.field import Field
from ...posterior.node_fields import Fields, NodeFields
from ...posterior.spatial_term import DrawnErrors, SpatialTerm
from .equations import Equations
from .iteration import Iteration
from .joint import SparseJoint
from .levels import Level
from .penalty import ANISOTROPY
from .tiles import Tiles


@dataclass(frozen=True, eq=False)
class Refined:
    """A coarse fit's fields times ``factor``, with ``new`` for the ``old`` part of the first.

    Without ``old``, the whole of the first field gives way.
    """

    coarse: Fields
    old: Fields | None
    new: Fields
    factor: float = 1.0

    def prepare(self, at: Locations, progress: Progress) -> None:
        """Prepare the coarse fields. The new one is ready."""
        self.coarse.prepare(at, progress)

    def sample(self, at: Locations) -> Iterator[np.ndarray]:
        """Yield each field at the locations."""
        rows = self.coarse.sample(at)
        first = next(rows)
        rest = 0 if self.old is None else first - next(self.old.sample(at))
        yield next(self.new.sample(at)) + self.factor * rest
        yield from (self.factor * row for row in rows)


@dataclass(eq=False)
class LargeJoint:
    """The :class:`Joint` of a lattice that is too large to factorise."""

    level: Level
    theta: np.ndarray
    weights: np.ndarray
    #: That of the coarse fit, if there are covariates, and its nugget over this one's.
    coarse: SparseJoint | None
    ratio: float

    def __post_init__(self) -> None:
        self.anisotropy = self.theta[ANISOTROPY]

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        """Return the variogram that the penalty implies."""
        return self.level.semivariance(self.theta, distances)

    def tiles(self, progress: Progress) -> Tiles:
        """Assemble the equations, to be solved a tile at a time."""
        level = self.level
        moments = level.lattice.locate(level.x, level.y).moments(self.weights, part(progress, 0, 0))
        return Tiles(Equations(level, self.theta, level.lattice, moments))

    def _in_cells(self, at: Locations) -> np.ndarray:
        return (np.array([at.x, at.y]) - self.level.origin[:, None]) / self.level.cell[:, None]

    def variances(self, zones: Zones, progress: Progress) -> np.ndarray:
        """Add the tiles' variances and those of the coarse fit's effects."""
        by_zone = sparse.csr_matrix(
            (zones.t[0], np.arange(len(zones)), [*zones.starts, len(zones)])
        )
        east, north = self._in_cells(zones)
        result = self.tiles(progress).variances(east, north, by_zone, progress)
        if self.coarse is not None:
            result += self.ratio * np.sum(self.coarse.located(zones, zones.starts)[1] ** 2, axis=1)
        return result

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Add the tiles' covariances and those of the coarse fit's effects."""
        down, across = map(self._in_cells, (rows, columns))
        result = self.tiles(progress).covariances(down, across, progress)
        if self.coarse is not None:
            first, second = (self.coarse.located(at)[1] for at in (rows, columns))
            result += self.ratio * product(first, second.T)
        return result

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> DrawnErrors:
        """Draw each error by one multigrid solve."""
        iteration = Iteration(self.level, self.theta, self.weights, part(progress, 0, 0.03))
        surfaces = np.empty((count, self.level.mesh.size), np.float32)
        for k, phase in in_turn(part(progress, 0.03, 1), range(count)):
            surfaces[k] = iteration.draw(rng, phase)
        fields = NodeFields.ready(self.level.in_map_units(), surfaces)
        if self.coarse is None:
            return DrawnErrors(fields, np.empty((count, 0)))
        errors = self.coarse.draw_effects(rng, count, self.ratio**0.5)
        return replace(errors, detail=fields.sample)


@dataclass(frozen=True, eq=False)
class LargeFit:
    """The surface level + scale·d, and the ``coarse`` term that has the covariates' effects."""

    joint: LargeJoint
    level: float
    scale: float
    d: np.ndarray
    nugget: float
    coarse: SpatialTerm | None

    def field(self, own: np.ndarray | None) -> Field:
        """Build the posterior. Without ``own``, d's variance at the nodes, it is only a mean."""
        lattice, coarse = self.joint.level.in_map_units(), self.coarse
        means = NodeFields.ready(lattice, self.d)
        errors = NodeFields.ready(lattice, np.empty((0, lattice.size)) if own is None else own)
        if coarse is None:
            curves, rest = (
                np.empty((0, len(BASIS_CENTRES))),
                (self.nugget, self.joint, lattice, None),
            )
            return Field(
                SpatialTerm([], self.level, self.scale, means, curves, errors, errors, *rest)
            )
        term = replace(
            coarse,
            means=Refined(coarse.means, None, means),
            covariance=Refined(coarse.covariance, coarse.own_variance, errors, self.joint.ratio),
            own_variance=errors,
            nugget=self.nugget,
            joint=self.joint,
        )
        term.extrapolated = coarse.extrapolated
        return Field(term)
