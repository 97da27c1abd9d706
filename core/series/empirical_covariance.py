"""The stations' empirical covariance, and its weight against the covariance model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..auto.model.likelihood import Likelihood
from ..auto.solvers.interface import CrossValidation
from ..numerics.dense import product
from .components import outer
from .model import SeriesModel, Solved
from .record import stride

#: The shares of the stations' own covariance that are tried, on at most so many dates.
SHRINKAGES, TRIED_DATES = (0.0, 0.2, 0.45, 0.7, 0.85, 0.95), 60


def add_departures(sums: np.ndarray, model: SeriesModel, solved: Solved) -> None:
    """Add to each block of time the expected products of its departures, gaps included."""
    weights = _weights(model) / model.size
    for stretch, weight, (_, prior, precision, alpha) in zip(
        model.record.stretch, weights, zip(*solved)
    ):
        sums[stretch] += weight * (prior + product(prior, outer(alpha) - precision, prior))


def of_other_stretches(sums: np.ndarray, model: SeriesModel) -> np.ndarray:
    """Return, for each block of time, the empirical covariance of the other blocks."""
    weights, shape = np.bincount(model.record.stretch, _weights(model)), model.spread.shape
    # The prior counts as one date, so that the blend is valid however few there are.
    prior = model.components.covariance(shape[None]) / (shape @ model.components.variances)
    return (sums.sum(axis=0) - sums + prior) / (weights.sum() - weights + 1)[:, None, None]


def select_shrinkage(model: SeriesModel) -> float:
    """Choose the empirical covariance's weight by cross-validation in blocks of time."""
    # Departures from a normal add up to 0, so among few dates each is known from the others.
    shrinkages = [
        each for each in SHRINKAGES if each <= len(model.record) / (len(model.record) + 10)
    ]
    losses = np.zeros(len(shrinkages))
    for _, some in model.on(slice(None, None, stride(len(model.record), TRIED_DATES))).batches():
        record, counted = some.record, some.record.present & ~some.state.gross
        likelihood = Likelihood(
            record.values[counted], record.weights[counted], record.side[counted]
        )
        for k, shrinkage in enumerate(shrinkages):
            mean, variance = some.cross_validation(replace(some, shrinkage=shrinkage).solve())
            cv = CrossValidation(mean[counted], variance[counted], np.zeros(()), 1.0)
            losses[k] -= likelihood.log_densities(cv).sum()
    return shrinkages[int(losses.argmin())]


def _weights(model: SeriesModel) -> np.ndarray:
    """A date that is all but dry, or has few stations, says little of how they vary together."""
    return model.state.freedom / (model.state.freedom + 5)
