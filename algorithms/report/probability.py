"""The report of a probability map."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.wording import number
from ..mapping.methods import Method
from ..mapping.network import Network
from ..writing.legends import steps_of
from ..writing.outputs import Outputs
from ..writing.styles import FIXED_STEPS
from . import figures
from .page import Page
from .surface import Preview, SurfaceReport

CONTOURS = (0.1, 0.5, 0.9)
#: So many quantiles are drawn.
DRAWN = 4


class ProbabilityReport(SurfaceReport):
    """``levels`` are those of the quantiles to show, and ``of`` is as a fit takes it."""

    def __init__(
        self,
        network: Network,
        outputs: Outputs,
        method: Method,
        watched: bool,
        threshold: float | None,
        levels: Sequence[float],
        of: str,
    ) -> None:
        super().__init__(network, outputs, method, watched)
        self._threshold, self._levels, self._of = threshold, list(levels[:DRAWN]), of
        self._what = "a new measurement" if of == "measurement" else "the surface"

    def title(self, quantity: str) -> str:
        if self._threshold is None:
            return f"Quantiles of {quantity}"
        limit = self._outputs.provenance.quantity(self._threshold, 12)
        return f"Probability that {quantity} exceeds {limit}"

    def show(self, page: Page, preview: Preview) -> None:
        if preview.estimates is not None and preview.cells.valid.any():
            if self._threshold is not None:
                self._probability(page, preview, self._threshold)
            if self._levels and figures.AVAILABLE:
                self._quantiles(page, preview)
        super().show(page, preview)

    def _probability(self, page: Page, preview: Preview, threshold: float) -> None:
        chances = preview.fit.probability(threshold, *preview.place, of=self._of)
        frame, limit = self._network.area.frame, page.provenance.quantity(threshold, 12)
        widths = np.array([[frame.aspect(y)] for y in preview.cells.block.y.ravel()])
        areas = widths * (preview.cells.valid & np.isfinite(chances))
        unlikely, likely, near_certain = (
            areas[where].sum() / (areas.sum() or np.nan)
            for where in (chances < 0.1, chances > 0.5, chances > 0.9)
        )
        page.heading("The probability")
        page.paragraph(
            f"The probability that {self._what} exceeds {limit} is above 0.5 on about {likely:.0%} "
            f"of the mapped area, above 0.9 on {near_certain:.0%}, and below 0.1 on {unlikely:.0%}."
        )
        if figures.AVAILABLE:
            subject = f"The probability that {self._what} exceeds {limit}"
            steps = FIXED_STEPS["chances"]
            preview.main(chances, "YlOrRd", "Probability", subject, steps, CONTOURS)

    def _quantiles(self, page: Page, preview: Preview) -> None:
        page.heading("Quantiles")
        maps = preview.fit.quantiles(self._levels, *preview.place, of=self._of)
        steps = steps_of(np.array(maps)[:, preview.cells.valid])
        for level, values in zip(self._levels, maps):
            share = f"{number(100 * level, 6)}%"
            caption = f"With a probability of {share}, {self._what} does not exceed this."
            label = page.provenance.with_units(f"{share} quantile")
            preview.small(values, "viridis", label, caption, steps)
