"""Coordinates in a table: which columns hold them, and degrees with minutes and seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .labels import distinct, has_word, named, words_of
from .numbers import is_number, tidy
from .records import Records

#: Coordinate columns that are found by name. The first pairs are degrees.
DEGREE_NAMES = [(x, y) for x in ("lon", "long", "lng", "longitude") for y in ("lat", "latitude")]
DEGREE_NAMES += [("dec_long_va", "dec_lat_va")]
PLANE_NAMES = [("x", "y"), ("easting", "northing"), ("east", "north"), ("xcoord", "ycoord")]
PLANE_NAMES += [("x_coord", "y_coord"), ("point_x", "point_y")]
#: Words that make a longer or a foreign name one of a coordinate.
_LONGITUDE = (
    r"lon|long|lng|longitud\w*|(geo\w*)?(lange|laenge)(ngrad)?|lengte\w*|dlugosc|долгота|boylam"
)
_LATITUDE = r"lat|latitud\w*|(geo\w*)?breite(ngrad)?|breedte\w*|szerokosc|широта|enlem"
_EASTING = r"x|east(ing)?|utm[xe]|rechtswert|ostwert|este"
_NORTHING = r"y|north(ing)?|utm[yn]|hochwert|nordwert|norte"
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([^\W\d]*)\s*([+-]?)\s*{_NUMBER}(?:\s*(?:[°º˚:]|d(?:eg)?|\s)\s*(?:{_NUMBER}"
    rf"(?:\s*(?:['′´`:]|m(?:in)?|\s)\s*(?:{_NUMBER}\s*(?:''|′′|´´|[\"″”]|sec)?)?)?)?)?\s*([^\W\d]*)"
)
#: Degrees, minutes and seconds with nothing between them, such as 000712W.
_PACKED = re.compile(r"(?<![\d.,])(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?)(?![\d.,])")
#: Degrees and decimal minutes with nothing between them, as in NMEA sentences.
_NMEA = re.compile(r"\d{4,5}[.,]\d")
#: Hemispheres. O is east in German and Dutch, but west in French, Spanish, Portuguese and Italian.
_SIGNS = {**dict.fromkeys(("", "n", "e", "l", "с", "в", "north", "east"), 1)}
_SIGNS |= dict.fromkeys(("s", "w", "z", "ю", "з", "south", "west"), -1)
#: For longitude and latitude: words in the name of a column of hemispheres, and what it holds.
_HEMISPHERES = (
    (rf"ew|we|e|hem(isphere)?|{_LONGITUDE}", {"e", "w", "east", "west"}),
    (rf"ns|sn|n|hem(isphere)?|{_LATITUDE}", {"n", "s", "north", "south"}),
)


def in_degrees(pair: Sequence[str]) -> bool:
    """Whether the names of these x and y columns say longitude and latitude."""
    return len(pair) == 2 and has_word(pair[0], _LONGITUDE) and has_word(pair[1], _LATITUDE)


def likely_pairs(names: Sequence[str], planar_first: bool) -> list[tuple[str, str]]:
    """Longitude and latitude, and easting and northing, where just one column fits each."""
    kinds = [(_LONGITUDE, _LATITUDE), (_EASTING, _NORTHING)][:: -1 if planar_first else 1]
    found = [[named(names, words) for words in kind] for kind in kinds]
    return [(x[0], y[0]) for x, y in found if len(x) == len(y) == 1 and x != y]


def is_coordinate_name(name: str) -> bool:
    return has_word(name, f"{_LONGITUDE}|{_LATITUDE}|{_EASTING}|{_NORTHING}")


def angles(raw: Sequence[Any], rows: np.ndarray, name: str) -> np.ndarray:
    """Decimal degrees of some ``rows``, or NaN. Raises LookupError for an O of unknown sign."""
    values, whole = np.full(len(rows), np.nan), np.zeros(len(rows), bool)
    packed, of_o = False, sign_of_o(raw, name)
    for k, row in enumerate(rows):
        match = _ANGLE.fullmatch(_PACKED.sub(r"\1 \2 \3", tidy(raw[row]).replace("º", "°")))
        if not match or (match[1] and match[6]):
            continue
        letter = match[1] or match[6]
        if letter == "o" and of_o is None:
            raise LookupError(raw[row])
        sign = of_o if letter == "o" else _SIGNS.get(letter)
        degrees, minutes, seconds = (float((match[g] or "0").replace(",", ".")) for g in (3, 4, 5))
        whole[k] = bool(letter) and not match[4]
        packed |= bool(whole[k] and _NMEA.match(match[3]))
        if sign and max(minutes, seconds) <= 60:
            sign = -1 if match[2] == "-" else sign
            values[k] = sign * (degrees + minutes / 60 + seconds / 3600)
    if packed and not _is_planar(name):
        values[whole] = from_nmea(values[whole])
    return np.where(np.abs(values) <= 361, values, np.nan)


def _is_planar(name: str) -> bool:
    """A local grid is written as 1000.5E too. An x or a y may be either."""
    return name.lower() not in ("x", "y") and has_word(name, f"{_EASTING}|{_NORTHING}")


def from_nmea(values: np.ndarray) -> np.ndarray:
    """Decimal degrees, from a GPS receiver's 5334.1052 for 53° 34.1052′. NaN for other numbers."""
    degrees, minutes = np.divmod(np.abs(np.nan_to_num(values)), 100)
    valid = (minutes <= 60) & (degrees <= 180)
    return np.where(valid, np.sign(values) * (degrees + minutes / 60), np.nan)


