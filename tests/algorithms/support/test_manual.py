"""Help works offline, from the Markdown alone."""

import re
import shutil
from pathlib import Path

import pytest
from qgis.PyQt.QtCore import QUrl

from bss.algorithms.support import manual
from bss.algorithms.support.markdown import to_html

import gis


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("## 5. A `b`: c", '<h2 id="5-a-b-c">5. A <code>b</code>: c</h2>'),
        ("a <1 &lt;2 & 2 * 3 * 4\n\nb", "<p>a &lt;1 &lt;2 &amp; 2 * 3 * 4</p><p>b</p>"),
        ("**`a*`** *b* `<*c*>`", "<p><strong><code>a*</code></strong> <em>b</em> "
         "<code>&lt;*c*&gt;</code></p>"),
        ("[a](b) ![c](d)", '<p><a href="B">a</a> <img src="D" alt="c"></p>'),
        ("a:\n- b \n  c\n  - d\n- e",
         "<p>a:</p><ul><li>b c<ul><li>d</li></ul></li><li>e</li></ul>"),
        ("1. a\n2. b", "<ol><li>a</li><li>b</li></ol>"),
        ("```sh\n# a <\n\n- b\n```\n\n    c", "<pre><code># a &lt;- b</code></pre>"
         "<pre><code>c</code></pre>"),
        ("| a | b |\n| --- | --- |\n|  | `c\\|d` |", "<table><tr><th>a</th><th>b</th></tr>"
         "<tr><td></td><td><code>c|d</code></td></tr></table>"),
    ],
)  # fmt: skip
def test_markdown(text, expected):
    assert to_html(text, str.upper).replace("\n", "") == expected


def test_help_opens_pages_whose_links_and_images_all_lead_somewhere():
    pages = {Path(QUrl(algorithm.helpUrl()).toLocalFile()) for algorithm in gis.algorithms()}
    assert all(page.suffix == ".html" and page.is_file() for page in pages)
    for page in (manual.manual_path(source.stem) for source in manual.DOCS.glob("*.md")):
        text = page.read_text(encoding="utf-8")
        for link in re.findall(r'(?:href|src)="(?!https?:)([^"]*)"', text):
            url = QUrl.fromLocalFile(str(page)).resolved(QUrl(link))
            target = Path(url.toLocalFile()).read_bytes()
            assert not url.fragment() or f'id="{url.fragment()}"'.encode() in target, (page, link)


def test_a_changed_page_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(manual, "DOCS", tmp_path)
    for word in ("old", "new"):
        (tmp_path / "page.md").write_text(f"# Title\n\n{word}\n")
        assert f"<p>{word}</p>" in manual.manual_path("page").read_text(encoding="utf-8")


def test_help_opens_the_markdown_where_the_profile_cannot_be_written():
    folder = manual.manual_path("series").parent
    shutil.rmtree(folder)
    folder.touch()
    try:
        assert manual.manual_path("series") == manual.DOCS / "series.md"
    finally:
        folder.unlink()


def test_help_opens_on_how_to_use_the_tool():
    for algorithm in gis.algorithms():
        page = Path(QUrl(algorithm.helpUrl()).toLocalFile())
        text = page.read_text(encoding="utf-8")
        assert f"<h1>How to use {algorithm.displayName()}</h1>" in text
        assert all(f">{each.name()}<" in text for each in algorithm.parameterDefinitions())
        assert all(page.with_name(link).is_file() for link in re.findall(r'href="(.*?)"', text))
