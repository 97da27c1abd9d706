"""The steps of an automatic fit, in their order.

Each option is a statement about the observations or the prior (``model/``). A solver sees only
normal observations of a normal field (``solvers/``), and every output is read from one posterior
(``posterior/``).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from ..fit import Fit, at_rows, finished
from ..progress import Progress, in_turn, part
from ..space.locations import Locations, Space, space_of
from .arguments import Problem, observations_of, stations_of
from .model.stations import Stations
from .options import Options, takes_options
from .posterior.directions import Compass
from .posterior.flat import check_some_known, flat_fit, is_flat
from .posterior.forest_average import averaged_with_forest
from .posterior.secondary import Secondary, with_secondaries
from .posterior.surface import Posterior
from .result import conclude, conclude_on_sample
from .robust import choose_robustly
from .solvers.dense.solver import DenseSolver
from .solvers.interface import Solver
from .solvers.sparse.process import SparseProcessSolver
from .solvers.sparse.solver import SparseSolver
from .transform_choice import choose

#: Up to this many stations, there is an equation for each; above it, one for each node.
DENSE_LIMIT = 3000
SHARED_WITH_SECONDARIES = "barriers", "mask", "mask_is_barrier", "bounds"


@takes_options
def fit_auto(x: Any, y: Any, z: Any, covariates: Sequence[Any] = (), **keywords: Any) -> Fit:
    """Krige the values, with a covariance model and covariate effects that are fitted for you.

    Parameters
    ----------
    x, y, z : array_like
        The stations and their values, all finite. At least 3, at two places or more.
    covariates : list of array_like
        Each covariate's values at the stations. Up to 300.

    Returns
    -------
    Fit
        Its ``parameters`` are transform, noise (the root of a typical measurement's nugget),
        anisotropy (the longest over the shortest range), direction (of the longest, in degrees
        clockwise from north) and effects (each covariate's mean slope).

    Raises
    ------
    InputError
        If an argument is wrong or the stations are too few.
    """
    options = Options(**keywords)
    x, y, z, *t = checks.columns(x=x, y=y, z=z, **checks.numbered("covariates", covariates))
    checks.enough(len(z), 3, "The automatic method")
    problems, progress = arrange(space_of(x, y, options.geographic).locate(x, y, t), z, options)
    fits = [_fit_in_order(each, phase) for each, phase in in_turn(progress, problems)]
    if (compass := problems[0].compass) is None:
        return fits[0]
    return compass.joined(problems[0].stations, [finished(f, part(progress, 1, 1)) for f in fits])


def arrange(at: Locations, z: np.ndarray, options: Options) -> tuple[list[Problem], Progress]:
    """Check the arguments of a map or a series. Also return what is left of the progress."""
    stations, later = stations_of(at, options), options.for_later()
    parts, compass = [observations_of(z, options, stations.edge_value)], None
    if options.circular:
        compass = Compass.of(z, options.min_value, options.max_value)
        parts, later = compass.components(parts[0]), replace(later, transform="none")
    share, items = 0.5 if options.second else 0, list((options.second or {}).items())
    secondaries = [
        _map_secondary(*item, at.space, options, phase)
        for item, phase in in_turn(part(options.progress, 0, share), items)
    ]
    problems = [Problem(stations, each, later, secondaries, compass) for each in parts]
    return problems, part(options.progress, share, 1)


def _map_secondary(
    name: str, columns: Sequence[Any], space: Space, options: Options, progress: Progress
) -> Secondary:
    """Map a secondary variable by itself. It shares only the barriers with the values."""
    own = Options(**{key: getattr(options, key) for key in SHARED_WITH_SECONDARIES})
    try:
        if len(columns) != 3:
            raise InputError("It needs x, y and values.")
        x, y, z = checks.columns(x=columns[0], y=columns[1], values=columns[2])
        checks.enough(len(z), 3, "It")
        space_of(x, y, options.geographic)
        rows = np.lexsort([z, y, x])
        ((problem,), _) = arrange(space.locate(x[rows], y[rows]), z[rows], own)
        fit = _fit_in_order(problem, part(progress, 0, 0.6))
        posterior = finished(fit, part(progress, 0.6, 1))._surface
        if not isinstance(posterior, Posterior):
            raise InputError("Its values are all equal.")
    except InputError as error:
        raise InputError(f"The secondary variable {name} cannot be mapped. {error}") from None
    return Secondary.of(name, posterior, problem.stations, problem.observed)


def _fit_in_order(problem: Problem, progress: Progress) -> Fit:
    """Sort the rows, so that their order cannot change how they are cut into blocks."""
    stations, observed = problem.stations, problem.observed
    if len(stations) > DENSE_LIMIT:
        return _fit(problem, progress)
    order = np.lexsort([observed.weights, *stations.t, observed.z, stations.y, stations.x])
    ordered = replace(problem, stations=stations.take(order), observed=observed.take(order))
    return at_rows(_fit(ordered, progress), np.argsort(order))


def _fit(problem: Problem, progress: Progress) -> Fit:
    stations, observed, options = problem.stations, problem.observed, problem.options
    if stations.edge is not None:
        check_some_known(observed)
    if is_flat(observed, stations.edge_value):
        return flat_fit(stations, observed, len(stations.t), options.robust)
    stations, secondaries = with_secondaries(stations, problem.secondaries, observed.typical)
    stations, warnings = stations.with_effects(observed.amounts)
    solver = solver_for(stations)
    tuned = 0.85 if solver.QUICK else 0.4
    tune = choose_robustly if options.robust else choose
    model = tune(solver, observed, options.transform, part(progress, 0, tuned))
    solving, concluding = part(progress, tuned, 0.94), part(progress, 0.95, 1)
    # Unless its map rests on its errors, a large survey leaves those until they are asked for.
    plain = model.transform.is_linear and not observed.censored.any()
    plain &= not (options.robust or stations.exact or stations.edge or secondaries)
    if plain and (map_only := model.solver.solve_map_only(model.data, solving)):
        fit = conclude_on_sample(model, map_only, observed, options, concluding)
    else:
        solution = model.solver.solve(model.data, solving)
        solution = averaged_with_forest(solution, stations, model.data, part(progress, 0.94, 0.95))
        fit = conclude(model, solution, observed, options, secondaries, concluding)
    return replace(fit, warnings=[*warnings, *fit.warnings])


def solver_for(stations: Stations) -> Solver:
    """Choose the solver. Only the sparse one takes barriers, or very many stations."""
    if len(stations) <= DENSE_LIMIT and stations.walls is None:
        return DenseSolver(stations)
    return (SparseProcessSolver if stations.process else SparseSolver)(stations)
