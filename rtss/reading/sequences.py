"""Counts of sequences or typed cases by region, period and variant. A variant with no row has the count 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.counts import run_starts
from rtss.epidemic.panel import Note
from rtss.epidemic.periods import usual_period
from rtss.errors import DataError, OptionError, listing, suggest
from rtss.options.tallies import FOR_VARIANTS
from rtss.reading.dates import strays, timeline
from rtss.reading.dates.dated import Dated
from rtss.reading.dates.periods import in_calendar_months
from rtss.reading.layouts.regions import Regions, find_region_columns, is_place, label_rows, name_regions, region_finder
from rtss.reading.series.kinds import decide_kind
from rtss.reading.table.conditions import keep_where
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import Log, as_typed, counted
from rtss.reading.table.options import as_texts
from rtss.reading.table.table import group_count, group_numbers
from rtss.reading.table.vocabulary import folded, is_whole
from rtss.reading.tallies import day_option, load_rows, row_counts
from rtss.runtime.arrays import Floats, Integers

_NO_VARIANT = ("", "unassigned", "unknown", "undetermined", "untyped", "not typed", "failed", "none", "na", "n/a")
# A total may hold places that have no rows of their own.
_LARGEST_GAP = 0.05


@dataclass(frozen=True, eq=False)
class Sequences:
    """``rows`` has ``region, day, variant, count``, with days since 1970. A count covers ``period`` days."""

    rows: pd.DataFrame
    period: int
    source: str
    notes: tuple[Note, ...]


def read_sequences(source: Any, variant: str, options: Mapping[str, Any]) -> Sequences:
    table = keep_where(load_rows(source, options, FOR_VARIANTS))
    column = table.find(variant)
    if not (names := timeline.find_date_columns(table)):
        raise DataError(f"Cannot find the dates in {table.source}. Name their column with --date.")
    if column in (*names, *table.options.region, table.options.cases):
        raise OptionError(f"{column!r} holds the dates, regions or counts of {table.source}. Name another --variant.")
    dated = in_calendar_months(timeline.date_rows(table, names))
    start, end = day_option(options, "start", -np.inf), day_option(options, "end", np.inf)
    wanted = (dated.days >= start) & (dated.days <= end)
    if not wanted.any():
        span = f"{iso(dated.days.min())} to {iso(dated.days.max())}"
        raise OptionError(f"No day of {table.source} lies between the start and the end. Its dates run from {span}.")
    dated = dated.take(wanted)
    first, last = (int(day) if np.isfinite(day) else None for day in (start, end))
    strays.check_span(dated, first, last, sparse=False)
    counts, count_column = row_counts(dated, apart=column)
    spare = [name for name in dated.other_columns if name not in (column, count_column)]
    # As in a line list, a region may have rows on any days, and the same name twice on one.
    regions = name_regions(dated, _region_columns(dated, spare, column, count_column), line_list=True)
    places = f"regions in {' and '.join(map(repr, regions.columns))}" if regions.columns else "there is one region"
    table.log.lead(f"Dates are in {' and '.join(map(repr, names))}, and variants in {column!r}; {places}.")
    labels, variants = label_rows(dated.table, (column,))
    if count_column is not None:
        _check_new_counts(dated, regions, variants, counts, count_column)
    rows = pd.DataFrame(
        {
            "region": np.array(regions.names, object)[regions.codes],
            "day": dated.days,
            "variant": np.array(labels, object)[variants],
            "count": counts,
        }
    )
    rows = _only(rows, as_texts(options.get("only")), regions, table.source)
    rows = _without_total_region(_with_variant(rows, column, table.log), table.log)
    if (period := _period(dated)) > 1:
        table.log.note(f"Each count covers about {period} days, which end on its date.")
    summed = rows.groupby(["region", "day", "variant"], as_index=False).sum()
    return Sequences(summed, period, table.source, tuple(table.log.notes))


def _region_columns(dated: Dated, spare: list[str], variant: str, counts: str | None) -> tuple[str, ...]:
    """Regions are told from the rows of one variant, which are a table of counts like any other."""
    if counts is not None:
        codes = dated.table.columns[variant]
        dated = dated.take(codes == np.bincount(codes).argmax())
    return find_region_columns(dated, spare, line_list=counts is None)


def _check_new_counts(dated: Dated, regions: Regions, variants: Integers, counts: Floats, name: str) -> None:
    table, series = dated.table, group_numbers(regions.codes, variants)
    if group_count(series, dated.days) < len(table) and not table.options.sum_rows:
        row = int(pd.Series(group_numbers(series, dated.days)).duplicated().argmax())
        others = [other for other in dated.other_columns if other != name]
        same = (series == series[row]) & (dated.days == dated.days[row])
        differ = [other for other in others if table.take(same).varies(other)]
        # Naming a coarser region asks for the sum of its places.
        if not (table.options.region and differ and all(is_place(table, other) for other in differ)):
            raise DataError(
                f"{table.source} has several counts of one variant, region and day, as in rows "
                f"{listing(table.rows[same], 3)}{f', which differ in {listing(map(repr, differ))}' if differ else ''}. "
                "If they are releases of the same counts, keep one with --where. If they are parts, give --sum-rows."
            )
    periods = group_numbers(regions.codes, dated.days)
    if group_count(periods, counts) == group_count(periods) < len(table) / 1.5 and counts.max() > 1:
        raise DataError(f"{name!r} is the same for every variant, so it holds totals. Name the counts with --cases.")
    order = np.lexsort((dated.days, series))
    if decide_kind(table, name, counts[order], run_starts(series[order]), rate=False)[0] == "cumulative":
        raise DataError(
            f"{name!r} of {table.source} holds running totals, but shares need new counts. Give the differences; or "
            "--counts new, if they are new ones."
        )


def _only(rows: pd.DataFrame, only: tuple[str, ...], regions: Regions, source: str) -> pd.DataFrame:
    find = region_finder(regions.names)
    if unknown := [name for name in only if find(name) < 0]:
        raise OptionError(f"{source} has no region {unknown[0]!r}. {suggest(unknown[0], regions.names)}")
    return rows[rows["region"].isin([regions.names[find(name)] for name in only])] if only else rows


def _with_variant(rows: pd.DataFrame, column: str, log: Log) -> pd.DataFrame:
    labels = [label for label in rows["variant"].unique() if folded(label) in _NO_VARIANT or is_whole(label)]
    left_out = rows["variant"].isin(labels)
    if labels:
        log.note(
            f"Left out: {counted(int(rows['count'][left_out].sum()), 'sequence')} whose {column!r} names no single "
            f"variant: {listing(map(repr, labels))}."
        )
    return rows[~left_out]


def _without_total_region(rows: pd.DataFrame, log: Log) -> pd.DataFrame:
    """A region is the sum of the others if it matches them cell by cell, which chance does not bring about."""
    sizes = rows.groupby("region")["count"].sum()
    if len(sizes) < 3:
        return rows
    is_largest = rows["region"] == sizes.idxmax()
    gaps = rows["count"].where(is_largest, -rows["count"]).groupby([rows["day"], rows["variant"]]).sum()
    if gaps.min() < 0 or gaps.sum() >= _LARGEST_GAP * sizes.max():
        return rows
    log.note(
        f"{sizes.idxmax()} is the sum of the other regions, and is left out so as not to count twice. --only "
        f"{as_typed(str(sizes.idxmax()))} fits it alone."
    )
    return rows[~is_largest]


def _period(dated: Dated) -> int:
    if dated.spans is not None:
        return int(np.median(dated.spans))
    return max(usual_period(np.diff(np.unique(dated.days)).astype(np.int64)), 7 if dated.weekly else 1)
