"""Daily series with their authors' folds of stations, and the filling of gaps in them.

Usage: python3 benchmarks/series.py FOLDER [--every N]

The folder holds the data of Sekulić et al. (2020), doi:10.3390/rs12101687. With --every, only
every Nth day is used for the folds.
"""

from __future__ import annotations

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from support import core, print_table, read_series

from bss.core.series import gaps  # isort: skip

#: A gauge counts as wet from this many mm.
WET = 0.1


def held_out(covariates: list[str], day: np.ndarray) -> np.ndarray:
    estimates = np.empty(len(day))
    # A covariate that is missing on a day is left out for that day.
    t = [name for name in covariates if np.isfinite(day[name]).all()]
    for fold in np.unique(day["fold"]):
        known, test = day[day["fold"] != fold], day[day["fold"] == fold]
        fit = core.fit_auto(known["x"], known["y"], known["z"], [known[name] for name in t])
        estimates[day["fold"] == fold] = fit.predict(*(test[name] for name in ("x", "y", *t)))
    return estimates


def scores(z: np.ndarray, estimates: np.ndarray, is_rain: bool) -> list[str]:
    known = np.isfinite(estimates)
    z, estimates = z[known], estimates[known]
    errors = [f"{np.mean((estimates - z) ** 2) ** 0.5:.3f}", f"{np.abs(estimates - z).mean():.3f}"]
    rain = (
        [f"{np.mean(estimates[z == 0] >= WET):.1%}", f"{estimates.sum() / z.sum() - 1:+.1%}"]
        if is_rain
        else ["", ""]
    )
    return errors + rain


def mapped(place: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Each station's estimate and interval from the date's other stations."""
    known, result = ~np.isnan(z), np.empty((3, len(z)))
    fit = core.fit_auto(*place[:2, known], z[known], list(place[2:, known]))
    result[:, known] = fit.loo, *fit.loo_interval
    if not known.all():
        result[:, ~known] = fit.predict(*place[:, ~known]), *fit.uncertainty(*place[:, ~known])[2:]
    return result


def filling(
    pool: ProcessPoolExecutor, days: list[np.ndarray], covariates: list[str], low: float
) -> list[str]:
    """A tenth of each station's dates is hidden, in one stretch."""
    rows = np.concatenate(days)
    ids, first = np.unique(rows["id"], return_index=True)
    place, truth = (
        np.array([rows[name][first] for name in ("x", "y", *covariates)], float),
        np.full((len(days), len(ids)), np.nan),
    )
    for k, day in enumerate(days):
        truth[k, np.searchsorted(ids, day["id"])] = day["z"]
    length = len(days) // 10
    since = np.arange(len(days))[:, None] - np.random.default_rng(0).integers(
        0, len(days) - length, len(ids)
    )
    hidden = (since >= 0) & (since < length) & ~np.isnan(truth)
    measured = np.where(hidden, np.nan, truth)
    maps = gaps.Estimates(
        *np.stack(list(pool.map(partial(mapped, place), measured, chunksize=8)), axis=1)
    )
    value, lower, upper = gaps.fill(
        measured, maps, place[:2].T, np.arange(len(days)), (low, np.inf)
    ).estimates
    alone, filled = (np.mean((each - truth)[hidden] ** 2) ** 0.5 for each in (maps.value, value))
    covered = np.mean(((lower <= truth) & (truth <= upper))[hidden])
    return [f"{alone:.3f}", f"{filled:.3f}", f"{filled / alone:.3f}", f"{covered:.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--every", type=int, default=1)
    options, folds, filled = parser.parse_args(), [], []
    with ProcessPoolExecutor() as pool:
        for name, models in (
            ("catalonia_rain", [["t"], ["t", "imerg"]]),
            ("croatia_temp", [["t_dem", "dsea"]]),
        ):
            whole, is_rain = read_series(options.folder, name), "rain" in name
            filled.append([name, *filling(pool, whole, models[0], 0 if is_rain else -np.inf)])
            days = whole[:: options.every]
            rows = np.concatenate(days)
            for covariates in models:
                estimates = np.concatenate(
                    list(pool.map(partial(held_out, covariates), days, chunksize=4))
                )
                folds.append(
                    [
                        name,
                        f"bss:auto with {', '.join(covariates)}",
                        *scores(rows["z"], estimates, is_rain),
                    ]
                )
            for peer in (peer for peer in ("idw", "strk", "rfsi") if peer in rows.dtype.names):
                folds.append(
                    [name, f"{peer}, as published", *scores(rows["z"], rows[peer], is_rain)]
                )
    print_table(["Series", "Method", "RMSE", "MAE", "Dry gauges mapped wet", "Total"], folds)
    print_table(
        ["Series", "RMSE of the date's map", "Of bss:fillgaps", "Ratio", "Coverage"], filled
    )


if __name__ == "__main__":
    main()
