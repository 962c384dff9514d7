"""One row for each region and day: repeats are dropped, a day's last total counts, and parts are summed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.counts import run_starts
from rtss.epidemic.panel import half_range_of
from rtss.errors import DataError, listing
from rtss.reading.dates.dated import Dated
from rtss.reading.layouts.regions import Regions, is_code, is_place
from rtss.reading.layouts.site_columns import named_sites, names_laboratory
from rtss.reading.series.balance import amount
from rtss.reading.series.kinds import decide_kind, totals_among
from rtss.reading.table.cells import Mask
from rtss.reading.table.columns import yes_or_no
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import as_typed, counted, quoted
from rtss.reading.table.numbers import column_numbers, with_ranges
from rtss.reading.table.table import Table, group_count, group_numbers, in_order
from rtss.reading.table.vocabulary import (
    folded,
    is_whole,
    named_kind,
    names_counts,
    names_rate,
    names_replicates,
    says,
    says_only,
)
from rtss.runtime.arrays import Floats, Integers

_MEASURES = ("events", "rate", "new", "cumulative", "total", "amount", "cases")
_LEAST_TELLING_TOTAL = 20
REPEATED = "in running totals, which repeat the counts of earlier days"


@dataclass(frozen=True, eq=False)
class Records:
    """Rows with a region, a day and a count. ``series`` numbers the regions' parts, where these are summed.

    ``sums`` replace the table's columns of those names. ``halves`` are the half-widths of values that are ranges.
    ``of_sites`` has the ``coverage`` and the ``level_sd`` of values that combine sites.
    """

    dated: Dated
    regions: Regions
    series: Integers
    values: Floats
    sums: dict[str, Floats] = field(default_factory=dict)
    halves: Floats | None = None
    rate: bool = False
    of_sites: dict[str, Floats] = field(default_factory=dict)

    @property
    def table(self) -> Table:
        return self.dated.table

    @property
    def days(self) -> Integers:
        return self.dated.days

    def take(self, rows: Any) -> Records:
        sums = {name: values[rows] for name, values in self.sums.items()}
        halves = None if self.halves is None else self.halves[rows]
        dated, regions = self.dated.take(rows), self.regions.take(rows)
        of_sites = {name: values[rows] for name, values in self.of_sites.items()}
        return Records(dated, regions, self.series[rows], self.values[rows], sums, halves, self.rate, of_sites)

    def account_for(self, rows: Mask, reason: str) -> None:
        """Enter rows that are about to be left out in the balance of counts."""
        self.table.log.differences.append((reason, amount(self.values[rows], rate=self.rate)))

    def in_order(self) -> Records:
        """By series, day and time. Of a day's rows, those with no count come first."""
        order = in_order(self.series, self.days, ~np.isnan(self.values), self.dated.seconds)
        return self if (np.diff(order) == 1).all() else self.take(order)

    def last_of_day(self) -> Mask:
        return np.roll(run_starts(self.series, self.days), -1)


def dividing_columns(dated: Dated, regions: Regions, cases: str | None) -> list[str]:
    """The columns, such as county or age, that tell apart the rows of one region and day."""
    table, keys = dated.table, group_numbers(regions.codes, dated.days)
    if keys.max() + 1 == len(table):
        return []
    spare = [name for name in dated.other_columns if name != cases and name not in regions.columns]
    places = [name for name in spare if is_place(table, name)]
    places.sort(key=lambda name: (is_code(table, name), -group_count(table.columns[name])))
    labels = [name for name in spare if name not in places and _may_label_groups(table, name)]
    groups = [name for name in labels if says(name, "stratum", "indicator", "imported")]
    found = []
    # Time goes before the unknown labels: a day's reports may differ in their source, and still be one series.
    for name in [*named_sites(table), *places, *groups, None, *(name for name in labels if name not in groups)]:
        finer = group_numbers(keys, dated.seconds if name is None else table.columns[name])
        if name is not None and finer.max() > keys.max():
            found.append(name)
        keys = finer
    return found


def _may_label_groups(table: Table, name: str) -> bool:
    if names_replicates(name):
        return True
    if table.is_numeric(name) and not says(name, "stratum", "code"):
        return says(name, "imported") and yes_or_no(table, name) is not None
    return 2 * group_count(table.columns[name]) <= len(table) and not says(name, "revised")


