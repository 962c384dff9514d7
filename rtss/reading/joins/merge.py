"""Columns of another file, added to a panel by region, by date or by both."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.counts import run_starts
from rtss.epidemic.panel import Panel, half_range_of, panel_days, region_numbers, with_columns
from rtss.errors import DataError, OptionError, listing
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.timeline import check_fields, date_rows, find_date_columns
from rtss.reading.formats.sources import load, source_name
from rtss.reading.joins.keys import Match, check_has_no_regions, match_regions
from rtss.reading.layouts.regions import region_finder
from rtss.reading.layouts.wide import dated_columns, stack_dates, stack_regions
from rtss.reading.series.daily import column_kind
from rtss.reading.series.measures import column_in_ranges
from rtss.reading.table.columns import spread, typed_column
from rtss.reading.table.conditions import keep_where
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import Log, counted, quoted
from rtss.reading.table.options import FileOptions
from rtss.reading.table.table import Origin, Table, group_count, group_numbers
from rtss.reading.table.vocabulary import says, says_only
from rtss.runtime.arrays import Integers

_SPEC_MARK = "::"


@dataclass(frozen=True, eq=False)
class _Addition:
    """A table's columns with the names that they take, and for each row of the panel its row in the table, or -1."""

    table: Table
    names: dict[str, str]
    rows: Integers


def join_file(panel: Panel, item: Any, log: Log) -> Panel:
    source, options = source_and_options(item)
    name = source_name(source)
    table = keep_where(load(source, Origin(source=name, options=options, log=log.about(name))))
    if wide := dated_columns(table):
        table, date, _ = stack_dates(table, wide, _value_name(name))
        dated: Dated | None = date_rows(table, (date,))
    else:
        match = match_regions(table, panel)
        dated = _dated(table, panel, match)
    if dated is not None:
        match = match_regions(dated.table, panel, dated.names)
    if match is None:
        check_has_no_regions(dated.table if dated else table, panel, by_date=dated is not None)
    if dated is not None:
        additions = [_by_date(dated, match, panel)]
    elif match is not None:
        additions = _by_region(table, match, panel)
    else:
        table.log.note("Its one row is joined to every region.")
        additions = [_Addition(table, {name: name for name in table.columns}, np.zeros(len(panel.counts), np.int64))]
    return _add_columns(panel, additions, match, table)


def source_and_options(item: Any) -> tuple[Any, FileOptions]:
    """A joined file's own options come as a dict with ``source``, or as 'FILE::sheet=Policies::region=State'."""
    given: dict[str, Any] = {}
    if isinstance(item, Mapping):
        given = dict(item)
        if "source" not in given:
            raise OptionError("A dict in join needs the key 'source', as in {'source': 'policies.xlsx', 'sheet': '2'}.")
        item = given.pop("source")
    elif isinstance(item, str) and _SPEC_MARK in item:
        item, *settings = item.split(_SPEC_MARK)
        for setting in settings:
            key, sign, value = setting.partition("=")
            if not sign:
                raise OptionError(f"Cannot read {setting!r} in --join. Write it as 'FILE::sheet=NAME::region=COL'.")
            key = key.strip("- ").replace("-", "_")
            given[key] = [*given.get(key, []), value] if key in ("where", "region", "date", "missing") else value
    options = FileOptions.checked(**given)
    options.refuse(
        (
            "cases",
            "counts",
            "sum_rows",
            "gaps",
            "report_date",
            "revisions",
            "measure",
            "denominator",
            "rename",
            "rolling",
            "max_delay",
            "site",
            "flow",
        ),
        "a joined file adds columns as they stand",
    )
    return item, options


def _value_name(source: str) -> str:
    """A wide table has no name for its values, so they take the file's."""
    stem = "value" if source.startswith("the ") else Path(source).name.partition(".")[0]
    return "deaths" if "death" in stem.casefold() else stem


def _dated(table: Table, panel: Panel, match: Match | None) -> Dated | None:
    """The rows by date, unless the table has one row a region, or one for each region and policy."""
    if not table.options.date:
        if len(table) == 1 or (match and (match.is_unique() or _policy_columns(table, match))):
            return None
        named = any(says(name, "date", "day", "week") and not says(name, "policy") for name in table.columns)
        if match is None:
            check_has_no_regions(
                table, panel, by_date=named or table.share(next(iter(table.columns)), table.cells.is_date) > 0.9
            )
    names = find_date_columns(table)
    if not names:
        return None
    dated = date_rows(table, names)
    find = region_finder(panel.regions)
    regions = [name for name in dated.other_columns if find(name) >= 0]
    if table.options.layout == "wide-regions" or len(regions) > min(1, len(panel.regions) - 1):
        numeric = [name for name in dated.other_columns if table.is_numeric(name)]
        return stack_regions(dated, numeric, _value_name(table.source))[0]
    return dated


def _policy_columns(table: Table, match: Match) -> tuple[str, str, str | None] | None:
    """The columns of a list of policies: which policy, its start and its end."""
    dates = [name for name in table.columns if table.is_dates(name)]
    starts = [name for name in dates if says(name, "start")] or [name for name in dates if not says(name, "end")]
    labels = [name for name in table.columns if says_only(name, "policy", "indicator") and table.is_text(name)]
    if len(starts) != 1 or not labels:
        return None
    matched = match.keys >= 0
    pairs = group_count(match.keys[matched], table.columns[labels[0]][matched])
    if pairs < 0.8 * matched.sum() or pairs == group_count(match.keys[matched]):
        return None
    return labels[0], starts[0], next((name for name in dates if says(name, "end")), None)


