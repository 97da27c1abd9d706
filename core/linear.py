"""Linear interpolation along lines, over a TIN and in a raster, with its error variance.

Each scheme is kriging with as many samples as drift terms, so its weights w are those of plain
interpolation, and eq. 38 to 40 reduce to wᵀΣₑw + C(0) − 2wᵀc₀ + wᵀΣw.

With ``geographic=True`` coordinates are longitude and latitude, distances are true ones, and
lengths and ranges are in degrees of arc (111.2 km).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import spatial

from . import checks, geodesy
from .error_model import (
    ErrorModel,
    error_covariance,
    sample_variances,
    separation,
    signal_covariance,
)
from .errors import InputError
from .progress import Progress, silent

DEGREE_KM = 111.195
#: Places, and whole elements, that are worked on at once.
CHUNK, ELEMENTS = 100_000, 10_000

# E[wwᵀ] over an element (section 7.4). The rectangle's corners go along x, then along y.
_SEGMENT = (np.ones((2, 2)) + np.eye(2)) / 6
_MOMENTS = {2: _SEGMENT, 3: (np.ones((3, 3)) + np.eye(3)) / 12, 4: np.kron(_SEGMENT, _SEGMENT)}


class Estimate(NamedTuple):
    value: np.ndarray
    #: The prediction error variance.
    variance: np.ndarray


def _space(x: np.ndarray, y: np.ndarray, geographic: bool) -> np.ndarray:
    return geodesy.space(x, y, (0.0, 0.0), geographic) / (DEGREE_KM if geographic else 1)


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


def _estimate(
    model: ErrorModel, corners: np.ndarray, z: np.ndarray, variances: np.ndarray, w: np.ndarray
) -> Estimate:
    if model.error_range:
        error = np.einsum("ni,nij,nj->n", w, _errors(model, corners, variances), w)
    else:
        error = np.sum(w**2 * variances, axis=1)
    return Estimate(np.sum(w * z, axis=1), error + _signal_variance(model, corners, w))


def _mean_error(model: ErrorModel, corners: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Each element's mean Model I variance, in the closed form of eq. 41."""
    moments = _MOMENTS[variances.shape[-1]]
    if not model.error_range:
        return variances @ np.diag(moments)
    return np.sum(_errors(model, corners, variances) * moments, axis=(-2, -1))


def _mean_signal(model: ErrorModel, corners: np.ndarray, elements: int) -> np.ndarray:
    """Each element's mean signal variance, by Gauss quadrature; the more elements, the coarser."""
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
    step = max(CHUNK // len(w), 1)
    return np.concatenate(
        [
            _signal_variance(model, corners[i : i + step, None], w) @ shares
            for i in range(0, len(corners), step)
        ]
    )


class _Simplices:
    """Segments or triangles over samples."""

    _elements: np.ndarray
    _sizes: np.ndarray

    def __init__(
        self, points: np.ndarray, z: np.ndarray, variances: np.ndarray, model: ErrorModel | None
    ) -> None:
        checks.columns(error_variance=variances)
        self._points, self._z, self._variances, self._model = (
            points,
            z,
            variances,
            model or ErrorModel(),
        )

    def _at(self, elements: np.ndarray, w: np.ndarray) -> Estimate:
        ends = self._elements[elements]
        return _estimate(self._model, self._points[ends], self._z[ends], self._variances[ends], w)

    def mean_variance(self, progress: Progress = silent) -> float:
        """The variance averaged over the whole length or area; in closed form for Model I."""
        total = 0.0
        for start in range(0, len(self._sizes), ELEMENTS):
            progress(start / len(self._sizes))
            ends = self._elements[start : start + ELEMENTS]
            means = _mean_error(self._model, self._points[ends], self._variances[ends])
            means = means + _mean_signal(self._model, self._points[ends], len(self._sizes))
            total += means @ self._sizes[start : start + ELEMENTS]
        return float(total / self._sizes.sum())


class LineInterpolator(_Simplices):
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
            _space(x, y, geographic), z, sample_variances(error_variance, z.shape), model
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


class TinInterpolator(_Simplices):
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
            _space(x, y, geographic),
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
        return _spread(
            self._at(triangle[inside], np.column_stack([w, 1 - w.sum(axis=1)])), inside, x.shape
        )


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
        return (rows, cols), _space(
            g[0] + g[1] * u + g[2] * v, g[3] + g[4] * u + g[5] * v, self._geographic
        )

    def __call__(self, column: Any, row: Any) -> Estimate:
        column, row = checks.broadcast(column=column, row=row)
        height, width = self._z.shape
        u, v = (
            np.where(np.abs(a - np.round(a)) < 1e-7, np.round(a), a).ravel() for a in (column, row)
        )
        inside = (u >= 0) & (u <= width - 1) & (v >= 0) & (v <= height - 1)
        i, j = (
            np.minimum(u[inside], width - 2).astype(np.intp),
            np.minimum(v[inside], height - 2).astype(np.intp),
        )
        u, v = u[inside] - i, v[inside] - j
        w = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        at, corners = self._corners(i, j)
        valid = self._valid[at]
        z, variances = (
            np.where(valid, a[at], np.where(w > 0, np.nan, 0)) for a in (self._z, self._variances)
        )
        corners = np.broadcast_to(corners, (len(w), *corners.shape[1:]))
        return _spread(_estimate(self._model, corners, z, variances, w), inside, column.shape)

    def rectangles(self) -> int:
        """How many rectangles have all four corners."""
        return int(self._complete().sum())

    def _complete(self) -> np.ndarray:
        valid = self._valid
        return valid[:-1, :-1] & valid[:-1, 1:] & valid[1:, :-1] & valid[1:, 1:]

    def mean_variance(self) -> float:
        """The variance averaged over those rectangles; in closed form for Model I."""
        row, col = np.nonzero(self._complete())
        if not row.size:
            return np.nan
        at, corners = self._corners(col, row)
        rows = np.arange(self._z.shape[0] - 1)
        signal = _mean_signal(self._model, self._corners(0 * rows, rows)[1], 1)
        error = _mean_error(self._model, corners, self._variances[at])
        return float(error.mean() + np.broadcast_to(signal, rows.shape)[row].mean())


def _spread(estimate: Estimate, inside: np.ndarray, shape: tuple[int, ...]) -> Estimate:
    whole = np.full((2, len(inside)), np.nan)
    whole[:, inside] = estimate
    return Estimate(*whole.reshape(2, *shape))
