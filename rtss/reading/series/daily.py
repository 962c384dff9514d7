"""Records into a panel, with a row for every day of each region's span."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtss.epidemic.counts import carried_over_new_years, evident_kind, from_cumulative, from_new, run_starts
from rtss.epidemic.panel import Panel, half_range_of
from rtss.errors import DataError, listing
from rtss.reading.series.balance import amount
from rtss.reading.series.kinds import without_zeros
from rtss.reading.series.measures import column_in_ranges
from rtss.reading.series.records import REPEATED, Records
from rtss.reading.series.rhythm import Rhythm, find_rhythm
from rtss.reading.series.zeros import may_be_zeros
from rtss.reading.table.cells import Mask
from rtss.reading.table.columns import spread, typed_column
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.days import as_datetimes
from rtss.reading.table.limits import check_region_days
from rtss.reading.table.log import Log, counted
from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import COUNTED, named_kind, names_counts, names_rate, says, says_only
from rtss.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class _Calendar:
    """Each day's region and date, and the record that it has, or -1."""

    names: list[str]
    regions: Integers
    days: Integers
    rows: Integers
    starts: Integers

    def by_region(self, values: np.ndarray) -> list[Any]:
        return np.split(values, self.starts[1:])

    def cite(self, position: Any) -> str:
        place = f"{self.names[self.regions[position]]}, " if len(self.names) > 1 else ""
        return f"{place}{iso(self.days[position])}"

    def index(self) -> pd.MultiIndex:
        first = self.days.min()
        dates = as_datetimes(np.arange(first, self.days.max() + 1, dtype=float))
        levels = [pd.Index(self.names, dtype="str"), pd.DatetimeIndex(dates)]
        return pd.MultiIndex(
            levels, [self.regions, self.days - first], names=["region", "date"], verify_integrity=False
        )


class Meaning(NamedTuple):
    """What the records' values are.

    ``name`` is their column, None for a line list. ``sampled`` values are those of their day alone. With ``until``,
    a day with no record had no cases, and every region runs to that day.
    """

    name: str | None
    kind: str
    sampled: bool = False
    until: int | None = None


def to_panel(records: Records, meaning: Meaning) -> Panel:
    """``records`` are in order of region and day."""
    table, (name, kind, sampled, until) = records.table, meaning
    if kind == "cumulative":
        table.options.refuse(["gaps"], "running totals show what happened in a gap")
    rhythm = find_rhythm(records, kind, rate=records.rate, sampled=sampled, zero_filled=until is not None)
    calendar = _calendar(records, _first_days(records, kind, rhythm, until), _last_days(records, until, rhythm.period))
    values = spread(records.values, calendar.rows)
    halves = None if records.halves is None else np.nan_to_num(spread(records.halves, calendar.rows))
    if kind == "cumulative":
        if halves is not None:
            table.log.note("A running total that is a range is read as missing, so the next count covers its days.")
            values, halves = np.where(halves > 0, np.nan, values), None
        cases, covers = _differences(values, calendar, table, str(name))
        _account_for_totals(records, values, cases, calendar)
    else:
        cases, covers = _new_counts(values, calendar, rhythm, zero_filled=until is not None)
        if not table.options.gaps:
            _note_gaps(records, calendar, rhythm, cases, np.isnan(cases) & (covers == 1))
    _note_oddities(cases, calendar, rhythm, table.log)

    index = calendar.index()
    columns = _columns(records, calendar, name)
    if name is None:
        name = "cases"
        columns[name] = cases
        columns |= {other: spread(sums, calendar.rows) for other, sums in records.sums.items() if other not in columns}
    first_rows = run_starts(calendar.regions)
    otherwise = None if named_kind(name) or records.rate else kind
    kinds = {other: column_kind(other, column, first_rows, otherwise) for other, column in columns.items()}
    for other in records.sums.keys() & columns.keys() & table.columns.keys():
        # In a line list, and in a column of statuses, these are counts of the cases themselves.
        if meaning.name is None or not table.is_numeric(other) or says(other, "imported"):
            kinds[other] = kind
            columns[other] = np.where(np.isnan(columns[other]) & (cases == 0) & (kind == "new"), 0, columns[other])
    kinds[name] = "rate" if records.rate and kind == "new" else kind
    counts = pd.DataFrame({"cases": cases, "covers": covers, "in_sample": True}, index=index)
    for part, values in records.of_sites.items():
        counts[part] = np.nan_to_num(spread(values, calendar.rows), nan=part == "coverage")
    return Panel(
        counts if halves is None else counts.assign(half_range=halves),
        pd.DataFrame(columns, index=index, copy=False),
        source=table.source,
        simulated=table.simulated,
        onset_dates=says(records.dated.names[-1], "onset"),
        measure="rate" if records.rate else "count",
        _kinds={other: found for other, found in kinds.items() if found},
        _local_only=says(name, "local") and not says(name, "imported"),
        zero_until_reported=until is not None,
    )


