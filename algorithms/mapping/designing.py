"""From the inputs of a design to its plans."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...core import InputError
from ...core.progress import part
from ...core.space.places import place_keys
from ...core.wording import number
from ..reading.station_ids import some_of
from ..support.log import Log
from ..writing.outputs import Outputs
from . import periods
from .methods import Method
from .network import Network
from .request import Inputs
from .results import log_fit
from .study_area import DesignGoal, StudyArea, SurveyInputs, unmeasured

if TYPE_CHECKING:
    from ...core.design.dates import Date
    from ...core.design.plan import Plan
    from ...core.design.planner import Planner


@dataclass(frozen=True)
class DesignResult:
    """A first survey has no more than ``added``."""

    study_area: StudyArea
    goal: DesignGoal
    added: Plan
    #: Its rows are the ``owners``' numbers.
    closed: Plan | None = None
    network: Network | None = None
    #: The station of each row of the network's stations, or −1 for one that is not used.
    owners: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    planner: Planner | None = None
    dates: list[Date] = field(default_factory=list)
    #: The x + iy of stations that have no values.
    unmeasured: np.ndarray = field(default_factory=lambda: np.empty(0, complex))

    @property
    def measure(self) -> str:
        """What the error is."""
        over = " and the dates" if self.network and self.network.is_series else ""
        if (limit := self.goal.threshold) is not None:
            where = "zones" if self.goal.zones else "area"
            mean = ", on average over the dates" * bool(over)
            return f"the share of the {where} that is mapped on the wrong side of {limit:g}{mean}"
        if self.goal.zones:
            return (
                f"the standard error of a zone's mean, as a root mean square over the zones{over}"
            )
        return f"the surface's standard error, as a root mean square over the area{over}"


def first_survey(survey: SurveyInputs, goal: DesignGoal, log: Log) -> DesignResult:
    from ...core.design.survey import survey as lay_out

    study_area, present = unmeasured(survey, goal, log)
    given = study_area.aim, study_area.candidates, goal.count, goal.min_distance
    plan = log.wait_for(
        lambda progress: lay_out(*given, study_area.classes, progress, present),
        log.phase(10, 90, "Laying out the survey"),
    )
    what = "the new stations fill the gaps" if len(present) else "this is a first survey"
    log.note(f"There are no measurements, so {what}, and no error is known.")
    _warn(plan, goal, study_area)
    return DesignResult(study_area, goal, plan, unmeasured=present)


def of_network(inputs: Inputs, method: Method, goal: DesignGoal, outputs: Outputs) -> DesignResult:
    from ...core.design.dates import MOST_RANKED
    from ...core.design.planner import Planner

    log = outputs.log
    network = periods.combined(Network(inputs, log), method)
    outputs.subject = network.quantity
    stations = network.stations
    places, owners = place_keys(stations.x, stations.y), np.full(len(stations), -1)
    taken, by_place = np.unique(places[stations.used], return_inverse=True)
    owners[stations.used] = network.owners[stations.used] if network.is_series else by_place
    layer = network.other_points(goal.candidates, []) if goal.candidates else None
    study_area = StudyArea(
        network.area, network.covariates, goal, layer, taken, network.boundaries.has_barriers
    )
    network.meet_classes(study_area.aim.t)
    network.name_new_classes()
    present = len(np.unique(owners[stations.used]))
    ranked = (outputs.wanted("RANKING") or outputs.wanted("REPORT")) and present <= MOST_RANKED
    if outputs.wanted("RANKING") and not ranked:
        text = f"At most {MOST_RANKED:,} stations can be ranked, and there are {present:,}."
        if not goal.count:
            raise InputError(f"{text} Rank one region at a time.")
        log.warn(f"{text} {log.label('RANKING')} is not made.")

    if network.is_series:
        dates = _dates(network, method, goal, owners, present)
    else:
        dates = [_date(network, method, owners)]
    planner = log.wait_for(
        lambda progress: Planner(dates, study_area.aim, goal.threshold, progress),
        log.phase(45, 50, "Working out the errors"),
    )
    given = study_area.candidates, goal.count, goal.min_distance, taken
    added = log.wait_for(
        lambda progress: planner.add(*given, progress),
        log.phase(50, 70 if ranked else 92, "Adding stations"),
    )
    closed = log.wait_for(planner.close, log.phase(70, 92, "Ranking stations")) if ranked else None
    found = DesignResult(study_area, goal, added, closed, network, owners, planner, dates)
    log.note(f"The error is {found.measure}. It is now {number(added.before)} (ERROR_BEFORE).")
    if len(added.rows):
        log.note(
            f"With {len(added.rows):,} more station(s), expect {number(added.after)} (ERROR_AFTER)."
        )
    _warn(added, goal, study_area)
    if closed and (left := np.setdiff1d(owners[stations.used], closed.rows)).size:
        log.warn(
            f"{len(left):,} station(s) have no value on a date that the plan is made from, and no "
            f"rank: {some_of([network.ids[k] for k in left])}."
        )
    return found


def _warn(plan: Plan, goal: DesignGoal, study_area: StudyArea) -> None:
    frame = study_area.area.frame
    for warning in plan.warnings:
        least = f"at least {goal.min_distance:g} "
        frame.log.warn(warning.replace(least, f"{least}{frame.unit} "))


def _date(network: Network, method: Method, owners: np.ndarray) -> Date:
    from ...core.design.dates import Date
    from ...core.fit import finished

    log, sample = network.log, network.sample(0)
    fit = method.fitter(network, log.check)(sample, log.phase(10, 35, "Fitting the surface"))
    finished(fit, log.phase(35, 45))
    log_fit(log, fit, network.stations, network.area.frame.unit)
    return Date(fit, owners[sample.rows], 1.0, sample.place)


def _dates(
    network: Network, method: Method, goal: DesignGoal, owners: np.ndarray, present: int
) -> list[Date]:
    """Only the dates that the plan is made from are fitted."""
    from ...core.design.dates import Date, sample_dates
    from ...core.fit import finished

    log, used = network.log, network.stations.used
    fitter = method.fitter(network, log.phase(10, 30, "Learning the series" * network.is_joint))
    values = {
        k: each.values[used[each.rows] & ~np.isnan(each.values)]
        for k, each in enumerate(network.sets)
        if k not in network.failures
    }
    values = {k: own for k, own in values.items() if len(own) >= (1 if network.is_joint else 3)}
    if not values:
        raise InputError("No date has enough values for a map.")
    chosen, weights = sample_dates(list(values.values()), present, goal.count, goal.threshold)
    progress, fits, failed = log.phase(30, 45, "Fitting the maps"), [], []
    for step, (index, weight) in enumerate(zip(np.array(list(values))[chosen].tolist(), weights)):
        sample = network.sample(index)
        try:
            fit = fitter(sample, part(progress, step / len(chosen), (step + 1) / len(chosen)))
            finished(fit, log.check)
            fits.append((fit, sample, weight))
        except InputError as error:
            failed.append((weight, f"{sample.name}: {error}"))
    if not fits:
        raise InputError(f"No date can be fitted. {failed[0][1]}")
    if lost := len(network.sets) - len(values) + len(failed):
        log.warn(
            f"{lost:,} date(s) cannot be mapped, and are not planned for."
            + (f" The first is {failed[0][1]}" if failed else "")
        )
    if len(chosen) < len(values):
        log.note(
            f"{len(chosen):,} of the {len(values):,} dates stand for all. Those with larger errors "
            "are likelier to be among them, and count for less."
        )
    rest = max(1 - sum(weight for weight, _ in failed), sum(weight for *_, weight in fits))
    return [Date(fit, owners[own.rows], w / rest, own.place) for fit, own, w in fits]
