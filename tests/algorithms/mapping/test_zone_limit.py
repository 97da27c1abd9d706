"""Too many zones times dates are refused before the zones are worked on."""

import pytest
from qgis.core import QgsProcessingException

from bss.algorithms.mapping import zone_table

import gis


def test_one_row_too_many_is_refused_by_counting(monkeypatch):
    zones = gis.polygons(*(gis.box(100 * k, 0, 100 * k + 90, 900) for k in range(3)))
    given = {"INPUT": gis.stations(12, w=[1.0] * 12), "FIELDS": ["z", "w"], "OUTPUT": "memory:"}
    monkeypatch.setattr(zone_table, "MAX_ROWS", 6)
    assert gis.run("zones", ZONES=zones, **given)["OUTPUT"].featureCount() == 6
    monkeypatch.setattr(zone_table, "MAX_ROWS", 5)
    monkeypatch.delattr(zone_table, "read_zones")
    with pytest.raises(QgsProcessingException, match=r"more than 2 zones.*in parts"):
        gis.run("zones", ZONES=zones, **given)
