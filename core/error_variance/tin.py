"""Linear interpolation over a TIN, with its error variance."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import spatial

from .. import checks
from ..errors import InputError
from ..space import geodesy
from .elements import Estimate, Simplices, spread, true_space
from .model import ErrorModel, sample_variances


class TinInterpolator(Simplices):
    """Values over the Delaunay triangles of ``x, y``. Call it with x and y; NaN outside the hull.

    Samples at one place are averaged, and their errors with them.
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
        checks.enough(len(z), 3, "A TIN")
        variances = sample_variances(error_variance, z.shape)
        self._centre = np.array([x.mean(), y.mean()])
        self._scale = np.array(geodesy.degree_lengths(y.mean()) if geographic else [1.0, 1.0])
        try:
            self._tin = spatial.Delaunay(self._flat(x, y))
        except (RuntimeError, ValueError):
            raise InputError(
                "The points lie at one place or on one line, so they form no triangle."
            ) from None
        owner = np.arange(len(z))
        owner[self._tin.coplanar[:, 0]] = self._tin.coplanar[:, 2]
        counts = np.maximum(np.bincount(owner, minlength=len(z)), 1)
        if model and model.error_range:
            summed = np.bincount(owner, np.sqrt(variances), len(z)) ** 2
        else:
            summed = np.bincount(owner, variances, len(z))
        super().__init__(
            true_space(x, y, geographic),
            np.bincount(owner, z, len(z)) / counts,
            summed / counts**2,
            model,
        )
        self._elements, self._affine = self._tin.simplices, self._tin.transform
        a, b, c = self._tin.points[self._elements].transpose(1, 2, 0)
        self._sizes = np.abs((b - a)[0] * (c - a)[1] - (b - a)[1] * (c - a)[0])
        if geographic:
            self._sizes *= np.cos(np.radians(y[self._elements].mean(axis=1)))

    def _flat(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (np.column_stack([x.ravel(), y.ravel()]) - self._centre) * self._scale

    def __call__(self, x: Any, y: Any) -> Estimate:
        x, y = checks.broadcast(x=x, y=y)
        flat = self._flat(x, y)
        triangle = np.where(
            np.isfinite(flat).all(axis=1), self._tin.find_simplex(np.nan_to_num(flat)), -1
        )
        inside = triangle >= 0
        affine = self._affine[triangle[inside]]
        w = np.einsum("nij,nj->ni", affine[:, :2], flat[inside] - affine[:, 2])
        return spread(
            self._at(triangle[inside], np.column_stack([w, 1 - w.sum(axis=1)])), inside, x.shape
        )
