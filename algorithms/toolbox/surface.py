"""The base classes of the algorithms that run the pipeline."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from ...core import InputError
from ..mapping import periods, pipeline
from ..mapping.contours import Contours
from ..mapping.map_rasters import MapRasters, surface_rasters
from ..mapping.map_tables import Predictions, Residuals, SeriesResiduals
from ..mapping.methods import Method
from ..mapping.network import Network
from ..mapping.pipeline import Product
from ..mapping.request import Inputs
from ..mapping.results import STATISTICS
from ..support.log import Log
from ..writing.outputs import Outputs
from . import parameters
from .base import Algorithm
from .form import Form, tr
from .values import Values


@dataclass(frozen=True)
class MapRequest:
    inputs: Inputs
    method: Method


@dataclass(frozen=True)
class _ContourRequest(MapRequest):
    contour_interval: float | None


class MapAlgorithm(Algorithm):
    """An entry says what to read, which method to fit, and which products to make."""

    def method(self, values: Values) -> Method:
        raise NotImplementedError

    def inputs(self, values: Values) -> Inputs:
        return parameters.read_inputs(values)

    def products(self, request: Any, network: Network, outputs: Outputs) -> list[Product]:
        """Those of the usual outputs that are wanted."""
        products: list[Product] = []
        if rasters := [each for each in surface_rasters(network) if outputs.wanted(each.name)]:
            products.append(MapRasters(network, outputs, rasters, request.method.name))
        if outputs.wanted("PREDICTIONS"):
            products.append(Predictions(network, outputs))
        if outputs.wanted("REPORT") and network.is_series:
            from ..report.series import SeriesReport

            products.append(SeriesReport(network, outputs, request.method))
        elif outputs.wanted("REPORT"):
            from ..report.surface import SurfaceReport

            products.append(SurfaceReport(network, outputs, request.method, watched=bool(rasters)))
        if outputs.wanted("RESIDUALS"):
            products.append((SeriesResiduals if network.is_series else Residuals)(network, outputs))
        return products

    def read(self, values: Values) -> MapRequest:
        method = self.method(values)
        return MapRequest(self.inputs(values), method)

    def execute(self, request: Any, outputs: Outputs, log: Log) -> dict[str, Any]:
        if request.inputs.targets and not outputs.wanted("PREDICTIONS"):
            log.warn(f"There are targets, but the output {log.label('PREDICTIONS')} is skipped.")
        network = periods.combined(Network(request.inputs, log), request.method)
        outputs.subject, outputs.manner = network.quantity, _manner(request)
        return pipeline.run(network, request.method, self.products(request, network, outputs))


def _manner(request: MapRequest) -> str:
    """The method unless it is the automatic one, and how a period is combined."""
    name, inputs = request.method.name, request.inputs
    method = name.upper() if name.startswith("bss") else name.replace("_", " ").removesuffix(" map")
    period = f"{'total' if inputs.total else 'mean'} of the {inputs.period}"
    return ", ".join([method] * (name != "auto") + [period] * bool(inputs.period))


class ContouredAlgorithm(MapAlgorithm):
    """One that can also trace the contours of its map."""

    def tags(self) -> list[str]:
        return [*super().tags(), *tr("contour,isohyet,isoline,isotherm").split(",")]

    def declare_contours(self, form: Form) -> None:
        form.advanced.number(
            "CONTOUR_INTERVAL",
            "Contour interval",
            "In the units of the values. Default, or 0: a round one that gives about ten levels.",
            minValue=0,
        )
        form.advanced.table_output(
            "CONTOURS", "Contours", "Labelled lines of a single map, with the field value.", "lines"
        )

    def read(self, values: Values) -> MapRequest:
        request, interval = super().read(values), values.number("CONTOUR_INTERVAL")
        if interval and not values.given("CONTOURS"):
            raise InputError(
                f"{values.label('CONTOUR_INTERVAL')} needs {values.label('CONTOURS')}."
            )
        return _ContourRequest(request.inputs, request.method, interval)

    def products(self, request: Any, network: Network, outputs: Outputs) -> list[Product]:
        products = super().products(request, network, outputs)
        if outputs.wanted("CONTOURS"):
            _check_one_map(network)
            products.append(Contours(network, outputs, request.contour_interval))
        return products


def _check_one_map(network: Network) -> None:
    label = network.log.label
    if len(network.sets) > 1:
        raise InputError(
            f"{label('CONTOURS')} are of one map, and there are {len(network.sets):,}. Skip them, "
            f"or choose a {label('PERIOD')} that leaves one, such as the normal year."
        )
    if network.series_covariate:
        raise InputError(
            f"{label('CONTOURS')} cannot be traced with a {label('SERIES_COVARIATE')}."
        )


class SurfaceAlgorithm(ContouredAlgorithm):
    """One map by one method."""

    GROUP = "surfaces"
    #: Whether the method takes a DEM or covariates.
    EXPLAINED: ClassVar[bool] = False

    def declare_method(self, form: Form) -> None:
        raise NotImplementedError

    def declare_outputs(self, form: Form) -> None:
        """The method's own outputs."""

    def declare(self, form: Form) -> None:
        parameters.stations(form)
        self.declare_method(form)
        parameters.area(form, self.EXPLAINED)
        parameters.limits(form)
        parameters.units(form)
        parameters.targets(form)
        parameters.reading(form)
        form.raster_output("OUTPUT", "Surface", "The map.", by_default=True)
        form.table_output(
            "RESIDUALS",
            "Residuals",
            "The stations with observed, fitted, residual (observed − fitted), loo (the estimate "
            "without this station), loo_resid, status ('used', or why not), loo_stderr, loo_z (the "
            "residual in those standard errors) and suspect (1 for a likely gross error).",
            "points",
            by_default=True,
        )
        form.raster_output(
            "STDERR", "Standard error", "Band 1: of the surface. Band 2: of a new measurement."
        )
        self.declare_contours(form)
        form.advanced.table_output(
            "PREDICTIONS",
            "Predictions",
            "The targets with predicted, stderr (of the surface), and lower and upper (the 95% "
            "interval for a new measurement).",
            "points",
        )
        self.declare_outputs(form)
        form.report("One HTML page with the map, its errors, the parameters and what to cite.")
        form.returns(**STATISTICS)
