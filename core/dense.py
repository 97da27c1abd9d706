"""Thin LAPACK calls. The searches make thousands, so scipy's checks and copies would show."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack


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
