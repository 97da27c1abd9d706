"""Sharing work among threads or a cluster."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

T = TypeVar("T")
#: Python's lock lets no more threads than this gain anything.
MOST_THREADS = 4


def thread_count() -> int:
    """Return how many threads are worth starting."""
    return min(os.cpu_count() or 1, MOST_THREADS)


def in_order(
    work: Callable[[Any], T], jobs: Iterable[Any], executor: Executor | None, ahead: int
) -> Generator[T, None, None]:
    """Do as ``Executor.map``, but read ``jobs`` lazily and keep at most ``ahead`` in flight."""
    if executor is None:
        yield from map(work, jobs)
        return
    pending: deque[Future] = deque()
    try:
        for job in jobs:
            pending.append(executor.submit(work, job))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
