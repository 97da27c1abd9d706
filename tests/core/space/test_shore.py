import numpy as np
from numpy.testing import assert_allclose

from bss.core.space import segments
from bss.core.space.shore import ShoreDistance


def test_the_distance_is_true_at_the_shore_and_has_no_crease_in_the_middle():
    strip = np.array([[0, 0], [3000, 0], [3000, 600], [0, 600], [0, 0.0]])
    y = np.linspace(0, 600, 301)
    found = ShoreDistance(segments.of_lines([strip]), 1.0)(np.full(301, 1500.0), y)
    # Two straight shores, a and b away, give 1 / √(1 / a² + 1 / b²).
    assert_allclose(found, y * (600 - y) / np.hypot(y, 600 - y), rtol=0.03, atol=0.1)


def test_a_river_that_is_narrower_than_the_table_has_its_true_distances():
    bank = np.array([[0, 0], [50_000, 50_000], [50_000 - 40, 50_000 + 40], [-40, 40], [0, 0.0]])
    across = np.array([0, 5, 20, 35, 40.0])
    found = ShoreDistance(segments.of_lines([bank]), 1.0)(20_000 - across, 20_000 + across)
    assert_allclose(found, np.sqrt(2) * np.minimum(across, 40 - across), atol=0.5)
