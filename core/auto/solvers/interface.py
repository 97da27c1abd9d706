"""What the automatic method's two solvers take and give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable, ClassVar, Protocol

import numpy as np

from ...progress import Progress
from ..model.stations import Stations
from ..posterior.field import Field

#: The extra variance of a station that is set aside.
IGNORED = 1e9


@dataclass(frozen=True, eq=False)
class GaussianData:
    """Normal observations of the latent field, which is all that a solver understands.

    A censored value or a gross error is replaced by a value with ``extra`` variance.
    """

    values: np.ndarray
    weights: np.ndarray
    #: In the solver's own unit of variance: see :attr:`CrossValidation.unit`.
    extra: np.ndarray
    #: The degrees of freedom that each gives to the estimate of that unit.
    counts: np.ndarray
    #: For the dense solver: values that are themselves estimates err by the sum of these
    #: rows, each times a standard normal number. That widens the errors, and moves no estimate.
    errors: np.ndarray | None = None

    @classmethod
    def plain(cls, values: np.ndarray, weights: np.ndarray) -> GaussianData:
        """Wrap values that are all measured."""
        return cls(values, weights, np.zeros(len(values)), np.ones(len(values)))

    def take(self, rows: np.ndarray) -> GaussianData:
        """Return some of the rows."""
        return GaussianData(
            self.values[rows], self.weights[rows], self.extra[rows], self.counts[rows]
        )

    def without(self, rows: np.ndarray) -> GaussianData:
        """Give some rows so much variance that they do not count."""
        if not rows.any():
            return self
        return replace(
            self, extra=np.where(rows, IGNORED, self.extra), counts=np.where(rows, 0, self.counts)
        )

    def freedom(self, rows: np.ndarray | slice = slice(None)) -> float:
        """Return the degrees of freedom of some rows, less one for their mean."""
        return max(float(self.counts[rows].sum()) - 1, 1.0)

    def unit(self, misfit: float) -> float:
        """Return the variance that a solver's ``misfit`` implies."""
        return misfit / self.freedom()


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """What the other stations say of the latent surface at each station."""

    mean: np.ndarray
    variance: np.ndarray
    #: The variance of each station's measurement about the surface.
    nugget: np.ndarray
    #: The variance that the solver estimates, and gives all others as multiples of.
    unit: float

    def take(self, rows: np.ndarray | slice) -> CrossValidation:
        """Return some of the rows."""
        return CrossValidation(self.mean[rows], self.variance[rows], self.nugget[rows], self.unit)

    @property
    def total(self) -> np.ndarray:
        """The variance of each residual."""
        return self.variance + self.nugget


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver gives: the field's posterior, and its cross-validation."""

    field: Field
    #: With the rows at one place left out together.
    cv: CrossValidation
    edf: float
    #: The chosen smoothing in plain words.
    notes: list[str]
    #: Some stations, each left out with all others for some way round, where that was tried.
    blocked: tuple[np.ndarray, CrossValidation] | None = None


@dataclass(frozen=True, eq=False)
class MapOnlySolution:
    """A solution for the map alone, which costs far less than a whole one."""

    #: Its field has no variances, and it leaves out only the stations ``rows``.
    solution: Solution
    rows: np.ndarray
    #: The residual at each station.
    residuals: np.ndarray
    finish: Callable[[Progress], Solution]


class Solver(Protocol):
    """A way to fit the prior's parameters and to solve the model."""

    #: Whether :meth:`cross_validate` is much cheaper than :meth:`solve`, and needs no tuning.
    QUICK: ClassVar[bool]
    stations: Stations

    def tune(self, data: GaussianData, keep: np.ndarray, progress: Progress) -> None:
        """Fit the prior's parameters to the stations in ``keep``."""

    def cross_validate(
        self, data: GaussianData, progress: Progress, by_place: bool = False
    ) -> CrossValidation:
        """Leave out each row in turn, or each place, about as :meth:`solve` would."""

    def solve(self, data: GaussianData, progress: Progress) -> Solution:
        """Solve for all stations, with the parameters that were last fitted."""

    def solve_map_only(self, data: GaussianData, progress: Progress) -> MapOnlySolution | None:
        """Solve for the map alone, if that saves much."""
