"""A run's parameters as plain values. They are read once, in the main thread, before the work."""

from __future__ import annotations

import math
import os
from numbers import Real
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterField,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingUtils,
    QgsProperty,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ...core import InputError
from ..reading.grid import Extent
from ..reading.numbers import to_numbers
from ..reading.places import Place
from ..reading.rasters import RasterSource
from ..reading.vectors import Subset, VectorSource
from ..support.compat import chosen_raster_format, filter_expression, is_null
from ..support.log import Log
from ..writing.destinations import Destination, table_place
from .raster_paths import with_rasters_opened

_KINDS = {"sink": "table", "rasterDestination": "raster", "fileDestination": "file"}


class Values:
    """A parameter that the algorithm lacks reads as not given."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        log: Log,
    ) -> None:
        self._algorithm, self._context = algorithm, context
        self._parameters = with_rasters_opened(algorithm, parameters, context)
        self.label, self.operations = log.label, context.transformContext()
        #: The layers that were asked for so far, by parameter.
        self.vector_sources: dict[str, VectorSource] = {}
        self.raster_sources: dict[str, list[RasterSource]] = {}
        for definition in algorithm.parameterDefinitions():
            if isinstance(definition, QgsProcessingParameterNumber):
                self.number(definition.name())

    def raw(self, name: str) -> Any:
        """The value as given, or the default, without QGIS's wrappers. None if there is none."""
        definition = self._algorithm.parameterDefinition(name)
        if definition is None:
            return None
        value = self._parameters.get(name)
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        elif isinstance(value, QgsProcessingOutputLayerDefinition):
            value = value.sink
        if isinstance(value, QgsProperty):
            value = value.value(self._context.expressionContext())[0]
        for candidate in (value, definition.defaultValue()):
            empty = isinstance(candidate, (str, list, tuple)) and not len(candidate)
            empty = empty or (
                isinstance(candidate, QgsCoordinateReferenceSystem) and not candidate.isValid()
            )
            if not (empty or is_null(candidate)):
                return candidate
        return None

    def _as(self, kind: str, name: str) -> Any:
        read = getattr(self._algorithm, f"parameterAs{kind}")
        return read(self._parameters, name, self._context)

    def given(self, name: str) -> bool:
        return self.raw(name) is not None

    def number(self, name: str) -> float | None:
        """QGIS would read an omitted or misspelt optional number as 0."""
        value = self.raw(name)
        if value is None:
            return None
        raw = float(value) if isinstance(value, Real) else value
        number = float(to_numbers([raw], self.label(name)).values[0])
        definition = self._algorithm.parameterDefinition(name)
        if not math.isfinite(number):
            raise InputError(f"{self.label(name)} must be a number, not '{value}'.")
        if not isinstance(definition, QgsProcessingParameterNumber):
            return number
        if number < definition.minimum():
            raise InputError(f"{self.label(name)} must be at least {definition.minimum():g}.")
        if number > definition.maximum():
            raise InputError(f"{self.label(name)} must be at most {definition.maximum():g}.")
        return number

    def integer(self, name: str) -> int:
        """For a parameter with a default."""
        return round(self.number(name) or 0)

    def ordered(self, low: str, high: str) -> tuple[float | None, float | None]:
        least, most = self.number(low), self.number(high)
        if least is not None and most is not None and least > most:
            raise InputError(
                f"The minimum {self.label(low)} is {least:g}, above the maximum "
                f"{self.label(high)} of {most:g}."
            )
        return least, most

    def span(self, name: str) -> tuple[int, int]:
        """The pair ``name``_MIN and ``name``_MAX."""
        self.ordered(f"{name}_MIN", f"{name}_MAX")
        return self.integer(f"{name}_MIN"), self.integer(f"{name}_MAX")

    def flag(self, name: str) -> bool:
        return self.given(name) and bool(self._as("Boolean", name))

    def choice(self, name: str) -> int:
        return int(self._as("Enum", name))

    def choices(self, name: str) -> list[int]:
        return list(dict.fromkeys(self._as("Enums", name)))

    def text(self, name: str) -> str:
        return str(self.raw(name)) if self.given(name) else ""

    def texts(self, name: str) -> list[str]:
        value = self.raw(name) or []
        items = value.split(";") if isinstance(value, str) else value
        return [str(item) for item in items if item]

    def crs(self, name: str) -> QgsCoordinateReferenceSystem | None:
        crs = self._as("Crs", name) if self.given(name) else None
        if crs is not None and not crs.isValid():
            raise InputError(f"{self.label(name)} is not a CRS: '{self.text(name)}'.")
        return crs

    def extent(self, name: str) -> Extent | None:
        if not self.given(name):
            return None
        box, value = self._as("Extent", name), self.raw(name)
        bounds = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        if not (
            all(map(math.isfinite, bounds)) and bounds[0] < bounds[2] and bounds[1] < bounds[3]
        ):
            raise InputError(
                f"{self.label(name)} has no area, or cannot be read: '{self.text(name)}'. Give it "
                "as xmin,xmax,ymin,ymax [EPSG:code]."
            )
        # QGIS gives a bare extent the project's CRS. The stations' own is what such numbers mean.
        bare = isinstance(value, str) and value.count(",") == 3 and "[" not in value
        bare = bare or type(value) in (QgsRectangle, QgsGeometry)
        return Extent(
            bounds, QgsCoordinateReferenceSystem() if bare else self._as("ExtentCrs", name)
        )

    def vector(self, name: str) -> VectorSource:
        if name not in self.vector_sources:
            layer, given, subset = self.raw(name), self._parameters.get(name), Subset()
            if not isinstance(layer, QgsMapLayer):
                hint = QgsProcessingUtils.LayerHint.Vector
                layer = QgsProcessingUtils.mapLayerFromString(
                    self.text(name), self._context, False, hint
                )
            if isinstance(given, QgsProcessingFeatureSourceDefinition):
                limit = given.featureLimit
                subset = Subset(given.selectedFeaturesOnly, limit, filter_expression(given))
            columns = [
                column
                for definition in self._algorithm.parameterDefinitions()
                if isinstance(definition, QgsProcessingParameterField)
                for column in self.texts(definition.name())
            ]
            columns += ["z"] * self.flag("USE_Z")
            usable = isinstance(layer, QgsVectorLayer) and layer.isValid()
            self.vector_sources[name] = VectorSource(
                self.label(name), self.text(name), layer if usable else None, subset, columns
            )
        return self.vector_sources[name]

    def optional_vector(self, name: str) -> VectorSource | None:
        return self.vector(name) if self.given(name) else None

    def rasters(self, name: str) -> list[RasterSource]:
        """QGIS would drop one that it cannot open without a word."""
        value = self.raw(name)
        if value is not None and name not in self.raster_sources:
            definition = self._algorithm.parameterDefinition(name)
            many = isinstance(definition, QgsProcessingParameterMultipleLayers)
            layers = self._as("LayerList", name) if many else [self._as("RasterLayer", name)]
            valid = [each for each in layers if isinstance(each, QgsRasterLayer) and each.isValid()]
            if len(valid) < (len(value) if isinstance(value, (list, tuple)) else 1):
                raise InputError(f"{self.label(name)} cannot be opened as a raster: {value}.")
            self.raster_sources[name] = [RasterSource.of(layer) for layer in valid]
        return self.raster_sources.get(name, [])

    def destinations(self) -> list[Destination]:
        definitions = self._algorithm.destinationParameterDefinitions()
        return [self._destination(each) for each in definitions if self.given(each.name())]

    def _destination(self, definition: Any) -> Destination:
        name, kind = definition.name(), _KINDS[definition.type()]
        text, given, chosen = self.text(name), self._parameters.get(name), {}
        if isinstance(given, QgsProcessingOutputLayerDefinition):
            chosen = {
                "project": given.destinationProject,
                "layer_name": given.destinationName,
                "driver": chosen_raster_format(given),
                "options": dict(given.createOptions),
                "remapping": given.remappingDefinition() if given.useRemapping() else None,
            }
        place = table_place(text) if kind == "table" else None
        if place is None:
            place = Place(text if chosen.get("remapping") else self._path(definition, text))
        return Destination(name, definition.description(), kind, text, place, **chosen)

    def _path(self, definition: Any, text: str) -> str:
        name, is_table = definition.name(), definition.type() == "sink"
        if text == QgsProcessing.TEMPORARY_OUTPUT:
            text = self._algorithm.parameterAsFileOutput({name: text}, name, self._context)
        path = text if Path(text).suffix else f"{text}.{definition.defaultFileExtension()}"
        suffix = Path(path).suffix
        if is_table and not QgsVectorFileWriter.driverForExtension(suffix):
            raise InputError(
                f"{self.label(name)} has the unknown extension '{suffix}'. Use .gpkg, .shp or .csv."
            )
        bare = is_table and definition.dataType() == QgsProcessing.SourceType.TypeVector
        if bare and suffix.lower() == ".shp":
            raise InputError(f"{self.label(name)} is a table without shapes. Use .csv or .gpkg.")
        return path if path.startswith("/vsi") else os.path.abspath(path)
