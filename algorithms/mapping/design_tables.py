"""The layers of a design: the new stations, and the order of closing."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPoint, QgsWkbTypes

from ...core.space import geodesy
from ..reading.points import Points
from ..support.compat import field
from ..writing import styles
from ..writing.outputs import Outputs
from ..writing.tables import carried_fields, plain, write_features
from .designing import DesignResult

KINDS = {"station": "String", "rank": "Int", "error": "Double", "pair": "Int"}
Columns = Mapping[str, np.ndarray]


def write(found: DesignResult, outputs: Outputs) -> None:
    if outputs.wanted("OUTPUT"):
        _new_stations(found, outputs)
    if outputs.wanted("RANKING") and found.closed:
        _ranking(found, outputs)


def _new_stations(found: DesignResult, outputs: Outputs) -> None:
    plan, study_area = found.added, found.study_area
    columns = {"rank": np.arange(1, len(plan.rows) + 1), "error": plan.errors}
    if plan.partners is not None:
        pairs, seconds = np.full(len(plan.rows), np.nan), np.flatnonzero(plan.partners >= 0)
        pairs[seconds], pairs[plan.partners[seconds]] = plan.partners[seconds] + 1, seconds + 1
        columns["pair"] = pairs
    if study_area.layer is not None:
        _with_attributes(outputs, "OUTPUT", study_area.layer, study_area.rows[plan.rows], columns)
    else:
        frame = study_area.area.frame
        x = geodesy.wrap(plan.x, 0) if frame.across_seam else plan.x
        _points(outputs, "OUTPUT", frame.crs, x, plan.y, columns, [], [[]] * len(x))
    outputs.style("OUTPUT", styles.new_stations)


def _ranking(found: DesignResult, outputs: Outputs) -> None:
    plan, network, owners = found.closed, found.network, found.owners
    if plan is None or network is None:
        return
    stations, rows = network.stations, np.flatnonzero(owners >= 0)
    # In a long table, a row's attributes are those of one date, and not the station's.
    long = network.is_series and network.inputs.layout.groups and not network.inputs.places
    if long:
        rows = rows[np.unique(owners[rows], return_index=True)[1]]
    ranks, errors = np.full((2, owners.max() + 1), np.nan)
    ranks[plan.rows], errors[plan.rows] = np.arange(1, len(plan.rows) + 1), plan.errors
    rows = rows[np.argsort(ranks[owners[rows]], kind="stable")]
    columns = {"rank": ranks[owners[rows]], "error": errors[owners[rows]]}
    if long:
        names = {"station": np.array(network.ids, object)[owners[rows]]}
        x, y = (axis[rows] for axis in stations.own)
        _points(outputs, "RANKING", stations.crs, x, y, {**names, **columns}, [], [[]] * len(x))
    else:
        _with_attributes(outputs, "RANKING", stations, rows, columns)
    count = len(plan.rows)
    outputs.style("RANKING", lambda layer: styles.closing(layer, count))


def _with_attributes(
    outputs: Outputs, name: str, table: Points, rows: np.ndarray, columns: Columns
) -> None:
    ids = table.rows.ids[rows].tolist()
    attributes: dict[int, list[object]] = {}
    wanted = set(ids)
    for feature in table.records.features():
        outputs.log.check()
        if len(attributes) == len(wanted):
            break
        if feature.id() in wanted:
            attributes[feature.id()] = feature.attributes()
    # A GeoPackage lists its rows by their fid, so the input's own must not become that.
    fields = carried_fields(outputs, table.records, list(columns), True)
    x, y = (axis[rows] for axis in table.own)
    _points(outputs, name, table.crs, x, y, columns, fields, [attributes[k] for k in ids])


def _points(
    outputs: Outputs,
    name: str,
    crs: QgsCoordinateReferenceSystem,
    x: np.ndarray,
    y: np.ndarray,
    columns: Columns,
    fields: list[object],
    attributes: list[list[object]],
) -> None:
    def cell(key: str, row: int) -> object:
        value = plain(columns[key][row])
        return int(value) if KINDS[key] == "Int" and value is not None else value

    rows = (
        (QgsGeometry(QgsPoint(east, north)), [*own, *(cell(key, k) for key in columns)])
        for k, (east, north, own) in enumerate(zip(x.tolist(), y.tolist(), attributes))
    )
    fields = [*fields, *(field(key, KINDS[key]) for key in columns)]
    point = QgsWkbTypes.Type.Point
    write_features(outputs, name, fields, rows, len(x), outputs.log.check, point, crs)
