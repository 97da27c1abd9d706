"""Many fits, on any executor."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, Callable, NamedTuple, Union

import numpy as np

from . import checks
from .auto.fitting import fit_auto
from .checks import Bounds
from .errors import InputError
from .fit import Fit
from .progress import Progress, silent
from .published.bss import fit_bss, fit_bsse
from .published.robust_spline import fit_robust_spline
from .series.series import Series
from .workers import in_order

METHODS = ("auto", "bss", "bsse", "robust_spline")
_Fitter = Callable[[Sequence[Any]], Union[Fit, InputError]]


def fit_many(
    jobs: Iterable[Sequence[Any]] | Series,
    method: str = "auto",
    *,
    bounds: Bounds | None = None,
    weighted: bool = False,
    executor: Executor | None = None,
    ahead: int = 8,
    **options: Any,
) -> Iterator[Fit | InputError]:
    """Fit each job, and yield in order its :class:`Fit` or the :class:`InputError` that stopped it.

    Parameters
    ----------
    jobs : iterable of (x, y, z, *covariates)
        Read lazily. Rows with a NaN are dropped from their job alone. Or the result of
        :func:`fit_series`, whose dates are then the jobs; it has its options already.
    method : {"auto", "bss", "bsse", "robust_spline"}
        ``options`` go to its fitting function.
    bounds : (xmin, ymin, xmax, ymax), optional
        The area to be mapped. The workers prepare each surface there, so that evaluating it
        afterwards is cheap.
    weighted : bool
        For "auto": the last array of each job is its stations' weights.
    executor : concurrent.futures.Executor, optional
        Threads, processes or Dask's ``client.get_executor()``. The default is the calling thread.
    ahead : int
        At most this many jobs are in flight. Give a cluster a few for each worker.
    """
    fit = _fitter(method, bounds, weighted, options)
    if isinstance(jobs, Series):
        jobs = _dates(jobs, method, weighted, options)
    return in_order(fit, jobs, executor, checks.whole("ahead", ahead, 1))


class Map(NamedTuple):
    """What :func:`map_many` gives for a job."""

    values: np.ndarray
    #: Of the surface, if asked for.
    stderr: np.ndarray | None
    statistics: dict[str, float]


def map_many(
    jobs: Iterable[Sequence[Any]] | Series,
    place: Sequence[Any],
    method: str = "auto",
    *,
    stderr: bool = False,
    weighted: bool = False,
    executor: Executor | None = None,
    ahead: int = 8,
    **options: Any,
) -> Iterator[Map | InputError]:
    """Do as :func:`fit_many`, but let the workers also make each map, and send only that back.

    ``place`` is x, y and each covariate, as :meth:`Fit.predict` takes them. A covariate that a
    series was given for each date has a first axis of dates here too.
    """
    arrays = [checks.numbers("place", values) for values in place]
    if len(arrays) < 2:
        raise InputError("place must be a list of x, y and each covariate.")
    x, y = (values[np.isfinite(values)] for values in arrays[:2])
    bounds = None if method == "auto" else checks.rectangle(x, y, None)
    fitter, ahead = _fitter(method, bounds, weighted, options), checks.whole("ahead", ahead, 1)
    if not isinstance(jobs, Series):
        return in_order(partial(_map_one, fitter, arrays, stderr), jobs, executor, ahead)
    dates = zip(_dates(jobs, method, weighted, options), jobs._places(arrays))
    return in_order(partial(_map_date, fitter, stderr), dates, executor, ahead)


def _dates(series: Series, method: str, weighted: bool, options: dict[str, Any]) -> Iterator[Any]:
    if method != "auto" or weighted or options:
        raise InputError("A series has its method, weights and options from fit_series.")
    return map(series._only, range(len(series)))


def _map_date(fitter: _Fitter, stderr: bool, job: tuple[Any, list[np.ndarray]]) -> Map | InputError:
    return _map_one(fitter, job[1], stderr, job[0])


def _map_one(
    fitter: _Fitter, place: list[np.ndarray], stderr: bool, job: Sequence[Any]
) -> Map | InputError:
    fit = fitter(job)
    if isinstance(fit, InputError):
        return fit
    return Map(
        fit.predict(*place), fit.uncertainty(*place).stderr if stderr else None, fit.statistics
    )


def _fitter(method: str, bounds: Bounds | None, weighted: bool, options: dict[str, Any]) -> _Fitter:
    checks.choice("method", method, METHODS)
    if "weights" in options or (weighted and method != "auto"):
        raise InputError("Weights go last in each job, with weighted=True and the method auto.")
    return partial(_fit_one, method=method, bounds=bounds, weighted=weighted, options=options)


def _fit_one(
    job: Sequence[Any], method: str, bounds: Bounds | None, weighted: bool, options: dict[str, Any]
) -> Fit | InputError:
    try:
        if isinstance(job, Series):
            return _prepared(job[0], bounds, silent)
        arrays = checks.broadcast(**checks.numbered("job", job))
        covariates = {"auto": max(len(arrays) - 3, int(weighted)), "bsse": 1}.get(method, 0)
        if len(arrays) != 3 + covariates:
            raise InputError(f"A job for {method} is x, y, z and {covariates} more array(s).")
        present = np.all(np.isfinite(arrays), axis=0)
        x, y, z, *t = (array[present] for array in arrays)
        if method == "auto":
            weights = t.pop() if weighted else None
            fit = fit_auto(x, y, z, t, weights=weights, **options)
        elif method == "bsse":
            fit = fit_bsse(x, y, z, t[0], bounds=bounds, **options)
        else:
            fit = (fit_bss if method == "bss" else fit_robust_spline)(
                x, y, z, bounds=bounds, **options
            )
        return _prepared(fit, bounds, options.get("progress", silent))
    except InputError as error:
        return error


def _prepared(fit: Fit, bounds: Bounds | None, progress: Progress) -> Fit:
    if bounds is not None:
        x, y = np.linspace(bounds[:2], bounds[2:], 2000).T
        fit.prepare(x, y[:, None], progress=progress)
    return fit
