"""The solver for few stations, with a stack of covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....numerics.dense import inverse_root, lower_times, product
from ....progress import Progress, part
from ...model.covariate_process import (
    JOINT,
    RELEVANCES,
    SLOPES,
    CovariateProcess,
    ProcessCovariance,
    doubt_of_sizes,
)
from ...model.covariate_process import PRIORS as SIZES
from ...model.inducing_points import Basis
from ...model.stations import Stations
from ...posterior.field import NodeFields
from ...posterior.process_term import ProcessField
from ..interface import Evidence, Solution
from .kernel import PRIORS, Table
from .kriging import AtNodes, Kriged, Kriging
from .reml import Block, Covariance, Likelihood, Pairs
from .solver import DenseSolver, cross_validation_of

#: The parameters are the surface's, then the stack's sizes.
SURFACE, STACK = slice(len(PRIORS)), slice(len(PRIORS), None)
#: How many of their prior's scales the sizes and the relevances may go from the mean.
SIZE_BOX, RELEVANCE_BOX = (-12.0, 6.0), (-12.0, 20.0)
#: So many parameters never settle as closely as the surface's few, and need not.
TOLERANCE = 0.03
#: The crowding from which a search has two stages, and the log relevance that is kept between them.
CROWDED, STANDS_OUT = 0.5, 1.5
#: The features' krigings take at most so many node values.
RESPONSES = 1.2e7


class StackCovariance(Covariance):
    def __init__(self, likelihood: StackLikelihood, theta: np.ndarray) -> None:
        super().__init__(likelihood.kernel, theta[SURFACE])
        self.effect = ProcessCovariance(likelihood.process, theta[STACK])
        #: By its first row, how unlike each block's stations are.
        self.apart: dict[int, np.ndarray] = {}


@dataclass(frozen=True, eq=False)
class StackLikelihood(Likelihood):
    process: CovariateProcess
    #: The stations, as the stack describes them.
    straight: np.ndarray
    alike: np.ndarray

    def priors(self) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = np.hstack([super().priors(), self.process.priors()])
        return mean, sd

    def box(self) -> list[tuple[float, float]]:
        return [*super().box(), *[SIZE_BOX] * len(SIZES), *[RELEVANCE_BOX] * self.process.count]

    def covariance(self, theta: np.ndarray) -> StackCovariance:
        return StackCovariance(self, theta)

    def doubt(self, away: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = super().doubt(away)
        values[STACK], slopes[STACK] = doubt_of_sizes(away[STACK])
        return values, slopes

    def among(self, prior: Covariance, rows: np.ndarray) -> tuple[np.ndarray, Pairs, Table]:
        matrix, pairs, table = super().among(prior, rows)
        if isinstance(prior, StackCovariance):
            effect, apart = prior.effect.among(self.straight[:, rows], self.alike[:, rows])
            matrix += effect
            prior.apart[rows[0]] = apart
        return matrix, pairs, table

    def chain(self, prior: Covariance, block: Block, w: np.ndarray) -> np.ndarray:
        result, rows = super().chain(prior, block, w), block.rows
        if not isinstance(prior, StackCovariance):
            return result
        described = self.straight[:, rows], self.alike[:, rows], prior.apart[rows[0]]
        return np.r_[result, prior.effect.gradient(*described, w)]


class DenseProcessSolver(DenseSolver):
    def __init__(
        self, stations: Stations, process: CovariateProcess, blocks: list[np.ndarray] | None = None
    ) -> None:
        super().__init__(stations, blocks)
        self._tolerance, self.process = max(self._tolerance, TOLERANCE), process
        self._described = process.describe(stations.x, stations.y, stations.t)
        self.theta, self._fresh = np.r_[self.theta, process.priors()[0]], True

    def tune(self, evidence: Evidence, keep: np.ndarray, progress: Progress) -> None:
        """From a crowded stack's low start, the likelihood is too level to show which covariates
        matter. So those are first sought under the usual prior."""
        if self._fresh and (crowding := self.process.crowding) > CROWDED:
            usual = replace(
                self.likelihood(evidence, keep), process=replace(self.process, crowding=0.0)
            )
            self.theta = usual.maximise(usual.priors()[0], part(progress, 0, 0.5), self._tolerance)[
                0
            ]
            sizes, progress = self.theta[STACK], part(progress, 0.5, 1)
            sizes[[SLOPES, JOINT]] -= crowding
            sizes[RELEVANCES] += crowding * (sizes[RELEVANCES] > STANDS_OUT)
        self._fresh = False
        super().tune(evidence, keep, progress)

    def likelihood(self, evidence: Evidence, keep: np.ndarray) -> StackLikelihood:
        plain = self.kernel, self.points, self.stations.u, evidence
        blocks = super().likelihood(evidence, keep).blocks
        return StackLikelihood(*plain, blocks, self.process, *self._described)

    @property
    def effect(self) -> ProcessCovariance:
        return ProcessCovariance(self.process, self.theta[STACK])

    def equations(self, evidence: Evidence) -> Equations:
        prior = Covariance(self.kernel, self.theta[SURFACE])
        return Equations(self, prior, evidence)

    def solve(self, evidence: Evidence, progress: Progress) -> Solution:
        stations, solved = self.stations, self.equations(evidence)
        prior, whole, features = solved.prior, solved.whole, solved.features
        progress(0.5)
        rest = replace(
            solved.evidence, values=evidence.values - product(features, solved.coefficients)
        )
        d, unit = Kriged(stations, prior, self.origin, rest), evidence.unit(whole.misfit)
        progress(0.8)
        means = product(d.pull, features) / d.pull.sum()
        whitened = lower_times(d.root, features - means)
        precision = solved.nugget * product(whitened.T, whitened) + np.eye(len(means))
        lattice = self._lattice(min(self.lattices[1].size, RESPONSES / len(means)))
        responses = partial(_kriged, AtNodes(d, lattice), means, product(whitened.T, d.root))
        cv = cross_validation_of(prior, evidence, *whole.cross_validation(stations.places), unit)
        given = d.cross_validation(stations.places)[1] - d.nugget
        field = ProcessField.around(
            self.field(stations, d, unit),
            solved.basis,
            solved.coefficients,
            inverse_root(precision),
            NodeFields(lattice, len(means), responses, 256),
            float(np.median(cv.variance / unit - given).clip(0)) / solved.nugget,
        )
        own_nugget = prior.nuggets(evidence.weights) + evidence.extra
        edf = float(np.sum(1 - own_nugget * whole.precision))
        return Solution(field, cv, edf, self._describe())


class Equations:
    """The kriging of all stations under d and the features together."""

    def __init__(self, solver: DenseProcessSolver, prior: Covariance, evidence: Evidence) -> None:
        stations, self.prior, self.nugget = solver.stations, prior, prior.nugget + prior.jitter
        self.basis = Basis(solver.effect, stations, self.nugget)
        self.features, remainder = self.basis.features(stations.x, stations.y, stations.t)
        #: To a station that is no anchor, the remainder is more noise.
        self.evidence = replace(evidence, extra=evidence.extra + self.nugget * remainder)
        among = prior.between(solver.points, stations.u)[0]
        among += product(self.features * self.nugget, self.features.T)
        self.whole = Kriging(prior, among, self.evidence, slice(None))
        self.coefficients = self.nugget * product(self.whole.alpha, self.features)

    def own_parts(self) -> np.ndarray:
        """What the effect at each station owes to that station's own value."""
        whole = self.whole
        means = product(whole.pull, self.features) / whole.pull.sum()
        pulls = product(whole.root.T, lower_times(whole.root, self.features - means))
        shares = self.nugget * np.einsum("ij,ij->i", pulls, self.features)
        return shares * whole.alpha / whole.precision


def _kriged(at: AtNodes, means: np.ndarray, alphas: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return at.kriged(nodes, alphas)[:, 0] + means[:, None]
