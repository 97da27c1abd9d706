"""A stack's effect as a sum of features, which is how both solvers take it.

The joint part is known by its values at some stations, the *anchors*. What those leave open, the
*remainder*, no station tells of: it only widens the errors, most where the covariates are new.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...numerics.dense import clip, column_dots, inverse_root, lower_times, product
from ...surface import Covariates
from .covariate_process import ROUNDED, ProcessCovariance, correlation, distances
from .stations import Stations

#: At most so many stations are anchors. A cell's standard error costs their square.
INDUCING_POINTS = 400
#: Points that are described at once, and that are held against the anchors at once.
CHUNK, PIECE = 4096, 256
#: Waves in the remainder.
WAVES = 64


def chunks(
    x: np.ndarray, y: np.ndarray, t: Covariates
) -> Iterator[tuple[slice, tuple[np.ndarray, np.ndarray, list[np.ndarray]]]]:
    """Arrays that broadcast together, as runs of 1-D points."""
    x, y, *t = (values.reshape(-1) for values in np.broadcast_arrays(x, y, *t))
    for start in range(0, len(x), CHUNK):
        rows = slice(start, start + CHUNK)
        yield rows, (x[rows], y[rows], [values[rows] for values in t])


class Basis:
    """Each feature's height has the ``nugget``'s variance. That is in the ``prior``'s unit."""

    def __init__(
        self,
        prior: ProcessCovariance,
        stations: Stations,
        nugget: float,
        anchors: int = INDUCING_POINTS,
    ) -> None:
        self.process, self._stretch = prior.process, prior.stretch
        self._straight, self._joint = np.sqrt(prior.variances / nugget), prior.joint / nugget
        count = len(stations.x)
        some = stations.take(np.linspace(0, count - 1, min(anchors, count)).astype(np.intp))
        alike = self.process.describe(some.x, some.y, some.t)[1]
        self._anchors = np.unique(alike, axis=1) * self._stretch
        among = correlation(distances(self._anchors, self._anchors))
        among.flat[:: len(among) + 1] += 1e-8
        self._whitening = inverse_root(among) * np.sqrt(self._joint)
        self.size = len(self._straight) + len(among)

    def features(
        self, x: np.ndarray, y: np.ndarray, t: Covariates
    ) -> tuple[np.ndarray, np.ndarray]:
        """A row for each 1-D point; and the variance of the remainder there, over the noise."""
        straight, alike = self.process.describe(x, y, t)
        near = correlation(distances(alike * self._stretch, self._anchors))
        joint = lower_times(self._whitening, near.T, overwrite=True)
        remainder = np.maximum(self._joint - column_dots(joint, joint), 0)
        return np.hstack([straight.T * self._straight, joint.T]), remainder

    def scatter(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        """The remainder's own features, of variance 1 together at each point."""
        phases = product((self.process.describe(x, y, t)[1] * self._stretch).T, self._frequencies)
        return np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(WAVES)

    @cached_property
    def _frequencies(self) -> np.ndarray:
        """The remainder is alike over about the distance between neighbouring anchors."""
        apart = np.sort(distances(self._anchors, self._anchors), axis=1)
        length = np.median(apart[:, 1]) if len(apart) > 1 else ROUNDED
        return np.random.default_rng(0).normal(size=(len(self._anchors), WAVES)) / length

    def weights(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same sum, as a multiple of each straight row and of each anchor's likeness."""
        count = len(self._straight)
        return coefficients[:count] * self._straight, product(coefficients[count:], self._whitening)

    def effect(
        self, straight: np.ndarray, alike: np.ndarray, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """At described points, with the numbers held to the stations' range; and a row for each
        number with how far it was beyond that, in standard deviations."""
        (slopes, pulls), count = self.weights(coefficients), len(self.process.numbers)
        beyond = straight[:count] - clip(straight[:count], *self.process.ends)
        total = product(slopes, straight) - product(slopes[:count], beyond)
        points = np.multiply(alike.T, self._stretch.T, order="C")
        for start in range(0, len(points), PIECE):
            near = correlation(distances(points[start : start + PIECE].T, self._anchors))
            total[start : start + PIECE] += product(near, pulls)
        return total, beyond

    def at_stations(self, stations: Stations, coefficients: np.ndarray) -> np.ndarray:
        parts = chunks(stations.x, stations.y, stations.t)
        return np.concatenate(
            [self.effect(*self.process.describe(*p), coefficients)[0] for _, p in parts]
        )

    def joint_slopes(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, coefficients: np.ndarray
    ) -> np.ndarray:
        """The derivative of the joint part by each number, at 1-D points."""
        process, steps = self.process, {each.index: each.step for each in self.process.numbers}
        down, points, up = (
            process.describe(x, y, [v + side * steps.get(k, 0) for k, v in enumerate(t)])[1]
            * self._stretch
            for side in (-1, 0, 1)
        )
        apart = distances(points, self._anchors)
        pulls = correlation(apart) * self.weights(coefficients)[1] / apart
        by_axis = (product(self._anchors, pulls.T) - points * pulls.sum(axis=1)) * (up - down)
        by_owner = (
            by_axis[: 3 * len(process.ranks)].reshape(3, len(process.ranks), len(x)).sum(axis=0)
        )
        return by_owner[: len(steps)] / (2 * np.array(list(steps.values()))[:, None])
