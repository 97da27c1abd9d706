"""The prior covariance of the surface, for the solver that works station by station.

The covariance is a mixture of Gaussians of many widths. Matérn covariances of any smoothness are
such mixtures, so two of them, a regional and a local one, cost one table look-up together, and
are valid on the sphere's chords too. Lengths are in station spacings.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import cKDTree

from ....numerics.residuals import verify
from ...model.stations import tensor

#: An exact surface, such as a water table, is also tilted: by this variance across the network.
TILT = 15.0
LOCAL_SMOOTHNESS = 0.75
#: A slope varies over this share of the network's width.
SLOPE_RANGE = 0.35
#: A nugget that is added as a share of the prior variance, to outweigh the table's rounding.
JITTER = 2e-6
#: A network is nested if this share of its stations has a twin within so many spacings. Strewn at
#: random, a tenth as many would.
NESTED, TWINS = 0.03, 0.03

# The leading bits of a float are a piecewise linear logarithm: an index into a table with 512
# bins to each doubling of the squared distance, for the price of a shift.
_BINS_PER_DOUBLING, _SHIFT = 2**9, 52 - 9
#: The table runs from a squared distance of 2^-16 to 2^6 times the widest Gaussian's variance.
_BELOW, _ABOVE = 16, 6
_FIRST = int(np.float64(2.0**-_BELOW).view(np.int64)) >> _SHIFT
#: The narrowest Gaussian is 2^-5 spacings wide, and each is √2 times as wide as the last.
_NARROWEST = -5
#: exp(−60) is as good as 0, and keeps clear of the slow subnormal numbers.
_NEGLIGIBLE = 60


def bins(squared: np.ndarray) -> np.ndarray:
    """Return the table's bins of squared distances.

    They may lie off either end, and are clipped in use.
    """
    index = squared.view(np.int64) >> _SHIFT
    index -= _FIRST
    return index


@lru_cache(maxsize=4)
def _gaussians(octaves: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Widths up to 2^octaves, the bins' edges, and each Gaussian at every edge."""
    widths = 2.0 ** np.arange(_NARROWEST, octaves + 0.1, 0.5)
    numbers = np.arange((_BELOW + 2 * octaves + _ABOVE) * _BINS_PER_DOUBLING + 1, dtype=np.int64)
    edges = ((numbers + _FIRST) << _SHIFT).view(np.float64)
    edges[0] = 0
    values = np.exp(-np.minimum(edges / (2 * widths[:, None] ** 2), _NEGLIGIBLE))
    return widths, edges, values


@dataclass(frozen=True, eq=False)
class CovarianceTable:
    """A covariance, linear in the squared distance within each bin."""

    intercept: np.ndarray
    slope: np.ndarray

    @property
    def sill(self) -> float:
        """The covariance at distance 0."""
        return float(self.intercept[0])

    def __call__(self, squared: np.ndarray, index: np.ndarray) -> np.ndarray:
        values = self.slope.take(index, mode="clip")
        values *= squared
        values += self.intercept.take(index, mode="clip")
        return values


