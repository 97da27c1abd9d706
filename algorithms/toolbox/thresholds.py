"""A check of the threshold that several algorithms take."""

from __future__ import annotations

import numpy as np

from ...core.wording import number, span
from ..mapping.network import Network


def check_threshold(network: Network, threshold: float | None) -> None:
    """One beyond all measurements is often in other units than they are."""
    used = (each.values[network.stations.used[each.rows]] for each in network.sets)
    known = [(np.nanmin(z), np.nanmax(z)) for z in used if not np.isnan(z).all()]
    if threshold is None or not known:
        return
    low, high = float(np.min(known)), float(np.max(known))
    censored = any(each.censored for each in network.sets)
    if threshold > high or (threshold < low and not censored):
        side = "above" if threshold > high else "below"
        network.log.warn(
            f"{network.log.label('THRESHOLD')} is {number(threshold, 6)}, {side} all measurements "
            f"({span(low, high)}). Check its units. If it is right, the result rests on the "
            "model's tail, which no measurement tests."
        )
