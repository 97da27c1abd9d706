"""A first survey."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from bss import core

from common import relief

SIDE = np.arange(5, 1000, 10.0)
X, Y = (values.ravel() for values in np.meshgrid(SIDE, SIDE))


def mean_gap(x, y):
    return np.sqrt(cdist(np.c_[X, Y], np.c_[x, y], "sqeuclidean").min(axis=1).mean())


def test_it_covers_the_area_and_has_close_pairs():
    plan = core.plan_survey((X, Y), 40)
    assert np.isnan([*plan.errors, plan.before, plan.after]).all()
    # A square grid of the 36 that are spread out.
    assert mean_gap(plan.x, plan.y) < 1.05 * 1000 / 6 / 6**0.5
    seconds = np.flatnonzero(plan.partners >= 0)
    assert list(seconds) == [36, 37, 38, 39]
    firsts = plan.partners[seconds]
    assert np.hypot(plan.x[seconds] - plan.x[firsts], plan.y[seconds] - plan.y[firsts]).max() < 25
    assert pdist(np.c_[plan.x, plan.y][:9]).min() > 250


def test_it_spans_each_covariate():
    hill = np.exp(-((X - 700) ** 2 + (Y - 300) ** 2) / 2 / 70**2)
    plan = core.plan_survey((X, Y, relief(X, Y), hill, 0 * X), 25)
    for values in (relief(X, Y), hill):
        shares = np.sort([np.mean(values <= each) for each in values[plan.rows]])
        assert np.diff(np.r_[0, shares, 1]).max() < 0.15
        assert shares[-1] > 0.97
    random = np.random.default_rng(0).uniform(0, 1000, (10, 2, 25))
    assert mean_gap(plan.x, plan.y) < 0.87 * np.mean([mean_gap(*each) for each in random])


@pytest.mark.parametrize("count", [1, 2, 3, 7, 12])
def test_any_count_is_met_once_each(count):
    assert len(set(core.plan_survey((X, Y, relief(X, Y)), count).rows)) == count


def test_candidates_and_the_least_distance_limit_it():
    plan = core.plan_survey((X, Y), 20, candidates=([1, 500, 500, 900], [1, 500, 500, np.nan]))
    assert sorted(plan.rows) == [0, 1]
    assert "Only 2 of the 20" in plan.warnings[0]
    plan = core.plan_survey((X, Y), 60, min_distance=200)
    assert pdist(np.c_[plan.x, plan.y]).min() >= 200
    assert cdist(np.c_[X, Y], np.c_[plan.x, plan.y]).min(axis=1).max() < 200
    assert "at least 200" in plan.warnings[0]
    assert "no close pairs" in core.plan_survey((X, Y), 20, min_distance=150).warnings[0]


def test_degrees_are_not_taken_for_squares():
    plan = core.plan_survey((X / 25, 70 + Y / 400), 4, geographic=True)
    assert np.ptp(plan.y) < 0.8
    with pytest.raises(core.InputError, match="not longitude and latitude"):
        core.plan_survey((X, Y), 4, geographic=True)


def test_each_class_gets_a_station_whatever_its_code():
    kind = np.where(np.hypot(X - 40, Y - 900) < 40, 2, (X > 500) * 7)
    kind[(Y < 20) & (X > 950)] = 5
    plan = core.plan_survey((X, Y, kind, relief(X, Y)), 12, classes=[0])
    assert set(kind[plan.rows]) == {0, 2, 5, 7}
    recoded = core.plan_survey((X, Y, 100 - kind, relief(X, Y)), 12, classes=[0])
    assert list(recoded.rows) == list(plan.rows)
    assert set(kind[core.plan_survey((X, Y, kind), 2, classes=[0]).rows]) == {0, 7}
