"""Sparse Cholesky factorisation of equations on a lattice, by nested dissection.

scipy has only SuperLU, which is several times slower here, cannot be cancelled, and does not give
the entries of the inverse that standard errors and leave-one-out residuals need. The lattice is
cut in two by a strip of nodes, again and again, and each strip is one dense LAPACK problem: the
multifrontal method.

A *front* is such a strip, or a small box that is not cut further. Its *own* nodes are eliminated
in it. Its *halo* is the ring of later nodes that those are coupled to. Eliminating leaves an
*update* (the Schur complement) on the halo, which is added into the front's parent.
"""

from __future__ import annotations

import mmap
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..progress import Progress, silent
from .dense import inverse_root, product, times_lower, times_upper
from .lattice import Lattice
from .residuals import verify

#: Boxes of at most this many nodes are not cut further.
LEAF = 100


#: A front's matrix as own × own, halo × own and halo × halo, so that LAPACK can work in place.
_Blocks = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(eq=False)
class _Front:
    """A strip or a leaf. Node numbers are places in the order of elimination."""

    own: slice
    #: The later nodes that it is coupled to: those round the box that it cuts.
    halo: np.ndarray
    children: list[_Front]
    #: Stretches of the halo: 0 if in the parent's own nodes or 1 in its halo, and where.
    runs: list[tuple[slice, int, slice]] = field(default_factory=list)
    #: L⁻¹ of its diagonal block, and the block of L below that.
    root: np.ndarray = field(init=False)
    below: np.ndarray = field(init=False)
    #: Its entries of the matrix, and where they lie in those two blocks, taken by columns.
    entries: slice = field(init=False)
    spots: np.ndarray = field(init=False)

    @property
    def size(self) -> int:
        """The number of its own unknowns."""
        return self.own.stop - self.own.start

    def nodes(self) -> np.ndarray:
        """Its own unknowns, and then those of its halo."""
        return np.concatenate([np.arange(self.own.start, self.own.stop), self.halo])

    def shared(self, mine: np.ndarray, parents: _Blocks) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return views of the same entries below the diagonals of its halo's and its parent's."""
        runs = self.runs
        return [
            (mine[rows, cols], parents[down + across][to_rows, to_cols])
            for k, (rows, down, to_rows) in enumerate(runs)
            for cols, across, to_cols in runs[: k + 1]
        ]


def _cut(
    ids: np.ndarray,
    reach: int,
    order: list[np.ndarray],
    fronts: list[_Front],
    top: int,
    bottom: int,
    left: int,
    right: int,
) -> _Front:
    """Add the fronts of a box of ``ids``, and their nodes, to the lists."""
    cut = partial(_cut, ids, reach, order, fronts)
    height, width = bottom - top, right - left
    if height * width <= LEAF:
        children, own = [], ids[top:bottom, left:right]
    elif width >= height:
        at = left + (width - reach) // 2
        children = [cut(top, bottom, left, at), cut(top, bottom, at + reach, right)]
        own = ids[top:bottom, at : at + reach]
    else:
        at = top + (height - reach) // 2
        children = [cut(top, at, left, right), cut(at + reach, bottom, left, right)]
        own = ids[at : at + reach, left:right].T
    start = fronts[-1].own.stop if fronts else 0
    order.append(own.ravel())
    wide = ids[:, max(left - reach, 0) : right + reach]
    ring = [
        wide[max(top - reach, 0) : top],
        wide[bottom : bottom + reach],
        ids[top:bottom, max(left - reach, 0) : left],
        ids[top:bottom, right : right + reach],
    ]
    halo = np.concatenate([side.ravel() for side in ring])
    fronts.append(_Front(slice(start, start + own.size), halo, children))
    return fronts[-1]


def _dissect(
    shape: tuple[int, int], reach: int, owners: np.ndarray | None
) -> tuple[np.ndarray, list[_Front]]:
    """The order of elimination, and the fronts with children before parents."""
    ids = np.arange(shape[0] * shape[1]).reshape(shape)
    order: list[np.ndarray] = []
    fronts: list[_Front] = []

    _cut(ids, reach, order, fronts, 0, shape[0], 0, shape[1])
    permutation = np.concatenate(order)
    rank = np.argsort(permutation)
    if owners is not None:
        permutation = np.argsort(rank[owners], kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(rank[owners]))]
    for front in fronts:
        front.halo = halo = np.sort(rank[front.halo])
        if owners is not None:
            counts = starts[halo + 1] - starts[halo]
            front.halo = np.arange(counts.sum()) + np.repeat(
                starts[halo + 1] - np.cumsum(counts), counts
            )
            front.own = slice(int(starts[front.own.start]), int(starts[front.own.stop]))
        nodes = front.nodes() if front.children else halo
        for child in front.children:
            child.runs = _runs(child, front, nodes)
    return permutation, fronts


def _runs(child: _Front, parent: _Front, nodes: np.ndarray) -> list[tuple[slice, int, slice]]:
    """Where a child's halo lies in its parent, as unbroken stretches: slices beat index arrays."""
    places = nodes.searchsorted(child.halo)
    breaks = ((places[1:] - places[:-1] > 1) | (places[1:] == parent.size)).nonzero()[0] + 1
    edges = [0, *breaks.tolist(), len(places)]
    runs = []
    for first, last in zip(edges, edges[1:]):
        in_halo = int(places[first] >= parent.size)
        start = int(places[first]) - in_halo * parent.size
        runs.append((slice(first, last), in_halo, slice(start, start + last - first)))
    return runs


