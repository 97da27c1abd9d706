"""What the three error-variance algorithms share."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ... import core
from ..reading.grid import Grid
from ..support.log import Log
from ..support.provenance import Provenance
from ..writing.outputs import Outputs
from ..writing.rasters import RasterOutput
from . import papers
from .base import Algorithm
from .form import Form
from .values import Values

MODEL_HELP = (
    "<b>Which model?</b> Give an <i>error variance</i> alone (Model I) if the truth runs straight "
    "between the samples and only they are in error: the variance is then highest at the samples. "
    "Give a <i>signal</i> alone (Model II) if the samples are exact but the truth wanders between "
    "them: it is then highest between them. Give both (Model III) for most real data; take the "
    "sill and range from a variogram."
)
#: In the order of the COVARIANCE parameter.
COVARIANCES = ("Exponential", "Spherical", "Gaussian")
_UNITS = "In the units of the input's CRS; for longitude and latitude, degrees of 111 km."


class ErrorAlgorithm(Algorithm):
    GROUP = "errorvariance"
    PAPERS = (papers.ERROR_VARIANCE,)

    def declare_model(self, form: Form) -> None:
        form.number(
            "ERROR_VARIANCE",
            "Error variance",
            "Of every sample's measurement error: its standard deviation squared. If no error and "
            "no signal is given, 1 is used.",
            minValue=0,
        )
        form.advanced.number(
            "ERROR_RANGE",
            "Error range",
            f"How far errors are correlated; 0 for independent errors. {_UNITS}",
            0,
            minValue=0,
        )
        form.number(
            "SIGNAL_SILL",
            "Signal sill",
            "The correlated variance of the true values.",
            0,
            minValue=0,
        )
        form.number(
            "SIGNAL_RANGE",
            "Signal range",
            f"How far the true values are correlated. {_UNITS}",
            0,
            minValue=0,
        )
        form.advanced.number(
            "SIGNAL_NUGGET",
            "Signal nugget",
            "The uncorrelated variance of the true values.",
            0,
            minValue=0,
        )
        form.advanced.choice(
            "COVARIANCE",
            "Covariance",
            "The shape of both correlations. Ranges are practical ones.",
            COVARIANCES,
            0,
        )
        form.returns(MEAN_VARIANCE="Mean prediction error variance")

    def expected_error(self, run: Provenance, results: dict[str, Any]) -> str:
        if results.get("MEAN_VARIANCE") is None:
            return ""
        error = run.quantity(max(results["MEAN_VARIANCE"], 0) ** 0.5, 2)
        return f"about {error} in the values' units (the root of the mean error variance)."

    def declare_rasters(self, form: Form) -> None:
        form.raster_output("OUTPUT", "Interpolated", "The interpolated values.", by_default=True)
        form.raster_output(
            "VARIANCE", "Error variance", "Their prediction error variance.", by_default=True
        )


@dataclass(frozen=True)
class Assumptions:
    model: core.ErrorModel
    #: The error variance of a sample that has none of its own; NaN if it must have one.
    variance: float
    #: Whether any sample has an error, and whether that is only assumed.
    erring: bool
    assumed: bool

    @classmethod
    def read(cls, values: Values, per_sample: bool) -> Assumptions:
        names = "ERROR_RANGE", "SIGNAL_SILL", "SIGNAL_NUGGET", "SIGNAL_RANGE"
        numbers: dict[str, Any] = {name.lower(): values.number(name) for name in names}
        shape = COVARIANCES[values.choice("COVARIANCE")].lower()
        model, variance = (
            core.ErrorModel(covariance=shape, **numbers),
            values.number("ERROR_VARIANCE"),
        )
        assumed = variance is None and not (per_sample or model.signal_sill or model.signal_nugget)
        erring = bool(variance or per_sample or assumed)
        if variance is None:
            variance = 1.0 if assumed else np.nan if per_sample else 0.0
        return cls(model, variance, erring, assumed)

    def announce(self, log: Log) -> None:
        signal = bool(self.model.signal_sill or self.model.signal_nugget)
        if self.assumed:
            log.warn(
                "No error variance and no signal is given. An error variance of 1 is assumed, so "
                "the variances are multiples of the true one."
            )
        kinds = {
            (True, False): "I: error alone",
            (False, True): "II: signal alone",
            (True, True): "III: error and signal",
        }
        if self.erring or signal:
            log.note(f"Model {kinds[self.erring, signal]}.")
        else:
            log.warn("With no error and no signal, every variance is 0.")

    def fill(self, variances: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(variances), self.variance, variances)


def mean_result(log: Log, variance: float) -> dict[str, Any]:
    log.note(f"The mean prediction error variance is {variance:.6g}.")
    return {"MEAN_VARIANCE": variance}


class EstimateRasters:
    """OUTPUT and VARIANCE."""

    def __init__(
        self,
        outputs: Outputs,
        grid: Grid,
        crs: QgsCoordinateReferenceSystem,
        name: str,
        doubles: bool,
    ) -> None:
        self._log, self._grid = outputs.log, grid
        bands = {"OUTPUT": name, "VARIANCE": "prediction error variance"}
        self._rasters = [
            (k, RasterOutput(outputs, output, grid, crs, [band], doubles))
            for k, (output, band) in enumerate(bands.items())
            if outputs.wanted(output)
        ]

    def write(self, assumptions: Assumptions, estimate: Callable[[Grid], Any]) -> None:
        """``estimate`` gives a block's values and their variances."""
        metadata = {key.upper(): value for key, value in vars(assumptions.model).items()}
        metadata["ERROR_VARIANCE"] = assumptions.variance
        progress = self._log.phase(40, 100, "Writing the rasters")
        with ExitStack() as stack:
            for k, raster in self._rasters:
                stack.enter_context(raster.writing(metadata, ("values", "errors")[k]))
            for block in self._grid.blocks() if self._rasters else []:
                progress(self._grid.share_before(block))
                bands = estimate(block)
                for k, raster in self._rasters:
                    raster.write(0, block, bands[k], ~np.isnan(bands[0]))
