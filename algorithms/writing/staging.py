"""Files are made in a folder beside their destination, and then moved into place together."""

from __future__ import annotations

import os
import shutil
import time
import uuid
import weakref
from collections.abc import Sequence
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsProcessingUtils

from ...core import InputError
from ..support.compat import gdal_errors, gdal_options

#: Files beside an output that describe the old one, by what follows its name or its stem.
_AFTER_NAME = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")
_AFTER_STEM = {
    ".shp": (".dbf", ".shx", ".qix", ".sbn", ".sbx", ".prj", ".qpj", ".cpg"),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".asc": (".prj",),
    ".bil": (".prj", ".hdr"),
    ".sdat": (".prj", ".sgrd"),
}
#: Seconds to wait for a lock to go: QGIS's renderers and virus scanners let go a moment late.
PATIENCE = 2.0
_IN_USE = "If another program has it open, close it there, or choose another name."


class Stage:
    """One output's folder. With a ``layer``, the output joins a database whose others stay."""

    def __init__(self, path: str, layer: str, label: str) -> None:
        self.path, self.layer, self.task = path, layer, f"{label} cannot be written to {path}"
        #: In one of GDAL's own file systems, such as /vsimem/.
        self.virtual = path.startswith("/vsi")
        try:
            final = self.final = Path(path) if self.virtual else Path(path).resolve()
            if final.exists() and not (final.is_file() and os.access(final, os.W_OK)):
                raise InputError(f"{self.task}: that is a folder, or is read-only.")
            # Beside the final file, so that the move is a rename on one disk. Not by mkdtemp: on
            # Windows that hangs in a protected folder, and makes files that only we can read.
            parent = Path(QgsProcessingUtils.tempFolder()) if self.virtual else final.parent
            self.scratch = parent / f".bss-{uuid.uuid4().hex[:8]}"
            self.scratch.mkdir()
            self.clear = weakref.finalize(self, shutil.rmtree, self.scratch, ignore_errors=True)
            (self.scratch / "new").mkdir()
        except OSError as error:
            raise InputError(f"{self.task}: {error.strerror}. Choose another folder.") from None
        #: Where to write the output.
        self.file = self.scratch / "new" / (f"{final.stem}.gpkg" if layer else final.name)

    def old_files(self) -> list[Path]:
        """The files that the new ones replace or outdate."""
        final = self.final
        names = [final.name, *os.listdir(self.file.parent)]
        names += [final.name + ending for ending in _AFTER_NAME]
        names += [final.stem + ending for ending in _AFTER_STEM.get(final.suffix.lower(), ())]
        return [file for name in dict.fromkeys(names) if (file := final.parent / name).is_file()]

    def refuse_if_locked(self) -> None:
        """On Windows, only an attempt shows a lock. Renaming a file to itself risks nothing."""
        for file in self.old_files():
            try:
                os.rename(file, file)
            except OSError as error:
                raise InputError(
                    f"{self.task}: {file.name} is locked ({error.strerror}). {_IN_USE}"
                ) from None


def move_into_place(stages: Sequence[Stage]) -> None:
    """If a file cannot be replaced, all that were are put back."""
    plain = [stage for stage in stages if not (stage.layer or stage.virtual)]
    # Two outputs may share a side file, so all old ones go before a new one comes.
    old = {
        file: stage.scratch / f"old-{file.name}" for stage in plain for file in stage.old_files()
    }
    moves = list(old.items())
    for stage in plain:
        moves += [(file, stage.final.parent / file.name) for file in stage.file.parent.iterdir()]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            _move(source, target)
            done.append((source, target))
        # These cannot be undone, so they come last.
        for stage in stages:
            if stage.layer:
                _join_database(stage)
            elif stage.virtual:
                _copy_to_virtual(stage)
    except InputError:
        _undo(done, stages)
        raise


def _move(source: Path, target: Path) -> None:
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return os.replace(source, target)
        except OSError as error:
            if not isinstance(error, PermissionError) or time.monotonic() > deadline:
                raise InputError(
                    f"{source.name} cannot be replaced: {error.strerror}. {_IN_USE}"
                ) from None
        time.sleep(0.1)


def _undo(done: list[tuple[Path, Path]], stages: Sequence[Stage]) -> None:
    try:
        for origin, moved in reversed(done):
            _move(moved, origin)
    except InputError as error:
        for stage in stages:
            stage.clear.detach()
        folders = ", ".join(str(stage.scratch) for stage in stages)
        raise InputError(f"{error} The earlier files are kept in {folders}.") from None


def _join_database(stage: Stage) -> None:
    """In one transaction. QGIS 3.22 cannot itself add a layer to a file that it is reading."""
    options = ["-nln", stage.layer, "-ds_transaction"]
    if stage.path.lower().endswith(".gpkg"):
        options += ["-f", "GPKG", *["-lco", "SPATIAL_INDEX=NO"] * _has_least_pages(stage.path)]
    else:
        options += ["-f", "SQLite", "-preserve_fid"]
        options += ["-lco", "FID=fid", "-lco", "GEOMETRY_NAME=geom", "-lco", "LAUNDER=NO"]
    options += ["-update", "-overwrite"] if gdal.VSIStatL(stage.path) else []
    # By Arrow, GDAL loses track of a field called ogc_fid, which its own imports bring along.
    with gdal_options(OGR2OGR_USE_ARROW_API="NO"), gdal_errors(stage.task):
        gdal.VectorTranslate(stage.path, str(stage.file), options=options).FlushCache()


def _has_least_pages(path: str) -> bool:
    """In a database with pages of 512 bytes, newer GDAL writes an index that cannot be read."""
    if not os.path.isfile(path):
        return False
    with gdal_errors(f"{path} cannot be read"):
        database = gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_UPDATE)
        result = database.ExecuteSQL("PRAGMA page_size")
        size = result.GetNextFeature().GetFieldAsInteger(0)
        database.ReleaseResultSet(result)
    return bool(size == 512)


def _copy_to_virtual(stage: Stage) -> None:
    folder = stage.path.rpartition("/")[0]
    with gdal_errors(stage.task):
        for stale in (stage.path + ending for ending in _AFTER_NAME):
            if gdal.VSIStatL(stale):
                gdal.Unlink(stale)
        for file in stage.file.parent.iterdir():
            target, complete = gdal.VSIFOpenL(f"{folder}/{file.name}", "wb"), True
            if target is None:
                raise InputError(f"{stage.task}: GDAL cannot write there.")
            with file.open("rb") as source:
                while complete and (chunk := source.read(1 << 24)):
                    complete = gdal.VSIFWriteL(chunk, 1, len(chunk), target) == len(chunk)
            if gdal.VSIFCloseL(target) or not complete:
                raise InputError(f"{stage.task}: only a part of it was stored.")
