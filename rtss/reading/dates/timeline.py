"""Which columns date the rows, and what becomes of rows that have no date."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice, permutations

import numpy as np
import pandas as pd

from rtss.epidemic.periods import month_ends
from rtss.errors import DataError, OptionError, listing
from rtss.reading.dates.conventions import given_year
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.months import column_months, last_days, month_numbers
from rtss.reading.dates.periods import at_period_ends
from rtss.reading.dates.weeks import counted_on, label_parts, season_years, week_ends, with_century
from rtss.reading.table.cells import EMPTY, Mask
from rtss.reading.table.days import column_days, number_days
from rtss.reading.table.log import as_typed, counted, quoted
from rtss.reading.table.table import Table, group_count
from rtss.reading.table.vocabulary import UNKNOWN, is_remark, is_total, meanings, names_counts, says, says_only
from rtss.runtime.arrays import Floats, Integers

_LAST_DAY_NUMBER = 10_000
_DATES_IN_PARTS = (
    ("year", "month", "day"),
    ("year", "month", "date"),
    ("year", "week"),
    ("season", "week"),
    ("year", "fortnight"),
    ("year", "month"),
    ("date",),
    ("day",),
    ("week",),
)
_PART_RANGES = {"year": range(1800, 2200), "week": range(1, 54)}


def find_date_columns(table: Table) -> tuple[str, ...]:
    """One column of dates, or the year and week, or the year, month and day; none if there are none."""
    if table.options.date:
        return tuple(table.find(name) for name in table.options.date)
    if table.options.report_date:
        others = {name: codes for name, codes in table.columns.items() if name != table.options.report_date}
        table = replace(table, columns=others)
    candidates = [name for name in table.columns if _holds_dates(table, name)]
    if candidates:
        best, year, week = (
            _best_date_column(table, candidates),
            _part_column(table, "year"),
            _part_column(table, "week"),
        )
        # A date that was worked out from the week's number may be the same for weeks 52 and 53.
        is_coarser = year and week and _repeats_last_week(table, best, year, week)
        return (str(year), str(week)) if is_coarser else (best,)
    parts = {
        part: name
        for part in ("year", "month", "week", "fortnight", "day", "date")
        if (name := _part_column(table, part))
    }
    if seasons := [name for name in table.columns if says(name, "season", "year") and not says(name, "week")]:
        parts["season"] = max(seasons, key=lambda name: np.isfinite(season_years(table, name)).sum())
    for needed in _DATES_IN_PARTS:
        if all(part in parts for part in needed) and (len(needed) > 1 or "month" not in parts):
            return tuple(parts[part] for part in needed)
    named = [name for name in table.columns if says_only(name, "date") and table.filled(name).any()]
    weeks = [name for name in list(table.columns)[:3] if _holds_weeks(table, name)]
    months = (name for name in table.columns if column_months(table, name) is not None)
    if "month" in parts and not {"day", "date", "week"} & set(parts) and given_year(table.quietly()):
        named.append(parts["month"])
    return tuple(named or weeks or islice(months, 1))[:1]


def _repeats_last_week(table: Table, date: str, year: str, week: str) -> bool:
    weeks, dates = table.numbers(week), table.columns[date]
    is_weekly = group_count(dates) < group_count(table.columns[year], table.columns[week])
    return bool(is_weekly and np.isin(dates[weeks == 53], dates[weeks == 52]).any() and table.filled(date).all())


def _part_column(table: Table, part: str) -> str | None:
    """The column of years, say: one named just so, or else one named so among other words whose values fit."""
    if part == "week" and "SE" in table.columns and not any(says(name, part) for name in table.columns):
        # Semana epidemiológica; or Sweden, whose counts are no weeks.
        return "SE" if np.isin(table.numbers("SE"), _PART_RANGES[part]).all() else None
    named = [name for name in table.columns if says(name, part) and (part == "month" or table.is_numeric(name))]
    plain = [name for name in named if says_only(name, part, "place code", "amount", "code")]
    plain = plain or [name for name in named if part == "week" and says_only(name, "week", "season", "amount")]
    if plain or part not in _PART_RANGES:
        return next(iter(plain), None)
    for name in named:
        values = table.numbers(name)
        is_plain = not says(name, UNKNOWN) or meanings(name)[0] == part
        if not names_counts(name) and is_plain and np.isin(values, _PART_RANGES[part]).mean() > 0.95:
            return name
    return None


def _holds_weeks(table: Table, name: str) -> bool:
    """Without a W or a telling name, 202005 may be a month, until a number above 12 shows otherwise."""
    if table.is_dates(name):
        return False
    years, weeks = label_parts(table, name)
    if table.share(name, table.cells.is_week) > 0.5 or says(name, "week"):
        return bool(np.mean((years > 1800) & (years < 3000)) > 0.5)
    fits = table.matches(name, r"^(19|20)\d\d\D?[0-5]\d$")
    return bool(fits.mean() > 0.95 and (weeks > 12).any() and not says(name, "place", "place code", "code"))


def _holds_dates(table: Table, name: str) -> bool:
    cells = table.cells
    if table.is_dates(name) or table.share(name, cells.is_week) > 0.5:
        return True
    if says(name, "cases", "positive", "events", "population") or not says(name, "date", "day", "week"):
        return False
    if says(name, "week") and _holds_weeks(table, name):
        return True
    return bool(np.mean(~np.isnan(number_days(table.numbers(name)))) > 0.5)


def _best_date_column(table: Table, candidates: list[str]) -> str:
    spread = {name: len(pd.unique(table.columns[name][table.filled(name)])) for name in candidates}
    filled = {name: table.filled(name).sum() for name in candidates}
    preferences = (
        lambda name: not says(name, "revised", "policy"),
        lambda name: spread[name] > 1,
        lambda name: 2 * filled[name] > max(filled[other] for other in candidates),
        lambda name: meanings(name) in (("date",), ("day",)),
        lambda name: 2 * spread[name] > max(spread[other] for other in candidates),
        table.is_dates,
        lambda name: says(name, "end") and any(says(other, "start") for other in candidates),
        lambda name: says(name, "date", "day", "week"),
        lambda name: name.casefold() == "date",
    )
    for preferred in preferences:
        candidates = [name for name in candidates if preferred(name)] or candidates
    first, *others = candidates
    # A week may be dated under two conventions, as with Monday for ISO and Sunday for MMWR.
    others = [
        name
        for name in others
        if not (says(name, "week") and meanings(name)[1:] == meanings(first)[1:] and says(name, "start"))
    ]
    if any(not np.array_equal(column_days(table, first)[0], column_days(table, name)[0], True) for name in others):
        pairs = (pair for pair in permutations(candidates, 2) if follows(*(column_days(table, n)[0] for n in pair)))
        hint = "".join(
            f" If {report!r} says when each row became known, give --date '{event}' --report-date '{report}'."
            for event, report in islice(pairs, int(not table.options.report_date))
        )
        raise DataError(
            f"{table.source} has several columns of dates: {listing(map(repr, candidates))}. Choose one with "
            f"--date.{hint}"
        )
    return first


def follows(events: Floats | Integers, reports: Floats | Integers) -> bool:
    """Whether some dates come after others as reports do: hardly ever earlier, and by delays that vary."""
    delays = reports - events
    both = ~np.isnan(delays)
    # The ends of months follow their starts by delays that differ by three days.
    varies = both.any() and (
        np.ptp(delays[both]) > 3 or group_count(events[both], delays[both]) > group_count(events[both])
    )
    return bool(varies and np.mean(delays[both] < 0) < 0.1 and np.ptp(reports[both]) > 0)


def date_rows(
    table: Table, names: tuple[str, ...], sample: tuple[float, float] = (-np.inf, np.inf), imputed: Floats | None = None
) -> Dated:
    """The table's rows that have a date, or an ``imputed`` one. Titles, footnotes and totals are left out, and noted.

    A faulty row is no cause for refusal if it lies outside the ``sample``, which is a first and a last day.
    """
    table = _with_years_filled_down(table, names)
    days, seconds, unit = row_days(table, names)
    if imputed is not None:
        days, seconds = np.where(np.isnan(days), imputed, days), np.nan_to_num(seconds)
    if table.options.year is not None and (len(names) > 1 or unit == "day"):
        table.options.refuse(["year"], f"the dates of {table.source} have their years")
    is_sound = (~np.isnan(days) | ~table.filled(names[-1])) & ~np.isin(table.rows, table.long_rows)
    if not (keep := is_sound | ~lies_outside(days, sample)).all():
        note_left_out(table, ~keep, "a fault, outside the days asked for")
        table, days, seconds = table.keep(keep, "outside the days asked for"), days[keep], seconds[keep]
    dated = ~np.isnan(days)
    if not dated.any():
        raise DataError(
            f"The column {names[-1]!r} of {table.source} holds no dates: {table.cite(names[-1], ~dated)}. Write them "
            "with day, month and year, as in 2020-03-31, or name another column with --date."
        )
    without_date = _account_for_undated(table, names[-1], dated)
    table = table.take(dated)
    check_fields(table)
    result = Dated(table, names, days[dated].astype(np.int64), seconds[dated], unit == "week", without_date)
    if unit != "week":
        table.options.refuse(["season_start"], "the weeks are not numbered")
    if unit == "month":
        table.options.refuse(["weeks"], "the counts are monthly")
        table.log.note(f"{names[-1]!r} holds calendar months. Each count is dated at its month's end.")
        return replace(result, spans=month_ends(result.days)[1])
    return result if unit == "week" else at_period_ends(result)


def _with_years_filled_down(table: Table, names: tuple[str, ...]) -> Table:
    """Merged cells leave a year in the first of its rows only."""
    years = table.columns[names[0]]
    is_blank = (years == EMPTY) & table.filled(names[-1])
    if is_blank.mean() < 0.5 or is_blank[0]:
        return table
    table.log.note(f"Where {names[0]!r} is blank, it is taken from the row above.")
    above = np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(table))))
    return replace(table, columns=table.columns | {names[0]: years[above]})


def lies_outside(days: Floats | Integers, sample: tuple[float, float]) -> Mask:
    """The rows before or after a first and a last day. One with no date goes by the rows above and below it."""
    above, below = pd.Series(days).ffill().bfill().to_numpy(), pd.Series(days).bfill().ffill().to_numpy()
    # A week that starts before the first day may end after it.
    return np.asarray((np.maximum(above, below) < sample[0] - 6) | (np.minimum(above, below) > sample[1]))


def row_days(table: Table, names: tuple[str, ...]) -> tuple[Floats, Floats, str]:
    """Each row's day or NaN, its seconds, and what the columns name: a ``day``, a ``week`` or a ``month``."""
    numbers = [table.numbers(name) for name in names]
    no_times = np.zeros(len(table))
    if len(names) > 3:
        raise OptionError("--date takes one column, or the year and week, or the year, month and day.")
    if len(names) == 3:
        year, month, day = with_century(numbers[0]), month_numbers(table, names[1]), numbers[2]
        compact = np.where((month <= 12) & (day <= 31) & (year >= 1000), 10_000 * year + 100 * month + day, np.nan)
        return number_days(compact), no_times, "day"
    if len(names) == 2 and says(names[1], "month"):
        return last_days(with_century(numbers[0]), month_numbers(table, names[1])), no_times, "month"
    if len(names) == 2 and says(names[1], "fortnight"):
        first, last = (number_days(10_000 * numbers[0] + day) for day in (101, 1231))
        return (
            np.select([numbers[1] < 26, numbers[1] == 26], [first + 14 * numbers[1] - 1, last], np.nan),
            no_times,
            "day",
        )
    if len(names) == 2:
        return week_ends(table, names[1], season_years(table, names[0]), numbers[1], names[0]), no_times, "week"
    name, number = names[0], numbers[0]
    if _holds_weeks(table, name):
        return week_ends(table, name, *label_parts(table, name)), no_times, "week"
    if (months := column_months(table, name)) is not None:
        return months, no_times, "month"
    if (
        says(name, "month", "week")
        and not table.is_dates(name)
        and not (number > 53).any()
        and (given := given_year(table))
    ):
        years = np.full(len(table), float(given))
        if says(name, "week"):
            return week_ends(table, name, years, number), no_times, "week"
        return last_days(years, month_numbers(table, name)), no_times, "month"
    if table.is_numeric(name) and np.nanmax(np.abs(np.append(number, 0))) < _LAST_DAY_NUMBER:
        weekly = says(name, "week")
        if says(name, "month"):
            raise DataError(f"{name!r} of {table.source} holds months. Give --year, or --date YEAR --date MONTH.")
        unit = "week" if weekly else "day"
        if np.isin(number, range(1900, 2100)).all():
            raise DataError(
                f"{name!r} of {table.source} holds years, which are too long for Rt. Use days, weeks or months."
            )
        if weekly:
            number = counted_on(table, name, number)
        table.log.note(
            f"{name!r} holds {unit} numbers, not dates. They are counted from 1970-01-01, which is {unit} 0."
            + " If they are weeks of a year, give --year." * weekly
        )
        return np.where(number == np.floor(number), number * (7 if weekly else 1), np.nan), no_times, unit
    return *column_days(table, name), "day"


