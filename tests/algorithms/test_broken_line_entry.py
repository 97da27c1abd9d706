"""bss:brokenline."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qgis.core import QgsProcessingException
from qgis.PyQt.QtCore import QDate, QDateTime, QTime

from bss import core

import gis

DENSE = np.arange(46.0)
T = 60 * DENSE * np.exp(-0.25 * DENSE)
Z = 2 + 0.05 * DENSE + 0.1 * T + 0.05 * np.sin(DENSE**2)


def smooth(source, **parameters):
    outputs = {"OUTPUT": "memory:", "RESIDUALS": "memory:"}
    result = gis.run("brokenline", INPUT=source, X_FIELD="x", FIELD="z", **outputs, **parameters)
    return {
        **result,
        "rows": gis.read_table(result["OUTPUT"]),
        "residuals": gis.read_table(result["RESIDUALS"]),
    }


def test_a_row_for_each_explanatory_row():
    result = smooth(
        gis.table(x=[*DENSE[::5], 99.0, None], z=[*Z[::5], 1.0, 1.0]),
        EXPLANATORY=gis.table(at=DENSE[::-1], t=[*T[:1:-1], None, T[0]]),
        EXPLANATORY_X_FIELD="at",
        EXPLANATORY_FIELD="t",
    )
    fit, rows = core.fit_broken_line(DENSE[::5], Z[::5], T[::5]), result["rows"]
    expected = np.where(DENSE == 1, np.nan, fit.predict(DENSE, T))
    assert list(rows) == ["x", "predicted", "d", "e", "stderr", "lower", "upper"]
    assert_allclose(
        gis.floats(list(rows.values()))[:4, ::-1], [DENSE, expected, *fit.coefficients(DENSE, T)]
    )
    assert result["residuals"]["status"][-3:] == ["used", "no explanatory value", "no value in x"]
    assert [result[key] for key in ("M", "TAU", "TAU_E", "GCV")] == [
        fit.parameters[key] for key in ("m", "tau", "tau_e", "gcv")
    ]


def test_an_explanatory_field_of_the_same_table_fills_gaps():
    result = smooth(
        gis.table(x=DENSE, z=np.where(DENSE % 3, np.nan, Z), t=T), EXPLANATORY_FIELD="t"
    )
    assert_allclose(result["rows"]["predicted"], Z, atol=0.2)


def test_regular_steps():
    assert smooth(gis.table(x=np.delete(DENSE, [3, 4]), z=Z[2:]))["rows"]["x"] == DENSE.tolist()
    two = gis.table(x=[0.0, 10], z=[1.0, 3])
    assert_allclose(smooth(two)["rows"]["predicted"], np.linspace(1, 3, 101))
    assert smooth(two, STEP=4)["rows"]["x"] == [0, 4, 8, 10]
    with pytest.raises(QgsProcessingException, match="10,000,000,001 rows"):
        smooth(two, STEP=1e-9)


@pytest.mark.parametrize(
    "pattern",
    [
        None,
        "yyyy-MM-dd",
        "dd.MM.yyyy",
        "d/M/yyyy",
        "M/d/yyyy",
        "yyyy/MM/dd 00:00",
        "yyyyMMdd",
        "M/d/yy",
    ],
)
def test_dates(pattern):
    days = [QDate(1965, 12, 20).addDays(k) for k in range(46)]
    rows = smooth(gis.table(x=[day.toString(pattern) for day in days] if pattern else days, z=Z))[
        "rows"
    ]
    assert rows["x"] == days
    assert_allclose(rows["predicted"], core.fit_broken_line(DENSE, Z).fitted, rtol=1e-5)


def test_times_of_day():
    hours = [QDateTime(QDate(2020, 6, 1), QTime(k, 30)) for k in range(24)]
    assert smooth(gis.table(x=hours, z=Z[:24]))["rows"]["x"] == hours


def test_ambiguous_dates_are_refused():
    with pytest.raises(QgsProcessingException, match="'01/02/2024' either number may be the month"):
        smooth(gis.table(x=["01/02/2024", "01/03/2024", "01/04/2024"], z=Z[:3]))
