"""A report is passed on, so it names files without the folders of this computer."""

from __future__ import annotations

import re
from collections.abc import Iterable
from urllib.parse import quote

from ..reading.places import archive_of


class ShortPaths:
    """Takes the folders of these ``paths`` out of a text. Where two files have one name, each keeps
    as many folders as tell them apart."""

    def __init__(self, paths: Iterable[str]) -> None:
        files = {_parts(each) for each in paths} - {()}
        kept: dict[tuple[str, ...], int] = {}
        for file in files:
            tails = (file[-count:] for count in range(1, len(file)))
            shared = sum(
                any(other[-len(tail) :] == tail for other in files - {file}) for tail in tails
            )
            kept[file[:-1]] = max(kept.get(file[:-1], 0), shared)
        self._short: list[tuple[re.Pattern[str], str]] = []
        for folder in sorted(filter(any, kept), key=len, reverse=True):
            names = (f"(?:{re.escape(name)}|{re.escape(quote(name))})" for name in folder)
            pattern = r"(?:(?<=file:)/+|(?<![\w.]))" + r"[\\/]".join(names) + r"[\\/]"
            rest = "".join(f"{name}/" for name in folder[len(folder) - kept[folder] :])
            self._short.append((re.compile(pattern), rest.replace("\\", r"\\")))

    def __call__(self, text: str) -> str:
        for pattern, rest in self._short:
            text = pattern.sub(rest, text)
        return text


def _parts(path: str) -> tuple[str, ...]:
    """The names in an absolute path, which may lie in an archive or be a part of a file."""
    inner = re.search(r'"(.+)"', path)
    path = archive_of(path) or (inner[1] if inner else path)
    absolute = re.match(r"(?:[A-Za-z]:)?[\\/]", path) and not path.startswith("/vsi")
    return tuple(re.split(r"[\\/]", path)) if absolute else ()
