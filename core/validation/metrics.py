"""The criteria of Part 2's appendix."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks


def statistics(observed: Any, predicted: Any) -> dict[str, float]:
    """Score predictions by Part 2, eq. A1 to A5.

    Returns
    -------
    dict
        ``mbe`` (predicted − observed), ``mae``, ``rmse``, ``mse`` and ``ef``. EF divides by the
        spread of the observations; where they are all equal it is 1 for a perfect fit, else 0.
    """
    truth, estimate = checks.columns(observed=observed, predicted=predicted)
    checks.enough(len(truth), 1, "Scoring")
    error = estimate - truth
    mse = float(np.mean(error**2))
    rounding = (1e-12 * np.abs(truth).max()) ** 2
    spread = float(truth.var())
    return {
        "mbe": float(error.mean()),
        "mae": float(np.abs(error).mean()),
        "rmse": mse**0.5,
        "mse": mse,
        "ef": 1 - mse / spread if spread > rounding else float(mse <= 100 * rounding),
    }


def interval_scores(observed: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[str, float]:
    """Return the coverage of 95% intervals, and their interval score (Gneiting and Raftery, 2007).

    That is the mean width, plus 40 times the mean distance of a value outside.
    """
    outside = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return {
        "coverage": float(np.mean(outside == 0)),
        "interval_score": float(np.mean(upper - lower + 40 * outside)),
    }
