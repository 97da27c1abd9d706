"""Output files: checked first, written under a temporary name, and moved into place together."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from osgeo import gdal
from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFileDestination,
    QgsProviderRegistry,
    QgsVectorFileWriter,
)

from ...core import InputError
from .compat import gdal_errors
from .run import Run
from .sources import vector_layer

#: Files beside an output that describe the old one, by what follows its name or its stem.
_AFTER_NAME = (".aux.xml", ".ovr", ".msk", "-wal", "-shm")
_AFTER_STEM = {".shp": (".qix", ".sbn", ".sbx", ".prj", ".qpj", ".cpg"), ".asc": (".prj",)}
_LAYER_IN_FILE = re.compile(
    r"""ogr:dbname='(?P<file>.*)' table="(?P<layer>.*?)".*"""
    r"""|(?P<path>.*?)\|layername=(?P<name>[^|]*).*"""
)


@dataclass(frozen=True)
class Staged:
    final: Path
    temporary: Path
    #: The name of the layer, if it joins a GeoPackage whose other layers stay.
    layer: str = ""

    @property
    def source(self) -> str:
        return f"{self.final}|layername={self.layer}" if self.layer else str(self.final)


class Outputs:
    """Used as a context manager: the files move into place only if its block succeeds."""

    def __init__(self, run: Run) -> None:
        self.run = run
        #: What the algorithm returns for the outputs that were written.
        self.results: dict[str, Any] = {}
        #: The GeoPackages that gained a layer.
        self.joined: list[Path] = []
        self._staged: dict[str, Staged] = {}
        self._folders: list[Path] = []

    def __enter__(self) -> Outputs:
        try:
            self._plan()
        except BaseException:
            self._clear()
            raise
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self.run.check()
                self._commit()
        finally:
            self._clear()

    def wanted(self, name: str) -> bool:
        return self.run.given(name)

    def is_file(self, name: str) -> bool:
        """A table may also be in memory or in a database."""
        return name in self._staged

    def file(self, name: str) -> Staged:
        return self._staged[name]

    def written(self, name: str) -> None:
        self.results[name] = self._staged[name].source

    def _plan(self) -> None:
        run = self.run
        taken = [
            (path, layer, f"the input {run.label(name)}") for name, path, layer in _inputs(run)
        ]
        for definition in run.algorithm.destinationParameterDefinitions():
            name = definition.name()
            if not self.wanted(name):
                continue
            path, layer = self._resolve(definition)
            for other, other_layer, owner in taken if path else []:
                if _same_file(path, other) and (
                    not (layer and other_layer) or layer.lower() == other_layer
                ):
                    raise InputError(
                        f"{run.label(name)} would overwrite {owner}: {path}. Choose another name."
                    )
            if path:
                taken.append((path, layer.lower(), f"the output {run.label(name)}"))
                if not layer or path.lower().endswith(".gpkg"):
                    self._stage(name, path, layer)

    def _resolve(self, definition: Any) -> tuple[str, str]:
        """An output's file, if it has one, and its layer if that is only a part of the file."""
        run, name = self.run, definition.name()
        is_table = isinstance(definition, QgsProcessingParameterFeatureSink)
        if is_table:
            text, given = run.text(name), run.parameters.get(name)
            if match := _LAYER_IN_FILE.fullmatch(text):
                return match["file"] or match["path"], match["layer"] or match["name"]
            appends = isinstance(given, QgsProcessingOutputLayerDefinition) and given.useRemapping()
            if appends or text == QgsProcessing.TEMPORARY_OUTPUT or re.match(r"\w{3,}:|/vsi", text):
                return "", ""
        is_file = isinstance(definition, QgsProcessingParameterFileDestination)
        # For a layer, this call also asks QGIS to load it afterwards if the user wants that.
        given = run.get("FileOutput" if is_file else "OutputLayer", name)
        path = given if Path(given).suffix else f"{given}.{definition.defaultFileExtension()}"
        path = os.path.abspath(path)
        if path != given and run.context.willLoadLayerOnCompletion(given):
            layers = run.context.layersToLoadOnCompletion()
            layers[path] = layers.pop(given)
            run.context.setLayersToLoadOnCompletion(layers)
        if is_table and not QgsVectorFileWriter.driverForExtension(Path(path).suffix):
            raise InputError(
                f"{run.label(name)} has the unknown extension '{Path(path).suffix}'. "
                "Use .gpkg, .shp or .csv."
            )
        bare = is_table and definition.dataType() == QgsProcessing.SourceType.TypeVector
        if bare and path.lower().endswith(".shp"):
            raise InputError(f"{run.label(name)} is a table without shapes. Use .csv or .gpkg.")
        return path, ""

    def _stage(self, name: str, path: str, layer: str) -> None:
        final = Path(path)
        problem = f"{self.run.label(name)} cannot be written to {path}"
        try:
            if final.exists() and not (final.is_file() and os.access(final, os.W_OK)):
                raise InputError(f"{problem}: that is a folder, or is read-only.")
            # Beside the final file, so that the move is a rename on one disk.
            folder = Path(tempfile.mkdtemp(prefix=".bss-", dir=final.resolve().parent))
        except OSError as error:
            raise InputError(f"{problem}: {error.strerror}. Choose another folder.") from None
        self._folders.append(folder)
        (folder / "new").mkdir()
        self._staged[name] = Staged(final, folder / "new" / final.resolve().name, layer)
        given: Any = self.run.parameters.get(name)
        if layer and getattr(given, "destinationProject", None):
            details = QgsProcessingContext.LayerDetails(
                given.destinationName or layer, given.destinationProject, name
            )
            self.run.context.addLayerToLoadOnCompletion(self._staged[name].source, details)

    def _commit(self) -> None:
        moves: list[tuple[Path, Path]] = []
        for staged in (self._staged[name] for name in self.results if name in self._staged):
            if staged.layer:
                _join_geopackage(staged)
                self.joined.append(staged.final)
                continue
            new, final = staged.temporary.parent, staged.final.resolve()
            stale = [final.name + ending for ending in _AFTER_NAME]
            stale += [final.stem + ending for ending in _AFTER_STEM.get(final.suffix.lower(), ())]
            for file in dict.fromkeys([*stale, *os.listdir(new)]):
                if (final.parent / file).is_file():
                    moves.append((final.parent / file, new.parent / f"old-{len(moves)}"))
            moves += [(file, final.parent / file.name) for file in new.iterdir()]
        for done, (source, target) in enumerate(moves):
            try:
                os.replace(source, target)
            except OSError as error:
                for origin, moved in reversed(moves[:done]):
                    os.replace(moved, origin)
                raise InputError(
                    f"{source.name} cannot be replaced: {error.strerror}. If it is open in QGIS "
                    "or another program, close it or choose another name."
                ) from None

    def _clear(self) -> None:
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)


