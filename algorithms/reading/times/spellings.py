"""The ways in which a date is spelt.

Each is a pattern for a text's *shape*: the text in lower case, with 0 for every digit. A column has
few shapes, so each is matched once, and the digits of all its texts are taken together.
"""

from __future__ import annotations

import re
from functools import lru_cache

from ....core import InputError
from ..labels import without_accents
from ..numbers import tidy

ZEROS = str.maketrans("123456789", "0" * 9)
#: English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
#: Hours east of Greenwich. Names such as CST and IST stand for several zones, and are left out.
ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}

_HALF = r"(?P<half>[ap])\.? ?m\.?"
_ZONE = (
    rf" ?\(?(?P<zone>{'|'.join(ZONES)})?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?\)?"
)
_CLOCK = (
    r"(?P<hour>00?)(?:[-:.h_]?(?P<minute>00)"
    r"(?:[-:._]?(?P<second>00)(?:[.,](?P<fraction>0{1,9}))?)?)?"
    rf"h?(?: ?{_HALF})?"
)
_TIME = rf"(?:(?:[t_.,-]| - |,? +){_CLOCK})?{_ZONE}"
_WORD = r"(?P<word>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|er)?"
_GAP = r"(?: de |[-./_, ]*)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"

#: Three numbers whose order the column must show.
_OPEN = rf"(?P<first>00?)(?P<mark>[-/._]) ?(?P<middle>00?)(?P=mark) ?(?P<last>0000|00?){_TIME}"
_PLAIN = (
    rf"(?P<year>0000)(?P<mark>[-/._ ])(?P<month>00?)(?P=mark)(?P<day>00?){_TIME}",
    _WEEKDAY + _OPEN,
    rf"{_WEEKDAY}{_DAY}{_GAP}{_WORD}{_GAP}(?P<year>0000|00){_TIME}",
    rf"{_WEEKDAY}{_WORD}{_GAP}{_DAY}[-,/ ]+(?P<year>0000|00){_TIME}",
    rf"(?P<year>0000){_GAP}{_WORD}(?:{_GAP}{_DAY}{_TIME})?",
    rf"{_WORD}{_GAP}'?(?P<year>0000|00)",
    rf"(?P<year>0000)[年년] ?(?P<month>00?)[月월](?: ?(?P<day>00?)[日일]{_TIME})?",
    rf"(?P<year>0000)(?P<month>00)(?P<day>00)[t_ -]{_CLOCK}{_ZONE}",
)
#: These may as well be codes or plain numbers.
_NUMBERS = (
    r"(?P<year>0000)(?:[-/._m]?(?P<month>00))?",
    r"(?P<year>0000)[-/_](?P<month>0)",
    r"(?P<month>00?)[-/._](?P<year>0000)",
    r"(?P<year>0000)[-_]?(?P<ordinal>000)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)"
    rf"(?:(?P<hour>00)(?::?(?P<minute>00)(?::?(?P<second>00))?)?{_ZONE})?",
)
PLAIN = tuple(map(re.compile, _PLAIN))
NUMBERS = tuple(map(re.compile, _NUMBERS))
MONTH_ALONE = re.compile(_WORD)

_LIKE_A_DATE = re.compile(
    r"(?<![\d./-])(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d{4}|\d\d))(?!\d)|^\d{8}[t ]\d"
)
_TOKEN = re.compile(r"'[^']*'|[aA][pP]|(.)\1*", re.DOTALL)
_GROUPS = {"y": "year", "M": "month", "d": "day", "h": "hour", "m": "minute", "s": "second"}


@lru_cache(maxsize=1000)
def month_of(word: str) -> int:
    """From 1 to 12 for a month's name or its first three letters or more; else 0."""
    word = without_accents(word.lower()).rstrip(".")
    found = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 and len(word) >= 3 else 0


def looks_like_a_date(text: str) -> bool:
    text = tidy(text)
    worded = re.fullmatch(r"(\d*)[-./ ]*([^\W\d_]+)[-./ ]*(\d[\d\W]*.*)?", text)
    return bool(
        _LIKE_A_DATE.search(text) or (worded and month_of(worded[2]) and (worded[1] or worded[3]))
    )


def from_notation(notation: str, title: str) -> re.Pattern[str]:
    """The spelling that Qt's notation describes. A time may follow a date without being named."""
    tokens = [match[0] for match in _TOKEN.finditer(notation.strip())]
    timed = any(token[0] in "hH" for token in tokens)
    # Without hours, mm can only be meant as the month.
    same = str.maketrans("YDH" + ("" if timed else "m"), "ydh" + ("" if timed else "M"))
    tokens = [token if token[0] == "'" else token.translate(same) for token in tokens]
    pieces = [
        _piece(token, after_digits=k > 0 and tokens[k - 1][0] in _GROUPS)
        for k, token in enumerate(tokens)
    ]
    dated = any("<day>" in piece for piece in pieces)
    try:
        pattern = re.compile("".join(pieces) + (_TIME if dated and not timed else ""))
    except re.error:
        pattern = re.compile("")
    named = set(pattern.groupindex)
    monthly = bool(named & {"month", "word"})
    if "%" in notation or not (
        {"year"} <= named and monthly if dated else monthly or "year" in named
    ):
        raise InputError(
            f"{title} cannot be used: '{notation}'. Write yyyy or yy for the year, MM or MMM for "
            "the month, dd for the day and HH:mm for the time, each once, as in dd/MM/yy. Put "
            "other letters in single quotes."
        )
    return pattern


def _piece(token: str, after_digits: bool) -> str:
    letter, length = token[0], len(token)
    if token.lower() == "ap":
        return _HALF
    if letter == "M" and length > 2:
        return _WORD
    if letter == "d" and length > 2:
        return r"[^\W\d_]+\.?"
    if letter == "y":
        return f"(?P<year>{'0000' if length > 2 else '00'})"
    if letter in _GROUPS:
        return f"(?P<{_GROUPS[letter]}>{'00' if after_digits and length > 1 else '00?'})"
    if letter in "zt":
        return "(?P<fraction>0{1,9})" if letter == "z" else _ZONE
    return re.escape(token.strip("'").lower().translate(ZEROS))
