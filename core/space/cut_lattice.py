"""A lattice that barriers cut.

Each cell that a barrier touches is divided into small *pixels*, whose links the barrier cuts. The
pixels that still hang together are a *piece* of the cell; an untouched cell is one piece. The
surface is bilinear on each piece. Pieces share a corner's value only if they are joined round that
corner, so a node has an unknown for each side of a barrier, and one where the barrier ends.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..numerics.lattice import Axis, Lattice, design_matrix
from . import segments as seg

#: Pixels to a cell's side, at most and at least; and in all touched cells together.
FINEST, COARSEST, PIXELS = 24, 4, 600_000
#: Pixel centres lie off the middle by these shares, so that no round coordinate hits one.
_OFF = 0.5 + 1e-3 * np.sqrt([2, 3])
#: A point's own pixel, then its neighbours.
_AROUND = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, 1], [1, -1], [-1, -1]])


def _components(size: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    graph = sparse.coo_matrix((np.ones(len(a), bool), (a, b)), (size, size))
    return connected_components(graph, directed=False)[1].astype(np.intp)


def _finer(knots: np.ndarray, parts: int, shift: float = 0.0) -> np.ndarray:
    steps = (np.arange((len(knots) - 1) * parts + (not shift)) + shift) / parts
    return np.interp(steps, np.arange(len(knots)), knots)


def _touched(walls: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells between the edges ``x`` and ``y`` that each wall runs through, and that wall."""

    def within(edges: np.ndarray, at: np.ndarray) -> np.ndarray:
        return np.searchsorted(edges, at, "right") - 1

    found = [
        (within(x, walls[:, k]), within(y, walls[:, k + 1]), np.arange(len(walls))) for k in (0, 2)
    ]
    for level, k, at in seg.crossings(walls, x, 0):
        found += [(level - side, within(y, at), k) for side in (0, 1)]
    for level, k, at in seg.crossings(walls, y, 1):
        found += [(within(x, at), level - side, k) for side in (0, 1)]
    i, j, k = (np.concatenate(column).astype(np.int64) for column in zip(*found))
    cells = np.clip(j, 0, len(y) - 2) * (len(x) - 1) + np.clip(i, 0, len(x) - 2)
    return np.divmod(np.unique(cells * max(len(walls), 1) + k), max(len(walls), 1))


