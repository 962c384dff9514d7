"""What may tell how a count goes on. Each array is by region and period, and uses nothing after its period."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.prediction.forecasts.regression import Term

YEAR = 365.25
# The variance of a log total: a floor, and a multiple of the Poisson's, since cases come in clusters.
_NOISE_FLOOR, _CLUSTERING = 0.01, 1.5
_LEVEL_VARIANCE = 0.005
# The variance of a period's change of slope, and the share of the slope that lasts, in a quick and a slow trend.
_QUICK, _SLOW = (0.02, 0.8), (0.002, 0.9)
# Steep slopes do not last, and large residuals are mostly a matter of reporting: each levels off at this.
_STEEPEST, _LARGEST_RESIDUAL = 0.6, 0.2
# A trend fades by a factor of e in this many generations.
TREND_GENERATIONS = 8
# Half-lives in days: of the wave that is under way, and of what is usual for a region.
_WAVE_DAYS, _USUAL_DAYS = 42, 270
# A trough gives way to growth only as the regions' slope comes up to about this, a period.
_TURNING_SLOPE = -0.05
# Depletion slows growth in proportion to the generations in a period, of which no more than these count.
_MOST_GENERATIONS = 2.5
# How near to the same day of an earlier year counts as the same time.
_SEASON_DAYS = 7

# The causes that the terms stand for, in words that follow "because".
OWN_TREND = "it rests on the trend of several reports, and not on the latest alone"
OTHER_REGIONS = "regions tend to keep in step with each other"
OTHER_SIGNAL = "another signal is going that way"
WAVE = "levels that are unusually high or low for a region tend to turn"
SEASON = "the data have tended that way at this time of year"
HOLIDAYS = "of what holidays have done to the reports before"


@dataclass(frozen=True)
class Record:
    """Totals by region and reporting period, on one calendar.

    Attributes
    ----------
    totals
        On the scale of counts, and NaN where unknown.
    variance
        The variance that reports yet to come add to the log of each total.
    ends, step, generation
        The last day of each period as a day number, and the days in a period and in a generation.
    holidays
        Day numbers in order, also beyond the last period.
    signals
        The totals of other signals of the same infections.
    late_growth
        With daily reports, how much faster than the period as a whole its last days grew.
    reported
        The totals as they were reported, where ``totals`` are cleared of backlogs and corrections.
    """

    totals: Floats
    variance: Floats
    ends: Floats
    step: float
    generation: float
    holidays: Floats = field(default_factory=lambda: np.empty(0))
    signals: tuple[Floats, ...] = ()
    late_growth: Floats | None = None
    reported: Floats | None = None


def counting_variance(totals: Floats) -> Floats:
    """The variance that chance alone gives to log(1 + total)."""
    return _CLUSTERING / (totals + 2)


def local_trend(totals: Floats, variance: Floats | float, kind: tuple[float, float]) -> tuple[Floats, Floats]:
    """The filtered level and slope of log(1 + total), in a damped linear trend in which small counts weigh less."""
    shock, memory = kind
    logs = np.nan_to_num(np.log1p(totals))
    noise = np.where(np.isnan(totals), np.inf, _NOISE_FLOOR + counting_variance(totals) + variance)
    levels, slopes = np.empty_like(logs), np.empty_like(logs)
    level = slope = covariance = np.zeros(len(logs))
    level_variance, slope_variance = level + 1e4, level + shock / (1 - memory**2)
    for period in range(logs.shape[1]):
        slope, slope_variance = memory * slope, memory**2 * slope_variance + shock
        level = level + slope
        level_variance = level_variance + 2 * memory * covariance + slope_variance + _LEVEL_VARIANCE
        covariance = memory * covariance + slope_variance
        precision = 1 / (level_variance + noise[:, period])
        innovation, kept = (logs[:, period] - level) * precision, 1 - level_variance * precision
        level, slope = level + level_variance * innovation, slope + covariance * innovation
        slope_variance = slope_variance - covariance**2 * precision
        level_variance, covariance = level_variance * kept, covariance * kept
        levels[:, period], slopes[:, period] = level, slope
    return np.maximum(levels, 0), slopes


def levelled(values: Floats, limit: float) -> Floats:
    """The values as they are while small, and never beyond the limit."""
    return limit * np.tanh(values / limit)


def fading_sum(values: Floats, half_life: float) -> Floats:
    """The exponentially weighted mean of the periods so far, with zeros before the first."""
    kept = 0.5 ** (1 / half_life)
    sums = (1 - kept) * values
    for period in range(1, values.shape[1]):
        sums[:, period] += kept * sums[:, period - 1]
    return sums


def fading_mean(values: Floats, half_life: float) -> Floats:
    """The exponentially weighted mean of the known periods so far; 0 before the first."""
    return fading_sum(np.nan_to_num(values), half_life) / (fading_sum(1.0 * ~np.isnan(values), half_life) + 1e-12)


def later(values: Floats, periods: int) -> Floats:
    """In each period's place, the value of so many periods later; a negative number looks back."""
    padded = np.pad(values, ((0, 0), (abs(periods), abs(periods))), constant_values=np.nan)
    return padded[:, abs(periods) + periods :][:, : values.shape[1]]


