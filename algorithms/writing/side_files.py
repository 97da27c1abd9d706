"""Outputs of one stem, such as out.asc and out.shp, whose .prj or .qml would be the same file."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path

from qgis.core import QgsCoordinateReferenceSystem
from qgis.PyQt.QtXml import QDomDocument

from ...core import InputError
from ..reading.places import same_file
from ..support.log import Log
from . import styles
from .staging import Stage


def share(stages: Mapping[str, Stage], log: Log) -> None:
    """Leave one copy of each staged file that serves two outputs. Refuse if none can serve both."""
    plain = {name: stage for name, stage in stages.items() if not (stage.layer or stage.virtual)}
    for (name, stage), (other, later) in combinations(plain.items(), 2):
        for kept in list(stage.file.parent.iterdir()):
            spare = (
                file
                for file in list(later.file.parent.iterdir())
                if same_file(
                    str(stage.final.parent / kept.name), str(later.final.parent / file.name)
                )
            )
            for file in spare:
                if not _serves_both(kept, file):
                    raise InputError(
                        f"{log.label(name)} and {log.label(other)} each need a {kept.name} of "
                        "their own. Give them names that differ in more than the extension."
                    )
                file.unlink()


def _serves_both(kept: Path, spare: Path) -> bool:
    if kept.read_bytes() == spare.read_bytes():
        return True
    if kept.suffix == ".prj":
        texts = (file.read_text(encoding="utf-8", errors="replace") for file in (kept, spare))
        first, second = map(QgsCoordinateReferenceSystem.fromWkt, texts)
        return bool(first.isValid() and first == second)
    return kept.suffix == ".qml" and _join_styles(kept, spare)


def _join_styles(kept: Path, spare: Path) -> bool:
    """A raster and a table read different elements of a style, so one file can hold both."""
    documents = [QDomDocument(), QDomDocument()]
    for document, file in zip(documents, (kept, spare)):
        document.setContent(file.read_bytes())
    raster, table = sorted(documents, key=lambda each: each.elementsByTagName("pipe").isEmpty())
    if raster.elementsByTagName("pipe").isEmpty() or not table.elementsByTagName("pipe").isEmpty():
        return False
    for tag in ("noData", "pipe"):
        if not (part := raster.documentElement().firstChildElement(tag)).isNull():
            table.documentElement().appendChild(table.importNode(part, True))
    legends = [
        option
        for each in (table, raster)
        for options in [each.elementsByTagName("Option")]
        for option in (options.at(k).toElement() for k in range(options.count()))
        if option.attribute("name") == styles.LEGEND
    ]
    legends[0].setAttribute(
        "value", styles.BETWEEN.join(each.attribute("value") for each in legends)
    )
    kept.write_bytes(bytes(table.toByteArray()))
    return True
