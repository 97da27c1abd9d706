"""A large survey's errors are worked out only for the outputs that need them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bss.core.auto.solvers.sparse.tiles import Tiles

import gis
from common import lower_the_limits, terrain


@pytest.fixture
def soundings(monkeypatch):
    """Along tracks, and with a spike."""
    lower_the_limits(monkeypatch, side=100)
    monkeypatch.setattr("bss.algorithms.mapping.pipeline.HUGE", 1000)
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, 2000), rng.integers(0, 11, 2000) * 100.0
    z = terrain(x, y) + 0.05 * rng.normal(size=2000) - 100 + 4 * (np.arange(2000) == 700)
    return {"INPUT": gis.points(x, y, z=list(z)), "FIELD": "z", "PIXEL_SIZE": 25}


def test_the_map_and_its_figures_do_not_depend_on_the_other_outputs(
    soundings, monkeypatch, tmp_path
):
    with monkeypatch.context() as patch:
        patch.delattr(Tiles, "errors")
        alone = gis.run("auto", **soundings, OUTPUT=tmp_path / "alone.tif")
    assert "from a sample of" in alone["log"]
    assert "along tracks" in alone["log"]
    assert "may be a neighbour" in alone["warnings"]
    more = {"STDERR": tmp_path / "se.tif", "RESIDUALS": "memory:", "REPORT": tmp_path / "r.html"}
    whole = gis.run("auto", **soundings, OUTPUT=tmp_path / "whole.tif", **more)
    assert whole["LOO_RMSE"] == alone["LOO_RMSE"]
    assert_array_equal(*(gis.read_raster(run["OUTPUT"]).values for run in (whole, alone)))
    assert (gis.read_raster(whole["STDERR"]).values > 0).all()
    assert gis.read_table(whole["RESIDUALS"])["suspect"][700]
    assert (tmp_path / "r.html").stat().st_size > 10_000
