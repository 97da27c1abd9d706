"""The result that every fitting function returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Callable

import numpy as np

from . import checks
from .errors import InputError
from .progress import Progress, silent
from .surface import Surface, Uncertainty
from .validation import metrics


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted surface and how well it fits. It can be pickled.

    The methods take ``x``, ``y`` and then one array for each covariate of the fit (a broken
    line has no ``y``). The arrays broadcast together. A row of x against a column of y is a
    raster and takes a much faster path. The result is NaN wherever an argument is.

    Attributes
    ----------
    observed, fitted : ndarray
        The values and the estimates at the stations, in the order given.
    loo : ndarray
        The estimate at each station without it, parameters held. NaN where the other stations
        do not determine one.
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

    def __repr__(self) -> str:
        return f"<Fit of {len(self.observed)} points: {self.parameters}>"

    @property
    def statistics(self) -> dict[str, float]:
        """``mbe``, ``mae``, ``rmse``, ``mse`` and ``ef`` at the stations, and ``loo_rmse``."""
        errors = (self.observed - self.loo)[np.isfinite(self.loo)]
        loo_rmse = float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan
        return {**metrics.statistics(self.observed, self.fitted), "loo_rmse": loo_rmse}

    def predict(self, *place: Any) -> np.ndarray:
        """The estimate at ``x, y, *covariates``."""
        return self._evaluate(lambda *at: [self._surface.estimate(*at)], place)[0]

    def uncertainty(self, *place: Any) -> Uncertainty:
        """Standard errors and 95% intervals at ``x, y, *covariates``."""
        return Uncertainty(*self._evaluate(self._surface.uncertainty, place))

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

    def _evaluate(self, function: Callable[..., Any], place: tuple[Any, ...]) -> list[np.ndarray]:
        if len(place) != self._axes + self._covariates:
            axes = "x, y" if self._axes == 2 else "x"
            raise InputError(
                f"This fit takes {axes} and {self._covariates} covariate array(s), "
                f"not {len(place)} array(s) in all."
            )
        arrays = [checks.numbers("A place", values) for values in place]
        shape = checks.broadcast(**checks.numbered("place", arrays))[0].shape
        gaps = [~np.isfinite(array) for array in arrays]
        arrays = [np.atleast_1d(np.where(g, 0, a) if g.any() else a) for a, g in zip(arrays, gaps)]
        y = arrays[1] if self._axes == 2 else np.zeros(1)
        results = []
        for values in function(arrays[0], y, arrays[self._axes :]):
            if values.shape != shape:
                values = np.broadcast_to(values, shape or (1,)).reshape(shape).copy()
            for gap in gaps:
                if gap.any():
                    np.copyto(values, np.nan, where=gap)
            results.append(values)
        return results
