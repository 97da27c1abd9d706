"""The report of a design."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.design.plan import Plan
from ...core.wording import number
from ..mapping.designing import DesignResult
from ..mapping.methods import Method
from ..reading.frame import box, describe, union
from ..reading.grid import Grid
from ..writing.outputs import Outputs
from . import figures, sections
from .maps import Map, padded
from .page import Page

#: Cells on the long side of the map of errors, for one date and for many.
CELLS, SERIES_CELLS = 220, 70
#: Rows in a table, and the share of the stations that the curve of closing goes up to.
LISTED, CLOSED = 100, 0.75
METHOD = (
    "Stations were added one by one, each where it most lowers the expected error, and closed one "
    "by one, each the least missed of those left. The errors follow from the fit's joint "
    "covariance, with its parameters held, so they are as good as that fit."
)
SURVEY = (
    "The area was cut into compact cells that are alike in their covariates (k-means). Each got a "
    "station near its middle, chosen so that the stations span each covariate's range or classes. "
)
PAIRS = "The last ones make close pairs with earlier ones, from which the nugget can be learned."
BETWEEN = "The present stations kept cells of their own."


def write(found: DesignResult, method: Method, outputs: Outputs) -> None:
    outputs.log.phase(92, 100, "Drawing the report")
    network = found.network
    page = Page(outputs, f"Where to measure {network.quantity}" if network else "A first survey")
    page.paragraph(_summary(page, found))
    page.warnings()
    if not figures.AVAILABLE:
        page.paragraph(figures.MISSING)
    drawing = _Map(page, found) if figures.AVAILABLE else None
    if network and drawing:
        _curves(page, found)
    if len(found.added.rows):
        _added(page, found, drawing)
    if found.closed:
        _closed(page, found, drawing)
    if network:
        fit = None if network.is_series else found.dates[0].fit
        sections.method(page, network, method, fit, METHOD)
    else:
        page.heading("Method")
        page.paragraph(SURVEY + (BETWEEN if len(found.unmeasured) else PAIRS))
    page.finish()


def _error(page: Page, found: DesignResult, value: float) -> str:
    return page.quantity(value) if found.goal.threshold is None else f"{number(100 * value)}%"


def _label(page: Page, found: DesignResult) -> tuple[str, float]:
    """The error's name, and the factor that it is shown with."""
    if found.goal.threshold is None:
        return page.provenance.with_units("Expected error"), 1.0
    return "Area on the wrong side (%)", 100.0


def _change(errors: np.ndarray | float, before: float) -> np.ndarray:
    return np.asarray(errors) / (before or np.nan) - 1


def _per_cent(plan: Plan) -> np.ndarray:
    return np.round(100 * _change(plan.errors, plan.before), 2)


