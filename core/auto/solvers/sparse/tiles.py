"""The errors of a lattice that is too large to factorise, a tile at a time.

Each tile has the equations of the whole map, on knots that thin out away from it. So it sees every
point, and knows how far a gap reaches, at the cost of a small lattice.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....numerics.dissection import LatticeCholesky
from ....numerics.lattice import Axis, Lattice
from ....progress import Progress, part
from ....space.cut_lattice import CutLattice
from .equations import Equations, thinned
from .penalty import WIDEST

#: A tile has at most so many cells a side, and keeps every knot within HALO cells of itself.
SIDE, HALO = 280, 8
#: Further out, a cell's width is this share of its distance: the first if points shield the tile
#: all round, which they do if no square of SHIELD cells a side is empty.
GROWTH, SHIELD = (0.7, 0.15), 6
#: Within a tile, cells that are far from all points grow to this width.
OPEN = 6.0
ALL = slice(None)


class Tile(NamedTuple):
    """Factorised equations that hold for the places ``rows``."""

    mesh: Lattice | CutLattice
    factor: LatticeCholesky
    rows: np.ndarray
    #: Its own knots among the whole lattice's.
    down: slice = ALL
    across: slice = ALL

    def design(self, cells: np.ndarray) -> sparse.csr_matrix:
        """Return the bilinear weights of some places on its knots."""
        return self.mesh.locate_within(*cells).design()


class Tiles:
    """A lattice's errors, tile by tile. Places are in cells, and variances are over the nugget."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._lattice = equations, equations.lattice

    def each(
        self, x: np.ndarray, y: np.ndarray, progress: Progress, empty: bool = False
    ) -> Iterator[tuple[Tile, Progress]]:
        """Yield the tiles that hold some of these places, and if asked the ``empty`` ones."""
        lattice = self._lattice
        (columns, i), (bands, j) = _split(lattice.x, x), _split(lattice.y, y)
        counts = np.bincount(j * len(columns) + i, minlength=len(bands) * len(columns))
        done, total = 0, len(counts) if empty else np.count_nonzero(counts)
        for k, down in enumerate(bands):
            inside = np.flatnonzero(j == k)
            if not (empty or inside.size):
                continue
            progress(done / total)
            widths = _widths(lattice.y, lattice.y[down], min(GROWTH))
            band = self._equations.on(Lattice(lattice.x, thinned(lattice.y, widths)))
            for column, across in enumerate(columns):
                rows = inside[i[inside] == column]
                if empty or rows.size:
                    focus = band.on(self._focus(band.lattice, down, across))
                    phase = part(progress, done / total, (done + 1) / total)
                    factor = focus.factorise(part(phase, 0, 0.6))
                    yield Tile(focus.lattice, factor, rows, down, across), part(phase, 0.6, 1)
                    done += 1

    def _focus(self, band: Lattice, down: slice, across: slice) -> Lattice:
        """Which of a band's knots a tile keeps."""
        lattice = self._lattice
        j, i = (slice(max(s.start - HALO, 0), s.stop + HALO) for s in (down, across))
        held = self._equations.moments[::2, ::2][j, i] > 0
        blocks = held
        for axis in (0, 1):
            starts = np.arange(0, max(held.shape[axis] - SHIELD, 0) + 1, SHIELD)
            blocks = np.logical_or.reduceat(blocks, starts, axis)
        growth, knots = GROWTH[not blocks.all()], []
        for some, own, occupied in (
            (band.x, lattice.x[across], lattice.x[i][held.any(axis=0)]),
            (band.y, lattice.y[down], lattice.y[j][held.any(axis=1)]),
        ):
            near = np.minimum(_widths(some, occupied, min(GROWTH)), OPEN)
            knots.append(thinned(some, np.maximum(_widths(some, own, growth), near)))
        return Lattice(*knots)

    def errors(self, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance round each node, and at each of the level's points."""
        lattice, level = self._lattice, self._equations.level
        own, leverage = np.empty(lattice.shape), np.empty(len(level.x))
        for tile, phase in self.each(level.x, level.y, progress, True):
            focus = tile.mesh
            form = focus.quadratic_form(tile.factor.inverse(phase))
            places = focus.locate(level.x[tile.rows], level.y[tile.rows])
            leverage[tile.rows] = places.sample(form, degree=2)
            nodes = focus.locate(lattice.x[tile.across], lattice.y[tile.down, None])
            own[tile.down, tile.across] = nodes.sample(focus.node_means(form).reshape(focus.shape))
        return own.ravel(), leverage


def _split(knots: np.ndarray, positions: np.ndarray) -> tuple[list[slice], np.ndarray]:
    """Each tile's knots along an axis, and the tile of each position."""
    cells = len(knots) - 1
    ends = np.linspace(0, cells, -(-cells // SIDE) + 1).round().astype(np.intp)
    tiles = Axis.locate(knots[ends], np.clip(positions, knots[0], knots[-1])).segment
    return [slice(first, last + 1) for first, last in zip(ends, ends[1:])], tiles


def _widths(knots: np.ndarray, centres: np.ndarray, growth: float) -> np.ndarray:
    """How wide cells may be at the knots, by their distance from the nearest of ``centres``."""
    padded = np.r_[-np.inf, centres, np.inf]
    after = np.searchsorted(padded, knots)
    apart = np.minimum(padded[after] - knots, knots - padded[after - 1])
    return np.clip(1 + growth * (apart - HALO), 1, WIDEST)
