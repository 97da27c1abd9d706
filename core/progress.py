"""Progress and cancelling, as one callback."""

from __future__ import annotations

from typing import Callable

#: Called often with the finished share, 0 to 1. Whatever it raises stops the work.
Progress = Callable[[float], None]


def silent(_: float) -> None:
    """Report nothing."""


def part(progress: Progress, start: float, stop: float) -> Progress:
    """Give a phase of the work its own 0 to 1, shown as ``start`` to ``stop``."""
    return lambda share: progress(start + (stop - start) * min(share, 1.0))
