"""The public functions of network design, and the checks of their arguments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Callable

import numpy as np

from .. import checks
from ..errors import InputError
from ..fit import Fit
from ..progress import Progress, part, silent
from ..space import geodesy
from ..space.locations import Geographic, Space
from .dates import Date, as_given, sample_dates
from .plan import Plan
from .planner import Planner
from .spread import PointSet
from .survey import survey

MAX_COUNT = 1000
Dated = Callable[[int, np.ndarray, np.ndarray], Any]


def extend_network(
    fits: Any,
    area: Sequence[Any],
    count: int = 10,
    *,
    candidates: Sequence[Any] | None = None,
    weights: Any = 1.0,
    zone: Any = None,
    threshold: float | None = None,
    min_distance: float = 0.0,
    dated: Dated | None = None,
    progress: Progress = silent,
) -> Plan:
    """Add stations one by one, each where it most lowers the expected error.

    The fit's parameters are held. The error is the root of the mean over the area of the surface's
    squared standard error, unless ``zone`` or ``threshold`` says otherwise.

    Parameters
    ----------
    fits : Fit, or a sequence of them
        Of the automatic surface. Several are the dates of a series, which are planned for
        together; of many, a sample stands for all.
    area : (x, y, *covariates)
        Points that stand for the area, as a fit's methods take them. Those with a NaN are left out.
    count : int
        The stations to add. Fewer are, with a warning, if no more fit.
    candidates : (x, y, *covariates), optional
        Where one could stand. Default: the points of the area.
    weights : array
        The area that each of its points stands for, or how much it matters.
    zone : array of int, optional
        Each point's zone. The error is then the root mean square, over the zones, of the standard
        error of their means.
    threshold : float, optional
        The error is then the share of the area that is mapped on the wrong side of it.
    min_distance : float
        From any other station, in the units of x and y. With longitudes, in degrees of latitude.
    dated : callable, optional
        Of a date's index, x and y: that date's last covariate, which the others do not list.
    progress : callable, optional
        Called with the finished share; whatever it raises stops the work.

    Returns
    -------
    Plan
    """
    count, min_distance = _checked(count, min_distance)
    dates, _, taken = _dates(fits, count, threshold, dated)
    points = _points("area", area, dates[0].fit._surface.space, weights, zone)[0]
    offered, rows = _candidates(area, candidates, points.space)
    planner = Planner(dates, points, checks.threshold(threshold), part(progress, 0, 0.2))
    plan = planner.add(offered, count, min_distance, taken, part(progress, 0.2, 1))
    return replace(plan, rows=rows[plan.rows])


def thin_network(
    fits: Any,
    area: Sequence[Any],
    *,
    weights: Any = 1.0,
    zone: Any = None,
    threshold: float | None = None,
    dated: Dated | None = None,
    progress: Progress = silent,
) -> Plan:
    """Rank the stations: each is the one that is least missed once those before it are closed.

    The arguments are those of :func:`extend_network`. Rows at one place are one station, on all
    dates. The plan's ``rows`` has the first row of each in the first fit that has it; with several
    fits, go by its ``x`` and ``y``.
    """
    dates, first_rows, _ = _dates(fits, 0, threshold, dated)
    points = _points("area", area, dates[0].fit._surface.space, weights, zone)[0]
    planner = Planner(dates, points, checks.threshold(threshold), part(progress, 0, 0.2))
    plan = planner.close(part(progress, 0.2, 1))
    return replace(plan, rows=first_rows[plan.rows])


def plan_survey(
    area: Sequence[Any],
    count: int = 10,
    *,
    candidates: Sequence[Any] | None = None,
    weights: Any = 1.0,
    min_distance: float = 0.0,
    geographic: bool = False,
    classes: Sequence[int] = (),
    progress: Progress = silent,
) -> Plan:
    """Lay out a first survey that covers the area and the range of each covariate.

    A few stations, the last, each make a close pair with an earlier one, from which the nugget can
    be learned. No error is stated. ``classes`` has the indices of the covariates that are codes:
    each class gets a station, or the largest do. The rest is as in :func:`extend_network`.
    """
    count, min_distance = _checked(count, min_distance)
    space = Geographic() if geographic else Space()
    points = _points("area", area, space, weights)[0]
    offered, rows = _candidates(area, candidates, space)
    for each in (points, offered) if geographic else ():
        geodesy.check_degrees(each.x, each.y)
    codes = [checks.whole("classes", k, 0, len(points.t) - 1) for k in classes]
    plan = survey(points, offered, count, min_distance, codes, progress)
    return replace(plan, rows=rows[plan.rows])


def _checked(count: int, min_distance: float) -> tuple[int, float]:
    return checks.whole("count", count, 1, MAX_COUNT), checks.within(
        "min_distance", min_distance, 0
    )


def _points(
    name: str, place: Sequence[Any], space: Space, weights: Any = 1.0, zone: Any = None
) -> tuple[PointSet, np.ndarray]:
    """Those that are complete, and their rows."""
    named = checks.numbered(name, place)
    if len(named) < 2:
        raise InputError(f"{name} must be x, y and an array for each covariate.")
    given = checks.broadcast(weights=weights, zone=0 if zone is None else zone, **named)
    size, number, x, y, *t = columns = [values.ravel() for values in given]
    checks.zones(number, size)
    rows = np.flatnonzero(np.all([np.isfinite(values) for values in columns], axis=0) & (size > 0))
    if not rows.size:
        raise InputError(f"No point of {name} has its x, its y, its covariates and a weight.")
    return PointSet(space, x, y, t, size, None if zone is None else number).take(rows), rows


def _candidates(
    area: Sequence[Any], candidates: Sequence[Any] | None, space: Space
) -> tuple[PointSet, np.ndarray]:
    if candidates is None:
        return _points("area", area, space)
    points, rows = _points("candidates", candidates, space)
    if len(candidates) != len(area):
        raise InputError(f"area has {len(area)} arrays, but candidates has {len(candidates)}.")
    return points, rows


def _dates(
    fits: Any, count: int, threshold: float | None, dated: Dated | None
) -> tuple[list[Date], np.ndarray, np.ndarray]:
    """The dates to plan with, the first row of each of their stations, and the places of all."""
    fits = [fits] if isinstance(fits, Fit) else fits
    try:
        seen = {k: each for k in range(len(fits)) if (each := _seen(fits, k)) is not None}
    except (TypeError, AttributeError):
        seen = {}
    if not seen:
        raise InputError("fits must be a fit of the automatic surface, or a sequence of them.")
    values, places = zip(*seen.values())
    taken = np.unique(np.concatenate(places))
    sample, weights = sample_dates(values, len(taken), count, checks.threshold(threshold))
    dates, first_rows = [], np.full(len(taken), -1)
    for k, index, weight in zip(sample, np.array(list(seen))[sample].tolist(), weights):
        fit, owners = fits[index], np.searchsorted(taken, places[k])
        dates.append(Date(fit, owners, weight, _place(fit, index, dated)))
        stations, rows = np.unique(owners, return_index=True)
        first_rows[stations] = np.where(first_rows[stations] < 0, rows, first_rows[stations])
    return dates, first_rows, taken


def _seen(fits: Any, index: int) -> tuple[np.ndarray, np.ndarray] | None:
    """A date's values, and their x + iy unless its map is flat. None if a series has no values."""
    try:
        fit = fits[index]
    except InputError:
        return None
    date = Date(fit, np.arange(len(fit.observed)))
    if date.is_flat:
        return fit.observed, np.empty(0, complex)
    return fit.observed, date.evidence().keys


def _place(fit: Fit, index: int, dated: Dated | None) -> Callable[..., Sequence[np.ndarray]]:
    return as_given if dated is None else partial(_with_dated, fit._covariates, index, dated)


def _with_dated(wanted: int, index: int, dated: Dated, *place: np.ndarray) -> Sequence[np.ndarray]:
    """A date that lacks the covariate was fitted without it."""
    if len(place) - 2 >= wanted:
        return place
    return checks.broadcast(**checks.numbered("place", place), dated=dated(index, *place[:2]))
