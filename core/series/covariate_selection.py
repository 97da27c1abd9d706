"""Whether a covariate of the date helps the maps.

Its likelihood cannot tell. Satellite rain says where it is dry, on many dates, and may still
mislead on the few wet ones that make the error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..progress import Progress, part
from .learning import learn
from .maps import Mapper, krige
from .model import SeriesModel
from .table import SeriesTable

#: So many dates can show that a covariate is of no use. At most so many are scored.
FEWEST_DATES, SCORED_DATES = 30, 300
#: A left-out station has had a say in its date's slope, which flatters by about this share.
LEAST_GAIN = 0.01


class Candidate(NamedTuple):
    """A series that has been learned with one choice of covariates."""

    table: SeriesTable
    model: SeriesModel
    mapper: Mapper

    @classmethod
    def of(cls, table: SeriesTable, progress: Progress) -> Candidate:
        """Learn the table's model, and calibrate its maps."""
        robust, phase = table.options.robust, part(progress, 0, 0.9)
        model = learn(table.record(), table.stations, table.process_sizes, robust, phase)
        return cls(table, model, Mapper.of(table, model, part(progress, 0.9, 1)))

    def squared_residuals(self, dates: np.ndarray, gross: np.ndarray, progress: Progress) -> float:
        """Sum the squared cross-validation residuals of some dates, less the ``gross`` errors."""
        total = 0.0
        for date in dates:
            progress(1.0)
            one = slice(date, date + 1)
            table, model = self.table.on(one), self.model.on(one)
            _, _, rows, _, cv, _ = krige(table, model)
            residuals = table.transform.mean(cv.mean, cv.total) - table.observed.typical[0, rows]
            total += residuals**2 @ ~gross[date, rows]
        return total


def select_covariates(table: SeriesTable, progress: Progress) -> tuple[Candidate, list[str]]:
    """Learn the series without the time-varying covariates that do not help, and warn of them."""
    tested = [
        covariate for covariate in table.stations.covariates if covariate.index in table.varying
    ]
    tested, warnings = tested if len(table.days) >= FEWEST_DATES else [], []
    share = 1 / (len(tested) + 1)
    best = Candidate.of(table, part(progress, 0, share))
    for k, covariate in enumerate(tested, 1):
        phase = part(progress, k * share, (k + 1) * share)
        other = Candidate.of(best.table.without(covariate), phase)
        # The dates on which the stations differ most make the error.
        weights = (best.model.size + other.model.size) * (
            table.present & ~table.observed.censored
        ).sum(1)
        dates = np.argsort(-weights, kind="stable")[: min(SCORED_DATES, np.count_nonzero(weights))]
        gross = best.model.state.gross & other.model.state.gross
        before, after = (each.squared_residuals(dates, gross, phase) for each in (other, best))
        if after > (1 - LEAST_GAIN) * before:
            best = other
            warnings.append(
                f"{table.stations.labels[covariate.index]} does not help: over the series, the "
                "cross-validation error is no smaller with it. So it is left out."
            )
    return best, warnings
