"""The parts that the reports of surfaces and of series share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core import Fit
from ...core.wording import span
from ..mapping.methods import Method
from ..mapping.network import Network
from ..mapping.results import STATISTICS, plain_mean_error, station_columns
from ..reading.columns import Table
from . import figures, methods
from .page import Page

WORST = 10
LEVELS = np.r_[np.arange(1, 10) / 10, 0.95, 0.99]


def summary(page: Page, table: Table, fit: Fit, noun: str) -> None:
    scores = fit.statistics
    text = f"Made from {len(fit.observed):,} {noun}s of '{table.records.name}', with values from "
    text += f"{span(fit.observed.min(), fit.observed.max())} {page.provenance.units}".strip() + "."
    if np.isfinite(scores["loo_rmse"]):
        text += (
            f" With each {noun} left out in turn, the cross-validation error is "
            f"{page.quantity(scores['loo_rmse'])} (RMSE), against "
            f"{page.quantity(plain_mean_error(fit))} for the plain mean."
        )
    if np.isfinite(scores["loo_coverage"]):
        text += f" The 95% intervals hold {scores['loo_coverage']:.0%} of those left out."
    page.paragraph(text)
    page.warnings()
    if not figures.AVAILABLE:
        page.paragraph(figures.MISSING)


def accuracy(page: Page, table: Table, fit: Fit, noun: str, ids: Sequence[str] = ()) -> None:
    """``ids`` name the fit's points, if those are not the rows that the ``table`` uses."""
    known, scores = np.flatnonzero(np.isfinite(fit.loo)), fit.statistics
    if not known.size:
        return
    observed, loo, units = fit.observed[known], fit.loo[known], page.provenance.with_units
    page.heading("Accuracy")
    page.paragraph(
        f"The leave-one-out figures are the errors to expect: each {noun} is estimated without it, "
        "with the smoothing held. The in-sample ones only say how closely the fit follows the "
        f"{noun}s that made it."
    )
    names = {
        "rmse": units("Root mean square error"),
        "mae": units("Mean absolute error"),
        "mbe": units("Mean bias, estimate − observed"),
        "ef": "Efficiency (1 is perfect, 0 the plain mean)",
    }
    rounding = 1e-6 * scores["rmse"]
    rows: list[tuple[Any, ...]] = [
        (label, *(0.0 if abs(v) < rounding else v for v in (scores[f"loo_{key}"], scores[key])))
        for key, label in names.items()
    ]
    rows.append((units("Continuous ranked probability score"), scores["loo_crps"], None))
    page.table(["Score", "Leave-one-out", "In-sample"], rows, mixed=True)
    if figures.AVAILABLE:
        page.figure(
            figures.scatter(observed, loo, [units("Observed"), units("Leave-one-out estimate")]),
            f"Each {noun} as estimated without it. Perfect estimates would lie on the line.",
        )
    _intervals(page, fit, noun, len(known))
    worst = known[np.argsort(-np.abs(fit.loo_residuals[known]), kind="stable")[:WORST]]
    labels = [ids[k] for k in worst] if ids else table.labels(np.flatnonzero(table.used)[worst])
    own = station_columns(fit)
    columns = [own[name][worst] for name in ("observed", "loo", "loo_resid")]
    marks = ["suspect" if each else "" for each in fit.suspect[worst]]
    page.heading("Largest residuals")
    page.paragraph(f"The {noun}s that the others predict least well, as observed − estimate.")
    page.table(
        [
            noun.capitalize(),
            units("Observed"),
            "Leave-one-out",
            "Residual",
            "In standard errors",
            "",
        ],
        list(zip(labels, *columns, own["loo_z"][worst].round(1), marks)),
    )


def _intervals(page: Page, fit: Fit, noun: str, count: int) -> None:
    if np.isnan(fit.coverage()):
        return
    piled = ""
    if np.mean(fit.observed == fit.observed.min()) > 0.1:
        piled = " A zero or a non-detect is inside any interval that reaches it, so more are held."
    if figures.AVAILABLE:
        page.figure(
            figures.calibration(LEVELS, [fit.coverage(level) for level in LEVELS], count),
            f"A check of the intervals on these {noun}s. Sound ones stay in the grey band; below "
            f"it they are too narrow, above it too wide.{piled}",
        )
    held = [f"{fit.coverage(level):.0%}" for level in (0.5, 0.8, 0.9, 0.95)]
    page.table(["Interval", "50%", "80%", "90%", "95%"], [[f"Left-out {noun}s inside", *held]])


def search(page: Page, fit: Fit) -> None:
    if figures.AVAILABLE and len(fit.search) > 1:
        page.heading("The search")
        caption = "Generalised cross-validation (GCV) by segments. The star marks the lowest."
        page.figure(figures.search(fit.search), caption)


def parameters(page: Page, results: dict[str, Any]) -> None:
    labels = page.provenance.results
    names = [
        name
        for name in results
        if name in labels and (name == "EDF" or name not in {*STATISTICS, "EFFECTS"})
    ]
    page.heading("Chosen parameters")
    rows = [(name, labels[name], results[name]) for name in names]
    page.table(["Name", "Meaning", "Value"], rows, mixed=True)


def time_axis(network: Network) -> tuple[np.ndarray, np.ndarray, bool, str]:
    """The order of a series' maps, their positions in that order, whether those are dates, and the
    label."""
    if network.calendar is None:
        order = np.arange(len(network.sets))
        return order, order + 1.0, False, "Band"
    order = np.argsort(network.calendar.days)
    return order, network.calendar.days[order], True, "Date"


def method(page: Page, network: Network, used: Method, fit: Fit | None, more: str = "") -> None:
    names = [
        *network.covariate_names,
        *([network.series_covariate.name] if network.series_covariate else []),
    ]
    names += network.secondary
    for applies, text in (
        (network.boundaries.has_barriers, "Values did not reach across the barriers."),
        (
            network.inputs.edge_value is not None,
            "The edge of the mask was held at its known value.",
        ),
        (
            used.options.get("exact"),
            "The residuals were added back locally, so that the surface is exact.",
        ),
        (network.inputs.circular, "Directions were mapped by their east and north components."),
    ):
        more = f"{text} {more}" if applies else more
    page.heading("Method")
    first = methods.periods(network.inputs.period, network.inputs.total)
    page.paragraph(
        f"{first} {methods.paragraph(used, names, fit, network.is_joint)} {more}".strip()
    )
