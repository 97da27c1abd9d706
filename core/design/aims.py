"""What a network is for, as a loss that falls when the field's variance is explained.

Each aim has *targets*: points of the map, or zones. A measurement explains some of the variance of
the field at each, whatever its value turns out to be. The loss is what can be expected after that.
Closing a station explains a negative amount. Variances are over the field's nugget.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse, special

from ..auto.posterior.distribution import safe_root
from ..progress import Progress
from .dates import Date
from .spread import PointSet

#: A loss is made linear between nothing and this share of the variance explained.
SECANT = 0.25
#: A place that is so many standard errors from the threshold is on its side for good.
SURE = 4.5


class Aim:
    """A loss that a design lowers. Unless a subclass says otherwise, the points are its targets."""

    def __init__(self, errors: PresentErrors, losses: np.ndarray) -> None:
        #: The loss at each point, and its mean.
        self.errors, self.losses, self.loss = errors, losses, float(errors.weights @ losses)

    @cached_property
    def slopes(self) -> np.ndarray:
        """About how much the loss falls for each unit of a target's variance that is explained."""
        step = SECANT * self.errors.variance
        return self.errors.weights * np.maximum(self._at_points(step), 0) / (step + 1e-100)

    def targets(self, covariances: np.ndarray) -> np.ndarray:
        """Return the targets' covariances, from those of the points."""
        return covariances

    def falls(self, explained: np.ndarray) -> np.ndarray:
        """Return the fall in the loss, for each row of variances explained at the targets."""
        return np.einsum("ki,i->k", self._at_points(explained), self.errors.weights)

    def _at_points(self, explained: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class PresentErrors:
    """One date's present errors at the points that have an estimate."""

    def __init__(self, date: Date, points: PointSet, progress: Progress) -> None:
        self.known, self.at = date.at(points)
        self.date, self.points, posterior = date, points.take(self.known), date.posterior
        posterior.prepare(self.at, True, progress)
        latents, values = posterior.latents(self.at), posterior.distribution
        self.moments, self.factor = posterior.spread(self.at, latents)
        at, ones = self.moments, np.ones(len(self.at))
        #: The field's variance, and the factor from that to the latent surface's.
        self.variance = posterior.field.variance(self.at) / posterior.nugget * ones
        self.scale, self._microscale = latents.scale * posterior.nugget * ones, latents.microscale
        #: The latent variance that a value's spread comes from, and the parts of that spread.
        self.total = safe_root(at.variance + at.bias_variance) ** 2 * ones
        self.linear, self.rest = values.transform.spreads(at.centre, self.total, values.calibration)
        self.weights = self.points.weights / (self.points.weights.sum() or 1)

    def left(self, explained: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the latent surface's variance after that, and the calibration's factor on it.

        The factor is larger the further a place is from the stations.
        """
        posterior, variance = self.date.posterior, np.maximum(self.variance - explained, 0)
        factor = posterior.distribution.calibration.factor((variance + 1) * posterior.field.nugget)
        return self.scale * variance + self._microscale, factor

    def removed(self, explained: np.ndarray) -> np.ndarray:
        """Return what that takes from the latent surface's stated variance."""
        return self.moments.variance - np.multiply(*self.left(explained))


class WholeMap(Aim):
    """The mean over the area of the squared standard error."""

    def __init__(self, errors: PresentErrors) -> None:
        self._linear, self._rest = errors.linear**2, errors.rest**2
        super().__init__(errors, self._of_share(errors.moments.variance / errors.total))

    def _at_points(self, explained: np.ndarray) -> np.ndarray:
        return self._of_share(self.errors.removed(explained) / self.errors.total)

    def _of_share(self, share: np.ndarray) -> np.ndarray:
        """What is not linear in the latent value goes by the square of the share."""
        return share * (self._linear + self._rest * np.abs(share))


class Threshold(Aim):
    """The share of the area that the map puts on the wrong side of a limit."""

    def __init__(self, errors: PresentErrors, threshold: float) -> None:
        probability = errors.date.posterior.distribution.probability(
            errors.moments, threshold, False
        )
        super().__init__(errors, np.minimum(probability, 1 - probability))
        self._open = self.losses > special.ndtr(-SURE)
        self._wrong = self.losses[self._open]
        self._away = -special.ndtri(self._wrong)
        self._variance = safe_root(errors.moments.variance)[self._open] ** 2

    def _at_points(self, explained: np.ndarray) -> np.ndarray:
        share = self.errors.removed(explained)[..., self._open] / self._variance
        root, falls = safe_root(np.abs(share)), np.zeros(explained.shape)
        if (explained < 0).any():
            # Without a station the estimate moves, by an error of its own, and may change sides.
            falls[..., self._open] = (2 * self._wrong - 1) * special.ndtr(-self._away / root)
        else:
            # The probability that the truth and the coming estimate, two normals, differ in sign.
            steep = np.minimum(np.sqrt(np.maximum(1 - share, 0)) / root, 1e9)
            falls[..., self._open] = self._wrong - 2 * special.owens_t(self._away, steep)
        return falls


class OverZones(Aim):
    """The mean over the zones of the squared standard error of each one's mean.

    The targets are the zones, and then their points, which say how the posterior's factor changes.
    """

    def __init__(self, errors: PresentErrors, zone: np.ndarray) -> None:
        found, own = np.unique(zone, return_inverse=True)
        weights = errors.weights / np.bincount(own, errors.weights)[own]
        at = errors.at
        self._variances = (
            errors.date.fit.zone_means(own, at.x, at.y, *at.t, weights=weights).stderr ** 2
        )
        loads = weights * errors.linear * np.sqrt(errors.factor * errors.scale / errors.total)
        self._sums = sparse.csr_matrix((loads, (own, np.arange(len(own)))), (len(found), len(own)))
        self.slopes = np.r_[np.ones(len(found)), np.zeros(len(own))] / max(len(found), 1)
        super().__init__(errors, self._variances[own])
        self.loss = float(self._variances.sum()) / max(len(found), 1)

    def targets(self, covariances: np.ndarray) -> np.ndarray:
        """Return the covariances of the zones' means, and then of their points."""
        return np.vstack([self._sums @ covariances, covariances])

    def falls(self, explained: np.ndarray) -> np.ndarray:
        """Return the fall in the mean of the zones' squared standard errors."""
        count = len(self._variances)
        variance, factor = self.errors.left(explained[:, count:])
        # A point counts in its zone's factor as much as it adds to the error.
        parts = variance.T + 1e-200
        change = (self._sums @ (parts * (factor / self.errors.factor).T) + 1e-290) / (
            self._sums @ parts + 1e-290
        )
        left = np.maximum(self._variances - explained[:, :count], 0) * change.T
        return np.sum(self._variances - left, axis=1) / max(count, 1)


def aim_at(errors: PresentErrors, threshold: float | None) -> Aim:
    """Choose the aim: the threshold, else the zones, else the whole map."""
    if threshold is not None:
        return Threshold(errors, threshold)
    zone = errors.points.zone
    return WholeMap(errors) if zone is None else OverZones(errors, zone)
