"""Broken line smoothing of a series (BLS, BLSI), and its use for maps.

Malamos, N. and Koutsoyiannis, D. (2014). Broken line smoothing for data series interpolation by
incorporating an explanatory variable with denser observations: application to soil-water and
rainfall data. Hydrological Sciences Journal, doi:10.1080/02626667.2014.899703.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..checks import Bounds
from ..errors import InputError
from ..fit import Fit
from ..progress import Progress, in_turn, part, silent
from ..space.locations import Covariates, Locations, Space
from .bss import MAX_SEGMENTS, fixed_tension
from .sample import Sample
from .search import Search, Trial, best_of

#: Angles in degrees that the map tries first; the best is then refined to the degree.
ANGLES = range(-80, 91, 10)


def fit_broken_line(
    x: Any,
    z: Any,
    t: Any = None,
    *,
    m: int | tuple[int, int] = (2, 30),
    tau: float | None = None,
    tau_e: float | None = None,
    bounds: tuple[float, float] | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fit BLS, or BLSI if ``t`` is given, choosing segments and tensions by GCV (eq. 28).

    Parameters
    ----------
    x, z, t : array_like
        Positions, values and the explanatory variable there. At least two points. Where they
        leave the line undetermined, the solution of least norm is taken, with a warning.
    m : int or (int, int)
        Segments: a count, or an inclusive range to search.
    tau, tau_e : float, optional
        Fix the tension of d or of e.
    bounds : (float, float), optional
        The fitted interval is the range of ``x``, widened to hold this.

    Returns
    -------
    Fit
        Evaluated as ``fit.predict(x)`` or ``fit.predict(x, t)``. Its ``parameters`` are m, tau,
        gcv and lambda, and for BLSI tau_e and mu. GCV is NaN without a residual to judge by.
    """
    line = _Line.checked({"x": x, "z": z}, t, m, tau, tau_e)
    (positions,) = line.coordinates
    if np.ptp(positions) == 0:
        raise InputError("All points have the same x, so there is no series to fit.")
    ends = np.empty(0) if bounds is None else checks.columns(bounds=bounds)[0]
    return line.finish(*line.search(positions, ends, progress))


def fit_broken_line_map(
    x: Any,
    y: Any,
    z: Any,
    t: Any = None,
    *,
    angle: float | None = None,
    m: int | tuple[int, int] = (2, 30),
    tau: float | None = None,
    tau_e: float | None = None,
    bounds: Bounds | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fit a broken line along x′ = x + y·tan(angle) (eq. 31), as a surface.

    As :func:`fit_broken_line`. ``angle`` is in degrees anticlockwise from the x axis, and is
    chosen by GCV if None; the result's ``parameters`` add it.
    """
    line = _Line.checked({"x": x, "y": y, "z": z}, t, m, tau, tau_e)
    east, north = line.coordinates
    left, bottom, right, top = checks.rectangle(east, north, bounds)
    corners = np.array([left, left, right, right]), np.array([bottom, top, bottom, top])
    size = np.hypot(np.ptp(east), np.ptp(north))
    tried: dict[float, tuple[Search, list[Trial]]] = {}

    def attempt(angles: list[float], progress: Progress) -> float:
        for degrees, phase in in_turn(progress, angles):
            positions = _project(east, north, degrees)
            if degrees not in tried and np.ptp(positions) > 1e-7 * size > 0:
                tried[degrees] = line.search(positions, _project(*corners, degrees), phase)
        if not tried:
            raise InputError(
                "Along this angle all stations lie at one place. Use another, or more stations."
            )
        return min(tried, key=lambda a: (float(f"{best_of(tried[a][1]).score.gcv:.9e}"), abs(a)))

    if angle is not None:
        best = attempt([checks.within("angle", angle, -180, 180)], progress)
    else:
        best = attempt(list(ANGLES), part(progress, 0, 0.75))
        for step, start in ((5, 0.75), (2, 0.83), (1, 0.91)):
            nearby = [90 - (90 - best - offset) % 180 for offset in (-step, step)]
            best = attempt(nearby, part(progress, start, start + 0.08))
    fit = line.finish(*tried[best])
    fit._surface.space = _Projection(angle=best)
    how = "chosen by GCV" if angle is None else "as given"
    return replace(
        fit,
        _axes=2,
        parameters={"angle": float(best), **fit.parameters},
        notes=[f"The line runs {best:g}° anticlockwise from the x axis, {how}.", *fit.notes],
    )


def _project(x: np.ndarray, y: np.ndarray, angle: float) -> np.ndarray:
    """Eq. 31 times cos(angle): the fit ignores the scale of x′, and this form holds at 90°."""
    return x * np.cos(np.radians(angle)) + y * np.sin(np.radians(angle))


@dataclass(frozen=True, eq=False)
class _Line:
    """The checked arguments of a broken line."""

    coordinates: list[np.ndarray]
    z: np.ndarray
    t: np.ndarray | None
    segments: range
    fixed: np.ndarray

    @classmethod
    def checked(
        cls, data: dict[str, Any], t: Any, m: Any, tau: float | None, tau_e: float | None
    ) -> _Line:
        """Check the arguments."""
        arrays = checks.columns(**data, **({} if t is None else {"t": t}))
        covariate = None if t is None else arrays.pop()
        z = arrays.pop()
        checks.enough(len(z), 2, "A broken line")
        tensions = [fixed_tension("tau", tau), fixed_tension("tau_e", tau_e)]
        if covariate is not None and np.ptp(covariate) <= 1e-13 * np.abs(covariate).max():
            raise InputError(
                "The explanatory variable is constant at the points, so it explains nothing. "
                "Leave it out."
            )
        fixed = np.repeat(tensions[: 1 if t is None else 2], 2)
        return cls(arrays, z, covariate, checks.segment_range("m", m, MAX_SEGMENTS), fixed)

    def search(
        self, positions: np.ndarray, ends: np.ndarray, progress: Progress
    ) -> tuple[Search, list[Trial]]:
        """Search the segments and tensions, for the points at these positions along the line."""
        span = np.r_[positions, ends]
        sample = Sample(positions, np.zeros(len(positions)), self.z, self.t, planar=False)
        search = Search(sample, (span.min(), 0.0, span.max(), 0.0), self.fixed, squared=False)
        return search, search.run([(count, 0) for count in self.segments], progress)

    def finish(self, search: Search, trials: list[Trial]) -> Fit:
        """Fit the best trial, and warn if the points do not determine it."""
        fit = search.finish(trials, {"tau": 0} if self.t is None else {"tau": 0, "tau_e": 2})
        if search.sample.rank < search.sample.free_count:
            fit.warnings.append(
                "The points are too few, or the explanatory variable too straight, to determine "
                "both broken lines. This is the minimum-norm solution: check it by eye."
            )
        return fit


@dataclass(frozen=True)
class _Projection(Space):
    """The plane, seen along a line at this angle."""

    angle: float = 0.0

    def locate(self, x: np.ndarray, y: np.ndarray, t: Covariates = ()) -> Locations:
        """Project the points on the line."""
        return Locations(self, _project(x, y, self.angle), np.zeros(1), t)
