"""The solver for large networks, with a stack of covariates.

The stack's sizes are those that the solver for few stations finds on a sample, its *pilot*. The
lattice's penalty is tuned on what the pilot's effect leaves, and then both are solved together.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from ....numerics.dense import column_dots, inverse_root, lower_times, product
from ....numerics.dissection import LatticeCholesky
from ....numerics.residuals import verify_dense
from ....progress import Progress, part
from ....space.places import patches
from ...model.covariate_process import CovariateProcess
from ...model.inducing_points import INDUCING_POINTS, Basis, chunks
from ...model.stations import Stations
from ...posterior.process_term import ProcessField
from ..dense.kernel import NUGGET
from ..dense.process import DenseProcessSolver
from ..interface import Evidence, Solution
from .effects import Effects
from .large import Ready
from .levels import Level
from .penalty import STRENGTH
from .solver import SparseSolver, level_and_scale, weights_of

#: The pilot takes all of up to so many stations, and else clumps of about half as many.
PILOT = 3000
#: The anchors are as many as keep their responses within so many node values, and at least these.
RESPONSES, FEWEST_INDUCING = 2.5e7, 60
#: The remainder is at most this share of what the lattice takes for noise.
MOST_REMAINDER = 0.7


class SparseProcessSolver(SparseSolver):
    def __init__(self, stations: Stations, process: CovariateProcess) -> None:
        super().__init__(stations)
        self._rows = np.arange(len(stations.x))
        if len(stations.x) > PILOT:
            clumps = patches(stations.x * stations.aspect, stations.y, 32, 50)
            self._rows = np.unique(np.concatenate(clumps))
        self._pilot = DenseProcessSolver(stations.take(self._rows), process)

    def tune(self, evidence: Evidence, keep: np.ndarray, progress: Progress) -> None:
        stations, rows, pilot = self.stations, self._rows, copy(self._pilot)
        values, weights, extra, counts = (
            each[rows]
            for each in (evidence.values, evidence.weights, evidence.extra, evidence.counts)
        )
        # The two solvers' units of variance differ by about the pilot's noise.
        sample = Evidence(values, weights, extra * np.exp(pilot.theta[NUGGET]), counts)
        pilot.tune(sample, keep[rows], part(progress, 0, 0.4))
        solved = pilot.equations(sample)
        rest = evidence.values - solved.basis.at_stations(stations, solved.coefficients)
        # Fitted effects leave too little noise, and those that are left out too much.
        rest[rows] += solved.own_parts() / 2
        super().tune(replace(evidence, values=rest), keep, part(progress, 0.5, 1))

        scale = level_and_scale(rest, weights_of(evidence))[1]
        nugget = self._nugget * scale**2 / sample.unit(solved.whole.misfit)
        anchors = int(np.clip(RESPONSES / self.level.mesh.size, FEWEST_INDUCING, INDUCING_POINTS))
        few = stations.take(slice(1, None, len(rest) // 1000 + 1))
        remainder = Basis(pilot.effect, stations, nugget, anchors).features(few.x, few.y, few.t)[1]
        share = 1 - min(float(remainder.mean()), MOST_REMAINDER)
        self.theta = self.theta + np.log(share) * (np.arange(len(self.theta)) == STRENGTH)
        self._pilot, self._basis = pilot, Basis(pilot.effect, stations, share * nugget, anchors)
        parts = chunks(stations.x, stations.y, stations.t)
        self._remainder = np.concatenate([self._basis.features(*place)[1] for _, place in parts])

    def _refined(self, level: Level, used: float) -> Level | None:
        """The features' krigings need a lattice that can be factorised."""
        finer = super()._refined(level, used)
        for factor in (2, 1.4):
            if finer is not None and finer.is_large:
                finer = self._levels.finer(level, factor)
        return None if finer is None or finer.is_large else finer

    def effects(self, design: sparse.csr_matrix) -> Effects:
        self._effects = ProcessEffects(self.level, design, self.stations, self._basis)
        return self._effects

    def solve(self, evidence: Evidence, progress: Progress, by_place: bool = True) -> Solution:
        noisier = replace(evidence, extra=evidence.extra + self._remainder)
        solution = super().solve(noisier, progress, by_place)
        d, cv, effects = solution.field, solution.cross_validation, self._effects
        growth = 1 / np.maximum(1 - weights_of(noisier) * effects.leverage, 0.1)
        field = ProcessField.around(
            d,
            self._basis,
            d.scale * effects.coefficients,
            effects.coefficients_root,
            Ready(d.means.lattice, effects.krigings.T),
            float(np.median(effects.leverage * growth + self._remainder)),
        )
        cv = replace(cv, variance=cv.variance + cv.unit * self._remainder)
        return replace(solution, field=field, cross_validation=cv)


class ProcessEffects(Effects):
    """To the lattice it is one without covariates: that of d, were the features' heights known."""

    def __init__(
        self, level: Level, design: sparse.csr_matrix, stations: Stations, basis: Basis
    ) -> None:
        super().__init__(level, stations.u, design)
        self._stations, self._basis = stations, basis
        self._place = stations.x, stations.y, stations.t

    def solve(
        self, factor: LatticeCholesky, z: np.ndarray, weights: np.ndarray, progress: Progress
    ) -> None:
        width = self._basis.size + 1
        products, squares = np.zeros((self._design.shape[1], width)), np.zeros((width, width))
        for rows, place in chunks(*self._place):
            progress(0.8 * rows.start / len(z))
            columns = np.column_stack([self._basis.features(*place)[0], z[rows]])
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
        self.leverage = np.empty(design.shape[0])
        for rows, place in chunks(*self._place):
            some = design[rows]
            nodes = np.unique(some.indices)
            loads = self._basis.features(*place)[0] - some[:, nodes] @ self.krigings[nodes]
            whitened = lower_times(self.coefficients_root, loads.T, overwrite=True)
            self.leverage[rows] = column_dots(whitened, whitened)
        return super().at_stations(u, design)[0] + self._effect, self.leverage.copy()
