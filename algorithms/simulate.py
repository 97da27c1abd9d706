"""bss:simulate."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from typing import Any

from .mapping.map_rasters import Realisations
from .mapping.network import Network
from .mapping.pipeline import Product
from .mapping.results import STATISTICS
from .support.log import Log
from .toolbox import automatic, parameters
from .toolbox.form import Form
from .toolbox.surface import MapAlgorithm, MapRequest
from .toolbox.values import Values
from .writing.outputs import Outputs

MAX_COUNT, MAX_SEED = 10_000, 2**31 - 1


@dataclass(frozen=True)
class _Request(MapRequest):
    count: int
    seed: int


class Simulate(MapAlgorithm):
    NAME = "simulate"
    TITLE = "Realisations"
    GROUP = "decisions"
    TAGS = "simulation,conditional,gaussian,ensemble,monte carlo,stochastic,realization,uncertainty"
    MANUAL = "decisions"
    HELP = (
        "Draws maps that might each be the truth: true to the stations, and as rough as the field.",
        "The usual map is the mean of all of them, and so is smoother than the truth. Run a flood, "
        "groundwater or crop model on each band, and the spread of its results shows what the "
        "gaps between your stations cost.",
    )

    def declare(self, form: Form) -> None:
        parameters.stations(form)
        form.integer("COUNT", "Number of realisations", "A band for each.", 20, 1, MAX_COUNT)
        parameters.covariates(form)
        parameters.area(form)
        form.advanced.integer(
            "SEED",
            "Random seed",
            "The same seed gives the same realisations. Default: a new one, which the log gives.",
            None,
            0,
            MAX_SEED,
        )
        automatic.declare(form.advanced)
        parameters.limits(form)
        parameters.units(form)
        parameters.reading(form)
        form.raster_output(
            "OUTPUT", "Realisations", "One of the surface in each band.", by_default=True
        )
        form.returns(SEED="Random seed", **STATISTICS)

    def read(self, values: Values) -> _Request:
        seed = values.integer("SEED") if values.given("SEED") else secrets.randbelow(MAX_SEED)
        return _Request(
            parameters.read_inputs(values), automatic.read(values), values.integer("COUNT"), seed
        )

    def products(self, request: _Request, network: Network, outputs: Outputs) -> list[Product]:
        if not outputs.wanted("OUTPUT"):
            return []
        return [Realisations(network, outputs, request.count, request.seed)]

    def execute(self, request: _Request, outputs: Outputs, log: Log) -> dict[str, Any]:
        log.note(f"The seed is {request.seed}.")
        return {**super().execute(request, outputs, log), "SEED": request.seed}
