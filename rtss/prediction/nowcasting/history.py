"""A panel's releases, replayed one day at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rtss.epidemic.calendars import HolidaySpec, holiday_dates
from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.panel import Panel, panel_days, region_numbers
from rtss.epidemic.periods import day_numbers
from rtss.errors import OptionError

# Reports are followed for half a year from the first day of their period. Older counts are taken as they stand.
AGES = 182
AGE = np.arange(AGES)
# A rate is scaled to this typical size, at which the noise of counting plays no part.
_RATE_SIZE = 1000.0
# Where a release brings this many cases, a day with none is a day without a release, not chance.
_BUSY_RELEASE = 10.0
_RELEASES_RECALLED = 5
# Among reports that add up, so small a share of the usual ones is a stray row or two, and no release.
_STRAY_SHARE = 0.05
# Rows of zeros that go on for more days than this are true zeros.
_LONGEST_PAUSE = 21
# A count that is this many times any other of its region, plus the second number, says nothing of the others.
_WILD_RATIO, _WILD_EXCESS = 5, 50


@dataclass(frozen=True)
class Release:
    """The counts as they stood on one day, by region and age: the days since their period began.

    ``counts`` is NaN where no period began, or none has been published. ``spans`` are the periods' lengths in days,
    and 0 where none began. A region that skipped this release has the counts of its own last, ``stale`` days ago.
    """

    day: int
    counts: Floats
    spans: Integers
    stale: Integers

    @cached_property
    def typical(self) -> Floats:
        """The counts, without one that is far above all the others. The newest may be, as an outbreak begins."""
        known = ~np.isnan(self.counts)
        second = np.partition(np.where(known, self.counts, 0), -2, axis=1)[:, -2:-1]
        is_wild = (self.counts > _WILD_RATIO * second + _WILD_EXCESS) & (known.cumsum(axis=1) > 1)
        return np.where(is_wild & (known.sum(axis=1, keepdims=True) > _RELEASES_RECALLED), np.nan, self.counts)


class ReleaseHistory:
    """A panel's releases. Days are counted from 1970, and a period goes by its first day."""

    def __init__(self, panel: Panel, holidays: HolidaySpec | None = None, until: int | None = None) -> None:
        if panel.releases is None or panel.releases.empty:
            raise OptionError(
                f"A nowcast needs to know when each count of {panel.source} was reported. Name that column with "
                "--report-date, or report_date= in rtss.read_panel."
            )
        self.regions = panel.regions
        self.is_rate, self.max_delay = panel.measure == "rate", panel.max_delay
        rows = panel.releases.dropna(subset="count").sort_values("report_date", kind="stable")
        covers = panel.counts["covers"].reindex(pd.MultiIndex.from_frame(rows[["region", "date"]])).to_numpy()
        self._row_regions = pd.Index(self.regions).get_indexer(rows["region"])
        self._row_starts = day_numbers(rows["date"]) - np.maximum(covers, 1).astype(np.int64) + 1
        self._row_days = day_numbers(rows["report_date"])
        self.first = int(self._row_days[0])
        self.today = int(self._row_days[-1] if panel.known_on is None else day_numbers(panel.known_on))
        opening = np.abs(rows["count"].to_numpy(float)[self._row_days == self.first]).mean()
        self.unit = opening / _RATE_SIZE if self.is_rate and opening > 0 else 1.0
        self._row_counts = rows["count"].to_numpy(float) / self.unit

        self._origin = min(int(self._row_starts.min()), self.first - AGES)
        end = max(self.today, int(self._row_starts.max()), until or 0)
        self._spans = np.zeros((len(self.regions), end + 1 - self._origin), dtype=np.int64)
        self._spans[self._row_regions, self._row_starts - self._origin] = np.maximum(covers, 1)
        self._spans = _continued(self._spans)
        # In a line list no report means no case yet, but not after an end that the user has set.
        self._zero_until_reported = panel.zero_until_reported
        last_date = int(panel_days(panel).max())
        if self._zero_until_reported:
            # Nor on days that were left out.
            lacking = np.flatnonzero(
                panel.counts["cases"].isna() & (panel_days(panel) >= self._origin) & (panel.counts["covers"] > 0)
            )
            self._spans[region_numbers(panel)[lacking], panel_days(panel)[lacking] - self._origin] = 0
        if self._zero_until_reported and last_date + covers.max() <= self.today:
            self._spans[:, last_date + 1 - self._origin :] = 0
        dates = [] if holidays is None else holiday_dates(holidays, as_dates(self._origin), as_dates(end)).index
        self._holidays = day_numbers(pd.DatetimeIndex(dates))

    def is_holiday(self, days: Integers) -> NDArray[np.bool_]:
        return np.isin(days, self._holidays)

    def replay(self, until: int) -> Iterator[Release]:
        """Every release up to a day. In a line list with few cases, a day with no report is a release too."""
        filed = np.full(self._spans.shape, np.nan)
        counts, everyone = filed.copy(), np.arange(len(self.regions))
        earliest, last = np.full(len(everyone), filed.shape[1]), np.full(len(everyone), self.first)
        # The sizes and the days of each region's last releases.
        sizes, days = np.zeros((2, len(everyone), _RELEASES_RECALLED))
        bounds = np.searchsorted(self._row_days, np.arange(self.first, until + 2))
        for day, start, stop in zip(range(self.first, until + 1), bounds, bounds[1:], strict=False):
            if start == stop and not self._zero_until_reported:
                continue
            regions, periods = self._row_regions[start:stop], self._row_starts[start:stop] - self._origin
            changes = np.abs(self._row_counts[start:stop] - np.nan_to_num(filed[regions, periods]))
            size, has_rows = np.bincount(regions, changes, len(everyone)), np.isin(everyone, regions)
            filed[regions, periods] = self._row_counts[start:stop]
            np.minimum.at(earliest, regions, periods)

            usual = np.minimum(np.median(sizes, axis=1), (sizes * (days > last[:, None] - 7)).max(axis=1))
            is_empty = (usual >= _BUSY_RELEASE) & (size <= _STRAY_SHARE * usual * self._zero_until_reported)
            is_skipped = is_empty & (not self.is_rate) & (~has_rows | (day - last <= _LONGEST_PAUSE))
            is_out = (has_rows | self._zero_until_reported) & ~is_skipped
            if not is_out.any():
                continue
            news = is_out & has_rows
            for recalled, newest in ((sizes, size[news]), (days, day)):
                recalled[news] = np.roll(recalled[news], 1, axis=1)
                recalled[news, 0] = newest
            window, last[is_out] = day - self._origin - AGE, day
            counts[is_out, window[-1] : window[0] + 1] = filed[is_out, window[-1] : window[0] + 1]
            spans = np.where(window >= earliest[:, None], self._spans[:, window], 0)
            standing, stale = counts[:, window], day - last
            if self._zero_until_reported:
                standing[np.isnan(standing) & (spans > 0) & (spans + stale[:, None] <= AGE + 1)] = 0
            yield Release(day, standing, spans, stale)

    def carried_to(self, release: Release, day: int) -> Release:
        """A release as it stands on a later day, with the periods that have begun since."""
        new = min(day - release.day, AGES)
        spans = self._spans[:, day - self._origin - np.arange(new)] * release.spans.any(axis=1, keepdims=True)
        spans = np.hstack([spans, release.spans[:, : AGES - new]])
        return Release(day, aged(release.counts, new, np.nan), spans, release.stale + day - release.day)


