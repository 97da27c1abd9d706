"""Writing layers and tables."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count, islice
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsPoint,
    QgsProcessing,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsWkbTypes,
)

from ...core import InputError
from ...core.progress import Progress, silent
from .compat import field, gdal_errors
from .outputs import Outputs
from .points import Points
from .records import BATCH, Records
from .table import Table

Row = tuple[Any, Sequence[Any]]
#: Before 3.8, GDAL takes a second to index this many points, and cannot be cancelled meanwhile.
MOST_INDEXED = 30_000
#: What a spreadsheet would run on opening a CSV: a signed number is safe, a signed formula not.
_FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![\d\s.,]*(?:[eE][+-]?\d+)?\s*$|-+$|[iI]nf$))")


def plain(value: Any) -> Any:
    """A value that QGIS can store: no numpy scalar, and NULL for NaN."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_rows(
    outputs: Outputs, name: str, rows: Sequence[Mapping[str, Any]], kinds: Mapping[str, str]
) -> None:
    """A table without geometry. ``kinds`` has each field's name and type."""
    fields = [field(*item) for item in kinds.items()]
    values = ((None, [plain(row.get(key)) for key in kinds]) for row in rows)
    write_features(outputs, name, fields, values, len(rows), outputs.run.check)


def write_extended(
    outputs: Outputs, name: str, table: Table, columns: Mapping[str, np.ndarray], progress: Progress
) -> None:
    """A table's rows with their attributes and geometry, and more ``columns``."""
    records, ids = table.records, table.rows.ids
    kinds = {"O": "String", "b": "Int"}
    added = [field(key, kinds.get(values.dtype.kind, "Double")) for key, values in columns.items()]
    starts = np.flatnonzero(np.diff(ids, prepend=ids[0] - 1))
    spans = dict(zip(ids[starts].tolist(), zip(starts.tolist(), [*starts[1:].tolist(), len(ids)])))
    fields = [*carried_fields(outputs, records, list(columns), len(starts) < len(ids)), *added]
    new = np.empty((len(ids), len(columns)), object)
    for k, values in enumerate(columns.values()):
        new[:, k] = values.astype(np.intp) if values.dtype.kind == "b" else values
        if values.dtype.kind == "f":
            new[~np.isfinite(values), k] = None
    wkb_type, crs, coordinates, split = records.wkb_type, records.crs, None, False
    if isinstance(table, Points):
        crs, split = table.crs, QgsWkbTypes.isMultiType(wkb_type)
        wkb_type = QgsWkbTypes.singleType(wkb_type)
        if table.coordinate_fields:
            wkb_type, coordinates = QgsWkbTypes.Type.Point, table.own

    def rows() -> Iterator[Row]:
        for feature in records.features():
            first, last = spans.get(feature.id(), (0, 0))
            geometry, attributes = feature.geometry(), feature.attributes()
            parts = geometry.asGeometryCollection() if split or last - first > 1 else [geometry]
            for row in range(first, last):
                part = parts[row - first] if row - first < len(parts) else None
                if coordinates is not None:
                    x, y = coordinates[0][row], coordinates[1][row]
                    part = None if math.isnan(x) else QgsGeometry(QgsPoint(x, y))
                yield part, attributes + new[row].tolist()

    write_features(outputs, name, fields, rows(), len(ids), progress, wkb_type, crs)


def carried_fields(
    outputs: Outputs, records: Records, ours: Sequence[str], repeated: bool
) -> list[QgsField]:
    """The input's fields, renamed where they would clash with ours or with a GeoPackage's own.

    ``repeated`` says that a feature may become several rows.
    """
    taken = {"geom", *(name.lower() for name in ours)}
    names, fields = [name.lower() for name in records.fields.names()], []
    if "fid" in names and (repeated or not _is_key(outputs, records, names.index("fid"))):
        taken.add("fid")
    for original in records.fields:
        # A bare copy: constraints such as "unique" may not hold in the output.
        copy = QgsField(original)
        copy.setConstraints(field("").constraints())
        if original.name().lower() in taken:
            options = (f"{original.name()}_{k}" for k in count(1))
            copy.setName(next(name for name in options if name.lower() not in {*taken, *names}))
            outputs.run.note(f"The input field '{original.name()}' is kept as '{copy.name()}'.")
        taken.add(copy.name().lower())
        fields.append(copy)
    return fields


