"""The pages that Help opens: docs/ as HTML, made in the user's profile when first asked for."""

from __future__ import annotations

import hashlib
import re
from contextlib import suppress
from pathlib import Path

from qgis.core import QgsApplication

from .installation import ROOT, version
from .markdown import to_html

DOCS = ROOT / "docs"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2429; max-width: 58em; margin: 1em auto;
       padding: 0 1em; }
nav { font-size: .9em; border-bottom: 1px solid #ccd3d8; padding-bottom: .6em; }
table { border-collapse: collapse; }
th, td { padding: .2em .6em; border-bottom: 1px solid #e2e7ea; text-align: left;
         vertical-align: top; }
pre { background: #f3f5f6; padding: .7em; overflow-x: auto; }
img { max-width: 100%; }
"""


def manual_path(page: str) -> Path:
    """The page as HTML, or as it is in docs/ if the profile cannot be written."""
    # Not the plugin's folder, which may be read-only, nor a temporary one: the address that
    # qgis_process prints must outlive it.
    folder = Path(QgsApplication.qgisSettingsDirPath()) / "cache" / "bss-manual"
    with suppress(OSError):
        texts = {path.stem: path.read_text(encoding="utf-8") for path in sorted(DOCS.glob("*.md"))}
        edition = hashlib.sha256(repr((DOCS, version(), texts)).encode()).hexdigest()
        stamp, path = folder / "edition.txt", folder / f"{page}.html"
        if not (path.exists() and stamp.exists() and stamp.read_bytes() == edition.encode()):
            _write(texts, folder)
            stamp.write_bytes(edition.encode())
        return path
    return DOCS / f"{page}.md"


def usage_path(name: str, body: str, page: str) -> Path:
    """An algorithm's own page, beside the manual. If that cannot be written, the ``page``."""
    path = manual_path(page)
    if path.suffix == ".html":
        own, text = path.with_name(f"using-{name}.html"), _page(name, body).encode()
        with suppress(OSError):
            if not (own.exists() and own.read_bytes() == text):
                own.write_bytes(text)
            return own
    return path


def _page(title: str, body: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f"<title>BSS: {title}</title>\n<style>{STYLE}</style></head>\n"
        f"<body>{body}\n</body></html>\n"
    )


def _write(texts: dict[str, str], folder: Path) -> None:
    titles = {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}
    menu = " · ".join(f'<a href="{name}.html">{title}</a>' for name, title in titles.items())
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        page = _page(titles[name], f"<nav>{menu}</nav>\n{to_html(text, _locate)}")
        (folder / f"{name}.html").write_text(page, encoding="utf-8")


def _locate(target: str) -> str:
    """Other pages of the manual are beside this one; all else stays in the plugin's folder."""
    if re.match("#|https?:", target):
        return target
    if re.fullmatch(r"[\w-]+\.md(#.*)?", target):
        return target.replace(".md", ".html", 1)
    return (DOCS / target.partition("#")[0]).resolve().as_uri()
