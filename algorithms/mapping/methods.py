"""The methods that the pipeline can fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Callable

import numpy as np

from ... import core
from ...core.progress import Progress
from .network import MapSample, Network
from .results import log_summary
from .station_table import StationTable

Fitter = Callable[[MapSample, Progress], "core.Fit"]
#: Dates have something to teach each other if a station has at least so many values, on average.
REPEATED = 1.5


@dataclass(frozen=True)
class Method:
    """``core.fit_<name>``, with the keywords that the user set."""

    name: str
    options: dict[str, Any]

    def fit(self, network: Network, sample: MapSample, progress: Progress) -> core.Fit:
        if self.name != "auto":
            data = sample.x, sample.y, sample.z
            fit = getattr(core, f"fit_{self.name}")
            free = fit(*data, *sample.t, bounds=network.bounds, progress=progress, **self.options)
            return free._within(network.limits.low, network.limits.high)
        below, above = sample.censored or (None, None)
        names = [
            *network.covariate_names,
            *([sample.series_covariate.name] if sample.series_covariate else []),
        ]
        return core.fit_auto(
            sample.x,
            sample.y,
            sample.z,
            sample.t,
            weights=sample.weights,
            detection_limit=below,
            upper_limit=above,
            geographic=network.area.frame.geographic,
            names=[f"'{name}'" for name in names],
            circular=network.inputs.circular,
            classes=network.classes,
            second={f"'{name}'": columns for name, columns in network.secondary.items()},
            progress=progress,
            **network.boundaries.options,
            **self.keywords(network),
        )

    def keywords(self, network: Network) -> dict[str, Any]:
        """Those of the automatic surface that say what the values are."""
        own = self.options if self.name == "auto" else {}
        return {"min_value": network.limits.low, "max_value": network.limits.high, **own}

    def for_series(self, network: Network, progress: Progress) -> Fitter:
        """What fits each map. Dates are first learned as one series, where they can be."""
        table = StationTable(network) if self.name == "auto" and network.is_joint else None
        if table is None or not _can_be_joined(network, table):
            network.is_joint = False
            return partial(self.fit, network)
        series = core.fit_series(
            **table.arguments(),
            **self.keywords(network),
            **network.boundaries.options,
            circular=network.inputs.circular,
            progress=progress,
        )
        log_summary(network.log, series, network.area.frame.unit)
        columns = table.columns

        def fit(sample: MapSample, progress: Progress) -> core.Fit:
            return series.fit(sample.index, progress)._take(
                np.argsort(np.argsort(columns[sample.index]))
            )

        return fit


def _can_be_joined(network: Network, table: StationTable) -> bool:
    from ...core.series.fitting import MAX_VALUES

    log, (dates, stations) = network.log, table.shape
    if len(np.unique(table.x + 1j * table.y)) < 2 or table.count < 3:
        return False
    if table.count < REPEATED * stations:
        log.note(
            "Few places are measured on more than one date, so each date is mapped alone. If the "
            f"stations do stay, name them in {log.label('ID_FIELD')}."
        )
        return False
    if dates * stations > MAX_VALUES:
        log.warn(
            f"{dates:,} dates by {stations:,} stations exceed the {MAX_VALUES:,} values that can "
            "be learned as one series, so each date is mapped alone. Split the table to avoid that."
        )
        return False
    return True
