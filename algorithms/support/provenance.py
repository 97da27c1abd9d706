"""What made a result, for its metadata and its report."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Provenance:
    algorithm: str
    title: str
    papers: tuple[str, ...]
    #: The label of each result.
    results: dict[str, str]
