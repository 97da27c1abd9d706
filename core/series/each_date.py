"""Improving each date of a series, with all that the dates share held.

A date has its own variances, level, gross errors and pseudo-observations.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..auto.model.likelihood import pseudo_observations
from ..numerics.dense import product
from ..progress import Progress, part
from ..validation.outliers import extra_variance, is_outlier
from .components import outer
from .model import SeriesModel, Solved


def settle(model: SeriesModel, count: int, progress: Progress) -> None:
    """Improve each date, with all that they share held."""
    for _, some in model.batches(progress):
        solved = screened(some, count)
        squares = None if model.shrinkage else sums_of_squares(some, solved)
        review(some, solved)
        if squares is not None:
            some.state.sizes[:] = model.spread.of_dates(some.scale_terms, *squares)


def sums_of_squares(model: SeriesModel, solved: Solved) -> tuple[np.ndarray, np.ndarray]:
    """Return each component's sum of squares on each date, and its degrees of freedom."""
    record, sizes = model.record, model.state.sizes
    misfits, freedoms = (
        sizes * model.components.forms(matrices, record.weights, record.varying)
        for matrices in (outer(solved.alpha), solved.precision)
    )
    model.state.freedom[:] = freedoms.sum(axis=1)
    return sizes * misfits, freedoms


def screened(model: SeriesModel, count: int) -> Solved:
    """Solve the dates without the gross errors among ``count`` values. With 0, all values count."""
    solved, record, state = model.solve(), model.record, model.state
    mean, variance = model.cross_validation(solved)
    residuals = record.values - mean
    state.scores[:] = np.where(record.side * residuals < 0, np.nan, residuals / np.sqrt(variance))
    if count and ((gross := _gross(model, count)) != state.gross).any():
        changed = gross != state.gross
        state.gross[:], state.values[changed] = gross, record.values[changed]
        state.extra[changed] = extra_variance(residuals * gross)[changed]
        return model.solve()
    return solved


def _gross(model: SeriesModel, count: int) -> np.ndarray:
    sizes, before = np.abs(np.nan_to_num(model.state.scores)), model.state.gross
    # A value that still counts has inflated the variance by which it is judged. That can be put
    # only roughly, so it is allowed for while later rounds can still clear the value.
    freedom = model.freedom[:, None]
    rest = np.maximum(freedom - sizes**2, np.minimum(model.spread.freedom, freedom - 1))
    sizes = sizes * np.where(
        before | (model.empirical is not None), 1, np.sqrt((freedom - 1) / rest)
    )
    # It also makes its neighbours look wrong, so only a date's worst is new.
    found = is_outlier(sizes) & (before | (sizes >= np.max(sizes * ~before, axis=1, keepdims=True)))
    at = np.nonzero(found)
    found[at] = is_outlier(sizes[at], freedom[at[0], 0] - 1, count)
    return found


def review(model: SeriesModel, solved: Solved) -> None:
    """Improve each date's level and its pseudo-observations."""
    record, state = model.record, model.state
    state.level[:] = model.level_variance * product(solved.alpha, model.normals.loadings)
    if (at := (record.side != 0) & ~state.gross).any():
        others = (each[at] for each in (*model.cross_validation(solved), state.values, state.extra))
        state.values[at], state.extra[at], *_ = pseudo_observations(
            record.values[at], record.side[at], *others
        )


def readmit(model: SeriesModel, progress: Progress) -> None:
    """Let the gross errors count on their own dates, and keep their marks."""
    for date in np.flatnonzero(model.state.gross.any(axis=1)):
        progress(1.0)
        one = replace(model.on(slice(date, date + 1)), shrinkage=0.0)
        marks = one.state.gross.copy()
        one.state.gross[:], one.state.extra[marks] = False, 0
        for _ in range(5):
            settle(one, 0, part(progress, 1, 1))
        one.state.gross[:] = marks
