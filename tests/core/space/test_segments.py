import numpy as np
from numpy.testing import assert_allclose

from bss.core.space import segments
from bss.core.space.region import Region

SQUARE = np.array([[0, 0], [4, 0], [4, 4], [0, 4.0]])


def test_holes_and_overlaps_whichever_way_the_rings_run():
    region = Region.of([[SQUARE, 1 + SQUARE / 2], [np.add(SQUARE, [3.5, 0])[::-1]]], None)
    x, y = np.arange(-0.75, 9, 0.5), np.arange(4.75, -1, -0.5)[:, None]
    land = (x > 0) & (x < 7.5) & (y > 0) & (y < 4) & ~((abs(x - 2) < 1) & (abs(y - 2) < 1))
    assert (region.is_water(x, y) == ~land).all()
    assert (region.is_water(*np.broadcast_arrays(x, y)) == ~land).all()


def test_the_nearest_water():
    x, y, moved = Region.of([[SQUARE]], None).to_water(np.array([0.3, 9]), np.array([2.0, 9]))
    assert_allclose([x, y, moved], [[0, 9], [2, 9], [0.3, 0]], atol=2e-3)


def test_clipping():
    lines = np.array([[-2, 1, 6, 1], [1, -2, 1, 2], [5, 5, 9, 9], [-1, 0, -1, 3.0]])
    assert_allclose(segments.clipped(lines, (0, 0, 4, 4)), [[0, 1, 4, 1], [1, 0, 1, 2]])
