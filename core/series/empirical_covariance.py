"""How the stations vary together, by their own records; and how far that can be trusted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ..numerics.dense import product
from .components import outer
from .model import Model, Solved
from .record import stride

#: The shares of the stations' own covariance that are tried, on at most so many dates.
SHRINKAGES, TRIED_DATES = (0.0, 0.2, 0.45, 0.7, 0.85, 0.95), 60


def add_departures(sums: np.ndarray, model: Model, solved: Solved) -> None:
    """To each stretch, the expected products of its departures at all stations, gaps included."""
    weights = _weights(model) / model.size
    for stretch, weight, (_, prior, precision, alpha) in zip(
        model.record.stretch, weights, zip(*solved)
    ):
        sums[stretch] += weight * (prior + product(prior, outer(alpha) - precision, prior))


def of_other_stretches(sums: np.ndarray, model: Model) -> np.ndarray:
    """For each stretch, the covariance that the others show."""
    weights, shape = np.bincount(model.record.stretch, _weights(model)), model.spread.shape
    # The prior counts as one date, so that the blend is valid however few there are.
    prior = model.components.covariance(shape[None]) / (shape @ model.components.variances)
    return (sums.sum(axis=0) - sums + prior) / (weights.sum() - weights + 1)[:, None, None]


def select_shrinkage(model: Model) -> float:
    """That under which the stations best predict each other, in stretches that had no say."""
    # Departures from a normal add up to 0, so among few dates each is known from the others.
    shrinkages = [
        each for each in SHRINKAGES if each <= len(model.record) / (len(model.record) + 10)
    ]
    losses = np.zeros(len(shrinkages))
    for _, some in model.on(slice(None, None, stride(len(model.record), TRIED_DATES))).batches():
        side, counted = some.record.side, some.record.present & ~some.state.gross
        for k, shrinkage in enumerate(shrinkages):
            mean, variance = some.cross_validation(replace(some, shrinkage=shrinkage).solve())
            scores = ((some.record.values - mean) / np.sqrt(variance))[counted]
            exact = (scores**2 + np.log(variance[counted])) / 2
            beyond = -special.log_ndtr(-side[counted] * scores)
            losses[k] += np.where(side[counted] == 0, exact, beyond).sum()
    return shrinkages[int(losses.argmin())]


def _weights(model: Model) -> np.ndarray:
    """A date that is all but dry, or has few stations, says little of how they vary together."""
    return model.state.freedom / (model.state.freedom + 5)
