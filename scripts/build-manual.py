#!/usr/bin/python3
"""Write docs/html, which the dialogs' Help buttons open. It needs Debian's python3-markdown."""

import hashlib
import re
from pathlib import Path

import markdown

DOCS = Path(__file__).resolve().parent.parent / "docs"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2429; max-width: 58em; margin: 1em auto;
       padding: 0 1em; }
nav { font-size: .9em; border-bottom: 1px solid #ccd3d8; padding-bottom: .6em; }
table { border-collapse: collapse; }
th, td { padding: .2em .6em; border-bottom: 1px solid #e2e7ea; text-align: left;
vertical-align: top; } pre { background: #f3f5f6; padding: .7em; overflow-x: auto; }
img { max-width: 100%; }
"""


def link(match: re.Match) -> str:
    """Other pages of the manual are beside this one; all else is a folder further up."""
    kind, target = match.groups()
    if re.fullmatch(r"[\w-]+\.md(#.*)?", target):
        return f'{kind}="{target.replace(".md", ".html")}"'
    return f'{kind}="{target if re.match("#|https?:", target) else "../" + target}"'


def main() -> None:
    texts = {page.stem: page.read_text(encoding="utf-8") for page in sorted(DOCS.glob("*.md"))}
    titles = {name: text.splitlines()[0].lstrip("# ") for name, text in texts.items()}
    menu = " · ".join(f'<a href="{name}.html">{title}</a>' for name, title in titles.items())
    (DOCS / "html").mkdir(exist_ok=True)
    for name, text in texts.items():
        body = markdown.markdown(text, extensions=["tables", "fenced_code", "toc"])
        body = re.sub(r'(href|src)="([^"]*)"', link, body)
        page = (
            f"<!DOCTYPE html>\n<!-- Made from {name}.md, "
            f"{hashlib.sha256(text.encode()).hexdigest()} -->\n"
            f'<html lang="en"><head><meta charset="utf-8"><title>BSS: {titles[name]}</title>\n'
            f"<style>{STYLE}</style></head><body><nav>{menu}</nav>\n{body}\n</body></html>\n"
        )
        (DOCS / "html" / f"{name}.html").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
