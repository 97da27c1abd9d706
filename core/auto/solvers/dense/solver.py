"""The solver for up to a few thousand stations: kriging, with one equation for each.

Its cost does not depend on the lattice, so the lattice can be very fine. The node values are the
kriging estimates, and the surface is bilinear between them.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from ....numerics.dense import inverse_root, lower_times, product
from ....numerics.knots import core_range, station_knots
from ....numerics.lattice import Lattice
from ....progress import Progress, in_turn, part
from ....space.locations import Locations
from ....wording import number
from ...model.covariate_process import JOINT, RELEVANCES, SLOPES
from ...model.covariates import BASIS_CENTRES
from ...model.stations import Stations
from ...posterior.field import Field
from ...posterior.node_fields import NodeFields
from ...posterior.process_term import ProcessTerm
from ...posterior.spatial_term import SpatialTerm, factor_count
from ..interface import CrossValidation, GaussianData, Solution
from .joint import DenseErrors
from .kernel import Kernel
from .kriging import AtNodes, Covariance, FullKriging, Kriging, cross_validation_of
from .reml import Prior, RestrictedLikelihood, in_blocks
from .terms import BLOCK

#: Standard errors cost stations² a node, so their lattice is sized by this many operations.
VARIANCE_WORK = 4e9
#: The krigings of a covariate process's features take at most so many node values.
RESPONSES = 1.2e7
#: The search ends when a step gains less log likelihood than this, and this for each station
#: beyond a block. The many parameters of a covariate process need not settle beyond the last.
TOLERANCE, TOLERANCE_EACH, PROCESS_TOLERANCE = 0.01, 3e-4, 0.03
#: The crowding from which a search has two stages, and the log relevance that is kept between them.
CROWDED, STANDS_OUT = 0.5, 1.5


class Resolution(NamedTuple):
    """How fine the lattices are. The defaults are those of a single map."""

    #: Nodes among the stations: at most, and for each station at least.
    most: int = 130_000
    each: int = 100
    #: Few stations get more nodes each, up to this many pairs of a node and a station.
    pairs: float = 1e6
    #: The nodes for the errors and for the bias correction, over those for the estimates.
    errors: float = 3.0
    bias: float = 0.2
    #: Each node has a covariance for each pair of factors, and there are about so many in all.
    covariances: float = 2e7


FINE = Resolution()


class DenseSolver:
    """Kriging of the stations. Its parameters are fitted on ``blocks`` of them."""

    QUICK: ClassVar[bool] = True

    def __init__(
        self,
        stations: Stations,
        blocks: list[np.ndarray] | None = None,
        tolerance: float = 0.0,
        resolution: Resolution = FINE,
    ) -> None:
        usual = TOLERANCE + TOLERANCE_EACH * max(len(stations) - BLOCK, 0)
        self._tolerance = tolerance or max(usual, PROCESS_TOLERANCE if stations.process else 0)
        self.stations, self.kernel = stations, Kernel.of(stations.embedded, stations.exact)
        self.prior = Prior(stations, self.kernel)
        self.theta, self.resolution = self.prior.means, resolution
        self._blocks = blocks or in_blocks(stations.embedded, np.arange(len(stations)))
        self._held: tuple[np.ndarray, Covariance, list[np.ndarray]] | None = None

    def tune(self, data: GaussianData, keep: np.ndarray, progress: Progress) -> None:
        """Fit the covariance model to the stations in ``keep``."""
        blocks = [rows[keep[rows]] for rows in self._blocks if keep[rows].sum() > 1]
        process, start = self.stations.process, self.theta
        if process and process.crowding > CROWDED and start is self.prior.means:
            # From a crowded process's low start, the likelihood is too level to show which
            # covariates matter. So those are first sought under the usual prior.
            usual = Prior(replace(self.stations, process=replace(process, crowding=0)), self.kernel)
            first = RestrictedLikelihood(usual, data, blocks)
            start = first.maximise(usual.means, part(progress, 0, 0.5), self._tolerance)
            sizes, progress = usual.split(start)["process"], part(progress, 0.5, 1)
            sizes[[SLOPES, JOINT]] -= process.crowding
            sizes[RELEVANCES] += process.crowding * (sizes[RELEVANCES] > STANDS_OUT)
        likelihood = RestrictedLikelihood(self.prior, data, blocks)
        self.theta = likelihood.maximise(start, progress, self._tolerance)

    def cross_validate(
        self, data: GaussianData, progress: Progress, by_place: bool = False
    ) -> CrossValidation:
        """Predict each station from the rest of its block."""
        if self._held is None or self._held[0] is not self.theta:
            model = self.prior.at(self.theta)
            # The nugget and the jitter are the kriging's to add.
            matrices = [
                self.prior.among(self.theta, rows, np.full(len(rows), np.inf))[0]
                - model.jitter * np.eye(len(rows))
                for rows in self._blocks
            ]
            self._held = self.theta, model, matrices
        (_, model, matrices), (residuals, variances) = self._held, np.empty((2, len(self.stations)))
        places, misfit = self.stations.places if by_place else None, 1e-300
        for (rows, matrix), _ in in_turn(progress, list(zip(self._blocks, matrices))):
            solved = Kriging(model, matrix, data.take(rows))
            residuals[rows], variances[rows] = solved.left_out(
                None if places is None else places[rows]
            )
            misfit += solved.misfit
        unit = misfit / sum(map(data.freedom, self._blocks))
        return cross_validation_of(model, data, residuals, variances, unit)

    def solve_map_only(self, data: GaussianData, progress: Progress) -> None:
        """Decline, since a whole solution costs no more."""

    def solve(self, data: GaussianData, progress: Progress) -> Solution:
        """Krige all stations together."""
        stations = self.stations
        kriged = FullKriging(stations, self.prior.at(self.theta), data)
        progress(0.5)
        unit = data.unit(kriged.misfit)
        cv = cross_validation_of(kriged.model, data, *kriged.left_out(stations.places), unit)
        field = self.field(kriged, unit, stations.probes())
        return Solution(field, cv, float(kriged.edf.sum()), [self._describe()])

    def field(self, whole: FullKriging, unit: float, probes: Locations | None) -> Field:
        """Return the posterior of any kriging at these stations, with variances in ``unit``."""
        stations, model = whole.stations, whole.model
        if model.process is None:
            return Field(self._spatial_term(whole, unit, probes))
        # The spatial term is that of the values less the effect, were the effect known.
        features, coefficients, nugget = whole.features, whole.coefficients, whole.basis.nugget
        rest = replace(whole.data, values=whole.given.values - product(features, coefficients))
        given = FullKriging(stations, replace(model, process=None), rest)
        means, alphas = given.solved(features.T)
        whitened = lower_times(given.root, features - means)
        root = inverse_root(nugget * product(whitened.T, whitened) + np.eye(len(means)))
        if whole.data.errors is not None:
            # The data's own errors move the coefficients too. A QL factor keeps the triangle.
            moved = np.sqrt(nugget) * product(whole.solved_errors[1], features)
            root = np.asfortranarray(np.flip(np.linalg.qr(np.vstack([root, moved])[:, ::-1], "r")))
        count = len(means) * (1 + len(stations.u))
        at = AtNodes(given, self._lattice(min(self.lattices[1].size, RESPONSES / count)))
        variances = [each.left_out(stations.places)[1] for each in (whole, given)]
        own = np.maximum(variances[0] - model.nuggets(rest.weights) - whole.given.extra, 0)
        spatial = self._spatial_term(given, unit, probes)
        term = ProcessTerm(
            spatial,
            whole.basis,
            coefficients,
            root,
            NodeFields(at.lattice, count, partial(_responses, at, alphas, means)),
            product(given.curve_cross, alphas.T),
            float(np.median(own - variances[1] + given.nuggets).clip(0)) / nugget,
        )
        return Field(spatial, (term,))

    def _spatial_term(
        self, kriged: FullKriging, unit: float, probes: Locations | None
    ) -> SpatialTerm:
        fine, coarse, rough = (AtNodes(kriged, each) for each in self.lattices)
        count = len(kriged.u)
        factors, batch = factor_count(count), max(100_000 // len(kriged.stations), 16)
        return SpatialTerm(
            kriged.stations.covariates,
            kriged.mean,
            1.0,
            NodeFields(fine.lattice, 1 + count, fine.means, batch, shared=True),
            (kriged.curve_cross @ kriged.alpha).reshape(count, len(BASIS_CENTRES)),
            NodeFields(coarse.lattice, factors * (factors + 1) // 2, coarse.covariances),
            NodeFields(rough.lattice, 1, rough.own_variance, max(batch, 256)),
            unit * kriged.model.typical_nugget,
            DenseErrors(fine),
            fine.lattice,
            probes,
        )

    @cached_property
    def lattices(self) -> tuple[Lattice, Lattice, Lattice]:
        """The lattices for the estimates, for their errors, and for the bias correction."""
        count, covariates, sizes = len(self.stations), len(self.stations.u), self.resolution
        nodes = min(max(sizes.each * count, sizes.pairs / count), sizes.most)
        affordable = max(VARIANCE_WORK / count**2 / (1 + covariates), 20_000)
        held = sizes.covariances / factor_count(covariates) ** 2
        return (
            self._lattice(nodes),
            self._lattice(min(sizes.errors * nodes, sizes.most, affordable, held)),
            self._lattice(min(sizes.bias * nodes, affordable / 2)),
        )

    def _lattice(self, nodes: float) -> Lattice:
        x, y, space = self.stations.x, self.stations.y, self.stations.space
        unit, width = space.unit_lengths(space.origin[1]), self.kernel.width * self.kernel.spacing
        spans = np.array([np.ptp(core_range(x)), np.ptp(core_range(y))]) * unit
        spans = np.maximum(spans, max(spans.max() / 8, self.kernel.spacing))
        counts = np.round(np.sqrt(nodes * spans / spans[::-1]) / 2).astype(np.intp)
        return Lattice(*map(station_knots, (x, y), counts, spans / unit, 10 * width / unit))

    def _describe(self) -> str:
        theta = self.prior.split(self.theta)["field"]
        (smoothness, _, share, local), unit = np.exp(theta), self.stations.space.UNIT
        regional, spacing = float(self.kernel.regional_range(theta)), self.kernel.spacing
        return (
            f"The covariance has a regional range of {number(regional * spacing)} {unit} "
            f"(smoothness {smoothness:.2f}; below 1 is rough) and a local one of "
            f"{number(local * spacing)} {unit}, which makes {share / (1 + share):.0%} of the "
            "variation between neighbours."
        )


def _responses(at: AtNodes, alphas: np.ndarray, means: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return at.fields(alphas, means, nodes).swapaxes(0, 1).reshape(-1, len(nodes))
