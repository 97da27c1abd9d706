"""What is said and written of any fit at its own points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..reading.columns import Table
from ..support.log import Log

if TYPE_CHECKING:
    from ...core import Fit

#: The numbers that every fit returns, with their labels.
STATISTICS = {
    "N_USED": "Points used",
    "N_SKIPPED": "Points skipped",
    "MBE": "Mean bias error (fitted − observed)",
    "MAE": "Mean absolute error",
    "RMSE": "Root mean square error",
    "MSE": "Mean square error",
    "EF": "Modelling efficiency (1 is perfect)",
    "LOO_RMSE": "Leave-one-out RMSE",
    "EDF": "Effective degrees of freedom",
}


def fit_results(fit: Fit, rows: int) -> dict[str, Any]:
    """The numbers returned for a fit to some of ``rows`` rows."""
    used = len(fit.observed)
    named = {"n_used": used, "n_skipped": rows - used, **fit.statistics, "edf": fit.edf}
    return {key.upper(): value for key, value in {**named, **fit.parameters}.items()}


def log_fit(log: Log, fit: Fit) -> None:
    for note in fit.notes:
        log.note(note)
    for warning in fit.warnings:
        log.warn(warning)
    scores = fit.statistics
    log.note(
        f"The fit misses the measurements by {scores['rmse']:.4g} (RMSE), with efficiency "
        f"{scores['ef']:.3f} and {fit.edf:.1f} effective degrees of freedom."
    )
    if np.isfinite(scores["loo_rmse"]):
        log.note(
            f"Left out in turn, they are missed by {scores['loo_rmse']:.4g} (LOO_RMSE): expect "
            "about that error between them."
        )


def residual_columns(table: Table, values: np.ndarray, fit: Fit) -> dict[str, np.ndarray]:
    fitted, loo = table.spread(fit.fitted), table.spread(fit.loo)
    columns = {
        "observed": values,
        "fitted": fitted,
        "residual": values - fitted,
        "loo": loo,
        "loo_resid": values - loo,
        "status": table.status,
    }
    if fit.weights is not None:
        columns["weight"] = table.spread(fit.weights)
    return columns
