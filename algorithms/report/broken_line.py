"""The report of a broken line."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core import Fit
from ..reading.profile import Profile
from ..writing.outputs import Outputs
from . import figures, sections
from .page import Page


def write_report(
    outputs: Outputs, series: Profile, place: list[np.ndarray], fit: Fit, results: dict[str, Any]
) -> None:
    """``place`` is the output's x, and its explanatory values if there are any."""
    name, along = series.field, series.x_field
    page = Page(outputs, f"Series of {name}")
    sections.summary(page, series, fit, "point")
    if figures.AVAILABLE:
        order = np.argsort(place[0])[: np.count_nonzero(~np.isnan(place[0]))]
        x, *t = (column[order] for column in place)
        measured = [series.x[series.used], fit.observed]
        page.heading("The series")
        page.figure(
            figures.curve(
                x, fit.predict(x, *t), series.dated, fit.uncertainty(x, *t)[2:], measured
            ),
            f"{name} along {along}: the measurements, the estimate, and the 95% interval "
            "for a new measurement.",
            "wide",
        )
        if t:
            d, e = fit.coefficients(x, 0.0)
            page.figure(
                figures.curve(x, d, series.dated),
                "The line d: the estimate where the explanatory series is 0.",
            )
            page.figure(
                figures.curve(x, e, series.dated),
                "The line e: the change for each unit of the explanatory series.",
            )
    sections.accuracy(page, series, fit, "point")
    sections.search(page, fit)
    sections.numbers(page, results)
    page.finish()
