"""From the user's arguments to stations and observations, for one map or for a series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..errors import InputError
from ..space import segments
from ..space.locations import Covariates, Locations
from ..space.region import Region, parse
from ..space.shore import ShoreDistance
from ..wording import number
from .model.barriers import among_barriers
from .model.bounds import ValueBounds
from .model.edge import Edge
from .model.observations import Observations
from .model.stations import Stations
from .options import Options
from .posterior.directions import Compass
from .posterior.secondary import Secondary

#: The most classes that the stations may be in, over all covariates together.
MAX_CLASSES = 500


@dataclass(frozen=True, eq=False)
class Problem:
    """The checked arguments of a map or a series. Directions make two, east and north."""

    stations: Stations
    observed: Observations
    options: Options
    #: Once they are related to the values, their maps are the stations' last covariates.
    secondaries: list[Secondary]
    compass: Compass | None


def stations_of(at: Locations, options: Options) -> Stations:
    """Check the stations and their covariates, and place them among any barriers and edge."""
    if max(np.ptp(at.x), np.ptp(at.y)) <= 1e-12 * max(abs(at.x).max(), abs(at.y).max(), 1e-80):
        raise InputError("All stations lie at one place. A surface needs them at two or more.")
    rings = [] if options.mask is None else parse("mask", options.mask, True)[1]
    outline, bounds, region, edge = segments.of_lines(rings), options.bounds, None, None
    if not len(outline) and (options.mask_is_barrier or options.edge_value is not None):
        name = "mask_is_barrier" if options.mask_is_barrier else "edge_value"
        raise InputError(f"{name} needs a mask.")
    barriers = [] if options.barriers is None else options.barriers
    if options.mask_is_barrier or len(barriers):
        region = Region.of(barriers, rings if options.mask_is_barrier else None)
    if bounds is None and len(outline):
        bounds = checks.rectangle(outline[:, 0], outline[:, 1], None)
    x, y, walls, notes = among_barriers(at.x, at.y, region, bounds)
    if options.edge_value is not None:
        value = checks.within("edge_value", options.edge_value, -checks.MAX_MAGNITUDE)
        edge = Edge(value, ShoreDistance(outline, at.space.aspect))
        notes.append(f"The edge of the mask is held at {number(value, 6)}.")
    labels = _labels(options.names, len(at.t))
    classes = _classes(options.classes, at.t, labels)
    return Stations(
        at.space, x, y, at.t, labels, classes, region, walls, edge, options.exact, notes
    )


def observations_of(z: np.ndarray, options: Options, edge: float | None) -> Observations:
    """Give the values their weights, censoring and bounds. A series has NaN in its gaps."""
    present = ~np.isnan(z) if z.ndim > 1 else slice(None)
    weights = np.broadcast_to(1.0, z.shape) if z.ndim > 1 else np.ones(len(z))
    if options.weights is not None:
        given = checks.shaped("weights", options.weights, z.shape)[present]
        weights = np.ones(z.shape)
        weights[present] = _relative(checks.columns(weights=given)[0])
    below = checks.shaped("detection_limit", options.detection_limit, z.shape)
    above = checks.shaped("upper_limit", options.upper_limit, z.shape)
    if options.circular:
        limited = edge is not None or np.isfinite(below).any() or np.isfinite(above).any()
        if limited or options.transform in ("sqrt", "log"):
            raise InputError("Directions take no transform, edge value or detection limit.")
        return Observations.of(z, weights, ValueBounds())
    bounds = _bounds(z[present], below[present], above[present], options, edge)
    return Observations.of(z, weights, bounds, below, above)


def _bounds(
    z: np.ndarray, below: np.ndarray, above: np.ndarray, options: Options, edge: float | None
) -> ValueBounds:
    amounts = "some are non-detects" if (z <= below).any() else ""
    amounts = "the transform starts there" if options.transform in ("sqrt", "log") else amounts
    # Values above a limit are no point mass at it.
    read = np.where(z <= below, below, np.where(z >= above, np.nextafter(above, np.inf), z))
    return ValueBounds.of(read, checks.limits(options.min_value, options.max_value), amounts, edge)


def _classes(indices: Sequence[int], t: Covariates, labels: list[str]) -> tuple[int, ...]:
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


def _labels(names: Sequence[str] | None, count: int) -> list[str]:
    labels = [f"covariate {k + 1}" for k in range(count)] if names is None else list(names)
    if len(labels) != count:
        raise InputError(f"There are {count} covariates but {len(labels)} names.")
    if count > checks.MAX_COVARIATES:
        raise InputError(f"{count} covariates exceed the limit of {checks.MAX_COVARIATES}.")
    return labels


def _relative(weights: np.ndarray) -> np.ndarray:
    if (weights <= 0).any():
        raise InputError("Weights must be above 0. Leave out the stations that should not count.")
    return np.clip(weights / np.median(weights), 1e-9, 1e6)
