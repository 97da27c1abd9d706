"""One self-contained HTML page. Every string that enters it is escaped."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from datetime import date
from html import escape
from typing import Any

from qgis.core import Qgis

from ..support.installation import version
from ..writing.outputs import Outputs
from .paths import ShortPaths
from .tables import table_html

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2429; background: #fff;
       max-width: 62em; margin: 2em auto; padding: 0 1.2em; counter-reset: figure; }
h1 { font-size: 1.7em; margin-bottom: .1em; overflow-wrap: anywhere; }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #ccd3d8; }
.lead, figcaption { color: #4d5a63; }
table { border-collapse: collapse; margin: .8em 0; }
th, td { padding: .2em .7em; border-bottom: 1px solid #e2e7ea; text-align: left; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
figure { display: inline-block; vertical-align: top; width: 48%; margin: .6em 1%;
         break-inside: avoid; }
figure.wide { display: block; width: 98%; }
figure.small { width: 31%; }
img { width: 100%; }
figcaption { font-size: .9em; counter-increment: figure; }
figcaption::before { content: "Figure " counter(figure) ". "; font-weight: bold; }
td:last-child:not(.number) { overflow-wrap: anywhere; min-width: 4.5em; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f3f5f6; padding: .7em; }
.warnings { background: #fff6e0; border-left: 4px solid #e0a100; padding: .6em 1em .6em 2em; }
figure.wide img { max-height: 46em; object-fit: contain; }
@page { margin: 18mm 16mm;
        @bottom-center { content: counter(page) " / " counter(pages); font: 8pt sans-serif; } }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0; }
  h1, h2 { break-after: avoid; }
  tr, li, pre, table:not(:has(tr:nth-child(17))) { break-inside: avoid; }
  figure.wide img { max-height: 108mm; }
  th, td { padding: .15em .45em; }
  p:has(+ pre), p:has(+ table) { break-after: avoid; }
  pre, .warnings { print-color-adjust: exact; -webkit-print-color-adjust: exact; }
}
"""


class Page:
    def __init__(self, outputs: Outputs, title: str) -> None:
        title += f" ({outputs.manner})" * bool(outputs.manner)
        self._outputs, self._title, self.provenance = outputs, title, outputs.provenance
        self._short = ShortPaths(outputs.paths)
        made = f"{self.provenance.title} ({self.provenance.algorithm}), BSS {version()}"
        made += f", QGIS {Qgis.QGIS_VERSION.split('-')[0]}. Made on {date.today().isoformat()}."
        self._parts = [f"<h1>{escape(title)}</h1>", f'<p class="lead">{escape(made)}</p>']

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def items(self, texts: Iterable[str], style: str = "") -> None:
        lines = "".join(f"<li>{escape(text)}</li>" for text in texts)
        self._parts.append(f'<ul class="{style}">{lines}</ul>')

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[Any]], mixed: bool = False
    ) -> None:
        self._parts.append(table_html(header, rows, mixed))

    def figure(self, png: bytes, caption: str, size: str = "") -> None:
        self._outputs.log.check()
        source, text = base64.b64encode(png).decode(), escape(caption)
        # No white space between figures, so that two fit side by side.
        self._parts[-1] += (
            f'<figure class="{size}"><img alt="{text}" src="data:image/png;base64,{source}">'
            f"<figcaption>{text}</figcaption></figure>"
        )

    def warnings(self) -> None:
        self.heading("Warnings")
        if self._outputs.log.warnings:
            self.items(map(self._short, self._outputs.log.warnings), "warnings")
        else:
            self.paragraph("There are none.")

    def quantity(self, value: float) -> str:
        """A number with the user's units."""
        return self.provenance.quantity(value).replace("-", "−", int(value < 0))

    def finish(self) -> None:
        """Add the settings, the log and the references, and write the file."""
        self.heading("Inputs and settings")
        rows = [
            (each.label, each.name, self._short(each.shown))
            for each in self.provenance.settings
            if not each.is_default and each.shown != "TEMPORARY_OUTPUT"
        ]
        self.table(["Setting", "Parameter", "Value"], rows)
        self.paragraph(
            "All others were at their defaults. In a folder that holds these files, this command "
            "repeats the run:"
        )
        self._parts.append(f"<pre>{escape(self._short(self.provenance.command))}</pre>")
        self.heading("What was done")
        self.items(map(self._short, self._outputs.log.notes))
        self.heading("What to cite")
        self.items([*self.provenance.papers, f"BSS {version()}, a QGIS Processing plugin."])
        head = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            '<link rel="icon" href="data:,">'
            f"<title>{escape(self._title)}</title><style>{STYLE}</style></head><body>"
        )
        text = "\n".join([head, *self._parts, "</body></html>\n"])
        self._outputs.stage("REPORT").file.write_text(text, encoding="utf-8", errors="replace")
        self._outputs.written("REPORT")
