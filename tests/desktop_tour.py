"""A tour of desktop QGIS. Run by ``qgis --code``; it writes what it saw to $BSS_TOUR.

It also takes the manual's screenshots: see docs/development.md.
"""

import faulthandler
import json
import os
import sys
import traceback
from pathlib import Path

from osgeo import gdal, ogr
from qgis import utils
from qgis.core import (
    Qgis,
    QgsApplication,
    QgsInterval,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsTemporalUtils,
    QgsVectorLayer,
)
from qgis.gui import (
    QgsProcessingAlgorithmDialogBase,
    QgsProcessingToolboxTreeView,
)
from qgis.PyQt.QtCore import QModelIndex, Qt, QTimer, QUrl
from qgis.PyQt.QtWidgets import (
    QApplication,
    QComboBox,
    QDockWidget,
    QGroupBox,
    QScrollArea,
    QTextEdit,
)

FOLDER = Path(os.environ["BSS_TOUR"])
TITLE_AND_TASK_BARS = 60
seen = {}
faulthandler.enable(sys.__stderr__)


def provider():
    return QgsApplication.processingRegistry().providerById("bss")


def find_in_toolbox(tree, algorithm, parent):
    for row in range(tree.model().rowCount(parent)):
        index = tree.model().index(row, 0, parent)
        found = tree.algorithmForIndex(index)
        match = (
            index if found and found.id() == algorithm else find_in_toolbox(tree, algorithm, index)
        )
        if match is not None:
            return match
    return None


def open_dialogs():
    widgets = QApplication.allWidgets()
    return [w for w in widgets if isinstance(w, QgsProcessingAlgorithmDialogBase) and w.isVisible()]


def settled():
    yield
    while utils.iface.mapCanvas().isDrawing():
        yield


def open_dialog(name, word="bss"):
    """Search the toolbox, and double-click the entry."""
    toolbox = utils.iface.mainWindow().findChild(QDockWidget, "ProcessingToolbox")
    toolbox.show()
    toolbox.searchBox.setText(word)
    tree = toolbox.findChild(QgsProcessingToolboxTreeView)
    index = find_in_toolbox(tree, f"bss:{name}", QModelIndex())
    tree.setCurrentIndex(index)
    QTimer.singleShot(0, lambda: tree.doubleClicked.emit(index))
    while not open_dialogs():
        yield
    (dialog,) = open_dialogs()
    return dialog


def use(name, keep=False, label=None, word="bss", cancel=False, **parameters):
    """Fill in the dialog and press Run. A layer or a field must be on offer in its list."""
    window, project, label = utils.iface.mainWindow(), QgsProject.instance(), label or name
    dialog, before = (yield from open_dialog(name, word)), set(project.mapLayers())
    for key, value in parameters.items():
        wrapper = dialog.mainWidget().wrappers[key]
        if isinstance(value, QgsVectorLayer) or key.endswith("FIELD"):
            widget = wrapper.wrappedWidget()
            box = widget if isinstance(widget, QComboBox) else widget.findChild(QComboBox)
            text = value.name() if isinstance(value, QgsVectorLayer) else value
            box.setCurrentIndex(
                [box.itemText(k).split(" [")[0] for k in range(box.count())].index(text)
            )
            box.activated[int].emit(box.currentIndex())
        else:
            wrapper.setParameterValue(value, dialog.mainWidget().processing_context)
    yield
    dialog.grab().save(str(FOLDER / f"{label}-dialog.png"))
    pressed = []

    def press():
        dialog.runButton().click()
        pressed.append(dialog.cancelButton().isEnabled())
        if cancel:
            dialog.cancelButton().click()

    QTimer.singleShot(0, press)
    # Run handles events while it checks the parameters, so the tour can come back here before
    # it has started anything, and while Cancel is still greyed out.
    while not pressed:
        yield
    assert pressed[0] or not cancel
    while not dialog.runButton().isEnabled():
        yield
    yield
    yield
    dialog.grab().save(str(FOLDER / f"{label}-log.png"))
    log = dialog.findChild(QTextEdit, "txtLog").toPlainText()
    (FOLDER / f"{label}-log.txt").write_text(log, encoding="utf-8")
    dialog.close()
    nodes = [n for n in project.layerTreeRoot().findLayers() if n.layerId() not in before]
    loaded = [node.layer() for node in nodes]
    seen[label] = [[each.name(), each.renderer() and each.renderer().type()] for each in loaded]
    seen[label] += [
        word for word in ("HTML output", "Cancelled at your request", "Traceback") if word in log
    ]
    utils.iface.messageBar().clearWidgets()
    for dock in window.findChildren(QDockWidget):
        if dock.windowTitle() == "Results Viewer":
            dock.hide()
    utils.iface.mapCanvas().zoomToFullExtent()
    yield from settled()
    window.grab().save(str(FOLDER / f"{label}-map.png"))
    if not keep:
        project.removeMapLayers([layer.id() for layer in loaded])
    return loaded


