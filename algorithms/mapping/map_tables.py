"""The tables of a run."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.progress import Progress
from ..writing import styles
from ..writing.outputs import Outputs
from ..writing.tables import write_extended, write_rows
from .network import Network, Sample
from .pipeline import Mapped, Product
from .results import residual_columns

if TYPE_CHECKING:
    from ...core import Fit

#: Targets estimated between two looks at the progress bar.
CHUNK = 100_000


class Residuals(Product):
    TEXT = "Writing the residuals"

    def __init__(self, network: Network, outputs: Outputs) -> None:
        self._network, self._outputs = network, outputs

    def add(self, mapped: Mapped, prepared: Any, files: ExitStack, progress: Progress) -> None:
        stations, fit = self._network.stations, mapped.fit
        if fit is None:
            return
        columns = residual_columns(stations, self._network.sets[0].values, fit)
        write_extended(self._outputs, "RESIDUALS", stations, columns, progress)
        misses = fit.observed - fit.loo
        self._outputs.style("RESIDUALS", lambda layer: styles.misses(layer, misses))


class Predictions(Product):
    TEXT = "Writing the predictions"

    def __init__(self, network: Network, outputs: Outputs) -> None:
        self._limits, self._outputs = network.limits, outputs
        self._targets, self._place = network.require_targets()
        self._guard = network.guard("predictions")

    def prepare(self, sample: Sample, fit: Fit, progress: Progress) -> dict[str, np.ndarray]:
        targets, place, limits = self._targets, self._place, self._limits
        fit.prepare(place[0], place[1], uncertainty=True, progress=progress)
        parts = []
        for start in range(0, len(place[0]), CHUNK):
            progress(1.0)
            some = [values[start : start + CHUNK] for values in place]
            stderr, _, lower, upper = fit.uncertainty(*some)
            parts.append([limits(fit.predict(*some)), stderr, limits(lower), limits(upper)])
        names = "predicted", "stderr", "lower", "upper"
        return dict(zip(names, map(targets.spread, np.hstack(parts))))

    def add(self, mapped: Mapped, prepared: Any, files: ExitStack, progress: Progress) -> None:
        self._guard.see(mapped.sample.name, mapped.sample.z, prepared["predicted"])
        self._guard.report()
        write_extended(self._outputs, "PREDICTIONS", self._targets, prepared, progress)


class Summary(Product):
    """A row for each map."""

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

    def add(self, mapped: Mapped, prepared: Any, files: ExitStack, progress: Progress) -> None:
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

    def add(self, mapped: Mapped, prepared: Any, files: ExitStack, progress: Progress) -> None:
        write_rows(self._outputs, "SEARCH", mapped.fit.search if mapped.fit else [], self._kinds)
