"""What the posterior says at each station without it, in the values' own units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...validation.leave_one_out import LeaveOneOut
from ...validation.outliers import suspects
from ..model.likelihood import Likelihood
from ..model.observations import Observations
from ..solvers.interface import CrossValidation
from .calibration import tuning
from .surface import Posterior
from .term import Mean

#: The CRPS is the mean quantile loss at these levels, over at most so many stations.
LEVELS, MOST_SCORED = (np.arange(40)[:, None] + 0.5) / 40, 20_000


def cross_validate_posterior(
    posterior: Posterior,
    observed: Observations,
    likelihood: Likelihood,
    cv: CrossValidation,
    scales: np.ndarray,
) -> LeaveOneOut:
    """Turn the field's cross-validation into the values', given the variance ``scales``."""
    values, stations, z = posterior.distribution, posterior.stations, observed.typical
    at = posterior.compose(Mean(cv.mean, None), scales, stations.inshore)
    # A station has its own nugget, of which an exact surface holds the typical part.
    nugget = np.maximum(scales * cv.nugget * likelihood.envelope**2 - at.microscale, 0)
    at = at if np.allclose(nugget, at.nugget, atol=0) else at._replace(nugget=nugget)
    own, factor = at.moments(cv.variance), values.calibration.factor(cv.variance + posterior.nugget)
    wide, median = values.widened(own, own.variance, factor), values.statistic == "median"
    loo = values.quantile(wide, 0.5) if median else values.estimate(own, values.expected)
    back = replace(likelihood, values=likelihood.offset + likelihood.envelope * likelihood.values)
    scores = back.scores(CrossValidation(wide.centre, wide.variance, wide.nugget, cv.unit))
    some = slice(None, None, len(z) // MOST_SCORED + 1)
    residuals = z[some] - values.quantile(wide.take(some), LEVELS)
    # A gross error raises the variance scale round it, so a high scale excuses only in part.
    judged = likelihood.scores(cv) / np.maximum(scales, 1) ** 0.25 / tuning(len(z)) ** 0.5
    return LeaveOneOut(
        loo,
        values.errors(wide)[1],
        values.calibration.normal(scores),
        np.inf,
        float(2 * np.mean(residuals * (LEVELS - (residuals < 0)))),
        suspects(stations.x, stations.y, judged, len(z) - 1) | observed.impossible,
        values.quantile(wide, np.array([[0.025], [0.975]])),
    )
