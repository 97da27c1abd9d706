"""Bilinear interpolation in a raster, with its error variance."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from .elements import Estimate, estimate_in, mean_error, mean_signal, spread, true_space
from .model import ErrorModel, sample_variances


class GridInterpolator:
    """Bilinear values between the cell centres of a raster ``z``, in which NaN is nodata.

    Call it with fractional columns and rows, 0 being the first centre. The result is NaN beyond
    the outer centres and wherever a nodata cell would have weight.

    Parameters
    ----------
    transform : six floats
        GDAL's geotransform of ``z``, which gives the distances between centres.
    """

    def __init__(
        self,
        z: Any,
        error_variance: Any = 0.0,
        model: ErrorModel | None = None,
        *,
        transform: Any = (0, 1, 0, 0, 0, 1),
        geographic: bool = False,
    ) -> None:
        self._z = checks.numbers("z", z)
        (self._transform,) = checks.columns(transform=transform)
        if self._z.ndim != 2 or min(self._z.shape) < 2 or len(self._transform) != 6:
            raise InputError(
                "Bilinear resampling needs a raster of 2 × 2 cells or more, with a geotransform."
            )
        self._variances = sample_variances(error_variance, self._z.shape)
        self._valid = np.isfinite(self._z) & np.isfinite(self._variances)
        self._model, self._geographic = model or ErrorModel(), geographic

    def _corners(
        self, col: np.ndarray, row: np.ndarray
    ) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """The indices of each rectangle's corners, and their places."""
        cols, rows, g = col[:, None] + [0, 1, 0, 1], row[:, None] + [0, 0, 1, 1], self._transform
        # Rectangles differ only by their latitude, so the others' shape is worked out once.
        u, v = (cols + 0.5, rows + 0.5) if self._geographic else (cols[:1] + 0.5, rows[:1] + 0.5)
        return (rows, cols), true_space(
            g[0] + g[1] * u + g[2] * v, g[3] + g[4] * u + g[5] * v, self._geographic
        )

    def __call__(self, column: Any, row: Any) -> Estimate:
        column, row = checks.broadcast(column=column, row=row)
        height, width = self._z.shape
        u, v = (
            np.where(np.abs(a - np.round(a)) < 1e-7, np.round(a), a).ravel() for a in (column, row)
        )
        inside = (u >= 0) & (u <= width - 1) & (v >= 0) & (v <= height - 1)
        i = np.minimum(u[inside], width - 2).astype(np.intp)
        j = np.minimum(v[inside], height - 2).astype(np.intp)
        u, v = u[inside] - i, v[inside] - j
        w = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        at, corners = self._corners(i, j)
        valid = self._valid[at]
        z, variances = (
            np.where(valid, a[at], np.where(w > 0, np.nan, 0)) for a in (self._z, self._variances)
        )
        corners = np.broadcast_to(corners, (len(w), *corners.shape[1:]))
        return spread(estimate_in(self._model, corners, z, variances, w), inside, column.shape)

    def rectangles(self) -> int:
        """The number of rectangles that have all four corners."""
        return int(self._complete().sum())

    def _complete(self) -> np.ndarray:
        valid = self._valid
        return valid[:-1, :-1] & valid[:-1, 1:] & valid[1:, :-1] & valid[1:, 1:]

    def mean_variance(self) -> float:
        """Return the variance averaged over those rectangles; in closed form for Model I."""
        row, col = np.nonzero(self._complete())
        if not row.size:
            return np.nan
        at, corners = self._corners(col, row)
        rows = np.arange(self._z.shape[0] - 1)
        signal = mean_signal(self._model, self._corners(0 * rows, rows)[1], 1)
        error = mean_error(self._model, corners, self._variances[at])
        return float(error.mean() + np.broadcast_to(signal, rows.shape)[row].mean())
