"""The solver for up to a few thousand stations: one equation for each.

Its cost does not depend on the lattice, so the lattice can be very fine. The node values are the
posterior means under the prior of :mod:`.kernel`, and the surface is bilinear between them.
"""

from __future__ import annotations

from functools import cached_property
from typing import Callable, ClassVar

import numpy as np

from ....numerics.knots import core_range, station_knots
from ....numerics.lattice import Lattice
from ....progress import Progress
from ....space import geodesy
from ....wording import number
from ...model.covariates import BASIS_CENTRES
from ...model.stations import Stations
from ...posterior.field import Field, NodeFields, term_count
from ..interface import CrossValidation, Evidence, Solution
from .joint import DenseJoint
from .kernel import Kernel
from .kriging import AtNodes, Kriged, Kriging
from .reml import BLOCK, Covariance, Likelihood, split

#: Nodes among the stations: at most, and for each station at least.
NODES, NODES_EACH = 130_000, 100
#: Few stations get more nodes each, up to this many pairs of a node and a station.
PAIRS = 1e6
#: Standard errors cost stations² a node, so their lattice is sized by this many operations.
VARIANCE_WORK = 4e9
#: The variance that lifts a mean needs only this share of the nodes.
BIAS_SHARE = 0.2
#: The search ends when a step gains less log likelihood than this, and this for each station
#: beyond a block.
TOLERANCE = 0.01, 3e-4


class DenseSolver:
    QUICK: ClassVar[bool] = True

    def __init__(
        self, stations: Stations, blocks: list[np.ndarray] | None = None, tolerance: float = 0.0
    ) -> None:
        self.stations, self._tolerance = (
            stations,
            tolerance or TOLERANCE[0] + TOLERANCE[1] * max(len(stations.x) - BLOCK, 0),
        )
        self.origin = float(np.median(stations.x)), float(np.median(stations.y))
        self.points = geodesy.space(stations.x, stations.y, self.origin, stations.geographic)
        self.kernel = Kernel.of(self.points, stations.exact)
        self.theta = self.kernel.priors(len(stations.u))[0]
        self._blocks = blocks or split(self.points, np.arange(len(stations.x)))
        self._held: tuple[np.ndarray, Covariance, list[np.ndarray]] | None = None

    def likelihood(self, evidence: Evidence, keep: np.ndarray) -> Likelihood:
        blocks = [rows[keep[rows]] for rows in self._blocks if keep[rows].sum() > 1]
        return Likelihood(self.kernel, self.points, self.stations.u, evidence, blocks)

    def tune(self, evidence: Evidence, keep: np.ndarray, progress: Progress) -> None:
        self.theta = self.likelihood(evidence, keep).maximise(
            self.theta, progress, self._tolerance
        )[0]

    def leave_out(
        self, evidence: Evidence, progress: Progress, by_place: bool = False
    ) -> CrossValidation:
        """Each station as the rest of its block sees it."""
        size = len(evidence.values)
        if self._held is None or self._held[0] is not self.theta:
            model = self.likelihood(evidence, np.ones(size, bool))
            prior = model.covariance(self.theta)
            self._held = self.theta, prior, [model.among(prior, rows)[0] for rows in self._blocks]
        _, prior, matrices = self._held
        residuals, variances, misfit, freedom = np.empty(size), np.empty(size), 1e-300, 0.0
        places = self.stations.places if by_place else None
        for index, (rows, matrix) in enumerate(zip(self._blocks, matrices)):
            progress(index / len(matrices))
            solved = Kriging(prior, matrix, evidence, rows)
            residuals[rows], variances[rows] = solved.cross_validation(
                None if places is None else places[rows]
            )
            misfit, freedom = misfit + solved.misfit, freedom + evidence.freedom(rows)
        return cross_validation_of(prior, evidence, residuals, variances, misfit / freedom)

    def solve(self, evidence: Evidence, progress: Progress) -> Solution:
        post = Kriged(self.stations, Covariance(self.kernel, self.theta), self.origin, evidence)
        progress(0.9)
        prior, unit = post.prior, evidence.unit(post.misfit)
        own_nugget = prior.nuggets(evidence.weights) + evidence.extra
        return Solution(
            self.field(self.stations, post, unit),
            cross_validation_of(
                prior, evidence, *post.cross_validation(self.stations.places), unit
            ),
            float(np.sum(1 - own_nugget * post.precision)),
            self._describe(),
        )

    def field(
        self,
        stations: Stations,
        post: Kriged,
        unit: float,
        at_nodes: Callable[..., AtNodes] = AtNodes,
    ) -> Field:
        """Of any solved equations at these places."""
        (lattice, coarse, rough), covariates = self.lattices, len(stations.u)
        terms, batch = term_count(covariates), max(100_000 // len(stations.x), 16)
        return Field(
            stations.terms,
            post.mean,
            1.0,
            NodeFields(lattice, 1 + covariates, at_nodes(post, lattice).means, batch, shared=True),
            (post.basis_cross @ post.alpha).reshape(covariates, len(BASIS_CENTRES)),
            NodeFields(coarse, terms * (terms + 1) // 2, at_nodes(post, coarse).covariances, 256),
            unit * (post.prior.nugget + post.prior.jitter),
            stations.meridian,
            DenseJoint(stations, post, lattice),
            NodeFields(rough, 1, at_nodes(post, rough).own_variance, max(batch, 256)),
        )

    @cached_property
    def lattices(self) -> tuple[Lattice, Lattice, Lattice]:
        """For the estimates, for their errors, and for the variance that lifts a mean."""
        count, covariates = len(self.stations.x), len(self.stations.u)
        nodes = min(max(NODES_EACH * count, PAIRS / count), NODES)
        affordable = max(VARIANCE_WORK / count**2 / (1 + covariates), 20_000)
        return (
            self._lattice(nodes),
            self._lattice(min(3 * nodes, NODES, affordable, 2e7 / term_count(covariates) ** 2)),
            self._lattice(min(BIAS_SHARE * nodes, affordable / 2)),
        )

    def _lattice(self, nodes: float) -> Lattice:
        x, y = self.stations.x, self.stations.y
        unit = np.ones(2)
        if self.stations.geographic:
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
        unit, spacing = "km" if self.stations.geographic else "map units", self.kernel.spacing
        regional = self.kernel.regional_range(self.theta)
        return (
            f"The surface varies on a regional scale of {number(float(regional) * spacing)} "
            f"{unit} (smoothness {smoothness:.2f}; below 1 is rough) and a local one of "
            f"{number(local * spacing)} {unit}, which makes {share / (1 + share):.0%} of the "
            "variation between neighbours."
        )


def cross_validation_of(
    prior: Covariance, evidence: Evidence, residuals: np.ndarray, variances: np.ndarray, unit: float
) -> CrossValidation:
    nugget = prior.nuggets(evidence.weights)
    variance = np.maximum(variances - nugget - evidence.extra, 0)
    return CrossValidation(evidence.values - residuals, unit * variance, unit * nugget, unit)
