"""The GCV search over segments and tensions (Part 2, sections 3 and 4.4), in 1-D and 2-D."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize

from ..checks import Bounds
from ..errors import InputError
from ..fit import Fit
from ..numerics.lattice import Lattice
from ..numerics.residuals import verify
from ..progress import Progress, part
from ..validation.leave_one_out import of_smoother, with_student_errors
from .sample import Sample, Sums
from .spectral import Gcv, System
from .tension import TAU_MAX, TAU_MIN, TensionScale, to_level, to_tension

LOWEST = float(to_level(TAU_MIN))
#: GCV has local minima, so this many of the best grids are searched again from more starts.
FINALISTS = 6
#: Few stations have more of them, and are cheap: they get this many more, over stations^2.5, as
#: long as those come within CONTENDER times the best GCV.
FINALISTS_WORK, MOST_FINALISTS, CONTENDER = 1.2e6, 60, 1.4
#: Skimming scores every STRIDE-th grid of fixed tensions, and the others where a neighbour comes
#: within NEAR times the best GCV. It tunes no grid that starts above HOPELESS times that.
STRIDE, NEAR, HOPELESS = 4, 1.03, 1.04
UNSOLVABLE = Gcv(np.inf, np.nan, np.nan)
#: From about this many points, the papers' lowest tension is a high one.
MANY = 2000


@dataclass(frozen=True, eq=False)
class Trial:
    """A grid with its best tensions (τx, τy[, τex, τey]) and their weights."""

    mx: int
    my: int
    tensions: np.ndarray
    weights: np.ndarray
    score: Gcv
    #: Which of the tensions were optimised.
    chosen: np.ndarray


@dataclass(frozen=True, eq=False)
class Search:
    """One search. A broken line has ``my`` = 0 and ignores the y tensions."""

    sample: Sample
    bounds: Bounds
    #: A tension for each axis of each coefficient; NaN is to be chosen.
    fixed: np.ndarray
    #: Score by Part 1's eq. 49 in place of eq. 45.
    squared: bool
    optimise_up_to: float = np.inf
    #: Pass by the grids that have no chance, for a caller who wants the best one alone.
    skim: bool = False
    #: Make every tuned grid a finalist, so that none does better when it is asked for alone.
    exhaustive: bool = False

    def run(self, grids: Sequence[tuple[int, int]], progress: Progress) -> list[Trial]:
        """Score the grids, less those that cannot be solved or that skimming passes by."""
        trials: dict[tuple[int, int], Trial] = {}
        finer, best = self._common_sums(grids), np.inf
        first_pass = 0.3 if self.exhaustive else 0.85
        order = sorted(grids, key=lambda grid: self.skim and self._is_between(grid))
        for index, (mx, my) in enumerate(order):
            share = first_pass * index / len(grids)
            if self.skim and self._is_between((mx, my)):
                around = product(
                    range(mx - STRIDE + 1, mx + STRIDE), range(my - STRIDE + 1, my + STRIDE)
                )
                if (
                    min((trials[g].score.gcv for g in around if g in trials), default=0)
                    > NEAR * best
                ):
                    continue
            near = [trials[grid] for grid in ((mx - 1, my), (mx, my - 1)) if grid in trials]
            hopeless = HOPELESS * best if self.skim else np.inf
            trials[mx, my] = self._try(
                mx, my, finer, near, part(progress, share, share), hopeless=hopeless
            )
            best = min(best, trials[mx, my].score.gcv)
        tuned = sorted((trial for trial in trials.values() if trial.chosen.any()), key=_rank)
        count = min(FINALISTS + int(FINALISTS_WORK / len(self.sample.z) ** 2.5), MOST_FINALISTS)
        finalists = tuned if self.exhaustive else tuned[:count]
        for index, first in enumerate(finalists):
            if self.exhaustive or index < FINALISTS or first.score.gcv < CONTENDER * best:
                # All that a search of this grid alone would try, and from where it has got to.
                share = first_pass + (1 - first_pass) * index / len(finalists)
                phase = part(progress, share, share)
                starts = [
                    first,
                    *([self._try(first.mx, first.my, finer, [], phase)] * (len(grids) > 1)),
                ]
                again = self._try(first.mx, first.my, finer, starts, phase, thorough=True)
                trials[first.mx, first.my] = min(first, again, key=_rank)
        return [trial for trial in trials.values() if trial.score is not UNSOLVABLE]

    def _is_between(self, grid: tuple[int, int]) -> bool:
        """Whether a grid with fixed tensions lies between those that skimming always scores."""
        return max(grid) > self.optimise_up_to and min(grid) > 2 and any(m % STRIDE for m in grid)

    def _common_sums(self, grids: Sequence[tuple[int, int]]) -> Sums | None:
        """Sums on the lattice of all the grids' knots, if that saves passes over the stations."""
        shares = [
            np.unique(
                np.concatenate([np.linspace(0, 1, count + 1) for count in set(counts)]).round(12)
            )
            for counts in zip(*grids)
        ]
        left, bottom, right, top = self.bounds
        lattice = Lattice(left + (right - left) * shares[0], bottom + (top - bottom) * shares[1])
        worthwhile = len(grids) > 1 and lattice.size < 5 * len(self.sample.z)
        return Sums.of(self.sample, lattice) if worthwhile and max(lattice.shape) < 2000 else None

    def _try(
        self,
        mx: int,
        my: int,
        finer: Sums | None,
        near: list[Trial],
        progress: Progress,
        thorough: bool = False,
        hopeless: float = np.inf,
    ) -> Trial:
        """Optimise one grid's tensions, from a few fixed starts and the trials ``near``."""
        system = System(self.sample, Lattice.even(self.bounds, mx, my), finer)
        scale = TensionScale.of(
            system.data_traces, system.penalty_trace, system.lattice.size, my > 0
        )
        given = ~np.isnan(self.fixed)
        levels = to_level(np.where(given, self.fixed, TAU_MIN))
        chosen = ~given & np.tile([mx > 1, my > 1], len(given) // 2)
        chosen &= max(mx, my) <= self.optimise_up_to

        seen: dict[bytes, Gcv] = {}

        def score(free: np.ndarray, gradient: bool = False) -> Gcv:
            progress(0.0)
            levels[chosen], key = free, free.tobytes()
            if gradient or key not in seen:
                try:
                    seen[key] = system.score(scale.weights(levels), self.squared, gradient)
                except np.linalg.LinAlgError:
                    seen[key] = UNSOLVABLE
            return seen[key]

        def objective(free: np.ndarray) -> tuple[float, np.ndarray]:
            result = score(free, gradient=True)
            if result.gradient is None or not 0 < result.gcv < np.inf:
                return 1e3, np.zeros(len(free))
            return float(np.log(result.gcv)), (result.gradient * scale.exponent)[chosen]

        best = levels[chosen]
        if chosen.any() and self.sample.energy:
            known = [to_level(each.tensions)[chosen] for each in near]
            starts = _starts(chosen, thorough) + ([] if thorough else known)
            if known and hopeless < np.inf and min(score(start).gcv for start in known) > hopeless:
                starts = known
            starts.sort(key=lambda start: score(start).gcv)
            best, starts = starts[0], starts[:4] + known if thorough else starts[:1]
            options = {"ftol": 1e-12, "gtol": 1e-7} if thorough else {"ftol": 1e-5, "gtol": 1e-3}
            box = [(LOWEST, 0.0)] * len(best)

            def descend(start: np.ndarray) -> Any:
                return optimize.minimize(
                    objective, start, jac=True, method="L-BFGS-B", bounds=box, options=options
                )

            runs = [
                descend(start)
                for start in {start.tobytes(): start for start in starts}.values()
                if not hopeless < score(start).gcv < np.inf
            ]
            best = min(runs, key=lambda run: run.fun).x if runs else best
            if runs and not thorough and len(best) > 2:
                # Where nothing bends, GCV is flat and a descent stalls. The basin in which one
                # coefficient bends along one axis may lie beyond a ridge.
                leap = min(_leaps(best), key=lambda start: score(start).gcv)
                best = descend(leap).x if score(leap).gcv < score(best).gcv else best
        result = score(best)
        tensions = np.where(given, self.fixed, to_tension(levels))
        return Trial(mx, my, tensions, scale.weights(levels), result, chosen)

    def finish(self, trials: Sequence[Trial], names: dict[str, int]) -> Fit:
        """Fit the best trial. ``names`` gives each reported tension's place in the trial."""
        best, sample = best_of(trials), self.sample
        surface = System(sample, Lattice.even(self.bounds, best.mx, best.my)).solve(
            best.weights, best.score
        )
        at = surface.space.locate(sample.x, sample.y, sample.terms[1:])
        fitted = surface.estimate(at)
        # The search scored the grid by other equations than those that gave the surface.
        squares, spread = np.mean((sample.z - fitted) ** 2), np.var(sample.z)
        rounding = (1e-7 * np.abs(sample.z).max()) ** 2
        verify("the search", squares - best.score.mse, spread + rounding, 1e-2)

        def row(trial: Trial) -> dict[str, float]:
            grid = {"mx": trial.mx, "my": trial.my} if trial.my else {"m": trial.mx}
            tensions = {name: float(trial.tensions[index]) for name, index in names.items()}
            gcv = float(trial.score.gcv) if trial.score.gcv < np.inf else np.nan
            return {**grid, **tensions, "gcv": gcv}

        parameters = row(best)
        for name, index in names.items():
            weight = name.replace("tau_e", "mu").replace("tau", "lambda")
            parameters[weight] = float(best.weights[index])
        leverage = surface.leverage(at)
        loo, growth = of_smoother(sample.x, sample.y, sample.z, fitted, leverage)
        stderr = np.sqrt(surface.nugget * (1 + np.maximum(leverage, 0) * growth))
        return Fit(
            surface,
            len(sample.terms) - 1,
            sample.z,
            fitted,
            with_student_errors(sample.x, sample.y, sample.z, loo, stderr, surface.freedom),
            float(best.score.edf),
            parameters,
            search=[
                {**row(trial), "mse": float(trial.score.mse), "edf": float(trial.score.edf)}
                for trial in trials
                if trial.score.gcv < np.inf
            ],
            notes=_describe(best, trials, names),
            warnings=_warnings(best, trials, len(sample.z)),
            _axes=2 if best.my else 1,
        )


def best_of(trials: Sequence[Trial]) -> Trial:
    """Pick the best trial, or refuse if no grid could be solved."""
    if not trials:
        raise InputError(
            "The equations cannot be solved on any grid at these tensions. "
            "Raise the tensions or use fewer segments."
        )
    return min(trials, key=_rank)


def _rank(trial: Trial) -> tuple[float, int]:
    """By GCV; grids that tie to rounding go by size, so that row order cannot decide."""
    return float(f"{trial.score.gcv:.9e}"), (trial.mx + 1) * (trial.my + 1)


def _starts(chosen: np.ndarray, thorough: bool) -> list[np.ndarray]:
    """Points to scan. GCV is flat over the upper tensions, so they lean to the lower end."""
    count = int(chosen.sum())
    shares: Iterable[Sequence[float]]
    if count == 1 or (thorough and count == 2):
        shares = product((1, 0.85, 0.7, 0.55, 0.4, 0.2, 0), repeat=count)
    elif thorough:
        shares = product((1, 0.7, 0.3), repeat=count)
    elif len(chosen) == 2:
        shares = product((1, 0.6), repeat=2)
    else:
        # Both axes of a coefficient alike.
        shares = (np.repeat(pair, 2)[chosen].tolist() for pair in product((1, 0.55), repeat=2))
    return [LOWEST * np.array(start, float) for start in shares]


def _leaps(levels: np.ndarray) -> Iterator[np.ndarray]:
    """The points that differ from these levels in one tension, and by much."""
    for index, share in product(range(len(levels)), (1, 0.7, 0.3)):
        if abs(levels[index] / LOWEST - share) > 0.2:
            yield np.where(np.arange(len(levels)) == index, LOWEST * share, levels)


def _describe(best: Trial, trials: Sequence[Trial], names: dict[str, int]) -> list[str]:
    grid = f"{best.mx} × {best.my}" if best.my else f"{best.mx}"
    tensions = ", ".join(f"{name} {best.tensions[index]:.3g}" for name, index in names.items())
    notes = [f"The fit has {grid} segments, with tensions {tensions}."]
    if best.score.gcv < np.inf:
        among = f", the lowest of {len(trials)} grids tried" if len(trials) > 1 else ""
        notes.append(f"Its GCV is {best.score.gcv:.7g}{among}.")
    notes.append(
        "The standard error of the fit leaves out the detail that its segments cannot hold. For "
        "the error at a place, take that of a new measurement."
    )
    for bound, side, meaning in (
        (TAU_MIN, "lower", "even this tension smooths hard on a fine grid"),
        (TAU_MAX, "upper", "the data support no bending there"),
    ):
        on_it = [n for n, i in names.items() if best.chosen[i] and best.tensions[i] == bound]
        if on_it:
            notes.append(
                f"The optimum of {' and '.join(on_it)} lies on the {side} bound, {bound}: "
                f"{meaning}."
            )
    for axis, counts, count in (
        ("x", [trial.mx for trial in trials], best.mx),
        ("y", [trial.my for trial in trials], best.my),
    ):
        if best.my and min(counts) < count == max(counts):
            notes.append(
                f"The best number of segments along {axis} lies on the upper bound of its range; "
                "a wider range may fit better."
            )
    return notes


def _warnings(best: Trial, trials: Sequence[Trial], points: int) -> list[str]:
    if best.score.gcv == np.inf:
        return [
            "The fit passes through every point, so GCV cannot choose its parameters, and there "
            "are no standard errors."
        ]
    counts = [trial.mx for trial in trials]
    # GCV jumps with where the knots happen to fall, so the last few counts are the limit too.
    if not best.my and min(counts) < 0.85 * max(counts) <= best.mx < points:
        return [
            f"The best number of segments, {best.mx}, is at or near the most allowed, so the line "
            "may cut peaks that more would follow. Raise M_MAX."
        ]
    if best.my and points >= MANY and (best.tensions[:2] <= TAU_MIN).any():
        return [
            "The published tensions grow with the number of points, and with this many even the "
            "lowest may smooth real detail away. Compare LOO_RMSE with the automatic method's."
        ]
    return []
