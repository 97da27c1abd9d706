"""The last step: from a solved field to a :class:`~..fit.Fit`."""

from __future__ import annotations

from functools import partial
from typing import Callable, cast

import numpy as np

from ..fit import Fit
from ..numerics.lattice import CHUNK
from ..progress import Progress, part
from ..validation.outliers import is_outlier, suspects
from .model.microscale import Microscale
from .model.observations import Observations
from .model.stations import Stations
from .options import Options
from .posterior import summary
from .posterior.calibration import Calibration
from .posterior.cross_validation import cross_validate_posterior
from .posterior.distribution import Distribution
from .posterior.effects import Effects
from .posterior.sampled import SampledFit, on_rows
from .posterior.surface import Measured, Posterior
from .posterior.variance_scale import variance_scale
from .solvers.interface import Sketch, Solution
from .solvers.sparse.solver import HEAVIEST
from .transform_choice import Model


def conclude(
    model: Model, solution: Solution, observed: Observations, options: Options, progress: Progress
) -> Fit:
    """From a solved field to the posterior, its checks and its story."""
    stations, latent, cv = model.solver.stations, model.latent, solution.cross_validation
    trusted = np.ones(len(observed.z), bool) if model.shares is None else model.shares == 1
    squares, weights = latent.squared_scores(cv)
    level, levels = variance_scale(stations, squares, weights * trusted)
    scores = (latent.values - cv.mean) / np.sqrt(levels * cv.total)
    residuals = scores, latent.side, cv.variance + solution.field.nugget
    calibration = Calibration.of(*(each[trusted] for each in residuals))
    if solution.far is not None:
        rows, far = solution.far
        across = (latent.values[rows] - far.mean) ** 2 / (levels[rows] * far.total)
        calibration = calibration.across_gaps(across, far.variance + solution.field.nugget)
    if latent.profile is not None:
        calibration = calibration.at_least(
            latent.profile.variance / np.median(cv.total), len(scores)
        )
    values = Distribution.of(
        observed.take(trusted), stations.edge_value, model.transform, calibration, options.median
    )
    posterior = Posterior(
        solution.field, values, level, options.region, stations.edge, latent.profile
    )
    posterior.observed = Measured(stations, cv.nugget + cv.unit * model.evidence.extra)
    solution.field.probes = stations.probes()
    posterior.prepare(stations.x, stations.y, False, part(progress, 0, 0.4))

    warnings = observed.warnings()
    if stations.exact:
        known = (latent.offset + latent.envelope * latent.expected(cv))[trusted]
        centre = posterior.latents(stations.x, stations.y, stations.t).centre[trusted]
        posterior.microscale = Microscale(
            stations.take(trusted),
            observed.take(trusted),
            model.transform,
            known,
            centre,
            weights[trusted],
        )
        warnings += posterior.microscale.warnings

    loo, checks = cross_validate_posterior(posterior, stations, observed, latent, cv, levels)
    parameters, notes = summary.of_surface(posterior, solution, observed.typical)
    given = len(stations.t) - len(options.secondaries)
    scales = {k: second.transform for k, second in enumerate(options.secondaries, given)}
    labels = summary.as_fitted(options.labels, scales)
    effects, more, useless = summary.of_covariates(posterior, solution, stations, labels)
    table = Effects(posterior, stations, options.labels, scales, float(latent.values.var()) or 1)
    if table.has_process:
        more.append(summary.of_importances(table))
    return Fit(
        posterior,
        len(stations.t),
        observed.typical,
        at_stations(posterior, stations, part(progress, 0.4, 1)),
        loo,
        solution.edf,
        {**parameters, "effects": table.in_own_units(effects)},
        weights=model.shares,
        notes=[*observed.notes(), *options.notes, *notes, *more],
        warnings=[*useless, *warnings],
        _checks=checks,
        _effects=table if stations.t else None,
    )


def conclude_on_sample(
    model: Model, sketch: Sketch, observed: Observations, options: Options, progress: Progress
) -> Fit:
    """The map, with the checks of a sample. The rest is concluded when it is first needed."""
    stations, rows, count = model.solver.stations, sketch.rows, len(observed.z)
    some = on_rows(model, rows), sketch.solution, observed.take(rows)
    first = conclude(*some, options, progress)
    posterior = cast(Posterior, first._surface)
    calibration = posterior.values.calibration
    posterior.values = Distribution.of(observed, None, model.transform, calibration, options.median)
    first.notes.append(f"The LOO_ figures and the EDF are from a sample of {len(rows):,} points.")
    # Left out, a station is missed by at least as many standard errors as it is in the sample.
    scores = sketch.residuals * np.sqrt(np.minimum(observed.weights, HEAVIEST) / posterior.nugget)
    high = np.flatnonzero(is_outlier(scores))
    scores[high] /= np.maximum(posterior.level(stations.x[high], stations.y[high]), 1) ** 0.25
    return SampledFit.of(
        first,
        observed.typical,
        posterior.values.clamped(observed.z - sketch.residuals, None),
        suspects(stations.x, stations.y, scores, count - 1),
        partial(_finished, model, sketch.finish, observed, options),
    )


def _finished(
    model: Model,
    solve: Callable[[Progress], Solution],
    observed: Observations,
    options: Options,
    progress: Progress,
) -> Fit:
    solution = solve(part(progress, 0, 0.95))
    return conclude(model, solution, observed, options, part(progress, 0.95, 1))


def at_stations(posterior: Posterior, stations: Stations, progress: Progress) -> np.ndarray:
    parts = []
    for start in range(0, len(stations.x), CHUNK):
        progress(start / len(stations.x))
        some = stations.take(slice(start, start + CHUNK))
        parts.append(posterior.estimate(some.x, some.y, some.t))
    return np.concatenate(parts)
