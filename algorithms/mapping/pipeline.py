"""Fit each map of a network, and hand it to the products that write the outputs."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from threading import Event, Lock
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...core import Cancelled, InputError
from ...core.progress import Progress, part
from ...core.workers import in_order, thread_count
from ..support.memory import keep_small_arrays
from .accounts import FittedMap, MapAccount, SeriesAccount
from .methods import Fitter, Method
from .network import MapSample, Network

if TYPE_CHECKING:
    from ...core import Fit

#: Fits of fewer stations take turns.
SMALL = 500
#: With more than the first, a fit's errors may take most of its time. With more than the second,
#: its single steps take too long for Cancel to wait.
LARGE, HUGE = 80_000, 1_500_000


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
        network.note_substitutions()
    keep_small_arrays()
    log, filling = network.log, any(product.NAMES_SUSPECTS for product in products)
    fitter = method.fitter(
        network,
        log.phase(10, 25 if network.is_joint else 10, "Learning the series" * network.is_joint),
    )
    account: MapAccount | SeriesAccount = MapAccount(network)
    if network.is_series:
        account = SeriesAccount(network, method.options.get("robust", False), filling)
    work = _Work(network, fitter, products, 25 if network.is_joint else 10, 60 if filling else 100)
    with ExitStack() as files:
        with closing(work.on_threads() if len(network.sets) > 1 else work.here()) as maps:
            for mapped, parts in maps:
                account.add(mapped)
                for product, (prepared, progress) in zip(products, parts):
                    product.add(mapped, prepared, files, progress)
        results = account.close()
        for product in products:
            product.finish()
    return results


#: Each map, with what each product has prepared of it and the progress for writing that.
_Maps = Generator[tuple[FittedMap, Iterable[tuple[Any, Progress]]], None, None]


@dataclass(frozen=True)
class _Work:
    """The numerical work for the maps, which fills the progress bar from ``start`` to ``stop``."""

    network: Network
    fitter: Fitter
    products: Sequence[Product]
    start: float
    stop: float

    def fit(self, sample: MapSample, progress: Progress) -> FittedMap:
        from ...core.fit import finished

        errors = any(product.needs_errors for product in self.products)
        share = 0.25 if errors and len(sample.z) > LARGE else 1
        if sample.index in self.network.failures:
            return FittedMap(sample, None, self.network.failures[sample.index])
        try:
            fit = self.fitter(sample, part(progress, 0, share))
        except InputError as error:
            return FittedMap(sample, None, str(error))
        if errors:
            finished(fit, part(progress, share, 1))
        return FittedMap(sample, fit)

    def here(self) -> _Maps:
        """One map has the whole progress bar, and each product a phase of it."""
        log = self.network.log
        sample = self.network.sample(0)
        middle = (self.start + 2 * self.stop) / 3
        work = partial(self.fit, sample)
        fitting = log.phase(self.start, middle, "Fitting the surface")
        mapped = log.wait_for(work, fitting) if len(sample.z) > HUGE else work(fitting)
        efforts = np.cumsum([0, *(product.EFFORT for product in self.products)])
        marks = middle + (self.stop - middle) * efforts / max(efforts[-1], 1)
        phases = map(log.phase, marks, marks[1:], (product.TEXT for product in self.products))
        yield (
            mapped,
            (
                (_prepared(product, mapped, part(phase, 0, 0.3)), part(phase, 0.3, 1))
                for product, phase in zip(self.products, phases)
            ),
        )

    def on_threads(self) -> _Maps:
        """Threads and not processes, since in QGIS sys.executable may be QGIS itself."""
        log, count, products = self.network.log, len(self.network.sets), self.products
        stop, threads, turn = Event(), thread_count(), Lock()

        def check(_: float) -> None:
            log.check()
            if stop.is_set():
                raise Cancelled

        def work(sample: MapSample) -> tuple[FittedMap, list[tuple[Any, Progress]]]:
            with ExitStack() as alone:
                # A small fit is many short steps under Python's lock, and two at once only fight
                # for it. Only long steps, as on a raster's cells, gain from running beside it.
                if len(sample.z) < SMALL:
                    alone.enter_context(turn)
                mapped = self.fit(sample, check)
                if any(each.LONG_STEPS for each in products):
                    alone.close()
                return mapped, [(_prepared(each, mapped, check), log.check) for each in products]

        progress = log.phase(self.start, self.stop, "Fitting the maps")
        with ThreadPoolExecutor(threads) as pool:
            try:
                for done in in_order(
                    work, map(self.network.sample, range(count)), pool, threads + 1
                ):
                    progress(done[0].sample.index / count)
                    yield done
            finally:
                stop.set()


def _prepared(product: Product, mapped: FittedMap, progress: Progress) -> Any:
    return None if mapped.fit is None else product.prepare(mapped.sample, mapped.fit, progress)
