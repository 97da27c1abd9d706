"""What QGIS loads: the plugin and its Processing provider."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtCore import QObject
from qgis.PyQt.QtGui import QIcon

from .algorithms import ALGORITHMS
from .algorithms.support.installation import icon_path, unmet_needs, version


class BssProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "bss"

    def name(self) -> str:
        return "BSS"

    def longName(self) -> str:
        return "BSS: maps from station measurements"

    def versionInfo(self) -> str:
        return version()

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path("provider")

    def warningMessage(self) -> str:
        return unmet_needs()

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())


class BssPlugin:
    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: BssProvider | None = None
        self.menu: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = BssProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()
        if isinstance(self.iface, QObject):
            from .algorithms.toolbox.menu import add_menu

            self.menu = add_menu(self.iface)
        advice = unmet_needs()
        if advice:
            self.iface.messageBar().pushWarning("BSS", advice)

    def unload(self) -> None:
        if self.menu is not None:
            self.iface.pluginMenu().removeAction(self.menu.menuAction())
            self.menu.deleteLater()
            self.menu = None
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("bss")
            self.provider = None
