"""The latent Gaussian field's posterior: a sum of terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ...progress import Progress, in_turn
from ...space.locations import Locations
from ...surface import Draws, Zones
from .spatial_term import SpatialTerm
from .term import Mean, Term


@dataclass(frozen=True, eq=False)
class Field:
    """The spatial term plus any others. Each method sums what :class:`Term` has of that name."""

    spatial: SpatialTerm
    others: tuple[Term, ...] = ()
    #: The maps of the secondary variables, which follow the ``given`` covariates.
    mapped: tuple[Callable[[Locations], np.ndarray], ...] = ()
    given: int = 0

    @property
    def terms(self) -> tuple[Term, ...]:
        """All terms, the spatial one first."""
        return self.spatial, *self.others

    @property
    def nugget(self) -> float:
        """The variance of a typical measurement about the field."""
        return self.spatial.nugget

    @property
    def as_solved(self) -> Field:
        """The field without the errors that were added after the solve."""
        return replace(self, others=tuple(term for term in self.others if term.SOLVED))

    def plus(self, *terms: Term) -> Field:
        """Return the field with more terms."""
        return replace(self, others=(*self.others, *terms))

    def with_mean_of(self, other: Field) -> Field:
        """Take the mean of another solution of the same model, and keep these errors."""
        others = tuple(a.with_mean_of(b) for a, b in zip(self.others, other.others))
        return replace(self, spatial=self.spatial.with_mean_of(other.spatial), others=others)

    def complete(self, at: Locations) -> Locations:
        """Add the secondary variables to the covariates, unless they are there."""
        if not self.mapped or len(at.t) > self.given:
            return at
        return replace(at, t=[*at.t, *(each(at) for each in self.mapped)])

    def prepare(self, at: Locations, variance: bool, progress: Progress) -> None:
        """Do now the work that the mean, and the ``variance``, would do on first use."""
        for term, phase in in_turn(progress, self.terms):
            term.prepare(at, variance, phase)

    def mean(self, at: Locations, steepest: float = np.inf) -> Mean:
        """Return the mean in its two parts."""
        at, mean = self.complete(at), Mean(np.zeros(()), None)
        for term in self.terms:
            mean = term.added_to(mean, at, steepest)
        return mean

    def estimate(self, at: Locations) -> np.ndarray:
        """Return the whole mean."""
        within, beyond = self.mean(at)
        return within if beyond is None else within + beyond

    def slopes(self, at: Locations, steepest: float) -> dict[int, np.ndarray]:
        """Return, by the covariates' indices, those derivatives that are known in closed form."""
        at = self.complete(at)
        return {k: v for term in self.terms for k, v in term.slopes(at, steepest).items()}

    def variance(self, at: Locations) -> np.ndarray:
        """Return the kriging variance, in the field's own units."""
        at = self.complete(at)
        return self.nugget * sum((t.variance(at) for t in self.others), self.spatial.variance(at))

    def spatial_variance(self, at: Locations) -> np.ndarray:
        """Return the cheap variance for the bias correction, in the field's own units."""
        own = self.spatial.spatial_variance(at)
        return self.nugget * sum((term.spatial_variance(at) for term in self.others), own)

    def sum_variances(self, zones: Zones, loads: np.ndarray, progress: Progress) -> np.ndarray:
        """Return the variance of each zone's sum of the errors times ``loads``, over the nugget."""
        zones, terms = replace(zones, t=self.complete(zones).t), in_turn(progress, self.terms)
        return np.sum([term.sum_variances(zones, loads, phase) for term, phase in terms], axis=0)

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Return the errors' covariances between ``rows`` and ``columns``, over the nugget."""
        both = self.complete(rows), self.complete(columns)
        parts = (term.covariances(*both, phase) for term, phase in in_turn(progress, self.terms))
        total = next(parts)
        for matrix in parts:
            total += matrix
        return total

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Draw ``count`` errors, in standard deviations of the nugget."""
        drawn = [term.draw(rng, count, phase) for term, phase in in_turn(progress, self.terms)]
        return lambda at: (
            sum(errors[1:], errors[0]) for errors in zip(*(d(self.complete(at)) for d in drawn))
        )
