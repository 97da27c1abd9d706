"""The posterior of the spatial field and of the covariates' varying slopes, on a lattice."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, repeat
from typing import Protocol

import numpy as np

from ...numerics.lattice import Lattice
from ...progress import Progress, part
from ...space.cut_lattice import CutLattice
from ...space.locations import Locations
from ...surface import Draws, Zones
from ..model.covariates import BASIS_CENTRES, NumericCovariate, basis_functions, curve, significance
from .node_fields import Fields
from .term import Mean, Term


def factor_count(covariates: int) -> int:
    """Count the factors: 1, then each covariate, then each covariate's basis functions."""
    return 1 + covariates * (1 + len(BASIS_CENTRES))


@dataclass(frozen=True, eq=False)
class DrawnErrors:
    """Draws of the term's error, in standard deviations of the nugget."""

    #: For each draw, d and each e; and the coefficients of the basis functions.
    fields: Fields
    curves: np.ndarray
    #: A part of d that is finer than the lattice.
    detail: Draws | None = None

    def __call__(self, at: Locations, factors: list[np.ndarray]) -> Iterator[np.ndarray]:
        """Yield each draw at the locations."""
        fields = self.fields.sample(at)
        details = self.detail(at) if self.detail else repeat(np.zeros(()))
        for coefficients, detail in zip(self.curves, details):
            varying = islice(fields, 1 + len(coefficients) // len(BASIS_CENTRES))
            yield sum(map(np.multiply, factors, chain(varying, coefficients)), detail)


class JointErrors(Protocol):
    """What a solver knows of the errors at several places together, over the nugget.

    The locations that it is given hold the factors in the place of the covariates.
    """

    anisotropy: np.ndarray

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        """Return the variogram of d at true distances, with the anisotropy taken out."""

    def variances(self, zones: Zones, progress: Progress) -> np.ndarray:
        """Return the variance of each zone's sum of the errors times the factors."""

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Return the covariances of the errors at many ``rows`` with those at fewer ``columns``."""

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> DrawnErrors:
        """Draw ``count`` errors."""


@dataclass(eq=False)
class SpatialTerm(Term):
    """The term level + scale·(d + Σ uₖ·eₖ + Σ curveₖ(uₖ)), for standardised covariates u."""

    covariates: list[NumericCovariate]
    level: float
    scale: float
    #: The means of d and each e, and of the coefficients of each covariate's basis functions.
    means: Fields
    curves: np.ndarray
    #: The upper triangle of the covariance of all those, and d's variance were the others known.
    covariance: Fields
    own_variance: Fields
    nugget: float
    joint: JointErrors
    lattice: Lattice | CutLattice
    #: Where the significance of each effect is judged. Without them, all are extrapolated in full.
    probes: Locations | None = None

    @cached_property
    def extrapolated(self) -> np.ndarray:
        """The share of each effect that goes on beyond the stations' range."""
        if (at := self.probes) is None:
            return np.ones(len(self.covariates))
        upper, shares = np.array(list(self.covariance.sample(at))), []
        first, second = np.triu_indices(factor_count(len(self.covariates)))
        slopes = list(self.means.sample(at))[1:]
        for each, slope, coefficients in zip(self.covariates, slopes, self.curves):
            low, high = (
                np.array(self._by_factors(at.with_covariate(each.index, np.full(1, end))).t)
                for end in (each.low, each.high)
            )
            change = self.scale * (
                slope * np.ptp(each.ends) + np.diff(curve(each.ends, coefficients))
            )
            variance = (2 - (first == second)) @ (
                (high - low)[first] * (high - low)[second] * upper
            )
            ratios = change / np.sqrt(np.maximum(self.nugget * variance, 1e-280))
            shares.append(significance(float(np.median(ratios)), each.support))
        return np.array(shares)

    def reaches(self, at: Locations) -> np.ndarray:
        """Say which locations the barriers leave connected to a station."""
        if isinstance(self.lattice, CutLattice):
            return self.lattice.locate_within(at.x, at.y).reached
        return np.ones((), bool)

    def factors(self, at: Locations) -> list[np.ndarray]:
        """Return what multiplies d, each e, and each basis function's coefficient."""
        within = [each.standardise(each.clip(at.t[each.index])) for each in self.covariates]
        u = [each.standardise(at.t[each.index]) for each in self.covariates]
        return [np.ones(()), *u, *chain.from_iterable(map(basis_functions, within))]

    def _by_factors(self, at: Locations) -> Locations:
        return replace(at, t=np.broadcast_arrays(at.x, *self.factors(at))[1:])

    def with_mean_of(self, other: SpatialTerm) -> SpatialTerm:
        """Take the mean of another solution, and keep these errors."""
        return replace(
            self, level=other.level, scale=other.scale, means=other.means, curves=other.curves
        )

    def prepare(self, at: Locations, variance: bool, progress: Progress) -> None:
        """Work out the nodes round the locations."""
        self.means.prepare(at, part(progress, 0, 0.3 if variance else 1))
        if variance:
            self.covariance.prepare(at, part(progress, 0.3, 1))

    def added_to(self, mean: Mean, at: Locations, steepest: float) -> Mean:
        """Add d and the covariates' effects."""
        (total, *slopes), beyond = self.means.sample(at), mean.beyond
        for k, (each, slope, coefficients) in enumerate(zip(self.covariates, slopes, self.curves)):
            values = at.t[each.index]
            within = each.clip(values)
            u = each.standardise(within)
            total = total + (u * slope + curve(u, coefficients))
            if within is not values:
                most = steepest / np.ptp(each.ends)
                onward = self.extrapolated[k] * np.clip(self.scale * slope, -most, most)
                beyond = onward * (each.standardise(values) - u) + (0 if beyond is None else beyond)
        return Mean(mean.within + self.level + self.scale * total, beyond)

    def spatial_variance(self, at: Locations) -> np.ndarray:
        """Return d's variance, were the covariates' effects known."""
        return np.maximum(next(self.own_variance.sample(at)), 0)

    def variance(self, at: Locations) -> np.ndarray:
        """Sum the covariances, each times its two factors."""
        factors, total = self.factors(at), np.zeros(())
        for a, b, values in zip(*np.triu_indices(len(factors)), self.covariance.sample(at)):
            total = total + (1 if a == b else 2) * factors[a] * factors[b] * values
        return np.maximum(total, 0)

    def sum_variances(self, zones: Zones, loads: np.ndarray, progress: Progress) -> np.ndarray:
        """Ask the solver for the variance of each zone's sum."""
        loaded = replace(zones, t=[loads * factor for factor in self.factors(zones)])
        return np.maximum(self.joint.variances(loaded, progress), 0)

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Ask the solver for the covariances."""
        return self.joint.covariances(self._by_factors(rows), self._by_factors(columns), progress)

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Ask the solver for draws."""
        errors = self.joint.draw(rng, count, progress)
        return lambda at: errors(at, self.factors(at))
