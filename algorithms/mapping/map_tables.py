"""The tables of a run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np
from qgis.core import QgsGeometry, QgsPoint, QgsWkbTypes

from ...core.progress import Progress
from ..support.compat import field
from ..writing import styles
from ..writing.outputs import Outputs
from ..writing.tables import ExtendedTable, TableOutput, cells_of, write_extended, write_rows
from .accounts import FittedMap
from .network import MapSample, Network
from .pipeline import Product
from .results import residual_columns, station_columns

if TYPE_CHECKING:
    from ...core import Fit

#: Targets estimated between two looks at the progress bar.
CHUNK = 100_000


class Residuals(Product):
    TEXT = "Writing the residuals"

    def __init__(self, network: Network, outputs: Outputs) -> None:
        self._network, self._outputs = network, outputs

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        stations, fit = self._network.stations, mapped.fit
        if fit is None:
            return
        columns = residual_columns(stations, self._network.sets[0].values, fit)
        write_extended(self._outputs, "RESIDUALS", stations, columns, progress)
        residuals = fit.loo_residuals
        self._outputs.style("RESIDUALS", lambda layer: styles.residuals(layer, residuals))


class SeriesResiduals(Product):
    """A row for each measurement."""

    NUMBERS = ("observed", "fitted", "residual", "loo", "loo_resid", "loo_stderr", "loo_z")

    def __init__(self, network: Network, outputs: Outputs) -> None:
        self._network, self._outputs, self._names = network, outputs, network.names
        fields = [field("station", "String"), field("name", "String"), *map(field, self.NUMBERS)]
        fields.append(field("suspect", "Int"))
        size, crs = sum(len(each.rows) for each in network.sets), network.stations.crs
        self._table = TableOutput(outputs, "RESIDUALS", fields, size, QgsWkbTypes.Type.Point, crs)
        self._misses: list[float] = []

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        network, sample, fit = self._network, mapped.sample, mapped.fit
        if sample.index == 0:
            files.enter_context(self._table)
        if fit is None:
            return
        own, name = station_columns(fit), self._names[sample.index]
        numbers = cells_of([own[key] for key in self.NUMBERS] + [own["suspect"]])
        x, y = (axis[sample.rows].tolist() for axis in network.stations.own)
        rows = (
            (QgsGeometry(QgsPoint(east, north)), [network.ids[owner], name, *values])
            for east, north, owner, values in zip(
                x, y, network.owners[sample.rows], numbers.tolist()
            )
        )
        self._table.add(rows, progress)
        self._misses.append(float(np.abs(np.nan_to_num(own["loo_resid"])).mean()))

    def finish(self) -> None:
        residuals = np.array(self._misses)
        self._outputs.style("RESIDUALS", lambda layer: styles.residuals(layer, 2 * residuals))


#: More columns for the predictions, from a fit and the arguments of its methods.
Columns = Callable[["Fit", list[np.ndarray]], list[np.ndarray]]


class Predictions(Product):
    """A row for each target and map. ``more`` makes the columns ``names``."""

    TEXT = "Writing the predictions"
    NAMES = ("predicted", "stderr", "lower", "upper")

    def __init__(
        self,
        network: Network,
        outputs: Outputs,
        names: Sequence[str] = (),
        more: Columns | None = None,
    ) -> None:
        self._network, self._outputs, self._more = network, outputs, more
        self._targets, self._place = network.require_targets()
        self._guard = network.range_check("predictions")
        self._dates = network.names
        self._names = [*self.NAMES, *names]
        kinds = {
            **({"name": "String"} if network.is_series else {}),
            **dict.fromkeys(self._names, "Double"),
        }
        self._table = ExtendedTable(outputs, "PREDICTIONS", self._targets, kinds, len(self._dates))

    def prepare(self, sample: MapSample, fit: Fit, progress: Progress) -> list[np.ndarray]:
        place, parts = sample.place(*self._place), []
        fit.prepare(place[0], place[1], uncertainty=True, progress=progress)
        for start in range(0, len(place[0]), CHUNK):
            progress(1.0)
            some = [values[start : start + CHUNK] for values in place]
            stderr, _, lower, upper = fit.uncertainty(*some)
            more = self._more(fit, some) if self._more else []
            parts.append([fit.predict(*some), stderr, lower, upper, *more])
        return list(map(self._targets.spread, np.hstack(parts)))

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        sample, count = mapped.sample, len(self._targets)
        if sample.index == 0:
            files.enter_context(self._table.output)
        columns = prepared or [np.full(count, np.nan)] * len(self._names)
        self._guard.see(sample.name, sample.z, columns[0])
        self._guard.see_lower_limits(sample.z, columns[self.NAMES.index("lower")])
        date = (
            [np.full(count, self._dates[sample.index], object)] if self._network.is_series else []
        )
        self._table.add([*date, *columns], progress)

    def finish(self) -> None:
        self._guard.report()
        ends = self._guard.ends
        self._outputs.style("PREDICTIONS", lambda layer: styles.classes(layer, "predicted", *ends))


class Summary(Product):
    """A row for each map."""

    needs_errors = False
    FIELDS = (
        ("band", "Int"),
        *((name, "String") for name in ("name", "status")),
        *((name, "Int") for name in ("n_used", "n_skipped")),
        *((name, "Double") for name in ("mbe", "mae", "rmse", "mse", "ef", "loo_rmse", "edf")),
        ("note", "String"),
        *((f"loo_{name}", "Double") for name in ("mae", "mbe", "ef", "coverage", "crps")),
    )

    def __init__(self, outputs: Outputs) -> None:
        self._outputs = outputs
        self._rows: list[dict[str, Any]] = []

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        note = mapped.failure if mapped.fit is None else " ".join(mapped.fit.warnings)
        row = {key.lower(): value for key, value in mapped.results.items()}
        row.update(band=mapped.sample.index + 1, name=mapped.sample.name, status=mapped.status)
        self._rows.append({**row, "note": note or None})

    def finish(self) -> None:
        write_rows(self._outputs, "SUMMARY", self._rows, dict(self.FIELDS))


class SearchTable(Product):
    """The grids that the published search tried."""

    EFFORT = 0.1

    def __init__(self, outputs: Outputs, tensions: list[str]) -> None:
        numbers = dict.fromkeys([*tensions, "gcv", "mse", "edf"], "Double")
        self._outputs, self._kinds = outputs, {"mx": "Int", "my": "Int", **numbers}

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        write_rows(self._outputs, "SEARCH", mapped.fit.search if mapped.fit else [], self._kinds)
