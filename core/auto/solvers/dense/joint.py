"""The joint errors of the solver for few stations."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ....numerics.dense import lower_times, product
from ....numerics.lattice import Lattice
from ....progress import Progress, part
from ....space import geodesy
from ....space.places import cells_of
from ....space.waves import Space, Waves
from ...model.covariates import BASIS_CENTRES
from ...model.stations import Stations
from ...posterior.field import Errors, NodeFields, Sites
from .kernel import ANISOTROPY, Kernel, bins
from .kriging import AtNodes, Kriged

#: A sum over an area is gathered into this many cells for each station in it, within these limits.
CELLS_EACH, FEWEST_CELLS, MOST_CELLS = 16, 100, 2500
#: Pairs of a sum and a station that are worked on at once.
BATCH = 1_000_000
#: Waves in a draw of d, and of the smoother slopes.
WAVES, SLOPE_WAVES = 1024, 192
#: The shortest waves are left out while they hold less than this share of the semivariance
#: between neighbours.
NEGLIGIBLE = 1e-4
_GOLDEN = np.pi * (3 - np.sqrt(5))


class DenseJoint:
    def __init__(self, stations: Stations, posterior: Kriged, lattice: Lattice) -> None:
        self._stations, self._post, self._lattice = stations, posterior, lattice
        prior = self._prior = posterior.prior
        self._nugget, self.anisotropy = prior.nugget + prior.jitter, prior.theta[ANISOTROPY]

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        surface, squared = self._prior.surface, (distances / self._prior.kernel.spacing) ** 2
        return (surface.sill - surface(squared, bins(squared))) / self._nugget

    def variances(
        self, x: np.ndarray, y: np.ndarray, loads: np.ndarray, sums: list[slice], progress: Progress
    ) -> np.ndarray:
        """Block kriging, for so many sums at a time as keep the memory small."""
        parts, step = [], max(BATCH // len(self._stations.x), 1)
        for start in range(0, len(sums), step):
            some = sums[start : start + step]
            first, last = some[0].start, some[-1].stop
            shifted = [slice(rows.start - first, rows.stop - first) for rows in some]
            phase = part(progress, start / len(sums), (start + len(some)) / len(sums))
            parts.append(
                self._variances(x[first:last], y[first:last], loads[:, first:last], shifted, phase)
            )
        return np.concatenate(parts)

    def _variances(
        self, x: np.ndarray, y: np.ndarray, loads: np.ndarray, sums: list[slice], progress: Progress
    ) -> np.ndarray:
        post, prior, count = self._post, self._prior, len(self._post.u)
        totals = np.array([loads[:, rows].sum(axis=1) for rows in sums])
        # A covariate's mean slope and its bends are the same everywhere.
        sizes = np.r_[prior.slope, np.repeat(prior.curve, len(BASIS_CENTRES))]
        own = totals[:, 1:] ** 2 @ sizes
        cross = product(totals[:, 1:] * sizes, np.vstack([post.u, post.basis_functions]))
        stretched = prior.kernel.stretch(
            geodesy.space(x, y, post.origin, post.geographic), prior.theta
        )
        for k, rows in enumerate(sums):
            progress(k / len(sums))
            points, weights = self._gathered(stretched[rows], loads[: 1 + count, rows])
            squared = cdist(points, np.vstack([points, post.stretched]), "sqeuclidean")
            at, cells = (squared, bins(squared)), len(points)
            sums_of_rows = product(weights[0], prior.surface(*at))
            sums_of_rows[:cells] *= weights[0]
            if count:
                varying = product(weights[1:] * prior.variation[:, None], prior.varying(*at))
                sums_of_rows += np.sum(varying * np.hstack([weights[1:], post.u]), axis=0)
            own[k] += sums_of_rows[:cells].sum()
            cross[k] += sums_of_rows[cells:]
        whitened = lower_times(post.root, cross.T)
        unknown = (totals[:, 0] - product(post.ones, whitened)) ** 2 / post.pull.sum()
        own += unknown + np.sum(post.doubts(cross, totals[:, 0]) ** 2, axis=1)
        return (own - np.sum(whitened**2, axis=0)) / self._nugget

    def _gathered(self, points: np.ndarray, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points merged into cells: each cell's centre, and the sums of its loads."""
        if len(points) <= 1.5 * FEWEST_CELLS:
            return points, loads
        flat, stations = points[:, :2], self._post.stretched[:, :2]
        inside = ((flat.min(axis=0) <= stations) & (stations <= flat.max(axis=0))).all(axis=1)
        wanted = min(max(CELLS_EACH * np.count_nonzero(inside), FEWEST_CELLS), MOST_CELLS)
        if len(points) <= 1.5 * wanted:
            return points, loads
        cell = cells_of(points[:, :2], wanted)
        mass = loads[0] + 1e-9 * loads[0].max() + 1e-290
        centres = [np.bincount(cell, axis * mass) / np.bincount(cell, mass) for axis in points.T]
        return np.column_stack(centres), np.array([np.bincount(cell, row) for row in loads])

    def covariances(self, rows: Sites, columns: Sites, progress: Progress) -> np.ndarray:
        """The prior's, less the kriging of the columns by their weights on the stations."""
        post, count = self._post, len(self._stations.x)
        factors = np.vstack([np.ones(count), post.u, post.basis_functions])
        stations = Sites(self._stations.x, self._stations.y, factors)
        cross = self._prior_between(stations, columns)
        unknown = (1 - product(post.pull, cross)) / post.pull.sum()
        weights = product(post.root.T, lower_times(post.root, cross))
        weights += np.outer(post.pull, unknown)
        # A row's estimate is linear in its covariances with the stations, and so is its doubt.
        (means, alphas), doubts = post.doubt_kriged, post.doubts(cross.T, 1.0).T
        weights -= product(alphas.T, doubts)
        unknown += product(means, doubts)
        result = np.empty((len(rows.x), len(columns.x)))
        step = max(BATCH // 10 // max(count, len(columns.x)), 64)
        for start in range(0, len(result), step):
            progress(start / len(result))
            some = rows.take(slice(start, start + step))
            explained = product(self._prior_between(some, stations), weights)
            result[start : start + step] = self._prior_between(some, columns) - explained + unknown
        result /= self._nugget
        return result

    def _prior_between(self, a: Sites, b: Sites) -> np.ndarray:
        post, prior = self._post, self._prior
        points = (geodesy.space(each.x, each.y, post.origin, post.geographic) for each in (a, b))
        squared = cdist(*(prior.kernel.stretch(p, prior.theta) for p in points), "sqeuclidean")
        at = squared, bins(squared)
        matrix = prior.surface(*at)
        if len(post.u):
            slopes = slice(1, 1 + len(post.u))
            shared = product(a.factors[slopes].T * prior.variation, b.factors[slopes])
            matrix += prior.varying(*at) * shared
            sizes = np.r_[prior.slope, np.repeat(prior.curve, len(BASIS_CENTRES))]
            matrix += product(a.factors[1:].T * sizes, b.factors[1:])
        return matrix

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> Errors:
        """A draw of the prior, less the kriging of what the stations would measure of it."""
        stations, post, prior, lattice = self._stations, self._post, self._prior, self._lattice
        space, kernel = Space.of(stations.y, post.origin, post.geographic), prior.kernel
        covariates, unit = len(post.u), self._nugget**-0.5
        mixture = prior.mixture * unit**2
        detail = _waves(rng, space, kernel, prior.theta, mixture, (count, WAVES))
        shape = count * covariates, SLOPE_WAVES
        varying = _waves(rng, space, kernel, prior.theta, kernel.slope_mixture(), shape)
        constant = unit * np.sqrt(prior.slope)[:, None] * rng.normal(size=(count, covariates, 1))
        sizes = np.repeat(prior.curve, len(BASIS_CENTRES))
        curves = unit * np.sqrt(sizes) * rng.normal(size=(count, len(sizes)))

        def slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            fields = np.reshape(
                list(varying(x, y)) if covariates else [], (count, covariates, len(x))
            )
            return constant + unit * np.sqrt(prior.variation)[:, None] * fields

        observed = np.array(list(detail(stations.x, stations.y))) + product(
            curves, post.basis_functions
        )
        observed += np.sum(slopes(stations.x, stations.y) * post.u, axis=1)
        observed += unit * np.sqrt(post.nugget) * rng.normal(size=observed.shape)
        if post.doubt is not None:
            observed += unit * product(rng.normal(size=(count, len(post.doubt))), post.doubt)
        means = product(observed, post.pull) / post.pull.sum()
        alphas = product(observed - means[:, None], post.root.T, post.root)

        def compute(nodes: np.ndarray) -> np.ndarray:
            down, across = np.divmod(nodes, len(lattice.x))
            fields = -AtNodes(post, lattice).kriged(nodes, alphas)
            fields[:, 0] -= means[:, None]
            fields[:, 1:] += slopes(lattice.x[across], lattice.y[down])
            return fields.reshape(-1, len(nodes))

        fields = NodeFields(
            lattice, count * (1 + covariates), compute, max(200_000 // len(stations.x), 16)
        )
        return Errors(fields, curves - product(alphas, post.basis_cross.T), detail)


def _waves(
    rng: np.random.Generator,
    space: Space,
    kernel: Kernel,
    theta: np.ndarray,
    mixture: np.ndarray,
    shape: tuple[int, int],
) -> Waves:
    """``shape`` is the number of fields and of waves. Their covariance is the ``mixture``'s."""
    (fields, count), widths, axes = shape, kernel.gaussians[0], 2 if space.planar else 3
    fine = np.cumsum(mixture) < NEGLIGIBLE * (mixture @ -np.expm1(-0.5 / widths**2))
    ends = np.log([0.05 / kernel.width, 4 / widths[min(fine.sum(), len(widths) - 1)]])
    # Evenly spread over the octaves and the directions, each with the variance of its band.
    radii = np.exp(ends[0] + np.ptp(ends) * (np.arange(count) + rng.random(count)) / count)
    scaled = radii[:, None] * widths
    density = scaled**axes * np.exp(-np.minimum(scaled**2 / 2, 60)) * (2 / np.pi) ** (axes / 2 - 1)
    variances = density @ mixture * np.ptp(ends) / count
    turn = _GOLDEN * np.arange(count) + 2 * np.pi * rng.random()
    tilt = (
        np.zeros(count)
        if space.planar
        else np.arcsin((np.arange(count) * 2**0.5 + rng.random()) % 1)
    )
    directions = np.array([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)])
    frequencies = kernel.stretch(np.eye(axes), theta) @ (radii * directions[:axes])
    return Waves(
        space, frequencies, rng.normal(size=(fields, 2 * count)) * np.tile(variances**0.5, 2)
    )
