"""The shape of the errors follows the left-out misses."""

import numpy as np
import pytest
from scipy import special

from bss import core
from bss.core.auto.posterior.calibration import Calibration

from common import scattered, smooth


def test_the_shape_has_a_variance_of_one_and_an_inverse():
    normal, tails = (
        special.ndtri((np.arange(400_000) + 0.5) / 400_000),
        Calibration(tail_weight=0.6),
    )
    assert tails(normal).std() == pytest.approx(1, abs=2e-3)
    assert tails.normal(tails(normal)) == pytest.approx(normal)


@pytest.mark.parametrize("freedom", [4, 1000])
def test_both_the_inner_and_the_outer_interval_hold(solver, freedom):
    x, y, _ = scattered(4400)
    z = smooth(x, y) + 0.5 * np.random.default_rng(1).standard_t(freedom, 4400)
    fit = core.fit_auto(x[:400], y[:400], z[:400], transform="none")
    below = z[400:] < fit.quantiles([0.025, 0.25, 0.75, 0.975], x[400:], y[400:])
    assert np.mean(below[2] & ~below[1]) == pytest.approx(0.5, abs=0.05)
    assert np.mean(below[3] & ~below[0]) == pytest.approx(0.95, abs=0.02)
