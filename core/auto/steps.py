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
from .model.covariate_process import CovariateProcess
from .model.covariates import CONSTANT, FEW, is_constant, screen
from .model.observations import Observations
from .model.stations import Stations
from .options import Options
from .posterior import summary
from .posterior.blend import blended
from .posterior.flat import check_some_known, flat_fit, is_flat
from .posterior.surface import Posterior
from .result import at_stations, conclude, conclude_on_sample
from .robust import choose_robustly
from .secondary import with_secondaries
from .solvers.dense.process import DenseProcessSolver
from .solvers.dense.solver import DenseSolver
from .solvers.interface import Sketch, Solver
from .solvers.sparse.process import SparseProcessSolver
from .solvers.sparse.solver import SparseSolver
from .transform_choice import Model, choose, transforms

#: Up to this many stations, there is an equation for each; above it, one for each node.
DENSE_LIMIT = 3000


def fit(stations: Stations, observed: Observations, options: Options, progress: Progress) -> Fit:
    if stations.edge is not None:
        check_some_known(observed)
    if is_flat(observed, stations.edge_value):
        return flat_fit(stations, observed, options.region, options.robust)
    secondaries = [each.related_to(stations, observed.typical) for each in options.secondaries]
    t = stations.t
    stations = replace(stations, t=[*t, *(s(stations.x, stations.y) for s in secondaries)])
    solver, dropped = _with_covariates(stations, observed)
    tuned = 0.85 if solver.QUICK else 0.4
    model = _model(solver, observed, options, part(progress, 0, tuned))
    solving, concluding = part(progress, tuned, 0.94), part(progress, 0.95, 1)
    if sketch := _sketch(model, observed, options, solving):
        result = conclude_on_sample(model, sketch, observed, options, concluding)
    else:
        solution = model.solver.solve(model.evidence, solving)
        solution = blended(solution, stations, model.evidence, part(progress, 0.94, 0.95))
        result = conclude(model, solution, observed, options, concluding)
    result.warnings[:0] = summary.of_dropped(dropped, options.labels)
    if secondaries:
        posterior = with_secondaries(cast(Posterior, result._surface), secondaries, stations)
        fitted = at_stations(posterior, stations, part(progress, 1, 1))
        return replace(result, _surface=posterior, _covariates=len(t), fitted=fitted)
    return result


def _with_covariates(stations: Stations, observed: Observations) -> tuple[Solver, dict[int, str]]:
    """The solver for the covariates that are in use, and why each other one is not."""
    x, y, t, classes = stations.x, stations.y, stations.t, stations.classes
    # Even if all stations are in one class, the others are less sure for it.
    used = [k for k, values in enumerate(t) if k in classes or not is_constant(values)]
    if len(used) <= FEW and not classes:
        terms, dropped = screen(x, y, t, observed.amounts)
        return solver_for(replace(stations, terms=terms)), dropped
    # An effect that changed from place to place would do so across the barriers.
    process = CovariateProcess.of(
        (x, y) if stations.walls is None else (), t, used, classes, observed.amounts
    )
    solver = (DenseProcessSolver if _are_few(stations) else SparseProcessSolver)(stations, process)
    return solver, {k: CONSTANT for k in range(len(t)) if k not in used}


def _are_few(stations: Stations) -> bool:
    return len(stations.x) <= DENSE_LIMIT and stations.walls is None


def solver_for(stations: Stations) -> Solver:
    return DenseSolver(stations) if _are_few(stations) else SparseSolver(stations)


def _model(solver: Solver, observed: Observations, options: Options, progress: Progress) -> Model:
    """Choose the link and the prior's parameters, and find stand-ins for what is not normal."""
    to_try = partial(transforms, options.transform, observed, edge=solver.stations.edge_value)
    if options.robust:
        return choose_robustly(solver, observed, to_try, progress)
    everyone = np.ones(len(observed.z), bool)
    return choose(solver, observed, to_try(everyone), everyone, progress)


def _sketch(
    model: Model, observed: Observations, options: Options, progress: Progress
) -> Sketch | None:
    """For a large survey whose map does not rest on its errors."""
    solver, stations = model.solver, model.solver.stations
    plain = model.transform.is_linear and not (options.robust or stations.exact or stations.edge)
    plain &= not options.secondaries
    if isinstance(solver, SparseSolver) and plain and not observed.censored.any():
        return solver.sketch(model.evidence, progress)
    return None
