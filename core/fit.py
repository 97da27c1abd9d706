"""The result that every fitting function returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, Callable

import numpy as np

from . import checks
from .errors import InputError
from .progress import Progress, part, silent
from .space import geodesy
from .space.locations import Locations
from .surface import Clipped, Draws, Effect, Surface, Uncertainty, ZoneMeans, Zones
from .validation import metrics
from .validation.leave_one_out import LeaveOneOut

#: Realisations that are drawn together.
DRAWS = 20


@dataclass(eq=False)
class Deferred:
    """The errors of a large survey, which cost far more than its map and wait to be asked for."""

    #: Gives the whole fit. It is replaced by that on first use.
    whole: Callable[[Progress], Fit] | Fit
    #: Those of a sample. They stay, whatever is asked later.
    statistics: dict[str, float]
    #: The gross errors that the residuals alone show.
    suspect: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted surface and how well it fits. It can be pickled.

    The methods take ``x``, ``y`` and then one array for each covariate of the fit (a broken
    line has no ``y``). The arrays broadcast together. A row of x against a column of y is a
    raster and takes a much faster path. The result is NaN wherever an argument is.

    Attributes
    ----------
    observed, fitted : ndarray
        The values and the estimates at the stations, in the order given. A non-detect is
        observed as half its limit.
    edf : float
        Effective degrees of freedom, the trace of the smoother matrix A.
    parameters : dict
        What was chosen or fixed; each fitting function lists its keys.
    weights : ndarray or None
        Each station's final weight, for a robust fit.
    search : list of dict
        A row for each grid that a GCV search tried.
    notes, warnings : list of str
        The fit in plain words, and what to beware of.
    """

    _surface: Surface
    _covariates: int
    observed: np.ndarray
    fitted: np.ndarray
    _cv: LeaveOneOut
    edf: float
    parameters: dict[str, Any]
    weights: np.ndarray | None = None
    search: list[dict[str, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _axes: int = 2
    _circular: bool = False
    #: Each station's row in the surface, if that has them in another order.
    _rows: np.ndarray | None = None
    #: An ``auto.posterior.effects.Effects``, for an automatic surface with covariates.
    _effects: Any = None
    _deferred: Deferred | None = None

    def __repr__(self) -> str:
        return f"<Fit of {len(self.observed)} points: {self.parameters}>"

    @cached_property
    def statistics(self) -> dict[str, float]:
        """The fit's scores, by name.

        ``mbe``, ``mae``, ``rmse``, ``mse`` and ``ef`` are in-sample, and flatter the fit.
        ``loo_rmse``, ``loo_mae``, ``loo_mbe``, ``loo_ef``, ``loo_coverage`` and ``loo_crps`` are
        from leave-one-out cross-validation.
        """
        if self._deferred:
            return self._deferred.statistics
        known = np.isfinite(self.loo)
        truth = self.observed
        if self._circular:
            truth = geodesy.wrap(truth, np.angle(np.exp(1j * np.radians(truth)).sum(), deg=True))
        loo = truth - self.loo_residuals
        cv = metrics.statistics(truth[known], loo[known]) if known.any() else {}
        return {
            **metrics.statistics(truth, truth - self.residuals),
            **{f"loo_{key}": cv.get(key, np.nan) for key in ("rmse", "mae", "mbe", "ef")},
            "loo_coverage": self.coverage(),
            "loo_crps": self._cv.crps,
        }

    @cached_property
    def effects(self) -> list[Effect]:
        """The ``name``, ``importance`` and ``effect`` of each covariate and secondary variable.

        It is empty but for an automatic surface of values that vary and are no directions.
        """
        return [] if self._effects is None else self._effects.table(self.parameters["effects"])

    @property
    def residuals(self) -> np.ndarray:
        """The observed less the fitted values; for directions, the shorter way round."""
        return self._less(self.fitted)

    @property
    def loo(self) -> np.ndarray:
        """The leave-one-out estimate at each station, with the parameters held.

        Rows at one place are left out together. It is NaN where the others determine no estimate.
        """
        return finished(self)._cv.estimates

    @property
    def loo_residuals(self) -> np.ndarray:
        """The observed less the leave-one-out values."""
        return self._less(self.loo)

    def _less(self, estimates: np.ndarray) -> np.ndarray:
        residuals = self.observed - estimates
        return geodesy.wrap(residuals, 0) if self._circular else residuals

    @property
    def loo_stderr(self) -> np.ndarray:
        """The standard error of each ``loo`` as a new measurement."""
        return finished(self)._cv.stderr

    @property
    def loo_interval(self) -> np.ndarray:
        """The lower and the upper end of each ``loo``'s 95% interval, in two rows."""
        return finished(self)._cv.interval

    @property
    def suspect(self) -> np.ndarray:
        """Whether each station's cross-validation residual marks it as a likely gross error."""
        return finished(self)._cv.suspect

    def coverage(self, level: float = 0.95) -> float:
        """Return the share of the stations inside their leave-one-out interval of this level."""
        return finished(self)._cv.coverage(checks.within("level", level, 0, 1))

    def predict(self, *place: Any) -> np.ndarray:
        """Return the estimate at ``x, y, *covariates``."""
        return self._evaluate(lambda at: [self._surface.estimate(at)], place)[0]

    def uncertainty(self, *place: Any) -> Uncertainty:
        """Return standard errors and 95% intervals at ``x, y, *covariates``."""
        return Uncertainty(*self._evaluate(finished(self)._surface.uncertainty, place))

    def probability(self, threshold: float, *place: Any, of: str = "measurement") -> np.ndarray:
        """Return the probability that a new ``"measurement"``, or the ``"surface"``, is higher."""
        limit, new = checks.within("threshold", threshold, -checks.MAX_MAGNITUDE), _is_new(of)
        surface = finished(self)._surface
        return self._evaluate(lambda at: [surface.probability(at, limit, new)], place)[0]

    def quantiles(self, levels: Any, *place: Any, of: str = "measurement") -> list[np.ndarray]:
        """Return, for each level from 0 to 1, the value not exceeded with that probability."""
        levels, new = checks.probabilities("levels", levels), _is_new(of)
        return self._evaluate(lambda at: finished(self)._surface.quantiles(at, levels, new), place)

    def zone_means(
        self,
        zone: Any,
        *place: Any,
        weights: Any = 1.0,
        threshold: float | None = None,
        progress: Progress = silent,
    ) -> ZoneMeans:
        """Return the automatic surface's mean over zones, with its errors by block kriging.

        Points stand for the zones. ``zone`` numbers each point's zone from 0, and ``weights`` are
        the areas that they stand for. Repeat a point that lies in several zones. Points with a NaN
        are left out.
        """
        check_arguments(self, place)
        given = checks.broadcast(zone=zone, weights=weights, **checks.numbered("place", place))
        number, area, *columns = (values.ravel() for values in given)
        checks.zones(number, area)
        threshold = checks.threshold(threshold)
        results = np.full((5, int(np.fmax.reduce(number, initial=-1)) + 1), np.nan)
        known = np.isfinite([number, area, *columns]).all(axis=0) & (area > 0)
        known[known] = self.reaches(columns[0][known], columns[1][known])
        rows = np.flatnonzero(known)[np.argsort(number[known], kind="stable")]
        if rows.size:
            found, starts, own = np.unique(number[rows], return_index=True, return_inverse=True)
            x, y, *t = (values[rows] for values in columns)
            at, shares = self._locate(x, y, t), area[rows] / np.bincount(own, area[rows])[own]
            zones = Zones(at.space, at.x, at.y, t, shares, starts)
            (surface, progress) = self._then(progress)
            results[:, found.astype(np.intp)] = surface.zone_means(zones, threshold, progress)
        return ZoneMeans(*results)

    def realisations(
        self, count: int = 20, seed: int | None = None, *, progress: Progress = silent
    ) -> Iterator[Callable[..., list[np.ndarray]]]:
        """Simulate the automatic surface conditionally: as rough as it is, true to the stations.

        Yields functions of ``x, y, *covariates``, which each give the next 20 realisations or the
        rest. They may be called for one part of a map after another. One ``seed`` gives the same
        fields anywhere, whatever the ``count``.
        """
        count = checks.whole("count", count, 1)
        seeds = np.random.SeedSequence(None if seed is None else checks.whole("seed", seed, 0))
        surface, progress = self._then(progress)
        for start in range(0, count, DRAWS):
            draws = surface.draw(np.random.default_rng(seeds.spawn(1)[0]), DRAWS, progress)
            yield partial(self._realise, draws, min(count - start, DRAWS))

    def _realise(self, draws: Draws, count: int, *place: Any) -> list[np.ndarray]:
        return self._evaluate(lambda at: islice(draws(at), count), place)

    def simulate(self, *place: Any, count: int = 20, seed: int | None = None) -> np.ndarray:
        """Return the :meth:`realisations` at ``x, y, *covariates``, along a first axis."""
        return np.array(
            [each for batch in self.realisations(count, seed) for each in batch(*place)]
        )

    def reaches(self, x: Any, y: Any) -> np.ndarray:
        """Say where there is an estimate: everywhere, unless barriers cut a place off."""
        east, north = (np.atleast_1d(checks.numbers("A place", v)) for v in (x, y))
        known = np.isfinite(east + north)
        return known & self._surface.reaches(
            self._locate(np.nan_to_num(east), np.nan_to_num(north))
        )

    def coefficients(self, *place: Any) -> list[np.ndarray]:
        """Return the local intercept d and each covariate's slope e at ``x, y, *covariates``.

        The estimate is d + Σ e·covariate. Where an effect is curved, e is its tangent.
        """
        return self._evaluate(self._surface.coefficients, place)

    def prepare(
        self, x: Any, y: Any, *, uncertainty: bool = False, progress: Progress = silent
    ) -> None:
        """Do now, with ``progress``, the work that the first use at ``x, y`` would do unseen.

        The automatic surface works out its nodes when they are first needed. No result changes.
        """
        x, y = (np.nan_to_num(np.atleast_1d(checks.numbers("A place", v))) for v in (x, y))
        surface, progress = self._then(progress) if uncertainty else (self._surface, progress)
        surface.prepare(self._locate(x, y), uncertainty, progress)

    def _locate(self, x: np.ndarray, y: np.ndarray, t: Any = ()) -> Locations:
        return self._surface.space.locate(x, y, t)

    def _then(self, progress: Progress) -> tuple[Surface, Progress]:
        """Return the surface with its errors, and what is left of the progress after them."""
        share = 0.0 if is_finished(self) else 0.6
        return finished(self, part(progress, 0, share))._surface, part(progress, share, 1)

    def _evaluate(self, function: Callable[..., Any], place: tuple[Any, ...]) -> list[np.ndarray]:
        check_arguments(self, place)
        arrays = [checks.numbers("A place", values) for values in place]
        shape = checks.broadcast(**checks.numbered("place", arrays))[0].shape
        gaps = [~np.isfinite(array) for array in arrays]
        arrays = [np.atleast_1d(np.where(g, 0, a) if g.any() else a) for a, g in zip(arrays, gaps)]
        y = arrays[1] if self._axes == 2 else np.zeros(1)
        at = self._locate(arrays[0], y, arrays[self._axes :])
        results, cut_off = [], ~self._surface.reaches(at)
        gaps += [cut_off.reshape(shape)] if cut_off.size == 1 == np.prod(shape) else [cut_off]
        for values in function(at):
            if values.shape != shape:
                values = np.broadcast_to(values, shape or (1,)).reshape(shape).copy()
            for gap in gaps:
                if gap.any():
                    np.copyto(values, np.nan, where=gap)
            results.append(values)
        return results


# What follows is for the rest of the plugin. It is no part of the public API, and so not on Fit.


def check_arguments(fit: Fit, place: Sequence[Any]) -> None:
    """Refuse a place that has not an array for each of the fit's axes and covariates."""
    if len(place) != fit._axes + fit._covariates:
        raise InputError(
            f"This fit takes {'x, y' if fit._axes == 2 else 'x'} and {fit._covariates} covariate "
            f"array(s), not {len(place)} array(s) in all."
        )


def is_finished(fit: Fit) -> bool:
    """Say whether the fit's errors cost no more work."""
    return fit._deferred is None or isinstance(fit._deferred.whole, Fit)


def finished(fit: Fit, progress: Progress = silent) -> Fit:
    """Return the fit with its errors, which are worked out now if they were deferred."""
    if fit._deferred is None:
        return fit
    if not isinstance(fit._deferred.whole, Fit):
        fit._deferred.whole = fit._deferred.whole(progress)
    return fit._deferred.whole


def known_suspects(fit: Fit) -> np.ndarray:
    """Return the suspects as far as they are known without finishing the fit."""
    return fit._deferred.suspect if fit._deferred and not is_finished(fit) else fit.suspect


def covariate_effects(fit: Fit) -> Any:
    """Return the ``Effects`` of an automatic surface with covariates, and else None."""
    return fit._effects


def clipped(fit: Fit, low: float | None, high: float | None) -> Fit:
    """Limit a published method's estimates, and so its statistics."""
    if low is None and high is None:
        return fit
    fitted, loo = (np.clip(values, low, high) for values in (fit.fitted, fit.loo))
    return replace(
        fit,
        _surface=Clipped(fit._surface, low, high),
        fitted=fitted,
        _cv=replace(fit._cv, estimates=loo),
    )


def at_rows(fit: Fit, rows: np.ndarray) -> Fit:
    """Return a finished fit with some of its stations, or with them in another order."""
    own = {name: getattr(fit, name) for name in ("observed", "fitted", "weights")}
    taken = {name: values[rows] for name, values in own.items() if values is not None}
    taken["_rows"] = rows if fit._rows is None else fit._rows[rows]
    return replace(fit, **taken, _cv=fit._cv.take(rows))


def _is_new(of: str) -> bool:
    return checks.choice("of", of, ("measurement", "surface")) == "measurement"
