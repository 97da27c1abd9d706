"""The parameters of a series, in its four forms."""

from __future__ import annotations

from dataclasses import replace

from ...core import InputError
from ..mapping.request import Inputs
from ..reading.value_sets import Layout
from . import parameters
from .form import Form
from .values import Values

HELP = (
    "A series may have <b>a column for each date</b>: choose the value fields. Or <b>a row for "
    "each station and date</b>: choose the value field and the date field. Or <b>dates down and "
    "stations across</b>: choose the date field alone. If the places are in another layer, as they "
    "must be for the last form, give that layer and its id field."
)


def declare(form: Form) -> None:
    form.layer(
        "INPUT",
        "Measurements",
        "A point layer or a table with coordinates; or a table of values alone, whose stations are "
        "in another layer.",
        "points",
        optional=False,
    )
    form.field("FIELD", "Value field", "The measurements, for a table with one column of them.")
    form.field(
        "GROUP_FIELD",
        "Date or group field",
        "A map for each of its values, in rising order, for a table whose rows have dates.",
    )
    form.field(
        "FIELDS",
        "Or a value field for each date",
        "For a table with a row for each station: a map for each of these, in this order.",
        many=True,
    )
    form.layer(
        "STATIONS",
        "Stations, if in another layer",
        "Their places, as points or as a table with coordinates. Covariate and weight fields may "
        "be here or with the measurements.",
        "points",
    )
    form.field(
        "STATION_ID_FIELD",
        "Id field of that layer",
        "It matches the measurements' id field, or their column names. 028468 matches 28468.",
        of="STATIONS",
    )
    form.advanced.field(
        "ID_FIELD",
        "Id field of the measurements",
        "Names each row's station. Default: a field of the same name as the stations' id field; "
        "without those, rows at one place are one station.",
    )
    parameters.use_z(form)
    form.advanced.raster(
        "SERIES_COVARIATE",
        "Covariate with a band for each date",
        "Such as radar or satellite rain. Bands are matched by their time where they have one, "
        "else by order.",
    )


def read(values: Values, or_single: bool = False, with_gaps: bool = False) -> Inputs:
    """``or_single`` allows FIELD alone, for one map."""
    wide, field, group = (
        values.texts("FIELDS"),
        parameters.read_field(values),
        values.text("GROUP_FIELD"),
    )
    places, label = values.optional_vector("STATIONS"), values.label
    key = values.text("STATION_ID_FIELD") if places else ""
    if places and not key:
        raise InputError(f"{label('STATIONS')} needs {label('STATION_ID_FIELD')}.")
    if wide and not group and not places:
        layout = Layout(tuple(wide))
    elif group and not wide and (field or places):
        layout = Layout((field,) if field else (), group)
    elif or_single and field and not (wide or places):
        layout = Layout((field,), series=False)
    else:
        raise InputError(
            f"Give either {label('FIELDS')}, for a table with a column for each map; or both "
            f"{label('FIELD')} and {label('GROUP_FIELD')}, for a row for each station and map; or "
            f"{label('GROUP_FIELD')} and {label('STATIONS')}, for a column for each station."
        )
    own = values.text("ID_FIELD") or key if layout.fields else ""
    layout = replace(layout, id_field=own, station_id_field=key, with_gaps=with_gaps)
    dated = next(iter(values.rasters("SERIES_COVARIATE")), None)
    return replace(parameters.read_inputs(values, layout), places=places, series_covariate=dated)
