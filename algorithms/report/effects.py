"""What the covariates do, in the report of a map."""

from __future__ import annotations

import numpy as np

from ...core import Fit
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
    page.paragraph(
        "The importance is the share of the values' variance that a covariate accounts for, found "
        "by shuffling it among the stations. Covariates that are alike share theirs, and none of "
        "this shows a cause. The effect is the mean change for one unit, or for classes the gap "
        "between the highest and the lowest."
        + f" These are the first {LISTED} of {len(rows)}."
        * (len(rows) > LISTED)
    )
    listed = [rows[k] for k in order[:LISTED]]
    page.table(
        ["Covariate", "Importance (%)", "Effect", "Kind"],
        [(r["name"], round(100 * r["importance"], 1), r["effect"], r["kind"]) for r in listed],
    )
    if not figures.AVAILABLE:
        return
    drawn = [k for k in order[:DRAWN] if rows[k]["importance"] >= NOTABLE]
    from ...core.fit import covariate_effects

    curves, label = (
        [covariate_effects(fit).curve(k) for k in drawn],
        page.provenance.with_units(sample.name),
    )
    ends = np.concatenate([means for _, means in curves] or [np.zeros(1)])
    for k, (levels, means) in zip(drawn, curves):
        name, names = rows[k]["name"], None
        if k < len(network.covariates) and (legend := network.covariates[k].legend):
            some = np.argsort(means)
            if len(some) > CLASSES:
                some = np.r_[some[: CLASSES // 2], some[-CLASSES // 2 :]]
            levels, means, names = (
                levels[some],
                means[some],
                [legend.label(c) for c in levels[some]],
            )
        figure = figures.effect(levels, means, names, [name, label], (ends.min(), ends.max()))
        page.figure(figure, f"The mean estimate if all stations had this {name}.", "small")
