"""What is usual at each station: its normal, its season, and how strongly it follows the network.

Each of these is a field with the automatic surface's prior, seen through every date's own
covariance. So a short record leans on its neighbours, and a record that lies in wet years is judged
against the other stations in those years.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..numerics.dense import product
from .components import Components, outer
from .record import Record

#: Improvements of a field's sizes at each update, and the freedom of their prior.
STEPS, FREEDOM = 3, 0.3
#: The expected variance of the loadings, and of a season or a normal as a share of the values'.
LOADINGS, SEASONS = 3e-3, 2e-3


class NormalEquations:
    """The normal equations of the fields and of the time-varying slopes, summed over dates."""

    def __init__(self, fields: int, varying: int, stations: int) -> None:
        self.among = np.zeros((fields, fields, stations, stations))
        self.pull = np.zeros((fields, stations))
        self.mixed = np.zeros((fields, varying, stations))
        self.slopes, self.slope_pull = np.zeros((varying, varying)), np.zeros(varying)

    def add(
        self, terms: np.ndarray, varying: np.ndarray, precision: np.ndarray, alpha: np.ndarray
    ) -> None:
        """Add some dates, on which the ``terms`` multiply the fields."""
        count = len(terms)
        pairs = product(outer(terms).reshape(count, -1).T, precision.reshape(count, -1))
        self.among += pairs.reshape(self.among.shape)
        self.pull += product(terms.T, alpha)
        weighed = np.einsum("dkj,dij->dki", varying, precision)
        self.mixed += np.einsum("dh,dki->hki", terms, weighed)
        self.slopes += np.einsum("dki,dli->kl", weighed, varying)
        self.slope_pull += np.einsum("dki,di->k", varying, alpha)


@dataclass(eq=False)
class Normals:
    """What is usual at each station, and the usual slopes of the time-varying covariates."""

    #: A row for each of the record's cycles, and last the loadings less 1.
    fields: np.ndarray
    #: For each field, its components' variances, and the covariance of its errors at the stations.
    sizes: np.ndarray
    covariances: np.ndarray
    #: The usual slope of each time-varying covariate.
    slopes: np.ndarray
    #: Their mean at each station. To the fields, that is a covariate like any static one.
    usual: np.ndarray
    #: The share of each component's variance that is in a date's map, which sees such a covariate
    #: only as it is on that date.
    reaching: np.ndarray
    #: The mean and the variance of all values.
    mean: float
    unit: float
    #: The degrees of freedom that all this takes from the values.
    freedom: float = 0.0

    @classmethod
    def first_guess(
        cls, record: Record, components: Components, levels: np.ndarray, unit: float
    ) -> Normals:
        """Start from a level for each station, without seasons."""
        fields = np.zeros((record.cycles.shape[1] + 1, len(levels)))
        fields[0] = levels
        scales = [
            levels.var() / 2 + SEASONS * unit,
            *[SEASONS * unit] * (len(fields) - 2),
            LOADINGS,
        ]
        sizes = np.outer(scales, components.expected)
        usual, covariances = record.varying.mean(axis=0), np.zeros((*fields.shape, len(levels)))
        shares = usual.var(axis=1) / np.maximum(record.varying.var(axis=2).mean(axis=0), 1e-12)
        reaching = np.r_[np.ones(components.static), np.repeat(shares**2, 3)]
        slopes, mean = np.zeros(components.varying), float(levels.mean())
        return cls(fields, sizes, covariances, slopes, usual, reaching, mean, unit)

    @property
    def loadings(self) -> np.ndarray:
        """By how much each station rises when the network rises by 1."""
        return 1 + self.fields[-1]

    def expected(self, record: Record) -> np.ndarray:
        """Return what is usual on each date, before its level is known."""
        usual = product(record.cycles, self.fields[:-1])
        return usual + np.einsum("k,dki->di", self.slopes, record.varying)

    def update(
        self, components: Components, equations: NormalEquations, independence: float
    ) -> None:
        """Do a round of Gauss–Seidel. A date counts as ``independence`` of an unrelated one."""
        pull, slope_pull, self.freedom = equations.pull, equations.slope_pull, 0.0
        if len(self.slopes):
            # A slope is learned from how its covariate changes. The normals give way for the rest.
            static = np.einsum("hij,kj->hki", equations.among[0], self.usual)
            mixed = equations.mixed - static
            precision = (
                equations.slopes - equations.mixed[0] @ self.usual.T - self.usual @ mixed[0].T
            )
            wanted = slope_pull - self.usual @ pull[0] - self.slopes / self.unit
            step = np.linalg.solve(precision + np.eye(len(wanted)) / self.unit, wanted)
            self.slopes, self.fields[0] = self.slopes + step, self.fields[0] - step @ self.usual
            pull = pull - np.einsum("hki,k->hi", mixed, step)
        for k, old in enumerate(self.fields.copy()):
            precision, centre = equations.among[k, k], self.mean * (k == 0)
            wanted = pull[k] + product(precision, old - centre)
            self.fields[k] = centre + self._field(
                k, components, independence * precision, independence * wanted
            )
            pull = pull - np.einsum("hij,j->hi", equations.among[k], self.fields[k] - old)

    def _field(
        self, k: int, components: Components, precision: np.ndarray, pull: np.ndarray
    ) -> np.ndarray:
        """The posterior mean, for a likelihood with this precision and precision × mean."""
        is_loading, sizes, varying = k == len(self.fields) - 1, self.sizes[k], self.usual[None]
        # The loadings' mean is 1 by definition. A season's is 0 unless the dates say otherwise.
        level = 0.0 if is_loading else self.unit * (100 if k == 0 else 1)
        for step in range(STEPS + 1):
            prior = components.covariance(sizes[None], varying=varying)[0] + level
            system = product(precision, prior) + np.eye(len(pull))
            solved = linalg.solve(system, np.column_stack([precision, pull]), check_finite=False)
            inverse, alpha = solved[:, :-1], solved[:, -1]
            if step < STEPS:
                misfit, freedom = (
                    sizes * components.forms(each[None], varying=varying)[0]
                    for each in (outer(alpha), inverse)
                )
                squares, usual = sizes * misfit, LOADINGS if is_loading else SEASONS * self.unit
                scale = (np.sum(squares / components.expected) + usual / 2) / (freedom.sum() + 0.5)
                sizes[:] = (squares + FREEDOM * scale * components.expected) / (freedom + FREEDOM)
        smoother = product(prior, inverse)
        self.covariances[k] = prior - product(smoother, prior)
        self.freedom += float(np.trace(smoother))
        field = product(prior, alpha)
        return field - field.mean() if is_loading else field
