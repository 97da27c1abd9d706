"""A series at its stations, and what it says of each date there.

    value = normal + season + time-varying covariates + loading × the date's level + departure

The departures' covariance blends the automatic surface's prior with the stations' own over the
other stretches of the record. Censored values have pseudo-observations, as in a single map.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics.dense import cholesky, inverse, product
from ..progress import Progress, batches, silent
from .components import Components, diagonal, outer
from .normals import Normals
from .record import Record, on_dates
from .variances import DateVariances

#: Entries of the dates' matrices that are worked on at once.
BATCH = 120_000
#: Below so many stations, numpy inverts a stack faster than scipy does each.
FEW = 20


@dataclass(frozen=True, eq=False)
class State:
    """What has been found of each date."""

    #: Dates × stations: each value or its pseudo-observation, and the variance that this adds.
    values: np.ndarray
    extra: np.ndarray
    #: The cross-validation residuals, in standard errors; and which are gross errors.
    scores: np.ndarray
    gross: np.ndarray
    #: The components' variances, the degrees of freedom that the date gives them, and its level.
    sizes: np.ndarray
    freedom: np.ndarray
    level: np.ndarray
    #: By how much its anisotropy departs from the usual one.
    anisotropy: np.ndarray


class Solved(NamedTuple):
    """Some dates' kriging equations. Gaps have rows and columns of 0 in ``precision``."""

    expected: np.ndarray
    #: The covariance of the departures, without the level.
    prior: np.ndarray
    precision: np.ndarray
    alpha: np.ndarray


class Completed(NamedTuple):
    """One date at every station, as a new measurement there would have been."""

    mean: np.ndarray
    #: The stations whose value is not known exactly, and the covariance of their errors.
    imputed: np.ndarray
    covariance: np.ndarray
    #: The weight of each station in their means; and the date's equations.
    weights: np.ndarray
    precision: np.ndarray
    alpha: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """The error variance at each station, which is 0 where it was measured."""
        variance = np.zeros(len(self.mean))
        variance[self.imputed] = np.maximum(self.covariance.diagonal(), 0)
        return variance


@dataclass(eq=False)
class SeriesModel:
    """All that has been learned of a record."""

    record: Record
    state: State
    components: Components
    normals: Normals
    spread: DateVariances
    level_variance: float
    #: For each stretch, the stations' own covariance over the others, for departures of size 1.
    empirical: np.ndarray | None = None
    #: Its share in the blend.
    shrinkage: float = 0.0
    #: The degrees of freedom that the whole series gives its usual variances.
    spare: float = np.inf

    def on(self, rows: slice) -> SeriesModel:
        """Return some of the dates. Their state stays that of the whole."""
        return replace(self, record=on_dates(self.record, rows), state=on_dates(self.state, rows))

    def batches(self, progress: Progress = silent) -> Iterator[tuple[slice, SeriesModel]]:
        """Yield runs of as many dates as are solved at once."""
        for rows in batches(len(self.record), BATCH // self.components.pairs + 1, progress):
            yield rows, self.on(rows)

    @property
    def terms(self) -> np.ndarray:
        """What multiplies each of the normals' fields."""
        return np.column_stack([self.record.cycles, self.state.level])

    @property
    def scale_terms(self) -> np.ndarray:
        """The terms that a date's usual variance is log-linear in."""
        level = np.clip(self.state.level / np.sqrt(self.level_variance), -3, 3)
        return np.column_stack([self.record.cycles, level])

    @property
    def freedom(self) -> np.ndarray:
        """The degrees of freedom of each date's variance."""
        return np.minimum(self.state.freedom + self.spread.freedom, self.spare)

    @property
    def map_freedom(self) -> np.ndarray:
        """The degrees of freedom of a map's variance, by Satterthwaite's formula.

        The normals' share of it rests on the stations alone, however many dates there are.
        """
        share = self.size / (self.total_sizes @ self.components.variances)
        stations = max(self.record.present.shape[1] - 1, 1)
        return np.minimum(1 / (share**2 / self.freedom + (1 - share) ** 2 / stations), self.freedom)

    @property
    def size(self) -> np.ndarray:
        """The mean variance of each date's departures."""
        return self.state.sizes @ self.components.variances

    @property
    def total_sizes(self) -> np.ndarray:
        """The components' variances in the values themselves: departures and normals together."""
        return self.state.sizes + self.terms**2 @ self.normals.sizes * self.normals.reaching

    def solve(self) -> Solved:
        """Solve the kriging equations of each date."""
        record, state, present = self.record, self.state, self.record.present
        prior = self.components.covariance(state.sizes, record.weights, record.varying)
        if self.shrinkage and self.empirical is not None:
            # What is particular to the date stays: a poor reading's nugget, and its covariates.
            blend = self.empirical[record.stretch] * self.size[:, None, None]
            blend -= self.components.covariance(state.sizes, np.maximum(record.weights, 1))
            prior += self.shrinkage * blend
        matrices = prior + self.level_variance * outer(self.normals.loadings)
        diagonal(matrices)[:] += state.extra
        expected, precision = self.normals.expected(record), invert(matrices, present)
        alpha = np.einsum("dij,dj->di", precision, np.where(present, state.values - expected, 0))
        return Solved(expected, prior, precision, alpha)

    def cross_validation(self, solved: Solved) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of each measurement, given the date's other stations."""
        total = 1 / np.where(self.record.present, diagonal(solved.precision), np.nan)
        variance = np.maximum(total - self.state.extra, 1e-9 * total)
        return self.state.values - solved.alpha * total, variance

    def completed(self, solved: Solved) -> Iterator[Completed]:
        """Yield each date with its closed and censored stations conditioned on the others."""
        level = self.level_variance * outer(self.normals.loadings)
        covariances = self.normals.covariances.reshape(len(self.normals.covariances), -1)
        imputed = ~self.record.present | (self.state.extra > 0)
        for (expected, prior, precision, alpha), terms, values, mask in zip(
            zip(*solved), self.terms, self.state.values, imputed
        ):
            rows, whole, mean = np.flatnonzero(mask), prior + level, values.copy()
            mean[rows] = expected[rows] + product(whole[rows], alpha)
            weights = product(whole[rows], precision)
            # The error is a contrast of the stations: of their departures, and of their normals.
            contrast = -weights
            contrast[np.arange(len(rows)), rows] += 1
            of_normals = product(terms**2, covariances).reshape(whole.shape)
            covariance = product(contrast, whole[:, rows]) + product(
                contrast, of_normals, contrast.T
            )
            yield Completed(mean, rows, covariance, weights, precision, alpha)


def invert(matrices: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Invert each matrix among its date's stations, with 0 elsewhere. They are overwritten."""
    dates, gaps = np.nonzero(~present)
    matrices[dates, gaps], matrices[dates, :, gaps], matrices[dates, gaps, gaps] = 0, 0, 1
    if present.shape[1] < FEW:
        matrices = np.linalg.inv(matrices)
    else:
        for matrix, here in zip(matrices, present):
            some = np.ix_(here, here) if here.mean() < 0.8 else np.s_[:, :]
            if here.any():
                matrix[some] = inverse(cholesky(matrix[some]))
    matrices[dates, gaps, gaps] = 0
    return matrices
