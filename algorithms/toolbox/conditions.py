"""When a parameter applies. The dialog greys it out at other times."""

from __future__ import annotations

from typing import Any, Callable

from . import automatic

#: It takes a function that gives each parameter's value: something false where there is none.
Condition = Callable[[Callable[[str], Any]], Any]


def _with(*names: str) -> Condition:
    return lambda value: any(map(value, names))


def _without(name: str) -> Condition:
    return lambda value: not value(name)


def _writes_netcdf(value: Callable[[str], Any]) -> bool:
    rasters = "OUTPUT", "STDERR", "COEFFICIENTS", "PROBABILITY", "QUANTILES"
    return any(str(value(name)).lower().endswith(".nc") for name in rasters)


_GROUPS: dict[str, Condition] = {
    "DEM_BAND": _with("DEM"),
    "ALL_BANDS": _with("COVARIATES"),
    "CLASS_POLYGON_FIELD": _with("CLASS_POLYGONS"),
    "MASK_IS_BARRIER EDGE_VALUE": _with("MASK"),
    "STATION_ID_FIELD": _with("STATIONS"),
    "ZONE_FIELD": _with("ZONES"),
    "EXPLANATORY_X_FIELD EXPLANATORY_FIELD": _with("EXPLANATORY"),
    "OWN_EXPLANATORY_FIELD STEP": _without("EXPLANATORY"),
    "COMBINE": _with("PERIOD"),
    "CONTOUR_INTERVAL": _with("CONTOURS"),
    "PREDICTIONS": _with("TARGETS"),
    "LEVELS": _with("QUANTILES", "PREDICTIONS"),
    "CF": _writes_netcdf,
    "FIELD": _without("USE_Z"),
    "PIXEL_SIZE": _without("TEMPLATE"),
    "GROUP_FIELD": _without("DATE_FIELDS"),
    "FOLDS BLOCKED SEED": _without("VALIDATION"),
}
_CONDITIONS = {name: test for names, test in _GROUPS.items() for name in names.split()}
_AUTOMATIC = {*(each.name for each in automatic.OPTIONS), *automatic.COVARIATES, "CIRCULAR"}
_SEGMENTS = "MX_MIN", "MX_MAX", "MY_MIN", "MY_MAX"


def applies(name: str, value: Callable[[str], Any]) -> bool:
    """``value`` gives None for a parameter that the algorithm lacks."""
    method = value("METHOD")
    if method is not None and name in _SEGMENTS:
        return method in (1, 2)
    if method and name in _AUTOMATIC:
        return False
    return name not in _CONDITIONS or bool(_CONDITIONS[name](value))
