"""Where a table has its values, its dates and its stations."""

from __future__ import annotations

from dataclasses import dataclass

#: Without an id field, one of these names the stations.
ID_WORDS = ("id", "code", "station", "site", "gauge", "poste", "name")


@dataclass(frozen=True)
class Layout:
    """A map in each of ``fields``, or one for each value of the ``groups``.

    With ``groups`` and no ``fields``, each other column is a station.
    """

    fields: tuple[str, ...]
    #: One field of dates or other groups, or several that make a date together.
    groups: tuple[str, ...] = ()
    #: False for the one field of a single map.
    series: bool = True
    #: The table's field that names the station, and that of the stations' own layer.
    id_field: str = ""
    station_id_field: str = ""
    #: Whether stations without a value are wanted too.
    with_gaps: bool = False
    #: Whether ``groups`` must be dates.
    dated: bool = False
    #: Whether ``fields`` divide the period of their row, as the days of a month do.
    divided: bool = False
    #: DATE_FORMAT, and TIME_SHIFT in hours.
    date_format: str = ""
    time_shift: float = 0.0

    @property
    def names(self) -> list[str]:
        return [name for name in (*self.fields, *self.groups, self.id_field) if name]
