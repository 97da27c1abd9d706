"""Warnings that need a look at the map's cells."""

from __future__ import annotations

import numpy as np

from ..reading.area import Cells
from .network import Network


class CellWatch:
    """Counts, block by block, the cells that are extrapolated or have an unlikely sign."""

    def __init__(self, network: Network) -> None:
        self._log, self._floored = network.log, network.limits.low is not None
        self._names = names = network.covariate_names
        used = network.stations.used
        self._ranges = [(values[used].min(), values[used].max()) for values in network.t]
        self._cells, self._outside, self._negative, self._lowest = 0, [0] * len(names), 0, 0.0

    def see_cells(self, cells: Cells) -> None:
        self._cells += np.count_nonzero(cells.valid)
        for k, ((low, high), values) in enumerate(zip(self._ranges, cells.covariates)):
            self._outside[k] += np.count_nonzero(((values < low) | (values > high)) & cells.valid)

    def see_estimates(self, estimates: np.ndarray, valid: np.ndarray, observed: np.ndarray) -> None:
        """``observed`` are the values that the estimates were made from."""
        if not self._floored and observed.min() >= 0:
            negative = estimates[(estimates < -1e-9 * observed.max()) & valid]
            self._negative += negative.size
            self._lowest = min(self._lowest, negative.min(initial=0))

    def report(self) -> None:
        for name, (low, high), count in zip(self._names, self._ranges, self._outside):
            if count >= 0.01 * self._cells > 0:
                self._log.warn(
                    f"In {count / self._cells:.0%} of the cells '{name}' is outside the stations' "
                    f"range ({low:.5g} to {high:.5g}). Its effect is extrapolated there."
                )
        if self._negative:
            self._log.warn(
                f"{self._negative:,} cells are negative, down to {self._lowest:.3g}, though no "
                f"measurement is. If that is impossible, set {self._log.label('MIN_VALUE')} to 0."
            )
