"""A normal distribution that is cut off."""

from __future__ import annotations

import numpy as np
from scipy import special

from .dense import clip


def truncate(margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut off a standard normal distribution above ``margin``.

    Return how far its mean falls, and the share of its variance that goes.
    """
    margin = clip(margin, -30, 6)
    shift = np.sqrt(2 / np.pi) / special.erfcx(-margin / np.sqrt(2))
    return shift, shift * (shift + margin)
