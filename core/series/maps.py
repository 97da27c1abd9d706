"""A date's map: the automatic surface through the network as the series has completed it.

The date's prior is the sum of that of its departures and that of the normals. What is not known of
the closed and the censored stations reaches the map as doubt, and so do the normals' errors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..auto.model.likelihood import Latent
from ..auto.model.microscale import Microscale
from ..auto.model.stations import Stations
from ..auto.posterior import summary
from ..auto.posterior.calibration import Calibration
from ..auto.posterior.cross_validation import cross_validate_posterior
from ..auto.posterior.distribution import Distribution
from ..auto.posterior.site_effects import Spots, WithHabits
from ..auto.posterior.surface import Measured
from ..auto.posterior.variance_scale import VarianceScale
from ..auto.solvers.dense.kriging import Kriged
from ..auto.solvers.interface import CrossValidation, Evidence, Solution
from ..fit import Fit
from ..numerics.dense import cholesky, column_dots, product
from ..progress import Progress
from .components import NUGGET, Sized
from .date_solver import AboutSlopes, DateSolver
from .model import Completed, Model
from .record import stride
from .table import BEYOND, Table

#: The errors' level and tails are judged on at most so many dates.
JUDGED_DATES = 40


class _Date(NamedTuple):
    stations: Stations
    completed: Completed
    kriged: Kriged
    #: The usual slope of each term, which the kriging is about.
    slopes: np.ndarray
    #: The stations that have a value, those values, and what the others say of them.
    rows: np.ndarray
    latent: Latent
    cv: CrossValidation
    #: At every station, the variance of the surface.
    variance: np.ndarray


@dataclass(eq=False)
class Mapper:
    """What the maps of all dates share."""

    solver: DateSolver
    spots: Spots
    values: Distribution

    @classmethod
    def of(cls, table: Table, model: Model, progress: Progress) -> Mapper:
        stations, solver = table.stations, DateSolver(table.stations)
        values = Distribution.of(
            table.pooled, None, table.transform, Calibration(), table.options.median
        )
        spots = Spots(stations.x, stations.y, stations.aspect)
        mapper = cls(solver, spots, values)
        dates, found = np.flatnonzero(table.present.any(axis=1)), []
        for date in dates[:: stride(len(dates), JUDGED_DATES)]:
            progress(date / len(table.days))
            one = slice(date, date + 1)
            own = mapper._solve(table.on(one), model.on(one))
            cv = own.cv
            scores = (own.latent.values - cv.mean) / np.sqrt(cv.total)
            arrays = np.array([scores, own.latent.side])
            found.append(arrays[:, ~model.state.gross[date, own.rows]])
        mapper.values = replace(values, calibration=Calibration.of(*np.hstack(found)))
        return mapper

    def fit(self, table: Table, model: Model) -> Fit:
        """``table`` and ``model`` are of one date."""
        date, gross = self._solve(table, model), model.state.gross[0]
        everyone, rows, latent, cv = date.stations, date.rows, date.latent, date.cv
        stations, observed = everyone.take(rows), table.observed_on(0).take(rows)
        trusted = ~(gross[rows] & table.options.robust)
        field = self.solver.field(everyone, date.kriged, 1.0, partial(AboutSlopes, date.slopes))
        values = self._distribution(table, model, date)
        posterior = WithHabits(field, values, VarianceScale(), table.options.region)
        posterior.observed = Measured(stations, cv.nugget + model.state.extra[0, rows])

        warnings, place = [], (everyone.x, everyone.y, everyone.t)
        if everyone.exact and len(np.unique((stations.x + 1j * stations.y)[trusted])) > 1:
            known, smooth = date.completed.mean[rows], posterior.latents(*place).centre[rows]
            posterior.microscale = Microscale(
                stations.take(trusted), observed.take(trusted), values.transform,
                known[trusted], smooth[trusted],
            )  # fmt: skip
            warnings = posterior.microscale.warnings
        posterior.site_effects = self._site_effects(model, date, posterior, rows[trusted])
        posterior.spots = self.spots

        loo, checks = cross_validate_posterior(
            posterior, stations, observed, latent, cv, np.ones(len(rows))
        )
        nuggets = date.kriged.nugget * date.kriged.precision
        solution = Solution(field, cv, float(np.sum(1 - nuggets[rows])), "")
        parameters, notes = summary.of_surface(posterior, solution, observed.typical)
        fitted, effects = _at_stations(posterior, stations)
        shares = np.where(trusted, 1, cv.total / (cv.total + model.state.extra[0, rows]))
        return Fit(
            posterior,
            len(everyone.t),
            observed.typical,
            fitted,
            loo,
            solution.edf,
            {**parameters, "effects": effects},
            weights=shares if table.options.robust else None,
            notes=[text for text in notes if text],
            warnings=warnings,
            _checks=replace(checks, suspect=gross[rows]),
        )

    def cross_validation(self, table: Table, model: Model) -> tuple[np.ndarray, CrossValidation]:
        """One date's stations, and what its map says of each without it."""
        date = self._solve(table, model)
        return date.rows, date.cv

    def _solve(self, table: Table, model: Model) -> _Date:
        (completed,), record = model.completed(model.solve()), model.record
        stations = table.stations_on(0)[0]
        terms, count = table.stations.terms, len(stations.x)
        used = np.array([not table.lacks(e.index, 0) for e in terms], bool)
        slopes = np.r_[np.zeros(len(model.components.u)), model.normals.slopes][used]
        weights = np.where(record.present[0], record.weights[0], 1)
        doubt = _root(completed, count)
        evidence = Evidence(
            completed.mean - slopes @ stations.u, weights, np.zeros(count), np.ones(count), doubt
        )
        prior = Sized(model.components, model.total_sizes[0], used)
        kriged = Kriged(stations, prior, self.solver.origin, evidence)
        rows = np.flatnonzero(record.present[0])
        latent = Latent(record.values[0, rows], weights[rows], record.side[0, rows])
        pull = kriged.pull
        precision = product(kriged.root.T, kriged.root) - np.outer(pull, pull) / pull.sum()
        mean, total = _cross_validation(completed, kriged.alpha, precision, stations.places, rows)
        nugget = kriged.nugget[rows]
        cv = CrossValidation(mean, np.maximum(total - nugget, 0), nugget, 1.0)
        moved = doubt - product(doubt, precision) * kriged.nugget
        variance = kriged.nugget * (1 - kriged.nugget * kriged.precision) + column_dots(
            moved, moved
        )
        return _Date(stations, completed, kriged, slopes, rows, latent, cv, variance)

    def _distribution(self, table: Table, model: Model, date: _Date) -> Distribution:
        """The series', for the range and the freedom of this date."""
        values, transform, mean = self.values, self.values.transform, date.completed.mean
        student = special.stdtrit(model.freedom[0], 0.975) / special.ndtri(0.975)
        calibration = replace(
            values.calibration, widening=values.calibration.widening * float(student) ** 2
        )
        reach = np.sqrt(date.kriged.prior.nugget + date.completed.variance)
        low, high = transform.back(np.array([np.min(mean - reach), np.max(mean + reach)]))
        # A covariate of the date may show what no station does, or ever did.
        if date.slopes.any() or not high > low:
            low, high = (
                min(low, values.low),
                max(high, values.high + BEYOND * (values.high - values.low)),
            )
        gain = (high - low) / np.ptp(transform.forward(np.array([low, high])))
        gain = gain if np.isfinite(gain) and gain > 0 else values.gain
        return replace(
            values, calibration=calibration, low=float(low), high=float(high), gain=float(gain)
        )

    def _site_effects(
        self, model: Model, date: _Date, posterior: WithHabits, trusted: np.ndarray
    ) -> np.ndarray:
        stations, completed, nugget = date.stations, date.completed, date.kriged.nugget
        at = posterior.latents(stations.x, stations.y, stations.t)
        # The rest of the noise belongs to the one reading.
        static = date.kriged.prior.nugget - (1 - model.shrinkage) * model.state.sizes[0, NUGGET]
        share, weights = np.ones(len(nugget)), np.full(len(nugget), 1e-9 / nugget.max())
        share[trusted] = np.minimum(static / nugget[trusted], 1)
        weights[trusted] = 1 / nugget[trusted]
        total = date.variance + nugget
        factor = completed.variance / total
        factor[trusted] = 1 - share[trusted] * (posterior.microscale is None)
        shift = share * (completed.mean - at.centre)
        if posterior.microscale is not None:
            shift[trusted] = 0
        return np.array([self.spots.means(each, weights) for each in (shift, factor)])


