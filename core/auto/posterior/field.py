"""The normal field that a solver gives. Its node values are worked out when first needed."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, repeat
from threading import Lock
from typing import Callable, NamedTuple, Protocol

import numpy as np

from ...numerics.lattice import Lattice, Places
from ...progress import Progress, part, silent
from ...space.cut_lattice import CutLattice, CutPlaces
from ...space.geodesy import wrap
from ...surface import Covariates, Draws, Zones
from ...workers import thread_count
from ..model.covariates import BASIS_CENTRES, Term, basis_functions, curve, sureness
from ..model.stations import Stations

#: Threads that share a surface must share its array too.
_FIRST_USE = Lock()


class NodeFields:
    """Several bilinear fields. ``compute`` maps flat node indices to a row for each field.

    If ``shared``, several threads call it: that pays where BLAS does not use the cores already.
    """

    def __init__(
        self,
        lattice: Lattice | CutLattice,
        count: int,
        compute: Callable[[np.ndarray], np.ndarray],
        batch: int,
        shared: bool = False,
    ) -> None:
        self.lattice, self._count, self._compute, self._batch = lattice, count, compute, batch
        self._shared = shared
        self._done = np.zeros(lattice.size, bool)
        self._values: np.ndarray | None = None

    def fill(self, places: Places | CutPlaces, progress: Progress = silent) -> np.ndarray:
        with _FIRST_USE:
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
        if len(nodes) <= step:
            work(nodes)
            return values
        with ThreadPoolExecutor(threads) as pool:
            for start in range(0, len(nodes), step):
                progress(start / len(nodes))
                parts = np.array_split(nodes[start : start + step], threads)
                list((pool.map if self._shared else map)(work, parts))
        return values

    def sample(self, places: Places | CutPlaces) -> Iterator[np.ndarray]:
        return (places.sample(row.reshape(self.lattice.shape)) for row in self.fill(places))


def term_count(covariates: int) -> int:
    """The terms are 1, then each covariate, then each covariate's bends."""
    return 1 + covariates * (1 + len(BASIS_CENTRES))


@dataclass(frozen=True, eq=False)
class Errors:
    """Draws of the surface's error, in units of the noise's standard deviation."""

    #: For each draw, d and each e; and the heights of the bends.
    fields: NodeFields
    curves: np.ndarray
    #: A part of d that is finer than the lattice.
    detail: Callable[[np.ndarray, np.ndarray], Iterator[np.ndarray]] | None = None

    def __call__(
        self, x: np.ndarray, y: np.ndarray, factors: list[np.ndarray]
    ) -> Iterator[np.ndarray]:
        fields = self.fields.sample(self.fields.lattice.locate_within(x, y))
        details = self.detail(x, y) if self.detail else repeat(np.zeros(()))
        for coefficients, total in zip(self.curves, details):
            varying = 1 + len(coefficients) // len(BASIS_CENTRES)
            for factor, term in zip(factors, chain(islice(fields, varying), coefficients)):
                total = total + factor * term
            yield total


class Sites(NamedTuple):
    """Some points, and what multiplies each term there: a row for each term, the first all 1."""

    x: np.ndarray
    y: np.ndarray
    factors: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Sites:
        return Sites(self.x[rows], self.y[rows], self.factors[:, rows])


class Joint(Protocol):
    """What the errors at different places have in common. Variances are over the noise."""

    anisotropy: np.ndarray

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        """Of d's prior. Distances are in map units or km, with the anisotropy taken out."""

    def variances(
        self, x: np.ndarray, y: np.ndarray, loads: np.ndarray, sums: list[slice], progress: Progress
    ) -> np.ndarray:
        """Of each sum over some points of the terms' errors times ``loads``, a row for
        each term."""

    def covariances(self, rows: Sites, columns: Sites, progress: Progress) -> np.ndarray:
        """Of the errors at many ``rows`` with those at fewer ``columns``."""

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Errors: ...


class WiderJoint:
    """A joint whose sites have ``more`` errors in common, by their factors from ``split`` on."""

    def __init__(
        self, own: Joint, split: int, more: Callable[[Sites, Sites, Progress], np.ndarray]
    ) -> None:
        self._own, self._split, self._more, self.anisotropy = own, split, more, own.anisotropy

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        return self._own.semivariance(distances)

    def variances(
        self, x: np.ndarray, y: np.ndarray, loads: np.ndarray, sums: list[slice], progress: Progress
    ) -> np.ndarray:
        return self._own.variances(x, y, loads, sums, progress)

    def covariances(self, rows: Sites, columns: Sites, progress: Progress) -> np.ndarray:
        (a, b), (c, d) = (
            [each._replace(factors=each.factors[some]) for each in (rows, columns)]
            for some in (slice(self._split), slice(self._split, None))
        )
        result = self._own.covariances(a, b, part(progress, 0, 0.5))
        result += self._more(c, d, part(progress, 0.5, 1))
        return result

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Errors:
        return self._own.draw(rng, count, progress)


