"""The table of what each covariate does."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from ...core import InputError
from ...core.progress import Progress
from ..writing.outputs import Outputs
from ..writing.tables import write_rows
from .accounts import FittedMap
from .network import Network
from .pipeline import Product

if TYPE_CHECKING:
    from ...core import Fit

FIELDS = {"name": "String", "importance": "Double", "effect": "Double", "kind": "String"}


def effect_rows(network: Network, fit: Fit) -> list[dict[str, Any]]:
    """In the order given. A flat map owes nothing to any."""
    kinds = ["number" if each.legend is None else "classes" for each in network.covariates]
    kinds += ["secondary variable"] * len(network.secondary)
    found = [each[1:] for each in fit.effects] or [(0.0, 0.0)] * len(kinds)
    return [
        dict(zip(FIELDS, (name, *numbers, kind)))
        for name, numbers, kind in zip([*network.covariate_names, *network.secondary], found, kinds)
    ]


class EffectTable(Product):
    TEXT = "Writing the effects"

    def __init__(self, network: Network, outputs: Outputs) -> None:
        self._network, self._outputs, log = network, outputs, network.log
        if network.inputs.circular:
            raise InputError(f"Directions have no {log.label('EFFECTS')}. Skip that output.")
        if not (network.covariates or network.secondary):
            log.warn(f"There are no covariates, so {log.label('EFFECTS')} is empty.")

    def add(self, mapped: FittedMap, prepared: Any, files: ExitStack, progress: Progress) -> None:
        if mapped.fit is not None:
            write_rows(self._outputs, "EFFECTS", effect_rows(self._network, mapped.fit), FIELDS)
