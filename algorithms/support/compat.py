"""Everything that differs between QGIS 3.22 and 4.x, and between GDAL's set-ups."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal
from qgis.core import Qgis, QgsCoordinateReferenceSystem, QgsDateTimeRange, QgsField, QgsLabeling
from qgis.PyQt.QtCore import QT_VERSION, QDateTime, QMetaType, QVariant

from ...core import InputError


def field(name: str, kind: str = "Double") -> QgsField:
    """``kind`` is Double, Int, String, Date or DateTime."""
    if Qgis.QGIS_VERSION_INT < 33800:
        return QgsField(name, getattr(QVariant, kind))
    return QgsField(
        name, getattr(QMetaType.Type, kind if kind in ("Double", "Int") else "Q" + kind)
    )


def is_null(value: Any) -> bool:
    return value is None or (hasattr(value, "isNull") and value.isNull())


def wkt(crs: QgsCoordinateReferenceSystem) -> str:
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL)


def memory_vectors() -> gdal.Dataset:
    name = "MEM" if int(gdal.VersionInfo()) >= 3110000 else "Memory"
    return gdal.GetDriverByName(name).Create("", 0, 0, 0, gdal.GDT_Unknown)


@contextmanager
def gdal_errors(task: str) -> Iterator[None]:
    """Refuse if GDAL fails in the block, whether or not another plugin switched its exceptions on.

    That switch is global, so it stays as it is. The error handler belongs to this thread.
    """
    failures: list[str] = []

    def record(level: int, _: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(record)
    try:
        yield
    except RuntimeError as error:
        failures.append(str(error))
    except (AttributeError, TypeError):
        # Without exceptions a failed call returns None, and the next line trips over that.
        if not failures:
            raise
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise InputError(f"{task}: {failures[0]}")


@contextmanager
def gdal_options(**options: str) -> Iterator[None]:
    """Set GDAL's options for this thread alone."""
    before = {key: gdal.GetThreadLocalConfigOption(key, None) for key in options}
    try:
        for key, value in options.items():
            gdal.SetThreadLocalConfigOption(key, value)
        yield
    finally:
        for key, value in before.items():
            gdal.SetThreadLocalConfigOption(key, value)


def finish_sink(sink: Any) -> bool:
    """Send a sink's buffered rows on, and say whether they were taken."""
    if not sink.flushBuffer():
        return False
    if hasattr(sink, "finalize"):
        sink.finalize()
    return True


def chosen_raster_format(definition: Any) -> str:
    """The GDAL driver that the user picked. Before QGIS 4 there is only the suffix."""
    return str(definition.format() or "") if hasattr(definition, "format") else ""


def filter_expression(definition: Any) -> str:
    """A source's filter, which exists from QGIS 3.32."""
    return str(getattr(definition, "filterExpression", "") or "")


def indexing_is_slow() -> bool:
    """Before 3.8, GDAL indexes a GeoPackage point by point, and cannot be cancelled meanwhile."""
    return int(gdal.VersionInfo()) < 3080000


def files_keep_time_zones() -> bool:
    """Older QGIS writes a date-time's clock reading to a file, and drops its zone."""
    return bool(Qgis.QGIS_VERSION_INT >= 33400)


def moves_skipped_hour() -> bool:
    """Qt 6 makes a valid 03:00 of the 02:00 that summer time skips. Qt 5 keeps it, as invalid."""
    return bool(QT_VERSION >= 0x060000)


def set_band_times(layer: Any, starts: list[float], ends: list[float]) -> None:
    """Have the Temporal Controller step through a raster's bands, which it can from QGIS 3.38.

    The times are days since 1970.
    """
    properties = layer.temporalProperties()
    if not hasattr(properties, "setFixedRangePerBand"):
        return
    first, last = (
        [QDateTime.fromSecsSinceEpoch(round(86400 * day)).toUTC() for day in days]
        for days in (starts, ends)
    )
    ranges = {
        k + 1: QgsDateTimeRange(a, b, True, False) for k, (a, b) in enumerate(zip(first, last))
    }
    properties.setMode(Qgis.RasterTemporalMode.FixedRangePerBand)
    properties.setFixedRangePerBand(ranges)
    properties.setIsActive(True)


def set_sort_key(details: Any, key: int) -> bool:
    """From QGIS 3.32, a higher key loads a result above the others. Says whether that works."""
    if not hasattr(details, "layerSortKey"):
        return False
    details.layerSortKey = key
    return True


def save_default_style(layer: Any, name: str) -> None:
    """Store a layer's style in its database. QGIS 3.44 has the call that replaces the old one."""
    save = getattr(layer, "saveStyleToDatabaseV2", None) or layer.saveStyleToDatabase
    save(name, "", True, "")


def dialog_class() -> Any:
    """Processing's dialog for an algorithm, which has another name from QGIS 4.2."""
    try:
        from processing.gui.algorithm_widget import AlgorithmWidget
    except ImportError:
        from processing.gui.AlgorithmDialog import AlgorithmDialog

        return AlgorithmDialog
    return AlgorithmWidget


def panel_wrapper(panel: Any, name: str) -> Any:
    """A parameter's control in that dialog's panel, if any. After QGIS 4.2 it is asked for."""
    return panel.wrapper(name) if hasattr(panel, "wrapper") else panel.wrappers.get(name)


def panel_context(panel: Any) -> Any:
    ask = getattr(panel, "processingContext", None)
    return panel.processing_context if ask is None else ask()


def place_on_line(settings: Any) -> None:
    """Have labels lie on their line, as those of contours do."""
    placements = getattr(Qgis, "LabelPlacement", None) or settings.Placement
    settings.placement, settings.dist = placements.Line, 0
    if hasattr(Qgis, "LabelLinePlacementFlags"):
        flags = Qgis.LabelLinePlacementFlags(Qgis.LabelLinePlacementFlag.OnLine)
    else:
        flags = QgsLabeling.LinePlacementFlags(QgsLabeling.LinePlacementFlag.OnLine)
    settings.lineSettings().setPlacementFlags(flags)
