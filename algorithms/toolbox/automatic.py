"""The options of the automatic surface, for every algorithm that fits it."""

from __future__ import annotations

from typing import Any, NamedTuple

from ...core.auto.options import ESTIMATES, TRANSFORMS, Options
from ..mapping.methods import Method
from .form import Form
from .values import Values


class Option(NamedTuple):
    """A parameter that only the automatic surface has.

    A flag or a choice is the keyword of ``fit_auto`` that has its name in lower case.
    """

    name: str
    #: The method of :class:`Form` that declares it.
    kind: str
    label: str
    help: str
    #: For a choice, the label of each of the keyword's values.
    choices: tuple[tuple[str, str], ...] = ()

    def declare(self, form: Form) -> None:
        more: list[Any] = ["shapes"] if self.kind == "layer" else []
        if self.choices:
            keys, labels = zip(*self.choices)
            more = [list(labels), keys.index(getattr(Options, self.name.lower()))]
        getattr(form.advanced, self.kind)(self.name, self.label, self.help, *more)

    def value(self, values: Values) -> Any:
        """That of a flag or a choice; of any other, whether it is given."""
        if self.choices:
            return self.choices[values.choice(self.name)][0]
        return values.flag(self.name) if self.kind == "flag" else values.given(self.name)


OPTIONS = (
    Option(
        "WEIGHT_FIELD",
        "field",
        "Weight field",
        "How much each station counts: in proportion to 1 / its error variance, such as its years "
        "of record. Stations with a weight of 0 are skipped.",
    ),
    Option(
        "TRANSFORM",
        "choice",
        "Transform",
        "Skewed values, such as rain or concentrations, often fit better as square roots or "
        "logarithms. 'Choose' takes the one that does best in cross-validation. Results are always "
        "in the values' own units.",
        tuple(zip(TRANSFORMS, ("None", "Square root", "Logarithm", "Choose"))),
    ),
    Option(
        "ESTIMATE",
        "choice",
        "Estimate",
        "These differ for skewed values. 'Mean' maps a place as dry where it very likely is, so "
        "the total of a mostly dry map is too low. 'Expected value' never does, and is right for "
        "totals, such as the rain over a catchment. 'Median' is the typical value: a measurement "
        "is as likely above as below it.",
        tuple(zip(ESTIMATES, ("Mean", "Median", "Expected value"))),
    ),
    Option(
        "ROBUST",
        "flag",
        "Down-weight bad stations",
        "Finds stations that their neighbours contradict, all but ignores them, and marks them in "
        "the residuals' fields weight and outlier. A real, very local peak may be marked too.",
    ),
    Option(
        "BARRIERS",
        "layer",
        "Barriers",
        "Lines, such as faults, or polygons, such as land, that values do not reach across. Cells "
        "inside the polygons are nodata.",
    ),
    Option(
        "MASK_IS_BARRIER",
        "flag",
        "The mask is a barrier",
        "Values reach only through the inside of the mask, as in a lake or an estuary.",
    ),
    Option(
        "EDGE_VALUE",
        "number",
        "Value at the edge of the mask",
        "Such as a depth of 0 along the shore.",
    ),
    Option(
        "EXACT",
        "flag",
        "Pass exactly through the stations",
        "As a water table must honour its wells. Differing values at one place are averaged.",
    ),
)
#: Only the algorithms whose outputs have a meaning for directions declare this one.
CIRCULAR = Option(
    "CIRCULAR",
    "flag",
    "The values are directions",
    "In degrees, as of the wind, so that 359 is next to 1.",
)
#: Those kinds of covariate that no other method takes.
COVARIATES = "SERIES_COVARIATE", "CLASS_RASTERS", "CLASS_POLYGONS", "CLASS_FIELDS", "SECOND_FIELDS"


def declare(form: Form) -> None:
    for option in OPTIONS:
        option.declare(form)


def read(values: Values) -> Method:
    keywords = [each for each in (*OPTIONS, CIRCULAR) if each.kind in ("flag", "choice")]
    return Method("auto", {each.name.lower(): each.value(values) for each in keywords})


def asked_for(values: Values) -> list[str]:
    """The options that the user has set, and that no other method has."""
    plain = False, "none", Options.transform, Options.estimate
    changed = [each.name for each in (*OPTIONS, CIRCULAR) if each.value(values) not in plain]
    return changed + [name for name in COVARIATES if values.given(name)]
