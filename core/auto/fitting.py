"""The automatic method's arguments, and their checks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..checks import Bounds
from ..errors import InputError
from ..fit import Fit
from ..progress import Progress, silent
from .directions import fit_directions
from .job import Job
from .prior.barriers import CovariatesAt, Setting, checked_places
from .values.measurements import Observations

MAX_COVARIATES = 30
TRANSFORMS = ("none", "sqrt", "log", "choose")
ESTIMATES = ("mean", "median")


def fit_auto(
    x: Any,
    y: Any,
    z: Any,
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
    edge_covariates: CovariatesAt | None = None,
    bounds: Bounds | None = None,
    exact: bool = False,
    circular: bool = False,
) -> Fit:
    """Fit a surface whose smoothing, anisotropy and covariate effects maximise the likelihood.

    Parameters
    ----------
    x, y, z : array_like
        The stations and their values, all finite. At least 3, at two places or more.
    covariates : list of array_like
        Each covariate's values at the stations.
    weights : array_like, optional
        Positive, and inversely proportional to each station's noise variance. "A new
        measurement" has the median weight.
    transform : {"choose", "none", "sqrt", "log"}
        The scale to fit on. Results are always in the units of ``z``.
    robust : bool
        Down-weight stations that the others contradict; see ``Fit.weights``.
    estimate : {"mean", "median"}
        Of skewed values, the mean is right for totals, and the median is the typical value.
    min_value, max_value : float, optional
        What no value can go beyond. Values that lie at one are censored. A pile of zeros is
        recognised without this.
    detection_limit, upper_limit : float or array_like, optional
        A value at or below the first is known only to lie below it, and one at or above the second
        only to lie above it. In an array, NaN means no limit for that row.
    barriers : list, optional
        What values do not reach across: lines, each an array of x, y rows; and polygons of land,
        each a list of such rings, the outer one first. Estimates are NaN inside the polygons, and
        wherever no station reaches.
    mask : list of polygons, optional
        For the next two. Its polygons must not share an edge.
    mask_is_barrier : bool
        Values reach only through the inside of the mask.
    edge_value : float, optional
        The known value along the edge of the mask.
    edge_covariates : callable, optional
        Takes x and y on that edge, and returns each covariate there. Default: the nearest
        station's.
    bounds : (xmin, ymin, xmax, ymax), optional
        The area to be mapped, within which barriers count. Default: the mask's or the stations'.
    exact : bool
        The surface passes through the stations.
    circular : bool
        The values are directions in degrees.
    geographic : bool
        ``x`` and ``y`` are longitude and latitude in degrees.
    names : list of str, optional
        What to call the covariates in notes and warnings.
    progress : callable, optional
        Called with the finished share; whatever it raises stops the fit.

    Returns
    -------
    Fit
        Its ``parameters`` are transform, noise (the standard deviation of a typical measurement
        about the surface), anisotropy (the longest over the shortest reach), direction (of the
        longest, in degrees clockwise from north) and effects (each covariate's mean slope).

    Raises
    ------
    InputError
        If an argument is wrong or the stations are too few.
    """
    named = checks.numbered("covariates", covariates)
    given = {} if weights is None else {"weights": weights}
    x, y, z, *t = checks.columns(x=x, y=y, z=z, **named, **given)
    w = _relative(t.pop()) if given else np.ones(len(z))
    checks.choice("transform", transform, TRANSFORMS)
    median = checks.choice("estimate", estimate, ESTIMATES) == "median"
    checks.enough(len(z), 3, "The automatic method")
    labels = _labels(names, len(t))
    setting = Setting.of(
        checked_places(x, y, geographic), y, geographic, barriers, mask, mask_is_barrier, bounds
    )
    edge = (
        None
        if edge_value is None
        else checks.within("edge_value", edge_value, -checks.MAX_MAGNITUDE)
    )
    limits = checks.limits(min_value, max_value)
    below = checks.per_row("detection_limit", detection_limit, len(z))
    above = checks.per_row("upper_limit", upper_limit, len(z))
    job = Job(setting, t, labels, transform, robust, median, exact, edge, edge_covariates)
    if not circular:
        amounts = transform in ("sqrt", "log")
        return job.run(Observations.recognise(z, w, limits, (below, above), amounts), progress)
    if transform in ("sqrt", "log") or edge is not None or np.isfinite(below + 0 * z).any():
        raise InputError("Directions take no transform, edge value or detection limit.")
    job, unlimited = replace(job, transform="none"), np.zeros(len(z), np.int8)
    return fit_directions(
        x, y, z, lambda part, step: job.run(Observations(part, w, unlimited), step), progress
    )


def _labels(names: Sequence[str] | None, count: int) -> list[str]:
    labels = [f"covariate {k + 1}" for k in range(count)] if names is None else list(names)
    if len(labels) != count:
        raise InputError(f"There are {count} covariates but {len(labels)} names.")
    if count > MAX_COVARIATES:
        raise InputError(f"{count} covariates exceed the limit of {MAX_COVARIATES}.")
    return labels


def _relative(weights: np.ndarray) -> np.ndarray:
    if (weights <= 0).any():
        raise InputError("Weights must be above 0. Leave out the stations that should not count.")
    return np.clip(weights / np.median(weights), 1e-9, 1e6) if len(weights) else weights
