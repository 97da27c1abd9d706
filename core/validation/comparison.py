"""Part 2's validation, on the user's own data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Callable

import numpy as np

from .. import checks
from ..auto.fitting import fit_auto
from ..errors import InputError
from ..fit import Fit, finished
from ..progress import Progress, in_turn, part, silent
from ..published.bss import skim
from ..published.robust_spline import fit_robust_spline
from ..space.locations import space_of
from ..space.places import place_keys, shared_places
from . import baselines, metrics
from .cokriging import cokriging

DEFAULT_METHODS = ("bss", "bsse", "auto", "idw", "spline", "kriging", "kriging_drift")
METHODS = (*DEFAULT_METHODS, "cokriging", "robust_spline", "nearest")
NEED_COVARIATE = ("bsse", "kriging_drift", "cokriging")
#: Those that give no interval.
_PLAIN = {
    "idw": baselines.inverse_distance,
    "spline": baselines.thin_plate_spline,
    "nearest": baselines.nearest_station,
}


@dataclass(frozen=True, eq=False)
class Score:
    """One method's result: ``predicted`` and ``criteria``, or the ``reason`` for none.

    The criteria are mbe, mae, rmse, mse, ef, r2, ipe3, and the mean and sd of the predictions.
    A method with 95% intervals adds their coverage and interval_score.
    """

    method: str
    predicted: np.ndarray | None = None
    criteria: dict[str, float] = field(default_factory=dict)
    reason: str = ""


def compare(
    x: Any,
    y: Any,
    z: Any,
    t: Any = None,
    *,
    methods: Sequence[str] = DEFAULT_METHODS,
    held_out: Any = None,
    folds: int = 5,
    blocked: bool = False,
    seed: int = 0,
    geographic: bool = False,
    progress: Progress = silent,
    on_score: Callable[[Score], None] | None = None,
    covariates: Sequence[Any] = (),
    classes: Sequence[int] = (),
    second: Mapping[str, Sequence[Any]] | None = None,
) -> list[Score]:
    """Score methods on stations that they have not seen. Every fold chooses its own parameters.

    Parameters
    ----------
    x, y, z, t : array_like
        The stations, their values and optionally a covariate.
    methods : list of str
        Of bss, bsse, auto, idw, spline, kriging and kriging_drift, which are the default,
        and cokriging, robust_spline and nearest (Thiessen).
    held_out : array_like of bool, optional
        Marks the stations to test on. Without it, every station is tested once by k-fold.
    folds, blocked, seed
        The number of folds, whether they are made of spatial blocks, and their random seed.
        Rows at one place share a fold.
    on_score : callable, optional
        Called as each method ends, before its ipe3 is known.
    covariates, classes, second
        For the automatic surface, beside ``t``, as in :func:`fit_auto`. A secondary variable is
        never held out. Without ``t``, the first is the other methods' covariate, if every station
        has it.
    """
    x, y, z, *covariate = checks.columns(x=x, y=y, z=z, **({} if t is None else {"t": t}))
    more = checks.columns(z=z, **checks.numbered("covariates", covariates))[1:]
    checks.enough(len(z), 4, "A comparison")
    for_auto, covariate = [*more, *covariate], covariate or second_at(x, y, second)
    automatic = partial(fit_auto, geographic=geographic, classes=classes, second=second)
    methods = [checks.choice("methods", method, METHODS) for method in methods]
    at = space_of(x, y, geographic).locate(x, y)
    x, points = at.x, at.embedded
    if held_out is None:
        fold = _folds(
            points,
            z,
            checks.whole("folds", folds, 2, len(z)),
            blocked,
            checks.whole("seed", seed, 0),
        )
    else:
        fold = np.where(checks.columns(z=z, held_out=held_out)[1] != 0, 0, -1)
        if len(np.unique(fold)) < 2:
            raise InputError("Some stations must be held out, and some not.")
    tested, count = fold >= 0, fold.max() + 1
    stations = _Stations(x, y, z, covariate, points, automatic, for_auto)
    scores = []
    for method, phase in in_turn(progress, methods):
        forecasts = np.empty((3, len(z)))
        try:
            for k, step in in_turn(phase, range(count)):
                forecasts[:, fold == k] = stations.forecast(method, fold == k, step)
            criteria = _criteria(z[tested], *forecasts[:, tested])
            scores.append(Score(method, forecasts[0, tested], criteria))
        except InputError as error:
            scores.append(Score(method, reason=str(error)))
        if on_score is not None:
            on_score(scores[-1])
    _add_ideal_point_error([score.criteria for score in scores if score.criteria])
    return scores


def second_at(
    x: np.ndarray, y: np.ndarray, second: Mapping[str, Sequence[Any]] | None
) -> list[np.ndarray]:
    """Return the first secondary variable at the stations, unless some station lacks it."""
    columns = next(iter((second or {}).values()), ())
    if len(columns) != 3:
        return []
    east, north, values = checks.columns(x=columns[0], y=columns[1], values=columns[2])
    places, own = np.unique(place_keys(east, north), return_inverse=True)
    if not np.isin(keys := place_keys(x, y), places).all():
        return []
    return [(np.bincount(own, values) / np.bincount(own))[np.searchsorted(places, keys)]]


@dataclass(frozen=True, eq=False)
class _Stations:
    """The stations of a comparison, with what each method takes of them."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    t: list[np.ndarray]
    #: Coordinates in which straight distances are true.
    points: np.ndarray
    #: The automatic surface with its options, and the covariates that it takes.
    automatic: Callable[..., Fit]
    for_auto: list[np.ndarray]

    def forecast(self, method: str, test: np.ndarray, progress: Progress) -> list[np.ndarray]:
        """Return the estimates at ``test`` from the others, and their 95% intervals or NaN."""
        if method in NEED_COVARIATE and not self.t:
            raise InputError("It needs a covariate, such as a DEM.")
        t = self.for_auto if method == "auto" else self.t if method in NEED_COVARIATE else []
        if method in ("bss", "bsse", "auto", "robust_spline"):
            fit = self._fit(method, ~test, t, progress)
            place = [values[test] for values in (self.x, self.y, *t)]
            return [fit.predict(*place), *fit.uncertainty(*place)[2:]]
        data = self.points[~test], self.z[~test], self.points[test], progress
        if method in _PLAIN:
            return [_PLAIN[method](*data), *np.full((2, test.sum()), np.nan)]
        krige: Any = cokriging if method == "cokriging" else baselines.spherical_kriging
        value, variance = krige(*data, *(values[rows] for values in t for rows in (~test, test)))
        return [value, *(value + side * 1.96 * np.sqrt(variance) for side in (-1, 1))]

    def _fit(self, method: str, rows: np.ndarray, t: list[np.ndarray], progress: Progress) -> Fit:
        x, y, z, *t = (values[rows] for values in (self.x, self.y, self.z, *t))
        if method == "auto":
            return finished(self.automatic(x, y, z, t, progress=progress), part(progress, 1, 1))
        bounds = checks.rectangle(self.x, self.y, None)
        if method == "robust_spline":
            return fit_robust_spline(x, y, z, bounds=bounds, progress=progress)
        return skim([x, y, z, *t], bounds, progress)


