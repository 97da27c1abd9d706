"""bss:auto."""

from __future__ import annotations

from typing import Any

from .mapping.effect_table import EffectTable
from .mapping.methods import Method
from .mapping.network import Network
from .mapping.pipeline import Product
from .support.log import Log
from .toolbox import automatic, papers, parameters
from .toolbox.form import Form
from .toolbox.surface import SurfaceAlgorithm
from .toolbox.values import Values
from .writing.outputs import Outputs


class Auto(SurfaceAlgorithm):
    NAME = "auto"
    TITLE = "Automatic surface"
    TAGS = "kriging,spline,idw,surface,covariate,dem,uncertainty,robust,rainfall,temperature,soil"
    TAGS += ",precipitation,rain,snow,climate,groundwater,water table,bathymetry,depth,lake"
    TAGS += ",concentration,pollution,barrier,fault"
    TAGS += ",land cover,geology,classes,cokriging,random forest,gridding,map,raster,stations"
    MANUAL = "automatic"
    HELP = (
        "Makes a map from measurements at points, with nothing to tune. Start here.",
        "Choose the stations and the value field. If height or anything else that you have as a "
        "raster helps to explain the values, add it as a <b>covariate</b>. Zeros, skewed values "
        "and entries such as &lt;0.5 need no setting.",
        "The log says how large an error to expect, and names stations that look wrong. The "
        "<b>standard error</b> shows where the map is sure, and the <b>report</b> can go into a "
        "study.",
        "Give land cover or geology as <b>classes</b>. Up to 300 covariates may be the bands of "
        "one file, and a sensor survey may be a <b>secondary variable</b>: see under Advanced.",
        "For a lake or a fault, see the barriers under Advanced. It takes from 3 points to "
        "millions.",
        "The method builds on the bilinear surfaces of:",
    )
    PAPERS = (papers.BSS,)
    EXPLAINED = True

    def declare_method(self, form: Form) -> None:
        parameters.covariates(form)
        automatic.declare(form)
        automatic.CIRCULAR.declare(form)
        form.returns(
            NOISE="Nugget (as a standard deviation)",
            ANISOTROPY="Anisotropy (longest over shortest range)",
            DIRECTION="Direction of the longest range (degrees from north)",
        )
        form.returns_text("TRANSFORM", "Transform used")

    def declare_outputs(self, form: Form) -> None:
        help_ = "Band 1: the intercept d. Then e for each covariate: the change per unit of it."
        form.advanced.raster_output("COEFFICIENTS", "Coefficients", help_)
        form.advanced.table_output(
            "EFFECTS",
            "Effects of the covariates",
            "A row for each: name, importance (the variance that it gives the estimates, over that "
            "of the values), effect (the mean change for one unit; for classes, the highest less "
            "the lowest) and kind.",
            "table",
        )

    def products(self, request: Any, network: Network, outputs: Outputs) -> list[Product]:
        table = [EffectTable(network, outputs)] if outputs.wanted("EFFECTS") else []
        return [*super().products(request, network, outputs), *table]

    def execute(self, request: Any, outputs: Outputs, log: Log) -> dict[str, Any]:
        results = super().execute(request, outputs, log)
        # Among the fit's parameters, that name is the list of slopes.
        return {name: value for name, value in results.items() if name != "EFFECTS"}

    def method(self, values: Values) -> Method:
        return automatic.read(values)