@dataclass(eq=False)
class Field:
    """level + scale·(d + Σ uₖ·eₖ + Σ curveₖ(uₖ)), for standardised covariates u."""

    terms: list[Term]
    level: float
    scale: float
    #: d and each e.
    means: NodeFields
    #: The height of each covariate's bends.
    curves: np.ndarray
    #: The upper triangle of the terms' covariance, over the noise.
    covariances: NodeFields
    nugget: float
    #: The middle longitude, for geographic coordinates.
    meridian: float | None
    joint: Joint
    #: d's variance were the covariates' effects known.
    own_variance: NodeFields

    def __post_init__(self) -> None:
        #: A few stations, at which to judge how sure each effect is. Without them all are sure.
        self.probes: Stations | None = None

    @cached_property
    def sure(self) -> np.ndarray:
        """The share of each effect that goes on beyond the stations' range."""
        if self.probes is None:
            return np.ones(len(self.terms))
        x, y, t, shares = self.probes.x, self.probes.y, self.probes.t, []
        upper = np.array(list(self.covariances.sample(self._locate(self.covariances, x, y))))
        first, second = np.triu_indices(term_count(len(self.terms)))
        for term, slope, coefficients in zip(self.terms, list(self.fields(x, y))[1:], self.curves):
            low, high = (
                self.sites(x, y, [*t[: term.index], np.full(1, end), *t[term.index + 1 :]]).factors
                for end in (term.low, term.high)
            )
            u, loads = term.standardise(np.array([term.low, term.high])), high - low
            change = self.scale * (slope * np.ptp(u) + np.diff(curve(u, coefficients)))
            variance = (2 - (first == second)) @ (loads[first] * loads[second] * upper)
            ratios = change / np.sqrt(np.maximum(self.nugget * variance, 1e-280))
            shares.append(sureness(float(np.median(ratios)), term.support))
        return np.array(shares)

    def _locate(self, fields: NodeFields, x: np.ndarray, y: np.ndarray) -> Places | CutPlaces:
        """The lattice reaches far beyond the stations; past it the fields are level."""
        return fields.lattice.locate_within(self.unwrapped(x), y)

    def reaches(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        lattice = self.means.lattice
        if isinstance(lattice, CutLattice):
            return lattice.locate_within(self.unwrapped(x), y).reached
        return np.ones((), bool)

    def unwrapped(self, x: np.ndarray) -> np.ndarray:
        return x if self.meridian is None else wrap(x, self.meridian)

    def prepare(self, x: np.ndarray, y: np.ndarray, variance: bool, progress: Progress) -> None:
        split = 0.3 if variance else 1.0
        self.means.fill(self._locate(self.means, x, y), part(progress, 0, split))
        if variance:
            self.covariances.fill(self._locate(self.covariances, x, y), part(progress, split, 1))

    def fields(self, x: np.ndarray, y: np.ndarray) -> Iterator[np.ndarray]:
        """d and each e."""
        return self.means.sample(self._locate(self.means, x, y))

    def prepare_own(self, x: np.ndarray, y: np.ndarray, progress: Progress) -> None:
        self.own_variance.fill(self._locate(self.own_variance, x, y), progress)

    def variance_of_d(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Without the doubt in the covariates' effects. It is far cheaper than :meth:`variance`."""
        (values,) = self.own_variance.sample(self._locate(self.own_variance, x, y))
        return self.nugget * np.maximum(values, 0)

    def estimate(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        edge, beyond = self.parts(x, y, t)
        return edge if beyond is None else edge + beyond

    def parts(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, steepest: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The estimate with the covariates held to the stations' range, and what the rest adds.

        That is at most ``steepest`` for each further range, and nothing for a doubtful effect.
        """
        total, *slopes = self.fields(x, y)
        beyond = None
        for k, (term, slope, coefficients) in enumerate(zip(self.terms, slopes, self.curves)):
            values = t[term.index]
            within = term.clip(values)
            u = term.standardise(within)
            total = total + (u * slope + curve(u, coefficients))
            if within is not values:
                most = steepest / np.ptp(term.standardise(np.array([term.low, term.high])))
                onward = self.sure[k] * np.clip(self.scale * slope, -most, most)
                more = onward * (term.standardise(values) - u)
                beyond = more if beyond is None else beyond + more
        return self.level + self.scale * total, beyond

    def slopes(
        self, x: np.ndarray, y: np.ndarray, t: Covariates, steepest: float
    ) -> dict[int, np.ndarray]:
        """By their index, the derivatives by the covariates that are no ``terms``."""
        return {}

    def factors(self, t: Covariates) -> list[np.ndarray]:
        """What multiplies each term."""
        within = [term.standardise(term.clip(t[term.index])) for term in self.terms]
        u = [term.standardise(t[term.index]) for term in self.terms]
        return [np.ones(()), *u, *(bend for values in within for bend in basis_functions(values))]

    def variance(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> np.ndarray:
        places, terms = self._locate(self.covariances, x, y), self.factors(t)
        total = np.zeros(())
        for a, b, values in zip(*np.triu_indices(len(terms)), self.covariances.sample(places)):
            total = total + (1 if a == b else 2) * terms[a] * terms[b] * values
        return self.nugget * np.maximum(total, 0)

    def sites(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Sites:
        return Sites(self.unwrapped(x), y, np.array(np.broadcast_arrays(x, *self.factors(t))[1:]))

    def station_sites(self, x: np.ndarray, y: np.ndarray, t: Covariates) -> Sites:
        """As the solver saw its stations: without errors that were added after the solve."""
        return self.sites(x, y, t)

    def sum_variances(self, points: Zones, gains: np.ndarray, progress: Progress) -> np.ndarray:
        """Of each zone's sum of ``gains`` times the errors, over the noise."""
        loads = np.array([gains * factor for factor in self.factors(points.t)])
        x = self.unwrapped(points.x)
        return np.maximum(self.joint.variances(x, points.y, loads, points.slices(), progress), 0)

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Draws:
        """Errors, in units of the noise's standard deviation."""
        errors = self.joint.draw(rng, count, progress)
        return lambda x, y, t: errors(self.unwrapped(x), y, self.factors(t))
