"""bss:brokenlinemap."""

from __future__ import annotations

from .mapping.methods import Method
from .toolbox import papers, parameters
from .toolbox.form import Form
from .toolbox.surface import SurfaceAlgorithm
from .toolbox.values import Values


class BrokenLineMap(SurfaceAlgorithm):
    NAME = "brokenlinemap"
    TITLE = "Broken line map (BLSI)"
    TAGS = "broken line,blsi,dem,rainfall,gradient,transect"
    MANUAL = "broken-line"
    HELP = (
        "Maps values that change mainly along one direction, and with elevation.",
        "The stations are projected on to a line at some angle. Along it, the estimate is "
        "d + e × elevation, where d and e are smooth broken lines. Across it, only the elevation "
        "changes the map. Without a DEM, e is left out.",
        "It suits few stations across a mountain range or a coast. The angle, the segments and "
        "the tensions are chosen by generalised cross-validation (GCV) unless you give them.",
    )
    PAPERS = (papers.BROKEN_LINE,)
    EXPLAINED = True

    def declare_method(self, form: Form) -> None:
        parameters.dem(form)
        form.number(
            "ANGLE",
            "Angle of the line",
            "In degrees anticlockwise from the x axis. Leave it empty to have it chosen by GCV.",
            minValue=-180,
            maxValue=180,
        )
        form.returns(ANGLE="Angle of the line")
        parameters.broken_line(form)

    def method(self, values: Values) -> Method:
        options = {"angle": values.number("ANGLE"), **parameters.read_broken_line(values)}
        return Method("broken_line_map", options)
