import numpy as np
import pytest
from numpy.testing import assert_allclose

from bss.core.progress import silent
from bss.core.series.fitting import tabulate
from bss.core.series.periods import Periods, combine


def steps(first, last, unit, every=1):
    return np.arange(first, last, every, dtype=f"datetime64[{unit}]").astype("datetime64[s]")


DEKADS = (steps("2020-01", "2022-01", "M")[:, None] + np.array([0, 10, 20], "m8[D]")).ravel()


@pytest.mark.parametrize(
    ("starts", "period", "counts"),
    [
        (steps("2020-02-28", "2020-03-01", "h"), "day", [24, 24]),
        (steps("2020-01", "2020-04", "D"), "month", [31, 29, 31]),
        (steps("2020-01", "2020-07", "D"), "quarter", [91, 91]),
        (steps("2020-01", "2022-01", "M"), "year", [12, 12]),
        (DEKADS, "year", [36, 36]),
        (DEKADS[:6], "month", [3, 3]),
        (steps("2020-01", "2021-03", "D"), "normal month", [31, 28.5, 31, 30]),
        (steps("1969-07", "1971-12", "D"), "normal year", [365]),
        (steps("2020-01", "2023-07", "M", 3), "normal year", [4]),
        (steps("2020", "2023", "Y"), "normal year", [1]),
    ],
)
def test_the_total_of_ones_counts_a_periods_dates(starts, period, counts):
    known, ones = np.ones(len(starts), bool), np.ones((len(starts), 1))
    totals, means = (Periods.of(starts, known, period, total) for total in (True, False))
    assert_allclose(totals.combined(ones)[: len(counts), 0], counts)
    assert_allclose(means.combined(ones), 1)
    assert_allclose(totals.complete, 1)


def test_a_normal_year_weighs_its_months_alike_however_often_they_occur():
    starts = steps("2020-01", "2021-07", "M")
    winter = (starts.astype("datetime64[M]").astype(np.int64) % 12 < 3)[:, None] * 1.0
    assert_allclose(
        Periods.of(starts, np.ones(18, bool), "normal year", False).combined(winter), 0.25
    )
    assert Periods.of(starts[:6], np.ones(6, bool), "normal year", True).complete == 0.5


def test_a_logger_that_ends_on_a_shorter_step_keeps_its_total():
    starts = np.r_[
        steps("2020-01-01", "2020-01-06", "h", 3), steps("2020-01-06", "2020-01-07", "h")
    ]
    periods = Periods.of(starts, np.ones(64, bool), "day", True)
    assert_allclose(periods.weights @ np.repeat([3.0, 1.0], [40, 24]), 24)


def test_the_gaps_of_skewed_values_add_up_to_their_mean_and_not_their_median():
    rng, days = np.random.default_rng(0), steps("2020-01", "2021-01", "D")
    x, y = rng.uniform(0, 1000, (2, 12))
    truth = np.exp(rng.normal(0, 0.3, (366, 1)) + rng.normal(0, 0.9, (366, 12)))
    (table,) = tabulate(x, y, np.where(rng.random(truth.shape) < 0.6, np.nan, truth), days)
    year = Periods.of(days, table.present.any(axis=1), "year", True)
    # With medians it would be a fifth short.
    assert combine(table, year, silent).values.sum() == pytest.approx(truth.sum(), rel=0.07)
