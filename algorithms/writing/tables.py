"""Writing layers and tables."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsPoint,
    QgsProcessing,
    QgsProcessingUtils,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from ...core import InputError
from ...core.progress import Progress
from ..reading.columns import Table
from ..reading.points import Points
from ..reading.records import BATCH, Records
from ..support.compat import field, finish_sink, gdal_errors, indexing_is_slow
from .databases import Shipment
from .outputs import Outputs

Row = tuple[Any, Sequence[Any]]
#: Where GDAL's indexing is slow, this many points take it a second.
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
    write_features(outputs, name, fields, values, len(rows), outputs.log.check)


def write_extended(
    outputs: Outputs, name: str, table: Table, columns: Mapping[str, np.ndarray], progress: Progress
) -> None:
    """A table's rows with their attributes and geometry, and more ``columns``."""
    kinds = {"O": "String", "b": "Int"}
    added = {key: kinds.get(values.dtype.kind, "Double") for key, values in columns.items()}
    extended = ExtendedTable(outputs, name, table, added)
    with extended.output:
        extended.add(list(columns.values()), progress)


def cells_of(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Columns as rows of values that QGIS can store."""
    cells = np.empty((len(columns[0]), len(columns)), object)
    for k, values in enumerate(columns):
        cells[:, k] = values.astype(np.intp) if values.dtype.kind == "b" else values
        if values.dtype.kind == "f":
            cells[~np.isfinite(values), k] = None
    return cells


class ExtendedTable:
    """A table's rows, so many ``times`` over, with fields of these ``kinds`` added."""

    def __init__(
        self, outputs: Outputs, name: str, table: Table, kinds: Mapping[str, str], times: int = 1
    ) -> None:
        self._records, ids = table.records, table.rows.ids
        starts = np.flatnonzero(np.diff(ids, prepend=ids[0] - 1))
        ends = [*starts[1:].tolist(), len(ids)]
        self._spans = dict(zip(ids[starts].tolist(), zip(starts.tolist(), ends)))
        repeated = len(starts) < len(ids) or times > 1
        fields = carried_fields(outputs, self._records, list(kinds), repeated)
        fields += [field(*item) for item in kinds.items()]
        wkb_type, crs, self._coordinates, self._split = (
            self._records.wkb_type,
            self._records.crs,
            None,
            False,
        )
        if isinstance(table, Points):
            crs, self._split = table.crs, QgsWkbTypes.isMultiType(wkb_type)
            wkb_type = QgsWkbTypes.singleType(wkb_type)
            if table.coordinate_fields:
                wkb_type, self._coordinates = QgsWkbTypes.Type.Point, table.own
        self.output = TableOutput(outputs, name, fields, len(ids) * times, wkb_type, crs)

    def add(self, columns: Sequence[np.ndarray], progress: Progress) -> None:
        output, before, cells = self.output, self.output.count, cells_of(columns)
        output.add(self._rows(cells), lambda _: progress((output.count - before) / len(cells)))
        if output.count - before != len(cells):
            raise InputError(f"{output.task}: the input changed during the run.")

    def _rows(self, cells: np.ndarray) -> Iterator[Row]:
        for feature in self._records.features():
            first, last = self._spans.get(feature.id(), (0, 0))
            geometry, attributes = feature.geometry(), feature.attributes()
            several = self._split or last - first > 1
            parts = geometry.asGeometryCollection() if several else [geometry]
            for row in range(first, last):
                part = parts[row - first] if row - first < len(parts) else None
                if self._coordinates is not None:
                    x, y = self._coordinates[0][row], self._coordinates[1][row]
                    part = None if math.isnan(x) else QgsGeometry(QgsPoint(x, y))
                yield part, attributes + cells[row].tolist()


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
            outputs.log.note(f"The input field '{original.name()}' is kept as '{copy.name()}'.")
        taken.add(copy.name().lower())
        fields.append(copy)
    return fields


def _is_key(outputs: Outputs, records: Records, index: int) -> bool:
    (values,) = records.read([index], False, outputs.log.check).columns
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
    with TableOutput(outputs, name, fields, total, wkb_type, crs) as table:
        table.add(rows, lambda _: progress(table.count / total))
        if table.count != total:
            raise InputError(f"{table.task}: the input changed during the run.")


class TableOutput:
    """A table that takes its rows a few at a time, as a context manager. ``size`` is a guess."""

    def __init__(
        self,
        outputs: Outputs,
        name: str,
        fields: Sequence[QgsField],
        size: int,
        wkb_type: Any = QgsWkbTypes.Type.NoGeometry,
        crs: QgsCoordinateReferenceSystem | None = None,
    ) -> None:
        self._outputs, self._destination = outputs, outputs.destinations[name]
        self._wkb_type, self._crs = wkb_type, crs or QgsCoordinateReferenceSystem()
        place, log = self._destination.place, outputs.log
        # A server's address may hold a password.
        where = place.path or QgsDataSourceUri(place.uri).table() or "its layer"
        self.task, self.count = f"{log.label(name)} cannot be written to {where}", 0
        suffix = os.path.splitext(place.path)[1].lower() if self._destination.staged else ""
        self._is_csv, self._layer_options = suffix == ".csv", []
        if suffix == ".gpkg" and size > MOST_INDEXED and indexing_is_slow():
            self._layer_options = ["SPATIAL_INDEX=NO"]
            log.note(f"{log.label(name)} has no spatial index. Add one with Create spatial index.")
        self._fields = QgsFields()
        for column in fields:
            if self._is_csv:
                column.setName(_inert(column.name()))
            self._fields.append(column)
        self._sink: Any = None
        #: The rows for a server, which gets them only when all outputs are made.
        self._held: list[QgsFeature] = []

    def __enter__(self) -> TableOutput:
        destination, context = self._destination, self._outputs.context
        layout = self._fields, self._wkb_type, self._crs
        if destination.in_memory:
            text = (
                "memory:"
                if destination.text == QgsProcessing.TEMPORARY_OUTPUT
                else destination.text
            )
            text += destination.title if text == "memory:" else ""
            self._sink, self._made = QgsProcessingUtils.createFeatureSink(text, context, *layout)
        elif destination.staged:
            self._made = str(self._outputs.stage(destination.name).file)
            self._sink = QgsVectorFileWriter.create(
                self._made, *layout, context.transformContext(), self._file_options()
            )
            if self._sink.hasError():
                message, self._sink = self._sink.errorMessage(), None
                raise InputError(f"{self.task}: {message}")
        return self

    def _file_options(self) -> Any:
        options = QgsVectorFileWriter.SaveVectorOptions()
        driver = options.driverName = QgsVectorFileWriter.driverForExtension(
            Path(self._made).suffix
        )
        encoding = self._destination.options.get("fileEncoding", "")
        options.fileEncoding = "UTF-8" if encoding in ("", "System") else encoding
        options.datasourceOptions = QgsVectorFileWriter.defaultDatasetOptions(driver)
        options.layerOptions = QgsVectorFileWriter.defaultLayerOptions(driver) + self._layer_options
        return options

    def add(self, rows: Iterable[Row], progress: Progress) -> None:
        rows = iter(rows)
        with gdal_errors(self.task):
            while batch := list(islice(rows, BATCH)):
                progress(0.0)
                features = [_feature(self._fields, *row, self._is_csv) for row in batch]
                if self._sink is None:
                    self._held += features
                elif not self._sink.addFeatures(features, QgsFeatureSink.Flag.FastInsert):
                    raise InputError(f"{self.task}: {self._sink.lastError()}")
                self.count += len(batch)

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        destination, outputs = self._destination, self._outputs
        with suppress(InputError) if failure else nullcontext(), gdal_errors(self.task):
            finished = self._sink is None or finish_sink(self._sink)
            # QGIS closes the file when the sink goes.
            self._sink, stored = None, self.count
            if destination.staged and not failure:
                stored = _stored_rows(self._made, self._is_csv, self.count)
        if failure:
            return
        if not finished or stored != self.count:
            raise InputError(
                f"{self.task}: {stored:,} of {self.count:,} rows were written. The disk is full, "
                "or the format cannot hold them."
            )
        if destination.staged or destination.in_memory:
            outputs.written(destination.name, self._made if destination.in_memory else None)
        else:
            layout = self._fields, self._wkb_type, self._crs
            outputs.written(destination.name, Shipment(destination, self.task, *layout, self._held))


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
