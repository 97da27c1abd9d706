"""The sparse solver's equations, with any dense columns beside the lattice's unknowns.

A further term of the prior is a subclass of :class:`Regression`, which says what its columns are,
how firmly their coefficients are held, and what they add to the posterior.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ....numerics.dense import product
from ....numerics.dissection import LatticeCholesky
from ....numerics.residuals import verify_dense
from ....progress import Progress, batches
from ...model.stations import Stations
from ...posterior.field import Field
from ...posterior.spatial_term import SpatialTerm

#: Entries of the columns that are worked on at once.
BATCH = 2_000_000


class Regression:
    """The lattice and ``size`` columns, solved through their Schur complement. Here are none."""

    size = 0

    def __init__(self, stations: Stations) -> None:
        self.stations = stations

    def columns(self, at: Stations, design: sparse.csr_matrix) -> np.ndarray:
        """Return a row for each of some stations, whose bilinear weights are the ``design``."""
        return np.empty((len(at), 0))

    def ridge(self, rest: np.ndarray, progress: Progress) -> np.ndarray:
        """Return the coefficients' prior precisions, given the Schur complement."""
        return np.ones(self.size)

    def field(self, d: SpatialTerm, own: np.ndarray) -> Field:
        """Add the columns' effect to the posterior of d, which has its ``own`` node variances."""
        return Field(d)

    def solve(
        self,
        factor: LatticeCholesky,
        design: sparse.csr_matrix,
        z: np.ndarray,
        weights: np.ndarray,
        progress: Progress,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve for the coefficients and for d, given the ``factor`` of the lattice's equations.

        Return the estimates at the stations, and the columns' part of their variance over the
        nugget.
        """
        width = self.size + 1
        products, squares = np.zeros((design.shape[1], width)), np.zeros((width, width))
        for rows in batches(len(z), BATCH // width, progress):
            some = design[rows]
            columns = np.column_stack([self.columns(self.stations.take(rows), some), z[rows]])
            weighted = columns * weights[rows, None]
            nodes = np.flatnonzero(np.bincount(some.indices))
            products[nodes] += some[:, nodes].T @ weighted
            squares += product(columns.T, weighted)
        solved = factor.solve(products)
        # The Schur complement: what the lattice leaves of the columns and, last, of z.
        rest = squares - product(products.T, solved) + 1e-12 * np.diag(np.diag(squares))
        self.precision = rest[:-1, :-1] + np.diag(self.ridge(rest, progress))
        #: The coefficients' covariance over the nugget, and how far d falls as each one rises.
        self.covariance, self.responses = np.linalg.inv(self.precision), solved[:, :-1].copy()
        self.coefficients = self.covariance @ rest[:-1, -1]
        self.d = solved[:, -1] - self.responses @ self.coefficients
        self.misfit = max(rest[-1, -1] - self.coefficients @ rest[:-1, -1], 1e-12 * squares[-1, -1])
        fitted, leverage = design @ self.d, np.zeros(len(z))
        if self.size:
            verify_dense(
                "the covariates' equations", self.precision, self.coefficients, rest[:-1, -1]
            )
            for rows in batches(len(z), BATCH // width):
                columns = self.columns(self.stations.take(rows), design[rows])
                fitted[rows] += product(columns, self.coefficients)
                columns -= design[rows] @ self.responses
                leverage[rows] = np.einsum("ij,ij->i", product(columns, self.covariance), columns)
            #: Their part of the variance at each station without it.
            self.left_out = leverage / np.maximum(1 - weights * leverage, 0.1)
        return fitted, leverage
