"""No output may overwrite an input."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path

from osgeo import gdal

from ...core import InputError
from ..reading.places import Place, archive_of
from ..reading.storage import behind
from ..support.log import Log
from .databases import reads_table


class Guard:
    """``inputs`` has the places of each input parameter."""

    def __init__(self, inputs: Mapping[str, Sequence[Place]], log: Log) -> None:
        self._inputs, self._log = inputs, log

    @cached_property
    def _read(self) -> list[tuple[str, Place]]:
        """It opens the inputs, so it waits until an output would replace something."""
        return [(name, each) for name, places in self._inputs.items() for each in behind(places)]

    def check(self, output: str, places: Iterable[Place]) -> None:
        """Refuse if writing these places would change an input."""
        for place in chain.from_iterable(map(_at_stake, places)):
            for name, other in self._read:
                if place.overlaps(other) or reads_table(other, place):
                    raise overwriting(self._log, output, "input", name, place)


def _at_stake(place: Place) -> list[Place]:
    """What is there now, and would be changed."""
    if archive := archive_of(place.path):
        return [Place(archive)]
    if place.layer and os.path.isdir(place.path):
        files = (file for file in Path(place.path).iterdir() if file.stem == place.layer)
        return [place, *(Place(str(file)) for file in files)]
    return [place] if place.provider or (place.path and gdal.VSIStatL(place.path)) else []


def overwriting(log: Log, output: str, role: str, other: str, place: Place) -> InputError:
    # A server's address may hold a password.
    where = f": {place.path}" if place.path else ""
    return InputError(
        f"{log.label(output)} would overwrite the {role} {log.label(other)}{where}. "
        "Choose another name."
    )
