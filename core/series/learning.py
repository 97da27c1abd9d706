"""Learning a series' model, in a few rounds over its dates.

A round solves each date once. That improves its stand-ins and its variances, and adds to the
evidence on all that the dates share, which is then improved in turn.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ..auto.prior.stations import ANISOTROPY_SD
from ..auto.stationwise.kernel import Kernel
from ..auto.values.censoring import stand_ins, truncate
from ..numerics.dense import product
from ..progress import Progress, part
from .model import Model, Solved, State
from .normals import Evidence, Normals
from .parts import FIELDS, Parts, outer
from .record import Record, plain, stride
from .spread import Spread

#: Rounds in all. The first ones of a long series take only every so many of its dates.
ROUNDS, SKIMMED, SKIMMED_DATES = 7, 4, 130
#: The shares of the stations' own covariance that are tried, on at most so many dates.
TRUSTS, TRIED_DATES = (0.0, 0.2, 0.45, 0.7, 0.85, 0.95), 60
#: A gross error is missed by more standard errors than this, and by more than chance would give
#: once in a hundred such series. It gets so much noise that it lies so many times within it.
GROSS, FALSE_ALARM, WITHIN = 5.0, 0.01, 10.0
#: The prior standard deviation of a date's anisotropy about the usual one.
TURN_SD = 0.35
#: What is expected before any value counts as so many degrees of freedom.
PRIOR_FREEDOM = 3.0


def learn(
    record: Record, points: np.ndarray, u: np.ndarray, robust: bool, progress: Progress
) -> Model:
    """``points`` are in true distances, and ``u`` are the lasting covariates, standardised.

    Gross errors teach nothing. They still count on their own date, unless ``robust``.
    """
    model, count = _first_guess(record, points, u), int(record.present.sum())
    skimmed = model.on(slice(None, None, stride(len(record), SKIMMED_DATES)))
    for index in range(ROUNDS):
        phase = part(progress, index / (ROUNDS + 1), (index + 1) / (ROUNDS + 1))
        if index == SKIMMED and len(skimmed.record) < len(record):
            model = replace(skimmed, record=record, state=model.state)
            for _ in range(2):
                _settle(model, count, part(phase, 0, 0))
        elif index == SKIMMED:
            model = skimmed
        some = skimmed if index < SKIMMED else model
        if record.side.any():
            _settle(some, count, part(phase, 0, 0.3))
        _round(some, count, part(phase, 0.3, 1), with_together=index >= ROUNDS - 2)
        if index == ROUNDS - 2:
            model.trust = _best_trust(model)
    _settle(model, count, part(progress, ROUNDS / (ROUNDS + 1), 1))
    if not robust:
        _readmit(model, progress)
    return model


def sketch(record: Record, points: np.ndarray, u: np.ndarray, progress: Progress) -> Model:
    """A rough model, which is enough to compare links by."""
    model, count = _first_guess(record, points, u), int(record.present.sum())
    for index in range(SKIMMED):
        _round(model, count, part(progress, index / SKIMMED, (index + 1) / SKIMMED), False)
    _settle(model, count, part(progress, 1, 1))
    return model


def _first_guess(record: Record, points: np.ndarray, u: np.ndarray) -> Model:
    """From the plain model. Censored values start at their mean under one normal distribution."""
    values, present, side = record.values, record.present, record.side
    centre, sd = np.nanmean(values), np.nanstd(values) or 1.0
    for _ in range(30 if side.any() else 0):
        shift, share = truncate(side * (centre - np.nan_to_num(record.values)) / sd)
        values = np.where(side == 0, record.values, centre + side * sd * shift)
        hidden = np.mean(((side != 0) * (1 - share))[present])
        centre, sd = np.nanmean(values), np.sqrt(np.nanvar(values) + hidden * sd**2)
    by_station, by_date, rest = plain(values)
    unit, rest = float(sd**2), max(rest, 1e-6 * sd**2)
    parts = Parts(Kernel.of(points, False), points, u, record.dated.shape[1], np.zeros(2))
    normals = Normals.first_guess(record, parts, by_station, unit)
    slopes = np.r_[np.log(rest / 2), np.zeros(record.cycles.shape[1])]
    state = State(
        np.nan_to_num(values),
        (side != 0) * (0.3 * unit),
        np.full(values.shape, np.nan, np.float32),
        np.zeros(values.shape, bool),
        np.tile(rest / 2 * parts.expected, (len(values), 1)),
        np.maximum((present & (side == 0)).sum(axis=1) - 1.0, 0),
        by_date,
        np.zeros((len(values), 2)),
    )
    spread = Spread(parts.expected, slopes, 1e-8 * unit)
    return Model(record, state, parts, normals, spread, float(by_date.var()) + 0.01 * unit)


def _settle(model: Model, count: int, progress: Progress) -> None:
    """Improve each date, with all that they share held."""
    for rows, some in model.batches():
        progress(rows.start / len(model.record))
        solved = _screened(some, count)
        shown = None if model.trust else _shown(some, solved)
        _review(some, solved)
        if shown is not None:
            some.state.sizes[:] = model.spread.of_dates(some.scale_terms, *shown)


def _round(model: Model, count: int, progress: Progress, with_together: bool) -> None:
    record, normals, parts = model.record, model.normals, model.parts
    dates, stations = record.values.shape
    evidence = Evidence(len(normals.fields), parts.dated, stations)
    shown, turns = np.zeros((2, *model.state.sizes.shape)), np.zeros((dates, 2))
    own = np.zeros((int(record.stretch.max()) + 1 if with_together else 0, stations, stations))
    turning, level_freedom = parts.turning(), 0.0
    for rows, some in model.batches():
        progress(rows.start / dates)
        solved = _screened(some, count)
        if not model.trust:
            shown[:, rows] = _shown(some, solved)
            turns[rows] = _turns(some, solved, turning, with_together)
        if with_together:
            _add_departures(own, some, solved)
        _review(some, solved)
        evidence.add(some.terms, some.record.dated, solved.precision, solved.alpha)
        # The level is itself an estimate. Without this, gains would grow as it shrinks.
        doubt = model.level_variance * product(solved.precision.sum(axis=0), normals.gains)
        evidence.pull[-1] -= doubt
        level_freedom += doubt @ normals.gains

    normals.update(parts, evidence, _independence(model.state.scores))
    levels = model.state.level
    model.level_variance = (levels @ levels + 0.02 * normals.unit) / (level_freedom + 0.5)
    if not model.trust:
        # The normals have taken up some of what the departures would have shown.
        model.spare = max(float(shown[1].sum()) - normals.freedom, 0) + PRIOR_FREEDOM
        shown[1] *= max(1 - normals.freedom / record.present.sum(), 0.3)
        model.spread.update(model.scale_terms, shown[0], shown[1], parts.expected)
        model.state.sizes[:] = model.spread.of_dates(model.scale_terms, shown[0], shown[1])
        if not with_together:
            model.parts = parts.turned(_turned(parts.anisotropy, turns))
    if with_together:
        weights = np.bincount(record.stretch, _weights(model))
        others = (weights.sum() - weights)[:, None, None]
        # The prior counts as one date, so that the blend is valid however few there are.
        prior = parts.covariance(model.spread.shape[None]) / (model.spread.shape @ parts.variances)
        model.together = (own.sum(axis=0) - own + prior) / (others + 1)


def _shown(model: Model, solved: Solved) -> tuple[np.ndarray, np.ndarray]:
    """Each part's sum of squares on each date, and its degrees of freedom."""
    record, sizes = model.record, model.state.sizes
    misfits, freedoms = (
        sizes * model.parts.forms(matrices, record.weights, record.dated)
        for matrices in (outer(solved.alpha), solved.precision)
    )
    model.state.freedom[:] = freedoms.sum(axis=1)
    return sizes * misfits, freedoms