def months(samples, stations, dem):
    """From QGIS 3.38, the Temporal Controller shows each month's own band."""
    table = QgsProject.instance().addMapLayer(
        QgsVectorLayer(str(samples / "rain_by_month.csv"), "rain")
    )
    given = {
        "INPUT": table,
        "GROUP_FIELD": table.fields().names()[0],
        "STATIONS": stations,
        "STATION_ID_FIELD": "id",
    }
    yield from use("manyfields", label="cancelled", cancel=True, **given)
    loaded = yield from use("manyfields", True, PIXEL_SIZE=0.1, UNITS="cm", **given)
    (maps,), canvas = (
        [each for each in loaded if isinstance(each, QgsRasterLayer)],
        utils.iface.mapCanvas(),
    )
    seen["bands"] = [1, 2, 60]
    if Qgis.QGIS_VERSION_INT >= 33800:
        utils.iface.mainWindow().findChild(QDockWidget, "Temporal Controller").show()
        clock, seen["bands"], pictures = canvas.temporalController(), [], []
        clock.setNavigationMode(Qgis.TemporalNavigationMode.Animated)
        clock.setTemporalExtents(
            QgsTemporalUtils.calculateTemporalRangeForProject(QgsProject.instance())
        )
        clock.setFrameDuration(QgsInterval(1, Qgis.TemporalUnit.Months))
        for frame in (0, 1, 59):
            clock.setCurrentFrameNumber(frame)
            yield from settled()
            seen["bands"].append(
                maps.temporalProperties().bandForTemporalRange(maps, canvas.temporalRange())
            )
            pictures.append(canvas.grab().toImage().copy(200, 100, 300, 200))
            utils.iface.mainWindow().grab().save(str(FOLDER / f"month-{frame}.png"))
        assert pictures[0] != pictures[1] != pictures[2]
        clock.setNavigationMode(Qgis.TemporalNavigationMode.Disabled)
        utils.iface.mainWindow().findChild(QDockWidget, "Temporal Controller").hide()
    QgsProject.instance().removeMapLayers([each.id() for each in loaded])
    given |= {"COVARIATES": [dem.id()], "UNITS": "cm", "CONTOURS": "TEMPORARY_OUTPUT"}
    yield from use("manyfields", label="annual", word="annual", PERIOD=6, COMBINE=1, **given)
    QgsProject.instance().removeMapLayer(table.id())


