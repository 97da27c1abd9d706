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
from ..auto.posterior.flat import is_flat
from ..auto.posterior.term import Term
from ..auto.result import conclude
from ..auto.transform_choice import tune
from ..fit import Fit, at_rows
from ..progress import Progress, part
from ..space.locations import Locations
from ..surface import Draws, Zones
from ..validation.leave_one_out import LeaveOneOut
from .estimates import Estimates
from .table import SeriesTable

#: So many stations can choose the covariance model and state the errors by themselves.
ENOUGH = 20
#: A map can hold a varying slope for so many covariates.
MOST_SLOPES = 30


@dataclass(frozen=True)
class CommonError(Term):
    """An error that is the same everywhere, with a variance of this ``size``."""

    SOLVED: ClassVar[bool] = False
    size: float

    def variance(self, at: Locations) -> np.ndarray:
        """Return its size."""
        return np.array(self.size)

    def sum_variances(self, zones: Zones, loads: np.ndarray, progress: Progress) -> np.ndarray:
        """Return its size times the square of each zone's load."""
        return self.size * np.add.reduceat(loads, zones.starts) ** 2

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Return none, since the solver would let no new station lower this error."""
        return np.zeros(())

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Draw one shift for each realisation."""
        shifts = np.sqrt(self.size) * rng.normal(size=count)
        return lambda at: iter(shifts)


def fit(table: SeriesTable, found: Estimates, progress: Progress) -> Fit | None:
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
    if np.sum(~absent) >= ENOUGH and not is_flat(whole.take(~absent), stations.edge_value):
        result = at_rows(_fit(table, stations, whole, progress, absent, mean), rows)
    else:
        # Imputed values rest on the same few stations, so they err together.
        common = float(np.mean(variance * absent) * absent.mean())
        result = at_rows(_fit(table, stations, whole, part(progress, 0, 0.6), common=common), rows)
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
    progress: Progress,
    absent: np.ndarray | None = None,
    imputed: np.ndarray | float = 0.0,
    common: float = 0.0,
) -> Fit:
    """Fit a single map with the series' transform, and add a ``common`` error variance.

    Imputed values are smoother than measurements. So the ``absent`` stations move the estimates
    with their ``imputed`` latent values, and have no say in the parameters or in the errors.
    """
    keep = np.ones(len(stations), bool) if absent is None else ~absent
    model = tune(solver_for(stations), observed, table.transform, keep, part(progress, 0, 0.4))
    solution, likelihood = (
        model.solver.solve(model.data, part(progress, 0.4, 0.65)),
        model.likelihood,
    )
    field = solution.field
    if not keep.all():
        values = np.where(
            keep, model.data.values, (imputed - likelihood.offset) / likelihood.envelope
        )
        data = replace(model.data, values=values, extra=model.data.extra * keep)
        field = field.with_mean_of(model.solver.solve(data, part(progress, 0.65, 0.9)).field)
    if common:
        field = field.plus(CommonError(common / field.nugget))
    rest = observed, table.options, table.secondaries, part(progress, 0.9, 1)
    return conclude(model._replace(shares=1.0 * keep), replace(solution, field=field), *rest)


def _cross_validated(
    table: SeriesTable, stations: Stations, observed: Observations, progress: Progress
) -> LeaveOneOut:
    """Cross-validate without the imputed values, which each station has helped to make."""
    if len(np.unique(stations.keys)) < 3 or is_flat(observed, stations.edge_value):
        return LeaveOneOut.unknown(len(stations))
    return _fit(table, stations, observed, progress)._cv
