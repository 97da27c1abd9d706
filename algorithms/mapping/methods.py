"""The methods that the pipeline can fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ... import core
from ...core.progress import Progress
from .network import Network, Sample


@dataclass(frozen=True)
class Method:
    """``core.fit_<name>``, with the keywords that the user set."""

    name: str
    options: dict[str, Any]

    def fit(self, network: Network, sample: Sample, progress: Progress) -> core.Fit:
        if self.name != "auto":
            data = sample.x, sample.y, sample.z
            fit = getattr(core, f"fit_{self.name}")
            free = fit(*data, *sample.t, bounds=network.bounds, progress=progress, **self.options)
            return free._within(network.limits.low, network.limits.high)
        below, above = sample.censored or (None, None)
        names = [*network.covariate_names, *([sample.dated.name] if sample.dated else [])]
        return core.fit_auto(
            sample.x,
            sample.y,
            sample.z,
            sample.t,
            weights=sample.weights,
            min_value=network.limits.low,
            max_value=network.limits.high,
            detection_limit=below,
            upper_limit=above,
            geographic=network.area.frame.geographic,
            names=[f"'{name}'" for name in names],
            circular=network.inputs.circular,
            progress=progress,
            **network.shores.options,
            **self.options,
        )
