"""The field of a lattice that is too large to factorise.

The covariates' effects are those of a coarser, factorised fit. Its d gives way to the fine one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ....numerics.dense import product
from ....numerics.lattice import Lattice
from ....progress import Progress, part, silent
from ....space.cut_lattice import CutLattice
from ...model.covariates import BASIS_CENTRES
from ...posterior.field import Errors, Field, NodeFields, Sites
from .equations import Equations
from .iteration import Iteration
from .joint import SparseJoint
from .levels import Level
from .penalty import ANISOTROPY
from .tiles import Tiles


class Ready(NodeFields):
    """Fields whose values are all there, a row each."""

    def __init__(self, lattice: Lattice | CutLattice, values: np.ndarray) -> None:
        self.lattice, self._rows = lattice, np.atleast_2d(values)

    def fill(self, places: Any, progress: Progress = silent) -> np.ndarray:
        return self._rows


class _Anywhere:
    """Stands for the lattice of fields that lie on two."""

    def locate_within(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x, y


class Refined(NodeFields):
    """``gain`` times the ``coarse`` fields, where in the first ``new`` takes the place of ``old``,
    or of all of it."""

    def __init__(
        self, coarse: NodeFields, old: NodeFields | None, new: NodeFields, gain: float = 1.0
    ) -> None:
        self.lattice: Any = _Anywhere()
        self._coarse, self._old, self._new, self._gain = coarse, old, new, gain

    def fill(self, places: Any, progress: Progress = silent) -> np.ndarray:
        return self._coarse.fill(self._coarse.lattice.locate_within(*places), progress)

    def sample(self, places: Any) -> Iterator[np.ndarray]:
        rows = _sample(self._coarse, *places)
        first = next(rows)
        rest = 0 if self._old is None else first - next(_sample(self._old, *places))
        yield next(_sample(self._new, *places)) + self._gain * rest
        yield from (self._gain * row for row in rows)


def _sample(fields: NodeFields, x: np.ndarray, y: np.ndarray) -> Iterator[np.ndarray]:
    return fields.sample(fields.lattice.locate_within(x, y))


@dataclass(eq=False)
class LargeJoint:
    level: Level
    theta: np.ndarray
    weights: np.ndarray
    #: That of the coarse fit, if there are covariates, and its noise over this one's.
    coarse: SparseJoint | None
    gain: float

    def __post_init__(self) -> None:
        self.anisotropy = self.theta[ANISOTROPY]

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        return self.level.semivariance(self.theta, distances)

    def tiles(self, progress: Progress) -> Tiles:
        level = self.level
        moments = level.lattice.locate(level.x, level.y).moments(self.weights, part(progress, 0, 0))
        return Tiles(Equations(level, self.theta, level.lattice, moments))

    def _in_cells(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (np.array([x, y]) - self.level.origin[:, None]) / self.level.cell[:, None]

    def variances(
        self, x: np.ndarray, y: np.ndarray, loads: np.ndarray, sums: list[slice], progress: Progress
    ) -> np.ndarray:
        starts = [*(rows.start for rows in sums), len(x)]
        by_sum = sparse.csr_matrix((loads[0], np.arange(len(x)), starts))
        east, north = self._in_cells(x, y)
        result = self.tiles(progress).variances(east, north, by_sum, progress)
        if self.coarse is not None:
            result += self.gain * np.sum(self.coarse.located(x, y, loads, starts)[1] ** 2, axis=1)
        return result

    def covariances(self, rows: Sites, columns: Sites, progress: Progress) -> np.ndarray:
        down, across = (self._in_cells(sites.x, sites.y) for sites in (rows, columns))
        result = self.tiles(progress).covariances(down, across, progress)
        if self.coarse is not None:
            first, second = (self.coarse.located(*sites)[1] for sites in (rows, columns))
            result += self.gain * product(first, second.T)
        return result

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Errors:
        iteration = Iteration(self.level, self.theta, self.weights, part(progress, 0, 0.03))
        surfaces = np.empty((count, self.level.mesh.size), np.float32)
        for k, marks in enumerate(0.03 + 0.97 * (np.arange(count)[:, None] + [0, 1]) / count):
            surfaces[k] = iteration.draw(rng, part(progress, *marks))
        fields = Ready(self.level.in_map_units(), surfaces)
        if self.coarse is None:
            return Errors(fields, np.empty((count, 0)))
        errors = self.coarse.draw_effects(rng, count, self.gain**0.5)
        return replace(errors, detail=lambda x, y: _sample(fields, x, y))


@dataclass(frozen=True, eq=False)
class LargeFit:
    """level + scale·d, and the ``coarse`` field that has the covariates' effects."""

    joint: LargeJoint
    level: float
    scale: float
    d: np.ndarray
    nugget: float
    meridian: float | None
    coarse: Field | None

    def field(self, own: np.ndarray | None) -> Field:
        """``own`` is d's variance round each node. Without it the field has only its mean."""
        lattice, coarse = self.joint.level.in_map_units(), self.coarse
        means = Ready(lattice, self.d)
        errors = Ready(lattice, np.empty((0, lattice.size)) if own is None else own)
        if coarse is None:
            curves, rest = (
                np.empty((0, len(BASIS_CENTRES))),
                (self.nugget, self.meridian, self.joint),
            )
            return Field([], self.level, self.scale, means, curves, errors, *rest, errors)
        field = replace(
            coarse,
            means=Refined(coarse.means, None, means),
            covariances=Refined(coarse.covariances, coarse.own_variance, errors, self.joint.gain),
            nugget=self.nugget,
            joint=self.joint,
            own_variance=errors,
        )
        field.sure = coarse.sure
        return field
