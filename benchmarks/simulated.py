"""bss:auto on simulated fields, against kriging that is told the true covariance.

Usage: python3 benchmarks/simulated.py
"""

from __future__ import annotations

import time

import numpy as np
from scipy import linalg, special
from scipy.spatial.distance import cdist

from support import core, print_table

#: Each field's Matérn smoothness, whether its stations cluster, and whether it is lognormal.
FIELDS = {
    "rough": (0.5, False, False),
    "smooth": (2.5, False, False),
    "skewed": (1.0, False, True),
    "clustered": (1.0, True, False),
}
#: Stations, and how many fields are drawn.
SIZES = {20: 40, 100: 16, 700: 5, 2000: 3}
TESTS, NOISE, RANGE = 400, 0.05, 0.12


def trial(count: int, smoothness: float, clustered: bool, skewed: bool, seed: int) -> list[float]:
    """The squared errors of bss:auto and of the oracle, the coverage, and the seconds."""
    rng = np.random.default_rng([seed, count])
    points = rng.uniform(size=(count + TESTS, 2))
    if clustered:
        centres = points[rng.integers(0, 8, count // 2)]
        points[count - len(centres) : count] = centres + 0.02 * rng.normal(size=centres.shape)
    lag = np.maximum(cdist(points, points) * np.sqrt(2 * smoothness) / RANGE, 1e-9)
    covariance = lag**smoothness * special.kv(smoothness, lag)
    covariance = covariance / covariance[0, 0] + NOISE * np.eye(len(points))
    normal = linalg.cholesky(covariance, lower=True) @ rng.normal(size=len(points))
    weights = linalg.solve(covariance[:count, :count], covariance[:count, count:], assume_a="pos")
    oracle = normal[:count] @ weights
    z = np.exp(normal) if skewed else normal
    if skewed:
        oracle = np.exp(
            oracle + (1 + NOISE - np.sum(weights * covariance[:count, count:], axis=0)) / 2
        )
    start = time.perf_counter()
    fit = core.fit_auto(*points[:count].T, z[:count])
    seconds, truth = time.perf_counter() - start, z[count:]
    _, _, lower, upper = fit.uncertainty(*points[count:].T)
    squares = [np.mean((e - truth) ** 2) for e in (fit.predict(*points[count:].T), oracle)]
    return [*squares, np.mean((lower <= truth) & (truth <= upper)), seconds]


def seconds_with_a_covariate(count: int, seed: int) -> float:
    rng = np.random.default_rng(seed)
    x, y, noise, relief = *rng.uniform(size=(2, count)), *rng.normal(size=(2, count))
    t = np.sin(20 * x) * np.cos(15 * y) + 0.3 * relief
    start = time.perf_counter()
    core.fit_auto(x, y, np.sin(7 * x + 4 * y) + (1 + x) * t + 0.2 * noise, [t])
    return time.perf_counter() - start


def main() -> None:
    rows = []
    for count, draws in SIZES.items():
        cells, times = [], []
        for field in FIELDS.values():
            ours, oracle, covered, seconds = np.transpose(
                [trial(count, *field, s) for s in range(draws)]
            )
            cells.append(f"{np.exp(np.mean(np.log(ours / oracle)) / 2):.3f}, {covered.mean():.0%}")
            times += list(seconds)
        rows.append([f"{count:,}", *cells, f"{np.median(times):.2f} s"])
    print_table(["Stations", *FIELDS, "Median time"], rows)
    median = np.median([seconds_with_a_covariate(700, seed) for seed in range(7)])
    print(f"A fit of 700 stations with a covariate: median {median:.2f} s.")


if __name__ == "__main__":
    main()
