"""How outputs look when QGIS loads them."""

from __future__ import annotations

from typing import Any, Callable

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMarkerSymbol,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsStyle,
    QgsVectorLayer,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from ...core.wording import number
from ..reading.grid import round_size

#: From too high an estimate (blue) through none (white) to too low a one (red).
_DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
_LEGEND = "bss/legend"
#: QGIS keeps only the C++ half of a post-processor alive.
_pending: list[_Styler] = []


Style = Callable[[Any], None]


class _Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: Style) -> None:
        super().__init__()
        self._style = style

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        apply(self._style, layer, feedback)


def on_load(context: QgsProcessingContext, source: str, style: Style) -> None:
    """Style a layer that QGIS is going to load."""
    _pending[:] = [styler for styler in _pending if not sip.isdeleted(styler)]
    _pending.append(_Styler(style))
    context.layerToLoadOnCompletionDetails(source).setPostProcessor(_pending[-1])


def apply(style: Any, layer: Any, feedback: Any) -> None:
    try:
        style(layer)
        layer.setCustomProperty(_LEGEND, _legend(layer))
        layer.triggerRepaint()
    except Exception as error:  # Whatever went wrong, the layer is worth more than its style.
        if feedback is not None:
            feedback.pushWarning(f"'{layer.name()}' is loaded without its style: {error}")


def is_untouched(layer: Any) -> bool:
    """Whether a layer still has the legend that we gave it."""
    return layer.renderer() is not None and layer.customProperty(_LEGEND) == _legend(layer)


def _legend(layer: Any) -> str:
    if isinstance(layer, QgsRasterLayer):
        items = layer.renderer().legendSymbologyItems()
        return "; ".join(f"{label} {colour.name()}" for label, colour in items)
    items = [item for item in layer.renderer().legendSymbolItems() if item.symbol()]
    return "; ".join(f"{item.label()} {item.symbol().color().name()}" for item in items)


def ramp(layer: QgsRasterLayer, name: str, low: float, high: float) -> None:
    """Colour band 1 from ``low`` to ``high``."""
    if not low < high:
        middle = low if low == high else 0.0
        low, high = middle - (abs(middle) or 1) / 2, middle + (abs(middle) or 1) / 2
    colours = QgsStyle.defaultStyle().colorRamp(name) or QgsGradientColorRamp(
        QColor("#2c2a7a"), QColor("#f9e939"), False, [QgsGradientStop(0.5, QColor("#22a08a"))]
    )
    steps = [
        QgsColorRampShader.ColorRampItem(value, colours.color(k / 8), f"{value:.4g}")
        for k, value in enumerate(np.linspace(low, high, 9).tolist())
    ]
    function = QgsColorRampShader(low, high, colours, QgsColorRampShader.Type.Interpolated)
    function.setColorRampItemList(steps)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def misses(layer: QgsVectorLayer, values: np.ndarray) -> None:
    """Seven classes of the leave-one-out miss, symmetric about zero, and suspects apart."""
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
        ends = [number(edge) for edge in (low, high) if edge is not None]
        label = {0: "Below ", 6: "Above "}.get(k, "") + " to ".join(ends)
        add(" AND ".join(tests), label, color=colour, size=str(1.8 + 0.4 * abs(k - 3)))
    add('"loo_resid" IS NULL', "Not used", name="cross2", size="2")
    layer.setRenderer(QgsRuleBasedRenderer(root))