def _account_for_undated(table: Table, name: str, dated: Mask) -> int:
    """Refuse a date that cannot be read. Returns the number of rows of data whose date is missing."""
    if dated.all():
        return 0
    inside = np.maximum.accumulate(dated) & np.maximum.accumulate(dated[::-1])[::-1]
    rest = table.take(~dated)
    block = np.column_stack(list(rest.columns.values()))
    cells = table.cells
    texts = np.unique(block[~cells.is_value[block]])
    totals = np.isin(block, texts[[is_total(text) for text in cells.listed(texts)]]).any(axis=1)
    full = (block != EMPTY).sum(axis=1) >= 0.6 * np.median(
        sum((codes[dated][:1000] != EMPTY).astype(int) for codes in table.columns.values())
    )
    has_values = cells.is_value[block].any(axis=1)
    mistyped = cells.matching(r"^\d+[-/. ]?\w+[-/. ]?\d*\S*$", rest.columns[name]) & rest.filled(name)
    remarks = ~inside[~dated] & [is_remark(text) for text in cells.listed(block[:, 0])]
    is_data = ~totals & ~remarks & (mistyped | (full & has_values) | (inside[~dated] & (full | has_values)))
    bad = is_data & rest.filled(name)
    if bad.any():
        # --missing acts on every column, and a number such as 53 may be a count too.
        cell = rest.columns[name][bad][0]
        test = as_typed(f"{name}!={cells.text(cell)}")
        mend = (
            f"--where {test}"
            if cells.is_number[cell] and table.headings is None
            else f"--missing {quoted(cells.text(cell))}"
        )
        raise DataError(
            f"In the column {name!r} of {table.source}, {rest.cite(name, bad)}, which is not a date. Correct it, "
            f"or leave such rows out with {mend}."
        )
    for rows, reason in ((~is_data, "in footnotes and totals"), (is_data, "in rows with no date")):
        rest.account_for(rows, reason)
    note_left_out(rest, ~is_data, "no date, such as footnotes and totals")
    if is_data.any():
        table.log.warn(
            f"Left out: {counted(is_data.sum(), 'row')} of data with no date in {name!r} "
            f"(row {listing(rest.rows[is_data], 3)})."
        )
    return int(is_data.sum())


def note_left_out(table: Table, rows: Mask, reason: str) -> None:
    if rows.any():
        first = int(np.argmax(rows))
        text = quoted(next(filter(None, table.row_texts(first)), ""))
        table.log.note(f"Left out: {counted(rows.sum(), 'row')} with {reason}, from row {table.rows[first]}: {text}.")


def check_fields(table: Table) -> None:
    """A row with a field too many or too few may have its values under the wrong names."""
    long_rows = table.long_rows[np.isin(table.long_rows, table.rows)]
    if len(long_rows):
        raise DataError(
            f"Row {long_rows[0]} of {table.source} has more fields than the header. Put quotation marks round any "
            f"value that holds a {table.separator!r}, or name the separator or header with --separator or --header-row."
        )
    short_rows = table.short_rows[np.isin(table.short_rows, table.rows)]
    if len(short_rows):
        table.log.warn(
            f"Row {listing(short_rows, 3)} has fewer fields than the header, and the last are taken to be missing. "
            "Check that the file is not cut short and that no value has slipped into another column."
        )
