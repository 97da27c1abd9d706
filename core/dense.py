"""Thin LAPACK calls. The searches make thousands, so scipy's checks and copies would show."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor of a positive definite matrix, which may be overwritten.

    A C-ordered matrix must be filled on both sides of the diagonal.
    """
    ordered = matrix if matrix.flags.f_contiguous else matrix.T
    factor, failed = lapack.dpotrf(ordered, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def inverse(factor: np.ndarray) -> np.ndarray:
    """The inverse of a matrix, from its :func:`cholesky` factor."""
    if not factor.size:
        return factor
    lower = lapack.dpotri(factor, lower=1)[0]
    whole = lower + lower.T
    whole.flat[:: len(whole) + 1] /= 2
    return whole


def product(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """``first @ other @ …`` for matrices and vectors of floats, by scipy's BLAS.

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
