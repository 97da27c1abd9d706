"""Dates as people write them."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qgis.PyQt.QtCore import QDate, QDateTime, QLocale, Qt, QTime

from bss.algorithms.reading.times.calendar import Calendar
from bss.algorithms.reading.times.stamps import DateReader
from bss.algorithms.support.log import Log
from bss.core import InputError

#: In Qt's notation. Qt writes the texts, so the reader is checked against other code than its own.
CLEAR = [
    *("yyyy", "'rain_'yyyy", "yyyy-MM", "yyyy/M", "MM/yyyy", "yyyyMM", "yyyy'M'MM", "MMM yyyy"),
    *("MMMM-yyyy", "yyyy MMM", "'rain_'yyyy_MM", "yyyy-MM-dd", "yyyy/M/d", "yyyy.MM.dd"),
    *("yyyyMMdd", "'X'yyyy.MM.dd", "yyyyMMdd'_precipitation'", "'chirps-v2.0.'yyyy.MM.dd"),
    *("dd.MM.yyyy", "d. M. yyyy", "d MMM yyyy", "dd-MMM-yy", "ddMMMyyyy", "MMMM d, yyyy"),
    *("yyyy-MMM-dd", "yyyy'年'M'月'd'日'", "ddd, dd MMM yyyy HH:mm:ss 'GMT'", "yyyyMMddHH"),
    *("yyyyMMddHHmm", "yyyyMMddHH:mm", "yyyyMMddHHmmss", "yyyyMMdd HH:mm", "yyyyMMdd'T'HHmmss'Z'"),
    *("yyyy-MM-dd'T'HH", "yyyy-MM-dd HH:mm 'UTC'", "yyyy-MM-dd'T'HH:mm:ss.zzz'Z'"),
    *("yyyy-MM-dd h:mm AP", "dd.MM.yyyy HH:mm", "d MMM yyyy, H'h'mm"),
]
OPEN = ["d/M/yyyy", "M/d/yyyy", "dd-MM-yyyy", "dd/MM/yy", "M/d/yy", "yy-MM-dd", "M/d/yy H:mm"]
OPEN += ["dd.MM.yy"]
ONLY_IF_TOLD = ["ddMMyyyy", "yyMMdd", "'ppt'yy_MM", "yyyy-dd-MM", "HH:mm dd/MM/yyyy"]
#: Two digits of a year mean the last hundred.
LATEST = datetime(date.today().year, 12, 31)
MOMENTS = st.datetimes(LATEST - timedelta(days=35_000), LATEST)
SERIES = st.one_of(
    st.lists(MOMENTS, min_size=1, max_size=12),
    st.builds(
        lambda end, hours, count: [end - timedelta(hours=hours * k) for k in range(count)],
        st.datetimes(datetime(1990, 1, 1), LATEST),
        st.sampled_from([1, 24, 7 * 24, 730]),
        st.integers(2, 40),
    ),
)


def written(moments, form, language="en"):
    """The texts, and the seconds since 1970 that they stand for."""
    bare = "".join(form.split("'")[::2])
    parts = zip(
        ("month", "day", "hour", "minute", "second"), ("M", "d", "Hh", "m", "s"), (1, 1, 0, 0, 0)
    )
    dropped = {name: least for name, letters, least in parts if not set(letters) & set(bare)}
    kept = [moment.replace(microsecond=0, **dropped) for moment in moments]
    typed = [
        QDateTime(QDate(m.year, m.month, m.day), QTime(m.hour, m.minute, m.second), Qt.TimeSpec.UTC)
        for m in kept
    ]
    seconds = [(moment - datetime(1970, 1, 1)).total_seconds() for moment in kept]
    return [QLocale(language).toString(moment, form) for moment in typed], seconds


def read(texts, notation="", name="date"):
    log = Log(None, {"DATE_FORMAT": "Form"})
    return DateReader("The field", name, log, notation).of_maps(texts), log.warnings


def labels(*texts, notation="", name="group"):
    stamps = read(texts, notation, name)[0]
    return stamps and Calendar.of_stamps(stamps).labels


@pytest.mark.parametrize("form", CLEAR)
@settings(max_examples=settings().max_examples // 2)
@given(SERIES)
def test_any_dates_come_back_in_order(form, moments):
    texts, seconds = written(moments, form)
    stamps, warnings = read(texts)
    assert (stamps.seconds.tolist(), warnings) == (seconds, [])
    begins = Calendar.of_stamps(stamps).begins
    assert (
        np.unique(begins, return_inverse=True)[1] == np.unique(seconds, return_inverse=True)[1]
    ).all()


@pytest.mark.parametrize("language", ["de", "fr", "es", "pt", "it", "nl"])
@pytest.mark.parametrize("form", ["d MMMM yyyy", "d MMM yyyy"])
def test_months_in_other_languages(language, form):
    texts, seconds = written([datetime(2020, month, 5) for month in range(1, 13)], form, language)
    assert read(texts)[0].seconds.tolist() == seconds


@pytest.mark.parametrize("form", OPEN)
@given(SERIES)
def test_any_ambiguous_column_is_refused_or_warned_of(form, moments):
    texts, seconds = written(moments, form)
    readings = set()
    for order in ("%d {m} %Y", "{m} %d %Y", "%d {m} %y", "{m} %d %y", "%y {m} %d"):
        if "." in form and order.startswith("{m}"):
            continue
        pattern = order.format(m="%m").replace(" ", next(c for c in form if c in "/-."))
        try:
            dates = [datetime.strptime(text.split()[0], pattern) for text in texts]
            readings.add(tuple(each.strftime("%y%m%d") for each in dates))
        except ValueError:
            pass
    try:
        stamps, warnings = read(texts)
    except InputError as error:
        assert len(readings) > 1
        assert "DATE_FORMAT" in str(error)
        return
    assert bool(warnings) == (len(readings) > 1)
    assert warnings or stamps.seconds.tolist() == seconds


@pytest.mark.parametrize("form", [*OPEN, *ONLY_IF_TOLD, "dd-MMM-yy", "yyyy-MM-dd h:mm AP"])
@settings(max_examples=settings().max_examples // 2)
@given(SERIES)
def test_any_dates_are_read_by_their_format(form, moments):
    texts, seconds = written(moments, form)
    stamps, warnings = read(texts, form)
    assert (stamps.seconds.tolist(), warnings) == (seconds, [])


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["2021-01-31", "2021-02-28"], ["2021-01", "2021-02"]),
        (["2021-01-31", "2021-05-31"], ["2021-01-31", "2021-05-31"]),
        (["2020-12-31", "2021-12-31"], ["2020", "2021"]),
        (["2020-01", "2021-01"], ["2020-01", "2021-01"]),
        (["2021-01-01"], ["2021-01-01"]),
        (["2021-03-01T00:00+01:00", "2021-04-01T00:00+02:00"], ["2021-03", "2021-04"]),
        (["2021-03-05 06:50", "2021-03-06 07:10"], ["2021-03-05", "2021-03-06"]),
        (["2021-03-05 23:00", "2021-03-05 24:00"], ["2021-03-05T23:00:00", "2021-03-06T00:00:00"]),
        (
            ["2021-10-31 02:00 CEST", "2021-10-31 02:00 UTC+1"],
            ["2021-10-31T02:00:00+02:00", "2021-10-31T02:00:00+01:00"],
        ),
        (["2020060", "2020366"], ["2020-02-29", "2020-12-31"]),
        (["Dec-20", "Jan-21"], ["2020-12", "2021-01"]),
        (["1/13/65", "1/13/05"], ["1965-01-13", "2005-01-13"]),
        (["rain_Dez", "rain_Jan"], ["December", "January"]),
        (["5 de marzo de 2021", "1st April 2021"], ["2021-03-05", "2021-04-01"]),
        (["1500", "1700", "1900"], None),
        (["2009-10", "2010-11"], None),
        (["2020-Q1", "2020-Q2"], None),
        (["tmax_2020", "tmin_2021"], None),
        (["1", "2", "3"], None),
        (["lead", "zinc", "mar"], None),
    ],
)
def test_what_the_dates_stand_for(texts, expected):
    assert labels(*texts) == expected


def test_numbers_are_months_in_a_field_of_that_name():
    assert labels("1", "12", name="Month") == ["January", "December"]


def test_a_spreadsheets_numbers_are_dates_in_a_field_of_that_name():
    assert labels("44240.29167", "44240,33333", name="time")[1] == "2021-02-13T08:00:00"
    assert "44240 is 2021-02-13" in read(["44240", "44241"])[1][0]
    assert labels("44240", "44241") is None


def test_the_only_even_series_is_taken_with_a_warning():
    texts = [f"01/{month % 12 + 1:02}/{2020 + month // 12}" for month in range(6, 18)]
    stamps, (warning,) = read(texts)
    assert Calendar.of_stamps(stamps).labels[::11] == ["2020-07", "2021-06"]
    assert "day first" in warning


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/02/2024", "01/03/2024", "01/04/2024"], "either number may be the month.*DATE_FORMAT"),
        (["13/01/2024", "01/14/2024"], "has its month first.*has its day first"),
        (["2021-02-27", "2021-02-28", "2021-02-30"], "'2021-02-30'.*cannot be read"),
        (["2021-02-27 07:00 IST", "2021-02-28 07:00 IST"], "cannot be read.*DATE_FORMAT"),
        (["2021-02-27 07:00", "2021-02-27 08:00", "2021-02-27 25:00"], "25:00"),
        (["27122022", "28122022"], "cannot be read.*DATE_FORMAT"),
        (["221230", "221231", "230101"], "cannot be read.*DATE_FORMAT"),
        (["Jan-01", "Jan-02"], "a day or a year"),
    ],
)
def test_what_looks_like_dates_is_never_sorted_as_text(texts, message):
    with pytest.raises(InputError, match=message):
        read(texts)


def test_the_format_is_checked_and_forgiving():
    assert labels("01/02/03 07:00", notation="DD/mm/YY") == ["2003-02-01T07:00:00"]
    assert labels("10-20-30", notation="none") is None
    for notation in ("%d/%m/%Y", "dd/MM", "dd/dd/yyyy"):
        with pytest.raises(InputError, match=r"DATE_FORMAT.*cannot be used"):
            read(["01/02/2003"], notation)
    with pytest.raises(InputError, match="'01/13/03', which is no date of the form dd/MM/yy"):
        read(["01/02/03", "01/03/03", "01/13/03"], "dd/MM/yy")
