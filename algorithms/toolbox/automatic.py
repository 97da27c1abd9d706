"""The options of the automatic surface, for every algorithm that fits it."""

from __future__ import annotations

from ..mapping.methods import Method
from .form import Form
from .values import Values

#: In the order of the TRANSFORM parameter.
TRANSFORMS = {"none": "None", "sqrt": "Square root", "log": "Logarithm", "choose": "Choose"}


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
        "logarithms. 'Choose' decides by likelihood. Results are always in the values' own units.",
        list(TRANSFORMS.values()),
        3,
    )
    form.flag(
        "ROBUST",
        "Down-weight bad stations",
        "Finds stations that their neighbours contradict, all but ignores them, and marks them in "
        "the residuals' fields weight and outlier. A real, very local peak may be marked too.",
    )


def read(values: Values) -> Method:
    transform = list(TRANSFORMS)[values.choice("TRANSFORM")]
    return Method("auto", {"transform": transform, "robust": values.flag("ROBUST")})
