"""Classes from rasters, polygons and fields, as codes that are never blended."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np
from qgis.core import QgsGeometry

from ...core import InputError
from ..support.log import Log
from .barriers import vertices
from .frame import Frame, describe_box, union
from .labels import as_text, distinct
from .mask import boxes_of, read_polygons, touching
from .numbers import is_number, tidy
from .station_ids import some_of
from .vectors import VectorSource

#: Texts get the codes from here down, which no map of classes uses.
FIRST_TEXT = -1e12
#: What tables write where a class is not known. "None" and "NA" may well be classes.
UNKNOWN = ("", "null", "nan", "n/a", "#n/a")


class Legend:
    """The codes of one covariate's classes. Texts that differ only in their case are one class.

    A number is its own code, so that a field agrees with a raster. Where a column spells one number
    in several ways, as 1.1 and 1.10, each spelling is a class.
    """

    def __init__(self, name: str, missing: float | None) -> None:
        self._name, self._missing = name, missing
        self._codes: dict[str, float] = {}
        self._labels: dict[float, str] = {}
        #: The classes that have been met anywhere, and those that need no warning.
        self._met: set[float] = set()
        self.known: set[float] = set()
        #: The spellings that are kept apart, though they are one number.
        self.apart: list[str] = []

    def codes(self, raw: Sequence[Any] | np.ndarray) -> np.ndarray:
        labels, member = distinct(raw)
        keys, spellings = list(map(tidy, labels)), defaultdict(set)
        for key in keys:
            if key not in UNKNOWN and is_number(key) and "," not in key:
                spellings[float(key)].add(key)
        for number, own in spellings.items():
            # The spelling that another column had first keeps the number, or else the shortest.
            first = min(own, key=lambda key: (key not in self._codes, len(key), key))
            if len(own) == 1 or number not in self._labels:
                self._codes.setdefault(first, number)
            if number == self._missing:
                self._codes.update(dict.fromkeys(own, np.nan))
            elif len(own) > 1:
                self.apart.append(" and ".join(sorted(own)))
        for key, label in zip(keys, labels):
            if key not in UNKNOWN:
                code = self._codes.setdefault(key, FIRST_TEXT - len(self._codes))
                self._labels.setdefault(code, label)
        return np.array([self._codes.get(key, np.nan) for key in keys])[member]

    def label(self, code: float) -> str:
        return self._labels.get(code, as_text(float(code)))

    def meet(self, codes: np.ndarray) -> None:
        self._met.update(np.unique(codes[~np.isnan(codes)]).tolist())

    def name_new(self, log: Log) -> None:
        """Warn of the classes that were met and that no station has, or that look alike."""
        if self.apart:
            log.warn(
                f"In '{self._name}', these are different classes: "
                f"{some_of(list(dict.fromkeys(self.apart)))}. If they are one, spell them alike."
            )
        if new := sorted(self._met - self.known):
            self.known.update(new)
            log.warn(
                f"No station is in {len(new):,} class(es) of '{self._name}': "
                f"{some_of([self.label(code) for code in new])}. They count as an average class, "
                "with a wider error."
            )


class ClassPolygons:
    """The class at points of the run's frame. Where polygons overlap, the last one counts."""

    def __init__(self, source: VectorSource, field: str, frame: Frame, legend: Legend) -> None:
        records = source.open(frame.log)
        self.name, self._frame, index = records.name, frame, records.index(field)
        features = list(records.features())
        codes = legend.codes([feature.attributes()[index] for feature in features])
        known = ~np.isnan(codes)
        found = list(read_polygons(records, compress(features, known), frame, f"'{self.name}'"))
        if not (parts := [part for own in found for part in own]):
            raise InputError(f"'{records.name}' has no polygon with a class in '{field}'.")
        self._codes = np.repeat(codes[known], list(map(len, found)))
        self._outlines, self._boxes = list(map(_outline, parts)), boxes_of(parts)
        self.extent = describe_box(union(self._boxes.tolist()), frame.crs)

    def _near(self, x: np.ndarray, y: np.ndarray) -> Iterable[int]:
        return touching(self._boxes, (x.min(), y.min(), x.max(), y.max())) if x.size else ()

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        from ...core.space import segments

        codes, order = np.full(len(x), np.nan), np.argsort(x)
        ordered = x[order]
        for k in self._near(x, y):
            self._frame.log.check()
            west, south, east, north = self._boxes[k]
            rows = order[np.searchsorted(ordered, west) : np.searchsorted(ordered, east, "right")]
            if (rows := rows[(south <= y[rows]) & (y[rows] <= north)]).size:
                codes[rows[segments.encloses(self._outlines[k], x[rows], y[rows])]] = self._codes[k]
        return codes

    def on_grid(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """At a row of x against a column of y."""
        from ...core.space import segments

        codes = np.full((y.size, x.size), np.nan)
        for k in self._near(x, y):
            west, south, east, north = self._boxes[k]
            across, down = (west <= x) & (x <= east), (south <= y[:, 0]) & (y[:, 0] <= north)
            if across.any() and down.any():
                inside = segments.encloses(self._outlines[k], x[across], y[down])
                cells = np.ix_(down, across)
                codes[cells] = np.where(inside, self._codes[k], codes[cells])
        return codes


def _outline(polygon: QgsGeometry) -> np.ndarray:
    """Segments that wind round the inside, and not round the holes."""
    return np.vstack([np.hstack([ring[:-1], ring[1:]]) for ring in vertices(polygon.forceRHR())])


def look_like_codes(values: np.ndarray, most: int) -> bool:
    """Whole numbers, of which there are at least three and at ``most`` so many, often repeated."""
    count = len(np.unique(values))
    return bool(3 <= count <= min(most, len(values) / 4) and not (values % 1).any())
