"""Warnings that need a look at the map's cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core.wording import listed, span
from ..reading.area import Cells
from .network import Network

if TYPE_CHECKING:
    from ...core import Fit

#: Every so-manyth cell is held against the stations' covariates.
JUDGED = 37
#: Beyond this share of such cells, the note becomes a warning.
MUCH = 0.1


class ExtrapolationCheck:
    """Counts, block by block, the cells where a covariate's effect is extrapolated."""

    def __init__(self, network: Network) -> None:
        self._log, self._names = network.log, network.covariate_names
        self._ranges = network.covariate_ranges
        self._cells, self._outside = 0, [0] * len(network.t)
        self._cut_off, self._network = 0, network
        self._judged, self._unlike = 0, 0

    def see(self, cells: Cells, fit: Fit | None) -> None:
        from ...core.fit import covariate_effects

        network, effects = self._network, fit and covariate_effects(fit)
        network.meet_classes(cells.covariates, cells.valid)
        if effects and effects.has_process and not network.series_covariate:
            some = np.flatnonzero(cells.valid)[:: JUDGED if cells.valid.size > 20_000 else 3]
            if some.size and network.t:
                unlike = effects.unlike([each.ravel()[some] for each in cells.covariates])
                self._judged, self._unlike = self._judged + some.size, self._unlike + unlike.sum()
            return
        self._cells += np.count_nonzero(cells.valid)
        for k, ((low, high), values) in enumerate(zip(self._ranges, cells.covariates)):
            self._outside[k] += np.count_nonzero(((values < low) | (values > high)) & cells.valid)

    def see_gaps(self, fit: Fit, cells: Cells, values: np.ndarray) -> None:
        if (gaps := np.isnan(values) & cells.valid).any():
            self._cut_off += np.count_nonzero(gaps & ~fit.reaches(cells.block.x, cells.block.y))

    def report(self) -> None:
        if self._cut_off:
            self._log.warn(
                f"No station reaches {self._cut_off:,} cell(s), which the barriers cut off. They "
                "are nodata."
            )
        self._network.name_new_classes()
        if self._judged:
            share = self._unlike / self._judged
            (self._log.warn if share > MUCH else self._log.note)(
                f"In {share:.0%} of the cells the covariates differ from anything sampled, so the "
                "map is extrapolated there. Its standard error is larger."
            )
        outside = [
            f"{count / self._cells:.0%} of the cells '{name}' is outside the stations' range "
            f"({span(low, high)})"
            for k, (name, (low, high), count) in enumerate(
                zip(self._names, self._ranges, self._outside)
            )
            if count >= 0.01 * self._cells > 0 and k not in self._network.classes
        ]
        if outside:
            self._log.warn(
                f"In {listed(outside, 3)}. There an effect is extrapolated"
                f"{', as far as it is sure' * self._log.offers('CLASS_RASTERS')}."
            )
