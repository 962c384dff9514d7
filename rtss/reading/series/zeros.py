"""Whether a day with no row, or with a blank, had no cases."""

import re
from dataclasses import replace

import numpy as np

from rtss.epidemic.counts import run_starts
from rtss.epidemic.periods import LONGEST_PERIOD
from rtss.reading.series.balance import own_totals
from rtss.reading.series.records import Records
from rtss.reading.table.cells import EMPTY, Mask
from rtss.reading.table.table import group_count, group_numbers
from rtss.runtime.arrays import Floats, Integers

# The share of counts that are 1, in a file with none of 0, which shows that zeros are left out; and the share that
# does where the file's own totals agree.
_MANY_ONES, _SOME_ONES = 0.15, 0.01
# Fewer counts than this may have no 0 by chance, so they must have many gaps too.
_MANY_COUNTS = 200
_BLANK = "^[-–—]?$"
# A gap beside a count of at most this may well be a zero.
_SMALL_COUNT = 5


def with_flagged_zeros(records: Records, name: str) -> Records:
    """Where a blank count has a flag beside it, as in NNDSS, a dash means no cases, and a letter no report."""
    table = records.table
    flag = next((other for other in table.columns if re.fullmatch(rf"(?i){re.escape(name)}[\W_]+flag", other)), None)
    if flag is None or records.rate or table.options.gaps:
        return records
    is_zero = (table.columns[name] == EMPTY) & (table.columns[flag] != EMPTY) & table.matches(flag, _BLANK)
    if is_zero.any():
        table.log.note(f"A blank with a dash in {flag!r} is read as 0; --gaps missing reads it as unknown.")
    return replace(records, values=np.where(is_zero, 0, records.values))


def reason_for_zeros(records: Records, name: str) -> str | None:
    """Why the file seems to leave its zeros out or blank, if it does."""
    table, known = records.table, ~np.isnan(records.values)
    values, days, regions = records.values[known], records.days[known], records.regions.codes[known]
    is_blank = known | table.matches(name, _BLANK)
    if len(values) < 10 or not (values >= 1).all() or not is_blank.all():
        return None
    spans = records.dated.spans
    step = np.diff(np.unique(records.days)).min(initial=LONGEST_PERIOD) if spans is None else np.median(spans)
    first = np.full(len(records.regions.names), days.max())
    np.minimum.at(first, records.regions.codes, records.days)
    filled, ones = group_count(regions, days) / ((days.max() - first) // step + 1).sum(), np.mean(values == 1)
    if filled < (1 if len(values) >= _MANY_COUNTS else 0.9) and ones >= _MANY_ONES:
        return "No count is 0 and many are 1"
    if filled < 1 and ones >= _SOME_ONES and _totals_agree(records):
        return "No count is 0, and the file's totals are the sums of the counts that it has"
    return None


def _totals_agree(records: Records) -> bool:
    """Whether a column, or the largest region, nearly always equals the sum of the rest."""
    values, regions, days = np.nan_to_num(records.values), records.regions.codes, group_numbers(records.days)
    if found := own_totals(records.table, values):
        _, totals, sums = found
    else:
        is_total = regions == np.bincount(regions, values).argmax()
        totals, sums = (np.bincount(days, values * rows).astype(float) for rows in (is_total, ~is_total))
    return bool(np.mean((totals == sums)[totals + sums > 0]) > 0.9)


def last_day_with_zeros(records: Records) -> int:
    """Blank rows at the end are zeros too, unless they outlast every quiet spell, as a form's unfilled rows do."""
    reported, last = np.unique(records.days[~np.isnan(records.values)]), int(records.days.max())
    return last if last - reported[-1] <= np.diff(reported).max(initial=0) else int(reported[-1])


def may_be_zeros(cases: Floats, missing: Mask, regions: Integers) -> bool:
    """Whether the gaps in a daily calendar lie among small counts, in a file with no zeros or with many gaps."""
    known = np.flatnonzero(~np.isnan(cases))
    opens = missing & run_starts(missing, regions)
    after, gaps, beside = np.searchsorted(known, np.flatnonzero(opens)), regions[opens], []
    for side in (after - 1, after):
        rows = known[side.clip(0, len(known) - 1)]
        beside.append(np.where(regions[rows] == gaps, cases[rows], np.inf))
    is_small = np.minimum(*beside) <= _SMALL_COUNT
    is_telling = not (cases == 0).any() or (missing.mean() > 0.05 and is_small.sum() >= 3)
    return bool(is_telling and 2 * is_small.sum() > len(gaps))
