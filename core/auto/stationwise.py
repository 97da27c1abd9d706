"""The solver for up to a few thousand stations: one equation for each.

Its cost does not depend on the lattice, so the lattice can be very fine. The node values are the
posterior means under the prior of :mod:`.kernel`, and the surface is bilinear between them.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..numerics import geodesy
from ..numerics.dense import column_dots, inverse_root, lower_times, product
from ..numerics.lattice import Lattice
from ..numerics.residuals import verify_dense
from ..progress import Progress
from .kernel import ANISOTROPY, Kernel, bins, priors
from .knots import core_range, station_knots
from .likelihood import Covariance, Likelihood, split
from .problem import Problem, Solution, level_and_scale
from .surface import AutoSurface, NodeFields, term_count
from .terms import BUMPS, bumps

#: Nodes among the stations, at most, for the estimate.
NODES = 130_000
#: Standard errors cost stations² a node, so their lattice is sized by this many operations.
VARIANCE_WORK = 4e9
#: Degrees of freedom that choosing the parameters uses up; it widens the intervals.
TUNING_FREEDOM = 3


class StationwiseSolver:
    def __init__(self, problem: Problem, blocks: list[np.ndarray] | None = None) -> None:
        self.problem, self._blocks = problem, blocks
        self.origin = float(np.median(problem.x)), float(np.median(problem.y))
        self.points = geodesy.space(problem.x, problem.y, self.origin, problem.geographic)
        self.kernel = Kernel.of(self.points)
        self.theta = priors(len(problem.u))[0]

    def likelihood(self, weights: np.ndarray, keep: np.ndarray) -> Likelihood:
        blocks = self._blocks or split(self.points, np.arange(len(keep)))
        blocks = [rows[keep[rows]] for rows in blocks if keep[rows].sum() > 1]
        return Likelihood(self.kernel, self.points, self.problem.u, weights, blocks)

    def tune(
        self, z: np.ndarray, weights: np.ndarray, keep: np.ndarray, progress: Progress
    ) -> None:
        self.theta = self.likelihood(weights, keep).maximise(z, self.theta, progress)[0]

    def solve(self, z: np.ndarray, weights: np.ndarray, progress: Progress) -> Solution:
        problem, count, covariates = self.problem, len(z), len(self.problem.u)
        level, scale = level_and_scale(z)
        post = _Posterior(self, (z - level) / scale, weights)
        progress(0.4)
        lattice = self._lattice(NODES)
        terms = term_count(covariates)
        affordable = max(VARIANCE_WORK / count**2 / (1 + covariates), 20_000)
        coarse = self._lattice(min(NODES, affordable, 2e7 / terms**2))

        # Leaving a station out is the same as giving it the value that the others predict.
        precision = column_dots(post.root, post.root) - post.pull**2 / post.pull.sum()
        row = np.zeros((count, count))
        for nodes, weight in lattice.locate(problem.x, problem.y).corners():
            progress(0.6)
            for field, values in zip(post.cross(lattice, nodes), [1, *problem.u]):
                row += field * (weight * values)[:, None]
        row += product(post.bumps.T, post.bump_cross)
        fitted = post.mean + row @ post.alpha
        own = column_dots(lower_times(post.root, row.T), post.root)
        own += post.pull * (1 - row @ post.pull) / post.pull.sum()

        noise = post.prior.noise + post.prior.jitter
        variance = scale**2 * post.variance * (count - 1) / max(count - 1 - TUNING_FREEDOM, 1)
        batch = max(100_000 // count, 16)
        surface = AutoSurface(
            problem.terms,
            level,
            scale,
            NodeFields(lattice, 1 + covariates, _AtNodes(post, lattice).means, batch, shared=True),
            (post.bump_cross @ post.alpha).reshape(covariates, len(BUMPS)),
            NodeFields(coarse, terms * (terms + 1) // 2, _AtNodes(post, coarse).covariances, 256),
            variance * noise,
            count - 1,
            (problem.x.min() + problem.x.max()) / 2 if problem.geographic else None,
        )
        own_noise = post.prior.noise / weights + post.prior.jitter
        return Solution(
            surface,
            level + scale * (fitted - own * post.alpha / precision),
            variance * np.maximum(1 / precision - own_noise, 0),
            float(own.sum()),
            self.theta[ANISOTROPY],
            self._describe(),
        )

    def _lattice(self, nodes: float) -> Lattice:
        x, y = self.problem.x, self.problem.y
        unit = np.ones(2)
        if self.problem.geographic:
            unit = np.maximum(geodesy.degree_lengths(np.array(self.origin[1])), 1.0)
        width = self.kernel.width * self.kernel.spacing
        spans = np.array([np.ptp(core_range(x)), np.ptp(core_range(y))]) * unit
        spans = np.maximum(spans, max(spans.max() / 8, self.kernel.spacing))
        counts = np.round(np.sqrt(nodes * spans / spans[::-1]) / 2).astype(np.intp)
        return Lattice(
            station_knots(x, counts[0], spans[0] / unit[0], 10 * width / unit[0]),
            station_knots(y, counts[1], spans[1] / unit[1], 10 * width / unit[1]),
        )

    def _describe(self) -> str:
        smoothness, _, share, local = np.exp(self.theta[:4])
        unit, spacing = "km" if self.problem.geographic else "map units", self.kernel.spacing
        regional = self.kernel.regional_range(self.theta)
        return (
            f"The surface varies on a regional scale of {regional * spacing:.3g} "
            f"{unit} (smoothness {smoothness:.2f}; below 1 is rough) and a local one of "
            f"{local * spacing:.3g} {unit}, which makes {share / (1 + share):.0%} of the "
            "variation between neighbours."
        )


class _Posterior:
    """The solved equations. Everything is relative to the profiled ``variance``."""

    def __init__(self, solver: StationwiseSolver, z: np.ndarray, weights: np.ndarray) -> None:
        problem = solver.problem
        self.prior = prior = Covariance(solver.kernel, solver.theta)
        self.u, self.origin, self.geographic = problem.u, solver.origin, problem.geographic
        self.stretched = solver.kernel.stretch(solver.points, solver.theta)
        while True:
            try:
                matrix = prior.between(solver.points, self.u, weights)[0]
                #: L⁻¹, for the stations' covariance C = LLᵀ.
                self.root = inverse_root(matrix.copy())
                break
            except np.linalg.LinAlgError:
                # The table's rounding adds up over more stations than a block has.
                prior.jitter *= 10
        #: L⁻¹·1 and C⁻¹·1, by which the stations tell of the mean.
        self.ones = self.root.sum(axis=1)
        self.pull = self.ones @ self.root
        self.mean = self.pull @ z / self.pull.sum()
        whitened = self.root @ (z - self.mean)
        #: C⁻¹(z − mean): the estimate is the mean plus a place's covariances times these.
        self.alpha = whitened @ self.root
        verify_dense("the stations' equations", matrix, self.alpha, z - self.mean)
        solver.kernel.verify(prior.surface, solver.theta)
        self.variance = whitened @ whitened / (len(z) - 1)
        self.bumps = np.stack(bumps(self.u), axis=1).reshape(-1, len(z))
        #: The covariance of each bump's height with the stations.
        self.bump_cross = self.bumps * np.repeat(prior.curve, len(BUMPS))[:, None]

    def distances(self, lattice: Lattice, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        down, across = np.divmod(nodes, len(lattice.x))
        points = geodesy.space(lattice.x[across], lattice.y[down], self.origin, self.geographic)
        stretched = self.prior.kernel.stretch(points, self.prior.theta)
        squared = cdist(stretched, self.stretched, "sqeuclidean")
        return squared, bins(squared)

    def cross(self, lattice: Lattice, nodes: np.ndarray) -> list[np.ndarray]:
        """The covariance of d, and of each e, at the nodes with the stations."""
        prior, at = self.prior, self.distances(lattice, nodes)
        fields = [prior.surface(*at)]
        if len(self.u):
            varying = prior.varying(*at)
            fields += [
                (s + v * varying) * u for s, v, u in zip(prior.slope, prior.variation, self.u)
            ]
        return fields


class _AtNodes:
    def __init__(self, posterior: _Posterior, lattice: Lattice) -> None:
        self._post, self._lattice = posterior, lattice

    def means(self, nodes: np.ndarray) -> np.ndarray:
        post, prior = self._post, self._post.prior
        at = post.distances(self._lattice, nodes)
        rows = [post.mean + np.einsum("ij,j->i", prior.surface(*at), post.alpha)]
        if len(post.u):
            loads = post.u * post.alpha
            varying = np.einsum("ij,kj->ki", prior.varying(*at), loads)
            rows += list(
                (prior.slope * loads.sum(axis=1))[:, None] + prior.variation[:, None] * varying
            )
        return np.array(rows)

    def covariances(self, nodes: np.ndarray) -> np.ndarray:
        post, prior = self._post, self._post.prior
        whitened = [
            lower_times(post.root, field.T, overwrite=True).T
            for field in post.cross(self._lattice, nodes)
        ]
        whitened += list(product(post.bump_cross, post.root.T)[:, None])
        sills = [
            prior.surface.sill,
            *(prior.slope + prior.variation),
            *np.repeat(prior.curve, len(BUMPS)),
        ]
        # What each term owes to not knowing the mean.
        unknown = [(a == 0) - product(values, post.ones) for a, values in enumerate(whitened)]
        result = np.empty((len(sills) * (len(sills) + 1) // 2, len(nodes)))
        for k, (a, b) in enumerate(zip(*np.triu_indices(len(sills)))):
            explained = np.einsum("...j,...j->...", whitened[a], whitened[b])
            result[k] = (a == b) * sills[a] - explained + unknown[a] * unknown[b] / post.pull.sum()
        return result / (prior.noise + prior.jitter)
