"""A date's map where the series' own prior does not serve: among barriers, within a known edge, or
with very many stations.

The closed stations stand in with what the series says they would have read, and count for as
little as that is known. The solver then chooses its smoothing, as for a single map.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from ..auto import steps
from ..auto.model.observations import Observations
from ..auto.model.stations import Stations
from ..auto.posterior.field import Errors, Field, Joint, Sites
from ..auto.posterior.flat import flat_fit, is_flat
from ..auto.result import conclude
from ..auto.transform_choice import Model
from ..fit import Fit
from ..progress import Progress, part
from ..surface import Covariates
from ..validation.leave_one_out import Checks
from .estimates import Estimates
from .table import Table

#: So many stations can choose the smoothing and state the errors by themselves.
ENOUGH = 20


def fit(table: Table, found: Estimates, progress: Progress) -> Fit | None:
    """``table`` and ``found`` are of one date. None if its values show no difference."""
    (stations, labels), observed = table.stations_on(0), table.observed_on(0)
    mean, variance, _, nugget, gross = (each[0] for each in found[:5])
    rows = np.flatnonzero(table.present[0])
    absent = ~table.present[0] | (gross & table.options.robust)
    guesses = table.transform.back(mean)
    weights = np.where(absent, nugget / (nugget + variance), observed.weights)
    whole = Observations.of(np.where(absent, guesses, observed.z), weights, observed.kind)
    whole = replace(whole, side=np.where(absent, whole.side, observed.side))
    if is_flat(whole, stations.edge_value):
        return None
    table = replace(table, options=replace(table.options, labels=labels))
    if np.sum(~absent) >= ENOUGH and not is_flat(whole.take(~absent), stations.edge_value):
        result = _with_own_errors(table, stations, whole, mean, absent, progress)._take(rows)
    else:
        # Stand-ins rest on the same few stations, so they err together.
        common = float(np.mean(variance * absent) * absent.mean())
        result = _fit(table, stations, whole, common, part(progress, 0, 0.6))._take(rows)
        if absent.any():
            own, rest = (stations.take(rows), observed.take(rows)), part(progress, 0.6, 1)
            loo, checks = _alone(table, *own, rest)
            result = replace(result, loo=loo, _checks=checks)
    result = replace(result, observed=observed.typical[rows])
    shares = np.where(absent, np.minimum(weights, 0.01), 1)[rows] if table.options.robust else None
    return replace(result, weights=shares, _checks=replace(result._checks, suspect=gross[rows]))


def flat(table: Table) -> Fit:
    rows = np.flatnonzero(table.present[0])
    stations, observed = table.stations_on(0)[0].take(rows), table.observed_on(0).take(rows)
    return flat_fit(stations, observed, table.options.region, table.options.robust)


def _with_own_errors(
    table: Table,
    stations: Stations,
    whole: Observations,
    mean: np.ndarray,
    absent: np.ndarray,
    progress: Progress,
) -> Fit:
    """Stand-ins are smoother than measurements. So they move the estimates, and have no say in the
    smoothing or in the errors, which are those of the measured stations' own map."""
    model = Model.tuned(
        steps.solver_for(stations), whole, table.transform, ~absent, part(progress, 0, 0.4)
    )
    solution, evidence = (
        model.solver.solve(model.evidence, part(progress, 0.4, 0.65)),
        model.evidence,
    )
    if absent.any():
        values = np.where(
            absent, (mean - model.latent.offset) / model.latent.envelope, evidence.values
        )
        evidence = replace(evidence, values=values, extra=evidence.extra * ~absent)
        full = model.solver.solve(evidence, part(progress, 0.65, 0.9)).field
        estimates = {name: getattr(full, name) for name in ("level", "scale", "means", "curves")}
        solution = replace(solution, field=replace(solution.field, **estimates))
    model = replace(model, shares=1.0 - absent)
    return conclude(model, solution, whole, table.options, part(progress, 0.9, 1))


def _fit(
    table: Table, stations: Stations, observed: Observations, common: float, progress: Progress
) -> Fit:
    keep, solver = np.ones(len(observed.z), bool), steps.solver_for(stations)
    model = Model.tuned(solver, observed, table.transform, keep, part(progress, 0, 0.5))
    solution = model.solver.solve(model.evidence, part(progress, 0.5, 0.9))
    if common:
        solution = replace(solution, field=_Doubted.of(solution.field, common))
    return conclude(model, solution, observed, table.options, part(progress, 0.9, 1))


def _alone(
    table: Table, stations: Stations, observed: Observations, progress: Progress
) -> tuple[np.ndarray, Checks]:
    """The left-out estimates, without the stand-ins, which each station has helped to make."""
    count = len(observed.z)
    if len(np.unique(stations.x + 1j * stations.y)) < 3 or is_flat(observed, stations.edge_value):
        none = np.full(count, np.nan)
        return none, Checks(none, none, np.inf, np.nan, np.zeros(count, bool), np.array([none] * 2))
    result = _fit(table, stations, observed, 0.0, progress)
    return result.loo, result._checks


@dataclass(eq=False)
class _Doubted(Field):
    """With one more error, which is the same everywhere."""

    common: float = 0.0

    @classmethod
    def of(cls, field: Field, common: float) -> _Doubted:
        own = {each.name: getattr(field, each.name) for each in fields(field)}
        own["joint"] = _DoubtedJoint(field.joint, common / field.nugget, field.joint.anisotropy)
        return cls(**own, common=common)

    def variance_of_d(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return super().variance_of_d(x, y) + self.common

    def variance(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        return super().variance(x, y, t) + self.common


@dataclass(eq=False)
class _DoubtedJoint:
    joint: Joint
    common: float
    anisotropy: np.ndarray

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        return self.joint.semivariance(distances)

    def variances(
        self, x: np.ndarray, y: np.ndarray, loads: np.ndarray, sums: list[slice], progress: Progress
    ) -> np.ndarray:
        totals = np.array([loads[0, rows].sum() for rows in sums])
        return self.joint.variances(x, y, loads, sums, progress) + self.common * totals**2

    def covariances(self, rows: Sites, columns: Sites, progress: Progress) -> np.ndarray:
        """Without the common error, which the solver does not let any station lower."""
        return self.joint.covariances(rows, columns, progress)

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Errors:
        errors = self.joint.draw(rng, count, progress)
        shifts, detail = np.sqrt(self.common) * rng.normal(size=count), errors.detail
        if detail is None:
            return replace(errors, detail=lambda x, y: iter(shifts))
        return replace(errors, detail=lambda x, y: map(np.add, detail(x, y), shifts))
