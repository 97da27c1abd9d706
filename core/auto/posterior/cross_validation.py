"""What the posterior says at each station without it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...validation.leave_one_out import Checks
from ...validation.outliers import suspects
from ..model.likelihood import Latent
from ..model.observations import Observations
from ..model.stations import Stations
from ..solvers.interface import CrossValidation
from .calibration import tuning
from .surface import Posterior

#: The CRPS is the mean loss at these chances, over at most so many stations.
LEVELS, MOST_SCORED = (np.arange(40)[:, None] + 0.5) / 40, 20_000


def cross_validate_posterior(
    posterior: Posterior,
    stations: Stations,
    observed: Observations,
    latent: Latent,
    cv: CrossValidation,
    levels: np.ndarray,
) -> tuple[np.ndarray, Checks]:
    """The leave-one-out estimates and their checks. ``levels`` are the error level's, likewise."""
    values, z = posterior.values, observed.typical
    at = posterior.compose(cv.mean, None, levels, stations.inshore)
    # A station has its own noise, of which an exact surface holds the typical part.
    nugget = np.maximum(levels * cv.nugget * latent.envelope**2 - at.microscale, 0)
    own = (at if np.allclose(nugget, at.nugget, atol=0) else at._replace(nugget=nugget)).moments(
        cv.variance
    )
    wide = values.widened(
        own, own.variance, values.calibration.factor(cv.variance + posterior.nugget)
    )
    loo = values.quantile(wide, 0.5) if values.median else values.estimate(own, values.expected)
    back = replace(latent, values=latent.offset + latent.envelope * latent.values)
    scores = back.scores(CrossValidation(wide.centre, wide.variance, wide.nugget, cv.unit))
    some = slice(None, None, len(z) // MOST_SCORED + 1)
    residuals = z[some] - values.quantile(wide.take(some), LEVELS)
    # A gross error raises the level round it, so a high level excuses only in part.
    judged = latent.scores(cv) / np.maximum(levels, 1) ** 0.25 / tuning(len(z)) ** 0.5
    return loo, Checks(
        values.errors(wide)[1],
        values.calibration.normal(scores),
        np.inf,
        float(2 * np.mean(residuals * (LEVELS - (residuals < 0)))),
        suspects(stations.x, stations.y, judged, len(z) - 1) | observed.impossible,
        values.quantile(wide, np.array([[0.025], [0.975]])),
    )
