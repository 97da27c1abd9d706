"""bss:robustspline."""

from __future__ import annotations

import re

import numpy as np

from .. import core
from .mapping.methods import Method
from .reading.numbers import to_numbers
from .toolbox import papers
from .toolbox.form import Form
from .toolbox.surface import SurfaceAlgorithm
from .toolbox.values import Values


class RobustSpline(SurfaceAlgorithm):
    NAME = "robustspline"
    TITLE = "Robust bilinear spline"
    TAGS = "spline,robust,outliers,lidar,soundings,surface"
    MANUAL = "robust-spline"
    HELP = (
        "Fits a bilinear spline to a large point set that holds gross errors.",
        "Least squares is repeated with each point weighted by 1 / its residual, until the fit "
        "settles. Wild points then have almost no pull; the residuals' field <b>weight</b> shows "
        "which they are.",
        "You set the level of detail, by the number of segments or by your own knots. Leave "
        "several points to a cell.",
    )
    PAPERS = (papers.ROBUST_SPLINE,)

    def declare_method(self, form: Form) -> None:
        for axis in "xy":
            name = axis.upper()
            form.integer(
                f"M{name}",
                f"Segments along {axis}",
                "Equal segments, unless knots are given.",
                8,
                1,
                100_000,
            )
            form.advanced.text(
                f"KNOTS_{name}",
                f"Knots along {axis}",
                "Increasing coordinates in the stations' CRS, separated by commas, spaces or "
                "semicolons. End knots are added where they do not reach the edge.",
            )
        form.advanced.number(
            "LAMBDA",
            "Gradient penalty",
            "0 gives the paper's eq. 7, and needs points in every cell. The default is just strong "
            "enough to fill empty cells: 0.1 / the spread of the values.",
            minValue=0,
        )
        form.advanced.number(
            "EPSILON",
            "Residual floor",
            "Residuals below this all weigh the same. Default: 0.001 of the spread of the values.",
            minValue=0,
        )
        form.advanced.number(
            "TOLERANCE",
            "Tolerance",
            "Stop when the sum of squared residuals changes by less than this share.",
            1e-6,
            minValue=0,
        )
        form.advanced.integer(
            "MAX_ITERATIONS", "Most iterations", "1 gives plain least squares.", 200, 1, 100_000
        )
        form.returns(
            MX="Segments along x",
            MY="Segments along y",
            LAMBDA="Gradient penalty",
            EPSILON="Residual floor",
            ITERATIONS="Iterations",
        )

    def method(self, values: Values) -> Method:
        options = {
            "mx": values.integer("MX"),
            "my": values.integer("MY"),
            "knots_x": _knots(values, "KNOTS_X"),
            "knots_y": _knots(values, "KNOTS_Y"),
            "penalty": values.number("LAMBDA"),
            "epsilon": values.number("EPSILON"),
            "tolerance": values.number("TOLERANCE"),
            "max_iterations": values.integer("MAX_ITERATIONS"),
        }
        return Method("robust_spline", options)


def _knots(values: Values, name: str) -> np.ndarray | None:
    text = values.text(name).strip("[]() ")
    if not text:
        return None
    # Between semicolons, a comma is a decimal mark.
    words = [word for word in re.split(";" if ";" in text else r"[,\s]+", text) if word.strip()]
    knots = to_numbers(words, values.label(name)).values
    if not np.isfinite(knots).all():
        raise core.InputError(f"{values.label(name)} must be a list of numbers, not '{text}'.")
    return knots
