"""Linear interpolation along a line, with its error variance."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from .elements import Estimate, Simplices, true_space
from .model import ErrorModel, sample_variances, separation


class LineInterpolator(Simplices):
    """Values along a line through the vertices ``x, y``. Call it with distances from the start.

    Attributes
    ----------
    distances : ndarray
        Each vertex's distance along the line.
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        z: Any,
        error_variance: Any = 0.0,
        model: ErrorModel | None = None,
        *,
        geographic: bool = False,
    ) -> None:
        x, y, z = checks.columns(x=x, y=y, z=z)
        super().__init__(
            true_space(x, y, geographic), z, sample_variances(error_variance, z.shape), model
        )
        lengths = separation(self._points[:-1], self._points[1:])
        if not lengths.any():
            raise InputError("A line needs vertices at two places or more.")
        self.distances = np.r_[0, np.cumsum(lengths)]
        first = np.flatnonzero(lengths)
        self._elements, self._sizes = np.column_stack([first, first + 1]), lengths[first]

    def __call__(self, distance: Any) -> Estimate:
        (along,) = checks.columns(distance=distance)
        if ((along < 0) | (along > self.distances[-1] * (1 + 1e-12))).any():
            raise InputError(
                f"Distances must lie from 0 to the line's length, {self.distances[-1]:g}."
            )
        starts = self.distances[self._elements[:, 0]]
        segment = np.searchsorted(starts, along, "right") - 1
        share = (along - starts[segment]) / self._sizes[segment]
        return self._at(segment, np.column_stack([1 - share, share]))
