"""A run's outputs: checked first, made aside, and delivered together once all are whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qgis.core import QgsMapLayer, QgsProcessingContext

from ..reading.places import Place
from ..support.log import Log
from ..support.provenance import Provenance
from . import loading, project, side_files, style_files, styles
from .databases import Shipment, reads_table
from .destinations import Destination
from .guard import Guard, overwriting
from .staging import Stage, move_into_place


class Outputs:
    """Make it in the main thread, where it sees which destinations QGIS has open."""

    def __init__(
        self,
        destinations: Sequence[Destination],
        provenance: Provenance,
        log: Log,
        context: QgsProcessingContext,
    ) -> None:
        self.provenance, self.log, self.context = provenance, log, context
        self.destinations = {each.name: each for each in destinations}
        #: What the algorithm returns for the outputs that were written.
        self.results: dict[str, Any] = {}
        #: What the values are called, for the names of layers and variables.
        self.subject = provenance.setting("FIELD")
        #: What tells this run's layers from those of another on the same values.
        self.manner = ""
        #: The files that the run reads and writes.
        self.paths = [each.place.path for each in destinations]
        self._stages: dict[str, Stage] = {}
        self._shipments: list[Shipment] = []
        self._styles: dict[str, styles.Style] = {}
        self._open: set[str] = set()
        layers = project.open_layers(context)
        for each in destinations:
            if readers := project.readers(layers, each):
                project.refuse_if_unsafe(readers, each, log.label(each.name))
                self._open.add(each.name)

    def wanted(self, name: str) -> bool:
        return name in self.destinations

    def stage(self, name: str) -> Stage:
        return self._stages[name]

    def written(self, name: str, result: Shipment | str | None = None) -> None:
        """``result`` is a layer in memory or a table for a server. A staged file needs none."""
        if isinstance(result, Shipment):
            self._shipments.append(result)
            result = result.destination.text
        self.results[name] = result or self.destinations[name].source

    def style(self, name: str, style: styles.Style) -> None:
        """It is applied after any that the output has."""
        earlier = self._styles.get(name, lambda _: None)

        def both(layer: Any) -> None:
            earlier(layer)
            style(layer)

        self._styles[name] = both

    def plan(self, inputs: Mapping[str, Sequence[Place]], context: QgsProcessingContext) -> None:
        """Refuse, before the work, whatever cannot be written. ``context`` is the worker's."""
        self.context, log = context, self.log
        self._guard = Guard(inputs, log)
        self.paths += [place.path for places in inputs.values() for place in places]
        taken: dict[str, Place] = {}
        for name, destination in self.destinations.items():
            place = destination.place
            if destination.remapping is None:
                self._guard.check(name, [place])
                for other, earlier in taken.items():
                    if place.overlaps(earlier) or reads_table(earlier, place):
                        raise overwriting(log, name, "output", other, place)
            taken[name] = place
            if destination.staged:
                self._stages[name] = Stage(place.path, place.layer, log.label(name))
                self._check_side_files(destination)
                if destination.replaces_file and name not in self._open:
                    self._stages[name].refuse_if_locked()

    def _check_side_files(self, destination: Destination) -> None:
        if destination.replaces_file:
            files = self._stages[destination.name].old_files()
            self._guard.check(destination.name, [Place(str(file)) for file in files])

    def save_styles(self) -> None:
        for each in self._made():
            if each.staged and each.name in self._styles:
                style_files.save_style(each, self._stages[each.name], self._styles[each.name])
        made = {each.name: self._stages[each.name] for each in self._made() if each.staged}
        side_files.share(made, self.log)

    @property
    def touch_open_layers(self) -> bool:
        """If so, only the main thread may deliver them."""
        return bool(self._open)

    def deliver(self, context: QgsProcessingContext) -> None:
        """Servers come first: they are the likeliest to refuse, and the files then stay."""
        layers, made = project.open_layers(context), self._made()
        replaced = [each for each in made if each.replaces_file]
        readers = {each.name: project.readers(layers, each) for each in made}
        for each in made:
            # Again, for only now are all the files known that its format brings along.
            self._check_side_files(each)
            project.refuse_if_unsafe(readers[each.name], each, self.log.label(each.name))
        for shipment in self._shipments:
            self.results[shipment.destination.name] = shipment.send(context, layers)
        with project.released([layer for each in replaced for layer in readers[each.name]]):
            move_into_place([self._stages[each.name] for each in made if each.staged])
        for each in made:
            if each.staged and each.place.layer and each.name in self._styles:
                style_files.save_layer_style(each, self._styles[each.name])
            if not each.replaces_file:
                project.reopen(readers[each.name])
            self._restyle(each, readers[each.name])

    def _made(self) -> list[Destination]:
        return [self.destinations[name] for name in self.results]

    def _restyle(self, destination: Destination, layers: Sequence[QgsMapLayer]) -> None:
        """A legend that we made for the old result must not stay on the new one."""
        style = self._styles.get(destination.name)
        for layer in layers if style and destination.replaces_file else []:
            if styles.is_untouched(layer):
                styles.apply(style, layer, self.log.feedback)

    def load(self, context: QgsProcessingContext) -> None:
        """Have QGIS load and style the delivered outputs that the user asked to see."""
        if context.project() is not None and not project.is_ours(context.project()):
            project.reopen_later(context.project(), self._made())
        for each in self._made():
            if each.project is not None and each.kind != "file":
                style = self._styles.get(each.name)
                name = loading.layer_name(each, self.subject, self.manner)
                loading.load(context, each, self.results[each.name], name, style)

    def clear(self) -> None:
        for stage in self._stages.values():
            stage.clear()
