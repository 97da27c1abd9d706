"""The sparse solver, with a covariate process.

The process's parameters are those that the dense solver finds on a sample, its *pilot*. The
lattice's penalty is tuned on what the pilot's effect leaves, and then both are solved together.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy import sparse

from ....numerics.dense import inverse_root
from ....progress import Progress, part
from ....space.places import patches
from ...model.covariate_process import ProcessCovariance
from ...model.inducing_points import CHUNK, INDUCING_POINTS, ProcessFeatures
from ...model.stations import Stations
from ...posterior.field import Field
from ...posterior.node_fields import NodeFields
from ...posterior.process_term import ProcessTerm
from ...posterior.spatial_term import SpatialTerm
from ..dense.kriging import FullKriging
from ..dense.solver import DenseSolver
from ..interface import GaussianData, Solution
from .levels import Level
from .penalty import STRENGTH
from .regression import Regression
from .solver import SparseSolver, level_and_scale, weights_of

#: The pilot takes all of up to so many stations, and else clumps of about half as many.
PILOT = 3000
#: The inducing points' responses take about so many node values, but there are at least so many.
RESPONSES, FEWEST_INDUCING = 2.5e7, 60
#: The remainder is at most this share of what the lattice takes for nugget.
MOST_REMAINDER = 0.7


def pilot_rows(stations: Stations) -> np.ndarray:
    """Return the stations that a covariate process's parameters are fitted on."""
    if len(stations) <= PILOT:
        return np.arange(len(stations))
    return np.unique(
        np.concatenate(patches(stations.x * stations.space.aspect, stations.y, 32, 50))
    )


class SparseProcessSolver(SparseSolver):
    """The sparse solver with a covariate process."""

    def __init__(self, stations: Stations) -> None:
        super().__init__(stations)
        self._rows = pilot_rows(stations)
        self._pilot = DenseSolver(stations.take(self._rows))

    def tune(self, data: GaussianData, keep: np.ndarray, progress: Progress) -> None:
        """Fit the process on the pilot's stations, and the penalty on what its effect leaves."""
        stations, rows, pilot = self.stations, self._rows, copy(self._pilot)
        # The two solvers' units of variance differ by about the pilot's nugget.
        extra = data.extra[rows] * pilot.prior.at(pilot.theta).nugget
        sample = replace(data.take(rows), extra=extra)
        pilot.tune(sample, keep[rows], part(progress, 0, 0.4))
        kriged = FullKriging(pilot.stations, pilot.prior.at(pilot.theta), sample)
        rest = data.values - kriged.basis.at_stations(stations, kriged.coefficients)
        # Fitted effects leave too small a nugget, and cross-validated ones too large a one.
        pulls = kriged.solved(kriged.features.T)[1]
        own = kriged.basis.nugget * np.einsum("ji,ij->i", pulls, kriged.features)
        rest[rows] += own * kriged.alpha / kriged.precision / 2
        super().tune(replace(data, values=rest), keep, part(progress, 0.5, 1))

        scale = level_and_scale(rest, weights_of(data))[1]
        nugget = self._nugget * scale**2 / sample.unit(kriged.misfit)
        most = int(np.clip(RESPONSES / self.level.mesh.size, FEWEST_INDUCING, INDUCING_POINTS))
        basis = partial(
            ProcessFeatures, cast(ProcessCovariance, kriged.model.process), stations, most=most
        )
        few = stations.take(slice(1, None, len(rest) // 1000 + 1))
        share = 1 - min(float(basis(nugget).features(few)[1].mean()), MOST_REMAINDER)
        self.theta = self.theta + np.log(share) * (np.arange(len(self.theta)) == STRENGTH)
        self._pilot, self._basis = pilot, basis(share * nugget)
        self._remainder = np.concatenate(
            [self._basis.features(at)[1] for _, at in stations.chunks(CHUNK)]
        )

    def _refined(self, level: Level, used: float) -> Level | None:
        """The features' krigings need a lattice that can be factorised."""
        finer = super()._refined(level, used)
        for factor in (2, 1.4):
            if finer is not None and finer.is_large:
                finer = self._levels.finer(level, factor)
        return None if finer is None or finer.is_large else finer

    def regression(self) -> Regression:
        """Set up the regression on the process's features."""
        return ProcessRegression(self.stations, self._basis, self._remainder)

    def solve(self, data: GaussianData, progress: Progress, by_place: bool = True) -> Solution:
        """Solve the lattice and the features together. To them, the remainder is more nugget."""
        noisier = replace(data, extra=data.extra + self._remainder)
        solution = super().solve(noisier, progress, by_place)
        variance = solution.cv.variance + solution.cv.unit * self._remainder
        return replace(solution, cv=replace(solution.cv, variance=variance))


class ProcessRegression(Regression):
    """The regression on the process's features, which leave a ``remainder`` at each station."""

    def __init__(self, stations: Stations, basis: ProcessFeatures, remainder: np.ndarray) -> None:
        super().__init__(stations)
        self._basis, self._remainder, self.size = basis, remainder, basis.size

    def columns(self, at: Stations, design: sparse.csr_matrix) -> np.ndarray:
        """Return the features."""
        return self._basis.features(at)[0]

    def field(self, d: SpatialTerm, own: np.ndarray) -> Field:
        """Add the process as a term of its own."""
        term = ProcessTerm(
            d,
            self._basis,
            d.scale * self.coefficients,
            inverse_root(self.precision.copy()),
            NodeFields.ready(d.lattice, self.responses.T),
            np.empty((0, self.size)),
            float(np.median(self.left_out + self._remainder)),
        )
        return Field(d, (term,))
