"""One cell's text as a date, under each order of day, month and year."""

import datetime
import re
from math import nan
from typing import NamedTuple

from rtss.reading.table.vocabulary import unaccented

ORDERS = ("dmy", "mdy", "ymd")
EPOCH = datetime.date(1970, 1, 1).toordinal()
# A quick test, in RE2 syntax, that lets through everything that ``read_date`` can read.
MAY_BE_DATE = (
    r"\d ?[-/.年년] ?\d{1,2} ?[-/.月월] ?\d|\pL{3}.*\d\d|^\d{8}[T ]\d|^\d{1,4} \d{1,2} \d{2}|^\D\d{8}$|\d_\d+_\d"
)
WEEK_LABEL = (
    r"(?i)^(?:(\d{4})[-/ _]?(?:w|wk|week|kw|s|se|ew) ?(\d{1,2})|(?:w|wk|week|kw) ?(\d{1,2})[-/ ,]+(\d{4})|"
    r"\d\d-?w\d\d?)$"
)

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_TIME = re.compile(
    r"(?:t|,? |(?<=\d{4}):)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[a-z]{1,3}t)? ?"
    r"(?:([+-])(\d\d):?(\d\d)?)?$"
)
# As in the names of files, which cannot hold a colon.
_TIME_WITH_DASHES = re.compile(r"t(\d\d)[-.](\d\d)[-.](\d\d)(?:[-.]\d+(?=[+z]|$))?(?:([+-]\d\d)-?(\d\d)|z)?$")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/. 年년] ?(\d{1,2}) ?[-/. 月월] ?(\d{1,4})[.日일]?|(\d{4})(\d\d)(\d\d)")
# A period given by its first and last days is dated at its end.
_RANGE = re.compile(r"([^:]{6,}?)(?: - | to | ?[–~] ?|/(?=\d{4}-\d\d-))([^:]{6,})")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


class ParsedDates(NamedTuple):
    """Days since 1970 under each order, NaN where impossible, and seconds that put a day's reports in order."""

    dmy: float
    mdy: float
    ymd: float
    seconds: float = 0.0


_NO_DATE = ParsedDates(nan, nan, nan)


def read_date(text: str) -> ParsedDates:
    """The date as it is written: an offset from UTC orders the reports of a day, but never moves the day."""
    if plain := _ISO.fullmatch(text):  # The commonest by far, and so spared the searches below.
        return ParsedDates(*[day_number(*plain.groups())] * len(ORDERS))
    if week := _RANGE.fullmatch(text):
        days = list(zip(read_date(week[1])[:3], read_date(week[2])[:3], strict=True))
        lengths = [6] if any(end - start == 6 for start, end in days) else range(1, 31)
        return ParsedDates(*(end if end - start in lengths else nan for start, end in days))
    text = _WEEKDAY.sub("", text.lower().rstrip("*† "))
    text = _TIME_WITH_DASHES.sub(_with_colons, text)
    seconds = 0.0
    if time := _TIME.search(text):
        text, seconds = text[: time.start()], _seconds(time)
    # R, Stata and databases put a letter or a dash before a column's name that starts with a digit.
    if numeric := _NUMERIC.fullmatch(re.sub(r"^[x_]|^d(?=20)", "", text).replace("_", "-")):
        first, second, third = (part for part in numeric.groups() if part)
        year_first = day_number(first, second, third)
        if len(first) > 2:
            return ParsedDates(year_first, year_first, year_first, seconds)
        return ParsedDates(day_number(third, second, first), day_number(third, first, second), year_first, seconds)
    day = _with_month_name(text)
    return _NO_DATE if day is None else ParsedDates(day, day, day, seconds)


def day_number(year: str | int, month: str | int, day: str | int) -> float:
    if len(str(year)) not in (2, 4):
        return nan
    century = 0 if len(str(year)) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return datetime.date(century + int(year), int(month), int(day)).toordinal() - EPOCH
    except (ValueError, OverflowError):
        return nan


def month_number(name: str) -> float:
    return _MONTHS.get(unaccented(name.lower()).rstrip("."), nan)


def iso(day: float) -> str:
    return datetime.date.fromordinal(int(day) + EPOCH).isoformat()


def _with_month_name(text: str) -> float | None:
    parts = re.findall(r"\d+|[^\W\d_]+", unaccented(text))
    parts = [part for part in parts if part not in ("st", "nd", "rd", "th", "of", "de", "er")]
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    numbers = [part for part in parts if part.isdecimal()]
    if (len(parts), len(months), len(numbers)) != (3, 1, 2):
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return day_number(year, months[0], day)


def _with_colons(time: re.Match[str]) -> str:
    return "t{}:{}:{}{}{}".format(*time.groups(default=""))


def _seconds(time: re.Match[str]) -> float:
    hour, minute, second, half, sign, offset_hours, offset_minutes = time.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    offset = (60 * int(offset_hours or 0) + int(offset_minutes or 0)) * (-1 if sign == "-" else 1)
    return 60 * (60 * hours + int(minute) - offset) + float((second or "0").replace(",", "."))
