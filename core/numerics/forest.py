"""A small forest of regression trees, whose cuts are the best of a few random ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..progress import Progress, batches

#: So many trees, each so deep at most and grown on this share of the stations' places.
TREES, DEPTH, SHARE = 48, 10, 0.7
#: A leaf has at least so many stations.
LEAF = 2
#: A split is the best of random cuts in this share of the rows, and at most so many.
TRIED, MOST_TRIED = 0.5, 16
#: Points that descend the trees at once.
PIECE = 512


@dataclass(frozen=True, eq=False)
class Forest:
    """Node k's children are 2k and 2k + 1, and the roots are the nodes from TREES to 2·TREES."""

    #: The row that each node cuts, and where; and the mean at each node of the last level.
    rows: np.ndarray
    cuts: np.ndarray
    means: np.ndarray

    @classmethod
    def grown(
        cls,
        points: np.ndarray,
        values: np.ndarray,
        weights: np.ndarray,
        places: np.ndarray,
        progress: Progress,
    ) -> tuple[Forest, np.ndarray]:
        """Grow it on a column of ``points`` for each station.

        Also return each station's estimate by the trees that have no station at its place.
        """
        rng, count = np.random.default_rng(0), int(places.max()) + 1
        inside = (rng.random((TREES, count)).argsort(axis=0) < SHARE * TREES)[:, places]
        tree, station = np.nonzero(inside)
        node, tried = TREES + tree, int(np.clip(TRIED * len(points), 2, MOST_TRIED))
        rows, cuts = np.zeros(TREES << DEPTH, np.intp), np.full(TREES << DEPTH, np.inf)
        for level in range(DEPTH):
            progress(level / DEPTH)
            # Drawn for every node, so that a change in one leaves the others as they were.
            chosen = rng.integers(len(points), size=(TREES << level, tried))
            shares = rng.random(chosen.shape)
            first = np.diff(node, prepend=0) > 0
            nodes, starts, own = node[first], np.flatnonzero(first), np.cumsum(first) - 1
            chosen, shares = (each[nodes - (TREES << level)] for each in (chosen, shares))
            seen = points[chosen[own], station[:, None]]
            low, high = (f.reduceat(seen, starts) for f in (np.minimum, np.maximum))
            tries = low + shares * (high - low)
            above = seen > tries[own]
            gains = _gains(above, values[station], weights[station], starts, own)
            best, split = gains.argmax(axis=1), gains.max(axis=1) > 0
            each = np.arange(len(nodes))
            rows[nodes] = chosen[each, best]
            cuts[nodes] = np.where(split, tries[each, best], np.inf)
            node = 2 * node + (above[np.arange(len(own)), best[own]] & split[own])
            order = np.argsort(node, kind="stable")
            node, station = node[order], station[order]
        sums, mass = (
            np.bincount(node - len(rows), each[station], len(rows))
            for each in (weights * values, weights)
        )
        forest = cls(rows, cuts, sums / np.maximum(mass, 1e-290))
        return forest, forest(points, ~inside)

    def __call__(self, points: np.ndarray, trees: np.ndarray | None = None) -> np.ndarray:
        """The mean for each column of ``points``: of all ``trees``, or of those marked for it."""
        result = np.empty(points.shape[1])
        for some in batches(len(result), PIECE):
            table = np.ascontiguousarray(points[:, some].T)
            first = np.arange(len(table)) * len(points)
            node = np.repeat(np.arange(TREES, 2 * TREES)[:, None], len(table), axis=1)
            for _ in range(DEPTH):
                above = table.take(self.rows.take(node) + first) > self.cuts.take(node)
                node += node
                node += above
            means = self.means.take(node - len(self.rows))
            result[some] = np.average(means, 0, None if trees is None else trees[:, some])
        return result


def _gains(
    above: np.ndarray, values: np.ndarray, weights: np.ndarray, starts: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """By how much each cut of each node lowers the sum of squares; 0 if a side is too small."""
    mass, size = np.add.reduceat(weights, starts), np.diff(starts, append=len(own))[:, None]
    pulls = weights * (values - (np.add.reduceat(weights * values, starts) / mass)[own])
    counts, upper, sums = (
        np.add.reduceat(above * each[:, None], starts)
        for each in (np.ones(len(own)), weights, pulls)
    )
    gains = sums**2 / np.maximum(upper * (mass[:, None] - upper), 1e-12)
    return gains * (np.minimum(counts, size - counts) >= LEAF)
