"""How complete a count is at each age, learned from one release after another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtss.epidemic.counts import Floats, Integers
from rtss.prediction.nowcasting.history import AGE, AGES, Release, ReleaseHistory, aged, beyond
from rtss.prediction.nowcasting.ladder import COARSE, LONG, SHAPE, SHORT, fitted_rates

# Half-lives in days of the long and the short memory. Late revisions are rarer, and so are remembered longer.
_HALF_LIVES = np.stack([90 + 0.5 * AGE, 7 + 0.1 * AGE])
# A gap between releases ages the memory by at most this many days, or weekly releases would be forgotten too soon.
_MOST_AGEING = 3
# A longer gap is a break in the series, and says nothing of the delay.
_LONGEST_GAP = 45
# Revisions are taken to come singly, with the weight of this many.
_BATCH_PRIOR, _BATCH_HALF_LIFE = 5.0, 28

# The load on a day is the log of the counts on the days around it, without its own, whose noise would mislead.
_NEARBY = np.exp(-0.5 * ((AGE[:, None] - AGE) / 4) ** 2) - np.eye(AGES)
_ELASTICITY_SD, _ELASTICITY_HALF_LIFE = 0.25, 365
_GREATEST_LOAD_EFFECT = np.log(2)

# The share of the usual reports that comes on a holiday, and on the day after, with the weight of so many reports.
_HOLIDAY_PACE, _PACE_PRIOR = np.array([0.6, 1.0]), 10.0
# What holidays have held back comes in at this share a working day.
_CATCHING_UP = 0.5

# Before any revision is seen, the newest count may be off by this share, and a count a week older by half of that.
_VAGUE_SHARE = 0.3
# The pace of a single release is off by about this share.
_RELEASE_SD = 0.4
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Completeness:
    """By region and age, each as a share of the eventual count."""

    share: Floats  # reported so far
    rise: Floats  # still to be added
    fall: Floats  # still to be taken away
    standard_error: Floats  # of the eventual count, which comes of having seen little
    unseen: float  # expected at ages that no release has shown
    oldest_seen: int  # the greatest age that one has; 0 if no two releases could be compared
    usual: Floats  # reported by each age as a rule, whatever the weekday and the load


@dataclass(frozen=True)
class _Revisions:
    """What a release did to the counts of the one before, by region and present age."""

    before: Floats
    change: Floats
    growth: Floats  # the factor by which the counts were expected to grow
    due: Floats  # for each day between the two, newest first: the rises and falls expected, as shares of ``before``
    within: NDArray[np.bool_]  # for each of those days and each region: whether it is since the region's last release

    @property
    def miss(self) -> Floats:
        return self.change - self.before * (self.growth - 1)

    @property
    def expected_size(self) -> Floats:
        return np.asarray(self.before * self.due.sum(axis=0))


class Delay:
    """A filter: ``update`` it with each release in turn, and ask for the ``completeness`` of the latest."""

    def __init__(self, history: ReleaseHistory, first: Release) -> None:
        shape = first.counts.shape
        self._history, self._latest, self._compared = history, first, 0
        self._sums = np.zeros((2, 3, shape[0], 7, AGES))  # as ``fitted_rates`` takes them
        self._rates = np.zeros((2, shape[0], 7, AGES))
        self._tables = _tabulate(self._rates)
        self._batches = np.zeros((2, *shape))  # squared misses, and sizes of revisions
        self._loads = np.zeros((2, *shape))  # the counts that taught the rates: times their load, and plain
        self._elasticity = np.zeros((2, AGES))  # its score and its information
        self._paces = np.zeros((2, 2))  # revisions seen and expected, on holidays and on the days after
        self._held = np.zeros(shape)  # the share that holidays have held back
        self._load = self._load_of(first)

    def update(self, release: Release) -> None:
        gap = release.day - self._latest.day
        self._forget(min(gap, _MOST_AGEING) if gap <= _LONGEST_GAP else _LONGEST_GAP)
        if gap <= _LONGEST_GAP and (revisions := self._revisions(release)) is not None:
            if self._compared:
                self._learn_from_misses(revisions, release.day)
            self._add(revisions, release.day)
            self._rates = fitted_rates(self._sums / self._batch_size()[:, None]) * self._is_followed(release)
            self._tables = _tabulate(self._rates)
            self._compared += 1
        elif gap > _LONGEST_GAP:
            self._compared = min(self._compared, 1)  # Reporting may be quite different after a break.
        for day in range(max(self._latest.day, release.day - _LONGEST_GAP), release.day):
            self._hold_back(day + 1)
        self._latest, self._load = release, self._load_of(release)

    def completeness(self) -> Completeness:
        share, rise, fall = self._by_age(self._latest.day, self._latest.stale)
        more = rise * np.expm1(self._load_effect())
        share, rise, fall = share / (1 + more), (rise + more) / (1 + more), fall / (1 + more)
        held = np.minimum(self._held, 0.9 * share) * (self._latest.stale == 0)[:, None]

        exposure = (self._sums[LONG, 2] / self._batch_size()[:, None]).sum(axis=(0, 1))
        oldest_seen = int(np.flatnonzero(exposure > 0).max(initial=0))
        rates = self._rates.sum(axis=0).mean(axis=(0, 1))
        unseen = -np.expm1(-beyond(np.log1p(rates) * (oldest_seen < AGE)))
        # At ages by which next to nothing is in, the count comes from the trend, and no rate of growth matters.
        usual = self._tables[0].mean(axis=1)
        has_begun = aged(usual.mean(axis=0), 1, 0) > _LEAST_SHARE
        counting = beyond(rates / (1 + rates) / (exposure + 1) * (oldest_seen >= AGE) * has_begun)
        newest = np.argmax((self._latest.counts >= 0).any(axis=0))
        vague = _VAGUE_SHARE * 0.5 ** ((AGE - newest).clip(0) / 7) / (1 + self._compared) ** 2
        variance = counting + unseen**2 + vague**2 + (_RELEASE_SD * (rise + fall)) ** 2 / (1 + self._compared)
        return Completeness(
            share - held,
            rise + held + vague,
            fall + vague,
            np.sqrt(variance),
            float(unseen[0]),
            oldest_seen,
            usual,
        )

    def _is_followed(self, release: Release) -> NDArray[np.bool_]:
        """The ages at which a count may still change. A cap on the delay counts from the end of its period."""
        cap = self._history.max_delay
        return (AGES if cap is None else cap + release.spans.max()) > AGE

    def _forget(self, days: int) -> None:
        kept = 0.5 ** (days / _HALF_LIVES)
        self._sums *= kept[:, None, None, None]
        self._loads *= kept[SHORT]
        self._batches *= 0.5 ** (days / _BATCH_HALF_LIFE)
        self._elasticity *= 0.5 ** (days / _ELASTICITY_HALF_LIFE)

    def _revisions(self, release: Release) -> _Revisions | None:
        gap = release.day - self._latest.day
        before, gaps = aged(self._latest.typical, gap, np.nan), gap + self._latest.stale
        gaps = np.where((release.stale == 0) & (gaps <= _LONGEST_GAP), gaps, 0)
        known = (before >= 0) & (release.typical >= 0) & (gaps > 0)[:, None]
        if not known.any():
            return None
        within = (np.arange(gaps.max())[:, None] < gaps)[..., None]
        days = [aged(self._rates[:, :, (release.day - back) % 7], back, 0) for back in range(len(within))]
        rise, fall = np.stack(days, axis=1) * within
        growth = np.cumprod((1 + rise - fall)[::-1], axis=0)[::-1]
        due = (rise + fall) * growth / (1 + rise - fall)
        before, change = np.where(known, before, 0), np.where(known, release.counts - before, 0)
        return _Revisions(before, change, growth[0], due, within)

    def _add(self, revisions: _Revisions, day: int) -> None:
        """Share a release's changes among the days since the one before, as they were due."""
        shapes = np.stack([aged(SHAPE, back, 0) for back in range(len(revisions.due))])[:, None]
        due = revisions.due + 1e-3 * shapes * revisions.within + 1e-300
        parts = revisions.change * due / due.sum(axis=0)
        counts = revisions.before + revisions.change - np.cumsum(parts, axis=0)
        loads = np.stack([revisions.before * aged(self._load, day - self._latest.day, 0), revisions.before])
        for back, (part, count, within) in enumerate(zip(parts, counts, revisions.within, strict=True)):
            news = np.stack([part.clip(0), (-part).clip(0), count.clip(0)]) * within
            self._sums[:, :, :, (day - back) % 7, : AGES - back] += news[..., back:]
            self._loads[..., : AGES - back] += loads[..., back:] * within

    def _learn_from_misses(self, revisions: _Revisions, day: int) -> None:
        gap, scale = day - self._latest.day, 1 / revisions.growth.clip(1)
        weight, seen, expected = scale / self._batch_size(), np.abs(revisions.change), revisions.expected_size
        usual, taught = self._usual_load()
        excess = (aged(self._load, gap, 0) - usual) * taught
        self._elasticity += (revisions.miss * weight * excess).sum(axis=0), (expected * weight * excess**2).sum(axis=0)
        self._batches += (revisions.miss * scale) ** 2, (seen + expected) / 2 * scale
        if gap == 1 and (rest := self._rest(day)) is not None:
            # The present holiday counts as much as all earlier ones together.
            self._paces[rest] = self._paces[rest] / 2 + [(seen * weight).sum(), (expected * weight).sum()]

    def _batch_size(self) -> Floats:
        """How many cases a revision moves at once: the variance over that of a Poisson count."""
        squares, sizes = self._batches @ COARSE + _BATCH_PRIOR
        return np.asarray(np.maximum(squares / sizes, 1) @ COARSE.T)

    def _by_age(self, day: int, stale: Integers | None = None) -> Floats:
        """The three shares by region and age on a day, as they were when each region's counts were released."""
        if stale is None or not stale.any():
            return _pick(self._tables, (day - AGE) % 7)
        return self._tables[:, np.arange(len(stale))[:, None], (day - AGE) % 7, (AGE - stale[:, None]).clip(0)]

    def _load_of(self, release: Release) -> Floats:
        exposure = self._by_age(release.day, release.stale)[0] * (release.typical >= 0) * release.spans
        return np.asarray(np.log1p(np.nan_to_num(release.typical).clip(0) @ _NEARBY / (exposure @ _NEARBY + 1e-9)))

    def _usual_load(self) -> tuple[Floats, Floats]:
        """The load of the days from which each age's rate was learned, and whether there are any."""
        return self._loads[0] / (self._loads[1] + 1e-12), 1.0 * (self._loads[1] > 0)

    def _load_effect(self) -> Floats:
        """The log of the factor on what is to come, for days that are busier than those which taught the rates."""
        score, information = self._elasticity @ COARSE
        usual, taught = self._usual_load()
        rates = np.log1p(self._rates[0].mean(axis=1))
        slopes = COARSE @ (score / (information + _ELASTICITY_SD**-2)) * rates * taught
        effect = (self._load * beyond(slopes) - beyond(slopes * usual)) / (beyond(rates) + 1e-12)
        return np.asarray(effect.clip(-_GREATEST_LOAD_EFFECT, _GREATEST_LOAD_EFFECT))

    def _rest(self, day: int) -> int | None:
        """0 on a holiday, and 1 on the day after, whose release may be of the holiday's work."""
        on, after = self._history.is_holiday(np.array([day, day - 1]))
        return 0 if on else 1 if after else None

    def _hold_back(self, day: int) -> None:
        rest = self._rest(day)
        if rest is None and not self._held.any():
            return
        (share, waiting, _), waited = self._by_age(day), aged(self._by_age(day - 1)[1], 1, 0)
        waited[:, 0] = share[:, 0] + waiting[:, 0]
        left, held = np.minimum((waiting + 1e-9) / (waited + 1e-9), 1), aged(self._held, 1, 0)
        if rest is None:
            self._held = held * left * (1 - _CATCHING_UP) * (held > 1e-3)
        else:
            seen, expected = self._paces[rest]
            pace = min((seen + _PACE_PRIOR * _HOLIDAY_PACE[rest]) / (expected + _PACE_PRIOR), 1)
            self._held = held * left + (1 - pace) * (waited + held) * (1 - left)


def _tabulate(rates: Floats) -> Floats:
    """The shares reported, to be added and to be taken away, by region, weekday of the period's start and age."""
    rise, fall = _pick(rates, (np.arange(7)[:, None] + AGE) % 7)
    growth = 1 + rise - fall
    before = 1 / np.cumprod(growth[..., ::-1], axis=-1)[..., ::-1]
    return np.stack([before * growth, beyond(before * rise), beyond(before * fall)])


def _pick(values: Floats, weekdays: Integers) -> Floats:
    """From values by weekday and age, those of the given weekday at each age."""
    return values.reshape(*values.shape[:-2], -1).take(weekdays * AGES + AGE, axis=-1)
