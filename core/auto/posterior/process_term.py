"""The normal field that a solver gives for a stack of covariates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ...numerics.dense import clip, column_dots, lower_times, product
from ...numerics.forest import Forest
from ...progress import Progress, part
from ...surface import Covariates, Draws, Zones
from ..model.covariates import sureness
from ..model.inducing_points import WAVES, Basis, chunks
from .field import Field, NodeFields, Sites, WiderJoint

#: The forest never counts for more than the field.
MOST_SHARE = 0.5


@dataclass(eq=False)
class ProcessField(Field):
    """d plus the features times their heights. All that it inherits is of d, were the heights
    known. Their errors reach a place directly, and through d's answer to them."""

    basis: Basis
    coefficients: np.ndarray
    #: L⁻¹, where LLᵀ is the heights' precision times the noise.
    root: np.ndarray
    #: For each feature, its kriging from the stations: what d gives up as that height rises.
    responses: NodeFields
    #: What the effect usually adds to the variance at a new place, over the noise.
    usual: float
    #: What the centre is averaged with, and its share in that for each unit of the variance of a
    #: new measurement: see :mod:`.blend`.
    forest: Forest | None = None
    share: float = 0.0

    @classmethod
    def around(cls, d: Field, *more: Any) -> ProcessField:
        """``more`` are the fields above, in their order."""
        own = {each.name: getattr(d, each.name) for each in fields(Field)}
        return cls(*{**own, "joint": WiderJoint(d.joint, 1, _shared)}.values(), *more)

    def prepare(self, x: np.ndarray, y: np.ndarray, variance: bool, progress: Progress) -> None:
        super().prepare(x, y, variance, part(progress, 0, 0.6))
        if self.forest is not None:
            self.prepare_own(x, y, part(progress, 0.6, 0.7))
        if variance:
            self.responses.fill(self._locate(self.responses, x, y), part(progress, 0.7, 1))

    def variance_of_d(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """With the effect's usual variance: its joint part holds some of what d would."""
        return super().variance_of_d(x, y) + self.nugget * self.usual

    def parts(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, steepest: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray | None]:
        shape = np.broadcast_shapes(x.shape, y.shape, *(values.shape for values in t))
        (effect, beyond, trees), process = np.zeros((3, int(np.prod(shape)))), self.basis.process
        for rows, (east, north, some) in chunks(self.unwrapped(x), y, t):
            straight, alike = process.describe(east, north, some)
            effect[rows], outside = self.basis.effect(straight, alike, self.coefficients)
            if self.forest is not None:
                trees[rows] = self.forest(process.to_cut(straight, east, north))
            if outside.any():
                beyond[rows] = product(self._onward(steepest), outside)
        total = super().parts(x, y, t)[0] + effect.reshape(shape)
        if self.forest is not None:
            share = np.minimum(self.share * (self.variance_of_d(x, y) + self.nugget), MOST_SHARE)
            total += share * (trees.reshape(shape) - total)
        return total, beyond.reshape(shape) if beyond.any() else None

    def _onward(self, steepest: float) -> np.ndarray:
        """Each number's slope beyond the stations' range."""
        low, high = self.basis.process.ends[..., 0]
        slopes, most = self.basis.weights(self.coefficients)[0][: len(low)], steepest / (high - low)
        return clip(slopes, -most, most) * self.sure

    @cached_property
    def sure(self) -> np.ndarray:
        """By the mean change from each number's lowest to its highest, at the probes."""
        shares, probes = [], self.probes
        if probes is None:
            return np.ones(len(self.basis.process.numbers))
        x, y, *t = (np.tile(values, 2) for values in (probes.x, probes.y, *probes.t))
        signs = np.repeat([-1, 1], len(probes.x)) / len(probes.x)
        for term in self.basis.process.numbers:
            ends = np.where(signs < 0, term.low, term.high)
            features = self.basis.features(x, y, [*t[: term.index], ends, *t[term.index + 1 :]])[0]
            change = product(signs, features)
            sd = np.sqrt(self.nugget) * np.linalg.norm(product(self.root, change))
            shares.append(sureness(change @ self.coefficients / sd, term.support))
        return np.array(shares)

    def slopes(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, steepest: float
    ) -> dict[int, np.ndarray]:
        """Without the forest, which only has steps."""
        shape = np.broadcast_shapes(x.shape, y.shape, *(values.shape for values in t))
        numbers, straight = self.basis.process.numbers, self.basis.weights(self.coefficients)[0]
        slopes = np.empty((len(numbers), int(np.prod(shape))))
        for rows, (east, north, some) in chunks(self.unwrapped(x), y, t):
            slopes[:, rows] = self.basis.joint_slopes(east, north, some, self.coefficients)
            for k, term in enumerate(numbers):
                values = some[term.index]
                up, down = (term.standardise(values + side * term.step) for side in (1, -1))
                slope, inside = straight[k], term.clip(values)
                if inside is not values:
                    slope = np.where(inside == values, slope, self._onward(steepest)[k])
                slopes[k, rows] += slope * (up - down) / (2 * term.step)
        return {term.index: row.reshape(shape) for term, row in zip(numbers, slopes)}

    def _loads(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> tuple[np.ndarray, np.ndarray]:
        """At 1-D points, the error that each height's makes; and the remainder's variance."""
        features, remainder = self.basis.features(x, y, t)
        places = self._locate(self.responses, x, y)
        design = places.design()
        nodes = np.unique(design.indices)
        features -= design[:, nodes] @ self.responses.fill(places)[:, nodes].T
        return features, remainder

    def _loadings(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        """A column for each 1-D point, with its weights on independent errors of variance 1."""
        loads, remainder = self._loads(x, y, t)
        scatter = self.basis.scatter(x, y, t).T * np.sqrt(remainder)
        return np.vstack([lower_times(self.root, loads.T, overwrite=True), scatter])

    def variance(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        shape = np.broadcast_shapes(x.shape, y.shape, *(values.shape for values in t))
        total = np.empty(int(np.prod(shape)))
        for rows, place in chunks(self.unwrapped(x), y, t):
            loads, remainder = self._loads(*place)
            whitened = lower_times(self.root, loads.T, overwrite=True)
            total[rows] = column_dots(whitened, whitened) + remainder
        return super().variance(x, y, t) + self.nugget * total.reshape(shape)

    def sites(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Sites:
        x = self.unwrapped(x)
        loadings = [self._loadings(*place) for _, place in chunks(x, y, t)]
        none = np.empty((self.basis.size + 2 * WAVES, 0))
        return Sites(x, y, np.vstack([np.ones(len(x)), np.hstack([none, *loadings])]))

    def sum_variances(self, points: Zones, gains: np.ndarray, progress: Progress) -> np.ndarray:
        total = super().sum_variances(points, gains, part(progress, 0, 0.5))
        zone, unfinished = points.spread(np.arange(len(total))), 0.0
        for rows, place in chunks(self.unwrapped(points.x), points.y, points.t):
            progress(0.5 + 0.5 * rows.start / len(zone))
            zones, starts = np.unique(zone[rows], return_index=True)
            sums = np.add.reduceat(self._loadings(*place) * gains[rows], starts, axis=1)
            sums[:, 0] += unfinished
            goes_on = rows.stop < len(zone) and zone[rows.stop] == zones[-1]
            unfinished, done = sums[:, -1] * goes_on, len(zones) - goes_on
            total[zones[:done]] += column_dots(sums, sums)[:done]
        return total

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        of_d = super().draw(rng, count, progress)
        coefficients = product(self.root.T, rng.normal(size=(self.basis.size, count)))
        waves = rng.normal(size=(2 * WAVES, count))

        def errors(x: np.ndarray, y: np.ndarray, t: Covariates) -> Iterator[np.ndarray]:
            shape = np.broadcast_shapes(x.shape, y.shape, *(values.shape for values in t))
            effects = np.empty((count, int(np.prod(shape))))
            for rows, place in chunks(self.unwrapped(x), y, t):
                loads, remainder = self._loads(*place)
                scatter = product(self.basis.scatter(*place), waves).T * np.sqrt(remainder)
                effects[:, rows] = product(loads, coefficients).T + scatter
            return (d + effect.reshape(shape) for d, effect in zip(of_d(x, y, t), effects))

        return errors


def _shared(rows: Sites, columns: Sites, progress: Progress) -> np.ndarray:
    return product(rows.factors.T, columns.factors)
