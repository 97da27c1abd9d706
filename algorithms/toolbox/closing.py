"""The lines that end a run's log: what was made, the error to expect, and what to check."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingFeedback
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QTimer

from ...core.wording import listed
from ..support.provenance import Provenance
from ..writing.loading import is_temporary
from ..writing.outputs import Outputs

#: So many warnings are repeated.
REPEATED = 3


def close(outputs: Outputs, error: str) -> None:
    """``error`` is the sentence on the expected error, or nothing."""
    lines = ["", _made(outputs), *[f"Expected error: {error}"] * bool(error)]
    warnings = outputs.log.warnings
    lines += [f"To check: {_first_sentence(each)}" for each in warnings[:REPEATED]]
    if warnings:
        more = len(warnings) - REPEATED
        lines.append(f"The warnings above say what to do{f', and name {more} more' * (more > 0)}.")
    else:
        lines.append("To check: nothing drew a warning.")
    _say_last(outputs.log.feedback, lines)


def scored_error(
    run: Provenance, results: Mapping[str, Any], prefix: str, where: str, test: str
) -> str:
    """From the results RMSE and COVERAGE with that ``prefix``. Those not known are None."""
    error, coverage = results.get(f"{prefix}RMSE"), results.get(f"{prefix}COVERAGE")
    if error is None:
        return "not known, as there are too few measurements to test it."
    units = ", in the values' units" * (not run.units)
    text = f"about {run.quantity(error, 2)} {where} (RMSE {test}{units})."
    if coverage is not None:
        text += f" The 95% intervals held {coverage:.0%} of the tested values."
    return text


def _made(outputs: Outputs) -> str:
    names = []
    for name in (name for name in outputs.destinations if name in outputs.results):
        each = outputs.destinations[name]
        where = "" if is_temporary(each) else each.place.layer or Path(each.place.path).name
        where = where or "in the Results Viewer" * (name == "REPORT")
        names.append(each.title.lower() + f" ({where})" * bool(where))
    return f"Made: {listed(names) or 'no layer or file, as no output was asked for'}."


def _first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z'])", text, maxsplit=1)[0]


def _say_last(feedback: QgsProcessingFeedback, lines: list[str]) -> None:
    """A dialog lists the raw results once the run has returned, so there the lines wait."""

    def say() -> None:
        for line in [] if sip.isdeleted(feedback) else lines:
            feedback.pushInfo(line)

    if re.fullmatch(r"Qgs\w*(Dialog|Widget)Feedback", feedback.metaObject().className()):
        QTimer.singleShot(0, say)
    else:
        say()
