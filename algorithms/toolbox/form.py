"""Declaring parameters, each with its help."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterBand,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterDistance,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)
from qgis.PyQt.QtCore import QCoreApplication

_TYPES = QgsProcessing.SourceType
_LAYERS = {
    "points": [_TYPES.TypeVectorPoint],
    "lines": [_TYPES.TypeVectorLine],
    "polygons": [_TYPES.TypeVectorPolygon],
    "shapes": [_TYPES.TypeVectorPolygon, _TYPES.TypeVectorLine],
    "table": [_TYPES.TypeVector],
}
#: A key in the metadata of a parameter that takes points or a bare table.
WANTS_POINTS = "bss_points"
#: One in that of a parameter that the usual job needs, though another may stand in for it.
NEEDED = "bss_needed"


def tr(text: str) -> str:
    return QCoreApplication.translate("BSS", text)


class Form:
    """Adds parameters to an algorithm: to the main dialog, or through ``advanced``."""

    def __init__(self, algorithm: QgsProcessingAlgorithm, advanced: bool = False) -> None:
        self._algorithm, self._advanced = algorithm, advanced

    @property
    def advanced(self) -> Form:
        return Form(self._algorithm, True)

    def _add(self, kind: Any, name: str, label: str, help_: str, **options: Any) -> Any:
        # Optional even with a default: else QGIS 3.22 calls a model that omits it invalid.
        parameter = kind(name, tr(label), **{"optional": True, **options})
        parameter.setHelp(tr(help_))
        self._algorithm.addParameter(parameter)
        if self._advanced:
            flag = QgsProcessingParameterDefinition.Flag.FlagAdvanced
            parameter.setFlags(parameter.flags() | flag)
        return parameter

    def need(self, *names: str) -> None:
        """The dialog does not call these optional."""
        for parameter in map(self._algorithm.parameterDefinition, names):
            parameter.setMetadata({**parameter.metadata(), NEEDED: True})

    def dialog_default(self, name: str, value: Any) -> None:
        """What the dialog starts on, where a script that omits the parameter gets
        something else."""
        self._algorithm.parameterDefinition(name).setGuiDefaultValueOverride(value)

    def layer(self, name: str, label: str, help_: str, kind: str, optional: bool = True) -> None:
        # A bare table with coordinates will do for points. QGIS offers those only among all layers.
        types = _LAYERS["table" if kind == "points" else kind]
        parameter = self._add(
            QgsProcessingParameterFeatureSource, name, label, help_, types=types, optional=optional
        )
        if kind == "points":
            parameter.setMetadata({WANTS_POINTS: True})

    def field(
        self,
        name: str,
        label: str,
        help_: str,
        of: str = "INPUT",
        optional: bool = True,
        many: bool = False,
    ) -> None:
        """Of any type: text may hold numbers."""
        options = {"parentLayerParameterName": of, "optional": optional, "allowMultiple": many}
        self._add(QgsProcessingParameterField, name, label, help_, **options)

    def raster(self, name: str, label: str, help_: str, optional: bool = True) -> None:
        self._add(QgsProcessingParameterRasterLayer, name, label, help_, optional=optional)

    def rasters(self, name: str, label: str, help_: str) -> None:
        kind = QgsProcessingParameterMultipleLayers
        self._add(kind, name, label, help_, layerType=_TYPES.TypeRaster)

    def band(self, name: str, label: str, help_: str, of: str) -> None:
        options = {"defaultValue": 1, "parentLayerParameterName": of}
        self._add(QgsProcessingParameterBand, name, label, help_, **options)

    def number(
        self, name: str, label: str, help_: str, default: float | None = None, **limits: float
    ) -> None:
        """``limits`` are minValue and maxValue."""
        options = {
            "type": QgsProcessingParameterNumber.Type.Double,
            "defaultValue": default,
            **limits,
        }
        parameter = self._add(QgsProcessingParameterNumber, name, label, help_, **options)
        parameter.setMetadata({"widget_wrapper": {"decimals": 8}})

    def distance(self, name: str, label: str, help_: str) -> None:
        """The dialog shows it with the unit of the input's CRS."""
        options = {"parentParameterName": "INPUT", "minValue": 0}
        parameter = self._add(QgsProcessingParameterDistance, name, label, help_, **options)
        parameter.setMetadata({"widget_wrapper": {"decimals": 8}})

    def integer(
        self, name: str, label: str, help_: str, default: int | None, low: int, high: int
    ) -> None:
        options = {"defaultValue": default, "minValue": low, "maxValue": high}
        whole = QgsProcessingParameterNumber.Type.Integer
        self._add(QgsProcessingParameterNumber, name, label, help_, type=whole, **options)

    def choice(
        self, name: str, label: str, help_: str, options: Sequence[str], default: int | list[int]
    ) -> None:
        """A list as the default allows several choices."""
        more = {"allowMultiple": isinstance(default, list), "defaultValue": default}
        self._add(
            QgsProcessingParameterEnum, name, label, help_, options=list(map(tr, options)), **more
        )

    def flag(self, name: str, label: str, help_: str) -> None:
        self._add(QgsProcessingParameterBoolean, name, label, help_, defaultValue=False)

    def text(self, name: str, label: str, help_: str, default: str | None = None) -> None:
        self._add(QgsProcessingParameterString, name, label, help_, defaultValue=default)

    def extent(self, name: str, label: str, help_: str) -> None:
        self._add(QgsProcessingParameterExtent, name, label, help_)

    def crs(self, name: str, label: str, help_: str) -> None:
        self._add(QgsProcessingParameterCrs, name, label, help_)

    def raster_output(self, name: str, label: str, help_: str, by_default: bool = False) -> None:
        kind = QgsProcessingParameterRasterDestination
        self._add(kind, name, label, help_, createByDefault=by_default)

    def table_output(
        self, name: str, label: str, help_: str, kind: str, by_default: bool = False
    ) -> None:
        options = {"type": _LAYERS[kind][0], "createByDefault": by_default}
        self._add(QgsProcessingParameterFeatureSink, name, label, help_, **options)

    def report(self, help_: str) -> None:
        options = {
            "fileFilter": tr("HTML files (*.html)"),
            "createByDefault": False,
        }
        self._add(QgsProcessingParameterFileDestination, "REPORT", "Report", help_, **options)

    def returns(self, **labels: str) -> None:
        for name, label in labels.items():
            self._algorithm.addOutput(QgsProcessingOutputNumber(name, tr(label)))

    def returns_text(self, name: str, label: str) -> None:
        self._algorithm.addOutput(QgsProcessingOutputString(name, tr(label)))