def spread_at(ahead: float) -> float:
    """How changes grow with the periods ahead: in proportion at first, and later as in a random walk."""
    return float(ahead / np.sqrt(1 + ahead / 3))


class Predictors:
    """The terms of the regression of the change in log(1 + total), from the filtered ``level``.

    The priors say that a trend fades, that regions move together, and that a wave which is large for its region
    turns. They favour no time of year and no effect of a holiday: only the file can teach those. Their means were
    set on influenza, COVID-19 and dengue together; docs/forecasts.md names the files.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self.logs = np.log1p(record.totals)
        self.level, self.slope = local_trend(record.totals, record.variance, _QUICK)
        self.size = np.expm1(self.level)
        # Near 0 where there are no cases, so that nothing predicts growth from none.
        self.alive = self.size / (self.size + 1)
        self.seen = np.cumsum(~np.isnan(self.logs), axis=1)
        self._weights = ~np.isnan(self.logs) / (3 * _NOISE_FLOOR + counting_variance(self.size))
        slow_slope = levelled(local_trend(record.totals, record.variance, _SLOW)[1], _STEEPEST)
        self._trends = [*self._own_trends(slow_slope), *self._other_signals()]
        self._waves = self._wave_terms(slow_slope)
        apart = record.ends[:, None] - record.ends
        off_season, width = (apart + YEAR / 2) % YEAR - YEAR / 2, max(_SEASON_DAYS, record.step / 2)
        self._same_season = (
            np.exp(-0.5 * (off_season / width) ** 2) * (apart > YEAR / 2) * record.step / (width * np.sqrt(2 * np.pi))
        )

    def common(self, values: Floats) -> Floats:
        """The mean over the regions, in which those with few cases count less."""
        weights = self._weights * ~np.isnan(values)
        return (np.nan_to_num(values) * weights).sum(axis=0) / (weights.sum(axis=0) + 1e-12)

    def reach(self, ahead: int) -> float:
        """How many periods' worth of today's slope a fading trend adds up to."""
        kept = np.exp(-self._record.step / (TREND_GENERATIONS * self._record.generation))
        return float(np.sum(kept ** np.arange(1, ahead + 1)))

    def terms(self, ahead: int) -> list[Term]:
        """The predictors of the change over so many periods."""
        reach, spread = self.reach(ahead), spread_at(ahead)
        return [
            *(term._replace(values=term.values * reach) for term in self._trends),
            *(term._replace(values=term.values * spread) for term in self._waves),
            *(term._replace(values=term.values * self.alive) for term in self._calendar_terms(ahead)),
        ]

    def _own_trends(self, slow_slope: Floats) -> list[Term]:
        slope, residual = levelled(self.slope, _STEEPEST), levelled(self.logs - self.level, _LARGEST_RESIDUAL)
        shared = OTHER_REGIONS if len(slope) > 1 else OWN_TREND
        terms = [
            Term(slope, 0.7, 0.25, OWN_TREND),
            Term(slow_slope * self.alive, -0.25, 0.2, OWN_TREND),
            Term(self.common(slope) * self.alive, 0.3, 0.15, shared),
            # What the filter takes for noise is a turn, if many regions have it.
            Term(self.common(residual) * self._reliability(residual) * self.alive, 1.5, 0.4, shared),
        ]
        if self._record.late_growth is not None:
            late = np.nan_to_num(self._record.late_growth)
            terms += [Term(late, 0.3, 0.2, OWN_TREND), Term(self.common(late) * self.alive, 0.3, 0.2, shared)]
        return terms

    def _reliability(self, values: Floats) -> Floats:
        """Of the regions' mean: 0 where none has a value, a half for one large region, and near 1 for many."""
        precision = (self._weights * ~np.isnan(values)).sum(axis=0)
        return precision / (precision + 1 / (3 * _NOISE_FLOOR))

    def _other_signals(self) -> list[Term]:
        """How far each other signal has run ahead of the counts, in slope and in level."""
        terms = []
        for totals in self._record.signals:
            level, slope = local_trend(totals, 0, _QUICK)
            gap = np.where(np.isnan(totals), np.nan, level - self.level)
            lead = np.nan_to_num(gap - fading_mean(gap, _WAVE_DAYS / self._record.step)) * self.alive
            faster = levelled(slope - self.slope, _STEEPEST) * ~np.isnan(totals) * self.alive
            terms += [Term(faster, 0.2, 0.25, OTHER_SIGNAL), Term(lead, 0, 0.2, OTHER_SIGNAL)]
        return terms

    def _wave_terms(self, slow_slope: Floats) -> list[Term]:
        """The level, and the cases of the wave so far, against what is usual for the region."""
        step = self._record.step
        usual = fading_mean(np.where(np.isnan(self.logs), np.nan, self.size), _USUAL_DAYS / step) + 1
        # What is usual takes half a year to tell.
        weight = self.alive * self.seen / (self.seen + YEAR / 2 / step)
        pace = min(step / self._record.generation, _MOST_GENERATIONS) / _MOST_GENERATIONS
        height = (np.sqrt(self.size / usual) - 1) * weight
        spent = (np.sqrt(fading_sum(self.size, _WAVE_DAYS / step) / usual) - 1) * weight
        turning = (1 + np.tanh(1 - self.common(self.slope) / _TURNING_SLOPE)) / 2
        standing = np.log((self.size + 1) / usual)
        apart = (standing - self.common(standing)) * self.alive
        return [
            Term(np.maximum(spent, spent * turning), -0.55 * pace, 0.08, WAVE),
            Term(height, -0.08 * pace, 0.05, WAVE),
            Term(height * np.maximum(slow_slope, 0), -0.6 * pace, 0.08, WAVE),
            Term(apart, -0.08, 0.05, OTHER_REGIONS),
            Term(np.minimum(apart, 0), 0.03, 0.05, OTHER_REGIONS),
        ]

    def _calendar_terms(self, ahead: int) -> list[Term]:
        record, spread = self._record, spread_at(ahead)
        changes = later(self.logs, ahead) - self.level
        worth = self._reliability(changes)
        # The regions' mean change at this time of earlier years, shrunk to 0.
        earlier = self._same_season @ (self.common(changes) * worth) / (self._same_season @ worth + 0.5)
        angle = 2 * np.pi * (record.ends + ahead * record.step / 2) / YEAR
        # The season moves further in a month than in a week.
        longer = np.sqrt(record.step / 7)
        terms = [
            Term(earlier, 0.35, 0.15 * longer, SEASON),
            Term(np.sin(angle) * spread, 0, 0.025 * longer, SEASON),
            Term(np.cos(angle) * spread, 0, 0.025 * longer, SEASON),
        ]
        if len(record.holidays):
            passed = np.searchsorted(
                record.holidays, record.ends + record.step * np.arange(-2, ahead + 1)[:, None], "right"
            )
            # A run of holidays closes no more than two of them do.
            each = np.minimum(np.diff(passed, axis=0), 2)
            usual = np.cumsum(each[1]) / np.arange(1, len(record.ends) + 1)
            # On the reports of their own period and of the next, and on transmission on the way.
            effects = each[-1] - each[1], each[-2] - each[0], each[1:-1].sum(axis=0) - ahead * usual
            terms += [Term(effect, 0, 0.045, HOLIDAYS) for effect in effects]
        return terms
