"""Argument checks and size limits shared by the public functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .errors import InputError

Bounds = tuple[float, float, float, float]

MAX_COVARIATES = 300
MAX_POINTS = 50_000_000
#: Squares of larger numbers, summed over many points, would overflow.
MAX_MAGNITUDE = 1e100
REDUNDANT = 1e-3


def numbers(name: str, values: Any) -> np.ndarray:
    """Return ``values`` as floats of any shape. Masked entries become NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers ({error}).") from None


def columns(**named: Any) -> list[np.ndarray]:
    """Return the arguments as finite 1-D arrays of one length."""
    arrays = []
    for name, values in named.items():
        array = numbers(name, values)
        if array.ndim != 1:
            raise InputError(f"{name} must be one-dimensional, not of shape {array.shape}.")
        if len(array) > MAX_POINTS:
            raise InputError(f"{len(array):,} points exceed the limit of {MAX_POINTS:,}.")
        bad = np.flatnonzero(~(np.abs(array) < MAX_MAGNITUDE))
        if bad.size:
            raise InputError(
                f"{name} has {bad.size} missing, infinite or absurdly large values, the first at "
                f"index {bad[0]}. Leave those rows out."
            )
        arrays.append(array)
    if len({len(array) for array in arrays}) > 1:
        lengths = ", ".join(f"{name} has {len(a)}" for name, a in zip(named, arrays))
        raise InputError(f"The arrays differ in length: {lengths}.")
    return arrays


def numbered(name: str, arrays: Sequence[Any]) -> dict[str, Any]:
    """Name each array of a list for :func:`columns`."""
    try:
        return {f"{name}[{index}]": array for index, array in enumerate(arrays)}
    except TypeError:
        raise InputError(f"{name} must be a list of arrays.") from None


def enough(count: int, least: int, method: str) -> None:
    """Refuse too few points for a method."""
    if count < least:
        raise InputError(f"{method} needs at least {least} points with values; there are {count}.")


def within(name: str, value: Any, low: float, high: float = np.inf) -> float:
    """Return ``value`` as a finite float from ``low`` to ``high``."""
    number = numbers(name, value)
    if number.ndim or not (np.isfinite(number) and low <= number <= high):
        allowed = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number {allowed}, not {value}.")
    return float(number)


def limits(low: Any, high: Any) -> tuple[float | None, float | None]:
    """Return ``min_value`` and ``max_value`` as floats in the right order."""
    least = None if low is None else within("min_value", low, -MAX_MAGNITUDE)
    most = None if high is None else within("max_value", high, -MAX_MAGNITUDE)
    if least is not None and most is not None and least > most:
        raise InputError(f"min_value ({least:g}) is above max_value ({most:g}).")
    return least, most


def shaped(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast one number, or one for each station, to the values' shape. None gives NaN."""
    array = numbers(name, np.nan if values is None else values)
    if array.shape not in ((), shape[1:], shape) or np.isinf(array).any():
        raise InputError(
            f"{name} must be a finite number, or one for each of the {shape[-1]} stations"
            f"{', or have the shape of values' * (len(shape) > 1)}."
        )
    return np.broadcast_to(array, shape)


def threshold(value: float | None) -> float | None:
    """Return an optional threshold as a float."""
    return None if value is None else within("threshold", value, -MAX_MAGNITUDE)


def zones(number: np.ndarray, weights: np.ndarray) -> None:
    """Refuse zone numbers or weights that cannot be."""
    if (number < 0).any() or (number > np.floor(number)).any() or (weights < 0).any():
        raise InputError("Zones must be whole numbers from 0, and weights 0 or more.")


def probabilities(name: str, values: Any) -> np.ndarray:
    """Return a list of numbers strictly between 0 and 1."""
    array = np.atleast_1d(numbers(name, values))
    if array.ndim != 1 or not array.size or not ((array > 0) & (array < 1)).all():
        raise InputError(f"{name} must be numbers between 0 and 1, such as 0.05, 0.5 and 0.95.")
    return array


def whole(name: str, value: Any, low: int, high: float = np.inf) -> int:
    """Return ``value`` as an integer from ``low`` to ``high``."""
    number = within(name, value, low, high)
    if number != int(number):
        raise InputError(f"{name} must be a whole number, not {value}.")
    return int(number)


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    """Return ``value`` if it is one of those ``allowed``."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; not {value!r}.")
    return value


def segment_range(name: str, value: int | tuple[int, int], high: int) -> range:
    """Read a count, or an inclusive pair of counts."""
    pair = numbers(name, value).ravel()
    if len(pair) not in (1, 2):
        raise InputError(f"{name} must be a count or a (minimum, maximum) pair.")
    first, last = whole(name, pair[0], 1, high), whole(name, pair[-1], 1, high)
    if first > last:
        raise InputError(f"The minimum of {name} ({first}) is above its maximum ({last}).")
    return range(first, last + 1)


def rectangle(x: np.ndarray, y: np.ndarray, bounds: Bounds | None) -> Bounds:
    """Return the bounding box of the points, widened to hold ``bounds``."""
    box = np.array([x.min(), y.min(), x.max(), y.max()])
    if bounds is not None:
        (given,) = columns(bounds=bounds)
        if len(given) != 4 or given[0] > given[2] or given[1] > given[3]:
            raise InputError("bounds must be (xmin, ymin, xmax, ymax).")
        box = np.r_[np.minimum(box[:2], given[:2]), np.maximum(box[2:], given[2:])]
    return float(box[0]), float(box[1]), float(box[2]), float(box[3])


def broadcast(**named: Any) -> list[np.ndarray]:
    """Return the arguments as float arrays of one shape."""
    arrays = [numbers(name, values) for name, values in named.items()]
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(f"Arrays of shapes {shapes} do not broadcast together.") from None


def explained(values: np.ndarray, by: list[np.ndarray]) -> bool:
    """Say whether the values are all but a linear function of the arrays ``by``."""
    if len(values) <= len(by) + 2:
        return False
    design = np.column_stack([(column - column.mean()) / (column.std() or 1) for column in by])
    centred = values - values.mean()
    rest = centred - design @ np.linalg.lstsq(design, centred, rcond=1e-9)[0]
    return bool(rest.std() < REDUNDANT * centred.std())
