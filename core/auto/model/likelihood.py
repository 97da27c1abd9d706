"""Censored values, by expectation propagation (Minka, 2001).

Each is replaced by the normal observation that moves the others' prediction of it just as the
truth does: that it lies beyond its limit. The pseudo-observations and the parameters depend on each
other, so they are improved in turn. Where that settles, the parameters are the likeliest.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ...numerics.dense import clip
from ...numerics.truncation import truncate
from ...progress import Progress, in_turn, part
from ..solvers.interface import CrossValidation, GaussianData, Solver
from .edge import EdgeProfile
from .observations import Observations
from .stations import Stations
from .transform import Transform

#: Updates of the pseudo-observations before the first tuning and after each: for a quick solver,
#: and not.
SWEEPS = {True: (5, 4), False: (0, 2, 2, 2)}
#: So many stations take the parameters far from those that the first pseudo-observations rested on,
#: and are tuned once more.
MANY = 1000
#: All pseudo-observations move at once, so each goes only this share of the way.
DAMPING = 0.75
#: They have settled when no estimate would move by more than this many standard errors.
SETTLED = 0.02
#: The least envelope of a station. One on a known edge says next to nothing of the field.
ON_THE_EDGE = 0.02


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood: the measurements as values of the field that a solver fits.

    They have been transformed, and the profile of any known edge has been taken out.
    """

    values: np.ndarray
    weights: np.ndarray
    side: np.ndarray
    profile: EdgeProfile | None = None
    #: The latent value is offset + envelope × the field.
    offset: np.ndarray | float = 0.0
    envelope: np.ndarray | float = 1.0

    @classmethod
    def of(
        cls, stations: Stations, observed: Observations, transform: Transform, keep: np.ndarray
    ) -> Likelihood:
        """Transform the observations, and take out any edge's profile.

        A station that is not in ``keep`` may lie below where the transform starts.
        """
        z = np.where(transform.allows(observed.z), observed.z, observed.z[keep].min())
        edge = stations.edge
        values = transform.forward(z)
        if edge is None:
            return cls(values, observed.weights, observed.side)
        known, inshore = float(transform.forward(np.array(edge.value))), stations.inshore
        # The profile runs to what is mapped, and at a floor or a ceiling that is the limit itself.
        beyond = observed.side * ((transform.floor < z) & (z < transform.ceiling))
        profile = EdgeProfile.weighed(
            inshore[keep], values[keep] - known, beyond[keep], known, edge.distance.furthest
        )
        offset, envelope, _ = profile(inshore)
        envelope = np.maximum(envelope, ON_THE_EDGE)
        values, weights = (values - offset) / envelope, observed.weights * envelope**2
        return cls(values, weights, observed.side, profile, offset, envelope)

    def first_guess(self) -> GaussianData:
        """Return data in which each censored value lies somewhat beyond its limit."""
        values = self.values + 0.5 * self.values.std() * self.side
        return replace(GaussianData.plain(values, self.weights), extra=np.abs(self.side) * 1.0)

    def standardised(self, cv: CrossValidation) -> np.ndarray:
        """Return each value's residual, or that of its limit, in standard errors."""
        return (self.values - cv.mean) / np.sqrt(cv.total)

    def scores(self, cv: CrossValidation) -> np.ndarray:
        """Standardise the residuals. A censored value's is 0 unless the others contradict it."""
        scores = self.standardised(cv)
        return np.where(self.side * scores < 0, 0, scores)

    def expected(self, cv: CrossValidation) -> np.ndarray:
        """Return each value, or for a censored one its mean given the others and its limit."""
        margin = -self.side * self.standardised(cv)
        beyond = np.maximum(margin + truncate(margin)[0], 0)
        return self.values + self.side * np.sqrt(cv.total) * beyond

    def squared_scores(self, cv: CrossValidation) -> tuple[np.ndarray, np.ndarray]:
        """Return each residual's estimate of the variance over the stated one, and its weight."""
        scores = self.standardised(cv)
        shift, share = truncate(-self.side * scores)
        exact = self.side == 0
        return np.where(exact, scores**2, shift**2 / share), np.where(exact, 1.0, share)

    def log_densities(self, cv: CrossValidation) -> np.ndarray:
        """Return each observation's log likelihood, given the other stations."""
        scores = self.standardised(cv)
        exact = -0.5 * (scores**2 + np.log(2 * np.pi * cv.total * self.envelope**2))
        return np.where(self.side == 0, exact, special.log_ndtr(-self.side * scores))


class PseudoObservations(NamedTuple):
    """Normal observations that stand for censored ones."""

    values: np.ndarray
    extra: np.ndarray
    counts: np.ndarray
    #: How far they were from settled, in standard errors.
    distance: float


def pseudo_observations(
    limits: np.ndarray,
    side: np.ndarray,
    mean: np.ndarray,
    total: np.ndarray,
    values: np.ndarray,
    extra: np.ndarray,
) -> PseudoObservations:
    """Take a damped step of expectation propagation from these ``values`` and ``extra`` variances.

    ``mean`` and ``total`` are the other stations' estimate of each measurement, and its variance.
    """
    sd = np.sqrt(total)
    shift, share = truncate(side * (mean - limits) / sd)
    old_share = total / (total + extra)
    old_shift = old_share * side * (values - mean) / sd
    distance = float(np.abs(shift - old_shift).max(initial=0))
    shift = old_shift + DAMPING * (shift - old_shift)
    share = np.maximum(old_share + DAMPING * (share - old_share), 1e-8)
    # With this count, the unit is estimated rightly as if the pseudo-observations were real.
    counts = share + (1 - share) * np.minimum(shift**2 / share, 25)
    values = mean + side * sd * clip(shift / share, -10, 40)
    return PseudoObservations(values, total * (1 / share - 1), counts, distance)


def propagate(
    solver: Solver,
    likelihood: Likelihood,
    data: GaussianData,
    keep: np.ndarray,
    sweeps: int,
    progress: Progress,
) -> GaussianData:
    """Improve the pseudo-observations of the stations in ``keep``, with the parameters held."""
    rows = np.flatnonzero((likelihood.side != 0) & keep)
    for _, phase in in_turn(progress, range(sweeps if len(rows) else 0)):
        cv = solver.cross_validate(data, phase)
        values, extra, counts = np.array([data.values, data.extra, data.counts])
        others = cv.mean[rows], cv.total[rows], values[rows], extra[rows] * cv.unit
        new = pseudo_observations(likelihood.values[rows], likelihood.side[rows], *others)
        values[rows], extra[rows], counts[rows] = new.values, new.extra / cv.unit, new.counts
        data = GaussianData(values, data.weights, extra, counts)
        if new.distance < SETTLED:
            break
    return data


def fit_with_censoring(
    solver: Solver, likelihood: Likelihood, data: GaussianData, keep: np.ndarray, progress: Progress
) -> GaussianData:
    """Tune the solver on the stations in ``keep``, and return the data to solve with."""
    if not likelihood.side[keep].any():
        solver.tune(data, keep, progress)
        return data
    schedule = [*SWEEPS[solver.QUICK], *[3] * (solver.QUICK and len(keep) > MANY)]
    for index, (sweeps, phase) in enumerate(in_turn(progress, schedule)):
        if index:
            solver.tune(data, keep, part(phase, 0, 0.5))
        data = propagate(solver, likelihood, data, keep, sweeps, part(phase, 0.5, 1))
    return data
