"""bss:compare."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import core
from . import papers, parameters
from .base import Algorithm
from .form import Form
from .job import Job
from .layers.covariates import covariate_fields
from .layers.outputs import Outputs
from .layers.points import Points
from .layers.run import Run
from .layers.table_output import write_rows

#: In the order of the METHODS parameter.
METHODS = {
    "bss": "BSS",
    "bsse": "BSSE",
    "auto": "Automatic (bss:auto)",
    "idw": "Inverse distance (IDW)",
    "spline": "Thin-plate spline",
    "kriging": "Ordinary kriging",
    "kriging_drift": "Kriging with external drift",
}
CRITERIA = ("mbe", "mae", "rmse", "mse", "ef", "r2", "ipe3", "mean", "sd")
STAND_IN = "It stands in for the paper's cokriging."


class Compare(Algorithm):
    NAME = "compare"
    TITLE = "Compare methods"
    GROUP = "workflows"
    TAGS = "validation,cross-validation,kriging,idw,spline,accuracy"
    HELP = (
        "Scores seven interpolation methods on stations that they have not seen.",
        "Give a layer of <b>validation points</b>, or the stations are split into folds and each "
        "fold is predicted from the others. All parameters are chosen anew every time. Spatial "
        "blocks test how well a method reaches into gaps.",
        "Inverse distance has power 2. Kriging fits a spherical variogram. Kriging with the DEM "
        "as external drift stands in for the paper's cokriging.",
        "The best method has the lowest RMSE. IPE3 blends RMSE, R² and bias: 0 is ideal.",
    )
    PAPERS = (papers.BSS_APPLIED,)

    def declare(self, form: Form) -> None:
        parameters.stations(form)
        parameters.dem(form)
        form.choice(
            "METHODS",
            "Methods",
            "BSSE and kriging with external drift need the DEM; the automatic method uses "
            "it if given.",
            list(METHODS.values()),
            list(range(len(METHODS))),
        )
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
        parameters.reading(form)
        form.table_output(
            "OUTPUT",
            "Scores",
            "A row for each method: mbe, mae, rmse, mse, ef, r2, ipe3, the mean and sd of its "
            "predictions, and a note that says why if it could not run.",
            "table",
            by_default=True,
        )
        form.report(
            "One HTML page with the scores, and each method's predictions against the truth."
        )
        form.returns_text("BEST", "Best method")

    def execute(self, run: Run, outputs: Outputs) -> dict[str, Any]:
        methods = [list(METHODS)[index] for index in dict.fromkeys(run.get("Enums", "METHODS"))]
        methods = methods or list(METHODS)
        job = Job(run)
        data, held_out = [job.x, job.y, job.z, *job.t], None
        folds, blocked, seed = (
            run.integer("FOLDS"),
            run.get("Boolean", "BLOCKED"),
            run.integer("SEED"),
        )
        if run.given("VALIDATION"):
            data = [np.r_[pair] for pair in zip(data, _validation(job))]
            held_out = np.arange(len(data[0])) >= len(job.z)
            run.note(f"The methods are tested on {held_out.sum():,} validation points.")
        else:
            folds = min(folds, max(len(job.z), 2))
            kind = "of spatial blocks" if blocked else "drawn at random"
            run.note(f"The methods are tested on {folds} folds {kind}, with seed {seed}.")
        scores = core.compare(
            *data,
            methods=methods,
            held_out=held_out,
            folds=folds,
            blocked=blocked,
            seed=seed,
            geographic=job.area.frame.geographic,
            progress=run.phase(10, 95, "Testing the methods"),
        )
        rows: list[dict[str, Any]] = []
        for score in scores:
            note = score.reason or (STAND_IN if score.method == "kriging_drift" else "")
            rows.append({"method": METHODS[score.method], **score.criteria, "note": note or None})
            outcome = f"RMSE {score.criteria['rmse']:.5g}." if score.criteria else "did not run."
            run.feedback.pushInfo(f"{METHODS[score.method]}: {outcome} {note}".strip())
        scored = [row for row in rows if "rmse" in row]
        best = min(scored, key=lambda row: row["rmse"])["method"] if scored else ""
        if scored:
            run.note(f"The lowest RMSE is that of: {best}.")
        else:
            run.warn("None of the chosen methods can run on these stations.")
        if outputs.wanted("REPORT"):
            from .report.comparison import write_report

            observed = data[2] if held_out is None else data[2][held_out]
            write_report(outputs, job.field, rows, observed, [score.predicted for score in scores])
        if outputs.wanted("OUTPUT"):
            kinds = {"method": "String", **dict.fromkeys(CRITERIA, "Double"), "note": "String"}
            write_rows(outputs, "OUTPUT", rows, kinds)
        return {"BEST": best}


def _validation(job: Job) -> list[np.ndarray]:
    run = job.run
    points = Points(
        run, "VALIDATION", [job.field], run.check, job.area.frame, covariate_fields(run)
    )
    columns = [points.x, points.y, points.require(job.field)]
    columns += [covariate.at(points) for covariate in job.covariates]
    points.account()
    x, y, *rest = (column[points.used] for column in columns)
    shared = np.isin(x + 1j * y, job.x + 1j * job.y).sum()
    if shared:
        run.warn(f"{shared} validation point(s) lie on a station, which flatters every method.")
    return [x, y, *rest]
