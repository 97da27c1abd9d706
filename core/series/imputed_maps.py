"""A date's map among barriers, within a known edge, or of very many stations or covariates.

The series' own covariance model does not serve there. So each closed station is imputed with what
the series says it would have read, and counts for as little as that is known. The date is then
fitted as a single map is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..auto.fitting import solver_for
from ..auto.model.observations import Observations
from ..auto.model.stations import Stations
from ..auto.posterior.field import Field
from ..auto.posterior.flat import is_flat
from ..auto.posterior.term import Term
from ..auto.result import conclude
from ..auto.transform_choice import tune
from ..fit import Fit, at_rows
from ..numerics.lattice import Lattice
from ..progress import Progress, part
from ..space.cut_lattice import CutLattice
from ..space.locations import Locations
from ..surface import Draws, Zones
from ..validation.leave_one_out import LeaveOneOut
from .estimates import Estimates
from .table import SeriesTable

#: So many stations can choose the covariance model and state the errors by themselves, if each part
#: of the network has one.
ENOUGH = 20
#: They cannot if their map misses the imputed values by more than this mean squared standardised
#: residual. The closed stations are then of another kind, as those on summits are.
CONTRADICTED = 2.0
#: A map can hold a varying slope for so many covariates.
MOST_SLOPES = 30
#: The barriers are followed on a lattice of so many knots a side.
KNOTS = 50


@dataclass(frozen=True)
class ImputationError(Term):
    """The error of the imputed values, which rest on the same few stations and so err together."""

    SOLVED: ClassVar[bool] = False
    #: The map of their standard errors, with 0 at the measured stations.
    shift: Field
    nugget: float

    def variance(self, at: Locations) -> np.ndarray:
        """Return the square of the shift."""
        return self.shift.estimate(at) ** 2 / self.nugget

    def sum_variances(self, zones: Zones, loads: np.ndarray, progress: Progress) -> np.ndarray:
        """Return the square of each zone's sum of the standard errors."""
        return np.add.reduceat(loads * np.sqrt(self.variance(zones)), zones.starts) ** 2

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Return none, since the solver would let no new station lower this error."""
        return np.zeros(())

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Draw one multiple of the standard errors for each realisation."""
        deviates = rng.normal(size=count)
        return lambda at: iter(np.multiply.outer(deviates, np.sqrt(self.variance(at))))


def is_needed(table: SeriesTable) -> bool:
    """Say whether a date's map has a part that the series' covariance model lacks.

    That has no barriers and no edge, and lets no time-varying covariate interact with the others.
    """
    stations = table.stations
    return bool(stations.walls or stations.edge or (stations.process and stations.covariates))


def parts_of(stations: Stations) -> np.ndarray:
    """Number the stations by their part of the network, as the barriers divide its bounding box."""
    x, y, walls = stations.x, stations.y, stations.walls
    if walls is None:
        return np.zeros(len(x), np.intp)
    margin = 0.01 * max(np.ptp(x), np.ptp(y))
    knots = (np.linspace(v.min() - margin, v.max() + margin, KNOTS) for v in (x, y))
    mesh = CutLattice(Lattice(*knots), walls.segments, x, y)
    return mesh.part[mesh.locate(x, y).corners()[0][0]]


def fit(table: SeriesTable, found: Estimates, parts: np.ndarray, progress: Progress) -> Fit | None:
    """Fit the one date of ``table`` and ``found``. Return None if its values are flat."""
    stations, observed, robust = table.stations_on(0), table.observed.take(0), table.options.robust
    mean, variance, _, nugget, gross = (each[0] for each in found[:5])
    rows, absent = np.flatnonzero(table.present[0]), ~table.present[0] | (gross & robust)
    weights = np.where(absent, nugget / (nugget + variance), observed.weights)
    z = np.where(absent, table.transform.back(mean), observed.z)
    whole = Observations.of(z, weights, observed.bounds)
    whole = replace(whole, side=np.where(absent, whole.side, observed.side))
    if is_flat(whole, stations.edge_value):
        return None
    if len(stations.covariates) > (0 if stations.process else MOST_SLOPES):
        # The sparse solver takes a few slopes or a process, not both.
        used = sorted(
            {c.index for c in stations.covariates}.union(
                stations.process.indices if stations.process else ()
            )
        )
        stations = replace(stations, covariates=[], process=stations.process_over(used, None))
    imputed = (mean, np.sqrt(np.maximum(variance, 0)) * absent) if absent.any() else None
    enough = np.sum(~absent) >= ENOUGH and np.isin(parts, parts[~absent]).all()
    result = None
    if enough and not is_flat(whole.take(~absent), stations.edge_value):
        result = _fit(table, stations, whole, ~absent, imputed, part(progress, 0, 0.5))
        progress = part(progress, 0.5, 1)
    if result and np.sum(result._cv.scores[absent] ** 2) <= CONTRADICTED * absent.sum():
        result = at_rows(result, rows)
    else:
        everyone, first = np.ones(len(stations), bool), part(progress, 0, 0.6)
        result = at_rows(_fit(table, stations, whole, everyone, imputed, first), rows)
        if absent.any():
            own, rest = (stations.take(rows), observed.take(rows)), part(progress, 0.6, 1)
            result = replace(result, _cv=_cross_validated(table, *own, rest))
    shares = np.where(absent, np.minimum(weights, 0.01), 1)[rows] if robust else None
    cv = replace(result._cv, suspect=gross[rows])
    return replace(result, observed=observed.typical[rows], weights=shares, _cv=cv)


def _fit(
    table: SeriesTable,
    stations: Stations,
    observed: Observations,
    keep: np.ndarray,
    imputed: tuple[np.ndarray, np.ndarray] | None,
    progress: Progress,
) -> Fit:
    """Fit a single map with the series' transform.

    ``imputed`` has the latent values and their standard errors, which are 0 where measured. Imputed
    values are smoother than measurements. So only the stations in ``keep`` have a say in the
    parameters and in the kriging variance, while all move the estimates.
    """
    model = tune(solver_for(stations), observed, table.transform, keep, part(progress, 0, 0.4))
    solve, likelihood = model.solver.solve, model.likelihood
    solution, second = solve(model.data, part(progress, 0.4, 0.65)), part(progress, 0.65, 0.9)
    if imputed is not None:
        field, data = solution.field, replace(model.data, extra=model.data.extra * keep)
        values = (imputed[0] - likelihood.offset) / likelihood.envelope
        if keep.all():
            errors = replace(data, values=imputed[1] / likelihood.envelope)
            field = field.plus(ImputationError(solve(errors, second).field, field.nugget))
        else:
            data = replace(data, values=np.where(keep, data.values, values))
            field = field.with_mean_of(solve(data, second).field)
        solution = replace(solution, field=field)
    rest = observed, table.options, table.secondaries, part(progress, 0.9, 1)
    return conclude(model._replace(shares=1.0 * keep), solution, *rest, imputed=True)


def _cross_validated(
    table: SeriesTable, stations: Stations, observed: Observations, progress: Progress
) -> LeaveOneOut:
    """Cross-validate without the imputed values, which each station has helped to make."""
    if len(np.unique(stations.keys)) < 3 or is_flat(observed, stations.edge_value):
        return LeaveOneOut.unknown(len(stations))
    return _fit(table, stations, observed, np.ones(len(stations), bool), None, progress)._cv