def _first_days(records: Records, kind: str, rhythm: Rhythm, until: int | None) -> Integers:
    """Each region's first day: that of its first row, or the first that its first count covers."""
    first = records.days[np.flatnonzero(run_starts(records.series))]
    known = np.flatnonzero(~np.isnan(records.values) | (until is not None))
    opening = known[run_starts(records.series[known])]
    if kind == "new":
        np.minimum.at(first, records.regions.codes[opening], (records.days - rhythm.spans + 1)[opening])
    return first


def _last_days(records: Records, until: int | None, period: int) -> Integers:
    """Each region's last day: that of its last row, or the end of the last whole period up to ``until``."""
    last = records.days[np.append(np.diff(records.regions.codes) != 0, True)]
    if until is None:
        return last
    return np.full(len(last), last.max() + max(until - last.max(), 0) // period * period)


def _calendar(records: Records, first: Integers, last: Integers) -> _Calendar:
    names, codes, days = records.regions.names, records.regions.codes, records.days
    lengths = last - first + 1
    check_region_days(int(lengths.sum()), records.table.source)
    starts = np.cumsum(lengths) - lengths
    regions = np.repeat(np.arange(len(names)), lengths)
    rows = np.full(len(regions), -1)
    rows[(starts - first)[codes] + days] = np.arange(len(days))
    return _Calendar(names, regions, np.arange(len(regions)) - (starts - first)[regions], rows, starts)


def _joined(parts: list[tuple[Floats, Integers]]) -> tuple[Floats, Integers]:
    return np.concatenate([cases for cases, _ in parts]), np.concatenate([covers for _, covers in parts])


def _differences(totals: Floats, calendar: _Calendar, table: Table, name: str) -> tuple[Floats, Integers]:
    source, log = table.source, table.log
    if (totals < 0).any():
        position = np.argmax(totals < 0)
        raise DataError(
            f"A running total in {source} is {totals[position]:g} ({calendar.cite(position)}). If that stands for a "
            f"missing value, give --missing={totals[position]:g}; if the counts are new ones, give --counts new."
        )
    carried = carried_over_new_years(totals, calendar.days, run_starts(calendar.regions))
    if carried is not totals:
        log.note(f"The totals start afresh each year (first: {calendar.cite(np.argmax(carried > totals))}).")
    cases, covers = _joined([from_cumulative(part) for part in calendar.by_region(carried)])
    collapses = -cases > totals
    if -cases[collapses].sum() > 0.05 * cases[cases > 0].sum():
        log.warn(
            f"The running total loses more than half on {counted(collapses.sum(), 'day')} (first: "
            f"{calendar.cite(collapses.argmax())}), which is read as a correction. If 0 stands for no report, give "
            f"{without_zeros(table, name)}; if the total starts afresh, keep one season with --start and --end."
        )
    log.note("Each region's first total covers an unknown span, so that day's new count is missing.")
    if (covers == 0).any() and (covers == 7).sum() < (~np.isnan(cases)).sum():
        log.note(
            f"After {counted((covers > 1).sum(), 'gap')} in the totals the next count covers the days between "
            f"(the longest, {counted(covers.max(), 'day')}: {calendar.cite(covers.argmax())})."
        )
    return cases, covers


def _account_for_totals(records: Records, totals: Floats, cases: Floats, calendar: _Calendar) -> None:
    known = np.flatnonzero(~np.isnan(totals))
    first = amount(totals[known[run_starts(calendar.regions[known])]], rate=records.rate)
    repeated = amount(records.values, rate=records.rate) - first - amount(cases, rate=records.rate)
    records.table.log.differences += [(REPEATED, repeated), ("in first totals, whose span is unknown", first)]


def _new_counts(values: Floats, calendar: _Calendar, rhythm: Rhythm, *, zero_filled: bool) -> tuple[Floats, Integers]:
    spans = np.where(calendar.rows < 0, rhythm.period, rhythm.spans[calendar.rows])
    parts = []
    for part, own in zip(calendar.by_region(values), calendar.by_region(spans), strict=True):
        parts.append(from_new(_zero_filled(part, own, rhythm.period) if zero_filled else part, own))
    return _joined(parts)


def _zero_filled(counts: Floats, spans: Integers, period: int) -> Floats:
    """Zero for each period that no count covers. Periods longer than a week differ, so a shorter one counts too."""
    uncovered = np.isnan(counts) & (from_new(counts, spans)[1] == 1)
    days = np.arange(len(counts))
    run = days - np.maximum.accumulate(np.where(uncovered, -1, days))
    ends = (run % period == 0) | (~np.append(uncovered[1:], False) & (period > 7))
    return np.where(uncovered & ends, 0, counts)


def _note_gaps(records: Records, calendar: _Calendar, rhythm: Rhythm, cases: Floats, missing: Mask) -> None:
    # A period whose row has no count is told of elsewhere.
    has_row = np.convolve(calendar.rows >= 0, np.ones(rhythm.period))[rhythm.period - 1 :] > 0
    absent, log = missing & ~has_row, records.table.log
    if not records.rate and missing.any() and may_be_zeros(cases, missing, calendar.regions):
        log.warn(
            f"Missing, with no row or no count: {counted(missing.sum(), 'day')} (first: "
            f"{calendar.cite(missing.argmax())}). They lie among small counts, so the file may leave out its zeros, "
            "and Rt would then be too high. Give --gaps zero if they had no cases, or --gaps missing if unknown."
        )
        return
    if not absent.any():
        return
    text = f"Missing, with no row: {counted(absent.sum(), 'day')} (first: {calendar.cite(absent.argmax())})."
    if records.rate:
        log.note("Each value is read as a sample of its own day." if rhythm.period == 1 else text)
    else:
        tell = log.warn if absent.mean() > 0.2 and rhythm.period == 1 else log.note
        tell(f"{text} Give --gaps zero if they had no cases, or --gaps later if the next count includes them.")


def _note_oddities(cases: Floats, calendar: _Calendar, rhythm: Rhythm, log: Log) -> None:
    if rhythm.period == 7:
        log.note("The counts are weekly: each covers the seven days that end on its date.")
        if short := (rhythm.spans < 7).sum():
            log.note(f"Fewer days are covered by {counted(short, 'count')}, back to the count before.")
    elif rhythm.period > 1:
        log.note(f"Each count covers about {rhythm.period} days, which end on its date.")
    if negative := (cases < 0).sum():
        worst = np.nanargmin(cases)
        log.note(
            f"Kept as corrections: {counted(negative, 'negative count')} (the largest, {cases[worst]:,.0f}: "
            f"{calendar.cite(worst)})."
        )
    has_counts = np.bincount(calendar.regions, ~np.isnan(cases)) > 0
    if not has_counts.all():
        log.note(f"No new counts for {listing(np.array(calendar.names, dtype=object)[~has_counts])}.")


def _columns(records: Records, calendar: _Calendar, cases: str | None) -> dict[str, Any]:
    table, codes = records.table, records.regions.codes
    first_rows = np.flatnonzero(run_starts(codes))
    same_region = np.diff(codes) == 0
    region_table = table.take(first_rows)
    columns, ranges = {}, {}
    for name in records.dated.other_columns:
        if name == "region" and records.regions.columns == (name,):
            continue
        if name in records.sums or name == cases:
            column = spread(records.values if name == cases else records.sums[name], calendar.rows)
            if (halves := records.sums.get(half_range_of(name))) is not None:
                ranges[half_range_of(name)] = spread(halves, calendar.rows)
        elif ranged := column_in_ranges(table, name, codes):
            column, ranges[half_range_of(name)] = (spread(each, calendar.rows) for each in ranged)
        elif _is_plain_count(name) or np.diff(table.columns[name])[same_region].any():
            column = spread(typed_column(table, name), calendar.rows)
        else:
            column = spread(typed_column(region_table, name), calendar.regions)
        # These two are the names of the index, which pandas cannot tell from a column's.
        columns[f"{name}_column" if name in ("region", "date") else name] = column
    return columns | ranges


def _is_plain_count(name: str) -> bool:
    """Deaths that never change are still counts, unknown in a gap; 'deaths in 2016' describes the region."""
    return says_only(name, *COUNTED) and not re.search(r"\d{4}", name)


def column_kind(name: str, column: Any, first_rows: Mask, otherwise: str | None = None) -> str | None:
    """The kind of a column such as deaths or tests, where its name or values make it clear."""
    if column.dtype.kind != "f":
        return None
    if not names_counts(name):
        is_rate = names_rate(name) and "cumulative" not in (named_kind(name), evident_kind(column, first_rows))
        return "rate" if is_rate else None
    return named_kind(name) or evident_kind(column, first_rows) or otherwise
