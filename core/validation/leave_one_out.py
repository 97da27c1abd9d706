"""What leaving out each station in turn says of a fit's stated errors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..space.places import leave_out, shared_places
from .outliers import suspects


@dataclass(frozen=True, eq=False)
class Checks:
    """An entry for each station, NaN where the others determine no estimate."""

    #: Of the left-out estimate as a new measurement, in the values' units.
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
    def unknown(cls) -> Checks:
        """Return the checks of a fit that has none."""
        return cls(np.empty(0), np.empty(0), 0, np.nan, np.empty(0, bool), np.empty((2, 0)))

    def take(self, rows: np.ndarray) -> Checks:
        """Return those of some stations."""
        names = "stderr", "scores", "suspect", "interval"
        return replace(self, **{name: getattr(self, name)[..., rows] for name in names})

    def coverage(self, level: float) -> float:
        """Return the share of the stations that lie inside their interval of this ``level``."""
        known = np.abs(self.scores[~np.isnan(self.scores)])
        reach = special.stdtrit(np.clip(self.freedom, 1, 1e9), (1 + level) / 2)
        return float(np.mean(known <= reach)) if known.size else np.nan


def standardised(residuals: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    """Divide residuals by their standard errors. Those of an exact fit are rounding, and give 0."""
    return np.where(stderr == 0, 0, residuals / np.maximum(stderr, 1e-150))


def normal_crps(residuals: np.ndarray, stderr: np.ndarray) -> float:
    """Return the mean CRPS of normal forecasts (Gneiting and Raftery, 2007)."""
    known = ~np.isnan(residuals + stderr)
    residuals, stderr = residuals[known], stderr[known]
    z = np.clip(standardised(residuals, stderr), -40, 40)
    spread = np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2) - 1 / np.sqrt(np.pi)
    return (
        float(np.mean(residuals * special.erf(z / np.sqrt(2)) + stderr * spread))
        if z.size
        else np.nan
    )


def of_smoother(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, fitted: np.ndarray, influence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a linear smoother's estimate at each station without its place, and the factor by
    which the estimate's variance then grows.
    """
    move, growth = leave_out(z - fitted, influence, shared_places(x, y))
    return fitted + move, growth


def normal_checks(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, loo: np.ndarray, stderr: np.ndarray, freedom: float
) -> Checks:
    """Check leave-one-out estimates whose errors follow Student's t."""
    residuals, reach = z - loo, special.stdtrit(max(freedom, 1), 0.975) * stderr
    scores = standardised(residuals, stderr)
    # Where the stated errors are too small throughout, the residuals' own size is the measure.
    known = scores[~np.isnan(scores)]
    level = max(float(np.sqrt(np.mean(known**2))), 1.0) if known.size else 1.0
    found = suspects(x, y, scores / level, freedom)
    return Checks(
        stderr,
        scores,
        freedom,
        normal_crps(residuals, stderr),
        found,
        np.array([loo - reach, loo + reach]),
    )
