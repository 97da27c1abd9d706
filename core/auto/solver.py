"""What the automatic method's two solvers take and give."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ..checks import Bounds
from ..numerics import geodesy
from ..numerics.places import shared_places
from ..progress import Progress
from ..surface import Covariates
from .field import AutoSurface
from .prior.covariates import Term

#: Prior standard deviation of each of the two logarithmic anisotropy parameters.
ANISOTROPY_SD = 0.35
#: Points that are worked on at once.
CHUNK = 100_000
#: The extra variance of a station that is set aside.
IGNORED = 1e9


class Walls(NamedTuple):
    segments: np.ndarray
    #: The box that the lattice covers.
    bounds: Bounds
    #: The part of that where its cells are even.
    close: Bounds


@dataclass(frozen=True, eq=False)
class Problem:
    """Stations, without their values."""

    x: np.ndarray
    y: np.ndarray
    #: The standardised covariates, a row each.
    u: np.ndarray
    terms: list[Term]
    geographic: bool
    walls: Walls | None = None

    @classmethod
    def of(
        cls, x: np.ndarray, y: np.ndarray, t: Covariates, terms: list[Term], geographic: bool
    ) -> Problem:
        u = np.array([term.standardise(t[term.index]) for term in terms]).reshape(-1, len(x))
        return cls(x, y, u, terms, geographic)

    @cached_property
    def places(self) -> np.ndarray | None:
        """Each row's place, where some rows share one."""
        return shared_places(self.x, self.y)

    @cached_property
    def aspect(self) -> float:
        """The true length of a unit of x over that of a unit of y."""
        if not self.geographic:
            return 1.0
        return float(np.divide(*geodesy.degree_lengths(np.clip(np.median(self.y), -85, 85))))

    @property
    def meridian(self) -> float | None:
        return (self.x.min() + self.x.max()) / 2 if self.geographic else None

    def take(self, rows: np.ndarray | slice) -> Problem:
        if isinstance(rows, slice) and len(self.x[rows]) == len(self.x):
            return self
        return replace(self, x=self.x[rows], y=self.y[rows], u=self.u[:, rows])


@dataclass(frozen=True, eq=False)
class Evidence:
    """Normal observations of the latent field, which is all that a solver understands.

    A censored value or a gross error is stood in for by a value with ``extra`` variance.
    """

    values: np.ndarray
    weights: np.ndarray
    #: In the solver's own unit of variance: see :attr:`LeftOut.unit`.
    extra: np.ndarray
    #: The degrees of freedom that each gives to the estimate of that unit.
    counts: np.ndarray

    @classmethod
    def plain(cls, values: np.ndarray, weights: np.ndarray) -> Evidence:
        return cls(values, weights, np.zeros(len(values)), np.ones(len(values)))

    def without(self, rows: np.ndarray) -> Evidence:
        """With some rows so noisy that they do not count."""
        if not rows.any():
            return self
        return replace(
            self, extra=np.where(rows, IGNORED, self.extra), counts=np.where(rows, 0, self.counts)
        )

    def freedom(self, rows: np.ndarray | slice = slice(None)) -> float:
        """Less one for the mean."""
        return max(float(self.counts[rows].sum()) - 1, 1.0)


@dataclass(frozen=True, eq=False)
class LeftOut:
    """What the other stations say of the latent surface at each station."""

    mean: np.ndarray
    variance: np.ndarray
    #: The variance of each station's measurement about the surface.
    noise: np.ndarray
    #: The variance that the solver estimates, and gives all others as multiples of.
    unit: float

    def take(self, rows: np.ndarray | slice) -> LeftOut:
        return LeftOut(self.mean[rows], self.variance[rows], self.noise[rows], self.unit)

    @property
    def total(self) -> np.ndarray:
        return self.variance + self.noise


@dataclass(frozen=True, eq=False)
class Solution:
    surface: AutoSurface
    #: With the rows at one place left out together.
    left_out: LeftOut
    edf: float
    #: The chosen smoothing in plain words.
    note: str


class Solver(Protocol):
    #: Whether :meth:`leave_out` is much cheaper than :meth:`solve`, and works before any tuning.
    QUICK: ClassVar[bool]
    problem: Problem

    def tune(self, evidence: Evidence, keep: np.ndarray, progress: Progress) -> None:
        """Choose the smoothing from the stations in ``keep``."""

    def leave_out(self, evidence: Evidence, progress: Progress, by_place: bool = False) -> LeftOut:
        """Each row in turn, or ``by_place`` as :meth:`solve` would, or nearly."""

    def solve(self, evidence: Evidence, progress: Progress) -> Solution:
        """Fit all stations with the smoothing last chosen."""


def tensor(anisotropy: np.ndarray) -> np.ndarray:
    """exp [[p, q], [q, −p]]: every positive definite 2 × 2 matrix of determinant 1."""
    p, q = anisotropy
    size = max(math.hypot(p, q), 1e-12)
    even, odd = math.cosh(size), math.sinh(size) / size
    return np.array([[even + odd * p, odd * q], [odd * q, even - odd * p]])


def level_and_scale(z: np.ndarray, keep: np.ndarray | slice = slice(None)) -> tuple[float, float]:
    """Standardising by these makes the priors independent of the values' units."""
    return float(z[keep].mean()), float(z[keep].std()) or float(z.std()) or 1.0
