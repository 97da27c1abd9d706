"""The papers' tensions τ, and the penalty weights λ and μ that they stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

TAU_MIN, TAU_MAX = 0.001, 0.99


def to_level(tension: np.ndarray | float) -> np.ndarray:
    """Return log(log τm / log τ), in which log λ is linear. It is 0 at the highest tension."""
    return np.log(np.log(TAU_MAX) / np.log(tension))


def to_tension(level: np.ndarray) -> np.ndarray:
    """Invert :func:`to_level`, within the allowed tensions."""
    tension = np.clip(TAU_MAX ** np.exp(-level), TAU_MIN, TAU_MAX)
    return np.where(tension < TAU_MIN * (1 + 1e-9), TAU_MIN, tension)


@dataclass(frozen=True, eq=False)
class TensionScale:
    """λ = λm·(log τm / log τ)^κ, for the two axes of each coefficient."""

    highest: np.ndarray
    exponent: np.ndarray

    @classmethod
    def of(
        cls, traces: list[float], penalty_trace: float, nodes: int, planar: bool
    ) -> TensionScale:
        """Apply Part 1's eq. 36 to 41; or for a broken line, that paper's eq. 23 to 25."""
        trace = np.repeat(traces, 2)
        highest = trace / (penalty_trace or 1) * (1e9 if planar else 1e8)
        decade = np.maximum(1, np.floor(np.log10(trace))) if planar else 1
        return cls(highest, np.log10(highest) / (decade + np.log10(nodes - 1)))

    def weights(self, level: np.ndarray) -> np.ndarray:
        """Return the penalty weights at these levels."""
        return self.highest * np.exp(self.exponent * level)
