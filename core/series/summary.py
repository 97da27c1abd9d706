"""A series in plain words."""

from __future__ import annotations

import numpy as np

from ..wording import number, rate
from . import imputed_maps
from .estimates import JOINT_LIMIT
from .maps import Mapper
from .model import SeriesModel
from .record import stride
from .table import SeriesTable

#: The covariates' effects are summed up from about so many dates.
SHOWN_DATES = 12


def notes(table: SeriesTable, model: SeriesModel | None) -> list[str]:
    """Say in words what was learned."""
    (dates, count), transform = table.present.shape, table.transform
    found = [
        f"The {dates:,} dates are one series: what {count:,} stations show on all of them is "
        "learned once, and each date is mapped given that.",
        *table.pooled.notes(),
        *table.stations.notes,
    ]
    found += transform.notes()
    if count > JOINT_LIMIT:
        found.append(
            f"With more than {JOINT_LIMIT} stations, the normals are learned tile by tile."
        )
    if model is not None:
        found += _of_model(table, model)
    if model is None or imputed_maps.is_needed(table):
        found.append("Each date is fitted as a single map, with its closed stations imputed.")
    return found


def _of_model(table: SeriesTable, model: SeriesModel) -> list[str]:
    normals = model.normals
    usual = np.mean(model.terms**2, axis=0) @ normals.fields.var(axis=1)
    found = [
        f"The stations' normals{' and seasons' * (len(normals.fields) > 2)} make "
        f"{usual / (usual + model.size.mean()):.0%} of the differences between stations on a date. "
        f"How they vary together is taken {model.shrinkage:.0%} from their own records, and for "
        "the rest from their distances."
    ]
    return found


def of_effects(table: SeriesTable, model: SeriesModel, mapper: Mapper) -> list[str]:
    """Say in words what each covariate's slope is, on some dates that have them all."""
    whole = [
        not any(table.lacks(k, date) for k in table.varying) for date in range(len(table.days))
    ]
    dates = np.flatnonzero(table.present.any(axis=1) & whole)
    if not (table.stations.covariates and dates.size):
        return []
    some = [slice(date, date + 1) for date in dates[:: stride(len(dates), SHOWN_DATES)]]
    effects = np.array([mapper.fit(table.on(k), model.on(k)).parameters["effects"] for k in some])
    found = []
    for each in table.stations.covariates:
        step, own = each.round_step, effects[:, each.index]
        found.append(
            f"Effect of {table.stations.labels[each.index]}: {rate(step * own.mean())} per "
            f"{number(step)} of its units ({rate(step * own.min())} to {rate(step * own.max())} on "
            f"{len(some)} dates across the series)."
        )
    return found
