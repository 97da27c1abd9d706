"""The report of a filled series."""

from __future__ import annotations

import numpy as np

from ...core.series.gaps import STRETCHES, Filling
from ..mapping.methods import Method
from ..mapping.network import Network
from ..writing.outputs import Outputs
from . import figures, sections
from .page import Page

LISTED = 30
METHOD = (
    "What each date's map misses a station by was regressed, with a ridge penalty, on the map's "
    "value and on the nearest ten stations, and but for amounts such as rain also on the season "
    f"and on the misses next to a gap. Each record was cut into {STRETCHES} stretches, which were "
    "hidden in turn to choose the penalty, to scale the intervals and to measure the error."
)


def write_report(
    outputs: Outputs,
    network: Network,
    method: Method,
    ids: list[str],
    measured: np.ndarray,
    filling: Filling,
) -> None:
    page, dates = Page(outputs, f"Gaps in {network.quantity}"), network.names
    missing, value, units = np.isnan(measured), filling.estimates.value, page.provenance.with_units
    filled, misses = missing & ~np.isnan(value), measured - value
    page.paragraph(
        f"{len(ids):,} stations from {dates[0]} to {dates[-1]} lack {missing.sum():,} of "
        f"{missing.size:,} values, and {filled.sum():,} were filled. On stretches hidden for a "
        f"test, the error is {page.quantity(filling.rmse)} (RMSE), against "
        f"{page.quantity(filling.map_rmse)} for the date's map alone. The 95% intervals hold "
        f"{filling.coverage:.0%} of the hidden values."
    )
    page.warnings()
    page.heading("The records")
    if figures.AVAILABLE:
        classes = np.select([filled, filling.suspect, missing], [1, 2, 3]).astype(np.uint8)
        caption = "Grey is measured, blue filled, red suspect, and black still missing."
        page.figure(figures.record(classes.T, dates, ids), caption, "wide")
    else:
        page.paragraph(figures.MISSING)
    tested = np.count_nonzero(~np.isnan(misses), axis=0)
    errors = np.sqrt(np.nansum(misses**2, axis=0) / np.where(tested > 0, tested, np.nan))
    page.paragraph("The stations with the most gaps:")
    page.table(
        ["Station", "Measured", "Filled", "Suspect", units("RMSE on hidden stretches")],
        [
            [
                ids[k],
                *(int(each[:, k].sum()) for each in (~missing, filled, filling.suspect)),
                errors[k],
            ]
            for k in np.argsort(-missing.sum(axis=0), kind="stable")[:LISTED]
        ],
    )
    page.heading("Suspect values")
    found = sorted(zip(*np.nonzero(filling.suspect)), key=lambda at: -abs(misses[at]))
    if found:
        page.paragraph("They are kept as measured. The furthest off come first.")
        rows = [[ids[k], dates[d], measured[d, k], value[d, k]] for d, k in found[:LISTED]]
        page.table(["Station", "Date", units("Measured"), "Expected"], rows)
    else:
        page.paragraph("There are none.")
    sections.method(page, network, method, None, METHOD)
    page.finish()
