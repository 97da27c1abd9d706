"""A network's series as arrays of dates × stations."""

from __future__ import annotations

from typing import Any

import numpy as np

from .network import Network
from .station_columns import column_keys


class StationTable:
    """A column is a station at one place. A second value on one date has a column of its own.

    ``with_empty`` also gives a column to a station that has no value at all.
    """

    def __init__(self, network: Network, with_empty: bool = False) -> None:
        self._network, stations = network, network.stations
        self._samples = [network.sample(index) for index in range(len(network.sets))]
        sizes = [len(sample.rows) for sample in self._samples]
        own, self._site = [sample.rows for sample in self._samples], network.sites
        rows, keys = np.concatenate(own), column_keys(self._site, own)
        if with_empty:
            listed = np.flatnonzero(self._site >= 0)
            empty = listed[~np.isin(network.owners[listed], network.owners[rows])]
            rows, keys = np.r_[rows, empty], np.r_[keys, self._site[empty]]
        self._keys, first, columns = np.unique(keys, return_index=True, return_inverse=True)
        #: For each column, a row of the stations; and for each date, its sample's columns.
        self.rows, self.columns = rows[first], np.split(columns, np.cumsum(sizes))[:-1]
        self.shape, self.count = (len(sizes), len(first)), sum(sizes)
        self.x, self.y = stations.x[self.rows], stations.y[self.rows]

    @property
    def days(self) -> np.ndarray:
        dates = self._network.dates
        return np.arange(self.shape[0], dtype=float) if dates is None else dates.begins

    def _spread(self, entries: list[np.ndarray | None]) -> np.ndarray | None:
        if all(each is None for each in entries):
            return None
        table = np.full(self.shape, np.nan)
        for row, columns, values in zip(table, self.columns, entries):
            row[columns] = np.nan if values is None else values
        return table

    def arguments(self) -> dict[str, Any]:
        """Those of ``fit_series`` that come from the table."""
        samples, network = self._samples, self._network
        covariates = [self.covariate(k) for k in range(len(network.t))]
        names = network.covariate_names
        if network.series_covariate and any(sample.series_covariate for sample in samples):
            covariates = [*covariates, self._varying()]
            names = [*names, network.series_covariate.name]
        return {
            "x": self.x,
            "y": self.y,
            "values": self._spread([sample.z for sample in samples]),
            "dates": self.days,
            "covariates": covariates,
            "names": [f"'{name}'" for name in names],
            "weights": self._spread([sample.weights for sample in samples]),
            "detection_limit": self._spread([s.censored and s.censored.below for s in samples]),
            "upper_limit": self._spread([s.censored and s.censored.above for s in samples]),
        }

    def covariate(self, k: int) -> np.ndarray:
        """A field may change with the date, and may be known where the value is not."""
        network = self._network
        if not network.covariates[k].field or k in network.classes:
            return network.t[k][self.rows]
        sites, own = np.unique(self._keys % len(network.stations), return_inverse=True)
        table = np.full((self.shape[0], len(sites)), np.nan)
        for row, each in zip(table, network.sets):
            known = np.isin(self._site[each.rows], sites)
            row[np.searchsorted(sites, self._site[each.rows[known]])] = network.covariates_of(each)[
                k
            ][known]
        return table[:, own]

    def _varying(self) -> np.ndarray:
        table = np.full(self.shape, np.nan)
        for row, sample in zip(table, self._samples):
            if sample.series_covariate:
                with sample.series_covariate.sampler(sample.index) as sampler:
                    row[:] = sampler.at_or_near(self.x, self.y)[0]
        return table
