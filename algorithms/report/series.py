"""The report of a series of maps."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from ...core.progress import Progress
from ...core.series import drift
from ..mapping.accounts import FittedMap
from ..mapping.methods import Method
from ..mapping.network import Network
from ..mapping.pipeline import Product
from ..mapping.results import station_columns
from ..mapping.series_scores import SeriesScores
from ..reading.grid import Grid
from ..reading.station_ids import some_of
from ..writing.outputs import Outputs
from . import figures, sections, surface
from .maps import Map, padded
from .page import Page

#: Rows in a table of the worst dates or stations.
WORST = 15


class SeriesReport(Product):
    def __init__(self, network: Network, outputs: Outputs, method: Method) -> None:
        self._network, self._outputs, self._method = network, outputs, method
        #: For each map: the count, mean, leave-one-out RMSE, efficiency and coverage.
        self._by_date = np.full((len(network.sets), 5), np.nan)
        #: For each measurement: its station and map; its residual, and that in standard errors.
        self._where: list[np.ndarray] = []
        self._residuals: list[np.ndarray] = []
        self._skill = SeriesScores(network)
        #: The map to draw: the date with the highest mean, or else the first.
        self._shown: FittedMap | None = None

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        sample, fit, scores = mapped.sample, mapped.fit, mapped.results
        if fit is None:
            return
        self._skill.add(sample, fit)
        shown, dated = self._shown, self._network.calendar is not None
        if shown is None or (dated and sample.z.mean() > shown.sample.z.mean()):
            self._shown = mapped
        keys = "LOO_RMSE", "LOO_EF", "LOO_COVERAGE"
        self._by_date[sample.index] = len(sample.z), sample.z.mean(), *map(scores.get, keys)
        own, owners = station_columns(fit), self._network.owners[sample.rows]
        # A dry gauge on a dry day says nothing of the gauge.
        telling = np.where(own["loo_resid"] == 0, np.nan, own["loo_z"])
        self._where.append(np.array([owners, np.full(len(owners), sample.index)], np.int32))
        self._residuals.append(np.array([own["loo_resid"], telling], np.float32))

    def finish(self) -> None:
        network, shown = self._network, self._shown
        if shown is None or shown.fit is None:
            return
        single = len(network.sets) == 1
        page = Page(self._outputs, f"{'Map' if single else 'Maps'} of {network.quantity}")
        (owners, dates), (residuals, scores) = (
            np.hstack(self._where),
            np.hstack(self._residuals).astype(float),
        )
        names, known = network.names, ~np.isnan(residuals)
        off = _stretches(network, owners, dates, residuals, scores)
        if off:
            network.log.warn(
                "These stations are off for many dates on end; the report says when: "
                f"{some_of(list(dict.fromkeys(row[0] for row in off)))}."
            )
        made = f"{len(names):,} maps, from {names[0]} to {names[-1]}, were made"
        page.paragraph(
            f"{f'The map of {names[0]} was made' if single else made} from "
            f"{len(residuals):,} values at {len(np.unique(owners)):,} stations. "
            f"{self._skill.sentence(page.quantity)}"
        )
        page.warnings()
        if figures.AVAILABLE:
            which = "first map" if network.calendar is None else "map with the highest mean"
            preview = surface.Preview(page, network, shown.sample, shown.fit)
            preview.draw("The map" if single else f"The {which}")
        else:
            page.paragraph(figures.MISSING)
        if single:
            ids = [network.ids[k] for k in owners]
            sections.accuracy(page, network.stations, shown.fit, "station", ids)
        else:
            self._dates(page, names)
            if known.any():
                self._stations(page, owners[known], residuals[known])
        self._suspects(page)
        if len(names) >= drift.SHORTEST:
            _list_stretches(page, off)
        sections.method(page, network, self._method, shown.fit if single else None)
        page.finish()

    def _suspects(self, page: Page) -> None:
        found = self._skill.suspects
        if found:
            page.heading("Suspect values")
            page.paragraph("The other stations contradict them. The furthest off come first.")
            worst = sorted(found, key=lambda each: -abs(np.nan_to_num(each.value - each.expected)))
            header = ["Station", "Map", page.provenance.with_units("Measured"), "Left out"]
            page.table(header, worst[: 2 * WORST])

    def _dates(self, page: Page, names: list[str]) -> None:
        units, table = page.provenance.with_units, self._by_date
        page.heading("Skill by date")
        order, along, dated, label = sections.time_axis(self._network)
        for column, name, caption in (
            (1, "Mean", "The mean of the stations."),
            (2, "Leave-one-out RMSE", "The error of each map at stations that are left out."),
        ):
            if figures.AVAILABLE:
                png = figures.curve(
                    along, table[order, column], dated, [label, units(name)], wide=True
                )
                page.figure(png, caption, "wide")
        worst = np.argsort(-np.nan_to_num(table[:, 2]), kind="stable")[:WORST]
        page.paragraph("The maps with the largest errors:")
        page.table(
            ["Map", "Stations", units("Mean"), "Leave-one-out RMSE", "Efficiency", "Coverage"],
            [[names[k], *table[k]] for k in worst],
        )

    def _stations(self, page: Page, owners: np.ndarray, residuals: np.ndarray) -> None:
        network, units = self._network, page.provenance.with_units
        seen, own, counts = np.unique(owners, return_inverse=True, return_counts=True)
        bias, rmse = (
            np.bincount(own, residuals) / counts,
            np.sqrt(np.bincount(own, residuals**2) / counts),
        )
        page.heading("Skill by station")
        rows, used = np.zeros(len(network.ids), np.intp), np.flatnonzero(network.stations.used)
        rows[network.owners[used]] = used
        x, y = network.stations.x[rows[seen]], network.stations.y[rows[seen]]
        bounds = padded(Grid.preview(network.stations.bounds, 100).bounds)
        for values, colours, label, caption in (
            (rmse, "viridis", "Leave-one-out RMSE", "How well the others predict each station."),
            (
                bias,
                "RdBu_r",
                "Mean residual",
                "Red stations read higher than their neighbours suggest.",
            ),
        ):
            if figures.AVAILABLE:
                drawn = Map(bounds, network.area.frame)
                drawn.outlines(network.area)
                drawn.points(x, y, values, colours, units(label))
                page.figure(drawn.png(), caption)
        page.paragraph("The stations with the largest errors:")
        page.table(
            ["Station", "Measurements", units("Leave-one-out RMSE"), "Mean residual"],
            [
                [network.ids[seen[k]], counts[k], rmse[k], bias[k]]
                for k in np.argsort(-rmse)[:WORST]
            ],
        )


def _list_stretches(page: Page, off: list[tuple[str, str, str, float, float]]) -> None:
    page.heading("Stations that are off for many dates on end")
    if off:
        header = ["Station", "From", "To", page.provenance.with_units("Mean residual")]
        page.paragraph(
            "Look for a move, a new sensor or a blocked gauge. A residual is observed − estimate."
        )
        page.table(header, [row[:4] for row in off[: 3 * WORST]])
    else:
        page.paragraph("There are none.")


def _stretches(
    network: Network,
    owners: np.ndarray,
    dates: np.ndarray,
    residuals: np.ndarray,
    scores: np.ndarray,
) -> list[tuple[str, str, str, float, float]]:
    """Station, first and last date, mean residual and evidence, the clearest first."""
    order, names, found = np.lexsort([dates, owners]), network.names, []
    for rows in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
        for first, last, evidence in drift.stretches(scores[rows]):
            ends = names[dates[rows[first]]], names[dates[rows[last]]]
            mean = float(np.nanmean(residuals[rows[first : last + 1]]))
            found.append((network.ids[owners[rows[0]]], *ends, mean, evidence))
    found.sort(key=lambda row: -row[4])
    # A station that is off makes its neighbours look off the other way, by less.
    return [
        row
        for k, row in enumerate(found)
        if not any(
            other[1] <= row[2] and row[1] <= other[2] and other[3] * row[3] < -1.5 * row[3] ** 2
            for other in found[:k]
        )
    ]
