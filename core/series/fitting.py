"""The arguments of a series, and their checks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..auto.fitting import arrange
from ..auto.options import Options, takes_options
from ..errors import InputError
from ..progress import in_turn, part
from ..space.locations import space_of
from .series import Series, learned
from .table import SeriesTable, split_covariates

#: Dates times stations. Each takes about 100 bytes.
MAX_VALUES = 40_000_000


@takes_options
def fit_series(
    x: Any, y: Any, values: Any, dates: Any, covariates: Sequence[Any] = (), **keywords: Any
) -> Series:
    """Learn what the dates of a series share, so that each can be mapped given all the others.

    Parameters
    ----------
    x, y : array_like
        The stations, at two places or more.
    values : array_like
        A row for each date and a column for each station, with NaN in the gaps. The options
        ``weights``, ``detection_limit`` and ``upper_limit`` may have this shape too.
    dates : array_like
        One for each row: ``datetime64``, ISO text, dates, or numbers of days.
    covariates : list of array_like
        Each has a value for each station. One that varies in time, as radar rain does, has the
        shape of ``values``, and may be NaN on a date that lacks it. Classes and secondary
        variables are the same on all dates.

    Returns
    -------
    Series
        ``series[k]`` is the :class:`Fit` of row k. :func:`map_many` takes the series as its jobs.

    Raises
    ------
    InputError
        If an argument is wrong, or there are no values.
    """
    options = Options(**keywords)
    checking = part(options.progress, 0, 0.4 if options.second else 0.1)
    tables = tabulate(x, y, values, dates, covariates, **{**keywords, "progress": checking})
    rest = part(options.progress, 0.4 if options.second else 0.1, 1)
    parts = [learned(table, phase) for table, phase in in_turn(rest, tables)]
    # The notes on a component of directions are not in the values' units.
    return Series(parts, parts[0].notes[: 1 if options.circular else None], parts[0].warnings)


def tabulate(
    x: Any, y: Any, values: Any, dates: Any, covariates: Sequence[Any] = (), **keywords: Any
) -> list[SeriesTable]:
    """Check the arguments of :func:`fit_series`. Directions give a table for each component."""
    options, (x, y), days = Options(**keywords), checks.columns(x=x, y=y), _days(dates)
    z, at = _values(values, (len(days), len(x))), space_of(x, y, options.geographic).locate(x, y)
    given = [
        _covariate(*each, z.shape) for each in checks.numbered("covariates", covariates).items()
    ]
    t, varying = split_covariates(given, at, options.classes)
    problems, progress = arrange(replace(at, t=t), z, options)
    return [SeriesTable.of(p, days, varying, phase) for p, phase in in_turn(progress, problems)]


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


def _covariate(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = checks.shaped(name, values, shape)
    if np.ndim(values) < 2:
        return checks.columns(**{name: array[0]})[0]
    if np.isnan(array).all():
        raise InputError(f"{name} is NaN throughout.")
    return array
