"""Warnings that the wrong layer or field may have been chosen."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..reading.points import Points
from ..reading.value_sets import ValueSet
from .covariate_checks import check_values
from .request import Inputs

_ID = re.compile(r"(^|[\W_])(f?id|objectid|no|nr|num|number|code|station|index)$")
_DIRECTION = re.compile(r"dir|azimuth|bearing|aspect|heading|richtung")
_OURS = ("observed", "fitted", "loo", "loo_resid")


def check_fields(stations: Points, inputs: Inputs, sets: Sequence[ValueSet]) -> None:
    log, records = stations.log, stations.records
    if inputs.places is None and all(name in records.fields.names() for name in _OURS):
        log.warn(
            f"'{records.name}' is the residual layer of an earlier run, which QGIS offers first. "
            "If you meant the stations themselves, choose their layer."
        )
    if len(inputs.layout.fields) != 1 or not sets:
        return
    name, each = inputs.layout.fields[0], sets[0]
    used = stations.used[each.rows] & ~np.isnan(each.values)
    z = each.values[used][:20_000]
    if len(z) < 5 or not np.ptp(z):
        return
    places = [axis[each.rows][used][:20_000] for axis in stations.own]
    numbered = (z % 1 == 0).all() and len(np.unique(z)) == len(z)
    if numbered and (_ID.search(name.lower()) or (np.diff(z) == 1).all()):
        log.warn(
            f"'{name}' looks like the stations' numbers, and not like measurements. Check the "
            "field."
        )
    elif any(np.allclose(z, axis, 1e-6, 0) for axis in places):
        log.warn(f"'{name}' holds the stations' coordinates, and no measurements. Check the field.")
    elif not inputs.circular and _are_directions(z, name):
        how = (
            log.label("CIRCULAR") if log.offers("CIRCULAR") else "CIRCULAR in the automatic surface"
        )
        log.warn(
            f"'{name}' looks like directions. Mapped as plain numbers, 359° and 1° give 180°. If "
            f"they are directions, set {how}."
        )
    else:
        check_values(log, name, z)


def _are_directions(z: np.ndarray, name: str) -> bool:
    if z.min() < 0 or z.max() > 360 or np.ptp(z) < 270:
        return False
    turns = np.exp(1j * np.radians(z))
    about_mean = np.degrees(np.angle(turns * turns.sum().conjugate()))
    both_sides = min(np.mean(z < 60), np.mean(z > 300)) > 0.1
    return bool(
        _DIRECTION.search(name.lower()) or (both_sides and about_mean.std() < 0.5 * z.std())
    )
