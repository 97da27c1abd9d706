"""What is said and written of any fit at its own points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.wording import number
from ..reading.columns import Table
from ..support.log import Log

if TYPE_CHECKING:
    from ...core import Fit
    from ...core.series.series import Series

#: The numbers that every fit returns, with their labels.
STATISTICS = {
    "N_USED": "Points used",
    "N_SKIPPED": "Points skipped",
    "MBE": "In-sample mean bias error (fitted − observed)",
    "MAE": "In-sample mean absolute error",
    "RMSE": "In-sample root mean square error",
    "MSE": "In-sample mean square error",
    "EF": "In-sample modelling efficiency (1 is perfect)",
    "LOO_RMSE": "Leave-one-out RMSE",
    "EDF": "Effective degrees of freedom",
    "LOO_MAE": "Leave-one-out mean absolute error",
    "LOO_MBE": "Leave-one-out mean bias error",
    "LOO_EF": "Leave-one-out modelling efficiency (0 is the plain mean's)",
    "LOO_COVERAGE": "Share of the points inside their leave-one-out 95% interval",
    "LOO_CRPS": "Leave-one-out continuous ranked probability score",
}
#: Leave-one-out is clearly worse than the plain mean's beyond this ratio of their RMSEs.
WORSE = 1.1


def fit_results(fit: Fit, rows: int) -> dict[str, Any]:
    """The numbers returned for a fit to some of ``rows`` rows."""
    used = len(fit.observed)
    named = {"n_used": used, "n_skipped": rows - used, **fit.statistics, "edf": fit.edf}
    return {key.upper(): value for key, value in {**named, **fit.parameters}.items()}


def plain_mean_error(fit: Fit) -> float:
    """The leave-one-out RMSE of the mean of all values."""
    count, scores = len(fit.observed), fit.statistics
    # By way of the efficiency, which knows the spread of directions too.
    spread = (
        scores["loo_rmse"] / np.sqrt(1 - scores["loo_ef"])
        if scores["loo_ef"] < 1 - 1e-9
        else fit.observed.std()
    )
    return float(spread) * count / max(count - 1, 1)


def is_worse_than_mean(fit: Fit, loo_rmse: float) -> bool:
    return bool(loo_rmse > WORSE * plain_mean_error(fit) > 0)


def covers_too_little(coverage: float, count: int) -> bool:
    return bool(coverage < 0.95 - max(2 * np.sqrt(0.95 * 0.05 / count), 0.02))


def log_fit(log: Log, fit: Fit, table: Table, map_unit: str = "map units") -> None:
    scores = fit.statistics
    if np.isfinite(scores["loo_rmse"]):
        log.note(
            f"Cross-validation error (LOO_RMSE): {number(scores['loo_rmse'])}. Expect about that "
            f"error between the measurements. The MAE is {number(scores['loo_mae'])}, and the "
            f"efficiency {scores['loo_ef']:.3f}."
        )
    if np.isfinite(scores["loo_coverage"]):
        log.note(
            f"The 95% intervals hold {scores['loo_coverage']:.0%} of the values (LOO_COVERAGE)."
        )
    log.note(
        f"In-sample, which flatters the fit, the RMSE is {number(scores['rmse'])} and the "
        f"efficiency {scores['ef']:.3f}, with {fit.edf:,.1f} effective degrees of freedom."
    )
    log_summary(log, fit, map_unit)
    if is_worse_than_mean(fit, scores["loo_rmse"]):
        log.warn(
            "The result predicts worse than the plain mean of the values: its cross-validation "
            f"error is {number(scores['loo_rmse'])}, and the mean's "
            f"{number(plain_mean_error(fit))}. The values show no pattern to interpolate, or hold "
            "errors."
        )
    if covers_too_little(scores["loo_coverage"], len(fit.observed)):
        log.warn(
            f"The 95% intervals hold only {scores['loo_coverage']:.0%} of the measurements in "
            "cross-validation, so the standard errors are too small. Go by LOO_RMSE."
        )
    _name_gross_errors(log, fit, table)


def log_summary(log: Log, fitted: Fit | Series, map_unit: str) -> None:
    for note in fitted.notes:
        log.note(note.replace("map units", map_unit))
    for warning in fitted.warnings:
        log.warn(warning)


def _name_gross_errors(log: Log, fit: Fit, table: Table) -> None:
    from ...core.fit import is_finished, known_suspects

    if fit.weights is not None and "transform" in fit.parameters:
        if (bad := table.spread(fit.weights) < 1).any():
            log.warn(
                f"{bad.sum():,} station(s) look like gross errors, and are down-weighted: "
                f"{table.name_some(bad)}."
            )
    elif (bad := table.spread(known_suspects(fit)) == 1).any():
        remedy = "leave them out"
        if log.offers("ROBUST"):
            remedy = f"set {log.label('ROBUST')}"
        elif "lambda" not in fit.parameters:
            remedy += ", or use the automatic surface with ROBUST"
        if not is_finished(fit):
            remedy += ". The culprit may be a neighbour: the residual layer checks every point"
        log.warn(
            f"{bad.sum():,} measurement(s) are suspect, since the others contradict them: "
            f"{table.name_some(bad)}. Check them; if they are errors, {remedy}."
        )


def station_columns(fit: Fit) -> dict[str, np.ndarray]:
    """A value for each of the fit's own points."""
    residuals, stderr = fit.loo_residuals, fit.loo_stderr
    return {
        "observed": fit.observed,
        "fitted": fit.fitted,
        "residual": fit.residuals,
        "loo": fit.loo,
        "loo_resid": residuals,
        **({} if fit.weights is None else {"weight": fit.weights}),
        "loo_stderr": stderr,
        "loo_z": np.where(stderr == 0, 0, residuals / np.maximum(stderr, 1e-150)),
        "suspect": fit.suspect,
    }


def residual_columns(table: Table, values: np.ndarray, fit: Fit) -> dict[str, np.ndarray]:
    """A value for each row of the table. The order of the fields is part of the interface."""
    own = {name: table.spread(column) for name, column in station_columns(fit).items()}
    columns = {
        name: own.pop(name) for name in ("observed", "fitted", "residual", "loo", "loo_resid")
    }
    columns.update(observed=values, status=table.status)
    if fit.weights is not None:
        columns["weight"] = own.pop("weight")
        if "transform" in fit.parameters:
            columns["outlier"] = columns["weight"] < 1
    return {**columns, **own, "suspect": own["suspect"] == 1}
