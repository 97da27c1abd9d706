"""The covariate process as a sum of features, which is how both solvers take it.

The joint part is known by its values at some stations, the *inducing points*. What those leave
open, the *remainder*, no station tells of: it only widens the errors, most where the covariates are
new.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...numerics.dense import clip, column_dots, inverse_root, lower_times, product
from ...progress import batches
from ...space.locations import Locations
from .covariate_process import ROUNDED, ProcessCovariance, correlation, distances

#: At most so many stations are inducing points. A cell's standard error costs their square.
INDUCING_POINTS = 400
#: Points that are described at once, and that are held against the inducing points at once.
CHUNK, PIECE = 4096, 256
#: Waves in the remainder.
WAVES = 64


class ProcessFeatures:
    """The covariate process as features, whose coefficients have the variance ``nugget``."""

    def __init__(
        self,
        prior: ProcessCovariance,
        stations: Locations,
        nugget: float,
        most: int = INDUCING_POINTS,
    ) -> None:
        self.process, self._stretch, self.nugget = prior.process, prior.stretch, nugget
        self._linear, self._joint = np.sqrt(prior.variances / nugget), prior.joint / nugget
        rows = np.linspace(0, len(stations) - 1, min(most, len(stations))).astype(np.intp)
        some = stations.take(rows)
        inputs = self.process.describe(some)[1]
        self._points = np.unique(inputs, axis=1) * self._stretch
        among = correlation(distances(self._points, self._points))
        among.flat[:: len(among) + 1] += 1e-8
        self._whitening = inverse_root(among) * np.sqrt(self._joint)
        self.size = len(self._linear) + len(among)

    def features(self, at: Locations) -> tuple[np.ndarray, np.ndarray]:
        """Return a row for each 1-D point, and the remainder's variance there over the nugget."""
        linear, inputs = self.process.describe(at)
        near = correlation(distances(inputs * self._stretch, self._points))
        joint = lower_times(self._whitening, near.T, overwrite=True)
        remainder = np.maximum(self._joint - column_dots(joint, joint), 0)
        return np.hstack([linear.T * self._linear, joint.T]), remainder

    def scatter(self, at: Locations) -> np.ndarray:
        """Return the remainder's own features, of variance 1 together at each point."""
        phases = product((self.process.describe(at)[1] * self._stretch).T, self._frequencies)
        return np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(WAVES)

    @cached_property
    def _frequencies(self) -> np.ndarray:
        """The remainder is alike over about the distance between neighbouring inducing points."""
        apart = np.sort(distances(self._points, self._points), axis=1)
        length = np.median(apart[:, 1]) if len(apart) > 1 else ROUNDED
        return np.random.default_rng(0).normal(size=(len(self._points), WAVES)) / length

    def weights(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Express the same sum by the linear rows and the correlations with the inducing points."""
        count = len(self._linear)
        return coefficients[:count] * self._linear, product(coefficients[count:], self._whitening)

    def effect(
        self, linear: np.ndarray, inputs: np.ndarray, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the effect at described points, with the numbers held to the stations' range.

        Also return a row for each number with how far it was beyond that, in standard deviations.
        """
        (slopes, pulls), count = self.weights(coefficients), len(self.process.numbers)
        beyond = linear[:count] - clip(linear[:count], *self.process.ends)
        total = product(slopes, linear) - product(slopes[:count], beyond)
        points = np.multiply(inputs.T, self._stretch.T, order="C")
        for some in batches(len(points), PIECE):
            total[some] += product(correlation(distances(points[some].T, self._points)), pulls)
        return total, beyond

    def at_stations(self, stations: Locations, coefficients: np.ndarray) -> np.ndarray:
        """Return the effect at any number of 1-D points."""
        described = (self.process.describe(some) for _, some in stations.chunks(CHUNK))
        return np.concatenate([self.effect(*each, coefficients)[0] for each in described])

    def joint_slopes(self, at: Locations, coefficients: np.ndarray) -> np.ndarray:
        """Return the derivative of the joint part by each number, at 1-D points."""
        process, steps = self.process, {each.index: each.step for each in self.process.numbers}
        down, points, up = (
            process.describe(
                replace(at, t=[v + side * steps.get(k, 0) for k, v in enumerate(at.t)])
            )[1]
            * self._stretch
            for side in (-1, 0, 1)
        )
        apart = distances(points, self._points)
        pulls = correlation(apart) * self.weights(coefficients)[1] / apart
        by_axis = (product(self._points, pulls.T) - points * pulls.sum(axis=1)) * (up - down)
        by_owner = (
            by_axis[: 3 * len(process.ranks)].reshape(3, len(process.ranks), len(at)).sum(axis=0)
        )
        return by_owner[: len(steps)] / (2 * np.array(list(steps.values()))[:, None])
