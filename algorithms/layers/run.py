"""One run of an algorithm: its parameters' values, its log and its progress."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any, Callable, TypeVar

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterNumber,
    QgsProperty,
)

from ...core import Cancelled, InputError
from ...core.progress import Progress
from .compat import is_null
from .numbers import to_numbers

if TYPE_CHECKING:
    from .raster_source import RasterSource

T = TypeVar("T")


@dataclass
class Run:
    """A parameter that the algorithm lacks reads as not given."""

    algorithm: QgsProcessingAlgorithm
    parameters: dict[str, Any]
    context: QgsProcessingContext
    feedback: QgsProcessingFeedback
    #: The raster parameters' layers, described before the run left the main thread.
    rasters: dict[str, list[RasterSource]] = field(default_factory=dict)
    #: The vector parameters' layers, once they are loaded.
    vectors: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def value(self, name: str) -> Any:
        """The value as given, or the default, without QGIS's wrappers. None if there is none."""
        definition = self.algorithm.parameterDefinition(name)
        if definition is None:
            return None
        value = self.parameters.get(name)
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        elif isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        for candidate in (value, definition.defaultValue()):
            empty = isinstance(candidate, (str, list, tuple)) and not len(candidate)
            empty = empty or (
                isinstance(candidate, QgsCoordinateReferenceSystem) and not candidate.isValid()
            )
            if not (empty or is_null(candidate)):
                return candidate
        return None

    def given(self, name: str) -> bool:
        return self.value(name) is not None

    def label(self, name: str) -> str:
        """A parameter as both the dialog and the command line know it."""
        return f"'{self.algorithm.parameterDefinition(name).description()}' ({name})"

    def get(self, kind: str, name: str) -> Any:
        """QGIS's ``parameterAs<kind>``."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context)

    def number(self, name: str) -> float | None:
        """QGIS would read an omitted or misspelt optional number as 0."""
        value = self.value(name)
        if value is None:
            return None
        raw = float(value) if isinstance(value, Real) else value
        number = float(to_numbers([raw], self.label(name)).values[0])
        definition = self.algorithm.parameterDefinition(name)
        if not math.isfinite(number):
            raise InputError(f"{self.label(name)} must be a number, not '{value}'.")
        if not isinstance(definition, QgsProcessingParameterNumber):
            return number
        if number < definition.minimum():
            raise InputError(f"{self.label(name)} must be at least {definition.minimum():g}.")
        if number > definition.maximum():
            raise InputError(f"{self.label(name)} must be at most {definition.maximum():g}.")
        return number

    def check_numbers(self) -> None:
        for definition in self.algorithm.parameterDefinitions():
            if isinstance(definition, QgsProcessingParameterNumber):
                self.number(definition.name())

    def integer(self, name: str) -> int:
        """For a parameter with a default."""
        return round(self.number(name) or 0)

    def ordered(self, low: str, high: str) -> tuple[float | None, float | None]:
        least, most = self.number(low), self.number(high)
        if least is not None and most is not None and least > most:
            raise InputError(
                f"The minimum {self.label(low)} is {least:g}, above the maximum "
                f"{self.label(high)} of {most:g}."
            )
        return least, most

    def span(self, name: str) -> tuple[int, int]:
        """The pair ``name``_MIN and ``name``_MAX."""
        self.ordered(f"{name}_MIN", f"{name}_MAX")
        return self.integer(f"{name}_MIN"), self.integer(f"{name}_MAX")

    def text(self, name: str) -> str:
        return str(self.value(name)) if self.given(name) else ""

    def texts(self, name: str) -> list[str]:
        value = self.value(name) or []
        return [
            str(item) for item in (value.split(";") if isinstance(value, str) else value) if item
        ]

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

    def wait_for(self, work: Callable[[], T]) -> T:
        """Do one long call of plain numerics aside, so that Cancel need not wait for its end."""
        pool = ThreadPoolExecutor(1)
        future = pool.submit(work)
        pool.shutdown(wait=False)
        while not wait([future], 0.1).done:
            self.check()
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
