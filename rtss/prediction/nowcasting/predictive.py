"""The nowcast of one day, with errors as large as the file's own past nowcasts have shown."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtr, ndtri, stdtrit

from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.panel import Note
from rtss.errors import listing
from rtss.prediction.nowcasting.delay import Completeness, Delay
from rtss.prediction.nowcasting.history import AGE, AGES, Release, ReleaseHistory, aged, as_dates, hats
from rtss.prediction.nowcasting.trend import still_to_come

_PERIODS_IN_TREND = 35
# The delay drifts, so all that is to come is off by a common share, of about this size until the file shows another.
_DRIFT = 0.15

# Past nowcasts are checked for this many days, at one release in so many days, and at these ages.
_CHECKED_DAYS, _CHECK_EVERY, _CHECKED_AGES = 120, 3, 64
_CHECK_HALF_LIFE = 30
_BANDS = hats(1, 7, 21, _CHECKED_AGES - 1)
# The model's own errors weigh as much as this many checks, and all regions' as much as this many of a region's own.
_MODEL_WEIGHT, _POOL_WEIGHT = 1.0, 2.0
# In standard deviations. One restatement of a region's history must not widen the bands for months.
_GREATEST_MISS = 30.0
_SD_PER_MEAN_MISS = np.sqrt(np.pi / 2)

# Revisions come in batches, so the tails are those of Student's t, scaled to keep the 80% interval.
_DEGREES_OF_FREEDOM = 4
_T_SCALE = ndtri(0.9) / stdtrit(_DEGREES_OF_FREEDOM, 0.9)
# A count can fall by this many standard deviations of its falls.
_ROOM_TO_FALL = 3.0
_NOTABLE_UNSEEN, _NOTABLE_SILENCE_DAYS = 0.05, 10


@dataclass(frozen=True)
class Predictive:
    """The predictive distribution of the eventual counts, on one day.

    Arrays are by target, region and age. The targets are the period of that age, and the seven days that end with
    it. All but ``spans`` are in the ``unit`` of the history, and ``mean`` is NaN where nothing can be said.
    """

    day: int
    stale: Integers  # by region, the days since its last release
    spans: Integers
    published: NDArray[np.bool_]  # by region and age
    reported: Floats
    mean: Floats
    variance: Floats
    delay_variance: Floats  # the part of the model's variance that comes of having seen few releases
    rise: Floats  # expected to be added
    fall: Floats  # expected to be taken away
    delay: Completeness  # as of the last release of any region

    def quantiles(self, levels: Floats, cells: tuple[Integers, ...]) -> Floats:
        """Quantiles of some cells: a gamma distribution above the least that the count could fall to."""
        reported, mean, rise, fall = (values[cells] for values in (self.reported, self.mean, self.rise, self.fall))
        variance = self.variance[cells]
        room = fall + _ROOM_TO_FALL * np.sqrt(variance * fall / (rise + fall + 1e-9))
        least = reported - np.minimum(room, reported.clip(0))
        above = (mean - least).clip(1e-6)
        stretched = ndtr(stdtrit(_DEGREES_OF_FREEDOM, levels) * _T_SCALE).clip(1e-12, 1 - 1e-12)
        return np.asarray(least + gammaincinv(above**2 / variance, stretched[:, None]) * variance / above).T

    def notes(self, regions: Sequence[str]) -> list[Note]:
        """What the releases are too few, or too old, to show."""
        behind = (self.stale > self.stale.min()) & self.published.any(axis=1)
        days = as_dates(self.day - self.stale).strftime("%Y-%m-%d")
        lags = listing(compress(map("{} ({})".format, regions, days), behind), 5)
        text = f"The last release has nothing for some regions. Each is nowcast from its own last: {lags}."
        is_long = bool((self.stale[behind] > _NOTABLE_SILENCE_DAYS).any())
        return [*self._warnings(), *[Note(text, warning=is_long)] * bool(behind.any())]

    def _warnings(self) -> list[Note]:
        oldest, unseen = self.delay.oldest_seen, self.delay.unseen
        if oldest == 0:
            text = (
                "No two releases show the same count, so the reporting delay cannot be learned. The last counts are "
                "taken as they stand, and may be far too low. Add earlier releases, or give --completeness instead."
            )
        elif unseen > _NOTABLE_UNSEEN:
            text = (
                f"The file is too short to show the whole reporting delay: counts still change after {oldest} days, "
                f"the longest that it follows any. A guessed {unseen:.0%} is added for later reports, with wide "
                "intervals, and the truth may be more. Add earlier reports if there are any."
            )
        elif self.stale.min() > _NOTABLE_SILENCE_DAYS:
            text = (
                f"Nothing has been reported for {self.stale.min()} days. That is taken for a pause in the releases, so "
                "later counts only continue the trend. For a nowcast from the last release, give its day as --as-of."
            )
        elif (days := self._unreported_days()) >= 7:
            text = (
                f"Next to nothing is reported in time for the last {days} days, so their counts and Rt only continue "
                "the trend. Give an --end before them to leave them out."
            )
        else:
            return []
        return [Note(text, warning=True)]

    def _unreported_days(self) -> int:
        """The days of the published periods of which, as a rule, next to nothing is in by now."""
        is_early = aged(self.delay.usual, int(self.stale.min()), 1) < _NOTABLE_UNSEEN
        return int(np.median((self.spans * self.published * is_early).sum(axis=1)))


def predictive_distributions(history: ReleaseHistory, days: Sequence[int]) -> Iterator[Predictive]:
    """The nowcast on each of some days, in rising order and none before the first release. None uses a later one."""
    releases = history.replay(days[-1])
    latest, coming = next(releases), next(releases, None)
    delay, past = Delay(history, latest), deque[_Check]()
    for day in days:
        while coming is not None and coming.day <= day:
            delay.update(coming)
            if coming.day // _CHECK_EVERY > latest.day // _CHECK_EVERY and day - coming.day <= _CHECKED_DAYS:
                past.append(_Check.of(_by_the_model(history, coming, delay.completeness(), coming.day)))
            latest, coming = coming, next(releases, None)
        while past and day - past[0].day > _CHECKED_DAYS:
            past.popleft()
        nowcast = _by_the_model(history, latest, delay.completeness(), day)
        # No past nowcast can vouch for a tail that has not been seen.
        least = (nowcast.delay.unseen * np.nan_to_num(nowcast.mean)) ** 2
        yield replace(nowcast, variance=np.maximum(nowcast.variance * _error_scale(nowcast, past) ** 2, least))


def _by_the_model(history: ReleaseHistory, release: Release, delay: Completeness, day: int) -> Predictive:
    stale = day - release.day
    release = history.carried_to(release, day)
    published, counts = ~np.isnan(release.counts), np.nan_to_num(release.counts)
    share, rise, fall, error = (
        np.where(published, aged(values, stale, unpublished), unpublished)
        for values, unpublished in ((delay.share, 0), (delay.rise, 1), (delay.fall, 0), (delay.standard_error, 0))
    )
    size = counts.clip(0) / share.clip(1e-6)
    rest = size * (1 - share)
    explained = np.zeros((2, *counts.shape))
    ages = np.flatnonzero(release.spans.any(axis=0))[:_PERIODS_IN_TREND]
    if len(ages):
        holiday = history.is_holiday(day - ages) | history.is_holiday(day - ages - 1)
        open_share = np.minimum(rise + fall, 1)[:, ages]
        size[:, ages], rest[:, ages], covariance = still_to_come(
            release.typical[:, ages], share[:, ages], open_share, release.spans[:, ages], ages, holiday
        )
        week = 1.0 * ((ages >= ages[:, None]) & (ages < ages[:, None] + 7))
        explained[:, :, ages] = np.einsum("rii->ri", covariance), (week @ covariance * week).sum(axis=2)

    mean = _targets((counts + np.maximum(rest, -size * fall)).clip(np.minimum(counts, 0)))
    rise, fall, error = _targets(size * rise), _targets(size * fall), _targets(size * error)
    variance = rise + fall + explained.clip(0) + _DRIFT**2 * (rise**2 + fall**2) + error**2 + 1e-9
    # A region that has published nothing lately has no trend to go by.
    in_trend = np.isin(AGE, ages) & published[:, ages].any(axis=1, keepdims=True)
    covered = _targets(release.spans * (published | in_trend))
    mean[(release.spans == 0) | np.stack([covered[0] == 0, covered[1] != 7])] = np.nan
    reported = _targets(counts)
    return Predictive(
        day, release.stale, release.spans, published, reported, mean, variance, error**2, rise, fall, delay
    )


def _targets(values: Floats | Integers) -> Floats:
    padded = np.pad(values.astype(float), ((0, 0), (0, 6)))
    return np.stack([values, np.lib.stride_tricks.sliding_window_view(padded, 7, axis=1).sum(axis=2)])


@dataclass(frozen=True)
class _Check:
    """A past nowcast of the published counts, kept to be compared with later ones."""

    day: int
    mean: Floats
    variance: Floats
    weight: Floats

    @classmethod
    def of(cls, nowcast: Predictive) -> "_Check":
        mean = np.where(nowcast.published, nowcast.mean, np.nan)
        # It teaches little where less than a case was at stake, or where an ill-known delay set its width.
        weight = (1 - nowcast.delay_variance / nowcast.variance) ** 2 * nowcast.variance / (nowcast.variance + 1)
        weight *= (1 - nowcast.delay.unseen) ** 2
        return cls(nowcast.day, *(values[..., :_CHECKED_AGES].copy() for values in (mean, nowcast.variance, weight)))


def _error_scale(now: Predictive, past: Sequence[_Check]) -> Floats:
    """By how much the model's standard deviations have been too small.

    The eventual counts are not known yet. But if the model is right, the change from a past nowcast to today's has
    the variance that the past one had, less that which is left.
    """
    bands = _BANDS[:_CHECKED_AGES]
    sums = np.zeros((2, *now.mean.shape[:2], bands.shape[1]))
    for check in past:
        gap = now.day - check.day
        then = slice(gap, gap + min(_CHECKED_AGES, AGES - gap))
        ages = then.stop - gap
        variance = check.variance[..., :ages]
        resolved = (variance - now.variance[..., then]).clip(1e-12)
        miss = np.abs(now.mean[..., then] - check.mean[..., :ages]) / np.sqrt(resolved)
        known = np.isfinite(miss)
        # A check counts once, by how much of its variance is resolved.
        weight = known * (resolved / variance) ** 2 * check.weight[..., :ages] * 0.5 ** (gap / _CHECK_HALF_LIFE)
        weight /= np.maximum(known.sum(axis=2, keepdims=True) / bands.shape[1], 1)
        sums += np.stack([weight * np.nan_to_num(miss).clip(0, _GREATEST_MISS), weight]) @ bands[:ages]
    misses, weights = _SD_PER_MEAN_MISS * sums[0], sums[1]
    pooled = (misses.sum(axis=1, keepdims=True) + _MODEL_WEIGHT) / (weights.sum(axis=1, keepdims=True) + _MODEL_WEIGHT)
    return np.asarray((misses + _POOL_WEIGHT * pooled) / (weights + _POOL_WEIGHT) @ _BANDS.T)
