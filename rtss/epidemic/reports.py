"""Which reports cover several days, and which are backlogs or corrections.

Whether a day awaits a later report is decided from the earlier days alone. Only backlogs and the span of the very
first report are judged by later days too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtss.epidemic.counts import Floats, Integers
from rtss.errors import check_choice
from rtss.runtime.compiled import compiled

ZERO_RULES = ("auto", "true", "unreported")

_FLAGS = np.array(["", "accumulated", "awaited", "missing", "correction", "outlier"], dtype=object)
_PLAIN, _ACCUMULATED, _AWAITED, _MISSING, _CORRECTION, _OUTLIER = range(6)

# A zero awaits a report if most of the last five reports above zero were this large.
_LARGE_REPORT = 4
# After this many days the zeros are true after all, unless those reports were very large.
_LONGEST_WAIT, _VERY_LARGE_REPORT = 35, 50
# A count below this share of the recent daily level is a token, sent ahead of the real report.
_TOKEN_SHARE = 0.15
_NEIGHBOURHOOD_DAYS = 14
# A backlog is this many times its neighbours on both sides, and this many cases more.
_BACKLOG_RATIO, _BACKLOG_EXCESS = 4.0, 15.0


@dataclass(frozen=True)
class Reports:
    """One region's daily reports, with the zeros that only await a report told from the true ones.

    ``counts`` is NaN on a day with no report of its own, and ``covers`` is as in ``rtss.epidemic.counts``. ``flags`` is
    empty, ``accumulated`` (a report of several days, and those days), ``awaited`` (zeros at the end),
    ``missing``, ``correction`` or ``outlier`` (a backlog).
    """

    counts: Floats
    covers: Integers
    flags: NDArray[np.object_]

    @property
    def usable(self) -> Floats:
        """The counts, but NaN for backlogs and corrections."""
        return np.where((self.flags == "outlier") | (self.flags == "correction"), np.nan, self.counts)


def classify_reports(counts: Floats, covers: Integers, zeros: str = "auto", *, causal: bool = False) -> Reports:
    """Read one region's counts. ``zeros`` is ``true`` or ``unreported`` to override the rule for zeros.

    With ``causal``, no report is judged by a later one.
    """
    check_choice("zeros", zeros, ZERO_RULES)
    counts, covers = np.array(counts, dtype=float), np.array(covers, dtype=np.int64)
    codes = np.zeros(len(counts), dtype=np.int64)
    _gather(counts, covers, codes, zeros != "true", zeros == "unreported")
    if not causal:
        _mend_first_report(counts, covers, codes)
    codes[(codes == _PLAIN) & (covers != 1)] = _ACCUMULATED
    positive = np.flatnonzero((counts > 0) & (codes != _CORRECTION))
    reports = positive, counts[positive], covers[positive]
    before, after = _neighbours(*reports, -1), _neighbours(*reports, 1)
    # Near the end of the series the earlier reports have to do. Near its start nothing is a backlog.
    usual = before if causal else np.where(after > before, after, before)
    codes[positive[counts[positive] > _BACKLOG_RATIO * usual + _BACKLOG_EXCESS]] = _OUTLIER
    return Reports(counts, covers, _FLAGS[codes])


def _mend_first_report(counts: Floats, covers: Integers, codes: Integers) -> None:
    """Nothing earlier says what the first report covers, so before two long reports it is taken to be like them."""
    positive = np.flatnonzero(counts > 0)[:3]
    if len(positive) < 3 or covers[positive[0]] != 1 or (span := int(covers[positive[1:]].min())) < 5:
        return
    first = int(positive[0])
    if first + 1 < span:
        counts[: first + 1], codes[: first + 1] = np.nan, _MISSING
    else:
        days = slice(first + 1 - span, first)
        counts[days], covers[days], codes[days], covers[first] = np.nan, 0, _PLAIN, span


@compiled
def _gather(counts: Floats, covers: Integers, codes: Integers, may_wait: bool, zeros_wait: bool) -> None:
    """Add each day that awaits a report to the report that follows, in place, and mark the corrections."""
    sizes = np.zeros(5)  # the last reports above zero, as a ring
    rates = np.zeros(3)  # cases a day in the last reports, newest first
    positives, opened, held, tokens = 0, 0, 0.0, 0
    level, last_gap, span_unknown = 0.0, -_NEIGHBOURHOOD_DAYS, False
    for day in range(len(counts)):
        count, span = counts[day], day - opened + 1
        if covers[day] == 0:
            continue
        waiting = span > covers[day]
        if np.isnan(count) and not waiting:
            codes[day], opened = _MISSING, day + 1
            continue
        count = 0.0 if np.isnan(count) else count
        large = very_large = 0
        for size in sizes:
            large += 1 if size >= _LARGE_REPORT else 0
            very_large += 1 if size >= _VERY_LARGE_REPORT else 0
        known = min(positives, len(sizes))
        batched = day - last_gap < _NEIGHBOURHOOD_DAYS or waiting
        if count == 0:
            patient = span <= _LONGEST_WAIT or 2 * very_large > known
            waits = zeros_wait or (may_wait and 2 * large > known and patient)
        elif count > 0:
            share = _TOKEN_SHARE if span < 7 else _TOKEN_SHARE / 7
            tokens += 1
            waits = may_wait and held + count + 1 < share * level * span and span <= _LONGEST_WAIT and tokens < 7
        else:
            waits = may_wait and batched and -count < 7 * _TOKEN_SHARE * level
        if count < 0:
            codes[day] = _CORRECTION
        held += count
        if waits:
            counts[day] = np.nan
            continue

        for earlier in range(opened, day):
            covers[earlier] = 0
        counts[day], covers[day] = held, span
        if count < 0 or held < 0 or span_unknown:
            # Between batches, a correction hides how many days the next report covers.
            codes[day], span_unknown = _CORRECTION, count < 0 and batched
        else:
            # A backlog must not raise the level so far that ordinary reports look like tokens.
            level += (min(held / span, 3 * level + 3) - level) * (1 - 0.85**span)
            # Nor may the level trail behind a quick decline.
            rates[2], rates[1], rates[0] = rates[1], rates[0], held / span
            level = min(level, max(rates[0], rates[1], rates[2]))
            if positives == 1:
                level = min(rates[0], rates[1])
            if tokens >= 7:
                level = held / span  # a week of small counts with no large report after them: they are real
            if count > 0:
                sizes[positives % len(sizes)] = held
                positives += 1
            elif span > _LONGEST_WAIT:
                positives = 0
                for place in range(len(sizes)):
                    sizes[place] = 0.0
        if span > 2:
            last_gap = day
        opened, held, tokens = day + 1, 0.0, 0
    for day in range(opened, len(counts)):
        covers[day], codes[day] = 1, max(codes[day], _AWAITED)


@compiled
def _neighbours(days: Integers, counts: Floats, covers: Integers, direction: int) -> Floats:
    """The largest report on one side of each, scaled up to its span; NaN if there are fewer than two.

    The reports are those within two weeks, and at least the nearest three. Among five or more the largest is
    passed over, so that one backlog does not hide another.
    """
    usual = np.zeros(len(days))
    for at in range(len(days)):
        largest = second = 0.0
        other, seen = at + direction, 0
        while 0 <= other < len(days) and (seen < 3 or abs(days[other] - days[at]) <= _NEIGHBOURHOOD_DAYS):
            size = counts[other] * max(1.0, covers[at] / covers[other])
            largest, second = max(largest, size), max(second, min(largest, size))
            other, seen = other + direction, seen + 1
        usual[at] = second if seen >= 5 else largest if seen >= 2 else np.nan
    return usual
