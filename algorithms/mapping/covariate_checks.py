"""Warnings that classes have been given as quantities, or quantities as classes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.wording import listed
from ..reading.classes import look_like_codes
from ..reading.covariates import Covariate
from ..reading.labels import has_word
from ..support.log import Log

#: A covariate with more different values is taken for a quantity. So is a value field with more
#: than the second, unless its name speaks of classes.
MOST_CODES, MOST_VALUES = 20, 7
#: Between cells of different classes a raster gives blends, so only this share need be whole.
WHOLE = 0.25
_CLASSY = r"class(es|e)?|codes?|types?|typ|klasse|category|cat|unit|legend|landuse|landcover|lulc"


def check_covariates(log: Log, covariates: Sequence[Covariate], t: Sequence[np.ndarray]) -> None:
    """``t`` are their values at the stations."""
    coded = []
    for each, values in zip(covariates, t):
        whole, count = values[values % 1 == 0], len(np.unique(values))
        if each.legend is None:
            enough = len(whole) >= (1 if each.field else WHOLE) * len(values)
            coded += [f"'{each.name}'"] if enough and look_like_codes(whole, MOST_CODES) else []
        elif count > max(len(values) / 2, MOST_CODES):
            log.warn(
                f"'{each.name}' has {count:,} classes at {len(values):,} stations, so little can "
                f"be learned of each. If it is a quantity, give it as {log.label('COVARIATES')}."
            )
    if coded:
        remedy = "use the automatic surface with CLASS_RASTERS or CLASS_FIELDS"
        if log.offers("CLASS_RASTERS"):
            remedy = f"give them as {log.label('CLASS_RASTERS')} or {log.label('CLASS_FIELDS')}"
        log.warn(
            f"The values of {listed(coded)} look like class codes, but are used as numbers: 4 is "
            f"taken to lie between 3 and 5. If they are classes, {remedy}."
        )


def check_values(log: Log, name: str, z: np.ndarray) -> None:
    named = has_word(name, _CLASSY)
    # Counts and whole millimetres of rain are few whole numbers too, but mostly have zeros.
    if look_like_codes(z, MOST_CODES if named else MOST_VALUES) and (named or z.min() > 0):
        log.warn(
            f"'{name}' looks like class codes. They are averaged as numbers, so between classes 1 "
            "and 3 the map shows 2. To map a class, make a field that is 1 in it and 0 elsewhere: "
            "its map is the probability of that class."
        )
