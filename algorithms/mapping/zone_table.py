"""The means over zones, for one map or each in a series."""

from __future__ import annotations

from contextlib import ExitStack
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.core import QgsField, QgsWkbTypes

from ...core import InputError
from ...core.progress import Progress
from ...core.space.places import place_keys
from ..reading.records import Records
from ..reading.vectors import VectorSource
from ..reading.zones import MAX_ZONES, read_zones
from ..support.compat import field
from ..writing import styles
from ..writing.outputs import Outputs
from ..writing.tables import TableOutput, cells_of
from .accounts import FittedMap
from .network import MapSample, Network
from .pipeline import Product

if TYPE_CHECKING:
    from ...core import Fit

NUMBERS = ("mean", "stderr", "lower", "upper", "area_km2", "covered", "share_above")
MAX_ROWS = 50_000_000
#: With more points than this, a step of the work may take a second.
MANY_POINTS = 50_000
#: The report plots no more zones than this.
PLOTTED = 40


def _refuse_too_many(records: Records, dates: int) -> None:
    """By counting alone: cutting so many zones into points takes minutes."""
    most = MAX_ROWS // dates
    if most < MAX_ZONES and next(islice(records.features(), most, None), None) is not None:
        raise InputError(
            f"'{records.name}' has more than {most:,} zones, which with {dates:,} dates exceeds "
            f"the limit of {MAX_ROWS:,} rows. Run the zones or the dates in parts."
        )


class ZoneTable(Product):
    TEXT, EFFORT = "Averaging over the zones", 6.0

    def __init__(
        self,
        network: Network,
        outputs: Outputs,
        source: VectorSource,
        name: str,
        threshold: float | None,
    ) -> None:
        self._network, self._outputs, self._threshold = network, outputs, threshold
        log, stations, records = network.log, network.stations, source.open(network.log)
        network.area.require_rasters("A zone's mean")
        if records.geometry not in ("Polygon", "Unknown"):
            raise InputError(
                f"{source.label} needs polygons, which '{records.name}' does not have."
            )
        _refuse_too_many(records, len(network.sets))
        places = (
            np.unique(place_keys(stations.x, stations.y)[stations.used])
            if network.is_series
            else place_keys(stations.x, stations.y)[stations.used]
        )
        reading = log.phase(10, 10, "Reading the zones")
        self.zones = zones = read_zones(
            records,
            name,
            network.area,
            np.array([places.real, places.imag]),
            network.boundaries.has_barriers,
            reading,
        )
        self._check_zones()
        filled = [zone.points for zone in zones if zone.points.size]
        self._weights, *self._place = np.hstack([np.empty((3 + len(network.t), 0)), *filled])
        network.meet_classes(self._place[2:])
        network.name_new_classes()
        self._numbers = np.repeat(np.arange(len(zones)), [zone.points.shape[1] for zone in zones])
        self._names, self._table = network.names, None
        if outputs.wanted("OUTPUT"):
            self._table = self._new_table(records, name)
        #: For the report and the style: each map's mean, lower and upper end in the first zones.
        self.seen: list[np.ndarray] = []
        self.last: FittedMap | None = None

    def _check_zones(self) -> None:
        log, (left, bottom, right, top) = self._network.log, self._network.stations.bounds
        for zone in self.zones:
            if zone.points.size and not zone.note:
                _, x, y = zone.points[:3]
                if not ((left <= x) & (x <= right) & (bottom <= y) & (y <= top)).any():
                    zone.note = "It lies beyond the stations, so its mean is extrapolated."
        for text, found in (
            ("cannot be estimated", [z for z in self.zones if not z.points.size]),
            (
                "are covered in part, or lie beyond the stations",
                [z for z in self.zones if z.points.size and z.note],
            ),
        ):
            if found:
                log.warn(
                    f"{len(found):,} zone(s) {text}; see their note. Zone {found[0].label}: "
                    f"{found[0].note}"
                )

    def _new_table(self, records: Any, name: str) -> TableOutput:
        series, label = self._network.is_series, field("zone", "Int")
        if name:
            label = QgsField(list(records.fields)[records.index(name)])
            label.setName("zone")
            label.setConstraints(field("").constraints())
        if series and self._outputs.destinations["OUTPUT"].place.path.lower().endswith(".shp"):
            raise InputError("The zones' series is a table without shapes. Use .csv or .gpkg.")
        fields = [label, field("name", "String"), *map(field, NUMBERS), field("note", "String")]
        shape = QgsWkbTypes.Type.NoGeometry if series else records.wkb_type
        size = len(self.zones) * len(self._names)
        return TableOutput(
            self._outputs, "OUTPUT", fields, size, shape, None if series else records.crs
        )

    def prepare(self, sample: MapSample, fit: Fit, progress: Progress) -> np.ndarray:
        """Rows of mean, stderr, lower, upper, share_above, and the share of the points used."""
        place, result = sample.place(*self._place), np.full((6, len(self.zones)), np.nan)
        options: dict[str, Any] = {"weights": self._weights, "threshold": self._threshold}

        def average(report: Progress) -> Any:
            return fit.zone_means(self._numbers, *place, progress=report, **options)

        if len(self._numbers) > MANY_POINTS:
            means = self._network.log.wait_for(average, progress)
        else:
            means = average(progress)
        result[:5, : len(means.mean)] = means
        known = np.isfinite(sum(place)) & fit.reaches(place[0], place[1])
        used, whole = (
            np.bincount(self._numbers, self._weights * k, len(self.zones)) for k in (known, 1)
        )
        result[5] = used / np.where(whole > 0, whole, 1)
        return result

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        zones, index, series = self.zones, mapped.sample.index, self._network.is_series
        result = np.full((6, len(zones)), np.nan) if prepared is None else prepared
        self.seen.append(result[:4, : PLOTTED if series else None].copy())
        self.last = mapped
        if self._table is None:
            return
        if index == 0:
            files.enter_context(self._table)
        areas, covered = np.array([[zone.area_km2, zone.covered] for zone in zones]).T
        cells = cells_of([*result[:4], areas, covered * result[5], result[4]]).tolist()
        rows = []
        for zone, numbers, used in zip(zones, cells, result[5]):
            note = mapped.failure or zone.note
            if not note and used < 1:
                note = (
                    "No station reaches some or all of it, or the date's covariate has gaps there."
                )
            rows.append(
                (
                    None if series else zone.geometry,
                    [zone.label, self._names[index], *numbers, note or None],
                )
            )
        self._table.add(rows, progress)

    def finish(self) -> None:
        network, seen = self._network, np.array(self.seen)
        if not network.is_series:
            ends = np.fmin.reduce(seen[0, 0]), np.fmax.reduce(seen[0, 0])
            self._outputs.style("OUTPUT", lambda layer: styles.classes(layer, "mean", *ends))
