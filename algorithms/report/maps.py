"""The maps in a report, each with a scale bar and a north arrow."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsGeometry

from ...core.checks import Bounds
from ...core.space import geodesy
from ...core.wording import number
from ..reading.area import Area
from ..reading.barriers import vertices
from ..reading.frame import Frame, reproject
from ..reading.grid import Grid, round_size
from ..writing.legends import steps_of
from .figures import GREY, POINTS, RED, colour_bar, dot_size, new_axes, png, safe, some

#: So many places carry their name or number.
NAMED = 100
#: Contours' labels are at least this share of the map apart.
APART = 0.08
INK = "#222222"


class Map:
    """Draw on it from the bottom up, then take its :meth:`png`. ``wide`` ones fill the page."""

    def __init__(self, bounds: Bounds, frame: Frame, wide: bool = False) -> None:
        left, bottom, right, top = self._bounds = bounds
        self._frame, aspect = frame, frame.aspect((bottom + top) / 2)
        names = f"x ({frame.unit})", f"y ({frame.unit})"
        across, up = ("Longitude (°)", "Latitude (°)") if frame.geographic else names
        shape, size = (top - bottom) / aspect / (right - left), 1.7 if wide else 1.0
        height = float(np.clip(3.4 * shape + 0.7, 2, 4 if wide else 5))
        self._axes = axes = new_axes(across, up, (4.8 * size, size * height))
        self._true_shape = 0.1 < shape < 10
        axes.set(xlim=(left, right), ylim=(bottom, top))
        axes.set(aspect=1 / aspect if self._true_shape else "auto", autoscale_on=False)
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=4)

    def raster(
        self, values: np.ndarray, grid: Grid, colours: str, label: str, steps: Sequence[float] = ()
    ) -> Sequence[float]:
        """Returns the legend's steps, which by default are those that the layer gets."""
        steps, (left, bottom, right, top) = steps or steps_of(values), grid.bounds
        look = {"extent": (left, right, bottom, top), "aspect": self._axes.get_aspect()}
        image = self._axes.imshow(_ranks(values, steps), colours, interpolation="nearest", **look)
        self._legend(image, label, steps)
        return steps

    def contours(self, values: np.ndarray, grid: Grid, levels: Sequence[float]) -> None:
        low, high = np.nanmin(values), np.nanmax(values)
        margin = 1e-9 * abs(high)
        inner = [level for level in levels if low + margin < level < high - margin]
        if inner and min(values.shape) > 1:
            look = {"colors": INK, "linewidths": 0.5, "linestyles": "solid"}
            lines = self._axes.contour(grid.x.ravel(), grid.y.ravel(), values, inner, **look)
            self._thin(self._axes.clabel(lines, fmt=_text, fontsize=6.5, inline=False))

    def _thin(self, labels: Iterable[Any]) -> None:
        """On rough ground every summit has a ring, and their labels would hide the map."""
        (left, bottom, right, top), taken = self._bounds, [complex(np.inf)]
        for label in labels:
            x, y = label.get_position()
            at = complex((x - left) / (right - left), (y - bottom) / (top - bottom))
            inside = max(abs(at.real - 0.5), abs(at.imag - 0.5)) < 0.48
            label.set(
                path_effects=_halo(), visible=inside and min(abs(at - t) for t in taken) > APART
            )
            taken += [at] * label.get_visible()

    def outlines(self, area: Area, polygons: Iterable[QgsGeometry] = ()) -> None:
        """Of the mask, the barriers and more ``polygons``."""
        from matplotlib.collections import LineCollection

        shapes = [*polygons, *area.land, *(area.mask.parts if area.mask else [])]
        lines = [*(ring for each in shapes for ring in vertices(each)), *map(vertices, area.lines)]
        self._axes.add_collection(LineCollection(lines[:POINTS], colors=INK, linewidths=0.8))

    def zones(self, shapes: Sequence[list[QgsGeometry]], values: np.ndarray, label: str) -> None:
        """Each zone's polygons in the colour of its value, or pale if it has none."""
        from matplotlib.collections import PathCollection
        from matplotlib.path import Path

        paths = [Path.make_compound_path(*map(Path, _rings(parts))) for parts in shapes]
        known, edge = np.isfinite(values), {"edgecolors": INK, "linewidths": 0.5}
        pale = [path for path, has in zip(paths, known) if not has]
        self._axes.add_collection(PathCollection(pale, facecolors="#e2e7ea", **edge))
        if known.any():
            steps = steps_of(values)
            filled = PathCollection([paths[k] for k in np.flatnonzero(known)], **edge)
            filled.set_array(_ranks(values[known], steps))
            self._legend(self._axes.add_collection(filled), label, steps)

    def stations(self, x: np.ndarray, y: np.ndarray) -> None:
        rows, look = some(len(x)), {"edgecolors": "white", "linewidths": 0.3, "zorder": 3}
        self._axes.scatter(x[rows], y[rows], 0.6 * dot_size(len(rows)), "black", **look)

    def points(self, x: np.ndarray, y: np.ndarray, z: np.ndarray, colours: str, label: str) -> None:
        """In the colours of ``z``. Those of RdBu_r are white at 0."""
        rows, look = some(len(x)), {"cmap": colours, "edgecolors": GREY, "linewidths": 0.3}
        steps = steps_of(z)
        if colours == "RdBu_r":
            half = round_size(float(np.abs(z).max()) / 2 or 1.0)
            count = max(math.ceil(np.abs(z).max() / half), 1)
            steps = [half * k for k in range(-count, count + 1)]
        size, ranks = 2 * dot_size(len(rows)), _ranks(z[rows], steps)
        self._legend(self._axes.scatter(x[rows], y[rows], size, ranks, **look), label, steps)

    def ranked(self, x: np.ndarray, y: np.ndarray, closing: bool) -> None:
        """The stations to add or to close, with their numbers."""
        marker, colour = ("X", RED) if closing else ("D", "#ffd23f")
        look = {"marker": marker, "edgecolors": "black", "linewidths": 0.5, "zorder": 4}
        self._axes.scatter(x, y, float(np.clip(3000 / max(len(x), 1), 8, 45)), colour, **look)
        for rank, place in enumerate(zip(x[:NAMED], y), 1):
            self.name(str(rank), place, xytext=(4, 4), textcoords="offset points")

    def name(self, text: str, place: tuple[float, float], **look: Any) -> None:
        self._axes.annotate(safe(text), place, fontsize=8, path_effects=_halo(), zorder=5, **look)

    def png(self) -> bytes:
        left, bottom, right, top = self._bounds
        length, north = ground(self._frame, (left + right) / 2, (bottom + top) / 2, right - left)
        self._scale_bar(length)
        if self._true_shape and np.isfinite(north):
            self._north_arrow(north)
        return png(self._axes)

    def _legend(self, image: Any, label: str, steps: Sequence[float]) -> None:
        image.set_clim(0, len(steps) - 1)
        if label:
            bar = colour_bar(self._axes, image, label, ticks=range(len(steps)))
            bar.set_ticklabels([_text(step) for step in steps])

    def _scale_bar(self, km: float) -> None:
        """Above the frame, where it hides nothing. ``km`` is the map's width on the ground."""
        from matplotlib.transforms import offset_copy

        axes, width, unit = self._axes, self._bounds[2] - self._bounds[0], self._frame.unit
        if np.isfinite(km):
            width, unit = (km, "km") if km >= 5 else (1000 * km, "m")
        length = round_size(width / 4)
        share, above = length / width, offset_copy(axes.transAxes, axes.figure, 0, 9, "points")
        look = {"transform": above, "clip_on": False, "solid_capstyle": "butt"}
        axes.plot([0, share], [1, 1], color=INK, linewidth=4, **look)
        axes.plot([share / 2, share - 0.002], [1, 1], color="white", linewidth=2.8, **look)
        text = f"{_text(length)} {unit}"
        axes.text(share + 0.015, 1, text, transform=above, fontsize=8, va="center")

    def _north_arrow(self, angle: float) -> None:
        from matplotlib.transforms import offset_copy

        axes, (dx, dy) = self._axes, (8 * math.sin(angle), 8 * math.cos(angle))

        def corner(x: float, y: float) -> Any:
            return offset_copy(axes.transAxes, axes.figure, x - 9, y + 12, "points")

        style = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (1, 1), (1, 1), corner(dx, dy), corner(-dx, -dy), style, False)
        axes.text(
            1, 1, "N", transform=corner(-6 - abs(dx), -2), fontsize=8, ha="right", va="center"
        )


