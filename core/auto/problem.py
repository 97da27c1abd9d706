"""What the automatic method's two solvers take and give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..progress import Progress
from .surface import AutoSurface
from .terms import Terms

#: Prior standard deviation of each of the two logarithmic anisotropy parameters.
ANISOTROPY_SD = 0.35
#: Points that are worked on at once.
CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Problem:
    """Stations, without their values."""

    x: np.ndarray
    y: np.ndarray
    #: The standardised covariates, a row each.
    u: np.ndarray
    terms: Terms
    geographic: bool

    def take(self, rows: np.ndarray) -> Problem:
        return replace(self, x=self.x[rows], y=self.y[rows], u=self.u[:, rows])


@dataclass(frozen=True, eq=False)
class Solution:
    surface: AutoSurface
    loo: np.ndarray
    #: The error variance of ``loo`` as an estimate of the surface.
    loo_variance: np.ndarray
    edf: float
    anisotropy: np.ndarray
    #: The chosen smoothing in plain words.
    note: str


class Solver(Protocol):
    def tune(
        self, z: np.ndarray, weights: np.ndarray, keep: np.ndarray, progress: Progress
    ) -> None:
        """Choose the smoothing from the stations in ``keep``."""

    def solve(self, z: np.ndarray, weights: np.ndarray, progress: Progress) -> Solution:
        """Fit all stations with the smoothing last chosen."""


def tensor(anisotropy: np.ndarray) -> np.ndarray:
    """exp [[p, q], [q, −p]]: every positive definite 2 × 2 matrix of determinant 1."""
    p, q = anisotropy
    size = max(float(np.hypot(p, q)), 1e-12)
    return np.cosh(size) * np.eye(2) + np.sinh(size) / size * np.array([[p, q], [q, -p]])


def level_and_scale(z: np.ndarray, keep: np.ndarray | slice = slice(None)) -> tuple[float, float]:
    """Standardising by these makes the priors independent of the values' units."""
    return float(z[keep].mean()), float(z[keep].std()) or float(z.std()) or 1.0
