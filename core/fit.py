"""The result that every fitting function returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, Callable

import numpy as np

from . import checks
from .errors import InputError
from .progress import Progress, silent
from .space import geodesy
from .surface import Clipped, Draws, Effect, Surface, Uncertainty, ZoneMeans, Zones
from .validation import metrics
from .validation.leave_one_out import Checks

#: Realisations that are drawn together.
DRAWS = 20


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
    loo : ndarray
        The estimate at each station without it, parameters held. Rows at one place are left out
        together. NaN where the other stations do not determine one.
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
    loo: np.ndarray
    edf: float
    parameters: dict[str, Any]
    weights: np.ndarray | None = None
    search: list[dict[str, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _axes: int = 2
    _checks: Checks = field(default_factory=Checks.unknown)
    _circular: bool = False
    #: Each station's row in the surface, if that has them in another order.
    _rows: np.ndarray | None = None
    #: An ``auto.posterior.effects.Effects``, for an automatic surface with covariates.
    _effects: Any = None

    def __repr__(self) -> str:
        return f"<Fit of {len(self.observed)} points: {self.parameters}>"

    @cached_property
    def statistics(self) -> dict[str, float]:
        """``mbe``, ``mae``, ``rmse``, ``mse`` and ``ef`` in-sample, which flatter the fit; and left
        out, ``loo_rmse``, ``loo_mae``, ``loo_mbe``, ``loo_ef``, ``loo_coverage`` and ``loo_crps``.
        """
        known = np.isfinite(self.loo)
        truth = self.observed
        if self._circular:
            truth = geodesy.wrap(truth, np.angle(np.exp(1j * np.radians(truth)).sum(), deg=True))
        loo = truth - self.loo_residuals
        left = metrics.statistics(truth[known], loo[known]) if known.any() else {}
        return {
            **metrics.statistics(truth, truth - self.residuals),
            **{f"loo_{key}": left.get(key, np.nan) for key in ("rmse", "mae", "mbe", "ef")},
            "loo_coverage": self.coverage(),
            "loo_crps": self._checks.crps,
        }

    @cached_property
    def effects(self) -> list[Effect]:
        """``name``, ``importance`` and ``effect`` of each covariate, then each second variable.

        It is empty but for a single automatic surface of values that vary and are no directions.
        """
        return [] if self._effects is None else self._effects.table(self.parameters["effects"])

    @property
    def residuals(self) -> np.ndarray:
        """observed − fitted; for directions, the shorter way round."""
        return self._less(self.fitted)

    @property
    def loo_residuals(self) -> np.ndarray:
        """observed − loo, likewise."""
        return self._less(self.loo)

    def _less(self, estimates: np.ndarray) -> np.ndarray:
        misses = self.observed - estimates
        return geodesy.wrap(misses, 0) if self._circular else misses

    @property
    def loo_stderr(self) -> np.ndarray:
        """The standard error of each ``loo`` as a new measurement."""
        return self._checks.stderr

    @property
    def loo_interval(self) -> np.ndarray:
        """The lower and the upper end of each ``loo``'s 95% interval, in two rows."""
        return self._checks.interval

    @property
    def suspect(self) -> np.ndarray:
        """True for each station that the others miss by too much for chance."""
        return self._checks.suspect

    def coverage(self, level: float = 0.95) -> float:
        """The share of the stations that lie inside their leave-one-out interval of this level."""
        return self._checks.coverage(checks.within("level", level, 0, 1))

    def predict(self, *place: Any) -> np.ndarray:
        """The estimate at ``x, y, *covariates``."""
        return self._evaluate(lambda *at: [self._surface.estimate(*at)], place)[0]

    def uncertainty(self, *place: Any) -> Uncertainty:
        """Standard errors and 95% intervals at ``x, y, *covariates``."""
        return Uncertainty(*self._evaluate(self._surface.uncertainty, place))

    def probability(self, threshold: float, *place: Any, of: str = "measurement") -> np.ndarray:
        """The chance that a new ``"measurement"``, or the ``"surface"``, exceeds ``threshold``."""
        limit, new = checks.within("threshold", threshold, -checks.MAX_MAGNITUDE), _is_new(of)
        return self._evaluate(
            lambda x, y, t: [self._surface.probability(limit, x, y, t, new)], place
        )[0]

    def quantiles(self, levels: Any, *place: Any, of: str = "measurement") -> list[np.ndarray]:
        """For each level between 0 and 1, the value that is not exceeded with that chance."""
        chances, new = checks.probabilities("levels", levels), _is_new(of)
        return self._evaluate(lambda x, y, t: self._surface.quantiles(chances, x, y, t, new), place)

    def zone_means(
        self,
        zone: Any,
        *place: Any,
        weights: Any = 1.0,
        threshold: float | None = None,
        progress: Progress = silent,
    ) -> ZoneMeans:
        """The mean of the automatic surface over zones, with errors that allow for correlation.

        Points stand for the zones. ``zone`` numbers each point's zone from 0, and ``weights`` are
        the areas that they stand for. Repeat a point that lies in several zones. Points with a NaN
        are left out.
        """
        self._check_arguments(place)
        given = checks.broadcast(zone=zone, weights=weights, **checks.numbered("place", place))
        number, area, *columns = (values.ravel() for values in given)
        if (number < 0).any() or (number > np.floor(number)).any() or (area < 0).any():
            raise InputError("Zones must be whole numbers from 0, and weights 0 or more.")
        if threshold is not None:
            threshold = checks.within("threshold", threshold, -checks.MAX_MAGNITUDE)
        results = np.full((5, int(np.fmax.reduce(number, initial=-1)) + 1), np.nan)
        known = np.isfinite([number, area, *columns]).all(axis=0) & (area > 0)
        known[known] = self._surface.reaches(columns[0][known], columns[1][known])
        rows = np.flatnonzero(known)[np.argsort(number[known], kind="stable")]
        if rows.size:
            found, starts, own = np.unique(number[rows], return_index=True, return_inverse=True)
            x, y, *t = (values[rows] for values in columns)
            points = Zones(x, y, t, area[rows] / np.bincount(own, area[rows])[own], starts)
            results[:, found.astype(np.intp)] = self._surface.zone_means(
                points, threshold, progress
            )
        return ZoneMeans(*results)

    def realisations(
        self, count: int = 20, seed: int | None = None, *, progress: Progress = silent
    ) -> Iterator[Callable[..., list[np.ndarray]]]:
        """Fields that the automatic surface might really be: as rough, and true to the stations.

        Yields functions of ``x, y, *covariates``, which each give the next 20 realisations or the
        rest. They may be called for one part of a map after another. One ``seed`` gives the same
        fields anywhere, whatever the ``count``.
        """
        count = checks.whole("count", count, 1)
        seeds = np.random.SeedSequence(None if seed is None else checks.whole("seed", seed, 0))
        for start in range(0, count, DRAWS):
            draws = self._surface.draw(np.random.default_rng(seeds.spawn(1)[0]), DRAWS, progress)
            yield partial(self._realise, draws, min(count - start, DRAWS))

    def _realise(self, draws: Draws, count: int, *place: Any) -> list[np.ndarray]:
        return self._evaluate(lambda x, y, t: islice(draws(x, y, t), count), place)

    def simulate(self, *place: Any, count: int = 20, seed: int | None = None) -> np.ndarray:
        """The :meth:`realisations` at ``x, y, *covariates``, along a first axis."""
        return np.array(
            [each for batch in self.realisations(count, seed) for each in batch(*place)]
        )

    def reaches(self, x: Any, y: Any) -> np.ndarray:
        """Whether there is an estimate at each place: everywhere, unless barriers cut it off."""
        east, north = (np.atleast_1d(checks.numbers("A place", v)) for v in (x, y))
        known = np.isfinite(east + north)
        return known & self._surface.reaches(np.nan_to_num(east), np.nan_to_num(north))

    def coefficients(self, *place: Any) -> list[np.ndarray]:
        """The local intercept d and each covariate's slope e at ``x, y, *covariates``.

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
        self._surface.prepare(x, y, uncertainty, progress)

    @property
    def _finished(self) -> bool:
        """Whether its errors cost no more work. Those of a large survey wait to be asked for."""
        return True

    def _finish(self, progress: Progress) -> None:
        """Do that work."""

    @property
    def _screened(self) -> np.ndarray:
        """The suspects that are known without it."""
        return self.suspect

    def _within(self, low: float | None, high: float | None) -> Fit:
        """A published method's fit with its estimates limited, and so its statistics."""
        if low is None and high is None:
            return self
        fitted, loo = (np.clip(values, low, high) for values in (self.fitted, self.loo))
        return replace(self, _surface=Clipped(self._surface, low, high), fitted=fitted, loo=loo)

    def _take(self, rows: np.ndarray) -> Fit:
        """With the stations in another order."""
        own = {name: getattr(self, name) for name in ("observed", "fitted", "loo", "weights")}
        taken = {name: values[rows] for name, values in own.items() if values is not None}
        taken["_rows"] = rows if self._rows is None else self._rows[rows]
        return replace(self, **taken, _checks=self._checks.take(rows))

    def _check_arguments(self, place: tuple[Any, ...]) -> None:
        if len(place) != self._axes + self._covariates:
            axes = "x, y" if self._axes == 2 else "x"
            raise InputError(
                f"This fit takes {axes} and {self._covariates} covariate array(s), "
                f"not {len(place)} array(s) in all."
            )

    def _evaluate(self, function: Callable[..., Any], place: tuple[Any, ...]) -> list[np.ndarray]:
        self._check_arguments(place)
        arrays = [checks.numbers("A place", values) for values in place]
        shape = checks.broadcast(**checks.numbered("place", arrays))[0].shape
        gaps = [~np.isfinite(array) for array in arrays]
        arrays = [np.atleast_1d(np.where(g, 0, a) if g.any() else a) for a, g in zip(arrays, gaps)]
        y = arrays[1] if self._axes == 2 else np.zeros(1)
        results, cut_off = [], ~self._surface.reaches(arrays[0], y)
        gaps += [cut_off.reshape(shape)] if cut_off.size == 1 == np.prod(shape) else [cut_off]
        for values in function(arrays[0], y, arrays[self._axes :]):
            if values.shape != shape:
                values = np.broadcast_to(values, shape or (1,)).reshape(shape).copy()
            for gap in gaps:
                if gap.any():
                    np.copyto(values, np.nan, where=gap)
            results.append(values)
        return results


def _is_new(of: str) -> bool:
    return checks.choice("of", of, ("measurement", "surface")) == "measurement"
