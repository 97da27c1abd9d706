"""The steps of an automatic fit: choose, solve, and check at the stations."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..barriers.region import Region
from ..fit import Fit
from ..numerics.lattice import Lattice
from ..progress import Progress, part
from ..surface import BilinearSurface, Surface
from ..validation.leave_one_out import Checks
from .nodewise.solver import NodewiseSolver
from .posterior import summary
from .posterior.distribution import Scale
from .posterior.error_level import LocalError, local_error
from .posterior.surface import Predictive
from .prior.barriers import CovariatesAt, Setting
from .prior.covariates import screen
from .solver import CHUNK, LeftOut, Problem, Solver
from .stationwise.solver import StationwiseSolver
from .values import link_choice as choice
from .values.censoring import Latent
from .values.gross_errors import down_weight
from .values.link_choice import Model
from .values.measurements import Observations

#: Up to this many stations, there is an equation for each; above it, one for each node.
STATIONWISE_LIMIT = 3000
#: The covariates' effects are summed up from at most so many stations.
MOST_SLOPES = 20_000


@dataclass(frozen=True, eq=False)
class Job:
    """The checked arguments, less the values."""

    setting: Setting
    t: list[np.ndarray]
    labels: list[str]
    transform: str
    robust: bool
    median: bool
    exact: bool
    edge: float | None
    edge_covariates: CovariatesAt | None

    def run(
        self, measured: Observations, progress: Progress, errors: np.ndarray | None = None
    ) -> Fit:
        """``errors`` are the gross errors that an earlier run found."""
        setting, count = self.setting, len(measured.z)
        (x, y, *t), observations = [setting.x, setting.y, *self.t], measured
        if self.edge is not None:
            (x, y, *t), observations = setting.with_edge(
                measured, t, self.edge, self.edge_covariates
            )
        if observations.is_flat:
            return _flat(measured, len(t), self.robust, setting.region)

        # Sorted, so that the order of the rows cannot change how they are cut into blocks.
        small = len(x) <= STATIONWISE_LIMIT and setting.walls is None
        order = (
            np.lexsort([observations.weights, *t, observations.z, y, x]) if small else slice(None)
        )
        #: Where each station is in that order.
        own = np.argsort(order)[:count] if isinstance(order, np.ndarray) else slice(count)
        terms, dropped = screen(x, y, t, observations.amounts)
        problem = replace(
            Problem.of(x, y, t, terms, setting.geographic).take(order), walls=setting.walls
        )
        solver: Solver = StationwiseSolver(problem) if small else NodewiseSolver(problem)
        ordered, middle = observations.take(order), 0.85 if small else 0.4
        known = None if errors is None else np.pad(errors, (0, len(x) - count))[order]
        model, shares = _tune(
            solver, ordered, self.transform, self.robust, part(progress, 0, middle), known
        )
        if shares is not None and (floored := measured.despite(shares[own] < 1)):
            return self.run(floored, part(progress, middle, 1), shares[own] < 1)
        solution = model.solver.solve(model.evidence, part(progress, middle, 0.95))

        scale = Scale.of(
            ordered if shares is None else ordered.take(shares == 1), model.transform, self.median
        )
        stations, left, latent = (
            problem.take(own),
            solution.left_out.take(own),
            model.latent.take(own),
        )
        trusted = np.ones(count, bool) if shares is None else shares[own] == 1
        local, factors = self._error_level(stations, latent, left, trusted)
        surface = Predictive(solution.surface, scale, local, setting.region)
        surface.prepare(stations.x, stations.y, False, part(progress, 0.95, 0.97))
        place = [setting.x, setting.y, *self.t]
        *some, typical = (
            values[:: count // MOST_SLOPES + 1] for values in (*place, measured.typical)
        )
        if model.transform.kind == "log":
            surface.scale = scale.balanced(
                surface.moments(some[0], some[1], some[2:], True), typical.sum()
            )
        loo, tests = summary.left_out_checks(stations, measured, latent, left, factors, surface)
        warnings = [f"{self.labels[k]} {why}, so it is left out." for k, why in dropped.items()]
        warnings += [
            f"{self.labels[k]} does not help: it explains no more than chance would. The map is "
            "simpler without it."
            for k in summary.useless(surface, stations, left)
        ]
        warnings += self._pin(surface, stations, measured, trusted)
        fit = Fit(
            surface,
            len(t),
            measured.typical,
            _at_stations(surface, place, part(progress, 0.97, 1)),
            loo,
            solution.edf,
            {},
            weights=None if shares is None else shares[own],
            notes=[*measured.describe(), *setting.notes],
            warnings=warnings,
            _checks=tests,
        )
        slopes = surface.coefficients(some[0], some[1], some[2:])[1:] if t else []
        summary.describe(fit, surface, solution, self.t, slopes, self.labels)
        return fit

    def _error_level(
        self, stations: Problem, latent: Latent, left: LeftOut, trusted: np.ndarray
    ) -> tuple[LocalError, np.ndarray]:
        squares, counts = latent.squared_scores(left)
        local, factors = local_error(stations, squares, counts * trusted)
        if self.edge is None:
            return local, factors
        # The edge's points have had a say in the variance, though they are no measurements.
        level = float((squares @ (counts * trusted) + 2) / (counts @ trusted + 2))
        return replace(local, level=level), level * factors

    def _pin(
        self, surface: Predictive, stations: Problem, measured: Observations, trusted: np.ndarray
    ) -> list[str]:
        if self.edge is not None:
            surface.pins += (self.setting.edge_pins(surface, stations.aspect, self.edge),)
        if not self.exact:
            return []
        t = [values[trusted] for values in self.t]
        pins, warnings = self.setting.station_pins(
            surface, stations.take(trusted), t, measured.take(trusted)
        )
        surface.pins += (pins,)
        return warnings


def _at_stations(surface: Surface, place: list[np.ndarray], progress: Progress) -> np.ndarray:
    parts = []
    for start in range(0, len(place[0]), CHUNK):
        progress(start / len(place[0]))
        x, y, *t = (values[start : start + CHUNK] for values in place)
        parts.append(surface.estimate(x, y, t))
    return np.concatenate(parts)


def _tune(
    solver: Solver,
    observations: Observations,
    kind: str,
    robust: bool,
    progress: Progress,
    known: np.ndarray | None,
) -> tuple[Model, np.ndarray | None]:
    """The model, and with ``robust`` the share of its influence that each station keeps."""
    everyone = observations.possible
    options = (
        choice.candidates(observations, everyone)
        if kind == "choose"
        else [choice.asked(kind, observations)]
    )
    if not robust:
        return choice.choose(solver, observations, options, everyone, progress), None
    if len(options) == 1:
        return down_weight(solver, observations, options[0], progress, known)
    # Gross errors would choose the transform, so they are found first. Amounts are skewed.
    plain = None
    if known is None:
        first = options[int(observations.censored.any())]
        model, shares = down_weight(solver, observations, first, part(progress, 0, 0.45))
        solver, known = model.solver, shares < 1
        plain = (model, shares) if first.kind == "none" else None
    options = choice.candidates(observations, ~known)
    best = choice.choose(solver, observations, options, ~known, part(progress, 0.45, 0.6))
    if plain and best.transform.kind == "none":
        return plain
    return down_weight(best.solver, observations, best.transform, part(progress, 0.6, 1), known)


@dataclass(eq=False)
class _Flat(BilinearSurface):
    region: Region | None

    def reaches(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.ones((), bool) if self.region is None else self.region.is_water(x, y)


def _flat(observations: Observations, covariates: int, robust: bool, region: Region | None) -> Fit:
    z = observations.typical
    level = np.clip(np.median(z), observations.lowest, observations.highest)
    nodes = [np.full((1, 1), level), *[np.zeros((1, 1))] * covariates]
    point, zeros = Lattice(np.zeros(1), np.zeros(1)), np.zeros(len(z))
    surface = _Flat(point, nodes, {(0, 0): np.zeros((1, 1))}, 0.0, len(z) - 1, region)
    parameters = {"transform": "none", "noise": 0.0, "anisotropy": 1.0, "direction": 0.0}
    fit = Fit(
        surface,
        covariates,
        z,
        zeros + level,
        zeros + level,
        1.0,
        {**parameters, "effects": [0.0] * covariates},
        weights=np.ones(len(z)) if robust else None,
        notes=["All values are equal, so the surface is flat."],
        _checks=Checks(zeros, zeros, len(z) - 1, 0.0, zeros > 0, np.full((2, len(z)), level)),
    )
    if (z != observations.z).all():
        note = "Every value is a non-detect, so the surface is flat, at half the limit."
        return replace(fit, notes=[], warnings=[note])
    return fit
