"""The steps of a design: the present error, the stations to add, and those to close.

The area is stood for by a sample of its points, and many candidates by a pool of the promising
ones. So the work depends on the stations, and hardly on the size of the map.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..auto.posterior.field import Field
from ..errors import InputError
from ..progress import Progress, in_turn, part
from ..space.locations import Locations, joined
from .aims import Aim, PresentErrors, aim_at
from .dates import ENTRIES, FEWEST_POOLED, MOST_RANKED, POINTS_EACH, Date, points_for
from .greedy import Conditioning, Greedy
from .plan import Plan, shortfall
from .spread import PointSet, distances, farthest_first, is_clear, spread_sample

#: One date keeps at most about so many covariances, of a pool of so many candidates; or of all,
#: if they are at most twice as many.
MOST_ENTRIES, MOST_POOLED = 8_000_000, 500
#: The share of the pool that is spread evenly, whatever the promise.
EVEN = 0.15
#: So many places are judged by the loss itself at each step of adding, and of closing.
FINALISTS, CLOSING_FINALISTS = 24, 6
#: A threshold is uncertain on a small part of the area, and zones need points each.
THRESHOLD_POINTS, ZONE_POINTS = 3, 8
MOST_ZONES = 10_000


class Planner:
    """The present errors of some maps, from which stations are added or closed."""

    def __init__(
        self, dates: Sequence[Date], area: PointSet, threshold: float | None, progress: Progress
    ) -> None:
        """With a ``threshold``, the ``area``'s zones only say where it matters."""
        self._threshold = threshold
        self.warnings: list[str] = []
        self._dates = [each for each in dates if not each.is_flat]
        if not self._dates:
            raise InputError(
                "The values show no difference between places, so nothing says where another "
                "station would help. Plan a first survey, without stations."
            )
        self._evidence = [each.evidence() for each in self._dates]
        places = np.unique(np.concatenate([each.keys for each in self._evidence]))
        self._stations = cKDTree(area.space.in_units_of_y(places.real, places.imag))
        self._count = max(len(np.unique(each.owners)) for each in self._dates)
        self._area = self._reached(area if threshold is None else replace(area, zone=None))
        self._sample = self._area.sample(self._points(0), _sizes(self._area))
        self._aims = aims = self._aims_at(self._sample, progress)
        #: The loss as it is, and at each point of the sample.
        self._loss = sum(date.weight * aim.loss for date, aim in zip(self._dates, aims))
        self._losses = np.nan_to_num(_losses(aims, len(self._sample)))
        if threshold is not None and not any(aim.slopes.any() for aim in aims):
            raise InputError(
                f"The map is sure of its side of the threshold {threshold:g} everywhere, so no "
                "station would help. Check the threshold's units, or aim at the whole map."
            )
        self.before = float(self._error(np.zeros(())))

    def _reached(self, area: PointSet) -> PointSet:
        region = self._dates[0].posterior.stations.region
        if region is not None:
            reached = self._reaches(area)
            x = self._dates[0].posterior.space.locate(area.x, area.y).x
            lost = area.weights @ (region.is_water(x, area.y) & ~reached) / area.weights.sum()
            if lost >= 0.005:
                self.warnings.append(
                    f"The barriers cut {lost:.0%} of the area off from every station. No error is "
                    "known there, so the plan leaves it out: each such part needs a station first."
                )
            area = area.take(reached)
        if not len(area):
            raise InputError("No point of the area has an estimate, so there is nothing to plan.")
        if area.zone is None:
            return area
        found, zone = np.unique(area.zone, return_inverse=True)
        if len(found) > MOST_ZONES:
            raise InputError(
                f"{len(found):,} zones exceed the limit of {MOST_ZONES:,}. Aim at the whole map."
            )
        return replace(area, zone=zone)

    def _reaches(self, points: PointSet) -> np.ndarray:
        reached = np.zeros(len(points), bool)
        for date in self._dates:
            if (rest := np.flatnonzero(~reached)).size:
                reached[rest] = date.fit.reaches(points.x[rest], points.y[rest])
        return reached

    def _points(self, added: int) -> int:
        wanted = points_for(self._count + added)
        if self._area.zone is not None:
            return max(wanted, ZONE_POINTS * (int(self._area.zone.max()) + 1))
        return wanted * (1 if self._threshold is None else THRESHOLD_POINTS)

    def _aims_at(self, points: PointSet, progress: Progress) -> list[Aim]:
        return [
            aim_at(PresentErrors(date, points, phase), self._threshold)
            for date, phase in in_turn(progress, self._dates)
        ]

    def _error(self, falls: np.ndarray) -> np.ndarray:
        loss = np.maximum(self._loss - falls, 0)
        return np.sqrt(loss) if self._threshold is None else loss

    def errors_at(self, points: PointSet, progress: Progress) -> np.ndarray:
        """Return the standard error over the dates, or the probability of the wrong side."""
        total = _losses(self._aims_at(replace(points, zone=None), progress), len(points))
        return np.sqrt(total) if self._threshold is None else total

    def add(
        self,
        candidates: PointSet,
        count: int,
        min_distance: float,
        taken: np.ndarray,
        progress: Progress,
    ) -> Plan:
        """Add stations greedily.

        ``taken`` has x + iy of all stations, even those that no date has.
        """
        where = candidates.points
        gaps = cKDTree(candidates.space.in_units_of_y(taken.real, taken.imag)).query(where)[0]
        gaps *= self._reaches(candidates)
        usable = np.count_nonzero(gaps)
        aims = self._aims
        chosen: list[int] = []
        falls: list[float] = []
        while len(chosen) < count and (free := np.flatnonzero(is_clear(gaps, min_distance))).size:
            phase = part(progress, len(chosen) / count, 1)
            pool = free[self._pool(candidates.take(free), where[free], gaps[free], count)]
            if not chosen and (finer := self._finer(where[pool], gaps[pool], count)) is not None:
                aims = self._aims_at(finer, part(phase, 0, 0.2))
            pool = np.union1d(pool, chosen).astype(np.intp)
            conditionings = [
                _opening(aim, candidates.take(pool), step)
                for aim, step in in_turn(part(phase, 0.2, 0.7), aims)
            ]
            greedy = Greedy(conditionings, pool, FINALISTS)
            for earlier in chosen:
                greedy.take(earlier)
            # A pool that MIN_DISTANCE has used up is drawn again from what is left.
            while len(chosen) < count and greedy.open.any():
                phase(0.7 + 0.3 * len(chosen) / count)
                chosen.append(greedy.best())
                falls.append(greedy.take(chosen[-1]))
                gaps = np.minimum(gaps, distances(where, where[chosen[-1]]))
                greedy.open &= is_clear(gaps[greedy.pool], min_distance)
            del conditionings, greedy
        rows = np.array(chosen, np.intp)
        warnings = [*self.warnings, *shortfall(len(rows), count, usable, min_distance)]
        place = candidates.x[rows], candidates.y[rows]
        return Plan(rows, *place, self._error(np.array(falls)), self.before, warnings=warnings)

    def _pool(self, free: PointSet, where: np.ndarray, gaps: np.ndarray, count: int) -> np.ndarray:
        """The candidates to weigh: more of them in wide gaps, and where the loss is great."""
        room = min(ENTRIES // len(self._dates), MOST_ENTRIES) // self._points(count)
        size = max(int(np.clip(room, FEWEST_POOLED, MOST_POOLED)), 2 * count)
        if len(free) <= max(size, min(room, 2 * size)):
            return np.arange(len(free))
        points = self._sample.points
        tree = cKDTree(points)
        apart, nearest = tree.query(where)
        step = 2 * float(np.median(tree.query(points, [2])[0])) if len(points) > 1 else 0.0
        radius = np.maximum(self._stations.query(points)[0][nearest], step) + 1e-9 * gaps.max()
        near = 1 / (apart**2 + max(step, 1e-3 * radius.min()) ** 2) / (1 + (apart / radius) ** 2)
        # A gap counts for no more than those that are left once all the stations are added.
        some = slice(None, None, len(free) // 20_000 + 1)
        last = max(farthest_first(where[some], gaps[some], count)[1], float(np.median(gaps)))
        promise = self._losses[nearest] * near / near.max() * np.minimum(gaps / last, 1.5) ** 2
        # The more gaps there are for the pool to cover, the more it keeps to the best.
        sizes = (promise / (promise.max() or 1)) ** (1 + np.log2(1 + self._count / size))
        sizes = sizes / (sizes.sum() or 1)
        even = EVEN * min(size / self._count, 1) / len(free)
        return spread_sample(free, size, sizes + even)[0]

    def _finer(self, pool: np.ndarray, gaps: np.ndarray, count: int) -> PointSet | None:
        """Draw another sample of the area, mostly about the pool, if the first is too coarse.

        A new station tells of little beyond the next one, and the sample must show that.
        """
        area = self._area
        wanted = POINTS_EACH * (self._count + count)
        if (
            area.zone is not None
            or wanted < 1.5 * len(self._sample)
            or len(area) == len(self._sample)
        ):
            return None
        apart, nearest = cKDTree(pool).query(area.points)
        sizes = area.weights / (1 + (apart / (1.5 * gaps[nearest])) ** 4)
        return area.sample(self._points(count), sizes)

    def close(self, progress: Progress) -> Plan:
        """Rank the stations greedily. The plan's ``rows`` are the dates' owners."""
        owners = np.concatenate([date.owners for date in self._dates])
        pool, first = np.unique(owners, return_index=True)
        if len(pool) > MOST_RANKED:
            raise InputError(f"At most {MOST_RANKED:,} stations can be ranked, not {len(pool):,}.")
        dates = list(zip(self._aims, self._evidence))
        conditionings = [
            _closing(*each, pool, step) for each, step in in_turn(part(progress, 0, 0.2), dates)
        ]
        greedy, order, falls = Greedy(conditionings, pool, CLOSING_FINALISTS), [], []
        for step in range(len(pool)):
            progress(1 - 0.8 * (1 - step / len(pool)) ** 2)
            order.append(greedy.best())
            falls.append(greedy.take(order[-1]))
        falls[-1] = np.nan
        places = np.concatenate([each.keys for each in self._evidence])
        places = places[first[np.searchsorted(pool, order)]]
        errors, warnings = self._error(np.array(falls)), list(self.warnings)
        return Plan(
            np.array(order), places.real, places.imag, errors, self.before, warnings=warnings
        )


def _sizes(area: PointSet) -> np.ndarray:
    """Half of the points go by the zones' own numbers of points, and half equally to each."""
    if area.zone is None:
        return area.weights
    counts = np.bincount(area.zone)
    shares = (1 / len(counts) + counts / len(area)) / np.bincount(area.zone, area.weights)
    return area.weights * shares[area.zone]


def _losses(aims: Sequence[Aim], count: int) -> np.ndarray:
    """Sum the dates' losses at each of so many points. It is NaN where no date has an estimate."""
    total, known = np.zeros(count), np.zeros(count, bool)
    for aim in aims:
        total[aim.errors.known] += aim.errors.date.weight * aim.losses
        known |= aim.errors.known
    return np.where(known, total, np.nan)


def _conditioning(
    aim: Aim,
    field: Field,
    at: Locations,
    columns: sparse.spmatrix,
    nuggets: np.ndarray,
    progress: Progress,
) -> Conditioning:
    """Work out a date's covariances. ``columns`` has each place of the pool as a mean of ``at``."""
    rows = joined([field.complete(aim.errors.at), field.complete(at)])
    whole = field.covariances(rows, at, progress) if len(at) else np.zeros((len(rows), 0))
    cross, among = np.split(whole, [len(aim.errors.at)])
    among = columns @ (columns @ (among + among.T) / 2).T
    return Conditioning(aim, (columns @ aim.targets(cross).T).T, among, nuggets)


def _opening(aim: Aim, pool: PointSet, progress: Progress) -> Conditioning:
    """A new station is as noisy as a typical one where it stands."""
    posterior, (known, at) = aim.errors.date.posterior, aim.errors.date.at(pool)
    # Both are nothing on a known edge, and at the station of an exact surface.
    signal = posterior.latents(at).scale / posterior.scale(at)
    nuggets = np.full(len(pool), np.inf)
    nuggets[known] = 1 / np.maximum(signal, 1e-100)
    columns = sparse.eye(len(pool), format="csr")[:, known]
    return _conditioning(aim, posterior.field, at, columns, nuggets, progress)


def _closing(aim: Aim, evidence: PointSet, pool: np.ndarray, progress: Progress) -> Conditioning:
    """A station's rows close together, as their weighted mean."""
    date = aim.errors.date
    station = np.searchsorted(pool, date.owners)
    table = np.column_stack([station, evidence.x, evidence.y, *evidence.t])
    _, first, same = np.unique(table, axis=0, return_index=True, return_inverse=True)
    precisions = np.bincount(station, evidence.weights, len(pool))
    shares = np.bincount(same.ravel(), evidence.weights) / precisions[station[first]]
    columns = sparse.csr_matrix(
        (shares, (station[first], np.arange(len(first)))), (len(pool), len(first))
    )
    nuggets = np.full(len(pool), np.inf)
    nuggets[precisions > 0] = -1 / precisions[precisions > 0]
    field = date.posterior.field.as_solved
    return _conditioning(aim, field, evidence.take(first), columns, nuggets, progress)
