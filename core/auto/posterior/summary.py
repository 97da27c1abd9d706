"""A solved model as a :class:`Fit`: its checks at the stations, and its story in plain words."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ...fit import Fit
from ...validation import leave_one_out
from ...validation.leave_one_out import Checks
from ...wording import number, rate
from ..prior.covariates import bends
from ..solver import LeftOut, Problem, Solution
from ..values.censoring import Latent
from ..values.measurements import Observations
from .distribution import Moments, Scale
from .surface import Predictive

#: A skewed forecast's CRPS is the mean loss at these chances, over at most so many stations.
CHANCES, MOST_SCORED = (np.arange(40) + 0.5) / 40, 20_000
#: The sum of squares, in error variances, that a covariate of pure noise seldom explains.
BY_CHANCE = 5.0


def left_out_checks(
    problem: Problem,
    observations: Observations,
    latent: Latent,
    left: LeftOut,
    factors: np.ndarray,
    surface: Predictive,
) -> tuple[np.ndarray, Checks]:
    """The leave-one-out estimates and their checks. ``factors`` are the local error's."""
    scale, z, count = surface.scale, observations.typical, len(factors)
    at = Moments(scale.tame(left.mean), factors * left.variance, factors * left.noise)
    loo, stderr = scale.estimate(at), scale.errors(at)[1]
    scores = latent.scores(replace(left, mean=at.centre, variance=at.variance, noise=at.noise))
    if scale.transform.is_linear:
        crps = leave_one_out.normal_crps(z - loo, stderr)
    else:
        some = slice(None, None, count // MOST_SCORED + 1)
        crps = _crps(scale, Moments(*(values[some] for values in at[:3])), z[some])
    # A gross error raises the level round it, so a high level excuses only in part.
    judged = latent.scores(left) / np.maximum(factors, 1) ** 0.25
    found = leave_one_out.suspects(problem.x, problem.y, judged, surface.freedom)
    found |= ~observations.possible
    interval = scale.quantile(at, surface.deviates(np.array([[0.025], [0.975]])))
    return loo, Checks(stderr, scores, surface.freedom, crps, found, interval)


def _crps(scale: Scale, at: Moments, z: np.ndarray) -> float:
    misses = z - scale.quantile(at, special.ndtri(CHANCES)[:, None])
    return float(2 * np.mean(misses * (CHANCES[:, None] - (misses < 0))))


def useless(surface: Predictive, problem: Problem, left: LeftOut) -> list[int]:
    """The covariates whose effect at the stations is no more than chance would give."""
    field, some = surface.field, slice(None, None, len(problem.x) // MOST_SCORED + 1)
    _, *slopes = field.fields(problem.x[some], problem.y[some])
    places = leave_one_out.count_places(problem.places, len(problem.x))
    found = []
    for term, u, slope, heights in zip(field.terms, problem.u[:, some], slopes, field.curves):
        effect = field.scale * (u * slope + heights @ bends(u))
        if places * effect.var() < BY_CHANCE * np.median(left.total):
            found.append(term.index)
    return found


def describe(
    fit: Fit,
    surface: Predictive,
    solution: Solution,
    t: list[np.ndarray],
    slopes: list[np.ndarray],
    labels: list[str],
) -> None:
    """Fill in the fit's parameters and notes."""
    scale, noise = surface.scale, float(np.sqrt(surface.noise))
    transform = scale.transform
    if transform.kind != "none":
        fit.notes.append(f"The values are fitted as {transform.describe()}, and transformed back.")
        if scale.lowest < transform.origin:
            fit.notes.append(f"So no estimate is below {number(transform.origin)}.")
    if not transform.is_linear:
        above = fit.observed[fit.observed > transform.floor]
        typical = transform.forward(np.array([np.median(above)]))
        noise = float(scale.errors(Moments(typical, np.zeros(1), np.full(1, surface.noise)))[1][0])
    if scale.median:
        fit.notes.append("The estimates are medians. Of skewed values, they add up to too little.")
    p, q = surface.field.joint.anisotropy
    ratio, direction = float(np.exp(np.hypot(p, q))), float(-np.degrees(np.arctan2(q, p)) / 2 % 180)
    fit.parameters.update(
        transform=transform.kind,
        noise=noise,
        anisotropy=ratio,
        direction=direction,
        effects=[float(slope.mean()) for slope in slopes],
    )
    fit.notes.append(solution.note)
    fit.notes.append(
        f"Anisotropy: values stay alike {ratio:.2f} times as far along {direction:.0f}° "
        "(clockwise from north) as across it."
    )
    fit.notes.append(f"Noise: a typical measurement scatters by {number(noise)} about the surface.")
    if surface.local.factors is not None:
        low, high = np.sqrt([surface.local.factors.min(), surface.local.factors.max()])
        fit.notes.append(
            f"The error level varies over the map, from {low:.2f} to {high:.2f} times its mean."
        )
    for k in (term.index for term in solution.surface.terms):
        # A round step near the covariate's range: for heights in metres, a kilometre.
        step = 10 ** np.floor(np.log10(np.ptp(t[k])))
        low, high = step * np.quantile(slopes[k], [0.05, 0.95])
        fit.notes.append(
            f"Effect of {labels[k]}: {rate(step * slopes[k].mean())} per {number(step)} of its "
            f"units ({rate(low)} to {rate(high)} at nine stations in ten)."
        )
