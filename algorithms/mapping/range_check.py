"""The last guard: a map must be of the size of its data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.wording import number, span
from ..support.log import Log

#: A map goes far beyond its data if it passes them by more than this share of their range.
FAR = 0.5
#: Values with more skewness than this are seldom able to be negative.
SKEWED = 0.4


class RangeCheck:
    """Sees the estimates of one map, or of each in a series, a part at a time."""

    def __init__(
        self,
        log: Log,
        noun: str,
        floored: bool = False,
        circular: bool = False,
        known: Sequence[float] = (),
    ) -> None:
        """``known`` are values that count as data of every map."""
        self._circular, self._known = circular, known
        self._log, self._noun, self._floored = log, noun, floored
        self._parts = "cells" if noun == "map" else "estimates"
        #: For each map, the lowest and highest measurement and the lowest and highest estimate.
        self._ends: dict[str, list[float]] = {}
        self._negative = self._negative_limits = 0

    def see(self, name: str, observed: np.ndarray, estimates: np.ndarray) -> None:
        """``estimates`` may hold NaN."""
        low, high = (f.reduce(estimates, None, initial=np.nan) for f in (np.fmin, np.fmax))
        if np.isnan(low):
            return
        if name not in self._ends:
            self._ends[name] = [
                min([observed.min(), *self._known]),
                max([observed.max(), *self._known]),
                low,
                high,
            ]
        ends = self._ends[name]
        ends[2:] = min(ends[2], low), max(ends[3], high)
        if low < 0 <= ends[0] and not self._floored:
            self._negative += np.count_nonzero(estimates < -1e-9 * ends[1])

    def see_lower_limits(self, observed: np.ndarray, limits: np.ndarray) -> None:
        """Of intervals, or any other low quantiles. Skewed values are mostly amounts."""
        skewed = np.mean((observed - observed.mean()) ** 3) > SKEWED * observed.std() ** 3
        if skewed and observed.min() >= 0 and not (self._floored or self._circular):
            self._negative_limits += np.count_nonzero(limits < -1e-9 * observed.max())

    @property
    def ends(self) -> tuple[float, float]:
        """Of all estimates."""
        lows, highs = ([each[k] for each in self._ends.values()] or [0.0] for k in (2, 3))
        return float(min(lows)), float(max(highs))

    def report(self) -> None:
        self._report_estimates()
        if self._negative_limits and not self._negative and self._log.offers("MIN_VALUE"):
            self._log.warn(
                f"{self._negative_limits:,} interval(s) reach below 0, though no measurement does. "
                f"If that is impossible, set {self._log.label('MIN_VALUE')} to 0."
            )

    def _report_estimates(self) -> None:
        if not self._ends or self._circular:
            return
        log, table = self._log, np.array(list(self._ends.values()))
        (least, low), (most, high) = table[:, ::2].min(axis=0), table[:, 1::2].max(axis=0)
        log.note(
            f"The data range from {span(least, most)}, the {self._noun} from {span(low, high)}."
        )
        beyond = np.maximum(table[:, 0] - table[:, 2], table[:, 3] - table[:, 1])
        rounding = 1e-6 * np.abs(table[:, :2]).max(axis=1)
        far = np.flatnonzero(beyond > FAR * (table[:, 1] - table[:, 0]) + rounding)
        if far.size:
            worst = far[beyond[far].argmax()]
            which = (
                ""
                if len(table) == 1
                else f" in {far.size:,} band(s), most in {list(self._ends)[worst]}"
            )
            log.warn(
                f"The estimates go far beyond the data{which}: {span(*table[worst, 2:])}, against "
                f"{span(*table[worst, :2])}. They are extrapolated there; check that this can be."
            )
        if self._negative and log.offers("MIN_VALUE"):
            log.warn(
                f"{self._negative:,} {self._parts} are negative, down to {number(low)}, though no "
                f"measurement is. If that is impossible, set {log.label('MIN_VALUE')} to 0."
            )
        for whole in (1, 100):
            if least >= 0 and 0.9 * whole <= most <= whole < high and log.offers("MAX_VALUE"):
                log.warn(
                    f"The estimates reach {number(high, 4)}, though no measurement is above "
                    f"{whole}. If the values are shares, set {log.label('MAX_VALUE')} to {whole}."
                )
