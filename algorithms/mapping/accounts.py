"""What the log says of a run's maps, and the numbers that the run returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core import InputError
from .cluster_check import check_sampling
from .network import MapSample, Network
from .results import fit_results, is_worse_than_mean, log_fit, log_summary
from .series_scores import SeriesScores

if TYPE_CHECKING:
    from ...core import Fit

#: The share of a series' dates that may do worse than their plain mean without a warning.
UNLUCKY = 0.25


@dataclass(frozen=True)
class FittedMap:
    """One map: its ``fit``, or the ``failure`` that left it without one."""

    sample: MapSample
    fit: Fit | None
    failure: str = ""

    @cached_property
    def results(self) -> dict[str, Any]:
        if self.fit is None:
            return {"N_USED": 0, "N_SKIPPED": self.sample.offered}
        return fit_results(self.fit, self.sample.offered)

    @property
    def status(self) -> str:
        if self.fit is None:
            return "failed"
        return "ok" if np.ptp(self.sample.z) else "constant" if self.sample.z[0] else "dry"


class MapAccount:
    """A single map has the whole log, and its failure is the run's."""

    def __init__(self, network: Network) -> None:
        self._network = network

    def add(self, mapped: FittedMap) -> None:
        network, self._mapped = self._network, mapped
        if mapped.fit is None:
            raise InputError(mapped.failure)
        log_fit(network.log, mapped.fit, network.stations, network.area.frame.unit)
        network.log.check()
        check_sampling(network, mapped.sample, mapped.fit)

    def close(self) -> dict[str, Any]:
        return self._mapped.results


class SeriesAccount:
    """A series is summed up at its end. Where its gaps are being filled, that speaks for it."""

    def __init__(self, network: Network, robust: bool, filling: bool) -> None:
        self._network, self._robust, self._filling = network, robust, filling
        self._scores, self._flat, self._worse = SeriesScores(network), 0, 0
        self._failed: list[str] = []

    def add(self, mapped: FittedMap) -> None:
        network = self._network
        self._flat += mapped.status in ("dry", "constant")
        if mapped.fit is None:
            self._failed.append(f"{mapped.sample.name}: {mapped.failure}")
            return
        self._scores.add(mapped.sample, mapped.fit)
        if len(network.sets) == 1:
            log_summary(network.log, mapped.fit, network.area.frame.unit)
        self._worse += is_worse_than_mean(mapped.fit, mapped.results["LOO_RMSE"])

    def close(self) -> dict[str, Any]:
        log, count, failed = self._network.log, len(self._network.sets), self._failed
        if len(failed) == count:
            raise InputError(f"No band can be fitted. {failed[0]}")
        if count > 1:
            log.note(
                f"Of {count:,} maps, {self._flat:,} have equal values throughout and "
                f"{len(failed):,} failed."
            )
        self._scores.tell(self._robust, not self._filling)
        summary = log.offers("SUMMARY")
        # One date of a series may well be unlucky: its model was not fitted to it alone.
        if self._worse > UNLUCKY * count * self._network.is_joint and not self._filling:
            log.warn(
                f"{self._worse:,} band(s) predict worse than the plain mean of their values."
                + " In the summary, their loo_ef is below 0." * summary
            )
        if failed and not self._filling:
            log.warn(
                f"{len(failed):,} band(s) cannot be fitted and are nodata"
                f"{'; the summary has them all' * summary}. The first is {failed[0]}"
            )
        return {"N_BANDS": count, "N_FAILED": len(failed), **self._scores.results}
