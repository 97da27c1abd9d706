"""A large fit whose map is ready, and whose errors are worked out only if they are asked for."""

from __future__ import annotations

from copy import copy
from dataclasses import fields, replace
from typing import Any, Callable

import numpy as np

from ...fit import Fit
from ...progress import Progress, part, silent
from ...surface import ZoneMeans
from ...validation import metrics
from ..transform_choice import Model

#: What only the finished fit knows.
_LATER = "_surface", "loo", "_checks"


def on_rows(model: Model, rows: np.ndarray) -> Model:
    """A model without censored values, gross errors or an edge, for some of its stations."""
    solver, whole = copy(model.solver), model.latent
    solver.stations = solver.stations.take(rows)
    latent = replace(
        whole, values=whole.values[rows], weights=whole.weights[rows], side=whole.side[rows]
    )
    return Model(solver, model.transform, latent, model.evidence.take(rows))


class SampledFit(Fit):
    """Its leave-one-out ``statistics`` stay those of a sample, whatever else is asked of it."""

    #: The fit at the sample, while this one is unfinished.
    _first: Fit | None = None
    _rest: Callable[[Progress], Fit] | None = None
    _suspect: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        first: Fit,
        observed: np.ndarray,
        fitted: np.ndarray,
        suspect: np.ndarray,
        finish: Callable[[Progress], Fit],
    ) -> SampledFit:
        fit, names = cls.__new__(cls), (each.name for each in fields(Fit))
        own = vars(fit)
        own.update({name: getattr(first, name) for name in names if name not in _LATER})
        own.update(observed=observed, fitted=fitted, _first=first, _rest=finish, _suspect=suspect)
        own["statistics"] = scores = {**first.statistics, **metrics.statistics(observed, fitted)}
        # The sample's values vary more or less than all do, and its misses know nothing of that.
        scores["loo_ef"] = 1 - scores["loo_rmse"] ** 2 / observed.var()
        return fit

    def __getattr__(self, name: str) -> Any:
        if name not in _LATER or self._first is None:
            raise AttributeError(name)
        self._finish(silent)
        return vars(self)[name]

    @property
    def _finished(self) -> bool:
        return self._first is None

    @property
    def _screened(self) -> np.ndarray:
        return self.suspect if self._suspect is None else self._suspect

    def _finish(self, progress: Progress) -> None:
        if self._rest is not None:
            whole = self._rest(progress)
            vars(self).update({name: getattr(whole, name) for name in _LATER})
            vars(self).update(_first=None, _rest=None, _suspect=None)

    def _then(self, progress: Progress) -> Progress:
        """Finish, and give what is left of the progress."""
        if self._finished:
            return progress
        self._finish(part(progress, 0, 0.6))
        return part(progress, 0.6, 1)

    def predict(self, *place: Any) -> np.ndarray:
        return Fit.predict(self._first or self, *place)

    def coefficients(self, *place: Any) -> list[np.ndarray]:
        return Fit.coefficients(self._first or self, *place)

    def reaches(self, x: Any, y: Any) -> np.ndarray:
        return Fit.reaches(self._first or self, x, y)

    def prepare(
        self, x: Any, y: Any, *, uncertainty: bool = False, progress: Progress = silent
    ) -> None:
        if uncertainty:
            self._finish(progress)
            progress = part(progress, 1, 1)
        Fit.prepare(self._first or self, x, y, uncertainty=uncertainty, progress=progress)

    def zone_means(self, *given: Any, progress: Progress = silent, **options: Any) -> ZoneMeans:
        return super().zone_means(*given, progress=self._then(progress), **options)

    def realisations(
        self, count: int = 20, seed: int | None = None, *, progress: Progress = silent
    ) -> Any:
        return super().realisations(count, seed, progress=self._then(progress))
