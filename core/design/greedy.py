"""Taking stations one at a time, each the best for what the earlier ones have left.

A measurement with the nugget r at c takes K(·, c) K(c, ·) / (K(c, c) + r) from the errors'
covariance K. The same step with −r takes a present station's evidence out again.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from ..numerics.dense import product
from .aims import Aim

#: The stations that are left no longer determine the map once one of them, without its own value,
#: is this many times as unsure as the least sure one was at the start.
UNDETERMINED = 1e6
#: Columns that are out of the choice are dropped once they are this share of all.
STALE = 0.25


class Conditioning:
    """One date's covariances, of its targets and of a pool of places with that pool."""

    def __init__(self, aim: Aim, cross: np.ndarray, among: np.ndarray, nuggets: np.ndarray) -> None:
        """A place whose nugget is infinite tells nothing on this date."""
        self._aim, self._weight, self._nuggets = aim, aim.errors.date.weight, nuggets
        self._cross, self._among = np.asfortranarray(cross), np.asfortranarray(among)
        self._norms = np.einsum("i,ij,ij->j", aim.slopes, self._cross, self._cross)
        self._explained = np.zeros(len(cross))
        self._limit = np.inf
        if (nuggets < 0).any():
            alone = self._alone()
            self._limit = UNDETERMINED * alone[np.isfinite(alone)].max(initial=0)
        #: How far the loss has fallen, in the date's weight. NaN once nothing is known.
        self.fall = 0.0

    def _alone(self) -> np.ndarray:
        """The variance at each present station without it."""
        own = np.where(self._nuggets < 0, self._among.diagonal(), 0)
        rest = np.abs(self._nuggets) - own
        return own + np.divide(own**2, rest, out=np.full(len(own), np.inf), where=rest > 0)

    def _reciprocals(self) -> np.ndarray:
        """1 / (K(c, c) + r), and NaN for a station that cannot be spared."""
        pivots = np.maximum(self._among.diagonal(), 0) + self._nuggets
        if self._limit < np.inf:
            pivots[self._alone() > self._limit] = np.nan
        return 1 / pivots

    def promise(self) -> np.ndarray:
        """Return about how far each place would lower the loss."""
        if np.isnan(self.fall):
            return np.zeros(len(self._nuggets))
        return self._weight * np.maximum(self._norms, 0) * self._reciprocals()

    def falls(self, columns: np.ndarray) -> np.ndarray:
        """Return what :attr:`fall` would be with each of these."""
        if np.isnan(self.fall):
            return np.zeros(len(columns))
        more = self._cross[:, columns].T ** 2 * self._reciprocals()[columns, None]
        return self._weight * self._aim.falls(self._explained + more)

    def take(self, column: int) -> None:
        """Condition on a measurement at one place of the pool."""
        share = self._reciprocals()[column]
        if np.isnan(share + self.fall):
            self.fall = np.nan
        if np.isnan(self.fall) or not share:
            return
        at_targets, at_pool = self._cross[:, column].copy(), self._among[:, column].copy()
        self._nuggets[column] = np.inf
        self._among = blas.dger(-share, at_pool, at_pool, a=self._among, overwrite_a=True)
        if not len(at_targets):
            return
        weighted, moves = self._aim.slopes * at_targets, share * at_pool
        self._norms -= moves * (
            2 * product(weighted, self._cross) - moves * (weighted @ at_targets)
        )
        self._cross = blas.dger(-share, at_targets, at_pool, a=self._cross, overwrite_a=True)
        self._explained += share * at_targets**2
        self.fall = self._weight * float(self._aim.falls(self._explained[None])[0])

    def keep(self, columns: np.ndarray) -> None:
        """Drop all places of the pool but these."""
        self._cross = np.asfortranarray(self._cross.T[columns].T)
        self._among = np.asfortranarray(self._among[np.ix_(columns, columns)])
        self._norms, self._nuggets = self._norms[columns], self._nuggets[columns]


class Greedy:
    """The choice over all dates. ``pool`` numbers the conditionings' columns, in rising order."""

    def __init__(
        self, conditionings: Sequence[Conditioning], pool: np.ndarray, finalists: int
    ) -> None:
        self._dates, self.pool = conditionings, pool
        self._finalists = max(finalists // len(conditionings), 1)
        #: Which of the pool may still be taken.
        self.open = np.ones(len(pool), bool)

    def best(self) -> int:
        """Pick the next place: the linear promise picks the finalists, and the loss the winner."""
        if np.mean(~self.open) > STALE:
            columns = np.flatnonzero(self.open)
            for conditioning in self._dates:
                conditioning.keep(columns)
            self.pool, self.open = self.pool[columns], self.open[columns]
        columns = np.flatnonzero(self.open)
        promise = np.sum([conditioning.promise() for conditioning in self._dates], axis=0)[columns]
        # NaN sorts last.
        columns = columns[np.argsort(-promise, kind="stable")[: self._finalists]]
        if len(columns) > 1:
            falls = np.sum([conditioning.falls(columns) for conditioning in self._dates], axis=0)
            columns = columns[np.argsort(-falls, kind="stable")]
        return int(self.pool[columns[0]])

    def take(self, number: int) -> float:
        """Take a place, and return how far the loss has fallen in all."""
        column = int(np.searchsorted(self.pool, number))
        self.open[column] = False
        for conditioning in self._dates:
            conditioning.take(column)
        return sum(conditioning.fall for conditioning in self._dates)
