"""bss:bss and bss:bsse."""

from __future__ import annotations

from typing import Any, ClassVar

from .. import core
from .mapping.map_tables import SearchTable
from .mapping.methods import Method
from .mapping.network import Network
from .mapping.pipeline import Product
from .toolbox import papers, parameters
from .toolbox.form import Form
from .toolbox.surface import SurfaceAlgorithm
from .toolbox.values import Values
from .writing.outputs import Outputs

_SEARCH_HELP = (
    "Every grid in the ranges of segments is tried, and the one with the lowest generalised "
    "cross-validation score (GCV) is kept. The log gives the chosen grid and tensions."
)


class Bss(SurfaceAlgorithm):
    NAME = "bss"
    TITLE = "BSS: bilinear surface smoothing"
    TAGS = "smooth,surface,gcv,rainfall,stations"
    MANUAL = "published"
    HELP: ClassVar[tuple[str, ...]] = (
        "Maps station values by bilinear surface smoothing, as published.",
        "The surface is made of bilinear patches on a grid, and balances closeness to the "
        "stations against bending. It needs 5 stations or more, not all on one line.",
        _SEARCH_HELP,
        "Use it to repeat or cite the published method. <b>Automatic surface</b> is usually "
        "more accurate.",
    )
    PAPERS = (papers.BSS, papers.BSS_APPLIED)
    TENSIONS: ClassVar[dict[str, str]] = {"TAU_X": "Tension along x", "TAU_Y": "Tension along y"}

    def declare_method(self, form: Form) -> None:
        parameters.segments(form, "MX", "segments along x", 1)
        parameters.segments(form, "MY", "segments along y", 1)
        form.advanced.integer(
            "OPTIMISE_UP_TO",
            "Optimise tensions up to this many segments",
            "Grids with more segments along either axis are scored at the lowest tension, 0.001.",
            15,
            0,
            1000,
        )
        for name, label in self.TENSIONS.items():
            parameters.tension(form, name, label)
        form.returns(MX="Segments along x", MY="Segments along y", **self.TENSIONS, GCV="GCV")

    def declare_outputs(self, form: Form) -> None:
        help_ = "A row for each grid tried: mx, my, the tensions, gcv, mse and edf."
        form.advanced.table_output("SEARCH", "Search table", help_, "table")

    def method(self, values: Values) -> Method:
        options = {
            "mx": values.span("MX"),
            "my": values.span("MY"),
            "optimise_up_to": values.integer("OPTIMISE_UP_TO"),
            **{name.lower(): values.number(name) for name in self.TENSIONS},
        }
        return Method(self.NAME, options)

    def products(self, request: Any, network: Network, outputs: Outputs) -> list[Product]:
        products = super().products(request, network, outputs)
        if outputs.wanted("SEARCH"):
            products.append(SearchTable(outputs, [name.lower() for name in self.TENSIONS]))
        return products


class Bsse(Bss):
    NAME = "bsse"
    TITLE = "BSSE: bilinear smoothing with a DEM"
    TAGS = "smooth,surface,gcv,dem,elevation,covariate,lapse rate,rainfall,temperature"
    HELP = (
        "Maps station values with the help of a DEM or another explanatory raster, as published.",
        "The estimate is d + e × elevation, where d and e are both smooth bilinear surfaces, so "
        "the effect of height may change across the map. It needs 9 stations or more.",
        _SEARCH_HELP,
        "Without a DEM use <b>BSS</b>. <b>Automatic surface</b> takes a DEM too, and is usually "
        "more accurate.",
    )
    EXPLAINED = True
    TENSIONS: ClassVar[dict[str, str]] = {
        **Bss.TENSIONS,
        "TAU_E_X": "Tension of e along x",
        "TAU_E_Y": "Tension of e along y",
    }

    def declare_method(self, form: Form) -> None:
        parameters.dem(form)
        form.need("DEM")
        super().declare_method(form)

    def declare_outputs(self, form: Form) -> None:
        help_ = "Band 1: d, the value at zero elevation. Band 2: e, the change per unit of it."
        form.advanced.raster_output("COEFFICIENTS", "Coefficients d and e", help_)
        super().declare_outputs(form)

    def method(self, values: Values) -> Method:
        if not (values.given("DEM") or values.given("DEM_FIELD")):
            raise core.InputError(
                f"BSSE needs an explanatory variable: {values.label('DEM')} or "
                f"{values.label('DEM_FIELD')}. Without one, use BSS (bss:bss)."
            )
        return super().method(values)
