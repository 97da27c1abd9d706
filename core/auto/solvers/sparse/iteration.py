"""Solving a large lattice's equations, and learning the leverage of some points on the way."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ....numerics.dense import dot
from ....progress import Progress, part
from .equations import Equations
from .levels import Level

#: A solution's error e has at most this energy eᵀAe, in variances of the nugget, for each node
#: along the lattice's side. The error that the data leave has 1 for each node of all.
TOLERANCE = 0.005
#: One place in so many is probed, up to so many.
PROBED, MOST_PROBES = 48, 20_000
#: Two probes disturb each other if they lie within this share of the way to the eighth next.
CLOSE = 0.2
#: The answer to the probes may lack this share of its energy. In the last step, what any place
#: leaves to the others changed by less than the second share, or than single precision can tell.
PROBE_TOLERANCE, SETTLED, PRECISION = 5e-3, 0.25, 3e-6


class Iteration:
    """The multigrid of a level, which is too large to keep."""

    def __init__(
        self, level: Level, theta: np.ndarray, weights: np.ndarray, progress: Progress
    ) -> None:
        self._level, self._weights = level, weights
        places = level.lattice.locate(level.x, level.y)
        progress(0.1)
        self._design = places.design()
        equations = Equations(
            level, theta, level.lattice, places.moments(weights, part(progress, 0.3, 0.7))
        )
        del places
        self._multigrid, self._penalty = equations.multigrid(part(progress, 0.7, 1))
        self._tolerance = TOLERANCE * level.lattice.size**0.5

    def _solve(self, forces: np.ndarray, tolerance: float, progress: Progress) -> np.ndarray:
        def residual(x: np.ndarray) -> np.ndarray:
            rest = self._design.T @ (self._weights * (self._design @ x))
            return np.subtract(forces, self._penalty.add(x, rest), rest)

        return self._multigrid.solve(forces, residual, tolerance, progress)

    def fit(
        self, values: np.ndarray, nugget: float, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the surface, its residuals and the misfit, as exactly as the nugget asks."""
        forces = self._design.T @ (self._weights * values)
        surface = self._solve(forces, nugget * self._tolerance, progress)
        residuals, forces[:] = values - self._design @ surface, 0
        roughness = dot(surface, self._penalty.add(surface, forces))
        return surface, residuals, dot(self._weights * residuals, residuals) + max(roughness, 0)

    def draw(self, rng: np.random.Generator, progress: Progress) -> np.ndarray:
        """Draw an error of the surface: the answer to forces whose covariance is the equations'."""
        forces = self._design.T @ (np.sqrt(self._weights) * rng.normal(size=len(self._weights)))
        return self._solve(forces + self._penalty.noise(rng), 3 * self._tolerance, progress)

    def probe(self, places: np.ndarray | None, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of some places that are far apart, and the variance of the surface there.

        A place's influence is how far the surface there follows its value. One solve moves all of
        them at once, with random signs, so that what little they pass on has no bias.
        """
        rng, level, count = np.random.default_rng(0), self._level, len(self._weights)
        first = np.arange(count) if places is None else np.unique(places, return_index=True)[1]
        size = min(max(len(first) // PROBED, 3), len(first), MOST_PROBES)
        chosen = np.sort(rng.choice(len(first), size, replace=False))
        points = np.column_stack([level.x[first[chosen]], level.y[first[chosen]]])
        next_, eighth = cKDTree(points).query(points, [2, min(9, size)])[0].T
        chosen = chosen[next_ >= min(CLOSE, np.median(next_ / eighth)) * eighth * (1 - 1e-9)]
        rows = chosen if places is None else np.flatnonzero(np.isin(places, chosen))
        own = np.searchsorted(chosen, rows if places is None else places[rows])
        signs, weights = rng.choice([-1.0, 1.0], len(chosen))[own], self._weights[rows]
        design, check = self._design[rows], part(progress, 0.5, 0.5)
        influence = np.zeros(len(rows))
        for answer, energy in self._multigrid.estimate(design.T @ (signs * weights), check):
            before, influence = influence, signs * (design @ answer)
            moving = np.abs(influence - before) > SETTLED * np.abs(1 - influence) + PRECISION
            if energy <= PROBE_TOLERANCE * abs(weights @ influence) and not moving.any():
                break
        # A place that its neighbours' probes drown says nothing.
        known = influence < 1 - 3 * PRECISION
        known |= not known.any()
        return rows[known], (influence / np.bincount(own, weights)[own])[known]
