"""The parameters of a series, in any of its forms."""

from __future__ import annotations

from dataclasses import replace

from ...core import InputError
from ..mapping.request import Inputs
from ..reading.layout import Layout
from . import parameters
from .form import Form
from .values import Values

HELP = (
    "Choose the measurements, and the stations if their places are in another layer. The table may "
    "have <b>a column for each date</b>, <b>a row for each station and date</b>, <b>dates down and "
    "stations across</b>, or <b>a row for each month and a column for each day</b>. Its form is "
    "found from the table, and the log says what was found. Choose fields only where it asks."
)
#: In the order of the PERIOD parameter.
PERIODS = {
    "": "Each date as given",
    "day": "Day",
    "month": "Month",
    "quarter": "Quarter",
    "year": "Year",
    "normal month": "Each calendar month's normal",
    "normal year": "The normal year",
}


def declare(form: Form, optional: bool = False) -> None:
    form.layer(
        "INPUT",
        "Measurements",
        "A point layer or a table with coordinates; or a table of values alone, whose stations are "
        "in another layer.",
        "points",
        optional=optional,
    )
    form.layer(
        "STATIONS",
        "Stations, if in another layer",
        "Their places, as points or as a table with coordinates. Covariate and weight fields may "
        "be here or with the measurements.",
        "points",
    )
    form.field(
        "FIELD",
        "Value field",
        "The measurements, for a table with one column of them. Default: its only such column.",
    )
    form.advanced.field(
        "GROUP_FIELD",
        "Date or group field",
        "A map for each of its values, in rising order, for a table whose rows have dates. "
        "Default: its column of dates.",
    )
    form.advanced.field(
        "FIELDS",
        "Or a value field for each date",
        "For a table with a row for each station: a map for each of these, in this order. "
        "Default: the columns that are named by dates. With a date field too, they are the days of "
        "each row's month, or the months of its year.",
        many=True,
    )
    form.advanced.field(
        "STATION_ID_FIELD",
        "Id field of the stations",
        "It matches the measurements' id field, or their column names. 028468 matches 28468. "
        "Default: the field that does so.",
        of="STATIONS",
    )
    form.advanced.field(
        "ID_FIELD",
        "Id field of the measurements",
        "Names each row's station. Default: the field that matches the stations' ids; without "
        "those, rows at one place are one station.",
    )
    form.advanced.field(
        "DATE_FIELDS",
        "Fields that make the date",
        "In place of the date field: year, month, day and hour, in that order; or a date and a "
        "time.",
        many=True,
    )
    form.advanced.text(
        "DATE_FORMAT",
        "Form of the dates",
        "For text that cannot be told apart, in Qt's notation, such as dd/MM/yy or "
        "'ppt'yy_MM. The word none says that the groups are no dates.",
    )
    form.advanced.number(
        "TIME_SHIFT",
        "Hours to add to the dates",
        "A stamp is taken to begin its period. For readings that end it, give -1 for hours and "
        "-24 for days.",
        minValue=-1e6,
        maxValue=1e6,
    )
    parameters.use_z(form)
    form.advanced.raster(
        "SERIES_COVARIATE",
        "Covariate with a band for each date",
        "Such as radar or satellite rain. Each date takes the band of its time. Bands without "
        "times go by order.",
    )
    form.advanced.flag(
        "EACH_ALONE",
        "Fit each date alone",
        "Each map then equals a single run, and learns nothing from the other dates. Groups and "
        "fields that are no dates are always fitted alone.",
    )


def declare_periods(form: Form) -> None:
    form.choice(
        "PERIOD",
        "Period",
        "Combines the dates into months, years or normals, such as mean annual rain. Gaps are "
        "filled first, and a station that lacks much of a period counts for less.",
        list(PERIODS.values()),
        0,
    )
    form.choice(
        "COMBINE",
        "Within a period",
        "The total suits rain. A normal is then the mean of the totals.",
        ["Mean", "Total"],
        0,
    )


def read(values: Values, or_single: bool = False, with_gaps: bool = False) -> Inputs:
    """``or_single`` allows FIELD alone, for one map. What is left open is found from the table."""
    label, places = values.label, values.optional_vector("STATIONS")
    field, wide = parameters.read_field(values), values.texts("FIELDS")
    group, parts = values.text("GROUP_FIELD"), values.texts("DATE_FIELDS")
    if group and parts:
        raise InputError(f"Give {label('GROUP_FIELD')} or {label('DATE_FIELDS')}, not both.")
    groups = (group,) if group else tuple(parts)
    if field and wide and groups:
        raise InputError(f"Give either {label('FIELD')} or {label('FIELDS')}, not both.")
    fields, notation = tuple(wide or filter(None, [field])), values.text("DATE_FORMAT").strip()
    shift = values.number("TIME_SHIFT") or 0.0
    period = "" if with_gaps else list(PERIODS)[values.choice("PERIOD")]
    total = not with_gaps and values.choice("COMBINE") == 1
    if total and not period:
        raise InputError(f"A total needs a period. Choose {label('PERIOD')}.")
    single = or_single and field and not (wide or groups or places or notation or shift or period)
    layout = Layout(
        fields,
        groups,
        series=not single,
        id_field=values.text("ID_FIELD"),
        station_id_field=values.text("STATION_ID_FIELD") if places else "",
        with_gaps=with_gaps,
        dated=bool(parts or (wide and groups) or (field and not (wide or groups or single))),
        divided=bool(wide and groups),
        date_format=notation,
        time_shift=shift,
    )
    dated = next(iter(values.rasters("SERIES_COVARIATE")), None)
    return replace(
        parameters.read_inputs(values, layout),
        places=places,
        series_covariate=dated,
        each_alone=values.flag("EACH_ALONE"),
        period=period,
        total=total,
    )
