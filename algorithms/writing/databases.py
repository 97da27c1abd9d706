"""Tables that cannot be staged as files: those on a server, and layers that are appended to."""

from __future__ import annotations

import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsExpressionContext,
    QgsFeature,
    QgsFields,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingUtils,
    QgsProviderConnectionException,
    QgsProviderRegistry,
    QgsRemappingProxyFeatureSink,
    QgsRemappingSinkDefinition,
    QgsVectorLayer,
)

from ...core import InputError
from ..reading.places import Place, mentions
from ..support.compat import finish_sink
from .destinations import Destination


def reads_table(source: Place, target: Place) -> bool:
    """Whether a layer on a server reads the table ``target``, itself or by a view or a query."""
    if not target.provider or source.provider != target.provider:
        return False
    a, b = QgsDataSourceUri(source.uri), QgsDataSourceUri(target.uri)
    if target.provider == "postgres":
        with suppress(QgsProviderConnectionException):
            return _reads_in_postgres(source, target)
    # Names alone: two that are not known to differ may be the same.
    pairs = (a.database(), b.database()), (a.schema(), b.schema()), (a.table(), b.table())
    return not any(one and two and one.lower() != two.lower() for one, two in pairs)


def _reads_in_postgres(source: Place, target: Place) -> bool:
    """The server is asked, since one database goes by many hosts, sockets and services."""
    identity = "SELECT pg_postmaster_start_time()::text, current_database()::text"
    if _connect(source).executeSql(identity) != _connect(target).executeSql(identity):
        return False
    a, b = QgsDataSourceUri(source.uri), QgsDataSourceUri(target.uri)
    if (a.schema() or "public", a.table()) == (b.schema() or "public", b.table()):
        return True
    if mentions(a.sql(), b.table()):
        return True
    # A layer's table is a name, which QGIS quotes, or the query that it runs itself.
    query = a.table() if a.table().startswith("(") else f"TABLE {a.quotedTablename()}"
    plan = _connect(source).executeSql(f"EXPLAIN (VERBOSE, FORMAT YAML) {query}")
    read = re.findall(r'Relation Name: "(.*)"\s+Schema: "(.*)"', str(plan[0][0]))
    return (b.table(), b.schema() or "public") in read


def _connect(place: Place) -> Any:
    metadata = QgsProviderRegistry.instance().providerMetadata(place.provider)
    return metadata.createConnection(place.uri, {})


@dataclass(frozen=True)
class Shipment:
    """A finished table. It is held back until every other output is made."""

    destination: Destination
    task: str
    fields: QgsFields
    wkb_type: Any
    crs: QgsCoordinateReferenceSystem
    features: Sequence[QgsFeature]

    def send(self, context: QgsProcessingContext, open_layers: Sequence[QgsMapLayer]) -> str:
        """Store the rows, and return what QGIS opens them by."""
        destination = self.destination
        if destination.remapping is not None:
            return self._append(context, open_layers)
        if destination.place.provider == "postgres":
            self._rehearse(context)
        return self._create(destination.sink, context)

    def _create(self, text: str, context: QgsProcessingContext) -> str:
        try:
            sink, made = QgsProcessingUtils.createFeatureSink(
                text, context, self.fields, self.wkb_type, self.crs, self.destination.options
            )
            if not (sink.addFeatures(self.features) and finish_sink(sink)):
                raise InputError(f"{self.task}: {sink.lastError() or 'the rows were rejected.'}")
        except QgsProcessingException as error:
            raise InputError(f"{self.task}: {error}") from None
        del sink
        layer = QgsProcessingUtils.mapLayerFromString(made, context)
        if layer is not None and (stored := _count(layer)) != len(self.features):
            # Older QGIS keeps the server's reason to itself.
            raise InputError(
                f"{self.task}: the server took {stored:,} of {len(self.features):,} rows. Check "
                "for a duplicate key in the key column, or leave the key for the server to number."
            )
        return made

    def _rehearse(self, context: QgsProcessingContext) -> None:
        """QGIS drops the old table first, so the rows must prove acceptable under another name."""
        place = self.destination.place
        uri, trial = QgsDataSourceUri(place.uri), f"bss_trial_{uuid.uuid4().hex[:8]}"
        uri.setDataSource(uri.schema(), trial, uri.geometryColumn(), "", uri.keyColumn())
        aside = QgsProcessingContext()
        aside.setTransformContext(context.transformContext())
        try:
            self._create(f"postgres://{uri.uri(False)}", aside)
        finally:
            aside.temporaryLayerStore().removeAllMapLayers()
            with suppress(QgsProviderConnectionException):
                _connect(place).dropVectorTable(uri.schema() or "public", trial)

    def _append(self, context: QgsProcessingContext, open_layers: Sequence[QgsMapLayer]) -> str:
        text, aside = self.destination.text, QgsProcessingContext()
        layer = next((each for each in open_layers if text in (each.id(), each.name())), None)
        if layer is None:
            place = self.destination.place
            by_gdal = place.layer and not text.startswith("spatialite://")
            source = self.destination.source if by_gdal else text
            layer = QgsProcessingUtils.mapLayerFromString(source, aside)
        if not isinstance(layer, QgsVectorLayer):
            raise InputError(f"{self.task}: there is no such layer to append to.")
        provider, before = layer.dataProvider(), _count(layer)
        # In one call, which databases make one transaction.
        taken = provider.addFeatures(list(self._remapped(layer, context)))[0]
        if not taken or _count(layer) != before + len(self.features):
            raise InputError(f"{self.task}: {provider.lastError() or 'the rows were rejected.'}")
        layer.updateExtents()
        return layer.id() if layer in open_layers else layer.source()

    def _remapped(self, layer: QgsVectorLayer, context: QgsProcessingContext) -> Iterator[Any]:
        remapping = QgsRemappingSinkDefinition(self.destination.remapping)
        remapping.setSourceCrs(self.crs)
        remapping.setDestinationCrs(layer.crs())
        remapping.setDestinationWkbType(layer.wkbType())
        remapping.setDestinationFields(layer.fields())
        proxy = QgsRemappingProxyFeatureSink(remapping, layer.dataProvider())
        scopes = QgsExpressionContext(context.expressionContext())
        scopes.setFields(self.fields)
        proxy.setExpressionContext(scopes)
        proxy.setTransformContext(context.transformContext())
        for feature in self.features:
            yield from proxy.remapFeature(feature)


def _count(layer: QgsVectorLayer) -> int:
    """By reading: a provider's own count may be cached, or an estimate."""
    return sum(1 for _ in layer.dataProvider().getFeatures())
