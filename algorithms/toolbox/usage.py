"""The page that an algorithm's Help opens: how to use it, with a link to its method."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any

from qgis.core import QgsProcessingParameterDefinition

from .headings import HEADINGS, heading_of


def usage_of(algorithm: Any, paragraphs: Sequence[str], method_page: str) -> str:
    """As HTML, which the ``paragraphs`` and the parameters' help already are."""
    flag = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    every = algorithm.parameterDefinitions()
    main = [each for each in every if not each.flags() & flag]
    parts = [f"<h1>How to use {escape(algorithm.displayName())}</h1>"]
    parts += [f"<p>{text}</p>" for text in paragraphs]
    parts.append(
        '<p>The <a href="tutorial.html">tutorial</a> works through the sample. The manual has '
        f'<a href="{method_page}.html">the method, and how to read its result</a>, and '
        '<a href="inputs.html">what each warning means</a>.</p>'
    )
    parts += _table("What to give", [each for each in main if not each.isDestination()])
    parts += _table("What you get", [each for each in main if each.isDestination()])
    for heading in HEADINGS:
        own = [each for each in every if each.flags() & flag and heading_of(each) == heading]
        parts += _table(f"Advanced: {heading.lower()}", own)
    return "\n".join(parts)


def _table(heading: str, parameters: Sequence[Any]) -> list[str]:
    rows = [
        f"<tr><th>{escape(each.description())}</th><td>{each.help()}</td>"
        f"<td><code>{each.name()}</code></td></tr>"
        for each in parameters
    ]
    return [f"<h2>{escape(heading)}</h2>", "<table>", *rows, "</table>"] if rows else []
