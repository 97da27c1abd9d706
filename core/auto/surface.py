"""The automatic method's surface, whose node values are worked out when first needed."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..numerics.geodesy import wrap
from ..numerics.lattice import Lattice, Places
from ..progress import Progress, part, silent
from ..surface import Covariates, Surface
from ..workers import thread_count
from .terms import BUMPS, Terms, bumps


class NodeFields:
    """Several bilinear fields. ``compute`` maps flat node indices to a row for each field.

    If ``shared``, several threads call it: that pays where BLAS does not use the cores already.
    """

    def __init__(
        self,
        lattice: Lattice,
        count: int,
        compute: Callable[[np.ndarray], np.ndarray],
        batch: int,
        shared: bool = False,
    ) -> None:
        self.lattice, self._count, self._compute, self._batch = lattice, count, compute, batch
        self._shared = shared
        self._done = np.zeros(lattice.size, bool)
        self._values: np.ndarray | None = None

    def locate(self, x: np.ndarray, y: np.ndarray) -> Places:
        """The lattice reaches far beyond the stations; past it the fields are level."""
        across, down = self.lattice.x, self.lattice.y
        return self.lattice.locate(np.clip(x, across[0], across[-1]), np.clip(y, down[0], down[-1]))

    def fill(self, places: Places, progress: Progress = silent) -> np.ndarray:
        if self._values is None:
            self._values = np.zeros((self._count, self.lattice.size))
        nodes = places.nodes()
        nodes = nodes[~self._done[nodes]]
        values, threads = self._values, thread_count() if self._shared else 1

        def work(some: np.ndarray) -> None:
            for start in range(0, len(some), self._batch):
                batch = some[start : start + self._batch]
                values[:, batch] = self._compute(batch)
                self._done[batch] = True

        step = self._batch * (32 * threads if self._shared else 1)
        with ThreadPoolExecutor(threads) as pool:
            for start in range(0, len(nodes), step):
                progress(start / len(nodes))
                parts = np.array_split(nodes[start : start + step], threads)
                list((pool.map if self._shared and len(nodes) > step else map)(work, parts))
        return values

    def sample(self, places: Places) -> Iterator[np.ndarray]:
        return (places.sample(row.reshape(self.lattice.shape)) for row in self.fill(places))


def term_count(covariates: int) -> int:
    """The terms are 1, then each covariate, then each covariate's bumps."""
    return 1 + covariates * (1 + len(BUMPS))


@dataclass(eq=False)
class AutoSurface(Surface):
    """level + scale·(d + Σ uₖ·eₖ + Σ curveₖ(uₖ)), for standardised covariates u."""

    terms: Terms
    level: float
    scale: float
    #: d and each e.
    means: NodeFields
    #: The height of each covariate's bumps.
    curves: np.ndarray
    #: The upper triangle of the terms' covariance, over the noise.
    covariances: NodeFields
    noise: float
    freedom: float
    #: The middle longitude, for geographic coordinates.
    meridian: float | None
    #: More variance of d, as a quadratic form on the lattice of ``covariances``.
    form: np.ndarray | None = None

    def _locate(self, fields: NodeFields, x: np.ndarray, y: np.ndarray) -> Places:
        return fields.locate(x if self.meridian is None else wrap(x, self.meridian), y)

    def prepare(self, x: np.ndarray, y: np.ndarray, variance: bool, progress: Progress) -> None:
        split = 0.3 if variance else 1.0
        self.means.fill(self._locate(self.means, x, y), part(progress, 0, split))
        if variance:
            self.covariances.fill(self._locate(self.covariances, x, y), part(progress, split, 1))

    def estimate(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        total, *slopes = self.means.sample(self._locate(self.means, x, y))
        for u, slope, heights in zip(self.terms.standardise(t), slopes, self.curves):
            total = total + u * slope + sum(h * bump for h, bump in zip(heights, bumps(u)))
        return self.level + self.scale * total

    def coefficients(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> list[np.ndarray]:
        """The tangent to the effect of each covariate, at its value there."""
        intercept = self.estimate(x, y, t)
        _, *fields = self.means.sample(self._locate(self.means, x, y))
        slopes = [np.zeros(intercept.shape) for _ in t]
        for k, (index, u) in enumerate(zip(self.terms.used, self.terms.standardise(t))):
            bend = sum(h * (c - u) * b for h, c, b in zip(self.curves[k], BUMPS, bumps(u)))
            slopes[index] = (fields[k] + bend) * (self.scale / self.terms.scales[k])
            intercept = intercept - slopes[index] * t[index]
        return [intercept, *slopes]

    def variance(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        places, u = self._locate(self.covariances, x, y), self.terms.standardise(t)
        terms = [np.ones(()), *u, *(bump for values in u for bump in bumps(values))]
        total = np.zeros(()) if self.form is None else places.sample(self.form, degree=2)
        for a, b, values in zip(*np.triu_indices(len(terms)), self.covariances.sample(places)):
            total = total + (1 if a == b else 2) * terms[a] * terms[b] * values
        return self.noise * np.maximum(total, 0)
