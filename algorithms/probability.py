"""bss:probability."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core import InputError
from .mapping.map_rasters import MapRasters, Raster
from .mapping.map_tables import Predictions
from .mapping.network import Network
from .mapping.pipeline import Product
from .mapping.results import STATISTICS
from .toolbox import automatic, parameters
from .toolbox.form import Form
from .toolbox.surface import MapAlgorithm, MapRequest
from .toolbox.thresholds import check_threshold
from .toolbox.values import Values
from .writing.outputs import Outputs

if TYPE_CHECKING:
    from ..core import Fit

#: In the order of the OF parameter.
OF = {"measurement": "A new measurement", "surface": "The surface"}
MAX_LEVELS = 99


@dataclass(frozen=True)
class _Request(MapRequest):
    threshold: float | None
    levels: list[float]
    of: str

    def probability(self, fit: Fit, place: list[np.ndarray]) -> np.ndarray:
        if self.threshold is None:
            return np.full(len(place[0]), np.nan)
        return fit.probability(self.threshold, *place, of=self.of)

    def quantiles(self, fit: Fit, place: list[np.ndarray]) -> list[np.ndarray]:
        return fit.quantiles(self.levels, *place, of=self.of)


class Probability(MapAlgorithm):
    NAME = "probability"
    TITLE = "Probability of exceeding a limit"
    GROUP = "decisions"
    TAGS = "probability,exceedance,threshold,quantile,percentile,risk,contamination,indicator,frost"
    MANUAL = "decisions"
    HELP = (
        "Maps the probability, from 0 to 1, that a value exceeds a threshold.",
        "It fits the automatic surface. The probability is that of <b>a new measurement</b>, such "
        "as a soil sample, or of <b>the surface</b>, which is the local mean without a sample's "
        "scatter.",
        "<b>Quantiles</b> ask the other way round: which value is not exceeded with a given "
        "chance?",
    )

    def declare(self, form: Form) -> None:
        parameters.stations(form)
        form.number("THRESHOLD", "Threshold", "The limit, in the units of the values.")
        form.need("THRESHOLD")
        form.choice("OF", "Probability for", "What is to exceed it.", list(OF.values()), 0)
        parameters.covariates(form)
        parameters.area(form)
        form.advanced.text(
            "LEVELS",
            "Levels of the quantiles",
            "Probabilities between 0 and 1, with commas between.",
            "0.05,0.5,0.95",
        )
        automatic.declare(form.advanced)
        parameters.limits(form)
        parameters.units(form)
        parameters.targets(form)
        parameters.reading(form)
        form.raster_output(
            "PROBABILITY", "Probability", "Of exceeding the threshold.", by_default=True
        )
        form.raster_output("QUANTILES", "Quantiles", "A band for each level.")
        form.advanced.table_output(
            "PREDICTIONS",
            "Predictions",
            "The targets with predicted, stderr, lower, upper, probability, and a field such as "
            "q95 for each level.",
            "points",
        )
        form.report("One HTML page with the probability, the surface, its errors and what to cite.")
        form.returns(**STATISTICS)

    def read(self, values: Values) -> _Request:
        threshold = values.number("THRESHOLD")
        if threshold is None and values.given("PROBABILITY"):
            raise InputError(f"{values.label('PROBABILITY')} needs a {values.label('THRESHOLD')}.")
        return _Request(
            parameters.read_inputs(values),
            automatic.read(values),
            threshold,
            _levels(values.text("LEVELS"), values.label("LEVELS")),
            list(OF)[values.choice("OF")],
        )

    def products(self, request: _Request, network: Network, outputs: Outputs) -> list[Product]:
        check_threshold(network, request.threshold)
        rasters = [
            Raster(
                "PROBABILITY",
                [f"probability of exceeding {request.threshold or 0:g}"],
                lambda fit, at: [request.probability(fit, at)],
                "chances",
                uncertain=True,
            ),
            Raster(
                "QUANTILES",
                [f"quantile {v:g}" for v in request.levels],
                request.quantiles,
                uncertain=True,
            ),
        ]
        products: list[Product] = []
        if wanted := [each for each in rasters if outputs.wanted(each.name)]:
            products.append(MapRasters(network, outputs, wanted, "auto"))
        if outputs.wanted("PREDICTIONS"):
            names = [f"q{100 * level:02g}".replace(".", "_") for level in request.levels]
            products.append(
                Predictions(
                    network,
                    outputs,
                    ["probability", *names],
                    lambda fit, at: [request.probability(fit, at), *request.quantiles(fit, at)],
                )
            )
        if outputs.wanted("REPORT"):
            from .report.probability import ProbabilityReport

            shown = (
                request.levels if outputs.wanted("QUANTILES") or request.threshold is None else []
            )
            own = request.threshold, shown, request.of
            products.append(ProbabilityReport(network, outputs, request.method, bool(wanted), *own))
        return products


def _levels(text: str, label: str) -> list[float]:
    """Such as 0.05,0.5 or 0,05; 0,5 or 5% 50%."""
    decimal_comma = "." not in text and "%" not in text
    words = re.findall(r"0,\d+|[^\s;,]+" if decimal_comma else r"[^\s;,]+", text)
    try:
        levels = [float(w.rstrip("%").replace(",", ".")) / (100 if "%" in w else 1) for w in words]
    except ValueError:
        levels = []
    if not 0 < len(levels) <= MAX_LEVELS or not all(0 < level < 1 for level in levels):
        raise InputError(
            f"{label} must be up to {MAX_LEVELS} numbers between 0 and 1, such as 0.05,0.5,0.95; "
            f"not '{text}'."
        )
    return list(dict.fromkeys(levels))
