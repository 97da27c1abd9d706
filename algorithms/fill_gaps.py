"""bss:fillgaps."""

from __future__ import annotations

from typing import Any

from .mapping import pipeline
from .mapping.network import Network
from .support.log import Log
from .toolbox import automatic, parameters, series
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
        "Each date is mapped by the automatic surface. A station's record shows how it usually "
        "differs from that map and from its neighbours, and the gaps are corrected by that.",
        "Measured values are never changed; those that look wrong are marked as <b>suspect</b>. "
        "The log gives the error on stretches that were hidden for the test.",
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
            "lower and upper (the 95% interval of a filled value) and suspect (0 or 1).",
            "table",
            by_default=True,
        )
        form.report("One HTML page with the gaps, the error of filling them, and suspect values.")
        form.returns(
            N_FILLED="Values filled",
            N_UNFILLED="Gaps that could not be filled",
            N_SUSPECT="Suspect values",
            RMSE="RMSE on hidden stretches",
            MAP_RMSE="The same for the date's map alone",
            COVERAGE="Share of those values inside the 95% intervals",
        )

    def read(self, values: Values) -> MapRequest:
        return MapRequest(series.read(values, with_gaps=True), automatic.read(values))

    def execute(self, request: MapRequest, outputs: Outputs, log: Log) -> dict[str, Any]:
        from .mapping.gap_table import GapTable

        network = Network(request.inputs, log)
        outputs.subject, table = network.quantity, GapTable(network, outputs)
        pipeline.run(network, request.method, [table])
        if outputs.wanted("REPORT"):
            from .report.gaps import write_report

            write_report(outputs, network, request.method, table.ids, table.measured, table.filling)
        return table.results
