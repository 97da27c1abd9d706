"""The mean of the surface over an area, whose cells' errors are correlated."""

from __future__ import annotations

import numpy as np

from ...progress import Progress
from ...surface import ZoneMeans, Zones
from ..field import AutoSurface
from .distribution import Moments, Scale, safe_root

#: The mean squared correlation of a zone's errors, as a share of their mean correlation, where the
#: zone is large. It is ¼ for an exponential covariance and ½ for a Gaussian one.
SQUARED_SHARE = 0.35


def means(
    field: AutoSurface, scale: Scale, at: Moments, points: Zones, reach: float, progress: Progress
) -> ZoneMeans:
    """``reach`` is the half width of the interval, in standard errors.

    The part of a value that is linear in the latent field gets its exact variance. That also gives
    the errors' mean correlation, from which the rest of the variance and the skew follow.
    """
    mean, total = points.average(scale.mean(at)), safe_root(at.total)
    linear, rest = scale.transform.spreads(at.centre, at.total)
    gains = points.weights * linear / total * np.sqrt(at.noise)
    loads = np.array([gains * factor for factor in field.factors(points.t)])
    x = field.unwrapped(points.x)
    variance = np.maximum(field.joint.variances(x, points.y, loads, points.slices(), progress), 0)
    unknown = np.full(len(mean), np.nan)
    if scale.transform.is_linear:
        stderr = np.sqrt(variance)
        lower, upper = (scale.limit(mean + side * reach * stderr) for side in (-1, 1))
        return ZoneMeans(mean, stderr, lower, upper, unknown)

    share = at.variance / total**2
    together = points.average(linear * np.sqrt(share)) ** 2
    correlation = np.clip(variance / np.maximum(together, 1e-300), 1e-9, 1)
    curved = points.average(rest * share) ** 2 * correlation
    stderr = np.sqrt(variance + curved * (SQUARED_SHARE + (1 - SQUARED_SHARE) * correlation))
    # The ends move all points by one common error, whose size gives the zone that variance.
    common = np.minimum(correlation * stderr**2 / (variance + curved * correlation + 1e-300), 1)
    shared = points.spread(common) * at.variance
    low, high = (
        at._replace(
            centre=at.centre + side * reach * np.sqrt(shared), variance=at.variance - shared
        )
        for side in (-1, 1)
    )
    lower, upper = (
        points.average(scale.faded(scale.mean(low), low)),
        points.average(scale.mean(high)),
    )
    return ZoneMeans(mean, stderr, np.minimum(lower, mean), np.maximum(upper, mean), unknown)
