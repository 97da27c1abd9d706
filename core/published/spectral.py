"""The published least-squares problem on one grid, in a form that suits any tension.

In the Kronecker product of the two axes' eigenbases, the penalties of Part 1 (eq. 11 and 12)
are the diagonal D = λx·aᵢ + λy·bⱼ. The modes that they leave free, {1, x, y, xy} and those times
t, span the same space on every grid and are projected out. What remains is ridge regression on
columns Z, and a score costs one Cholesky factorisation of I + ZD⁻¹Zᵀ or I + D^-½ZᵀZD^-½,
whichever is smaller.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from ..numerics.dense import cholesky, column_dots, inverse, product
from ..numerics.lattice import Lattice, from_moments
from ..numerics.residuals import verify
from ..surface import BilinearSurface
from .sample import Sample, Sums, along_axes, pair_products

#: With fewer residual degrees of freedom, GCV is a ratio of rounding errors.
LEAST_FREEDOM = 1e-4
#: A penalty below this share of the data's weight would drown in their rounding, and is raised.
LEAST_PENALTY = 1e-11


@lru_cache(maxsize=128)
def axis_modes(knots: int) -> tuple[np.ndarray, np.ndarray]:
    """Return eigenvalues and vectors of ΨᵀΨ on one axis; the constant and the slope come first."""
    line = np.linalg.qr(np.vander(np.linspace(-1, 1, knots), min(knots, 2), increasing=True))[0]
    if knots < 3:
        return np.zeros(knots), line
    _, singular, vectors = np.linalg.svd(np.diff(np.eye(knots), 2, axis=0), full_matrices=False)
    return np.r_[0, 0, singular**2], np.hstack([line, vectors.T])


@dataclass(frozen=True)
class Gcv:
    """The GCV of one grid at some tensions, with what it is made of."""

    gcv: float
    mse: float
    #: trace A
    edf: float
    #: d log GCV / d log λ for each weight, if asked for.
    gradient: np.ndarray | None = None


@lru_cache(maxsize=64)
def _mode_pairs(knots: int) -> np.ndarray:
    """The Bernstein coefficients of the product of every two modes of one axis."""
    return pair_products(axis_modes(knots)[1], *np.divmod(np.arange(knots**2), knots))


class System:
    """One grid, ready to be scored at any weights (λx, λy[, μx, μy]).

    ``finer`` are the stations' sums on a lattice that has all of this one's knots, if at hand.
    """

    def __init__(self, sample: Sample, lattice: Lattice, finer: Sums | None = None) -> None:
        self.sample, self.lattice, self._finer = sample, lattice, finer
        (ny, nx), count = lattice.shape, len(sample.terms)
        (a, self._ux), (b, self._uy) = axis_modes(nx), axis_modes(ny)
        eigenvalues = np.zeros((2 * count, count, ny, nx))
        for k in range(count):
            eigenvalues[2 * k, k], eigenvalues[2 * k + 1, k] = a, b[:, None]
        self._bent = eigenvalues.any(axis=0).ravel()
        self._eigenvalues = eigenvalues.reshape(2 * count, -1)[:, self._bent]
        #: trace(C + E)
        self.penalty_trace = float(ny * a.sum() + nx * b.sum())

        self._by_station = len(sample.z) <= self._eigenvalues.shape[1]
        #: trace B, and trace D with a covariate
        self.data_traces = self._prepare_stations() if self._by_station else self._prepare_nodes()
        softest = [values[2:].min(initial=1) for values in (a, b)]
        self._least = (
            LEAST_PENALTY / lattice.size * np.divide.outer(self.data_traces, softest).ravel()
        )

    def _prepare_stations(self) -> list[float]:
        """Z: the bent columns of [Π, TΠ] in the eigenbasis, less their free part."""
        sample, places = self.sample, self.lattice.locate(self.sample.x, self.sample.y)
        across, down = places.x.interpolate(self._ux), places.y.interpolate(self._uy)
        scaled = np.ascontiguousarray(np.vstack([down.T * term for term in sample.terms]))
        rows, columns = np.divmod(np.flatnonzero(self._bent), across.shape[1])
        z = scaled[rows].T
        z *= np.ascontiguousarray(across.T)[columns].T
        self._z = blas.dgemm(
            -1.0, sample.basis, product(sample.basis.T, z), beta=1.0, c=z, overwrite_c=1
        )
        squares = column_dots(across.T, across.T) * column_dots(down.T, down.T)
        return [float(squares @ term**2) for term in sample.terms]

    def _prepare_nodes(self) -> list[float]:
        """ZᵀZ and Zᵀz, and every mode's product with the free basis."""
        lattice, bent, count = self.lattice, self._bent, range(len(self.sample.terms))
        sums = self._finer.coarsened(lattice) if self._finer else Sums.of(self.sample, lattice)
        powers = [self._mode_gram(moments) for moments in sums.second]
        gram = np.block([[powers[row + col] for col in count] for row in count])[bent][:, bent]
        products = self._rotate(
            np.vstack([first.reshape(lattice.size, -1) for first in sums.first])
        )
        self._rhs, self._overlap = products[bent, -1], products[:, :-1]
        shared = self._overlap[bent]
        self._gram = np.asfortranarray(gram.T - product(shared, shared.T))
        return [float(moments[::2, ::2].sum()) for moments in sums.second[::2]]

    def _mode_gram(self, moments: np.ndarray) -> np.ndarray:
        (ny, nx), size = self.lattice.shape, self.lattice.size
        if max(nx, ny) > 64:
            # The table of pairs grows with the cube of the knots.
            nodal = from_moments(self.lattice, moments).toarray()
            return self._rotate(self._rotate(nodal).T)
        pairs = product(_mode_pairs(ny).T, moments, _mode_pairs(nx))
        return pairs.reshape(ny, ny, nx, nx).swapaxes(1, 2).reshape(size, size)

    def _rotate(self, rows: np.ndarray, back: bool = False) -> np.ndarray:
        """Take the rows of a matrix from nodes to modes, or back."""
        ux, uy = (self._ux, self._uy) if back else (self._ux.T, self._uy.T)
        blocks = rows.reshape(-1, *self.lattice.shape, rows.shape[1])
        return np.stack([along_axes(uy, ux, block) for block in blocks]).reshape(rows.shape)

    def score(self, weights: np.ndarray, squared: bool, gradient: bool = False) -> Gcv:
        """Return the GCV by Part 1's eq. 45, or by eq. 49 if ``squared``.

        It is infinite where it is undefined.
        """
        penalty = np.maximum(weights, self._least) @ self._eigenvalues
        measure = self._score_stations if self._by_station else self._score_nodes
        rss, left, left_squared, slopes = measure(penalty**-0.5, squared, gradient)
        count = len(self.sample.z)
        freedom = left_squared if squared else left
        if not (left >= LEAST_FREEDOM and freedom >= LEAST_FREEDOM**2):
            return Gcv(np.inf, rss / count, count - left, np.zeros(len(weights)))
        slope = None
        if slopes is not None:
            by_mode = slopes[0] / (rss or 1) - 2 * slopes[1] / freedom
            slope = weights * (weights > self._least) * (self._eigenvalues @ (by_mode / penalty))
        return Gcv(count * rss / freedom**2, rss / count, count - left, slope)

    # Both return RSS, trace(I − A), trace (I − A)², and the slopes of RSS and of the trace in
    # use against the logarithm of each mode's penalty.

    def _score_stations(self, scale: np.ndarray, squared: bool, gradient: bool) -> tuple:
        sample, scaled = self.sample, self._z * scale
        remainder = _half_inverse(blas.dsyrk(1.0, scaled, lower=1))
        remainder = blas.dsyrk(-1.0, sample.basis, beta=1.0, c=remainder, lower=1, overwrite_c=1)
        residual, diagonal = blas.dsymv(1.0, remainder, sample.rest, lower=1), remainder.diagonal()
        slopes = None
        if gradient:
            damped = blas.dsymm(1.0, remainder, scaled, lower=1)
            other = blas.dsymm(2.0, remainder, damped, lower=1) if squared else damped
            pull = product(residual, scaled) * product(residual, damped)
            slopes = 2 * pull, column_dots(damped, other)
        squares = (
            2 * column_dots(remainder, remainder).sum() - diagonal @ diagonal if squared else 0
        )
        return residual @ residual, diagonal.sum(), squares, slopes

    def _score_nodes(self, scale: np.ndarray, squared: bool, gradient: bool) -> tuple:
        sample, rhs, matrix = self.sample, self._rhs * scale, self._gram * scale
        matrix *= scale[:, None]
        half = _half_inverse(matrix)
        solution, diagonal = blas.dsymv(1.0, half, rhs, lower=1), half.diagonal()
        rss = max(sample.energy - solution @ (rhs + solution), 1e-14 * sample.energy)
        unreached = len(sample.z) - sample.rank - len(scale)
        squares = column_dots(half, half) + column_dots(half.T, half.T) - diagonal**2
        slopes = None
        if gradient:
            trace = diagonal - squares
            if squared:
                whole = half + half.T
                np.fill_diagonal(whole, diagonal)
                trace = 2 * (squares - column_dots(product(whole, whole), whole))
            slopes = 2 * solution * blas.dsymv(1.0, half, solution, lower=1), trace
        return rss, unreached + diagonal.sum(), unreached + squares.sum(), slopes

    def solve(self, weights: np.ndarray, score: Gcv) -> BilinearSurface:
        """Return the surface of Part 1's eq. 20 or 35, with σ² times the inverse normal matrix.

        Free modes that the stations do not determine take the solution of least norm.
        """
        sample, bent = self.sample, self._bent
        if self._by_station:
            self._prepare_nodes()
        gram, rhs, overlap = self._gram, self._rhs, self._overlap
        scale = (np.maximum(weights, self._least) @ self._eigenvalues) ** -0.5
        outer = np.outer(scale, scale)
        matrix = gram * outer + np.eye(len(scale))
        ridge = inverse(cholesky(matrix.copy())) * outer
        if len(scale):
            _verify_inverse(matrix, ridge / outer, rhs * scale)
        # The free modes take up whatever the bent ones leave within the free basis.
        norms = np.linalg.norm(overlap[~bent], axis=1)
        if sample.rank == sample.free_count:
            free = np.linalg.inv(overlap[~bent].T / norms) / norms[:, None]
        else:
            free = np.linalg.pinv(overlap[~bent].T)
        response = -free @ overlap[bent].T
        level = sample.level if sample.rank == sample.free_count else 0.0
        modes = np.empty(len(bent))
        modes[bent] = ridge @ rhs
        modes[~bent] = free @ (sample.basis.T @ (sample.z - level)) + response @ modes[bent]

        covariance = np.empty((len(bent), len(bent)))
        cross = product(response, ridge)
        covariance[np.ix_(bent, bent)] = ridge
        covariance[np.ix_(~bent, bent)], covariance[np.ix_(bent, ~bent)] = cross, cross.T
        covariance[np.ix_(~bent, ~bent)] = free @ free.T + cross @ response.T
        count, size = len(sample.terms), self.lattice.size
        blocks = self._rotate(self._rotate(covariance, True).T, True).reshape(
            count, size, count, -1
        )
        forms = {
            (a, b): self.lattice.quadratic_form(blocks[a, :, b])
            for a in range(count)
            for b in range(a, count)
        }
        nodes = list(self._rotate(modes[:, None], True).reshape(count, *self.lattice.shape))
        nodes[0] += level
        freedom = len(sample.z) - score.edf
        nugget = len(sample.z) * score.mse / freedom if freedom >= LEAST_FREEDOM else np.nan
        return BilinearSurface(self.lattice, nodes, forms, nugget, freedom)


def _verify_inverse(matrix: np.ndarray, inverted: np.ndarray, rhs: np.ndarray) -> None:
    """The residual of an explicit inverse grows with the product of both matrices' sizes."""
    solution = np.einsum("ij,j->i", inverted, rhs)
    size = np.einsum("ij,j->i", np.abs(matrix), np.einsum("ij,j->i", np.abs(inverted), np.abs(rhs)))
    verify("the grid's equations", np.einsum("ij,j->i", matrix, solution) - rhs, size.max())


def _half_inverse(matrix: np.ndarray) -> np.ndarray:
    """The lower triangle of (I + matrix)⁻¹, with zeros above. The matrix is overwritten."""
    matrix.flat[:: len(matrix) + 1] += 1
    return lapack.dpotri(cholesky(matrix), lower=1, overwrite_c=1)[0]
