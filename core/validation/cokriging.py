"""Ordinary cokriging, the rival of Part 2.

Each estimate uses both variables at the nearest stations, and the covariate at the place itself.
The model is a linear coregionalisation of a nugget and one spherical structure.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..error_variance.kriging import bordered
from ..error_variance.model import correlation, separation
from ..errors import InputError
from ..numerics.residuals import solve_checked
from ..progress import Progress, batches
from .baselines import NEIGHBOURS, Variograms


class Coregionalisation(NamedTuple):
    """A linear model of coregionalisation: a nugget and one spherical structure."""

    #: 2 × 2 matrices for the value and the covariate.
    nugget: np.ndarray
    sill: np.ndarray
    range: float


def fit_model(points: np.ndarray, z: np.ndarray, t: np.ndarray) -> Coregionalisation:
    """Fit a positive definite model by weighted least squares (Goulard and Voltz, 1992)."""
    sds = np.array([z.std() or 1, t.std()])
    if not sds[1]:
        raise InputError("The covariate is constant at the stations.")
    seen = Variograms.of(points, np.column_stack([z, t]) / sds)
    wanted = seen.values * seen.roots[:, None, None]
    designs = np.array([seen.design(range_) for range_ in seen.ranges[::4]])
    matrices = np.zeros((len(designs), 2, 2, 2))
    for k in (0, 1) * 60:
        rest = wanted - designs[:, :, 1 - k, None, None] * matrices[:, None, 1 - k]
        column = designs[:, :, k] / np.sum(designs[:, :, k] ** 2, axis=1, keepdims=True)
        sizes, axes = np.linalg.eigh(np.einsum("rl,rlab->rab", column, rest))
        matrices[:, k] = np.einsum("rae,re,rbe->rab", axes, np.maximum(sizes, 1e-6), axes)
    misfits = np.sum((wanted - np.einsum("rlk,rkab->rlab", designs, matrices)) ** 2, axis=(1, 2, 3))
    nugget, sill = matrices[misfits.argmin()] * np.outer(sds, sds)
    return Coregionalisation(nugget, sill, float(seen.ranges[::4][misfits.argmin()]))


def cokriging(
    points: np.ndarray,
    z: np.ndarray,
    targets: np.ndarray,
    progress: Progress,
    t: np.ndarray,
    target_t: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Cokrige, and return the estimates and their variances as new measurements."""
    model, count, tree = fit_model(points, z, t), min(NEIGHBOURS, len(z)), cKDTree(points)
    sds = np.sqrt(np.diag(model.nugget + model.sill))
    nugget, sill = (matrix / np.outer(sds, sds) for matrix in model[:2])
    # The entries are z at the stations, t at the stations and the target, and last z at the target.
    place = np.r_[np.arange(count), np.arange(count + 1), count]
    kind = np.r_[np.zeros(count, np.intp), np.ones(count + 1, np.intp), 0]
    size, pairs = len(kind) - 1, np.ix_(kind, kind)
    result = np.empty((2, len(targets)))
    for some in batches(len(targets), 200, progress):
        rows = tree.query(targets[some], range(1, count + 1))[1]
        near = np.concatenate([points[rows], targets[some, None]], axis=1)
        alike = correlation("spherical", separation(near[:, :, None], near[:, None]) / model.range)
        full = (
            alike[:, place[:, None], place] * sill[pairs]
            + (place[:, None] == place) * nugget[pairs]
        )
        # The weights of z add up to 1, and those of t to 0.
        matrix = bordered(full[:, :size, :size], np.eye(2)[kind[:-1]])
        rhs = np.hstack([full[:, :size, size], np.tile([1.0, 0], (len(rows), 1))])
        weights = solve_checked("the cokriging equations", matrix, rhs)
        data = np.hstack([z[rows], np.column_stack([t[rows], target_t[some]]) * sds[0] / sds[1]])
        result[0, some] = np.sum(weights[:, :size] * data, axis=1)
        result[1, some] = sds[0] ** 2 * np.maximum(1 - np.sum(weights * rhs, axis=1), 0)
    return result[0], result[1]
