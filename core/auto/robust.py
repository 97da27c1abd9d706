"""The robust likelihood: a measurement may be a gross error, which then hardly counts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..progress import Progress, part
from ..validation.outliers import OUTLIER, extra_variance, is_outlier
from .model.observations import Observations
from .model.transform import Transform
from .posterior.variance_scale import variance_scale
from .solvers.interface import Solver
from .transform_choice import TunedModel, candidates, choose, tune


def choose_robustly(
    solver: Solver, observed: Observations, asked: str, progress: Progress
) -> TunedModel:
    """Choose the transform and tune for it, with the gross errors found and set aside."""
    impossible = observed.impossible
    options = candidates(asked, observed.take(~impossible), solver.stations.edge_value)
    if len(options) == 1:
        return _down_weight(solver, observed, options[0], impossible, progress)
    # Gross errors would choose the transform, so they are found first. Amounts are skewed.
    transform = options[int(observed.censored.any())]
    first = _down_weight(solver, observed, transform, impossible, part(progress, 0, 0.45))
    keep = np.asarray(first.shares) == 1
    best = choose(first.solver, observed, asked, part(progress, 0.45, 0.6), keep)
    if best.transform.name == transform.name == "none":
        return first
    return _down_weight(best.solver, observed, best.transform, ~keep, part(progress, 0.6, 1))


def _down_weight(
    solver: Solver,
    observed: Observations,
    transform: Transform,
    bad: np.ndarray,
    progress: Progress,
) -> TunedModel:
    """Tune with gross errors all but ignored, starting from those that are known to be ``bad``."""
    rounds, exact = 8 if solver.QUICK else 3, ~observed.censored
    impossible = observed.impossible | ~transform.allows(observed.z)
    bad = bad | impossible
    for index in range(rounds):
        phase = part(progress, 1 - 0.6**index, 1 - 0.6 ** (index + 1))
        model = tune(solver, observed, transform, ~bad, part(phase, 0, 0.7))
        solver, likelihood = model.solver, model.likelihood
        cv = solver.cross_validate(model.data, part(phase, 0.7, 1))
        scores = np.abs(likelihood.scores(cv))
        typical = 1.4826 * np.median(scores[exact]) if exact.sum() > 0.8 * len(exact) else 1.0
        # At first the errors themselves inflate the variance, so the median sets the scale.
        scores /= max(typical, 0.1) if index == 0 else np.sqrt(max(typical, 0.5))
        if index or not exact.all():
            # A large residual is no error where all residuals are large, as in a storm.
            squares, weights = likelihood.squared_scores(cv)
            scales = variance_scale(solver.stations, squares, weights * ~bad, OUTLIER)[1]
            scores /= np.maximum(scales, 1) ** (0.5 if index else 0.25)
        found = impossible | (is_outlier(scores) & (scores > np.quantile(scores, 0.75)))
        if np.array_equal(found, bad) or index == rounds - 1 or not np.ptp(observed.z[~found]):
            break
        bad = found
    extra = np.where(impossible, 1e6 * cv.total, extra_variance(likelihood.values - cv.mean))
    data = replace(
        model.data,
        values=np.where(bad, likelihood.values, model.data.values),
        extra=np.where(bad, extra / cv.unit, model.data.extra),
    )
    shares = np.where(bad, cv.total / (cv.total + extra), 1)
    return model._replace(data=data, shares=shares)
