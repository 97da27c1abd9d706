"""The automatic method's arguments, and their checks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Callable

import numpy as np

from .. import checks
from ..checks import Bounds
from ..errors import InputError
from ..fit import Fit
from ..progress import Progress, part, silent
from ..space import geodesy, segments
from ..space.region import Region, parse
from ..space.shore import ShoreDistance
from ..wording import number
from . import steps
from .model.barriers import among_barriers
from .model.bounds import ValueBounds
from .model.edge import Edge
from .model.microscale import Microscale
from .model.observations import Observations
from .model.stations import Stations
from .options import Options
from .posterior.directions import fit_directions
from .posterior.surface import Posterior
from .secondary import Secondary

#: Of all covariates together, the classes that stations are in.
MAX_CLASSES = 500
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
    edge_covariates: Callable[..., Any] | None = None,
    bounds: Bounds | None = None,
    exact: bool = False,
    circular: bool = False,
    classes: Sequence[int] = (),
    second: Mapping[str, Sequence[Any]] | None = None,
) -> Fit:
    """Fit a surface whose smoothing, anisotropy and covariate effects maximise the likelihood.

    Parameters
    ----------
    x, y, z : array_like
        The stations and their values, all finite. At least 3, at two places or more.
    covariates : list of array_like
        Each covariate's values at the stations. Up to 300.
    classes : list of int
        Which of the ``covariates``, counted from 0, are class codes and no quantities.
    second : dict, optional
        By its name, the x, y and values of each related variable that is measured at more places.
        The fit maps it, so that its methods do not ask for it.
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
        What no value can go beyond. Values at or beyond one are censored there. A pile of zeros is
        recognised without this. Directions are given between them, which must be 360° apart.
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
        Not needed, and never called: the covariates' effects vanish at the edge.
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
    w = relative(t.pop()) if given else np.ones(len(z))
    checks.choice("transform", transform, TRANSFORMS)
    median = checks.choice("estimate", estimate, ESTIMATES) == "median"
    checks.enough(len(z), 3, "The automatic method")
    limits = checks.limits(min_value, max_value)
    below = checks.per_row("detection_limit", detection_limit, len(z)) + np.zeros(len(z))
    above = checks.per_row("upper_limit", upper_limit, len(z)) + np.zeros(len(z))
    stations, region, notes = arrange(
        x, y, geographic, barriers, mask, mask_is_barrier, edge_value, bounds
    )
    labels = labelled(names, len(t), checks.MAX_COVARIATES)
    stations = replace(stations, t=t, exact=exact, classes=_classes(classes, t, labels))
    secondaries, alike = {}, (geographic, barriers, mask, mask_is_barrier, None, bounds)
    for k, (name, measured_at) in enumerate((second or {}).items()):
        share = 0.5 / len(second or {})
        secondaries[name] = _mapped(
            name, measured_at, alike, part(progress, k * share, (k + 1) * share)
        )
    progress = part(progress, 0.5, 1) if secondaries else progress
    options = Options(
        [*labels, *secondaries],
        transform,
        robust,
        median,
        region,
        notes,
        list(secondaries.values()),
    )

    def fit(values: np.ndarray, kind: ValueBounds, options: Options, progress: Progress) -> Fit:
        observed = Observations.of(values, w, kind, below, above)
        if len(values) > steps.DENSE_LIMIT:
            return steps.fit(stations, observed, options, progress)
        # Sorted, so that the order of the rows cannot change how they are cut into blocks.
        order = np.lexsort([w, *t, values, stations.y, stations.x])
        result = steps.fit(stations.take(order), observed.take(order), options, progress)
        return result._take(np.argsort(order))

    if not circular:
        kind = bounds_of(z, below, above, limits, transform, stations.edge_value)
        return fit(z, kind, options, progress)
    if transform in ("sqrt", "log") or stations.edge or np.isfinite([below, above]).any():
        raise InputError("Directions take no transform, edge value or detection limit.")
    plain = replace(options, transform="none")
    return fit_directions(
        x, y, z, limits, lambda v, step: fit(v, ValueBounds(), plain, step), progress
    )


def bounds_of(
    z: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    limits: tuple[float | None, float | None],
    transform: str,
    edge: float | None,
) -> ValueBounds:
    """``below`` and ``above`` are the limits of what can be measured."""
    amounts = "some are non-detects" if (z <= below).any() else ""
    amounts = "the transform starts there" if transform in ("sqrt", "log") else amounts
    # Values above a limit are no pile at it.
    read = np.where(z <= below, below, np.where(z >= above, np.nextafter(above, np.inf), z))
    return ValueBounds.of(read, limits, amounts, edge)


