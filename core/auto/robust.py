"""ROBUST: a measurement may be a gross error, which is so noisy that it hardly counts."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable

import numpy as np

from ..progress import Progress, part
from ..validation.outliers import OUTLIER, extra_variance, is_outlier
from .model.observations import Observations
from .model.transform import Transform
from .posterior.variance_scale import variance_scale
from .solvers.interface import Solver
from .transform_choice import Model, choose


def choose_robustly(
    solver: Solver,
    observed: Observations,
    transforms: Callable[[np.ndarray], list[Transform]],
    progress: Progress,
) -> Model:
    """``transforms`` gives those to try, from the stations that it is told to keep."""
    options = transforms(~observed.impossible)
    if len(options) == 1:
        return _down_weight(solver, observed, options[0], observed.impossible, progress)
    # Gross errors would choose the link, so they are found first. Amounts are skewed.
    transform = options[int(observed.censored.any())]
    first = _down_weight(solver, observed, transform, observed.impossible, part(progress, 0, 0.45))
    keep = np.asarray(first.shares) == 1
    best = choose(first.solver, observed, transforms(keep), keep, part(progress, 0.45, 0.6))
    if best.transform.kind == transform.kind == "none":
        return first
    return _down_weight(best.solver, observed, best.transform, ~keep, part(progress, 0.6, 1))


def _down_weight(
    solver: Solver,
    observed: Observations,
    transform: Transform,
    bad: np.ndarray,
    progress: Progress,
) -> Model:
    """Tune with gross errors all but ignored, starting from those that are known to be ``bad``."""
    rounds, exact = 8 if solver.QUICK else 3, ~observed.censored
    impossible = observed.impossible | ~transform.allows(observed.z)
    bad = bad | impossible
    for index in range(rounds):
        phase = part(progress, 1 - 0.6**index, 1 - 0.6 ** (index + 1))
        model = Model.tuned(solver, observed, transform, ~bad, part(phase, 0, 0.7))
        solver, latent = model.solver, model.latent
        cv = solver.leave_out(model.evidence, part(phase, 0.7, 1))
        scores = np.abs(latent.scores(cv))
        typical = 1.4826 * np.median(scores[exact]) if exact.sum() > 0.8 * len(exact) else 1.0
        # At first the errors themselves inflate the variance, so the median sets the scale.
        scores /= max(typical, 0.1) if index == 0 else np.sqrt(max(typical, 0.5))
        if index or not exact.all():
            # A large miss is no error where all misses are large, as in a storm.
            squares, weights = latent.squared_scores(cv)
            level = variance_scale(solver.stations, squares, weights * ~bad, OUTLIER)[1]
            scores /= np.maximum(level, 1) ** (0.5 if index else 0.25)
        found = impossible | (is_outlier(scores) & (scores > np.quantile(scores, 0.75)))
        if np.array_equal(found, bad) or index == rounds - 1 or not np.ptp(observed.z[~found]):
            break
        bad = found
    extra = np.where(impossible, 1e6 * cv.total, extra_variance(latent.values - cv.mean))
    evidence = replace(
        model.evidence,
        values=np.where(bad, latent.values, model.evidence.values),
        extra=np.where(bad, extra / cv.unit, model.evidence.extra),
    )
    shares = np.where(bad, cv.total / (cv.total + extra), 1)
    return replace(model, evidence=evidence, shares=shares)
