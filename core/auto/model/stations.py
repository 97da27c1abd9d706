"""All that a solver is told before any value: the stations, and the options of the prior."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...space import geodesy
from ...space.places import shared_places
from .barriers import Walls
from .covariates import Term
from .edge import Edge

#: Prior standard deviation of each of the two logarithmic anisotropy parameters.
ANISOTROPY_SD = 0.35
#: The prior of the log of the noise over the surface's semivariance at two station spacings: its
#: mean, the mean for a user who calls the values exact, and its standard deviation.
NUGGET, EXACT_NUGGET, NUGGET_SD = -1.7, -3.2, 1.4
PROBES = 7


@dataclass(frozen=True, eq=False)
class Stations:
    x: np.ndarray
    y: np.ndarray
    #: Every covariate that was given, and the terms of those that are in use.
    t: list[np.ndarray] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    geographic: bool = False
    walls: Walls | None = None
    edge: Edge | None = None
    exact: bool = False
    #: Which of ``t`` are class codes.
    classes: tuple[int, ...] = ()

    @cached_property
    def u(self) -> np.ndarray:
        """The standardised covariates, a row each."""
        rows = [term.standardise(self.t[term.index]) for term in self.terms]
        return np.reshape(rows, (-1, len(self.x)))

    @cached_property
    def places(self) -> np.ndarray | None:
        """Each row's place, where some rows share one."""
        return shared_places(self.x, self.y)

    @cached_property
    def inshore(self) -> np.ndarray:
        """Each station's distance from the known edge."""
        return np.full((), np.inf) if self.edge is None else self.edge.distance(self.x, self.y)

    @cached_property
    def aspect(self) -> float:
        return geodesy.aspect(self.y, self.geographic)

    @property
    def meridian(self) -> float | None:
        return (self.x.min() + self.x.max()) / 2 if self.geographic else None

    @property
    def edge_value(self) -> float | None:
        return None if self.edge is None else self.edge.value

    @property
    def expected_nugget(self) -> float:
        return EXACT_NUGGET if self.exact else NUGGET

    def probes(self) -> Stations:
        """A few of them, at which to judge how sure an effect is."""
        return self.take(np.linspace(0, len(self.x) - 1, PROBES + 2)[1:-1].astype(np.intp))

    def take(self, rows: np.ndarray | slice) -> Stations:
        return replace(self, x=self.x[rows], y=self.y[rows], t=[values[rows] for values in self.t])


def tensor(anisotropy: np.ndarray) -> np.ndarray:
    """exp [[p, q], [q, −p]]: every positive definite 2 × 2 matrix of determinant 1."""
    p, q = anisotropy
    size = max(math.hypot(p, q), 1e-12)
    even, odd = math.cosh(size), math.sinh(size) / size
    return np.array([[even + odd * p, odd * q], [odd * q, even - odd * p]])
