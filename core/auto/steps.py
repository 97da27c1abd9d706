"""The steps of an automatic fit.

Each option is a statement about the measurements (values/), the prior (prior/) or the link between
them. A solver sees only normal evidence of a normal field, and every output is read from one
:class:`~.posterior.surface.Posterior`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Callable, cast

import numpy as np

from ..barriers.region import Region
from ..fit import Fit
from ..numerics.lattice import CHUNK
from ..progress import Progress, part
from ..validation.leave_one_out import LEAST_SUSPECT, suspects
from .blend import blended
from .nodewise.solver import HEAVIEST, NodewiseSolver
from .nodewise.stack import StackNodeSolver
from .posterior import story
from .posterior.checks import left_out_checks
from .posterior.distribution import Distribution
from .posterior.effects import Effects
from .posterior.error_level import error_level
from .posterior.flat import check_some_known, flat_fit, is_flat
from .posterior.sampled import SampledFit, on_rows
from .posterior.surface import Measured, Posterior
from .posterior.tails import Tails
from .prior.covariates import CONSTANT, FEW, is_constant, screen
from .prior.grain import Grain
from .prior.stack import Stack
from .prior.stations import Stations
from .second import Second, with_seconds
from .solver import Sketch, Solution, Solver
from .stationwise.solver import StationwiseSolver
from .stationwise.stack import StackSolver
from .values.gross_errors import choose_robustly
from .values.link_choice import Model, choose, links
from .values.measurements import Measurements

#: Up to this many stations, there is an equation for each; above it, one for each node.
STATIONWISE_LIMIT = 3000


@dataclass(frozen=True, eq=False)
class Options:
    """Those that are part of neither the stations nor the measurements."""

    labels: list[str]
    transform: str = "choose"
    robust: bool = False
    median: bool = False
    region: Region | None = None
    notes: list[str] = field(default_factory=list)
    #: The labels end with theirs.
    seconds: list[Second] = field(default_factory=list)


def fit(stations: Stations, measured: Measurements, options: Options, progress: Progress) -> Fit:
    if stations.edge is not None:
        check_some_known(measured)
    if is_flat(measured, stations.edge_value):
        return flat_fit(stations, measured, options.region, options.robust)
    seconds = [each.related_to(stations, measured.typical) for each in options.seconds]
    t = stations.t
    stations = replace(stations, t=[*t, *(s(stations.x, stations.y) for s in seconds)])
    solver, dropped = _with_covariates(stations, measured)
    tuned = 0.85 if solver.QUICK else 0.4
    model = _model(solver, measured, options, part(progress, 0, tuned))
    solving, concluding = part(progress, tuned, 0.94), part(progress, 0.95, 1)
    if sketch := _sketch(model, measured, options, solving):
        result = _sampled(model, sketch, measured, options, concluding)
    else:
        solution = model.solver.solve(model.evidence, solving)
        solution = blended(solution, stations, model.evidence, part(progress, 0.94, 0.95))
        result = conclude(model, solution, measured, options, concluding)
    result.warnings[:0] = story.of_dropped(dropped, options.labels)
    if seconds:
        posterior = with_seconds(cast(Posterior, result._surface), seconds, stations)
        fitted = _at_stations(posterior, stations, part(progress, 1, 1))
        return replace(result, _surface=posterior, _covariates=len(t), fitted=fitted)
    return result


def _with_covariates(stations: Stations, measured: Measurements) -> tuple[Solver, dict[int, str]]:
    """The solver for the covariates that are in use, and why each other one is not."""
    x, y, t, classes = stations.x, stations.y, stations.t, stations.classes
    # Even if all stations are in one class, the others are less sure for it.
    used = [k for k, values in enumerate(t) if k in classes or not is_constant(values)]
    if len(used) <= FEW and not classes:
        terms, dropped = screen(x, y, t, measured.amounts)
        return solver_for(replace(stations, terms=terms)), dropped
    # An effect that changed from place to place would do so across the barriers.
    stack = Stack.of((x, y) if stations.walls is None else (), t, used, classes, measured.amounts)
    solver = (StackSolver if _are_few(stations) else StackNodeSolver)(stations, stack)
    return solver, {k: CONSTANT for k in range(len(t)) if k not in used}


def _are_few(stations: Stations) -> bool:
    return len(stations.x) <= STATIONWISE_LIMIT and stations.walls is None


def solver_for(stations: Stations) -> Solver:
    return StationwiseSolver(stations) if _are_few(stations) else NodewiseSolver(stations)


def _model(solver: Solver, measured: Measurements, options: Options, progress: Progress) -> Model:
    """Choose the link and the prior's parameters, and find stand-ins for what is not normal."""
    to_try = partial(links, options.transform, measured, edge=solver.stations.edge_value)
    if options.robust:
        return choose_robustly(solver, measured, to_try, progress)
    everyone = np.ones(len(measured.z), bool)
    return choose(solver, measured, to_try(everyone), everyone, progress)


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
    parameters, notes = story.of_surface(posterior, solution, measured.typical)
    given = len(stations.t) - len(options.seconds)
    scales = {k: second.link for k, second in enumerate(options.seconds, given)}
    labels = story.as_fitted(options.labels, scales)
    effects, more, useless = story.of_covariates(posterior, solution, stations, labels)
    summary = Effects(posterior, stations, options.labels, scales, float(latent.values.var()) or 1)
    if summary.is_stack:
        more.append(story.of_stack(summary))
    return Fit(
        posterior,
        len(stations.t),
        measured.typical,
        _at_stations(posterior, stations, part(progress, 0.4, 1)),
        loo,
        solution.edf,
        {**parameters, "effects": summary.in_own_units(effects)},
        weights=model.shares,
        notes=[*measured.notes(), *options.notes, *notes, *more],
        warnings=[*useless, *warnings],
        _checks=checks,
        _effects=summary if stations.t else None,
    )


def _sketch(
    model: Model, measured: Measurements, options: Options, progress: Progress
) -> Sketch | None:
    """For a large survey whose map does not rest on its errors."""
    solver, stations = model.solver, model.solver.stations
    plain = model.link.is_linear and not (options.robust or stations.exact or stations.edge)
    plain &= not options.seconds
    if isinstance(solver, NodewiseSolver) and plain and not measured.censored.any():
        return solver.sketch(model.evidence, progress)
    return None


def _sampled(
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


def _at_stations(posterior: Posterior, stations: Stations, progress: Progress) -> np.ndarray:
    parts = []
    for start in range(0, len(stations.x), CHUNK):
        progress(start / len(stations.x))
        some = stations.take(slice(start, start + CHUNK))
        parts.append(posterior.estimate(some.x, some.y, some.t))
    return np.concatenate(parts)