def _join_geopackage(staged: Staged) -> None:
    """In one transaction. QGIS 3.22 cannot itself add a layer to a file that it is reading."""
    options = ["-f", "GPKG", "-nln", staged.layer, "-ds_transaction"]
    options += ["-update", "-overwrite"] if staged.final.exists() else []
    with gdal_errors(f"{staged.source} cannot be written"):
        gdal.VectorTranslate(str(staged.final), str(staged.temporary), options=options).FlushCache()


def refresh_layers(context: QgsProcessingContext, files: list[Path]) -> None:
    """Until its open layers are reloaded, QGIS does not see a file's new ones. Main thread only."""
    for store in (context.project(), context.temporaryLayerStore()) if files else ():
        for layer in [] if store is None else store.mapLayers().values():
            if any(_same_file(str(file), layer.source().partition("|")[0]) for file in files):
                layer.reload()


def _inputs(run: Run) -> Iterator[tuple[str, str, str]]:
    """Each input's parameter, with each of its files and its layer there."""
    registry = QgsProviderRegistry.instance()
    for definition in run.algorithm.parameterDefinitions():
        name = definition.name()
        if isinstance(definition, QgsProcessingParameterFeatureSource) and run.given(name):
            layer = vector_layer(run, name)
            if layer is None:
                yield name, run.text(name), ""
                continue
            parts = registry.decodeUri(layer.providerType(), layer.source())
            path, inner = str(parts.get("path") or ""), parts.get("layerName") or ""
            if not inner and path.lower().endswith(".gpkg") and layer.dataProvider().subLayers():
                inner = layer.dataProvider().subLayers()[0].split("!!::!!")[1]
            yield name, path, str(inner).lower()
            if path.lower().endswith(".shp"):
                yield name, path[:-3] + "dbf", ""
        for source in run.rasters.get(name, []):
            path = str(registry.decodeUri(source.provider.name(), source.uri).get("path") or "")
            for file in [path, *_members(path)]:
                yield name, file, "a raster"


def _members(path: str) -> list[str]:
    """The files that a VRT reads."""
    if not (path.lower().endswith(".vrt") and os.path.isfile(path)):
        return []
    with gdal_errors(f"{path} cannot be read"):
        return gdal.Open(path).GetFileList() or []


def _same_file(a: str, b: str) -> bool:
    try:
        return os.path.samefile(a, b)
    except (OSError, ValueError):
        return bool(b) and os.path.normcase(os.path.realpath(a)) == os.path.normcase(
            os.path.realpath(b)
        )
