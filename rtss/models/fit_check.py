"""Whether a fit agrees with the reports, judged from its Rt table alone, and so alike for every model.

Two things are asked of each stretch of days. Do the reports add up to what the model expected? And have they grown
or fallen since earlier days as some Rt inside its band would have them? A stretch is a misfit where the answer is
wrong both by a large factor and by far more than the reports' own noise. That noise is measured from one report to
the next, since a model that mistakes a wave for noise would excuse itself.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.flags import flag_finder

# Changes in testing and in care move real reports by a quarter for a week or two, which is no fault of a fit.
FACTOR = 1.5
# In standard errors. It is high because a long series has hundreds of stretches, and the noise is itself estimated.
SCORE = 4.0
# A stretch is whole weeks, in which a weekday pattern cancels, and holds at least so many generations and reports.
GENERATIONS, REPORTS = 2, 3
# Days whose report the model has already said that it does not take at face value.
_SET_ASIDE = ("missing", "awaited", "outlier", "correction", "backlog", "holiday", "incomplete")
_MOST_LOG_RISE = 30.0
_LOG_RT = np.linspace(np.log(0.02), np.log(50), 81)


@dataclass(frozen=True)
class _Reports:
    """The usable reports, each shared evenly among the days that it covers."""

    # By day: the report's number, and whether it is usable.
    number: np.ndarray
    usable: np.ndarray
    # By report: the day on which it came, and the days that it covers.
    last_day: np.ndarray
    covers: np.ndarray
    # The least difference that the reports can show: 1 for counts.
    resolution: float

    @classmethod
    def of(cls, cases: Floats, flags: ArrayLike) -> _Reports:
        has_flag = flag_finder(flags)
        ends = ~(has_flag("accumulated") & ~(cases > 0))
        ends[-1] = True
        number, last_day = np.cumsum(ends) - ends, np.flatnonzero(ends)
        sound = (cases >= 0) & ~has_flag(*_SET_ASIDE)
        values = np.unique(np.append(cases[sound], 0))
        whole = 2 * np.count_nonzero(values == np.floor(values)) > len(values)
        resolution = 1.0 if whole or len(values) < 2 else float(np.diff(values).min())
        return cls(number, sound[last_day][number], last_day, np.bincount(number), resolution)

    def per_day(self, values: Floats) -> Floats:
        return (np.bincount(self.number, np.nan_to_num(values)) / self.covers)[self.number]


def misfit_days(
    table: pd.DataFrame, link: GrowthLink, cases_delay: ArrayLike | None, flags: ArrayLike | None = None
) -> np.ndarray:
    """The days of one region's Rt table that lie in a stretch where the fit and the reports disagree.

    ``flags`` take the place of the table's own.
    """
    cases, expected = (table[name].to_numpy(dtype=float) for name in ("cases", "expected_cases"))
    reports = _Reports.of(cases, table["flag"] if flags is None else flags)
    days, reported = np.arange(len(cases)), reports.last_day[reports.usable[reports.last_day]]
    if len(reported) < REPORTS:
        return np.zeros(len(days), dtype=bool)
    generation, period = max(round(1 / link.gamma), 1), int(np.median(np.diff(reported)))
    stretch = 7 * int(np.ceil(max(GENERATIONS * generation, REPORTS * period) / 7))
    # The first stretches are cut short by the start. Less than a week counts only where generations are that quick.
    shortest = min(GENERATIONS * generation, 7)
    observed = reports.per_day(cases)
    expected = np.where(np.isnan(expected), np.nan, reports.per_day(expected))
    misfit = _disagree(observed, expected, (1.0, 1.0), reports, stretch, shortest)
    if cases_delay is not None:
        slowest, fastest = _growth_band(table, link, np.asarray(cases_delay), generation)
        known = days[reports.usable]
        # Between two reports the level is known only if they are neighbours, or nearly.
        gaps = np.diff(known, prepend=-len(days)).take(np.searchsorted(known, days), mode="clip")
        levels = np.where(reports.usable | (gaps <= 2 * period), np.interp(days, known, observed[known]), np.nan)
        # A short lag sees a brief wave, and a long one a slow drift.
        for lag in (max(generation, period), stretch):
            earlier = np.append(np.full(lag, np.nan), levels)[: len(days)]
            least, most = (np.exp(np.minimum(_sums(growth, lag), _MOST_LOG_RISE)) for growth in (slowest, fastest))
            misfit |= _disagree(observed, earlier, (least, most), reports, stretch, shortest)
    return misfit


def _growth_band(table: pd.DataFrame, link: GrowthLink, delay: Floats, generation: int) -> tuple[Floats, Floats]:
    """The least and the most daily growth of the reports that the band of Rt allows.

    When Rt changes, growth takes a generation to settle at its new rate, so any value within that reach will do.
    """
    ends, days = [], len(table)
    # Beyond its ends the series is taken to stay as it is.
    padded, within_reach = np.arange(1 - len(delay), days), np.arange(days + generation) - (generation + 1) // 2
    for name, extreme in (("rt_lower", np.minimum), ("rt_upper", np.maximum)):
        growth = np.interp(np.log(np.maximum(table[name].to_numpy(), 1e-9)), _LOG_RT, _growth_rates(link))
        delayed = np.convolve(growth.take(padded, mode="clip"), delay, mode="valid").take(within_reach, mode="clip")
        ends.append(reduce(extreme, (delayed[day : day + days] for day in range(generation + 1))))
    return ends[0], ends[1]


@lru_cache(maxsize=8)
def _growth_rates(link: GrowthLink) -> Floats:
    return link.growth(np.exp(_LOG_RT))


def _disagree(
    observed: Floats,
    base: Floats,
    multiples: tuple[Floats | float, Floats | float],
    reports: _Reports,
    stretch: int,
    shortest: int,
) -> np.ndarray:
    """The days in a stretch whose reports add up to far less or far more than these multiples of ``base``."""
    used = reports.usable & np.isfinite(base)
    ends = reports.last_day[used[reports.last_day]]
    # A shortfall is none if reports that were set aside make it up.
    with_set_aside = _sums(np.maximum(observed, 0) * (used | ~reports.usable), stretch)
    observed, base = np.where(used, observed, 0), np.where(used, base, 0)
    total = _sums(observed, stretch)
    far = np.zeros(len(observed), dtype=bool)
    for multiple, too_many in zip(multiples, (False, True), strict=True):
        allowed = _sums(base * multiple, stretch)
        is_off = total > FACTOR * allowed if too_many else FACTOR * with_set_aside < allowed
        # The variance up to which the miss counts. Most misses fail already against the least that there can be.
        telling = ((total - allowed) / SCORE) ** 2
        if not (is_off & (telling > reports.resolution * (total + allowed))).any():
            continue
        # The miss itself is no noise, so the steps are those about a level that is right for the days around.
        level = (total / np.where(allowed > 0, allowed, np.inf))[np.minimum(ends + stretch // 2, len(total) - 1)]
        steps = np.diff(observed[ends] - level * (base * multiple)[ends]) * reports.covers[reports.number[ends[1:]]]
        squares = np.bincount(ends[1:], steps**2, len(total))
        # No less than the noise of counting, in which that of an earlier count is multiplied along with it.
        counting = reports.resolution * (_sums(observed * np.maximum(multiple, 1), stretch) + allowed)
        far |= is_off & (telling > np.maximum(_sums(squares / 2, stretch), counting))
    far[: used.argmax() + shortest - 1] = False
    if not far.any():
        return far
    far &= _sums(np.bincount(ends, minlength=len(far)), stretch) >= REPORTS
    return (_sums(far[::-1], stretch) > 0)[::-1]


def _sums(values: np.ndarray, days: int) -> Floats:
    """The sum over each day and the days before it."""
    if days <= 7 or days % 7:
        return np.convolve(values, np.ones(days))[: len(values)]
    # numpy is several times faster for a short window. Differences of a running sum would lose the small values.
    weekly = _sums(values, 7)
    sums = weekly.copy()
    for back in range(7, days, 7):
        sums[back:] += weekly[:-back]
    return sums


def misfit_note(dates: pd.DatetimeIndex, misfit: np.ndarray) -> str:
    """The finding in plain words; empty if there is none."""
    if not misfit.any():
        return ""
    edges = np.flatnonzero(np.diff(misfit, prepend=False, append=False))
    latest = f"from {dates[edges[-2]]:%Y-%m-%d} to {dates[edges[-1] - 1]:%Y-%m-%d}"
    when = latest if len(edges) == 2 else f"in {len(edges) // 2} stretches, the latest {latest}"
    return (
        f"The fit does not match the reports {when}: they rise or fall in a way that its Rt does not explain. "
        "Do not rely on Rt on the days flagged misfit."
    )
