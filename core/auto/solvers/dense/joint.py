"""The dense solver's errors at several places together: block kriging and simulation."""

from __future__ import annotations

import numpy as np

from ....numerics.dense import lower_times, product
from ....progress import Progress, batches, in_turn
from ....space.locations import Locations
from ....space.places import cells_of
from ....space.waves import Waves
from ....surface import Zones
from ...posterior.node_fields import NodeFields
from ...posterior.spatial_term import DrawnErrors
from .kernel import bins
from .kriging import AtNodes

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


class DenseErrors:
    """The :class:`JointErrors` of a kriging, whose draws lie on the lattice of ``at``."""

    def __init__(self, at: AtNodes) -> None:
        self._at, self._kriged, self.model = at, at.kriged, at.kriged.model
        self.anisotropy = self.model.anisotropy

    def semivariance(self, distances: np.ndarray) -> np.ndarray:
        """Return the sill less the covariance."""
        table, squared = self.model.table, (distances / self.model.kernel.spacing) ** 2
        return (table.sill - table(squared, bins(squared))) / self.model.typical_nugget

    def variances(self, zones: Zones, progress: Progress) -> np.ndarray:
        """Block-krige so many zones at a time as keep the memory small."""
        sums = list(map(slice, zones.starts, [*zones.starts[1:], len(zones)]))
        loads, runs = np.array(zones.t), list(batches(len(sums), BATCH // len(self._kriged.sites)))
        return np.concatenate(
            [
                self._variances(zones.embedded, loads, sums[run], phase)
                for run, phase in in_turn(progress, runs)
            ]
        )

    def _variances(
        self, points: np.ndarray, loads: np.ndarray, sums: list[slice], progress: Progress
    ) -> np.ndarray:
        kriged, model, count = self._kriged, self.model, len(self._kriged.u)
        totals = np.array([loads[:, rows].sum(axis=1) for rows in sums])
        own = totals[:, 1:] ** 2 @ model.constants
        cross = product(totals[:, 1:] * model.constants, np.vstack([kriged.u, kriged.curves]))
        for k, (rows, _) in enumerate(in_turn(progress, sums)):
            centres, weights = self._gathered(points[rows], loads[: 1 + count, rows])
            at = model.distances(centres, np.vstack([centres, kriged.sites.embedded]))
            cells = len(centres)
            summed = product(weights[0], model.table(*at))
            summed[:cells] *= weights[0]
            if count:
                table = model.kernel.slope_table(*at)
                varying = product(weights[1:] * model.slope_fields[:, None], table)
                summed += np.sum(varying * np.hstack([weights[1:], kriged.u]), axis=0)
            own[k] += summed[:cells].sum()
            cross[k] += summed[cells:]
        whitened = lower_times(kriged.root, cross.T)
        unknown = (totals[:, 0] - product(kriged.ones, whitened)) ** 2 / kriged.pull.sum()
        own += unknown + np.sum(kriged.moved(cross, totals[:, 0]) ** 2, axis=1)
        return (own - np.sum(whitened**2, axis=0)) / model.typical_nugget

    def _gathered(self, points: np.ndarray, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Merge points into cells: return each cell's centre, and the sums of its loads."""
        if len(points) <= 1.5 * FEWEST_CELLS:
            return points, loads
        flat, stations = (
            self.model.kernel.stretch(each, self.anisotropy)[:, :2]
            for each in (points, self._kriged.sites.embedded)
        )
        inside = ((flat.min(axis=0) <= stations) & (stations <= flat.max(axis=0))).all(axis=1)
        wanted = min(max(CELLS_EACH * np.count_nonzero(inside), FEWEST_CELLS), MOST_CELLS)
        if len(points) <= 1.5 * wanted:
            return points, loads
        cell, mass = cells_of(flat, wanted), loads[0] + 1e-9 * loads[0].max() + 1e-290
        centres = [np.bincount(cell, axis * mass) / np.bincount(cell, mass) for axis in points.T]
        return np.column_stack(centres), np.array([np.bincount(cell, row) for row in loads])

    def covariances(self, rows: Locations, columns: Locations, progress: Progress) -> np.ndarray:
        """Return the prior's, less the kriging of the columns by their weights on the stations."""
        kriged, model = self._kriged, self.model
        cross = model.between(kriged.sites, columns)
        unknown = (1 - product(kriged.pull, cross)) / kriged.pull.sum()
        weights = product(kriged.root.T, lower_times(kriged.root, cross))
        weights += np.outer(kriged.pull, unknown)
        # A row's estimate is linear in its covariances with the stations, and so is its error.
        (means, alphas), moved = kriged.solved_errors, kriged.moved(cross.T, 1.0).T
        weights -= product(alphas.T, moved)
        unknown += product(means, moved)
        result = np.empty((len(rows), len(columns)))
        for run, some in rows.chunks(max(BATCH // 10 // max(cross.shape), 64), progress):
            explained = product(model.between(some, kriged.sites), weights)
            result[run] = (
                model.between(some, columns) - explained + unknown
            ) / model.typical_nugget
        return result

    def draw(self, rng: np.random.Generator, count: int, progress: Progress) -> DrawnErrors:
        """Draw from the prior, less the kriging of what the stations would measure of that."""
        kriged, model, stations = self._kriged, self.model, self._kriged.stations
        covariates, unit = len(kriged.u), model.typical_nugget**-0.5
        detail = self._waves(rng, model.mixture * unit**2, count, WAVES)
        varying = self._waves(rng, model.kernel.slope_mixture(), count * covariates, SLOPE_WAVES)
        sizes = unit * np.sqrt(model.constants)
        constant = sizes[:covariates, None] * rng.normal(size=(count, covariates, 1))
        curves = sizes[covariates:] * rng.normal(size=(count, len(kriged.curves)))

        def slopes(at: Locations) -> np.ndarray:
            fields = np.reshape(
                list(varying(at)) if covariates else [], (count, covariates, len(at))
            )
            return constant + unit * np.sqrt(model.slope_fields)[:, None] * fields

        measured = np.array(list(detail(stations))) + product(curves, kriged.curves)
        measured += np.sum(slopes(stations) * kriged.u, axis=1)
        measured += unit * np.sqrt(kriged.nuggets) * rng.normal(size=measured.shape)
        if (errors := kriged.data.errors) is not None:
            measured += unit * product(rng.normal(size=(count, len(errors))), errors)
        means, alphas = kriged.solved(measured)

        def compute(nodes: np.ndarray) -> np.ndarray:
            fields = -self._at.fields(alphas, means, nodes)
            fields[:, 1:] += slopes(self._at.locations(nodes))
            return fields.reshape(-1, len(nodes))

        batch = max(200_000 // len(stations), 16)
        fields = NodeFields(self._at.lattice, count * (1 + covariates), compute, batch)
        return DrawnErrors(fields, curves - product(alphas, kriged.curve_cross.T), detail)

    def _waves(
        self, rng: np.random.Generator, mixture: np.ndarray, fields: int, count: int
    ) -> Waves:
        """Draw fields of ``count`` waves, whose covariance is the ``mixture``'s."""
        kernel, stations = self.model.kernel, self._kriged.stations
        widths, axes = kernel.gaussians[0], 2 if stations.space.is_flat(stations.y) else 3
        fine = np.cumsum(mixture) < NEGLIGIBLE * (mixture @ -np.expm1(-0.5 / widths**2))
        ends = np.log([0.05 / kernel.width, 4 / widths[min(fine.sum(), len(widths) - 1)]])
        # Evenly spread over the octaves and the directions, each with the variance of its band.
        radii = np.exp(ends[0] + np.ptp(ends) * (np.arange(count) + rng.random(count)) / count)
        scaled = radii[:, None] * widths
        density = scaled**axes * np.exp(-np.minimum(scaled**2 / 2, 60))
        variances = density @ mixture * (2 / np.pi) ** (axes / 2 - 1) * np.ptp(ends) / count
        turn = _GOLDEN * np.arange(count) + 2 * np.pi * rng.random()
        tilt = np.arcsin((np.arange(count) * 2**0.5 + rng.random()) % 1) if axes == 3 else 0 * turn
        directions = np.array(
            [np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)]
        )
        frequencies = kernel.stretch(np.eye(axes), self.anisotropy) @ (radii * directions[:axes])
        return Waves(frequencies, rng.normal(size=(fields, 2 * count)) * np.tile(variances**0.5, 2))
