"""The covariate process, for classes, or more numbers than can each have a slope that varies.

Their effect is one Gaussian process over the covariates: a straight line in each number, a level
for each class, and a joint part that is alike where the covariates are alike, so that effects bend
and interact. Each covariate has a relevance, which scales both its own part and its say in what is
alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.dense import column_dots, product
from ...space.locations import Locations
from .covariates import NumericCovariate

#: Mean and standard deviation of each logarithmic size's normal prior. The first three are
#: variances, relative to the surface's semivariance at two station spacings.
PRIORS = {
    "slopes": (1.0, 0.8),
    "levels": (-1.0, 0.8),
    "joint": (1.2, 0.8),
    "sharpness": (-0.7, 0.7),
}
SLOPES, LEVELS, JOINT, SHARPNESS, RELEVANCES = 0, 1, 2, 3, slice(4, None)
#: Below so many standard deviations a variance's prior is all but level: covariates may be useless.
USELESS = 1.4
#: The log of a relevance follows Student's t, of this scale and freedom: most covariates count
#: about alike, and a few far more.
RELEVANCE_SD, RELEVANCE_FREEDOM = 0.7, 4
#: With fewer stations than this for each independent direction among the numbers, chance alone
#: would explain much. The prior then expects few of them to matter.
STATIONS_EACH = 10
#: A number's rank is linear between so many quantiles.
QUANTILES = 33
#: The correlation falls exponentially with the distance, but is rounded off within this one.
ROUNDED = 0.05


@dataclass(frozen=True, eq=False)
class Ranks:
    """A numeric covariate as three cosines of its rank among the stations.

    Squared distances between those grow about as the difference in rank does, whatever the skew,
    and are level beyond the stations' range.
    """

    knots: np.ndarray
    cosines: np.ndarray
    scale: float

    @classmethod
    def of(cls, values: np.ndarray) -> Ranks:
        """Rank a number's values at the stations."""
        ordered = np.sort(values)
        knots = np.unique(ordered[np.linspace(0, len(values) - 1, QUANTILES).astype(np.intp)])
        ranks = sum(np.searchsorted(ordered, knots, side) for side in ("left", "right"))
        cosines = np.cos(np.pi * ranks / (2 * len(values)))
        spread = _overtones(np.interp(values, knots, cosines)[None]).var(axis=1).sum()
        return cls(knots, cosines, float(spread**-0.5) if spread > 1e-12 else 0.0)


def _overtones(cosines: np.ndarray) -> np.ndarray:
    """cos(kφ) / k for k = 1, 2 and 3, from rows of cos φ."""
    squares = cosines * cosines
    return np.vstack([cosines, squares - 0.5, (4 / 3 * squares - 1) * cosines])


@dataclass(frozen=True, eq=False)
class Classes:
    """A covariate of class codes."""

    index: int
    #: Those that some station has, in the order of the stations: the codes are mere names.
    codes: np.ndarray

    @classmethod
    def of(cls, index: int, values: np.ndarray) -> Classes:
        """List the classes that the stations are in."""
        return cls(index, values[np.sort(np.unique(values, return_index=True)[1])])

    def indicators(self, values: np.ndarray) -> np.ndarray:
        """Return a row for each class, and a last one for all that no station has."""
        known = self.codes[:, None] == values
        return np.vstack([known, ~known.any(axis=0)])