@dataclass(frozen=True)
class Kernel:
    """The family of covariances for one network."""

    #: The typical distance between neighbours, in the units of the coordinates.
    spacing: float
    #: The network's width in spacings.
    width: float
    #: Whether many stations all but coincide with another, as wells in a nest do.
    nested: bool = False
    #: The shortest range, in spacings, that close pairs of stations can tell from the nugget.
    resolved: float = 0.0
    exact: bool = False

    @classmethod
    def of(cls, points: np.ndarray, exact: bool) -> Kernel:
        """Measure a network, so that a few stray stations change little."""
        distinct = np.unique(points, axis=0)
        radii = np.linalg.norm(distinct - np.median(distinct, axis=0), axis=1)
        # For stations spread evenly over a square, about its side.
        width = 1.8 * float(np.quantile(radii, 0.9))
        # The third neighbour is steadier than the first, and about 1 / 0.6 times as far.
        to_first, to_third = cKDTree(distinct).query(distinct, [2, min(4, len(distinct))])[0].T
        usual = float(np.minimum(to_third, 10 * np.median(to_third)).mean())
        spacing = max(0.6 * usual, 1e-6 * width)
        twins = np.count_nonzero(to_first < TWINS * spacing)
        nested = twins > max(NESTED * len(distinct), 2)
        # It matters most in a dense network, whose surface has little other error.
        close = min(float(np.quantile(to_first, 0.1)) / spacing, 0.2)
        resolved = close * min(max(math.sqrt(len(distinct)) / 8, 2), 4)
        return cls(spacing, max(width / spacing, 1.0), nested, resolved, exact)

    @cached_property
    def gaussians(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Gaussians' widths, the edges of the table's bins, and each Gaussian at every edge."""
        return _gaussians(math.ceil(math.log2(4 * self.width) + 0.01))

    def regional_range(self, theta: np.ndarray) -> np.ndarray:
        """Return the regional range, which the prior puts between the spacing and the width."""
        return np.exp(theta[1]) * self.width**0.3

    def mixture(self, theta: np.ndarray) -> np.ndarray:
        """Return each Gaussian's weight in the covariance, a row for each column of ``theta``."""
        theta = theta[..., None]
        smoothness, _, share, local_range = np.exp(theta)
        regional = self.matern(smoothness, self.regional_range(theta) / np.sqrt(smoothness))
        mixture = (regional + share * self.matern(LOCAL_SMOOTHNESS, local_range)) / (1 + share)
        if self.exact:
            # The widest Gaussian is as good as a plane.
            mixture[..., -1] += TILT / self.width**2 / self._ladder[3][-1]
        return mixture

    def slope_mixture(self) -> np.ndarray:
        """Return the Gaussians' weights in the correlation of a varying slope."""
        weights = self.matern(LOCAL_SMOOTHNESS, SLOPE_RANGE * self.width)
        return weights / weights.sum()

    @cached_property
    def slope_table(self) -> CovarianceTable:
        """The correlation of a varying slope by distance."""
        return self.table(self.slope_mixture())

    def matern(self, smoothness: np.ndarray | float, cutoff: np.ndarray | float) -> np.ndarray:
        """Return the Gaussians' weights in a Matérn model of semivariance 1 at two spacings."""
        logs, squares, taper, semivariances = self._ladder
        logs = 2 * smoothness * logs - squares / cutoff**2 - taper
        weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return weights / weights.dot(semivariances)[..., None]

    @cached_property
    def _ladder(self) -> list[np.ndarray]:
        widths = self.gaussians[0]
        # The taper keeps the result the same wherever the ladder of widths happens to end.
        return [
            np.log(widths),
            widths**2,
            (widths / (2 * self.width)) ** 4,
            -np.expm1(-2 / widths**2),
        ]

    def table(self, mixture: np.ndarray, window: slice = slice(None)) -> CovarianceTable:
        """Tabulate a mixture. With a ``window``, the table holds only those bins and the first."""
        _, edges, values = self.gaussians
        intercept, slope = np.zeros((2, len(edges) - 1))
        first, last, _ = window.indices(len(slope))
        # Not by BLAS, whose threads would spin on after so small a job.
        sums = np.einsum("k,kb->b", mixture, values[:, first : last + 1])
        ends = edges[first : last + 1]
        slope[first:last] = (sums[1:] - sums[:-1]) / (ends[1:] - ends[:-1])
        slope[-1] = 0
        intercept[first:last] = sums[:-1] - slope[first:last] * ends[:-1]
        intercept[0] = mixture.sum()
        return CovarianceTable(intercept, slope)

    def by_gaussian(self, sums: np.ndarray, moments: np.ndarray, window: slice) -> np.ndarray:
        """Return Σ w·g(d²) for each Gaussian g, from Σ w and Σ w·d² in each bin of the table."""
        _, edges, values = self.gaussians
        first, last, _ = window.indices(len(sums))
        ends, loads = edges[first : last + 1], np.zeros(last + 1 - first)
        loads[1:] = (moments[first:last] - sums[first:last] * ends[:-1]) / (ends[1:] - ends[:-1])
        loads[-1] *= last < len(sums)
        loads[:-1] += sums[first:last] - loads[1:]
        return np.einsum("kb,b->k", values[:, first : last + 1], loads) + sums[0] * (first > 0)

    def verify(self, table: CovarianceTable, mixture: np.ndarray) -> None:
        """Check a table against the Gaussians that it stands for."""
        squared = np.geomspace(1e-3, 2 * self.width, 12) ** 2
        gaussians = np.exp(
            -np.minimum(squared[:, None] / (2 * self.gaussians[0] ** 2), _NEGLIGIBLE)
        )
        exact = np.sum(gaussians * mixture, axis=1)
        verify("the covariance table", table(squared, bins(squared)) - exact, table.sill, 1e-4)

    def __getstate__(self) -> dict[str, float]:
        """Without the tables, which are large."""
        return asdict(self)

    def stretch(self, points: np.ndarray, anisotropy: np.ndarray) -> np.ndarray:
        """Return coordinates in which the covariance is isotropic, in spacings."""
        stretched = points / self.spacing
        stretched[..., :2] = stretched[..., :2] @ tensor(anisotropy / 2)
        return stretched
