"""How much the stations differ from their normals: usually, and on each date.

A date's variances are its scale times its own shape. The scale is drawn about one that follows the
season and the date's level, since wet days vary more; the shape about the usual one. Both priors
are inverse gamma. So each date has its own variances, which with few stations stay near the series'
average.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

#: The usual size of a component counts as so many degrees of freedom on each date.
SHAPE_FREEDOM = 10.0
#: That of the scale is learned, within these limits.
SCALE_FREEDOM = 3.0, 50.0
#: A season or a level that leaves the scale alone counts as so many degrees of freedom.
RIDGE = 5.0


@dataclass(eq=False)
class DateVariances:
    """The prior of each date's variance components."""

    shape: np.ndarray
    #: The log of the usual scale, for each of its terms.
    slopes: np.ndarray
    #: No scale is smaller, so that values without a nugget can still be solved.
    least: float
    freedom: float = 6.0

    def usual(self, terms: np.ndarray) -> np.ndarray:
        """Return the scale that each date's season and level lead one to expect."""
        return np.exp(terms @ self.slopes) + self.least

    def of_dates(self, terms: np.ndarray, squares: np.ndarray, freedoms: np.ndarray) -> np.ndarray:
        """Return each date's variance components, given their sums of squares and freedoms."""
        usual = self._scales(terms, squares, freedoms)[:, None] * self.shape
        return (squares + SHAPE_FREEDOM * usual) / (freedoms + SHAPE_FREEDOM)

    def _scales(self, terms: np.ndarray, squares: np.ndarray, freedoms: np.ndarray) -> np.ndarray:
        total = np.sum(squares / self.shape, axis=1) + self.freedom * self.usual(terms)
        return total / (freedoms.sum(axis=1) + self.freedom)

    def update(
        self, terms: np.ndarray, squares: np.ndarray, freedoms: np.ndarray, expected: np.ndarray
    ) -> None:
        """Take a step up the likelihood of all dates. The ``expected`` shape counts as one."""
        total, usual = freedoms.sum(axis=1), self.usual(terms)
        if (telling := total > 1).sum() > 3:
            own = np.sum(squares / self.shape, axis=1)[telling] / (total * usual)[telling]
            by_chance = special.polygamma(1, total[telling] / 2)
            excess = np.average(
                _centred(np.log(own + 1e-3)) ** 2 - by_chance, weights=by_chance**-2
            )
            self.freedom = float(np.clip(1 + 2 / max(excess, 1e-3), *SCALE_FREEDOM))
        scales = self._scales(terms, squares, freedoms)
        ridge = np.r_[1e-3, np.full(len(self.slopes) - 1, RIDGE)]
        information = (terms.T * (total * self.freedom / (total + self.freedom))) @ terms
        pull = terms.T @ (self.freedom * (1 - usual / scales))
        pull[1:] -= RIDGE * self.slopes[1:]
        step = np.linalg.solve(information + np.diag(ridge), pull)
        self.slopes = self.slopes + step / max(np.abs(step).max(), 1)
        shares = SHAPE_FREEDOM / (freedoms + SHAPE_FREEDOM)
        shown = np.sum(shares * squares / scales[:, None], axis=0)
        self.shape = (shown + expected) / (np.sum(shares * freedoms, axis=0) + 1)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean()
