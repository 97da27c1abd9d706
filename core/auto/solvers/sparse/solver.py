"""The sparse solver: one sparse equation for each node.

After a pass over the points the cost depends on the lattice alone, and the lattice is refined
only while the data resolve it.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import partial
from itertools import count
from typing import ClassVar, cast

import numpy as np
from scipy import sparse

from ....numerics.dense import dot
from ....numerics.lattice import CHUNK
from ....progress import Progress, part
from ....space.cut_lattice import CutLattice
from ....space.places import leave_out
from ....wording import number
from ...model.stations import Stations
from ...posterior.field import Field
from ...posterior.spatial_term import SpatialTerm
from ..interface import CrossValidation, GaussianData, MapOnlySolution, Solution
from .gaps import cross_validate_in_blocks
from .iteration import Iteration
from .joint import SparseErrors
from .large import LargeErrors, LargeFit
from .levels import Level, Levels
from .penalty import RATIO, START, TileLikelihood
from .regression import Regression
from .slopes import SlopeRegression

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
#: With more nodes and points than these, a map alone is made without factorising.
MAP_ONLY_NODES, MAP_ONLY_POINTS = 30_000, 80_000
#: On a large lattice no point outweighs the typical one more than this. Its cells' own error does
#: not fall with a point's weight, and heavier points would stall the iteration.
HEAVIEST = 100.0
#: The iteration takes the nugget as no smaller a share of the values'.
LEAST_NUGGET = 1e-12


class SparseSolver:
    """A penalised bilinear spline, whose penalty is the precision of a Markov random field."""

    QUICK: ClassVar[bool] = False
    level: Level
    theta: np.ndarray

    def __init__(self, stations: Stations) -> None:
        self.stations, self._levels = stations, Levels(stations)

    def tune(self, data: GaussianData, keep: np.ndarray, progress: Progress) -> None:
        """Refine the lattice while the data resolve it, and fit the penalty by REML on tiles."""
        z, weights = data.values, weights_of(data)
        mean, scale = level_and_scale(z, weights)
        columns = np.column_stack([*self.stations.u, (z - mean) / scale])
        level, theta = self._levels.coarsest, START
        for index in count():
            samples = level.samples(data.counts, keep)
            weights = weights_of(_capped(data)) if level.is_large else weights
            given = columns, weights, data.counts
            tiles = level.tiles(samples[::3] if len(samples) > MANY_TILES else samples, *given)
            likelihood = TileLikelihood(tiles, level.spacing, self.stations.expected_nugget)
            phase = part(progress, 0.5 - 0.5 * 0.7**index, 0.5 - 0.5 * 0.7 ** (index + 1))
            theta = likelihood.maximise(theta, 0, phase)
            used = likelihood.edf(theta) / likelihood.occupied / (TILED if len(tiles) > 1 else 1)
            if not (index and level.is_large):
                self._coarse = level, theta, likelihood.nugget
            finer = self._refined(level, used)
            if finer is None:
                break
            level = finer
        self.level = level
        self.theta = likelihood.maximise(theta, STEPS, part(progress, 0.5, 0.75))
        likelihood.verify(self.theta)
        self._nugget = likelihood.nugget
        if len(samples) > MANY_TILES:
            tiles = level.tiles(samples, *given)
            whole = TileLikelihood(tiles, level.spacing, self.stations.expected_nugget)
            self.theta = whole.polish(self.theta, likelihood, part(progress, 0.75, 1))

    def _refined(self, level: Level, used: float) -> Level | None:
        """The next level, for a fit that has ``used`` degrees of freedom to a node."""
        if used <= RESOLVED:
            return None
        return self._levels.finer(level, 4 if used > SATURATED else 2)

    def _ridge(self, design: sparse.csr_matrix, weights: np.ndarray) -> np.ndarray | float:
        """What holds idle unknowns, and draws a part with few stations to the mean of all."""
        mesh = self.level.mesh
        if not isinstance(mesh, CutLattice):
            return 0.0
        stations = np.bincount(mesh.part, (design.T @ np.minimum(weights, 1))[: mesh.active])
        pull = np.where(stations < FEW, min(self._nugget, 1) / np.bincount(mesh.part), 0)
        return np.r_[pull[mesh.part], np.ones(mesh.size - mesh.active)]

    def regression(self) -> Regression:
        """Set up the regression on the covariates."""
        stations = self.stations
        return (
            SlopeRegression(stations, self.level) if stations.covariates else Regression(stations)
        )

    def cross_validate(
        self, data: GaussianData, progress: Progress, by_place: bool = False
    ) -> CrossValidation:
        """Leave out each row or each place, which costs a whole solve."""
        return self.solve(data, progress, by_place).cv

    def solve(self, data: GaussianData, progress: Progress, by_place: bool = True) -> Solution:
        """Solve by factorising, or on a large lattice by multigrid and tiles."""
        if not self.level.is_large:
            return self._factorised(data, progress, by_place)
        data = _capped(data)
        fit, residuals = self._iterated(data, part(progress, 0, 0.15))[:2]
        return self._by_tiles(data, fit, residuals, by_place, part(progress, 0.15, 1))

    def solve_map_only(self, data: GaussianData, progress: Progress) -> MapOnlySolution | None:
        """Solve for the map alone by multigrid, unless a whole solution costs little more."""
        stations, level = self.stations, self.level
        worth = level.lattice.size > MAP_ONLY_NODES and len(stations.x) > MAP_ONLY_POINTS
        plain = level.walls is None and not stations.t and data.weights.max() <= HEAVIEST
        if not (level.is_large or (worth and plain)):
            return None
        data = _capped(data)
        fit, residuals, iteration = self._iterated(data, part(progress, 0, 0.7))
        rows, leverage = iteration.probe(stations.places, part(progress, 0.7, 1))
        places = None if stations.places is None else stations.places[rows]
        cv = _cross_validation(data.take(rows), residuals[rows], leverage, fit.nugget, places)
        edf = float(np.mean(fit.joint.weights[rows] * leverage)) * len(residuals)
        return MapOnlySolution(
            Solution(fit.field(np.empty(0)), cv, edf, self._notes(data)),
            rows,
            residuals,
            partial(self._finished, data, fit, residuals),
        )

    def _finished(
        self, data: GaussianData, fit: LargeFit, residuals: np.ndarray, progress: Progress
    ) -> Solution:
        if self.level.is_large:
            return self._by_tiles(data, fit, residuals, True, progress)
        solution = self._factorised(data, progress, True)
        # The map stays as it was, to the last digit.
        return replace(solution, field=solution.field.with_mean_of(fit.field(np.empty(0))))

    def _iterated(
        self, data: GaussianData, progress: Progress
    ) -> tuple[LargeFit, np.ndarray, Iteration]:
        """The fit, its residuals, and its multigrid."""
        stations, z, weights, coarse = self.stations, data.values, weights_of(data), None
        mean, scale = level_and_scale(z, weights)
        if stations.covariates:
            solver = copy(self)
            solver.level, solver.theta, solver._nugget = self._coarse
            coarse = solver._factorised(data, part(progress, 0, 0.5), False).field.spatial
            z, progress = z - _effects(coarse, stations, progress), part(progress, 0.5, 1)
        iteration = Iteration(self.level, self.theta, weights, part(progress, 0, 0.15))
        expected = max(self._nugget, LEAST_NUGGET)
        d, residuals, misfit = iteration.fit((z - mean) / scale, expected, part(progress, 0.15, 1))
        nugget = scale**2 * data.unit(max(misfit, 1e-12 * len(z)))
        joint = LargeErrors(self.level, self.theta, weights, None)
        if coarse is not None:
            joint.slopes = cast(SparseErrors, coarse.joint).slopes
            joint.ratio = coarse.nugget / nugget
        return LargeFit(joint, mean, scale, d, nugget, coarse), scale * residuals, iteration

    def _by_tiles(
        self,
        data: GaussianData,
        fit: LargeFit,
        residuals: np.ndarray,
        by_place: bool,
        progress: Progress,
    ) -> Solution:
        joint, places = fit.joint, self.stations.places if by_place else None
        own, leverage = joint.equations(progress).errors(part(progress, 0, 0.9))
        cv = _cross_validation(data, residuals, leverage, fit.nugget, places)
        far = self._across_gaps(data, fit, residuals, part(progress, 0.9, 1)) if by_place else None
        edf = dot(joint.weights, leverage)
        return Solution(fit.field(own), cv, edf, self._notes(data), far)

    def _across_gaps(
        self, data: GaussianData, fit: LargeFit, residuals: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, CrossValidation]:
        level, weights, nugget = self.level, fit.joint.weights, fit.nugget
        surface = level.lattice.locate(level.x, level.y).sample(fit.d.reshape(level.lattice.shape))
        values = fit.scale * surface + residuals
        rows, residuals, variances = cross_validate_in_blocks(
            level, self.theta, values, weights, progress
        )
        means = data.values[rows] - residuals
        cv = CrossValidation(means, nugget * variances, nugget / data.weights[rows], nugget)
        real = data.extra[rows] == 0
        return rows[real], cv.take(real)

    def _factorised(self, data: GaussianData, progress: Progress, by_place: bool) -> Solution:
        stations, level = self.stations, self.level
        z, weights = data.values, weights_of(data)
        mean, scale = level_and_scale(z, weights)
        values, lattice = (z - mean) / scale, level.mesh
        places = lattice.locate(level.x, level.y)
        design = places.design()
        normal = places.gram(weights) + level.operators(lattice).penalty(self.theta)
        normal += sparse.diags(1e-14 * normal.diagonal() + self._ridge(design, weights))
        factor = level.factorise(normal, part(progress, 0.05, 0.5))
        regression = self.regression()
        fitted, leverage = regression.solve(
            factor, design, values, weights, part(progress, 0.5, 0.55)
        )
        form = lattice.quadratic_form(factor.inverse(part(progress, 0.55, 0.95)))
        del factor

        leverage += places.sample(form, degree=2)
        nugget = scale**2 * data.unit(regression.misfit)
        slopes = regression if isinstance(regression, SlopeRegression) else None
        joint = SparseErrors(level, self.theta, weights, slopes, normal=normal)
        own = lattice.node_means(form)
        d = replace(joint.term(mean, scale, regression.d, own, nugget), probes=stations.probes())
        residuals, shared = scale * (values - fitted), stations.places if by_place else None
        cv = _cross_validation(data, residuals, leverage, nugget, shared)
        return Solution(regression.field(d, own), cv, dot(weights, leverage), self._notes(data))

    def _notes(self, data: GaussianData) -> list[str]:
        level = self.level
        note = (
            f"The lattice has {len(level.lattice.x)} × {len(level.lattice.y)} nodes, with cells of "
            f"{number(level.cell[0])} × {number(level.cell[1])} map units among the points. "
            f"The penalty is {1 / (1 + np.exp(self.theta[RATIO])):.1%} bending and the rest "
            "tension."
        )
        if level.is_large and data.weights.max() == HEAVIEST:
            note += f" No point counts for more than {HEAVIEST:g} typical ones."
        if self._levels.at_limit(level):
            note += " That is the finest lattice allowed; map smaller areas for more detail."
        return [note]


def _cross_validation(
    data: GaussianData,
    residuals: np.ndarray,
    leverage: np.ndarray,
    nugget: float,
    places: np.ndarray | None,
) -> CrossValidation:
    """``leverage`` is the variance of the surface at each station, over the nugget."""
    move, growth = leave_out(residuals, np.minimum(weights_of(data) * leverage, 1 - 1e-9), places)
    move, growth = np.nan_to_num(move), np.nan_to_num(growth, nan=1e9)
    variance = nugget * np.maximum(leverage, 0) * growth
    return CrossValidation(data.values - residuals + move, variance, nugget / data.weights, nugget)


def _effects(term: SpatialTerm, stations: Stations, progress: Progress) -> np.ndarray:
    """Return what the covariates add at each station."""
    effects = np.empty(len(stations))
    for rows, some in stations.chunks(CHUNK, part(progress, 0.5, 0.5)):
        effects[rows] = (
            Field(term).estimate(some) - term.level - term.scale * next(term.means.sample(some))
        )
    return effects


def _capped(data: GaussianData) -> GaussianData:
    if data.weights.max() <= HEAVIEST:
        return data
    return replace(data, weights=np.minimum(data.weights, HEAVIEST))


def weights_of(data: GaussianData) -> np.ndarray:
    """Return each row's precision. This solver's unit is the nugget of a station of weight 1."""
    return 1 / (1 / data.weights + data.extra)


def level_and_scale(z: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Return the values' mean and spread, which make the priors independent of their units."""
    mean = float(np.average(z, weights=np.minimum(weights, 1)))
    return mean, float(np.average((z - mean) ** 2, weights=np.minimum(weights, 1))) ** 0.5 or 1.0
