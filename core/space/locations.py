"""The one type for coordinates, and the spaces that turn them into distances.

A new kind of coordinate, such as distance along a channel, is a subclass of :class:`Space`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..progress import Progress, batches, silent
from . import geodesy
from .places import place_keys, shared_places

#: An array for each covariate.
Covariates = Sequence[np.ndarray]
Same = TypeVar("Same", bound="Locations")
#: Over a narrower range of scales than this, Mercator's plane serves for the globe.
FLAT_ENOUGH = 1.12


@dataclass(frozen=True)
class Space:
    """Planar coordinates, whose distances are Euclidean."""

    #: The unit of true distances.
    UNIT: ClassVar[str] = "map units"
    #: A point amid the stations, which distances are measured from so that they keep their digits.
    origin: tuple[float, float] = (0.0, 0.0)

    def locate(self, x: np.ndarray, y: np.ndarray, t: Covariates = ()) -> Locations:
        """Convert the user's coordinates to those that the model works in."""
        return Locations(self, x, y, t)

    def unit_lengths(self, y: Any) -> np.ndarray:
        """Return the true lengths of a unit of x and of y at these y, along a first axis."""
        return np.ones((2, *np.shape(y)))

    @cached_property
    def aspect(self) -> float:
        """The true length of a unit of x over that of a unit of y, amid the stations."""
        return float(np.divide(*self.unit_lengths(self.origin[1])))

    def embed(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return coordinates, along a last axis, in which straight distances are true."""
        return np.stack(np.broadcast_arrays(*self.flatten(x, y)), axis=-1)

    def flatten(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """Return two axes of true length, of which each depends on one coordinate alone."""
        return [x - self.origin[0], y - self.origin[1]]

    def is_flat(self, y: np.ndarray) -> bool:
        """Say whether :meth:`flatten` keeps the distances over this range of y."""
        return True

    def in_units_of_y(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return a row for each point, such that distances are in the units of y."""
        return np.column_stack([x, y])


@dataclass(frozen=True)
class Geographic(Space):
    """Longitude and latitude in degrees, whose distances are chords of the ellipsoid."""

    UNIT: ClassVar[str] = "km"
    #: Longitudes are taken within 180° of this one.
    meridian: float = 0.0

    def locate(self, x: np.ndarray, y: np.ndarray, t: Covariates = ()) -> Locations:
        """Bring the longitudes to the stations' side of the 180° seam."""
        return Locations(self, geodesy.wrap(x, self.meridian), y, t)

    def unit_lengths(self, y: Any) -> np.ndarray:
        """Return the kilometres in a degree eastward and northward, short of the poles."""
        return np.array(geodesy.degree_lengths(np.clip(y, -88, 88)))

    def embed(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return east, north and up from the origin."""
        return geodesy.local_space(x, y, self.origin)

    def flatten(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        """Return Mercator's axes, true to scale at the origin."""
        degree = self.unit_lengths(self.origin[1])[0]
        north, middle = (
            np.arcsinh(np.tan(np.radians(np.clip(v, -89, 89)))) for v in (y, self.origin[1])
        )
        return [degree * (x - self.origin[0]), degree * np.degrees(north - middle)]

    def is_flat(self, y: np.ndarray) -> bool:
        """Say whether the parallels at these latitudes have about one length."""
        scales = np.cos(np.radians(np.clip(y, -89, 89)))
        return bool(scales.max() < FLAT_ENOUGH * scales.min())

    def in_units_of_y(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return points of a sphere on which a degree of latitude has length 1."""
        lon, lat = np.radians(x), np.radians(y)
        axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        return np.degrees(np.column_stack(axes))


def space_of(x: np.ndarray, y: np.ndarray, geographic: bool) -> Space:
    """Choose the space for some stations, and centre it on them."""
    some = slice(None, None, len(x) // 100_000 + 1)
    if not geographic:
        return Space((float(np.median(x[some])), float(np.median(y[some]))))
    geodesy.check_degrees(x, y)
    x = geodesy.unwrap(x)
    origin = float(np.median(x[some])), float(np.median(y[some]))
    return Geographic(origin, float(x.min() + x.max()) / 2)


@dataclass(frozen=True, eq=False)
class Locations:
    """Points of a space, with the covariates ``t`` there.

    The arrays broadcast together, so a row of x against a column of y is a raster. Whatever
    speaks of rows is for 1-D arrays.
    """

    space: Space
    x: np.ndarray
    y: np.ndarray
    t: Covariates

    def __len__(self) -> int:
        return len(self.x)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the arrays broadcast to."""
        return np.broadcast_shapes(*map(np.shape, (self.x, self.y, *self.t)))

    @cached_property
    def embedded(self) -> np.ndarray:
        """The points in true distances."""
        return self.space.embed(self.x, self.y)

    @property
    def plane(self) -> np.ndarray:
        """The points on a plane in the units of y, which is true enough to find neighbours."""
        return np.stack(np.broadcast_arrays(self.x * self.space.aspect, self.y), axis=-1)

    @property
    def keys(self) -> np.ndarray:
        """The rows' :func:`place_keys`."""
        return place_keys(self.x, self.y)

    @cached_property
    def places(self) -> np.ndarray | None:
        """Each row's place as a number from 0, or None if no two rows share one."""
        return shared_places(self.x, self.y)

    def take(self: Same, rows: Any) -> Same:
        """Return some of the rows."""
        return replace(self, x=self.x[rows], y=self.y[rows], t=[values[rows] for values in self.t])

    def thinned(self: Same, most: int) -> Same:
        """Return every so-manyth row, such that at most ``most`` are left."""
        return self.take(slice(None, None, len(self) // most + 1))

    def with_covariate(self: Same, index: int, values: np.ndarray) -> Same:
        """Return these locations with other values of one covariate."""
        return replace(self, t=[*self.t[:index], values, *self.t[index + 1 :]])

    def chunks(self, size: int, progress: Progress = silent) -> Iterator[tuple[slice, Locations]]:
        """Yield the points as 1-D runs of at most ``size``, each with its flat indices."""
        x, y, *t = (values.reshape(-1) for values in np.broadcast_arrays(self.x, self.y, *self.t))
        for rows in batches(len(x), size, progress):
            yield rows, Locations(self.space, x, y, t).take(rows)


def joined(parts: Sequence[Locations]) -> Locations:
    """Put the rows of several locations of one space after each other."""
    x, y, *t = map(np.concatenate, zip(*((each.x, each.y, *each.t) for each in parts)))
    return Locations(parts[0].space, x, y, t)
