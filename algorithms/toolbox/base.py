"""What every toolbox entry has in common."""

from __future__ import annotations

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, ClassVar

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterFeatureSource,
    QgsProcessingUtils,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QThread, QUrl
from qgis.PyQt.QtGui import QIcon

from ...core import Cancelled, InputError
from ...core.errors import SolverError
from ..reading.places import Place
from ..reading.storage import places_of
from ..support.installation import icon_path, import_safely, scipy_advice, unmet_needs
from ..support.log import Log
from ..support.manual import usage_path
from ..support.provenance import Provenance, Setting
from ..writing.outputs import Outputs
from ..writing.tables import plain
from .closing import close, scored_error
from .dialog import dialog_of
from .form import Form, tr
from .raster_paths import with_rasters_opened
from .settings import settings_of
from .usage import usage_of
from .values import Values

GROUPS = {
    "surfaces": "Maps from points",
    "decisions": "Means, probabilities and realisations",
    "networks": "Network design",
    "series": "Series",
    "errorvariance": "Error of linear interpolation",
    "workflows": "Compare methods",
}


class Algorithm(QgsProcessingAlgorithm):
    NAME: ClassVar[str]
    TITLE: ClassVar[str]
    GROUP: ClassVar[str]
    TAGS: ClassVar[str]
    #: Paragraphs of HTML. The first is also the short description.
    HELP: ClassVar[tuple[str, ...]]
    #: Its page in docs/.
    MANUAL: ClassVar[str]
    #: What to cite.
    PAPERS: ClassVar[tuple[str, ...]] = ()

    def declare(self, form: Form) -> None:
        raise NotImplementedError

    def read(self, values: Values) -> Any:
        """All that ``execute`` needs of the parameters. It runs in the main thread: be quick."""
        raise NotImplementedError

    def execute(self, request: Any, outputs: Outputs, log: Log) -> dict[str, Any]:
        """Write the outputs, and return the other results."""
        raise NotImplementedError

    def papers(self, values: Values) -> tuple[str, ...]:
        """What to cite for this run."""
        return self.PAPERS

    def expected_error(self, run: Provenance, results: dict[str, Any]) -> str:
        """What the log's last lines say of it. Results that are not known are None."""
        return scored_error(run, results, "LOO_", "between the measurements", "of cross-validation")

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

    def helpUrl(self) -> str:
        usage = usage_of(self, self.shortHelpString().split("\n"), self.MANUAL)
        path = usage_path(self.NAME, usage, self.MANUAL)
        return QUrl.fromLocalFile(str(path)).toString(QUrl.ComponentFormattingOption.FullyEncoded)

    def hasHtmlOutputs(self) -> bool:
        """Else the dialog announces a report even where it was skipped. One that is made
        is listed."""
        return False

    def svgIconPath(self) -> str:
        return icon_path(self.NAME)

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        return dialog_of(self, parent)

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        self.declare(Form(self))

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """Files of points are checked when they are read.

        QGIS would say "not found" of some that we can read, and would scan large ones once more.
        """
        readable = {
            name: QgsVectorLayer("None", name, "memory")
            for name, value in parameters.items()
            if isinstance(self.parameterDefinition(name), QgsProcessingParameterFeatureSource)
            and isinstance(value, str)
            and (os.path.isfile(value) or value.startswith("delimitedtext://"))
        }
        try:
            with _leaving_no_layers(context):
                parameters = {**with_rasters_opened(self, parameters, context), **readable}
                good, message = super().checkParameterValues(parameters, context)
                if not good:
                    # We name the cause, where QGIS says "Incorrect parameter value" or "not found".
                    values = Values(self, parameters, context, Log(None, self._labels()))
                    for each in self.parameterDefinitions():
                        if each.type() in ("raster", "multilayer"):
                            values.rasters(each.name())
        except InputError as error:
            return False, str(error)
        return good, message

    def validateInputCrs(self, parameters: dict[str, Any], context: QgsProcessingContext) -> bool:
        """Each input may have its own. To compare them, QGIS would open them all."""
        return True

    def _labels(self) -> dict[str, str]:
        return {each.name(): each.description() for each in self.parameterDefinitions()}

    def prepareAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> bool:
        log, self._thread = Log(feedback, self._labels()), QThread.currentThread()
        self._refusal, self._undelivered, self._finished = unmet_needs(), False, False
        try:
            if not self._refusal:
                with _leaving_no_layers(context):
                    values = Values(self, parameters, context, log)
                    self._request = self.read(values)
                    self._inputs = values.vector_sources, values.raster_sources
                    self._templates = self._template_places(values, context)
                    settings = settings_of(self, values, parameters, context)
                provenance = self._provenance(settings, values)
                self._outputs = Outputs(values.destinations(), provenance, log, context)
        except InputError as error:
            # It waits for processAlgorithm: raised here, its text would not reach a script.
            self._refusal = str(error)
        return True

    def _template_places(
        self, values: Values, context: QgsProcessingContext
    ) -> dict[str, list[Place]]:
        """Those of the layers that were given for an extent or a CRS."""
        places = {}
        for each in self.parameterDefinitions():
            layer = values.raw(each.name()) if each.type() in ("extent", "crs") else None
            if isinstance(layer, str):
                layer = QgsProcessingUtils.mapLayerFromString(layer, context, False)
            if isinstance(layer, QgsMapLayer):
                places[each.name()] = places_of(layer)
        return places

    def _provenance(self, settings: list[Setting], values: Values) -> Provenance:
        results = {each.name(): each.description() for each in self.outputDefinitions()}
        papers, units = self.papers(values), values.text("UNITS").strip()
        return Provenance(self.id(), self.displayName(), papers, results, settings, units)

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> dict[str, Any]:
        if self._refusal:
            raise QgsProcessingException(self._refusal)
        # The inputs hold files open, so they must not outlive the run.
        request, (vectors, rasters), outputs = self._request, self._inputs, self._outputs
        del self._request, self._inputs
        log = outputs.log
        log.feedback = log.feedback if feedback is None else feedback
        try:
            with _explained():
                import_safely(*(["report.figures"] if outputs.wanted("REPORT") else []))
                places = {name: source.places() for name, source in vectors.items()}
                for name, sources in rasters.items():
                    places[name] = [place for source in sources for place in source.places]
                outputs.plan({**places, **self._templates}, context)
                results = self.execute(request, outputs, log)
                outputs.save_styles()
                log.check()
                aside = QThread.currentThread() != self._thread
                self._undelivered = aside and outputs.touch_open_layers
                if not self._undelivered:
                    outputs.deliver(context)
        except Cancelled:
            log.feedback.pushInfo("Cancelled at your request. Nothing was written or changed.")
            return {}
        except BaseException as error:
            _forget_frames(error)
            raise
        finally:
            for vector in vectors.values():
                vector.close()
            for raster in chain.from_iterable(rasters.values()):
                raster.close()
            if not self._undelivered:
                outputs.clear()
        log.feedback.setProgress(100)
        declared, self._finished = outputs.provenance.results, True
        self._results = {key: plain(value) for key, value in results.items() if key in declared}
        # QGIS falls back on these if the delivery fails, so they must not name the old files.
        return {**self._results, **({} if self._undelivered else outputs.results)}

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        if not self._finished:
            return {}
        outputs = self._outputs
        try:
            with _explained():
                if self._undelivered:
                    outputs.deliver(context)
        finally:
            outputs.clear()
        outputs.load(context)
        close(outputs, self.expected_error(outputs.provenance, self._results))
        return {**self._results, **outputs.results}


@contextmanager
def _leaving_no_layers(context: QgsProcessingContext) -> Iterator[None]:
    """QGIS keeps a file that it opens for a parameter open as long as the caller's context."""
    store = context.temporaryLayerStore()
    before = set(store.mapLayers())
    try:
        yield
    finally:
        for id_ in set(store.mapLayers()) - before:
            store.removeMapLayer(id_)


def _forget_frames(error: BaseException | None) -> None:
    """Their variables may hold an input open for as long as anyone keeps the error."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


@contextmanager
def _explained() -> Iterator[None]:
    """Turn what is no fault of ours into a message without a traceback."""
    try:
        yield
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
