"""What every part of the latent field's posterior can say of itself."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...progress import Progress
from ...space.locations import Locations
from ...surface import Draws, Zones


class Mean(NamedTuple):
    """The posterior mean at some locations, in two parts."""

    #: With the covariates held to the stations' range.
    within: np.ndarray
    #: What they add beyond that range, if they leave it anywhere.
    beyond: np.ndarray | None


class Term:
    """One part of the latent field, whose error is independent of the other parts'.

    All its variances are multiples of the nugget.
    """

    #: Whether the solver knew of its error, so that the stations had a say in it.
    SOLVED: ClassVar[bool] = True

    def prepare(self, at: Locations, variance: bool, progress: Progress) -> None:
        """Do now the work that the mean, and the ``variance``, would do on first use."""

    def added_to(self, mean: Mean, at: Locations, steepest: float) -> Mean:
        """Add this term's mean. A covariate adds at most ``steepest`` for each further range."""
        return mean

    def with_mean_of(self, other: Any) -> Term:
        """Take the mean of the same term in another solution, and keep these errors."""
        return self

    def slopes(self, at: Locations, steepest: float) -> dict[int, np.ndarray]:
        """Return, by the covariates' indices, those derivatives that are known in closed form."""
        return {}

    def variance(self, at: Locations) -> np.ndarray:
        """Return the variance of the error."""
        raise NotImplementedError

    def spatial_variance(self, at: Locations) -> np.ndarray:
        """Return a cheap variance for the bias correction, without that of the effects."""
        return self.variance(at)

    def sum_variances(self, zones: Zones, loads: np.ndarray, progress: Progress) -> np.ndarray:
        """Return the variance of each zone's sum of the errors times the ``loads``."""
        raise NotImplementedError

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Return the covariances of the errors at many ``rows`` with those at fewer ``columns``."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Draw ``count`` errors, in standard deviations of the nugget."""
        raise NotImplementedError
