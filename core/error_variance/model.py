"""What is assumed of measurement error and of the surface between samples.

Kyriakidis, P. C. and Goodchild, M. F. (2006). On the prediction error variance of three common
spatial interpolation schemes. International Journal of Geographical Information Science 20(8).
Equation numbers in this folder are that paper's.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError

COVARIANCES = ("exponential", "spherical", "gaussian")


@dataclass(frozen=True)
class ErrorModel:
    """The covariances of eq. 17. The samples' error variances are given with the samples.

    Error alone is the paper's Model I, signal alone Model II, and both Model III.

    Attributes
    ----------
    error_range : float
        The distance over which measurement errors are correlated; 0 for independent errors.
    signal_sill, signal_nugget, signal_range : float
        The signal's correlated variance, its uncorrelated variance, and its range.
    covariance : {"exponential", "spherical", "gaussian"}
        The shape of both correlations. Ranges are practical ones: exp(−3h/a), exp(−3h²/a²).
    """

    error_range: float = 0.0
    signal_sill: float = 0.0
    signal_nugget: float = 0.0
    signal_range: float = 0.0
    covariance: str = "exponential"

    def __post_init__(self) -> None:
        for name in ("error_range", "signal_sill", "signal_nugget", "signal_range"):
            object.__setattr__(self, name, checks.within(name, getattr(self, name), 0))
        checks.choice("covariance", self.covariance, COVARIANCES)
        if self.signal_sill and not self.signal_range:
            raise InputError(
                "A signal sill needs a signal range above 0. For a signal without correlation, "
                "give a nugget."
            )


def correlation(shape: str, lag: np.ndarray) -> np.ndarray:
    """Return the correlation at ``lag`` ranges."""
    if shape == "spherical":
        near = np.minimum(lag, 1)
        return 1 - 1.5 * near + 0.5 * near**3
    return np.exp(-3 * (lag if shape == "exponential" else lag**2))


def signal_covariance(
    model: ErrorModel, distance: np.ndarray, same: np.ndarray | bool
) -> np.ndarray:
    """Return the signal's covariance.

    ``same`` marks the pairs at one place, which share the nugget.
    """
    total = model.signal_nugget * np.broadcast_to(same, distance.shape)
    if model.signal_sill:
        total = total + model.signal_sill * correlation(
            model.covariance, distance / model.signal_range
        )
    return total


def error_covariance(model: ErrorModel, distance: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the errors' covariance between the samples along the last two axes of ``distance``."""
    sd = np.sqrt(variances)
    alike = np.eye(distance.shape[-1])
    if model.error_range:
        alike = correlation(model.covariance, distance / model.error_range)
    return alike * sd[..., None] * sd[..., None, :]


def sample_variances(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Check one error variance for all samples, or one for each."""
    variances = checks.numbers("error_variance", values)
    if variances.ndim and variances.shape != shape:
        raise InputError(f"error_variance must be one number or have shape {shape}.")
    if (variances < 0).any() or np.isinf(variances).any():
        raise InputError(
            f"Error variances must be finite and 0 or more; the lowest is {np.nanmin(variances):g}."
        )
    return np.broadcast_to(variances, shape)


def separation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return distances between points whose coordinates lie along the last axis."""
    return np.sqrt(sum((a[..., k] - b[..., k]) ** 2 for k in range(a.shape[-1])))
