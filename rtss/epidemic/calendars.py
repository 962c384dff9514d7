"""Public holidays, by country or from a file of dates."""

import csv
import os
import re
from collections import Counter
from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rtss.errors import DataError, OptionError, listing

HolidaySpec = str | os.PathLike[str]

_PLACE = re.compile(r"([A-Za-z]{2,3})(?:[-_](\w[\w ]*))?")
_UNNAMED = "holiday"
# A country has the holidays that more than this share of its parts keep. A bare majority may be of its small parts.
_MOST_PARTS = 0.6


def holiday_dates(spec: HolidaySpec, first: pd.Timestamp | str, last: pd.Timestamp | str) -> pd.Series:
    """The holidays' names by date, from ``first`` to ``last``.

    ``spec`` is a country (``US``), a country and one of its parts (``DE-BY``), or a file with a date on each line,
    which a comma and a name may follow. A country also has the holidays that most of its parts keep. Names are in
    English where the calendar has them, and a holiday that is moved off a weekend is listed on both days.
    """
    first, last = pd.Timestamp(first), pd.Timestamp(last)
    place = _PLACE.fullmatch(spec.strip()) if isinstance(spec, str) else None
    if isinstance(spec, str | os.PathLike) and os.path.isfile(spec):  # noqa: PTH113 (Path raises on a long name)
        names = _of_file(Path(spec))
    elif place:
        names = _of_place(place[1].upper(), place[2], first.year, last.year)
    else:
        raise OptionError(
            f"holidays is {str(spec)!r}, which is neither a file nor a country's code. Give a code such as US, "
            "a part of a country such as DE-BY, or a file with one date on each line."
        )
    dates = pd.DatetimeIndex(list(names), name="date")
    return pd.Series(list(names.values()), dates, dtype=object, name="holiday").sort_index().loc[first:last]


def is_year_end(dates: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Which dates lie from 23 December to 1 January, when in many countries much is shut."""
    return np.asarray(((dates.month == 12) & (dates.day >= 23)) | (dates.day_of_year == 1))


@lru_cache(maxsize=32)
def _of_place(country: str, part: str | None, first_year: int, last_year: int) -> dict[pd.Timestamp, str]:
    import holidays

    try:
        whole = holidays.country_holidays(country)
    except NotImplementedError as error:
        raise OptionError(
            f"No calendar of holidays is known for {country!r}. Give a country's ISO code, such as US, GB or DE, "
            "or a file with one date on each line."
        ) from error
    parts = {name.casefold(): name for name in (*whole.subdivisions, *whole.subdivisions_aliases)}
    if part is not None and part.casefold() not in parts:
        known = f", or one of its parts: {listing(whole.subdivisions, 60)}" if parts else ""
        raise OptionError(f"The calendar of {country} has no part {part!r}. Give {country} alone{known}.")
    # Without a language the names would follow the machine's locale.
    language = "en_US" if "en_US" in whole.supported_languages else whole.default_language

    def kept_in(part: str | None) -> dict[date, str]:
        return dict(holidays.country_holidays(country, part, range(first_year, last_year + 1), language=language))

    days = kept_in(part and parts[part.casefold()])
    if part is None:
        calendars = [kept_in(each) for each in whole.subdivisions]
        keepers = Counter(day for calendar in calendars for day in calendar)
        for calendar in calendars:
            days = {day: name for day, name in calendar.items() if keepers[day] > _MOST_PARTS * len(calendars)} | days
    # Some calendars list every Sunday, which is a matter of the weekday.
    return {pd.Timestamp(day): name for day, name in days.items() if name != "Sunday"}


def _of_file(path: Path) -> dict[pd.Timestamp, str]:
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip() and line.lstrip()[0] != "#"]
    if numbered and not re.search(r"\d", numbered[0][1]):
        del numbered[0]  # a header
    names = {}
    for number, line in numbered:
        cells = [cell.strip() for cell in next(csv.reader([re.sub("[;\t]", ",", line[:1000])]))]
        dates = [cell for cell in cells if re.fullmatch(r"\d{4}-\d\d-\d\d", cell)]
        day = pd.to_datetime(dates[0], format="%Y-%m-%d", errors="coerce") if len(dates) == 1 else pd.NaT
        if pd.isna(day):
            raise DataError(
                f"Line {number} of {path.name} is {line[:60]!r}, and should hold one holiday's date. "
                "Write it as 2024-12-25, or as 2024-12-25,Christmas."
            )
        names[day] = next((cell for cell in cells if cell and cell not in dates), _UNNAMED)
    if not names:
        raise DataError(f"{path.name} lists no holidays. Put one date on each line, written as 2024-12-25.")
    return names
