"""Real series: full and thinned networks, gaps, and yearly totals; and a made-up large one.

Usage: python3 benchmarks/series.py FOLDER [--only PART ...] [--alone] [--workers 2]

The folder holds the data of Sekulić et al. (2020), doi:10.3390/rs12101687. With --alone, the full
networks are also mapped date by date, which is slow. A value that is scored is taken out of the
table before anything is learned from it.
"""

from __future__ import annotations

import argparse
import csv
import resource
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from support import ROOT, core, print_table, read_series

from bss.core.series import gaps, periods  # isort: skip
from bss.core.series.fitting import tabulate  # isort: skip

#: A gauge counts as wet from this many mm.
WET = 0.1
DRAWS = 3
PEERS = "idw", "strk", "rfsi"


class Network(NamedTuple):
    name: str
    dates: np.ndarray
    #: Each column, with a value for each station or as dates × stations.
    columns: dict[str, np.ndarray]
    covariates: tuple[str, ...]
    geographic: bool = False

    @property
    def z(self) -> np.ndarray:
        return self.columns["z"]

    def place(self, date: int, stations: np.ndarray) -> list[np.ndarray]:
        arrays = (self.columns[name] for name in ("x", "y", *self.covariates))
        return [each[stations] if each.ndim == 1 else each[date, stations] for each in arrays]

    def arguments(self, measured: np.ndarray) -> list[object]:
        """Of the stations that have any value."""
        kept = ~np.isnan(measured).all(axis=0)
        x, y, *t = (self.columns[name][..., kept] for name in ("x", "y", *self.covariates))
        return [x, y, measured[:, kept], self.dates, t]


def daily(folder: str, name: str, *covariates: str) -> Network:
    days = read_series(folder, name)
    rows = np.concatenate(days)
    _, first, station = np.unique(rows["id"], return_index=True, return_inverse=True)
    columns = {key: rows[key][first] for key in ("x", "y", "fold", *covariates)}
    for key in {"z", "imerg", *PEERS} & set(rows.dtype.names):
        columns[key] = np.full((len(days), len(first)), np.nan)
        columns[key][np.repeat(range(len(days)), list(map(len, days))), station] = rows[key]
    return Network(name, np.array([day["date"][0] for day in days], "M8[s]"), columns, covariates)


def colorado() -> Network:
    with (ROOT / "samples/stations.csv").open() as file:
        stations = {row["id"]: row for row in csv.DictReader(file)}
    with (ROOT / "samples/rain_by_month.csv").open() as file:
        (_, *ids), *rows = csv.reader(file)
    names = {"x": "lon", "y": "lat", "elev": "elev"}
    columns = {
        key: np.array([float(stations[k][name]) for k in ids]) for key, name in names.items()
    }
    columns["z"] = np.array([[float(text or "nan") for text in row[1:]] for row in rows])
    dates = np.array([row[0] for row in rows], "M8[s]")
    return Network("colorado_months", dates, columns, ("elev",), True)


