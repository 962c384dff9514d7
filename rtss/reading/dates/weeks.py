"""Numbered weeks as the dates on which they end."""

import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from rtss.errors import DataError
from rtss.reading.dates.conventions import named_numbering
from rtss.reading.table.date_spellings import EPOCH, WEEK_LABEL
from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import says
from rtss.runtime.arrays import Floats, Integers

_BARE_LABEL = r"(\d{4})[-/_ ]?(\d{1,2})$|(\d{1,2})[-/](\d{4})$"
MOST_ROWS = 0.9
_SEASON = re.compile(r"\D*((?:19|20)?\d\d) ?[-/–_] ?(?:\d\d){1,2}")
_WORDS = {"iso": "ISO weeks, which end on Sunday", "mmwr": "MMWR weeks, which end on Saturday"}
_WORDS_FROM_ZERO = {"iso": "weeks from Monday, as %W numbers them", "mmwr": "weeks from Sunday, as %U numbers them"}


def label_parts(table: Table, name: str) -> tuple[Floats, Floats]:
    """The year and week in labels such as 2020-W05, 2020-05 and 202005."""

    def year_and_week(text: str) -> list[float]:
        if short := re.fullmatch(r"(?i)(\d\d)-?w(\d\d?)", text):
            return [float(with_century(float(short[1]))), int(short[2])]
        found = re.match(WEEK_LABEL, text) or re.match(_BARE_LABEL, text)
        return sorted((int(part) for part in found.groups() if part), reverse=True) if found else [np.nan, np.nan]

    years, weeks = table.read_texts(name, year_and_week).reshape(-1, 2).T
    return years, weeks


def season_years(table: Table, name: str) -> Floats:
    """A column of years, or of seasons such as 2023-24 as the years in which they begin."""
    seasons = table.read_texts(name, lambda text: float(found[1]) if (found := _SEASON.fullmatch(text)) else np.nan)
    return with_century(np.fmin(table.numbers(name), seasons))


def with_century(years: Any) -> Floats:
    """Years of two digits as those from 1969 to 2068. Where they count up from 0 or 1, they are no calendar's."""
    is_short = (years < 100) & (np.nanmin(np.append(years, np.inf)) > 1 or np.any((years > 68) & (years < 100)))
    return np.asarray(np.where(is_short, years + np.where(years >= 69, 1900, 2000), years))


def week_ends(table: Table, name: str, years: Floats, weeks: Floats, year_column: str | None = None) -> Floats:
    """Days since 1970, NaN where there is no such week."""
    if (start := table.options.season_start) is not None:
        table.log.note(f"Week 1 in {name!r} is read as week {start} of the year in which its season begins.")
        return _calendar_week_ends(table, name, years, np.full(len(weeks), float(start))) + 7 * (weeks - 1)
    named = year_column is not None and (says(year_column, "season") or not table.is_numeric(year_column))
    first = _first_week_of_seasons(years, weeks, named)
    if named and first is None:
        raise DataError(
            f"The weeks in {name!r} of {table.source} seem to be counted from the start of each season. Say in which "
            "week of the year that is, as with --season-start 40; or give each week its calendar year."
        )
    if first is not None:
        text = f"The weeks in {name!r} run through seasons: those before week {first} belong to the following year."
        if table.options.year is None and (year_column is None or table.is_numeric(year_column)):
            table.log.warn(f"{text} If a season is named for the year in which it ends, every date is a year late.")
        else:
            table.log.note(text)
        years = years + (weeks < first)
    return _calendar_week_ends(table, name, years, weeks)


def _first_week_of_seasons(years: Floats, weeks: Floats, named: bool) -> int | None:
    """The week of the year in which seasons begin, if the weeks run 40 ... 52, 1 ... under one year."""
    known = ~np.isnan(years + weeks)
    table = pd.DataFrame({"year": years[known], "week": weeks[known]}).drop_duplicates()
    firsts = []
    for _, season in table.groupby("year"):
        order = season["week"].to_numpy()
        order = order if (np.diff(order) == 1).sum() >= (np.diff(order) == -1).sum() else order[::-1]
        falls = np.flatnonzero(np.diff(order) < 0)
        if len(falls) == 1 and order[falls[0]] >= 52 and order[falls[0] + 1] == 1 and order[-1] < order[0]:
            firsts.append(order[0])
    if firsts and (named or not _is_first_year_of_a_region(years, weeks, min(firsts))):
        return int(min(firsts))
    present = np.unique(table["week"])
    if not named or not len(present):
        return None
    # With no order to go by, a break in summer shows where a season begins.
    steps = np.diff(present, prepend=0)
    return int(present[steps.argmax()]) if steps.max() > 4 and present[steps.argmax()] > 20 else None


def _is_first_year_of_a_region(years: Floats, weeks: Floats, first: float) -> bool:
    """One region may start in week 40, and the next in week 1 of the same year, from which it runs on."""
    return bool(((np.diff(years) == 0) & (weeks[:-1] == first - 1) & (weeks[1:] == first)).any())


