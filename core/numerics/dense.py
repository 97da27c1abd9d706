"""Thin LAPACK calls. The searches make thousands, so scipy's checks and copies would show."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import blas, lapack


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Return the lower factor of a positive definite matrix, which may be overwritten.

    A C-ordered matrix must be filled on both sides of the diagonal.
    """
    ordered = matrix if matrix.flags.f_contiguous else matrix.T
    factor, failed = lapack.dpotrf(ordered, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def inverse(factor: np.ndarray) -> np.ndarray:
    """Return the inverse of a matrix, from its :func:`cholesky` factor."""
    if not factor.size:
        return factor
    lower = lapack.dpotri(factor, lower=1)[0]
    whole = lower + lower.T
    whole.flat[:: len(whole) + 1] /= 2
    return whole


def product(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Multiply matrices and vectors of floats by scipy's BLAS.

    In QGIS on Linux, numpy's ``@`` is bound to the plain CBLAS that comes with GSL, and is some
    twenty times slower on large matrices.
    """
    for other in others:
        if not (first.size and other.size) or first.ndim + other.ndim == 2:
            first = first @ other
        elif first.ndim + other.ndim == 3:
            matrix, vector = (first, other) if other.ndim == 1 else (other.T, first)
            ordered, flipped = _by_columns(matrix)
            first = blas.dgemv(1.0, ordered, vector, trans=flipped)
        else:
            # (AB)ᵀ by columns is AB by rows, as numpy gives it.
            (b, trans_b), (a, trans_a) = _by_columns(first.T), _by_columns(other.T)
            first = blas.dgemm(1.0, a, b, trans_a=trans_a, trans_b=trans_b).T
    return first


def _by_columns(matrix: np.ndarray) -> tuple[np.ndarray, bool]:
    """The matrix or its transpose, whichever needs no copy, and whether it is the transpose."""
    return (matrix.T, True) if matrix.flags.c_contiguous else (matrix, False)


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return L⁻¹, for the :func:`cholesky` factor L of a matrix, which may be overwritten."""
    return lapack.dtrtri(cholesky(matrix), lower=1, overwrite_c=1)[0]


def lower_times(lower: np.ndarray, matrix: np.ndarray, overwrite: bool = False) -> np.ndarray:
    """Return ``lower @ matrix`` for a triangular ``lower``, at half the cost."""
    return blas.dtrmm(1.0, lower, matrix, lower=1, overwrite_b=overwrite)


def times_lower(matrix: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Return ``matrix @ lower``."""
    return blas.dtrmm(1.0, lower, matrix, side=1, lower=1)


def times_upper(matrix: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """Return ``matrix @ lower.T``, in the place of ``matrix``."""
    return blas.dtrmm(1.0, lower, matrix, side=1, lower=1, trans_a=1, overwrite_b=1)


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Multiply two vectors in pieces, since a long sum in single precision loses its last terms."""
    each, step = blas.sdot if a.dtype == np.float32 else blas.ddot, 65_536
    return sum(float(each(a[k : k + step], b[k : k + step])) for k in range(0, len(a), step))


def column_dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the diagonal of ``a.T @ b``."""
    return np.einsum("ij,ij->j", a, b)


def clip(values: Any, low: Any, high: Any) -> np.ndarray:
    """Do as ``np.clip``, whose checks take longer than the work on a few hundred values."""
    return np.minimum(np.maximum(values, low), high)
