"""The centre of a stack's field is averaged with a forest.

The two err differently, above all far from the stations, where the field goes on along its slopes
and a forest keeps to what it has seen. So their average misses by less than either. The forest's
share grows with the field's variance. The field's errors are kept for the average, and are checked
against its own left-out misses.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.forest import Forest
from ...progress import Progress
from ..model.inducing_points import chunks
from ..model.stations import Stations
from ..solvers.interface import Evidence, Solution
from .process_term import MOST_SHARE, ProcessField

#: The prior of the forest's usual share. The misses move it: to 0 if the field is far better.
SHARE, SHARE_SD = 0.4, 0.12
#: So small a share is not worth the time.
SLIGHT = 0.04
#: A forest needs so many places, and is grown on about so many stations at most.
FEWEST, MOST = 20, 3000


def blended(
    solution: Solution, stations: Stations, evidence: Evidence, progress: Progress
) -> Solution:
    field, cv, z = solution.field, solution.cross_validation, evidence.values
    places = np.arange(len(z)) if stations.places is None else stations.places
    if not isinstance(field, ProcessField) or places.max() < FEWEST:
        return solution
    # A stand-in counts for less than a measurement.
    variances = cv.total + cv.unit * evidence.extra
    weights, process = np.median(cv.total) / variances, field.basis.process
    rows = np.flatnonzero(places % (len(z) // MOST + 1) == 0)[: 2 * MOST]
    some = stations.take(rows)
    points = process.to_cut(process.describe(some.x, some.y, some.t)[0], some.x, some.y)
    own = np.unique(places[rows], return_inverse=True)[1]
    forest, unseen = Forest.grown(points, z[rows], weights[rows], own, progress)
    usual = float(np.median(cv.variance)) + field.nugget
    doubts = (cv.variance + field.nugget) / usual
    apart, residuals = doubts[rows] * (unseen - cv.mean[rows]), z[rows] - cv.mean[rows]
    pulls = apart / variances[rows]
    # Among too many covariates, trees cut mostly by chance.
    expected = SHARE * np.exp(-process.crowding)
    share = (pulls @ residuals + expected / SHARE_SD**2) / (pulls @ apart + 1 / SHARE_SD**2)
    share = min(float(share), MOST_SHARE) - SLIGHT
    if share <= 0:
        return solution
    others = np.empty(len(z))
    for part, (x, y, t) in chunks(stations.x, stations.y, stations.t) if len(rows) < len(z) else ():
        progress(1.0)
        others[part] = forest(process.to_cut(process.describe(x, y, t)[0], x, y))
    others[rows], shares = unseen, np.minimum(share * doubts, MOST_SHARE)
    return replace(
        solution,
        field=replace(field, forest=forest, share=share / usual),
        cross_validation=replace(cv, mean=cv.mean + shares * (others - cv.mean)),
        note=f"{solution.note} A forest of regression trees usually counts for {share:.0%}.",
    )
