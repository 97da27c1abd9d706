"""The Markdown of docs/ as HTML. QGIS ships no Python package for that.

It knows headings, paragraphs, lists, tables, code, links, images, bold and italics.
"""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Callable

_MARKER = r"(?:[-*]|\d+\.) +"
_BLOCK = re.compile(
    r"""
      ```.*\n(?P<fenced>(?:.*\n)*?)```\n
    | (?P<indented>(?:\ {4}.*\n)+)
    | (?P<heading>\#+\ .*)\n
    | (?P<table>(?:\|.*\n)+)
    | (?P<list>(?:(?:[-*]|\d+\.)\ .*\n(?:\n*\ +\S.*\n)*)+)
    | (?P<paragraph>.+\n(?:(?!```|\#+\ |[-*]\ |1\.\ |\|).+\n)*)
    """,
    re.VERBOSE,
)
_SPAN = re.compile(
    r"""
      `(?P<code>[^`]+)`
    | \\(?P<escaped>[^\w\s])
    | (?P<entity>&\#?\w+;)
    | (?P<image>!)?\[(?P<label>[^\]]*)\]\((?P<target>[^)\s]+)\)
    | <(?P<address>https?://[^>\s]+)>
    | \*\*(?P<strong>\S.*?)\*\*
    | \*(?P<em>[^\s*][^*]*)(?<=\S)\*
    | [<>&]
    """,
    re.VERBOSE | re.DOTALL,
)


def to_html(text: str, locate: Callable[[str], str]) -> str:
    """``locate`` turns the target of a link or an image into the address to write."""
    return "\n".join(_block(found, locate) for found in _BLOCK.finditer(text + "\n"))


def _block(found: re.Match[str], locate: Callable[[str], str]) -> str:
    kind = str(found.lastgroup)
    text = found[kind].rstrip()
    if kind in ("fenced", "indented"):
        return f"<pre><code>{html.escape(textwrap.dedent(text))}</code></pre>"
    if kind == "heading":
        marks, title = text.split(" ", 1)
        anchor = re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
        return f'<h{len(marks)} id="{anchor}">{_spans(title, locate)}</h{len(marks)}>'
    if kind == "table":
        head, _rule, *rows = text.splitlines()
        lines = [_row(head, "th", locate), *(_row(row, "td", locate) for row in rows)]
        return "\n".join(["<table>", *lines, "</table>"])
    if kind == "list":
        tag = "ol" if text[0].isdigit() else "ul"
        items = re.split(f"(?m)^{_MARKER}", text)[1:]
        return "\n".join([f"<{tag}>", *(_item(item, locate) for item in items), f"</{tag}>"])
    return f"<p>{_spans(text, locate)}</p>"


def _row(line: str, tag: str, locate: Callable[[str], str]) -> str:
    cells = (cell.replace(r"\|", "|").strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1])
    return "<tr>" + "".join(f"<{tag}>{_spans(cell, locate)}</{tag}>" for cell in cells) + "</tr>"


def _item(text: str, locate: Callable[[str], str]) -> str:
    first, _, rest = text.partition("\n")
    inside = to_html(f"{first}\n{textwrap.dedent(rest)}", locate)
    return "<li>" + re.sub(r"(?s)^<p>(.*?)</p>", r"\1", inside) + "</li>"


def _spans(text: str, locate: Callable[[str], str]) -> str:
    def convert(found: re.Match[str]) -> str:
        kind = found.lastgroup
        if kind == "code":
            return f"<code>{html.escape(found[kind])}</code>"
        if kind in ("strong", "em"):
            return f"<{kind}>{_spans(found[kind], locate)}</{kind}>"
        if kind in ("target", "address"):
            address, label = html.escape(locate(found[kind])), found["label"] or found[kind]
            if found["image"]:
                return f'<img src="{address}" alt="{html.escape(label)}">'
            return f'<a href="{address}">{_spans(label, locate)}</a>'
        return found[0] if kind == "entity" else html.escape(found[kind or 0])

    return _SPAN.sub(convert, text)
