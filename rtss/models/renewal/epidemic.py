"""An epidemic as the fit sees it: signals of the same infections, on days that begin before the first report."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtss.components.base import Days, Sum
from rtss.epidemic.counts import Floats, Integers
from rtss.models.renewal.lags import Lags

# Cases a day that come from nowhere, and their variance: rare introductions of a few cases each.
INTRODUCTIONS, INTRODUCTIONS_VARIANCE = 0.002, 0.02
# The first report may hold index cases, whom nobody in the file infected: about three.
INDEX_VARIANCE = 9.0
# A report of this many days says nothing of weekdays, and has a noise of its own.
LONG_REPORT = 5


@dataclass(frozen=True, eq=False)
class Signal:
    """Reports that are proportional to infections after a delay. Arrays are by day; a report stands on its last."""

    prefix: str  # of its parameters' names
    delay: Lags
    counts: Floats
    covers: Integers
    exposure: Floats  # what is known to scale the reports: testing, completeness, holidays
    share: Sum  # how the log of the rest moves
    rounding: Floats  # the variance of a report that is known only to lie in a range
    sampling: Floats  # what multiplies the Poisson variance: larger where a rate rests on fewer people
    is_rate: bool = False
    unit: float = 1.0  # what turns its ratio to the first signal into that of their rescaled values

    @cached_property
    def ends(self) -> Integers:
        return np.flatnonzero(self.covers > 0)

    @cached_property
    def lengths(self) -> Integers:
        return self.ends + 1 - self.starts

    @cached_property
    def starts(self) -> Integers:
        return np.concatenate([[0], self.ends[:-1] + 1])

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.counts)

    @cached_property
    def long(self) -> np.ndarray:
        return self.seen & (self.covers >= LONG_REPORT)

    @cached_property
    def covered(self) -> np.ndarray:
        """The days that are in a usable report."""
        return self.spread(self.seen)

    @cached_property
    def jump_days(self) -> Floats:
        """Its share can jump only between two reports. On the first day of each, the days since the last began."""
        starts, days = self.starts[self.seen[self.ends]], np.zeros(len(self.counts))
        days[starts[1:]] = np.diff(starts)
        return days

    def merged(self, first: int, end: int, *, known: bool) -> Signal:
        """With one report for the days from ``first`` to before ``end``: their total if that is ``known``."""
        counts, covers = self.counts.copy(), self.covers.copy()
        total = counts[first:end][covers[first:end] > 0].sum() if known else np.nan
        counts[first:end], covers[first:end] = np.nan, 0
        counts[end - 1], covers[end - 1] = total, end - first
        return replace(self, counts=counts, covers=covers)

    def totals(self, daily: Floats) -> Floats:
        """Sums over each report's days."""
        if len(self.ends) == len(daily):
            return daily
        totals = np.zeros(len(daily))
        totals[self.ends] = np.add.reduceat(daily, self.starts)
        return totals

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each report's value on all its days."""
        return np.repeat(values[self.ends], self.lengths)


@dataclass(frozen=True, eq=False)
class Epidemic:
    """Day 0 is day ``start`` of the region, and may lie before the region's first.

    Until ``opening``, when the first reported cases were infected, the epidemic has grown steadily from an unknown
    height. That height may be nothing, which leaves the first cases as index cases.
    """

    generation: Lags
    signals: tuple[Signal, ...]
    imported: Floats
    start: int
    opening: int
    calendar: Days
    causal: bool  # whether no day may depend on a later one
    earlier: tuple[tuple[Floats, int], ...] = ()  # generation times that held before a day, from the latest

    @property
    def days(self) -> int:
        return len(self.imported)

    @cached_property
    def under_way(self) -> Floats:
        """1 after the opening, and 0 until then."""
        return (np.arange(self.days) > self.opening).astype(float)

    @cached_property
    def index_variance(self) -> Floats:
        cases = self.signals[0]
        span = int(cases.covers[cases.seen][0])
        variance = np.zeros(self.days)
        variance[self.opening : self.opening + span] = INDEX_VARIANCE / span
        return variance

    @cached_property
    def dated(self) -> Floats:
        """1 on the days on which a jump in Rt can be dated. On the others, jumps are normal shocks of their variance.

        A weekly total says nothing of a step on a Tuesday.
        """
        return self.under_way * ~self.signals[0].spread(self.signals[0].long) * (not self.causal)

    def with_infectiousness(self, daily: Floats) -> Days:
        """The days, with the infectiousness as a share of the largest total of 20 generations, or of 30 cases."""
        daily, span = daily * self.under_way, round(20 * self.generation.mean)
        waves = daily.cumsum()
        waves[span:] -= waves[:-span].copy()
        largest = np.maximum.accumulate(waves) if self.causal else waves.max()
        series = {**self.calendar.series, "infectiousness": daily / np.maximum(largest, 30)}
        return Days(self.calendar.first, self.days, self.generation.mean, series)

    def from_region(self, daily: np.ndarray, before: object) -> np.ndarray:
        return on_frame(daily, self.start, before)

    def to_region(self, daily: np.ndarray, before: object) -> np.ndarray:
        return on_frame(daily, -self.start, before)


def on_frame(daily: np.ndarray, start: int, before: object) -> np.ndarray:
    """The values from day ``start`` on, with ``before`` on any days that precede the first."""
    if start >= 0:
        return daily[start:].copy()
    framed = np.empty((len(daily) - start, *daily.shape[1:]), daily.dtype)
    framed[:-start], framed[-start:] = before, daily
    return framed
