"""Every solver puts its solution back into its equations, so that a fault never becomes a map.

QGIS's installers ship whatever numpy, scipy and BLAS were current, and some of those are wrong.
"""

from __future__ import annotations

import numpy as np
import scipy

from ..errors import SolverError

#: A sound solver errs by far less than this share of the terms that it adds up, however badly
#: conditioned its equations are; a faulty one by far more.
TOLERANCE = 1e-6


def verify(
    what: str,
    residual: np.ndarray | float,
    size: np.ndarray | float,
    tolerance: float = TOLERANCE,
) -> None:
    """Raise unless ``residual`` is small beside ``size``, the size of the terms that it sums."""
    if not np.all(np.abs(residual) <= tolerance * size + 1e-290):
        raise failure(what)


def failure(what: str) -> SolverError:
    """Return the error for a solution that does not fit its equations."""
    return SolverError(
        f"The solution of {what} fails its own check, so no result is given. This points to a "
        f"fault in numpy {np.__version__}, scipy {scipy.__version__} or their BLAS library. "
        "Update QGIS, and report the fault with these versions if it stays."
    )


def verify_dense(what: str, matrix: np.ndarray, solution: np.ndarray, rhs: np.ndarray) -> None:
    """Check ``matrix @ solution = rhs`` for a vector, or for stacks of systems. No BLAS is used."""
    residual = np.einsum("...ij,...j->...i", matrix, solution) - rhs
    entries = np.maximum(matrix.max(axis=(-2, -1)), -matrix.min(axis=(-2, -1)))
    size = entries * np.abs(solution).max(axis=-1) + np.abs(rhs).max(axis=-1)
    verify(what, residual, size[..., None])


def solve_checked(what: str, matrix: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Solve for a vector, or stacks of systems for one each, and check the result."""
    solution = np.linalg.solve(matrix, rhs[..., None])[..., 0]
    verify_dense(what, matrix, solution, rhs)
    return solution
