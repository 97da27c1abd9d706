"""How good a series of maps is, over all its dates; and which of its values are suspect."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Callable, NamedTuple

import numpy as np

from ...core.wording import number
from ..reading.station_ids import some_of
from ..support.log import Log
from .network import MapSample, Network
from .results import STATISTICS, covers_too_little

if TYPE_CHECKING:
    from ...core import Fit

#: The results of a series, with their labels.
SERIES_SCORES = {name: STATISTICS[name] for name in ("LOO_RMSE", "LOO_MAE", "LOO_COVERAGE")}


class Suspect(NamedTuple):
    station: str
    date: str
    value: float
    expected: float


class SeriesScores:
    def __init__(self, network: Network) -> None:
        self._network, self._names = network, network.names
        #: Of the measurements that were left out: their count, their squared and their plain
        #: residuals, and how many lay inside their intervals.
        self._sums = np.zeros(4)
        self.suspects: list[Suspect] = []

    def add(self, sample: MapSample, fit: Fit) -> None:
        residuals, network = fit.loo_residuals[np.isfinite(fit.loo)], self._network
        inside = np.nan_to_num(fit.statistics["loo_coverage"]) * len(residuals)
        self._sums += len(residuals), residuals @ residuals, np.abs(residuals).sum(), inside
        for k in np.flatnonzero(fit.suspect):
            station, date = network.ids[network.owners[sample.rows[k]]], self._names[sample.index]
            self.suspects.append(Suspect(station, date, float(sample.z[k]), float(fit.loo[k])))

    @property
    def results(self) -> dict[str, float]:
        square, plain, inside = self._sums[1:] / (self._sums[0] or np.nan)
        return dict(zip(SERIES_SCORES, map(float, (np.sqrt(square), plain, inside))))

    def sentence(self, quantity: Callable[[float], str] = number) -> str:
        if not self._sums[0]:
            return "The stations are too few to say how good the maps are."
        rmse, mae, coverage = self.results.values()
        return (
            f"Cross-validation error (LOO_RMSE), with a station left out on all its dates: "
            f"{quantity(rmse)}. Expect about that error between stations. The MAE is "
            f"{quantity(mae)}, and the 95% intervals hold {coverage:.0%} of the values."
        )

    def tell(self, robust: bool, with_suspects: bool) -> None:
        log, coverage = self._network.log, self.results["LOO_COVERAGE"]
        log.note(self.sentence())
        if coverage < 0.9 and covers_too_little(coverage, int(self._sums[0])):
            log.warn(
                f"The 95% intervals hold only {coverage:.0%} of the measurements that are left "
                "out, so the standard errors are too small. Go by LOO_RMSE."
            )
        if with_suspects:
            name_suspects(log, self.suspects, "They are down-weighted." if robust else "")


def name_suspects(log: Log, suspects: list[Suspect], treatment: str) -> None:
    """``treatment`` says what became of them, unless they were used as they are."""
    if not suspects:
        return
    worst = sorted(suspects, key=lambda each: -abs(np.nan_to_num(each.value - each.expected)))
    names = some_of([f"{each.station} on {each.date} ({each.value:g})" for each in worst])
    advice = treatment or f"Check them; if they are errors, set {log.label('ROBUST')}."
    code, count = Counter(each.value for each in suspects).most_common(1)[0]
    if code and count > 1 and count >= 0.2 * len(suspects):
        advice += (
            f" {count:,} of them are {code:g}: if that means 'missing', give it as "
            f"{log.label('MISSING_VALUE')}."
        )
    log.warn(
        f"{len(suspects):,} measurement(s) are suspect, since the others contradict them: {names}. "
        + advice
    )
