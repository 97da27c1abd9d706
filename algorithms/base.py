"""What every toolbox entry has in common."""

from __future__ import annotations

from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterLayer,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QIcon

from ..core import Cancelled, InputError
from ..core.errors import SolverError
from .form import Form, tr
from .installation import icon_path, import_safely, missing_scipy, scipy_advice
from .layers.outputs import Outputs, refresh_layers
from .layers.raster_source import RasterSource
from .layers.run import Run
from .layers.sources import is_plain_text
from .layers.table_output import plain

GROUPS = {
    "surfaces": "Maps from points",
    "series": "Series",
    "errorvariance": "Error of linear interpolation",
    "workflows": "Compare and repeat",
}


class Algorithm(QgsProcessingAlgorithm):
    NAME: ClassVar[str]
    TITLE: ClassVar[str]
    GROUP: ClassVar[str]
    TAGS: ClassVar[str]
    #: Paragraphs of HTML. The first is also the short description.
    HELP: ClassVar[tuple[str, ...]]
    #: What to cite.
    PAPERS: ClassVar[tuple[str, ...]] = ()

    def declare(self, form: Form) -> None:
        raise NotImplementedError

    def execute(self, run: Run, outputs: Outputs) -> dict[str, Any]:
        """Write the outputs, and return the other results."""
        raise NotImplementedError

    def createInstance(self) -> Algorithm:
        return type(self)()

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return tr(self.TITLE)

    def groupId(self) -> str:
        return self.GROUP

    def group(self) -> str:
        return tr(GROUPS[self.GROUP])

    def tags(self) -> list[str]:
        return tr(f"interpolate,interpolation,{self.TAGS}").split(",")

    def shortDescription(self) -> str:
        return tr(self.HELP[0])

    def shortHelpString(self) -> str:
        return "\n".join([*map(tr, self.HELP), *self.PAPERS])

    def svgIconPath(self) -> str:
        return icon_path(self.NAME)

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        self.declare(Form(self))

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """Text files are checked when they are read.

        QGIS would say "not found" of some that we can read, and would scan large ones once more.
        """
        readable = {
            name: QgsVectorLayer("None", name, "memory")
            for name, value in parameters.items()
            if isinstance(self.parameterDefinition(name), QgsProcessingParameterFeatureSource)
            and isinstance(value, str)
            and (is_plain_text(value) or value.startswith("delimitedtext://"))
        }
        return super().checkParameterValues({**parameters, **readable}, context)

    def prepareAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> bool:
        # Refusals wait for processAlgorithm: raised here, their text would not reach a script.
        self._rasters = {}
        self._joined: list[Path] = []
        for definition in self.parameterDefinitions():
            name, layers = definition.name(), []
            if isinstance(definition, QgsProcessingParameterRasterLayer):
                layers = [self.parameterAsRasterLayer(parameters, name, context)]
            elif isinstance(definition, QgsProcessingParameterMultipleLayers):
                layers = self.parameterAsLayerList(parameters, name, context)
            valid = [each for each in layers if isinstance(each, QgsRasterLayer) and each.isValid()]
            self._rasters[name] = [RasterSource.of(layer) for layer in valid]
        return True

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        if advice := missing_scipy():
            raise QgsProcessingException(advice)
        feedback = QgsProcessingFeedback() if feedback is None else feedback
        run, self._rasters = Run(self, parameters, context, feedback, self._rasters), {}
        try:
            run.check_numbers()
            import_safely(figures=run.given("REPORT"))
            with Outputs(run) as outputs:
                results = self.execute(run, outputs)
        except Cancelled:
            return {}
        except (InputError, SolverError) as error:
            raise QgsProcessingException(str(error)) from None
        except MemoryError:
            raise QgsProcessingException(
                "There is not enough memory. Use fewer points or segments, or close other programs."
            ) from None
        except OSError as error:
            raise QgsProcessingException(f"A file cannot be read or written: {error}") from None
        except ImportError as error:
            raise QgsProcessingException(f"{error}. {scipy_advice()}") from None
        feedback.setProgress(100)
        self._joined = outputs.joined
        declared = [output.name() for output in self.outputDefinitions()]
        return {**{k: plain(v) for k, v in results.items() if k in declared}, **outputs.results}

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        refresh_layers(context, self._joined)
        return {}
