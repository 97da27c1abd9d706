"""Conjugate gradients with a multigrid cycle as the preconditioner.

The cycle and the steps are in single precision, which halves their time and memory. The solution
is kept in double precision, and is accepted only by its residual in that.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import blas, eigvalsh_tridiagonal

from ..errors import SolverError
from ..progress import Progress
from .dense import dot

#: Smoothing steps before and after each coarser correction, from the finest grid on.
SMOOTHING = 2, 4, 6
#: Steps on each coarser grid, for a start on the next.
WARM_UP = 2
#: A solve is given up after so many steps, or so many fresh starts from the true residual.
MOST_STEPS, MOST_ROUNDS = 1000, 12
#: What single precision can take off the error's energy in one round.
ROUND_GAIN = 1e-10


class Grid(Protocol):
    """Positive definite equations A, and the way to the next coarser ones."""

    def times(self, x: np.ndarray, roughly: bool = False) -> np.ndarray:
        """Return A·x; ``roughly``, with a matrix close to A that costs less."""

    def damp(self, residual: np.ndarray) -> np.ndarray:
        """Return D⁻¹·residual, for a simple matrix D that is at least the rough A."""

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        """Carry a residual to the next coarser grid."""

    def prolong(self, coarse: np.ndarray) -> np.ndarray:
        """Apply the transpose of :meth:`restrict`."""


class Multigrid:
    """A solver on ``grids``, the finest first. ``coarsest`` solves the equations below the last."""

    def __init__(self, grids: Sequence[Grid], coarsest: Callable[[np.ndarray], np.ndarray]) -> None:
        self._grids, self._coarsest = grids, coarsest
        #: The least share of any error that a cycle is known to remove. A cycle's own measure of
        #: an error's energy may be too small by this factor.
        self._least = 0.5

    def solve(
        self,
        rhs: np.ndarray,
        residual: Callable[[np.ndarray], np.ndarray],
        tolerance: float,
        progress: Progress,
    ) -> np.ndarray:
        """Return the x whose error e has an energy eᵀAe of about ``tolerance`` or less.

        ``residual`` gives rhs − A·x, in double precision and by other means than the grids'.
        """
        done = 0.0

        def check(_: float) -> None:
            progress(done)

        x = self._start(rhs.astype(np.float32), 0, check).astype(float)
        for _ in range(MOST_ROUNDS):
            steps = self._steps(residual(x).astype(np.float32), 0, check)
            first = next(steps)[1]
            if first <= tolerance:
                return x
            goal, last = max(tolerance, ROUND_GAIN * first), first
            for _, energy in steps:
                done = max(done, np.log(first / max(energy, goal)) / np.log(first / tolerance))
                # The next step is likely the last, so the true residual may judge it.
                if energy * max(energy / last, 0.5) <= goal:
                    break
                last = energy
            x += steps.send(True)[0]
        raise _unsettled()

    def estimate(self, rhs: np.ndarray, progress: Progress) -> Iterator[tuple[np.ndarray, float]]:
        """Yield ever better solutions in single precision, each with about its error's energy."""
        return self._steps(rhs.astype(np.float32), 0, progress)

    def _start(self, rhs: np.ndarray, depth: int, check: Progress) -> np.ndarray:
        if depth == len(self._grids):
            return self._cycle(rhs, depth, check)
        grid = self._grids[depth]
        x = grid.prolong(self._start(grid.restrict(rhs), depth + 1, check))
        if depth:
            steps = self._steps(rhs - grid.times(x), depth, check)
            for _ in range(WARM_UP):
                next(steps)
            x += steps.send(True)[0]
        return x

    def _steps(
        self, rest: np.ndarray, depth: int, check: Progress
    ) -> Generator[tuple[np.ndarray, float], bool | None, None]:
        """The change that a residual calls for, from none on, and the energy that it leaves.

        Sending True asks for a last step, which saves the cycle that would measure it.
        """
        change, direction = np.zeros_like(rest), self._cycle(rest, depth, check)
        energy, lengths, turns = dot(rest, direction), [], []
        for _ in range(MOST_STEPS):
            if not energy >= 0:
                break
            last = yield change, energy / self._least
            if not energy:
                continue
            pushed = self._grids[depth].times(direction)
            if not (curvature := dot(direction, pushed)) > 0:
                break
            change = blas.saxpy(direction, change, a=energy / curvature)
            if last:
                yield change, energy / self._least
                return
            rest = blas.saxpy(pushed, rest, a=-energy / curvature)
            del pushed
            step = self._cycle(rest, depth, check)
            energy, before = dot(rest, step), energy
            direction = blas.saxpy(direction, step, a=energy / before)
            lengths.append(before / curvature)
            turns.append(abs(energy) / before)
            if not depth:
                self._least = min(self._least, _least_eigenvalue(lengths, turns))
        raise _unsettled()

    def _cycle(self, rhs: np.ndarray, depth: int, check: Progress) -> np.ndarray:
        if depth == len(self._grids):
            return self._coarsest(rhs.astype(float)).astype(np.float32)
        grid, rest, x = self._grids[depth], rhs.copy(), np.zeros_like(rhs)
        steps = SMOOTHING[min(depth, len(SMOOTHING) - 1)]
        rest -= grid.times(_smooth(grid, x, rest, steps, check), True)
        change = grid.prolong(self._cycle(grid.restrict(rest), depth + 1, check))
        x += change
        rest -= grid.times(change, True)
        del change
        _smooth(grid, x, rest, steps, check)
        return x


def _smooth(grid: Grid, x: np.ndarray, rest: np.ndarray, steps: int, check: Progress) -> np.ndarray:
    """Chebyshev steps of the fourth kind, in place. Returns the last, which ``rest`` lacks."""
    step = grid.damp(rest)
    step *= 4 / 3
    x += step
    for k in range(2, steps + 1):
        check(0)
        rest -= grid.times(step, True)
        step *= (2 * k - 3) / (2 * k + 1)
        step = blas.saxpy(grid.damp(rest), step, a=(8 * k - 4) / (2 * k + 1))
        x += step
    return step


def _least_eigenvalue(lengths: list[float], turns: list[float]) -> float:
    """Of the Lanczos matrix that the conjugate gradients' coefficients make."""
    inverse, ratios = 1 / np.array(lengths), np.array(turns[:-1])
    diagonal, beside = inverse + np.r_[0, ratios * inverse[:-1]], np.sqrt(ratios) * inverse[:-1]
    if not beside.size:
        return float(diagonal[0])
    least = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
    return max(float(least), 1e-12)


def _unsettled() -> SolverError:
    return SolverError(
        "The equations of the large lattice do not converge, so no result is given. Map the area "
        "in parts, and report the fault with the layout of the points."
    )
