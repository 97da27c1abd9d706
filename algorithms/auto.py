"""bss:auto."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import core
from ..core.progress import Progress
from . import papers, parameters
from .form import Form
from .job import Job
from .layers.run import Run
from .surface import SurfaceAlgorithm

#: In the order of the TRANSFORM parameter.
TRANSFORMS = {"none": "None", "sqrt": "Square root", "log": "Logarithm", "choose": "Choose"}


def declare_options(form: Form) -> None:
    form.advanced.field(
        "WEIGHT_FIELD",
        "Weight field",
        "How much each station counts: in proportion to 1 / its noise variance, such as its years "
        "of record. Stations with a weight of 0 are skipped.",
    )
    form.advanced.choice(
        "TRANSFORM",
        "Transform",
        "Skewed values, such as rain or concentrations, often fit better as square roots or "
        "logarithms. 'Choose' decides by likelihood. Results are always in the values' own units.",
        list(TRANSFORMS.values()),
        3,
    )
    form.flag(
        "ROBUST",
        "Down-weight bad stations",
        "Finds stations that their neighbours contradict, all but ignores them, and marks them in "
        "the residuals' fields weight and outlier. A real, very local peak may be marked too.",
    )


def read_options(run: Run) -> dict[str, Any]:
    transform = list(TRANSFORMS)[run.get("Enum", "TRANSFORM")]
    return {"transform": transform, "robust": run.get("Boolean", "ROBUST")}


class Auto(SurfaceAlgorithm):
    NAME = "auto"
    TITLE = "Automatic surface"
    TAGS = "kriging,spline,idw,surface,covariate,dem,uncertainty,robust,rainfall,temperature,soil"
    HELP = (
        "Makes the best map it can from a point layer and a field, with nothing to tune.",
        "Smoothness, range, noise, anisotropy and a transform are chosen by likelihood. Add a DEM "
        "or other rasters as <b>covariates</b>: the effect of each may bend and vary in space as "
        "far as the data support that. Longitude and latitude use true distances.",
        "Judge the map by LOO_RMSE in the log, the <b>standard error</b> raster and the "
        "<b>report</b>. It takes from 3 points to millions.",
        "The method builds on the bilinear surfaces of:",
    )
    PAPERS = (papers.BSS,)
    EXPLAINED = True

    def declare_method(self, form: Form) -> None:
        parameters.covariates(form)
        declare_options(form)
        form.returns(
            NOISE="Noise (standard deviation)",
            ANISOTROPY="Anisotropy (longest over shortest reach)",
            DIRECTION="Direction of the longest reach (degrees from north)",
        )
        form.returns_text("TRANSFORM", "Transform used")

    def declare_outputs(self, form: Form) -> None:
        help_ = "Band 1: the intercept d. Then e for each covariate: the change per unit of it."
        form.raster_output("COEFFICIENTS", "Coefficients", help_)

    def settings(self, run: Run) -> dict[str, Any]:
        return read_options(run)

    def fit(self, job: Job, settings: dict[str, Any], progress: Progress) -> core.Fit:
        fit = core.fit_auto(
            job.x,
            job.y,
            job.z,
            job.t,
            weights=job.weights,
            geographic=job.area.frame.geographic,
            names=[f"'{name}'" for name in job.names],
            progress=progress,
            **settings,
        )
        bad = self.more_residuals(job, fit).get("outlier")
        if bad is not None and bad.any():
            fit.warnings.append(
                f"{bad.sum():,} station(s) look like gross errors, and are down-weighted: "
                f"{job.stations.name_some(bad)}."
            )
        return fit

    def more_residuals(self, job: Job, fit: core.Fit) -> dict[str, np.ndarray]:
        return {} if fit.weights is None else {"outlier": job.stations.spread(fit.weights) < 1}
