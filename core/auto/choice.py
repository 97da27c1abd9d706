"""Choosing a transform, and finding gross errors."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..numerics import geodesy
from ..progress import Progress, part
from .problem import Problem, Solution, Solver
from .stationwise import StationwiseSolver
from .transform import Transform, candidates

#: A transform must raise the log likelihood by this much a station, and by LEAST_GAIN in all.
GAIN = {"sqrt": 0.01, "log": 0.1}
LEAST_GAIN = 2.0
#: Too few stations say nothing about their distribution.
LEAST_STATIONS = 12
#: A station is a gross error if the others miss it by this many standard errors.
OUTLIER = 4.0


def choose_transform(
    solver: StationwiseSolver,
    options: list[Transform],
    z: np.ndarray,
    weights: np.ndarray,
    keep: np.ndarray,
    progress: Progress,
    tolerance: float = 0.01,
) -> Transform:
    """The likeliest scale. It leaves ``solver`` tuned for that scale."""
    likelihood = solver.likelihood(weights, keep)
    rows = np.concatenate(likelihood.blocks)
    solver.theta, value = likelihood.maximise(z, solver.theta, part(progress, 0, 0.6), tolerance)
    best = Transform()
    for transform in options if np.ptp(z[rows]) else []:
        scaled = np.zeros(len(z))
        scaled[rows] = transform.forward(z[rows])
        slopes = np.zeros(len(z))
        slopes[rows] = transform.log_slopes(z[rows])
        # REML leaves out one contrast a block.
        jacobian = sum(slopes[block].mean() * (len(block) - 1) for block in likelihood.blocks)
        hurdle = value - max(LEAST_GAIN, GAIN[transform.kind] * len(rows))
        try:
            untuned = likelihood.evaluate(solver.theta, scaled)[0] - jacobian
        except np.linalg.LinAlgError:
            break
        if untuned > hurdle + LEAST_GAIN:
            break
        theta, tuned = likelihood.maximise(scaled, solver.theta, part(progress, 0.6, 1), tolerance)
        if tuned - jacobian > hurdle:
            break
        best, value, solver.theta = transform, tuned - jacobian, theta
    return best


def transform_for(
    solver: Solver,
    problem: Problem,
    z: np.ndarray,
    weights: np.ndarray,
    keep: np.ndarray,
    progress: Progress,
) -> Transform:
    """Choose on all stations, or on patches of a network that is too large for that."""
    if keep.sum() < LEAST_STATIONS:
        return Transform()
    options = candidates(z[keep])
    if isinstance(solver, StationwiseSolver):
        return choose_transform(solver, options, z, weights, keep, progress)
    patches = _patches(problem)
    rows = np.concatenate(patches)
    sample = problem.take(rows)
    if not (np.ptp(sample.x) or np.ptp(sample.y)):
        return Transform()
    options = [option for option in options if _evens_out(option, sample, z[rows], keep[rows])]
    if not options:
        return Transform()
    blocks = np.split(np.arange(len(rows)), len(patches))
    small = StationwiseSolver(sample, blocks)
    return choose_transform(
        small, options, z[rows], weights[rows], keep[rows], progress, tolerance=1
    )


def _evens_out(transform: Transform, stations: Problem, z: np.ndarray, keep: np.ndarray) -> bool:
    """A quick first test: whether it makes the differences between neighbours likelier."""
    points, z = np.column_stack([stations.x, stations.y])[keep], z[keep]
    if len(z) < LEAST_STATIONS or not np.ptp(z):
        return False
    nearest = cKDTree(points).query(points, 4)[1]
    plain, scaled = (np.mean((v[:, None] - v[nearest]) ** 2) for v in (z, transform.forward(z)))
    return bool(scaled < plain * np.exp(2 * transform.log_slopes(z).mean()))


def _patches(problem: Problem, count: int = 16, size: int = 120) -> list[np.ndarray]:
    origin = float(problem.x.mean()), float(problem.y.mean())
    points = geodesy.space(problem.x, problem.y, origin, problem.geographic)
    east, north = points[:, 0].copy(), points[:, 1].copy()
    ranks = ((np.arange(count) + 0.5) / count * len(east)).astype(np.intp)
    patches = []
    # An irrational direction, so that gridded points do not tie.
    for centre in np.argpartition(east + np.e * north, ranks)[ranks]:
        squared = (east - east[centre]) ** 2 + (north - north[centre]) ** 2
        patches.append(np.argpartition(squared, size)[:size])
    return patches


def down_weight(
    solver: Solver, z: np.ndarray, weights: np.ndarray, suspect: np.ndarray, progress: Progress
) -> tuple[Solution, np.ndarray]:
    """Fit with gross errors all but ignored. ``suspect`` stations stay so whatever they show.

    A gross error gets so much extra noise that it lies well within it, and has no say in the
    parameters. Returns the fit and the share of its influence that each station keeps.
    """
    rounds = 8 if isinstance(solver, StationwiseSolver) else 3
    bad, extra = suspect, np.where(suspect, 1e6 * z.var(), 0)
    noise = z.var()
    for index in range(rounds):
        phase = part(progress, 1 - 0.6**index, 1 - 0.6 ** (index + 1))
        solver.tune(z, weights, ~bad, part(phase, 0, 0.6))
        if bad.any():
            # Extra noise is given relative to the noise, which the new parameters have changed.
            noise = solver.solve(
                z, np.where(bad, 1e-9, weights), part(phase, 0.6, 0.8)
            ).surface.noise
        solution = solver.solve(
            z, 1 / (1 / weights + extra / max(noise, 1e-12 * z.var())), part(phase, 0.8, 1)
        )
        variance = solution.loo_variance + solution.surface.noise / weights
        share = variance / (variance + extra)
        misses = np.abs(z - solution.loo)
        scores = misses / np.sqrt(variance)
        # At first the errors themselves inflate the variance, so the median sets the scale.
        typical = 1.4826 * np.median(scores)
        scale = max(typical, 0.1) if index == 0 else np.sqrt(max(typical, 0.5))
        found = suspect | ((scores > OUTLIER * scale) & (scores > np.quantile(scores, 0.75)))
        if np.array_equal(found, bad) or index == rounds - 1 or not np.ptp(z[~found]):
            break
        bad, extra = found, np.where(suspect, extra, np.where(found, 25 * misses**2, 0))
    return solution, share
