"""The stations' variogram, beside the one that a fit implies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

from ..auto.model.likelihood import ON_THE_EDGE
from ..auto.model.stations import tensor
from ..auto.posterior.surface import Posterior
from ..fit import Fit
from ..space.locations import Covariates, space_of

#: Pairs come from at most so many stations, in so many classes of distance.
MOST, LAGS = 1500, 14


@dataclass(frozen=True, eq=False)
class Variogram:
    """An empirical variogram on the fitted scale, less the covariates' effects.

    Degrees become km.
    """

    distances: np.ndarray
    values: np.ndarray
    pairs: np.ndarray
    #: The fitted model at even distances from 0. A published method has none.
    model: tuple[np.ndarray, np.ndarray] | None


def variogram(fit: Fit, x: np.ndarray, y: np.ndarray, t: Covariates, geographic: bool) -> Variogram:
    """Compute the variogram of a fit, whose stations have these ``x``, ``y`` and ``t``."""
    posterior = fit._surface if isinstance(fit._surface, Posterior) else None
    rows = np.arange(len(x))
    points = space_of(x, y, geographic).locate(x, y).embedded
    if len(x) > MOST:
        # Small clumps, so that there are close pairs too.
        centres = np.random.default_rng(0).choice(len(x), MOST // 10, replace=False)
        rows = np.unique(cKDTree(points, balanced_tree=False).query(points[centres], 10)[1])
    at = fit._surface.space.locate(x[rows], y[rows], [values[rows] for values in t])
    z, points = fit.observed[rows], points[rows]
    estimate = posterior.field.estimate if posterior else fit._surface.estimate
    if posterior:
        transform, edge = posterior.distribution.transform, posterior.stations.edge
        latent = transform.forward(np.where(transform.allows(z), z, z.max()))
        if edge and posterior.profile:
            offset, envelope, _ = posterior.profile(edge.distance(at.x, at.y))
            latent = (latent - offset) / np.maximum(envelope, ON_THE_EDGE)
        # A value at the floor stands for one further down.
        z = np.where(z == transform.floor, np.minimum(estimate(at), latent), latent)
        points[:, :2] = points[:, :2] @ tensor(posterior.field.spatial.joint.anisotropy / 2)
    z = z - estimate(at) + estimate(replace(at, t=[np.full(len(rows), np.median(v)) for v in at.t]))
    apart, halves = pdist(points), pdist(z[:, None], "sqeuclidean") / 2
    longest = float(np.quantile(apart, 0.6 if len(z) > 20 else 1)) or 1.0
    near = apart <= longest
    # Classes that are narrower at short distances, which matter most.
    lag = np.minimum((apart[near] / longest) ** 0.7 * LAGS, LAGS - 1).astype(np.intp)
    pairs = np.bincount(lag)
    means = [np.bincount(lag, v[near])[pairs > 0] / pairs[pairs > 0] for v in (apart, halves)]
    model = None
    if posterior:
        distances, joint = np.linspace(0, longest, 200), posterior.field.spatial.joint
        model = distances, posterior.nugget * (1 + joint.semivariance(distances))
    return Variogram(means[0], means[1], pairs[pairs > 0], model)
