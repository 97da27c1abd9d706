"""The steps of a legend, and their numbers as the user's locale writes them."""

from __future__ import annotations

import math

import numpy as np
from qgis.PyQt.QtCore import QLocale

from ...core.wording import number
from ..reading.grid import round_size

#: Even steps hide a map's pattern if one of them holds more than this share of it.
CROWDED = 0.6
#: They also do if half of it lies in this lowest share of the colours.
DARK = 0.3
#: The steps then lie near these quantiles.
QUANTILES = (0.2, 0.4, 0.6, 0.8, 0.93, 0.98)


def round_steps(low: float, high: float, count: int = 6) -> list[float]:
    """About ``count`` round steps that span the range."""
    if not low < high:
        middle = low if low == high else 0.0
        low, high = middle, middle + (abs(middle) or 1)
    step = round_size((high - low) / count)
    first, last = math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6)
    return [_tidy(k * step) for k in range(first, last + 1)]


def steps_of(values: np.ndarray) -> list[float]:
    """Round steps that span the values: even ones, or for skewed values their quantiles.

    Values that pile up at the lowest one, as dry cells do, have no say in that.
    """
    values = np.asarray(values, float)[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    even, above = round_steps(float(low), float(high)), values[values > low]
    if len(above) < 10 or not _hide(even, above):
        return even
    edges = np.unique([low, *np.quantile(above, QUANTILES), high])
    # Differences that no one would read, as in the tail of a plume, make no step.
    edges = edges[np.r_[True, np.diff(edges) > 1e-5 * (high - low)]]
    if len(edges) < 3:
        return even
    gaps = np.diff(edges)
    units = [10.0 ** math.floor(math.log10(gap)) for gap in np.minimum(gaps[:-1], gaps[1:])]
    inner = [round(edge / unit) * unit for edge, unit in zip(edges[1:], units)]
    unit = 10.0 ** math.floor(math.log10(gaps[0]))
    first = math.floor(low / unit + 1e-6) * unit
    unit = 10.0 ** math.floor(math.log10(gaps[-1]))
    last = math.ceil(high / unit - 1e-6) * unit
    return sorted(set(map(_tidy, [first, *inner, last])))


def _hide(steps: list[float], values: np.ndarray) -> bool:
    crowded = np.histogram(values, steps)[0].max() > CROWDED * len(values)
    return bool(crowded or np.median(values) < steps[0] + DARK * (steps[-1] - steps[0]))


def _tidy(value: float) -> float:
    return float(f"{value:.12g}") + 0.0


def local_number(value: float, digits: int = 12) -> str:
    """With the separators that QGIS is set to use."""
    locale = QLocale()
    grouped = not locale.numberOptions() & QLocale.NumberOption.OmitGroupSeparator
    marks = {",": locale.groupSeparator() * grouped, ".": locale.decimalPoint()}
    return number(value, digits).translate(str.maketrans(marks))
