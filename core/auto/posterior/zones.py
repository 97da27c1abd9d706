"""The mean of the surface over an area, whose cells' errors are correlated."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import special

from ...surface import ZoneMeans, Zones
from .distribution import Distribution, Moments, safe_root

#: The mean squared correlation of a zone's errors, as a share of their mean correlation, where the
#: zone is large. It is ¼ for an exponential covariance and ½ for a Gaussian one.
SQUARED_SHARE = 0.35


def means_over(
    zones: Zones,
    values: Distribution,
    at: Moments,
    variance_of: Callable[[np.ndarray], np.ndarray],
    threshold: float | None,
) -> ZoneMeans:
    """Return the mean of the surface over each zone, with its errors.

    The part of a value that is linear in the latent field gets its exact variance. That also gives
    the errors' mean correlation, from which the rest of the variance and the skew follow.
    """
    mean, margin = zones.average(values.mean(at)), values.calibration(special.ndtri(0.975))
    above = (
        mean * np.nan
        if threshold is None
        else zones.average(values.probability(at, threshold, False))
    )
    if values.transform.is_linear:
        stderr = np.sqrt(variance_of(zones.weights))
        return ZoneMeans(mean, stderr, mean - margin * stderr, mean + margin * stderr, above)

    total = safe_root(at.variance + at.bias_variance)
    linear, rest = values.transform.spreads(at.centre, total**2, values.calibration)
    variance, share = variance_of(zones.weights * linear / total), at.variance / total**2
    together = zones.average(linear * np.sqrt(share)) ** 2
    correlation = np.clip(variance / np.maximum(together, 1e-300), 1e-9, 1)
    curved = zones.average(rest * share) ** 2 * correlation
    stderr = np.sqrt(variance + curved * (SQUARED_SHARE + (1 - SQUARED_SHARE) * correlation))
    # The ends move all points by one common error, whose size gives the zone that variance.
    common = np.minimum(correlation * stderr**2 / (variance + curved * correlation + 1e-300), 1)
    shared = zones.spread(common) * at.variance
    low, high = (
        at._replace(
            centre=at.centre + side * margin * np.sqrt(shared), variance=at.variance - shared
        )
        for side in (-1, 1)
    )
    # Only at a point mass can the truth be the limit itself.
    lower, upper = (
        zones.average(pick(values.mean(end), values.estimate(end, values.mean)))
        for pick, end in ((np.minimum, low), (np.maximum, high))
    )
    limits = values.transform.floor, values.transform.ceiling
    mean, lower, upper = np.clip([mean, np.minimum(lower, mean), np.maximum(upper, mean)], *limits)
    return ZoneMeans(mean, stderr, lower, upper, above)