def _reordered_lower(
    matrix: sparse.spmatrix, pairs: tuple[np.ndarray, np.ndarray], order: np.ndarray
) -> sparse.csc_matrix:
    """The lower triangle in the order of elimination.

    It has a place for every pair of neighbours, zero or not, for the inverse to fill.
    """
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    entries = matrix.tocoo()
    half = entries.row >= entries.col
    a, b = (rank[np.r_[own[half], more]] for own, more in zip((entries.row, entries.col), pairs))
    values = np.r_[entries.data[half], np.zeros(len(pairs[0]))]
    lower = sparse.coo_matrix((values, (np.maximum(a, b), np.minimum(a, b))), matrix.shape)
    # By way of COO: scipy 1.13.0's csc_matrix((values, (i, j))) does not add up repeated entries.
    return lower.tocsc()


def _zeros(size: int) -> np.ndarray:
    """Return zeros in ordinary pages of memory.

    On Linux numpy asks for huge ones, which a virtual machine may take ten seconds a gigabyte to
    provide.
    """
    if sys.platform == "linux":
        # If memory is short, numpy is left to raise its MemoryError.
        with suppress(OSError):
            return np.frombuffer(mmap.mmap(-1, 8 * size, mmap.MAP_PRIVATE), np.float64)
    return np.zeros(size)


