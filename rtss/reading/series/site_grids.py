"""The parts of each region by site and date, and where they come and go."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from rtss.epidemic.counts import run_starts
from rtss.reading.layouts.regions import label_rows
from rtss.reading.series.records import Records
from rtss.reading.table.cells import Mask
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.log import as_typed, quoted
from rtss.reading.table.table import group_numbers, in_order
from rtss.runtime.arrays import Floats, Integers

# A missing row may stand for no cases, but hardly after so many reports in a row of at least so many cases.
_STEADY_REPORTS, _STEADY_COUNT = 7, 10


@dataclass(frozen=True)
class SiteGrid:
    """A region's ``rows`` among the parts, each with its site and date; and its ``dates`` among the combined rows."""

    rows: Integers
    sites: Integers
    columns: Integers
    dates: slice
    days: Integers

    def matrix(self, values: Floats, how: str) -> Floats:
        """By site and date; NaN where there is no value. ``how`` joins the rows of one site and date."""
        cells = pd.Series(values[self.rows]).dropna()
        joined = cells.groupby((self.sites * len(self.days) + self.columns)[cells.index]).agg(how)
        matrix = np.full((self.sites.max() + 1, len(self.days)), np.nan)
        matrix.flat[joined.index.to_numpy()] = joined.to_numpy()
        return matrix


def site_grids(combined: Records, parts: Records, columns: list[str]) -> Iterator[SiteGrid]:
    sites = group_numbers(*(parts.table.columns[each] for each in columns))
    order = in_order(parts.regions.codes, parts.days, parts.dated.seconds)
    starts = np.flatnonzero(run_starts(combined.regions.codes))
    by_region = np.split(order, np.flatnonzero(run_starts(parts.regions.codes[order]))[1:])
    for rows, start, stop in zip(by_region, starts, [*starts[1:], len(combined.days)], strict=True):
        days = combined.days[start:stop]
        if (own := pd.factorize(sites[rows])[0]).any():
            yield SiteGrid(rows, own, np.searchsorted(days, parts.days[rows]), slice(start, stop), days)


def new_values(region: SiteGrid, values: Floats, kind: str, *, rate: bool = False) -> Floats:
    if kind == "new":
        return region.matrix(values, "mean" if rate else "sum")
    totals = pd.DataFrame(region.matrix(values, "last"))
    return totals.ffill(axis=1).diff(axis=1).where(totals.notna()).to_numpy()


def outside_spans(values: Floats) -> Mask:
    """Before each site's first value and after its last."""
    seen = ~np.isnan(values)
    return (seen.cumsum(axis=1) == 0) | (seen[:, ::-1].cumsum(axis=1)[:, ::-1] == 0)


def plainly_absent(values: Floats) -> Mask:
    """Before a site that starts with many cases, and after one that stops with many."""
    outside, dates = outside_spans(values), np.arange(values.shape[1])
    if len(dates) <= _STEADY_REPORTS:
        return np.zeros(values.shape, bool)
    steady = sliding_window_view(values, _STEADY_REPORTS, axis=1).min(axis=2) >= _STEADY_COUNT
    first, last = outside.argmin(axis=1), dates[-1] - outside[:, ::-1].argmin(axis=1)
    sites = np.arange(len(values))
    starts = (first > 0) & steady[sites, first.clip(max=steady.shape[1] - 1)]
    stops = (last < dates[-1]) & steady[sites, (last - _STEADY_REPORTS + 1).clip(0)]
    # One that starts as another stops may be the same under a new name, and then the sum is right as it is.
    is_successor = np.abs(first[first > 0, None] - last[last < dates[-1]]) <= _STEADY_REPORTS
    starts[first > 0] &= is_successor.sum(axis=1) == 0
    stops[last < dates[-1]] &= is_successor.sum(axis=0) == 0
    return (starts[:, None] & (dates < first[:, None])) | (stops[:, None] & (dates > last[:, None]))


def site_flags(columns: list[str]) -> str:
    return " ".join(f"--site {as_typed(each)}" for each in columns)


def warn_of_changing_parts(combined: Records, parts: Records, kind: str, dividers: list[str]) -> None:
    """Of a rate, any part that is missing; of counts, one that is missing beside three sizeable reports."""
    for region in site_grids(combined, parts, dividers) if dividers and not parts.table.options.gaps else ():
        if combined.of_sites and (combined.of_sites["coverage"][region.dates] < 1).any():
            continue
        values = new_values(region, parts.values, kind, rate=parts.rate)
        dates = ~np.isnan(values).all(axis=0)
        values, days = values[:, dates], region.days[dates]
        missing = np.isnan(values) if kind == "new" else outside_spans(values)
        if parts.rate:
            missing &= ~missing.all(axis=1, keepdims=True)
        else:
            large = pd.DataFrame(values >= np.maximum(0.05 * np.nansum(values, axis=0), _STEADY_COUNT / 2)).T
            runs = large.rolling(3).sum() == 3
            missing &= (runs.shift(1, fill_value=False) | runs.shift(-3, fill_value=False)).T.to_numpy()
        if missing.any():
            site, date = np.argwhere(missing)[-1]
            label = label_rows(parts.table.take(region.rows[region.sites == site][:1]), tuple(dividers))[0][0]
            zeros = "" if parts.rate or kind != "new" else ", or --gaps zero if a missing row means no cases"
            parts.table.log.warn(
                f"The {'average' if parts.rate else 'sum'} has other parts on some days than on others, which may pass "
                f"for a change in Rt: {quoted(label)} has no value for {iso(days[date])}. "
                f"Give {site_flags(dividers)} to allow for that{zeros}."
            )
            return
