"""The published search against each of its tuned grids, asked for alone, on small real samples.

Usage: python3 benchmarks/search.py [SAMPLES OF EACH SIZE]
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from itertools import cycle, islice

import numpy as np

from support import DATA, core, print_table

CASES = ("colorado_ppt", "sic97", "meuse_logzinc", "rockies_ppt", "colorado_tmean")
SIZES = (20, 40, 60, 100)


def compare(fit: Callable, data: list[np.ndarray]) -> tuple[float, float]:
    """The search's GCV over the lowest of any grid alone, and its CPU time."""
    start = time.process_time()
    full = fit(*data)
    seconds = time.process_time() - start
    # Larger grids have fixed tensions, so there is nothing to miss on them.
    tuned = [row for row in full.search if max(row["mx"], row["my"]) <= 15]
    alone = min(fit(*data, mx=row["mx"], my=row["my"]).parameters["gcv"] for row in tuned)
    return full.parameters["gcv"] / alone, seconds


def main() -> None:
    count, rng, rows = int(sys.argv[1]) if sys.argv[1:] else 10, np.random.default_rng(0), []
    tables = [np.genfromtxt(DATA / f"{name}.csv", delimiter=",", names=True) for name in CASES]
    for size in SIZES:
        samples = [rng.permutation(table)[:size] for table in islice(cycle(tables), count)]
        for name, fit, columns in (("BSS", core.fit_bss, "xyz"), ("BSSE", core.fit_bsse, "xyzt")):
            ratios, seconds = np.transpose(
                [compare(fit, [sample[key] for key in columns]) for sample in samples]
            )
            missed = f"{np.count_nonzero(ratios > 1 + 1e-6)} of {count}"
            worst = f"{max(ratios.max() - 1, 0):.2%}"
            rows.append([name, str(size), missed, worst, f"{np.median(seconds):.1f} s"])
    print_table(["Method", "Stations", "Missed", "By at most", "CPU time"], rows[::2] + rows[1::2])


if __name__ == "__main__":
    main()
