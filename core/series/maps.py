"""A date's map: kriging of the network as the series has completed it.

The date's covariance model is the sum of that of its departures and that of the normals. The errors
of the values at closed and censored stations reach the map, and so do those of the normals.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..auto.model.likelihood import Likelihood
from ..auto.posterior.calibration import Calibration
from ..auto.posterior.distribution import Distribution
from ..auto.posterior.site_effects import Discs, SiteEffects
from ..auto.posterior.surface import Posterior
from ..auto.posterior.variance_scale import VarianceScale
from ..auto.result import build_fit
from ..auto.solvers.dense.kriging import FullKriging
from ..auto.solvers.dense.solver import DenseSolver, Resolution
from ..auto.solvers.interface import CrossValidation, GaussianData, Solution
from ..fit import Fit
from ..numerics.dense import cholesky, column_dots, product
from ..progress import Progress, silent
from .components import NUGGET
from .model import Completed, SeriesModel
from .record import stride
from .table import BEYOND, SeriesTable

#: The errors are calibrated on at most so many dates.
JUDGED_DATES = 40
#: Coarser than in a single map, whose lattice must also resolve what a series has as site effects.
RESOLUTION = Resolution(most=20_000, each=36, pairs=2e5, errors=1.0, bias=0.35, covariances=4e6)


class KrigedDate(NamedTuple):
    """One date's solved equations."""

    completed: Completed
    kriged: FullKriging
    #: The stations that have a value, those values, and what the others say of them.
    rows: np.ndarray
    likelihood: Likelihood
    cv: CrossValidation
    #: At every station, the variance of the surface.
    variance: np.ndarray


def krige(table: SeriesTable, model: SeriesModel) -> KrigedDate:
    """Krige the one date of ``table`` and ``model``, and cross-validate it."""
    (completed,) = model.completed(model.solve())
    record = model.record
    stations = table.stations_on(0)
    used = np.array([not table.lacks(each.index, 0) for each in table.stations.covariates], bool)
    covariance = model.components.model(stations, model.total_sizes[0], used)
    covariance.anisotropy = covariance.anisotropy + model.state.anisotropy[0]
    slopes = model.normals.slopes
    covariance.mean_slopes = np.r_[np.zeros(len(used) - len(slopes)), slopes][used]
    weights = np.where(record.present[0], record.weights[0], 1)
    errors = _root(completed, len(stations))
    kriged = FullKriging(
        stations, covariance, replace(GaussianData.plain(completed.mean, weights), errors=errors)
    )
    rows, pull, nuggets = np.flatnonzero(record.present[0]), kriged.pull, kriged.nuggets
    likelihood = Likelihood(record.values[0, rows], weights[rows], record.side[0, rows])
    precision = product(kriged.root.T, kriged.root) - np.outer(pull, pull) / pull.sum()
    mean, total = _cross_validation(completed, kriged.alpha, precision, stations.places, rows)
    cv = CrossValidation(mean, np.maximum(total - nuggets[rows], 0), nuggets[rows], 1.0)
    moved = errors - product(errors, precision) * nuggets
    variance = nuggets * (1 - nuggets * kriged.precision) + column_dots(moved, moved)
    return KrigedDate(completed, kriged, rows, likelihood, cv, variance)


