"""Part 2's validation, on the user's own data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import checks
from ..auto.fitting import fit_auto
from ..errors import InputError
from ..numerics import geodesy
from ..progress import Progress, part, silent
from ..published.bss import fit_bss, fit_bsse
from . import baselines, metrics

METHODS = ("bss", "bsse", "auto", "idw", "spline", "kriging", "kriging_drift")


@dataclass(frozen=True, eq=False)
class Score:
    """One method's result: ``predicted`` and ``criteria``, or the ``reason`` for none.

    The criteria are mbe, mae, rmse, mse, ef, r2, ipe3, and the mean and sd of the predictions.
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
    methods: Sequence[str] = METHODS,
    held_out: Any = None,
    folds: int = 5,
    blocked: bool = False,
    seed: int = 0,
    geographic: bool = False,
    progress: Progress = silent,
) -> list[Score]:
    """Score methods on stations that they have not seen. Every fold chooses its own parameters.

    Parameters
    ----------
    x, y, z, t : array_like
        The stations, their values and optionally a covariate.
    methods : list of str
        Of bss, bsse, auto, idw, spline, kriging and kriging_drift.
    held_out : array_like of bool, optional
        Marks the stations to test on. Without it, every station is tested once by k-fold.
    folds, blocked, seed
        The number of folds, whether they are made of spatial blocks, and their random seed.
    """
    x, y, z, *covariate = checks.columns(x=x, y=y, z=z, **({} if t is None else {"t": t}))
    checks.enough(len(z), 4, "A comparison")
    methods = [checks.choice("methods", method, METHODS) for method in methods]
    if geographic:
        geodesy.check_degrees(x, y)
        x = geodesy.unwrap(x)
    points = geodesy.space(x, y, (float(x.mean()), float(y.mean())), geographic)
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
    bounds = checks.rectangle(x, y, None)

    def predict(method: str, test: np.ndarray, progress: Progress) -> np.ndarray:
        known, unknown = ([a[rows] for a in (x, y, *covariate)] for rows in (~test, test))
        data, flat = (
            (known[0], known[1], z[~test]),
            (points[~test], z[~test], points[test], progress),
        )
        if method in ("bsse", "kriging_drift") and not covariate:
            raise InputError("It needs a covariate, such as a DEM.")
        if method == "bss":
            return fit_bss(*data, bounds=bounds, progress=progress).predict(*unknown[:2])
        if method == "bsse":
            return fit_bsse(*data, known[2], bounds=bounds, progress=progress).predict(*unknown)
        if method == "auto":
            return fit_auto(*data, known[2:], geographic=geographic, progress=progress).predict(
                *unknown
            )
        if method == "kriging_drift":
            return baselines.spherical_kriging(*flat, known[2], unknown[2])
        if method == "kriging":
            return baselines.spherical_kriging(*flat)
        return (baselines.inverse_distance if method == "idw" else baselines.thin_plate_spline)(
            *flat
        )

    scores = []
    for index, method in enumerate(methods):
        predicted = np.empty(len(z))
        try:
            for k in range(count):
                start = (index + k / count) / len(methods)
                phase = part(progress, start, start + 1 / count / len(methods))
                predicted[fold == k] = predict(method, fold == k, phase)
            scores.append(Score(method, predicted[tested], _criteria(z[tested], predicted[tested])))
        except InputError as error:
            scores.append(Score(method, reason=str(error)))
    _add_ideal_point_error([score.criteria for score in scores if score.criteria])
    return scores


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
    return rng.permutation(groups.max() + 1)[groups] % count


def _criteria(observed: np.ndarray, predicted: np.ndarray) -> dict[str, float]:
    varies = all(np.ptp(a) > 1e-12 * np.abs(a).max() for a in (observed, predicted))
    return {
        **metrics.statistics(observed, predicted),
        "r2": float(np.corrcoef(observed, predicted)[0, 1] ** 2) if varies else 0.0,
        "mean": float(predicted.mean()),
        "sd": float(predicted.std(ddof=1)) if len(predicted) > 1 else 0.0,
    }


def _add_ideal_point_error(rows: list[dict[str, float]]) -> None:
    """IPE3 of Part 2, eq. A6, which measures each method against the worst."""
    if rows:
        gaps = np.array([[row["rmse"], 1 - row["r2"], abs(row["mbe"])] for row in rows])
        relative = gaps / np.maximum(gaps.max(axis=0), 1e-300)
        for row, value in zip(rows, np.sqrt(0.33 * np.sum(relative**2, axis=1))):
            row["ipe3"] = float(value)