def should_sum(records: Records, dividers: list[str]) -> bool:
    """Naming a region that is coarser than the file's places asks for their sum, and imports are part of the cases.

    So does naming sites. The replicates of a measurement are averaged. Other parts need the option.
    """
    table = records.table
    asked = (
        name in records.sums
        or name in named_sites(table)
        or (is_place(table, name) and (table.options.region or named_sites(table)))
        or (records.rate and (names_replicates(name) or names_laboratory(name)))
        for name in dividers
    )
    return table.options.sum_rows or (bool(dividers) and all(asked))


def infer_kind(records: Records, name: str, dividers: list[str]) -> tuple[str, str]:
    """The kind is told from the finest series in the file, whether or not they are summed later."""
    table = records.table
    series = group_numbers(records.series, *(table.columns[divider] for divider in dividers))
    order = in_order(series, records.days, records.dated.seconds)
    series, days, values = series[order], records.days[order], records.values[order]
    last = np.roll(run_starts(series, days), -1)
    values, first_rows = values[last], run_starts(series[last])
    kind, reason = decide_kind(table, name, values, first_rows, rate=records.rate)
    if kind == "new" and not records.rate and 0 < len(totals := totals_among(values, first_rows)) < first_rows.sum():
        regions = [records.regions.names[code] for code in np.unique(records.regions.codes[order[last][totals]])]
        table.log.warn(
            f"{name!r} is read as new counts, but never falls in {listing(regions, 3)}. If those are running totals, "
            "read them apart, with --only and --counts cumulative."
        )
    return kind, reason


def one_row_a_day(records: Records, name: str, kind: str, dividers: list[str]) -> Records:
    """Rows in order of series and day, without repeats. Rows that disagree are refused."""
    records = records.in_order()
    last, table, values = records.last_of_day(), records.table, records.values
    if last.all():
        return records
    repeats = np.flatnonzero(~last & ~np.isnan(values))
    later = records.dated.seconds[repeats + 1] > records.dated.seconds[repeats]
    differ = values[repeats + 1] != values[repeats]
    clash = differ & ~later if kind == "cumulative" else differ | later
    # Equal counts in two age groups are not a repeated row. New counts repeat only if the whole row does, and
    # many rows of 1 are more likely to be single cases.
    for other in dividers if kind == "cumulative" else records.dated.other_columns:
        if other not in (name, *records.regions.columns):
            clash |= table.columns[other][repeats + 1] != table.columns[other][repeats]
    if kind == "new" and len(repeats) > 2 and (values[repeats] == 1).mean() > 0.8:
        clash[:] = True
    clashes = repeats[clash]
    if len(clashes):
        raise _clash_error(records, name, int(clashes[0]), dividers, kind)
    if later.any():
        table.log.note(f"Of several reports in a day the last counts; {later.sum():,} earlier ones are left out.")
    if same := (~last).sum() - later.sum():
        table.log.note(f"Left out: {counted(same, 'row')} repeating a region and day, with the same count or none.")
    records.account_for(~last, "in rows that repeat a region and day")
    return records.take(last)


def with_successive_totals(records: Records) -> Records:
    """Where a few days have several running totals that rise in turn, those in order, as if they had times of day."""
    order = in_order(records.series, records.days, records.values)
    order = order[~np.isnan(records.values[order])]
    series, values = records.series[order], records.values[order]
    first = run_starts(series, records.days[order])
    is_shared = ~first | ~np.roll(first, -1)
    falls = (np.diff(values) < 0) & (np.diff(series) == 0) & (is_shared[1:] | is_shared[:-1])
    # A row that is out of the file's order, oldest or newest first, is more likely a slip.
    is_sorted = len(set(np.sign(np.diff(records.table.rows[order]))[np.diff(series) == 0])) == 1
    if first.all() or is_shared[first].mean() > 0.5 or falls.any() or not is_sorted or np.ptp(records.dated.seconds):
        return records
    return replace(records, dated=replace(records.dated, seconds=np.nan_to_num(records.values)))


