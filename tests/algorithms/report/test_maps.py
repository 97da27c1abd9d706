import math

import numpy as np
import pytest
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransformContext

from bss.algorithms.reading.frame import Frame
from bss.algorithms.report import maps

import gis


def frame(crs, meridian=None):
    return Frame(None, QgsCoordinateTransformContext(), QgsCoordinateReferenceSystem(crs), meridian)


@pytest.mark.parametrize(
    ("crs", "lon", "lat", "km", "north"),
    [
        ("EPSG:32633", 15, 60, 10 / 0.9996, 0),
        # East of its central meridian, by 3° × sin 60°.
        ("EPSG:32633", 18, 60, 10, -2.598),
        # Web Mercator doubles lengths at 60°.
        ("EPSG:3857", 18, 60, 5.013, 0),
        ("EPSG:2232", -105.5, 39, 3.048, 0),
        ("EPSG:3031", 90, -71, 10, 90),
    ],
)
def test_the_scale_and_north_are_those_on_the_ground(crs, lon, lat, km, north):
    (x,), (y,) = gis.move([lon], [lat], "EPSG:4326", crs)
    length, angle = maps.ground(frame(crs), x, y, 10_000)
    assert length == pytest.approx(km, rel=1e-3)
    assert math.degrees(angle) == pytest.approx(north, abs=0.01)


def test_a_degree_is_measured_at_the_maps_latitude():
    assert maps.ground(frame("EPSG:4326", 10), 10, 60, 2) == pytest.approx((111.6, 0), abs=0.1)


def test_north_is_left_out_where_it_is_not_known():
    assert np.isnan(maps.ground(frame(""), 0, 0, 100)).all()
    assert np.isnan(maps.ground(frame("EPSG:3031"), 10, 10, 100_000)[1])
