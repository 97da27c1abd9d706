"""The error variance of linear interpolation within segments, triangles and rectangles.

Each scheme is kriging with as many samples as drift terms, so its weights w are those of plain
interpolation, and eq. 38 to 40 reduce to wᵀΣₑw + C(0) − 2wᵀc₀ + wᵀΣw.

With ``geographic=True`` coordinates are longitude and latitude, distances are true ones, and
lengths and ranges are in degrees of arc (111.2 km).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import checks
from ..progress import Progress, batches, silent
from ..space.locations import Geographic, Space
from .model import ErrorModel, error_covariance, separation, signal_covariance

DEGREE_KM = 111.195
#: Places, and whole elements, that are worked on at once.
CHUNK, ELEMENTS = 100_000, 10_000

# E[wwᵀ] over an element (section 7.4). The rectangle's corners go along x, then along y.
_SEGMENT = (np.ones((2, 2)) + np.eye(2)) / 6
_MOMENTS = {2: _SEGMENT, 3: (np.ones((3, 3)) + np.eye(3)) / 12, 4: np.kron(_SEGMENT, _SEGMENT)}


class Estimate(NamedTuple):
    """Interpolated values, and their error variances."""

    value: np.ndarray
    #: The prediction error variance.
    variance: np.ndarray


def true_space(x: np.ndarray, y: np.ndarray, geographic: bool) -> np.ndarray:
    """Return coordinates with true distances, which on the globe are in degrees of arc."""
    return Geographic().embed(x, y) / DEGREE_KM if geographic else Space().embed(x, y)


def _signal_variance(model: ErrorModel, corners: np.ndarray, w: np.ndarray) -> np.ndarray:
    """For elements ``corners`` (..., vertex, axis) and weights ``w`` (..., vertex)."""
    if not (model.signal_sill or model.signal_nugget):
        return np.zeros(np.broadcast_shapes(corners.shape[:-2], w.shape[:-1]))
    corners = corners - corners[..., :1, :]
    place = np.einsum("...k,...kd->...d", w, corners)[..., None, :]
    to_place = signal_covariance(model, separation(corners, place), w > 1 - 1e-7)
    apart = separation(corners[..., None, :], corners[..., None, :, :])
    among = signal_covariance(model, apart, np.eye(w.shape[-1]))
    total = model.signal_sill + model.signal_nugget - 2 * np.sum(w * to_place, axis=-1)
    return np.maximum(total + np.einsum("...i,...ij,...j->...", w, among, w), 0)


def _errors(model: ErrorModel, corners: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return error_covariance(
        model, separation(corners[..., None, :], corners[..., None, :, :]), variances
    )


def estimate_in(
    model: ErrorModel, corners: np.ndarray, z: np.ndarray, variances: np.ndarray, w: np.ndarray
) -> Estimate:
    """Interpolate within elements by the weights ``w`` on their corners."""
    if model.error_range:
        error = np.einsum("ni,nij,nj->n", w, _errors(model, corners, variances), w)
    else:
        error = np.sum(w**2 * variances, axis=1)
    return Estimate(np.sum(w * z, axis=1), error + _signal_variance(model, corners, w))


def mean_error(model: ErrorModel, corners: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return each element's mean Model I variance, in the closed form of eq. 41."""
    moments = _MOMENTS[variances.shape[-1]]
    if not model.error_range:
        return variances @ np.diag(moments)
    return np.sum(_errors(model, corners, variances) * moments, axis=(-2, -1))


def mean_signal(model: ErrorModel, corners: np.ndarray, elements: int) -> np.ndarray:
    """Return each element's mean signal variance, by Gauss quadrature.

    The rule is coarser among many ``elements``.
    """
    vertices = corners.shape[-2]
    nodes, shares = np.polynomial.legendre.leggauss(24 if elements < 3000 else 5)
    u, shares = (nodes + 1) / 2, shares / 2
    w = np.column_stack([1 - u, u])
    if vertices > 2:
        w, shares = np.kron(w, w), np.kron(shares, shares)
    if vertices == 3:
        # A square with one side collapsed to a point.
        w = np.column_stack([w[:, 0], w[:, 1], w[:, 2] + w[:, 3]])
        shares = 2 * shares * (1 - w[:, 2])
    runs = batches(len(corners), CHUNK // len(w))
    return np.concatenate([_signal_variance(model, corners[k, None], w) @ shares for k in runs])


class Simplices:
    """Segments or triangles over samples."""

    _elements: np.ndarray
    _sizes: np.ndarray

    def __init__(
        self, points: np.ndarray, z: np.ndarray, variances: np.ndarray, model: ErrorModel | None
    ) -> None:
        checks.columns(error_variance=variances)
        self._points = points
        self._z = z
        self._variances = variances
        self._model = model or ErrorModel()

    def _at(self, elements: np.ndarray, w: np.ndarray) -> Estimate:
        ends = self._elements[elements]
        return estimate_in(self._model, self._points[ends], self._z[ends], self._variances[ends], w)

    def mean_variance(self, progress: Progress = silent) -> float:
        """Return the mean variance over the whole length or area; in closed form for Model I."""
        total = 0.0
        for some in batches(len(self._sizes), ELEMENTS, progress):
            ends = self._elements[some]
            means = mean_error(self._model, self._points[ends], self._variances[ends])
            means = means + mean_signal(self._model, self._points[ends], len(self._sizes))
            total += means @ self._sizes[some]
        return float(total / self._sizes.sum())


def spread(estimate: Estimate, inside: np.ndarray, shape: tuple[int, ...]) -> Estimate:
    """Put estimates where the targets lie ``inside``, and NaN elsewhere."""
    whole = np.full((2, len(inside)), np.nan)
    whole[:, inside] = estimate
    return Estimate(*whole.reshape(2, *shape))
