"""bss:manyfields."""

from __future__ import annotations

from typing import Any

from .. import core
from .mapping.map_tables import Summary
from .mapping.methods import Method
from .mapping.network import Network
from .mapping.pipeline import Product
from .mapping.request import Inputs
from .toolbox import automatic, parameters
from .toolbox.form import Form
from .toolbox.surface import MapAlgorithm
from .toolbox.values import Values
from .writing.outputs import Outputs

#: In the order of the METHOD parameter.
METHODS = {
    "auto": "Automatic surface",
    "bss": "BSS",
    "bsse": "BSSE",
    "robust_spline": "Robust bilinear spline",
}


class ManyFields(MapAlgorithm):
    NAME = "manyfields"
    TITLE = "Many fields or dates"
    GROUP = "workflows"
    TAGS = "batch,time series,daily,monthly,stack,bands,rainfall"
    HELP = (
        "Maps many fields, or many dates, into one raster with a named band for each.",
        "For a <b>wide table</b>, with a column for each map, choose the value fields. For a "
        "<b>long table</b>, with a row for each station and date, choose one value field and the "
        "group field.",
        "Each band is fitted alone, from the stations that have a value for it. A band whose "
        "values are all equal, such as a dry day, is flat. One that cannot be fitted is nodata. "
        "The <b>summary</b> says which, and the run goes on.",
    )

    def declare(self, form: Form) -> None:
        parameters.stations(form, with_field=False)
        form.field(
            "FIELDS", "Value fields (wide table)", "A band for each, in this order.", many=True
        )
        form.field("FIELD", "Value field (long table)", "The measurements of all groups.")
        form.field(
            "GROUP_FIELD",
            "Group field (long table)",
            "A band for each of its values, such as dates, in rising order.",
        )
        form.choice(
            "METHOD",
            "Method",
            "The automatic surface takes any number of covariates, BSSE exactly one, and "
            "the others none.",
            list(METHODS.values()),
            0,
        )
        parameters.covariates(form)
        parameters.dem(form.advanced)
        automatic.declare(form.advanced)
        parameters.segments(form.advanced, "MX", "segments along x (BSS, BSSE)", 1)
        parameters.segments(form.advanced, "MY", "segments along y (BSS, BSSE)", 1)
        parameters.area(form)
        parameters.limits(form)
        parameters.units(form)
        parameters.reading(form)
        form.raster_output(
            "OUTPUT", "Maps", "A named band for each field or group.", by_default=True
        )
        form.table_output(
            "SUMMARY",
            "Summary",
            "A row for each band: its name, its status (ok, dry, constant or failed), the "
            "statistics of its fit, and a note.",
            "table",
            by_default=True,
        )
        form.returns(N_BANDS="Bands", N_FAILED="Bands that could not be fitted")

    def inputs(self, values: Values) -> Inputs:
        return parameters.read_inputs(values, parameters.read_layout(values))

    def method(self, values: Values) -> Method:
        name, given = (
            list(METHODS)[values.choice("METHOD")],
            len(parameters.read_covariates(values)),
        )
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

    def products(self, request: Any, network: Network, outputs: Outputs) -> list[Product]:
        products = super().products(request, network, outputs)
        return [*products, Summary(outputs)] if outputs.wanted("SUMMARY") else products
