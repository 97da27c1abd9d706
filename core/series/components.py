"""The automatic surface's prior as a sum of variance components, whose sizes are learned.

The components are the nugget, Matérn fields of four ranges, and for each covariate its slope, its
basis functions and the field by which its slope varies. Since the covariance is linear in their
variances, the inverse that a date needs anyway also tells how to improve them (MacKay, 1992).
"""

from __future__ import annotations

from dataclasses import astuple

import numpy as np
from scipy.spatial.distance import cdist

from ..auto.model.covariate_process import ProcessCovariance
from ..auto.model.covariates import basis_functions
from ..auto.model.stations import Stations
from ..auto.solvers.dense.kernel import JITTER, CovarianceTable, Kernel, bins
from ..auto.solvers.dense.kriging import Covariance
from ..numerics.dense import product

#: The fields' ranges in station spacings, and their smoothness.
RANGES, SMOOTHNESS = (1.0, 3.0, 9.0, 27.0), 1.25
NUGGET, FIELDS, EFFECTS = 0, slice(1, 1 + len(RANGES)), slice(1 + len(RANGES), None)
#: What is expected of the sizes before any value is seen, as in a single map.
_EXPECTED = [0.2, *[1 / len(RANGES)] * len(RANGES)], [1.0, 0.1, 0.03]
_STEP = 1e-3


class Components:
    """The components' covariances among the stations. Arguments have a first axis of dates.

    The stations' last ``varying`` covariates are time-varying. ``process_sizes`` are the
    parameters of their covariate process, whose three parts come before the covariates'.
    """

    def __init__(
        self,
        stations: Stations,
        process_sizes: np.ndarray | None,
        varying: int,
        anisotropy: np.ndarray,
        kernel: Kernel | None = None,
    ) -> None:
        self._arguments = stations, process_sizes, varying
        self.kernel = kernel = kernel or Kernel.of(stations.embedded, False)
        self.points, self.varying, self.anisotropy = stations.embedded, varying, anisotropy
        self.mixtures = np.array([kernel.matern(SMOOTHNESS, each) for each in RANGES])
        self.tables = np.array([astuple(kernel.table(each)) for each in self.mixtures])
        (self._slope_field,) = self._among(anisotropy, [kernel.slope_table])
        effects = self._effects(stations.u[: len(stations.u) - varying])
        expected = _EXPECTED[1] * len(stations.u)
        if stations.process and process_sizes is not None:
            parts = ProcessCovariance(stations.process, process_sizes).parts(stations)
            effects, expected = np.concatenate([parts[None], effects]), [1.0] * 3 + expected
        self.expected = np.array(_EXPECTED[0] + expected)
        self._static = np.concatenate([self._fields(anisotropy), effects.reshape(-1, self.pairs)])
        #: For each component of size 1, its mean variance at the stations.
        self.variances = self.forms(np.eye(len(stations))[None] / len(stations))[0]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Pickle without the matrices, which are large and quickly made."""
        return Components, (*self._arguments, self.anisotropy, self.kernel)

    @property
    def pairs(self) -> int:
        """The number of entries in a matrix among the stations."""
        return len(self.points) ** 2

    @property
    def static(self) -> int:
        """The number of components that do not depend on the date. They come first."""
        return 1 + len(self._static)

    def with_anisotropy(self, anisotropy: np.ndarray) -> Components:
        """Return the components with another anisotropy."""
        return Components(*self._arguments, anisotropy, self.kernel)

    def _among(self, anisotropy: np.ndarray, tables: list[CovarianceTable]) -> np.ndarray:
        stretched = self.kernel.stretch(self.points, anisotropy)
        squared = cdist(stretched, stretched, "sqeuclidean")
        at = squared, bins(squared)
        return np.array([table(*at) for table in tables])

    def _fields(self, anisotropy: np.ndarray) -> np.ndarray:
        """About their mean over the stations, which belongs to the date's level."""
        fields = self._among(anisotropy, [CovarianceTable(*each) for each in self.tables])
        diagonal(fields)[:] *= 1 + JITTER
        for axis in (1, 2):
            fields -= fields.mean(axis=axis, keepdims=True)
        return fields.reshape(len(fields), -1)

    def _effects(self, u: np.ndarray) -> np.ndarray:
        slope, *steps = map(outer, (u, *basis_functions(u)))
        return np.stack([slope, sum(steps), slope * self._slope_field], axis=1)

    def anisotropy_derivatives(self) -> np.ndarray:
        """Return the fields' derivatives by the two parameters of the anisotropy."""
        steps = self.anisotropy + _STEP * np.eye(2)
        return np.array([self._fields(s) - self._static[: len(RANGES)] for s in steps]) / _STEP

    def covariance(
        self,
        sizes: np.ndarray,
        weights: np.ndarray | float = 1.0,
        varying: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return each date's covariance matrix, for these ``sizes`` of the components."""
        total = product(np.ascontiguousarray(sizes[:, 1 : self.static]), self._static)
        total = total.reshape(-1, *self._slope_field.shape)
        if varying is not None and self.varying:
            own = np.sqrt(sizes[:, self.static :].reshape(len(sizes), -1, 3, 1))
            terms = [
                own[:, :, 0] * varying,
                *(own[:, :, 1] * step for step in basis_functions(varying)),
            ]
            for matrix, rows, varied in zip(total, np.hstack(terms), own[:, :, 2] * varying):
                matrix += product(rows.T, rows) + product(varied.T, varied) * self._slope_field
        diagonal(total)[:] += sizes[:, [NUGGET]] / weights
        return total

    def forms(
        self,
        matrices: np.ndarray,
        weights: np.ndarray | float = 1.0,
        varying: np.ndarray | None = None,
    ) -> np.ndarray:
        """Sum, for each date and component, its entries times those of the date's matrix."""
        forms = np.zeros((len(matrices), len(self.expected)))
        forms[:, NUGGET] = np.sum(diagonal(matrices) / weights, axis=1)
        forms[:, 1 : self.static] = product(matrices.reshape(len(forms), -1), self._static.T)
        if varying is not None and self.varying:
            slope, *steps = (
                _quadratic(matrices, each) for each in (varying, *basis_functions(varying))
            )
            own = [slope, sum(steps), _quadratic(matrices * self._slope_field, varying)]
            forms[:, self.static :] = np.stack(own, axis=2).reshape(len(forms), -1)
        return np.maximum(forms, 0)

    def model(self, stations: Stations, sizes: np.ndarray, used: np.ndarray) -> Covariance:
        """Return a date's covariance model, for its ``stations`` and the covariates ``used``."""
        effects, process, start = sizes[EFFECTS].reshape(-1, 3), None, self._arguments[1]
        if stations.process and start is not None:
            logs = np.r_[start[:3] + np.log(effects[0] + 1e-200), start[3:]]
            effects, process = effects[1:], ProcessCovariance(stations.process, logs)
        mixture, nugget = sizes[FIELDS] @ self.mixtures, float(sizes[NUGGET])
        model = Covariance(self.kernel, mixture, nugget, self.anisotropy, effects[used], process)
        model.table = CovarianceTable(*np.einsum("c,cab->ab", sizes[FIELDS], self.tables))
        return model


def _quadratic(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.sum(np.einsum("dij,dkj->dki", matrices, rows) * rows, axis=2)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """Return a writable view of each matrix's diagonal."""
    return np.einsum("...ii->...i", matrices)


def outer(vectors: np.ndarray) -> np.ndarray:
    """Return each vector's outer product with itself."""
    return vectors[..., :, None] * vectors[..., None, :]
