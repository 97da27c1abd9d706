"""Sparse Cholesky factorisation of equations on a lattice, by nested dissection.

scipy has only SuperLU, which is several times slower here, cannot be cancelled, and does not give
the entries of the inverse that standard errors and leave-one-out residuals need. The lattice is
cut in two by a strip of nodes, again and again, and each strip is one dense LAPACK problem: the
multifrontal method.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from .dense import cholesky, product
from .progress import Progress, silent

#: Boxes of at most this many nodes are not cut further.
LEAF = 80


@dataclass(eq=False)
class _Front:
    """A strip or a leaf. Node numbers are places in the order of elimination."""

    own: slice
    #: The later nodes that it is coupled to: those round the box that it cuts.
    halo: np.ndarray
    children: list[_Front]
    #: Stretches of the halo, with their places in the parent's front.
    runs: list[tuple[slice, slice]] = field(default_factory=list)
    #: L⁻¹ of its diagonal block, and the block of L below that.
    root: np.ndarray = field(init=False)
    below: np.ndarray = field(init=False)

    def nodes(self) -> np.ndarray:
        return np.concatenate([np.arange(self.own.start, self.own.stop), self.halo])


def _dissect(shape: tuple[int, int], reach: int) -> tuple[np.ndarray, list[_Front]]:
    """The order of elimination, and the fronts with children before parents."""
    ids = np.arange(shape[0] * shape[1]).reshape(shape)
    order: list[np.ndarray] = []
    fronts: list[_Front] = []

    def cut(top: int, bottom: int, left: int, right: int) -> _Front:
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

    cut(0, shape[0], 0, shape[1])
    permutation = np.concatenate(order)
    rank = np.argsort(permutation)
    for front in fronts:
        front.halo = np.sort(rank[front.halo])
        for child in front.children:
            places = np.searchsorted(front.nodes(), child.halo)
            edges = [0, *(np.flatnonzero(np.diff(places) > 1) + 1).tolist(), len(places)]
            child.runs = [
                (slice(a, b), slice(int(places[a]), int(places[a]) + b - a))
                for a, b in zip(edges, edges[1:])
            ]
    return permutation, fronts


class LatticeCholesky:
    """The factor of a positive definite matrix that couples nodes at most ``reach`` apart.

    Raises ``numpy.linalg.LinAlgError`` if the matrix is not positive definite.
    """

    def __init__(
        self,
        matrix: sparse.spmatrix,
        shape: tuple[int, int],
        reach: int,
        progress: Progress = silent,
    ) -> None:
        self._order, self._fronts = _dissect(shape, reach)
        # Negligible entries keep every pair of neighbours in the pattern, for inverse().
        near = sparse.kron(*(sparse.diags([1.0] * 3, [-1, 0, 1], (n, n)) for n in shape), "csr")
        whole = (matrix + 1e-300 * near).tocsr()
        self._lower = sparse.tril(whole[self._order][:, self._order], format="csc")
        self._columns = np.repeat(np.arange(len(self._order)), np.diff(self._lower.indptr))
        self._place = np.empty(len(self._order), np.intp)
        updates: list[np.ndarray] = []
        for index, front in enumerate(self._fronts):
            progress(index / len(self._fronts))
            entries, at, own, size = self._entries(front)
            dense = np.zeros((size, size), order="F")
            dense[at] = self._lower.data[entries]
            for child in reversed(front.children):
                update = updates.pop()
                for k, (rows, to_rows) in enumerate(child.runs):
                    for cols, to_cols in child.runs[: k + 1]:
                        dense[to_rows, to_cols] += update[rows, cols]
            factor = cholesky(np.asfortranarray(dense[:own, :own]))
            front.root = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
            front.below = (
                blas.dtrmm(1.0, front.root, dense[own:, :own], side=1, lower=1, trans_a=1)
                if size > own
                else dense[own:]
            )
            if size > own:
                updates.append(blas.dsyrk(-1.0, front.below, 1.0, dense[own:, own:], lower=1))

    def _entries(self, front: _Front) -> tuple[slice, tuple[np.ndarray, np.ndarray], int, int]:
        """A front's share of the matrix, where that lies in the front, and the front's sizes."""
        nodes, own = front.nodes(), front.own
        self._place[nodes] = np.arange(len(nodes))
        entries = slice(self._lower.indptr[own.start], self._lower.indptr[own.stop])
        at = self._place[self._lower.indices[entries]], self._columns[entries] - own.start
        return entries, at, own.stop - own.start, len(nodes)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """Solve for a vector, or for each column of a matrix."""
        work = rhs[self._order]
        for front in self._fronts:
            work[front.own] = product(front.root, work[front.own])
            work[front.halo] -= product(front.below, work[front.own])
        for front in reversed(self._fronts):
            rest = work[front.own] - product(front.below.T, work[front.halo])
            work[front.own] = product(front.root.T, rest)
        solution = np.empty_like(work)
        solution[self._order] = work
        return solution

    def inverse(self, progress: Progress = silent) -> sparse.csr_matrix:
        """The exact entries of the inverse between neighbouring nodes (Takahashi's recursion)."""
        values = np.empty(self._lower.nnz)
        known = [np.empty((0, 0))]
        for index, front in enumerate(reversed(self._fronts)):
            progress(index / len(self._fronts))
            entries, at, own, size = self._entries(front)
            halo, pull = known.pop(), product(front.below, front.root)
            cross = -product(halo, pull)
            dense = np.empty((size, size))
            dense[:own, :own] = product(front.root.T, front.root) - product(pull.T, cross)
            dense[own:, :own] = cross
            values[entries] = dense[at]
            if front.children:
                dense[:own, own:], dense[own:, own:] = cross.T, halo
            for child in front.children:
                block = np.empty((len(child.halo), len(child.halo)))
                for rows, from_rows in child.runs:
                    for cols, from_cols in child.runs:
                        block[rows, cols] = dense[from_rows, from_cols]
                known.append(block)
        ends = self._order[self._lower.indices], self._order[self._columns]
        values[ends[0] == ends[1]] /= 2
        half = sparse.csr_matrix((values, ends), self._lower.shape)
        return half + half.T
