"""The stations of a published fit, and their sums over a lattice's cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.dense import product
from ..numerics.lattice import Axis, Lattice

#: Below this share of the largest singular value, the stations do not determine a free mode.
RANK_TOLERANCE = 1e-7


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
        self.rest = z - self.level - self.basis @ ((z - self.level) @ self.basis)
        if np.abs(self.rest).max() <= 1e-13 * np.abs(z).max():
            self.rest = np.zeros(len(z))
        self.energy = float(self.rest @ self.rest)

    @property
    def rank(self) -> int:
        """The number of unpenalised modes that the stations determine."""
        return self.basis.shape[1]


def _standard(values: np.ndarray) -> np.ndarray:
    spread = np.ptp(values)
    varies = spread > 1e-13 * np.abs(values).max()
    return (values - values.mean()) / spread if varies else np.zeros(len(values))


def _orthonormal(columns: list[np.ndarray]) -> np.ndarray:
    left, singular, _ = np.linalg.svd(np.column_stack(columns), full_matrices=False)
    return np.asfortranarray(left[:, singular > RANK_TOLERANCE * singular[0]])


@dataclass(frozen=True, eq=False)
class Sums:
    """All that the normal equations on a lattice need of the stations."""

    lattice: Lattice
    #: For 1, t and t², its sum times each of the lattice's Bernstein polynomials of degree 2.
    second: list[np.ndarray]
    #: For 1 and t, Πᵀ of it times [free basis, rest], of shape (y knots, x knots, columns).
    first: list[np.ndarray]

    @classmethod
    def of(cls, sample: Sample, lattice: Lattice) -> Sums:
        """Sum the stations over a lattice's cells."""
        places, terms = lattice.locate(sample.x, sample.y), sample.terms
        design, known = places.design().T, np.column_stack([sample.basis, sample.rest])
        return cls(
            lattice,
            [places.moments(power) for power in (*terms, *(t**2 for t in terms[1:]))],
            [(design @ (known * term[:, None])).reshape(*lattice.shape, -1) for term in terms],
        )

    def coarsened(self, lattice: Lattice) -> Sums:
        """Return the same, exactly, on a lattice whose knots are among these.

        It needs no stations.
        """
        across, down = (
            Axis.locate(coarse, fine).interpolate(np.eye(len(coarse)))
            for coarse, fine in ((lattice.x, self.lattice.x), (lattice.y, self.lattice.y))
        )
        second = [product(_subdivision(down).T, sums, _subdivision(across)) for sums in self.second]
        first = [along_axes(down.T, across.T, sums) for sums in self.first]
        return Sums(lattice, second, first)


def along_axes(down: np.ndarray, across: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Apply a matrix to each of the first two axes of a 3-D array."""
    for matrix in (down, across):
        turned = product(matrix, values.reshape(len(values), -1))
        values = turned.reshape(len(matrix), *values.shape[1:]).swapaxes(0, 1)
    return values


def pair_products(values: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the Bernstein coefficients of the products of broken lines ``a`` and ``b``.

    Each line is a column of ``values`` at the knots.
    """
    halves = np.arange(2 * len(values) - 1)
    left, right = values[halves // 2], values[(halves + 1) // 2]
    return (left[:, a] * right[:, b] + right[:, a] * left[:, b]) / 2


def _subdivision(hats: np.ndarray) -> np.ndarray:
    """Coarse Bernstein polynomials in terms of fine ones, from coarse hats at the fine knots."""
    halves = np.arange(2 * hats.shape[1] - 1)
    return pair_products(hats, halves // 2, (halves + 1) // 2) * (1 + halves % 2)
