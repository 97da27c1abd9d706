"""A known edge: latent = offset + envelope × the field that a solver fits.

Both are functions of the distance from the edge. There the offset is the known value and the
envelope is 0, so every estimate, error and realisation honours it, whatever the solver. Inwards the
offset runs to a level m along φ = 1 − exp(−distance / width), and the envelope grows as a field's
that is tied down at the edge does. It has a hump on the slope, whose width varies along the shore.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ...numerics.truncation import truncate
from ...space.shore import ShoreDistance

#: The widths that are weighed, over the greatest distance from the edge; and their log's prior.
WIDTHS, WIDTH_PRIOR = np.geomspace(0.01, 4, 19), (-0.7, 1.3)
#: The humps that are weighed, over the field's own size; and the prior of the log of the share by
#: which the width then varies.
HUMPS, HUMP_PRIOR = np.geomspace(0.25, 256, 16), (-0.9, 0.6)
#: The stations are weighed as if they were independent, so they count as at most this many.
INDEPENDENT = 40
#: Rounds of expectation and maximisation, where some stations are known only to pass a limit.
ROUNDS = 12


class Edge(NamedTuple):
    """A known value along the edge of the mask."""

    value: float
    distance: ShoreDistance


@dataclass(frozen=True, eq=False)
class EdgeProfile:
    """The offset and the envelope at some distances."""

    distances: np.ndarray
    offsets: np.ndarray
    envelopes: np.ndarray
    #: The share of the nugget that belongs to the place, and so vanishes at the edge.
    microscale: np.ndarray
    #: The variance that the field would have if it were as uncertain as the profile is.
    variance: float

    @classmethod
    def weighed(
        cls, inshore: np.ndarray, rise: np.ndarray, side: np.ndarray, edge: float, far: float
    ) -> EdgeProfile:
        """Average all widths and humps, by how well each explains the ``rise`` from the edge.

        So their uncertainty is part of the envelope. Where ``side`` is not 0, the rise is a limit
        that the station lies beyond.
        """
        some = slice(None, None, len(rise) // (400 if side.any() else 2000) + 1)
        inshore, rise, count = inshore[some], rise[some], min(len(rise), INDEPENDENT)
        shape, variances = _shapes(inshore / far)
        # The stations' nugget does not vanish at the edge.
        typical = variances.mean(axis=-1) + 1e-12
        weights = 1 / (variances / typical[..., None] + 0.1)
        pull = np.mean(weights * shape**2, axis=-1) + 1e-12
        level, misfit, deviance = _regress(shape, weights, pull, rise, side[some])
        size = misfit / typical
        varying = 0.5 * np.log(HUMPS[:, None] ** 2 * size / (level**2 + 1e-2 * size))
        cost = count * deviance - np.log(misfit) + np.log(pull)
        for logs, (mean, sd) in ((np.log(WIDTHS), WIDTH_PRIOR), (varying, HUMP_PRIOR)):
            cost += ((logs - mean) / sd) ** 2
        probabilities = np.exp((cost.min() - cost) / 2)[..., None]
        probabilities /= probabilities.sum()

        steps = np.r_[0, np.geomspace(1e-6, 1e-2, 40), np.geomspace(0.0103, 30, 400)]
        shape, variances = _shapes(steps)
        offsets = np.sum(probabilities * level[..., None] * shape, axis=(0, 1))
        spread = size[..., None] * variances + (level[..., None] * shape - offsets) ** 2
        spread = np.sum(probabilities * spread, axis=(0, 1))
        variance = float(np.interp(inshore / far, steps, spread).mean() + 1e-6 * spread.max())
        spread /= variance
        microscale = np.minimum(np.maximum.accumulate(spread), 1)
        return cls(far * steps, edge + offsets, np.sqrt(spread), microscale, variance)

    def __call__(self, inshore: np.ndarray) -> list[np.ndarray]:
        tables = self.offsets, self.envelopes, self.microscale
        return [np.interp(inshore, self.distances, table) for table in tables]


def _regress(
    shape: np.ndarray, weights: np.ndarray, pull: np.ndarray, rise: np.ndarray, side: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each width and hump: the likeliest level and variance, and a station's mean deviance."""
    least, values, variance = 1e-4 * np.mean(rise**2) + 1e-200, rise, np.zeros(())
    for _ in range(ROUNDS if side.any() else 1):
        level = np.mean(weights * shape * values, axis=-1) / pull
        mean = level[..., None] * shape
        misfit = np.mean(weights * ((values - mean) ** 2 + variance), axis=-1) + least
        variances = misfit[..., None] / weights
        if not side.any():
            return level, misfit, np.log(variances).mean(axis=-1)
        sd = np.sqrt(variances)
        margin = (mean - rise) / sd
        shift, share = truncate(side * margin)
        values = np.where(side == 0, rise, mean + side * sd * shift)
        variance = np.abs(side) * variances * (1 - share)
    exact = np.log(variances) + margin**2 + least / misfit[..., None]
    deviances = np.where(side == 0, exact, -2 * special.log_ndtr(side * margin))
    return level, misfit, deviances.mean(axis=-1)


def _shapes(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each width, φ over its value furthest in; and for each hump too, the variance."""
    steps, top = distances / WIDTHS[:, None], -np.expm1(-1 / WIDTHS[:, None])
    hump = HUMPS[:, None, None] * steps * np.exp(-steps) / top
    return -np.expm1(-steps) / top, -np.expm1(-2 * steps) / (top * (2 - top)) + hump**2
