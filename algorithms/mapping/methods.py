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
        data = sample.x, sample.y, sample.z
        if self.name != "auto":
            fit = getattr(core, f"fit_{self.name}")
            return fit(*data, *sample.t, bounds=network.bounds, progress=progress, **self.options)
        below, above = sample.censored or (None, None)
        names = [*network.covariate_names, *([sample.dated.name] if sample.dated else [])]
        return core.fit_auto(
            *data,
            sample.t,
            weights=sample.weights,
            min_value=network.limits.low,
            max_value=network.limits.high,
            detection_limit=below,
            upper_limit=above,
            geographic=network.area.frame.geographic,
            names=[f"'{name}'" for name in names],
            progress=progress,
            **self.options,
        )
