import re

import numpy as np
import pytest

from bss.algorithms.report.tables import table_html


def cells(html):
    return re.findall(r"<td[^>]*>(.*?)</td>", html)


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([8.8142, 10.4, 18.07], ["8.81", "10.40", "18.07"]),
        ([239.0, 1274.0], ["239", "1,274"]),
        ([-2.0, 1.9, np.nan, None], ["−2.0", "1.9", "–", ""]),
        ([1234.51, 1234.78], ["1,234.51", "1,234.78"]),
        ([0.1 + 0.2, 0.3], ["0.3", "0.3"]),
        ([-1e-9, 5.5, 7.0], ["0.0", "5.5", "7.0"]),
        ([2e-9, 3.5e-8], ["2e−09", "3.5e−08"]),
        ([0, 0], ["0", "0"]),
    ],
)
def test_a_column_has_one_number_of_decimals(values, texts):
    assert cells(table_html(["a"], [[value] for value in values])) == texts


def test_other_quantities_keep_their_own_digits():
    assert cells(table_html(["a"], [[150.12], [0.00123]], mixed=True)) == ["150.1", "0.00123"]


def test_an_empty_column_is_left_out():
    html = table_html(["Zone", "Note"], [["Ure", ""], ["Nidd", None]])
    assert (cells(html), "Note" in html) == (["Ure", "Nidd"], False)
