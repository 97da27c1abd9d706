"""All that a solver is told before any value: the stations, and the parts of the prior."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...space.locations import Locations
from ...space.region import Region
from ...wording import listed
from .barriers import Walls
from .covariate_process import CovariateProcess
from .covariates import CONSTANT, FEW, NumericCovariate, is_constant, screen
from .edge import Edge

#: The prior standard deviation of each of the two logarithmic anisotropy parameters.
ANISOTROPY_SD = 0.35
#: The prior of the log of the nugget over the semivariance at two station spacings: its mean, the
#: mean for a user who calls the values exact, and its standard deviation.
NUGGET, EXACT_NUGGET, NUGGET_SD = -1.7, -3.2, 1.4
#: At so many stations it is judged whether an effect is significant enough to extrapolate.
PROBES = 7


@dataclass(frozen=True, eq=False)
class Stations(Locations):
    """The stations' locations, with what the prior is to hold there."""

    #: What to call each of ``t``, and which of them are class codes.
    labels: list[str] = field(default_factory=list)
    classes: tuple[int, ...] = ()
    #: Where values live; and the barriers, if they separate anything.
    region: Region | None = None
    walls: Walls | None = None
    edge: Edge | None = None
    exact: bool = False
    notes: list[str] = field(default_factory=list)
    #: The covariates that each have a slope which varies, and the process over the others.
    covariates: list[NumericCovariate] = field(default_factory=list)
    process: CovariateProcess | None = None

    @cached_property
    def u(self) -> np.ndarray:
        """The standardised ``covariates``, a row each."""
        rows = [each.standardise(self.t[each.index]) for each in self.covariates]
        return np.reshape(rows, (-1, len(self)))

    @cached_property
    def inshore(self) -> np.ndarray:
        """Each station's distance from the known edge."""
        return np.full((), np.inf) if self.edge is None else self.edge.distance(self.x, self.y)

    @property
    def edge_value(self) -> float | None:
        """The known value at the edge, if there is one."""
        return None if self.edge is None else self.edge.value

    @property
    def expected_nugget(self) -> float:
        """The mean of the nugget's prior."""
        return EXACT_NUGGET if self.exact else NUGGET

    def probes(self) -> Stations:
        """Return the few stations at which the significance of an effect is judged."""
        return self.take(np.linspace(0, len(self) - 1, PROBES + 2)[1:-1].astype(np.intp))

    def process_over(
        self, indices: list[int], amounts: np.ndarray | None
    ) -> CovariateProcess | None:
        """Return the process over these covariates, unless they are a few numbers."""
        # Even if all stations are in one class, the other classes are less certain for it.
        used = [k for k in indices if k in self.classes or not is_constant(self.t[k])]
        if len(used) <= FEW and not self.classes:
            return None
        # An effect that changed from place to place would do so across the barriers.
        return CovariateProcess.of(self, used, self.classes, amounts, self.walls is None)

    def with_effects(self, amounts: np.ndarray | None) -> tuple[Stations, list[str]]:
        """Decide how the covariates enter the prior, and warn of those that are left out.

        ``amounts`` are the values above their floor, if they have one.
        """
        if process := self.process_over(list(range(len(self.t))), amounts):
            dropped = {k: CONSTANT for k in range(len(self.t)) if k not in process.indices}
            return replace(self, covariates=[], process=process), self.left_out(dropped)
        covariates, dropped = screen(self, range(len(self.t)), amounts)
        return replace(self, covariates=covariates, process=None), self.left_out(dropped)

    def left_out(self, reasons: dict[int, str]) -> list[str]:
        """Word a warning for each reason why covariates are left out."""
        groups: dict[str, list[str]] = {}
        for index, why in reasons.items():
            groups.setdefault(why, []).append(self.labels[index])
        return [
            f"{'Each of ' * (len(names) > 1)}{listed(names)} {why}, so it is left out."
            for why, names in groups.items()
        ]


def tensor(anisotropy: np.ndarray) -> np.ndarray:
    """Return exp [[p, q], [q, −p]], which spans the 2 × 2 metrics of determinant 1."""
    p, q = anisotropy
    size = max(math.hypot(p, q), 1e-12)
    even, odd = math.cosh(size), math.sinh(size) / size
    return np.array([[even + odd * p, odd * q], [odd * q, even - odd * p]])
