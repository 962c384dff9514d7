"""Last days that should not be taken at face value, where nothing says how incomplete they are."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammainc

from rtss.epidemic.calendars import HolidaySpec, holiday_dates, is_year_end
from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.panel import Note, Panel, region_rows
from rtss.epidemic.reports import classify_reports
from rtss.errors import listing
from rtss.prediction.nowcasting.trend import trend_covariance
from rtss.runtime.parallel import map_quick

_REPORTS_USED, _FEWEST_REPORTS = 42, 8
# Rival accounts of a series, in logs and by report: the sds of the steps of its growth, and of its noise.
_GROWTH_STEPS, _NOISES = np.array([0.003, 0.01, 0.03, 0.1, 0.3]), np.array([0.03, 0.08, 0.2, 0.5, 1.2])
# Rival delays: gamma distributions of these means, in reports, and shapes.
_DELAY_MEANS, _DELAY_SHAPES = np.array([0.75, 1, 1.5, 2, 3, 4.5, 7, 10]), np.array([0.6, 1.2, 3])[:, None]
# The Bayes factor at which a delay is believed: few complete series reach it.
_CONVINCING = 20
_COMPLETE_ENOUGH, _VERY_LIKELY = 0.9, 0.9
# Where dates are those of onset, at least so many days are open, unless no case has come for the second number.
_DAYS_AFTER_ONSET, _QUIET_DAYS = 7, 21
# The catching up after the year's end lasts about a week.
_DAYS_AFTER_YEAR_END = 6
_YEAR = pd.Timedelta(days=365)

_NO_CHRISTMAS = (
    "The calendar has no Christmas in that year: give one that has, or --completeness 1 if reports came as usual."
)
_MEND = "Give --report-date if the file says when each case became known, or else --completeness."


def unfinished(
    panel: Panel, *, holidays: HolidaySpec | None = None, completeness: Any = None, jobs: int | None = None
) -> tuple[pd.Series, list[Note]]:
    """Which days to flag ``incomplete``, on the index of the panel's counts, and warnings that say why.

    They are the last days of a series that falls away as late reports would make it, whose dates are those of onset,
    or that ends around Christmas with no calendar that has it. Report dates or ``completeness`` answer the first two.
    """
    dates, day_of_row = panel.counts.index.levels[1], panel.counts.index.codes[1]
    cases, covers = (panel.counts[name].to_numpy() for name in ("cases", "covers"))
    is_allowed_for = completeness is not None or (
        panel.releases is not None and panel.releases["report_date"].nunique() > 1
    )
    is_festive = is_year_end(dates) | is_year_end(dates - pd.Timedelta(days=_DAYS_AFTER_YEAR_END))
    listed = pd.DatetimeIndex(
        [] if holidays is None else holiday_dates(holidays, dates[0] - _YEAR, dates[-1] + _YEAR).index
    )
    is_disturbed = is_festive | dates.isin(listed) | dates.isin(listed + pd.Timedelta(days=1))
    if holidays is not None:
        # A country may keep no Christmas, which its user confirms by saying how complete the counts are.
        christmases = listed[(listed.month == 12) & (listed.day >= 24) & (listed.day <= 26)].year
        is_festive &= ~(dates - pd.Timedelta(days=31)).year.isin(christmases) & (completeness is None)
    is_festive, is_disturbed = is_festive[day_of_row], is_disturbed[day_of_row]
    regions, flags = region_rows(panel), np.zeros(len(cases), dtype=bool)
    days_lacking = map_quick(
        lambda rows: _days_lacking(cases[rows], covers[rows], is_disturbed[rows], panel.measure == "rate"),
        {} if is_allowed_for else regions,
        jobs,
    )
    festive, onset, falling = [], [], []
    for region, rows in regions.items():
        days = 0
        if is_festive[rows][-1] and covers[rows][-1] <= 7:
            festive.append(region)
            days = int(np.cumprod(is_festive[rows][::-1]).sum())
        if not is_allowed_for:
            lacking = days_lacking[region]
            if panel.onset_dates and (cases[rows][-_QUIET_DAYS:] > 0).any():
                onset.append(region)
                lacking = max(lacking, _DAYS_AFTER_ONSET)
            elif lacking:
                falling.append(region)
            days = max(days, lacking)
        flags[max(rows.stop - days, rows.start) : rows.stop] = True

    calendar = "Give --holidays, as in --holidays US." if holidays is None else _NO_CHRISTMAS
    texts = (
        (festive, "the series ends near Christmas or New Year, when fewer cases are reported and then caught up on, "
                  f"so the last Rt may be far off. {calendar}"),
        (onset, "the dates are those of onset, so the last days lack the cases not yet reported, and the last Rt is "
                f"too low. {_MEND} If the data are final, give --completeness 1."),
        (falling, "the last counts fall away from their trend as they do when reports are still to come, so the last "
                  f"Rt may be too low. {_MEND} If the fall is real, give --completeness 1."),
    )  # fmt: skip
    notes = [Note(_of_regions(regions, panel, text), warning=True) for regions, text in texts if regions]
    if holidays is not None and not (listed > dates[-1] - _YEAR).any():
        text = f"The calendar has no holiday within a year of the data's end, {dates[-1]:%Y-%m-%d}. Add those dates."
        notes.append(Note(text, warning=True))
    return pd.Series(flags, panel.counts.index, name="incomplete"), notes


def _of_regions(regions: list[str], panel: Panel, text: str) -> str:
    return text[0].upper() + text[1:] if len(regions) == len(panel.regions) else f"In {listing(regions, 5)} {text}"


def _days_lacking(cases: Floats, covers: Integers, is_disturbed: NDArray[np.bool_], is_rate: bool) -> int:
    """How many of one region's last days look incomplete; 0 unless the evidence is convincing."""
    if not is_rate:
        reports = classify_reports(cases, covers)
        cases, covers = reports.usable, reports.covers
    days = np.flatnonzero((cases > 0 if is_rate else cases >= 0) & ~is_disturbed)[-_REPORTS_USED:]
    if len(days) < _FEWEST_REPORTS:
        return 0
    period = np.median(np.diff(days))
    ages = (len(cases) - 1 - days) / period
    counts = cases[days] + (0 if is_rate else 0.5)
    shares = np.array([_shares_reported(age) for age in ages.tolist()]).T
    counting = np.zeros(len(days)) if is_rate else 1 / counts
    evidence = _evidence(np.log(counts / covers[days]), np.log(shares), ages, counting, period == 1)
    complete, delayed = evidence[0], evidence[1:]
    total = np.logaddexp.reduce(delayed)
    if total - np.log(len(delayed)) - complete < np.log(_CONVINCING):
        return 0
    # A long thin tail is hard to tell from a trend, so only days that very likely lack reports count.
    is_lacking = np.exp(delayed - total) @ (shares < _COMPLETE_ENOUGH) > _VERY_LIKELY
    first = days[np.argmax(is_lacking)] if is_lacking.any() else days[-1]
    return int(len(cases) - 1 - first + covers[first])


