"""The barriers and the known edge of a run, as the automatic surface takes them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.space.places import place_keys
from ..reading.area import Area
from ..reading.barriers import dissolved, vertices
from ..reading.points import Points
from .request import Inputs

#: A station is just on land if the water is within this share of the network's width, or of the
#: spacing of its stations.
WIDTH, SPACING = 0.02, 0.5


class Boundaries:
    def __init__(self, inputs: Inputs, area: Area, stations: Points) -> None:
        #: Keywords of ``fit_auto``.
        self.options: dict[str, Any] = {}
        self.has_barriers = bool(area.lines or area.land or inputs.mask_is_barrier)
        if area.mask and (inputs.mask_is_barrier or inputs.edge_value is not None):
            self.options["mask"] = list(map(vertices, dissolved(area.mask.parts)))
            self.options.update(
                mask_is_barrier=inputs.mask_is_barrier, edge_value=inputs.edge_value
            )
        if self.has_barriers:
            self.options.update(
                barriers=list(map(vertices, [*area.lines, *area.land])), bounds=area.bounds
            )
        if self.has_barriers or "mask" in self.options:
            self._skip_inland(stations)

    def _skip_inland(self, stations: Points) -> None:
        from ...core.space.region import Region, parse

        options, used = self.options, stations.used
        rings = parse("mask", options["mask"], True)[1] if "mask" in options else None
        places, own = np.unique(place_keys(stations.x[used], stations.y[used]), return_inverse=True)
        x, y = places.real, places.imag
        region = Region.of(options.get("barriers", []), rings)
        moved = stations.log.wait_for(lambda _: region.to_water(x, y))[2]
        near = max(
            WIDTH * max(np.ptp(x), np.ptp(y)), SPACING * np.sqrt(np.ptp(x) * np.ptp(y) / len(x))
        )
        inland = stations.spread(~(moved <= near)[own]) == 1
        # If no station is in the water, the layer is the wrong way round, and the fit says so.
        if inland.any() and not moved.all():
            stations.log.warn(
                f"{inland.sum():,} station(s) lie well inside the barriers or outside the mask, "
                f"and are skipped: {stations.name_some(inland)}."
            )
            stations.skip(inland, "a place on land")