def ground(frame: Frame, x: float, y: float, width: float) -> tuple[float, float]:
    """The kilometres in a ``width`` at the scale of this place, and the angle from up, clockwise,
    to true north. They are NaN where the CRS does not tell."""
    if frame.geographic:
        return width * float(geodesy.degree_lengths(np.array(y))[0]), 0.0
    degrees = QgsCoordinateReferenceSystem("EPSG:4326")
    transform = QgsCoordinateTransform(frame.crs, degrees, frame.operations)
    if not (frame.crs.isValid() and transform.isValid()):
        return math.nan, math.nan
    step = width / 1000
    lon, lat = reproject(transform, x + step * np.array([0, 1, 0]), y + step * np.array([0, 0, 1]))
    points = geodesy.local_space(lon, lat, (lon[0], lat[0]))
    east, north, _ = (points[1:] - points[0]).T
    km, side = (
        1000 * math.hypot(east[0], north[0]),
        np.sign(east[0] * north[1] - east[1] * north[0]),
    )
    # About a pole, north is every way.
    to_pole = (90 - abs(lat[0])) * math.radians(geodesy.RADIUS_KM)
    return km, math.atan2(-side * east[1], side * east[0]) if to_pole > km / 2 else math.nan


def padded(bounds: Bounds) -> Bounds:
    left, bottom, right, top = bounds
    margin = 0.03 * max(right - left, top - bottom) or 1.0
    return left - margin, bottom - margin, right + margin, top + margin


def _ranks(values: np.ndarray, steps: Sequence[float]) -> np.ndarray:
    """Each step takes an equal part of the colours."""
    return np.interp(values, steps, np.arange(len(steps)))


def _rings(parts: list[QgsGeometry]) -> list[np.ndarray]:
    """With holes wound against their shells, so that they stay empty."""
    return [ring for part in parts for ring in vertices(part.forceRHR())]


def _text(value: float) -> str:
    return number(value, 10).replace("-", "−", int(value < 0))


def _halo() -> list[Any]:
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=2, foreground="white")]
