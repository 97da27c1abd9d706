"""Barriers: the prior has no correlation between places on two sides of one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import checks
from ...checks import Bounds
from ...errors import InputError
from ...numerics.knots import core_range
from ...space import segments as seg
from ...space.region import Region
from ...wording import number

#: The lattice follows barriers closely to this many of the stations' widths beyond them.
CLOSELY = 1.5
#: Values may pass round a barrier as far as this many of the map's widths beyond it.
MARGIN = 0.6


class Walls(NamedTuple):
    """The barriers that separate something, and the area in which they count."""

    segments: np.ndarray
    #: The box that the lattice covers.
    bounds: Bounds
    #: The part of that where its cells are even.
    close: Bounds


def among_barriers(
    x: np.ndarray, y: np.ndarray, region: Region | None, bounds: Bounds | None
) -> tuple[np.ndarray, np.ndarray, Walls | None, list[str]]:
    """Move the stations into the water.

    Also return the walls, if they separate anything, and notes.
    """
    if region is None:
        return x, y, None, []
    (x, y, moved), notes = region.to_water(x, y), []
    if np.isnan(moved).any() or moved.all():
        raise InputError(
            f"{np.count_nonzero(moved):,} of the {len(x):,} stations lie inside the barriers' "
            "polygons or outside the mask. Polygons of water belong in the mask, and those of "
            "land in the barriers."
        )
    if moved.any():
        notes.append(
            f"{np.count_nonzero(moved):,} station(s) lie on land, and are taken to the nearest "
            f"water, at most {number(moved.max(), 2)} map units away."
        )
    box = checks.rectangle(x, y, bounds)
    if not region.separates(x, y, box):
        return x, y, None, [*notes, "The barriers separate nothing, so the fit is the usual one."]
    low, high = np.transpose([core_range(x), core_range(y)])
    near = CLOSELY * (high - low).max()
    left, bottom, right, top = np.clip(np.reshape(box, (2, 2)), low - near, high + near).ravel()
    margin = MARGIN * max(box[2] - box[0], box[3] - box[1])
    whole = box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin
    segments = seg.of_lines([*region.walls, *region.seals(box)])
    return x, y, Walls(segments, whole, (left, bottom, right, top)), notes
