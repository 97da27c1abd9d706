"""Stretches of time over which a station is off, as after a move or with a blocked funnel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

#: A residual counts for its size in standard errors, at most LARGEST, less ALLOWED. A stretch is
#: off if its residuals to one side add up to EVIDENCE, and it has at least SHORTEST of them.
LARGEST, ALLOWED, EVIDENCE, SHORTEST = 3.0, 1.25, 14.0, 8
#: A station's usual residual is its microclimate, and is taken out, up to this size.
USUAL = 2.0


class Stretch(NamedTuple):
    """A run of dates on which a station is off to one side."""

    #: The first and the last entry.
    first: int
    last: int
    evidence: float


def stretches(scores: np.ndarray) -> list[Stretch]:
    """Find them by Page's cumulative sums of a station's standardised residuals.

    NaN says nothing.
    """
    known = np.flatnonzero(~np.isnan(scores))
    if len(known) < SHORTEST:
        return []
    usual = np.median(scores[known])
    centred = scores[known] - (usual if abs(usual) < USUAL else 0)
    found = []
    for side in (1, -1):
        sums = np.r_[0, np.cumsum(np.clip(side * centred, -LARGEST, LARGEST) - ALLOWED)]
        rises = sums - np.minimum.accumulate(sums)
        starts = np.flatnonzero(rises == 0)
        for run in np.flatnonzero(np.maximum.reduceat(rises, starts) >= EVIDENCE):
            own = rises[starts[run] : starts[run + 1] if run + 1 < len(starts) else None]
            if own.argmax() >= SHORTEST:
                ends = known[starts[run]], known[starts[run] + own.argmax() - 1]
                found.append(Stretch(int(ends[0]), int(ends[1]), float(own.max())))
    return sorted(found)
