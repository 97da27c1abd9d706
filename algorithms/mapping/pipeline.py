"""Fit each map of a network, and hand it to the products that write the outputs."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property
from threading import Event, Lock
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...core import Cancelled, InputError
from ...core.progress import Progress, part
from ...core.workers import in_order, thread_count
from ..support.memory import keep_small_arrays
from .cluster_check import check_sampling
from .methods import Fitter, Method
from .network import MapSample, Network
from .results import fit_results, is_worse_than_mean, log_fit, log_summary
from .series_scores import SeriesScores

if TYPE_CHECKING:
    from ...core import Fit

#: Fits of fewer stations take turns.
SMALL = 500
#: With more than the first, a fit's errors may take most of its time. With more than the second,
#: its single steps take too long for Cancel to wait.
LARGE, HUGE = 80_000, 1_500_000
#: The share of a series' dates that may do worse than their plain mean without a warning.
UNLUCKY = 0.25


@dataclass(frozen=True)
class FittedMap:
    """One map: its ``fit``, or in a series the ``failure`` that left it without one."""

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


class Product:
    """One or more outputs. Its constructor refuses what cannot be made, before the long work."""

    #: What the progress bar says of it, and its share of the time that writing a map takes.
    TEXT: ClassVar[str] = ""
    EFFORT: ClassVar[float] = 1.0
    #: Whether ``prepare`` works in long steps, during which numpy lets other threads run.
    LONG_STEPS: ClassVar[bool] = False
    #: Whether it has suspects of its own to name, and much work left when the maps are made.
    NAMES_SUSPECTS: ClassVar[bool] = False
    #: Whether it needs the errors of a large survey, which are worked out only on demand.
    needs_errors = True

    def prepare(self, sample: MapSample, fit: Fit, progress: Progress) -> Any:
        """The numerical work for one map. In a series, several threads do this at once."""

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        """Write one map's part. Maps come in order. What joins ``files`` is closed at the end."""

    def finish(self) -> None:
        """Write what needs all the maps."""


def run(network: Network, method: Method, products: Sequence[Product]) -> dict[str, Any]:
    """Make the products, and return a single map's results or a series' counts and scores."""
    if method.name != "auto":
        network.note_stand_ins()
    keep_small_arrays()
    with ExitStack() as files:
        results = (_series if network.is_series else _single)(network, method, products, files)
        for product in products:
            product.finish()
    return results


def _single(
    network: Network, method: Method, products: Sequence[Product], files: ExitStack
) -> dict[str, Any]:
    """One map has the whole log and the whole progress bar, and its failure is the run's."""
    log, sample = network.log, network.sample(0)
    errors = any(product.needs_errors for product in products)

    def work(progress: Progress) -> Fit:
        share = 0.25 if errors and len(sample.z) > LARGE else 1
        fit = method.fit(network, sample, part(progress, 0, share))
        if errors:
            fit._finish(part(progress, share, 1))
        return fit

    fitting = log.phase(10, 65, "Fitting the surface")
    fit = log.wait_for(work, fitting) if len(sample.z) > HUGE else work(fitting)
    mapped = FittedMap(sample, fit)
    log_fit(log, fit, network.stations, network.area.frame.unit)
    log.check()
    check_sampling(network, sample, fit)
    efforts = np.cumsum([0, *(product.EFFORT for product in products)])
    marks = 65 + 35 * efforts / max(efforts[-1], 1)
    for product, start, stop in zip(products, marks, marks[1:]):
        progress = log.phase(start, stop, product.TEXT)
        prepared = product.prepare(sample, fit, part(progress, 0, 0.3))
        product.add(mapped, prepared, files, part(progress, 0.3, 1))
    return mapped.results


def _series(
    network: Network, method: Method, products: Sequence[Product], files: ExitStack
) -> dict[str, Any]:
    log, count = network.log, len(network.sets)
    filling = any(product.NAMES_SUSPECTS for product in products)
    fitter = method.for_series(network, log.phase(10, 25, "Learning the series" * network.is_joint))
    progress = log.phase(25 if network.is_joint else 10, 60 if filling else 97, "Fitting the maps")
    skill, flat, worse, failed = SeriesScores(network), 0, 0, []
    with closing(_on_threads(network, fitter, products)) as maps:
        for mapped, prepared in maps:
            progress(mapped.sample.index / count)
            flat += mapped.status in ("dry", "constant")
            if mapped.fit is None:
                failed.append(f"{mapped.sample.name}: {mapped.failure}")
            else:
                skill.add(mapped.sample, mapped.fit)
                if count == 1:
                    log_summary(log, mapped.fit, network.area.frame.unit)
                worse += is_worse_than_mean(mapped.fit, mapped.results["LOO_RMSE"])
            for product, ready in zip(products, prepared):
                product.add(mapped, ready, files, log.check)
    if len(failed) == count:
        raise InputError(f"No band can be fitted. {failed[0]}")
    if count > 1:
        log.note(
            f"Of {count:,} maps, {flat:,} have equal values throughout and {len(failed):,} failed."
        )
    skill.tell(method.options.get("robust", False), not filling)
    summary = log.offers("SUMMARY")
    # One date of a series may well be unlucky: its smoothing was not chosen for it alone.
    if worse > UNLUCKY * count * network.is_joint and not filling:
        log.warn(
            f"{worse:,} band(s) predict worse than the plain mean of their values."
            + " In the summary, their loo_ef is below 0." * summary
        )
    if failed and not filling:
        log.warn(
            f"{len(failed):,} band(s) cannot be fitted and are nodata"
            f"{'; the summary has them all' * summary}. The first is {failed[0]}"
        )
    return {"N_BANDS": count, "N_FAILED": len(failed), **skill.results}


def _on_threads(
    network: Network, fitter: Fitter, products: Sequence[Product]
) -> Generator[tuple[FittedMap, list[Any]], None, None]:
    """Threads and not processes, since in QGIS sys.executable may be QGIS itself."""
    stop, threads, turn = Event(), thread_count(), Lock()

    def progress(_: float) -> None:
        network.log.check()
        if stop.is_set():
            raise Cancelled

    def work(sample: MapSample) -> tuple[FittedMap, list[Any]]:
        with ExitStack() as alone:
            # A small fit is many short steps under Python's lock, and two at once only fight for
            # it. Only long steps, as on a raster's cells, gain from running beside it.
            if len(sample.z) < SMALL:
                alone.enter_context(turn)
            try:
                if sample.index in network.failures:
                    raise InputError(network.failures[sample.index])
                fit = fitter(sample, progress)
            except InputError as error:
                return FittedMap(sample, None, str(error)), [None] * len(products)
            if any(each.LONG_STEPS for each in products):
                alone.close()
            if any(each.needs_errors for each in products):
                fit._finish(progress)
            return FittedMap(sample, fit), [
                each.prepare(sample, fit, progress) for each in products
            ]

    with ThreadPoolExecutor(threads) as pool:
        try:
            samples = map(network.sample, range(len(network.sets)))
            yield from in_order(work, samples, pool, threads + 1)
        finally:
            stop.set()
