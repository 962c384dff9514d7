"""A count for every day, and the smoothed counts that the grid filter observes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtss.covariates.outcomes import region_reports
from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.panel import Panel
from rtss.errors import FitError, OptionError, check_choice

START_RULES = ("cutoff", "last-zero")
PUBLISHED_CUTOFFS = (25.0, 10.0)
# A gross backlog is this many times the largest daily count of the four weeks before it.
_GROSS_RATIO = 10


def daily_counts(panel: Panel, region: str | None = None, *, zeros: str = "auto") -> pd.DataFrame:
    """A region's reports, for the models that need a count on every day.

    ``daily`` shares each report among the days that it covers, and interpolates over missing days, corrections
    and gross backlogs. It is NaN before the first report and after the last. ``measured`` is False where it is
    interpolated. ``reported`` marks the days on which a usable report came: on such a day, ``daily`` so far
    depends on no later count.
    """
    days = region_reports(panel, region, zeros=zeros)
    rates = (days["counts"] / days["covers"]).where((days["counts"] >= 0) & (days["flag"] != "correction"))
    # The flag "outlier" rests on later reports too, so to leave out those days would let the filters look ahead.
    gross = rates > _GROSS_RATIO * (rates.rolling(28, min_periods=3).max().shift() + _GROSS_RATIO)
    usable = rates.notna() & ~gross
    days = days.assign(flag=days["flag"].mask(gross, "outlier"))
    if not usable.any():
        raise FitError("There is no usable count: every day is missing or a correction.")
    daily = _share_reports(days["counts"].where(usable).to_numpy(), days["covers"].to_numpy())
    filled = np.expm1(pd.Series(np.log1p(daily), days.index).interpolate(limit_area="inside"))
    measured = ~np.isnan(daily)
    return days.assign(daily=np.where(measured, daily, filled), measured=measured, reported=usable)


def _share_reports(counts: Floats, covers: Integers) -> Floats:
    """Shares grow at the rate since the week before; equal ones would hide growth until the next report."""
    daily = counts.copy()
    for day in np.flatnonzero((covers > 1) & ~np.isnan(counts)):
        first = max(day + 1 - covers[day], 0)
        span = day + 1 - first
        before = daily[max(first - 7, 0) : first]
        rate = 0.0
        if len(before) and not np.isnan(before).any():
            rate = np.log((counts[day] / covers[day] + 1) / (before.mean() + 1)) / ((span + len(before)) / 2)
        shares = np.exp(rate * np.arange(covers[day]))
        daily[first : day + 1] = counts[day] * shares[-span:] / shares.sum()
    return daily


def repair_notes(days: pd.DataFrame) -> list[str]:
    """What ``daily_counts`` did with the irregular reports among these days."""
    shared = (days["measured"] & (days["covers"] != 1)).sum()
    counts = {
        "in a report of several days": shared,
        "left out as missing, a correction or a gross backlog": (~days["measured"]).sum(),
        "used though likely a backlog": (days["measured"] & (days["flag"] == "outlier")).sum(),
    }
    parts = [f"{count:,} {what}" for what, count in counts.items() if count]
    return [f"Flagged days: {'; '.join(parts)}."] if parts else []


def check_window(window: int) -> None:
    if not (window >= 1 and float(window).is_integer()):
        raise OptionError(f"window is {window}. Give a whole number of days, 1 or more.")


@dataclass(frozen=True)
class Smoothing:
    """The Gaussian window, and the rule for the day on which a region starts."""

    window: int
    window_sd: float | None
    start_rule: str
    cutoff: float | None

    def __post_init__(self) -> None:
        check_window(self.window)
        check_choice("start_rule", self.start_rule, START_RULES)
        if self.window_sd is not None and self.window == 1:
            raise OptionError("window_sd has no use with a window of 1 day. Leave out one of them.")
        if self.window_sd is not None and not self.window_sd >= 0.1:
            raise OptionError(f"window_sd is {self.window_sd}. Give 0.1 days or more; window=1 does not smooth.")
        if self.cutoff is not None and self.start_rule != "cutoff":
            raise OptionError(f"cutoff has no use with the start rule {self.start_rule!r}. Leave out one.")
        if self.cutoff is not None and not self.cutoff >= 0:
            raise OptionError(f"cutoff is {self.cutoff}. Give a count of 0 or more.")

    @property
    def cutoffs(self) -> tuple[float, ...]:
        return PUBLISHED_CUTOFFS if self.cutoff is None else (self.cutoff,)

    def smooth(self, daily: pd.Series, *, centred: bool) -> pd.Series:
        windows = daily.rolling(int(self.window), win_type="gaussian", min_periods=1, center=centred)
        return windows.mean(std=self.window_sd or 2 * self.window / 7).round().where(daily.notna())

    def starts(self, smoothed: Floats) -> Integers:
        """Each day that the rule picks as the counts come in. The last is the start given them all."""
        if self.start_rule == "last-zero":
            return np.flatnonzero(np.diff((smoothed > 0).astype(int), prepend=0) == 1)
        reached = [smoothed >= cutoff for cutoff in self.cutoffs]
        return np.unique([days.argmax() for days in reached if days.any()]).astype(np.int64)


def smoothed_counts(panel: Panel, region: str | None, smoothing: Smoothing, *, zeros: str) -> pd.DataFrame:
    """``daily_counts`` with the ``centred`` and ``trailing`` smoothed counts, from the eve of the sample.

    ``started`` is True after the day on which the start rule is met: those are the days with an estimate.
    """
    days = daily_counts(panel, region, zeros=zeros)
    days = days.assign(
        centred=smoothing.smooth(days["daily"], centred=True),
        trailing=smoothing.smooth(days["daily"], centred=False),
    )
    days = days[days["in_sample"] | days["in_sample"].shift(-1, fill_value=False)]
    centred = days["centred"].dropna()
    starts = smoothing.starts(days["centred"].to_numpy())
    if centred.empty:
        raise FitError("The sample holds no count.")
    if smoothing.start_rule == "last-zero" and centred.iloc[-1] == 0:
        raise FitError("The smoothed count ends at zero. Use the start rule 'cutoff'.")
    if not len(starts):
        raise FitError(
            f"The smoothed count never reaches the cut-off of {min(smoothing.cutoffs):g} "
            f"(its highest is {centred.max():g}). Give a lower cutoff to fit it."
        )
    started = np.arange(len(days)) > starts[-1]
    if not (started & days["measured"] & (days["centred"].shift() > 0)).any():
        raise FitError(
            f"From its start on {days.index[starts[-1]]:%Y-%m-%d}, no smoothed count above zero is "
            "followed by another count. Give more days, or a lower cutoff."
        )
    return days.assign(started=started)
