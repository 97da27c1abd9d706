"""The headings under which a dialog groups its advanced parameters."""

from __future__ import annotations

from typing import Any

#: In their order. A parameter that is not listed is a setting of the method.
_HEADINGS = {
    "Reading the table": "USE_Z X_FIELD Y_FIELD CRS MISSING_VALUE EXPLANATORY_X_FIELD",
    "Dates and station ids": (
        "GROUP_FIELD FIELDS STATION_ID_FIELD ID_FIELD DATE_FIELDS DATE_FORMAT TIME_SHIFT PERIOD "
        "COMBINE EACH_ALONE"
    ),
    "Laboratory values": "DETECTION_LIMIT QUALIFIER_FIELD LIMIT_FIELD NEGATIVE_IS_LIMIT UNIT_FIELD",
    "Units, limits and weights": "UNITS MIN_VALUE MAX_VALUE CIRCULAR WEIGHT_FIELD",
    "Covariates and classes": (
        "DEM DEM_BAND DEM_FIELD COVARIATES COVARIATE_FIELDS ALL_BANDS CLASS_RASTERS CLASS_POLYGONS "
        "CLASS_POLYGON_FIELD CLASS_FIELDS SECOND_INPUT SECOND_FIELDS SERIES_COVARIATE"
    ),
    "Shores and faults": "BARRIERS MASK_IS_BARRIER EDGE_VALUE",
    "Grid": "EXTENT PIXEL_SIZE MASK TARGET_CRS TEMPLATE CF",
    "Method": "",
    "More outputs": "TARGETS CONTOUR_INTERVAL LEVELS",
}
HEADINGS = list(_HEADINGS)
_OF = {name: heading for heading, names in _HEADINGS.items() for name in names.split()}


def heading_of(parameter: Any) -> str:
    return "More outputs" if parameter.isDestination() else _OF.get(parameter.name(), "Method")
