"""The report of a comparison."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..writing.outputs import Outputs
from . import figures
from .page import Page

COLUMNS = {"rmse": "RMSE", "mae": "MAE", "mbe": "MBE", "ef": "EF", "r2": "R²", "ipe3": "IPE3"}
COLUMNS |= {"sd": "SD", "interval_score": "Interval score"}
#: What is said of the methods with these words in their names.
METHODS = {
    "": "Every method chose all of its parameters anew from the stations that it was given.",
    "inverse": "Inverse distance has power 2.",
    "thin-plate": "The thin-plate spline is smoothed by generalised cross-validation.",
    "kriging": "Kriging fits a nugget and a spherical variogram by weighted least squares.",
    "cokriging": "Cokriging fits a linear model of coregionalisation, and uses the DEM at the "
    "nearest 48 stations and at the place itself.",
    "robust": "The robust spline has 8 × 8 segments.",
}


def write_report(
    outputs: Outputs,
    field: str,
    design: str,
    rows: Sequence[dict[str, Any]],
    observed: np.ndarray,
    predictions: Sequence[np.ndarray | None],
) -> None:
    page = Page(outputs, f"Methods compared on {field}")
    ranked = sorted(zip(rows, predictions), key=lambda pair: pair[0].get("rmse", np.inf))
    spread = observed.std(ddof=1) if len(observed) > 1 else np.nan
    units, best = page.provenance.with_units, ranked[0][0]
    lead = (
        f" The lowest RMSE is that of {best['method']}: {page.quantity(best['rmse'])}."
        if "rmse" in best
        else ""
    )
    page.paragraph(
        f"Each method predicted {len(observed):,} values that it had not seen. Their mean is "
        f"{page.quantity(observed.mean())} and their standard deviation "
        f"{page.quantity(spread)}.{lead}"
    )
    page.warnings()
    page.heading(units("Scores, best first"))
    page.table(
        ["Method", "DEM used", *COLUMNS.values(), "Coverage"],
        [
            [
                row["method"],
                "yes" if row["used_dem"] else "no",
                *(row.get(key, np.nan) for key in COLUMNS),
                f"{row['coverage']:.0%}" if "coverage" in row else "–",
            ]
            for row, _ in ranked
        ],
    )
    page.items(f"{row['method']}: {row['note']}" for row in rows if row["note"])
    page.paragraph(
        "RMSE and MAE are errors, so lower is better. MBE is the bias, predicted − observed. EF "
        "and R² are 1 for perfect predictions. IPE3 blends RMSE, R² and bias relative to the worst "
        "method here, and is 0 at best. SD is that of the predictions. The interval score is the "
        "width of the 95% intervals plus 40 times the distance by which they miss; lower is "
        "better. Coverage is the share inside them. With few points, a difference of a few per "
        "cent may be chance."
    )
    page.heading("Method")
    ran = " ".join(row["method"].lower() for row in rows if "rmse" in row)
    page.paragraph(" ".join([design, *(text for word, text in METHODS.items() if word in ran)]))
    page.heading("Predicted against observed")
    if not figures.AVAILABLE:
        page.paragraph(figures.MISSING)
    for row, predicted in ranked if figures.AVAILABLE else []:
        if predicted is not None:
            page.figure(
                figures.scatter(
                    observed, predicted, [units("Observed"), units("Predicted")], (3.2, 3)
                ),
                row["method"],
                "small",
            )
    page.finish()