@lru_cache(maxsize=4096)
def _shares_reported(age: float) -> Floats:
    """The share of a count that each of the rival delays lets be known, so many reports after its own."""
    return gammainc(_DELAY_SHAPES, (age + 1) * _DELAY_SHAPES / _DELAY_MEANS).ravel()


def _evidence(logs: Floats, log_shares: Floats, ages: Floats, counting: Floats, is_daily: bool) -> Floats:
    """The log marginal likelihood of the series as it is, and then as made whole by each delay.

    Each is averaged over how rough and how noisy the series may be. So one that has turned sharply before may again.
    """
    series = np.vstack([logs, logs - log_shares]) - logs.mean()
    reports, size = np.arange(len(logs)), len(logs) + len(series)
    # The Cholesky factor of [[C, Y], [Y', large]] holds both C's own and, below it, the series whitened by that.
    bordered = np.zeros((len(_GROWTH_STEPS), len(_NOISES), size, size))
    bordered[..., : len(logs), : len(logs)] = trend_covariance(ages, _GROWTH_STEPS, is_daily)[:, None]
    bordered[..., reports, reports] += _NOISES[:, None] ** 2 + counting
    bordered[..., len(logs) :, :] = np.hstack([series, 1e30 * np.eye(len(series))])
    roots = np.linalg.cholesky(bordered.reshape(-1, size, size))
    squares = (roots[:, len(logs) :, : len(logs)] ** 2).sum(axis=2)
    return np.logaddexp.reduce(-0.5 * squares - np.log(roots[:, reports, reports]).sum(axis=1, keepdims=True))