def _folds(points: np.ndarray, z: np.ndarray, count: int, blocked: bool, seed: int) -> np.ndarray:
    """Each station's fold, whatever the order of the rows."""
    rng, order = np.random.default_rng(seed), np.lexsort([z, points[:, 1], points[:, 0]])
    groups = np.empty(len(z), np.intp)
    groups[order] = np.arange(len(z))
    if blocked:
        # Compact blocks of equal counts, about three to a fold: strips, each cut across.
        side = int(np.ceil(np.sqrt(3 * count)))
        for index, strip in enumerate(np.array_split(order, side)):
            upward = strip[np.argsort(points[strip, 1], kind="stable")]
            groups[upward] = index * side + np.arange(len(strip)) * side // max(len(strip), 1)
        groups = np.unique(groups, return_inverse=True)[1]
    places = shared_places(points[:, 0], points[:, 1])
    if places is not None:
        first = np.full(len(z), len(z))
        np.minimum.at(first, places, groups)
        groups = np.unique(first[places], return_inverse=True)[1]
    if not groups.any():
        raise InputError("All stations lie at one place, so none can be held out.")
    return rng.permutation(groups.max() + 1)[groups] % count


def _criteria(
    observed: np.ndarray, predicted: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> dict[str, float]:
    varies = all(np.ptp(a) > 1e-12 * np.abs(a).max() for a in (observed, predicted))
    return {
        **metrics.statistics(observed, predicted),
        "r2": float(np.corrcoef(observed, predicted)[0, 1] ** 2) if varies else 0.0,
        "mean": float(predicted.mean()),
        "sd": float(predicted.std(ddof=1)) if len(predicted) > 1 else 0.0,
        **(metrics.interval_scores(observed, lower, upper) if np.isfinite(upper).all() else {}),
    }


def _add_ideal_point_error(rows: list[dict[str, float]]) -> None:
    """IPE3 of Part 2, eq. A6, which measures each method against the worst."""
    if rows:
        gaps = np.array([[row["rmse"], 1 - row["r2"], abs(row["mbe"])] for row in rows])
        relative = gaps / np.maximum(gaps.max(axis=0), 1e-300)
        for row, value in zip(rows, np.sqrt(0.33 * np.sum(relative**2, axis=1))):
            row["ipe3"] = float(value)
