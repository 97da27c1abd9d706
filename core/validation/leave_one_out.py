"""What leaving out each station in turn says of a fit's stated errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..space.places import leave_out, shared_places
from .outliers import suspects


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """The cross-validation at each station. It is NaN where the others determine no estimate."""

    estimates: np.ndarray
    #: Of the estimate as a new measurement, in the values' units.
    stderr: np.ndarray
    #: The residual in standard errors, on the scale where it should follow Student's t.
    scores: np.ndarray
    freedom: float
    #: The mean continuous ranked probability score.
    crps: float
    suspect: np.ndarray
    #: The ends of the 95% interval, in two rows.
    interval: np.ndarray

    @classmethod
    def unknown(cls, count: int) -> LeaveOneOut:
        """Return the result for so many stations, of which none can be left out."""
        none = np.full(count, np.nan)
        return cls(none, none, none, np.inf, np.nan, none > 0, np.array([none] * 2))

    def take(self, rows: np.ndarray) -> LeaveOneOut:
        """Return those of some stations."""
        names = "estimates", "stderr", "scores", "suspect", "interval"
        return replace(self, **{name: getattr(self, name)[..., rows] for name in names})

    def coverage(self, level: float) -> float:
        """Return the share of the stations that lie inside their interval of this ``level``."""
        known = np.abs(self.scores[~np.isnan(self.scores)])
        margin = special.stdtrit(np.clip(self.freedom, 1, 1e9), (1 + level) / 2)
        return float(np.mean(known <= margin)) if known.size else np.nan


def of_smoother(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, fitted: np.ndarray, influence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a linear smoother's estimate at each station without its place.

    Also return the factor by which the estimate's variance then grows.
    """
    move, growth = leave_out(z - fitted, influence, shared_places(x, y))
    return fitted + move, growth


def with_student_errors(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, loo: np.ndarray, stderr: np.ndarray, freedom: float
) -> LeaveOneOut:
    """Check leave-one-out estimates whose errors follow Student's t."""
    residuals, margin = z - loo, special.stdtrit(max(freedom, 1), 0.975) * stderr
    # The residuals of an exact fit are rounding.
    scores = np.where(stderr == 0, 0, residuals / np.maximum(stderr, 1e-150))
    known = ~np.isnan(residuals + stderr)
    # Where the stated errors are too small throughout, the residuals' own size is the measure.
    level = max(np.sum(scores[known] ** 2) / max(known.sum(), 1), 1) ** 0.5
    # The CRPS of normal forecasts (Gneiting and Raftery, 2007).
    near = np.clip(scores[known], -40, 40)
    spread = np.sqrt(2 / np.pi) * np.exp(-0.5 * near**2) - 1 / np.sqrt(np.pi)
    losses = residuals[known] * special.erf(near / np.sqrt(2)) + stderr[known] * spread
    crps = float(losses.mean()) if known.any() else np.nan
    found, interval = suspects(x, y, scores / level, freedom), loo + np.outer([-1, 1], margin)
    return LeaveOneOut(loo, stderr, scores, freedom, crps, found, interval)
