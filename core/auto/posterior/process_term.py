"""The posterior of the covariate process, as a sum of features times their coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.dense import clip, column_dots, lower_times, product
from ...numerics.forest import Forest
from ...progress import Progress, part
from ...space.locations import Locations, joined
from ...surface import Draws, Zones
from ..model.covariates import significance
from ..model.inducing_points import CHUNK, WAVES, ProcessFeatures
from .node_fields import NodeFields
from .spatial_term import SpatialTerm
from .term import Mean, Term

#: The forest never counts for more than the field.
MOST_SHARE = 0.5


@dataclass(eq=False)
class ProcessTerm(Term):
    """The covariates' effect, beside a ``spatial`` term that takes the coefficients as known.

    Their errors reach a place directly, and through the spatial term's answer to them.
    """

    spatial: SpatialTerm
    basis: ProcessFeatures
    coefficients: np.ndarray
    #: A lower triangle R, where RᵀR is the coefficients' covariance over the nugget.
    root: np.ndarray
    #: Each feature's kriging from the stations, which the spatial term gives up as that coefficient
    #: rises: in d and then in each e, and in the coefficients of the basis functions.
    responses: NodeFields
    curve_responses: np.ndarray
    #: What the effect usually adds to the variance at a new place.
    usual: float
    #: What the mean is averaged with, and its share in that for each nugget in the variance of a
    #: new measurement: see :mod:`.forest_average`.
    forest: Forest | None = None
    share: float = 0.0

    def with_mean_of(self, other: ProcessTerm) -> ProcessTerm:
        """Take the coefficients of another solution."""
        return replace(self, coefficients=other.coefficients)

    def prepare(self, at: Locations, variance: bool, progress: Progress) -> None:
        """Work out the nodes of the forest's share, and of the responses."""
        if self.forest is not None:
            self.spatial.own_variance.prepare(at, part(progress, 0, 0.25))
        if variance:
            self.responses.prepare(at, part(progress, 0.25, 1))

    def added_to(self, mean: Mean, at: Locations, steepest: float) -> Mean:
        """Add the effect, and average the sum with any forest."""
        (effect, beyond, trees), process = np.zeros((3, int(np.prod(at.shape)))), self.basis.process
        for rows, some in at.chunks(CHUNK):
            linear, inputs = process.describe(some)
            effect[rows], outside = self.basis.effect(linear, inputs, self.coefficients)
            if self.forest is not None:
                trees[rows] = self.forest(process.to_cut(linear, some))
            if outside.any():
                beyond[rows] = product(self._onward(steepest), outside)
        total = mean.within + effect.reshape(at.shape)
        if self.forest is not None:
            variance = self.spatial.spatial_variance(at) + self.usual + 1
            total += np.minimum(self.share * variance, MOST_SHARE) * (
                trees.reshape(at.shape) - total
            )
        if not beyond.any():
            return Mean(total, mean.beyond)
        return Mean(total, beyond.reshape(at.shape) + (0 if mean.beyond is None else mean.beyond))

    def _onward(self, steepest: float) -> np.ndarray:
        """Return each number's slope beyond the stations' range."""
        low, high = self.basis.process.ends[..., 0]
        slopes, most = self.basis.weights(self.coefficients)[0][: len(low)], steepest / (high - low)
        return clip(slopes, -most, most) * self.extrapolated

    @cached_property
    def extrapolated(self) -> np.ndarray:
        """The share of each number's effect that goes on beyond the stations' range."""
        shares, probes = [], self.spatial.probes
        if probes is None:
            return np.ones(len(self.basis.process.numbers))
        twice, signs = joined([probes, probes]), np.repeat([-1, 1], len(probes)) / len(probes)
        for each in self.basis.process.numbers:
            ends = twice.with_covariate(each.index, np.where(signs < 0, each.low, each.high))
            change = product(signs, self.basis.features(ends)[0])
            sd = np.sqrt(self.spatial.nugget) * np.linalg.norm(product(self.root, change))
            shares.append(significance(change @ self.coefficients / sd, each.support))
        return np.array(shares)

    def slopes(self, at: Locations, steepest: float) -> dict[int, np.ndarray]:
        """Return the derivative by each number, without the forest, which only has steps."""
        numbers, linear = self.basis.process.numbers, self.basis.weights(self.coefficients)[0]
        slopes = np.empty((len(numbers), int(np.prod(at.shape))))
        for rows, some in at.chunks(CHUNK):
            slopes[:, rows] = self.basis.joint_slopes(some, self.coefficients)
            for k, each in enumerate(numbers):
                values = some.t[each.index]
                up, down = (each.standardise(values + side * each.step) for side in (1, -1))
                slope, inside = linear[k], each.clip(values)
                if inside is not values:
                    slope = np.where(inside == values, slope, self._onward(steepest)[k])
                slopes[k, rows] += slope * (up - down) / (2 * each.step)
        return {each.index: row.reshape(at.shape) for each, row in zip(numbers, slopes)}

    def _loads(self, at: Locations) -> tuple[np.ndarray, np.ndarray]:
        """Return the error that each coefficient's makes, and the remainder's variance."""
        features, remainder = self.basis.features(at)
        places = self.responses.lattice.locate_within(at.x, at.y)
        design, factors = places.design(), self.spatial.factors(at)[1:]
        nodes, count = np.unique(design.indices), len(self.spatial.covariates)
        of_d, *of_slopes = np.split(
            design[:, nodes] @ self.responses.fill(places)[:, nodes].T, 1 + count, 1
        )
        features -= of_d
        for factor, response in zip(factors, [*of_slopes, *self.curve_responses]):
            features -= factor[:, None] * response
        return features, remainder

    def _loadings(self, at: Locations) -> np.ndarray:
        """Return a column for each point, with its weights on independent errors of variance 1."""
        loads, remainder = self._loads(at)
        scatter = self.basis.scatter(at).T * np.sqrt(remainder)
        return np.vstack([lower_times(self.root, loads.T, overwrite=True), scatter])

    def spatial_variance(self, at: Locations) -> np.ndarray:
        """Return the effect's usual variance, since its joint part holds some of what d would."""
        return np.array(self.usual)

    def variance(self, at: Locations) -> np.ndarray:
        """Add the coefficients' variance and the remainder's."""
        total = np.empty(int(np.prod(at.shape)))
        for rows, some in at.chunks(CHUNK):
            loads, remainder = self._loads(some)
            whitened = lower_times(self.root, loads.T, overwrite=True)
            total[rows] = column_dots(whitened, whitened) + remainder
        return total.reshape(at.shape)

    def sum_variances(self, zones: Zones, loads: np.ndarray, progress: Progress) -> np.ndarray:
        """Sum the loadings over each zone, a chunk of points at a time."""
        total = np.zeros(len(zones.starts))
        zone, unfinished = zones.spread(np.arange(len(total))), 0.0
        for rows, some in zones.chunks(CHUNK, progress):
            found, starts = np.unique(zone[rows], return_index=True)
            sums = np.add.reduceat(self._loadings(some) * loads[rows], starts, axis=1)
            sums[:, 0] += unfinished
            goes_on = rows.stop < len(zone) and zone[rows.stop] == found[-1]
            unfinished, done = sums[:, -1] * goes_on, len(found) - goes_on
            total[found[:done]] = column_dots(sums, sums)[:done]
        return total

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Multiply the loadings."""
        across = np.hstack([self._loadings(some) for _, some in columns.chunks(CHUNK)])
        return np.vstack([product(self._loadings(a).T, across) for _, a in rows.chunks(CHUNK)])

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Draw the coefficients and the remainder."""
        coefficients = product(self.root.T, rng.normal(size=(self.basis.size, count)))
        waves = rng.normal(size=(2 * WAVES, count))

        def errors(at: Locations) -> Iterator[np.ndarray]:
            effects = np.empty((count, int(np.prod(at.shape))))
            for rows, some in at.chunks(CHUNK):
                loads, remainder = self._loads(some)
                scatter = product(self.basis.scatter(some), waves).T * np.sqrt(remainder)
                effects[:, rows] = product(loads, coefficients).T + scatter
            return iter(effects.reshape(count, *at.shape))

        return errors
