"""Figures as PNG bytes, drawn without pyplot, whose state is shared with all of QGIS."""

from __future__ import annotations

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np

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


def safe(text: str) -> str:
    """matplotlib reads dollar signs as mathematics, and its font ends after Cyrillic."""
    known = (c if ord(c) < 0x530 or 0x2010 <= ord(c) < 0x2300 else "·" for c in text[:60])
    return "".join(known).replace("$", r"\$")


def new_axes(across: str, up: str, size: tuple[float, float] = (4.8, 3.8)) -> Any:
    figure = Figure(figsize=size, dpi=140, constrained_layout=True)
    FigureCanvasAgg(figure)
    axes = figure.add_subplot(xlabel=safe(across), ylabel=safe(up))
    axes.tick_params(labelsize=8)
    return axes


def png(axes: Any) -> bytes:
    buffer = BytesIO()
    axes.figure.savefig(
        buffer, format="png", dpi=140, bbox_inches="tight", metadata={"Software": None}
    )
    return buffer.getvalue()


def some(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, POINTS)).astype(np.intp)


def dot_size(count: int) -> float:
    return float(np.clip(3000 / max(count, 1), 1, 18))


def colour_bar(axes: Any, image: Any, label: str, **options: Any) -> Any:
    bar = axes.figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.04, 1]), **options)
    bar.set_label(safe(label))
    bar.ax.tick_params(labelsize=8)
    return bar


