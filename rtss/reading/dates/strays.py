"""Dates that lie so far from the others that their year is likely to be mistyped."""

import numpy as np
import pandas as pd

from rtss.epidemic.panel import MAX_YEARS
from rtss.epidemic.periods import day_numbers
from rtss.errors import DataError, OptionError, listing
from rtss.reading.dates.dated import Dated
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import counted
from rtss.runtime.arrays import Integers

_STRAY_GAP_DAYS = 300
_USUAL_YEARS = (1500, 2400)


def _check_mistyped_run(dated: Dated, days: Integers, start: int | None, end: int | None) -> None:
    """Refuse dates that are cut off from the rest, and that another year would put in their place among them."""
    steps = np.diff(days)
    if len(days) < 8 or steps.max() < 30 * np.median(steps):
        return
    cut = int(steps.argmax()) + 1
    stray, rest = sorted((days[:cut], days[cut:]), key=len)
    if len(stray) < 2 or 2 * len(stray) > len(rest) or _is_vouched_for(stray, stray[0] < rest[0], start, end):
        return
    dates, usual = pd.DatetimeIndex(stray.astype("M8[D]")), np.median(steps)
    if dates[0].year != dates[-1].year:
        return
    for year in np.unique(rest.astype("M8[D]").astype("M8[Y]").astype(int) + 1970):
        moved = day_numbers(dates + pd.DateOffset(years=int(year - dates[0].year)))
        together = np.union1d(rest, moved)
        about = together[(together >= moved[0] - 2 * usual) & (together <= moved[-1] + 2 * usual)]
        is_inside = rest[0] < moved[0] and moved[-1] < rest[-1]
        # A season that is moved by whole years may well come to lie near another, but seldom meets it exactly.
        is_joined = len(about) > len(moved) and np.diff(about).max() <= (2 * usual if is_inside else usual + 1)
        fills_a_hole = is_joined and not ((rest >= moved[0]) & (rest <= moved[-1])).any()
        if year != dates[0].year and (fills_a_hole or (is_inside and steps.max() > 10 * _STRAY_GAP_DAYS)):
            table, name, rows = dated.table, dated.names[-1], np.isin(dated.days, stray)
            option = f"--start {iso(rest[0])}" if stray[0] < rest[0] else f"--end {iso(rest[-1])}"
            raise DataError(
                f"In the column {name!r} of {table.source}, {table.cite(name, rows)}. The year of "
                f"{counted(rows.sum(), 'row')} (row {listing(np.unique(table.rows[rows]))}) is likely to be mistyped: "
                f"in {year} they would fit among the others. Correct them, or leave them out with {option}. "
                f"{_if_right(days, stray[0] < rest[0])}"
            )


def _if_right(days: Integers, early: bool) -> str:
    return f"If the gap is real, give {f'--start {iso(days[0])}' if early else f'--end {iso(days[-1])}'}."


def _is_vouched_for(stray: Integers, early: bool, start: int | None, end: int | None) -> bool:
    """A start or an end that the user has set beyond some dates says that they are right."""
    return start is not None and start <= stray[0] if early else end is not None and end >= stray[-1]


def check_span(dated: Dated, start: int | None, end: int | None, *, sparse: bool) -> None:
    """Refuse a date that lies far from all the others. In ``sparse`` data such a date may well be right."""
    table, name = dated.table, dated.names[-1]
    days = np.unique(dated.days)
    _check_mistyped_run(dated, days, start, end)
    steps = np.diff(days)
    for gap in np.flatnonzero(steps > _STRAY_GAP_DAYS):
        early = bool(2 * (gap + 1) < len(days))
        stray = dated.days <= days[gap] if early else dated.days > days[gap]
        if min(gap + 1, len(days) - gap - 1) > min(3, len(days) / 3) or np.median(steps) > 31:
            continue
        if _is_vouched_for(days, early, start, end):
            continue
        test = f"--start {iso(days[gap + 1])}" if early else f"--end {iso(days[gap])}"
        text = (
            f"In the column {name!r} of {table.source}, {table.cite(name, stray)}, {counted(steps[gap], 'day')} away "
            f"from the other dates. Correct it if the year is mistyped, or leave it out with {test}. "
            + _if_right(days, early)
        )
        if not sparse or steps[gap] > 10 * _STRAY_GAP_DAYS:
            raise DataError(text)
        table.log.warn(text)
    if not _USUAL_YEARS[0] < 1970 + np.median(days) / 365.25 < _USUAL_YEARS[1]:
        raise DataError(
            f"The dates of {table.source} run from {iso(days[0])} to {iso(days[-1])}, so their years seem to be those "
            "of another calendar. Write them in the Gregorian one."
        )
    if days[-1] - days[0] > 365.25 * MAX_YEARS:
        raise DataError(
            f"The dates of {table.source} run from {iso(days[0])} to {iso(days[-1])}, more than the limit of "
            f"{MAX_YEARS} years. Correct any mistyped year, or keep a part with --start and --end."
        )


def between(dated: Dated, start: int | None, end: int | None) -> Dated:
    """The rows up to ``end``. Those before ``start`` stay, unless a long gap cuts them off from the sample."""
    days = np.unique(dated.days)
    last = days[-1] if end is None else end
    if not ((days <= last) & (days >= (days[0] if start is None else start))).any():
        raise OptionError(
            f"No day of {dated.table.source} lies between the start and the end. "
            f"Its dates run from {iso(days[0])} to {iso(days[-1])}."
        )
    keep = dated.days <= last
    if start is not None:
        cut_off = days[:-1][(np.diff(days) > _STRAY_GAP_DAYS) & (days[:-1] < start)]
        keep &= dated.days > cut_off.max(initial=days[0] - 1)
    return dated.keep(keep, "outside the days asked for")
