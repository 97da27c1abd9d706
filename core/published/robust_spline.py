"""The robust bilinear spline.

Polgár, R. (2007). A generalized bilinear spline approximation. Equation numbers are that paper's.
The unknowns are the node values, which meet the continuity constraints (eq. 8 to 11) by
construction, so the equations stay sparse and need no multipliers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .. import checks
from ..checks import Bounds
from ..errors import InputError
from ..fit import Fit
from ..numerics.dissection import LatticeCholesky
from ..numerics.lattice import Lattice, Places
from ..progress import Progress, part, silent
from ..surface import BilinearSurface
from ..validation.leave_one_out import of_smoother, with_student_errors

MAX_NODES = 1_100_000
#: Defaults, relative to the spread of the values so that their units do not matter.
LAMBDA, EPSILON = 0.1, 1e-3
_UNDETERMINED = (
    "Some cells hold too few points to determine the spline. Use fewer segments, or a gradient "
    "penalty (lambda) above 0."
)
_FLATTERS = (
    "Its leave-one-out figures flatter it, since they hold the weights that every station helped "
    "to set. Compare methods (bss:compare) gives the error of real refits."
)


def fit_robust_spline(
    x: Any,
    y: Any,
    z: Any,
    *,
    mx: int = 8,
    my: int = 8,
    knots_x: Any = None,
    knots_y: Any = None,
    penalty: float | None = None,
    epsilon: float | None = None,
    tolerance: float = 1e-6,
    max_iterations: int = 200,
    bounds: Bounds | None = None,
    progress: Progress = silent,
) -> Fit:
    """Fit a bilinear spline by least squares, reweighted by eq. 68 until it settles.

    Parameters
    ----------
    x, y, z : array_like
        The points and their values, all finite. At least 4.
    mx, my : int
        Equal segments along an axis that has no knots given.
    knots_x, knots_y : array_like, optional
        Increasing knots. An end knot is added where they do not reach the rectangle's edge.
    penalty : float, optional
        λ of eq. 4; 0 gives eq. 7. The default, 0.1 over the values' spread, fills empty cells.
    epsilon : float, optional
        ε′ of eq. 68: residuals below it weigh the same. The default is 0.001 of the spread.
    tolerance : float
        Stop when the sum of squared residuals changes by less than this share, and the surface
        moves by less than its square root times the median residual.
    max_iterations : int
        1 gives plain least squares, with unit weights.
    bounds, progress
        As for :func:`fit_bss`.

    Returns
    -------
    Fit
        Its ``parameters`` are mx, my, lambda, epsilon and iterations. ``weights`` are those of
        the last solve, which ``loo`` holds fixed.
    """
    x, y, z = checks.columns(x=x, y=y, z=z)
    checks.enough(len(z), 4, "The robust spline")
    box = checks.rectangle(x, y, bounds)
    lattice = Lattice(
        _knots("x", knots_x, mx, box[0], box[2]), _knots("y", knots_y, my, box[1], box[3])
    )
    if lattice.size > MAX_NODES:
        raise InputError(
            f"The grid has {lattice.size:,} nodes; the limit is {MAX_NODES:,}. Use fewer segments."
        )
    level = float(np.median(z))
    spread = float(np.median(np.abs(z - level)) or np.mean(np.abs(z - level)) or 1.0)
    strength = LAMBDA / spread if penalty is None else checks.within("lambda", penalty, 0)
    floor = EPSILON * spread if epsilon is None else checks.within("epsilon", epsilon, 1e-200)
    tolerance = checks.within("tolerance", tolerance, 0)
    rounds = checks.whole("max_iterations", max_iterations, 1)

    places, stiffness = lattice.locate(x, y), _stiffness(lattice)
    design, weights, residuals = places.design(), np.ones(len(z)), z
    # The default penalty is scaled for the weights of eq. 68, not for the first, unit ones.
    current, previous = LAMBDA / 10 if penalty is None else strength, np.nan
    for iteration in range(1, rounds + 1):
        share = 0.9 * (1 - 0.96**iteration)
        normal = places.gram(weights) + current * stiffness
        factor = _factorise(normal, lattice, part(progress, share, share))
        nodes = factor.solve(design.T @ (weights * (z - level)))
        before, residuals = residuals, z - level - design @ nodes
        sizes = np.abs(residuals)
        total = float(sizes @ sizes)
        # Wild points swamp the paper's sum of squares, so the surface must have stopped too.
        settled = abs(previous - total) <= tolerance * previous and bool(
            np.mean(np.abs(residuals - before)) <= tolerance**0.5 * max(np.median(sizes), floor)
        )
        settled = settled or total <= (1e-12 * spread) ** 2
        if settled or iteration == rounds:
            break
        weights, current, previous = 1 / np.maximum(sizes, floor), strength, total

    inverse = factor.inverse(lambda _: progress(0.92))
    if not (inverse.diagonal() * normal.diagonal()).max() < 1e12:
        raise InputError(_UNDETERMINED)
    leverage = weights * places.sample(lattice.quadratic_form(inverse), degree=2)
    fitted = level + design @ nodes
    loo, _ = of_smoother(x, y, z, fitted, leverage)
    unit_penalty = current / np.median(weights) * stiffness
    nugget, form = _uncertainty(
        places, unit_penalty, z - loo, iteration > 1, lambda _: progress(0.97)
    )
    ny, nx = lattice.shape
    edf = float(leverage.sum())
    surface = BilinearSurface(
        lattice, [level + nodes.reshape(ny, nx)], {(0, 0): form}, nugget, len(z) - edf
    )
    parameters = {
        "mx": nx - 1,
        "my": ny - 1,
        "lambda": current,
        "epsilon": floor,
        "iterations": iteration,
    }
    ending = "settled after" if settled else "stopped at the limit of"
    note = (
        f"The spline has {nx - 1} × {ny - 1} segments, lambda {current:.3g} and epsilon "
        f"{floor:.3g}. The reweighting {ending} {iteration} iterations."
    )
    stderr = np.sqrt(surface.variance(surface.space.locate(x, y)) + nugget)
    cv = with_student_errors(x, y, z, loo, stderr, surface.freedom)
    notes = [note, *([_FLATTERS] if iteration > 1 else [])]
    return Fit(surface, 0, z, fitted, cv, edf, parameters, weights, notes=notes)


def _knots(axis: str, given: Any, segments: int, low: float, high: float) -> np.ndarray:
    if given is None:
        count = checks.whole(f"m{axis}", segments, 1, MAX_NODES)
        if high - low <= 1e-10 * max(abs(low), abs(high), 1e-80):
            raise InputError(
                f"All points have the same {axis}, so they span no rectangle. Add points off "
                "that line, or give an extent."
            )
        return np.linspace(low, high, count + 1)
    (knots,) = checks.columns(**{f"knots_{axis}": given})
    if not len(knots) or (np.diff(knots) <= 0).any():
        raise InputError(f"The {axis} knots must be a list of increasing numbers.")
    if knots[-1] < low or knots[0] > high:
        raise InputError(
            f"The {axis} knots ({knots[0]:g} to {knots[-1]:g}) miss the points ({low:g} to "
            f"{high:g}). Give them in the points' coordinates."
        )
    slack = 1e-6 * (high - low)
    knots = np.r_[
        [low][: int(knots[0] > low + slack)], knots, [high][: int(knots[-1] < high - slack)]
    ]
    if len(knots) < 2:
        raise InputError(f"The points span no width along {axis}, so it needs two knots or more.")
    return knots


def _stiffness(lattice: Lattice) -> sparse.csr_matrix:
    """The exact integral of the squared gradient (eq. 4), as a form in the node values."""

    def assemble(diagonal: np.ndarray, beside: np.ndarray) -> sparse.dia_matrix:
        return sparse.diags([beside, np.r_[diagonal, 0] + np.r_[0, diagonal], beside], [-1, 0, 1])

    (slope_x, mass_x), (slope_y, mass_y) = (
        (assemble(1 / h, -1 / h), assemble(h / 3, h / 6))
        for h in map(np.diff, (lattice.x, lattice.y))
    )
    return sparse.kron(mass_y, slope_x, "csr") + sparse.kron(slope_y, mass_x, "csr")


def _factorise(normal: sparse.spmatrix, lattice: Lattice, progress: Progress) -> LatticeCholesky:
    try:
        return LatticeCholesky(normal, lattice.shape, 1, progress)
    except np.linalg.LinAlgError:
        raise InputError(_UNDETERMINED) from None


def _uncertainty(
    places: Places,
    penalty: sparse.spmatrix,
    errors: np.ndarray,
    reweighted: bool,
    progress: Progress,
) -> tuple[float, np.ndarray]:
    """The nugget, and the surface's variance over it.

    The weights are no precisions, so the weighted normal matrix would flatter the fit. The
    variance is the large-sample one of least absolute deviations, π/2 times that of least squares
    at the residuals' robust scale. The nugget is set so that the intervals hold 95% of the
    leave-one-out residuals, however heavy their tails.
    """
    errors = np.abs(errors[np.isfinite(errors)])
    inverse = _factorise(places.gram() + penalty, places.lattice, progress).inverse(progress)
    form = places.lattice.quadratic_form(inverse)
    if not errors.size:
        return np.nan, form
    nugget = float(np.quantile(errors, 0.95) / 1.96) ** 2
    scale = np.pi / 2 * (1.4826 * np.median(errors)) ** 2 if reweighted else np.mean(errors**2)
    return nugget, form * (scale / nugget if nugget else 0.0)
