"""Which column of a series' table each row of the stations belongs to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

#: A station that has moved by less than this share of the network's width stays one column.
STAYS = 0.005


def sites_of(
    owners: np.ndarray, x: np.ndarray, y: np.ndarray, classes: Sequence[np.ndarray]
) -> np.ndarray:
    """Number the rows by their station and, if that has moved or changed its class, by that too."""
    if not len(owners):
        return owners
    _, first, site = np.unique(owners, return_index=True, return_inverse=True)
    step = 2 * (STAYS * max(np.ptp(x), np.ptp(y)) or 1)
    moves = np.round((x - x[first][site] + 1j * (y - y[first][site])) / step)
    for values in (moves, *classes):
        own = np.unique(values, return_inverse=True)[1].astype(np.int64)
        site = np.unique(site * (own.max() + 1) + own, return_inverse=True)[1].astype(np.int64)
    return site


def column_keys(sites: np.ndarray, rows: Sequence[np.ndarray]) -> np.ndarray:
    """For the ``rows`` of each date in turn, a key that is the same within a column.

    A second value of one site on one date has a column of its own.
    """
    dates = np.repeat(np.arange(len(rows), dtype=np.int64), [len(each) for each in rows])
    own = sites[np.concatenate(rows)]
    pairs = dates * len(sites) + own
    order, repeats = np.argsort(pairs, kind="stable"), np.empty(len(pairs), np.int64)
    repeats[order] = np.arange(len(pairs)) - np.searchsorted(pairs[order], pairs[order])
    return own + len(sites) * repeats
