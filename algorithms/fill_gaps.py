"""bss:fillgaps."""

from __future__ import annotations

from typing import Any

import numpy as np

from .mapping import pipeline
from .mapping.network import Network
from .mapping.series_scores import SERIES_SCORES
from .support.log import Log
from .support.provenance import Provenance
from .toolbox import automatic, parameters, series
from .toolbox.closing import scored_error
from .toolbox.form import Form
from .toolbox.surface import MapAlgorithm, MapRequest
from .toolbox.values import Values
from .writing.filled_table import FilledTable
from .writing.outputs import Outputs


class FillGaps(MapAlgorithm):
    NAME = "fillgaps"
    TITLE = "Fill gaps in station series"
    GROUP = "series"
    TAGS = "gap filling,missing values,imputation,infilling,quality control,time series,rainfall"
    MANUAL = "series"
    HELP = (
        "Estimates each missing value from that date's neighbours and the station's own history.",
        "The series is learned as one: each station's normal and season, how the stations vary "
        "together, and how long a departure lasts. A date needs one station.",
        "Measured values are never changed; those that look wrong are marked as <b>suspect</b>. "
        "The log gives the error of a test, in which values are hidden in gaps like the real ones.",
        series.HELP,
    )

    def declare(self, form: Form) -> None:
        series.declare(form)
        parameters.covariates(form)
        automatic.declare(form.advanced)
        parameters.mask(form.advanced)
        parameters.limits(form)
        parameters.units(form)
        parameters.reading(form)
        form.table_output(
            "OUTPUT",
            "Filled series",
            "A row for each station and date: station, name (the date), value, filled (0 or 1), "
            "lower and upper (the 95% interval of a filled value), suspect (0 or 1) and censored "
            "(< or > where the value is a limit).",
            "table",
            by_default=True,
        )
        form.table_output(
            "FILLED_TABLE",
            "Filled table, in the given layout",
            "The measurements' own table, wide or long, with its gaps filled. A long one gains the "
            "rows that it lacked, and the field filled (0 or 1).",
            "table",
        )
        form.report("One HTML page with the gaps, the error of filling them, and suspect values.")
        form.returns(
            N_FILLED="Values filled",
            N_UNFILLED="Gaps that could not be filled",
            N_SUSPECT="Suspect values",
            RMSE="RMSE on hidden values",
            MAP_RMSE="The same for the date's map alone",
            COVERAGE="Share of those values inside the 95% intervals",
            **SERIES_SCORES,
        )

    def read(self, values: Values) -> MapRequest:
        return MapRequest(series.read(values, with_gaps=True), automatic.read(values))

    def execute(self, request: MapRequest, outputs: Outputs, log: Log) -> dict[str, Any]:
        from .mapping.gap_table import GapTable

        network = Network(request.inputs, log)
        outputs.subject = network.quantity
        table = GapTable(network, outputs, request.method)
        own = _own_layout(network, outputs, table.ids) if outputs.wanted("FILLED_TABLE") else None
        results = pipeline.run(network, request.method, [table])
        if own is not None:
            fills = np.where(np.isnan(table.measured), table.filling.estimates.value, np.nan)
            own.write(fills, log.phase(95, 100, "Writing the table in its own layout"))
        if outputs.wanted("REPORT"):
            from .report.gaps import write_report

            write_report(outputs, network, request.method, table)
        return {**table.results, **{name: results[name] for name in SERIES_SCORES}}

    def expected_error(self, run: Provenance, results: dict[str, Any]) -> str:
        return scored_error(run, results, "", "for a filled value", "on hidden values")


def _own_layout(network: Network, outputs: Outputs, ids: list[str]) -> FilledTable:
    """``ids`` are those of the stations that get filled."""
    column, inputs, points = {id_: k for k, id_ in enumerate(ids)}, network.inputs, network.stations
    stations = np.array([column.get(id_, -1) for id_ in network.ids])[network.owners]
    places = np.nan_to_num([network.owners, points.x, points.y])
    sites = np.unique(places, axis=1, return_inverse=True)[1].ravel()
    origins = [each.origin for each in network.sets if each.origin]
    marks = list(filter(None, [inputs.points.lab.qualifier_field]))
    return FilledTable(outputs, inputs.layout, origins, stations, sites, marks)
