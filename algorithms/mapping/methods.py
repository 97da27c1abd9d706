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


@dataclass(frozen=True)
class Method:
    """``core.fit_<name>``, with the keywords that the user set."""

    name: str
    options: dict[str, Any]

    def keywords(self, network: Network, shapes: bool = True) -> dict[str, Any]:
        """Those of the automatic surface that hold for all maps.

        A series' gaps are filled without the ``shapes``: the barriers, the mask and its edge.
        """
        keywords = {
            **(self.options if self.name == "auto" else {}),
            "min_value": network.limits.low,
            "max_value": network.limits.high,
            "geographic": network.area.frame.geographic,
            "classes": network.classes,
            "second": {f"'{name}'": columns for name, columns in network.secondary.items()},
        }
        return {
            **keywords,
            **(network.boundaries.options if shapes else {"mask_is_barrier": False}),
        }

    def fitter(self, network: Network, progress: Progress) -> Fitter:
        """What fits each map. Dates are first learned as one series, where they can be."""
        from ...core.fit import at_rows

        if not network.is_joint:
            network.say_why_alone()
            return partial(self._fit, network)
        table = StationTable(network)
        series = core.fit_series(**table.arguments(), **self.keywords(network), progress=progress)
        log_summary(network.log, series, network.area.frame.unit)
        rows = [np.argsort(np.argsort(columns)) for columns in table.columns]
        return lambda sample, step: at_rows(series.fit(sample.index, step), rows[sample.index])

    def _fit(self, network: Network, sample: MapSample, progress: Progress) -> core.Fit:
        from ...core.fit import clipped

        data = sample.x, sample.y, sample.z
        if self.name != "auto":
            fit = getattr(core, f"fit_{self.name}")
            free = fit(*data, *sample.t, bounds=network.bounds, progress=progress, **self.options)
            return clipped(free, network.limits.low, network.limits.high)
        below, above = sample.censored or (None, None)
        last = [sample.series_covariate.name] if sample.series_covariate else []
        return core.fit_auto(
            *data,
            sample.t,
            weights=sample.weights,
            detection_limit=below,
            upper_limit=above,
            names=[f"'{name}'" for name in [*network.covariate_names, *last]],
            progress=progress,
            **self.keywords(network),
        )