def _clash_error(records: Records, name: str, row: int, dividers: list[str], kind: str) -> DataError:
    table, region = records.table, records.regions.names[records.regions.codes[row]]
    place = f"{quoted(region)} on " if records.regions.columns else ""
    text = (
        f"{table.source} has more than one count for {place}{iso(records.days[row])}: {name!r} is "
        f"{records.values[row]:.10g} in row {table.rows[row]} and "
        f"{records.values[row + 1]:.10g} in row {table.rows[row + 1]}."
    )
    if not dividers and kind == "cumulative" and records.last_of_day().mean() > 0.7:
        smaller, larger = np.sort(records.values[row : row + 2])
        later = records.values[(records.series == records.series[row]) & (records.days > records.days[row])]
        wrong = larger if (later[:1] < larger).any() else smaller
        mend = f", as with {_where(name, f'{wrong:.10g}', '!=')}" * (table.headings is None)
        return DataError(f"{text} Running totals cannot be added up. Leave out the wrong row{mend}.")
    if not dividers:
        crowded = " If each row is a case, give --layout line-list." * bool(records.last_of_day().mean() < 0.5)
        return DataError(
            f"{text} Remove the wrong row, name the regions' column with --region, or add the rows up with "
            f"--sum-rows.{crowded}"
        )
    tests = " ".join(_where(divider, _likely_label(table, divider)) for divider in dividers[:3])
    return DataError(
        f"{text} The rows differ in {listing(map(repr, dividers), 3)}. Keep one kind, as with {tests}; add them "
        "up with --sum-rows; or keep them apart by naming each such column with --region."
    )


def _where(name: str, label: str, sign: str = "=") -> str:
    return f"--where {as_typed(name + sign + label)}"


def _likely_label(table: Table, name: str) -> str:
    labels = table.distinct(name)
    return max(labels, key=lambda label: (is_whole(label), label == "0", says(label, "cases", "positive")))


