"""bss:brokenline."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import core
from . import papers, parameters
from .base import Algorithm
from .fitted import fit_results, log_fit, residual_columns
from .form import Form
from .layers.compat import field
from .layers.outputs import Outputs
from .layers.run import Run
from .layers.series import Series
from .layers.table_output import plain, write_extended, write_features


class BrokenLine(Algorithm):
    NAME = "brokenline"
    TITLE = "Broken line smoothing (BLS, BLSI)"
    GROUP = "series"
    TAGS = "broken line,bls,blsi,time series,gap filling,smooth,profile"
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
        form.field(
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
        form.number(
            "STEP",
            "Output step",
            "Used without an explanatory series; in days for dates. Default, or 0: the series' own "
            "step if it has 20 regular steps or more, else a round one that gives about 100 rows.",
            minValue=0,
        )
        parameters.broken_line(form)
        parameters.missing_value(form)
        form.table_output(
            "OUTPUT",
            "Smoothed series",
            "x, predicted, d and e: a row for each explanatory row, or else for each step.",
            "table",
            by_default=True,
        )
        form.table_output(
            "RESIDUALS",
            "Residuals",
            "The series' rows with observed, fitted, residual, loo, loo_resid and status.",
            "table",
        )
        form.report("One HTML page with the series, its errors, the parameters and what to cite.")
        form.returns(**parameters.STATISTICS)

    def execute(self, run: Run, outputs: Outputs) -> dict[str, Any]:
        settings: dict[str, Any] = {
            "m": run.span("M"),
            "tau": run.number("TAU"),
            "tau_e": run.number("TAU_E"),
        }
        series = Series(run, "INPUT", run.text("X_FIELD"), [run.text("FIELD")])
        values = series.require(run.text("FIELD"))
        explained = run.given("EXPLANATORY") or run.given("EXPLANATORY_FIELD")
        place, covariate = _explanatory(run, series) if explained else ([], [])
        series.account()
        place = place or [series.steps()]
        used, ends = series.used, (float(np.nanmin(place[0])), float(np.nanmax(place[0])))
        data = [column[used] for column in (series.x, values, *covariate)]
        fit = core.fit_broken_line(
            *data, bounds=ends, progress=run.phase(5, 80, "Fitting the line"), **settings
        )
        log_fit(run, fit)
        results = fit_results(fit, len(series))
        if outputs.wanted("REPORT"):
            from .report.series import write_report

            write_report(outputs, series, place, fit, results)
        if outputs.wanted("OUTPUT"):
            kind, x = series.x_column(place[0])
            # Where the explanatory series has a gap, d and e are still known.
            d, *e = fit.coefficients(place[0], *map(np.nan_to_num, place[1:]))
            columns = x, fit.predict(*place), d, e[0] if e else np.zeros(len(d))
            rows = ((None, list(map(plain, row))) for row in zip(*columns))
            fields = [field("x", kind), field("predicted"), field("d"), field("e")]
            write_features(outputs, "OUTPUT", fields, rows, len(x), run.phase(85, 95))
        if outputs.wanted("RESIDUALS"):
            residuals = residual_columns(series, values, fit)
            write_extended(outputs, "RESIDUALS", series, residuals, run.phase(95, 100))
        return results


def _explanatory(run: Run, series: Series) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The explanatory x and values, and those values at the series' rows."""
    name = run.text("EXPLANATORY_FIELD")
    if not name:
        raise core.InputError(f"An explanatory series needs {run.label('EXPLANATORY_FIELD')}.")
    source = "EXPLANATORY" if run.given("EXPLANATORY") else "INPUT"
    dense = Series(run, source, run.text("EXPLANATORY_X_FIELD") or run.text("X_FIELD"), [name])
    if dense.dated != series.dated:
        raise core.InputError("One series has dates as its X field and the other has numbers.")
    values = dense.require(name)
    dense.account()
    x, group = np.unique(dense.x[dense.used], return_inverse=True)
    means = np.bincount(group, values[dense.used]) / np.bincount(group)
    at_rows = np.interp(series.x, x, means, left=np.nan, right=np.nan)
    beyond = series.used & np.isnan(at_rows)
    if beyond.any():
        run.warn(
            f"{beyond.sum()} row(s) lie beyond the explanatory series: {series.name_some(beyond)}."
        )
    series.skip(beyond, "no explanatory value")
    return [dense.x, values], [at_rows]