def _screened(model: Model, count: int) -> Solved:
    """Solved with the gross errors among ``count`` values set aside. 0 trusts every value."""
    solved, record, state = model.solve(), model.record, model.state
    mean, variance = model.left_out(solved)
    misses = record.values - mean
    state.scores[:] = np.where(record.side * misses < 0, np.nan, misses / np.sqrt(variance))
    if count and ((gross := _gross(model, count)) != state.gross).any():
        changed = gross != state.gross
        state.gross[:], state.values[changed] = gross, record.values[changed]
        state.extra[changed] = ((WITHIN * misses * gross) ** 2)[changed]
        return model.solve()
    return solved


def _gross(model: Model, count: int) -> np.ndarray:
    sizes, before = np.abs(np.nan_to_num(model.state.scores)), model.state.gross
    # A value that still counts has inflated the variance by which it is judged. That can be put
    # only roughly, so it is allowed for while later rounds can still clear the value.
    freedom = model.freedom[:, None]
    rest = np.maximum(freedom - sizes**2, np.minimum(model.spread.freedom, freedom - 1))
    sizes = sizes * np.where(
        before | (model.together is not None), 1, np.sqrt((freedom - 1) / rest)
    )
    # It also makes its neighbours look wrong, so only a date's worst is new.
    found = (sizes > GROSS) & (before | (sizes >= np.max(sizes * ~before, axis=1, keepdims=True)))
    at = np.nonzero(found)
    found[at] = sizes[at] > -special.stdtrit(freedom[at[0], 0] - 1, FALSE_ALARM / 2 / count)
    return found


