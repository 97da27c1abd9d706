"""Networks grown and thinned on real data, beside random and space-filling choices.

Usage: python3 benchmarks/design.py [grow] [thin] [speed] [toolbox]

The last needs Debian's qgis.
"""

from __future__ import annotations

import resource
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from support import DATA, ROOT, core, print_table

CASES = (
    "sic97",
    "jura_ni",
    "meuse_logzinc",
    "colorado_ppt",
    "colorado_tmean",
    "rockies_ppt",
    "ozone_jun18",
    "walker",
)
START, ADDED, DRAWS, RANDOM_DRAWS = 30, 15, 30, 3
#: The share of a case's points that is held out, and the most stations that are thinned.
HELD_OUT, THINNED = 0.4, 150
#: A clustered start is drawn about so many centres, within this share of the area's width.
CLUSTERS, REACH = 3, 0.08


def read(case: str) -> np.ndarray:
    """Rows of x, y, z and the covariate, if the case has one."""
    data = np.genfromtxt(DATA / f"{case}.csv", delimiter=",", names=True)
    return np.array([data[name] for name in "xyzt" if name in data.dtype.names])


def place(data: np.ndarray) -> list[np.ndarray]:
    return [*data[:2], *data[3:]]


def fit(data: np.ndarray) -> core.Fit:
    return core.fit_auto(*data[:3], list(data[3:]))


def mse(model: core.Fit, test: np.ndarray) -> float:
    return float(np.mean((model.predict(*place(test)) - test[2]) ** 2))


