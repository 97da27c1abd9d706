"""How well the surface bridges a gap: by leaving out whole squares of points.

A point that is left out alone lies beside its neighbours, and says little of the errors between
tracks. A large survey has points enough to test those.
"""

from __future__ import annotations

import numpy as np

from ....numerics.knots import widening
from ....numerics.lattice import Lattice
from ....progress import Progress, in_turn
from .equations import Equations
from .levels import Level, crowds

#: So many squares are left out, each alone. At most so many points of each are predicted.
SQUARES, EACH = 60, 100
#: A square has so many cells a side, and is predicted from the points within so many more.
SIDE, BUFFER = 30, 18
#: Those cells are wider than the lattice's until, with squares of a third of the side, the points
#: fill this share of the area that they fill with squares four times as wide. So several tracks
#: cross each square.
FILLED = 0.65


def cross_validate_in_blocks(
    level: Level, theta: np.ndarray, values: np.ndarray, weights: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Leave out squares of points in turn.

    Return some of their rows, the residuals, and the surface's variance there over the nugget.
    """
    cell, rng = _cell(level, progress), np.random.default_rng(0)
    half = SIDE / 2 + BUFFER
    outward = half + widening(half, 2.5)
    knots = cell * np.r_[-outward[::-1], np.arange(-half, half + 1), outward]
    found = [(np.empty(0, np.intp), np.empty(0), np.empty(0))]
    for centre, phase in in_turn(progress, rng.integers(len(values), size=SQUARES).tolist()):
        east, north = np.round([level.x[centre], level.y[centre]])
        rows = np.flatnonzero((level.x > east - cell * half) & (level.x < east + cell * half))
        apart = np.maximum(np.abs(level.x[rows] - east), np.abs(level.y[rows] - north)) / cell
        hidden, known = rows[apart < SIDE / 2], rows[(apart >= SIDE / 2) & (apart < half)]
        if np.minimum(weights[known], 1).sum() < 10:
            continue
        hidden, lattice = hidden[:: len(hidden) // EACH + 1], Lattice(east + knots, north + knots)
        given, asked = (lattice.locate(level.x[some], level.y[some]) for some in (known, hidden))
        factor = Equations(level, theta, lattice, given.moments(weights[known])).factorise(phase)
        surface = factor.solve(given.design().T @ (weights[known] * values[known]))
        design = asked.design()
        variances = np.sum(factor.whiten(design.T.toarray()) ** 2, axis=0)
        found.append((hidden, values[hidden] - design @ surface, variances))
    rows, residuals, variances = map(np.concatenate, zip(*found))
    return rows, residuals, variances


def _cell(level: Level, progress: Progress) -> float:
    cell, span = 1.0, max(level.x.max(), level.y.max())
    while 8 * SIDE * cell < span:
        progress(0)
        if len(crowds(level, cell * SIDE / 3)) > 16 * FILLED * len(
            crowds(level, cell * SIDE * 4 / 3)
        ):
            break
        cell *= 2
    return cell