def mapped(
    network: Network, how: str, trial: tuple[np.ndarray, np.ndarray], every: int = 1
) -> np.ndarray:
    """The estimates at the ``tested`` values from the ``measured`` ones, and on ``every`` so many
    dates their intervals."""
    (measured, tested), options = trial, {"geographic": network.geographic}
    result = np.full((3, *measured.shape), np.nan)
    if how == "series":
        series = core.fit_series(*network.arguments(measured), **options)
    for date in np.flatnonzero(tested.any(axis=1)):
        known, at = ~np.isnan(measured[date]), network.place(date, tested[date])
        (x, y, *t), z = network.place(date, known), measured[date, known]
        if how == "idw":
            weights = 1 / ((at[0][:, None] - x) ** 2 + (at[1][:, None] - y) ** 2)
            result[0, date, tested[date]] = weights @ z / weights.sum(axis=1)
        else:
            fit = series[date] if how == "series" else core.fit_auto(x, y, z, t, **options)
            result[0, date, tested[date]] = fit.predict(*at)
            if date % every == 0:
                result[1:, date, tested[date]] = fit.uncertainty(*at)[2:]
    return result


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def covered(z: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> str:
    known = ~np.isnan(z + lower)
    return f"{np.mean(((lower <= z) & (z <= upper))[known]):.1%}" if known.any() else ""


def scores(z: np.ndarray, value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[str]:
    known = ~np.isnan(z + value)
    cells = [
        f"{rms(value - z):.3f}",
        f"{np.nanmean(np.abs(value - z)):.3f}",
        covered(z, lower, upper),
    ]
    z, value = z[known], value[known]
    rain = [f"{np.mean(value[z == 0] >= WET):.1%}", f"{value.sum() / z.sum() - 1:+.1%}"]
    return cells + (rain if z.min() == 0 else ["", ""])


def full(pool: Executor, networks: list[Network], alone: bool) -> None:
    """The authors' folds of stations."""
    rows = []
    for network in (networks[0], networks[0]._replace(covariates=("t", "imerg")), networks[1]):
        z, folds = network.z, network.columns["fold"]
        trials = [
            (np.where(folds == k, np.nan, z), (folds == k) & ~np.isnan(z)) for k in set(folds)
        ]
        for how in ("series", "each alone")[: 1 + alone]:
            found = np.fmax.reduce(list(pool.map(partial(mapped, network, how, every=5), trials)))
            method = f"{how}, with {', '.join(network.covariates)}"
            rows.append([network.name, method, *scores(z, *found)])
        for peer in PEERS if network is not networks[0] else ():
            if peer in network.columns:
                found = network.columns[peer], np.nan * z, np.nan * z
                rows.append([network.name, f"{peer}, as published", *scores(z, *found)])
    header = "RMSE", "MAE", "Coverage", "Dry gauges mapped wet", "Total"
    print_table(["Series", "Method", *header], rows)


def thinned(pool: Executor, networks: list[Network], _: bool) -> None:
    """A fifth of the stations is never seen. Of the rest, a fifth goes on after two thirds."""
    rows = []
    for network in networks[1:]:
        (dates, count), z, trials, unseen = network.z.shape, network.z, [], []
        late = (np.arange(dates) >= 2 * dates // 3)[:, None]
        for seed in range(DRAWS):
            ranks = np.random.default_rng(seed).permutation(count) / count
            hidden = (ranks < 0.2) | late & (ranks >= 0.36)
            trials.append((np.where(hidden, np.nan, z), late & hidden & ~np.isnan(z)))
            unseen.append(np.broadcast_to(ranks < 0.2, z.shape))
        series, alone = (
            np.stack(list(pool.map(partial(mapped, network, how), trials)), axis=1)
            for how in ("series", "each alone")
        )
        for where, at in (("never measured", np.array(unseen)), ("closed", ~np.array(unseen))):
            truth = np.where(at, z, np.nan)
            errors = rms(alone[0] - truth), rms(series[0] - truth)
            numbers = (f"{each:.3f}" for each in (*errors, errors[1] / errors[0]))
            rows.append([network.name, where, *numbers, covered(truth, *series[1:])])
    print_table(
        ["Series", "Places", "RMSE of each alone", "Of the series", "Ratio", "Coverage"], rows
    )


def sparse(pool: Executor, networks: list[Network], _: bool) -> None:
    """A year of twelve gauges, tested on all the others. Each draw takes another year."""
    network, trials = networks[0], []
    years = network.dates.astype("M8[Y]").astype(int)
    for seed in range(2 * DRAWS):
        kept = np.random.default_rng(seed).permutation(network.z.shape[1]) < 12
        year = (years == np.unique(years)[seed % 3])[:, None] & ~np.isnan(network.z)
        trials.append((np.where(year & kept, network.z, np.nan), year & ~kept))
    rows = []
    for how in ("series", "idw"):
        found = np.stack(list(pool.map(partial(mapped, network, how), trials)), axis=1)
        rows.append([how, *scores(network.z + 0 * found[0], *found)])
    print_table(["12 gauges", "RMSE", "MAE", "Coverage", "Dry gauges mapped wet", "Total"], rows)


def hiding(z: np.ndarray, share: float, stretches: int) -> np.ndarray:
    """Of each station's dates, in stretches that start at random."""
    length, rng = len(z) // stretches, np.random.default_rng(0)
    starts = rng.integers(0, int((1 - share) * length), (stretches + 1, z.shape[1]))
    part, since = np.divmod(np.arange(len(z)), length)
    since = since[:, None] - starts[part]
    return (since >= 0) & (since < share * length) & ~np.isnan(z)


def filled(_: Executor, networks: list[Network], __: bool) -> None:
    """A tenth of each station's dates is hidden, in one stretch."""
    rows = []
    for network in networks:
        hidden, options = hiding(network.z, 0.1, 1), {"geographic": network.geographic}
        filling = gaps.fill(
            tabulate(*network.arguments(np.where(hidden, np.nan, network.z)), **options)[0]
        )
        truth, (value, lower, upper) = np.where(hidden, network.z, np.nan), filling.estimates
        errors = (f"{each:.3f}" for each in (rms(value - truth), filling.rmse, filling.map_rmse))
        rows.append([network.name, *errors, covered(truth, lower, upper)])
    print_table(["Series", "RMSE of the fills", "Stated RMSE", "MAP_RMSE", "Coverage"], rows)


def totals(_: Executor, networks: list[Network], __: bool) -> None:
    """A fifth of each gauge's days is hidden, in two stretches. Only whole years are scored."""
    network = networks[0]
    hidden = hiding(network.z, 0.2, 2)
    table = tabulate(*network.arguments(measured := np.where(hidden, np.nan, network.z)))[0]
    years = periods.Periods.of(network.dates, table.present.any(axis=1), "year", True)
    truth = np.where(years.weights @ hidden > 0, years.weights @ network.z, np.nan)
    fills = np.where(hidden, gaps.fill(table).estimates.value, measured)
    methods = {
        "PERIOD": periods.combine(table, years, lambda _: None).values,
        "The sums of bss:fillgaps": years.weights @ fills,
        "A gauge's own mean for its gaps": years.combined(measured),
        "0 for its gaps": years.weights @ np.nan_to_num(measured),
    }
    rows = [
        [name, f"{np.nansum(found - truth) / np.nansum(truth):+.2%}", f"{rms(found - truth):.0f}"]
        for name, found in methods.items()
    ]
    print_table(["Yearly totals", "Bias", "RMSE (mm)"], rows)


def large(*_: object) -> None:
    """10,000 made-up stations on 24 dates, with a tenth of the values missing."""
    rng, count = np.random.default_rng(0), 10_000
    x, y = rng.uniform(0, 1000, (2, count))
    waves = rng.normal(0, 0.02, (2, 24, 1))
    truth = 3 * np.sin(x * waves[0] + y * waves[1]) + rng.normal(size=count)
    truth += 0.2 * rng.normal(size=truth.shape)
    gone = rng.random(truth.shape) < 0.1
    times = [time.process_time()]
    series = core.fit_series(x, y, np.where(gone, np.nan, truth), np.arange(24))
    times.append(time.process_time())
    coverage = series[0].statistics["loo_coverage"]
    times.append(time.process_time())
    core.fit_auto(x[~gone[0]], y[~gone[0]], truth[0, ~gone[0]])
    seconds = (f"{each:.1f} s" for each in np.diff([*times, time.process_time()]))
    peak = f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
    header = "Learning 24 dates", "A date's fit", "The same alone", "LOO coverage", "Peak memory"
    print_table(header, [[*seconds, f"{coverage:.1%}", peak]])


PARTS = {each.__name__: each for each in (full, thinned, sparse, filled, totals, large)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    networks = [
        daily(options.folder, "catalonia_rain", "t"),
        daily(options.folder, "croatia_temp", "t_dem", "dsea"),
        colorado(),
    ]
    with ProcessPoolExecutor(options.workers) as pool:
        for name in options.only:
            PARTS[name](pool, networks, options.alone)


if __name__ == "__main__":
    main()