def arrange(
    x: np.ndarray,
    y: np.ndarray,
    geographic: bool = False,
    barriers: Sequence[Any] | None = None,
    mask: Sequence[Any] | None = None,
    mask_is_barrier: bool = False,
    edge_value: float | None = None,
    bounds: Bounds | None = None,
) -> tuple[Stations, Region | None, list[str]]:
    """The stations among their barriers and edges; where values live; and notes."""
    if geographic:
        geodesy.check_degrees(x, y)
        x = geodesy.unwrap(x)
    if max(np.ptp(x), np.ptp(y)) <= 1e-12 * max(np.abs(x).max(), np.abs(y).max(), 1e-80):
        raise InputError("All stations lie at one place. A surface needs them at two or more.")
    rings, region, edge = [] if mask is None else parse("mask", mask, True)[1], None, None
    outline = segments.of_lines(rings)
    if not len(outline) and (mask_is_barrier or edge_value is not None):
        raise InputError(f"{'mask_is_barrier' if mask_is_barrier else 'edge_value'} needs a mask.")
    if mask_is_barrier or (barriers is not None and len(barriers)):
        region = Region.of([] if barriers is None else barriers, rings if mask_is_barrier else None)
    if bounds is None and len(outline):
        bounds = checks.rectangle(outline[:, 0], outline[:, 1], None)
    x, y, walls, notes = among_barriers(x, y, region, bounds)
    if edge_value is not None:
        value = checks.within("edge_value", edge_value, -checks.MAX_MAGNITUDE)
        edge = Edge(value, ShoreDistance(outline, geodesy.aspect(y, geographic)))
        notes.append(f"The edge of the mask is held at {number(value, 6)}.")
    return Stations(x, y, geographic=geographic, walls=walls, edge=edge), region, notes


def _classes(indices: Sequence[int], t: list[np.ndarray], labels: list[str]) -> tuple[int, ...]:
    if np.ndim(indices) != 1 or not all(k in range(len(t)) for k in indices):
        raise InputError(f"classes must list places among the {len(t)} covariate(s), from 0.")
    counts = {int(k): len(np.unique(t[int(k)])) for k in indices}
    if sum(counts.values()) > MAX_CLASSES:
        most = max(counts, key=counts.__getitem__)
        raise InputError(
            f"The stations are in {sum(counts.values()):,} classes; the limit is {MAX_CLASSES}. "
            f"{labels[most]} has {counts[most]:,}: merge some, or give it as a plain covariate if "
            "it is a quantity."
        )
    return tuple(counts)


def _mapped(
    name: str, columns: Sequence[Any], alike: tuple[Any, ...], progress: Progress
) -> Secondary:
    """A second variable's own map. ``alike`` are the arguments of :func:`arrange`."""
    try:
        if len(columns) != 3:
            raise InputError("It needs x, y and values.")
        x, y, z = checks.columns(x=columns[0], y=columns[1], values=columns[2])
        checks.enough(len(z), 3, "It")
        rows, none = np.lexsort([z, y, x]), np.full(len(z), np.nan)
        z, (stations, region, _) = z[rows], arrange(x[rows], y[rows], *alike)
        kind = bounds_of(z, none, none, (None, None), "choose", None)
        observed = Observations.of(z, np.ones(len(z)), kind, none, none)
        fit = steps.fit(stations, observed, Options([], region=region), part(progress, 0, 0.6))
        fit._finish(part(progress, 0.6, 1))
        posterior = fit._surface
        if not isinstance(posterior, Posterior):
            raise InputError("Its values are all equal.")
    except InputError as error:
        raise InputError(f"The second variable {name} cannot be mapped. {error}") from None
    transform, smooth = (
        posterior.values.transform,
        posterior.latents(stations.x, stations.y, []).centre,
    )
    # A value in a pile stands for one further down.
    known = np.where(
        observed.censored, np.minimum(smooth, transform.forward(z)), transform.forward(z)
    )
    return Secondary(posterior, Microscale(stations, observed, transform, known, smooth))


def labelled(names: Sequence[str] | None, count: int, most: int = 30) -> list[str]:
    labels = [f"covariate {k + 1}" for k in range(count)] if names is None else list(names)
    if len(labels) != count:
        raise InputError(f"There are {count} covariates but {len(labels)} names.")
    if count > most:
        raise InputError(f"{count} covariates exceed the limit of {most}.")
    return labels


def relative(weights: np.ndarray) -> np.ndarray:
    if (weights <= 0).any():
        raise InputError("Weights must be above 0. Leave out the stations that should not count.")
    return np.clip(weights / np.median(weights), 1e-9, 1e6) if len(weights) else weights
