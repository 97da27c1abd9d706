"""The steps of an automatic fit.

Each option is a statement about the measurements (values/), the prior (prior/) or the link between
them. A solver sees only normal evidence of a normal field, and every output is read from one
:class:`~.posterior.surface.Posterior`.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..fit import Fit
from ..progress import Progress, part
from .model.covariate_process import Stack
from .model.covariates import CONSTANT, FEW, is_constant, screen
from .model.observations import Measurements
from .model.stations import Stations
from .options import Options
from .posterior import summary
from .posterior.blend import blended
from .posterior.flat import check_some_known, flat_fit, is_flat
from .posterior.surface import Posterior
from .result import at_stations, conclude, conclude_on_sample
from .robust import choose_robustly
from .secondary import with_seconds
from .solvers.dense.process import StackSolver
from .solvers.dense.solver import StationwiseSolver
from .solvers.interface import Sketch, Solver
from .solvers.sparse.process import StackNodeSolver
from .solvers.sparse.solver import NodewiseSolver
from .transform_choice import Model, choose, links

#: Up to this many stations, there is an equation for each; above it, one for each node.
STATIONWISE_LIMIT = 3000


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
        result = conclude_on_sample(model, sketch, measured, options, concluding)
    else:
        solution = model.solver.solve(model.evidence, solving)
        solution = blended(solution, stations, model.evidence, part(progress, 0.94, 0.95))
        result = conclude(model, solution, measured, options, concluding)
    result.warnings[:0] = summary.of_dropped(dropped, options.labels)
    if seconds:
        posterior = with_seconds(cast(Posterior, result._surface), seconds, stations)
        fitted = at_stations(posterior, stations, part(progress, 1, 1))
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
