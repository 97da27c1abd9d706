"""bss:compare."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import core
from ..core.space.places import shared_places
from ..core.wording import number
from .mapping.network import MapSample, Network
from .mapping.request import Inputs
from .reading.vectors import VectorSource
from .support.log import Log
from .support.provenance import Provenance
from .toolbox import papers, parameters
from .toolbox.base import Algorithm
from .toolbox.form import Form
from .toolbox.values import Values
from .writing.outputs import Outputs
from .writing.tables import write_rows

#: In the order of the METHODS parameter.
METHODS = {
    "bss": "BSS",
    "bsse": "BSSE",
    "auto": "Automatic (bss:auto)",
    "idw": "Inverse distance (IDW)",
    "spline": "Thin-plate spline",
    "kriging": "Ordinary kriging",
    "kriging_drift": "Kriging with external drift",
    "cokriging": "Ordinary cokriging",
    "robust_spline": "Robust bilinear spline",
    "nearest": "Nearest station (Thiessen)",
}
#: A script that omits METHODS gets these, as it did before the others were added.
DEFAULT = list(range(7))
USE_DEM = ("bsse", "auto", "kriging_drift", "cokriging")
CRITERIA = ("mbe", "mae", "rmse", "mse", "ef", "r2", "ipe3", "mean", "sd")


@dataclass(frozen=True)
class _Request:
    inputs: Inputs
    methods: list[str]
    validation: VectorSource | None
    folds: int
    blocked: bool
    seed: int
    #: If so, it is the first covariate.
    has_dem: bool


class Compare(Algorithm):
    NAME = "compare"
    TITLE = "Compare methods"
    GROUP = "workflows"
    TAGS = "validation,cross-validation,kriging,idw,spline,thiessen,voronoi,accuracy"
    MANUAL = "choosing"
    HELP = (
        "Scores up to ten interpolation methods on stations that they have not seen.",
        "Give a layer of <b>validation points</b>, or the stations are split into folds and each "
        "fold is predicted from the others. All parameters are chosen anew every time. Spatial "
        "blocks test how well a method reaches into gaps.",
        "Further covariates, classes and secondary variables, under Advanced, go to the automatic "
        "surface alone. Without a DEM, a secondary variable that every station has takes its "
        "place.",
        "Inverse distance has power 2. Kriging and cokriging fit spherical variograms. Methods "
        "that have 95% intervals are also scored on those.",
        "The best method has the lowest RMSE. IPE3 blends RMSE, R² and bias: 0 is ideal.",
    )
    PAPERS = (papers.BSS_APPLIED,)

    def declare(self, form: Form) -> None:
        parameters.stations(form)
        parameters.dem(form)
        parameters.covariates(form.advanced)
        form.choice(
            "METHODS",
            "Methods",
            "BSSE, kriging with external drift and cokriging need the DEM; the automatic method "
            "uses it if given.",
            list(METHODS.values()),
            DEFAULT,
        )
        form.dialog_default("METHODS", list(range(len(METHODS))))
        form.layer(
            "VALIDATION",
            "Validation points",
            "Held-out points with a value field of the same name. Without them, folds are used.",
            "points",
        )
        form.integer("FOLDS", "Folds", "How many parts the stations are split into.", 5, 2, 10_000)
        form.flag(
            "BLOCKED",
            "Folds of spatial blocks",
            "Hold out whole neighbourhoods, not single stations.",
        )
        form.advanced.integer(
            "SEED", "Random seed", "The same seed gives the same folds.", 0, 0, 2**31 - 1
        )
        parameters.units(form)
        parameters.reading(form)
        form.table_output(
            "OUTPUT",
            "Scores",
            "A row for each method: mbe, mae, rmse, mse, ef, r2, ipe3, the mean and sd of its "
            "predictions, a note that says why if it could not run, the coverage and "
            "interval_score of its 95% intervals, and used_dem.",
            "table",
            by_default=True,
        )
        form.report(
            "One HTML page with the scores, and each method's predictions against the truth."
        )
        form.returns_text("BEST", "Best method")

    def read(self, values: Values) -> _Request:
        return _Request(
            parameters.read_inputs(values),
            [list(METHODS)[index] for index in values.choices("METHODS") or DEFAULT],
            values.optional_vector("VALIDATION"),
            values.integer("FOLDS"),
            values.flag("BLOCKED"),
            values.integer("SEED"),
            values.given("DEM") or values.given("DEM_FIELD"),
        )

    def execute(self, request: _Request, outputs: Outputs, log: Log) -> dict[str, Any]:
        network = Network(request.inputs, log)
        sample, folds, blocked, seed = (
            network.sample(0),
            request.folds,
            request.blocked,
            request.seed,
        )
        data, held_out = [sample.x, sample.y, sample.z, *sample.t], None
        if request.validation:
            more = _validation(network, sample, request.validation)
            data = [np.r_[pair] for pair in zip(data, more)]
            held_out = np.arange(len(data[0])) >= len(sample.z)
            design = f"The methods are tested on {held_out.sum():,} validation points."
        else:
            folds = min(folds, max(len(sample.z), 2))
            kind = "of spatial blocks" if blocked else "drawn at random"
            design = f"The methods are tested on {folds} folds {kind}, with seed {seed}."
            if (places := shared_places(sample.x, sample.y)) is not None:
                design += f" The rows lie at {places.max() + 1:,} places, each wholly in one fold."
        log.note(design)
        network.note_substitutions()
        dems = int(request.has_dem)
        scores = core.compare(
            *data[: 3 + dems],
            covariates=data[3 + dems :],
            classes=[k - dems for k in network.classes],
            second={f"'{name}'": columns for name, columns in network.secondary.items()},
            methods=request.methods,
            held_out=held_out,
            folds=folds,
            blocked=blocked,
            seed=seed,
            geographic=network.area.frame.geographic,
            progress=log.phase(10, 95, "Testing the methods"),
            on_score=lambda score: _log_score(log, score),
        )
        rows: list[dict[str, Any]] = [
            {
                "method": METHODS[score.method],
                **score.criteria,
                "note": score.reason or None,
                "used_dem": int(bool(dems and score.criteria and score.method in USE_DEM)),
            }
            for score in scores
        ]
        scored = [row for row in rows if "rmse" in row]
        best = min(scored, key=lambda row: row["rmse"])["method"] if scored else ""
        if scored:
            log.note(f"The lowest RMSE is that of: {best}.")
        else:
            log.warn("None of the chosen methods can run on these stations.")
        if outputs.wanted("REPORT"):
            from .report.comparison import write_report

            observed = data[2] if held_out is None else data[2][held_out]
            write_report(
                outputs, sample.name, design, rows, observed, [score.predicted for score in scores]
            )
        if outputs.wanted("OUTPUT"):
            kinds = {"method": "String", **dict.fromkeys(CRITERIA, "Double"), "note": "String"}
            kinds.update(coverage="Double", interval_score="Double", used_dem="Int")
            write_rows(outputs, "OUTPUT", rows, kinds)
        self._lowest = min((row["rmse"] for row in scored), default=np.nan)
        return {"BEST": best}

    def expected_error(self, run: Provenance, results: dict[str, Any]) -> str:
        best = results["BEST"]
        return best and f"about {run.quantity(self._lowest, 2)} (RMSE) with the best: {best}."


def _log_score(log: Log, score: Any) -> None:
    text = f"did not run. {score.reason}"
    if score.criteria:
        text = f"RMSE {number(score.criteria['rmse'], 4)}."
    if "coverage" in score.criteria:
        text += f" Its 95% intervals hold {score.criteria['coverage']:.0%}."
    log.feedback.pushInfo(f"{METHODS[score.method]}: {text}")


def _validation(network: Network, sample: MapSample, source: VectorSource) -> list[np.ndarray]:
    points, log = network.other_points(source, [sample.name]), network.log
    columns = [points.x, points.y, points.require(sample.name)]
    columns += [covariate.at(points) for covariate in network.covariates]
    points.account()
    x, y, *rest = (column[points.used] for column in columns)
    shared = np.isin(x + 1j * y, sample.x + 1j * sample.y).sum()
    if shared:
        log.warn(f"{shared} validation point(s) lie on a station, which flatters every method.")
    return [x, y, *rest]
