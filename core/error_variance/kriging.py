"""Universal kriging with any drift (section 6 of the paper cited in :mod:`.model`)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from .. import checks
from ..errors import InputError
from ..numerics.residuals import solve_checked, verify_dense
from ..progress import Progress, batches, silent
from .elements import Estimate
from .model import ErrorModel, error_covariance, sample_variances, separation, signal_covariance

#: More samples than this need ``neighbours``: the equations are dense.
MAX_SAMPLES = 5000
_SINGULAR = (
    "The kriging equations are singular. Samples at one place need an error variance, and the "
    "drift terms must be independent at the samples."
)


def universal_kriging(
    points: Any,
    z: Any,
    targets: Any,
    model: ErrorModel | None = None,
    *,
    error_variance: Any = 0.0,
    drift: Any = None,
    target_drift: Any = None,
    neighbours: int | None = None,
    progress: Progress = silent,
) -> Estimate:
    """Predict the noise-free value at ``targets``, with its error variance.

    With error alone this is UKM (eq. 23 and 25), with signal alone UKZ (eq. 29 and 30), and with
    both UKF (eq. 34 and 35).

    Parameters
    ----------
    points, targets : array_like
        A row of coordinates each, in any number of dimensions.
    z, error_variance : array_like
        The samples, and one error variance for all or for each.
    drift, target_drift : array_like, optional
        The matrix F, and its rows at the targets. The default is a column of ones.
    neighbours : int, optional
        Use only this many nearest samples for each target.
    """
    (z,) = checks.columns(z=z)
    checks.enough(len(z), 1, "Kriging")
    points = _matrix("points", points, len(z))
    targets = _matrix("targets", targets, None, points.shape[1])
    if (drift is None) != (target_drift is None):
        raise InputError("Give both drift and target_drift, or neither.")
    f = np.ones((len(z), 1)) if drift is None else _matrix("drift", drift, len(z))
    f0 = (
        np.ones((len(targets), 1))
        if drift is None
        else _matrix("target_drift", target_drift, len(targets), f.shape[1])
    )
    variances = sample_variances(error_variance, z.shape)
    checks.columns(error_variance=variances)
    count = len(z) if neighbours is None else min(checks.whole("neighbours", neighbours, 1), len(z))
    if count > MAX_SAMPLES:
        raise InputError(
            f"Kriging takes at most {MAX_SAMPLES:,} samples at once. Give a number of neighbours."
        )
    model = model or ErrorModel()
    sill = model.signal_sill + model.signal_nugget
    # Scaling the drift to the covariances balances the equations and changes no result.
    unit = (sill + variances.mean()) / np.maximum(np.abs(f).max(axis=0), 1e-300)
    f, f0 = f * unit, f0 * unit
    if not unit.all() or np.linalg.matrix_rank(f) < f.shape[1]:
        raise InputError(
            _SINGULAR if unit.all() else "Kriging needs an error variance or a signal."
        )

    def system(rows: np.ndarray) -> np.ndarray:
        apart = separation(points[rows][..., None, :], points[rows][..., None, :, :])
        signal = signal_covariance(model, apart, apart == 0)
        return bordered(signal + error_covariance(model, apart, variances[rows]), f[rows])

    everyone, local = np.arange(len(z)), count < len(z)
    tree = cKDTree(points) if local else None
    result = np.empty((2, len(targets)))
    try:
        matrix = np.empty(0) if local else system(everyone)
        factor = None if local else _factorise(matrix)
        for some in batches(len(targets), 2_000_000 // count ** (2 if local else 1), progress):
            rows = everyone if tree is None else tree.query(targets[some], range(1, count + 1))[1]
            apart = separation(targets[some, None], points[rows])
            rhs = np.hstack([signal_covariance(model, apart, apart == 0), f0[some]])
            if factor is None:
                solution = solve_checked("the kriging equations", system(rows), rhs)
            else:
                solution = linalg.lu_solve(factor, rhs.T).T
                verify_dense("the kriging equations", matrix, solution[-1], rhs[-1])
            result[0, some] = np.sum(solution[:, :count] * z[rows], axis=1)
            result[1, some] = np.maximum(sill - np.sum(solution * rhs, axis=1), 0)
    except np.linalg.LinAlgError:
        raise InputError(_SINGULAR) from None
    return Estimate(*result)


def bordered(among: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """Return the kriging matrix [[C, F], [Fᵀ, 0]]. Leading axes are separate systems."""
    corner = np.zeros((*among.shape[:-2], drift.shape[-1], drift.shape[-1]))
    drift = np.broadcast_to(drift, (*among.shape[:-1], drift.shape[-1]))
    return np.block([[among, drift], [np.swapaxes(drift, -1, -2), corner]])


def _factorise(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    factor, pivots, failed = linalg.lapack.dgetrf(matrix)
    diagonal = np.abs(np.diag(factor))
    if failed or diagonal.min() < 1e-14 * diagonal.max():
        raise np.linalg.LinAlgError
    return factor, pivots


def _matrix(name: str, values: Any, rows: int | None, columns: int | None = None) -> np.ndarray:
    matrix = checks.numbers(name, values)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if (
        matrix.ndim != 2
        or rows not in (None, len(matrix))
        or columns not in (None, matrix.shape[1])
    ):
        raise InputError(f"{name} has shape {matrix.shape}, which does not match the other arrays.")
    checks.columns(**{name: matrix.ravel()})
    return matrix
