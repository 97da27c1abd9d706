"""The report of a comparison."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..writing.outputs import Outputs
from . import figures
from .page import Page, format_value

COLUMNS = {"rmse": "RMSE", "mae": "MAE", "mbe": "MBE", "mse": "MSE", "ef": "EF", "r2": "R²"}
COLUMNS |= {"ipe3": "IPE3", "mean": "Mean", "sd": "SD"}


def write_report(
    outputs: Outputs,
    field: str,
    rows: Sequence[dict[str, Any]],
    observed: np.ndarray,
    predictions: Sequence[np.ndarray | None],
) -> None:
    page = Page(outputs, f"Methods compared on {field}")
    ranked = sorted(zip(rows, predictions), key=lambda pair: pair[0].get("rmse", np.inf))
    spread = observed.std(ddof=1) if len(observed) > 1 else np.nan
    page.paragraph(
        f"Each method predicted {len(observed):,} values that it had not seen. Their mean is "
        f"{format_value(observed.mean())} and their standard deviation {format_value(spread)}."
    )
    page.warnings()
    page.heading("Scores, best first")
    page.table(
        ["Method", *COLUMNS.values()],
        [[row["method"], *(row.get(key, np.nan) for key in COLUMNS)] for row, _ in ranked],
    )
    page.items(f"{row['method']}: {row['note']}" for row in rows if row["note"])
    page.paragraph(
        "RMSE, MAE and MSE are errors, so lower is better. MBE is the bias, predicted − observed. "
        "EF and R² are 1 for perfect predictions. IPE3 blends RMSE, R² and bias relative to the "
        "worst method here, and is 0 at best. Mean and SD are those of the predictions. With few "
        "points, a difference of a few per cent may be chance."
    )
    page.heading("Predicted against observed")
    if not figures.AVAILABLE:
        page.paragraph(figures.MISSING)
    for row, predicted in ranked if figures.AVAILABLE else []:
        if predicted is not None:
            page.figure(
                figures.scatter(observed, predicted, "Predicted", (3.2, 3)), row["method"], "small"
            )
    page.finish()
