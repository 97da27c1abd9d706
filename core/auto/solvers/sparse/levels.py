"""The ladder of ever finer lattices that the sparse solver climbs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ....numerics.dissection import LatticeCholesky
from ....numerics.knots import cell_knots, core_range
from ....numerics.lattice import Lattice
from ....numerics.residuals import failure
from ....progress import Progress
from ....space.cut_lattice import CutLattice
from ....space.locations import Locations, Space
from ...model.stations import Stations
from .penalty import Operators, SampleTile, semivariance

#: Lattices of up to so many nodes are factorised, which takes about 4 kB a node.
DIRECT = 280_000
#: A larger one has at most so many nodes to a point where the typical point lies. Its density is
#: judged on squares that would hold BLOCK points if all were evenly spread.
DENSEST, BLOCK = 1.25, 256
#: In all it has at most so many nodes to a point; and the second many up to ROOMY nodes, which is
#: for surveys that fill little of their box.
BUDGET, ROOMY = (2.2, 6), 24_000_000
#: A lattice of more nodes has its parameters estimated on TILES tiles of TILE cells a side.
WHOLE, TILE, TILES = 7000, 32, 14
#: With fewer points than this to an occupied cell, finer cells add nothing.
SPARSE = 1.06
#: With fewer than this, they are halved at most.
THIN = 1.5
#: The coarsest lattice has about this many cells a side, and at most so many along a strip.
COARSEST, LONGEST = 32.5, 200.5
#: With barriers it has about so many cells in the water, on at most so many nodes.
CUT_CELLS, CUT_NODES = 2500, 60_000
#: It is refined only if it has fewer unknowns than this to a point.
SPARSE_CUT = 12
#: So many points outweigh any prior, and so many suffice to choose the tiles by.
MANY, ENOUGH = 50_000, 200_000
#: Tiles whose cells' aspect differs by less than this share have one prior.
ALIKE = 0.02
#: A tile's margin: two knots, this many cells beyond its points.
TILE_MARGIN = np.array([3, 12])
#: Lifts a point that lies on a knot, but for rounding, into the cell after it.
NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Level:
    """A lattice and the points, both in units of cells."""

    lattice: Lattice
    x: np.ndarray
    y: np.ndarray
    origin: np.ndarray
    cell: np.ndarray
    space: Space
    #: The barriers' segments, also in cells.
    walls: np.ndarray | None = None

    @cached_property
    def mesh(self) -> Lattice | CutLattice:
        """What has the unknowns."""
        return self._cut(self.lattice, slice(None))

    def _cut(self, lattice: Lattice, rows: np.ndarray | slice) -> Lattice | CutLattice:
        return (
            lattice
            if self.walls is None
            else CutLattice(lattice, self.walls, self.x[rows], self.y[rows])
        )

    @property
    def unknowns(self) -> int:
        """The number of values that are solved for."""
        return self.mesh.active if isinstance(self.mesh, CutLattice) else self.mesh.size

    @property
    def is_large(self) -> bool:
        """Whether the lattice is too large to factorise."""
        return self.lattice.size > DIRECT and self.walls is None

    @cached_property
    def spacing(self) -> float:
        """The typical distance between neighbouring stations."""
        if len(self.x) > min(self.unknowns, MANY):
            return 1.0
        points = np.unique(np.column_stack([self.x, self.y]), axis=0)
        third = cKDTree(points).query(points[:: len(points) // 1000 + 1], [min(4, len(points))])[0]
        return 0.6 * float(np.minimum(third, 10 * np.median(third)).mean())

    def in_map_units(self) -> Lattice | CutLattice:
        """Return the lattice with its knots in the units of the locations."""
        if isinstance(self.mesh, CutLattice):
            return self.mesh.in_units(self.origin, self.cell)
        return Lattice(
            self.origin[0] + self.cell[0] * self.lattice.x,
            self.origin[1] + self.cell[1] * self.lattice.y,
        )

    def in_cells(self, at: Locations) -> np.ndarray:
        """Return the x and the y of 1-D locations in the lattice's units."""
        return (np.array([at.x, at.y]) - self.origin[:, None]) / self.cell[:, None]

    def on(self, lattice: Lattice) -> Level:
        """Return this level with other knots, in the same units."""
        return replace(self, lattice=lattice)

    def aspect(self, rows: np.ndarray) -> np.ndarray:
        """Return a cell's true width over its height, on these rows of knots."""
        east, north = self.space.unit_lengths(self.origin[1] + self.cell[1] * rows)
        return self.cell[0] / self.cell[1] * (east / north)

    def operators(self, lattice: Lattice | CutLattice) -> Operators:
        """Return the penalty's matrices on a lattice in these cells."""
        aspect = self.aspect(lattice.y)
        if isinstance(lattice, CutLattice):
            return Operators.on_pieces(lattice, aspect)
        return Operators.on(lattice, aspect)

    def semivariance(self, theta: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return the prior's variogram over the nugget, at true distances."""
        sides = self.cell * self.space.unit_lengths(self.origin[1] + self.cell[1] * self.y.mean())
        return semivariance(theta, distances / np.sqrt(sides.prod()))

    def factorise(self, normal: sparse.spmatrix, progress: Progress) -> LatticeCholesky:
        """Factorise equations on this lattice."""
        owners = self.mesh.owners if isinstance(self.mesh, CutLattice) else None
        try:
            return LatticeCholesky(
                normal, self.lattice.shape, 2, progress, owners, self.mesh.pairs()
            )
        except np.linalg.LinAlgError:
            raise failure("the lattice's equations") from None

    def samples(self, counts: np.ndarray, keep: np.ndarray) -> list[np.ndarray]:
        """Return the rows of some tiles, which are spread over the lattice as the points are.

        A small lattice is one tile.
        """
        if self.unknowns <= WHOLE:
            return [np.flatnonzero(keep)]
        some = np.flatnonzero(keep)
        some = some[:: len(some) // ENOUGH + 1]
        edges, numbers = [], []
        for knots, at in ((self.lattice.x, self.x), (self.lattice.y, self.y)):
            first = np.searchsorted(knots, at.min() + NUDGE, "right") - 1
            edges.append(np.r_[knots[first::TILE] - NUDGE, np.inf])
            numbers.append(np.searchsorted(edges[-1], at[some], "right") - 1)
        # A systematic sample, in which a tile's probability is its share of the evidence.
        totals = np.cumsum(np.bincount(numbers[1] * len(edges[0]) + numbers[0], counts[some]))
        picks = (np.arange(TILES) + 0.5) / TILES * totals[-1]
        samples = []
        for j, i in zip(*np.divmod(np.unique(np.searchsorted(totals, picks)), len(edges[0]))):
            rows = np.flatnonzero((self.y >= edges[1][j]) & (self.y < edges[1][j + 1]))
            x = self.x[rows]
            samples.append(rows[(x >= edges[0][i]) & (x < edges[0][i + 1]) & keep[rows]])
        return samples

    def tiles(
        self,
        samples: list[np.ndarray],
        columns: np.ndarray,
        weights: np.ndarray,
        counts: np.ndarray,
    ) -> list[SampleTile]:
        """Assemble a tile for each of some :meth:`samples`."""
        if self.unknowns <= WHOLE:
            everyone = len(samples[0]) == len(self.x)
            mesh = self.mesh if everyone else self._cut(self.lattice, samples[0])
            rows = slice(None) if everyone else samples[0]
            return [self._tile(mesh, self.operators(mesh), rows, columns, weights, counts)]
        tiles, known = [], {}
        for rows in samples:
            knots = []
            for at, whole in ((self.x[rows], self.lattice.x), (self.y[rows], self.lattice.y)):
                first, last = np.searchsorted(whole, [at.min() + NUDGE, at.max() + NUDGE], "right")
                inner = whole[first - 1 : last + 1]
                knots.append(np.r_[inner[0] - TILE_MARGIN[::-1], inner, inner[-1] + TILE_MARGIN])
            mesh = self._cut(Lattice(*knots), rows)
            aspect = round(np.log(self.aspect(mesh.y)).mean() / ALIKE)
            key = tuple(np.diff(mesh.x)), tuple(np.diff(mesh.y)), aspect
            if self.walls is not None or key not in known:
                known[key] = self.operators(mesh)
            tiles.append(self._tile(mesh, known[key], rows, columns, weights, counts))
        return tiles

    def _tile(
        self,
        lattice: Lattice | CutLattice,
        operators: Operators,
        rows: np.ndarray | slice,
        columns: np.ndarray,
        weights: np.ndarray,
        counts: np.ndarray,
    ) -> SampleTile:
        places, w = lattice.locate(self.x[rows], self.y[rows]), weights[rows]
        centred = columns[rows] - columns[rows].mean(axis=0)
        nodes, parts = np.arange(lattice.size), np.zeros(lattice.size, np.intp)
        if isinstance(lattice, CutLattice):
            nodes, parts = lattice.owners[: lattice.active], lattice.part
        row, column = np.divmod(nodes, len(lattice.x))
        order = np.lexsort([row, column] if len(lattice.x) > len(lattice.y) else [column, row])
        return SampleTile(
            operators,
            places.gram(w),
            places.design().T @ (centred * w[:, None]),
            centred.T @ (centred * w[:, None]),
            float(counts[rows].sum()),
            order,
            parts[order],
        )


class Levels:
    """The lattices that suit some stations, from the coarsest on."""

    def __init__(self, stations: Stations) -> None:
        self._stations, self._large = stations, stations.walls is None
        self._origin = np.array([stations.x.min(), stations.y.min()])
        self._spans = np.array(
            [np.ptp(core_range(v)) or np.ptp(v) for v in (stations.x, stations.y)]
        )
        if stations.walls is not None:
            self._spans = np.maximum(
                self._spans, np.ptp(np.reshape(stations.walls.close, (2, 2)), axis=0)
            )
        steps = np.array([_grid_step(stations.x), _grid_step(stations.y)])
        #: Gridded points get a node each on the finest level, and no finer one.
        self._finest = (
            steps if steps.all() and np.prod(self._spans / steps) < 50 * len(stations.x) else None
        )

    @cached_property
    def coarsest(self) -> Level:
        """The level to start from."""
        unit = 1 / self._stations.space.unit_lengths(self._stations.space.origin[1])
        spans = self._spans / unit
        cell = unit * max(np.sqrt(spans.prod()) / COARSEST, spans.max() / LONGEST)
        if self._finest is not None:
            # So that halving the cells ends on the points' own grid.
            doublings = np.round(np.log2(cell / self._finest).mean() + 0.01)
            cell = self._finest * 2 ** max(doublings, 0)
        level = self._level(cell)
        if not isinstance(mesh := level.mesh, CutLattice):
            return level
        # Barriers need fine cells, however few the stations are.
        inner = np.outer(np.diff(mesh.y) == 1, np.diff(mesh.x) == 1).ravel()
        water = max(float(mesh.moments[inner[mesh.cells]].sum()), 1)
        factor = np.sqrt(min(CUT_CELLS / water, CUT_NODES / inner.sum()))
        self._finest = None
        return self._level(cell / factor)

    def finer(self, level: Level, factor: float) -> Level | None:
        """Return a level with cells up to ``factor`` times smaller, if points and memory allow."""
        if self._finest is not None:
            factor = min(factor, level.cell[0] / self._finest[0])
        elif level.walls is not None and len(level.x) < level.unknowns / SPARSE_CUT:
            return None
        elif not level.is_large:
            crowding = len(level.x) / len(crowds(level, 1))
            if crowding < SPARSE:
                return None
            if crowding < THIN:
                factor = min(factor, 2)
        finer = self._within(level, factor, self._most_nodes)
        if finer is None or not finer.is_large or self._finest is not None:
            return finer
        useful = self._useful(level)
        if useful > 1.2 * factor:
            return finer
        finer = self._within(level, useful, self._most_nodes)
        if finer is not None and finer.is_large:
            return finer
        return None if level.is_large else self._within(level, factor, DIRECT)

    def _within(self, level: Level, factor: float, most: float) -> Level | None:
        while factor > 1.2 and (level.cell / factor > 1e-9 * self._spans.max()).all():
            finer = self._level(level.cell / factor)
            if finer.lattice.size <= most:
                return finer
            factor *= min(np.sqrt(most / finer.lattice.size), 0.99)
        return None

    def _useful(self, level: Level) -> float:
        """The factor beyond which finer cells add little between the points."""
        count, spans = len(level.x), np.maximum(self._spans / level.cell, 1)
        side = min(np.sqrt(spans.prod() * BLOCK / count), spans.min())
        counts = np.sort(crowds(level, side))
        typical = counts[np.searchsorted(np.cumsum(counts), count / 2)]
        return float(np.sqrt(DENSEST * typical) / side)

    @property
    def _most_nodes(self) -> float:
        if not self._large:
            return DIRECT
        least, most = np.multiply(BUDGET, len(self._stations.x))
        return max(DIRECT, least, min(most, ROOMY))

    def at_limit(self, level: Level) -> bool:
        """Say whether memory allows no finer level."""
        return level.lattice.size > 0.9 * self._most_nodes

    def _level(self, cell: np.ndarray) -> Level:
        stations = self._stations
        x, y = (stations.x - self._origin[0]) / cell[0], (stations.y - self._origin[1]) / cell[1]
        margin = 2 * float((self._spans / cell).max())
        if stations.walls is None:
            lattice = Lattice(cell_knots(_occupied(x), margin), cell_knots(_occupied(y), margin))
            return Level(lattice, x, y, self._origin, cell, stations.space)
        walls, whole, close = (
            (np.reshape(v, (-1, 2)) - self._origin) / cell for v in stations.walls
        )
        knots = []
        for at, (low, high), (first, last) in zip((x, y), whole.T, close.T):
            inner = cell_knots(
                np.union1d(_occupied(at), np.arange(np.floor(first), last)), high - low
            )
            knots.append(np.r_[low, inner[(inner > low + 0.3) & (inner < high - 0.3)], high])
        return Level(
            Lattice(*knots), x, y, self._origin, cell, stations.space, walls.reshape(-1, 4)
        )


def crowds(level: Level, side: float) -> np.ndarray:
    """Return the number of points in each square of this side that has any."""
    i, j = ((v / side).astype(np.int64) for v in (level.x, level.y))
    squares = i + j * (i.max() + 1)
    if squares.max() > 8 * len(squares):
        return np.unique(squares, return_counts=True)[1]
    counts = np.bincount(squares)
    return counts[counts > 0]


def _occupied(positions: np.ndarray) -> np.ndarray:
    cells = (positions + NUDGE).astype(np.int64)
    return np.flatnonzero(np.bincount(cells)) if cells.max() < 1e7 else np.unique(cells)


def _grid_step(values: np.ndarray) -> float:
    """The step of the regular grid that the values lie on, or 0."""
    if len(np.unique(values[:50_000])) > 0.98 * 50_000:
        return 0.0
    distinct = np.unique(values)
    if not 2 < len(distinct) <= len(values) / 4:
        return 0.0
    span = distinct[-1] - distinct[0]
    gaps = np.diff(distinct)
    step = span / np.round(gaps / np.median(gaps)).sum()
    offsets = (distinct - distinct[0]) / step
    return float(step) if np.abs(offsets - np.round(offsets)).max() < 0.05 else 0.0
