"""The equations of a plain lattice, without their matrix, and on fewer knots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded, lapack

from ....numerics.dissection import LatticeCholesky
from ....numerics.lattice import Axis, Lattice, from_moments
from ....numerics.multigrid import Multigrid
from ....progress import Progress, batches, part
from .levels import Level
from .penalty import WIDEST, coefficients

#: The multigrid ends in a factorisation of at most so many nodes.
COARSEST = 3000
#: Nodes that are worked on together, which fit the processor's cache.
RUN = 32_768
#: A coarser grid merges cells up to WIDER times the usual width. It does so along both axes, unless
#: the cells are longer than wide by more than OBLONG.
WIDER, OBLONG = 2.1, 1.45
#: An anisotropy across the lattice that is weaker than this is left to the conjugate gradients.
SLIGHT = 0.1
#: Where cells narrow by more than this towards a pole, whole rows are smoothed at once.
POLAR = 2.0


@dataclass(frozen=True, eq=False)
class Equations:
    """ΠᵀWΠ + a·KM⁻¹K + b·K on some of a level's knots."""

    level: Level
    theta: np.ndarray
    lattice: Lattice
    #: The points', as :meth:`~.Places.moments` gives them.
    moments: np.ndarray

    @property
    def aspects(self) -> np.ndarray:
        """The cells', among the points."""
        return self.level.aspect(np.linspace(0, self.level.y.max(), 20))

    def on(self, lattice: Lattice) -> Equations:
        """Restrict them to some of the knots.

        The points' part is exact for surfaces that bend only there.
        """
        moments = self.moments
        if len(lattice.y) < len(self.lattice.y):
            moments = _merging(self.lattice.y, lattice.y) @ moments
        if len(lattice.x) < len(self.lattice.x):
            moments = _along_rows(_merging(self.lattice.x, lattice.x), moments)
        return Equations(self.level, self.theta, lattice, moments)

    def factorise(self, progress: Progress) -> LatticeCholesky:
        """Assemble and factorise the matrix."""
        normal = from_moments(self.lattice, self.moments)
        normal += self.level.operators(self.lattice).penalty(self.theta)
        normal += sparse.diags(1e-14 * normal.diagonal())
        return self.level.on(self.lattice).factorise(normal, progress)

    def multigrid(self, progress: Progress) -> tuple[Multigrid, Penalty]:
        """Return the solver, and the penalty of these equations."""
        equations = self
        grids: list[_Grid] = []
        while not grids or equations.lattice.size > COARSEST:
            progress(1 - 0.3 ** len(grids))
            coarser = equations._coarser()
            if grids and coarser.size > 0.9 * equations.lattice.size:
                break
            grids.append(_Grid(equations, coarser))
            equations = equations.on(coarser)
        factor = equations.factorise(part(progress, 1, 1))
        return Multigrid(grids, factor.substitute), grids[0].penalty

    def _coarser(self) -> Lattice:
        """Only the narrow cells are merged: smoothing leaves an error rough along wide ones."""
        knots, shares = (self.lattice.x, self.lattice.y), coefficients(self.theta)[2]
        aspect = float(self.aspects.max())
        scales = np.array([aspect, 1]) / np.sqrt(shares[:2])
        usual = scales * [np.median(np.diff(k)) for k in knots]
        usual[usual > OBLONG * usual.min()] = usual.min()
        widths = np.minimum(WIDER * usual / scales, WIDEST)
        return Lattice(*(thinned(k, np.full(len(k), w)) for k, w in zip(knots, widths)))