class CutLattice:
    """A lattice whose cells are cut into pieces, with unknowns of their own on each side of a wall.

    ``x`` and ``y`` are the stations, in the lattice's units. What they do not reach is dropped.
    """

    def __init__(self, lattice: Lattice, walls: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
        self.lattice, self.x, self.y = lattice, lattice.x, lattice.y
        self._origin, self._cell = np.zeros(2), np.ones(2)
        self._walls = seg.clipped(walls, (self.x[0], self.y[0], self.x[-1], self.y[-1]))
        self._across, down = len(self.x) - 1, len(self.y) - 1
        cut = np.unique(_touched(self._walls, self.x, self.y)[0]).astype(np.intp)
        self._side = side = int(np.clip(np.sqrt(PIXELS / max(len(cut), 1)), COARSEST, FINEST))
        self._edges = [_finer(knots, side) for knots in (self.x, self.y)]
        self._centres = [_finer(knots, side, off) for knots, off in zip((self.x, self.y), _OFF)]
        self._pixels, self._pixel_walls = _touched(self._walls, *self._edges)
        #: Each cell's number among the cut ones, or −1.
        self._slot = np.full(self._across * down, -1, np.intp)
        self._slot[cut] = np.arange(len(cut))
        joins = self._make_pieces(cut)
        self.reached = np.ones(len(self.cells), bool)
        self._make_unknowns(joins, self._pieces_at(x, y))

    def _open_links(self, cut: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Say for each axis whether each pixel of the cut cells is linked to the next one.

        Also return all cut links, by the number of the pixel that they start from.
        """
        side, width = self._side, self._across * self._side
        linked, broken = [], []
        for axis in (0, 1):
            starts = [np.empty(0, np.int64)]
            for level, _, at in seg.crossings(self._walls, self._centres[1 - axis], 1 - axis):
                before = np.searchsorted(self._centres[axis], at) - 1
                i, j = (level, before) if axis else (before, level)
                starts.append((j.astype(np.int64) * width + i)[before >= 0])
            broken.append(np.unique(np.concatenate(starts)))
            j, i = np.divmod(broken[-1], width)
            slot = self._slot[j // side * self._across + i // side]
            links = np.ones((len(cut) + 1, side, side), bool)
            links[slot, j % side, i % side] = False
            linked.append(links[:-1])
        return linked, broken

    def _make_pieces(self, cut: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Returns, for each axis, the pairs of pieces that are joined across a cell's edge."""
        side, count = self._side, len(self._slot)
        (right, up), broken = self._open_links(cut)
        ids = np.arange(right.size).reshape(right.shape)
        a, b = ids[:, :, :-1][right[:, :, :-1]], ids[:, :-1][up[:, :-1]]
        labels = (
            _components(ids.size, np.r_[a, b], np.r_[a + 1, b + side]) if ids.size else ids.ravel()
        )
        # The untouched cells keep their numbers, and the pieces follow.
        self._labels = count + labels.reshape(ids.shape)
        own = np.zeros(labels.max(initial=-1) + 1, np.intp)
        own[labels] = np.repeat(cut, side**2)
        #: The cell of each piece.
        self.cells = np.r_[np.arange(count), own]
        shares = (np.arange(side) + 0.5) / side
        hats = [np.outer(v, u).ravel() for v in (1 - shares, shares) for u in (1 - shares, shares)]
        #: The integral of each corner's hat function over each piece, as a share of its cell.
        self.moments = np.vstack(
            [
                np.full((count, 4), 0.25),
                np.column_stack([np.bincount(labels, np.tile(hat, len(cut))) for hat in hats])
                / side**2,
            ]
        )
        joins, (row, column) = [], np.divmod(np.arange(count), self._across)
        for axis, step, inner in (
            (0, 1, column < self._across - 1),
            (1, self._across, row < row[-1]),
        ):
            first = np.flatnonzero(inner)
            whole = (self._slot[first] < 0) & (self._slot[first + step] < 0)
            last, along = np.full(side, side - 1), np.arange(side)
            i = (column[first[~whole], None] * side + (along if axis else last)).ravel()
            j = (row[first[~whole], None] * side + (last if axis else along)).ravel()
            linked = ~np.isin(j.astype(np.int64) * (self._across * side) + i, broken[axis])
            i, j = i[linked], j[linked]
            pairs = np.unique(
                self._piece(i, j).astype(np.int64) * len(self.cells)
                + self._piece(i + 1 - axis, j + axis)
            )
            a, b = np.divmod(pairs, len(self.cells))
            joins.append((np.r_[first[whole], a], np.r_[first[whole] + step, b]))
        return joins

    def _make_unknowns(
        self, joins: list[tuple[np.ndarray, np.ndarray]], stations: np.ndarray
    ) -> None:
        (left, right), (below, above) = joins
        parts = _components(len(self.cells), np.r_[left, below], np.r_[right, above])
        self.reached = np.isin(parts, parts[stations])
        # Corners are south-west, south-east, north-west and north-east.
        a = np.r_[4 * left + 1, 4 * left + 3, 4 * below + 2, 4 * below + 3]
        b = np.r_[4 * right, 4 * right + 2, 4 * above, 4 * above + 1]
        labels = _components(4 * len(self.cells), a, b).reshape(-1, 4)[self.reached]
        #: The four unknowns of each piece that is reached.
        self.corners = np.unique(labels.ravel(), return_inverse=True)[1].reshape(-1, 4)
        self._number = np.cumsum(self.reached) - 1
        #: For each axis, the pairs of pieces that are joined across a cell's edge.
        self.joins = [self._number[np.array(pair)[:, self.reached[pair[0]]]] for pair in joins]
        self.cells, self.moments = self.cells[self.reached], self.moments[self.reached]
        nodes = (self.cells + self.cells // self._across)[:, None] + [
            0,
            1,
            len(self.x),
            len(self.x) + 1,
        ]
        #: The unknowns in use come first. A node without any gets an idle one.
        self.active = int(self.corners.max()) + 1
        owners, self.part = np.zeros((2, self.active), np.intp)
        owners[self.corners] = nodes
        #: The node of each unknown, and above, the connected part of the map of each active one.
        self.owners = np.r_[owners, np.setdiff1d(np.arange(self.lattice.size), owners)]
        self.part[self.corners] = np.unique(parts[self.reached], return_inverse=True)[1][:, None]
        self.size, self.shape = len(self.owners), (len(self.owners),)

    def in_units(self, origin: np.ndarray, cell: np.ndarray) -> CutLattice:
        """Return the same, for places that are given in map units."""
        moved = copy(self)
        moved._origin, moved._cell = origin, cell
        return moved

    def _piece(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Of each pixel."""
        side = self._side
        pieces = j // side * self._across + i // side
        cut = np.flatnonzero(self._slot[pieces] >= 0)
        pieces[cut] = self._labels[self._slot[pieces[cut]], j[cut] % side, i[cut] % side]
        return pieces

    def _pieces_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A point belongs to the first pixel round it whose centre it can see."""
        found = (
            np.clip(np.searchsorted(e, v, "right") - 1, 0, len(e) - 2)
            for e, v in zip(self._edges, (x, y))
        )
        i, j, x, y = (values.ravel() for values in np.broadcast_arrays(*found, x, y))
        pieces, (width, height) = self._piece(i, j), map(len, self._centres)
        rows = np.flatnonzero(pieces >= len(self._slot))
        spare = np.full(len(pieces), -1)
        for di, dj in _AROUND:
            u, v = np.clip(i[rows] + di, 0, width - 1), np.clip(j[rows] + dj, 0, height - 1)
            sights = np.column_stack([x[rows], y[rows], self._centres[0][u], self._centres[1][v]])
            hidden = np.zeros(len(rows), bool)
            for a, b in {(0, 0), (abs(di), 0), (0, abs(dj)), (abs(di), abs(dj))}:
                pixel = (v if b else j[rows]).astype(np.int64) * width + (u if a else i[rows])
                first, last = (
                    np.searchsorted(self._pixels, pixel, side) for side in ("left", "right")
                )
                entry, k = seg.runs(first, last - first)
                hidden[k[seg.intersect(sights[k], self._walls[self._pixel_walls[entry]])]] = True
            there = self._piece(u, v)
            pieces[rows[~hidden]] = there[~hidden]
            spare[rows] = np.where((spare[rows] < 0) & self.reached[there], there, spare[rows])
            rows = rows[hidden]
        # In an inlet that is narrower than a pixel.
        pieces[rows] = np.where(spare[rows] < 0, pieces[rows], spare[rows])
        return pieces

    def locate_within(self, x: np.ndarray, y: np.ndarray) -> CutPlaces:
        """Find the piece that each point lies in."""
        x, y = (
            np.clip((v - o) / c, k[0], k[-1])
            for v, o, c, k in zip((x, y), self._origin, self._cell, (self.x, self.y))
        )
        pieces = self._pieces_at(x, y).reshape(np.broadcast(x, y).shape)
        number = np.maximum(self._number[pieces], 0)
        shares = []
        for at, knots, segment in zip(
            (y, x), (self.y, self.x), np.divmod(self.cells[number], self._across)
        ):
            share = np.clip((at - knots[segment]) / np.diff(knots)[segment], 0, 1)
            shares.append(Axis(np.zeros((), np.intp), share, 1))
        return CutPlaces(self, number, shares[1], shares[0], self.reached[pieces])

    locate = locate_within

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the unknowns that share a piece."""
        first, second = np.triu_indices(4, 1)
        return self.corners[:, first].ravel(), self.corners[:, second].ravel()

    def node_means(self, form: np.ndarray) -> np.ndarray:
        """Average a form round each unknown. Each piece counts where it lies in its cell."""
        area = self.moments.sum(axis=1)
        terms = []
        for far in ([2, 3], [1, 3]):
            # The mean and the mean square of the position along this axis.
            at = self.moments[:, far].sum(axis=1) / area
            square = at**2 + np.minimum(at, 1 - at) ** 2 / 3
            terms.append([1 - 2 * at + square, 2 * (at - square), square])
        means = np.einsum("jip,jp,ip->p", form, *map(np.array, terms))
        nearness = area / np.outer(np.diff(self.y), np.diff(self.x)).ravel()[self.cells]
        total, weight = (
            np.bincount(self.corners.ravel(), np.repeat(each, 4), self.size)
            for each in (nearness * means, nearness)
        )
        return total / np.maximum(weight, 1e-300)

    def quadratic_form(self, matrix: sparse.csr_matrix) -> np.ndarray:
        """Return a matrix's quadratic form, as nine Bernstein coefficients for each piece."""

        def entry(a: int, b: int) -> np.ndarray:
            return np.asarray(matrix[self.corners[:, a], self.corners[:, b]]).ravel()

        middle = (entry(0, 3) + entry(1, 2)) / 2
        rows = [entry(0, 0), entry(0, 1), entry(1, 1), entry(0, 2), middle, entry(1, 3)]
        return np.reshape([*rows, entry(2, 2), entry(2, 3), entry(3, 3)], (3, 3, -1))


@dataclass(frozen=True, eq=False)
class CutPlaces:
    """Points located on a cut lattice. It serves as :class:`Places` does."""

    lattice: CutLattice
    piece: np.ndarray
    x: Axis
    y: Axis
    #: Where this is False, no station reaches the point, and its values mean nothing.
    reached: np.ndarray

    def corners(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the index and the weight of each of the four unknowns round every point."""
        hats = (u * v for _, v in self.y.terms(1) for _, u in self.x.terms(1))
        return [(column[self.piece], hat) for column, hat in zip(self.lattice.corners.T, hats)]

    def sample(self, values: np.ndarray, degree: int = 1) -> np.ndarray:
        """Evaluate a bilinear field, or with degree 2 a quadratic form."""
        if degree == 1:
            return np.asarray(sum(values[at] * hat for at, hat in self.corners()))
        across, down = self.x.terms(2), self.y.terms(2)
        return np.asarray(
            sum(values[j, i][self.piece] * (u * v) for j, v in down for i, u in across)
        )

    def nodes(self) -> np.ndarray:
        """Return the unknowns that :meth:`sample` reads."""
        needed = np.zeros(len(self.lattice.corners), bool)
        needed[self.piece] = True
        return np.unique(self.lattice.corners[needed])

    def design(self) -> sparse.csr_matrix:
        """Return the matrix Π of bilinear weights, a row for each point."""
        return design_matrix(self.corners(), self.lattice.size)

    def gram(self, weights: np.ndarray) -> sparse.csr_matrix:
        """Return ΠᵀWΠ."""
        design = self.design()
        return (design.T @ (sparse.diags(weights) @ design)).tocsr()
