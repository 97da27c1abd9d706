"""A design under each option of the automatic surface, and on each solver."""

import numpy as np
import pytest
from hypothesis import given, settings

from bss import core

from common import awkward_stations, lower_the_limits, terrain
from scenarios import OPTIONS, Scenario, label

PAIRS = [(name,) for name in OPTIONS]
PAIRS += [("dry", "series"), ("fault", "series"), ("non-detects", "exact"), ("log", "edge")]


@pytest.mark.parametrize("pair", PAIRS, ids=label)
def test_the_errors_start_at_the_maps_and_run_the_right_way(pair):
    scenario = Scenario(pair, "smooth", 30, 0)
    fit, area = scenario.fit(), scenario.place(*scenario.grid(20))
    added, closed = core.extend_network(fit, area, 6), core.thin_network(fit, area)
    assert added.before == pytest.approx(np.sqrt(np.nanmean(fit.uncertainty(*area).stderr ** 2)))
    assert (np.diff([added.before, *added.errors]) < 0).all()
    assert 0.4 < added.after / added.before < 0.995
    assert sorted(closed.rows) == list(range(30))
    assert (np.diff([closed.before, *closed.errors[:27]]) > -1e-9).all()
    assert closed.errors[5] < 1.15 * closed.before < 1.15 * closed.errors[19]


def test_a_large_survey_is_extended_into_its_hole(monkeypatch):
    lower_the_limits(monkeypatch)
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 2500))
    x, y = (v[np.hypot(x - 300, y - 600) > 130] for v in (x, y))
    fit, side = core.fit_auto(x, y, terrain(x, y)), np.arange(5, 1000, 10.0)
    plan = core.extend_network(fit, (side, side[:, None]), 2)
    assert np.hypot(plan.x - 300, plan.y - 600).max() < 100
    assert 0.5 < plan.after / plan.before < 0.97


@settings(max_examples=25)
@given(awkward_stations())
def test_awkward_networks_get_a_plan_or_a_reason(stations):
    x, y, z, _ = stations
    reach = 0.1 * max(np.ptp(x), np.ptp(y))
    area = x[:, None] + reach * np.cos([0, 2, 4]), y[:, None] + reach * np.sin([0, 2, 4])
    assert len(core.plan_survey(area, 7).rows) >= 1
    try:
        fit = core.fit_auto(x, y, z)
        added, closed = core.extend_network(fit, area, 3), core.thin_network(fit, area)
    except core.InputError:
        return
    assert (np.diff([added.before, *added.errors]) <= 1e-6 * added.before).all()
    assert len(closed.rows) == len(np.unique(x + 1j * y))
    assert closed.errors[0] >= (1 - 1e-6) * closed.before