def counted_on(table: Table, name: str, weeks: Floats) -> Floats:
    """Week numbers with no year, counted on where they go back to 1 after week 52."""
    first = _first_week_of_seasons(np.zeros(len(weeks)), weeks, False)
    if first is None:
        return weeks
    table.log.note(f"The weeks in {name!r} go back to 1 at the new year, and are counted on.")
    return np.asarray(weeks + np.nanmax(weeks) * (weeks < first))


def weeks_beside(days: Integers, numbers: Floats, mmwr_first: bool) -> Integers | None:
    """The last days of the numbered weeks, if the numbers show that these dates start them."""
    for system in _systems(mmwr_first):
        # A week belongs to the year of its fourth day. 1970 began on a Thursday.
        ends = days + (3 - (system == "mmwr") - days) % 7
        own = (ends - 3 - (ends - 3).astype("M8[D]").astype("M8[Y]").astype("M8[D]").astype(np.int64)) // 7 + 1
        if np.mean(own == numbers) >= MOST_ROWS and np.median(ends - days) in (0, 6):
            slips = np.where(np.abs(numbers - own) == 1, numbers - own, 0).astype(np.int64)
            return ends + 7 * slips if np.median(ends - days) else None
    return None


def _systems(mmwr_first: bool) -> list[str]:
    return ["mmwr", "iso"] if mmwr_first else ["iso", "mmwr"]


def _calendar_week_ends(table: Table, name: str, years: Floats, weeks: Floats) -> Floats:
    valid = (years >= 1800) & (years < 3000) & (weeks >= 0) & (weeks <= 53) & (weeks == np.floor(weeks))
    positions, distinct = pd.factorize((100 * np.floor(years[valid]) + weeks[valid]).astype(np.int64))
    pairs = [divmod(int(label), 100) for label in distinct]
    if table.options.weeks not in _WORDS:
        table.options.refuse(["weeks"], "the weeks are numbered, so it takes iso or mmwr")
    from_zero, named = any(week == 0 for _, week in pairs), table.options.weeks or named_numbering(table, name)
    ends = {
        system: _ends(pairs, system, from_zero) for system in _systems(named == "mmwr" or (from_zero and not named))
    }
    # The two differ in which years have a week 53, so a file that spans such a year tells its own.
    misfits = {system: 1000 * np.isnan(own).sum() + (np.diff(np.sort(own)) > 7).sum() for system, own in ends.items()}
    system = table.options.weeks or min(misfits, key=misfits.__getitem__)
    other, words = "mmwr" if system == "iso" else "iso", _WORDS_FROM_ZERO if from_zero else _WORDS
    text = f"The weeks in {name!r} are read as {words[system]}; --weeks {other} is the other kind."
    if not named and misfits[system] == misfits[other] and (np.abs(ends[system] - ends[other]) > 1).any():
        table.log.warn(f"{text} The file does not say which, and in its years the two are six days apart.")
    else:
        table.log.note(text)
    days = np.full(len(years), np.nan)
    days[valid] = ends[system][positions]
    return days


def _ends(pairs: list[tuple[int, int]], system: str, from_zero: bool) -> Floats:
    """The last day of each year and week, or NaN.

    Where the year is the calendar's, the week in which it turns has a row for each year, and the first ends on
    31 December. That is so with a week 0, and where a week's number is a stranger among those of its year.
    """
    present, ends = set(pairs), []
    for year, week in pairs:
        new_year, year_end = _day(year, 1, 1), _day(year, 12, 31)
        first, following = _first_day(year, system), _first_day(year + 1, system)
        end: float = first + 7 * week - 1
        if from_zero:
            end = new_year + (first - new_year) % 7 + 7 * week - 1
            end = min(end, year_end) if new_year <= end < year_end + 7 else np.nan
        elif week == 1 and following <= year_end and _is_cut_off(present, year, range(2, 27), 52):
            end = year_end
        elif week >= 52 and first > new_year and _is_cut_off(present, year, range(27, 52), 1):
            end = first - 1 if 7 * week == first - _first_day(year - 1, system) else np.nan
        elif end >= following:
            end = np.nan
        ends.append(end)
    days = np.array(ends, float)
    for row in np.flatnonzero(pd.Index(days).duplicated(keep=False) & ~np.isnan(days)):
        days[row] = min(days[row], _day(pairs[row][0], 12, 31))
    return days


def _is_cut_off(present: set[tuple[int, int]], year: int, neighbours: range, far_end: int) -> bool:
    """Whether a year has none of the weeks on this side, though it has the one at its other end."""
    return (year, far_end) in present and present.isdisjoint((year, week) for week in neighbours)


def _day(year: int, month: int, day: int) -> int:
    return date(year, month, day).toordinal() - EPOCH


def _first_day(year: int, system: str) -> int:
    """In both systems week 1 is the one that holds 4 January."""
    return _day(year, 1, 4) - (date(year, 1, 4).weekday() + (system == "mmwr")) % 7
