"""The report of a filled series."""

from __future__ import annotations

import numpy as np

from ..mapping.gap_table import GapTable
from ..mapping.methods import Method
from ..mapping.network import Network
from ..writing.outputs import Outputs
from . import figures, sections
from .page import Page

LISTED = 30
METHOD = (
    "A fill is what that model says the station would have read, given the date's other stations "
    "and the residuals just before and after the gap. To test it, the real gaps were moved to "
    "other times, the values there were hidden, and the series was learned anew. The intervals "
    "were widened if they held less than 95% of those values."
)


def write_report(outputs: Outputs, network: Network, method: Method, table: GapTable) -> None:
    page, dates = Page(outputs, f"Gaps in {network.quantity}"), network.names
    ids, measured, filling = table.ids, table.measured, table.filling
    missing, value, units = np.isnan(measured), filling.estimates.value, page.provenance.with_units
    filled, residuals = missing & ~np.isnan(value), filling.residuals
    page.paragraph(
        f"{len(ids):,} stations from {dates[0]} to {dates[-1]} lack {missing.sum():,} of "
        f"{missing.size:,} values, and {filled.sum():,} were filled. "
        + table.sentence(page.quantity)
    )
    page.warnings()
    page.heading("The records")
    if figures.AVAILABLE:
        classes = np.select([filled, filling.suspect, missing], [1, 2, 3]).astype(np.uint8)
        caption = "Grey is measured, blue filled, red suspect, and black still missing."
        page.figure(figures.record(classes.T, dates, ids), caption, "wide")
    else:
        page.paragraph(figures.MISSING)
    tested = np.count_nonzero(~np.isnan(residuals), axis=0)
    errors = np.sqrt(np.nansum(residuals**2, axis=0) / np.where(tested > 0, tested, np.nan))
    page.paragraph("The stations with the most gaps:")
    page.table(
        ["Station", "Measured", "Filled", "Suspect", units("RMSE in the test")],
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
    found = sorted(table.suspects, key=lambda each: -abs(np.nan_to_num(each.value - each.expected)))
    if found:
        page.paragraph("They are kept as measured. The furthest off come first.")
        page.table(["Station", "Date", units("Measured"), "Expected"], found[:LISTED])
    else:
        page.paragraph("There are none.")
    sections.method(page, network, method, None, METHOD * (not table.alone))
    page.finish()
