"""Finding gross errors, and setting them aside."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...progress import Progress, part
from ..posterior.error_level import local_error
from ..solver import Solver
from .link import Transform
from .link_choice import Model
from .measurements import Observations

#: A station is a gross error if the others miss it by this many standard errors.
OUTLIER = 4.0
#: It gets so much extra noise that it lies this many times within it.
WITHIN = 5.0


def down_weight(
    solver: Solver,
    observations: Observations,
    transform: Transform,
    progress: Progress,
    known: np.ndarray | None = None,
) -> tuple[Model, np.ndarray]:
    """Tune with gross errors all but ignored, and without their say in the parameters.

    ``known`` are those to start with. Returns the model and the share of its influence that each
    station keeps.
    """
    rounds = 8 if solver.QUICK else 3
    impossible = ~transform.allows(observations.z)
    bad = impossible if known is None else impossible | known
    exact = ~observations.censored
    for index in range(rounds):
        phase = part(progress, 1 - 0.6**index, 1 - 0.6 ** (index + 1))
        model = Model.tuned(solver, observations, transform, ~bad, part(phase, 0, 0.7))
        solver, latent = model.solver, model.latent
        left = solver.leave_out(model.evidence, part(phase, 0.7, 1))
        scores = np.abs(latent.scores(left))
        typical = 1.4826 * np.median(scores[exact]) if exact.sum() > 0.8 * len(exact) else 1.0
        # At first the errors themselves inflate the variance, so the median sets the scale.
        scores /= max(typical, 0.1) if index == 0 else np.sqrt(max(typical, 0.5))
        if index or not exact.all():
            # A large miss is no error where all misses are large, as in a storm.
            squares, weights = latent.squared_scores(left)
            level = local_error(solver.problem, squares, weights * ~bad, OUTLIER)[1]
            scores /= np.maximum(level, 1) ** (0.5 if index else 0.25)
        found = impossible | ((scores > OUTLIER) & (scores > np.quantile(scores, 0.75)))
        if np.array_equal(found, bad) or index == rounds - 1 or not np.ptp(observations.z[~found]):
            break
        bad = found
    extra = np.where(impossible, 1e6 * left.total, (WITHIN * (latent.values - left.mean)) ** 2)
    evidence = replace(
        model.evidence,
        values=np.where(bad, latent.values, model.evidence.values),
        extra=np.where(bad, extra / left.unit, model.evidence.extra),
    )
    return replace(model, evidence=evidence), np.where(bad, left.total / (left.total + extra), 1)
