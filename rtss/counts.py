"""New counts, and the days that each covers, from a daily column of reports.

``covers`` is 1 on an ordinary day, n on a report that sums n days, and 0 on a day that is reported with a
later one. A day is missing where its count is NaN and ``covers`` is 1.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

WEEKS_IN_A_RUN = 4


def from_cumulative(totals: Floats) -> tuple[Floats, Integers]:
    """Differences of one region's running totals. The first total sums an unknown span, so it is missing."""
    counts = np.full(len(totals), np.nan)
    covers = np.ones(len(totals), dtype=np.int64)
    known = np.flatnonzero(~np.isnan(totals))
    if len(known) > 1:
        covers[known[0] + 1 : known[-1]] = 0
        covers[known[1:]] = np.diff(known)
        counts[known[1:]] = np.diff(totals[known])
    return counts, covers


def from_new(counts: Floats, period: int | Integers = 1) -> tuple[Floats, Integers]:
    """One region's new counts, each the sum of the ``period`` days that end on its date.

    ``period`` is one number, or one for each day. No count reaches back beyond the one before it.
    """
    covers = np.ones(len(counts), dtype=np.int64)
    known = np.flatnonzero(~np.isnan(counts))
    if len(known) and np.max(period) > 1:
        spans = np.broadcast_to(period, len(counts))[known].astype(np.int64)
        spans[1:] = np.minimum(spans[1:], np.diff(known))
        days = np.arange(known[-1] + 1)
        reports = np.searchsorted(known, days)
        covers[days[known[reports] - days < spans[reports]]] = 0
        covers[known] = spans
    return counts.astype(float), covers


def report_periods(counts: Floats) -> Integers:
    """7 for the counts in a run of weekly ones, as when an agency gives up daily reports, and 1 for the others."""
    periods = np.ones(len(counts), dtype=np.int64)
    known = np.flatnonzero(~np.isnan(counts))
    weekly = np.diff(known) == 7
    if weekly.sum() >= WEEKS_IN_A_RUN:
        runs = np.cumsum(~weekly)
        in_run = weekly & (np.bincount(runs, weekly)[runs] >= WEEKS_IN_A_RUN)
        periods[known[1:][in_run]] = periods[known[:-1][in_run]] = 7
    return periods


def evident_kind(values: Floats, first_rows: NDArray[np.bool_]) -> str | None:
    """``new`` or ``cumulative`` where a column, in order of region and date, leaves no doubt; else None.

    Not falling is not enough, since new counts do not fall while they grow fast. A running total also takes steps
    so small that the noise of new counts would have hidden them, and its steps are uneven.
    """
    known = np.isfinite(values)
    within = np.diff(np.cumsum(first_rows)[known]) == 0
    steps, levels = np.diff(values[known]), values[known][:-1]
    uneven = ((np.diff(steps) < -1) & within[1:] & within[:-1]).sum()
    steps, levels = steps[within], levels[within]
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    if rises == 0:
        return "new" if falls != 1 or len(steps) < 10 else None
    small = ((levels > 0) & (steps >= 0) & (steps <= np.maximum(0.1 * levels, np.sqrt(np.abs(levels))))).sum()
    if falls <= 0.35 * rises and uneven > falls and small >= 8 + 10 * falls:
        return "cumulative"
    if falls == 0:
        return "cumulative" if rises >= 20 and uneven >= 0.15 * rises else None
    lost, gained = -steps[steps < 0].sum(), steps[steps > 0].sum()
    often = falls >= 0.2 * (rises + falls) and (falls >= 3 or lost >= 0.2 * gained)
    return "new" if often or (falls >= 3 and lost >= 0.2 * gained and falls > 0.1 * rises) else None


def looks_cumulative(values: Floats, first_rows: NDArray[np.bool_]) -> bool:
    """The best guess where a column's kind must be decided: whether it all but never falls within a region."""
    if kind := evident_kind(values, first_rows):
        return kind == "cumulative"
    known = ~np.isnan(values)
    steps = np.diff(values[known])[np.diff(np.cumsum(first_rows)[known]) == 0]
    return bool((steps < 0).sum() <= 0.1 * (steps > 0).sum())
