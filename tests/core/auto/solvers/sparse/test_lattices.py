"""The solver for large networks."""

import numpy as np

from bss import core

from common import rmse, scattered


def test_the_lattice_follows_the_detail_and_not_the_count():
    x, y, _ = scattered(20_000)
    noise = np.random.default_rng(1).normal(size=20_000)
    plain, fine = (
        core.fit_auto(x, y, np.sin(x / w) * np.cos(y / w) + 0.1 * noise) for w in (400, 12)
    )
    assert 10 * plain.edf < fine.edf
    assert 4 * plain._surface.field.spatial.lattice.size < fine._surface.field.spatial.lattice.size
    assert rmse(fine.fitted, np.sin(x / 12) * np.cos(y / 12)) < 0.07
