"""The last step: from a solved field to a :class:`~..fit.Fit`."""

from __future__ import annotations

from functools import partial
from typing import Callable, cast

import numpy as np

from ..fit import Fit
from ..numerics.lattice import CHUNK
from ..progress import Progress, part
from ..validation.leave_one_out import LEAST_SUSPECT, suspects
from .model.microscale import Grain
from .model.observations import Measurements
from .model.stations import Stations
from .options import Options
from .posterior import summary
from .posterior.calibration import Tails
from .posterior.cross_validation import left_out_checks
from .posterior.distribution import Distribution
from .posterior.effects import Effects
from .posterior.sampled import SampledFit, on_rows
from .posterior.surface import Measured, Posterior
from .posterior.variance_scale import error_level
from .solvers.interface import Sketch, Solution
from .solvers.sparse.solver import HEAVIEST
from .transform_choice import Model


def conclude(
    model: Model, solution: Solution, measured: Measurements, options: Options, progress: Progress
) -> Fit:
    """From a solved field to the posterior, its checks and its story."""
    stations, latent, left = model.solver.stations, model.latent, solution.left_out
    trusted = np.ones(len(measured.z), bool) if model.shares is None else model.shares == 1
    squares, weights = latent.squared_scores(left)
    level, levels = error_level(stations, squares, weights * trusted)
    scores = (latent.values - left.mean) / np.sqrt(levels * left.total)
    misses = scores, latent.side, squares / levels, weights, left.variance + solution.field.noise
    tails = Tails.of(*(each[trusted] for each in misses))
    if solution.far is not None:
        rows, far = solution.far
        across = (latent.values[rows] - far.mean) ** 2 / (levels[rows] * far.total)
        tails = tails.across_gaps(across, far.variance + solution.field.noise)
    if latent.profile is not None:
        tails = tails.at_least(latent.profile.variance / np.median(left.total), len(scores))
    values = Distribution.of(
        measured.take(trusted), stations.edge_value, model.link, tails, options.median
    )
    posterior = Posterior(
        solution.field, values, level, options.region, stations.edge, latent.profile
    )
    posterior.measured = Measured(stations, left.noise + left.unit * model.evidence.extra)
    solution.field.probes = stations.probes()
    posterior.prepare(stations.x, stations.y, False, part(progress, 0, 0.4))

    warnings = measured.warnings()
    if stations.exact:
        known = (latent.offset + latent.envelope * latent.expected(left))[trusted]
        centre = posterior.latents(stations.x, stations.y, stations.t).centre[trusted]
        posterior.grain = Grain(
            stations.take(trusted),
            measured.take(trusted),
            model.link,
            known,
            centre,
            weights[trusted],
        )
        warnings += posterior.grain.warnings

    loo, checks = left_out_checks(posterior, stations, measured, latent, left, levels)
    parameters, notes = summary.of_surface(posterior, solution, measured.typical)
    given = len(stations.t) - len(options.seconds)
    scales = {k: second.link for k, second in enumerate(options.seconds, given)}
    labels = summary.as_fitted(options.labels, scales)
    effects, more, useless = summary.of_covariates(posterior, solution, stations, labels)
    table = Effects(posterior, stations, options.labels, scales, float(latent.values.var()) or 1)
    if table.is_stack:
        more.append(summary.of_stack(table))
    return Fit(
        posterior,
        len(stations.t),
        measured.typical,
        at_stations(posterior, stations, part(progress, 0.4, 1)),
        loo,
        solution.edf,
        {**parameters, "effects": table.in_own_units(effects)},
        weights=model.shares,
        notes=[*measured.notes(), *options.notes, *notes, *more],
        warnings=[*useless, *warnings],
        _checks=checks,
        _effects=table if stations.t else None,
    )


def conclude_on_sample(
    model: Model, sketch: Sketch, measured: Measurements, options: Options, progress: Progress
) -> Fit:
    """The map, with the checks of a sample. The rest is concluded when it is first needed."""
    stations, rows, count = model.solver.stations, sketch.rows, len(measured.z)
    some = on_rows(model, rows), sketch.solution, measured.take(rows)
    first = conclude(*some, options, progress)
    posterior = cast(Posterior, first._surface)
    tails = posterior.values.tails
    posterior.values = Distribution.of(measured, None, model.link, tails, options.median)
    first.notes.append(f"The LOO_ figures and the EDF are from a sample of {len(rows):,} points.")
    # Left out, a station is missed by at least as many standard errors as it is in the sample.
    scores = sketch.misses * np.sqrt(np.minimum(measured.weights, HEAVIEST) / posterior.noise)
    high = np.flatnonzero(np.abs(scores) > LEAST_SUSPECT)
    scores[high] /= np.maximum(posterior.level(stations.x[high], stations.y[high]), 1) ** 0.25
    return SampledFit.of(
        first,
        measured.typical,
        posterior.values.tamed(measured.z - sketch.misses, None),
        suspects(stations.x, stations.y, scores, count - 1),
        partial(_finished, model, sketch.finish, measured, options),
    )


def _finished(
    model: Model,
    solve: Callable[[Progress], Solution],
    measured: Measurements,
    options: Options,
    progress: Progress,
) -> Fit:
    solution = solve(part(progress, 0, 0.95))
    return conclude(model, solution, measured, options, part(progress, 0.95, 1))


def at_stations(posterior: Posterior, stations: Stations, progress: Progress) -> np.ndarray:
    parts = []
    for start in range(0, len(stations.x), CHUNK):
        progress(start / len(stations.x))
        some = stations.take(slice(start, start + CHUNK))
        parts.append(posterior.estimate(some.x, some.y, some.t))
    return np.concatenate(parts)
