"""The usual interpolators, as :func:`~.comparison.compare` runs them: without hand tuning."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist, pdist

from ..error_variance.kriging import bordered, universal_kriging
from ..error_variance.model import ErrorModel, correlation, separation
from ..errors import InputError
from ..numerics.dense import product
from ..numerics.residuals import solve_checked
from ..progress import Progress, batches

#: With more stations than this, each estimate uses its NEIGHBOURS nearest, and parameters come
#: from this many, so that no n × n matrix is built.
GLOBAL, NEIGHBOURS = 2000, 48
LAGS = 15


def inverse_distance(
    points: np.ndarray, z: np.ndarray, targets: np.ndarray, progress: Progress
) -> np.ndarray:
    """Interpolate by inverse distance weighting, with power 2."""
    tree, result = cKDTree(points), np.empty(len(targets))
    for some in batches(len(targets), 1000, progress):
        if len(z) <= GLOBAL:
            apart, values = cdist(targets[some], points), z
        else:
            apart, rows = tree.query(targets[some], NEIGHBOURS)
            values = z[rows]
        nearest = apart.min(axis=1, keepdims=True)
        weights = np.where(apart > 0, nearest / np.where(apart > 0, apart, 1), 1) ** 2
        result[some] = np.sum(weights * values, axis=1) / weights.sum(axis=1)
    return result


def nearest_station(
    points: np.ndarray, z: np.ndarray, targets: np.ndarray, progress: Progress
) -> np.ndarray:
    """Interpolate by Thiessen's polygons. Rows at one place give their mean."""
    places, own = np.unique(points, axis=0, return_inverse=True)
    means = np.bincount(own.ravel(), z) / np.bincount(own.ravel())
    tree, parts = cKDTree(places), batches(len(targets), 100_000, progress)
    return np.concatenate([means[tree.query(targets[some])[1]] for some in parts])


def thin_plate_spline(
    points: np.ndarray, z: np.ndarray, targets: np.ndarray, progress: Progress
) -> np.ndarray:
    """Interpolate by a smoothing spline in the first two coordinates, its smoothing by GCV."""
    centre, size = points[:, :2].mean(axis=0), np.ptp(points[:, :2], axis=0).max() or 1
    flat, places = (points[:, :2] - centre) / size, (targets[:, :2] - centre) / size
    patch = np.argsort(np.hypot(*(flat - np.median(flat, axis=0)).T))[:GLOBAL]
    plane = np.column_stack([np.ones(len(patch)), flat[patch]])
    if len(z) < 5 or np.linalg.matrix_rank(plane, 1e-8) < 3:
        raise InputError("A thin-plate spline needs 5 stations that are not on one line.")
    contrasts = np.linalg.qr(plane, "complete")[0][:, 3:]
    apart = cdist(flat[patch], flat[patch])
    progress(0.0)
    energies, modes = np.linalg.eigh(
        product(contrasts.T, special.xlogy(apart**2, apart), contrasts)
    )
    smoothings = max(energies[-1], 1e-12) * np.logspace(-9, 2, 100)[:, None]
    left = smoothings / (np.maximum(energies, 0) + smoothings)
    scores = np.sum((left * (z[patch] @ contrasts @ modes)) ** 2, axis=1) / left.sum(axis=1) ** 2
    smoothing = float(smoothings[np.argmin(scores), 0])
    try:
        if len(z) <= GLOBAL:
            weights = _spline_weights(flat, z, smoothing)
            parts = batches(len(places), 1000, progress)
            return np.concatenate([_spline_terms(places[s], flat) @ weights for s in parts])
        tree, result = cKDTree(flat), np.empty(len(places))
        for some in batches(len(places), 1000, progress):
            rows = tree.query(places[some], NEIGHBOURS)[1]
            # About each target, where its own terms are simplest.
            near = flat[rows] - places[some, None]
            terms = _spline_terms(np.zeros((len(near), 1, 2)), near)[:, 0]
            result[some] = np.sum(terms * _spline_weights(near, z[rows], smoothing), axis=1)
        return result
    except np.linalg.LinAlgError:
        raise InputError("Some neighbourhoods of the thin-plate spline lie on one line.") from None


