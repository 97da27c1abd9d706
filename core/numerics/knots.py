"""Knots that are dense among the stations and thin out away from them."""

from __future__ import annotations

import numpy as np

#: How much wider each cell is than the last: in the margin of the small solver's lattice, and in
#: the margin and the gaps of the large solver's.
FINE_MARGIN_GROWTH, MARGIN_GROWTH, GAP_GROWTH = 1.15, 1.8, 1.3


def core_range(values: np.ndarray) -> tuple[float, float]:
    """Return the range of the values, less any that lie far from the rest."""
    low, high = np.quantile(values, [0.1, 0.9])
    # Far means more than twice the span of the middle 80% beyond it.
    near = values[(values >= 3 * low - 2 * high) & (values <= 3 * high - 2 * low)]
    return float(near.min()), float(near.max())


def widening(distance: float, growth: float) -> np.ndarray:
    """Return offsets to past ``distance``, whose steps start at ``growth`` and grow by it."""
    count = np.ceil(np.log1p(distance * (growth - 1) / growth) / np.log(growth))
    return np.cumsum(growth ** np.arange(1, max(count, 1) + 1))


def station_knots(values: np.ndarray, count: int, span: float, beyond: float) -> np.ndarray:
    """Return about ``count`` even knots over ``span``, up to as many on stations, and a margin."""
    low, high = core_range(values)
    step = span / count
    even = (low + high) / 2 + step * (np.arange(count + 1) - count / 2)
    margin = step * widening((beyond + np.ptp(values)) / step, FINE_MARGIN_GROWTH)
    distinct = np.unique(values)
    own = distinct[np.linspace(0, len(distinct) - 1, count).round().astype(np.intp)]
    knots = np.unique(np.concatenate([even[0] - margin, even, own, even[-1] + margin]))
    return knots[np.diff(knots, prepend=-np.inf) > 1e-6 * step]


def cell_knots(cells: np.ndarray, margin: float) -> np.ndarray:
    """Return whole-number knots round the occupied ``cells``, wider across gaps and the margin."""
    knots = np.union1d(cells, cells + 1).astype(float)
    outward = widening(margin, MARGIN_GROWTH)
    parts = [knots, knots[0] - outward, knots[-1] + outward]
    for index in np.flatnonzero(np.diff(knots) > 1):
        low, high = knots[index : index + 2]
        offsets = np.r_[1, 2, 2 + np.round(widening((high - low) / 2, GAP_GROWTH))]
        offsets = offsets[offsets <= (high - low) / 2]
        parts += [low + offsets, high - offsets]
    return np.unique(np.concatenate(parts))
