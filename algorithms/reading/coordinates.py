"""Coordinates in a table: which columns hold them, and degrees with minutes and seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .labels import words_of
from .numbers import tidy

#: Coordinate columns that are found by name. The first pairs are degrees.
DEGREE_NAMES = [(x, y) for x in ("lon", "long", "lng", "longitude") for y in ("lat", "latitude")]
DEGREE_NAMES += [("dec_long_va", "dec_lat_va")]
PLANE_NAMES = [("x", "y"), ("easting", "northing"), ("east", "north"), ("xcoord", "ycoord")]
PLANE_NAMES += [("x_coord", "y_coord"), ("point_x", "point_y")]
#: Words that make a longer or a foreign name one of a coordinate.
_LONGITUDE = re.compile(
    r"lon|long|lng|longitud\w*|(geo\w*)?(lange|laenge)(ngrad)?|lengte\w*|dlugosc|долгота|boylam"
)
_LATITUDE = re.compile(r"lat|latitud\w*|(geo\w*)?breite(ngrad)?|breedte\w*|szerokosc|широта|enlem")
_EASTING = re.compile(r"x|east(ing)?|utm[xe]|rechtswert|ostwert|este")
_NORTHING = re.compile(r"y|north(ing)?|utm[yn]|hochwert|nordwert|norte")
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([^\W\d]*)\s*([+-]?)\s*{_NUMBER}(?:\s*(?:[°º˚:]|d(?:eg)?|\s)\s*(?:{_NUMBER}"
    rf"(?:\s*(?:['′´`:]|m(?:in)?|\s)\s*(?:{_NUMBER}\s*(?:''|′′|´´|[\"″”]|sec)?)?)?)?)?\s*([^\W\d]*)"
)
#: Degrees, minutes and seconds with nothing between them, such as 000712W.
_PACKED = re.compile(r"(?<![\d.,])(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?)(?![\d.,])")
#: Hemispheres. O is east in German and Dutch, but west in French, Spanish, Portuguese and Italian.
_SIGNS = {**dict.fromkeys(("", "n", "e", "l", "с", "в", "north", "east"), 1)}
_SIGNS |= dict.fromkeys(("s", "w", "z", "ю", "з", "south", "west"), -1)


def _named(pattern: re.Pattern[str], names: Sequence[str]) -> list[str]:
    return [name for name in names if any(map(pattern.fullmatch, words_of(name)))]


def in_degrees(pair: Sequence[str]) -> bool:
    """Whether the names of these x and y columns say longitude and latitude."""
    return len(pair) == 2 and bool(_named(_LONGITUDE, pair[:1]) and _named(_LATITUDE, pair[1:]))


def likely_pairs(names: Sequence[str], planar_first: bool) -> list[tuple[str, str]]:
    """Longitude and latitude, and easting and northing, where just one column fits each."""
    kinds = [(_LONGITUDE, _LATITUDE), (_EASTING, _NORTHING)][:: -1 if planar_first else 1]
    found = [(_named(x, names), _named(y, names)) for x, y in kinds]
    return [(x[0], y[0]) for x, y in found if len(x) == len(y) == 1 and x != y]


def is_coordinate_name(name: str) -> bool:
    return any(_named(each, [name]) for each in (_LONGITUDE, _LATITUDE, _EASTING, _NORTHING))


def angles(raw: Sequence[Any], rows: np.ndarray, sign_of_o: int | None) -> np.ndarray:
    """Decimal degrees of some ``rows``, or NaN. Raises LookupError for an O of unknown sign."""
    values = np.full(len(rows), np.nan)
    for k, row in enumerate(rows):
        match = _ANGLE.fullmatch(_PACKED.sub(r"\1 \2 \3", tidy(raw[row]).replace("º", "°")))
        if not match or (match[1] and match[6]):
            continue
        letter = match[1] or match[6]
        if letter == "o" and sign_of_o is None:
            raise LookupError(raw[row])
        sign = sign_of_o if letter == "o" else _SIGNS.get(letter)
        degrees, minutes, seconds = (float((match[g] or "0").replace(",", ".")) for g in (3, 4, 5))
        if sign and max(minutes, seconds) <= 60 and degrees <= 360:
            values[k] = (-1 if match[2] == "-" else sign) * (
                degrees + minutes / 60 + seconds / 3600
            )
    return values


def sign_of_o(raw: Sequence[Any], name: str) -> int | None:
    """By the other hemisphere's letter if the column has it, or else by the language of
    its name."""
    letters = set(
        re.findall(
            r"[ewl]",
            " ".join(tidy(value).strip("0123456789")[-1:] + tidy(value)[:1] for value in raw),
        )
    )
    if letters:
        return 1 if "w" in letters else -1
    words = " ".join(words_of(name))
    if re.search("lange|laenge|lengte", words):
        return 1
    return -1 if re.search(r"longitud(ine)?\b", words) else None
