"""The methods paragraph: what was done, in words that a study can take over."""

from __future__ import annotations

from ...core import Fit
from ...core.wording import listed
from ..mapping.methods import Method

_PUBLISHED = {
    "bss": "bilinear surface smoothing (BSS; Malamos and Koutsoyiannis, 2016): a surface of "
    "bilinear cells, fitted by least squares with a penalty on its bends",
    "bsse": "bilinear surface smoothing with an explanatory variable (BSSE; Malamos and "
    "Koutsoyiannis, 2016): the sum of one smooth bilinear surface and a second one times {0}",
    "robust_spline": "a robust bilinear spline (Polgár, 2007): a surface of bilinear cells, "
    "reweighted until it minimises the absolute residuals",
    "broken_line_map": "broken line smoothing (Malamos and Koutsoyiannis, 2014), along one "
    "direction on the map",
    "broken_line": "broken line smoothing (Malamos and Koutsoyiannis, 2014): straight segments, "
    "fitted by least squares with a penalty on the angles between them",
}
_VALIDATION = (
    "Accuracy was assessed by leaving out each place in turn, with the smoothing held. Intervals "
    "are for a new measurement."
)
_SERIES = (
    "The dates were modelled as one series. A value was its station's normal and season, plus "
    "the date's level and a departure. Normals and departures were Gaussian random fields (sums of "
    "Matérn covariances plus a nugget), and the departures' covariance was blended with the "
    "stations' own, by a weight chosen on held-out dates. The variances were estimated from all "
    "dates, and each date had its own about those. Each date was completed at all stations, and "
    "then kriged."
)


def periods(period: str, total: bool) -> str:
    if not period:
        return ""
    what = f"{'totals' if total else 'means'} of each {period.replace('normal ', '')}"
    return (
        f"Each station's dates were first combined into {what}"
        f"{', averaged over the years' * period.startswith('normal')}. In a regular record, gaps "
        "were filled from a model of the whole series, and the error of that lowered the "
        "station's weight."
    )


def paragraph(method: Method, covariates: list[str], fit: Fit | None, joint: bool = False) -> str:
    """Without a ``fit`` it speaks of a series, whose maps were ``joint`` or made one by one."""
    named = listed([f"'{name}'" for name in covariates])
    if method.name == "auto":
        return " ".join([*_automatic(method, named, fit, joint), _VALIDATION])
    text = f"The values were interpolated by {_PUBLISHED[method.name].format(named)}."
    if covariates and method.name != "bsse":
        text += f" A second line multiplies the explanatory variable {named}."
    if method.name != "robust_spline":
        text += (
            " Whatever segments and tensions were not fixed were chosen by generalised "
            "cross-validation."
        )
    return f"{text} {_VALIDATION}"


def _automatic(method: Method, covariates: str, fit: Fit | None, joint: bool) -> list[str]:
    from ...core.fit import covariate_effects

    effects = fit and covariate_effects(fit)
    options, notes = method.options, " ".join(fit.notes) if fit else ""
    prior = "a sum of two Matérn covariances"
    if "The lattice has" in notes:
        prior = "a penalty on bending and slope, on a lattice"
    parts = [
        "The values were interpolated as a Gaussian random field plus a nugget "
        f"(kriging), with {prior}. Its smoothness, range, anisotropy and nugget were estimated by "
        "restricted maximum likelihood under weak "
        f"priors{'' if fit else ', for each map on its own'}."
    ]
    parts = [_SERIES] if joint else parts
    if effects and effects.has_process:
        parts.append(
            f"The effect of {covariates} was a Gaussian process over the covariates: a slope for "
            "each number, a level for each class, and a joint part by which effects could bend and "
            "interact, with a relevance for each covariate chosen by likelihood."
            + " The estimate was averaged with a forest of randomised regression trees."
            * ("A forest" in notes)
        )
    elif covariates:
        parts.append(
            f"The effect of {covariates} could bend, and vary slowly in space, as far as the "
            "likelihood supported that."
        )
    if effects and effects.transforms:
        parts.append(
            "Each secondary variable was mapped first and used as a covariate, and the error of "
            "that map was carried into the result."
        )
    kind = fit.parameters["transform"] if fit else options["transform"]
    scale = {
        "sqrt": "square roots",
        "log": "logarithms",
        "choose": "roots or logarithms where that predicted better",
    }
    if kind != "none":
        parts.append(f"The field was fitted to {scale[kind]}, and transformed back.")
    if "censored" in notes or not fit:
        parts.append(
            "Any repeated zeros, and any values beyond a detection limit, were treated as "
            "censored, by expectation propagation."
        )
    parts.append(f"The estimates are {options['estimate'].replace('expected', 'expected value')}s.")
    if options["robust"] and joint:
        parts.append("Values with a significant cross-validation residual were down-weighted.")
    elif options["robust"]:
        parts.append(
            "Stations with a cross-validation residual above four standard errors were "
            "down-weighted."
        )
    if "errors varies over" in notes or not (fit or joint):
        parts.append("The variance scale follows the local size of the leave-one-out residuals.")
    return parts
