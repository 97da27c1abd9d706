"""What the benchmarks share."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "benchmarks" / "data"

# This checkout is what is measured, whatever its folder is called.
_spec = importlib.util.spec_from_file_location("bss", ROOT / "__init__.py")
sys.modules["bss"] = importlib.util.module_from_spec(_spec)
core = importlib.import_module("bss.core")


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|")
    print(flush=True)
