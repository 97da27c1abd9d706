"""Choosing a link, by how well each predicts the stations that are left out."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..progress import Progress, part
from ..space.places import patches
from .model.bounds import skewness
from .model.likelihood import Latent, settle
from .model.observations import Observations
from .model.transform import Transform
from .solvers.dense.solver import DenseSolver
from .solvers.interface import Evidence, Solver

#: Each step to a stronger link must gain this much, in log units.
LEAST_GAIN = 2.0
#: Too few stations say nothing about their distribution.
LEAST_STATIONS = 6


@dataclass(frozen=True, eq=False)
class Model:
    """A solver that is tuned for the values through one link."""

    solver: Solver
    transform: Transform
    latent: Latent
    evidence: Evidence
    #: For a robust fit, the share of its influence that each station keeps.
    shares: np.ndarray | None = None

    @classmethod
    def tuned(
        cls,
        solver: Solver,
        observed: Observations,
        transform: Transform,
        keep: np.ndarray,
        progress: Progress,
    ) -> Model:
        """The stations that are not in ``keep`` are set aside. ``solver`` gives the start."""
        solver, latent = copy(solver), Latent.of(solver.stations, observed, transform, keep)
        evidence = settle(solver, latent, latent.first_guess().without(~keep), keep, progress)
        return cls(solver, transform, latent, evidence)

    def score(self, observed: Observations, keep: np.ndarray, progress: Progress) -> float:
        """The log likelihood of the left-out values."""
        cv = self.solver.leave_out(self.evidence, progress, True)
        slopes = np.where(observed.censored, 0, self.transform.log_slopes(observed.z))
        latent = self.latent
        centre = latent.offset + latent.envelope * cv.mean
        residuals = self.transform.mean(centre, latent.envelope**2 * cv.total) - observed.typical
        square = np.average(residuals[keep] ** 2, weights=observed.weights[keep]) + 1e-300
        return float(np.sum((latent.log_densities(cv) + slopes - np.log(square))[keep]))


def transforms(
    asked: str, observed: Observations, keep: np.ndarray, edge: float | None
) -> list[Transform]:
    """The link that the user ``asked`` for, or those worth trying, mildest first.

    The first starts from 0, or for negative values from their floor. The others start from the
    floor, or else just below the lowest values, so that no result depends on °C or K.
    """
    z, kind = observed.z[keep], observed.kind
    known, names, bottom = z if edge is None else np.r_[z, edge], [asked], -np.inf
    # A negative floor far below the values, as one that only lifts a guess, would leave no curve.
    floor = kind.lowest if kind.lowest >= min(known.min() - np.ptp(known), 0) else -np.inf
    origin = kind.lowest if known.min() < 0 and kind.lowest > -np.inf else 0
    if asked == "choose":
        names, origin = ["none"], floor
        if len(z) >= LEAST_STATIONS and skewness(z) > 0:
            # Where many values are 0, the logarithm seldom wins, and then by chance.
            names += ["sqrt"] if np.mean(z == origin) > 0.1 else ["sqrt", "log"]
            if origin == -np.inf:
                low = np.unique(known)[:4]
                origin, bottom = 2 * low[0] - low[-1], float(low[0])
    elif asked != "none" and known.min() < origin:
        raise InputError(
            f"The {'log' if asked == 'log' else 'square-root'} transform needs values above 0, or "
            f"zeros, but {np.count_nonzero(known < 0)} are negative (the lowest is "
            f"{known.min():g}). Use another transform, or let it be chosen."
        )
    starts = {"none": 0.0, "sqrt": origin, "log": origin}
    if "log" in names and known.min() <= origin:
        # Zeros have no logarithm. They are censored, a little above where it starts.
        starts["log"] -= np.quantile(known[known > origin] - origin, 0.25)
    ends = float(known.max()), kind.lowest, kind.highest, bottom
    return [Transform(name, float(starts[name]), *ends) for name in names]


def choose(
    solver: Solver,
    observed: Observations,
    options: list[Transform],
    keep: np.ndarray,
    progress: Progress,
) -> Model:
    """Choose on all stations, or on patches of a network that is too large for that."""
    stations = solver.stations
    if len(options) > 1 and not solver.QUICK:
        groups = patches(stations.x * stations.aspect, stations.y)
        rows = np.concatenate(groups)
        sample, some, kept = stations.take(rows), observed.take(rows), keep[rows]
        varied = (np.ptp(sample.x) or np.ptp(sample.y)) and kept.any() and np.ptp(some.z[kept])
        options = options if varied else options[:1]
        if len(options) > 1:
            small = DenseSolver(sample, np.split(np.arange(len(rows)), len(groups)), 1.0)
            options = [_best(small, some, options, kept, part(progress, 0, 0.3)).transform]
            progress = part(progress, 0.3, 1)
    return _best(solver, observed, options, keep, progress)


def _best(
    solver: Solver,
    observed: Observations,
    options: list[Transform],
    keep: np.ndarray,
    progress: Progress,
) -> Model:
    phases = [part(progress, k / len(options), (k + 1) / len(options)) for k in range(len(options))]
    models: list[Model] = []
    scores: list[float] = []
    for transform, phase in zip(options, phases):
        if models and not observed.censored.any():
            # Tuning is the costly part, and cannot save a transform that loses without it.
            latent = Latent.of(solver.stations, observed, transform, keep)
            held = Model(models[-1].solver, transform, latent, latent.first_guess().without(~keep))
            if held.score(observed, keep, part(phase, 0, 0)) < scores[0]:
                break
        models.append(
            Model.tuned(models[-1].solver if models else solver, observed, transform, keep, phase)
        )
        scores.append(models[-1].score(observed, keep, part(phase, 1, 1)) if options[1:] else 0)
        if scores[-1] < scores[0]:
            break
    return models[int(np.argmax(scores - LEAST_GAIN * np.arange(len(scores))))]
