"""With a covariate process, the field's mean is averaged with a random forest.

The two err differently, above all far from the stations, where the field goes on along its slopes
and a forest keeps to what it has seen. So their average errs by less than either. The forest's
share grows with the field's variance. The field's errors are kept for the average, and are
calibrated by the average's own cross-validation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...numerics.forest import Forest
from ...progress import Progress, part
from ..model.inducing_points import CHUNK
from ..model.stations import Stations
from ..solvers.interface import GaussianData, Solution
from .process_term import MOST_SHARE, ProcessTerm

#: The prior of the forest's usual share. The residuals move it: to 0 if the field is far better.
SHARE, SHARE_SD = 0.4, 0.12
#: So small a share is not worth the time.
SLIGHT = 0.04
#: A forest needs so many places, and is grown on about so many stations at most.
FEWEST, MOST = 20, 3000


def averaged_with_forest(
    solution: Solution, stations: Stations, data: GaussianData, progress: Progress
) -> Solution:
    """Return the solution averaged with a forest, if that helps its cross-validation."""
    field, cv, z, process = solution.field, solution.cv, data.values, stations.process
    if process is None:
        return solution
    places = np.arange(len(z)) if stations.places is None else stations.places
    if places.max() < FEWEST:
        return solution
    # A pseudo-observation counts for less than a measurement.
    variances = cv.total + cv.unit * data.extra
    rows = np.flatnonzero(places % (len(z) // MOST + 1) == 0)[: 2 * MOST]
    some, own = stations.take(rows), np.unique(places[rows], return_inverse=True)[1]
    points = process.to_cut(process.describe(some)[0], some)
    weights = np.median(cv.total) / variances
    forest, unseen = Forest.grown(points, z[rows], weights[rows], own, progress)
    usual = float(np.median(cv.variance)) + field.nugget
    ratios = (cv.variance + field.nugget) / usual
    apart, residuals = ratios[rows] * (unseen - cv.mean[rows]), z[rows] - cv.mean[rows]
    pulls = apart / variances[rows]
    # Among too many covariates, trees cut mostly by chance.
    expected = SHARE * np.exp(-process.crowding)
    share = (pulls @ residuals + expected / SHARE_SD**2) / (pulls @ apart + 1 / SHARE_SD**2)
    share = min(float(share), MOST_SHARE) - SLIGHT
    if share <= 0:
        return solution
    others = np.empty(len(z))
    for run, at in stations.chunks(CHUNK, part(progress, 1, 1)) if len(rows) < len(z) else ():
        others[run] = forest(process.to_cut(process.describe(at)[0], at))
    others[rows], shares = unseen, np.minimum(share * ratios, MOST_SHARE)
    terms = (
        replace(t, forest=forest, share=share * field.nugget / usual)
        if isinstance(t, ProcessTerm)
        else t
        for t in field.others
    )
    return replace(
        solution,
        field=replace(field, others=tuple(terms)),
        cv=replace(cv, mean=cv.mean + shares * (others - cv.mean)),
        notes=[*solution.notes, f"A forest of regression trees usually counts for {share:.0%}."],
    )
