"""The solver for large networks: one sparse equation for each node.

After a pass over the points the cost depends on the lattice alone, and the lattice is refined
only while the data resolve it.
"""

from __future__ import annotations

from functools import partial
from itertools import count
from typing import ClassVar

import numpy as np
from scipy import sparse

from ...barriers.cut_lattice import CutLattice
from ...numerics.lattice import CHUNK
from ...numerics.places import leave_out
from ...progress import Progress, part
from ...wording import number
from ..field import Field, NodeFields, term_count
from ..prior.stations import Stations
from ..solver import Evidence, LeftOut, Solution
from .effects import Effects
from .joint import NodeJoint
from .levels import Level, Levels
from .penalty import RATIO, START, TileLikelihood

#: The lattice is refined while the fit has more degrees of freedom than this share of its nodes.
RESOLVED = 0.1
#: Tiles overstate that share by about this factor, since each must also fit its own rim.
TILED = 1.8
#: Above this share, the lattice holds so little of the detail that two steps are taken at once.
SATURATED = 0.4
#: With more tiles than this, a third of them finds the parameters and all of them polish those.
MANY_TILES = 8
#: The search for the parameters takes at most this many Newton steps.
STEPS = 10
#: A part of the map with fewer stations than this borrows its level from the rest.
FEW = 4.5


class NodewiseSolver:
    QUICK: ClassVar[bool] = False
    level: Level
    theta: np.ndarray

    def __init__(self, stations: Stations) -> None:
        self.stations, self._levels = stations, Levels(stations)

    def tune(self, evidence: Evidence, keep: np.ndarray, progress: Progress) -> None:
        z, weights = evidence.values, _weights(evidence)
        mean, scale = _level_and_scale(z, weights)
        columns = np.column_stack([*self.stations.u, (z - mean) / scale])
        level, theta = self._levels.coarsest, START
        for index in count():
            tiles = level.tiles(columns, weights, evidence.counts, keep)
            expected = level.spacing, self.stations.expected_noise
            likelihood = TileLikelihood(tiles[::3] if len(tiles) > MANY_TILES else tiles, *expected)
            phase = part(progress, 0.5 - 0.5 * 0.7**index, 0.5 - 0.5 * 0.7 ** (index + 1))
            theta = likelihood.maximise(theta, 0, phase)
            used = likelihood.edf(theta) / likelihood.occupied / (TILED if len(tiles) > 1 else 1)
            finer = self._refined(level, used)
            if finer is None:
                break
            level = finer
        self.level = level
        self.theta = likelihood.maximise(theta, STEPS, part(progress, 0.5, 0.75))
        likelihood.verify(self.theta)
        self._noise = likelihood.noise
        if len(tiles) > MANY_TILES:
            self.theta = TileLikelihood(tiles, *expected).maximise(
                self.theta, 1, part(progress, 0.75, 1)
            )

    def _refined(self, level: Level, used: float) -> Level | None:
        """The next level, for a fit that has ``used`` degrees of freedom to a node."""
        if used <= RESOLVED:
            return None
        return self._levels.finer(level, 4 if used > SATURATED else 2)

    def _anchors(self, design: sparse.csr_matrix, weights: np.ndarray) -> np.ndarray | float:
        """What holds idle unknowns, and draws a part with few stations to the mean of all."""
        mesh = self.level.mesh
        if not isinstance(mesh, CutLattice):
            return 0.0
        stations = np.bincount(mesh.part, (design.T @ np.minimum(weights, 1))[: mesh.active])
        pull = np.where(stations < FEW, min(self._noise, 1) / np.bincount(mesh.part), 0)
        return np.r_[pull[mesh.part], np.ones(mesh.size - mesh.active)]

    def leave_out(self, evidence: Evidence, progress: Progress, by_place: bool = False) -> LeftOut:
        return self.solve(evidence, progress, by_place).left_out

    def solve(self, evidence: Evidence, progress: Progress, by_place: bool = True) -> Solution:
        stations, level = self.stations, self.level
        z, weights = evidence.values, _weights(evidence)
        mean, scale = _level_and_scale(z, weights)
        values, lattice = (z - mean) / scale, level.mesh
        places = lattice.locate(level.x, level.y)
        design = places.design()
        normal = places.gram(weights) + level.operators(lattice).penalty(self.theta)
        normal += sparse.diags(1e-14 * normal.diagonal() + self._anchors(design, weights))
        factor = level.factorise(normal, part(progress, 0.05, 0.5))
        effects = Effects(level, stations.u, design)
        effects.solve(factor, values, weights, part(progress, 0.5, 0.55))
        form = lattice.quadratic_form(factor.inverse(part(progress, 0.55, 0.95)))
        del factor

        fitted, leverage = effects.at_stations(stations.u, design)
        leverage += places.sample(form, degree=2)
        influence = np.minimum(weights * leverage, 1 - 1e-9)
        move, growth = leave_out(values - fitted, influence, stations.places if by_place else None)
        move, growth = np.nan_to_num(move), np.nan_to_num(growth, nan=1e9)
        noise = scale**2 * evidence.unit(effects.misfit)
        located, terms = level.in_map_units(), term_count(len(stations.u))
        own = lattice.node_means(form)
        covariances = partial(effects.covariances, own)
        field = Field(
            stations.terms,
            mean,
            scale,
            NodeFields(located, 1 + len(stations.u), effects.means, CHUNK),
            effects.curves(),
            NodeFields(located, terms * (terms + 1) // 2, covariances, CHUNK // terms**2),
            noise,
            stations.meridian,
            NodeJoint(level, self.theta, normal, effects),
            NodeFields(located, 1, own.take, lattice.size),
        )
        note = (
            f"The lattice has {len(lattice.x)} × {len(lattice.y)} nodes, with cells of "
            f"{number(level.cell[0])} × {number(level.cell[1])} map units among the points. "
            f"The penalty is {1 / (1 + np.exp(self.theta[RATIO])):.1%} bending and the rest "
            "tension."
        )
        if self._levels.at_limit(level):
            note += " That is the finest lattice allowed; map smaller areas for more detail."
        loo = mean + scale * (fitted + move)
        return Solution(
            field,
            LeftOut(loo, noise * leverage * growth, noise / evidence.weights, noise),
            float(weights @ leverage),
            note,
        )


def _weights(evidence: Evidence) -> np.ndarray:
    """This solver's unit is the noise of a station of weight 1."""
    return 1 / (1 / evidence.weights + evidence.extra)


def _level_and_scale(z: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Standardising by these makes the priors independent of the values' units."""
    mean = float(np.average(z, weights=np.minimum(weights, 1)))
    return mean, float(np.average((z - mean) ** 2, weights=np.minimum(weights, 1))) ** 0.5 or 1.0
