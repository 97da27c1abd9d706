"""The report of a broken line."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core import Fit
from ..mapping.methods import Method
from ..reading.profile import Profile
from ..writing.outputs import Outputs
from . import figures, methods, sections
from .page import Page


def write_report(
    outputs: Outputs, series: Profile, place: list[np.ndarray], fit: Fit, results: dict[str, Any]
) -> None:
    """``place`` is the output's x, and its explanatory values if there are any."""
    name, along, units = series.field, series.x_field, outputs.provenance.with_units
    page = Page(outputs, f"Series of {name}")
    sections.summary(page, series, fit, "point")
    if figures.AVAILABLE:
        order = np.argsort(place[0])[: np.count_nonzero(~np.isnan(place[0]))]
        x, *t = (column[order] for column in place)
        measured = [series.x[series.used], fit.observed]
        page.heading("The series")
        page.figure(
            figures.curve(
                x,
                fit.predict(x, *t),
                series.dated,
                [along, units(name)],
                fit.uncertainty(x, *t)[2:],
                measured,
            ),
            f"{name} along {along}: the measurements, the estimate, and the 95% interval "
            "for a new measurement.",
            "wide",
        )
        if t:
            d, e = fit.coefficients(x, 0.0)
            page.figure(
                figures.curve(x, d, series.dated, [along, units("d")]),
                "The line d: the estimate where the explanatory series is 0.",
            )
            page.figure(
                figures.curve(x, e, series.dated, [along, "e"]),
                "The line e: the change for each unit of the explanatory series.",
            )
    sections.accuracy(page, series, fit, "point")
    page.heading("Method")
    explanatory = list(
        filter(None, map(page.provenance.setting, ("EXPLANATORY_FIELD", "OWN_EXPLANATORY_FIELD")))
    )
    page.paragraph(methods.paragraph(Method("broken_line", {}), explanatory, fit))
    sections.search(page, fit)
    sections.parameters(page, results)
    page.finish()
