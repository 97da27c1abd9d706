"""A fault in numpy, scipy or BLAS must end in an error, never in a map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, linalg, sparse
from scipy.linalg import lapack

from bss import core
from bss.core.auto import fitting
from bss.core.auto.solvers.dense import kernel
from bss.core.numerics import dissection
from bss.core.progress import silent
from bss.core.validation import baselines

import windows_integers
from common import relief, rmse, scattered, smooth

X, Y, Z = scattered(150)


def on_the_lattice():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "DENSE_LIMIT", 0)
        return core.fit_auto(X, Y, Z)


def kriging(**options):
    model = core.ErrorModel(signal_sill=1, signal_range=300)
    return core.universal_kriging(np.c_[X, Y], Z, [[500, 500]], model, **options)


FITS = {
    "auto": lambda: core.fit_auto(X, Y, Z),
    "lattice": on_the_lattice,
    "spline": lambda: core.fit_robust_spline(X, Y, Z),
    "bss": lambda: core.fit_bss(X, Y, Z, mx=4, my=4),
    "bsse": lambda: core.fit_bsse(X, Y, Z, relief(X, Y), mx=3, my=3),
    "line": lambda: core.fit_broken_line(X, Z, m=8),
    "kriging": kriging,
    "local kriging": lambda: kriging(neighbours=10),
    "thin plate": lambda: core.compare(X, Y, Z, methods=["spline"]),
}


@pytest.mark.parametrize(
    ("owner", "routine", "fit"),
    [
        *((lapack, "dtrtri", fit) for fit in ("auto", "lattice", "spline")),
        *((lapack, "dpotri", fit) for fit in ("bss", "bsse", "line")),
        (lapack, "dlauum", "lattice"),
        (lapack, "dlauum", "spline"),
        (lapack, "dpbtrs", "lattice"),
        (linalg, "lu_solve", "kriging"),
        (np.linalg, "solve", "local kriging"),
        (np.linalg, "solve", "thin plate"),
    ],
)
def test_a_routine_that_is_a_little_wrong(owner, routine, fit, monkeypatch):
    def wrong(*arguments, real=getattr(owner, routine), **options):  # noqa: B008
        result = real(*arguments, **options)
        values = result[0] if isinstance(result, tuple) else result
        values *= 1 + 0.02 * np.cos(np.arange(values.size)).reshape(values.shape)
        return result

    monkeypatch.setattr(owner, routine, wrong)
    with pytest.raises(ArithmeticError, match=r"fails its own check.*scipy \d"):
        FITS[fit]()


@pytest.mark.parametrize("fit", ["lattice", "spline"])
def test_repeated_entries_that_are_not_summed(fit, monkeypatch):
    def unsummed(*arguments, real=dissection._reordered_lower):
        lower = real(*arguments)
        below = lower.indices != np.repeat(np.arange(lower.shape[1]), np.diff(lower.indptr))
        # As scipy 1.13.0 left it: after each entry, the zero that held its place.
        values = np.column_stack([lower.data, np.where(below, 0, lower.data)]).ravel()
        return sparse.csc_matrix((values, np.repeat(lower.indices, 2), 2 * lower.indptr))

    monkeypatch.setattr(dissection, "_reordered_lower", unsummed)
    with pytest.raises(ArithmeticError, match="fails its own check"):
        FITS[fit]()


def test_a_covariance_table_that_is_read_at_the_wrong_place(monkeypatch):
    def shifted(self, squared, index, real=kernel.CovarianceTable.__call__):
        return real(self, 2 * squared, index + 512)

    monkeypatch.setattr(kernel.CovarianceTable, "__call__", shifted)
    with pytest.raises(ArithmeticError, match="covariance table"):
        FITS["auto"]()


def test_thousands_of_points_are_mapped_rightly():
    x, y, z = scattered(5000)
    for fit in (core.fit_auto(x, y, z), core.fit_robust_spline(x, y, z, mx=15, my=15)):
        assert fit.statistics["loo_rmse"] == pytest.approx(0.1, rel=0.08)
        assert rmse(fit.fitted, smooth(x, y)) < 0.04


@pytest.mark.parametrize("most", [2000, 60])
def test_the_thin_plate_spline_is_scipys(most, monkeypatch):
    if not hasattr(interpolate, "RBFInterpolator"):
        pytest.skip("scipy before 1.7 has nothing to compare with")
    seen, points = [], np.c_[X, Y]

    def spy(centres, z, smoothing, real=baselines._spline_weights):
        seen.append(smoothing)
        return real(centres, z, smoothing)

    monkeypatch.setattr(baselines, "_spline_weights", spy)
    monkeypatch.setattr(baselines, "GLOBAL", most)
    ours = baselines.thin_plate_spline(points, Z, points[:9] + 20, silent)
    size, neighbours = np.ptp(points, axis=0).max(), 48 if most < 150 else None
    theirs = interpolate.RBFInterpolator(points / size, Z, neighbours, seen[0])
    assert_allclose(ours, theirs((points[:9] + 20) / size), rtol=1e-7)


@pytest.mark.parametrize(
    ("code", "bits"),
    [
        ("np.arange(3)", 32),
        ("np.ones(3).astype(int)", 32),
        ("np.r_[1, 2]", 32),
        ("np.ones(3, bool).sum()", 32),
        ("np.arange(3, dtype=np.int64)", 64),
        ("np.ones(3).astype(np.intp).sum()", 64),
        ("np.flatnonzero([1])", 64),
    ],
)
def test_the_imitation_of_windows(code, bits):
    names = {"np": np, **windows_integers.HELPERS}
    exec(windows_integers.compiled(f"value = {code}"), names)
    assert 8 * names["value"].dtype.itemsize == bits
