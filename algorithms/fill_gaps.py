"""bss:fillgaps."""

from __future__ import annotations

from typing import Any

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
        results = pipeline.run(network, request.method, [table])
        if outputs.wanted("REPORT"):
            from .report.gaps import write_report

            write_report(outputs, network, request.method, table)
        return {**table.results, **{name: results[name] for name in SERIES_SCORES}}

    def expected_error(self, run: Provenance, results: dict[str, Any]) -> str:
        return scored_error(run, results, "", "for a filled value", "on hidden values")
