"""A fit in plain words."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...numerics.dense import clip
from ...validation.leave_one_out import count_places
from ...wording import listed, number, rate
from ..model.covariates import basis_functions
from ..model.stations import Stations
from ..model.transform import Transform
from ..solvers.interface import Solution
from .distribution import Moments
from .effects import Effects
from .surface import Posterior

#: The covariates' effects are summed up from at most so many stations.
MOST_SLOPES = 20_000
#: The sum of squares, in error variances, that a covariate of pure noise seldom explains.
BY_CHANCE = 5.0
#: Of many covariates the log names so many, if they account for this share of the variance.
NAMED, MATTERS = 6, 0.01


def of_surface(
    posterior: Posterior, solution: Solution, observed: np.ndarray
) -> tuple[dict[str, Any], list[str]]:
    """The parameters, and notes."""
    values, transform, notes = posterior.values, posterior.values.transform, []
    if transform.kind != "none":
        notes.append(f"The values are fitted as {transform.describe()}, and transformed back.")
    if values.median:
        notes.append("The estimates are medians. Of skewed values, they add up to too little.")
    above = observed[observed > transform.floor]
    typical = transform.forward(np.array([np.median(above) if above.size else values.high]))
    scatter = np.full(1, posterior.nugget)
    nugget = float(values.errors(Moments(typical, np.zeros(1), scatter, scatter))[1][0])
    p, q = posterior.field.joint.anisotropy
    ratio, direction = float(np.exp(np.hypot(p, q))), float(-np.degrees(np.arctan2(q, p)) / 2 % 180)
    notes += [
        solution.note,
        f"Anisotropy: values stay alike {ratio:.2f} times as far along {direction:.0f}° "
        "(clockwise from north) as across it.",
        f"Noise: a typical measurement scatters by {number(nugget)} about the surface."
        if posterior.microscale is None
        else f"Over short distances the exact surface varies by a further {number(nugget)}.",
    ]
    if (factors := posterior.level.factors) is not None:
        low, high = np.sqrt([factors.min(), factors.max()])
        notes.append(
            f"The error level varies over the map, from {low:.2f} to {high:.2f} times its mean."
        )
    return {
        "transform": transform.kind,
        "noise": nugget,
        "anisotropy": ratio,
        "direction": direction,
    }, notes


def of_covariates(
    posterior: Posterior, solution: Solution, stations: Stations, labels: list[str]
) -> tuple[list[float], list[str], list[str]]:
    """Each one's mean slope; notes; and a warning of those that do no more than chance would."""
    if not labels:
        return [], [], []
    field, notes, useless = posterior.field, [], []
    some = stations.take(slice(None, None, len(stations.x) // MOST_SLOPES + 1))
    inside = list(some.t)
    for term in field.terms:
        inside[term.index] = clip(inside[term.index], *term.inner)
    slopes = posterior.coefficients(some.x, some.y, inside)[1:]
    places, (_, *own) = count_places(stations.places, len(stations.x)), field.fields(some.x, some.y)
    for term, u, slope, coefficients in zip(field.terms, some.u, own, field.curves):
        # A round step near the covariate's range: for heights in metres, a kilometre.
        k, step = term.index, 10 ** np.floor(np.log10(term.high - term.low))
        low, high = step * np.quantile(slopes[k], [0.05, 0.95])
        notes.append(
            f"Effect of {labels[k]}: {rate(step * slopes[k].mean())} per {number(step)} of its "
            f"units ({rate(low)} to {rate(high)} at nine stations in ten)."
        )
        effect = field.scale * (u * slope + coefficients @ basis_functions(u))
        if places * effect.var() < BY_CHANCE * np.median(solution.cross_validation.total):
            useless.append(labels[k])
    verb, they, them = (
        ("do", "they explain", "them") if useless[1:] else ("does", "it explains", "it")
    )
    warning = (
        f"{listed(useless)} {verb} not help: {they} no more than chance would. The map is simpler "
        f"without {them}."
    )
    return [float(slope.mean()) for slope in slopes], notes, [warning] if useless else []


def as_fitted(labels: list[str], transforms: dict[int, Transform]) -> list[str]:
    """With the scale of those that enter through a link."""
    words = {"none": "", "sqrt": "the square root of ", "log": "the logarithm of "}
    return [
        words[transforms[k].kind] + label if k in transforms else label
        for k, label in enumerate(labels)
    ]


def of_importances(effects: Effects) -> str:
    """What matters among many covariates, in one line."""
    shares = effects.importances
    order = [k for k in np.argsort(-shares, kind="stable")[:NAMED] if shares[k] >= MATTERS]
    if not order:
        return f"No covariate accounts for {MATTERS:.0%} of the values' variance."
    named = listed([f"{effects.labels[k]} ({shares[k]:.0%})" for k in order])
    rest = np.delete(shares, order)
    others = f" The other {len(rest)} account for {rest.sum():.0%} together." * (len(rest) > 1)
    return f"What matters most, by its share of the values' variance: {named}.{others}"


def of_dropped(reasons: dict[int, str], labels: list[str]) -> list[str]:
    """A warning for each reason why covariates are left out."""
    warnings = []
    for why in dict.fromkeys(reasons.values()):
        names = [labels[k] for k in reasons if reasons[k] == why]
        warnings.append(f"{'Each of ' * (len(names) > 1)}{listed(names)} {why}, so it is left out.")
    return warnings
