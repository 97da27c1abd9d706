"""Many fits, on any executor."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from . import checks
from .auto.fitting import fit_auto
from .checks import Bounds
from .errors import InputError
from .fit import Fit
from .progress import silent
from .published.bss import fit_bss, fit_bsse
from .published.robust_spline import fit_robust_spline
from .workers import in_order

METHODS = ("auto", "bss", "bsse", "robust_spline")


def fit_many(
    jobs: Iterable[Sequence[Any]],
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
        Read lazily. Rows with a NaN are dropped from their job alone.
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
    checks.choice("method", method, METHODS)
    if "weights" in options or (weighted and method != "auto"):
        raise InputError("Weights go last in each job, with weighted=True and the method auto.")
    fit = partial(_fit_one, method=method, bounds=bounds, weighted=weighted, options=options)
    return in_order(fit, jobs, executor, checks.whole("ahead", ahead, 1))


def _fit_one(
    job: Sequence[Any], method: str, bounds: Bounds | None, weighted: bool, options: dict[str, Any]
) -> Fit | InputError:
    try:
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
        if bounds is not None:
            x, y = np.linspace(bounds[:2], bounds[2:], 2000).T
            fit.prepare(x, y[:, None], progress=options.get("progress", silent))
        return fit
    except InputError as error:
        return error
