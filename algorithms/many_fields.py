"""bss:manyfields."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .. import core
from .mapping.map_tables import Summary
from .mapping.methods import Method
from .mapping.network import Network
from .mapping.pipeline import Product
from .mapping.request import Inputs
from .mapping.series_scores import SERIES_SCORES
from .toolbox import automatic, papers, parameters, series
from .toolbox.form import Form
from .toolbox.surface import ContouredAlgorithm
from .toolbox.values import Values
from .writing.outputs import Outputs

#: In the order of the METHOD parameter.
METHODS = {
    "auto": "Automatic surface",
    "bss": "BSS",
    "bsse": "BSSE",
    "robust_spline": "Robust bilinear spline",
}


class ManyFields(ContouredAlgorithm):
    NAME = "manyfields"
    TITLE = "Many fields or dates"
    GROUP = "series"
    TAGS = "batch,time series,daily,monthly,stack,bands,rainfall,precipitation,netcdf,temporal"
    TAGS += ",annual,normal,normals,climatology"
    MANUAL = "series"
    HELP = (
        "Maps many dates, or many fields, into one raster with a band for each.",
        series.HELP,
        "Dates are learned as one series: each station's normal and season, and how the stations "
        "vary together. So a date with few stations, even one, still has a sound map. Other fields "
        "are fitted one by one. A band that cannot be fitted is nodata, and the <b>summary</b> "
        "says why.",
        "With a <b>period</b>, the maps are of months, years or normals, such as mean annual rain.",
        "From QGIS 3.38, the Temporal Controller steps through the dates. Save as .nc for a netCDF "
        "with a time axis.",
    )

    def declare(self, form: Form) -> None:
        series.declare(form)
        parameters.covariates(form)
        series.declare_periods(form)
        parameters.area(form)
        form.advanced.choice(
            "METHOD",
            "Method",
            "The automatic surface takes any number of covariates, BSSE exactly one, and "
            "the others none.",
            list(METHODS.values()),
            0,
        )
        automatic.declare(form)
        automatic.CIRCULAR.declare(form)
        parameters.dem(form.advanced)
        parameters.segments(form.advanced, "MX", "segments along x (BSS, BSSE)", 1)
        parameters.segments(form.advanced, "MY", "segments along y (BSS, BSSE)", 1)
        parameters.limits(form)
        parameters.units(form)
        parameters.targets(form)
        parameters.reading(form)
        form.raster_output(
            "OUTPUT", "Maps", "A named band for each date or field.", by_default=True
        )
        form.table_output(
            "SUMMARY",
            "Summary",
            "A row for each band: its name, its status (ok, dry, constant or failed), the "
            "statistics of its fit, and a note.",
            "table",
            by_default=True,
        )
        form.report(
            "One HTML page with a map, the skill by date and by station, and stations that are off."
        )
        more = form.advanced
        more.raster_output("STDERR", "Standard error", "Of the surface, a band for each map.")
        more.table_output(
            "RESIDUALS",
            "Residuals",
            "A row for each measurement: station, name (the date), observed, fitted, residual, "
            "loo, loo_resid, loo_stderr, loo_z and suspect.",
            "points",
        )
        self.declare_contours(form)
        more.table_output(
            "PREDICTIONS",
            "Predictions",
            "A row for each target and band: its attributes, name, predicted, stderr, lower and "
            "upper.",
            "points",
        )
        form.returns(N_BANDS="Bands", N_FAILED="Bands that could not be fitted", **SERIES_SCORES)

    def inputs(self, values: Values) -> Inputs:
        inputs = series.read(values)
        return replace(inputs, each_alone=True) if values.choice("METHOD") else inputs

    def method(self, values: Values) -> Method:
        name = list(METHODS)[values.choice("METHOD")]
        given = len(parameters.read_covariates(values))
        segments = {"mx": values.span("MX"), "my": values.span("MY")}
        if name == "auto":
            return automatic.read(values)
        if given != (needed := int(name == "bsse")):
            raise core.InputError(
                f"{METHODS[name]} takes {needed} DEM or covariate, not {given}. The automatic "
                "surface takes any number."
            )
        if asked := automatic.asked_for(values):
            raise core.InputError(f"Only the automatic surface takes {values.label(asked[0])}.")
        return Method(name, {} if name == "robust_spline" else segments)

    def papers(self, values: Values) -> tuple[str, ...]:
        name = list(METHODS)[values.choice("METHOD")]
        return (papers.ROBUST_SPLINE if name == "robust_spline" else papers.BSS,)

    def products(self, request: Any, network: Network, outputs: Outputs) -> list[Product]:
        products = super().products(request, network, outputs)
        return [*products, Summary(outputs)] if outputs.wanted("SUMMARY") else products