def _at_stations(posterior: WithHabits, stations: Stations) -> tuple[np.ndarray, list[float]]:
    """The estimates, and each covariate's mean slope, from one evaluation."""
    steps = np.zeros((len(stations.t), 1 + len(stations.t), 1))
    for term in stations.terms:
        steps[term.index, 1 + term.index] = 1e-6 * (term.high - term.low)
    x, y = (axis + np.zeros((len(steps) + 1, 1)) for axis in (stations.x, stations.y))
    t = [(values + step).ravel() for values, step in zip(stations.t, steps)]
    fitted, *moved = posterior.estimate(x.ravel(), y.ravel(), t).reshape(x.shape)
    return fitted, [float(np.mean(v - fitted) / (step.max() or 1)) for v, step in zip(moved, steps)]


def _root(completed: Completed, count: int) -> np.ndarray:
    """Rows whose products add up to the covariance of the completed values."""
    covariance, root = completed.covariance, np.zeros((len(completed.unsure), count))
    if len(root):
        covariance = (covariance + covariance.T) / 2
        try:
            factor = cholesky(covariance.copy())
        except np.linalg.LinAlgError:
            sizes, axes = np.linalg.eigh(covariance)
            factor = axes * np.sqrt(np.maximum(sizes, 0))
        root[:, completed.unsure] = factor.T
    return root


