"""What the benchmarks share."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "benchmarks" / "data"

# This checkout is what is measured, whatever its folder is called.
_spec = importlib.util.spec_from_file_location("bss", ROOT / "__init__.py")
sys.modules["bss"] = importlib.util.module_from_spec(_spec)
core = importlib.import_module("bss.core")


def read_series(folder: str | Path, name: str) -> list[np.ndarray]:
    """The rows of each date of a long table."""
    rows = np.genfromtxt(
        Path(folder) / f"{name}_daily.csv.gz",
        delimiter=",",
        names=True,
        dtype=None,
        encoding="utf-8",
    )
    rows = rows[np.argsort(rows["date"], kind="stable")]
    return np.split(rows, np.flatnonzero(rows["date"][1:] != rows["date"][:-1]) + 1)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|")
    print(flush=True)
