"""Choosing a transform, by how well each predicts the stations that are left out."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...errors import InputError
from ...numerics import geodesy
from ...progress import Progress, part
from ..posterior.distribution import Moments, Scale
from ..solver import Evidence, Problem, Solver
from ..stationwise.solver import StationwiseSolver
from .censoring import Latent, settle
from .link import Transform
from .measurements import Observations, skewness

#: A stronger transform must make the left-out values likelier by this much, in log units.
LEAST_GAIN = {"sqrt": 1.0, "log": 2.0}
#: Nor may it raise their mean squared miss in their own units by more than this share, plus
#: ALLOWANCE for a gain of 1 a station. The few highest values decide that score, so a far likelier
#: scale may lose it by chance.
SLACK, ALLOWANCE = {"sqrt": 0.03, "log": -0.02}, 0.1
#: It gets up to this much more as its gain in all makes it certain.
SURE, CERTAIN = 0.04, 30.0
#: Too few stations say nothing about their distribution.
LEAST_STATIONS = 6
#: The share of zeros from which the logarithm is not tried.
DRY = 0.1


@dataclass(frozen=True, eq=False)
class Model:
    """A solver that is tuned for the values on one scale."""

    solver: Solver
    transform: Transform
    latent: Latent
    evidence: Evidence

    @classmethod
    def tuned(
        cls,
        solver: Solver,
        observations: Observations,
        transform: Transform,
        keep: np.ndarray,
        progress: Progress,
    ) -> Model:
        """The stations that are not in ``keep`` are set aside. ``solver`` gives the start."""
        solver, latent = copy(solver), Latent.of(observations, transform, keep)
        evidence = settle(solver, latent, latent.first_guess().without(~keep), keep, progress)
        return cls(solver, transform, latent, evidence)


def asked(kind: str, observations: Observations) -> Transform:
    """The transform that the user names. It starts from 0, or from a negative MIN_VALUE."""
    z, origin = observations.z, min(observations.lowest, 0) if observations.lowest > -np.inf else 0
    if kind != "none" and z.min() < origin:
        raise InputError(
            f"The {'log' if kind == 'log' else 'square-root'} transform needs values above 0, or "
            f"zeros, but {np.count_nonzero(z < 0)} are negative (the lowest is {z.min():g}). Use "
            "another transform, or let it be chosen."
        )
    return _transform(kind, observations, origin, z)


def _transform(kind: str, observations: Observations, origin: float, z: np.ndarray) -> Transform:
    if kind == "none":
        origin = 0.0
    elif kind == "log" and z.min() <= origin:
        # Zeros have no logarithm. They are censored, a little above where it starts.
        origin -= float(np.quantile(z[z > origin] - origin, 0.25))
    return Transform(kind, float(origin), float(z.max()), *observations.piles)


def candidates(observations: Observations, keep: np.ndarray) -> list[Transform]:
    """The transforms worth trying, mildest first. They all mend a skew to the right.

    Without a known floor they start just below the lowest values, so that neither the choice nor
    the map depends on the values' origin (°C or K).
    """
    z, origin = observations.z[keep], observations.lowest
    if len(z) < LEAST_STATIONS or not skewness(z) > 0:
        return [_transform("none", observations, 0, z)]
    if not -np.inf < origin <= z.min():
        low = np.partition(z, range(4))[:4]
        origin = 2 * low[0] - low[3]
    # Where many values are 0, the logarithm seldom wins, and then by chance.
    kinds = ("none", "sqrt") if np.mean(z == observations.lowest) > DRY else ("none", "sqrt", "log")
    return [_transform(kind, observations, origin, z) for kind in kinds]


def _scores(
    model: Model, observations: Observations, keep: np.ndarray, progress: Progress
) -> tuple[float, float]:
    """The log likelihood of the left-out values, and the log of their mean squared miss."""
    left, transform = model.solver.leave_out(model.evidence, progress, True), model.transform
    kept = observations.take(keep)
    slopes = np.where(kept.censored, 0, transform.log_slopes(kept.z))
    scale = Scale.of(kept, transform)
    misses = scale.estimate(Moments(scale.tame(left.mean), left.variance, left.noise))[keep]
    misses -= kept.typical
    likelihood = np.sum(model.latent.log_densities(left)[keep] + slopes)
    return float(likelihood), float(np.log(np.average(misses**2, weights=kept.weights) + 1e-300))


def _best(
    solver: Solver,
    observations: Observations,
    options: list[Transform],
    keep: np.ndarray,
    progress: Progress,
) -> Model:
    phases = [part(progress, k / len(options), (k + 1) / len(options)) for k in range(len(options))]
    best = last = Model.tuned(solver, observations, options[0], keep, phases[0])
    if len(options) == 1:
        return best
    likelihood, error = _scores(best, observations, keep, part(phases[0], 1, 1))
    for transform, phase in zip(options[1:], phases[1:]):
        last = Model.tuned(last.solver, observations, transform, keep, phase)
        scores = _scores(last, observations, keep, part(phase, 1, 1))
        gain = scores[0] - likelihood
        if gain < LEAST_GAIN[transform.kind]:
            break
        allowed = SLACK[transform.kind] + ALLOWANCE * (gain / keep.sum()) ** 2
        if scores[1] - error < allowed + SURE * min(gain / CERTAIN, 1):
            best, (likelihood, error) = last, scores
    return best


def choose(
    solver: Solver,
    observations: Observations,
    options: list[Transform],
    keep: np.ndarray,
    progress: Progress,
) -> Model:
    """Choose on all stations, or on patches of a network that is too large for that."""
    if not solver.QUICK and len(options) > 1:
        patches = _patches(solver.problem)
        rows = np.concatenate(patches)
        sample, some, kept = solver.problem.take(rows), observations.take(rows), keep[rows]
        varied = (np.ptp(sample.x) or np.ptp(sample.y)) and kept.any() and np.ptp(some.z[kept])
        options = _promising(sample, some, options, kept) if varied else options[:1]
        if len(options) > 1:
            small = StationwiseSolver(sample, np.split(np.arange(len(rows)), len(patches)), 1.0)
            options = [_best(small, some, options, kept, part(progress, 0, 0.3)).transform]
            progress = part(progress, 0.3, 1)
    elif len(options) > 1:
        options = _promising(solver.problem, observations, options, keep)
    return _best(solver, observations, options, keep, progress)


def _promising(
    stations: Problem, observations: Observations, options: list[Transform], keep: np.ndarray
) -> list[Transform]:
    """A quick first test: those that make the differences between neighbours likelier."""
    if observations.censored.any() or (len(stations.u) and len(keep) < 1000):
        return options
    points, z = np.column_stack([stations.x, stations.y])[keep], observations.z[keep]
    nearest = cKDTree(points).query(points, min(4, len(z)))[1]

    def roughness(transform: Transform) -> float:
        values = transform.forward(z)
        squares = np.mean((values[:, None] - values[nearest]) ** 2)
        return float(squares * np.exp(-2 * transform.log_slopes(z).mean()))

    plain = roughness(options[0])
    return [options[0], *(each for each in options[1:] if roughness(each) < plain)]


def _patches(problem: Problem, count: int = 16, size: int = 120) -> list[np.ndarray]:
    origin = float(problem.x.mean()), float(problem.y.mean())
    points = geodesy.space(problem.x, problem.y, origin, problem.geographic)
    east, north = points[:, 0].copy(), points[:, 1].copy()
    if len(east) <= count * size:
        return [np.arange(min(len(east), 400))]
    ranks = ((np.arange(count) + 0.5) / count * len(east)).astype(np.intp)
    patches = []
    # An irrational direction, so that gridded points do not tie.
    for centre in np.argpartition(east + np.e * north, ranks)[ranks]:
        squared = (east - east[centre]) ** 2 + (north - north[centre]) ** 2
        patches.append(np.argpartition(squared, size)[:size])
    return patches