def sum_parts(records: Records, name: str, kind: str, dividers: list[str]) -> Records:
    """The sum over each region's parts, with the other counts summed and the columns that vary left out."""
    table = records.table
    if dividers:
        series = group_numbers(records.series, *(table.columns[divider] for divider in dividers))
        records = replace(records, series=series)
    # New counts may come in any number of rows; running totals can be summed only as series.
    # Parts that no column tells apart are in every day's rows, and not in a few.
    is_series = bool(dividers) or bool(np.ptp(records.dated.seconds))
    is_series |= np.median(np.bincount(group_numbers(records.series, records.days))) == 1
    if not table.options.sum_rows or (kind == "cumulative" and is_series):
        records = one_row_a_day(records, name, kind, [])
    records = records.in_order()
    table, days = records.table, records.days
    keys, rows, groups = np.unique(records.regions.codes * 2**24 + days - days.min(), True, True)
    for divider in filterfalse(names_replicates, dividers):
        _check_double_counting(records, groups, divider)
    sizes = np.bincount(groups)

    def summed(values: Floats, cumulative: bool) -> Floats:
        return _sum(records, values, groups, keys // 2**24, cumulative and bool(dividers))

    weights, weighted_by = part_sizes(records)

    def combined(values: Floats) -> Floats:
        if not records.rate:
            return summed(values, kind == "cumulative")
        return summed(values * weights, False) / summed(np.where(np.isnan(records.values), np.nan, weights), False)

    sums, varying = {}, []
    for other in records.dated.other_columns:
        is_size = says(other, "population") or folded(other) == folded(table.options.denominator or "")
        if other == name:
            sums[other] = combined(records.values)
        elif other in records.sums or (table.is_numeric(other) and (names_counts(other) or is_size)):
            values, is_total = records.sums.get(other), (named_kind(other) or kind) == "cumulative"
            if values is None:
                values, half_ranges = with_ranges(table, other, column_numbers(table, other), whole=True)
                if half_ranges.any() and not is_total:
                    sums[half_range_of(other)] = summed(half_ranges, False)
            sums[other] = summed(values, is_total)
        elif (table.columns[other] != table.columns[other][rows][groups]).any():
            varying.append(other)
    parts = f" over {listing(map(repr, dividers))}" if dividers else ""
    verb = "averaged" if records.rate else "summed"
    table.log.note(f"Rows of one region and day are {verb}{parts}{weighted_by}, up to {sizes.max():,} at a time.")
    has_holes = np.isnan(records.values).any() or (kind == "cumulative" and _has_holes(records, keys // 2**24, groups))
    if has_holes and not (records.rate or named_sites(table)):
        table.log.note(
            f"A part with no count on a day {'keeps its last total' if kind == 'cumulative' else 'adds nothing'}."
        )
    if varying:
        table.log.note(f"Columns that cannot be summed are left out: {listing(map(repr, varying), 5)}.")
    if kind == "cumulative" and not records.rate:
        table.log.differences.append((REPEATED, np.nansum(records.values) - np.nansum(sums[name])))
    result = records.take(rows)
    columns = {other: codes for other, codes in result.table.columns.items() if other not in varying}
    dated = replace(result.dated, table=replace(result.table, columns=columns))
    halves = None if records.halves is None else combined(records.halves)
    return Records(dated, result.regions, result.regions.codes, sums.pop(name), sums, halves, records.rate)


def part_sizes(records: Records) -> tuple[Floats, str]:
    """The sizes of the parts over which a rate is averaged, where the file has them, and words for a note."""
    table = records.table
    given = [name for name in table.columns if folded(name) == folded(table.options.denominator or "")]
    for name in [*given, *(name for name in table.columns if says(name, "population") and not names_rate(name))]:
        if records.rate and ((sizes := column_numbers(table, name)) > 0)[~np.isnan(records.values)].all():
            return sizes, f", weighted by {name!r}"
    return np.ones(len(table)), ""


def _sum(records: Records, values: Floats, groups: Integers, regions: Integers, cumulative: bool) -> Floats:
    known = ~np.isnan(values)
    amounts = values[known]
    if cumulative:
        # Summing the changes carries each part's total over the days on which it has no row.
        is_first = run_starts(records.series[known])
        amounts = np.where(is_first, amounts, np.diff(amounts, prepend=0))
    totals = np.bincount(groups[known], amounts, len(regions)).astype(float)
    if cumulative:
        totals = pd.Series(totals).groupby(regions).cumsum().to_numpy()
    return np.where(np.bincount(groups[known], minlength=len(regions)) > 0, totals, np.nan)


def _has_holes(records: Records, regions: Integers, groups: Integers) -> bool:
    """Whether the number of a region's parts ever falls from one day to the next."""
    return bool(((np.diff(np.bincount(groups)) < 0) & (np.diff(regions) == 0)).any())


def _check_double_counting(records: Records, groups: Integers, name: str) -> None:
    """Files often hold a row for the whole beside those for its parts, or deaths beside cases."""
    table = records.table
    positions, distinct = pd.factorize(table.columns[name])
    labels = table.cells.listed(distinct)
    if not is_place(table, name) and any(
        says_only(label, *_MEASURES) and says(label, "events", "rate") for label in labels
    ):
        raise DataError(
            f"The rows of {table.source} differ in {name!r} ({listing(map(quoted, labels), 4)}), so they cannot be "
            f"summed. Keep one kind, as with {_where(name, _likely_label(table, name))}."
        )
    values, pairs = np.nan_to_num(records.values), group_numbers(groups, positions)
    own = np.bincount(pairs, values)[pairs]
    rest = np.bincount(groups, values)[groups] - own
    shared = np.bincount(positions, rest > 0)
    matches = (rest > 0) & (np.abs(own - rest) <= 0.05 * own + 0.5)
    equals_rest = np.bincount(positions, matches) > 0.8 * shared
    # Small counts are often equal by chance. A total also has a row on most days, and half of all the cases.
    is_telling = (np.bincount(positions, values) > 0.4 * values.sum()) & (np.bincount(positions, matches) >= 3)
    equals_rest &= is_telling & (np.bincount(positions, values * matches) >= _LEAST_TELLING_TOTAL)
    for label, has_company, is_equal in zip(labels, shared > 0, equals_rest, strict=True):
        text = (
            f"In {table.source} the rows whose {name!r} is {quoted(label)} seem to hold the total of the others, so "
            f"a sum counts cases twice. Keep them with {_where(name, label)}, or leave them out with "
            f"{_where(name, label, '!=')}."
        )
        if (has_company and is_whole(label)) or (is_equal and label in ("", "0", "NA", *records.regions.names)):
            raise DataError(text)
        # Of two parts either may equal the other, and of more one may by chance.
        if is_equal and len(labels) > 2:
            table.log.warn(text)


def count_rows(cases: Records) -> Records:
    """A line list as new counts. Beside its ``sums``, only columns that are constant within each region are kept."""
    table, days, regions = cases.table, cases.days, cases.regions
    _, rows, groups = np.unique(regions.codes * 2**24 + days - days.min(), True, True)
    kept = {
        name: codes
        for name, codes in table.columns.items()
        if name in cases.sums or group_count(regions.codes, codes) == len(regions.names)
    }
    dated = replace(cases.dated, table=replace(table, columns=kept)).take(rows)
    sums = {name: np.bincount(groups, marks).astype(float) for name, marks in cases.sums.items()}
    return Records(dated, regions.take(rows), regions.codes[rows], np.bincount(groups).astype(float), sums)
