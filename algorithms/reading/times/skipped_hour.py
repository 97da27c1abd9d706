"""The hour that summer time skips, which QGIS 4 turns into the next one before we see it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QDateTime, Qt

HOUR = 3600


def crowded_hour(raw: Sequence[Any]) -> str:
    """A reading from the hour after the clocks go forward, if that has more than the one before."""
    local = (v for v in raw if isinstance(v, QDateTime) and v.timeSpec() == Qt.TimeSpec.LocalTime)
    seconds = np.sort([float(moment.toSecsSinceEpoch()) for moment in local if moment.isValid()])
    for second in np.unique(seconds).tolist():
        moment = QDateTime.fromSecsSinceEpoch(int(second))
        if moment.offsetFromUtc() > moment.addSecs(-HOUR).offsetFromUtc():
            before, after = np.diff(np.searchsorted(seconds, second + HOUR * np.arange(-1, 2)))
            if after > before:
                return str(moment.toString("yyyy-MM-dd HH:mm"))
    return ""