def split(data: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """The points that are held out, and the others."""
    return np.split(rng.permutation(data, axis=1), [round(HELD_OUT * data.shape[1])], axis=1)


def clustered(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    centres = points[rng.choice(len(points), CLUSTERS, replace=False)]
    apart = cdist(points, centres).min(axis=1) / (REACH * np.ptp(points, axis=0).max())
    chances = np.exp(-0.5 * apart**2) + 1e-3
    return rng.choice(len(points), START, replace=False, p=chances / chances.sum())


def space_filling(stations: np.ndarray, candidates: np.ndarray, area: np.ndarray) -> list[int]:
    """Each candidate most lowers the area's mean squared distance from a station."""
    nearest = cdist(area, stations, "sqeuclidean").min(axis=1)
    apart, rows = cdist(candidates, area, "sqeuclidean"), []
    for _ in range(ADDED):
        rows.append(int(np.minimum(apart, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, apart[rows[-1]])
    return rows


def farthest(stations: np.ndarray, candidates: np.ndarray) -> list[int]:
    """Each candidate is the one furthest from any station."""
    gaps, rows = cdist(candidates, stations).min(axis=1), []
    for _ in range(ADDED):
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, cdist(candidates, candidates[rows[-1:]])[:, 0])
    return rows


def grow(data: np.ndarray, seed: int) -> list[float]:
    """Held-out MSEs: at the start, planned, at random, farthest first and by mean distance. Then
    the stated ones at the start and planned, with the noise that a held-out value has too."""
    rng = np.random.default_rng(seed)
    test, rest = split(data, rng)
    rows = clustered(rest[:2].T, rng)
    start, offered = rest[:, rows], np.delete(rest, rows, axis=1)
    first = fit(start)
    # The area is where the case has points. The plan sees no value but the first 30.
    plan = core.extend_network(first, place(data), ADDED, candidates=place(offered))

    def score(rows: np.ndarray | list[int]) -> float:
        return mse(fit(np.hstack([start, offered[:, rows]])), test)

    random = [score(rng.choice(offered.shape[1], ADDED, False)) for _ in range(RANDOM_DRAWS)]
    places, stated = (start[:2].T, offered[:2].T), first.uncertainty(*place(data))
    noise = np.mean(stated.stderr_new**2 - stated.stderr**2)
    return [
        mse(first, test),
        score(plan.rows),
        np.mean(random),
        score(farthest(*places)),
        score(space_filling(*places, data[:2].T)),
        plan.before**2 + noise,
        plan.after**2 + noise,
    ]


def thin(data: np.ndarray, seed: int) -> list[float]:
    """Held-out MSEs: of all stations, and without a fifth by rank and at random; and the stated
    ones of the first two."""
    rng = np.random.default_rng(seed)
    test, rest = split(data, rng)
    stations = rest[:, :THINNED]
    count, whole = stations.shape[1], fit(stations)
    plan, stated = core.thin_network(whole, place(data)), whole.uncertainty(*place(data))

    def score(rows: np.ndarray) -> float:
        return mse(fit(np.delete(stations, rows, axis=1)), test)

    random = [score(rng.choice(count, count // 5, False)) for _ in range(RANDOM_DRAWS)]
    noise = np.mean(stated.stderr_new**2 - stated.stderr**2)
    errors = np.array([plan.before, plan.errors[count // 5 - 1]])
    return [mse(whole, test), score(plan.rows[: count // 5]), np.mean(random), *errors**2 + noise]


def trials(trial: object) -> dict[str, np.ndarray]:
    """Each case's RMSEs over the draws, and their geometric mean over the cases."""
    found = {
        case: np.sqrt(np.mean([trial(read(case), seed) for seed in range(DRAWS)], axis=0))
        for case in CASES
    }
    return {**found, "Geometric mean": np.exp(np.log(list(found.values())).mean(axis=0))}


def growing() -> None:
    header = ["Case", "÷ random", "÷ farthest first", "÷ least mean distance"]
    rows = [
        [
            case,
            *(f"{planned / other:.3f}" for other in others),
            f"{1 - after / before:.0%}",
            f"{1 - planned / start:.0%}",
            f"{before / start:.2f}, {after / planned:.2f}",
        ]
        for case, (start, planned, *others, before, after) in trials(grow).items()
    ]
    print_table([*header, "Stated fall", "Real fall", "Stated ÷ real at 30, 45"], rows)


def thinning() -> None:
    rows = [
        [case, *(f"{v - 1:+.1%}" for v in (after / before, ranked / whole, random / whole))]
        for case, (whole, ranked, random, before, after) in trials(thin).items()
    ]
    print_table(["Case", "Stated rise", "By rank", "At random"], rows)


def speed() -> None:
    """Memory is the peak of what Python and numpy allocate."""
    rows, rng = [], np.random.default_rng(0)
    for count, side in ((300, 317), (2000, 317), (20_000, 600)):
        x, y = rng.uniform(0, 1000, (2, count))
        z = np.sin(x / 40) * np.cos(y / 55) + 0.1 * rng.normal(size=count)
        model, axis = core.fit_auto(x, y, z), np.linspace(0, 1000, side)
        works = {"add 50": lambda *given: core.extend_network(*given, 50)}
        works.update({"rank all": core.thin_network} if count <= 2000 else {})
        for name, work in works.items():
            tracemalloc.start()
            start = time.process_time()
            work(model, (axis, axis[:, None]))
            seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            rows.append([f"{count:,}", f"{side**2:,}", name, f"{seconds:.1f}", f"{peak / 1e6:.0f}"])
    print_table(["Stations", "Candidates", "Work", "CPU (s)", "Memory (MB)"], rows)


def toolbox() -> None:
    """The Colorado sample through qgis_process, whose start-up is counted."""
    from programs import Bench

    samples, rows = ROOT / "samples", []
    given = {
        "INPUT": samples / "stations.csv",
        "FIELD": "ppt_mam",
        "COVARIATES": samples / "dem.tif",
    }
    plan = {**given, "COUNT": 50, "OUTPUT": "new.gpkg", "RANKING": "old.gpkg"}
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), 3, None, None)
        spots = np.random.default_rng(0).uniform([-109, 37], [-102, 41], (100_000, 2))
        np.savetxt(f"{folder}/spots.csv", spots, "%.6f", ",", header="lon,lat", comments="")
        for name, algorithm, parameters in (
            ("The map", "bss:auto", {**given, "OUTPUT": "map.tif"}),
            ("50 stations and the ranking", "bss:design", plan),
            ("The same, of 100,000 candidates", "bss:design", {**plan, "CANDIDATES": "spots.csv"}),
        ):
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            result = bench.process(algorithm, **parameters)
            seconds = (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / 3
            rows.append([name, f"{seconds:.1f}", f"{result.megabytes:.0f}"])
    print_table(["Run", "CPU (s)", "Peak memory (MB)"], rows)


if __name__ == "__main__":
    parts = {"grow": growing, "thin": thinning, "speed": speed, "toolbox": toolbox}
    for name in sys.argv[1:] or parts:
        parts[name]()
