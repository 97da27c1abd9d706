"""A series with its gaps filled."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from ...core import Fit, InputError
from ...core.numerics import geodesy
from ...core.progress import Progress
from ...core.series import gaps
from ...core.wording import number
from ..reading.station_ids import some_of
from ..support.compat import field
from ..writing.outputs import Outputs
from ..writing.tables import TableOutput, cells_of
from .network import Network, Sample
from .pipeline import Mapped, Product

MAX_ROWS = 30_000_000
FIELDS = {"station": "String", "name": "String", "value": "Double", "filled": "Int"}
FIELDS |= {"lower": "Double", "upper": "Double", "suspect": "Int"}


class GapTable(Product):
    def __init__(self, network: Network, outputs: Outputs) -> None:
        self._network, self._outputs = network, outputs
        # A station that is left out of the maps, such as one off the DEM, keeps its measurements.
        everyone = {int(k) for each in network.sets for k in np.unique(network.owners[each.rows])}
        owners = np.array(sorted(k for k in everyone if network.ids[k]), np.intp)
        if len(owners) * len(network.sets) > MAX_ROWS:
            raise InputError(
                f"{len(owners):,} stations by {len(network.sets):,} dates exceed the limit of "
                f"{MAX_ROWS:,} rows. If stations move a little, name them in "
                f"{network.log.label('ID_FIELD')}."
            )
        self.ids, self._column = [network.ids[k] for k in owners], np.full(len(network.ids), -1)
        self._column[owners] = np.arange(len(owners))
        self.measured = np.full((len(network.sets), len(owners)), np.nan)
        #: Rows of x, y and each covariate, as they last were; and whether a covariate ever changes.
        self._place = np.full((2 + len(network.t), len(owners)), np.nan)
        self._changing = np.zeros(len(self._place), bool)
        self._gather()
        self._mapped = np.full((3, *self.measured.shape), np.nan)
        self.results: dict[str, Any] = {}

    def _entries(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One date's columns, and their places and covariates."""
        network, each = self._network, self._network.sets[index]
        place = np.array(
            [
                network.stations.x[each.rows],
                network.stations.y[each.rows],
                *network.covariates_of(each),
            ]
        )
        place[:, ~network.stations.used[each.rows]] = np.nan
        return self._column[network.owners[each.rows]], place

    def _gather(self) -> None:
        for index, each in enumerate(self._network.sets):
            columns, place = self._entries(index)
            present = (columns >= 0) & ~np.isnan(each.values)
            sums, counts = (
                np.bincount(columns[present], w, len(self.ids))
                for w in (each.values[present], None)
            )
            self.measured[index] = sums / np.where(counts > 0, counts, np.nan)
            for k, values in enumerate(place):
                known = (columns >= 0) & ~np.isnan(values)
                self._changing[k] |= (
                    np.mean(np.r_[0, np.abs(self._place[k, columns[known]] - values[known]) > 0])
                    > 0.1
                )
                self._place[k, columns[known]] = values[known]

    def prepare(self, sample: Sample, fit: Fit, progress: Progress) -> np.ndarray:
        place, used = self._place.copy(), self._column[self._network.owners[sample.rows]]
        columns, own = self._entries(sample.index)
        changing = 2 + np.flatnonzero(self._changing[2:])
        place[changing] = np.nan
        place[:, columns] = np.where(np.isnan(own), place[:, columns], own)
        for k in changing:
            # A covariate that changes with the date, and went missing with the value.
            lost = np.flatnonzero(np.isnan(place[k]) & ~np.isnan(place[0]))
            apart = np.hypot(place[0, lost, None] - sample.x, place[1, lost, None] - sample.y)
            place[k, lost] = sample.t[k - 2][apart.argmin(axis=1)]
        result, wanted = np.full((3, len(self.ids)), np.nan), ~np.isnan(place).any(axis=0)
        wanted[used] = False
        if wanted.any():
            at = sample.place(*place[:, wanted])
            result[:, wanted] = fit.predict(*at), *fit.uncertainty(*at)[2:]
        result[:, used] = fit.loo, *fit.loo_interval
        return result

    def add(self, mapped: Mapped, prepared: Any, files: ExitStack, progress: Progress) -> None:
        if prepared is not None:
            self._mapped[:, mapped.sample.index] = prepared

    def finish(self) -> None:
        log, measured = self._network.log, self.measured
        self.filling = filling = self._fill(log.phase(97, 98, "Learning each station's habits"))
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
            f"{filled.sum():,} of {measured.size:,} values are filled. On stretches of the records "
            f"that were hidden for a test, the RMSE is {number(filling.rmse)}, against "
            f"{number(filling.map_rmse)} for the date's map alone, and the 95% intervals hold "
            f"{filling.coverage:.0%}."
        )
        if self.results["N_UNFILLED"]:
            log.warn(
                f"{self.results['N_UNFILLED']:,} gap(s) stay empty: their date has too few "
                "stations, or their station has no place or covariate."
            )
        if filling.suspect.any():
            log.warn(
                f"{filling.suspect.sum():,} measured value(s) look wrong. They are kept, and "
                "marked as suspect."
            )
        if self._outputs.wanted("OUTPUT"):
            self._write(filling, filled, log.phase(98, 100, "Writing the table"))

    def _fill(self, progress: Progress) -> gaps.Filling:
        network, measured, limits = self._network, self.measured, self._network.limits
        x, y = (np.nan_to_num(axis, nan=np.nanmean(axis)) for axis in self._place[:2])
        points = geodesy.space(x, y, (x.mean(), y.mean()), network.area.frame.geographic)
        floored = (
            np.nanmin(measured) >= 0 and np.nanmin(self._mapped[0]) >= 0 and (measured == 0).any()
        )
        low = (0.0 if floored else -np.inf) if limits.low is None else limits.low
        bounds = low, np.inf if limits.high is None else limits.high
        days = network.calendar.days if network.calendar else None
        if days is None:
            network.log.warn(
                "The series is not named by dates, so it is taken as even steps in this order: "
                f"{some_of(network.names)}. If that is wrong, write dates as year-month-day."
            )
        return gaps.fill(measured, gaps.Estimates(*self._mapped), points, days, bounds, progress)

    def _write(self, filling: gaps.Filling, filled: np.ndarray, progress: Progress) -> None:
        fields, dates = (
            [field(*item) for item in FIELDS.items()],
            np.array(self._network.names, object),
        )
        with TableOutput(self._outputs, "OUTPUT", fields, filled.size) as table:
            for k, station in enumerate(self.ids):
                value, lower, upper = (
                    np.where(filled[:, k], v[:, k], np.nan) for v in filling.estimates
                )
                value = np.where(filled[:, k], value, self.measured[:, k])
                name = np.full(len(dates), station, object)
                cells = cells_of(
                    [name, dates, value, filled[:, k], lower, upper, filling.suspect[:, k]]
                )
                table.add(
                    ((None, row) for row in cells.tolist()),
                    lambda _: progress(table.count / filled.size),
                )
