"""What holds under every option and every pair of options, on both solvers.

An option joins by one line in ``scenarios.OPTIONS``.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss import core
from bss.core.auto.solvers.sparse import levels

from common import lower_the_limits, rmse
from scenarios import PAIRS, Directions, Scenario, label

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


def probabilities_invert_quantiles(case, fit, place, draws):
    for of in ("measurement", "surface"):
        quantiles = np.array(fit.quantiles(LEVELS, *place, of=of))
        assert np.diff(quantiles, axis=0).min() >= -1e-9
        limits = np.sort([case.z.min(), case.z.min() + 1e-6, *np.quantile(case.z, [0.4, 0.8])])
        probabilities = np.array([fit.probability(limit, *place, of=of) for limit in limits])
        assert np.diff(probabilities, axis=0).max() <= 1e-6
        for limit, probability in zip(limits, probabilities):
            for level, values in zip(LEVELS, quantiles):
                assert (probability[values > limit + 1e-9] >= 1 - level - 0.01).all()
                assert (probability[values < limit] <= 1 - level + 0.01).all()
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
    probability = fit.probability(limit, *place, of="surface")
    assert np.abs(np.mean(draws > limit, axis=0) - probability).mean() < 0.045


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
    # Ties stay ties: a point mass is no small matter.
    nudged = case.z + 0.01 * case.z.std() * np.sin(1e3 * case.z) * ~np.isin(case.z, [0, 4])
    other = case.fit(np.where(nudged * case.z > 0, nudged, case.z))
    # Where two transforms all but tie, the nudge may choose the other.
    allowed = 0.2 if other.parameters["transform"] == fit.parameters["transform"] else 0.5
    change = np.abs(other.predict(*place) - fit.predict(*place)).mean()
    assert change < allowed * fit.uncertainty(*place).stderr.mean()


def estimates_near_the_truth(case, fit, place, draws):
    """The other checks would pass a map that drops an option, if it did so in every output."""
    z, (_, stderr, lower, upper) = case.measure(*place[:2]), fit.uncertainty(*place)
    z = np.maximum(z, np.where(z < 1.2, lower, z)) if "detection_limit" in case.keywords else z
    assert np.mean((lower <= z) & (z <= upper)) > 0.75
    assert rmse(fit.predict(*place), z) < z.std()
    assert 0.4 < rmse(fit.predict(*place), z) / rmse(stderr, 0) < 3


def designs_agree(case, fit, place, draws):
    added = core.extend_network(fit, place, 2)
    assert added.before == pytest.approx(rmse(fit.uncertainty(*place).stderr, 0))
    assert 0.4 * added.before < added.errors[1] < added.errors[0] < added.before
    assert fit.reaches(added.x, added.y).all()


CHECKS = (
    estimates_near_the_truth,
    designs_agree,
    limits_hold,
    probabilities_invert_quantiles,
    realisations_agree,
    zones_agree,
    stations_agree,
    small_changes_change_little,
)


@pytest.mark.parametrize("pair", PAIRS, ids=label)
def test_the_outputs_agree_with_each_other(solver, pair):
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
    assert type(fit._surface.field.spatial.joint).__name__ == "LargeErrors"
    place = case.place(*case.grid(14))
    draws = fit.simulate(*place, count=100, seed=0)
    for check in CHECKS:
        check(case, fit, place, draws)


#: Directions go all the way round, so these options have no meaning for them.
UNORDERED = {"log", "non-detects", "limits", "edge"}
#: These only shape the truth, or tell the mean from the median.
SKEWED = {"dry", "median"}
CIRCULAR = [pair for pair in PAIRS if not SKEWED & {*pair} and (len(pair) < 2 or "series" in pair)]


def turn(a, b):
    return (a - b + 180) % 360 - 180


@pytest.mark.parametrize("pair", CIRCULAR, ids=label)
def test_directions_take_each_option_or_refuse_it(pair):
    case = Directions(pair, "smooth", 40, 0)
    if UNORDERED & {*pair}:
        with pytest.raises(core.InputError, match="Directions"):
            case.fit()
        return
    fit, place = case.fit(), case.place(*case.grid(14))
    z, estimate = case.measure(*place[:2]), fit.predict(*place)
    stderr, new, lower, upper = fit.uncertainty(*place)
    assert 0 <= np.min([estimate, lower, upper]) <= np.max([estimate, lower, upper]) <= 360
    assert (stderr <= new + 1e-9).all()
    assert_allclose(turn(upper, estimate), 2.02 * new, rtol=0.01)
    assert_allclose(turn(estimate, lower), 2.02 * new, rtol=0.01)
    assert_allclose(turn(fit.fitted, fit.predict(*case.place(case.x, case.y))), 0, atol=1e-6)
    if "exact" in pair:
        assert_allclose(fit.residuals, 0, atol=1e-4)
    # So narrow a fan of directions is all but a line, and must be mapped as its numbers are.
    numbers = case.as_numbers().predict(*place)
    assert rmse(turn(estimate, numbers), 0) < 0.35 * rmse(stderr, 0)
    assert np.mean((z - lower) % 360 <= (upper - lower) % 360) > 0.8
