"""The stations among their barriers and edges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Callable

import numpy as np
from scipy.spatial import cKDTree

from ... import checks
from ...barriers import segments as seg
from ...barriers.region import Region, parse
from ...checks import Bounds
from ...errors import InputError
from ...numerics import geodesy
from ...numerics.knots import core_range
from ...wording import number
from ..posterior.surface import Predictive
from ..solver import Problem, Walls
from ..values.measurements import Observations
from .pins import EdgePins, Pins, StationPins

#: A known edge is fitted as points: at least and at most so many, or the stations' number; each
#: with this weight.
FEWEST_EDGE, MOST_EDGE, EDGE_WEIGHT = 60, 250, 10.0
#: The surface is pinned to the edge at this many points for each of those.
PINS_EACH = 64
#: The lattice follows barriers closely to this many of the stations' widths beyond them.
CLOSELY = 1.5
#: Values may pass round a barrier as far as this many of the map's widths beyond it.
MARGIN = 0.6
#: Gives each covariate at some x and y, with NaN where it is not known.
CovariatesAt = Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]


@dataclass(eq=False)
class Setting:
    x: np.ndarray
    y: np.ndarray
    geographic: bool
    #: The segments of the mask's outline.
    outline: np.ndarray | None = None
    region: Region | None = None
    walls: Walls | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        y: np.ndarray,
        geographic: bool,
        barriers: Sequence[Any] | None,
        mask: Sequence[Any] | None,
        mask_is_barrier: bool,
        bounds: Bounds | None,
    ) -> Setting:
        rings = None if mask is None else parse("mask", mask, True)[1]
        setting = cls(x, y, geographic, seg.of_lines(rings) if rings else None)
        if mask_is_barrier and setting.outline is None:
            raise InputError("mask_is_barrier needs a mask.")
        if mask_is_barrier or (barriers is not None and len(barriers)):
            setting._add(
                Region.of([] if barriers is None else barriers, rings if mask_is_barrier else None),
                bounds,
            )
        return setting

    def _add(self, region: Region, bounds: Bounds | None) -> None:
        x, y, moved = region.to_water(self.x, self.y)
        if np.isnan(moved).any() or moved.all():
            raise InputError(
                f"{np.count_nonzero(moved):,} of the {len(x):,} stations lie inside the barriers' "
                "polygons or outside the mask. Polygons of water belong in the mask, and those of "
                "land in the barriers."
            )
        if moved.any():
            self.notes.append(
                f"{np.count_nonzero(moved):,} station(s) lie on land, and are taken to the nearest "
                f"water, at most {number(moved.max(), 2)} map units away."
            )
        if bounds is None and self.outline is not None:
            bounds = checks.rectangle(self.outline[:, 0], self.outline[:, 1], None)
        self.x, self.y, self.region, box = x, y, region, checks.rectangle(x, y, bounds)
        if not region.separates(x, y, box):
            self.notes.append("The barriers separate nothing, so the fit is the usual one.")
            return
        low, high = np.transpose([core_range(x), core_range(y)])
        reach = CLOSELY * (high - low).max()
        left, bottom, right, top = np.clip(
            np.reshape(box, (2, 2)), low - reach, high + reach
        ).ravel()
        margin = MARGIN * max(box[2] - box[0], box[3] - box[1])
        whole = box[0] - margin, box[1] - margin, box[2] + margin, box[3] + margin
        segments = seg.of_lines([*region.walls, *region.seals(box)])
        self.walls = Walls(segments, whole, (left, bottom, right, top))

    @property
    def _spacing(self) -> float:
        spans = np.ptp([core_range(self.x), core_range(self.y)], axis=1)
        return float(max(np.sqrt(spans.prod() / len(self.x)), spans.max() / len(self.x)))

    @property
    def _edge_step(self) -> float:
        if self.outline is None:
            raise InputError("edge_value needs a mask, along whose edge it holds.")
        length = float(seg.lengths(self.outline).sum())
        return length / np.clip(
            length / self._spacing, FEWEST_EDGE, max(MOST_EDGE, len(self.x) / 4)
        )

    def with_edge(
        self, observations: Observations, t: list[np.ndarray], value: float, at: CovariatesAt | None
    ) -> tuple[list[np.ndarray], Observations]:
        """x, y, the covariates and the observations, with points along the edge after the
        stations."""
        step = self._edge_step
        x, y = seg.along(np.asarray(self.outline), step).T
        if self.region is not None:
            x, y, moved = self.region.to_water(x, y)
            x, y = x[moved < step / 2], y[moved < step / 2]
        nearest = cKDTree(np.column_stack([self.x, self.y])).query(np.column_stack([x, y]))[1]
        given = at(x, y) if at and t else [np.full(len(x), np.nan)] * len(t)
        more = [
            x,
            y,
            *(np.where(np.isnan(own), values[nearest], own) for own, values in zip(given, t)),
        ]
        whole = replace(
            observations,
            z=np.r_[observations.z, np.full(len(x), value)],
            weights=np.r_[observations.weights, np.full(len(x), EDGE_WEIGHT)],
            side=np.r_[observations.side, np.zeros(len(x), np.int8)],
            # With every station on one side of the edge's value, the map stays on that side.
            lowest=value if observations.z.min() >= value else observations.lowest,
            highest=value if observations.z.max() <= value else observations.highest,
        )
        self.notes.append(f"The edge of the mask is held at {number(value, 6)}.")
        return [np.r_[pair] for pair in zip([self.x, self.y, *t], more)], whole

    def edge_pins(self, surface: Predictive, aspect: float, value: float) -> Pins:
        step, transform = self._edge_step, surface.scale.transform
        points = seg.along(
            np.asarray(self.outline),
            max(step / PINS_EACH, float(seg.lengths(np.asarray(self.outline)).sum()) / 2e6),
        )
        return EdgePins(points, step, aspect, float(transform.forward(np.array(value))))

    def station_pins(
        self,
        surface: Predictive,
        stations: Problem,
        t: list[np.ndarray],
        observations: Observations,
    ) -> tuple[Pins, list[str]]:
        """For some of the ``stations``, and what to warn of."""
        rows, z, side, warnings = np.arange(len(stations.x)), observations.z, observations.side, []
        if (places := stations.places) is not None:
            rows, counts = np.unique(places, return_index=True)[1], np.bincount(places)
            differing = np.bincount(places, z != z[rows][places]) > 0
            z = np.where(differing, np.bincount(places, observations.typical) / counts, z[rows])
            side = np.where(differing, 0, side[rows])
            if differing.any():
                warnings.append(
                    f"At {differing.sum():,} place(s) the values differ, so the exact surface "
                    "passes through their mean."
                )
        x, y = stations.x[rows], stations.y[rows]
        misses = (
            surface.scale.transform.forward(z) - surface.centre(x, y, [v[rows] for v in t]).centre
        )
        misses[side * misses < 0] = 0
        return StationPins(
            np.column_stack([x, y]), 1.5 * self._spacing, stations.aspect, misses
        ), warnings


def checked_places(x: np.ndarray, y: np.ndarray, geographic: bool) -> np.ndarray:
    """Returns x, with longitudes in one stretch."""
    if geographic:
        geodesy.check_degrees(x, y)
        x = geodesy.unwrap(x)
    if max(np.ptp(x), np.ptp(y)) <= 1e-12 * max(np.abs(x).max(), np.abs(y).max(), 1e-80):
        raise InputError("All stations lie at one place. A surface needs them at two or more.")
    return x