class LatticeCholesky:
    """The factor of a positive definite matrix that couples nodes at most ``reach`` apart.

    Where a node has several unknowns, ``owners`` has the node of each, and ``pairs`` those between
    which the inverse is wanted. Raises ``numpy.linalg.LinAlgError`` if the matrix is not positive
    definite.
    """

    def __init__(
        self,
        matrix: sparse.spmatrix,
        shape: tuple[int, int],
        reach: int,
        progress: Progress = silent,
        owners: np.ndarray | None = None,
        pairs: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self._matrix = matrix.tocsr()
        self._order, self._fronts = _dissect(shape, reach, owners)
        pairs = pairs or Lattice(np.arange(shape[1]), np.arange(shape[0])).pairs()
        self._lower = _reordered_lower(matrix, pairs, self._order)
        self._place = np.empty(len(self._order), np.int32)
        self._columns = np.repeat(
            np.arange(len(self._order), dtype=np.int32), np.diff(self._lower.indptr)
        )
        updates: list[np.ndarray] = []
        # One large array for the whole factor, which the system provides far faster than many.
        ends = np.cumsum(
            [front.size * (front.size + len(front.halo)) for front in self._fronts], dtype=np.int64
        )
        rooms = np.split(_zeros(int(ends[-1])), ends[:-1])
        for index, front in enumerate(self._fronts):
            progress(index / len(self._fronts))
            top, below, rest = self._assemble(front, rooms[index], updates)
            front.root, front.below = inverse_root(top), below
            if len(front.halo):
                front.below = times_upper(below, front.root)
                # The update is rest − below·belowᵀ.
                updates.append(
                    blas.dsyrk(-1.0, front.below, beta=1.0, c=rest, lower=1, overwrite_c=1)
                )

    def _assemble(self, front: _Front, both: np.ndarray, updates: list[np.ndarray]) -> _Blocks:
        """A front's share of the matrix, plus its children's updates, which leave the stack."""
        own, halo = front.size, len(front.halo)
        front.entries, front.spots = self._entries(front)
        rest = np.zeros((halo, halo), order="F")
        both[front.spots] = self._lower.data[front.entries]
        top, below = both[: own**2].reshape(own, own).T, both[own**2 :].reshape(own, halo).T
        for child in reversed(front.children):
            for update, total in child.shared(updates.pop(), (top, below, rest)):
                total += update
        return top, below, rest

    def _entries(self, front: _Front) -> tuple[slice, np.ndarray]:
        own, size, halo = front.own, front.size, len(front.halo)
        self._place[own], self._place[front.halo] = np.arange(size), size**2 + np.arange(halo)
        entries = slice(self._lower.indptr[own.start], self._lower.indptr[own.stop])
        rows = self._lower.indices[entries]
        strides = np.where(rows < own.stop, size, halo)
        return entries, (self._place[rows] + (self._columns[entries] - own.start) * strides).astype(
            np.int32
        )

    def whiten(self, rhs: np.ndarray) -> np.ndarray:
        """Return L⁻¹·rhs, in the order of elimination."""
        work = rhs[self._order]
        for front in self._fronts:
            work[front.own] = product(front.root, work[front.own])
            work[front.halo] -= product(front.below, work[front.own])
        return work

    def colour(self, work: np.ndarray) -> np.ndarray:
        """Return L⁻ᵀ·work, which is overwritten. White noise gets the inverse as its covariance."""
        for front in reversed(self._fronts):
            rest = work[front.own] - product(front.below.T, work[front.halo])
            work[front.own] = product(front.root.T, rest)
        solution = np.empty_like(work)
        solution[self._order] = work
        return solution

    def substitute(self, rhs: np.ndarray) -> np.ndarray:
        """Solve without a check, for a caller that checks the result itself."""
        return self.colour(self.whiten(rhs))

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Solve for a vector, or for each column of a matrix."""
        solution = self.substitute(rhs)
        # Any mixture of the columns shows a fault in one of them.
        mixed, wanted = (a.reshape(len(a), -1).sum(axis=1) for a in (solution, rhs))
        largest = np.abs(solution.reshape(len(rhs), -1)).max(axis=0).sum()
        size = self._matrix.diagonal() * largest + np.abs(wanted)
        verify("the lattice's equations", self._matrix @ mixed - wanted, size)
        return solution

    def inverse(self, progress: Progress = silent) -> sparse.csr_matrix:
        """Return the inverse's exact entries between neighbours, by Takahashi's recursion."""
        values = np.empty(self._lower.nnz)
        known = [np.empty((0, 0))]
        for index, front in enumerate(reversed(self._fronts)):
            progress(index / len(self._fronts))
            # From the top down, so that the inverse is known on each front's halo.
            halo, cross = known.pop(), front.below
            top = lapack.dlauum(front.root, lower=1)[0]  # rootᵀ·root
            if len(halo):
                pull = times_lower(front.below, front.root)
                cross = blas.dsymm(-1.0, halo, pull, lower=1)  # −halo·pull
                # top − pullᵀ·cross
                top = blas.dgemm(-1.0, pull, cross, beta=1.0, c=top, trans_a=1, overwrite_c=1)
            values[front.entries] = np.concatenate([top.ravel("F"), cross.ravel("F")])[front.spots]
            for child in front.children:
                known.append(np.empty((len(child.halo),) * 2, order="F"))
                for target, source in child.shared(known[-1], (top, cross, halo)):
                    target[...] = source
        rows, columns, size = self._lower.indices, self._columns, len(self._order)
        values[rows == columns] /= 2
        # These entries are all that the diagonal of the matrix times its inverse needs.
        terms = values * self._lower.data
        sums, sizes = (
            np.bincount(rows, each, size) + np.bincount(columns, each, size)
            for each in (terms, np.abs(terms))
        )
        verify("the lattice's inverse", sums - 1, sizes)
        ends = self._order[rows], self._order[columns]
        half = sparse.coo_matrix((values, ends), self._lower.shape).tocsr()
        return half + half.T