def aged(values: Floats, days: int, fill: float) -> Floats:
    """Values by age, as they lie some days later."""
    moved = np.full(values.shape, fill, dtype=float)
    if days < values.shape[-1]:
        moved[..., days:] = values[..., : values.shape[-1] - days]
    return moved


def beyond(values: Floats) -> Floats:
    """For each age, the sum over all greater ages."""
    sums = np.zeros(values.shape)
    sums[..., :-1] = np.cumsum(values[..., :0:-1], axis=-1)[..., ::-1]
    return sums


def hats(*knots: int) -> Floats:
    """Triangular weights by age and knot, which smooth over neighbouring ages."""
    return np.column_stack([np.interp(np.log1p(AGE), np.log1p(knots), row) for row in np.eye(len(knots))])


def as_dates(days: Integers | int) -> pd.DatetimeIndex:
    return pd.to_datetime(days, unit="D")


def _continued(spans: Integers) -> Integers:
    """After each day or week that is reported come others like it, until the next that is reported."""
    days = np.arange(spans.shape[1])
    latest = np.maximum.accumulate(np.where(spans > 0, days, 0), axis=1)
    length = np.take_along_axis(spans, latest, axis=1)
    due = (length <= 7) & ((days - latest) % np.maximum(length, 1) == 0)
    return np.where(due, length, spans)
