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
from scipy import linalg
from scipy.linalg import blas

from .dense import cholesky, inverse
from .lattice import Lattice, quadratic_form
from .surface import BilinearSurface

#: Below this share of the largest singular value, the stations do not determine a free mode.
RANK_TOLERANCE = 1e-7
#: With fewer residual degrees of freedom, GCV is a ratio of rounding errors.
LEAST_FREEDOM = 1e-4
#: A penalty below this share of the data's weight would drown in their rounding, and is raised.
LEAST_PENALTY = 1e-10


@lru_cache(maxsize=128)
def axis_modes(knots: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and vectors of ΨᵀΨ on one axis; the constant and the slope come first."""
    line = np.linalg.qr(np.vander(np.linspace(-1, 1, knots), min(knots, 2), increasing=True))[0]
    if knots < 3:
        return np.zeros(knots), line
    _, singular, vectors = np.linalg.svd(np.diff(np.eye(knots), 2, axis=0), full_matrices=False)
    return np.r_[0, 0, singular**2], np.hstack([line, vectors.T])


class Sample:
    """The stations, with the part of the fit that is the same on every grid."""

    def __init__(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray, t: np.ndarray | None, planar: bool
    ) -> None:
        self.x, self.y, self.z, self.t = x, y, z, t
        self.terms = [np.ones(len(z))] if t is None else [np.ones(len(z)), t]
        free = [self.terms[0], _standard(x)]
        if planar:
            free += [_standard(y), free[1] * _standard(y)]
        self.rank_without_t = _orthonormal(free).shape[1]
        if t is not None:
            free += [column * _standard(t) for column in free]
        self.free_count = len(free)
        #: An orthonormal basis of the free modes at the stations.
        self.basis = _orthonormal(free)
        self.level = float(z.mean()) if np.ptp(z) else float(z[0])
        self.rest = self.project(z - self.level)
        if np.abs(self.rest).max() <= 1e-13 * np.abs(z).max():
            self.rest = np.zeros(len(z))

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def project(self, columns: np.ndarray) -> np.ndarray:
        """Take out what the free modes explain."""
        return columns - self.basis @ (self.basis.T @ columns)


def _standard(values: np.ndarray) -> np.ndarray:
    spread = np.ptp(values)
    varies = spread > 1e-13 * np.abs(values).max()
    return (values - values.mean()) / spread if varies else np.zeros(len(values))


def _orthonormal(columns: list[np.ndarray]) -> np.ndarray:
    left, singular, _ = np.linalg.svd(np.column_stack(columns), full_matrices=False)
    return left[:, singular > RANK_TOLERANCE * singular[0]]


@dataclass(frozen=True)
class Score:
    gcv: float
    mse: float
    #: trace A
    edf: float
    #: d log GCV / d log λ for each weight, if asked for.
    gradient: np.ndarray | None = None


class System:
    """One grid, ready to be scored at any weights (λx, λy[, μx, μy])."""

    def __init__(self, sample: Sample, lattice: Lattice) -> None:
        self.sample, self.lattice = sample, lattice
        ny, nx = lattice.shape
        (a, self._ux), (b, self._uy) = axis_modes(nx), axis_modes(ny)
        per_axis = np.array([np.tile(a, ny), np.repeat(b, nx)])
        eigenvalues = linalg.block_diag(*[per_axis] * len(sample.terms))
        self._bent = eigenvalues.any(axis=0)
        self._eigenvalues = eigenvalues[:, self._bent]
        #: trace(C + E)
        self.penalty_trace = float(per_axis.sum())

        self._places = lattice.locate(sample.x, sample.y)
        across, down = (sum(w**2 for _, w in s.terms(1)) for s in (self._places.x, self._places.y))
        #: trace B, and trace D with a covariate
        self.data_traces = [float(np.sum(across * down * term**2)) for term in sample.terms]

        softest = [values[2:].min(initial=1) for values in (a, b)]
        self._least = (
            LEAST_PENALTY / lattice.size * np.divide.outer(self.data_traces, softest).ravel()
        )

        self._by_station = len(sample.z) <= self._bent.sum()
        if self._by_station:
            self._z = np.asfortranarray(sample.project(self._modes()[:, self._bent]))
        else:
            self._gram, self._rhs, _ = self._normal_equations()

    def _modes(self) -> np.ndarray:
        """[Π, TΠ] in the eigenbasis."""
        across, down = (
            sum(vectors[index] * weight[:, None] for index, weight in axis.terms(1))
            for axis, vectors in ((self._places.x, self._ux), (self._places.y, self._uy))
        )
        modes = np.einsum("nj,ni->nji", down, across).reshape(len(self.sample.z), -1)
        return np.hstack([modes * term[:, None] for term in self.sample.terms])

    def _rotate(self, rows: np.ndarray, back: bool = False) -> np.ndarray:
        """Take the rows of a matrix from nodes to modes, or back."""
        ux, uy = (self._ux, self._uy) if back else (self._ux.T, self._uy.T)
        ny, nx = self.lattice.shape
        turned = uy @ rows.reshape(-1, ny, nx * rows.shape[1])
        return (ux @ turned.reshape(-1, nx, rows.shape[1])).reshape(rows.shape)

    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """ZᵀZ and Zᵀz, and every mode's product with the free basis."""
        sample, terms = self.sample, self.sample.terms
        powers = [self._places.gram(w).toarray() for w in (*terms, *(t**2 for t in terms[1:]))]
        count = range(len(terms))
        nodal = np.block([[powers[row + col] for col in count] for row in count])
        gram = self._rotate(self._rotate(nodal).T)[np.ix_(self._bent, self._bent)]
        design, known = self._places.design().T, np.column_stack([sample.basis, sample.rest])
        products = self._rotate(np.vstack([design @ (known * term[:, None]) for term in terms]))
        shared = products[self._bent, :-1]
        return gram - shared @ shared.T, products[self._bent, -1], products[:, :-1]

    def score(self, weights: np.ndarray, squared: bool, gradient: bool = False) -> Score:
        """GCV by Part 1's eq. 45, or by eq. 49 if ``squared``. Infinite where it is undefined."""
        penalty = np.maximum(weights, self._least) @ self._eigenvalues
        measure = self._score_stations if self._by_station else self._score_nodes
        rss, left, left_squared, slopes = measure(penalty**-0.5, squared, gradient)
        count = len(self.sample.z)
        freedom = left_squared if squared else left
        if left < LEAST_FREEDOM or freedom < LEAST_FREEDOM**2:
            return Score(np.inf, rss / count, count - left, np.zeros(len(weights)))
        slope = None
        if slopes is not None:
            by_mode = slopes[0] / (rss or 1) - 2 * slopes[1] / freedom
            slope = weights * (weights > self._least) * (self._eigenvalues @ (by_mode / penalty))
        return Score(count * rss / freedom**2, rss / count, count - left, slope)

    # Both return RSS, trace(I − A), trace (I − A)², and the slopes of RSS and of the trace in
    # use against the logarithm of each mode's penalty.

    def _score_stations(self, scale: np.ndarray, squared: bool, gradient: bool) -> tuple:
        sample, scaled = self.sample, self._z * scale
        remainder = _inverse_plus_identity(blas.dsyrk(1.0, scaled, lower=1))
        remainder -= sample.basis @ sample.basis.T
        residual = remainder @ sample.rest
        slopes = None
        if gradient:
            damped = remainder @ scaled
            other = 2 * (remainder @ damped) if squared else damped
            slopes = 2 * (residual @ scaled) * (residual @ damped), _column_dots(damped, other)
        return residual @ residual, np.trace(remainder), np.sum(remainder**2), slopes

    def _score_nodes(self, scale: np.ndarray, squared: bool, gradient: bool) -> tuple:
        rest = self.sample.rest
        inv = _inverse_plus_identity(self._gram * scale * scale[:, None])
        rhs = self._rhs * scale
        solution = inv @ rhs
        rss = max(rest @ rest - solution @ (rhs + solution), 1e-14 * (rest @ rest))
        unreached = len(rest) - self.sample.rank - len(scale)
        diagonal, squares = np.diag(inv), _column_dots(inv, inv)
        slopes = None
        if gradient:
            trace = 2 * (squares - _column_dots(inv @ inv, inv)) if squared else diagonal - squares
            slopes = 2 * solution * (inv @ solution), trace
        return rss, unreached + diagonal.sum(), unreached + squares.sum(), slopes

    def solve(self, weights: np.ndarray, score: Score) -> BilinearSurface:
        """The surface of Part 1's eq. 20 or 35, with σ² times the inverse normal matrix.

        Free modes that the stations do not determine take the solution of least norm.
        """
        sample, bent = self.sample, self._bent
        gram, rhs, overlap = self._normal_equations()
        scale = (np.maximum(weights, self._least) @ self._eigenvalues) ** -0.5
        ridge = _inverse_plus_identity(gram * scale * scale[:, None]) * scale * scale[:, None]
        # The free modes take up whatever the bent ones leave within the free basis.
        norms = np.linalg.norm(overlap[~bent], axis=1)
        if sample.rank == sample.free_count:
            free = np.linalg.inv(overlap[~bent].T / norms) / norms[:, None]
        else:
            free = np.linalg.pinv(overlap[~bent].T)
        lift = -free @ overlap[bent].T
        level = sample.level if sample.rank == sample.free_count else 0.0
        modes = np.empty(len(bent))
        modes[bent] = ridge @ rhs
        modes[~bent] = free @ (sample.basis.T @ (sample.z - level)) + lift @ modes[bent]

        covariance = np.empty((len(bent), len(bent)))
        cross = lift @ ridge
        covariance[np.ix_(bent, bent)] = ridge
        covariance[np.ix_(~bent, bent)], covariance[np.ix_(bent, ~bent)] = cross, cross.T
        covariance[np.ix_(~bent, ~bent)] = free @ free.T + cross @ lift.T
        count, size = len(sample.terms), self.lattice.size
        blocks = self._rotate(self._rotate(covariance, True).T, True).reshape(
            count, size, count, -1
        )
        forms = {
            (a, b): quadratic_form(self.lattice, blocks[a, :, b])
            for a in range(count)
            for b in range(a, count)
        }
        nodes = list(self._rotate(modes[:, None], True).reshape(count, *self.lattice.shape))
        nodes[0] += level
        freedom = len(sample.z) - score.edf
        noise = len(sample.z) * score.mse / freedom if freedom >= LEAST_FREEDOM else np.nan
        return BilinearSurface(self.lattice, nodes, forms, noise, freedom)


def _inverse_plus_identity(matrix: np.ndarray) -> np.ndarray:
    matrix.flat[:: len(matrix) + 1] += 1
    return inverse(cholesky(matrix))


def _column_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)
