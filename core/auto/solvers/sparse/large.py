"""The field of a lattice that is too large to factorise.

The covariates' effects are those of a coarser, factorised fit. Its d gives way to the fine one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....progress import Progress, in_turn, part
from ....space.locations import Locations
from ...posterior.field import Field
from ...posterior.node_fields import Fields
from ...posterior.spatial_term import SpatialTerm
from .equations import Equations
from .iteration import Iteration
from .joint import SparseErrors
from .tiles import Tile, Tiles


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


class LargeErrors(SparseErrors):
    """The :class:`JointErrors` of a lattice that is too large to factorise."""

    def equations(self, progress: Progress) -> Tiles:
        """Sum the points over the cells, to be solved a tile at a time."""
        level, weights = self.level, self.weights
        moments = level.lattice.locate(level.x, level.y).moments(weights, part(progress, 0, 0))
        return Tiles(Equations(level, self.theta, level.lattice, moments))

    def tiles(self, cells: np.ndarray, progress: Progress) -> Iterator[tuple[Tile, Progress]]:
        """Factorise each tile that holds some of the places."""
        return self.equations(progress).each(cells[0], cells[1], progress)

    def surfaces(self, rng: np.random.Generator, count: int, progress: Progress) -> np.ndarray:
        """Draw each error by one multigrid solve."""
        iteration = Iteration(self.level, self.theta, self.weights, part(progress, 0, 0.03))
        surfaces = np.empty((count, self.level.mesh.size), np.float32)
        for k, phase in in_turn(part(progress, 0.03, 1), range(count)):
            surfaces[k] = iteration.draw(rng, phase)
        return surfaces


@dataclass(frozen=True, eq=False)
class LargeFit:
    """The surface level + scale·d, and the ``coarse`` term that has the covariates' effects."""

    joint: LargeErrors
    level: float
    scale: float
    d: np.ndarray
    nugget: float
    coarse: SpatialTerm | None

    def field(self, own: np.ndarray) -> Field:
        """Build the posterior, given d's ``own`` variance at the nodes, if that is known."""
        fine = self.joint.term(self.level, self.scale, self.d, own, self.nugget)
        coarse = self.coarse
        if coarse is None:
            return Field(fine)
        term = replace(
            coarse,
            means=Refined(coarse.means, None, fine.means),
            covariance=Refined(
                coarse.covariance, coarse.own_variance, fine.covariance, self.joint.ratio
            ),
            own_variance=fine.own_variance,
            nugget=self.nugget,
            joint=self.joint,
        )
        term.extrapolated = coarse.extrapolated
        return Field(term)