def _is_key(outputs: Outputs, records: Records, index: int) -> bool:
    (values,) = records.read([index], False, outputs.run.check).columns
    whole = all(isinstance(value, int) and value >= 0 for value in values)
    return whole and len(set(values)) == len(values)


def write_features(
    outputs: Outputs,
    name: str,
    fields: Sequence[QgsField],
    rows: Iterable[Row],
    total: int,
    progress: Progress,
    wkb_type: Any = QgsWkbTypes.Type.NoGeometry,
    crs: QgsCoordinateReferenceSystem | None = None,
) -> None:
    """Write ``total`` rows, each a geometry or None, and the attributes."""
    run, parameters, is_file = outputs.run, outputs.run.parameters, outputs.is_file(name)
    task = f"{run.label(name)} cannot be written to {run.text(name)}"
    suffix = outputs.file(name).final.suffix.lower() if is_file else ""
    is_csv = suffix == ".csv"
    if is_file:
        target = QgsProcessingOutputLayerDefinition(str(outputs.file(name).temporary))
        chosen = getattr(parameters[name], "createOptions", {})
        if chosen.get("fileEncoding", "System") in ("", "System"):
            chosen = {**chosen, "fileEncoding": "UTF-8"}
        target.createOptions = chosen
        parameters = {**parameters, name: target}
    elif not run.text(name).startswith(("memory:", QgsProcessing.TEMPORARY_OUTPUT)):
        # A database cannot be put back as it was, so once begun its table is finished.
        progress(0.0)
        progress = silent
    options = []
    if suffix == ".gpkg" and total > MOST_INDEXED and int(gdal.VersionInfo()) < 3080000:
        options = ["SPATIAL_INDEX=NO"]
        run.note(f"{run.label(name)} has no spatial index. Add one with Create spatial index.")
    layout = QgsFields()
    for column in fields:
        if is_csv:
            column.setName(_inert(column.name()))
        layout.append(column)
    try:
        sink, destination = run.algorithm.parameterAsSink(
            parameters,
            name,
            run.context,
            layout,
            wkb_type,
            crs or QgsCoordinateReferenceSystem(),
            layerOptions=options,
        )
    except QgsProcessingException as error:
        raise InputError(f"{task}: {error}") from None
    done, rows = 0, iter(rows)
    with gdal_errors(task):
        try:
            while batch := list(islice(rows, BATCH)):
                progress(done / total)
                features = [_feature(layout, *row, is_csv) for row in batch]
                if not sink.addFeatures(features, QgsFeatureSink.Flag.FastInsert):
                    raise InputError(f"{task}: {sink.lastError()}")
                done += len(batch)
        finally:
            # QGIS closes the file when the sink goes.
            del sink
        if is_file:
            done = _stored_rows(destination, is_csv, done)
    if done != total:
        raise InputError(
            f"{task}: {done:,} of {total:,} rows were written. The disk is full, the format "
            "cannot hold them, or the input changed during the run."
        )
    outputs.results[name] = outputs.file(name).source if is_file else destination


def _stored_rows(path: str, is_csv: bool, sent: int) -> int:
    """QGIS does not notice a disk that fills up as the file is closed."""
    if is_csv:
        with open(path, encoding="latin-1", newline="") as file:
            text = file.read()
        # The line ends outside quotation marks, less the header's.
        return "".join(text.split('"')[::2]).count("\n") - 1
    dataset = gdal.OpenEx(path, gdal.OF_VECTOR)
    if dataset is None:
        # GDAL writes some formats that it cannot read.
        return sent if os.path.exists(path) else 0
    return dataset.GetLayer(0).GetFeatureCount()


def _feature(
    fields: QgsFields, geometry: QgsGeometry | None, values: Sequence[Any], is_csv: bool
) -> QgsFeature:
    feature = QgsFeature(fields)
    feature.setAttributes([_inert(value) for value in values] if is_csv else values)
    if geometry is not None and not geometry.isEmpty():
        feature.setGeometry(geometry)
    return feature


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
