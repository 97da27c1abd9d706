"""bss:design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..core import InputError
from ..core.wording import number
from .mapping import design_tables, designing
from .mapping.methods import Method
from .mapping.request import Inputs
from .mapping.study_area import DesignGoal, SurveyInputs
from .reading.finding import NoValuesError
from .support.log import Log
from .support.provenance import Provenance
from .toolbox import automatic, parameters, series
from .toolbox.base import Algorithm
from .toolbox.form import Form
from .toolbox.values import Values
from .writing.outputs import Outputs

#: What has no meaning without measurements.
OF_STATIONS = (
    "STATIONS",
    "FIELD",
    "FIELDS",
    "GROUP_FIELD",
    "DATE_FIELDS",
    "SECOND_FIELDS",
    "SERIES_COVARIATE",
    "THRESHOLD",
)


@dataclass(frozen=True)
class _Request:
    goal: DesignGoal
    given: Inputs | SurveyInputs
    method: Method


class Design(Algorithm):
    NAME = "design"
    TITLE = "Where to measure next"
    GROUP = "networks"
    TAGS = "network design,sampling,monitoring,gauge,borehole,optimise,optimize,survey,close,thin"
    MANUAL = "design"
    HELP = (
        "Says where new stations would lower the map's error most, and by how much; and which of "
        "the present ones would be missed least.",
        "It fits the automatic surface, and adds stations one by one. Each goes where it helps the "
        "<b>whole map</b> most, which is seldom where the error is highest. With <b>zones</b> it "
        "aims at their means, and with a <b>threshold</b> at knowing where that is passed. The "
        "report has the curve of error against stations, from which to choose a budget.",
        "Choose a <b>value field</b> for one map. With a series, all dates are planned for "
        "together. <b>Without measurements</b> it lays out a first survey of the mask, which spans "
        "the covariates' range and classes, and has a few close pairs.",
        series.HELP,
    )

    def declare(self, form: Form) -> None:
        series.declare(form, optional=True)
        series.declare_periods(form.advanced)
        form.integer("COUNT", "Stations to add", "0 only ranks the present ones.", 10, 0, 1000)
        parameters.covariates(form)
        parameters.mask(form)
        form.layer(
            "CANDIDATES",
            "Candidates",
            "Points where a station could stand, in any CRS. Default: the middle of any cell of "
            "the map. With covariate fields alone, they are also the area.",
            "points",
        )
        form.advanced.distance(
            "MIN_DISTANCE",
            "Least distance from any other station",
            "In the units of the map's CRS. For longitude and latitude, in degrees of 111 km.",
        )
        form.layer(
            "ZONES",
            "Aim at the means of these zones",
            "Polygons in any CRS, which count equally. With a threshold, or in a first survey, "
            "they are the area that matters.",
            "polygons",
        )
        form.number(
            "THRESHOLD",
            "Aim at knowing where this is passed",
            "The error is then the share of the area that is mapped on the wrong side of it.",
        )
        automatic.declare(form.advanced)
        parameters.grid(
            form.advanced,
            "the mask's bounding box, or else the stations' and the zones'",
            "the DEM's own cells if it has the stations' CRS, else about 500 on the long side",
        )
        parameters.frame(form)
        parameters.limits(form)
        parameters.units(form)
        parameters.reading(form)
        form.table_output(
            "OUTPUT",
            "New stations",
            "In order, with the candidates' attributes, rank, and error (the expected error once "
            "it is added). A first survey has no error, and pair (the rank of a close partner).",
            "points",
            by_default=True,
        )
        form.table_output(
            "RANKING",
            "Order of closing",
            "The present stations with rank (1 is the least missed) and error (the expected error "
            "once it and all before it are closed).",
            "points",
            by_default=True,
        )
        form.report("One HTML page with the map, and the error against the number of stations.")
        form.returns(
            ERROR_BEFORE="Expected error now",
            ERROR_AFTER="Expected error with the new stations",
            N_ADDED="Stations added",
        )

    def read(self, values: Values) -> _Request:
        goal = DesignGoal(
            values.integer("COUNT"),
            values.optional_vector("CANDIDATES"),
            values.optional_vector("ZONES"),
            values.number("THRESHOLD"),
            values.number("MIN_DISTANCE") or 0.0,
        )
        if values.given("INPUT"):
            return _Request(goal, series.read(values, or_single=True), automatic.read(values))
        for name in filter(values.given, OF_STATIONS):
            raise InputError(
                f"{values.label(name)} needs {values.label('INPUT')}. For a first survey, leave "
                "both empty."
            )
        if not goal.count:
            raise InputError(f"A first survey needs {values.label('COUNT')} of 1 or more.")
        covariates, area = parameters.read_covariates(values), parameters.read_area(values)
        survey = SurveyInputs(parameters.read_points(values), covariates, area)
        return _Request(goal, survey, automatic.read(values))

    def execute(self, request: _Request, outputs: Outputs, log: Log) -> dict[str, Any]:
        given = request.given
        if not isinstance(given, SurveyInputs):
            try:
                found = designing.of_network(given, request.method, request.goal, outputs)
            except NoValuesError:
                needs_values = given.places or given.second_fields or given.series_covariate
                if needs_values or request.goal.threshold is not None or not request.goal.count:
                    raise
                given = SurveyInputs(given.points, given.covariates, given.area, given.stations)
        if isinstance(given, SurveyInputs):
            found = designing.first_survey(given, request.goal, log)
            if outputs.wanted("RANKING"):
                log.note(f"Nothing is measured yet, so {log.label('RANKING')} is not made.")
        design_tables.write(found, outputs)
        if outputs.wanted("REPORT"):
            from .report import design

            design.write(found, request.method, outputs)
        added = found.added
        return {
            "ERROR_BEFORE": added.before,
            "ERROR_AFTER": added.after,
            "N_ADDED": len(added.rows),
        }

    def expected_error(self, run: Provenance, results: dict[str, Any]) -> str:
        if results["ERROR_BEFORE"] is None:
            return "not known until the stations are measured."
        shares, count = bool(run.setting("THRESHOLD")), results["N_ADDED"]
        now, then = (
            f"{number(100 * error)}%" if shares else run.quantity(error)
            for error in (results["ERROR_BEFORE"], results["ERROR_AFTER"] or 0.0)
        )
        what = "the area on the wrong side of the threshold" if shares else "standard error"
        return f"{now} now{f', and {then} with {count:,} more' * bool(count)} ({what})."
