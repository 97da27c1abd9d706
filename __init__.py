"""BSS: maps from station measurements. A QGIS plugin; ``bss.core`` also works without QGIS."""

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's entry point."""
    from .bss_provider import BssPlugin

    return BssPlugin(iface)
