"""bss:zones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .mapping.network import Network
from .mapping.pipeline import Product
from .mapping.results import STATISTICS
from .mapping.zone_table import ZoneTable
from .reading.vectors import VectorSource
from .reading.zones import name_field
from .support.provenance import Provenance
from .toolbox import automatic, parameters, series
from .toolbox.form import Form
from .toolbox.surface import MapAlgorithm, MapRequest
from .toolbox.thresholds import check_threshold
from .toolbox.values import Values
from .writing import styles
from .writing.outputs import Outputs


@dataclass(frozen=True)
class _Request(MapRequest):
    zones: VectorSource
    zone_field: str
    threshold: float | None


class Zones(MapAlgorithm):
    NAME = "zones"
    TITLE = "Means over catchments or zones"
    GROUP = "decisions"
    TAGS = "zonal statistics,catchment,basin,areal rainfall,precipitation,block kriging,thiessen"
    MANUAL = "decisions"
    HELP = (
        "Gives the mean over each polygon, with its standard error and 95% interval, straight from "
        "the stations.",
        "Zonal statistics on a map give a mean but no valid error, since the errors of "
        "neighbouring cells go together. This fits the automatic surface and allows for that.",
        "Choose a <b>value field</b> for one set of means. With a series, the result is a table of "
        "zones by dates, such as a rainfall-runoff model needs, and no raster is made. "
        "A <b>period</b> gives monthly or yearly means or totals, or normals.",
        series.HELP,
    )

    def declare(self, form: Form) -> None:
        series.declare(form)
        form.layer(
            "ZONES", "Zones", "Polygons in any CRS. They may overlap.", "polygons", optional=False
        )
        form.field("ZONE_FIELD", "Zone name field", "Default: the zones are numbered.", of="ZONES")
        parameters.covariates(form)
        series.declare_periods(form)
        form.advanced.number(
            "THRESHOLD", "Threshold", "share_above is the expected share of a zone that exceeds it."
        )
        automatic.declare(form.advanced)
        parameters.mask(form.advanced)
        parameters.limits(form)
        parameters.units(form)
        parameters.reading(form)
        form.table_output(
            "OUTPUT",
            "Zone means",
            "zone, name (the field or date), mean, stderr, lower and upper (the 95% interval), "
            "area_km2, covered (the share that could be estimated), share_above and a note. With "
            "one field it keeps the polygons.",
            "polygons",
            by_default=True,
        )
        form.report("One HTML page with the zones on a map, and each mean with its interval.")
        form.returns(**STATISTICS, N_BANDS="Dates", N_FAILED="Dates that could not be fitted")

    def read(self, values: Values) -> _Request:
        return _Request(
            series.read(values, or_single=True),
            automatic.read(values),
            values.vector("ZONES"),
            values.text("ZONE_FIELD"),
            values.number("THRESHOLD"),
        )

    def products(self, request: _Request, network: Network, outputs: Outputs) -> list[Product]:
        check_threshold(network, request.threshold)
        own = request.zones, request.zone_field, request.threshold
        table = ZoneTable(network, outputs, *own)
        self._means = table.seen
        if not request.zone_field and (name := name_field(request.zones.open(network.log).fields)):
            network.log.note(
                f"The zones are numbered. To name them by '{name}', choose it as "
                f"{network.log.label('ZONE_FIELD')}."
            )
        if not network.is_series:
            outputs.style("OUTPUT", styles.zone_names)
        if not outputs.wanted("REPORT"):
            return [table]
        from .report.zones import ZoneReport

        return [table, ZoneReport(outputs, network, request.method, table)]

    def expected_error(self, run: Provenance, results: dict[str, Any]) -> str:
        errors = np.ma.masked_invalid([stderr for _, stderr, *_ in self._means])
        if not errors.count():
            return "not known, as no zone has a mean."
        error, units = (errors**2).mean() ** 0.5, ", in the values' units" * (not run.units)
        return (
            f"about {run.quantity(error, 2)} for a zone's mean (standard error{units}). "
            "Each one's own is in the field stderr."
        )