def _cross_validation(
    completed: Completed,
    alpha: np.ndarray,
    precision: np.ndarray,
    places: np.ndarray | None,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The map at each of ``rows``, had its place never been measured: its mean and its variance.

    Such a station also has no say in the values of the closed ones. ``alpha`` and ``precision``
    are the map's.
    """
    unsure, own = completed.unsure, precision.diagonal()[rows]
    shares = -precision[np.ix_(rows, unsure)] / own[:, None]
    shares[rows[:, None] == unsure] = 0
    lost, told = column_dots(shares.T, completed.weights[:, rows]), completed.precision[rows, rows]
    mean = completed.mean[rows] - alpha[rows] / own - lost * completed.alpha[rows] / told
    variance = 1 / own + lost**2 / told + np.sum(product(shares, completed.covariance) * shares, 1)
    if places is None:
        return mean, variance
    for place in np.intersect1d(np.flatnonzero(np.bincount(places) > 1), places[rows]):
        group, here = np.flatnonzero(places == place), places[rows] == place
        seen, block = rows[here], np.linalg.inv(precision[np.ix_(group, group)])
        shares = -block @ precision[np.ix_(group, unsure)] * ~np.isin(unsure, group)
        lost, told = shares @ completed.weights[:, seen], completed.precision[np.ix_(seen, seen)]
        moved, kept = np.linalg.solve(told, lost.T).T, np.isin(group, seen)
        mean[here] = (completed.mean[group] - block @ alpha[group] - moved @ completed.alpha[seen])[
            kept
        ]
        spread = block + moved @ lost.T + shares @ completed.covariance @ shares.T
        variance[here] = spread.diagonal()[kept]
    return mean, variance
