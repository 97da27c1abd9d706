"""A rough terrain, and the ways in which a survey may cover it."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

#: The noise of a sounding.
NOISE = 0.05


def terrain(side: int, rng: np.random.Generator) -> np.ndarray:
    """Cells with an amplitude spectrum of k⁻². On 2000² the standard deviation is 100, and any
    other size is about as rough from cell to cell."""
    waves = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side))
    waves[0, 0] = np.inf
    heights = fft.irfft2(np.exp(2j * np.pi * rng.random(waves.shape)) / waves**2, (side, side))
    return heights * (side / 20 / heights.std())


def _even(rng: np.random.Generator, count: int, side: int) -> np.ndarray:
    return rng.uniform(0, side, (2, count))


def _tracks(rng: np.random.Generator, count: int, side: int) -> np.ndarray:
    """Wavering lines 20 cells apart, and cross lines ten times as far apart."""
    along, crossing = rng.uniform(0, side, count), rng.random(count) < 1 / 11
    gap = np.where(crossing, 200, 20)
    line = np.floor(rng.uniform(0, side, count) / gap)
    across = (line + 0.5) * gap + 4 * np.sin(along / 60 + line**2) + 0.1 * rng.normal(size=count)
    return np.where(crossing, [across, along], [along, across])


def _swaths(rng: np.random.Generator, count: int, side: int) -> np.ndarray:
    """Slanting bands 100 cells wide, with gaps of 50."""
    x, y = _even(rng, 2 * count, side)
    return np.array([x, y])[:, (0.94 * y + 0.34 * x) % 150 < 100][:, :count]


def _patch(rng: np.random.Generator, count: int, side: int) -> np.ndarray:
    """99 points in 100 lie on a sixteenth of the area."""
    points, dense = _even(rng, count, side), rng.random(count) < 0.99
    return np.where(dense, points / 4 + side / 5, points)


def _river(rng: np.random.Generator, count: int, side: int) -> np.ndarray:
    """A channel that winds from corner to corner, and covers a twentieth of the box."""
    along, across = rng.uniform(0.08, 0.92, count), rng.uniform(-0.015, 0.015, count)
    across += 0.06 * np.sin(25 * along)
    return side * np.array([along - across, along + across])


LAYOUTS = {"even": _even, "tracks": _tracks, "swaths": _swaths, "patch": _patch, "river": _river}


def survey(layout: str, count: int, side: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """x, y and z of the soundings, and of the cells that a map is judged on: any of them, or for
    the river those that hold a sounding."""
    rng = np.random.default_rng(0)
    heights, (x, y) = terrain(side, rng), LAYOUTS[layout](rng, count, side)
    z = ndimage.map_coordinates(heights, [y - 0.5, x - 0.5], order=1, mode="nearest")
    i, j = rng.integers(0, side, (2, 200_000))
    if layout == "river":
        i, j = x[:200_000].astype(int), y[:200_000].astype(int)
    return [x, y, z + NOISE * rng.normal(size=len(z))], [i + 0.5, j + 0.5, heights[j, i]]
