"""What made a result, for its metadata and its report."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from ...core.wording import number


class Setting(NamedTuple):
    name: str
    label: str
    #: As a person would say it, and as qgis_process takes it: once for each of a list.
    shown: str
    arguments: list[str]
    is_default: bool


@dataclass(frozen=True)
class Provenance:
    algorithm: str
    title: str
    papers: tuple[str, ...]
    #: The label of each result.
    results: dict[str, str]
    settings: list[Setting]
    #: UNITS, or nothing.
    units: str

    @property
    def command(self) -> str:
        """The call of qgis_process that repeats the run."""
        words = [
            _quoted(f"{setting.name}={argument}")
            for setting in self.settings
            if not setting.is_default
            for argument in setting.arguments
        ]
        return " ".join(["qgis_process run", self.algorithm, "--", *words])

    def setting(self, name: str) -> str:
        return next((each.shown for each in self.settings if each.name == name), "")

    def quantity(self, value: float, digits: int = 3) -> str:
        """A number with the user's units."""
        return f"{number(value, digits)} {self.units}".strip()

    def with_units(self, text: str) -> str:
        return f"{text} ({self.units})" if self.units else text


def _quoted(word: str) -> str:
    """Double quotes serve Windows and Unix alike, unless the word holds what a shell expands."""
    if re.fullmatch(r"[\w=./:+-]+", word):
        return word
    if re.search(r'["$`!]', word):
        return "'" + word.replace("'", "'\\''") + "'"
    return f'"{word}"'
