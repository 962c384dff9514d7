"""A region's series where its sites come and go: which columns tell the sites apart, and what is filled in."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.sites import Combined, mean_concentration, total_count
from rtss.errors import OptionError, listing
from rtss.reading.layouts.regions import is_place, label_rows
from rtss.reading.layouts.site_columns import is_none, named_sites, names_laboratory
from rtss.reading.series.measures import is_sampled
from rtss.reading.series.records import REPEATED, Records, part_sizes
from rtss.reading.series.site_grids import (
    SiteGrid,
    new_values,
    outside_spans,
    plainly_absent,
    site_flags,
    site_grids,
    warn_of_changing_parts,
)
from rtss.reading.table.cells import Mask
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import counted, quoted
from rtss.reading.table.numbers import column_numbers
from rtss.reading.table.table import group_count, group_numbers
from rtss.reading.table.vocabulary import named_kind, names_replicates, says
from rtss.runtime.arrays import Floats, Integers

# Below this share of the region, the others say too little of those that are missing.
_LOW_COVERAGE = 0.5


def with_site_levels(combined: Records, parts: Records, name: str, kind: str, dividers: list[str]) -> Records:
    """The rows of each region and day, as if all of the region's sites had reported. ``parts`` went into them."""
    table, named = parts.table, named_sites(parts.table)
    if parts.dated.report_column is not None or (parts.rate and kind == "cumulative"):
        table.options.refuse(["site"] * bool(named), "it needs new values or totals of counts, with no --report-date")
    elif table.options.gaps == "zero":
        table.options.refuse(["site"] * bool(named), "--gaps zero says that a site with no row had no cases")
    elif not is_none(table, table.options.site):
        if taken := set(named) & {name, *parts.dated.names, *parts.regions.columns}:
            raise OptionError(f"{taken.pop()!r} is named as the site, and has another role too. Name another --site.")
        is_concentration = parts.rate and is_sampled(table, name)
        places = [each for each in dividers if is_place(table, each) or names_laboratory(each)]
        columns = list(dict.fromkeys([*named, *places, *(_laboratories(parts, places) if is_concentration else [])]))
        if is_concentration and columns:
            return _concentrations(combined, parts, columns)
        if named or (columns and parts.rate):
            return _sums(combined, parts, name, kind, columns, asked=True)
        if columns == dividers and columns and kind == "new" and not table.options.gaps:
            combined = _sums(combined, parts, name, kind, columns, asked=False)
        warn_of_changing_parts(combined, parts, kind, [each for each in dividers if not names_replicates(each)])
    return combined


def _laboratories(parts: Records, places: list[str]) -> list[str]:
    """The columns of laboratories or methods that change within a site, but not with nearly every sample."""
    table = parts.table
    sites = group_numbers(parts.series, *(table.columns[each] for each in places))
    return [
        name
        for name in parts.dated.other_columns
        if names_laboratory(name) and sites.max() + 1 < group_count(sites, table.columns[name]) <= len(table) / 3
    ]


def _with_gaps(combine: Any, days: Integers, values: Floats, *others: Any) -> Combined:
    """Combine the sites and dates that have a value, and leave the other dates missing."""
    sites, dates = ~np.isnan(values).all(axis=1), ~np.isnan(values).all(axis=0)
    whole = Combined(np.full(len(days), np.nan), np.zeros(len(days), bool), np.ones(len(days)), np.zeros(len(days)))
    if dates.any():
        others = tuple(each[sites][:, dates] if each.ndim == 2 else each[sites] for each in others)
        for column, found in zip(whole, combine(days[dates], values[sites][:, dates], *others), strict=True):
            column[dates] = found
    return whole


def _concentrations(combined: Records, parts: Records, columns: list[str]) -> Records:
    table, sizes = parts.table, part_sizes(parts)[0]
    halves = np.zeros(len(sizes)) if parts.halves is None else parts.halves
    values = np.where(parts.values > 0, parts.values, np.nan)
    result, found = _Result(combined), []
    for region in site_grids(combined, parts, columns):
        middles = region.matrix(values, "mean")
        if not (named_sites(table) or table.options.flow or _has_holes(middles)):
            continue
        # Replicates are below the limit if each of them is.
        censored = region.matrix(np.where(np.isnan(values), np.nan, halves), "min") > 0
        middles = np.where(censored, region.matrix(values + halves, "max"), middles)
        mean = _with_gaps(mean_concentration, region.days, middles, censored, _site_sizes(region, sizes))
        result.enter(region, mean, mean.values / (1 + mean.censored), mean.values / 2 * mean.censored)
        found.append(_first_change(parts, columns, region, middles))
    if found:
        what = "A region's value is the geometric mean that all of its sites would have given."
        _tell(parts, columns, found, what)
    return result.records() if found else combined


