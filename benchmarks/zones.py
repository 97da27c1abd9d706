"""How often the 95% intervals of zone means hold the truth.

Usage: python3 benchmarks/zones.py [satellite.csv.gz]
"""

from __future__ import annotations

import sys

import numpy as np

from support import core, print_table

SIDE, RANGE, NOISE = 128, 14.0, 0.2
#: Each field's Matérn smoothness, and how its values follow from the normal ones.
FIELDS = {
    "smooth": (2.5, np.positive),
    "rough": (0.5, np.positive),
    "skewed": (1.0, np.exp),
    "mostly dry": (1.0, lambda normal: 10 * np.maximum(normal - 0.5, 0) ** 2),
}
#: Stations and draws; and zones along a side, from small to large.
SIZES, ACROSS = {40: 40, 200: 20}, (16, 6, 2)


def held(fit: core.Fit, x: np.ndarray, y: np.ndarray, truth: np.ndarray) -> list[float]:
    """For each size of square zones, the share whose true mean is inside."""
    shares, known = [], ~np.isnan(truth)
    x, y, truth = x[known], y[known], truth[known]
    for across in ACROSS:
        i, j = (
            np.minimum((v - v.min()) / np.ptp(v) * across, across - 1).astype(int) for v in (x, y)
        )
        zone = np.unique(i + across * j, return_inverse=True)[1]
        means, true = fit.zone_means(zone, x, y), np.bincount(zone, truth) / np.bincount(zone)
        shares.append(np.mean((means.lower <= true) & (true <= means.upper)))
    return shares


def simulated(name: str, count: int, seed: int) -> list[float]:
    """The noise is new in every cell, so the truth is what a gauge in each would measure."""
    (smoothness, shape), rng = FIELDS[name], np.random.default_rng([seed, count])
    waves = 2 * np.pi * np.fft.fftfreq(4 * SIDE)
    power = (2 * smoothness / RANGE**2 + waves**2 + waves[:, None] ** 2) ** -(smoothness + 1)
    normal = np.fft.ifft2(
        np.fft.fft2(rng.normal(size=power.shape)) * np.sqrt(power / power.mean())
    ).real
    truth = shape(normal[:SIDE, :SIDE] + NOISE * rng.normal(size=(SIDE, SIDE))).ravel()
    (x, y), rows = np.divmod(np.arange(SIDE**2), SIDE), rng.choice(SIDE**2, count, replace=False)
    return held(core.fit_auto(x[rows], y[rows], truth[rows]), x, y, truth)


def heaton(data: np.ndarray, count: int, seed: int) -> list[float]:
    rows = np.random.default_rng(seed).choice(
        np.flatnonzero(np.isfinite(data["z"])), count, replace=False
    )
    fit = core.fit_auto(*(data[name][rows] for name in "xyz"), geographic=True)
    return held(fit, data["x"], data["y"], data["z"])


def main() -> None:
    trials = {
        f"{name}, {count} stations": [simulated(name, count, seed) for seed in range(draws)]
        for name in FIELDS
        for count, draws in SIZES.items()
    }
    for path in sys.argv[1:]:
        data = np.genfromtxt(path, delimiter=",", names=True)
        for count, draws in {50: 12, 500: 6, 5000: 3}.items():
            trials[f"Heaton, {count:,} cells"] = [
                heaton(data, count, seed) for seed in range(draws)
            ]
    rows = [
        [name, *(f"{v:.0%}" for v in np.mean(shares, axis=0))] for name, shares in trials.items()
    ]
    print_table(["Field", *(f"{across} × {across} zones" for across in ACROSS)], rows)


if __name__ == "__main__":
    main()
