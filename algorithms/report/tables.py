"""A report's tables as HTML, with the numbers of a column aligned on their decimal point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from numbers import Integral, Real
from statistics import median
from typing import Any

from ...core.wording import number


def table_html(header: Sequence[str], rows: Sequence[Sequence[Any]], mixed: bool = False) -> str:
    """Empty columns are left out. In a ``mixed`` table each row is another quantity."""
    columns = []
    for name, *cells in zip(header, *rows):
        decimals = None if mixed else _decimals(cells)
        texts = [escape(_text(cell, decimals)) for cell in cells]
        numeric = any(isinstance(cell, Real) or str(cell).endswith("%") for cell in cells)
        style = ' class="number"' * numeric
        if any(texts):
            columns.append(
                [f"<th{style}>{escape(name)}</th>", *(f"<td{style}>{t}</td>" for t in texts)]
            )
    lines = [f"<tr>{''.join(cells)}</tr>\n" for cells in zip(*columns)]
    return f"<table><thead>{''.join(lines[:1])}</thead>\n{''.join(lines[1:])}</table>"


def _digits(size: float) -> int:
    return 4 if size >= 1 else 3


def _decimals(cells: Sequence[Any]) -> int | None:
    """Enough for a typical value, and to tell the values apart. None leaves it to each."""
    values = [float(cell) for cell in cells if isinstance(cell, Real) and math.isfinite(cell)]
    size = median([abs(value) for value in values if value] or [0])
    if not 1e-5 <= size < 1e12:
        return None
    most = _digits(size) - 1 - math.floor(math.log10(size))
    if (spread := max(values) - min(values)) > 1e-7 * size:
        most = max(most, 1 - math.floor(math.log10(spread)))
    return max(len(f"{value:.{max(most, 0)}f}".partition(".")[2].rstrip("0")) for value in values)


def _text(cell: Any, decimals: int | None) -> str:
    if not isinstance(cell, Real):
        return "" if cell is None else str(cell)
    value = float(cell)
    if decimals is not None and math.isfinite(value):
        text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
    else:
        text = f"{cell:,}" if isinstance(cell, Integral) else number(value, _digits(abs(value)))
    return text.replace("-", "−")
