"""The options of the automatic surface, for every algorithm that fits it."""

from __future__ import annotations

from ..mapping.methods import Method
from .form import Form
from .values import Values

#: In the order of the TRANSFORM parameter.
TRANSFORMS = {"none": "None", "sqrt": "Square root", "log": "Logarithm", "choose": "Choose"}
ESTIMATES = {"mean": "Mean", "median": "Median"}


def declare(form: Form) -> None:
    form.advanced.field(
        "WEIGHT_FIELD",
        "Weight field",
        "How much each station counts: in proportion to 1 / its noise variance, such as its years "
        "of record. Stations with a weight of 0 are skipped.",
    )
    form.advanced.choice(
        "TRANSFORM",
        "Transform",
        "Skewed values, such as rain or concentrations, often fit better as square roots or "
        "logarithms. 'Choose' takes the one that best predicts the stations that are left out. "
        "Results are always in the values' own units.",
        list(TRANSFORMS.values()),
        3,
    )
    form.advanced.choice(
        "ESTIMATE",
        "Estimate",
        "For skewed values the two differ. The mean is right for totals, such as the rain over a "
        "catchment. The median is the typical value: a measurement is as likely above as below it.",
        list(ESTIMATES.values()),
        0,
    )
    form.advanced.flag(
        "ROBUST",
        "Down-weight bad stations",
        "Finds stations that their neighbours contradict, all but ignores them, and marks them in "
        "the residuals' fields weight and outlier. A real, very local peak may be marked too.",
    )
    form.advanced.layer(
        "BARRIERS",
        "Barriers",
        "Lines, such as faults, or polygons, such as land, that values do not reach across. Cells "
        "inside the polygons are nodata.",
        "shapes",
    )
    form.advanced.flag(
        "MASK_IS_BARRIER",
        "The mask is a barrier",
        "Values reach only through the inside of the mask, as in a lake or an estuary.",
    )
    form.advanced.number(
        "EDGE_VALUE", "Value at the edge of the mask", "Such as a depth of 0 along the shore."
    )
    form.advanced.flag(
        "EXACT",
        "Pass exactly through the stations",
        "As a water table must honour its wells. Differing values at one place are averaged.",
    )


def circular(form: Form) -> None:
    form.advanced.flag(
        "CIRCULAR",
        "The values are directions",
        "In degrees, as of the wind, so that 359 is next to 1.",
    )


def read(values: Values) -> Method:
    transform = list(TRANSFORMS)[values.choice("TRANSFORM")]
    estimate = list(ESTIMATES)[values.choice("ESTIMATE")]
    options = {"transform": transform, "estimate": estimate, "robust": values.flag("ROBUST")}
    return Method("auto", {**options, "exact": values.flag("EXACT")})


def asked_for(values: Values) -> list[str]:
    """Those of these options that the user has set, and that no other method has."""
    given = [
        name
        for name in ("WEIGHT_FIELD", "SERIES_COVARIATE", "BARRIERS", "EDGE_VALUE")
        if values.given(name)
    ]
    more = "CLASS_RASTERS", "CLASS_POLYGONS", "CLASS_FIELDS", "SECOND_FIELDS"
    given += [name for name in more if values.given(name)]
    given += [
        name for name in ("ROBUST", "MASK_IS_BARRIER", "EXACT", "CIRCULAR") if values.flag(name)
    ]
    chosen = {"TRANSFORM": (1, 2), "ESTIMATE": (1,)}
    return given + [name for name, choices in chosen.items() if values.choice(name) in choices]