def _spline_terms(places: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """r²·log r to each centre, then 1, x and y. Leading axes are separate splines."""
    apart = separation(places[..., :, None, :], centres[..., None, :, :])
    return np.concatenate([special.xlogy(apart**2, apart), places[..., :1] ** 0, places], axis=-1)


def _spline_weights(centres: np.ndarray, z: np.ndarray, smoothing: float) -> np.ndarray:
    """scipy's RBFInterpolator does the same, but the older macOS bundles do not have it."""
    count, terms = z.shape[-1], _spline_terms(centres, centres)
    matrix = bordered(terms[..., :count] + smoothing * np.eye(count), terms[..., count:])
    rhs = np.concatenate([z, np.zeros((*z.shape[:-1], 3))], axis=-1)
    return solve_checked("the thin-plate spline", matrix, rhs)


def spherical_kriging(
    points: np.ndarray,
    z: np.ndarray,
    targets: np.ndarray,
    progress: Progress,
    t: np.ndarray | None = None,
    target_t: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Krige with a spherical variogram, and with the external drift ``t`` if there is one.

    Return the estimates, and their variances as new measurements.
    """
    drift, target_drift = np.ones((len(z), 1)), np.ones((len(targets), 1))
    if t is not None and target_t is not None:
        drift = np.column_stack([drift, t - t.mean()])
        target_drift = np.column_stack([target_drift, target_t - t.mean()])
    residuals = z - drift @ np.linalg.lstsq(drift, z, rcond=None)[0]
    nugget, sill, range_ = fit_spherical(points, residuals)
    # The nugget as measurement error predicts the same, and allows stations at one place.
    value, variance = universal_kriging(
        points,
        z,
        targets,
        ErrorModel(signal_sill=sill, signal_range=range_, covariance="spherical"),
        error_variance=max(nugget, 1e-8 * sill) or 1.0,
        drift=drift,
        target_drift=target_drift,
        neighbours=None if len(z) <= GLOBAL else NEIGHBOURS,
        progress=progress,
    )
    return value, variance + nugget


class Variograms(NamedTuple):
    """The empirical variograms and cross-variograms of some columns, to a third of the diagonal."""

    distances: np.ndarray
    #: A matrix for each distance.
    values: np.ndarray
    #: The root of each distance's weight, N/h².
    roots: np.ndarray
    #: The ranges worth trying.
    ranges: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, columns: np.ndarray) -> Variograms:
        """Compute the empirical direct and cross variograms of some columns."""
        rows = np.random.default_rng(0).permutation(len(points))[:GLOBAL]
        apart, cutoff = pdist(points[rows]), float(np.linalg.norm(np.ptp(points, axis=0))) / 3
        near = (apart > 0) & (apart < cutoff)
        lag = (apart[near] / cutoff * LAGS).astype(np.intp)
        pairs = np.bincount(lag)
        if np.count_nonzero(pairs) < 3:
            raise InputError("There are too few close pairs of stations to fit a variogram.")

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(lag, values)[pairs > 0] / pairs[pairs > 0]

        first, second = (rows[side[near]] for side in np.triu_indices(len(rows), 1))
        steps, h = (columns[first] - columns[second]).T, mean(apart[near])
        values = np.transpose([[mean(a * b / 2) for a in steps] for b in steps])
        ranges = np.geomspace(1.5 * h[0], 3 * cutoff, 200)
        return cls(h, values, np.sqrt(pairs[pairs > 0]) * cutoff / h, ranges)

    def design(self, range_: float) -> np.ndarray:
        """Return the weighted nugget and spherical terms."""
        spherical = 1 - correlation("spherical", self.distances / range_)
        return np.column_stack([self.roots, self.roots * spherical])


def fit_spherical(points: np.ndarray, z: np.ndarray) -> tuple[float, float, float]:
    """Fit a spherical variogram, and return its nugget, sill and range."""
    seen = Variograms.of(points, z[:, None])
    gamma = seen.values[:, 0, 0]
    unit = gamma.max() or 1

    def fit(range_: float) -> tuple[np.ndarray, float]:
        return optimize.nnls(seen.design(range_), gamma / unit * seen.roots)

    range_ = min(seen.ranges, key=lambda range_: fit(range_)[1])
    nugget, sill = fit(range_)[0] * unit
    return float(nugget), float(sill), float(range_)
