"""The arguments of a series, and their checks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..auto import fitting as single
from ..auto.model.bounds import ValueBounds
from ..auto.model.observations import Observations
from ..auto.options import Options
from ..checks import Bounds
from ..errors import InputError
from ..progress import Progress, part, silent
from .series import Directions, Series, Values
from .table import Table

#: Dates times stations. Each takes about 100 bytes.
MAX_VALUES = 40_000_000


def fit_series(
    x: Any,
    y: Any,
    values: Any,
    dates: Any,
    covariates: Sequence[Any] = (),
    *,
    progress: Progress = silent,
    circular: bool = False,
    **options: Any,
) -> Series:
    """Learn what the dates of a series share, so that each can be mapped given all the others.

    Parameters
    ----------
    x, y : array_like
        The stations, at two places or more.
    values : array_like
        A row for each date and a column for each station, with NaN in the gaps.
    dates : array_like
        One for each row: ``datetime64``, ISO text, dates, or numbers of days.
    covariates : list of array_like
        Each has a value for each station; or, if it changes as radar rain does, the shape of
        ``values``. It may then be NaN on a date that lacks it.
    **options
        Those of :func:`fit_auto`. ``weights``, ``detection_limit`` and ``upper_limit`` may also
        have the shape of ``values``.

    Returns
    -------
    Series
        ``series[k]`` is the :class:`Fit` of row k. :func:`map_many` takes the series as its jobs.

    Raises
    ------
    InputError
        If an argument is wrong, or there are no values.
    """
    if not circular:
        table = tabulate(
            x, y, values, dates, covariates, progress=part(progress, 0, 0.1), **options
        )
        return Values.learned(table, part(progress, 0.1, 1))
    degrees = checks.numbers("values", values)
    limits = checks.limits(options.pop("min_value", None), options.pop("max_value", None))
    refused = [options.get(name) for name in ("edge_value", "detection_limit", "upper_limit")]
    if options.get("transform") in ("sqrt", "log") or any(each is not None for each in refused):
        raise InputError("Directions take no transform, edge value or detection limit.")
    components = []
    for k, function in enumerate((np.sin, np.cos)):
        table = component(
            function, degrees, x=x, y=y, dates=dates, covariates=covariates, **options
        )
        components.append(Values.learned(table, part(progress, k / 2, (k + 1) / 2)))
    first = components[0]
    return Directions(degrees, limits, components, first.notes[:1], first.warnings)


def component(function: Any, values: np.ndarray, **arguments: Any) -> Table:
    """The table of the sines or the cosines of directions."""
    if (np.abs(values) > 360).any():
        raise InputError(
            f"Directions must lie within ±360°, but one is {np.nanmax(np.abs(values)):g}. If that "
            "is a code for calm or variable wind, leave those values out."
        )
    arguments.update(transform="none", kind=ValueBounds())
    return tabulate(values=function(np.radians(values)), **arguments)


def tabulate(
    x: Any,
    y: Any,
    values: Any,
    dates: Any,
    covariates: Sequence[Any] = (),
    *,
    weights: Any = None,
    transform: str = "choose",
    robust: bool = False,
    geographic: bool = False,
    names: Sequence[str] | None = None,
    progress: Progress = silent,
    estimate: str = "mean",
    min_value: float | None = None,
    max_value: float | None = None,
    detection_limit: Any = None,
    upper_limit: Any = None,
    barriers: Sequence[Any] | None = None,
    mask: Sequence[Any] | None = None,
    mask_is_barrier: bool = False,
    edge_value: float | None = None,
    bounds: Bounds | None = None,
    exact: bool = False,
    kind: ValueBounds | None = None,
) -> Table:
    x, y = checks.columns(x=x, y=y)
    days = _days(dates)
    z = _values(values, (len(days), len(x)))
    present = ~np.isnan(z)
    t = [
        _covariate(name, v, z.shape)
        for name, v in checks.numbered("covariates", covariates).items()
    ]
    w = np.broadcast_to(1.0, z.shape)
    if weights is not None:
        w, given = np.ones(z.shape), _shaped("weights", weights, z.shape)[present]
        w[present] = single.relative(checks.columns(weights=given)[0])
    checks.choice("transform", transform, single.TRANSFORMS)
    median = checks.choice("estimate", estimate, single.ESTIMATES) == "median"
    below = _shaped("detection_limit", detection_limit, z.shape)
    above = _shaped("upper_limit", upper_limit, z.shape)
    stations, region, notes = single.arrange(
        x, y, geographic, barriers, mask, mask_is_barrier, edge_value, bounds
    )
    limits, edge = checks.limits(min_value, max_value), stations.edge_value
    kind = kind or single.bounds_of(
        z[present], below[present], above[present], limits, transform, edge
    )
    options = Options(single.labelled(names, len(t)), transform, robust, median, region, notes)
    observed = Observations.of(z, w, kind, below, above)
    return Table.of(replace(stations, exact=exact), observed, days, t, options, progress)


def _days(dates: Any) -> np.ndarray:
    given = np.asarray(dates)
    try:
        if given.dtype.kind in "iuf":
            days = given.astype(float)
        else:
            days = (given.astype("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    except (TypeError, ValueError) as error:
        raise InputError(f"dates must be dates, ISO text or numbers of days ({error}).") from None
    return checks.columns(dates=days)[0]


def _values(values: Any, shape: tuple[int, int]) -> np.ndarray:
    z = checks.numbers("values", values)
    if z.shape != shape:
        raise InputError(
            f"values must have a row for each of the {shape[0]} dates and a column for each of the "
            f"{shape[1]} stations, not the shape {z.shape}."
        )
    if z.size > MAX_VALUES:
        raise InputError(
            f"{shape[0]:,} dates by {shape[1]:,} stations exceed the limit of {MAX_VALUES:,} "
            "values in one series. Split it, or fit each date alone."
        )
    if (np.abs(z) >= checks.MAX_MAGNITUDE).any():
        raise InputError("values has infinite or absurdly large entries. Mark a gap by NaN.")
    checks.enough(np.count_nonzero(~np.isnan(z)), 3, "A series")
    return z


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = checks.numbers(name, np.nan if values is None else values)
    if array.shape not in ((), shape[1:], shape) or np.isinf(array).any():
        raise InputError(
            f"{name} must be finite, with a value for each station or the shape of values."
        )
    return np.broadcast_to(array, shape)


def _covariate(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = _shaped(name, values, shape)
    if np.ndim(values) < 2:
        return checks.columns(**{name: array[0]})[0]
    if np.isnan(array).all():
        raise InputError(f"{name} is NaN throughout.")
    return array