@dataclass(eq=False)
class Mapper:
    """What the maps of all dates share."""

    solver: DenseSolver
    discs: Discs
    distribution: Distribution

    @classmethod
    def of(cls, table: SeriesTable, model: SeriesModel, progress: Progress) -> Mapper:
        """Calibrate the errors by the cross-validation of some dates."""
        dates, found = np.flatnonzero(table.present.any(axis=1)), []
        for date in dates[:: stride(len(dates), JUDGED_DATES)]:
            progress(date / len(table.days))
            own = krige(table.on(slice(date, date + 1)), model.on(slice(date, date + 1)))
            scores = own.likelihood.standardised(own.cv)
            found.append(
                np.array([scores, own.likelihood.side])[:, ~model.state.gross[date, own.rows]]
            )
        calibration, estimate = Calibration.of(*np.hstack(found)), table.options.estimate
        distribution = Distribution.of(table.pooled, None, table.transform, calibration, estimate)
        return cls(
            DenseSolver(table.stations, resolution=RESOLUTION), Discs(table.stations), distribution
        )

    def fit(self, table: SeriesTable, model: SeriesModel) -> Fit:
        """Build the fit of the one date of ``table`` and ``model``."""
        date, robust = krige(table, model), table.options.robust
        rows, cv, field = date.rows, date.cv, self.solver.field(date.kriged, 1.0, None)
        stations, observed = date.kriged.stations.take(rows), table.observed.take((0, rows))
        gross = model.state.gross[0, rows]
        extra = model.state.extra[0, rows]
        ones = np.ones(len(rows))
        trusted, distribution = ~(gross & robust), self._distribution(model, date)
        posterior = Posterior(field, distribution, stations, cv.nugget + extra, VarianceScale())
        if stations.exact and len(np.unique(stations.keys[trusted])) > 1:
            posterior = posterior.through(observed, date.completed.mean[rows], trusted, ones)
        posterior.site_effects = self._site_effects(model, date, posterior, rows[trusted])
        solution = Solution(field, cv, float(date.kriged.edf[rows].sum()), [])
        weights = np.where(trusted, 1, cv.total / (cv.total + extra)) if robust else None
        fit = build_fit(
            posterior, solution, observed, date.likelihood, ones, weights, table.secondaries, silent
        )
        return replace(fit, _cv=replace(fit._cv, suspect=gross))

    def _distribution(self, model: SeriesModel, date: KrigedDate) -> Distribution:
        """Return the series' distribution, with the range and the freedom of this date."""
        whole, transform, mean = self.distribution, self.distribution.transform, date.completed.mean
        student = float(special.stdtrit(model.map_freedom[0], 0.975) / special.ndtri(0.975))
        calibration = replace(whole.calibration, widening=whole.calibration.widening * student**2)
        sd = np.sqrt(date.kriged.model.nugget + date.completed.variance)
        low, high = transform.back(np.array([np.min(mean - sd), np.max(mean + sd)])).tolist()
        # A time-varying covariate may show what no station does, or ever did.
        if np.any(date.kriged.model.mean_slopes) or not high > low:
            low = min(low, whole.low)
            high = max(high, whole.high + BEYOND * (whole.high - whole.low))
        slope = float((high - low) / np.ptp(transform.forward(np.array([low, high]))))
        slope = slope if np.isfinite(slope) and slope > 0 else whole.slope
        return replace(whole, calibration=calibration, low=low, high=high, slope=slope)

    def _site_effects(
        self, model: SeriesModel, date: KrigedDate, posterior: Posterior, trusted: np.ndarray
    ) -> SiteEffects:
        completed = date.completed
        nuggets = date.kriged.nuggets
        smooth = posterior.microscale is None
        # The rest of the nugget belongs to the one reading.
        static = date.kriged.model.nugget - (1 - model.shrinkage) * model.state.sizes[0, NUGGET]
        share, weights = np.ones(len(nuggets)), np.full(len(nuggets), 1e-9 / nuggets.max())
        share[trusted] = np.minimum(static / nuggets[trusted], 1)
        weights[trusted] = 1 / nuggets[trusted]
        factor = completed.variance / (date.variance + nuggets)
        factor[trusted] = 1 - share[trusted] * smooth
        shift = share * (completed.mean - posterior.latents(date.kriged.stations).centre)
        shift[trusted] *= smooth
        return SiteEffects(
            self.discs, *(self.discs.means(each, weights) for each in (shift, factor))
        )


def _root(completed: Completed, count: int) -> np.ndarray:
    """Rows whose products add up to the covariance of the completed values."""
    covariance, root = completed.covariance, np.zeros((len(completed.imputed), count))
    if len(root):
        covariance = (covariance + covariance.T) / 2
        try:
            factor = cholesky(covariance.copy())
        except np.linalg.LinAlgError:
            sizes, axes = np.linalg.eigh(covariance)
            factor = axes * np.sqrt(np.maximum(sizes, 0))
        root[:, completed.imputed] = factor.T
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
    imputed, own = completed.imputed, precision.diagonal()[rows]
    shares = -precision[np.ix_(rows, imputed)] / own[:, None]
    shares[rows[:, None] == imputed] = 0
    influence = column_dots(shares.T, completed.weights[:, rows])
    own_precision = completed.precision[rows, rows]
    mean = (
        completed.mean[rows] - alpha[rows] / own - influence * completed.alpha[rows] / own_precision
    )
    variance = (
        1 / own
        + influence**2 / own_precision
        + np.sum(product(shares, completed.covariance) * shares, 1)
    )
    if places is None:
        return mean, variance
    for place in np.intersect1d(np.flatnonzero(np.bincount(places) > 1), places[rows]):
        group, here = np.flatnonzero(places == place), places[rows] == place
        seen, block = rows[here], np.linalg.inv(precision[np.ix_(group, group)])
        shares = -block @ precision[np.ix_(group, imputed)] * ~np.isin(imputed, group)
        influence = shares @ completed.weights[:, seen]
        own_precision = completed.precision[np.ix_(seen, seen)]
        moved, kept = np.linalg.solve(own_precision, influence.T).T, np.isin(group, seen)
        mean[here] = (completed.mean[group] - block @ alpha[group] - moved @ completed.alpha[seen])[
            kept
        ]
        spread = block + moved @ influence.T + shares @ completed.covariance @ shares.T
        variance[here] = spread.diagonal()[kept]
    return mean, variance
