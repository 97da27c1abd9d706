"""The sparse solver's few covariates, each with a slope that varies and a curve."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import optimize, sparse

from ....numerics.dense import product
from ....numerics.lattice import CHUNK
from ....progress import Progress
from ....space.locations import Locations
from ...model.covariates import BASIS_CENTRES, basis_functions
from ...model.stations import Stations
from ...posterior.field import Field
from ...posterior.node_fields import NodeFields
from ...posterior.spatial_term import DrawnErrors, SpatialTerm, factor_count
from .levels import Level
from .regression import Regression

#: A slope varies as a sum of this many cosines along each axis.
WAVES = 5
#: The prior precision of a constant slope, which leaves it all but free.
FREE = 1e-4
#: The prior of the log precisions of the waves and of the basis functions, and the range searched.
PRIOR_MEAN, PRIOR_SD, BOX = 6.0, 3.0, (-4, 20)
#: A covariate's columns: one for each wave of its slope, the constant first; then its curve's.
EACH = WAVES**2 + len(BASIS_CENTRES)


class SlopeRegression(Regression):
    """The regression on each covariate times each wave, and on its basis functions."""

    def __init__(self, stations: Stations, level: Level) -> None:
        super().__init__(stations)
        self.count, self.size = len(stations.covariates), len(stations.covariates) * EACH
        self._lattice, turns = level.in_map_units(), np.pi * np.arange(WAVES)
        across, down = (
            np.cos(np.outer(np.clip((knots - at.min()) / (np.ptp(at) or 1), 0, 1), turns))
            for knots, at in ((level.lattice.x, level.x), (level.lattice.y, level.y))
        )
        #: Cosines over the stations' box, a column each.
        self._waves = np.kron(down, across)[level.mesh.owners]

    def columns(self, at: Stations, design: sparse.csr_matrix) -> np.ndarray:
        """Return each covariate's columns in turn."""
        waves = design @ self._waves
        return np.hstack([np.column_stack([waves * u[:, None], *basis_functions(u)]) for u in at.u])

    def ridge(self, rest: np.ndarray, progress: Progress) -> np.ndarray:
        """Choose the precisions of each covariate's waves and of its curve, by likelihood."""
        # Shorter waves are held more firmly, by the square of their bending.
        order = np.add.outer(np.arange(WAVES) ** 2, np.arange(WAVES) ** 2).ravel()[1:]
        points = len(self.stations)

        def precisions(logs: np.ndarray) -> np.ndarray:
            rows = [
                np.r_[FREE, wave * order**2, [curve] * len(BASIS_CENTRES)]
                for wave, curve in np.exp(logs).reshape(-1, 2)
            ]
            return rest[-1, -1] / points * np.concatenate(rows)

        def objective(logs: np.ndarray) -> float:
            progress(1.0)
            ridge = precisions(logs)
            try:
                pivots = np.log(np.diag(np.linalg.cholesky(rest + np.diag(np.r_[ridge, 0]))))
            except np.linalg.LinAlgError:
                return 1e12
            penalty = np.sum(((logs - PRIOR_MEAN) / PRIOR_SD) ** 2) - np.log(ridge).sum()
            return float(pivots[:-1].sum() + points * pivots[-1] + 0.5 * penalty)

        start, box = np.full(2 * self.count, PRIOR_MEAN), [BOX] * (2 * self.count)
        best = optimize.minimize(
            objective, start, method="L-BFGS-B", bounds=box, options={"eps": 1e-3}
        )
        return precisions(best.x)

    def field(self, d: SpatialTerm, own: np.ndarray) -> Field:
        """Make the slopes and the curves a part of the spatial term."""
        means = partial(self._at_nodes, self.coefficients[None], self.d)
        factors, covariances = factor_count(self.count), partial(self._covariances, own)
        term = replace(
            d,
            covariates=self.stations.covariates,
            means=NodeFields(self._lattice, 1 + self.count, means, CHUNK),
            curves=self.coefficients.reshape(-1, EACH)[:, WAVES**2 :],
            covariance=NodeFields(
                self._lattice, factors * (factors + 1) // 2, covariances, CHUNK // factors**2
            ),
        )
        return Field(term)

    def _at_nodes(self, rows: np.ndarray, d: np.ndarray | None, nodes: np.ndarray) -> np.ndarray:
        """Return d and each e for some ``rows`` of coefficients. Without ``d``, its response."""
        first = -product(rows, self.responses[nodes].T) if d is None else d[None, nodes]
        slopes = product(rows.reshape(-1, EACH)[:, : WAVES**2], self._waves[nodes].T)
        fields = np.concatenate([first[:, None], slopes.reshape(len(rows), -1, len(nodes))], 1)
        return fields.reshape(-1, len(nodes))

    @cached_property
    def _root(self) -> np.ndarray:
        """R, where RRᵀ is the coefficients' covariance."""
        sizes, axes = np.linalg.eigh(self.covariance)
        return axes * np.sqrt(np.maximum(sizes, 0))

    def _covariances(self, own: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return the upper triangle at the nodes, given d's ``own`` variance."""
        fields = self._at_nodes(self._root.T, None, nodes).reshape(self.size, -1, len(nodes))
        loads = [*fields.swapaxes(0, 1), *self._of_curves(self._root.T).T[..., None]]
        result = np.empty((len(loads) * (len(loads) + 1) // 2, len(nodes)))
        for k, (a, b) in enumerate(zip(*np.triu_indices(len(loads)))):
            result[k] = np.einsum("k...,k...->...", loads[a], loads[b])
        result[0] += own[nodes]
        return result

    def _of_curves(self, rows: np.ndarray) -> np.ndarray:
        """Return the basis functions' part of some rows of coefficients."""
        return rows.reshape(len(rows), -1, EACH)[..., WAVES**2 :].reshape(len(rows), -1)

    def loadings(self, at: Locations, sums: sparse.csr_matrix) -> np.ndarray:
        """Return the errors of some ``sums`` over places, as weights on independent errors.

        The locations hold the factors in the place of the covariates.
        """
        design, factors = self._lattice.locate_within(at.x, at.y).design(), np.array(at.t)
        of_d, *of_slopes = (
            sums.multiply(row).tocsr() @ design for row in factors[: 1 + self.count]
        )
        curves = np.split(sums @ factors[1 + self.count :].T, self.count, axis=1)
        loads = np.hstack([np.hstack([e @ self._waves, c]) for e, c in zip(of_slopes, curves)])
        return product(loads - of_d @ self.responses, self._root)

    def draw(self, rng: np.random.Generator, count: int, size: float) -> DrawnErrors:
        """Draw ``size`` times the coefficients' part of some errors."""
        rows = size * product(rng.normal(size=(count, self.size)), self._root.T)
        compute = partial(self._at_nodes, rows, None)
        fields = NodeFields(self._lattice, count * (1 + self.count), compute, CHUNK // 10)
        return DrawnErrors(fields, self._of_curves(rows))
