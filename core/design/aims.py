"""What a network is for, as a loss that falls when the field's variance is explained.

Each aim has *targets*: points of the map, or zones. A measurement explains some of the variance of
the field at each, whatever its value turns out to be. The loss is what can be expected after that.
Closing a station explains a negative amount. Variances are over the field's noise.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import sparse, special

from ..auto.posterior.distribution import safe_root
from ..progress import silent
from .dates import Date
from .spread import PointSet

#: A threshold's loss is made linear between nothing and this share of the variance explained.
SECANT = 0.25
#: A place that is so many standard errors from the threshold is on its side for good.
SURE = 4.5


class Aim(Protocol):
    #: About how much the loss falls for each unit of a target's variance that is explained.
    slopes: np.ndarray

    def targets(self, covariances: np.ndarray) -> np.ndarray:
        """Those of the targets, from those of the :class:`Errors`' sites."""

    def falls(self, explained: np.ndarray) -> np.ndarray:
        """The fall in the loss, for each row of variances explained at the targets."""


class Errors:
    """One date's present errors at the points that have an estimate."""

    def __init__(self, date: Date, points: PointSet) -> None:
        self.known, x, y, t = date.at(points)
        posterior, place = date.posterior, (x, y, t)
        self.date, self.points, self.place = date, points.take(self.known), place
        self.sites, latents = posterior.field.sites(*place), posterior.latents(*place)
        self.moments = at = posterior.moments(*place)
        values, ones = posterior.values, np.ones(len(self.points))
        #: From the field's variance to the latent surface's.
        self.gain = values.tails.widening * latents.gain * posterior.field.noise * ones
        #: The latent variance that a value's spread comes from, and the parts of that spread.
        self.total = safe_root(at.variance + at.lift) ** 2 * ones
        self.linear, self.rest = values.link.spreads(at.centre, self.total, values.tails)
        self.weights = self.points.weights / (self.points.weights.sum() or 1)


class WholeMap:
    """The mean over the area of the squared standard error."""

    def __init__(self, errors: Errors) -> None:
        self._share = errors.moments.variance / errors.total
        self._scale = errors.gain / errors.total
        self._linear, self._rest = (errors.weights * v**2 for v in (errors.linear, errors.rest))
        self.slopes = self._linear * self._scale
        #: The loss at each point, and its mean.
        self.losses = errors.linear**2 * self._share + (errors.rest * self._share) ** 2
        self.loss = float(errors.weights @ self.losses)

    def targets(self, covariances: np.ndarray) -> np.ndarray:
        return covariances

    def falls(self, explained: np.ndarray) -> np.ndarray:
        """What is not linear in the latent value is explained by the square of the share."""
        share = np.minimum(explained * self._scale, self._share)
        linear = np.einsum("ki,i->k", share, self._linear)
        return linear + np.einsum("ki,ki,i->k", share, np.abs(share), self._rest)


class Threshold:
    """The share of the area that the map puts on the wrong side of a limit."""

    def __init__(self, errors: Errors, threshold: float) -> None:
        chance = errors.date.posterior.values.chance(errors.moments, threshold, False)
        self.losses = np.minimum(chance, 1 - chance)
        self.loss = float(errors.weights @ self.losses)
        self._open = self.losses > special.ndtr(-SURE)
        self._wrong, self._weights = self.losses[self._open], errors.weights[self._open]
        self._away = -special.ndtri(self._wrong)
        self._scale = (errors.gain / safe_root(errors.moments.variance) ** 2)[self._open]
        self.slopes = self._weights * self._scale * self._falls(np.array(SECANT)) / SECANT

    def targets(self, covariances: np.ndarray) -> np.ndarray:
        return covariances[self._open]

    def falls(self, explained: np.ndarray) -> np.ndarray:
        return np.einsum("ki,i->k", self._falls(explained * self._scale), self._weights)

    def _falls(self, share: np.ndarray) -> np.ndarray:
        root = safe_root(np.abs(share))
        if share.size and share.min() < 0:
            # Without a station the estimate moves, by an error of its own, and may change sides.
            return -(1 - 2 * self._wrong) * special.ndtr(-self._away / root)
        # The chance that the truth and the coming estimate, two normals, differ in sign.
        steep = np.minimum(np.sqrt(np.maximum(1 - share, 0)) / root, 1e9)
        return self._wrong - 2 * special.owens_t(self._away, steep)


class ZoneMeans:
    """The mean over the zones of the squared standard error of each one's mean."""

    def __init__(self, errors: Errors, zone: np.ndarray) -> None:
        found, own = np.unique(zone, return_inverse=True)
        weights = errors.weights / np.bincount(own, errors.weights)[own]
        x, y, t = errors.place
        means = errors.date.fit.zone_means(own, x, y, *t, weights=weights, progress=silent)
        self._variances = means.stderr**2
        loads = weights * errors.linear * np.sqrt(errors.gain / errors.total)
        self._sums = sparse.csr_matrix((loads, (own, np.arange(len(own)))), (len(found), len(own)))
        self.slopes = np.full(len(found), 1 / max(len(found), 1))
        self.losses, self.loss = self._variances[own], float(self.slopes @ self._variances)

    def targets(self, covariances: np.ndarray) -> np.ndarray:
        return self._sums @ covariances

    def falls(self, explained: np.ndarray) -> np.ndarray:
        return np.einsum("ki,i->k", np.minimum(explained, self._variances), self.slopes)


def aim_at(errors: Errors, threshold: float | None) -> WholeMap | Threshold | ZoneMeans:
    if threshold is not None:
        return Threshold(errors, threshold)
    zone = errors.points.zone
    return WholeMap(errors) if zone is None else ZoneMeans(errors, zone)
