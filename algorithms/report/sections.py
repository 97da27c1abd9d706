"""The parts that the reports of surfaces and of series share."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core import Fit
from ..mapping.results import STATISTICS
from ..reading.columns import Table
from . import figures
from .page import Page, format_value

WORST = 10


def summary(page: Page, table: Table, fit: Fit, noun: str) -> None:
    error = fit.statistics["loo_rmse"]
    text = f"Made from {len(fit.observed):,} {noun}s of '{table.records.name}', with values from "
    text += f"{format_value(fit.observed.min())} to {format_value(fit.observed.max())}."
    if np.isfinite(error):
        text += (
            f" A {noun} that is left out is typically missed by {format_value(error)} "
            "(leave-one-out "
            f"RMSE), against {format_value(fit.observed.std())} for the plain mean."
        )
    page.paragraph(text)
    page.warnings()
    if not figures.AVAILABLE:
        page.paragraph(figures.MISSING)


def accuracy(page: Page, table: Table, fit: Fit, noun: str) -> None:
    known = np.flatnonzero(np.isfinite(fit.loo))
    if not known.size:
        return
    observed, loo = fit.observed[known], fit.loo[known]
    page.heading("Accuracy")
    if figures.AVAILABLE:
        page.figure(
            figures.scatter(observed, loo, "Leave-one-out estimate"),
            f"Each {noun} as estimated without it. Perfect estimates would lie on the line.",
        )
        page.figure(
            figures.normal_probability(observed - loo),
            "Normal probability plot of the leave-one-out residuals. Points that leave the line at "
            "its ends are errors larger than a normal distribution expects.",
        )
    worst = known[np.argsort(-np.abs(observed - loo), kind="stable")[:WORST]]
    labels = table.labels(np.flatnonzero(table.used)[worst])
    columns = [fit.observed, fit.fitted, fit.loo, fit.observed - fit.loo]
    page.heading(f"Worst {noun}s")
    page.paragraph("Those that the others predict least well. Check them for errors.")
    page.table(
        [noun.capitalize(), "Observed", "Fitted", "Leave-one-out", "Observed − leave-one-out"],
        list(zip(labels, *(column[worst] for column in columns))),
    )


def search(page: Page, fit: Fit) -> None:
    if figures.AVAILABLE and len(fit.search) > 1:
        page.heading("The search")
        caption = "Generalised cross-validation (GCV) by segments. The star marks the lowest."
        page.figure(figures.search(fit.search), caption)


def numbers(page: Page, results: dict[str, Any]) -> None:
    labels = page.provenance.results
    for heading, statistics in (("Chosen parameters", False), ("Statistics", True)):
        names = [n for n in results if n in labels and (n in STATISTICS) == statistics]
        page.heading(heading)
        page.table(["Name", "Meaning", "Value"], [(n, labels[n], results[n]) for n in names])
