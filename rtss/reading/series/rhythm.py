"""The days that each count covers, and what a day without one is."""

from dataclasses import dataclass

import numpy as np

from rtss.epidemic.counts import run_starts
from rtss.epidemic.periods import LONGEST_PERIOD, spans_of, usual_period, weekly_runs
from rtss.errors import DataError
from rtss.reading.series.records import Records
from rtss.reading.table.date_spellings import iso
from rtss.reading.table.vocabulary import says_only
from rtss.runtime.arrays import Integers

# 1970 began on a Thursday.
_SUNDAY, _MONDAY = 3, 4
# Fewer steps than this may be a week apart by chance, where days without a case have no row.
_STEPS_THAT_TELL = 8


@dataclass(frozen=True, eq=False)
class Rhythm:
    """``period`` is the usual number of days that a report covers, and ``spans`` that of each record."""

    period: int
    spans: Integers


def find_rhythm(records: Records, kind: str, *, rate: bool, sampled: bool, zero_filled: bool) -> Rhythm:
    """``records`` are in order of region and day."""
    dated, log, gaps = records.dated, records.table.log, records.table.options.gaps
    known = ~np.isnan(records.values)
    steps = np.zeros(len(known), np.int64)
    steps[known] = np.diff(records.days[known], prepend=0) * ~run_starts(records.series[known])
    between = steps[steps > 0]
    if dated.spans is not None:
        return Rhythm(int(np.median(dated.spans)), dated.spans)
    untold = sampled or (zero_filled and len(between) < _STEPS_THAT_TELL)
    period = 7 if dated.weekly else 1 if untold else usual_period(between)
    if period > 7 and (kind == "cumulative" or gaps in ("missing", "later")):
        period = 1
    if period > LONGEST_PERIOD:
        raise DataError(
            f"The counts of {records.table.source} are about {period} days apart, which is too long for Rt. Check the "
            "dates and --date-order. If each count covers the days since the last, give --gaps later."
        )
    if period > 1 and dated.may_start:
        text = f"Each date in {dated.names[0]!r} is read as the end of its {'week' if period == 7 else 'period'}"
        if period == 7 and kind == "new" and (records.days % 7 == _MONDAY).all():
            log.warn(f"{text}, but they are Mondays, which seldom end one. Give --weeks starting or --weeks ending.")
        elif (
            period == 7 and kind == "new" and (records.days % 7 == _SUNDAY).all() and says_only(dated.names[0], "week")
        ):
            log.warn(f"{text}, but a Sunday names its week as often by starting it. Give --weeks starting or ending.")
        else:
            log.note(f"{text}; --weeks starting reads it as the start.")
    spans = spans_of(steps, period) if period > 1 else np.ones(len(steps), np.int64)
    if gaps == "later":
        spans = np.where(steps > 0, steps, period)
    elif period == 1 and kind == "new" and not (gaps or sampled or zero_filled):
        if not rate and known.all() and len(between) > 2 and np.mean(between == 1) < 0.2:
            log.warn(
                "The counts come at uneven intervals, and each is read as covering the days since the one before. "
                "Give --gaps zero if the days between had no cases, or --gaps missing if they are unknown."
            )
            spans = np.where(steps > 0, steps, int(np.median(between)))
        elif (runs := weekly_runs(steps[known])).any() and (not rate or runs.mean() > 0.5):
            log.note(
                f"Counts that come a week apart (first: {iso(records.days[known][runs][0])}) are read as weekly sums; "
                "--gaps missing reads each as one day's."
            )
            spans[np.flatnonzero(known)[runs]] = 7
    return Rhythm(period, spans)
