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

from ....numerics.dense import column_dots, inverse_root, lower_times, product
from ....numerics.dissection import LatticeCholesky
from ....numerics.residuals import verify_dense
from ....progress import Progress, part
from ....space.places import patches
from ...model.covariate_process import ProcessCovariance
from ...model.inducing_points import CHUNK, INDUCING_POINTS, Basis
from ...model.stations import Stations
from ...posterior.node_fields import NodeFields
from ...posterior.process_term import ProcessTerm
from ..dense.kriging import Kriged
from ..dense.solver import DenseSolver
from ..interface import Evidence, Solution
from .effects import Regression
from .levels import Level
from .penalty import STRENGTH
from .solver import SparseSolver, level_and_scale, weights_of

#: The pilot takes all of up to so many stations, and else clumps of about half as many.
PILOT = 3000
#: The inducing points are as many as keep their responses within so many node values, and at least
#: these.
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

    def tune(self, evidence: Evidence, keep: np.ndarray, progress: Progress) -> None:
        """Fit the process on the pilot's stations, and the penalty on what its effect leaves."""
        stations, rows, pilot = self.stations, self._rows, copy(self._pilot)
        # The two solvers' units of variance differ by about the pilot's nugget.
        extra = evidence.extra[rows] * pilot.prior.at(pilot.theta).nugget
        sample = replace(evidence.take(rows), extra=extra)
        pilot.tune(sample, keep[rows], part(progress, 0, 0.4))
        kriged = Kriged(pilot.stations, pilot.prior.at(pilot.theta), sample)
        rest = evidence.values - kriged.basis.at_stations(stations, kriged.coefficients)
        # Fitted effects leave too small a nugget, and cross-validated ones too large a one.
        pulls = kriged.solved(kriged.features.T)[1]
        own = kriged.basis.nugget * np.einsum("ji,ij->i", pulls, kriged.features)
        rest[rows] += own * kriged.alpha / kriged.precision / 2
        super().tune(replace(evidence, values=rest), keep, part(progress, 0.5, 1))

        scale = level_and_scale(rest, weights_of(evidence))[1]
        nugget = self._nugget * scale**2 / sample.unit(kriged.misfit)
        most = int(np.clip(RESPONSES / self.level.mesh.size, FEWEST_INDUCING, INDUCING_POINTS))
        basis = partial(Basis, cast(ProcessCovariance, kriged.model.process), stations, most=most)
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

    def regression(self, design: sparse.csr_matrix) -> Regression:
        """Set up the regression on the process's features."""
        self._regression = ProcessRegression(self.level, design, self.stations, self._basis)
        return self._regression

    def solve(self, evidence: Evidence, progress: Progress, by_place: bool = True) -> Solution:
        """Solve the lattice and the features together. To them, the remainder is more nugget."""
        noisier = replace(evidence, extra=evidence.extra + self._remainder)
        solution = super().solve(noisier, progress, by_place)
        d, cv, regression = solution.field.spatial, solution.cv, self._regression
        growth = 1 / np.maximum(1 - weights_of(noisier) * regression.leverage, 0.1)
        term = ProcessTerm(
            d,
            self._basis,
            d.scale * regression.coefficients,
            regression.coefficients_root,
            NodeFields.ready(d.lattice, regression.krigings.T),
            np.empty((0, self._basis.size)),
            float(np.median(regression.leverage * growth + self._remainder)),
        )
        cv = replace(cv, variance=cv.variance + cv.unit * self._remainder)
        return replace(solution, field=solution.field.plus(term), cv=cv)


class ProcessRegression(Regression):
    """A regression on features, which leaves the lattice the values less their effect."""

    def __init__(
        self, level: Level, design: sparse.csr_matrix, stations: Stations, basis: Basis
    ) -> None:
        super().__init__(level, stations.u, design)
        self._stations, self._basis = stations, basis

    def solve(
        self, factor: LatticeCholesky, z: np.ndarray, weights: np.ndarray, progress: Progress
    ) -> None:
        """Solve for the features' coefficients through their Schur complement, and then for d."""
        width = self._basis.size + 1
        products, squares = np.zeros((self._design.shape[1], width)), np.zeros((width, width))
        for rows, at in self._stations.chunks(CHUNK):
            progress(0.8 * rows.start / len(z))
            columns = np.column_stack([self._basis.features(at)[0], z[rows]])
            weighted, design = columns * weights[rows, None], self._design[rows]
            nodes = np.unique(design.indices)
            products[nodes] += design[:, nodes].T @ weighted
            squares += product(columns.T, weighted)
        solved = factor.solve(products)
        rest = squares - product(products.T, solved) + 1e-12 * np.diag(np.diag(squares))
        precision = rest[:-1, :-1] + np.eye(width - 1)
        self.coefficients_root, self.krigings = inverse_root(precision.copy()), solved[:, :-1]
        self.coefficients = product(
            product(self.coefficients_root, rest[:-1, -1]), self.coefficients_root
        )
        verify_dense("the covariates' equations", precision, self.coefficients, rest[:-1, -1])
        self._effect = self._basis.at_stations(self._stations, self.coefficients)
        super().solve(factor, z - self._effect, weights, part(progress, 0.8, 1))
        self.misfit += self.coefficients @ self.coefficients

    def at_stations(
        self, u: np.ndarray, design: sparse.csr_matrix
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimates, and the features' part of their variance over the nugget."""
        self.leverage = np.empty(design.shape[0])
        for rows, at in self._stations.chunks(CHUNK):
            some = design[rows]
            nodes = np.unique(some.indices)
            loads = self._basis.features(at)[0] - some[:, nodes] @ self.krigings[nodes]
            whitened = lower_times(self.coefficients_root, loads.T, overwrite=True)
            self.leverage[rows] = column_dots(whitened, whitened)
        return super().at_stations(u, design)[0] + self._effect, self.leverage.copy()
