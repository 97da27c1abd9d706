"""How outputs look in QGIS."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from qgis.core import (
    QgsColorRampLegendNodeSettings,
    QgsColorRampShader,
    QgsFeatureRequest,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererRange,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbol,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtCore import QLocale
from qgis.PyQt.QtGui import QColor

from ..reading.grid import round_size
from ..reading.times.calendar import Calendar
from ..support.compat import place_on_line, set_band_times
from .legends import local_number, round_steps, steps_of

#: Viridis, Magma and Twilight as matplotlib has them, and ColorBrewer's YlGnBu and YlOrRd.
RAMPS = {
    "values": ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"),
    "errors": ("#000004", "#51127c", "#b73779", "#fc8961", "#fcfdbf"),
    "amounts": ("#edf8b1", "#7fcdbb", "#1d91c0", "#253494", "#081d58"),
    "chances": ("#ffffe5", "#fed976", "#fd8d3c", "#e31a1c", "#800026"),
    "directions": ("#e2d9e2", "#6276ba", "#2f1436", "#b25652", "#e2d9e2"),
}
RAMPS["plain"] = RAMPS["values"]
FIXED_STEPS = {"chances": round_steps(0, 1), "directions": [0.0, 90, 180, 270, 360]}
#: A legend is made from no more values than this.
SAMPLE = 50_000
DRY = "#faf7f2"
#: From too high an estimate (blue) through none (white) to too low a one (red).
_DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
#: At least so many of the stations to close carry their number.
NUMBERED = 40
#: Contours of fewer millimetres on the screen have no label: on rough ground they hide the map.
SHORTEST = 50
#: The layer property that holds the legend as we made it, and what parts those of two layers that
#: share a style file.
LEGEND, BETWEEN = "bss/legend", " || "

Style = Callable[[Any], None]


def apply(style: Any, layer: Any, feedback: Any) -> bool:
    try:
        style(layer)
        layer.setCustomProperty(LEGEND, _legend(layer))
        layer.triggerRepaint()
    except Exception as error:  # Whatever went wrong, the layer is worth more than its style.
        if feedback is not None:
            feedback.pushWarning(f"'{layer.name()}' is loaded without its style: {error}")
        return False
    return True


def is_untouched(layer: Any) -> bool:
    """Whether a layer still has the legend that we gave it."""
    made = layer.customProperty(LEGEND)
    return (
        layer.renderer() is not None
        and isinstance(made, str)
        and _legend(layer) in made.split(BETWEEN)
    )


def _legend(layer: Any) -> str:
    if isinstance(layer, QgsRasterLayer):
        items = layer.renderer().legendSymbologyItems()
        return "; ".join(f"{label} {colour.name()}" for label, colour in items)
    items = [item for item in layer.renderer().legendSymbolItems() if item.symbol()]
    return "; ".join(f"{item.label()} {item.symbol().color().name()}" for item in items)


def _colours(name: str) -> QgsGradientColorRamp:
    first, *inner, last = map(QColor, RAMPS[name])
    stops = [QgsGradientStop((k + 1) / (len(inner) + 1), each) for k, each in enumerate(inner)]
    return QgsGradientColorRamp(first, last, False, stops)


@dataclass(frozen=True)
class Ramp:
    """The style of a raster: band 1 in colours that suit a ``sample`` of its cells."""

    name: str
    sample: np.ndarray
    units: str = ""
    #: Whether cells of 0 are a class of their own, below all others.
    dry: bool = False
    calendar: Calendar | None = None

    def __call__(self, layer: QgsRasterLayer) -> None:
        steps = FIXED_STEPS.get(self.name) or steps_of(self.sample)
        colours = _colours("amounts" if self.dry else self.name)
        units = f" {self.units}" if self.units and self.name not in ("chances", "plain") else ""
        item = QgsColorRampShader.ColorRampItem
        items = [
            item(value, colours.color(k / (len(steps) - 1)), local_number(value) + units)
            for k, value in enumerate(steps)
        ]
        if self.dry:
            least = round_size(steps[1] / 100)
            items[:1] = [
                item(0, QColor(DRY), "0" + units),
                item(least, colours.color(0), local_number(least) + units),
            ]
        function = QgsColorRampShader(
            steps[0], steps[-1], colours, QgsColorRampShader.Type.Interpolated
        )
        function.setColorRampItemList(items)
        legend = QgsColorRampLegendNodeSettings()
        legend.setUseContinuousLegend(False)
        function.setLegendSettings(legend)
        shader = QgsRasterShader(steps[0], steps[-1])
        shader.setRasterShaderFunction(function)
        renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
        renderer.setClassificationMin(steps[0])
        renderer.setClassificationMax(steps[-1])
        if layer.renderer() is not None:
            renderer.setOpacity(layer.renderer().opacity())
        layer.setRenderer(renderer)
        if self.calendar is not None:
            set_band_times(layer, self.calendar.begins.tolist(), self.calendar.ends.tolist())


def classes(layer: QgsVectorLayer, field: str, low: float, high: float) -> None:
    """Points or polygons in round classes of a field."""
    values = (each[field] for each in layer.getFeatures(QgsFeatureRequest().setLimit(SAMPLE)))
    steps = steps_of(np.array([low, high, *(v for v in values if isinstance(v, float))]))
    colours, ranges = _colours("values"), []
    for k, (start, end) in enumerate(zip(steps, steps[1:])):
        symbol = QgsSymbol.defaultSymbol(layer.geometryType())
        if symbol is None:
            return
        symbol.setColor(colours.color((k + 0.5) / (len(steps) - 1)))
        slack = 1e-6 * (end - start)
        label = f"{local_number(start)} to {local_number(end)}"
        ranges.append(QgsRendererRange(start - slack, end + slack, symbol, label))
    layer.setRenderer(QgsGraduatedSymbolRenderer(field, ranges))


def zone_names(layer: QgsVectorLayer) -> None:
    _number(layer, '"zone"', 9, "#111111")


def residuals(layer: QgsVectorLayer, values: np.ndarray) -> None:
    """Seven classes of the leave-one-out residual, symmetric about zero, and suspects apart."""
    sizes = np.abs(np.nan_to_num(values))
    step = round_size(float(np.quantile(sizes, 0.9)) / 2.5 or float(sizes.max()) or 1.0)
    edges = [step * k for k in (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5)]
    root = QgsRuleBasedRenderer.Rule(None)

    def add(rule: str, label: str, **look: str) -> None:
        symbol = QgsMarkerSymbol.createSimple({"outline_color": "#333333", **look})
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, rule, label))

    add('"suspect" = 1', "Suspect", name="star", color="#ff00d4", size="6")
    for k, (colour, low, high) in enumerate(zip(_DIVERGING, [None, *edges], [*edges, None])):
        tests = ['"suspect" = 0']
        tests += [] if low is None else [f'"loo_resid" > {low!r}']
        tests += [] if high is None else [f'"loo_resid" <= {high!r}']
        ends = [local_number(edge, 3) for edge in (low, high) if edge is not None]
        label = {0: "Below ", 6: "Above "}.get(k, "") + " to ".join(ends)
        add(" AND ".join(tests), label, color=colour, size=str(1.8 + 0.4 * abs(k - 3)))
    add('"loo_resid" IS NULL', "Not used", name="cross2", size="2")
    layer.setRenderer(QgsRuleBasedRenderer(root))


def new_stations(layer: QgsVectorLayer) -> None:
    """Each with its rank."""
    look = {"name": "diamond", "color": "#ffd23f", "outline_color": "#222222", "size": "4"}
    layer.setRenderer(QgsSingleSymbolRenderer(QgsMarkerSymbol.createSimple(look)))
    _number(layer, '"rank"', 10, "#111111")


def contours(layer: QgsVectorLayer) -> None:
    """Thin dark lines, each with its value along it."""
    symbol = QgsLineSymbol.createSimple({"line_color": "#222222", "line_width": "0.2"})
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))
    label = f"replace(to_string(\"value\"), '.', '{QLocale().decimalPoint()}')"
    _number(layer, label, 8, "#222222", along=True)


def closing(layer: QgsVectorLayer, count: int) -> None:
    """Fifths of ``count`` ranks, from the first to close, red and numbered, to the last."""
    ends = sorted({count * k // 5 for k in range(6)})
    root, colours = QgsRuleBasedRenderer.Rule(None), _DIVERGING[::-1]
    for k, (before, last) in enumerate(zip(ends, ends[1:])):
        label = f"{before + 1} to {last}" if last > before + 1 else str(last)
        label += ": least missed" if not k else ": most missed" if last == count else ""
        colour = colours[(0, 1, 3, 5, 6)[round(4 * k / max(len(ends) - 2, 1))]]
        look = {"color": colour, "outline_color": "#333333", "size": "2.4"}
        rule = f'"rank" > {before} AND "rank" <= {last}'
        root.appendChild(
            QgsRuleBasedRenderer.Rule(QgsMarkerSymbol.createSimple(look), 0, 0, rule, label)
        )
    cross = QgsMarkerSymbol.createSimple({"name": "cross2", "size": "2"})
    root.appendChild(QgsRuleBasedRenderer.Rule(cross, 0, 0, '"rank" IS NULL', "Not ranked"))
    layer.setRenderer(QgsRuleBasedRenderer(root))
    _number(layer, f'if("rank" <= {max(ends[1], NUMBERED)}, "rank", NULL)', 8, colours[0])


def _number(
    layer: QgsVectorLayer, expression: str, size: float, colour: str, along: bool = False
) -> None:
    halo, text, settings = QgsTextBufferSettings(), QgsTextFormat(), QgsPalLayerSettings()
    halo.setEnabled(True)
    halo.setSize(0.8)
    text.setBuffer(halo)
    text.setSize(size)
    text.setColor(QColor(colour))
    settings.setFormat(text)
    settings.fieldName, settings.isExpression, settings.dist = expression, True, size / 6
    if along:
        place_on_line(settings)
        settings.thinningSettings().setMinimumFeatureSize(SHORTEST)
    # Where two layers' numbers collide, the larger stays.
    settings.priority = int(size)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)
