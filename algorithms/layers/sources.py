"""Opening what a vector parameter names."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from qgis.core import (
    QgsMapLayer,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingParameterField,
    QgsProcessingUtils,
    QgsVectorLayer,
)

from ...core import InputError
from .bulk import FileRecords
from .records import LayerRecords, Records
from .run import Run
from .text_table import SUFFIXES, TextTable

#: Coordinate columns that are found by name. The first pairs are degrees.
DEGREE_NAMES = [(x, y) for x in ("lon", "long", "lng", "longitude") for y in ("lat", "latitude")]
PLANE_NAMES = [("x", "y"), ("easting", "northing"), ("east", "north"), ("xcoord", "ycoord")]
PLANE_NAMES += [("x_coord", "y_coord"), ("point_x", "point_y")]


def vector_layer(run: Run, name: str) -> QgsVectorLayer | None:
    """Loaded once: QGIS scans a delimited text file each time that it is asked for it."""
    if name not in run.vectors:
        value = run.value(name)
        if isinstance(value, str):
            hint = QgsProcessingUtils.LayerHint.Vector
            value = QgsProcessingUtils.mapLayerFromString(value, run.context, True, hint)
        run.vectors[name] = value if isinstance(value, QgsMapLayer) else None
    return run.vectors[name]


def open_records(run: Run, name: str) -> Records:
    layer = vector_layer(run, name)
    whole = _is_whole(run, name, layer)
    path = Path(run.text(name) if layer is None else layer.source())
    if whole and is_plain_text(str(path)) and (layer is None or not layer.isSpatial()):
        expected = [column for pair in DEGREE_NAMES + PLANE_NAMES for column in pair]
        for definition in run.algorithm.parameterDefinitions():
            if isinstance(definition, QgsProcessingParameterField):
                expected += run.texts(definition.name())
        table = TextTable(path, expected, _code_page(layer))
        if table.guessed:
            run.warn(
                f"'{path.name}' is not in Unicode, so its text is read as {table.encoding}. The "
                "numbers are safe. If names look wrong, save the file as CSV UTF-8."
            )
        return table
    known = {name: layer} if layer is not None and isinstance(run.parameters.get(name), str) else {}
    source = run.algorithm.parameterAsSource({**run.parameters, **known}, name, run.context)
    if source is None:
        raise InputError(f"{run.label(name)} cannot be opened: '{run.text(name)}'.")
    return FileRecords(source, layer) if whole and layer is not None else LayerRecords(source)


def _is_whole(run: Run, name: str, layer: QgsVectorLayer | None) -> bool:
    """Whether the parameter stands for all that the layer's source holds, and nothing more."""
    given = run.parameters.get(name)
    if isinstance(given, QgsProcessingFeatureSourceDefinition) and (
        given.selectedFeaturesOnly
        or given.featureLimit >= 0
        or getattr(given, "filterExpression", "")
    ):
        return False
    return layer is None or not (
        layer.isModified()
        or layer.subsetString()
        or layer.fields().count() != layer.dataProvider().fields().count()
    )


def is_plain_text(source: str) -> bool:
    """Whether this is the path of a text table, with no .csvt file to tell OGR how to read it."""
    stem, suffix = os.path.splitext(source)
    return (
        suffix.lower() in SUFFIXES and os.path.isfile(source) and not os.path.exists(f"{stem}.csvt")
    )


def _code_page(layer: QgsVectorLayer | None) -> str:
    """The encoding that the user set on the layer, or else Windows' Western one."""
    try:
        name = codecs.lookup(layer.dataProvider().encoding() if layer is not None else "").name
    except LookupError:
        return "cp1252"
    return "cp1252" if name.startswith("utf") else name
