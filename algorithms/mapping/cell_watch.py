"""Warnings that need a look at the map's cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core.wording import span
from ..reading.area import Cells
from .network import Network

if TYPE_CHECKING:
    from ...core import Fit


class CellWatch:
    """Counts, block by block, the cells where a covariate's effect is extrapolated."""

    def __init__(self, network: Network) -> None:
        self._log, self._names = network.log, network.covariate_names
        self._ranges = network.covariate_ranges
        self._cells, self._outside = 0, [0] * len(network.t)
        self._cut_off = 0

    def see(self, cells: Cells) -> None:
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
        for name, (low, high), count in zip(self._names, self._ranges, self._outside):
            if count >= 0.01 * self._cells > 0:
                self._log.warn(
                    f"In {count / self._cells:.0%} of the cells '{name}' is outside the stations' "
                    f"range ({span(low, high)}). Its effect is extrapolated there."
                )
