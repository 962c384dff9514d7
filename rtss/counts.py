"""New counts, and the days that each covers, from a daily column of reports.

``covers`` is 1 on an ordinary day, n on a report that sums n days, and 0 on a day that is reported with a
later one. A day is missing where its count is NaN and ``covers`` is 1.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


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


def from_new(counts: Floats, period: int = 1) -> tuple[Floats, Integers]:
    """One region's new counts, each the sum of the ``period`` days that end on its date."""
    covers = np.ones(len(counts), dtype=np.int64)
    if period > 1:
        known = np.flatnonzero(~np.isnan(counts))
        spans = np.minimum(period, np.diff(known, prepend=-period))
        for back in range(1, period):
            earlier = known[spans > back] - back
            covers[earlier[earlier >= 0]] = 0
        covers[known] = spans
    return counts.astype(float), covers


def looks_cumulative(values: Floats, first_rows: NDArray[np.bool_]) -> bool:
    """Whether a column, in order of region and date, all but never falls within a region."""
    known = ~np.isnan(values)
    region = np.cumsum(first_rows)[known]
    steps = np.diff(values[known])[np.diff(region) == 0]
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(rises > 0 and falls <= 0.1 * rises)
