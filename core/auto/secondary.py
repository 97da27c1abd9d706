"""A second variable, which is measured at more places.

It is mapped first, and that map is a covariate whose own error joins the posterior. The stations
have met some of that error already, and the fit has taken it for noise or for a part of d. So only
what a place has beyond the stations' mean is added.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from scipy import special, stats
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..progress import Progress, part
from ..surface import Covariates, Draws, Zones
from .model.microscale import Microscale
from .model.stations import Stations
from .model.transform import Transform
from .posterior.field import Field, Sites, WiderJoint
from .posterior.surface import Posterior

#: The shares of its grain that are tried, and what the whole must gain in log likelihood.
SHARES, LEAST_GAIN = np.linspace(0, 1, 11)[:, None], 1.0
#: It is related to the values at so many stations at most, each against so many neighbours.
JUDGED, NEIGHBOURS = 5000, 4


@dataclass(frozen=True, eq=False)
class Secondary:
    """The covariate is its smooth map, plus a ``share`` of what each of its measurements departs
    from that by. A laboratory's second element shares those departures; a noisy sensor does not."""

    posterior: Posterior
    microscale: Microscale
    share: float = 0.0
    #: The mean variance of the covariate at the stations, and the field's change for a unit of it.
    met: float = 0.0
    slope: float = 0.0

    @property
    def transform(self) -> Transform:
        return self.posterior.values.transform

    def parts(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The smooth map and the departures, on the scale that it was fitted on."""
        departures = self.microscale(self.posterior.field.unwrapped(x), y)[0]
        return self.posterior.latents(x, y, []).centre, departures

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not self.share:
            return self.posterior.latents(x, y, []).centre
        smooth, departures = self.parts(x, y)
        return smooth + self.share * departures

    def _sizes(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covariate's error: its multiple of the map's, its multiple of a grain of variance 1,
        and its variance."""
        field = self.posterior.field
        level = self.posterior.level(field.unwrapped(x), y)
        free = self.microscale(field.unwrapped(x), y)[1] if self.share else np.ones(())
        smooth = np.sqrt(level) * (1 - self.share * np.sqrt(1 - free))
        short = self.share * np.sqrt(level * free * field.nugget)
        return smooth, short, smooth**2 * field.variance(x, y, []) + short**2

    def variance(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """What it adds to the field's."""
        return self.slope**2 * np.maximum(self._sizes(x, y)[2] - self.met, 0)

    @property
    def checked(self) -> float:
        """The most that it adds where its own left-out misses vouch for its errors."""
        unshared = (1 - self.share**2) * self.posterior.field.nugget
        return self.slope**2 * max(
            self.posterior.values.calibration.checked - unshared - self.met, 0
        )

    def gains(self, x: np.ndarray, y: np.ndarray, nugget: float) -> tuple[np.ndarray, np.ndarray]:
        """The field's error, in standard deviations of its ``nugget``: for each of the second map's
        own noise, and for a unit of grain."""
        smooth, short, variance = self._sizes(x, y)
        new = np.maximum(variance - self.met, 0) / np.maximum(variance, 1e-280)
        gain = self.slope * np.sqrt(new / nugget)
        return gain * smooth * np.sqrt(self.posterior.field.nugget), gain * short

    def related_to(self, stations: Stations, values: np.ndarray) -> Secondary:
        """With the share that best explains how the ``values`` differ between neighbours."""
        rows = slice(None, None, len(values) // JUDGED + 1)
        some, ranks = stations.take(rows), stats.rankdata(values[rows])
        # The link is not yet chosen, so the values count as they are, or as normal scores.
        scales = values[rows], special.ndtri(ranks / (len(ranks) + 1))
        local = _local(some, [*scales, *self.parts(some.x, some.y)])
        both = np.vstack([local[:2], local[2] + SHARES * local[3]])
        both /= np.linalg.norm(both, axis=1, keepdims=True) + 1e-280
        explained = np.max((both[:2] @ both[2:].T) ** 2, axis=0)
        losses = len(ranks) / 2 * np.log(1 + 1e-9 - explained) + LEAST_GAIN * SHARES[:, 0]
        second = replace(self, share=float(SHARES[losses.argmin(), 0]))
        return replace(second, met=float(np.mean(second._sizes(some.x, some.y)[2])))


def _local(stations: Stations, columns: Sequence[np.ndarray]) -> np.ndarray:
    """Each value less the mean of its neighbourhood."""
    points = np.column_stack([stations.x * stations.aspect, stations.y])
    near = cKDTree(points).query(points, min(NEIGHBOURS + 1, len(points)))[1]
    return np.array([values - values[near].mean(axis=1) for values in columns])


@dataclass(eq=False)
class WithSeconds(Field):
    """A field whose last covariates are not given, but read from the maps of second variables."""

    inner: Field
    secondaries: list[Secondary]
    #: How many covariates are given.
    given: int

    @classmethod
    def around(cls, inner: Field, secondaries: list[Secondary], stations: Stations) -> WithSeconds:
        """The ``stations`` have all covariates."""
        given, slopes = len(stations.t) - len(secondaries), []
        some = stations.take(slice(None, None, len(stations.x) // JUDGED + 1))
        for k, values in enumerate(some.t[given:], given):
            down, up = (
                np.clip(values + side * values.std() / 2, values.min(), values.max())
                for side in (-1, 1)
            )
            low, high = (
                inner.estimate(some.x, some.y, [*some.t[:k], v, *some.t[k + 1 :]])
                for v in (down, up)
            )
            local = (high - low) / np.maximum(up - down, 1e-280)
            slopes.append(np.copysign(np.sqrt(np.mean(local**2)), local.mean()))
        # The maps' errors are drawn apart, but go together as their variables do.
        moves = _local(some, some.t[given:]) * np.array(slopes)[:, None]
        together = np.sqrt(np.sum(moves.sum(axis=0) ** 2) / (np.sum(moves**2) + 1e-280))
        secondaries = [
            replace(each, slope=float(together * b)) for each, b in zip(secondaries, slopes)
        ]
        own = {each.name: getattr(inner, each.name) for each in fields(Field)}
        own["terms"] = [term for term in inner.terms if term.index < given]
        own["joint"] = WiderJoint(
            inner.joint, -2 * len(secondaries), partial(_between, secondaries)
        )
        return cls(**own, inner=inner, secondaries=secondaries, given=given)

    def _all(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        return [*t[: self.given], *(second(x, y) for second in self.secondaries)]

    def prepare(self, x: np.ndarray, y: np.ndarray, variance: bool, progress: Progress) -> None:
        self.inner.prepare(x, y, variance, part(progress, 0, 0.4))
        for k, second in enumerate(self.secondaries):
            start, end = 0.4 + 0.6 * np.array([k, k + 1]) / len(self.secondaries)
            second.posterior.field.prepare(x, y, variance, part(progress, start, end))

    def parts(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, steepest: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray | None]:
        return self.inner.parts(x, y, self._all(x, y, t), steepest)

    def slopes(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, steepest: float
    ) -> dict[int, np.ndarray]:
        slopes = self.inner.slopes(x, y, self._all(x, y, t), steepest)
        return {k: values for k, values in slopes.items() if k < self.given}

    def variance_of_d(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return sum(
            (each.variance(x, y) for each in self.secondaries), self.inner.variance_of_d(x, y)
        )

    def variance(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        own = self.inner.variance(x, y, self._all(x, y, t))
        return sum((each.variance(x, y) for each in self.secondaries), own)

    def sites(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Sites:
        own = self.inner.sites(x, y, self._all(x, y, t))
        gains = [row for each in self.secondaries for row in each.gains(x, y, self.nugget)]
        return own._replace(factors=np.vstack([own.factors, *gains]))

    def station_sites(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Sites:
        sites = self.sites(x, y, t)
        sites.factors[-2 * len(self.secondaries) :] = 0
        return sites

    def sum_variances(self, points: Zones, gains: np.ndarray, progress: Progress) -> np.ndarray:
        x, y, count = points.x, points.y, len(self.secondaries) + 1
        whole = replace(points, t=self._all(x, y, points.t))
        total = self.inner.sum_variances(whole, gains, part(progress, 0, 1 / count))
        for k, second in enumerate(self.secondaries, 1):
            (smooth, short), field = second.gains(x, y, self.nugget), second.posterior.field
            phase = part(progress, k / count, (k + 1) / count)
            total += field.sum_variances(points, gains * smooth, phase)
            total += second.microscale.variances(points, field.unwrapped(x), gains * short)
        return total

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        own = self.inner.draw(rng, count, progress)
        drawn = [
            (
                each.posterior.field.draw(rng, count, part(progress, 1, 1)),
                each.microscale.draw(rng, count),
            )
            for each in self.secondaries
        ]

        def errors(x: np.ndarray, y: np.ndarray, t: Covariates) -> Iterator[np.ndarray]:
            parts, gains = [own(x, y, self._all(x, y, t))], [np.ones(())]
            for second, (smooth, short) in zip(self.secondaries, drawn):
                parts += [smooth(x, y, []), short(self.unwrapped(x), y)]
                gains += second.gains(x, y, self.nugget)
            for each in zip(*parts):
                yield np.asarray(sum(gain * error for gain, error in zip(gains, each)))

        return errors


def with_secondaries(
    posterior: Posterior, secondaries: list[Secondary], stations: Stations
) -> Posterior:
    """From the posterior that takes the second variables as known covariates."""
    field, calibration = (
        WithSeconds.around(posterior.field, secondaries, stations),
        posterior.values.calibration,
    )
    calibration = replace(
        calibration, checked=calibration.checked + sum(each.checked for each in field.secondaries)
    )
    return replace(
        posterior, field=field, values=replace(posterior.values, calibration=calibration)
    )


def _between(
    secondaries: list[Secondary], rows: Sites, columns: Sites, progress: Progress
) -> np.ndarray:
    """The sites' factors are the :meth:`Second.gains`."""
    total = np.zeros((len(rows.x), len(columns.x)))
    for k, second in enumerate(secondaries):
        field, microscale = second.posterior.field, second.microscale
        a, b = (field.sites(each.x, each.y, []) for each in (rows, columns))
        points = (
            np.column_stack([each.x * microscale.aspect, each.y]) / microscale.length
            for each in (a, b)
        )
        alike = field.joint.covariances(a, b, progress), np.exp(-cdist(*points, "sqeuclidean") / 2)
        for row, matrix in enumerate(alike, 2 * k):
            total += matrix * rows.factors[row, :, None] * columns.factors[row]
    return total
