"""Choosing the transform by cross-validation, with the covariance model tuned for each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..errors import InputError
from ..progress import Progress, in_turn, part
from ..space.places import patches
from .model.bounds import skewness
from .model.likelihood import Likelihood, fit_with_censoring
from .model.observations import Observations
from .model.stations import Stations
from .model.transform import Transform
from .solvers.dense.solver import DenseSolver
from .solvers.interface import CrossValidation, GaussianData, Solver

#: Each step to a stronger transform must gain this much log likelihood.
LEAST_GAIN = 2.0
#: Too few stations say nothing about their distribution.
LEAST_STATIONS = 6
T = TypeVar("T")


def candidates(asked: str, observed: Observations, edge: float | None) -> list[Transform]:
    """Return the transform that the user ``asked`` for, or those worth trying, mildest first.

    The first starts from 0, or for negative values from their floor. The others start from the
    floor, or else just below the lowest values, so that no result depends on °C or K.
    """
    z, bounds = observed.z, observed.bounds
    if bounds.indicator:
        return [Transform("none", 0.0, 1.0, 0.0, 1.0, indicator=True)]
    known, names, bottom = z if edge is None else np.r_[z, edge], [asked], -np.inf
    # A negative floor far below the values, as one that only lifts a guess, would leave no curve.
    floor = bounds.lowest if bounds.lowest >= min(known.min() - np.ptp(known), 0) else -np.inf
    origin = bounds.lowest if known.min() < 0 and bounds.lowest > -np.inf else 0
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
    ends = float(known.max()), bounds.lowest, bounds.highest, bottom
    return [Transform(name, float(starts[name]), *ends) for name in names]


@dataclass(frozen=True, eq=False)
class TransformTrial(Generic[T]):
    """The cross-validation of one transform, and the ``result`` to return if it wins."""

    result: T
    transform: Transform
    likelihood: Likelihood
    cv: CrossValidation
    #: The rows that may be scored.
    keep: np.ndarray
    #: Degrees of freedom that the cross-validation has not held out.
    freedom: float = 0.0

    def score(self, observed: Observations, keep: np.ndarray) -> float:
        """Return the log likelihood of the left-out values, less the log of their squared error.

        Without the second term, a transform may suit the many low values and miss the few high.
        """
        likelihood, cv = self.likelihood, self.cv
        slopes = np.where(observed.censored, 0, self.transform.log_slopes(observed.z))
        centre = likelihood.offset + likelihood.envelope * cv.mean
        residuals = (
            self.transform.mean(centre, likelihood.envelope**2 * cv.total) - observed.typical
        )
        square = np.average(residuals[keep] ** 2, weights=observed.weights[keep]) + 1e-300
        total = np.sum((likelihood.log_densities(cv) + slopes - np.log(square))[keep])
        return float(total) - LEAST_GAIN * self.freedom


def best_of(trials: Iterable[TransformTrial[T]], observed: Observations) -> T:
    """Pick the winner of ever stronger transforms. One that loses to the first ends the search."""
    seen: list[TransformTrial[T]] = []
    for trial in trials:
        seen.append(trial)
        keep = np.all([each.keep for each in seen], axis=0)
        scores = np.array([each.score(observed, keep) for each in seen])
        if scores[-1] < scores[0]:
            break
    return seen[int(np.argmax(scores - LEAST_GAIN * np.arange(len(seen))))].result


class TunedModel(NamedTuple):
    """A solver whose parameters are tuned for the values on the scale of one transform."""

    solver: Solver
    stations: Stations
    transform: Transform
    likelihood: Likelihood
    data: GaussianData
    #: For a robust fit, the share of its influence that each station keeps.
    shares: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> TunedModel:
        """Return a model without gross errors or an edge for some of its stations."""
        whole = self.likelihood
        likelihood = Likelihood(whole.values[rows], whole.weights[rows], whole.side[rows])
        some = self.stations.take(rows), self.transform, likelihood, self.data.take(rows)
        return TunedModel(self.solver, *some)


def tune(
    solver: Solver,
    observed: Observations,
    transform: Transform,
    keep: np.ndarray,
    progress: Progress,
) -> TunedModel:
    """Tune a copy of the solver on the stations in ``keep``, starting from its parameters."""
    solver, likelihood = copy(solver), Likelihood.of(solver.stations, observed, transform, keep)
    data = fit_with_censoring(
        solver, likelihood, likelihood.first_guess().without(~keep), keep, progress
    )
    return TunedModel(solver, solver.stations, transform, likelihood, data)


def choose(
    solver: Solver,
    observed: Observations,
    asked: str,
    progress: Progress,
    keep: np.ndarray | None = None,
) -> TunedModel:
    """Choose the transform and tune for it. A large network chooses on patches of itself."""
    stations, keep = solver.stations, np.ones(len(observed.z), bool) if keep is None else keep
    options = candidates(
        asked, observed if keep.all() else observed.take(keep), stations.edge_value
    )
    if len(options) > 1 and solver.QUICK:
        return best_of(_trials(solver, observed, options, keep, progress), observed)
    if len(options) > 1:
        groups = patches(stations.x * stations.space.aspect, stations.y)
        rows = np.concatenate(groups)
        sample, some, kept = stations.take(rows), observed.take(rows), keep[rows]
        if (np.ptp(sample.x) or np.ptp(sample.y)) and kept.any() and np.ptp(some.z[kept]):
            blocks = np.split(np.arange(len(rows)), len(groups))
            small = DenseSolver(replace(sample, process=None), blocks, 1.0)
            trials = _trials(small, some, options, kept, part(progress, 0, 0.3))
            options, progress = [best_of(trials, some).transform], part(progress, 0.3, 1)
    return tune(solver, observed, options[0], keep, progress)


def _trials(
    solver: Solver,
    observed: Observations,
    options: list[Transform],
    keep: np.ndarray,
    progress: Progress,
) -> Iterator[TransformTrial[TunedModel]]:
    for transform, phase in in_turn(progress, options):
        model = tune(solver, observed, transform, keep, phase)
        solver = model.solver
        cv = solver.cross_validate(model.data, part(phase, 1, 1), True)
        yield TransformTrial(model, transform, model.likelihood, cv, keep)
