"""The report of the means over zones."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...core.progress import Progress
from ..mapping.accounts import FittedMap
from ..mapping.methods import Method
from ..mapping.network import Network
from ..mapping.pipeline import Product
from ..mapping.series_scores import SeriesScores
from ..mapping.zone_table import ZoneTable
from ..reading.frame import describe, union
from ..reading.labels import as_text
from ..reading.zones import Zone
from ..writing.outputs import Outputs
from . import figures, sections
from .maps import Map, padded
from .page import Page

#: Zones in one figure, and in the whole report.
EACH, MOST = 40, 200
METHOD = (
    "A zone's mean is that of the surface, weighted by true area. Its standard error and 95% "
    "interval are those of the true mean, and allow for the correlation of the errors within the "
    "zone (block kriging)."
)


class ZoneReport(Product):
    def __init__(
        self, outputs: Outputs, network: Network, method: Method, table: ZoneTable
    ) -> None:
        self.outputs, self.network, self.method, self.table = outputs, network, method, table
        self._skill = SeriesScores(network)

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        if self.network.is_series and mapped.fit is not None:
            self._skill.add(mapped.sample, mapped.fit)

    def finish(self) -> None:
        table = self.table
        if table.last is not None:
            _write(
                self.outputs,
                self.network,
                self.method,
                table.zones,
                np.array(table.seen),
                table.last,
                self._skill,
            )


def _write(
    outputs: Outputs,
    network: Network,
    method: Method,
    zones: Sequence[Zone],
    means: np.ndarray,
    last: FittedMap,
    skill: SeriesScores,
) -> None:
    """``means`` has, for each map, rows of mean, stderr, lower and upper for the first zones."""
    count = f"{len(zones):,} zones" if len(zones) > 1 else "one zone"
    page, shown = (
        Page(outputs, f"Means over {count}: {network.quantity}"),
        min(means.shape[2], MOST),
    )
    names = [as_text(zone.label) for zone in zones[:shown]]
    fit = None if network.is_series else last.fit
    label = page.provenance.with_units("Mean")
    if fit is None:
        page.paragraph(
            f"A mean for each zone and each of {len(means):,} dates or fields. "
            f"{skill.sentence(page.quantity)} {_errors(page, means)}"
        )
        page.warnings()
    else:
        sections.summary(page, network.stations, fit, "station")
    if figures.AVAILABLE:
        alike = len(means) == 1 or network.calendar is not None
        _map(page, network, zones, _over_dates(means)[0] if alike else np.empty(0), label)
    page.heading("The means")
    if shown < len(zones):
        page.paragraph(f"These are the first {shown} zones. The table of results has them all.")
    if fit is None and len(means) > 1:
        if network.calendar is not None:
            page.paragraph("Over all dates. The standard error is that of one date's mean.")
            page.table(
                ["Zone", label, "Lowest", "Highest", "Standard error", "Area (km²)", "Note"],
                [
                    [n, *row, z.area_km2, z.note]
                    for n, row, z in zip(names, _over_dates(means).T, zones)
                ],
            )
        _series(page, network, names, means, label)
    else:
        for start in range(0, shown if figures.AVAILABLE else 0, EACH):
            some = slice(start, min(start + EACH, shown))
            png = figures.intervals(names[some], means[0, [0, 2, 3], some], label)
            page.figure(png, "Each zone's mean, with its 95% interval.", "wide")
        page.table(
            ["Zone", label, "Standard error", "Lower", "Upper", "Area (km²)", "Note"],
            [[n, *row, z.area_km2, z.note] for n, row, z in zip(names, means[0].T, zones)],
        )
    if fit is not None:
        sections.accuracy(page, network.stations, fit, "station")
    sections.method(page, network, method, fit, METHOD)
    page.finish()


def _over_dates(means: np.ndarray) -> np.ndarray:
    """Each zone's average, lowest and highest mean, and its typical standard error."""
    mean, stderr = (np.ma.masked_invalid(means[:, k]) for k in (0, 1))
    rows = mean.mean(0), mean.min(0), mean.max(0), (stderr**2).mean(0) ** 0.5
    return np.array([row.filled(np.nan) for row in rows])


def _map(
    page: Page, network: Network, zones: Sequence[Zone], means: np.ndarray, label: str
) -> None:
    """The zones are in colour if all their ``means`` are at hand."""
    drawn, stations = [zone for zone in zones if zone.parts], network.stations
    if not drawn:
        return
    coloured, values = len(means) == len(zones), np.full(len(drawn), np.nan)
    if coloured:
        values = means[[bool(zone.parts) for zone in zones]]
    boxes = (part.boundingBox() for zone in drawn for part in zone.parts)
    bounds = union([(b.xMinimum(), b.yMinimum(), b.xMaximum(), b.yMaximum()) for b in boxes])
    sheet = Map(padded(bounds), network.area.frame, wide=True)
    sheet.zones([zone.parts for zone in drawn], values, label)
    sheet.stations(stations.x[stations.used], stations.y[stations.used])
    for zone in drawn if len(drawn) <= EACH else ():
        middle = max(zone.parts, key=lambda part: part.area()).pointOnSurface().vertexAt(0)
        sheet.name(as_text(zone.label), (middle.x(), middle.y()), ha="center", va="center")
    page.heading("The zones")
    caption = f"The zones{', in the colours of their means' * coloured}. Dots are the stations."
    page.figure(sheet.png(), f"{caption} Coordinates: {describe(network.area.frame.crs)}.", "wide")


def _errors(page: Page, means: np.ndarray) -> str:
    known = means[:, 1][np.isfinite(means[:, 1])]
    typical = page.quantity(float(np.sqrt(np.mean(known**2)))) if known.size else ""
    return typical and f"The standard error of a zone's mean is typically {typical}."


def _series(page: Page, network: Network, names: list[str], means: np.ndarray, label: str) -> None:
    order, along, dated, axis = sections.time_axis(network)
    if not figures.AVAILABLE:
        page.paragraph(figures.MISSING)
    for k, name in enumerate(names if figures.AVAILABLE else []):
        mean, _, lower, upper = means[order, :, k].T
        if np.isfinite(mean).any():
            png = figures.curve(along, mean, dated, [axis, label], [lower, upper], wide=True)
            zone = f"Zone {name}" if name.isdigit() else name
            page.figure(png, f"{zone}: the mean, with its 95% interval.", "wide")
