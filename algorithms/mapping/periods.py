"""PERIOD and COMBINE: a series of days or months becomes one of months, years or normals."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import core
from ...core import InputError
from ...core.progress import in_turn
from ..reading.labels import has_word
from ..reading.non_detects import Censored
from ..reading.series_covariate import SeriesCovariate
from ..reading.station_ids import some_of
from ..reading.times.calendar import Calendar
from ..reading.value_sets import ValueSet
from .methods import Method
from .network import Network
from .request import Limits
from .series_scores import Suspect, name_suspects
from .station_table import StationTable

if TYPE_CHECKING:
    from ...core.series.periods import Periods

#: The name under which the combined values carry their weights. No field can have it.
WEIGHTS = "\0weights"
UNITS = {"day": "D", "month": "M", "quarter": "M", "year": "Y", "normal month": "M"}

#: Names of what is summed over a year.
_RAIN = r"rain\w*|precip\w*|prcp|ppt|rr|niederschlag\w*|pluie\w*|lluvia\w*|chuva\w*|pioggia"


def combined(network: Network, method: Method) -> Network:
    """The network of the periods that its inputs ask for, if they ask for any."""
    inputs, log, calendar = network.inputs, network.log, network.calendar
    if not inputs.period:
        return network
    if calendar is None:
        raise InputError(
            f"{log.label('PERIOD')} needs dates with their years, and the series has none: "
            f"{some_of(network.names)}. Choose its date field, or give {log.label('DATE_FORMAT')}."
        )
    if inputs.circular and inputs.total:
        raise InputError(f"Directions have no total. Set {log.label('COMBINE')} to the mean.")
    if inputs.period == "normal year" and not inputs.total and has_word(network.quantity, _RAIN):
        log.warn(
            f"The map of '{network.quantity}' is the mean of one date, and not of a year's total. "
            f"For mean annual rain, set {log.label('COMBINE')} to the total."
        )
    from ...core.series.periods import COMPLETE, Periods

    table = StationTable(network)
    given = table.arguments()
    present = np.isfinite(given["values"])
    if not present.any():
        raise InputError("No station has a value on any date.")
    periods = Periods.of(calendar.starts, present.any(axis=1), inputs.period, inputs.total)
    dates, names = _named(periods, inputs.period, calendar)
    short = inputs.total * (periods.complete < COMPLETE)
    failures = {
        int(k): f"The table covers only {periods.complete[k]:.0%} of it, too little for a sum."
        for k in np.flatnonzero(short)
    }
    if short.all():
        raise InputError(
            f"No period has a total: the table has values for only {periods.complete.max():.0%} of "
            f"the fullest, {names[periods.complete.argmax()]}. If the missing dates were dry, "
            f"add them with 0. Otherwise set {log.label('COMBINE')} to the mean."
        )
    values, variances, floor = _values(network, method, table, given, periods, names)
    values[short] = np.nan
    fields = {
        each.field: periods.averaged(table.covariate(k))
        for k, each in enumerate(network.covariates)
        if each.field and k not in network.classes
    }
    weights = 1.0 if given["weights"] is None else periods.averaged(given["weights"])
    fields[WEIGHTS] = weights * _shares(network, given, values, variances)
    censored = _censored(periods, given, present)
    if censored:
        some = periods.weights @ np.isfinite(given["upper_limit"]).astype(float) > 0
        if count := np.count_nonzero(some & np.isnan(censored.above) & ~np.isnan(values)):
            log.warn(
                f"{count:,} combined value(s) are too low, since readings above an upper limit "
                "count as that limit."
            )
    sets = [
        ValueSet(
            name,
            table.rows,
            values[k],
            censored and Censored(*(limits[k] for limits in censored)),
            {key: own[k] for key, own in fields.items()},
        ).take(np.flatnonzero(~np.isnan(values[k])), name)
        for k, name in enumerate(names)
    ]
    # The user's limits are those of one date's value.
    low, high = network.limits.low, network.limits.high
    if inputs.total:
        low, high = (0.0 if low is not None and low >= 0 else None), None
    varying = network.series_covariate and _CombinedCovariate(network.series_covariate, periods)
    return network.with_values(
        sets, dates, WEIGHTS, varying, Limits(floor if low is None else low, high), failures
    )


def _named(periods: Periods, period: str, given: Calendar) -> tuple[Calendar | None, list[str]]:
    if period == "normal year":
        first, last = np.datetime_as_string(np.sort(given.starts)[[0, -1]], "Y")
        return None, [f"normal year {first}-{last}" if first < last else f"normal year {first}"]
    days = periods.starts.astype("datetime64[D]").astype(float)
    calendar = Calendar(days, UNITS[period], yearless=period == "normal month")
    return calendar, calendar.labels


def _values(
    network: Network,
    method: Method,
    table: StationTable,
    given: dict[str, Any],
    periods: Periods,
    names: list[str],
) -> tuple[np.ndarray, np.ndarray, float | None]:
    """Periods × stations: the values, and the variance that gaps leave. And any floor."""
    from ...core.series import fitting
    from ...core.series import periods as combining

    log, inputs, z = network.log, network.inputs, given["values"]
    what = f"The {len(z):,} dates are combined into {len(names):,} "
    what += "total(s)" if inputs.total else "mean(s)"
    if periods.are_rounds(np.isfinite(z)):
        if inputs.total:
            raise InputError(
                "Most stations lack most dates of each period, so they have no total. If a missing "
                f"row means 0, add those rows. For samples, set {log.label('COMBINE')} to the mean."
            )
        log.note(
            f"{what}. The stations were sampled in rounds, so each has the mean of its samples."
        )
        values = periods.averaged(np.exp(1j * np.radians(z)) if inputs.circular else z)
        values = np.angle(values, deg=True) % 360 if inputs.circular else values
        return values, 0 * values, None
    _warn_of_missing_dates(network, periods, names)
    progress = log.phase(10, 20, "Filling the gaps")
    tables = fitting.tabulate(**given, **method.keywords(network, shapes=False), progress=log.check)
    parts = [combining.combine(each, periods, phase) for each, phase in in_turn(progress, tables)]
    if inputs.circular:
        east, north = parts
        variances = np.degrees(1) ** 2 * (east.variances + north.variances) / 2
        return np.degrees(np.arctan2(east.values, north.values)) % 360, variances, None
    (checked,), (found,) = tables, parts
    counted = (periods.weights @ np.isnan(z).astype(float))[~np.isnan(found.values)].sum()
    share = counted / (np.asarray(periods.weights.sum(axis=1)) * ~np.isnan(found.values)).sum()
    log.note(
        f"{what}. Gaps make {share:.0%} of the stations' values, and are filled from the other "
        "stations and each one's own record. The less of a value is measured, the less it counts."
    )
    if inputs.total and share > 0.05 and _lacks_dry_days(z, given["dates"]):
        log.warn(
            f"No value is 0, and {share:.0%} are missing. If the table lists only wet dates, the "
            "totals are too high, since those gaps are filled as wet: add the dry dates with 0."
        )
    for warning in checked.pooled.warnings():
        log.warn(warning)
    ids, dates = [network.ids[k] for k in network.owners[table.rows]], network.names
    suspects = [Suspect(ids[s], dates[d], z[d, s], e) for d, s, e in found.suspects]
    name_suspects(log, suspects, "They are taken for gaps." if checked.options.robust else "")
    return found.values, found.variances, 0.0 if checked.observed.bounds.lowest == 0 else None


def _lacks_dry_days(z: np.ndarray, days: np.ndarray) -> bool:
    """Whether values of a day or less come close to 0, as rain does, but never reach it."""
    daily = len(days) > 1 and np.diff(np.sort(days)).min() <= 1
    return bool(daily and 0 < np.nanmin(z) < 0.2 * np.nanmean(z))


def _warn_of_missing_dates(network: Network, periods: Periods, names: list[str]) -> None:
    from ...core.series.periods import COMPLETE

    total = network.inputs.total
    lacking = np.flatnonzero((periods.complete < 0.97) | total & (periods.complete < 0.999))
    lacking = lacking[periods.complete[lacking] >= COMPLETE * total]
    if lacking.size:
        which = some_of([f"{names[k]} ({periods.complete[k]:.1%})" for k in lacking])
        network.log.warn(
            f"The table has values for only part of {len(lacking):,} period(s): {which}. "
            + (
                "Their other dates count as average ones. If those were dry, add them with 0."
                if total
                else "Their means are of that part alone."
            )
        )


def _shares(
    network: Network, given: dict[str, Any], values: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Weigh each value: the nugget of a map, over that plus its own variance."""
    variances, scatter = np.nan_to_num(variances), []
    if not variances.any():
        return np.ones(values.shape)
    static = [k for k, each in enumerate(given["covariates"]) if each.ndim == 1]
    t, classes = [given["covariates"][k] for k in static], [*map(static.index, network.classes)]
    sure = np.isfinite(values) & (variances <= np.median(variances[np.isfinite(values)]))
    for k in np.argsort(-sure.sum(axis=1), kind="stable")[:3]:
        x, y, z, *own = (each[sure[k]][:500] for each in (given["x"], given["y"], values[k], *t))
        with suppress(InputError):
            fit = core.fit_auto(
                x, y, z, own, geographic=network.area.frame.geographic, classes=classes
            )
            scatter.append(max(fit.parameters["noise"], fit.statistics["loo_rmse"] / 2) ** 2)
    nugget = (np.mean(scatter) if scatter else 0) or variances.max()
    return nugget / (nugget + variances)


