"""The anisotropy that all dates of a series share."""

from __future__ import annotations

import numpy as np

from ..auto.model.stations import ANISOTROPY_SD
from ..numerics.dense import product
from .components import FIELDS, outer
from .model import Model, Solved


def of_dates(model: Model, solved: Solved, turning: np.ndarray) -> np.ndarray:
    """Return the gradient of each date's log likelihood by the anisotropy."""
    sizes, shape = np.ascontiguousarray(model.state.sizes[:, FIELDS]), solved.precision.shape
    changes = np.array([product(sizes, each).reshape(shape) for each in turning])
    return np.einsum("adij,dij->da", changes, outer(solved.alpha) - solved.precision) / 2


def improved(anisotropy: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A scoring step, with the information that the spread of the dates' gradients shows."""
    information = gradients.T @ gradients + np.eye(2) / ANISOTROPY_SD**2
    step = np.linalg.solve(information, gradients.sum(axis=0) - anisotropy / ANISOTROPY_SD**2)
    return anisotropy + np.clip(step, -ANISOTROPY_SD, ANISOTROPY_SD)
