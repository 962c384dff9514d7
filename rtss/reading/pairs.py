"""Pairs of dates, such as onset and report, with the limits on the delays that the file could hold."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtss.epidemic.delays import LONGEST_DELAY
from rtss.epidemic.panel import Note
from rtss.errors import DataError, OptionError, listing
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.timeline import check_fields, row_days
from rtss.reading.layouts.regions import Regions
from rtss.reading.series.records import Records, dividing_columns
from rtss.reading.series.releases import decide_revisions
from rtss.reading.table.conditions import keep_where
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import as_typed, counted
from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import folded
from rtss.reading.tallies import day_option, load_rows, row_counts
from rtss.runtime.arrays import Floats, Integers

# So many dates are not all on one weekday by chance.
_DATES_THAT_TELL = 5
# After a week of silence, reports this many times fewer than those of the week before are taken to be misdated.
_STRAY_RATIO = 20


@dataclass(frozen=True, eq=False)
class Pairs:
    """Days since 1970. The file holds the reports from ``first_report`` to ``as_of``."""

    events: Integers
    reports: Integers
    counts: Floats
    first_report: int
    as_of: int
    columns: tuple[str, str]
    source: str
    notes: tuple[Note, ...]


def read_pairs(source: Any, options: Mapping[str, Any], known: tuple[str, ...]) -> Pairs:
    """``options`` are those of reading, whose names must be among ``known``."""
    table = load_rows(source, options, known)
    first, second = _columns(table)
    # Only here can a test compare two columns.
    in_order = f"{second}>={first}"
    tests = [test for test in table.options.where if _squeezed(test) != _squeezed(in_order)]
    drop_early = len(tests) < len(table.options.where)
    table = keep_where(table.with_options(where=tuple(tests)))
    events, reports = _days(table, first), _days(table, second)
    as_of = day_option(options, "as_of", np.nan)
    as_of = _last_report(table, second, reports) if np.isnan(as_of) else as_of
    start, end = day_option(options, "start", -np.inf), day_option(options, "end", np.inf)
    wanted = ~((events < start) | (events > end) | (reports > as_of))
    delays = np.where(wanted, reports - events, np.nan)
    _note_left_out(table, wanted & np.isnan(delays), f"no date in {first!r} or in {second!r}", warning=False)
    _note_left_out(table, delays > LONGEST_DELAY, f"a delay of over {LONGEST_DELAY} days, which may be a mistyped year")
    if (delays < 0).any() and not drop_early:
        raise _early_error(table, first, second, delays, in_order)
    _note_left_out(table, delays < 0, f"{second!r} before {first!r}")
    keep = (delays >= 0) & (delays <= LONGEST_DELAY)
    if not keep.any():
        raise DataError(f"No row of {table.source} has both dates within the days asked for. Check the options.")
    dated = Dated(table, (first,), np.nan_to_num(events).astype(np.int64), reports, False, report_column=second)
    dated = dated.take(keep)
    counts = _counts(replace(dated, seconds=dated.seconds * 86_400))
    table.log.note(f"The file is taken to hold all that was reported by {iso(as_of)}; --as-of names another day.")
    has_cases = counts > 0
    return Pairs(
        dated.days[has_cases],
        reports[keep][has_cases].astype(np.int64),
        counts[has_cases],
        int(np.nanmin(reports)),
        int(as_of),
        (first, second),
        table.source,
        tuple(table.log.notes),
    )


def _squeezed(text: str) -> str:
    return folded(text).replace(" ", "")


def _columns(table: Table) -> tuple[str, str]:
    options = table.options
    if len(options.date) != 1 or options.report_date is None:
        dates = [name for name in table.columns if table.is_dates(name)]
        raise OptionError(
            "A delay runs from one date to another. Name the column of the first with --date, and that of the second "
            f"with --report-date. Columns of dates in {table.source}: {listing(map(repr, dates)) or 'none'}."
        )
    first, second = table.find(options.date[0]), table.find(options.report_date)
    if first == second:
        raise OptionError(f"{first!r} cannot be both --date and --report-date. Name two columns.")
    return first, second


def _days(table: Table, name: str) -> Floats:
    check_fields(table)
    days, _, unit = row_days(table, (name,))
    if (bad := np.isnan(days) & table.filled(name)).any() or np.isnan(days).all():
        raise DataError(
            f"In the column {name!r} of {table.source}, {table.cite(name, bad)}, which is not a date. Correct it, "
            "read it as no date with --missing, or name another column."
        )
    steps = np.diff(np.unique(days[~np.isnan(days)]))
    # Reports may well be made once a week, but events do not happen so.
    by_week = name != table.find(str(table.options.report_date)) and len(steps) >= _DATES_THAT_TELL
    if unit != "day" or (by_week and not (steps % 7).any()):
        raise DataError(
            f"{name!r} of {table.source} holds weeks or months, but a delay needs days. For weekly counts, rtss "
            "nowcast and rtss estimate learn the delay themselves from --report-date."
        )
    return days


def _last_report(table: Table, name: str, reports: Floats) -> float:
    """The last day of reporting. One report that is dated far too late would hide that the delays are cut short."""
    ordered = np.sort(reports[~np.isnan(reports)])
    for last in np.flatnonzero(np.diff(ordered) > 7):
        week = last + 1 - np.searchsorted(ordered, ordered[last] - 6)
        if week >= _STRAY_RATIO * (len(ordered) - last - 1):
            reason = f"a date in {name!r} long after the others end. If it is right, give --as-of {iso(ordered[-1])}"
            _note_left_out(table, reports > ordered[last], reason)
            return float(ordered[last])
    return float(ordered[-1])


def _note_left_out(table: Table, rows: np.ndarray, reason: str, *, warning: bool = True) -> None:
    if rows.any():
        text = f"Left out: {counted(rows.sum(), 'row')} (row {listing(table.rows[rows], 3)}) with {reason}."
        table.log.note(text, warning=warning)


def _early_error(table: Table, first: str, second: str, delays: Floats, in_order: str) -> DataError:
    early = delays < 0
    text = (
        f"In {table.source}, {second!r} comes before {first!r} in {counted(early.sum(), 'row')}: "
        f"{table.cite(second, early)}, {counted(int(-delays[early][0]), 'day')} early."
    )
    if early.sum() > (delays > 0).sum():
        return DataError(f"{text} The columns seem to be swapped: --date names the earlier event.")
    return DataError(
        f"{text} Correct any that is mistyped, or leave them out with --where {as_typed(in_order)}. A serial interval "
        "can truly be negative, which these distributions cannot, and leaving such pairs out makes it too long. The "
        f"mean of all rows, which a generation time shares, is {np.nanmean(delays):.1f} days."
    )


def _counts(dated: Dated) -> Floats:
    counts, name = row_counts(dated)
    if name is None:
        return counts
    table, regions = dated.table, Regions((), [""], np.zeros(len(counts), np.int64))
    records = Records(dated, regions, regions.codes, counts)
    has_revisions = len(np.unique(dated.days)) < len(counts)
    if has_revisions and decide_revisions(records, name, dividing_columns(dated, regions, name)) == "totals":
        raise DataError(
            f"{name!r} of {table.source} holds each day's total as it stood in each release, not cases by pair of "
            "dates. rtss nowcast learns the delay from such a file. If each row does count further cases, give "
            "--revisions changes."
        )
    return counts
