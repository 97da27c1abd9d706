"""Run under TZ=Europe/Berlin: bss:brokenline must give back the times that it was given."""

import os
import sys
from datetime import datetime, timedelta
from pathlib import Path

from qgis.PyQt.QtCore import QDateTime, Qt

from bss.algorithms.support import compat

import gis

gis.start()
HOURS = [datetime(2021, 3, 27, 14) + timedelta(hours=k) for k in range(24)]
VALUES = [float(k % 7) for k in range(24)]


def smoothed(x, output="memory:"):
    source = gis.table(x=x, z=VALUES)
    return gis.run("brokenline", INPUT=source, X_FIELD="x", FIELD="z", OUTPUT=output)["OUTPUT"]


def times(x):
    moments = gis.read_table(smoothed(x))["x"]
    assert all(moment.isValid() for moment in moments)
    return moments


readings = [hour.isoformat() for hour in HOURS]
assert [moment.toString("yyyy-MM-ddTHH:mm:ss") for moment in times(readings)] == readings
instants = [QDateTime.fromString(f"{text}Z", Qt.DateFormat.ISODate) for text in readings]
assert times([f"{text}Z" for text in readings]) == instants
assert times(instants) == instants
assert times([moment.toLocalTime() for moment in instants]) == instants
for name in ("out.csv", "out.gpkg"):
    path = smoothed([f"{text}Z" for text in readings], Path(sys.argv[1]) / name)
    stored = gis.gdal.OpenEx(path)
    texts = [row.GetFieldAsString("x") for row in stored.GetLayer(0)]
    expected = [hour.strftime("%Y/%m/%d %H:%M:%S+00") for hour in HOURS]
    assert [t.replace("-", "/").replace("T", " ").replace("Z", "+00") for t in texts] == expected, (
        texts
    )

# As QGIS 4 reads a logger that ignores summer time: 02:00 has become a second 03:00.
compat.moves_skipped_hour = lambda: True
moved = [QDateTime.fromString(t.replace("28T02", "28T03"), Qt.DateFormat.ISODate) for t in readings]
for x, warned in ((moved, True), ([each.toLocalTime() for each in instants], False)):
    given = {"X_FIELD": "x", "FIELD": "z", "OUTPUT": "memory:"}
    warnings = gis.run("brokenline", INPUT=gis.table(x=x, z=VALUES), **given)["warnings"]
    assert ("as at 2021-03-28 03:00" in warnings) == warned
print("agreed", flush=True)
os._exit(0)
