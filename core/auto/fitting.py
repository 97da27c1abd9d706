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
from .choice import down_weight, transform_for
from .nodewise import NodewiseSolver
from .problem import CHUNK, Problem, Solution, Solver
from .stationwise import StationwiseSolver
from .terms import Terms
from .transform import BackTransformed, Transform

#: Up to this many stations, there is an equation for each; above it, one for each node.
STATIONWISE_LIMIT = 3000
MAX_COVARIATES = 30
TRANSFORMS = ("none", "sqrt", "log", "choose")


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
    checks.enough(len(z), 3, "The automatic method")
    labels = [f"covariate {k + 1}" for k in range(len(t))] if names is None else list(names)
    if len(labels) != len(t):
        raise InputError(f"There are {len(t)} covariates but {len(labels)} names.")
    if len(t) > MAX_COVARIATES:
        raise InputError(f"{len(t)} covariates exceed the limit of {MAX_COVARIATES}.")
    if geographic:
        geodesy.check_degrees(x, y)
        x = geodesy.unwrap(x)
    if max(np.ptp(x), np.ptp(y)) <= 1e-12 * max(np.abs(x).max(), np.abs(y).max(), 1e-80):
        raise InputError("All stations lie at one place. A surface needs them at two or more.")
    scale = Transform(transform) if transform != "choose" else None
    if scale:
        scale.require(z)
    if np.ptp(z) <= max(1e-13 * np.abs(z).max(), 1e-100):
        return _flat(z, len(t), robust)

    # Sorted, so that the order of the rows cannot change how they are cut into blocks.
    small = len(z) <= STATIONWISE_LIMIT
    order = np.lexsort([w, *t, z, y, x]) if small else slice(None)
    terms, dropped = Terms.screen(x, y, t)
    u = np.array(terms.standardise(t)).reshape(-1, len(z))
    problem = Problem(x[order], y[order], u[:, order], terms, geographic)
    solver: Solver = StationwiseSolver(problem) if small else NodewiseSolver(problem)
    scale, solution, shares = _solve(
        solver, problem, z[order], w[order], scale, robust, part(progress, 0, 0.95)
    )

    surface: Surface = solution.surface
    if scale.kind != "none":
        surface = BackTransformed(solution.surface, scale)
    surface.prepare(x, y, False, part(progress, 0.95, 0.97))
    restore = np.argsort(order) if isinstance(order, np.ndarray) else order
    loo = scale.mean(solution.loo, solution.loo_variance + solution.surface.noise)[restore]
    fitted, *slopes = _at_stations(surface, [x, y, *t], part(progress, 0.97, 1))
    fit = Fit(surface, len(t), z, fitted, loo, solution.edf, {})
    fit.warnings.extend(f"{labels[k]} {why}, so it is left out." for k, why in dropped.items())
    _describe(fit, solution, scale, t, slopes, labels)
    return fit if shares is None else replace(fit, weights=shares[restore])


def _at_stations(surface: Surface, place: list[np.ndarray], progress: Progress) -> np.ndarray:
    """A row of estimates, then one for each covariate's slopes."""
    parts = []
    for start in range(0, len(place[0]), CHUNK):
        progress(start / len(place[0]))
        x, y, *t = (values[start : start + CHUNK] for values in place)
        parts.append([surface.estimate(x, y, t), *(surface.coefficients(x, y, t)[1:] if t else [])])
    return np.hstack(parts)


def _relative(weights: np.ndarray) -> np.ndarray:
    if (weights <= 0).any():
        raise InputError("Weights must be above 0. Leave out the stations that should not count.")
    return np.clip(weights / np.median(weights), 1e-9, 1e6) if len(weights) else weights


def _solve(
    solver: Solver,
    problem: Problem,
    z: np.ndarray,
    weights: np.ndarray,
    scale: Transform | None,
    robust: bool,
    progress: Progress,
) -> tuple[Transform, Solution, np.ndarray | None]:
    keep = np.ones(len(z), bool)
    if not robust:
        start = 0.6 if isinstance(solver, StationwiseSolver) else 0.05
        scale = scale or transform_for(solver, problem, z, weights, keep, part(progress, 0, start))
        solver.tune(scale.forward(z), weights, keep, part(progress, start, start + 0.3))
        return scale, solver.solve(scale.forward(z), weights, part(progress, start + 0.3, 1)), None

    if scale is None:
        # Gross errors would choose the transform, so they are found first.
        solution, shares = down_weight(solver, z, weights, ~keep, part(progress, 0, 0.5))
        scale = transform_for(solver, problem, z, weights, shares == 1, part(progress, 0.5, 0.6))
        if scale.kind == "none":
            return scale, solution, shares
        progress = part(progress, 0.6, 1)
    allowed = scale.allows(z)
    scaled = scale.forward(np.where(allowed, z, z[allowed].min()))
    return (scale, *down_weight(solver, scaled, weights, ~allowed, progress))


def _flat(z: np.ndarray, covariates: int, robust: bool) -> Fit:
    nodes = [np.full((1, 1), z[0]), *[np.zeros((1, 1))] * covariates]
    point = Lattice(np.zeros(1), np.zeros(1))
    surface = BilinearSurface(point, nodes, {(0, 0): np.zeros((1, 1))}, 0.0, len(z) - 1)
    parameters = {"transform": "none", "noise": 0.0, "anisotropy": 1.0, "direction": 0.0}
    return Fit(
        surface,
        covariates,
        z,
        z.copy(),
        z.copy(),
        1.0,
        {**parameters, "effects": [0.0] * covariates},
        weights=np.ones(len(z)) if robust else None,
        notes=["All values are equal, so the surface is flat."],
    )


def _describe(
    fit: Fit,
    solution: Solution,
    scale: Transform,
    t: list[np.ndarray],
    slopes: list[np.ndarray],
    labels: list[str],
) -> None:
    noise = np.sqrt(solution.surface.noise)
    if scale.kind != "none":
        fit.notes.append(f"The values are fitted as {scale.describe()}, and transformed back.")
        fit.notes.append(f"So no estimate is below {scale.floor:.4g}, anywhere on the map.")
        typical = scale.forward(np.median(fit.fitted))
        noise = scale.spread(typical, noise**2)
    p, q = solution.anisotropy
    ratio, direction = float(np.exp(np.hypot(p, q))), float(-np.degrees(np.arctan2(q, p)) / 2 % 180)
    fit.parameters.update(
        transform=scale.kind,
        noise=float(noise),
        anisotropy=ratio,
        direction=direction,
        effects=[float(slope.mean()) for slope in slopes],
    )
    fit.notes.append(solution.note)
    fit.notes.append(
        f"Anisotropy: values stay alike {ratio:.2f} times as far along {direction:.0f}° "
        "(clockwise from north) as across it."
    )
    fit.notes.append(f"Noise: a typical measurement scatters by {noise:.3g} about the surface.")
    for k in solution.surface.terms.used:
        # A round step near the covariate's range: for heights in metres, a kilometre.
        step = 10 ** np.floor(np.log10(np.ptp(t[k])))
        low, high = step * np.quantile(slopes[k], [0.05, 0.95])
        fit.notes.append(
            f"Effect of {labels[k]}: {step * slopes[k].mean():+.4g} per {step:g} of its units "
            f"({low:+.3g} to {high:+.3g} at nine stations in ten)."
        )
