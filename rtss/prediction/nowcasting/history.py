"""A panel's releases, replayed one day at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rtss.epidemic.calendars import HolidaySpec, holiday_dates
from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.panel import Panel, panel_days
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


@dataclass(frozen=True)
class Release:
    """The counts as they stood on one day, by region and age: the days since their period began.

    ``counts`` is NaN where no period began, or none has been published. ``spans`` are the periods' lengths in days,
    and 0 where none began.
    """

    day: int
    counts: Floats
    spans: Integers


class ReleaseHistory:
    """A panel's releases. Days are counted from 1970, and a period goes by its first day."""

    def __init__(self, panel: Panel, holidays: HolidaySpec | None = None, until: int | None = None) -> None:
        if panel.releases is None or panel.releases.empty:
            raise OptionError(
                f"A nowcast needs to know when each count of {panel.source} was reported. Name that column with "
                "--report-date, or report_date= in rtss.read_panel."
            )
        self.regions = panel.regions
        self.is_rate = panel.measure == "rate"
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
        if self._zero_until_reported and last_date + covers.max() <= self.today:
            self._spans[:, last_date + 1 - self._origin :] = 0
        dates = [] if holidays is None else holiday_dates(holidays, as_dates(self._origin), as_dates(end)).index
        self._holidays = day_numbers(pd.DatetimeIndex(dates))

    def is_holiday(self, days: Integers) -> NDArray[np.bool_]:
        return np.isin(days, self._holidays)

    def replay(self, until: int) -> Iterator[Release]:
        """Every release up to a day. In a line list with few cases, a day with no report is a release too."""
        counts = np.full(self._spans.shape, np.nan)
        earliest = np.full(len(self.regions), counts.shape[1])
        bounds = np.searchsorted(self._row_days, np.arange(self.first, until + 2))
        sizes: list[float] = []
        for day, start, stop in zip(range(self.first, until + 1), bounds, bounds[1:], strict=False):
            if start == stop and not (self._zero_until_reported and np.median(sizes) < _BUSY_RELEASE):
                continue
            regions, periods = self._row_regions[start:stop], self._row_starts[start:stop] - self._origin
            if start < stop:
                size = np.abs(self._row_counts[start:stop] - np.nan_to_num(counts[regions, periods])).sum()
                sizes = [*sizes[1 - _RELEASES_RECALLED :], size]
            counts[regions, periods] = self._row_counts[start:stop]
            np.minimum.at(earliest, regions, periods)
            window = day - self._origin - AGE
            spans = np.where(window >= earliest[:, None], self._spans[:, window], 0)
            standing = counts[:, window]
            if self._zero_until_reported:
                standing[np.isnan(standing) & (spans > 0) & (spans <= AGE + 1)] = 0
            yield Release(day, standing, spans)

    def carried_to(self, release: Release, day: int) -> Release:
        """A release as it stands on a later day, with the periods that have begun since."""
        new = min(day - release.day, AGES)
        spans = self._spans[:, day - self._origin - np.arange(new)] * release.spans.any(axis=1, keepdims=True)
        return Release(day, aged(release.counts, new, np.nan), np.hstack([spans, release.spans[:, : AGES - new]]))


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
