"""A series with its gaps filled."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from ...core import Fit, InputError
from ...core.progress import Progress
from ...core.series import fitting, gaps
from ...core.wording import number
from ..reading.station_ids import some_of
from ..support.compat import field
from ..writing.outputs import Outputs
from ..writing.tables import TableOutput, cells_of
from .accounts import FittedMap
from .methods import Method
from .network import MapSample, Network
from .pipeline import Product
from .series_scores import Suspect, name_suspects
from .station_table import StationTable

MAX_ROWS = 30_000_000
FIELDS = {"station": "String", "name": "String", "value": "Double", "filled": "Int"}
FIELDS |= {"lower": "Double", "upper": "Double", "suspect": "Int", "censored": "String"}


class GapTable(Product):
    """With EACH_ALONE it takes its fills from each date's map, and otherwise from the series."""

    NAMES_SUSPECTS = True

    def __init__(self, network: Network, outputs: Outputs, method: Method) -> None:
        self.alone = network.inputs.each_alone
        self._network, self._outputs, log = network, outputs, network.log
        # A station that is left out of the maps, such as one off the DEM, keeps its measurements.
        everyone = {int(k) for each in network.sets for k in np.unique(network.owners[each.rows])}
        owners = np.array(sorted(k for k in everyone if network.ids[k]), np.intp)
        if len(owners) * len(network.sets) > MAX_ROWS:
            raise InputError(
                f"{len(owners):,} stations by {len(network.sets):,} dates exceed the limit of "
                f"{MAX_ROWS:,} rows. If stations move a little, name them in "
                f"{log.label('ID_FIELD')}."
            )
        self.ids, self._station = [network.ids[k] for k in owners], np.full(len(network.ids), -1)
        self._station[owners] = np.arange(len(owners))
        #: Dates × stations: each value or its limit; and −1 below that, or 1 above.
        self.measured = np.full((len(network.sets), len(owners)), np.nan)
        self._side = np.zeros(self.measured.shape, np.int8)
        self._gather()
        self._columns = StationTable(network, with_empty=True)
        arguments = {**self._columns.arguments(), **method.keywords(network, shapes=False)}
        (self._table,) = fitting.tabulate(**arguments, progress=log.check)
        if network.boundaries.options and not self.alone:
            log.note(
                "Barriers and a known edge play no part in the fills: the records show which "
                "stations go together."
            )
        #: From the maps, at each column: the estimate, its interval, and whether it is suspect.
        self._mapped = np.full((4 * self.alone, *self._columns.shape), np.nan)
        self.results: dict[str, Any] = {}

    def _gather(self) -> None:
        """Two values for one station and date give their mean, which is censored if both are."""
        for index, each in enumerate(self._network.sets):
            stations, values = self._station[self._network.owners[each.rows]], each.values
            present = (stations >= 0) & ~np.isnan(values)

            def mean(entries: np.ndarray, own: Any = stations[present], at: Any = present) -> Any:
                sums, counts = (np.bincount(own, w, len(self.ids)) for w in (entries[at], None))
                return sums / np.where(counts > 0, counts, np.nan)

            self.measured[index] = mean(values)
            for side, limits in zip((-1, 1), map(mean, each.censored or ())):
                beyond = ~np.isnan(limits)
                self.measured[index, beyond], self._side[index, beyond] = limits[beyond], side

    def prepare(self, sample: MapSample, fit: Fit, progress: Progress) -> np.ndarray | None:
        if not self.alone:
            return None
        stations = self._table.stations_on(sample.index)
        own = self._columns.columns[sample.index]
        place = self._columns.x, self._columns.y, *stations.t[: len(sample.t)]
        result = np.array([fit.predict(*place), *fit.uncertainty(*place)[2:], 0 * place[0]])
        result[:, own] = fit.loo, *fit.loo_interval, fit.suspect
        return result

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        if prepared is not None:
            self._mapped[:, mapped.sample.index] = prepared

    def finish(self) -> None:
        network, log, measured = self._network, self._network.log, self.measured
        if network.dates is None and not self.alone:
            log.warn(
                "The series is not named by dates, so it is taken as even steps in this order: "
                f"{some_of(network.names)}. If that is wrong, write dates as year-month-day."
            )
        if self.alone:
            found = gaps.from_maps(self._table, gaps.Fills(*self._mapped[:3]), self._mapped[3] == 1)
        else:
            found = gaps.fill(self._table, log.phase(60, 95, "Filling the gaps, and testing that"))
        self.filling = filling = self._by_station(found)
        missing = np.isnan(measured)
        filled = missing & ~np.isnan(filling.estimates.value)
        self.results = {
            "N_FILLED": int(filled.sum()),
            "N_UNFILLED": int((missing & ~filled).sum()),
            "N_SUSPECT": int(filling.suspect.sum()),
            "RMSE": filling.rmse,
            "MAP_RMSE": filling.map_rmse,
            "COVERAGE": filling.coverage,
        }
        log.note(
            f"{filled.sum():,} of {measured.size:,} values are filled. {self.sentence(number)}"
        )
        if self.results["N_UNFILLED"]:
            log.warn(
                f"{self.results['N_UNFILLED']:,} gap(s) stay empty: their date has too few "
                "stations, or their station has no place or covariate."
            )
        names, value = network.names, filling.estimates.value
        self.suspects = [
            Suspect(self.ids[k], names[date], measured[date, k], value[date, k])
            for date, k in zip(*np.nonzero(filling.suspect))
        ]
        name_suspects(log, self.suspects, "They are kept, and marked as suspect.")
        if self._outputs.wanted("OUTPUT"):
            self._write(filling, filled, log.phase(95, 100, "Writing the table"))

    def sentence(self, quantity: Any) -> str:
        """How good the fills are."""
        filling = self.filling
        if np.isnan(filling.rmse):
            return "The records are too short to test that."
        held = f"and the 95% intervals hold {filling.coverage:.0%} of them."
        if self.alone:
            return f"The cross-validation error (RMSE) is {quantity(filling.rmse)}, {held}"
        return (
            "For a test, values were hidden in gaps like the real ones. The fills' RMSE is "
            f"{quantity(filling.rmse)}, against {quantity(filling.map_rmse)} for the date's "
            f"map alone, {held}"
        )

    def _by_station(self, found: gaps.Filling) -> gaps.Filling:
        """A station that has moved is filled at the place of its measurement nearest in time."""
        present, days = self._table.present, self._table.days
        stations = self._station[self._network.owners[self._columns.rows]]
        chosen, order = np.full(self.measured.shape, -1), np.argsort(stations, kind="stable")
        suspect = np.zeros(self.measured.shape, bool)
        for own in np.split(order, np.flatnonzero(np.diff(stations[order])) + 1):
            if (k := stations[own[0]]) >= 0:
                apart = [_apart(days, days[present[:, column]]) for column in own]
                chosen[:, k] = own[np.argmin(apart, axis=0)]
                suspect[:, k] = found.suspect[:, own].any(axis=1)
        value, lower, upper, residuals = (
            np.where(chosen < 0, np.nan, np.take_along_axis(each, chosen, 1))
            for each in (*found.estimates, found.residuals)
        )
        scores = found.rmse, found.map_rmse, found.coverage
        return gaps.Filling(gaps.Fills(value, lower, upper), suspect, residuals, *scores)

    def _write(self, filling: gaps.Filling, filled: np.ndarray, progress: Progress) -> None:
        fields = [field(*item) for item in FIELDS.items()]
        dates = np.array(self._network.names, object)
        marks = np.array([None, ">", "<"], object)
        with TableOutput(self._outputs, "OUTPUT", fields, filled.size) as table:
            for k, station in enumerate(self.ids):
                value, lower, upper = (
                    np.where(filled[:, k], v[:, k], np.nan) for v in filling.estimates
                )
                value = np.where(filled[:, k], value, self.measured[:, k])
                name, mark = np.full(len(dates), station, object), marks[self._side[:, k]]
                cells = cells_of(
                    [name, dates, value, filled[:, k], lower, upper, filling.suspect[:, k], mark]
                )
                table.add(
                    ((None, row) for row in cells.tolist()),
                    lambda _: progress(table.count / filled.size),
                )


def _apart(days: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """From each day to the nearest of those measured."""
    known = np.r_[-np.inf, np.sort(measured), np.inf]
    after = np.searchsorted(known, days)
    return np.minimum(days - known[after - 1], known[after] - days)
