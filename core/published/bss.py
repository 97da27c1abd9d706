"""Bilinear surface smoothing as published, without (BSS) and with (BSSE) a covariate.

Malamos, N. and Koutsoyiannis, D. (2016). Bilinear surface smoothing for spatial interpolation
with optional incorporation of an explanatory variable. Hydrological Sciences Journal.
Part 1: Theory, doi:10.1080/02626667.2015.1051980.
Part 2: Application to synthesized and rainfall data, doi:10.1080/02626667.2015.1080826.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks
from ..checks import Bounds
from ..errors import InputError
from ..fit import Fit
from ..progress import Progress, silent
from .sample import Sample
from .search import Search
from .tension import TAU_MAX

MAX_SEGMENTS = 1000
#: Node values of d and e on one grid. The equations are dense in them.
MAX_UNKNOWNS = 10_500
#: A fixed tension may lie below the searched range, as the papers allow.
LEAST_TENSION = 1e-12
#: With so few stations and four tensions, a grid's first minimum says too little to rank it by.
FEW = 30


def fit_bss(
    x: Any,
    y: Any,
    z: Any,
    *,
    mx: int | tuple[int, int] = (1, 30),
    my: int | tuple[int, int] = (1, 30),
    optimise_up_to: int = 15,
    tau_x: float | None = None,
    tau_y: float | None = None,
    bounds: Bounds | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fit BSS, choosing segments and tensions by GCV (Part 1, eq. 49).

    Parameters
    ----------
    x, y, z : array_like
        The stations and their values, all finite. At least 5.
    mx, my : int or (int, int)
        Segments along each axis: a count, or an inclusive range to search.
    optimise_up_to : int
        Tensions are optimised where both counts are at most this. Larger grids take 0.001.
    tau_x, tau_y : float, optional
        Fix a tension, above 0 and at most 0.99.
    bounds : (xmin, ymin, xmax, ymax), optional
        The fitted rectangle is the stations' bounding box, widened to hold this.
    progress : callable, optional
        Called with the finished share; whatever it raises stops the fit.

    Returns
    -------
    Fit
        Its ``parameters`` are mx, my, tau_x, tau_y, gcv, lambda_x and lambda_y.

    Raises
    ------
    InputError
        If an argument is wrong or the stations cannot determine a surface.
    """
    tensions = {"tau_x": tau_x, "tau_y": tau_y}
    data = checks.columns(x=x, y=y, z=z)
    return _fit("BSS", data, mx, my, optimise_up_to, tensions, bounds, progress)


def fit_bsse(
    x: Any,
    y: Any,
    z: Any,
    t: Any,
    *,
    mx: int | tuple[int, int] = (1, 30),
    my: int | tuple[int, int] = (1, 30),
    optimise_up_to: int = 15,
    tau_x: float | None = None,
    tau_y: float | None = None,
    tau_e_x: float | None = None,
    tau_e_y: float | None = None,
    bounds: Bounds | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fit BSSE, z = d + t·e, choosing segments and tensions by GCV (Part 1, eq. 45).

    As :func:`fit_bss`, with at least 9 stations. ``t`` is the explanatory variable at the
    stations, in its own units, and ``tau_e_x`` and ``tau_e_y`` are the tensions of e. The
    ``parameters`` of the result add tau_e_x, tau_e_y, mu_x and mu_y.
    """
    tensions = {"tau_x": tau_x, "tau_y": tau_y, "tau_e_x": tau_e_x, "tau_e_y": tau_e_y}
    data = checks.columns(x=x, y=y, z=z, t=t)
    return _fit("BSSE", data, mx, my, optimise_up_to, tensions, bounds, progress)


def skim(data: list[np.ndarray], bounds: Bounds, progress: Progress) -> Fit:
    """Fit BSS, or BSSE if the ``data`` include t, as by default but without the hopeless grids."""
    names = ("tau_x", "tau_y", "tau_e_x", "tau_e_y")[: 2 * len(data) - 4]
    method = "BSSE" if len(data) > 3 else "BSS"
    return _fit(method, data, (1, 30), (1, 30), 15, dict.fromkeys(names), bounds, progress, True)


def fixed_tension(name: str, value: float | None) -> float:
    """Return a checked tension, or NaN for one that is to be chosen."""
    return np.nan if value is None else checks.within(name, value, LEAST_TENSION, TAU_MAX)


def _fit(
    method: str,
    data: list[np.ndarray],
    mx: int | tuple[int, int],
    my: int | tuple[int, int],
    optimise_up_to: int,
    tensions: dict[str, float | None],
    bounds: Bounds | None,
    progress: Progress,
    skim: bool = False,
) -> Fit:
    x, y, z, *covariate = data
    surfaces = 1 + len(covariate)
    fixed = np.array([fixed_tension(name, value) for name, value in tensions.items()])
    grids = _grids(mx, my, surfaces)
    checks.enough(len(z), 4 * surfaces + 1, method)
    sample = Sample(x, y, z, covariate[0] if covariate else None, planar=True)
    if sample.rank_without_t < 4:
        raise InputError(
            f"The stations lie at one place, on one line or on one cross, so they cannot fix the "
            f"tilt and twist that {method} leaves unsmoothed. Add stations off that line, or use "
            "the automatic method, which accepts them."
        )
    if sample.rank < sample.free_count or (covariate and checks.explained(covariate[0], [x, y])):
        raise InputError(
            "At the stations the explanatory variable is constant, a plane in x and y, or varies "
            "at too few of them, so BSSE cannot tell its effect from that of position. Use BSS."
        )
    limit = checks.whole("optimise_up_to", optimise_up_to, 0)
    rectangle = checks.rectangle(x, y, bounds)
    exhaustive = bool(covariate) and len(z) <= FEW and not skim
    search = Search(sample, rectangle, fixed, not covariate, limit, skim, exhaustive)
    trials = search.run(grids, progress)
    fit = search.finish(trials, {name: index for index, name in enumerate(tensions)})
    if covariate and len(grids) > 1 and not skim:
        plain = Search(Sample(x, y, z, None, planar=True), search.bounds, fixed[:2], True, limit)
        if _does_as_well(plain, fit, lambda _: progress(1.0)):
            fit.warnings.append(
                "The explanatory variable does not help: on the same grid, BSS predicts the "
                "left-out stations about as well without it."
            )
    return fit


def _does_as_well(plain: Search, fit: Fit, progress: Progress) -> bool:
    trials = plain.run([(fit.parameters["mx"], fit.parameters["my"])], progress)
    if not trials:
        return False
    return plain.finish(trials, {}).statistics["loo_rmse"] < 1.02 * fit.statistics["loo_rmse"]


def _grids(
    mx: int | tuple[int, int], my: int | tuple[int, int], surfaces: int
) -> list[tuple[int, int]]:
    across = checks.segment_range("mx", mx, MAX_SEGMENTS)
    down = checks.segment_range("my", my, MAX_SEGMENTS)
    nodes = (across[-1] + 1) * (down[-1] + 1)
    if nodes * surfaces > MAX_UNKNOWNS:
        raise InputError(
            f"A grid of {across[-1]} × {down[-1]} segments has {nodes:,} nodes; the limit is "
            f"{MAX_UNKNOWNS // surfaces:,}. Use fewer segments, or the automatic method, which "
            "has no such limit."
        )
    if nodes < 6:
        raise InputError("The grid needs at least 6 nodes: allow 2 segments along x or along y.")
    return [(i, j) for i in across for j in down if (i + 1) * (j + 1) >= 6]