def budget(errors: np.ndarray, labels: Sequence[str]) -> bytes:
    """The error after 0, 1, 2 ... steps, and on the right as a change from the first."""
    axes = new_axes(labels[0], labels[1])
    axes.plot(errors, ".-" if len(errors) <= 60 else "-", color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(color="#e2e7ea")
    if errors[0] > 0:
        change = axes.twinx()
        change.set(ylim=100 * (np.divide(axes.get_ylim(), errors[0]) - 1), ylabel="Change (%)")
        change.tick_params(labelsize=8)
    return png(axes)


def scatter(
    observed: np.ndarray,
    estimated: np.ndarray,
    labels: Sequence[str],
    size: tuple[float, float] = (4.8, 3.8),
) -> bytes:
    axes, rows = new_axes(labels[0], labels[1], size), some(len(observed))
    ends = [observed.min(), observed.max()]
    axes.plot(ends, ends, color=GREY, linewidth=1)
    axes.scatter(
        observed[rows], estimated[rows], dot_size(len(rows)), BLUE, alpha=0.7, linewidths=0
    )
    return png(axes)


def calibration(levels: np.ndarray, held: Sequence[float], count: int) -> bytes:
    """The share of ``count`` points inside their intervals, and what chance allows."""
    axes = new_axes("Stated level of the interval (%)", "Left-out values inside it (%)")
    chance = 200 * np.sqrt(levels * (1 - levels) / count)
    axes.fill_between(100 * levels, 100 * levels - chance, 100 * levels + chance, color="#dde3e7")
    axes.plot([0, 100], [0, 100], color=GREY, linewidth=1)
    axes.plot(100 * levels, np.multiply(held, 100), ".-", color=BLUE)
    axes.set(xlim=(0, 100), ylim=(0, 101))
    return png(axes)


def variogram(seen: Any, labels: Sequence[str]) -> bytes:
    axes = new_axes(labels[0], labels[1])
    sizes = 10 + 50 * np.sqrt(seen.pairs / seen.pairs.max())
    axes.scatter(seen.distances, seen.values, sizes, BLUE, label="Pairs of stations", zorder=3)
    if seen.model is not None:
        axes.plot(*seen.model, color=RED, label="Fitted model")
        axes.legend(fontsize=8, loc="lower right")
    axes.set(xlim=(0, None), ylim=(0, 1.3 * seen.values.max() or 1))
    axes.locator_params(nbins=5)
    return png(axes)


def search(rows: Sequence[dict[str, float]]) -> bytes:
    """GCV over the grids tried (Part 2, Figure 4), or over a broken line's segments."""
    gcv = np.array([row["gcv"] for row in rows])
    best = int(gcv.argmin())
    if "m" in rows[0]:
        axes, counts = new_axes("Segments, m", "GCV"), [row["m"] for row in rows]
        axes.plot(counts, gcv, ".-", color=BLUE)
        axes.plot(counts[best], gcv[best], "*", color=RED, markersize=12)
    else:
        axes = new_axes("Segments along x, mx", "Segments along y, my")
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
        colour_bar(axes, image, "GCV", extend="max")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return png(axes)


def curve(
    x: np.ndarray,
    values: np.ndarray,
    dated: bool,
    labels: Sequence[str],
    band: Sequence[np.ndarray] = (),
    points: Sequence[np.ndarray] = (),
    wide: bool = False,
) -> bytes:
    """A line over sorted ``x``, with the lower and upper edge of a band, and measured points."""

    def along(days: np.ndarray) -> np.ndarray:
        return np.round(days * 86400).astype("int64").astype("datetime64[s]") if dated else days

    size = (9.6, 3.6) if points else (9.6, 2.8) if wide else (4.8, 3.8)
    axes, rows = new_axes(labels[0], labels[1], size), some(len(x))
    if band:
        axes.fill_between(
            along(x[rows]), band[0][rows], band[1][rows], color=BLUE, alpha=0.15, linewidth=0
        )
    axes.plot(along(x[rows]), values[rows], color=BLUE, linewidth=1.2)
    if points:
        drawn = some(len(points[0]))
        axes.scatter(
            along(points[0][drawn]), points[1][drawn], dot_size(len(drawn)), "black", zorder=3
        )
    if dated:
        axes.tick_params("x", labelrotation=30)
    return png(axes)


def intervals(names: Sequence[str], rows: np.ndarray, label: str) -> bytes:
    """A mean with its lower and upper end, which are the ``rows``, for each name."""
    axes, at = new_axes(label, "", (7, 1 + 0.22 * len(names))), np.arange(len(names))
    axes.hlines(at, rows[1], rows[2], BLUE, linewidth=2, alpha=0.5)
    axes.plot(rows[0], at, "o", color=BLUE, markersize=4)
    axes.set_yticks(at)
    axes.set_yticklabels([safe(name[:30]) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="x", color="#e2e7ea")
    return png(axes)


def record(classes: np.ndarray, along: Sequence[str], names: Sequence[str]) -> bytes:
    """Stations by dates: 0 for measured, 1 for filled, 2 for suspect and 3 for empty."""
    from matplotlib.colors import ListedColormap

    axes = new_axes("", "Station", (9.6, float(np.clip(1 + 0.13 * len(names), 2.5, 7))))
    steps = [np.arange(0, size, size // 1200 + 1) for size in classes.shape]
    shown = np.maximum.reduceat(np.maximum.reduceat(classes, steps[0], 0), steps[1], 1)
    colours = ListedColormap(["#dde3e7", BLUE, RED, "black"])
    axes.imshow(shown, colours, vmin=-0.5, vmax=3.5, aspect="auto", interpolation="nearest")
    rows, columns = (
        np.unique(np.linspace(0, len(s) - 1, n).astype(np.intp)) for s, n in zip(steps, (40, 6))
    )
    axes.set_yticks(rows)
    axes.set_yticklabels([safe(names[k][:20]) for k in steps[0][rows]], fontsize=6)
    axes.set_xticks(columns)
    axes.set_xticklabels([safe(along[k][:20]) for k in steps[1][columns]])
    return png(axes)


def effect(
    levels: np.ndarray,
    means: np.ndarray,
    names: Sequence[str] | None,
    labels: Sequence[str],
    ends: tuple[float, float],
) -> bytes:
    """A curve with a dot at each quantile, or a dot for each named class. All share ``ends``."""
    axes, margin = new_axes(labels[0], labels[1], (3.2, 2.8)), 0.06 * (ends[1] - ends[0]) or 1
    if names is None:
        axes.plot(levels, means, ".-", color=BLUE, markersize=3)
        axes.locator_params(axis="x", nbins=4)
    else:
        axes.plot(means, "o", color=BLUE)
        axes.set_xticks(range(len(names)))
        crowded = sum(map(len, names)) > 24
        axes.set_xticklabels([safe(name[:16]) for name in names], rotation=90 * crowded)
        axes.set_xlim(-0.5, len(names) - 0.5)
    axes.set_ylim(ends[0] - margin, ends[1] + margin)
    return png(axes)