def _censored(periods: Periods, given: dict[str, Any], present: np.ndarray) -> Censored | None:
    """A station that was beyond its limit on every date of a period is so in that period."""
    if given["detection_limit"] is None:
        return None
    return Censored(
        *(
            np.where(
                periods.weights @ (present & np.isnan(limits)).astype(float) > 0,
                np.nan,
                periods.combined(limits),
            )
            for limits in (given["detection_limit"], given["upper_limit"])
        )
    )


class _CombinedCovariate(SeriesCovariate):
    """The bands of each period's dates, combined as the values are."""

    def __init__(self, varying: SeriesCovariate, periods: Periods) -> None:
        self.name, self._varying, self._weights = varying.name, varying, periods.weights

    def _dates(self, index: int) -> list[tuple[int, float]]:
        row = self._weights[index]
        return [(int(date), weight) for date, weight in zip(row.indices, row.data) if weight]

    def has(self, index: int) -> bool:
        """Whether most of the period has bands."""
        found = [self._varying.has(date) for date, _ in self._dates(index)]
        return sum(found) > 0.5 * len(found)

    @contextmanager
    def sampler(self, index: int) -> Iterator[Any]:
        yield _CombinedSampler(self._varying, self._dates(index))


class _CombinedSampler:
    def __init__(self, varying: SeriesCovariate, dates: list[tuple[int, float]]) -> None:
        self._varying, self._dates = varying, dates

    def _sum(self, read: Any) -> np.ndarray:
        """A date without a value counts as the mean of the others."""
        total, known = np.zeros(()), np.zeros(())
        for date, weight in self._dates:
            if self._varying.has(date):
                with self._varying.sampler(date) as sampler:
                    values = read(sampler)
                total = total + weight * np.nan_to_num(values)
                known = known + weight * ~np.isnan(values)
        return total * sum(weight for _, weight in self._dates) / np.where(known > 0, known, np.nan)

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._sum(lambda sampler: sampler.at(x, y))

    def on_grid(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._sum(lambda sampler: sampler.on_grid(x, y))

    def at_or_near(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray]:
        return (self._sum(lambda sampler: sampler.at_or_near(x, y)[0]),)
