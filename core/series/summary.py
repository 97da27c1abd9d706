"""A series in plain words."""

from __future__ import annotations

import numpy as np

from ..wording import number, rate
from .estimates import JOINT_LIMIT
from .maps import Mapper
from .model import Model
from .record import stride
from .table import Table

#: The covariates' effects are summed up from about so many dates.
SHOWN_DATES = 12


def notes(table: Table, model: Model | None) -> list[str]:
    (dates, count), stations, transform = table.present.shape, table.stations, table.transform
    found = [
        f"The {dates:,} dates are one series: what {count:,} stations show on all of them is "
        "learned once, and each date is mapped given that.",
        *table.pooled.notes(),
        *table.options.notes,
    ]
    if transform.kind != "none":
        found.append(f"The values are fitted as {transform.describe()}, and transformed back.")
    if model is None:
        found.append(
            f"With more than {JOINT_LIMIT} stations, the normals are learned tile by tile."
        )
    else:
        found += _of_model(table, model)
    if model is None or stations.walls is not None or stations.edge is not None:
        found.append("Each date chooses its own smoothing, with stand-ins for the closed stations.")
    return found


def _of_model(table: Table, model: Model) -> list[str]:
    normals = model.normals
    usual = np.mean(model.terms**2, axis=0) @ normals.fields.var(axis=1)
    found = [
        f"The stations' normals{' and seasons' * (len(normals.fields) > 2)} make "
        f"{usual / (usual + model.size.mean()):.0%} of the differences between stations on a date. "
        f"How they vary together is taken {model.shrinkage:.0%} from their own records, and for "
        "the rest from their distances."
    ]
    return found


def of_effects(table: Table, model: Model, mapper: Mapper) -> list[str]:
    """Each covariate's mean slope on some dates that have them all."""
    whole = [
        not any(table.lacks(k, date) for k in table.varying) for date in range(len(table.days))
    ]
    dates = np.flatnonzero(table.present.any(axis=1) & whole)
    if not (table.stations.terms and dates.size):
        return []
    some = [slice(date, date + 1) for date in dates[:: stride(len(dates), SHOWN_DATES)]]
    effects = np.array([mapper.fit(table.on(k), model.on(k)).parameters["effects"] for k in some])
    found = []
    for term in table.stations.terms:
        step, own = 10 ** np.floor(np.log10(term.high - term.low)), effects[:, term.index]
        found.append(
            f"Effect of {table.options.labels[term.index]}: {rate(step * own.mean())} per "
            f"{number(step)} of its units ({rate(step * own.min())} to {rate(step * own.max())} on "
            f"{len(some)} dates across the series)."
        )
    return found
