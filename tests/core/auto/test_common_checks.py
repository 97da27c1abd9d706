"""What holds under every option and every pair of options, on both solvers.

An option joins by one line in ``scenarios.OPTIONS``.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss.core.auto.nodewise import levels

from common import lower_the_limits
from scenarios import PAIRS, Scenario, label

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]


@pytest.fixture(autouse=True)
def coarse_lattices(monkeypatch):
    """These checks hold on any lattice, and small ones make them quick."""
    monkeypatch.setattr(levels, "COARSEST", 10.5)
    monkeypatch.setattr(levels, "CUT_CELLS", 150)
    monkeypatch.setattr(levels, "DIRECT", 900)


def limits_hold(case, fit, place, draws):
    low, high = case.keywords.get("min_value", -np.inf), case.keywords.get("max_value", np.inf)
    stderr, new, lower, upper = fit.uncertainty(*place)
    means = fit.zone_means(place[0] > 500, *place)
    outputs = fit.predict(*place), lower, upper, draws, fit.fitted, fit.loo, fit.loo_interval
    for values in (*outputs, means.mean, means.lower, means.upper):
        assert low <= np.min(values) <= np.max(values) <= high
    assert (stderr <= new + 1e-9).all()
    assert new.max() <= (high - low) / 2
    assert fit.probability(min(high, 1e9), *place).max() < 1e-6


def chances_invert_quantiles(case, fit, place, draws):
    for of in ("measurement", "surface"):
        quantiles = np.array(fit.quantiles(LEVELS, *place, of=of))
        assert np.diff(quantiles, axis=0).min() >= -1e-9
        limits = np.sort([case.z.min(), case.z.min() + 1e-6, *np.quantile(case.z, [0.4, 0.8])])
        chances = np.array([fit.probability(limit, *place, of=of) for limit in limits])
        assert np.diff(chances, axis=0).max() <= 1e-6
        for limit, chance in zip(limits, chances):
            for level, values in zip(LEVELS, quantiles):
                assert (chance[values > limit + 1e-9] >= 1 - level - 0.01).all()
                assert (chance[values < limit] <= 1 - level + 0.01).all()
    ends = fit.quantiles([0.025, 0.975], *place)
    assert_allclose(ends, fit.uncertainty(*place)[2:])


def realisations_agree(case, fit, place, draws):
    stderr, estimate = fit.uncertainty(*place).stderr, fit.predict(*place)
    if case.keywords.get("estimate") == "median":
        assert_allclose(estimate, fit.quantiles(0.5, *place)[0])
    else:
        assert np.abs(draws.mean(axis=0) - estimate).mean() < 0.2 * stderr.mean()
    assert draws.std(axis=0).mean() == pytest.approx(stderr.mean(), rel=0.2)
    limit = np.quantile(case.z, 0.7)
    chance = fit.probability(limit, *place, of="surface")
    assert np.abs(np.mean(draws > limit, axis=0) - chance).mean() < 0.045


def zones_agree(case, fit, place, draws):
    zone = 2 * (place[0] > 500) + (place[1] > 500)
    means = fit.zone_means(zone, *place)
    drawn = np.array([draws[:, zone == k].mean(axis=1) for k in range(4)])
    assert np.abs(drawn.mean(axis=1) - means.mean).sum() < 0.35 * means.stderr.sum()
    assert drawn.std(axis=1).sum() == pytest.approx(means.stderr.sum(), rel=0.25)
    assert np.mean((means.lower[:, None] <= drawn) & (drawn <= means.upper[:, None])) > 0.89
    alone = fit.zone_means(0, *(values[zone == 2] for values in place))
    assert_allclose(np.ravel(alone[:4]), np.array(means)[:4, 2], rtol=1e-6)


def stations_agree(case, fit, place, draws):
    assert_allclose(fit.fitted, fit.predict(*case.place(case.x, case.y)), atol=1e-9)
    lower, upper = fit.loo_interval
    plain = (fit.observed == case.z) & (case.z > case.z.min()) & (case.z < case.z.max())
    missed = np.count_nonzero(((case.z < lower) | (case.z > upper))[plain])
    assert missed <= round((1 - fit.coverage()) * len(case.z)) <= missed + np.sum(~plain)
    if case.keywords.get("exact"):
        honoured = plain if fit.weights is None else plain & (fit.weights == 1)
        assert_allclose(fit.fitted[honoured], case.z[honoured], atol=1e-6)


def small_changes_change_little(case, fit, place, draws):
    # Ties stay ties: a pile is no small matter.
    nudged = case.z + 0.01 * case.z.std() * np.sin(1e3 * case.z) * ~np.isin(case.z, [0, 4])
    other = case.fit(np.where(nudged * case.z > 0, nudged, case.z))
    # Where two transforms all but tie, the nudge may choose the other.
    allowed = 0.2 if other.parameters["transform"] == fit.parameters["transform"] else 0.5
    change = np.abs(other.predict(*place) - fit.predict(*place)).mean()
    assert change < allowed * fit.uncertainty(*place).stderr.mean()


CHECKS = (
    limits_hold,
    chances_invert_quantiles,
    realisations_agree,
    zones_agree,
    stations_agree,
    small_changes_change_little,
)


@pytest.mark.parametrize("pair", PAIRS, ids=label)
def test_the_outputs_tell_one_story(solver, pair):
    case = Scenario(pair, "smooth", 40, 0)
    fit = case.fit()
    place = case.place(*case.grid(14))
    draws = fit.simulate(*place, count=100, seed=0)
    for check in CHECKS:
        check(case, fit, place, draws)


LARGE = [(), ("covariate", "weights"), ("covariate", "non-detects"), ("robust", "exact"), ("edge",)]


@pytest.mark.parametrize("pair", LARGE, ids=label)
def test_so_do_those_of_a_lattice_too_large_to_factorise(monkeypatch, pair):
    lower_the_limits(monkeypatch, nodes=100, side=15)
    case = Scenario(pair, "smooth", 60, 0)
    fit = case.fit()
    assert type(fit._surface.field.joint).__name__ == "LargeJoint"
    place = case.place(*case.grid(14))
    draws = fit.simulate(*place, count=100, seed=0)
    for check in CHECKS:
        check(case, fit, place, draws)
