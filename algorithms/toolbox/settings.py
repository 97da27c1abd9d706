"""A run's parameters as text, so that a report can list them and repeat the run."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
)
from qgis.PyQt.QtCore import QUrl

from ..support.provenance import Setting
from .conditions import applies
from .values import Values

_SECRET = re.compile(
    r"""\b(password|pwd|token|api_?key)=('(?:\\.|[^'])*'|[^\s&]*)""", re.IGNORECASE
)
_LOGIN = re.compile(r"(?<=://)[^/@\s]+:[^/@\s]+@")


def settings_of(
    algorithm: QgsProcessingAlgorithm,
    values: Values,
    parameters: dict[str, Any],
    context: QgsProcessingContext,
) -> list[Setting]:
    settings = []
    for definition in algorithm.parameterDefinitions():
        name = definition.name()
        # The dialog ticks CF whether or not a netCDF is written.
        if values.given(name) and (name != "CF" or applies(name, values.text)):
            arguments = [_public(text) for text in _arguments(definition, values, context)]
            shown = ", ".join(map(_readable, arguments))
            if definition.type() == "enum":
                shown = ", ".join(definition.options()[int(index)] for index in arguments)
            given = parameters.get(name)
            if (
                isinstance(given, QgsProcessingFeatureSourceDefinition)
                and given.selectedFeaturesOnly
            ):
                shown += " (the selected features, which the command does not repeat)"
            default = _texts(definition.defaultValue())
            settings.append(
                Setting(name, definition.description(), shown, arguments, arguments == default)
            )
    return settings


def _arguments(definition: Any, values: Values, context: QgsProcessingContext) -> list[str]:
    name, kind = definition.name(), definition.type()
    if kind in ("source", "raster", "multilayer"):
        value = values.raw(name)
        return [_source(each, context) for each in (value if isinstance(value, list) else [value])]
    if kind == "enum":
        return _texts(values.choices(name) if definition.allowMultiple() else values.choice(name))
    if kind == "extent" and (extent := values.extent(name)):
        left, bottom, right, top = _texts(list(extent.bounds))
        crs = f" [{extent.crs.authid()}]" if extent.crs.authid() else ""
        return [f"{left},{right},{bottom},{top}{crs}"]
    if kind == "crs" and (system := values.crs(name)):
        return [system.authid() or f"PROJ:{system.toProj()}"]
    if kind == "field" and definition.allowMultiple():
        return values.texts(name)
    readers: dict[str, Any] = {
        "number": values.number,
        "distance": values.number,
        "boolean": values.flag,
    }
    return _texts(readers.get(kind, values.text)(name))


def _texts(value: Any) -> list[str]:
    if isinstance(value, list):
        return [text for item in value for text in _texts(item)]
    if isinstance(value, bool):
        return [str(value).lower()]
    return [f"{value:.15g}" if isinstance(value, float) else str(value)]


def _source(value: Any, context: QgsProcessingContext) -> str:
    layer = value
    if not isinstance(value, QgsMapLayer):
        layer = QgsProcessingUtils.mapLayerFromString(str(value), context, False)
    if layer is None:
        return str(value)
    provider = layer.providerType()
    if provider == "memory":
        return f"<the temporary layer {layer.name()}, saved to a file>"
    return layer.source() if provider in ("ogr", "gdal") else f"{provider}://{layer.source()}"


def _readable(argument: str) -> str:
    """A text file goes by its path. How it is read is left to the command."""
    address = argument.removeprefix("delimitedtext://")
    return (address != argument and QUrl(address).toLocalFile()) or argument


def _public(text: str) -> str:
    """A report is passed on, so it must hold no password."""
    return _LOGIN.sub("", _SECRET.sub(r"\1=…", text))
