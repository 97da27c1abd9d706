"""What holds for the result of every method."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from bss import core

from common import awkward_stations, relief, scattered

FEW = {"mx": (1, 4), "my": (1, 4)}
METHODS = {
    "bss": lambda x, y, z, t, **more: core.fit_bss(x, y, z, **FEW, **more),
    "bsse": lambda x, y, z, t, **more: core.fit_bsse(x, y, z, t, **FEW, **more),
    "auto": lambda x, y, z, t, **more: core.fit_auto(x, y, z, [t], **more),
    "robust auto": lambda x, y, z, t, **more: core.fit_auto(x, y, z, [t], robust=True, **more),
    "spline": lambda x, y, z, t, **more: core.fit_robust_spline(x, y, z, **more),
    "line map": lambda x, y, z, t, **more: core.fit_broken_line_map(x, y, z, t, m=(2, 3), **more),
}
each_method = pytest.mark.parametrize("method", METHODS)


def place(method, x, y, t):
    return (x, y) if method in ("bss", "spline") else (x, y, t)


@each_method
def test_a_raster_equals_its_points_also_after_pickling(method):
    x, y, z = scattered()
    fit = METHODS[method](x, y, z, relief(x, y))
    u, v = np.linspace(0, 1000, 7), np.linspace(900, 0, 5)[:, None]
    raster = place(method, u, v, relief(u, v))
    points = [values.ravel() for values in np.broadcast_arrays(*raster)]
    copy = pickle.loads(pickle.dumps(fit))
    assert_allclose(fit.predict(*raster).ravel(), copy.predict(*points))
    assert_allclose(np.reshape(fit.uncertainty(*raster), (4, -1)), copy.uncertainty(*points))
    d, *e = fit.coefficients(*points)
    assert_allclose(d + sum(slope * points[2] for slope in e), fit.predict(*points))
    assert np.isnan(fit.predict(*place(method, [np.nan, 1], 1, 900))).tolist() == [True, False]
    with pytest.raises(core.InputError, match="This fit takes"):
        fit.predict(1)


@each_method
def test_progress_is_reported_and_can_stop_the_fit(method):
    x, y, z = scattered()
    shares = []
    METHODS[method](x, y, z, relief(x, y), progress=shares.append)
    assert 0 <= min(shares) < 0.2
    assert 0.8 < max(shares) <= 1

    def stop(_):
        raise core.Cancelled

    with pytest.raises(core.Cancelled):
        METHODS[method](x, y, z, relief(x, y), progress=stop)


@each_method
@given(stations=awkward_stations())
def test_any_stations_give_a_finite_fit_or_a_refusal(method, stations):
    x, y, z, t = stations
    try:
        fit = METHODS[method](x, y, z, t)
    except core.InputError:
        return
    where = place(
        method,
        np.linspace(x.min(), x.max(), 4),
        np.linspace(y.min(), y.max(), 4)[:, None],
        t.mean(),
    )
    assert np.isfinite(fit.predict(*where)).all()
    assert np.isfinite([fit.edf, *core.statistics(z, fit.fitted).values()]).all()
    assert fit.warnings or np.isfinite(fit.uncertainty(*where)).all()


def test_the_core_needs_neither_qgis_nor_gdal():
    code = "import sys; sys.modules.update(qgis=None, osgeo=None)\n"
    code += "from bss.core import *; print(fit_auto)"
    assert b"fit_auto" in subprocess.check_output([sys.executable, "-c", code])


@pytest.mark.parametrize("method", ["bss", "bsse", "spline", "line map"])
def test_a_published_fit_has_zone_means_and_realisations_only_without_noise(method):
    x, y, z = scattered()
    t, where = relief(x, y), place(method, x, y, relief(x, y))
    fit = METHODS[method](x, y, np.full(60, 7.0), t)
    assert_allclose(np.ravel(fit.zone_means(0, *where, threshold=6)), [7, 0, 7, 7, 1])
    assert_allclose(fit.simulate(*where, count=3), np.full((3, 60), 7))
    noisy = METHODS[method](x, y, z, t)
    with pytest.raises(core.InputError, match="Only the automatic surface"):
        noisy.zone_means(0, *where)
    with pytest.raises(core.InputError, match="Only the automatic surface"):
        noisy.simulate(*where)


def test_the_zone_means_of_a_plane_without_noise_are_exact():
    x, y, _ = scattered()
    fit = core.fit_bss(x, y, 2 * x, **FEW)
    means = fit.zone_means([0, 0, 1], [100, 300, 500], 500, weights=[3, 1, 1], threshold=400)
    assert_allclose(means, [[300, 1000], [0, 0], [300, 1000], [300, 1000], [0.25, 1]])
