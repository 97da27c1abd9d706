"""Two habits of glibc's allocator that cost time or memory. Elsewhere these do nothing."""

from __future__ import annotations

import ctypes
import sys

import numpy as np


def keep_small_arrays() -> None:
    """Until glibc has seen a large array freed, it hands the memory of each smaller one back to
    the system, and fetching it again slows every block of cells."""
    np.empty(3_000_000)


def return_free_memory() -> None:
    """glibc may never reuse the aligned memory of a tile that GDAL has freed. Left alone, a
    series would then grow by a tile for each date."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(ctypes.c_size_t(0))
