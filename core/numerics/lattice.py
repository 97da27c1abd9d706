"""Hat functions on knots: the basis that every method shares.

Node values are arrays of shape (y knots, x knots), so x runs fastest when they are flattened.
A broken line is a lattice with a single y knot.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..checks import Bounds
from ..progress import Progress, batches, silent
from .dense import clip

#: Long lists of points are worked through in pieces of this many, which fit the processor's cache.
PIECE = 50_000
#: Points that are worked on between two reports of progress.
CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Lattice:
    """Increasing knots along each axis, evenly spaced or not."""

    x: np.ndarray
    y: np.ndarray

    @classmethod
    def even(cls, bounds: Bounds, mx: int, my: int) -> Lattice:
        """Cut a rectangle into ``mx`` by ``my`` equal segments."""
        return cls(
            np.linspace(bounds[0], bounds[2], mx + 1), np.linspace(bounds[1], bounds[3], my + 1)
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns of nodes."""
        return len(self.y), len(self.x)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.y) * len(self.x)

    @property
    def owners(self) -> np.ndarray:
        """The node of each unknown. Only where barriers cut a lattice has a node several."""
        return np.arange(self.size)

    def locate(self, x: np.ndarray, y: np.ndarray) -> Places:
        """Find the cells of points. A row of x against a column of y is a raster."""
        return Places(self, Axis.locate(self.x, x), Axis.locate(self.y, y))

    def quadratic_form(self, matrix: np.ndarray | sparse.spmatrix) -> np.ndarray:
        """Return πᵀMπ as a function of place, for ``Places.sample(..., degree=2)``.

        The bilinear weights π touch four nodes, so the form is biquadratic in each cell and needs
        only the entries of M between nodes that share a cell.
        """
        ny, nx = self.shape

        def band(offset: int) -> np.ndarray:
            values = np.zeros(self.size)
            if offset < self.size:
                values[: self.size - offset] = (
                    matrix.diagonal(offset) + matrix.diagonal(-offset)
                ) / 2
            return values.reshape(ny, nx)

        form = np.empty((2 * ny - 1, 2 * nx - 1))
        form[::2, ::2], form[::2, 1::2], form[1::2, ::2] = band(0), band(1)[:, :-1], band(nx)[:-1]
        form[1::2, 1::2] = (band(nx + 1)[:-1, :-1] + band(nx - 1)[:-1, 1:]) / 2
        return form

    def node_means(self, form: np.ndarray) -> np.ndarray:
        """Return a :meth:`quadratic_form`'s mean round each node.

        The variance of a bilinear surface dips in the middle of every cell, but that of the true
        one knows no cells.
        """
        rows = form[:-1:2] + form[1::2] + form[2::2]
        means = (rows[:, :-1:2] + rows[:, 1::2] + rows[:, 2::2]) / 9
        nearness = 1 / np.outer(np.diff(self.y), np.diff(self.x))
        sums = np.pad([nearness * means, nearness], [(0, 0), (1, 1), (1, 1)])
        sums = sums[:, 1:] + sums[:, :-1]
        return np.divide(*(sums[..., 1:] + sums[..., :-1])).ravel()

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes that share a cell."""
        at = np.arange(self.size).reshape(self.shape)
        beside, above = (at[:, 1:], at[:, :-1]), (at[1:], at[:-1])
        rising, falling = (at[1:, 1:], at[:-1, :-1]), (at[1:, :-1], at[:-1, 1:])
        a, b = (
            np.concatenate([nodes.ravel() for nodes in side])
            for side in zip(beside, above, rising, falling)
        )
        return a, b

    def locate_within(self, x: np.ndarray, y: np.ndarray) -> Places:
        """Locate points for fields that are level beyond the lattice."""
        return self.locate(clip(x, self.x[0], self.x[-1]), clip(y, self.y[0], self.y[-1]))


@dataclass(frozen=True, eq=False)
class Axis:
    """Positions along one axis: a segment each, and the share of it that lies before them."""

    segment: np.ndarray
    share: np.ndarray
    #: 0 where the axis has a single knot, which then is both ends of the segment.
    step: int

    @classmethod
    def locate(cls, knots: np.ndarray, positions: np.ndarray) -> Axis:
        """Find each position's segment. Those beyond the knots extend the end segments."""
        if len(knots) == 1:
            return cls(np.zeros(positions.shape, np.intp), np.zeros(positions.shape), 0)
        widths = np.diff(knots)
        if np.ptp(widths) < 1e-9 * widths[0]:
            steps = (positions - knots[0]) * (len(widths) / (knots[-1] - knots[0]))
            segment = clip(steps, 0, len(widths) - 1).astype(np.intp)
            return cls(segment, steps - segment, 1)
        buckets = (knots[-1] - knots[0]) / widths.min()
        if positions.size > 4 * buckets + 1000:
            # A table with at most one knot to a bucket is several times faster than a search.
            starts = knots[0] + widths.min() * np.arange(int(buckets) + 1)
            table = np.minimum(np.searchsorted(knots, starts, "right") - 1, len(widths) - 1)
            segment = table[clip((positions - knots[0]) / widths.min(), 0, buckets).astype(np.intp)]
            segment += positions >= np.r_[knots[1:-1], np.inf][segment]
        else:
            segment = clip(np.searchsorted(knots, positions, "right") - 1, 0, len(widths) - 1)
        return cls(segment, (positions - knots[segment]) / widths[segment], 1)

    def take(self, rows: slice) -> Axis:
        """Return some of the positions."""
        return Axis(self.segment[rows], self.share[rows], self.step)

    def polynomials(self, degree: int) -> list[np.ndarray]:
        """Return the Bernstein polynomials of degree 1 or 2."""
        after, before = self.share, 1 - self.share
        return [before, after] if degree == 1 else [before**2, 2 * before * after, after**2]

    def terms(self, degree: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the indices and the weights of the Bernstein polynomials."""
        weights = self.polynomials(degree)
        first = degree * self.segment
        return [(first + k * self.step, weight) for k, weight in enumerate(weights)]

    def interpolate(self, columns: np.ndarray) -> np.ndarray:
        """Return each column of values at the knots, at 1-D positions."""
        before, after = columns[self.segment], columns[self.segment + self.step]
        return before + (after - before) * self.share[:, None]


@dataclass(frozen=True, eq=False)
class Places:
    """Points located on a lattice."""

    lattice: Lattice
    x: Axis
    y: Axis

    @property
    def is_raster(self) -> bool:
        """Whether the points are a row of x against a column of y."""
        return is_raster(self.x.share, self.y.share)

    def _pieces(self) -> Iterator[tuple[slice, Places]]:
        """Of 1-D points."""
        for rows in batches(len(self.x.share), PIECE):
            yield rows, Places(self.lattice, self.x.take(rows), self.y.take(rows))

    def sample(self, values: np.ndarray, degree: int = 1) -> np.ndarray:
        """Interpolate node values (Part 1, eq. 4), or with degree 2 a quadratic form."""
        size = self.x.share.size
        if size > PIECE and self.x.share.shape == self.y.share.shape == (size,):
            return np.concatenate([piece.sample(values, degree) for _, piece in self._pieces()])
        across, down = self.x.terms(degree), self.y.terms(degree)
        if not self.is_raster:
            return np.asarray(sum(values[j, i] * (u * v) for j, v in down for i, u in across))
        # Separable: interpolate the few knot rows along x, then blend those rows along y.
        top = int(down[0][0].min())
        rows = values[top : int(down[-1][0].max()) + 1]
        strips = np.asarray(sum(rows[:, i.ravel()] * u.ravel() for i, u in across))
        if degree == 1 and self.y.step:
            (j, _), (_, v) = down
            raster = np.diff(strips, axis=0)[j.ravel() - top]
            raster *= v
            raster += strips[j.ravel() - top]
            return raster
        return np.asarray(sum(strips[j.ravel() - top] * v for j, v in down))

    def corners(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the flat index and the weight of each of the four nodes round every point."""
        width = len(self.lattice.x)
        return [(j * width + i, u * v) for j, v in self.y.terms(1) for i, u in self.x.terms(1)]

    def nodes(self) -> np.ndarray:
        """Return the flat indices of the nodes that :meth:`sample` reads."""
        (height, width), x, y = self.lattice.shape, self.x, self.y
        if self.is_raster:
            rows, columns = np.zeros(height, bool), np.zeros(width, bool)
            rows[y.segment] = rows[y.segment + y.step] = True
            columns[x.segment] = columns[x.segment + x.step] = True
            return np.flatnonzero(np.outer(rows, columns))
        needed, first = np.zeros(height * width, bool), y.segment * width + x.segment
        for corner in (0, x.step, y.step * width, y.step * width + x.step):
            needed[first + corner] = True
        return np.flatnonzero(needed)

    def design(self) -> sparse.csr_matrix:
        """Return the matrix Π of bilinear weights (Part 1, eq. 7), a row for each of 1-D points."""
        count = len(self.x.share)
        index, weight = np.empty((count, 4), np.int32), np.empty((count, 4))
        for rows, piece in self._pieces():
            for k, corner in enumerate(piece.corners()):
                index[rows, k], weight[rows, k] = corner
        return _four_to_a_row(index, weight, self.lattice.size)

    def moments(self, weights: np.ndarray | float = 1.0, progress: Progress = silent) -> np.ndarray:
        """Return the weighted sum, over 1-D points, of each Bernstein polynomial of degree 2."""
        (height, width), size = self.lattice.shape, self.lattice.size
        total = np.zeros((2 * height + 1, 2 * width + 1))
        weights = np.broadcast_to(weights, self.x.share.shape)
        # Each piece costs a pass over all the sums, so pieces pay only on a small lattice.
        for rows, piece in self._pieces() if 2 * size < PIECE else [(slice(None), self)]:
            cells, across = piece.y.segment * width + piece.x.segment, piece.x.polynomials(2)
            for j, v in enumerate(piece.y.polynomials(2)):
                v *= weights[rows]
                for i, u in enumerate(across):
                    progress((3 * j + i) / 9)
                    sums = np.bincount(cells, u * v, size).reshape(height, width)
                    total[j * self.y.step :: 2, i * self.x.step :: 2][:height, :width] += sums
        return total[:-2, :-2]

    def gram(self, weights: np.ndarray | float = 1.0) -> sparse.csr_matrix:
        """Return ΠᵀWΠ."""
        return from_moments(self.lattice, self.moments(weights))


def design_matrix(corners: list[tuple[np.ndarray, np.ndarray]], size: int) -> sparse.csr_matrix:
    """Build a sparse row for each point, from the index and the weight of its four corners."""
    index, weight = (np.stack(arrays, axis=1) for arrays in zip(*corners))
    return _four_to_a_row(index, weight, size)


def _four_to_a_row(index: np.ndarray, weight: np.ndarray, size: int) -> sparse.csr_matrix:
    starts = np.arange(0, index.size + 1, 4)
    return sparse.csr_matrix((weight.ravel(), index.ravel(), starts), (len(index), size))


def is_raster(x: np.ndarray, y: np.ndarray) -> bool:
    """Say whether these are a row and a column."""
    is_row = x.ndim > 0 and x.size == x.shape[-1] and x.ndim <= 2
    return is_row and y.shape == (y.size, 1) and y.size > 0


def from_moments(lattice: Lattice, moments: np.ndarray) -> sparse.csr_matrix:
    """Return ΠᵀWΠ, from :meth:`Places.moments`."""
    nx, size = len(lattice.x), lattice.size
    # Each node's entry with the node to its right, above it, and diagonally above it.
    right, up, slant = np.zeros((3, *lattice.shape))
    right[:, :-1] = moments[::2, 1::2] / 2
    up[:-1] = moments[1::2, ::2] / 2
    slant[:-1, :-1] = moments[1::2, 1::2] / 4
    below = {1: right.ravel(), nx: up.ravel(), nx + 1: slant.ravel()}
    below[nx - 1] = below.get(nx - 1, 0) + np.roll(slant.ravel(), 1)
    bands = {0: moments[::2, ::2].ravel()}
    for offset, values in below.items():
        if 0 < offset < size:
            bands[-offset], bands[offset] = values, np.roll(values, offset)
    return sparse.dia_matrix((list(bands.values()), list(bands)), (size, size)).tocsr()
