"""What the covariates do, in the report of a map."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core import Fit
from ...core.wording import importance
from ..mapping.effect_table import effect_rows
from ..mapping.network import MapSample, Network
from . import figures
from .page import Page

#: So many covariates are listed, and so many drawn if they have this importance.
LISTED, DRAWN, NOTABLE = 20, 6, 0.005
#: Of more classes, the highest and the lowest are drawn.
CLASSES = 16


def effects(page: Page, network: Network, sample: MapSample, fit: Fit) -> None:
    if not fit.effects:
        return
    rows = effect_rows(network, fit)
    order = sorted(range(len(rows)), key=lambda k: -rows[k]["importance"])
    page.heading("What mattered")
    from ...core.fit import covariate_effects

    page.paragraph(
        "The importance says how much the estimates change when a covariate is shuffled among the "
        "stations. The total effect is how far the mean estimate moves over the covariate's range. "
        "Covariates that are alike share theirs, and none of this shows a cause."
        + f" These are the first {LISTED} of {len(rows)}."
        * (len(rows) > LISTED)
    )
    curves = {k: covariate_effects(fit).curve(k) for k in order[:LISTED]}
    units = page.provenance.with_units
    page.table(
        ["Covariate", "Kind", "Importance", units("Total effect"), "Mean change for one unit"],
        [_row(rows[k], means) for k, (_, means) in curves.items()],
        mixed=True,
    )
    if not figures.AVAILABLE:
        return
    drawn = [k for k in order[:DRAWN] if rows[k]["importance"] >= NOTABLE]
    every = np.concatenate([curves[k][1] for k in drawn] or [np.zeros(1)])
    for k in drawn:
        (levels, means), name, names = curves[k], rows[k]["name"], None
        if k < len(network.covariates) and (legend := network.covariates[k].legend):
            some = np.argsort(means)
            if len(some) > CLASSES:
                some = np.r_[some[: CLASSES // 2], some[-CLASSES // 2 :]]
            levels, means = levels[some], means[some]
            names = [legend.label(code) for code in levels]
        labels, ends = [name, units(sample.name)], (every.min(), every.max())
        figure = figures.effect(levels, means, names, labels, ends)
        page.figure(figure, f"The mean estimate if all stations had this {name}.", "small")


def _row(row: dict[str, Any], means: np.ndarray) -> list[Any]:
    slope = None if row["kind"] == "classes" else row["effect"]
    return [row["name"], row["kind"], importance(row["importance"]), float(np.ptp(means)), slope]
