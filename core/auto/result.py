"""From a solved field to its posterior, and the one place that builds the automatic ``Fit``."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Callable, cast

import numpy as np

from ..fit import Deferred, Fit
from ..numerics.lattice import CHUNK
from ..progress import Progress, part
from ..validation import metrics
from ..validation.outliers import is_outlier, suspects
from .model.likelihood import Likelihood
from .model.observations import Observations
from .options import Options
from .posterior import summary
from .posterior.calibration import Calibration
from .posterior.cross_validation import cross_validate_posterior
from .posterior.distribution import Distribution
from .posterior.effects import Effects
from .posterior.secondary import Secondary, with_their_errors
from .posterior.surface import Posterior
from .posterior.variance_scale import variance_scale
from .solvers.interface import MapOnlySolution, Solution
from .solvers.sparse.solver import HEAVIEST
from .transform_choice import TunedModel


def build_fit(
    posterior: Posterior,
    solution: Solution,
    observed: Observations,
    likelihood: Likelihood,
    scales: np.ndarray,
    weights: np.ndarray | None,
    secondaries: list[Secondary],
    progress: Progress,
) -> Fit:
    """Cross-validate and describe the posterior of a single map, or of a series' date.

    ``scales`` are the variance scale at each station without it, and ``weights`` those of a robust
    fit. The stations' last covariates are the maps of the ``secondaries``.
    """
    stations, given = posterior.stations, len(posterior.stations.t) - len(secondaries)
    left_out = cross_validate_posterior(posterior, observed, likelihood, solution.cv, scales)
    parameters, notes = summary.of_surface(posterior, observed.typical)
    transforms = {k: each.transform for k, each in enumerate(secondaries, given)}
    effects = Effects(posterior, transforms, float(likelihood.values.var()) or 1)
    posterior, fitted = with_their_errors(posterior, secondaries), np.empty(len(stations))
    for rows, some in stations.chunks(CHUNK, progress):
        fitted[rows] = posterior.estimate(some)
    return Fit(
        posterior,
        given,
        observed.typical,
        fitted,
        left_out,
        solution.edf,
        {**parameters, "effects": effects.mean_slopes()},
        weights,
        notes=[*solution.notes, *notes],
        warnings=[] if posterior.microscale is None else posterior.microscale.warnings,
        _effects=effects if stations.t else None,
    )


def conclude(
    model: TunedModel,
    solution: Solution,
    observed: Observations,
    options: Options,
    secondaries: list[Secondary],
    progress: Progress,
    imputed: bool = False,
) -> Fit:
    """Calibrate a solution's errors by its own cross-validation, and build its fit.

    Stations without their full share are gross errors, or else ``imputed``. Neither calibrates the
    errors, but the map is free to reach an imputed value.
    """
    stations, likelihood, cv, field = model.stations, model.likelihood, solution.cv, solution.field
    trusted = np.ones(len(stations), bool) if model.shares is None else model.shares == 1
    squares, weights = likelihood.squared_scores(cv)
    scale, scales = variance_scale(stations, squares, weights * trusted)
    scores = likelihood.standardised(cv) / np.sqrt(scales)
    calibration = Calibration.of(
        *(each[trusted] for each in (scores, likelihood.side, cv.variance + field.nugget))
    )
    if solution.blocked is not None:
        rows, far = solution.blocked
        across = (likelihood.values[rows] - far.mean) ** 2 / (scales[rows] * far.total)
        calibration = calibration.across_gaps(across, far.variance + field.nugget)
    if likelihood.profile is not None:
        expected = likelihood.profile.variance / np.median(cv.total)
        calibration = calibration.at_least(expected, len(scores))
    distribution = Distribution.of(
        observed if imputed else observed.take(trusted),
        stations.edge_value,
        model.transform,
        calibration,
        options.estimate,
    )
    nuggets = cv.nugget + cv.unit * model.data.extra
    posterior = Posterior(field, distribution, stations, nuggets, scale, likelihood.profile)
    posterior.prepare(stations, False, part(progress, 0, 0.4))
    if stations.exact:
        known = likelihood.offset + likelihood.envelope * likelihood.expected(cv)
        posterior = posterior.through(observed, known, trusted, weights)
    rest = model.shares, secondaries, part(progress, 0.4, 1)
    fit = build_fit(posterior, solution, observed, likelihood, scales, *rest)
    notes, warnings = summary.of_covariates(fit._effects, cv) if stations.t else ([], [])
    return replace(
        fit,
        notes=[*observed.notes(), *stations.notes, *fit.notes, *notes],
        warnings=[*warnings, *observed.warnings(), *fit.warnings],
    )


def conclude_on_sample(
    model: TunedModel,
    map_only: MapOnlySolution,
    observed: Observations,
    options: Options,
    progress: Progress,
) -> Fit:
    """Build a large survey's fit with the scores of a sample, and defer its errors."""
    stations, rows = model.stations, map_only.rows
    first = conclude(
        model.take(rows), map_only.solution, observed.take(rows), options, [], progress
    )
    posterior = cast(Posterior, first._surface)
    calibration = posterior.distribution.calibration
    whole = Distribution.of(observed, None, model.transform, calibration, options.estimate)
    fitted = whole.clamped(observed.z - map_only.residuals, None)
    statistics = {**first.statistics, **metrics.statistics(observed.z, fitted)}
    # The sample's values vary more or less than all do, and its residuals know nothing of that.
    statistics["loo_ef"] = 1 - statistics["loo_rmse"] ** 2 / observed.z.var()
    # A cross-validation residual is at least as many standard errors as the plain one.
    scores = map_only.residuals * np.sqrt(np.minimum(observed.weights, HEAVIEST) / posterior.nugget)
    high = np.flatnonzero(is_outlier(scores))
    scores[high] /= np.maximum(posterior.scale(stations.take(high)), 1) ** 0.25
    suspect = suspects(stations.x, stations.y, scores, len(stations) - 1)
    finish = partial(_finished, model, map_only.finish, observed, options)
    note = f"The LOO_ figures and the EDF are from a sample of {len(rows):,} points."
    return replace(
        first,
        _surface=replace(posterior, distribution=whole),
        observed=observed.z,
        fitted=fitted,
        notes=[*first.notes, note],
        _deferred=Deferred(finish, statistics, suspect),
    )


def _finished(
    model: TunedModel,
    solve: Callable[[Progress], Solution],
    observed: Observations,
    options: Options,
    progress: Progress,
) -> Fit:
    solution = solve(part(progress, 0, 0.95))
    return conclude(model, solution, observed, options, [], part(progress, 0.95, 1))