def _review(model: Model, solved: Solved) -> None:
    """Improve each date's level and stand-ins."""
    record, state = model.record, model.state
    state.level[:] = model.level_variance * product(solved.alpha, model.normals.gains)
    if (at := (record.side != 0) & ~state.gross).any():
        others = (each[at] for each in (*model.left_out(solved), state.values, state.extra))
        state.values[at], state.extra[at], *_ = stand_ins(
            record.values[at], record.side[at], *others
        )


def _readmit(model: Model, progress: Progress) -> None:
    """Let the gross errors count on their own dates, and keep their marks."""
    for date in np.flatnonzero(model.state.gross.any(axis=1)):
        progress(1.0)
        one = replace(model.on(slice(date, date + 1)), trust=0.0)
        marks = one.state.gross.copy()
        one.state.gross[:], one.state.extra[marks] = False, 0
        for _ in range(5):
            _settle(one, 0, part(progress, 1, 1))
        one.state.gross[:] = marks


def _independence(scores: np.ndarray) -> float:
    """The share of an unrelated date that one is worth, when misses last from date to date."""
    known = np.clip(np.nan_to_num(scores), -3, 3)
    lasting = np.sum(known[1:] * known[:-1]) / (np.sum(known**2) or 1)
    return float(np.clip((1 - lasting) / (1 + lasting), 0.1, 1))


def _turns(model: Model, solved: Solved, turning: np.ndarray, own: bool) -> np.ndarray:
    """Each date's gradient by the anisotropy. With ``own``, it also takes a scoring step."""
    sizes, shape = np.ascontiguousarray(model.state.sizes[:, FIELDS]), solved.precision.shape
    changes = np.array([product(sizes, each).reshape(shape) for each in turning])
    gradients = np.einsum("adij,dij->da", changes, outer(solved.alpha) - solved.precision) / 2
    for date, precision in enumerate(solved.precision if own else []):
        both = np.array([product(precision, change[date]) for change in changes])
        information = np.einsum("aij,bji->ab", both, both) / 2 + np.eye(2) / TURN_SD**2
        model.state.turn[date] = np.clip(np.linalg.solve(information, gradients[date]), -1, 1)
    return gradients


def _turned(anisotropy: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A scoring step, with the information that the spread of the dates' gradients shows."""
    information = gradients.T @ gradients + np.eye(2) / ANISOTROPY_SD**2
    step = np.linalg.solve(information, gradients.sum(axis=0) - anisotropy / ANISOTROPY_SD**2)
    return anisotropy + np.clip(step, -ANISOTROPY_SD, ANISOTROPY_SD)


def _weights(model: Model) -> np.ndarray:
    """A date that is all but dry, or has few stations, says little of how they vary together."""
    return model.state.freedom / (model.state.freedom + 5)


def _add_departures(sums: np.ndarray, model: Model, solved: Solved) -> None:
    """To each stretch, the expected products of its departures at all stations, gaps included."""
    weights = _weights(model) / model.size
    for stretch, weight, (_, prior, precision, alpha) in zip(
        model.record.stretch, weights, zip(*solved)
    ):
        sums[stretch] += weight * (prior + product(prior, outer(alpha) - precision, prior))


def _best_trust(model: Model) -> float:
    """That under which the stations best predict each other, in stretches that had no say."""
    # Departures from a normal add up to 0, so among few dates each is known from the others.
    trusts = [each for each in TRUSTS if each <= len(model.record) / (len(model.record) + 10)]
    losses = np.zeros(len(trusts))
    for _, some in model.on(slice(None, None, stride(len(model.record), TRIED_DATES))).batches():
        side, counted = some.record.side, some.record.present & ~some.state.gross
        for k, trust in enumerate(trusts):
            mean, variance = some.left_out(replace(some, trust=trust).solve())
            scores = ((some.record.values - mean) / np.sqrt(variance))[counted]
            exact = (scores**2 + np.log(variance[counted])) / 2
            beyond = -special.log_ndtr(-side[counted] * scores)
            losses[k] += np.where(side[counted] == 0, exact, beyond).sum()
    return trusts[int(losses.argmin())]
