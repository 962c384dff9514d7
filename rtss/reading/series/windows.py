"""Values whose periods overlap, as rolling sums do, or are cut in two by the new year."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rtss.epidemic.counts import run_starts
from rtss.reading.series.balance import amount
from rtss.reading.series.kinds import description
from rtss.reading.series.records import Records
from rtss.reading.table.numbers import column_numbers
from rtss.reading.table.vocabulary import named_kind, names_counts, says

_WINDOWS = (7, 14)
# A correlation this far toward that of a rolling sum is acted on if it is so many times 1/√n, or else is warned of.
_CORRELATION, _CONVINCING, _SUGGESTIVE = -0.3, 4.0, 2.75
_FEWEST_DAYS = 21


def rolling_window(records: Records, name: str) -> int:
    """The days in each value, if the values are rolling sums or means; else 1. They are in order of region and day.

    The change in a sum over n days is x[t] − x[t−n], so the noise of each day comes back n days later with the other
    sign. Second differences, which are free of the trend, then have a correlation of −1/2 at lag n. Those of daily
    counts have none, or a positive one where they follow the week; and there a rise is mostly followed by a fall.
    """
    table = records.table
    if table.options.rolling is not None:
        return table.options.rolling
    follows = ~run_starts(records.series, records.days - np.arange(len(records.days)))
    steps = np.where(follows, np.diff(records.values, prepend=np.nan), np.nan)
    bends = np.diff(steps, prepend=np.nan)
    moves = np.abs(bends) > 1e-9 * np.abs(records.values)
    if moves.sum() < max(_FEWEST_DAYS, 0.5 * np.count_nonzero(np.nan_to_num(records.values))):
        return 1
    # On the scale of the days around, and clipped, so that neither a peak nor a backlog has the only say.
    scale = pd.Series(np.abs(bends)).rolling(2 * _FEWEST_DAYS, center=True, min_periods=1).mean().to_numpy()
    scores = np.divide(bends, scale, out=np.zeros(len(bends)), where=moves).clip(-3, 3)
    is_smooth = np.nansum(np.sign(steps[1:] * steps[:-1])) > -0.15 * moves.sum()
    title = description(table, name)
    is_named, suspected = says(title, "smooth") or "weekly" in title.casefold(), []
    for window in _WINDOWS if is_smooth else ():
        shorter, own, longer = (scores[lag:] @ scores[:-lag] / (scores @ scores) for lag in window + np.arange(-1, 2))
        # A smooth wave may give such a correlation too, but then at the lags beside it as well.
        strength = -own * np.sqrt(moves.sum()) * (own < _CORRELATION + min(0, (shorter + longer) / 2))
        if strength > (_SUGGESTIVE if is_named else _CONVINCING):
            return window
        suspected += [window] * bool(strength > _SUGGESTIVE)
    if suspected or "weekly" in title.casefold():
        window = [*suspected, 7][0]
        table.log.warn(
            f"By its {'values' if suspected else 'name'}, {name!r} may be a rolling sum or mean, with which intervals "
            f"mislead and changes come late. If so, give --rolling {window}; if not, give --rolling 1."
        )
    return 1


def in_whole_windows(records: Records, name: str, window: int) -> tuple[Records, float]:
    """The rolling values that do not overlap, back from each region's last; and the factor that made them sums."""
    table, known = records.table, ~np.isnan(records.values)
    last = pd.Series(np.where(known, records.days, np.nan)).groupby(records.series).transform("max").to_numpy()
    values = np.where((last - records.days) % window == 0, records.values, np.nan)
    named_mean = re.search(r"mean|avg|average|promedio|mittel|moyenne|(?<![a-z])ma(?![a-z])", name.casefold())
    factor = window if not records.rate and (named_mean or (records.values[known] % 1 > 0).mean() > 0.5) else 1
    reason = "as asked" if table.options.rolling else "by its values (--rolling 1 says that it does not)"
    kind = "means" if factor > 1 else "values" if records.rate else "sums"
    table.log.note(
        f"{name!r} holds {kind} over {window} days, {reason}. "
        f"One in every {window} days is used, back from the last, so that no day counts twice."
    )
    lost = amount(records.values, rate=records.rate) - amount(values * factor, rate=records.rate)
    table.log.differences.append(("in turning rolling values into periods that do not overlap", lost))
    dated = replace(records.dated, spans=np.full(len(values), window), may_start=False)
    halves = None if records.halves is None else records.halves * factor * ~np.isnan(values)
    return replace(records, dated=dated, values=values * factor, halves=halves), factor


def with_whole_weeks(records: Records) -> Records:
    """New weekly counts, with the two parts of the week in which the year turns as one."""
    table, days = records.table, records.days
    is_year_end = (days + 1).astype("M8[D]").astype("M8[Y]") != days.astype("M8[D]").astype("M8[Y]")
    first = np.flatnonzero(is_year_end[:-1] & (np.diff(days) < 7) & (np.diff(records.series) == 0))
    if not len(first) or records.dated.spans is not None:
        return records

    def joined(values: np.ndarray) -> np.ndarray:
        values = values.copy()
        values[first + 1] = pd.DataFrame([values[first], values[first + 1]]).sum(min_count=1)
        return values

    others = (other for other in records.dated.other_columns if names_counts(other) and table.is_numeric(other))
    sums = {other: column_numbers(table, other) for other in others if named_kind(other) != "cumulative"} | records.sums
    table.log.note("Where the year turns in a week, its two rows are read as one.")
    whole = replace(records, values=joined(records.values), sums={other: joined(sums[other]) for other in sums})
    return whole.take(~np.isin(np.arange(len(days)), first))
