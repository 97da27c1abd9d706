"""The installed plugin: its version, its icons, and what it lacks."""

from __future__ import annotations

import os
import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from configparser import ConfigParser
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

from ... import core

ROOT = Path(__file__).parent.parent.parent
#: The oldest releases that BSS works with.
OLDEST = {"numpy": (1, 20), "scipy": (1, 5)}


def version() -> str:
    parser = ConfigParser()
    parser.read(ROOT / "metadata.txt", encoding="utf-8")
    return parser["general"]["version"]


def icon_path(name: str) -> str:
    return str(ROOT / "icons" / f"{name}.svg")


def import_safely(*modules: str) -> None:
    """Import scipy, and more of our ``modules``, but not in one of QGIS's worker threads.

    pybind11 remembers the Python state of the thread that first imports it. A worker gets a new
    state for each task, so its next task would crash QGIS. A thread that ends leaves no such trace.
    """

    def load() -> None:
        for name in core.__all__:
            getattr(core, name)
        for module in modules:
            import_module(f"..{module}", __package__)

    if threading.current_thread() is not threading.main_thread():
        with ThreadPoolExecutor(1) as aside:
            aside.submit(load).result()


def unmet_needs() -> str:
    """What this Python lacks and how to get it, or nothing. It does not import scipy."""
    try:
        present = find_spec("scipy") is not None
    except (ImportError, ValueError):
        present = False
    if not present:
        return scipy_advice()
    for package, oldest in OLDEST.items():
        found = installed_version(package)
        if found and tuple(map(int, re.findall(r"\d+", found)[:2])) < oldest:
            return (
                f"BSS needs {package} {oldest[0]}.{oldest[1]} or later, but this QGIS has {found}. "
                f"Install a current QGIS. Do not upgrade {package} with pip: that can break QGIS."
            )
    return ""


def installed_version(package: str) -> str:
    """Nothing if it cannot be told."""
    try:
        return str(
            getattr(sys.modules.get(package), "__version__", "") or metadata.version(package)
        )
    except metadata.PackageNotFoundError:
        return ""


def scipy_advice() -> str:
    """How to install scipy on this system without replacing the numpy that QGIS was built for."""
    system = "flatpak" if "FLATPAK_ID" in os.environ else sys.platform
    if os.path.isdir(os.path.join(sys.prefix, "conda-meta")):
        system = "conda"
    # Asked for the numpy that is there, pip picks a scipy to suit it.
    install = f"install --user --only-binary :all: scipy numpy=={installed_version('numpy')}"
    how = {
        "flatpak": f"In a terminal, run: flatpak run --command=pip3 org.qgis.qgis {install}",
        "conda": "In QGIS's environment, run: "
        "conda install -c conda-forge --freeze-installed scipy",
        "win32": "Run OSGeo4W Setup from the Start menu, choose Advanced Install, and select "
        "python3-scipy; or install a current QGIS. Do not use pip, which can break QGIS",
        "darwin": f'Install a current QGIS, or in Terminal run: "{_mac_python()}" -m pip {install}',
    }.get(
        system,
        "Install your distribution's package; on Debian and Ubuntu: sudo apt install python3-scipy",
    )
    return f"BSS needs the Python package scipy. {how} (then restart QGIS)."


def _mac_python() -> Path:
    """Older bundles have it in Contents/MacOS/bin, newer ones beside QGIS itself."""
    folder = Path(sys.executable).parent
    options = (folder / name for name in ("python", "bin/python3", "python3"))
    return next((path for path in options if path.exists()), folder / "python")
