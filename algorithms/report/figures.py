"""Figures as PNG bytes, drawn without pyplot, whose state is shared with all of QGIS.

Users' text stays in the captions: matplotlib would read its dollar signs as mathematics.
"""

from __future__ import annotations

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np

from ...core.checks import Bounds

try:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    AVAILABLE = True
except ImportError:
    AVAILABLE = False

MISSING = "Figures need the Python package matplotlib, which this QGIS lacks."
#: No more points than this are drawn.
POINTS = 5000
BLUE, GREY, RED = "#21618c", "#7b868d", "#c0392b"


def _axes(across: str, up: str, size: tuple[float, float] = (4.8, 3.8)) -> Any:
    figure = Figure(figsize=size, dpi=140, constrained_layout=True)
    FigureCanvasAgg(figure)
    axes = figure.add_subplot(xlabel=across, ylabel=up)
    axes.tick_params(labelsize=8)
    return axes


def _png(axes: Any) -> bytes:
    buffer = BytesIO()
    axes.figure.savefig(
        buffer, format="png", dpi=140, bbox_inches="tight", metadata={"Software": None}
    )
    return buffer.getvalue()


def _some(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, POINTS)).astype(np.intp)


def _dot_size(count: int) -> float:
    return float(np.clip(3000 / max(count, 1), 1, 18))


def _colour_bar(axes: Any, image: Any, **options: Any) -> None:
    bar = axes.figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.04, 1]), **options)
    bar.ax.tick_params(labelsize=8)


def map_(
    values: np.ndarray | None,
    bounds: Bounds,
    stations: Sequence[np.ndarray],
    aspect: float,
    colours: str,
) -> bytes:
    """A raster with the stations' x and y over it, or without one the stations in colour."""
    left, bottom, right, top = bounds
    shape = (top - bottom) / aspect / (right - left)
    axes = _axes("", "", (4.8, float(np.clip(3.6 * shape + 0.5, 2, 5))))
    x, y, z = (column[_some(len(column))] for column in stations)
    if values is None:
        image = axes.scatter(x, y, 2 * _dot_size(len(x)), z, cmap=colours)
    else:
        image = axes.imshow(
            values, colours, extent=(left, right, bottom, top), interpolation="nearest"
        )
        axes.scatter(x, y, 0.6 * _dot_size(len(x)), "black", edgecolors="white", linewidths=0.3)
    axes.set(
        xlim=(left, right), ylim=(bottom, top), aspect=1 / aspect if 0.1 < shape < 10 else "auto"
    )
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    _colour_bar(axes, image)
    return _png(axes)


def scatter(
    observed: np.ndarray, estimated: np.ndarray, label: str, size: tuple[float, float] = (4.8, 3.8)
) -> bytes:
    axes, rows = _axes("Observed", label, size), _some(len(observed))
    ends = [observed.min(), observed.max()]
    axes.plot(ends, ends, color=GREY, linewidth=1)
    axes.scatter(
        observed[rows], estimated[rows], _dot_size(len(rows)), BLUE, alpha=0.7, linewidths=0
    )
    return _png(axes)


def normal_probability(residuals: np.ndarray) -> bytes:
    from scipy.special import ndtri

    axes, rows = _axes("Standard normal quantile", "Residual"), _some(len(residuals))
    quantiles = ndtri((rows + 0.5) / len(residuals))
    axes.plot(quantiles, residuals.mean() + residuals.std() * quantiles, color=GREY, linewidth=1)
    axes.scatter(quantiles, np.sort(residuals)[rows], _dot_size(len(rows)), BLUE, linewidths=0)
    return _png(axes)


def search(rows: Sequence[dict[str, float]]) -> bytes:
    """GCV over the grids tried (Part 2, Figure 4), or over a broken line's segments."""
    gcv = np.array([row["gcv"] for row in rows])
    best = int(gcv.argmin())
    if "m" in rows[0]:
        axes, counts = _axes("Segments, m", "GCV"), [row["m"] for row in rows]
        axes.plot(counts, gcv, ".-", color=BLUE)
        axes.plot(counts[best], gcv[best], "*", color=RED, markersize=12)
    else:
        axes = _axes("Segments along x, mx", "Segments along y, my")
        mx, my = (np.array([row[key] for row in rows], np.intp) for key in ("mx", "my"))
        table = np.full((np.ptp(my) + 1, np.ptp(mx) + 1), np.nan)
        table[my - my.min(), mx - mx.min()] = gcv
        extent = mx.min() - 0.5, mx.max() + 0.5, my.min() - 0.5, my.max() + 0.5
        top = np.quantile(gcv, 0.95)
        image = axes.imshow(
            table, "cividis", vmax=top, origin="lower", extent=extent, aspect="auto"
        )
        axes.plot(mx[best], my[best], "*", color=RED, markeredgecolor="white", markersize=13)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        _colour_bar(axes, image, extend="max")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _png(axes)


def curve(
    x: np.ndarray,
    values: np.ndarray,
    dated: bool,
    band: Sequence[np.ndarray] = (),
    points: Sequence[np.ndarray] = (),
) -> bytes:
    """A line over sorted ``x``, with the lower and upper edge of a band, and measured points."""

    def along(days: np.ndarray) -> np.ndarray:
        return np.round(days * 86400).astype("int64").astype("datetime64[s]") if dated else days

    axes, rows = _axes("", "", (9.6, 3.6) if points else (4.8, 3.8)), _some(len(x))
    if band:
        axes.fill_between(
            along(x[rows]), band[0][rows], band[1][rows], color=BLUE, alpha=0.15, linewidth=0
        )
    axes.plot(along(x[rows]), values[rows], color=BLUE, linewidth=1.2)
    if points:
        some = _some(len(points[0]))
        axes.scatter(
            along(points[0][some]), points[1][some], _dot_size(len(some)), "black", zorder=3
        )
    if dated:
        axes.tick_params("x", labelrotation=30)
    return _png(axes)