def _summary(page: Page, found: DesignResult) -> str:
    plan, closed, count = found.added, found.closed, len(found.added.rows)
    stations = f"{count:,} stations" if count != 1 else "one station"
    if found.network is None:
        return (
            f"A plan of {stations} to cover the area. Nothing has been measured, so no error is "
            "stated. Measure these, and run this again to see where more would help."
        )
    text = f"The error is {found.measure}. It is now {_error(page, found, plan.before)}."
    if count:
        text += (
            f" With {stations} more, expect {_error(page, found, plan.after)}, which is "
            f"{-_change(plan.after, plan.before):.1%} less."
        )
    if closed and (fifth := len(closed.rows) // 5) and np.isfinite(closed.errors[fifth - 1]):
        text += (
            f" Closing the {fifth:,} least missed of the {len(closed.rows):,} present ones would "
            f"instead raise it by {_change(closed.errors[fifth - 1], plan.before):.1%}."
        )
    return text


def _curves(page: Page, found: DesignResult) -> None:
    (label, factor), added, closed = _label(page, found), found.added, found.closed
    page.heading("The error against the number of stations")
    if len(added.rows):
        png = figures.budget(factor * np.r_[added.before, added.errors], ["Stations added", label])
        page.figure(png, "Adding. Where the curve flattens, another station buys little.")
    if closed:
        errors = np.r_[closed.before, closed.errors[: int(CLOSED * len(closed.rows))]]
        png = figures.budget(factor * errors[np.isfinite(errors)], ["Stations closed", label])
        page.figure(png, "Closing, with none added. Stop before the curve turns upward.")


def _added(page: Page, found: DesignResult, drawing: _Map | None) -> None:
    plan, (label, factor) = found.added, _label(page, found)
    page.heading("The new stations")
    if drawing:
        dots = " Dots are the present ones." * bool(found.network or len(found.unmeasured))
        page.figure(drawing.of(plan.x, plan.y, False), f"The new stations, by rank.{dots}", "wide")
    page.paragraph(f"Coordinates: {describe(found.study_area.area.frame.crs)}.")
    header, ranks = ["Rank", "x", "y"], range(1, min(len(plan.rows), LISTED) + 1)
    digits = 5 if found.study_area.area.frame.geographic else 1
    columns: list[Any] = [[f"{v:.{digits}f}" for v in axis] for axis in (plan.x, plan.y)]
    if (layer := found.study_area.layer) is not None:
        header.append("Candidate")
        columns.append(layer.labels(found.study_area.rows[plan.rows[:LISTED]]))
    if plan.partners is None:
        header += [label, "Change (%)"]
        columns += [factor * plan.errors, _per_cent(plan)]
    else:
        header.append("Close to")
        columns.append([int(k) + 1 if k >= 0 else None for k in plan.partners])
    _table(page, header, list(zip(ranks, *columns)), len(plan.rows))


def _closed(page: Page, found: DesignResult, drawing: _Map | None) -> None:
    plan, network, (label, factor) = found.closed, found.network, _label(page, found)
    if plan is None or network is None:
        return
    page.heading("The stations that would be missed least")
    some = slice(min(max(len(plan.rows) // 5, 1), LISTED))
    numbers, first = np.unique(found.owners, return_index=True)
    rows, stations = first[np.searchsorted(numbers, plan.rows[some])], network.stations
    if drawing:
        caption = "The first to close, by rank. Each assumes that those before it are closed."
        page.figure(drawing.of(stations.x[rows], stations.y[rows], True), caption, "wide")
    names = (
        [network.ids[k] for k in plan.rows[some]] if network.is_series else stations.labels(rows)
    )
    columns = range(1, len(rows) + 1), names, factor * plan.errors
    listed = list(zip(*columns, _per_cent(plan)))
    _table(page, ["Rank", "Station", label, "Change (%)"], listed, len(plan.rows))


def _table(page: Page, header: list[str], rows: list[Any], total: int) -> None:
    page.table(header, rows)
    if len(rows) < total:
        page.paragraph(f"These are the first {len(rows):,} of {total:,}. The layer has them all.")


class _Map:
    """The present errors, or a survey's first covariate, with the stations and the outlines."""

    def __init__(self, page: Page, found: DesignResult) -> None:
        study_area, area, network = found.study_area, found.study_area.area, found.network
        self._area, self._stations = area, [found.unmeasured.real, found.unmeasured.imag]
        if network:
            used = network.stations.used
            self._stations = [network.stations.x[used], network.stations.y[used]]
        self._zones, self._ground = study_area.zones.parts if study_area.zones else [], None
        if area.mappable and (found.planner or study_area.aim.t):
            grid = Grid.preview(area.bounds, SERIES_CELLS if len(found.dates) > 3 else CELLS)
            spots, cells = study_area.on_grid(grid)
            values = np.full((grid.height, grid.width), np.nan)
            if found.planner is None:
                values.flat[cells] = spots.t[0]
                label = study_area.names[0] * (0 not in study_area.classes)
            else:
                values.flat[cells] = found.planner.errors_at(spots, area.log.check)
                label = page.provenance.with_units("Standard error now")
                if found.goal.threshold is not None:
                    label = "Probability of the wrong side now"
            self._ground = (values, grid, "YlGnBu", label) if np.isfinite(values).any() else None

    def of(self, x: np.ndarray, y: np.ndarray, closing: bool) -> bytes:
        drawn = Map(padded(union([self._area.bounds, box(x, y)])), self._area.frame, wide=True)
        if self._ground:
            drawn.raster(*self._ground)
        drawn.outlines(self._area, self._zones)
        drawn.stations(*self._stations)
        drawn.ranked(x, y, closing)
        return drawn.png()