def _sums(combined: Records, parts: Records, name: str, kind: str, columns: list[str], *, asked: bool) -> Records:
    """Counts, and rates that are means. Unless ``asked``, only a site that plainly starts or stops is filled in."""
    table, result, found = parts.table, _Result(combined), []
    for region in site_grids(combined, parts, columns):
        values = new_values(region, parts.values, kind, rate=parts.rate)
        outside = outside_spans(values) if kind == "cumulative" or table.options.gaps == "later" else None
        absent = np.isnan(values) if outside is None else outside
        if not (absent := absent if asked else plainly_absent(values))[:, ~np.isnan(values).all(axis=0)].any():
            continue
        if parts.rate:
            sizes = _site_sizes(region, part_sizes(parts)[0])[:, None]
            total = _total(region, values * sizes, absent)
            factor = (sizes * ~absent).sum(axis=0) / sizes.sum() / total.coverage
        else:
            total = _total(region, values, absent)
            factor = 1 / total.coverage
        filled = _scaled(combined.values[region.dates], total, factor, kind, whole=not parts.rate)
        result.enter(region, total, filled, None if combined.halves is None else combined.halves[region.dates] * factor)
        found.append(_first_change(parts, columns, region, np.where(absent, np.nan, 0)))
        for other, sums in result.sums.items():
            if other in table.columns and not (parts.rate and other == table.options.denominator):
                own_kind = "new" if says(other, "population") else named_kind(other) or kind
                own = parts.sums[other] if other in parts.sums else column_numbers(table, other)
                total = _total(region, new_values(region, own, own_kind), absent)
                sums[region.dates] = _scaled(sums[region.dates], total, 1 / total.coverage, own_kind, whole=True)
    if not found:
        return combined
    _tell(parts, columns, found, "Where one has no report, its share of the nearest weeks is filled in.")
    if not parts.rate:
        _account(combined, result.values, kind)
    if (thin := result.by_row["coverage"] < _LOW_COVERAGE).any():
        table.log.warn(
            f"Over half of the total is filled in on {counted(thin.sum(), 'date')} (last: "
            f"{iso(combined.days[thin].max())}). Rt there is that of the sites that report."
        )
    return result.records()


class _Result:
    """The combined rows, while regions are entered in them."""

    def __init__(self, combined: Records) -> None:
        self._combined, self.values = combined, combined.values.copy()
        self.halves = np.zeros(len(self.values)) if combined.halves is None else combined.halves.copy()
        self.sums = {name: values.copy() for name, values in combined.sums.items()}
        self.by_row = {"coverage": np.ones(len(self.values)), "level_sd": np.zeros(len(self.values))}

    def enter(self, region: SiteGrid, found: Combined, values: Floats, halves: Floats | None) -> None:
        self.values[region.dates], self.halves[region.dates] = values, 0 if halves is None else np.nan_to_num(halves)
        self.by_row["coverage"][region.dates], self.by_row["level_sd"][region.dates] = found.coverage, found.level_sd

    def records(self) -> Records:
        halves = self.halves if self.halves.any() else None
        return replace(self._combined, values=self.values, halves=halves, sums=self.sums, of_sites=self.by_row)


def _site_sizes(region: SiteGrid, sizes: Floats) -> Floats:
    return pd.Series(sizes[region.rows]).groupby(region.sites).mean().to_numpy()


def _has_holes(values: Floats) -> bool:
    seen = ~np.isnan(values)
    return not seen[seen.any(axis=1)][:, seen.any(axis=0)].all()


def _total(region: SiteGrid, values: Floats, absent: Mask) -> Combined:
    reported = np.where(absent | np.isnan(values).all(axis=0), np.nan, np.nan_to_num(values))
    return _with_gaps(total_count, region.days, reported)


def _scaled(plain: Floats, total: Combined, factor: Floats, kind: str, *, whole: bool) -> Floats:
    """The plain sums with what is filled in. Running totals leave out the first total of a site that joins."""
    if kind == "new":
        return np.where(factor == 1, plain, np.round(plain * factor) if whole else plain * factor)
    new = pd.Series(np.where(total.coverage < 1, np.round(total.values), total.values))
    first = np.argmax(~np.isnan(plain))
    # Where every site is new, the day's count is taken to lie between those around it.
    new = new.mask(new.isna() & ~np.isnan(plain), new.interpolate().round()).fillna(0).mask(new.index <= first, 0)
    return np.where(np.isnan(plain), np.nan, np.maximum(plain[first] + new.cumsum(), 0))


def _account(combined: Records, values: Floats, kind: str) -> None:
    added = pd.Series(values).sub(combined.values, fill_value=0)
    filled = added.sum() if kind == "new" else added.groupby(combined.series).last().sum()
    combined.table.log.differences += [
        ("filled in for sites with no report", -filled),
        (REPEATED, filled - added.sum()),
    ]


def _first_change(parts: Records, columns: list[str], region: SiteGrid, values: Floats) -> str:
    """An example for a message: the last site to join or leave; failing that, nothing."""
    outside = outside_spans(values[:, (dates := ~np.isnan(values).all(axis=0))])
    site, date = np.nonzero(np.diff(outside))
    if not len(site):
        return ""
    site, date = site[date.argmax()], date.max()
    label = label_rows(parts.table.take(region.rows[region.sites == site][:1]), tuple(columns))[0][0]
    joins = outside[site, date]
    return f"{quoted(label)} {'starts' if joins else 'ends'} on {iso(region.days[dates][date + joins])}"


def _tell(parts: Records, columns: list[str], changes: list[str], what: str) -> None:
    example = next((f" ({change})" for change in changes if change), "")
    text = f"Each value of {listing(map(repr, columns))} is a site with a level of its own{example}. {what}"
    named = named_sites(parts.table)
    if unnamed := [each for each in columns if each not in named and (not named or names_laboratory(each))]:
        parts.table.log.warn(
            f"{text} Confirm that with {site_flags(unnamed)}, or give --site none for the values as they are."
        )
    else:
        parts.table.log.note(text)
