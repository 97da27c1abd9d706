"""What is said and written of any fit at its own points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .layers.run import Run
from .layers.table import Table

if TYPE_CHECKING:
    from ..core import Fit


@dataclass(frozen=True)
class Limits:
    """MIN_VALUE and MAX_VALUE."""

    low: float | None
    high: float | None

    @classmethod
    def of(cls, run: Run) -> Limits:
        return cls(*run.ordered("MIN_VALUE", "MAX_VALUE"))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        unlimited = self.low is None and self.high is None
        return values if unlimited else np.clip(values, self.low, self.high)

    def on(self, fit: Fit) -> Fit:
        """The fit with its estimates at the stations limited, and so its statistics."""
        return replace(fit, fitted=self(fit.fitted), loo=self(fit.loo))

    def check(self, run: Run, values: np.ndarray) -> None:
        beyond = np.count_nonzero(np.abs(self(values) - values) > 0)
        if beyond:
            run.warn(
                f"{beyond:,} measurement(s) lie beyond the lowest or highest possible value. They "
                "are used as they are; only the estimates are limited."
            )


def fit_results(fit: Fit, rows: int) -> dict[str, Any]:
    """The numbers returned for a fit to some of ``rows`` rows."""
    used = len(fit.observed)
    named = {"n_used": used, "n_skipped": rows - used, **fit.statistics, "edf": fit.edf}
    return {key.upper(): value for key, value in {**named, **fit.parameters}.items()}


def log_fit(run: Run, fit: Fit) -> None:
    for note in fit.notes:
        run.note(note)
    for warning in fit.warnings:
        run.warn(warning)
    scores = fit.statistics
    run.note(
        f"The fit misses the measurements by {scores['rmse']:.4g} (RMSE), with efficiency "
        f"{scores['ef']:.3f} and {fit.edf:.1f} effective degrees of freedom."
    )
    if np.isfinite(scores["loo_rmse"]):
        run.note(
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
