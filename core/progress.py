"""Progress and cancelling, as one callback."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Callable, TypeVar

T = TypeVar("T")
#: Called often with the finished share, 0 to 1. Whatever it raises stops the work.
Progress = Callable[[float], None]


def silent(_: float) -> None:
    """Report nothing."""


def part(progress: Progress, start: float, stop: float) -> Progress:
    """Give a phase of the work its own 0 to 1, shown as ``start`` to ``stop``."""
    return lambda share: progress(start + (stop - start) * min(share, 1.0))


def in_turn(progress: Progress, items: Sequence[T]) -> Iterator[tuple[T, Progress]]:
    """Yield each item with an equal phase of the progress, and report the start of each."""
    for index, item in enumerate(items):
        progress(index / len(items))
        yield item, part(progress, index / len(items), (index + 1) / len(items))


def batches(count: int, size: int, progress: Progress = silent) -> Iterator[slice]:
    """Yield slices of ``size`` rows, or of one at least, and report the start of each."""
    for start in range(0, count, max(size, 1)):
        progress(start / count)
        yield slice(start, min(start + max(size, 1), count))
