"""A run's voice: its notes, its warnings, its progress, and Cancel."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event
from typing import Callable, TypeVar

from qgis.core import QgsProcessingFeedback

from ...core import Cancelled
from ...core.progress import Progress

T = TypeVar("T")


class Log:
    """``labels`` has what the dialog calls each parameter."""

    def __init__(self, feedback: QgsProcessingFeedback | None, labels: Mapping[str, str]) -> None:
        self.feedback = QgsProcessingFeedback() if feedback is None else feedback
        self._labels = labels
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def label(self, name: str) -> str:
        """A parameter as both the dialog and the command line know it."""
        return f"'{self._labels[name]}' ({name})"

    def offers(self, name: str) -> bool:
        """Whether advice may point to this parameter."""
        return name in self._labels

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self.feedback.pushInfo(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.feedback.pushWarning(f"Warning: {message}")

    def check(self, _: float = 0.0) -> None:
        """Stop if the user has cancelled. As a :data:`Progress`, it may be used by any thread."""
        if self.feedback.isCanceled():
            raise Cancelled

    def wait_for(self, work: Callable[[Progress], T], progress: Progress | None = None) -> T:
        """Do plain numerics aside, so that Cancel need not wait for the end of a long step."""
        share, abandoned = 0.0, Event()

        def report(done: float) -> None:
            nonlocal share
            share = done
            if abandoned.is_set():
                raise Cancelled

        pool = ThreadPoolExecutor(1)
        future = pool.submit(work, report)
        pool.shutdown(wait=False)
        try:
            while not wait([future], 0.1).done:
                (progress or self.check)(share)
        finally:
            abandoned.set()
        return future.result()

    def phase(self, start: float, stop: float, text: str = "") -> Progress:
        """Begin a phase that takes the progress bar from ``start`` to ``stop`` per cent."""
        if text:
            self.feedback.setProgressText(text)

        def progress(share: float) -> None:
            self.check()
            percent = float(start + (stop - start) * min(share, 1))
            if percent > self.feedback.progress():
                self.feedback.setProgress(percent)

        progress(0.0)
        return progress