def thinned(knots: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Keep as few of the knots as leave each one that goes in a cell of its ``widths`` or less."""
    at, allowed, kept, limit = knots.tolist(), widths.tolist(), [0], np.inf
    for k in range(1, len(at) - 1):
        limit = min(limit, allowed[k])
        if at[k + 1] - at[kept[-1]] > limit:
            kept.append(k)
            limit = np.inf
    return knots[[*kept, len(at) - 1]]


def _merging(fine: np.ndarray, coarse: np.ndarray) -> sparse.csr_matrix:
    """The coarse cells' Bernstein polynomials of degree 2, as sums of the fine cells'."""
    ends = np.repeat(fine, 2)
    cell = Axis.locate(coarse, (ends[:-1] + ends[1:]) / 2).segment
    s, t = ((at - coarse[cell]) / np.diff(coarse)[cell] for at in (ends[:-1], ends[1:]))
    weights = np.column_stack([(1 - s) * (1 - t), s + t - 2 * s * t, s * t])
    return _by_rows(weights, 2 * cell, 2 * len(coarse) - 1).T.tocsr()


def _interpolation(fine: np.ndarray, coarse: np.ndarray) -> sparse.csr_matrix:
    at = Axis.locate(coarse, fine)
    weights = np.column_stack([1 - at.share, at.share]).astype(np.float32)
    return _by_rows(weights, at.segment, len(coarse))


def _by_rows(weights: np.ndarray, first: np.ndarray, width: int) -> sparse.csr_matrix:
    """A matrix whose rows have their ``weights`` from the column ``first`` on."""
    count, each = weights.shape
    columns, starts = first[:, None] + np.arange(each), each * np.arange(count + 1)
    matrix = sparse.csr_matrix((weights.ravel(), columns.ravel(), starts), (count, width))
    matrix.eliminate_zeros()
    return matrix


def _along_rows(matrix: sparse.csr_matrix, values: np.ndarray) -> np.ndarray:
    """``values @ matrix.T``, a few rows at a time: scipy has to transpose them."""
    result = np.empty((len(values), matrix.shape[0]), values.dtype)
    for rows in batches(len(values), max(4 * RUN // values.shape[1], 16)):
        result[rows] = (matrix @ values[rows].T).T
    return result


class Links:
    """Weights between each node and its neighbours to the east and to the north.

    A third and a fourth are those to the north-east and to the north-west.
    """

    def __init__(self, shape: tuple[int, int], *weights: np.ndarray | float) -> None:
        offsets, self._transforms = (1, shape[1], shape[1] + 1, shape[1] - 1), []
        starts = np.s_[:, :-1], np.s_[:-1, :], np.s_[:-1, :-1], np.s_[:-1, 1:]
        for values, offset, nodes in zip(weights, offsets, starts):
            padded = np.zeros(shape, np.float32)
            padded[nodes] = values
            self._transforms.append((offset, padded.ravel()[:-offset]))

    def add(self, x: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Add the weighted differences from all neighbours.

        Differences come first, so that a level surface gives exactly 0 in any precision.
        """
        room = np.empty(RUN, x.dtype)
        for start in range(0, len(x), RUN):
            for offset, weights in self._transforms:
                stop = max(min(start + RUN, len(weights)), start)
                here, there = slice(start, stop), slice(start + offset, stop + offset)
                flow = np.subtract(x[here], x[there], room[: stop - start])
                flow *= weights[here]
                np.add(total[here], flow, total[here])
                np.subtract(total[there], flow, total[there])
        return total

    def eastward(self) -> sparse.csr_matrix:
        """Return the matrix of the links along the rows."""
        east = self._transforms[0][1].astype(float)
        return sparse.diags(
            [-east, np.r_[east, 0] + np.r_[0, east], -east], [-1, 0, 1], format="csr"
        )

    def sizes(self, x: np.ndarray, first: int = 0) -> np.ndarray:
        """Do as :meth:`add` with every term positive, from the ``first`` direction on."""
        total = np.zeros_like(x)
        for offset, weights in self._transforms[first:]:
            flow = x[:-offset] + x[offset:]
            flow *= np.abs(weights)
            total[:-offset] += flow
            total[offset:] += flow
        return total


class Penalty:
    """What :meth:`~.Operators.penalty` gives as a matrix."""

    def __init__(self, level: Level, theta: np.ndarray, lattice: Lattice) -> None:
        bending, membrane, (along, up, across, warp) = coefficients(theta)
        aspect = level.aspect(lattice.y)
        dx, dy = (np.minimum(np.diff(knots), WIDEST) for knots in (lattice.x, lattice.y))
        share_x, share_y = (np.convolve(widths, [0.5, 0.5]) for widths in (dx, dy))
        warp_x, warp_y = (np.convolve(np.ones(len(d)), [warp, warp]) for d in (dx, dy))
        between_rows = (aspect[1:] + aspect[:-1]) / 2
        east = _outer(along * share_y / aspect, 1 / dx)
        north = _outer(up * between_rows / dy, share_x)
        self._stiffness = Links(
            lattice.shape,
            east + warp_y[:, None].astype(np.float32),
            north + warp_x.astype(np.float32),
            across / 2 - warp,
            -across / 2 - warp,
        )
        self._rough = Links(lattice.shape, east, north) if abs(across) < SLIGHT else self._stiffness
        self._bending = _outer(bending / (share_y * aspect), 1 / share_x).ravel()
        self._membrane, self._across, self._warp = float(membrane), across, warp
        #: The factors of each cell's weight on its squared mean differences along x, and along y.
        self._cells = [
            (along * dy * (1 / aspect[1:] + 1 / aspect[:-1]) / 8, 1 / dx),
            (up * between_rows / dy / 4, dx),
        ]

    def add(self, x: np.ndarray, total: np.ndarray, roughly: bool = False) -> np.ndarray:
        """Add the penalty times ``x`` to the ``total``; ``roughly``, by a cheaper matrix."""
        stiffness = self._rough if roughly else self._stiffness
        inner = stiffness.add(x, np.zeros_like(x))
        for some in batches(len(x), RUN):
            inner[some] *= self._bending[some]
            inner[some] += self._membrane * x[some]
        return stiffness.add(inner, total)

    def bound(self) -> np.ndarray:
        """Return a diagonal that is at least the rough penalty."""
        sizes = self._rough.sizes
        return sizes(self._bending * sizes(np.ones_like(self._bending)) + self._membrane)

    def row_bound(self) -> np.ndarray:
        """Return the lower three of five diagonals that are at least the rough penalty.

        They hold the links along the rows as they are, by (P + Q)² ≤ 2P² + 2Q².
        """
        east, sizes = self._rough.eastward(), self._rough.sizes
        rows = east @ sparse.diags(2.0 * self._bending, format="csr") @ east + self._membrane * east
        band = np.column_stack([np.r_[rows.diagonal(-k), np.zeros(k)] for k in range(3)]).T
        band[0] += sizes(
            2 * self._bending * sizes(np.ones_like(self._bending), 1) + self._membrane, 1
        )
        return band

    def noise(self, rng: np.random.Generator) -> np.ndarray:
        """Draw normal values on the nodes, with the penalty as their covariance."""
        along, up = (np.outer(*factors) for factors in self._cells)
        first, second, third = (rng.standard_normal(along.shape, np.float32) for _ in range(3))
        # K sums, over the cells, a form in the two slopes and the warp. These are its roots.
        shared, root = self._across / 4 / np.sqrt(along), np.sqrt(self._membrane)
        east = root * np.sqrt(along) * first
        north = root * (shared * first + np.sqrt(up - shared**2) * second)
        warp = root * np.sqrt(along + up + self._warp) * third
        total = np.zeros(np.add(along.shape, 1))
        total[:-1, :-1] += warp - east - north
        total[:-1, 1:] += east - north - warp
        total[1:, :-1] += north - east - warp
        total[1:, 1:] += east + north + warp
        bends = np.sqrt(self._bending, dtype=float) * rng.standard_normal(total.size, np.float32)
        return self._stiffness.add(bends, total.ravel())


def _outer(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.outer(rows.astype(np.float32), columns.astype(np.float32))


class _Grid:
    """Equations in single precision, for the multigrid."""

    def __init__(self, equations: Equations, coarser: Lattice) -> None:
        lattice, moments = equations.lattice, equations.moments
        self.penalty = Penalty(equations.level, equations.theta, lattice)
        east, north, slant = (
            np.multiply(moments[j::2, i::2], share, dtype=np.float32)
            for j, i, share in ((0, 1, -0.5), (1, 0, -0.5), (1, 1, -0.25))
        )
        self._points = Links(lattice.shape, east, north, slant, slant)
        #: The sum of each row of ΠᵀWΠ.
        self._weights = self._points.sizes(np.full(lattice.size, 0.5, np.float32))
        self._weights += moments[::2, ::2].ravel()
        aspect = equations.aspects
        if aspect.max() < POLAR * aspect.min():
            self._damping = 1 / (self._weights + self.penalty.bound())
        else:
            band = self.penalty.row_bound()
            band[0] += self._weights
            self._damping = cholesky_banded(band, True, True, False)
        self._shapes = lattice.shape, coarser.shape
        self._up = _interpolation(lattice.y, coarser.y), _interpolation(lattice.x, coarser.x)
        self._down = [matrix.T.tocsr() for matrix in self._up]

    def times(self, x: np.ndarray, roughly: bool = False) -> np.ndarray:
        """Multiply by the equations' matrix."""
        return self.penalty.add(x, self._points.add(x, self._weights * x), roughly)

    def damp(self, residual: np.ndarray) -> np.ndarray:
        """Divide by the bound on the matrix."""
        if self._damping.ndim == 1:
            return self._damping * residual
        return lapack.dpbtrs(self._damping, residual, lower=1)[0].astype(np.float32)

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        """Carry a residual to the next coarser grid."""
        rows, columns = self._down
        return _along_rows(columns, rows @ residual.reshape(self._shapes[0])).ravel()

    def prolong(self, coarse: np.ndarray) -> np.ndarray:
        """Interpolate from the next coarser grid."""
        rows, columns = self._up
        return (rows @ _along_rows(columns, coarse.reshape(self._shapes[1]))).ravel()
