"""How often the intervals hold known truths, for every option and every pair of options.

Usage: python3 benchmarks/calibration.py [--draws 15 10 1] [--only OPTION ...] [--workers 2]
"""

from __future__ import annotations

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from support import ROOT, core, print_table

sys.path.append(str(ROOT / "tests"))
from scenarios import OPTIONS, PAIRS, TRUTHS, Scenario, label

COUNTS = 10, 40, 1500
#: The map has this many cells a side, and this many zones.
SIDE, ZONES = 30, 3
HEADER = "Draws", "Cells, 95%", "Cells, 50%", "Zone means, 95%", "Stated over true error"


class Trial(NamedTuple):
    pair: tuple[str, ...]
    truth: str
    count: int
    seed: int


def inside(case: Scenario, fit: core.Fit, place: tuple, z: np.ndarray, level: float) -> float:
    """The share of the measurements in the central interval.

    An interval that reaches a pile or a detection limit holds all of it, and so more than its
    share. A value there therefore counts by how much of the pile's chance the interval spans.
    """
    tail = (1 - level) / 2
    lower, upper = fit.quantiles([tail, 1 - tail], *place)
    credit = 1.0 * ((lower <= z) & (z <= upper))
    low, high = case.censored_at
    for rows, chance in (
        (z <= low, 1 - fit.probability(max(low, -1e9), *place)),
        (z >= high, fit.probability(min(high - 1e-9, 1e9), *place)),
    ):
        share = np.clip(chance - tail, 0, level) / np.maximum(chance, tail)
        credit = np.where(rows & (chance > 0), share, credit)
    return float(credit.mean())


def held(trial: Trial) -> list[float]:
    """The shares inside their intervals, and the log of the stated error over the true one."""
    case = Scenario(*trial)
    try:
        fit = case.fit()
    except core.InputError:
        return [np.nan] * 4
    x, y = case.grid(SIDE)
    reached = fit.reaches(x, y)
    x, y = x[reached], y[reached]
    place, z = case.place(x, y), case.measure(x, y)
    stderr = fit.uncertainty(*place).stderr_new
    # Stations that are all dry, or all alike, give a flat map and no error to judge.
    if not stderr.any():
        return [np.nan] * 4
    zone = np.unique(x * ZONES // 1000 + ZONES * (y * ZONES // 1000), return_inverse=True)[1]
    means, true = fit.zone_means(zone, *place), np.bincount(zone, case.surface(x, y))
    # The true surface is never quite dry, so a thousandth of the values' range counts as nothing.
    true, slack = true / np.bincount(zone), 1e-3 * np.ptp(z)
    return [
        inside(case, fit, place, z, 0.95),
        inside(case, fit, place, z, 0.5),
        np.mean((means.lower - slack <= true) & (true <= means.upper + slack)),
        np.log(np.mean(stderr**2) / np.mean((fit.predict(*place) - z) ** 2)) / 2,
    ]


def row(name: str, results: np.ndarray) -> list[str]:
    results = results[~np.isnan(results[:, 0])]
    cells, half, zones, ratio = np.nanmean(results, axis=0)
    doubt = results[:, 0].std() / np.sqrt(len(results))
    shares = f"{cells:.1%} ± {100 * doubt:.1f}", f"{half:.0%}", f"{zones:.0%}"
    return [name, str(len(results)), *shares, f"{np.exp(ratio):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, nargs=3, default=(15, 10, 1), help="of each size")
    parser.add_argument("--only", nargs="+", choices=OPTIONS, default=OPTIONS)
    parser.add_argument("--workers", type=int, default=2)
    given, truths = parser.parse_args(), list(TRUTHS)
    pairs = [pair for pair in PAIRS if set(pair) <= set(given.only)]
    trials = [
        Trial(pair, truths[(k + seed) % len(truths)], count, seed)
        for k, pair in enumerate(pairs)
        for count, draws in zip(COUNTS, given.draws)
        for seed in range(draws)
    ]
    with ProcessPoolExecutor(given.workers) as pool:
        results = np.array(list(pool.map(held, trials)))
    tables = {
        "Truth, stations": lambda t: [f"{t.truth}, {t.count:,}"],
        "Option in any pair, stations": lambda t: [f"{name}, {t.count:,}" for name in t.pair],
        "Options, all sizes": lambda t: [label(t.pair)],
    }
    for title, names in tables.items():
        groups: dict[str, list[int]] = {}
        for k, trial in enumerate(trials):
            for name in names(trial):
                groups.setdefault(name, []).append(k)
        print_table([title, *HEADER], [row(n, results[rows]) for n, rows in sorted(groups.items())])
    print(f"{np.isnan(results[:, 0]).sum()} of {len(trials):,} draws were flat or refused.")


if __name__ == "__main__":
    main()