def _by_region(table: Table, match: Match, panel: Panel) -> list[_Addition]:
    matched = match.keys >= 0
    policies = _policy_columns(table, match)
    table, regions = table.take(matched), match.keys[matched]
    check_fields(table)
    table.log.note(f"Joined by region, in {listing(map(repr, match.columns))}.")
    panel_regions = match.region_keys[region_numbers(panel)]

    def addition(part: Table, codes: Integers, names: dict[str, str]) -> _Addition:
        part, codes = _without_repeats(part, codes, list(names), lambda row: quoted(match.labels[codes[row]]))
        return _Addition(part, names, pd.Index(codes).get_indexer(panel_regions))

    if policies is None:
        return [addition(table, regions, {name: name for name in table.columns if name not in match.columns})]
    label, start, end = policies
    table.log.note(f"Each {label!r} becomes a column of start dates{', with NAME_end for its ends' * bool(end)}.")
    parts = []
    for code in pd.unique(table.columns[label][table.filled(label)]):
        rows, policy = table.columns[label] == code, table.cells.text(code)
        names = {start: policy} | ({end: f"{policy}_end"} if end else {})
        part = replace(table.take(rows), stored_as_dates=frozenset(names))
        parts.append(addition(part, regions[rows], names))
    return parts


def _by_date(dated: Dated, match: Match | None, panel: Panel) -> _Addition:
    days = panel_days(panel)
    keys, panel_keys = dated.days, days
    if match:
        matched = match.keys >= 0
        dated, regions = dated.take(matched), match.keys[matched]
        keys, panel_keys = dated.days + regions * 2**32, days + match.region_keys[region_numbers(panel)] * 2**32
    names = [name for name in dated.other_columns if not match or name not in match.columns]

    def describe(row: int) -> str:
        return (f"{quoted(match.labels[regions[row]])} on " if match else "") + iso(dated.days[row])

    table, keys = _without_repeats(dated.table, keys, names, describe)
    rows = pd.Index(keys).get_indexer(panel_keys)
    if (rows < 0).all():
        raise DataError(
            f"No date of {table.source} ({iso(dated.days.min())} to {iso(dated.days.max())}) is a date of "
            f"{panel.source} ({iso(days.min())} to {iso(days.max())}). Check the files and the order of day and month."
        )
    by = f"region, in {listing(map(repr, match.columns))}, and by date" if match else "date alone, to every region"
    table.log.note(
        f"Joined by {by}. It runs from {iso(dated.days.min())} to {iso(dated.days.max())}, and has a row for "
        f"{(rows >= 0).sum():,} of {counted(len(rows), 'region-day')}."
    )
    return _Addition(table, {name: name for name in names}, rows)


def _without_repeats(table: Table, keys: Integers, names: list[str], describe: Any) -> tuple[Table, Integers]:
    """One row for each key. Rows may repeat, but must agree."""
    if group_count(keys) == len(keys):
        return table, keys
    keep = ~pd.Index(group_numbers(keys, *(table.columns[name] for name in names))).duplicated()
    clash = np.flatnonzero(keep)[pd.Index(keys[keep]).duplicated()]
    if len(clash):
        first, second = int(np.argmax(keys == keys[clash[0]])), int(clash[0])
        name = next(name for name in names if table.columns[name][first] != table.columns[name][second])
        raise DataError(
            f"{table.source} has more than one row for {describe(second)}: rows {table.rows[first]} and "
            f"{table.rows[second]} differ in {name!r}. Keep one, as with --join '{table.source}::where=COL=VALUE', "
            "or name the key with ::region=COL or ::date=COL."
        )
    table.log.note(f"Left out: {counted((~keep).sum(), 'repeated row')}.")
    return table.take(keep), keys[keep]


def _add_columns(panel: Panel, additions: list[_Addition], match: Match | None, table: Table) -> Panel:
    added, renamed, source, log = {}, [], table.source, table.log
    for addition in additions:
        for name, wanted in addition.names.items():
            new = wanted
            while new in panel.columns or new in added or new in ("region", "date"):
                new += "_joined"
            if new != wanted:
                renamed.append(f"{wanted!r} as {new!r}")
            ranged = column_in_ranges(addition.table, name, np.zeros(len(addition.table), np.int64))
            added[new] = spread(ranged[0] if ranged else typed_column(addition.table, name), addition.rows)
            if ranged:
                added[half_range_of(new)] = spread(ranged[1], addition.rows)
    if not added:
        raise DataError(f"{source} has no columns to add beside its key. Check the file and its separator.")
    if renamed:
        log.note(f"Names already in use are changed: {listing(renamed, 4)}.")
    first_rows = run_starts(panel.counts.index.codes[0])
    kinds = {name: kind for name, column in added.items() if (kind := column_kind(name, column, first_rows))}
    columns = pd.concat([panel.columns, pd.DataFrame(added, index=panel.columns.index)], axis=1)
    # A region with no row has no policy dates either, which must not be taken to mean that it had no policy.
    columns.attrs = dict(panel.columns.attrs)
    if match and match.absent:
        columns.attrs["unmatched"] = columns.attrs.get("unmatched", {}) | dict.fromkeys(added, match.absent)
    if match:
        match.report(log)
    return with_columns(panel, columns, kinds)