def workbook():
    """From a loaded workbook's second sheet to a map, with no typing."""
    book = gdal.GetDriverByName("XLSX").Create(
        str(FOLDER / "survey.xlsx"), 0, 0, 0, gdal.GDT_Unknown
    )
    rows = [[f"S{k}", -106 + k % 5, 37 + k // 5, k % 7] for k in range(20)]
    for name, cells in (("Notes", [["a", "b", "c", "d"]]), ("Samples", rows)):
        sheet = book.CreateLayer(name)
        for column, value in zip(("site", "Longitude", "Latitude", "lead"), cells[0]):
            sheet.CreateField(
                ogr.FieldDefn(column, ogr.OFTString if isinstance(value, str) else ogr.OFTReal)
            )
        for row in cells:
            feature = ogr.Feature(sheet.GetLayerDefn())
            for k, value in enumerate(row):
                feature.SetField(k, value)
            sheet.CreateFeature(feature)
    del sheet, book
    source = QgsVectorLayer(f"{FOLDER}/survey.xlsx|layername=Samples", "survey")
    QgsProject.instance().addMapLayer(source)
    yield from use("auto", label="workbook", word="groundwater", INPUT=source, FIELD="lead")
    QgsProject.instance().removeMapLayer(source.id())


def twice_onto_one_file(stations):
    """The second run's values, extent and legend must show in the first run's layer."""
    path, shown = str(FOLDER / "again.tif"), []
    for field, extent in (("tmax_mam", "-109,-101,37,41"), ("elev", "-107,-104,38,40")):
        yield from use(
            "robustspline", True, INPUT=stations, FIELD=field, EXTENT=extent, OUTPUT=path
        )
        layers = QgsProject.instance().mapLayers().values()
        for layer in (layer for layer in layers if layer.source() == path):
            value = layer.dataProvider().sample(QgsPointXY(-105.5, 39), 1)[0]
            legend = layer.renderer().classificationMin(), layer.renderer().classificationMax()
            shown.append(
                (value > 1000, round(layer.extent().width()), legend[0] < value < legend[1])
            )
    seen["twice"] = sorted(set(shown))
    seen["stale"] = shown.count(shown[0]) - 1
    del seen["robustspline"]


def from_the_menu():
    """Five clicks: Plugins, BSS, the sample, Run and Close."""
    project = QgsProject.instance()
    (menu,) = [each.menu() for each in utils.iface.pluginMenu().actions() if each.text() == "BSS"]
    QTimer.singleShot(0, menu.actions()[0].trigger)
    while not open_dialogs():
        yield
    (dialog,) = open_dialogs()
    yield
    dialog.grab().save(str(FOLDER / "menu-dialog.png"))
    QTimer.singleShot(0, dialog.runButton().click)
    while not (project.mapLayersByName("tmax_mam") and dialog.runButton().isEnabled()):
        yield
    dialog.close()
    yield from settled()
    utils.iface.mainWindow().grab().save(str(FOLDER / "menu-map.png"))
    seen["menu"] = [node.name() for node in project.layerTreeRoot().findLayers()]
    view, (surface,) = utils.iface.layerTreeView(), project.mapLayersByName("tmax_mam")
    view.setCurrentLayer(surface)
    seen["legend shows"] = view.isExpanded(view.currentIndex())
    project.removeAllMapLayers()


def in_view(dialog):
    """The parameters whose controls show in full without scrolling."""
    port = dialog.mainWidget().findChild(QScrollArea).viewport()
    controls = {name: each.wrappedWidget() for name, each in dialog.mainWidget().wrappers.items()}
    return [
        name
        for name, each in controls.items()
        if each.isVisible() and port.rect().contains(each.mapTo(port, each.rect().bottomLeft()))
    ]


def tour():
    utils.iface.mainWindow().setWindowState(Qt.WindowState.WindowNoState)
    utils.iface.mainWindow().resize(1366, 768)
    utils.iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    assert utils.loadPlugin("bss")
    assert utils.startPlugin("bss")
    yield from from_the_menu()
    samples = Path(utils.pluginDirectory("bss")) / "samples"
    uri = (samples / "stations.csv").as_uri() + "?delimiter=,&xField=lon&yField=lat&crs=EPSG:4326"
    dem, stations = (
        QgsRasterLayer(str(samples / "dem.tif"), "dem"),
        QgsVectorLayer(uri, "stations", "delimitedtext"),
    )
    QgsProject.instance().addMapLayers([stations, dem])
    QgsProject.instance().layerTreeRoot().findLayer(stations).setItemVisibilityChecked(False)
    utils.iface.setActiveLayer(stations)
    search = str(FOLDER / "search.csv")
    yield from use("bsse", True, INPUT=stations, FIELD="tmax_mam", DEM=dem, SEARCH=search)
    yield from use(
        "robustspline",
        True,
        label="second",
        word="contour",
        INPUT=stations,
        FIELD="tmax_mam",
        CONTOURS="TEMPORARY_OUTPUT",
    )
    del seen["second"]
    seen["scrolled by"] = utils.iface.layerTreeView().verticalScrollBar().value()
    seen["order"] = [node.name() for node in QgsProject.instance().layerTreeRoot().findLayers()][:6]
    dialog = yield from open_dialog("auto", "isohyet")
    start = [dialog.mainWidget().wrappers[key].parameterValue() for key in ("INPUT", "FIELD")]
    seen["starts on"] = [start[0] == stations.id(), start[1] or None]
    dialog.close()
    QgsProject.instance().removeMapLayers(
        [key for key in QgsProject.instance().mapLayers() if key not in (stations.id(), dem.id())]
    )
    utils.unloadPlugin("bss")
    seen["unloaded"] = provider() is None
    yield
    utils.loadPlugin("bss")
    utils.startPlugin("bss")
    seen["algorithms"] = len(provider().algorithms())
    yield
    # Twice, since QGIS reuses its worker threads.
    for report in (str(FOLDER / "first.html"), "TEMPORARY_OUTPUT"):
        yield from use(
            "auto",
            INPUT=stations,
            FIELD="tmax_mam",
            COVARIATES=[dem.id()],
            UNITS="°C",
            STDERR="TEMPORARY_OUTPUT",
            REPORT=report,
        )
    basins = QgsProject.instance().addMapLayer(
        QgsVectorLayer(str(samples / "basins.geojson"), "basins")
    )
    QgsProject.instance().layerTreeRoot().findLayer(basins).setItemVisibilityChecked(False)
    utils.iface.setActiveLayer(basins)
    dialog = yield from open_dialog("zones")
    seen["starts on"].append(
        dialog.mainWidget().wrappers["INPUT"].parameterValue() == stations.id()
    )
    dialog.close()
    rain = {"INPUT": stations, "FIELD": "ppt_mam", "COVARIATES": [dem.id()]}
    yield from use(
        "zones", ZONES=basins, ZONE_FIELD="basin", REPORT=str(FOLDER / "zones.html"), **rain
    )
    yield from use("probability", THRESHOLD=15, **rain)
    yield from use("simulate", COUNT=3, **rain)
    yield from use("design", COUNT=15, REPORT=str(FOLDER / "design.html"), **rain)
    yield from months(samples, stations, dem)
    yield from workbook()
    yield from twice_onto_one_file(stations)
    import processing

    seen["in view"], seen["fits"], seen["help"] = {}, True, True
    for algorithm in provider().algorithms():
        dialog = processing.createAlgorithmDialog(algorithm.id())
        dialog.show()
        yield
        yield
        seen["in view"][algorithm.name()] = in_view(dialog)
        seen["fits"] &= dialog.width() <= 1366 and dialog.height() <= 768 - TITLE_AND_TASK_BARS
        seen["help"] &= Path(QUrl(algorithm.helpUrl()).toLocalFile()).is_file()
        dialog.grab().save(str(FOLDER / f"form-{algorithm.name()}.png"))
        advanced = dialog.findChild(QGroupBox, "grpAdvanced")
        advanced.setProperty("collapsed", False)
        yield
        area = dialog.mainWidget().findChild(QScrollArea)
        area.verticalScrollBar().setValue(advanced.y())
        dialog.grab().save(str(FOLDER / f"advanced-{algorithm.name()}.png"))
        advanced.setProperty("collapsed", True)
        dialog.close()


def step(steps):
    try:
        next(steps)
        QTimer.singleShot(250, lambda: step(steps))
        return
    except StopIteration:
        pass
    except Exception:
        seen["error"] = traceback.format_exc()
    (FOLDER / "seen.json").write_text(json.dumps(seen))
    os._exit(0)


QTimer.singleShot(1000, lambda: step(tour()))