@dataclass(frozen=True, eq=False)
class CovariateProcess:
    """A Gaussian process over the covariates, before its parameters are chosen."""

    numbers: list[NumericCovariate]
    classes: list[Classes]
    #: Of each number; then of x and y, if effects may change from place to place.
    ranks: list[Ranks]
    #: The log of the factor by which the prior expects less of the numbers, for being so many.
    crowding: float

    @classmethod
    def of(
        cls,
        at: Locations,
        used: Sequence[int],
        classes: Sequence[int],
        amounts: np.ndarray | None,
        spatial: bool,
    ) -> CovariateProcess:
        """Span the covariates that are ``used``. If ``spatial``, effects may vary with x and y."""
        t, place = at.t, (at.x, at.y) if spatial else ()
        numbers = [NumericCovariate.of(k, t[k], amounts) for k in used if k not in classes]
        return cls(
            numbers,
            [Classes.of(k, t[k]) for k in used if k in classes],
            [Ranks.of(values) for values in (*(t[each.index] for each in numbers), *place)],
            _crowding([each.standardise(t[each.index]) for each in numbers]),
        )

    @property
    def indices(self) -> set[int]:
        """The places of its covariates in the caller's list."""
        return {each.index for each in self.numbers} | {each.index for each in self.classes}

    def renumbered(self, kept: list[int]) -> CovariateProcess:
        """Return it for a list of covariates of which only those ``kept`` are left."""
        numbers = [replace(each, index=kept.index(each.index)) for each in self.numbers]
        classes = [replace(each, index=kept.index(each.index)) for each in self.classes]
        return replace(self, numbers=numbers, classes=classes)

    @property
    def count(self) -> int:
        """The number of relevances: one for each covariate, and for x and y if they count."""
        return len(self.ranks) + len(self.classes)

    @cached_property
    def owners(self) -> tuple[np.ndarray, np.ndarray]:
        """Whose relevance each of the rows of :meth:`describe` has."""
        sizes = np.array([len(each.codes) + 1 for each in self.classes], np.intp)
        levels = np.repeat(np.arange(len(self.ranks), self.count), sizes)
        ranked = np.tile(np.arange(len(self.ranks)), 3)
        return np.r_[np.arange(len(self.numbers)), levels], np.r_[ranked, levels]

    def describe(self, at: Locations) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that effects are linear in, and the joint part's inputs."""
        x, y, t = at.x, at.y, at.t
        numbers = [t[each.index] for each in self.numbers]
        u = [each.standardise(values) for each, values in zip(self.numbers, numbers)]
        cosines = [np.interp(v, r.knots, r.cosines) for r, v in zip(self.ranks, (*numbers, x, y))]
        ranked = _overtones(np.reshape(cosines, (len(cosines), len(x))))
        ranked *= np.tile([each.scale for each in self.ranks], 3)[:, None]
        levels = [each.indicators(t[each.index]) for each in self.classes]
        linear = np.vstack([np.reshape(u, (len(u), len(x))), *levels])
        return linear, np.vstack([ranked, *levels]) if levels else ranked

    def to_cut(self, linear: np.ndarray, at: Locations) -> np.ndarray:
        """Return the rows that a forest may cut."""
        return np.vstack([linear, at.x, at.y]) if len(self.ranks) > len(self.numbers) else linear

    @cached_property
    def ends(self) -> np.ndarray:
        """The lowest and the highest of each standardised number at the stations, as columns."""
        return np.reshape([each.ends for each in self.numbers], (-1, 2)).T[..., None]

    def priors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the scales of all sizes."""
        mean, sd = np.transpose([*PRIORS.values(), *[(0.0, RELEVANCE_SD)] * self.count])
        mean[[SLOPES, JOINT]] -= self.crowding
        return mean, sd


def _crowding(u: list[np.ndarray]) -> float:
    if not u:
        return 0.0
    some = np.array([values[:: len(values) // 2000 + 1] for values in u])
    squares = product(some, some.T)
    directions = np.trace(squares) ** 2 / (np.sum(squares**2) + 1e-280)
    return float(np.log1p((STATIONS_EACH * directions / len(u[0])) ** 4))


class ProcessCovariance:
    """The covariance of the process's effect, at given logarithmic ``sizes``."""

    def __init__(self, process: CovariateProcess, sizes: np.ndarray) -> None:
        self.process, relevance = process, np.exp(sizes[RELEVANCES]) / process.count
        linear, inputs = process.owners
        self._kinds = np.where(linear < len(process.numbers), SLOPES, LEVELS)
        #: The variance of each slope and level, and of the joint part.
        self.variances = np.exp(sizes[self._kinds]) * relevance[linear]
        self.joint = float(np.exp(sizes[JOINT]))
        #: What turns the rows that say how alike points are into coordinates.
        self.stretch = np.sqrt(np.exp(sizes[SHARPNESS]) * relevance[inputs])[:, None]

    def among(self, linear: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the covariance among described points, and their :func:`distances`."""
        points = inputs * self.stretch
        apart = distances(points, points)
        matrix = self.joint * correlation(apart)
        matrix += product(linear.T * self.variances, linear)
        return matrix, apart

    def parts(self, at: Locations) -> np.ndarray:
        """Return the covariances among 1-D points of its slopes, its levels and its joint part."""
        linear, inputs = self.process.describe(at)
        own = [product(linear.T * (self.variances * (self._kinds == k)), linear) for k in (0, 1)]
        points = inputs * self.stretch
        return np.array([*own, self.joint * correlation(distances(points, points))])

    def gradient(
        self, linear: np.ndarray, inputs: np.ndarray, apart: np.ndarray, w: np.ndarray
    ) -> np.ndarray:
        """Return Σ wᵢⱼ·dCᵢⱼ by each size, for a symmetric ``w``."""
        by_row = self.variances * np.einsum("ki,ki->k", product(linear, w), linear)
        points, pulls = inputs * self.stretch, correlation(apart)
        pulls *= w
        joint = self.joint * pulls.sum()
        pulls /= apart
        by_axis = np.einsum("ki,ki->k", product(points, pulls) - points * pulls.sum(axis=0), points)
        by_axis *= self.joint
        by_owner = sum(
            np.bincount(owners, each, self.process.count)
            for owners, each in zip(self.process.owners, (by_row, by_axis))
        )
        return np.r_[np.bincount(self._kinds, by_row, 2), joint, by_axis.sum(), by_owner]


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the distances between the columns of ``a`` and of ``b``, never below ROUNDED."""
    squared = product(a.T, -2 * b)
    squared += column_dots(a, a)[:, None]
    squared += column_dots(b, b) + ROUNDED**2
    return np.sqrt(squared, out=squared)


def correlation(apart: np.ndarray) -> np.ndarray:
    """Return the correlation of the joint part."""
    values = ROUNDED - apart
    return np.exp(values, out=values)


def prior_penalty(away: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return minus the log prior of the sizes, and its slope, so many scales ``away``."""
    freedom = np.full(len(away), float(RELEVANCE_FREEDOM))
    freedom[: len(PRIORS)] = 1e6
    ratio = away**2 / freedom
    values, slopes = (freedom + 1) / 2 * np.log1p(ratio), (1 + 1 / freedom) * away / (1 + ratio)
    useless = (np.arange(len(away)) <= JOINT) & (away < -USELESS)
    return levelled(values, slopes, useless, away, USELESS)


def levelled(
    values: np.ndarray, slopes: np.ndarray, where: np.ndarray, away: np.ndarray, start: float
) -> tuple[np.ndarray, np.ndarray]:
    """Make a normal prior's penalty all but level ``where`` it is more than ``start`` away."""
    more = 4 * np.maximum(np.abs(away) - start, 0)
    flat = start**2 / 2 + start * np.log1p(more) / 4, np.sign(away) * start / (1 + more)
    return np.where(where, flat[0], values), np.where(where, flat[1], slopes)