def hemisphere_fields(records: Records, pair: Sequence[str]) -> list[str]:
    """The columns of E or W, and of N or S; or nothing. Each follows its number or is named so."""
    names, found = records.fields.names(), []
    if not pair or any(map(_is_planar, pair)):
        return []
    for own, (words, letters) in zip(pair, _HEMISPHERES):
        after = names[records.index(own) + 1 :][:1]
        for name in after + named(names, words):
            cells = {tidy(cell) for cell in set(records.head()[names.index(name)])} - {""}
            if cells and cells <= letters and names.count(name) == 1:
                found.append(name)
                break
    packed = any(map(_NMEA.match, records.head()[records.index(pair[1])]))
    return found if len(found) == 2 and (packed or in_degrees(pair)) else []


def with_hemispheres(
    places: Sequence[np.ndarray], letters: Sequence[Sequence[Any]], first: Sequence[str]
) -> list[np.ndarray] | None:
    """Longitudes and latitudes with their signs, or None if the numbers are not degrees.

    ``first`` are some of the latitudes as they are written.
    """
    x, y = np.abs(places)
    if np.mean(y[~np.isnan(y)] > 90) > 0.5 or any(map(_NMEA.match, first)):
        x, y = from_nmea(x), from_nmea(y)
    if np.count_nonzero((x <= 360) & (y <= 90)) < 0.8 * np.count_nonzero(np.isfinite(sum(places))):
        return None
    signs = []
    for raw in letters:
        texts, member = distinct(raw)
        signs.append(np.array([_SIGNS.get(tidy(text) or "?", np.nan) for text in texts])[member])
    return [x * signs[0], y * signs[1]]


def counts_rows(columns: Sequence[Sequence[str]]) -> bool:
    """Whether the first of some columns without names numbers or names the points."""
    if len(columns) < 4 or not all(any(map(is_number, column[:1])) for column in columns[1:3]):
        return False
    first, second = columns[:2]
    # A grid's x may count too, but along a row of one y.
    if 2 * len(set(second)) <= len(second) or len(set(first)) < 0.9 * len(first):
        return False
    numbers = list(filter(is_number, first))
    if 2 * len(numbers) < len(first):
        return True
    if len(numbers) < 3 or not all(map(str.isdecimal, numbers)):
        return False
    steps = np.diff(np.array(numbers, float))
    even = np.mean(steps == np.median(steps)) >= 0.5
    if all(map(str.isdecimal, second)):
        # The x of a transect goes in even steps too, but seldom in steps of 1.
        return bool(even and abs(np.median(steps)) == 1)
    # Whole numbers beside decimals. Those of a survey that was filtered or sorted have no order,
    # but then the third column is too large for a height, or as wide as the second.
    a, b = ([float(tidy(v).replace(",", ".")) for v in c if is_number(v)] for c in columns[1:3])
    small = abs(np.median(steps)) == 1 or max(map(int, numbers)) < 100_000
    return bool((even and small) or min(b) > 100_000 or np.ptp(a) / 3 < np.ptp(b) < 3 * np.ptp(a))


def sign_of_o(raw: Sequence[Any], name: str) -> int | None:
    """By the other hemisphere's letter in the column, or else by the language of its name."""
    ends = (text.strip("0123456789")[-1:] + text[:1] for text in map(tidy, raw))
    letters = set("".join(ends)) & set("ewl")
    if letters:
        return 1 if "w" in letters else -1
    words = " ".join(words_of(name))
    if re.search("lange|laenge|lengte", words):
        return 1
    return -1 if re.search(r"longitud(ine)?\b", words) else None
