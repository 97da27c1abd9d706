"""Held-out accuracy on real data, beside R's packages. Prints the table of docs/benchmarks.md.

Usage: python3 benchmarks/accuracy.py [--auto-only]
"""

from __future__ import annotations

import csv
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from support import DATA, core, print_table

#: The share of stations that the robustness run spoils, and by how many standard deviations.
SPOILT, GROSS = 0.05, (5, 10)


class Split(NamedTuple):
    #: x, y, z and the covariate if the task has one.
    train: list[np.ndarray]
    test: list[np.ndarray]

    @property
    def place(self) -> list[np.ndarray]:
        return [*self.test[:2], *self.test[3:]]

    def mse(self, fit: core.Fit) -> float:
        return float(np.mean((fit.predict(*self.place) - self.test[2]) ** 2))


def tasks() -> Iterator[tuple[str, dict[str, float], list[Split]]]:
    """Each task's name, its peers' errors and its splits."""
    with (DATA / "peers.csv").open() as file:
        for row in csv.DictReader(file):
            case, columns = row.pop("case"), "xyzt" if row.pop("covariate") == "1" else "xyz"
            data = np.genfromtxt(DATA / f"{case}.csv", delimiter=",", names=True)
            splits = [
                Split(
                    *([data[column][data[name] == side] for column in columns] for side in (1, 0))
                )
                for name in data.dtype.names
                if name.startswith("split")
            ]
            peers = {peer: float(error) for peer, error in row.items() if error}
            yield case + (" + covariate" if "t" in columns else ""), peers, splits


def published(split: Split) -> core.Fit:
    x, y = (np.r_[split.train[k], split.test[k]] for k in (0, 1))
    fit = core.fit_bss if len(split.train) == 3 else core.fit_bsse
    return fit(*split.train, bounds=(x.min(), y.min(), x.max(), y.max()))


def spoilt(split: Split, seed: int) -> core.Fit:
    x, y, z, *t = split.train
    rng, z = np.random.default_rng(seed), z.copy()
    rows = rng.permutation(len(z))[: round(SPOILT * len(z))]
    z[rows] = z.mean() + z.std() * rng.uniform(*GROSS, len(rows)) * rng.choice([-1, 1], len(rows))
    return core.fit_auto(x, y, z, t, robust=True)


def main(auto_only: bool) -> None:
    rows, ratios, coverage, seconds, harm = [], [], [], [], []
    for name, peers, splits in tasks():
        squares, covered = [], []
        for split in splits:
            start = time.perf_counter()
            fit = core.fit_auto(*split.train[:3], split.train[3:])
            if len(split.train[0]) <= 700 and split.train[3:]:
                seconds.append((time.perf_counter() - start, len(split.train[0])))
            _, _, lower, upper = fit.uncertainty(*split.place)
            squares.append(split.mse(fit))
            covered.append(np.mean((lower <= split.test[2]) & (split.test[2] <= upper)))
        errors = {"bss:auto": np.mean(squares) ** 0.5}
        if not auto_only:
            errors["BSS, BSSE"] = np.mean([split.mse(published(split)) for split in splits]) ** 0.5
        dirty = [split.mse(spoilt(split, seed)) for seed, split in enumerate(splits)]
        harm.append(np.mean(dirty) ** 0.5 / errors["bss:auto"])
        best = min(peers.values())
        ratios.append({method: error / best for method, error in {**errors, **peers}.items()})
        coverage += covered
        rows.append([name, f"{best:.4g}", f"{np.mean(covered):.0%}"])
    methods = list(ratios[0])
    by_method = [[row[method] for row in ratios if method in row] for method in methods]
    for row, ratio in zip(rows, ratios):
        row[2:2] = [f"{ratio[method]:.3f}" if method in ratio else "" for method in methods]
    scores = [f"**{np.exp(np.mean(np.log(column))):.3f}**" for column in by_method]
    rows.append(["**Score**", "", *scores, f"**{np.mean(coverage):.1%}**"])
    rows.append(["Worst task", "", *(f"{max(column):.3f}" for column in by_method), ""])
    print_table(["Task", "Best peer's RMSE", *methods, "Coverage"], rows)
    print(f"ROBUST with {SPOILT:.0%} gross errors, over the clean fit: ", end="")
    print(f"{np.mean(harm):.3f} on average, {max(harm):.3f} at worst.")
    times, counts = np.transpose(seconds)
    print(f"A fit of {counts.min():.0f} to {counts.max():.0f} stations with a covariate: ", end="")
    print(f"median {np.median(times):.2f} s, longest {times.max():.2f} s.")


if __name__ == "__main__":
    main("--auto-only" in sys.argv)
