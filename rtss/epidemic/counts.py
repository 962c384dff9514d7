"""New counts, and the days that each covers, from a daily column of reports.

``covers`` is 1 on an ordinary day, n on a report that sums n days, and 0 on a day that is reported with a
later one. A day is missing where its count is NaN and ``covers`` is 1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtss.runtime.arrays import Floats as Floats
from rtss.runtime.arrays import Integers as Integers


def run_starts(*keys: NDArray[Any]) -> NDArray[np.bool_]:
    """The first row of each run of rows that agree in every key, such as the rows of a region."""
    starts = np.ones(len(keys[0]), dtype=bool)
    starts[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return starts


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


def carried_over_new_years(totals: Floats, days: Integers, first_rows: NDArray[np.bool_]) -> Floats:
    """Totals for the year to date as totals since the start. Any other totals are returned as they are.

    ``days`` are counted from 1970. A year's last week may end in January, so the fall is sought in its first half.
    """
    known = np.flatnonzero(~np.isnan(totals))
    regions = np.cumsum(first_rows)
    pairs = np.flatnonzero(np.diff(regions[known]) == 0)
    collapses = pairs[totals[known[pairs + 1]] < 0.5 * totals[known[pairs]]]
    if not len(collapses):
        return totals

    def years(rows: Integers, shift: int) -> Integers:
        return np.asarray((days[known[rows]] + shift).astype("M8[D]").astype("M8[Y]").astype(np.int64))

    restarts = collapses[years(collapses, -7) != years(collapses + 1, 3)]
    # A total that is back within a few reports may only have dropped out.
    before, later = known[restarts], known[np.minimum(restarts + 5, len(known) - 1)]
    lasting = (totals[later] < totals[before]) | (regions[later] != regions[before])
    turns = pairs[(years(pairs, -3) != years(pairs + 1, -3)) & (totals[known[pairs]] > 0)]
    if lasting.sum() <= 0.5 * max(len(turns), 1):
        return totals
    # A region that starts afresh does so every year, also where the new year's first total is no smaller.
    own = regions[known[turns]]
    seen = np.isin(10_000 * own + years(turns + 1, -3), 10_000 * regions[before] + years(restarts + 1, 3))
    moves = totals[known[turns + 1]] != totals[known[turns]]
    restarts = np.union1d(restarts, turns[np.isin(own, regions[before]) & moves & ~seen])
    carried = np.zeros(len(totals))
    carried[known[restarts + 1]] = totals[known[restarts]]
    carried = np.cumsum(carried)
    return np.asarray(totals + carried - carried[first_rows][regions - 1])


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


def period_ends(covers: Integers) -> Integers:
    """For each day, the position of the day with which it is reported."""
    ends = np.where(covers > 0, np.arange(len(covers)), len(covers) - 1)
    return np.minimum.accumulate(ends[::-1])[::-1]


def evident_kind(values: Floats, first_rows: NDArray[np.bool_]) -> str | None:
    """``new`` or ``cumulative`` where a column, in order of region and date, leaves no doubt; else None.

    Not falling is not enough, since new counts do not fall while they grow fast. A running total also takes
    steps that the noise of new counts would have turned into falls, or has less noise than counts can have.
    """
    levels, steps, bends = _steps(values, first_rows)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    if rises == 0:
        return "new" if falls != 1 or len(steps) < 10 else None
    poisson = np.sqrt(np.abs(levels))
    # A series made by a formula has no uneven steps, and may be of either kind.
    uneven = (bends < -1).sum() - falls
    small = ((levels > 0) & (steps >= 0) & (steps <= np.maximum(0.02 * levels, poisson))).sum()
    quiet = len(steps) >= 18 and uneven >= 0.15 * len(steps) and np.mean(np.abs(bends) < poisson) >= 0.7
    steady = falls <= 0.35 * rises and uneven > 0 and small >= 10 + 10 * falls
    # New counts made by hand may stay level but for a step or two.
    if rises >= 4 and (steady or (falls == 0 and quiet)):
        return "cumulative"
    lost, gained = -steps[steps < 0].sum(), steps[steps > 0].sum()
    often = falls >= 0.2 * (rises + falls) and (falls >= 3 or lost >= 0.2 * gained)
    return "new" if often or (falls >= 3 and lost >= 0.2 * gained and falls > 0.1 * rises) else None


def probably_cumulative(values: Floats, first_rows: NDArray[np.bool_]) -> bool:
    """Whether a column rises for weeks by uneven steps and hardly ever falls, which new counts seldom do."""
    _, steps, bends = _steps(values, first_rows)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(rises >= 20 and falls <= 0.03 * rises and (bends < -1).sum() >= 0.15 * rises)


def falls_like_corrections(values: Floats, first_rows: NDArray[np.bool_]) -> bool:
    """Whether a column's falls are so few and small that they may be those of a short running total."""
    levels, steps, _ = _steps(values, first_rows)
    lost, gained = -steps[steps < 0].sum(), steps[steps > 0].sum()
    # By chance alone, level counts fall by over half their square root in an average step.
    too_quiet = levels.max(initial=0) >= 10 and lost < 0.1 * np.sqrt(np.abs(levels)).sum()
    return bool(0 < (steps < 0).sum() <= 4 and (lost < 0.15 * gained or too_quiet))


def rises_but_for_dips(values: Floats, first_rows: NDArray[np.bool_]) -> bool:
    """Whether a column would only rise but for a value or two, as a short running total with a slip does."""
    levels, steps, _ = _steps(values, first_rows)
    falls = np.flatnonzero(steps < 0)
    made_good = (steps + np.append(steps[1:], -np.inf))[falls] >= 0
    return bool(0 < len(falls) <= 2 and made_good.all() and (steps > 0).sum() > 2 * len(falls) and levels.max() >= 10)


def _steps(values: Floats, first_rows: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
    """For each step within a region: the level before it, its size, and its change from the step before."""
    known = np.isfinite(values)
    within = np.diff(np.cumsum(first_rows)[known]) == 0
    steps = np.where(within, np.diff(values[known]), np.nan)
    return values[known][:-1][within], steps[within], np.diff(steps, prepend=np.nan)[within]


def likely_kind(values: Floats, first_rows: NDArray[np.bool_]) -> str:
    """The best guess where a column's name says nothing: ``cumulative``, ``new``, or ``rate`` if it holds fractions."""
    _, steps, _ = _steps(values, first_rows)
    kind = evident_kind(values, first_rows)
    if kind == "cumulative" or (kind is None and (steps < 0).sum() <= 0.1 * (steps > 0).sum()):
        return "cumulative"
    return "rate" if 2 * (values[np.isfinite(values)] % 1 > 0).sum() > (values > 0).sum() else "new"
