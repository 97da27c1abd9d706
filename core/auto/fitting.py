"""The automatic method from arguments to result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from ..fit import Fit
from ..numerics import geodesy
from ..numerics.lattice import Lattice
from ..progress import Progress, part, silent
from ..surface import BilinearSurface, Surface
from ..validation.leave_one_out import Checks
from . import choice, summary
from .choice import Model
from .local_error import local_error
from .nodewise import NodewiseSolver
from .observations import Observations
from .outliers import down_weight
from .predictive import Predictive, Scale
from .problem import CHUNK, Problem, Solver
from .stationwise import StationwiseSolver
from .terms import screen

#: Up to this many stations, there is an equation for each; above it, one for each node.
STATIONWISE_LIMIT = 3000
MAX_COVARIATES = 30
TRANSFORMS = ("none", "sqrt", "log", "choose")
ESTIMATES = ("mean", "median")
#: The covariates' effects are summed up from at most so many stations.
MOST_SLOPES = 20_000


def fit_auto(
    x: Any,
    y: Any,
    z: Any,
    covariates: Sequence[Any] = (),
    *,
    weights: Any = None,
    transform: str = "choose",
    robust: bool = False,
    geographic: bool = False,
    names: Sequence[str] | None = None,
    progress: Progress = silent,
    estimate: str = "mean",
    min_value: float | None = None,
    max_value: float | None = None,
    detection_limit: Any = None,
    upper_limit: Any = None,
) -> Fit:
    """Fit a surface whose smoothing, anisotropy and covariate effects maximise the likelihood.

    Parameters
    ----------
    x, y, z : array_like
        The stations and their values, all finite. At least 3, at two places or more.
    covariates : list of array_like
        Each covariate's values at the stations.
    weights : array_like, optional
        Positive, and inversely proportional to each station's noise variance. "A new
        measurement" has the median weight.
    transform : {"choose", "none", "sqrt", "log"}
        The scale to fit on. Results are always in the units of ``z``.
    robust : bool
        Down-weight stations that the others contradict; see ``Fit.weights``.
    estimate : {"mean", "median"}
        Of skewed values, the mean is right for totals, and the median is the typical value.
    min_value, max_value : float, optional
        What no value can go beyond. Values that lie at one are censored. A pile of zeros is
        recognised without this.
    detection_limit, upper_limit : float or array_like, optional
        A value at or below the first is known only to lie below it, and one at or above the second
        only to lie above it. In an array, NaN means no limit for that row.
    geographic : bool
        ``x`` and ``y`` are longitude and latitude in degrees.
    names : list of str, optional
        What to call the covariates in notes and warnings.
    progress : callable, optional
        Called with the finished share; whatever it raises stops the fit.

    Returns
    -------
    Fit
        Its ``parameters`` are transform, noise (the standard deviation of a typical measurement
        about the surface), anisotropy (the longest over the shortest reach), direction (of the
        longest, in degrees clockwise from north) and effects (each covariate's mean slope).

    Raises
    ------
    InputError
        If an argument is wrong or the stations are too few.
    """
    named = checks.numbered("covariates", covariates)
    given = {} if weights is None else {"weights": weights}
    x, y, z, *t = checks.columns(x=x, y=y, z=z, **named, **given)
    w = _relative(t.pop()) if given else np.ones(len(z))
    checks.choice("transform", transform, TRANSFORMS)
    median = checks.choice("estimate", estimate, ESTIMATES) == "median"
    checks.enough(len(z), 3, "The automatic method")
    labels = _labels(names, len(t))
    x = _checked_places(x, y, geographic)
    observations = Observations.recognise(
        z,
        w,
        checks.limits(min_value, max_value),
        (
            checks.per_row("detection_limit", detection_limit, len(z)),
            checks.per_row("upper_limit", upper_limit, len(z)),
        ),
        transform in ("sqrt", "log"),
    )
    if observations.is_flat:
        return _flat(observations, len(t), robust)

    # Sorted, so that the order of the rows cannot change how they are cut into blocks.
    small = len(z) <= STATIONWISE_LIMIT
    order = np.lexsort([w, *t, z, y, x]) if small else slice(None)
    terms, dropped = screen(x, y, t, observations.amounts)
    problem = Problem.of(x, y, t, terms, geographic).take(order)
    solver: Solver = StationwiseSolver(problem) if small else NodewiseSolver(problem)
    ordered, middle = observations.take(order), 0.85 if small else 0.4
    model, shares = _tune(solver, ordered, transform, robust, part(progress, 0, middle))
    solution = model.solver.solve(model.evidence, part(progress, middle, 0.95))

    keep, left = slice(None) if shares is None else shares == 1, solution.left_out
    squares, counts = model.latent.squared_scores(left)
    local, factors = local_error(problem, squares, counts * (model.evidence.counts > 0))
    scale = Scale.of(ordered.take(keep), model.transform, median)
    surface = Predictive(solution.surface, scale, local)
    some = [values[:: len(z) // MOST_SLOPES + 1] for values in (x, y, observations.typical, *t)]
    if model.transform.kind == "log":
        at = surface.moments(some[0], some[1], some[3:], True)
        surface.scale = scale.balanced(at, some[2].sum())
    loo, tests = summary.left_out_checks(problem, ordered, model.latent, left, factors, surface)

    restore = np.argsort(order) if isinstance(order, np.ndarray) else order
    surface.prepare(x, y, False, part(progress, 0.95, 0.97))
    fitted = _at_stations(surface, [x, y, *t], part(progress, 0.97, 1))
    fit = Fit(
        surface,
        len(t),
        observations.typical,
        fitted,
        loo[restore],
        solution.edf,
        {},
        weights=None if shares is None else shares[restore],
        notes=observations.describe(),
        warnings=[f"{labels[k]} {why}, so it is left out." for k, why in dropped.items()],
        _checks=tests.take(restore),
    )
    fit.warnings.extend(
        f"{labels[k]} does not help: it explains no more than chance would. The map is simpler "
        "without it."
        for k in summary.useless(surface, problem, left)
    )
    slopes = surface.coefficients(some[0], some[1], some[3:])[1:] if t else []
    summary.describe(fit, surface, solution, t, slopes, labels)
    return fit


def _labels(names: Sequence[str] | None, count: int) -> list[str]:
    labels = [f"covariate {k + 1}" for k in range(count)] if names is None else list(names)
    if len(labels) != count:
        raise InputError(f"There are {count} covariates but {len(labels)} names.")
    if count > MAX_COVARIATES:
        raise InputError(f"{count} covariates exceed the limit of {MAX_COVARIATES}.")
    return labels


def _checked_places(x: np.ndarray, y: np.ndarray, geographic: bool) -> np.ndarray:
    """Returns x, with longitudes in one stretch."""
    if geographic:
        geodesy.check_degrees(x, y)
        x = geodesy.unwrap(x)
    if max(np.ptp(x), np.ptp(y)) <= 1e-12 * max(np.abs(x).max(), np.abs(y).max(), 1e-80):
        raise InputError("All stations lie at one place. A surface needs them at two or more.")
    return x


def _at_stations(surface: Surface, place: list[np.ndarray], progress: Progress) -> np.ndarray:
    parts = []
    for start in range(0, len(place[0]), CHUNK):
        progress(start / len(place[0]))
        x, y, *t = (values[start : start + CHUNK] for values in place)
        parts.append(surface.estimate(x, y, t))
    return np.concatenate(parts)


def _relative(weights: np.ndarray) -> np.ndarray:
    if (weights <= 0).any():
        raise InputError("Weights must be above 0. Leave out the stations that should not count.")
    return np.clip(weights / np.median(weights), 1e-9, 1e6) if len(weights) else weights


def _tune(
    solver: Solver, observations: Observations, kind: str, robust: bool, progress: Progress
) -> tuple[Model, np.ndarray | None]:
    """The model, and with ``robust`` the share of its influence that each station keeps."""
    everyone = np.ones(len(observations.z), bool)
    options = (
        choice.candidates(observations, everyone)
        if kind == "choose"
        else [choice.asked(kind, observations)]
    )
    if not robust:
        return choice.choose(solver, observations, options, everyone, progress), None
    if len(options) == 1:
        return down_weight(solver, observations, options[0], progress)
    # Gross errors would choose the transform, so they are found first. Amounts are skewed.
    first = options[int(observations.censored.any())]
    model, shares = down_weight(solver, observations, first, part(progress, 0, 0.45))
    options = choice.candidates(observations, shares == 1)
    best = choice.choose(
        model.solver, observations, options, shares == 1, part(progress, 0.45, 0.6)
    )
    if best.transform.kind == first.kind == "none":
        return model, shares
    return down_weight(best.solver, observations, best.transform, part(progress, 0.6, 1))


def _flat(observations: Observations, covariates: int, robust: bool) -> Fit:
    z = observations.typical
    level = np.clip(np.median(z), observations.lowest, observations.highest)
    nodes = [np.full((1, 1), level), *[np.zeros((1, 1))] * covariates]
    point, zeros = Lattice(np.zeros(1), np.zeros(1)), np.zeros(len(z))
    surface = BilinearSurface(point, nodes, {(0, 0): np.zeros((1, 1))}, 0.0, len(z) - 1)
    parameters = {"transform": "none", "noise": 0.0, "anisotropy": 1.0, "direction": 0.0}
    fit = Fit(
        surface,
        covariates,
        z,
        zeros + level,
        zeros + level,
        1.0,
        {**parameters, "effects": [0.0] * covariates},
        weights=np.ones(len(z)) if robust else None,
        notes=["All values are equal, so the surface is flat."],
        _checks=Checks(zeros, zeros, len(z) - 1, 0.0, zeros > 0),
    )
    if (z != observations.z).all():
        note = "Every value is a non-detect, so the surface is flat, at half the limit."
        return replace(fit, notes=[], warnings=[note])
    return fit
