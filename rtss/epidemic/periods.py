"""The periods that dated counts cover: weeks, fortnights, calendar months. Days are counted from 1970."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtss.runtime.arrays import Integers

# Holidays move a report by a day or two, and halves of months differ by as much.
SLACK_DAYS = 2
LONGEST_PERIOD = 62
_REGULAR_SHARE = 0.7
_WEEKS_IN_A_RUN = 4


def day_numbers(dates: Any) -> Integers:
    """A timestamp, or an index or column of them, as days."""
    return np.asarray(dates.to_numpy()).astype("M8[D]").astype(np.int64)


def usual_period(steps: Integers) -> int:
    """The days that most reports cover, told from the steps between them; 1 unless they keep to a week or more."""
    if len(steps) < 2:
        return 1
    # A week may be cut short, by the end of the file or of a year. Two short steps in a row are daily reports.
    short = steps < 7 - SLACK_DAYS - 1
    if (short[1:] & short[:-1]).any():
        return 1
    whole = steps[~short]
    if (whole == 7).any() and short.mean() < 0.3 and np.mean(whole % 7 == 0) >= _REGULAR_SHARE:
        return 14 if np.mean(steps == 14) > 0.9 else 7
    usual = int(np.median(steps))
    regular = np.mean((np.abs(steps - usual) <= SLACK_DAYS) | (steps % usual == 0)) > _REGULAR_SHARE
    return usual if usual > 7 and regular else 1


def spans_of(steps: Integers, period: int) -> Integers:
    """The days that each report covers, from the step that leads to it (0 for a first). A longer step has a gap."""
    longest = period if period == 7 else period + SLACK_DAYS
    return np.where((steps > 0) & (steps <= longest), steps, period)


def weekly_runs(steps: Integers) -> NDArray[np.bool_]:
    """The reports in a run of weekly ones, as when an agency gives up daily reports, from the step to each."""
    weekly = steps == 7
    runs = np.cumsum(~weekly)
    return np.asarray(np.bincount(runs, weekly)[runs] >= _WEEKS_IN_A_RUN)


def stand_for_months(days: Integers) -> bool:
    """Whether the dates are the first, the 15th or the last days of months. The last month may be cut short."""
    distinct = np.unique(days)
    ends, lengths = month_ends(distinct)
    if len(distinct) < 3 or np.median(np.diff(ends)) > 31:
        return False
    day_of_month = distinct - ends + lengths
    return bool((distinct == ends)[:-1].all() or (day_of_month == 1).all() or (day_of_month == 15).all())


def calendar_months(days: Integers) -> tuple[Integers, Integers]:
    """For dates that stand for months, the last day that each covers, and how many."""
    ends, lengths = month_ends(days)
    if (days == ends).any():
        return days, lengths - (ends - days)
    return ends, lengths


def month_ends(days: Integers) -> tuple[Integers, Integers]:
    """The last day and the length of each date's month."""
    months = days.astype("M8[D]").astype("M8[M]")
    first, after = (month.astype("M8[D]").astype(np.int64) for month in (months, months + np.timedelta64(1, "M")))
    return after - 1, after - first
