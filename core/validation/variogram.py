"""The stations' variogram, beside the one that a fit implies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

from ..auto.model.likelihood import ON_THE_EDGE
from ..auto.model.stations import tensor
from ..auto.posterior.surface import Posterior
from ..fit import Fit
from ..space import geodesy
from ..surface import Covariates

#: Pairs come from at most so many stations, in so many classes of distance.
MOST, LAGS = 1500, 14


@dataclass(frozen=True, eq=False)
class Variogram:
    """On the scale that was fitted, less the covariates' effects. Degrees become km."""

    distances: np.ndarray
    values: np.ndarray
    pairs: np.ndarray
    #: The fitted model at even distances from 0. A published method has none.
    model: tuple[np.ndarray, np.ndarray] | None


def variogram(fit: Fit, x: np.ndarray, y: np.ndarray, t: Covariates, geographic: bool) -> Variogram:
    """``x``, ``y`` and ``t`` are those of the fit's stations."""
    points = geodesy.space(x, y, (float(np.median(x)), float(np.median(y))), geographic)
    rows = np.arange(len(x))
    if len(x) > MOST:
        # Small clumps, so that there are close pairs too.
        centres = np.random.default_rng(0).choice(len(x), MOST // 10, replace=False)
        rows = np.unique(cKDTree(points, balanced_tree=False).query(points[centres], 10)[1])
    x, y, z, points, t = x[rows], y[rows], fit.observed[rows], points[rows], [v[rows] for v in t]
    surface: Any = fit._surface
    typical = [np.full(len(rows), np.median(values)) for values in t]
    if isinstance(surface, Posterior):
        transform, edge, profile, surface = (
            surface.values.transform,
            surface.edge,
            surface.profile,
            surface.field,
        )
        latent = transform.forward(np.where(transform.allows(z), z, z.max()))
        if edge and profile:
            offset, envelope, _ = profile(edge.distance(x, y))
            latent = (latent - offset) / np.maximum(envelope, ON_THE_EDGE)
        # A value in a pile stands for one further down.
        z = np.where(z == transform.floor, np.minimum(surface.estimate(x, y, t), latent), latent)
        points[:, :2] = points[:, :2] @ tensor(surface.joint.anisotropy / 2)
    z = z - surface.estimate(x, y, t) + surface.estimate(x, y, typical)
    apart, halves = pdist(points), pdist(z[:, None], "sqeuclidean") / 2
    reach = float(np.quantile(apart, 0.6 if len(z) > 20 else 1)) or 1.0
    near = apart <= reach
    # Classes that are narrower at short distances, which matter most.
    lag = np.minimum((apart[near] / reach) ** 0.7 * LAGS, LAGS - 1).astype(np.intp)
    pairs = np.bincount(lag)
    means = [np.bincount(lag, v[near])[pairs > 0] / pairs[pairs > 0] for v in (apart, halves)]
    model = None
    if isinstance(fit._surface, Posterior):
        field, distances = fit._surface.field, np.linspace(0, reach, 200)
        model = distances, field.nugget * (1 + field.joint.semivariance(distances))
    return Variogram(means[0], means[1], pairs[pairs > 0], model)
