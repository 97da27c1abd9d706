"""The options of an automatic fit that shape neither the prior nor the measurements."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..space.region import Region
from .secondary import Secondary


@dataclass(frozen=True, eq=False)
class Options:
    labels: list[str]
    transform: str = "choose"
    robust: bool = False
    median: bool = False
    region: Region | None = None
    notes: list[str] = field(default_factory=list)
    #: The labels end with theirs.
    secondaries: list[Secondary] = field(default_factory=list)
