"""bss:auto."""

from __future__ import annotations

from .mapping.methods import Method
from .toolbox import automatic, papers, parameters
from .toolbox.form import Form
from .toolbox.surface import SurfaceAlgorithm
from .toolbox.values import Values


class Auto(SurfaceAlgorithm):
    NAME = "auto"
    TITLE = "Automatic surface"
    TAGS = "kriging,spline,idw,surface,covariate,dem,uncertainty,robust,rainfall,temperature,soil"
    MANUAL = "automatic"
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
        automatic.declare(form)
        form.returns(
            NOISE="Noise (standard deviation)",
            ANISOTROPY="Anisotropy (longest over shortest reach)",
            DIRECTION="Direction of the longest reach (degrees from north)",
        )
        form.returns_text("TRANSFORM", "Transform used")

    def declare_outputs(self, form: Form) -> None:
        help_ = "Band 1: the intercept d. Then e for each covariate: the change per unit of it."
        form.raster_output("COEFFICIENTS", "Coefficients", help_)

    def method(self, values: Values) -> Method:
        return automatic.read(values)
