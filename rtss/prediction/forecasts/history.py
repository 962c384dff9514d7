"""What was reported up to a forecast's origin: by day, and as totals of whole periods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from rtss.epidemic.counts import Floats, Integers, period_ends
from rtss.epidemic.flags import has_flag
from rtss.epidemic.periods import day_numbers
from rtss.prediction.forecasts.predictors import YEAR, Record, later

WEEK, MONTH = 7, YEAR / 12
# Older years tell little of today's reporting, and cost time.
_YEARS_KEPT = 15
# A rate has no scale of its own. Its mean over a period is taken to be as precise as a count of this many.
_RATE_AS_COUNT = 100
_RECENT_REPORTS = 12
# The last days of a week, whose growth the week's total is slow to show; and the count that tells it half well.
_LATE_DAYS, _LATE_COUNT = 3, 50
_UNUSABLE = ("awaited", "missing", "backlog", "correction")
# Cases come in clusters and batches. So a high outlier counts, up to this many more than the largest report of the
# last four weeks.
_CLUSTER, _BATCH_DAYS = 20, 28
# The variance of the log of a count that may be incomplete.
_INCOMPLETE_VARIANCE = 0.2**2


@dataclass(frozen=True)
class History:
    """One region's days, up to the origin of a forecast.

    Attributes
    ----------
    counts
        Each report shared equally among its days; NaN for a backlog, a correction or a report yet to come.
    reported
        The same, with backlogs and corrections as they came.
    expected
        What the model expected of each day.
    variance
        The variance of the log of each day's eventual count.
    covers
        The days in each report.
    """

    dates: pd.DatetimeIndex
    counts: Floats
    reported: Floats
    expected: Floats
    variance: Floats
    covers: Integers

    @classmethod
    def of(cls, days: pd.DataFrame, table: pd.DataFrame | None = None, is_rate: bool = False) -> History:
        """From a region's rows of ``Panel.counts`` and, where it was fitted, its Rt table."""
        if table is not None:
            # A model may start later than the sample does, and the days before still teach the regression.
            days = days[days["in_sample"]].loc[: table.index[-1]]
            table = table[["flag", "expected_cases"]].reindex(days.index).fillna({"flag": ""})
        cases, covers = days["cases"].to_numpy(float), days["covers"].fillna(1).to_numpy(np.int64)
        variance = days["nowcast_sd"].fillna(0).to_numpy() ** 2 if "nowcast_sd" in days else np.zeros(len(days))
        waiting, unusable, expected = covers == 0, cases < 0, np.ones(len(days))
        if table is not None:
            waiting |= has_flag(table["flag"], "accumulated") & ~(cases > 0)
            expected = np.nan_to_num(table["expected_cases"].to_numpy(float))
            outlier = has_flag(table["flag"], "outlier")
            ordinary = np.pad(np.nan_to_num(cases) * ~outlier, (_BATCH_DAYS - 1, 0))
            largest = sliding_window_view(ordinary, _BATCH_DAYS).max(axis=1)
            is_batch = (cases > expected * covers) & (cases <= largest + _CLUSTER * (not is_rate))
            unusable |= (has_flag(table["flag"], *_UNUSABLE) | (outlier & ~is_batch)) & (variance == 0)
        waiting[-1] = False
        report = np.flatnonzero(~waiting)
        spans = np.diff(report, prepend=-1)
        # The sample may open in the middle of a report.
        counts = np.repeat(np.where(unusable, np.nan, cases)[report] / np.maximum(spans, covers[report]), spans)
        reported = (cases / np.maximum(covers, 1))[period_ends(covers)]
        variance = np.repeat(variance[report], spans)
        if table is not None and (last := int(has_flag(table["flag"], "incomplete").sum())):
            # Such counts are a lower bound, which tells something only where it shows a rise.
            earlier = later(counts[None], -WEEK * -(-last // WEEK))[0]
            has_risen = np.nansum((counts - earlier)[-last:]) > 0
            counts[-last:] = counts[-last:] if has_risen else np.nan
            reported[-last:], variance[-last:] = np.nan, _INCOMPLETE_VARIANCE
        usable = covers[report][~np.isnan(counts[report])]
        return cls(pd.DatetimeIndex(days.index), counts, reported, expected, variance, usable)

    @property
    def origin(self) -> pd.Timestamp:
        return self.dates[-1]

    @property
    def filled(self) -> Floats:
        """The counts, with the model's expectation where there is none to use."""
        return np.where(np.isnan(self.counts), self.expected, self.counts)

    @property
    def gap(self) -> int:
        """The days since the last count that can be used."""
        return int(np.isnan(self.counts[::-1]).argmin())

    @property
    def is_daily(self) -> bool:
        """Whether the recent reports are each of one day."""
        return bool((self.covers[-_RECENT_REPORTS:] == 1).all())

    @property
    def report_days(self) -> int:
        """The days that the recent reports usually cover."""
        return int(np.median(self.covers[-_RECENT_REPORTS:])) if len(self.covers) else 1

    def totals(self, edges: Integers) -> Floats:
        """The sums between edges, which count days from the origin. Unknown days are made up in proportion."""
        known, shape = ~np.isnan(self.counts), self.expected + 1e-9 * (self.expected.max() or 1)
        seen = self.sums(np.where(known, shape, 0), edges)
        share = np.where(seen > 0, seen, np.nan) / self.sums(shape, edges)
        return self.sums(np.nan_to_num(self.counts), edges) / share

    @staticmethod
    def sums(values: Floats, edges: Integers) -> Floats:
        """The sums of daily values between edges; NaN for a period that opens before the first day."""
        starts = edges[:-1] + len(values)
        inside = starts >= 0
        return np.concatenate([np.full((~inside).sum(), np.nan), np.add.reduceat(values, starts[inside])])


def reporting_step(histories: Sequence[History]) -> float:
    """The days in the periods that are forecast: a week, unless the reports are usually longer."""
    recent = np.concatenate([[1], *(history.covers[-_RECENT_REPORTS:] for history in histories)])
    usual = int(np.quantile(recent, 0.5, method="higher"))
    by_month = usual >= 28 and any(history.origin.is_month_end for history in histories)
    return MONTH if by_month and usual <= 31 else max(usual, WEEK)


def period_edges(origin: pd.Timestamp, step: float, first: int, last: int) -> Integers:
    """The days from the origin to the end of each period, from the ``first`` after it to the ``last``."""
    periods = np.arange(first, last + 1)
    if step == MONTH and origin.is_month_end:
        next_months = np.datetime64(origin, "M") + (periods + 1).astype("m8[M]")
        return (next_months.astype("M8[D]") - np.datetime64(origin, "D")).astype(np.int64) - 1
    return np.round(periods * step).astype(np.int64)


def unit_of(history: History, step: float, is_rate: bool) -> float:
    """The amount that counts as one case."""
    positive = history.counts[history.counts > 0]
    return float(positive.mean() * step / _RATE_AS_COUNT) if is_rate and len(positive) else 1.0


def make_record(
    histories: Mapping[str, History],
    signals: Sequence[Mapping[str, History]],
    step: float,
    generation: float,
    holidays: pd.DatetimeIndex,
    is_rate: bool,
) -> tuple[Record, Integers]:
    """The regions' totals on one calendar, and the period that ends at each region's origin."""
    ends = day_numbers(pd.DatetimeIndex([history.origin for history in histories.values()]))
    behind = np.round((ends.max() - ends) / step).astype(np.int64)
    lengths = np.array([len(history.counts) for history in histories.values()]) / step
    periods = int(max(min((behind + lengths).max(), _YEARS_KEPT * YEAR / step), behind.max()) + 1)
    origins = periods - 1 - behind
    totals, reported, variance, late, *others = np.full((4 + len(signals), len(histories), periods), np.nan)
    for row, (region, history) in enumerate(histories.items()):
        own = np.s_[row, : origins[row] + 1]
        edges = period_edges(history.origin, step, -origins[row] - 1, 0)
        # Months differ in length.
        evenly = step / np.diff(edges)
        unit, filled = unit_of(history, step, is_rate), history.filled
        totals[own] = history.totals(edges) * evenly / unit
        reported[own] = np.maximum(history.sums(history.reported, edges), 0) * evenly / unit
        variance[own] = (
            history.sums(np.sqrt(history.variance) * filled, edges) / (history.sums(filled, edges) + unit)
        ) ** 2
        last_days = np.insert(edges, np.arange(1, len(edges)), edges[1:] - _LATE_DAYS)
        late[own] = history.sums(history.counts, last_days)[1::2] / unit
        for other, signal in zip(others, signals, strict=True):
            other[own] = signal[region].totals(edges) * evenly / unit_of(signal[region], step, True)
    daily = step == WEEK and any(history.is_daily for history in histories.values())
    record = Record(
        totals,
        np.nan_to_num(variance),
        ends.max() + step * np.arange(1.0 - periods, 1),
        step,
        generation,
        day_numbers(holidays).astype(float),
        tuple(others),
        _late_growth(late, totals) if daily else None,
        np.asarray(np.where(np.isnan(reported), totals, reported), dtype=float),
    )
    return record, origins


def _late_growth(late: Floats, totals: Floats) -> Floats:
    """The change in the log of the share of a week's total that its last days hold, shrunk where it is noisy."""
    share = np.log((late + _LATE_DAYS) / (totals + WEEK))
    # A larger change is a matter of reporting: of a day missed, or made up for.
    change = np.tanh((share - later(share, -1)) / 0.2) * 0.2
    return change * late / (late + _LATE_COUNT)
