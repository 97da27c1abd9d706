"""A fit in plain words, for its notes and warnings."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...wording import importance, listed, number, rate
from ..model.covariates import basis_functions
from ..model.transform import Transform
from ..solvers.interface import CrossValidation
from .distribution import Moments
from .effects import MOST_SLOPES, Effects
from .surface import Posterior

#: The sum of squares, in error variances, that a covariate of pure noise seldom explains.
BY_CHANCE = 5.0
#: Of many covariates the log names so many, if they account for this share of the variance.
NAMED, MATTERS = 6, 0.01
_SCALES = {"none": "", "sqrt": "the square root of ", "log": "the logarithm of "}


def of_surface(posterior: Posterior, observed: np.ndarray) -> tuple[dict[str, Any], list[str]]:
    """Return the fit's parameters, and notes on them."""
    values, transform = posterior.distribution, posterior.distribution.transform
    notes = transform.notes()
    if values.statistic == "median":
        notes.append("The estimates are medians. Of skewed values, they add up to too little.")
    above = observed[observed > transform.floor]
    typical = transform.forward(np.array([np.median(above) if above.size else values.high]))
    nugget = np.full(1, posterior.nugget)
    noise = float(values.errors(Moments(typical, np.zeros(1), nugget, nugget))[1][0])
    p, q = posterior.field.spatial.joint.anisotropy
    ratio, direction = float(np.exp(np.hypot(p, q))), float(-np.degrees(np.arctan2(q, p)) / 2 % 180)
    notes += [
        f"Anisotropy: the range is {ratio:.2f} times as long along {direction:.0f}° (clockwise "
        "from north) as across it.",
        f"Nugget: a typical measurement scatters by {number(noise)} about the surface."
        if posterior.microscale is None
        else f"Over short distances the exact surface varies by a further {number(noise)}.",
    ]
    if (factors := posterior.scale.factors) is not None:
        low, high = np.sqrt([factors.min(), factors.max()])
        notes.append(
            f"The size of the errors varies over the map, from {low:.2f} to {high:.2f} times its "
            "mean."
        )
    names = "transform", "noise", "anisotropy", "direction"
    return dict(zip(names, (transform.name, noise, ratio, direction))), notes


def of_covariates(effects: Effects, cv: CrossValidation) -> tuple[list[str], list[str]]:
    """Return notes on the covariates, and a warning of those that do no more than chance would."""
    if effects.has_process:
        return [_of_importances(effects)], []
    spatial, stations, notes, useless = effects.posterior.field.spatial, effects.stations, [], []
    some = stations.thinned(MOST_SLOPES)
    places = len(stations) if stations.places is None else int(stations.places.max()) + 1
    _, *slopes = spatial.means.sample(some)
    for each, u, slope, coefficients in zip(spatial.covariates, some.u, slopes, spatial.curves):
        k, step = each.index, each.round_step
        label = _SCALES[effects.transforms.get(k, Transform()).name] + stations.labels[k]
        low, high = step * np.quantile(effects.slopes[k], [0.05, 0.95])
        notes.append(
            f"Effect of {label}: {rate(step * effects.slopes[k].mean())} per {number(step)} of its "
            f"units ({rate(low)} to {rate(high)} at nine stations in ten)."
        )
        effect = spatial.scale * (u * slope + coefficients @ basis_functions(u))
        if places * effect.var() < BY_CHANCE * np.median(cv.total):
            useless.append(label)
    verb, they, them = (
        ("do", "they explain", "them") if useless[1:] else ("does", "it explains", "it")
    )
    warning = (
        f"{listed(useless)} {verb} not help: {they} no more than chance would. The map is simpler "
        f"without {them}."
    )
    return notes, [warning] if useless else []


def _of_importances(effects: Effects) -> str:
    """Say what matters among many covariates, in one line."""
    shares = effects.importances
    order = [k for k in np.argsort(-shares, kind="stable")[:NAMED] if shares[k] >= MATTERS]
    if not order:
        return f"No covariate accounts for {MATTERS:.0%} of the values' variance."
    named = listed([f"{effects.stations.labels[k]} ({importance(shares[k])})" for k in order])
    return f"What matters most, by its importance: {named}."
