"""The processor time that reading a million rows with dates takes, up to the first fit.

Usage: python3 benchmarks/dates.py [--beside CHECKOUT] [--repeats N]

With --beside, another checkout of BSS reads the same files at the same time and on the same core,
so that a busy machine slows both alike.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

ROOT, ROWS = Path(__file__).resolve().parent.parent, 1_000_000
SERIES = {"FIELD": "rain", "GROUP_FIELD": "date", "CRS": "EPSG:32632"}
#: The number of stations, the form of the dates, and the hours between them.
CASES = {
    "1,000 stations × 1,000 days, 2020-01-31": (1000, "%Y-%m-%d", 24),
    "The same, with the stations in another file": (1000, "%Y-%m-%d", 24),
    "The same, with a date field in a GeoPackage": (1000, "%Y-%m-%d", 24),
    "50 stations × 20,000 hours, 31.01.2020 07:00": (50, "%d.%m.%Y %H:%M", 1),
    "A broken line of a million different times": (1, "%Y-%m-%dT%H:%M:%S", 0.25),
}


def write(folder: Path, title: str) -> dict[str, str]:
    """A case's files, and the parameters that name them."""
    count, form, hours = CASES[title]
    rng, path = np.random.default_rng(0), folder / "values.csv"
    places = [f"{x:.0f},{y:.0f}" for x, y in rng.uniform(5e5, 6e5, (count, 2))]
    apart = "another file" in title
    with path.open("w") as file:
        file.write("id,date,rain\n" if apart else "id,x,y,date,rain\n")
        for step, rain in enumerate(rng.gamma(0.5, 6, (ROWS // count, count))):
            date = (datetime(1990, 1, 1) + timedelta(hours=hours * step)).strftime(form)
            for k, value in enumerate(rain):
                file.write(f"G{k},{'' if apart else places[k] + ','}{date},{value:.1f}\n")
    if apart:
        lines = ["id,x,y", *(f"G{k},{place}" for k, place in enumerate(places))]
        (stations := folder / "stations.csv").write_text("\n".join(lines))
        return {"INPUT": str(path), "STATIONS": str(stations), "STATION_ID_FIELD": "id", **SERIES}
    if "GeoPackage" in title:
        source, path = path, folder / "values.gpkg"
        subprocess.run(["ogr2ogr", "-oo", "AUTODETECT_TYPE=YES", path, source], check=True)
    return {"INPUT": str(path), **(SERIES if count > 1 else {"X_FIELD": "date", "FIELD": "rain"})}


def measure(checkout: str, parameters: dict[str, str]) -> None:
    """Prints the seconds. It needs a process of its own, as checkouts share their names."""
    from qgis.core import QgsApplication, QgsProcessingContext

    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    application = QgsApplication([], False)
    application.initQgis()
    spec = importlib.util.spec_from_file_location("bss", Path(checkout) / "__init__.py")
    sys.modules["bss"] = importlib.util.module_from_spec(spec)
    from bss.algorithms.many_fields import ManyFields
    from bss.algorithms.mapping.network import Network
    from bss.algorithms.reading.profile import Profile
    from bss.algorithms.support.log import Log
    from bss.algorithms.toolbox.values import Values

    algorithm, context = ManyFields().create(), QgsProcessingContext()
    log = Log(None, {each.name(): "" for each in algorithm.parameterDefinitions()})
    values, start = Values(algorithm, parameters, context, log), time.process_time()
    if "X_FIELD" in parameters:
        Profile(log, values.vector("INPUT"), "date", "rain", None)
    else:
        Network(algorithm.inputs(values), log)
    print(time.process_time() - start, flush=True)
    # QGIS may crash as Python takes it down.
    os._exit(0)


def together(commands: list[list[str]]) -> list[float]:
    environment = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    running = [subprocess.Popen(each, env=environment, stdout=subprocess.PIPE) for each in commands]
    # QGIS may print a warning first, as when both processes create its profile.
    return [float(each.communicate()[0].split()[-1]) for each in running]


def main() -> None:
    from support import print_table

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    checkouts, rows = [str(ROOT), *filter(None, [options.beside])], []
    for title in CASES:
        with tempfile.TemporaryDirectory() as folder:
            parameters = json.dumps(write(Path(folder), title))
            commands = [[sys.executable, __file__, "--measure", c, parameters] for c in checkouts]
            seconds = np.mean([together(commands) for _ in range(options.repeats)], axis=0)
        ratios = [seconds[0] / other for other in seconds[1:]]
        rows.append([title, *(f"{each:.2f}" for each in (*seconds, *ratios))])
    print_table(["Table", "Seconds", "Beside", "Ratio"][: len(rows[0])], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2], json.loads(sys.argv[3]))
    main()
