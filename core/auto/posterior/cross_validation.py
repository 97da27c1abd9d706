"""What the posterior says at each station without it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...validation import leave_one_out
from ...validation.leave_one_out import Checks
from ..model.likelihood import Latent
from ..model.observations import Measurements
from ..model.stations import Stations
from ..solvers.interface import LeftOut
from .calibration import tuning
from .surface import Posterior

#: The CRPS is the mean loss at these chances, over at most so many stations.
CHANCES, MOST_SCORED = (np.arange(40)[:, None] + 0.5) / 40, 20_000


def left_out_checks(
    posterior: Posterior,
    stations: Stations,
    measured: Measurements,
    latent: Latent,
    left: LeftOut,
    levels: np.ndarray,
) -> tuple[np.ndarray, Checks]:
    """The leave-one-out estimates and their checks. ``levels`` are the error level's, likewise."""
    values, z = posterior.values, measured.typical
    at = posterior.compose(left.mean, None, levels, stations.inshore)
    # A station has its own noise, of which an exact surface holds the typical part.
    noise = np.maximum(levels * left.noise * latent.envelope**2 - at.grain, 0)
    own = (at if np.allclose(noise, at.noise, atol=0) else at._replace(noise=noise)).moments(
        left.variance
    )
    wide = values.widened(own, own.variance, values.tails.factor(left.variance + posterior.noise))
    loo = values.quantile(wide, 0.5) if values.median else values.estimate(own, values.expected)
    back = replace(latent, values=latent.offset + latent.envelope * latent.values)
    scores = back.scores(LeftOut(wide.centre, wide.variance, wide.noise, left.unit))
    some = slice(None, None, len(z) // MOST_SCORED + 1)
    misses = z[some] - values.quantile(wide.take(some), CHANCES)
    # A gross error raises the level round it, so a high level excuses only in part.
    judged = latent.scores(left) / np.maximum(levels, 1) ** 0.25 / tuning(len(z)) ** 0.5
    return loo, Checks(
        values.errors(wide)[1],
        values.tails.normal(scores),
        np.inf,
        float(2 * np.mean(misses * (CHANCES - (misses < 0)))),
        leave_one_out.suspects(stations.x, stations.y, judged, len(z) - 1) | measured.impossible,
        values.quantile(wide, np.array([[0.025], [0.975]])),
    )
