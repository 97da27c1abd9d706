"""A series in plain words."""

from __future__ import annotations

import numpy as np

from ..wording import number
from .estimates import TOGETHER
from .model import Model
from .table import Table


def notes(table: Table, model: Model | None) -> list[str]:
    (dates, count), stations, link = table.present.shape, table.stations, table.link
    found = [
        f"The {dates:,} dates are one series: what {count:,} stations show on all of them is "
        "learned once, and each date is mapped given that.",
        *table.pooled.notes(),
        *table.options.notes,
    ]
    if link.kind != "none":
        found.append(f"The values are fitted as {link.describe()}, and transformed back.")
    if model is None:
        found.append(f"With more than {TOGETHER} stations, the normals are learned tile by tile.")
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
        f"How they vary together is taken {model.trust:.0%} from their own records, and for the "
        "rest from their distances."
    ]
    dated = [term for term in table.stations.terms if term.index in table.dated]
    for term, slope in zip(dated, normals.slopes):
        # Between a middling value of the covariate and a high one.
        values = np.nanquantile(table.dated[term.index], [0.5, 0.99])
        ends = table.link.back(normals.fields[0].mean() + slope * term.standardise(values))
        found.append(
            f"Where {table.options.labels[term.index]} rises from {number(values[0])} to "
            f"{number(values[1])}, and nothing else is known, the value usually goes from "
            f"{number(ends[0])} to {number(ends[1])}."
        )
    return found
