"""bss:brokenline."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import core
from .mapping.range_check import RangeCheck
from .mapping.results import STATISTICS, fit_results, log_fit, residual_columns
from .reading.labels import as_text
from .reading.profile import Profile
from .reading.times.clocks import Clock
from .reading.vectors import VectorSource
from .support.compat import field, files_keep_time_zones
from .support.log import Log
from .toolbox import papers, parameters
from .toolbox.base import Algorithm
from .toolbox.form import Form
from .toolbox.values import Values
from .writing.outputs import Outputs
from .writing.tables import plain, write_extended, write_features


@dataclass(frozen=True)
class _Request:
    #: The table, its X field and its value field.
    series: tuple[VectorSource, str, str]
    explanatory: tuple[VectorSource, str, str] | None
    missing: float | None
    step: float | None
    options: dict[str, Any]


class BrokenLine(Algorithm):
    NAME = "brokenline"
    TITLE = "Broken line smoothing (BLS, BLSI)"
    GROUP = "series"
    TAGS = "broken line,bls,blsi,time series,gap filling,smooth,profile"
    MANUAL = "broken-line"
    HELP = (
        "Smooths a series in a table and fills its gaps.",
        "Alone, the series is fitted by a smooth broken line (BLS). With a denser <b>explanatory "
        "series</b>, such as a nearby gauge or a logger, the estimate is d + e × that series, "
        "which brings back detail between the measurements (BLSI).",
        "The segments and tensions are chosen by generalised cross-validation (GCV) unless you "
        "give them. X may be a number or a date.",
    )
    PAPERS = (papers.BROKEN_LINE,)

    def declare(self, form: Form) -> None:
        form.layer("INPUT", "Series", "Any table or layer.", "table", optional=False)
        form.field("X_FIELD", "X field", "A number, a date, or a date and time.", optional=False)
        parameters.value_field(form)
        form.layer(
            "EXPLANATORY",
            "Explanatory series",
            "A denser table that spans the series. It is interpolated linearly to the "
            "series' rows.",
            "table",
        )
        form.advanced.field(
            "EXPLANATORY_X_FIELD",
            "Explanatory X field",
            "Default: the same name as the X field.",
            of="EXPLANATORY",
        )
        form.field(
            "EXPLANATORY_FIELD",
            "Explanatory value field",
            "Without an explanatory table, a field of the series' own table.",
            of="EXPLANATORY",
        )
        form.field(
            "OWN_EXPLANATORY_FIELD",
            "Or an explanatory field of the series itself",
            "For a table that holds both, with the values blank on some of its rows.",
        )
        form.advanced.number(
            "STEP",
            "Output step",
            "Used without an explanatory series; in days for dates. Default, or 0: the series' own "
            "step if it has 20 regular steps or more, else a round one that gives about 100 rows.",
            minValue=0,
        )
        parameters.broken_line(form)
        parameters.missing_value(form)
        parameters.units(form)
        form.table_output(
            "OUTPUT",
            "Smoothed series",
            "x, predicted, d, e, stderr (of the line), and lower and upper (the 95% interval for a "
            "new measurement): a row for each explanatory row, or else for each step.",
            "table",
            by_default=True,
        )
        form.table_output(
            "RESIDUALS",
            "Residuals",
            "The series' rows with observed, fitted, residual, loo, loo_resid, status, loo_stderr, "
            "loo_z and suspect.",
            "table",
        )
        form.report("One HTML page with the series, its errors, the parameters and what to cite.")
        form.returns(**STATISTICS)

    def read(self, values: Values) -> _Request:
        source, x, name = (
            values.vector("INPUT"),
            values.text("X_FIELD"),
            values.text("EXPLANATORY_FIELD"),
        )
        if values.given("OWN_EXPLANATORY_FIELD"):
            if name or values.given("EXPLANATORY"):
                raise core.InputError(
                    f"Give an explanatory series or {values.label('OWN_EXPLANATORY_FIELD')}, not "
                    "both."
                )
            name = values.text("OWN_EXPLANATORY_FIELD")
        if values.given("EXPLANATORY") and not name:
            raise core.InputError(
                f"An explanatory series needs {values.label('EXPLANATORY_FIELD')}."
            )
        dense = values.optional_vector("EXPLANATORY") or source
        return _Request(
            (source, x, values.text("FIELD")),
            (dense, values.text("EXPLANATORY_X_FIELD") or x, name) if name else None,
            values.number("MISSING_VALUE"),
            values.number("STEP"),
            parameters.read_broken_line(values),
        )

    def execute(self, request: _Request, outputs: Outputs, log: Log) -> dict[str, Any]:
        series = Profile(log, *request.series, request.missing)
        values, dense = series.values, request.explanatory
        place, covariate = (
            _explain(series, Profile(log, *dense, request.missing)) if dense else ([], [])
        )
        series.account()
        place = place or [series.steps(request.step)]
        used, ends = series.used, (float(np.nanmin(place[0])), float(np.nanmax(place[0])))
        data = [column[used] for column in (series.x, values, *covariate)]
        fit = core.fit_broken_line(
            *data, bounds=ends, progress=log.phase(5, 80, "Fitting the line"), **request.options
        )
        log_fit(log, fit, series)
        guard = RangeCheck(log, "line")
        guard.see("", fit.observed, fit.predict(*place))
        guard.report()
        results = fit_results(fit, len(series))
        if outputs.wanted("REPORT"):
            from .report.broken_line import write_report

            write_report(outputs, series, place, fit, results)
        if outputs.wanted("OUTPUT"):
            kind, x = series.x_column(place[0])
            if series.clock is not Clock.PLAIN and not (
                files_keep_time_zones() or outputs.destinations["OUTPUT"].in_memory
            ):
                kind, x = "String", [moment and as_text(moment.toUTC()) for moment in x]
            # Where the explanatory series has a gap, d and e are still known.
            d, *e = fit.coefficients(place[0], *map(np.nan_to_num, place[1:]))
            columns = x, fit.predict(*place), d, e[0] if e else np.zeros(len(d))
            stderr, _, lower, upper = fit.uncertainty(*place)
            rows = ((None, list(map(plain, row))) for row in zip(*columns, stderr, lower, upper))
            fields = [
                field("x", kind),
                *map(field, ("predicted", "d", "e", "stderr", "lower", "upper")),
            ]
            write_features(outputs, "OUTPUT", fields, rows, len(x), log.phase(85, 95))
        if outputs.wanted("RESIDUALS"):
            residuals = residual_columns(series, values, fit)
            write_extended(outputs, "RESIDUALS", series, residuals, log.phase(95, 100))
        return results


def _explain(series: Profile, dense: Profile) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The explanatory x and values, and those values at the series' rows."""
    if dense.dated != series.dated:
        raise core.InputError("One series has dates as its X field and the other has numbers.")
    values, log = dense.values, series.log
    series.share_clock(dense)
    dense.account()
    x, group = np.unique(dense.x[dense.used], return_inverse=True)
    means = np.bincount(group, values[dense.used]) / np.bincount(group)
    at_rows = np.interp(series.x, x, means, left=np.nan, right=np.nan)
    beyond = series.used & np.isnan(at_rows)
    if beyond.any():
        log.warn(
            f"{beyond.sum()} row(s) lie beyond the explanatory series: {series.name_some(beyond)}."
        )
    series.skip(beyond, "no explanatory value")
    return [dense.x, values], [at_rows]
