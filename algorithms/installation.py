"""The installed plugin: its version, its icons, and what it lacks."""

from __future__ import annotations

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from configparser import ConfigParser
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from .. import core

ROOT = Path(__file__).parent.parent


def version() -> str:
    metadata = ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


def icon_path(name: str) -> str:
    return str(ROOT / "icons" / f"{name}.svg")


def import_safely(figures: bool) -> None:
    """Import scipy, and matplotlib for ``figures``, but not in one of QGIS's worker threads.

    pybind11 remembers the Python state of the thread that first imports it. A worker gets a new
    state for each task, so its next task would crash QGIS. A thread that ends leaves no such trace.
    """

    def load() -> None:
        for name in core.__all__:
            getattr(core, name)
        if figures:
            import_module(".report.figures", __package__)

    if threading.current_thread() is not threading.main_thread():
        with ThreadPoolExecutor(1) as aside:
            aside.submit(load).result()


def missing_scipy() -> str:
    """How to install scipy on this system, or nothing if it is there."""
    try:
        if find_spec("scipy"):
            return ""
    except (ImportError, ValueError):
        pass
    return scipy_advice()


def scipy_advice() -> str:
    system = "flatpak" if "FLATPAK_ID" in os.environ else sys.platform
    if os.path.isdir(os.path.join(sys.prefix, "conda-meta")):
        system = "conda"
    how = {
        "flatpak": "In a terminal, run: flatpak run --command=pip3 org.qgis.qgis install "
        "--user scipy",
        "conda": "In QGIS's environment, run: conda install -c conda-forge scipy",
        "win32": "In the OSGeo4W Shell, run: python -m pip install scipy",
        "darwin": "Install a current QGIS, or in Terminal run: "
        "/Applications/QGIS.app/Contents/MacOS/bin/python3 -m pip install scipy",
    }.get(
        system,
        "Install your distribution's package; on Debian and Ubuntu: sudo apt install python3-scipy",
    )
    return f"BSS needs the Python package scipy. {how} (then restart QGIS)."
