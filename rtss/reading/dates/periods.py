"""The period that each row covers, where the file says so, and its date moved to that period's end."""

import re
from dataclasses import replace

import numpy as np

from rtss.epidemic.periods import LONGEST_PERIOD, calendar_months, spans_of, stand_for_months, usual_period
from rtss.errors import DataError, listing
from rtss.reading.dates.conventions import named_numbering, published_weeks
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.weeks import MOST_ROWS, label_parts, weeks_beside
from rtss.reading.table.cells import Mask
from rtss.reading.table.days import column_days
from rtss.reading.table.log import counted
from rtss.reading.table.table import group_count
from rtss.reading.table.vocabulary import says


def at_period_ends(dated: Dated) -> Dated:
    """Rows that one column of dates has dated, at the ends of their periods."""
    table, name, given = dated.table, dated.names[0], dated.table.options.weeks
    if given in ("iso", "mmwr"):
        table.options.refuse(["weeks"], f"{name!r} holds dates, so it takes ending or starting")
    if not given and (found := _between_start_and_end(dated) or _by_week_numbers(dated)):
        return found
    distinct = np.unique(dated.days)
    # 1970 began on a Thursday.
    given = given or (published_weeks(table, set((distinct + 3) % 7)) if len(distinct) > 1 else None)
    steps = np.diff(distinct)
    period = 7 if len(steps) and not (steps % 7).any() and len(steps) < 3 else usual_period(steps)
    if given and period == 1 and (steps < 7).any():
        table.options.refuse(["weeks"], f"the dates in {name!r} are not a week apart")
    is_weekly = period == 7 or (bool(given) and period == 1) or (says(name, "week") and not (steps % 7).any())
    named_start = says(name, "start") or re.search(r"week.?of|w/c", name, re.IGNORECASE)
    starting = given == "starting" or (not given and named_start and period > 1)
    if starting and is_weekly:
        table.log.note(f"The dates in {name!r} start their weeks. Each count is dated at its week's end, 6 days later.")
        return replace(dated, days=dated.days + 6, weekly=True)
    if starting and not stand_for_months(distinct):
        table.log.note(f"The dates in {name!r} start periods of about {period} days. Each count is dated at the end.")
        spans = spans_of(np.append(steps, 0), period)[np.searchsorted(distinct, dated.days)]
        return replace(dated, days=dated.days + spans - 1, spans=spans)
    weekly = is_weekly and bool(given or (len(steps) and says(name, "week")))
    is_range = table.cells.matching(r" - | to |[–~]", table.columns[name][:1])[0]
    return replace(dated, weekly=weekly, may_start=not (given or says(name, "end") or is_range))


def _between_start_and_end(dated: Dated) -> Dated | None:
    """Where a file gives both ends of each period, whichever of them dates the rows."""
    table, name = dated.table, dated.names[0]
    if says(name, "onset") or says(name, "start") == says(name, "end"):
        return None
    quiet = table.quietly()
    for other in dated.other_columns:
        if not says(other, "end" if says(name, "start") else "start") or says(other, "policy"):
            continue
        try:
            days = column_days(quiet, other)[0]
        except DataError:
            continue
        if np.isnan(days).any():
            continue
        order = 1 if says(name, "start") else -1
        (first, last), ends = (dated.days, days.astype(np.int64))[::order], (name, other)[::order]
        starts, rows = np.unique(first, return_index=True)
        gaps = starts[1:] - last[rows][:-1]
        if (
            (last < first).any()
            or group_count(first, last) > 1.5 * len(starts)
            or np.mean(np.append(gaps, 0) >= 0) < 0.7
        ):
            continue
        # Where one period ends on the day on which the next starts, that day counts once.
        spans = np.maximum(last - first + 1 - (2 * (gaps == 0).sum() > len(gaps)), 1)
        table.log.note(f"Each row covers the days from {ends[0]!r} to {ends[1]!r}, and is dated at the last.")
        dated = _without_long_periods(replace(dated, days=last, spans=spans), spans > LONGEST_PERIOD)
        return replace(dated, weekly=bool(np.median(spans[np.isin(table.rows, dated.table.rows)]) == 7))
    return None


def _without_long_periods(dated: Dated, is_long: Mask) -> Dated:
    """Where only a year's total is known, a file may have that in the place of its weeks."""
    if is_long.all() or not is_long.any():
        return dated
    dated.table.log.warn(
        f"Left out: {counted(is_long.sum(), 'row')} of over {LONGEST_PERIOD} days, which is too long for Rt "
        f"(row {listing(dated.table.rows[is_long], 3)}). Their days are missing."
    )
    return dated.keep(~is_long, "in periods that are too long for Rt")


def _by_week_numbers(dated: Dated) -> Dated | None:
    """Where the week's number stands beside its date, it shows whether the date starts the week."""
    table, name = dated.table, dated.names[0]
    if says(name, "end") or np.bincount(dated.days % 7).max() < MOST_ROWS * len(table):
        return None
    for other in dated.other_columns:
        if table.is_numeric(other):
            numbers = table.numbers(other)
            numbers = np.where(numbers > 1800_00, numbers % 100, numbers)
        elif table.share(other, table.cells.is_week) > 0.5 or says(other, "week"):
            numbers = label_parts(table, other)[1]
        else:
            continue
        if not np.mean((numbers >= 1) & (numbers <= 53)) >= MOST_ROWS or group_count(numbers) < 3:
            continue
        mmwr_first = says(name, "start") or named_numbering(table, other) == "mmwr"
        if (ends := weeks_beside(dated.days, numbers, mmwr_first)) is not None:
            odd = (ends - dated.days != 6).sum()
            table.log.note(
                f"The dates in {name!r} start the weeks that {other!r} numbers. Each count is dated at its week's end"
                + f", by the number alone in {counted(odd, 'row')}" * bool(odd)
                + "."
            )
            return replace(dated, days=ends, weekly=True)
    return None


def in_calendar_months(dated: Dated) -> Dated:
    """New counts whose dates stand for months, at the months' ends. Any others as they are."""
    table = dated.table
    if dated.spans is not None or dated.weekly or not stand_for_months(dated.days):
        return dated
    if table.options.gaps in ("missing", "later"):
        table.log.warn("The dates seem to stand for calendar months. Leave out --gaps to read them so.")
        return dated
    table.log.note("Each count is read as that of the calendar month in which its date lies.")
    days, spans = calendar_months(dated.days)
    return replace(dated, days=days, spans=spans)
