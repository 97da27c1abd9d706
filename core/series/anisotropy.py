"""The anisotropy of a series, and how far each date departs from it, as a band of rain does."""

from __future__ import annotations

import numpy as np

from ..auto.model.stations import ANISOTROPY_SD
from ..numerics.dense import product
from .components import FIELDS, outer
from .model import SeriesModel, Solved

#: The prior standard deviation of a date's anisotropy about the usual one.
DATE_SD = 0.35


def of_dates(model: SeriesModel, solved: Solved, derivatives: np.ndarray, own: bool) -> np.ndarray:
    """Return each date's gradient by the anisotropy. With ``own``, also step each date's."""
    sizes, shape = np.ascontiguousarray(model.state.sizes[:, FIELDS]), solved.precision.shape
    changes = np.array([product(sizes, each).reshape(shape) for each in derivatives])
    gradients = np.einsum("adij,dij->da", changes, outer(solved.alpha) - solved.precision) / 2
    for date, precision in enumerate(solved.precision if own else []):
        both = np.array([product(precision, change[date]) for change in changes])
        information = np.einsum("aij,bji->ab", both, both) / 2 + np.eye(2) / DATE_SD**2
        model.state.anisotropy[date] = np.clip(np.linalg.solve(information, gradients[date]), -1, 1)
    return gradients


def improved(anisotropy: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """Take a scoring step, with the information that the spread of the dates' gradients shows."""
    information = gradients.T @ gradients + np.eye(2) / ANISOTROPY_SD**2
    step = np.linalg.solve(information, gradients.sum(axis=0) - anisotropy / ANISOTROPY_SD**2)
    return anisotropy + np.clip(step, -ANISOTROPY_SD, ANISOTROPY_SD)
