"""Learning a series' model, in a few rounds over its dates.

A round solves each date once. That improves its pseudo-observations and its variances, and adds to
the evidence on all that the dates share, which is then improved in turn.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..auto.model.stations import Stations
from ..numerics.dense import product
from ..numerics.truncation import truncate
from ..progress import Progress, in_turn, part
from . import anisotropy, each_date, empirical_covariance
from .components import Components
from .model import SeriesModel, State
from .normals import NormalEquations, Normals
from .record import Record, stride, two_way_fit
from .variances import DateVariances

#: Rounds in all. The first ones of a long series take only every so many of its dates.
ROUNDS, SKIMMED, SKIMMED_DATES = 7, 4, 130
#: What is expected before any value counts as so many degrees of freedom.
PRIOR_FREEDOM = 3.0


def learn(
    record: Record,
    stations: Stations,
    process_sizes: np.ndarray | None,
    robust: bool,
    progress: Progress,
) -> SeriesModel:
    """Learn the model of a record at these stations.

    Gross errors teach nothing. They still count on their own date, unless ``robust``.
    """
    model, count = _first_guess(record, stations, process_sizes), int(record.present.sum())
    skimmed = model.on(slice(None, None, stride(len(record), SKIMMED_DATES)))
    for index, phase in in_turn(part(progress, 0, ROUNDS / (ROUNDS + 1)), range(ROUNDS)):
        if index == SKIMMED and len(skimmed.record) < len(record):
            model = replace(skimmed, record=record, state=model.state)
            for _ in range(2):
                each_date.settle(model, count, part(phase, 0, 0))
        elif index == SKIMMED:
            model = skimmed
        some = skimmed if index < SKIMMED else model
        if record.side.any():
            each_date.settle(some, count, part(phase, 0, 0.3))
        _round(some, count, part(phase, 0.3, 1), with_empirical=index >= ROUNDS - 2)
        if index == ROUNDS - 2:
            model.shrinkage = empirical_covariance.select_shrinkage(model)
    each_date.settle(model, count, part(progress, ROUNDS / (ROUNDS + 1), 1))
    if not robust:
        each_date.readmit(model, progress)
    return model


def sketch(
    record: Record, stations: Stations, process_sizes: np.ndarray | None, progress: Progress
) -> SeriesModel:
    """Learn a rough model, which is enough to compare transforms by."""
    model, count = _first_guess(record, stations, process_sizes), int(record.present.sum())
    for _, phase in in_turn(progress, range(SKIMMED)):
        _round(model, count, phase, False)
    each_date.settle(model, count, part(progress, 1, 1))
    return model


def _first_guess(
    record: Record, stations: Stations, process_sizes: np.ndarray | None
) -> SeriesModel:
    """From the plain model. Censored values start at their mean under one normal distribution."""
    values, present, side = record.values, record.present, record.side
    centre, sd = np.nanmean(values), np.nanstd(values) or 1.0
    for _ in range(30 if side.any() else 0):
        shift, share = truncate(side * (centre - np.nan_to_num(record.values)) / sd)
        values = np.where(side == 0, record.values, centre + side * sd * shift)
        hidden = np.mean(((side != 0) * (1 - share))[present])
        centre, sd = np.nanmean(values), np.sqrt(np.nanvar(values) + hidden * sd**2)
    by_station, by_date, rest = two_way_fit(values)
    unit, rest = float(sd**2), max(rest, 1e-6 * sd**2)
    components = Components(stations, process_sizes, record.varying.shape[1], np.zeros(2))
    normals = Normals.first_guess(record, components, by_station, unit)
    slopes = np.r_[np.log(rest / 2), np.zeros(record.cycles.shape[1])]
    state = State(
        np.nan_to_num(values),
        (side != 0) * (0.3 * unit),
        np.full(values.shape, np.nan, np.float32),
        np.zeros(values.shape, bool),
        np.tile(rest / 2 * components.expected, (len(values), 1)),
        np.maximum((present & (side == 0)).sum(axis=1) - 1.0, 0),
        by_date,
        np.zeros((len(values), 2)),
    )
    spread = DateVariances(components.expected, slopes, 1e-8 * unit)
    return SeriesModel(
        record, state, components, normals, spread, float(by_date.var()) + 0.01 * unit
    )


def _round(model: SeriesModel, count: int, progress: Progress, with_empirical: bool) -> None:
    record, normals, components = model.record, model.normals, model.components
    dates, stations = record.values.shape
    equations = NormalEquations(len(normals.fields), components.varying, stations)
    squares, gradients = np.zeros((2, *model.state.sizes.shape)), np.zeros((dates, 2))
    own = np.zeros((int(record.stretch.max()) + 1 if with_empirical else 0, stations, stations))
    derivatives, precision = components.anisotropy_derivatives(), np.zeros((stations, stations))
    for rows, some in model.batches(progress):
        solved = each_date.screened(some, count)
        if not model.shrinkage:
            squares[:, rows] = each_date.sums_of_squares(some, solved)
            gradients[rows] = anisotropy.of_dates(some, solved, derivatives, with_empirical)
        if with_empirical:
            empirical_covariance.add_departures(own, some, solved)
        each_date.review(some, solved)
        equations.add(some.terms, some.record.varying, solved.precision, solved.alpha)
        precision += solved.precision.sum(axis=0)

    # The level is itself an estimate. Without this, loadings would grow as it shrinks. It must pull
    # no harder than the levels do, or loadings run away where the dates have no level in common.
    levels, pull = model.state.level, product(precision, normals.loadings)
    level_information = float(pull @ normals.loadings)
    level_freedom = model.level_variance * level_information
    equations.pull[-1] -= pull * min(
        model.level_variance, levels @ levels / (level_information or 1)
    )
    normals.update(components, equations, _independence(model.state.scores))
    model.level_variance = (levels @ levels + 0.02 * normals.unit) / (level_freedom + 0.5)
    if not model.shrinkage:
        # The normals have taken up some of what the departures would have shown.
        model.spare = max(float(squares[1].sum()) - normals.freedom, 0) + PRIOR_FREEDOM
        squares[1] *= max(1 - normals.freedom / record.present.sum(), 0.3)
        model.spread.update(model.scale_terms, squares[0], squares[1], components.expected)
        model.state.sizes[:] = model.spread.of_dates(model.scale_terms, squares[0], squares[1])
        if not with_empirical:
            model.components = components.with_anisotropy(
                anisotropy.improved(components.anisotropy, gradients)
            )
    if with_empirical:
        model.empirical = empirical_covariance.of_other_stretches(own, model)


def _independence(scores: np.ndarray) -> float:
    """Return what a date is worth beside an independent one, as residuals persist in time."""
    known = np.clip(np.nan_to_num(scores), -3, 3)
    static = np.sum(known[1:] * known[:-1]) / (np.sum(known**2) or 1)
    return float(np.clip((1 - static) / (1 + static), 0.1, 1))
