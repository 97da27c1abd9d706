"""Numbers as people write them."""

from __future__ import annotations

import math

#: The word for a covariate's importance, from each share of the values' variance up.
IMPORTANCES = (0.5, "very high"), (0.2, "high"), (0.05, "moderate"), (0.005, "low")


def number(value: float, digits: int = 3) -> str:
    """Write a number to so many significant ``digits``, with no exponent at any everyday size."""
    if not math.isfinite(value):
        return "–"
    if value == 0 or not 1e-5 <= abs(value) < 1e12:
        return f"{value + 0.0:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    text = f"{round(float(value), decimals):,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def rate(value: float) -> str:
    """Write a change, with its sign."""
    return ("+" if value > 0 else "") + number(value)


def span(low: float, high: float) -> str:
    """Write a range, with as many digits as it takes to tell the ends apart."""
    size = max(abs(low), abs(high))
    digits = 4 + (int(math.log10(size / (high - low))) if high > low else 0)
    return f"{number(low, min(digits, 12))} to {number(high, min(digits, 12))}"


def listed(names: list[str], most: int = 8) -> str:
    """Join names as "a, b and c". Those past the ``most`` are counted."""
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def importance(share: float) -> str:
    """Put a covariate's importance into a word.

    As a share it can exceed 1 where the surface offsets the covariate, as when the high stations
    lie in the warm south.
    """
    return next((word for least, word in IMPORTANCES if share >= least), "none")
