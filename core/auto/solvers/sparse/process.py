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
from ...model.covariate_process import Stack
from ...model.inducing_points import ANCHORS, Basis, chunks
from ...model.stations import Stations
from ...posterior.process_term import StackField
from ..dense.kernel import NOISE
from ..dense.process import StackSolver
from ..interface import Evidence, Solution
from .effects import Effects
from .large import Ready
from .levels import Level
from .penalty import STRENGTH
from .solver import NodewiseSolver, level_and_scale, weights_of

#: The pilot takes all of up to so many stations, and else clumps of about half as many.
PILOT = 3000
#: The anchors are as many as keep their responses within so many node values, and at least these.
RESPONSES, FEWEST_ANCHORS = 2.5e7, 60
#: The remainder is at most this share of what the lattice takes for noise.
MOST_REMAINDER = 0.7


class StackNodeSolver(NodewiseSolver):
    def __init__(self, stations: Stations, stack: Stack) -> None:
        super().__init__(stations)
        self._rows = np.arange(len(stations.x))
        if len(stations.x) > PILOT:
            clumps = patches(stations.x * stations.aspect, stations.y, 32, 50)
            self._rows = np.unique(np.concatenate(clumps))
        self._pilot = StackSolver(stations.take(self._rows), stack)

    def tune(self, evidence: Evidence, keep: np.ndarray, progress: Progress) -> None:
        stations, rows, pilot = self.stations, self._rows, copy(self._pilot)
        values, weights, extra, counts = (
            each[rows]
            for each in (evidence.values, evidence.weights, evidence.extra, evidence.counts)
        )
        # The two solvers' units of variance differ by about the pilot's noise.
        sample = Evidence(values, weights, extra * np.exp(pilot.theta[NOISE]), counts)
        pilot.tune(sample, keep[rows], part(progress, 0, 0.4))
        solved = pilot.equations(sample)
        rest = evidence.values - solved.basis.at_stations(stations, solved.heights)
        # Fitted effects leave too little noise, and those that are left out too much.
        rest[rows] += solved.own_parts() / 2
        super().tune(replace(evidence, values=rest), keep, part(progress, 0.5, 1))

        scale = level_and_scale(rest, weights_of(evidence))[1]
        noise = self._noise * scale**2 / sample.unit(solved.whole.misfit)
        anchors = int(np.clip(RESPONSES / self.level.mesh.size, FEWEST_ANCHORS, ANCHORS))
        few = stations.take(slice(1, None, len(rest) // 1000 + 1))
        remainder = Basis(pilot.effect, stations, noise, anchors).features(few.x, few.y, few.t)[1]
        share = 1 - min(float(remainder.mean()), MOST_REMAINDER)
        self.theta = self.theta + np.log(share) * (np.arange(len(self.theta)) == STRENGTH)
        self._pilot, self._basis = pilot, Basis(pilot.effect, stations, share * noise, anchors)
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
        self._effects = StackEffects(self.level, design, self.stations, self._basis)
        return self._effects

    def solve(self, evidence: Evidence, progress: Progress, by_place: bool = True) -> Solution:
        noisier = replace(evidence, extra=evidence.extra + self._remainder)
        solution = super().solve(noisier, progress, by_place)
        d, left, effects = solution.field, solution.left_out, self._effects
        growth = 1 / np.maximum(1 - weights_of(noisier) * effects.leverage, 0.1)
        field = StackField.around(
            d,
            self._basis,
            d.scale * effects.heights,
            effects.heights_root,
            Ready(d.means.lattice, effects.krigings.T),
            float(np.median(effects.leverage * growth + self._remainder)),
        )
        left = replace(left, variance=left.variance + left.unit * self._remainder)
        return replace(solution, field=field, left_out=left)


class StackEffects(Effects):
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
        self.heights_root, self.krigings = inverse_root(precision.copy()), solved[:, :-1]
        self.heights = product(product(self.heights_root, rest[:-1, -1]), self.heights_root)
        verify_dense("the covariates' equations", precision, self.heights, rest[:-1, -1])
        self._effect = self._basis.at_stations(self._stations, self.heights)
        super().solve(factor, z - self._effect, weights, part(progress, 0.8, 1))
        self.misfit += self.heights @ self.heights

    def at_stations(
        self, u: np.ndarray, design: sparse.csr_matrix
    ) -> tuple[np.ndarray, np.ndarray]:
        self.leverage = np.empty(design.shape[0])
        for rows, place in chunks(*self._place):
            some = design[rows]
            nodes = np.unique(some.indices)
            loads = self._basis.features(*place)[0] - some[:, nodes] @ self.krigings[nodes]
            whitened = lower_times(self.heights_root, loads.T, overwrite=True)
            self.leverage[rows] = column_dots(whitened, whitened)
        return super().at_stations(u, design)[0] + self._effect, self.leverage.copy()
