"""What the reports add to the epidemic: noise, a weekday pattern and outliers, each learned from the smoother."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.models.renewal.epidemic import Signal
from rtss.models.renewal.kernels import log_ordinary, log_outlier, log_report, other_sums
from rtss.runtime.compiled import NO_ALLOCATION, compiled

# The sd of the log of a variance: before the data, and from one stretch of days to another.
PRIOR_SD, LOCAL_SD = 2.0, 1.0
# The median dispersion before the data: a day's report is off by a tenth.
USUAL_DISPERSION = 0.01
# Noise larger than this would explain any wave.
MOST_DISPERSION = 1.5
# The days over which the dispersion changes. Long reports are fewer, so theirs takes longer to tell.
DISPERSION_DAYS, BATCH_DAYS = 30.0, 100.0
# Sizes of a weekday pattern, of which none at all has half the prior; and how fast a pattern may be forgotten.
WEEKDAY_SDS, WEEKDAY_MEMORIES = np.array([0.001, 0.03, 0.06, 0.12, 0.25, 0.5]), (1.0, 0.85)
_WEEKDAY_PRIOR = np.log([0.5, 0.1, 0.1, 0.1, 0.1, 0.1])
_TRUST_REGAINED = 8.0
_LEAST_WEEKDAY_FACTOR, _LEAST_WEEKDAY_REPORTS = 0.02, 14


@dataclass(frozen=True)
class Variance:
    """A variance that is log-normal about ``median`` before the data, and may differ from one stretch to another."""

    value: float
    median: float
    local: Floats  # the factor by day
    days: float = 0.0  # the length of a stretch; 0 if there are none
    fixed: bool = False
    most: float = np.inf
    degrees: float = 0.0  # of freedom, in the data that bear on it

    @property
    def by_day(self) -> Floats:
        return self.value * self.local

    @property
    def log_error(self) -> float:
        return np.nan if self.fixed else float((self.degrees / 2 + PRIOR_SD**-2) ** -0.5)

    @property
    def log_evidence(self) -> float:
        """What integrating over it adds to the log-likelihood at its value, by Laplace's method."""
        if self.fixed:
            return 0.0
        return math.log(self.log_error / PRIOR_SD) - (math.log(self.value / self.median) / PRIOR_SD) ** 2 / 2

    @property
    def local_evidence(self) -> Floats:
        """The same for the local factors, by day. A stretch reaches ``days`` to either side."""
        degrees = self.degrees * min(2 * self.days / len(self.local), 1)
        return -((np.log(self.local) / LOCAL_SD) ** 2 + math.log1p(LOCAL_SD**2 * degrees / 2)) / (4 * self.days)

    def learned(self, basis: Floats | float, score: Floats, information: Floats) -> Variance:
        """One step toward the posterior mode, from noise terms whose variance holds this one times ``basis``."""
        if self.fixed:
            return self
        factor, local, degrees = _learn(
            basis * self.by_day, score, information, math.log(self.value / self.median), self.local, self.days
        )
        value = min(self.value * factor, self.most)
        return Variance(value, self.median, np.minimum(local, self.most / value), self.days, False, self.most, degrees)


@compiled(**NO_ALLOCATION)
def _rescaling(found: float, expected: float, distance: float, prior_sd: float) -> float:
    """The factor on a variance that matches its squared scores to their expectation, under a log-normal prior.

    Without the prior this is the update of Fellner and Schall. ``distance`` is from the prior's median, in logs.
    """
    firmness, factor = 2 / prior_sd**2, (found + 1) / (expected + 1)
    surplus = found / factor
    step = (surplus - expected - firmness * (distance + math.log(factor))) / (surplus + firmness)
    return min(max(factor * math.exp(min(max(step, -1.5), 1.5)), 0.1), 10.0)


@compiled
def _learn(
    variance: Floats, score: Floats, information: Floats, distance: float, local: Floats, days: float
) -> tuple[float, Floats, float]:
    found, expected, all_found, degrees = np.empty(len(local)), np.empty(len(local)), 0.0, 0.0
    for day in range(len(local)):
        found[day], expected[day] = variance[day] * score[day] ** 2, variance[day] * information[day]
        all_found, degrees = all_found + found[day], degrees + expected[day]
    degrees = max(degrees, 0.0)
    factor = _rescaling(all_found, degrees, distance, PRIOR_SD)
    if days == 0:
        return factor, local, degrees
    memory, moved = math.exp(-1 / days), np.empty(len(local))
    found_nearby, expected_nearby = other_sums(found, memory, np.intp(1)), other_sums(expected, memory, np.intp(1))
    hop = int(days / 8) + 1  # it changes little within these days, so one serves for all
    for first in range(0, len(local), hop):
        day = min(first + hop // 2, len(local) - 1)
        found_here, expected_here = found[day] + found_nearby[day], max(expected[day] + expected_nearby[day], 0.0)
        change = _rescaling(found_here / factor, expected_here, math.log(local[day]), LOCAL_SD)
        moved[first : first + hop] = local[day] * change
    return factor, moved, degrees


@dataclass(frozen=True)
class Noise:
    """Given the infections, a report has the variance ``poisson · m + dispersion · Σ m_t² + batch · m²``.

    m is its mean, m_t that of each of its days, and the last term is for long reports alone. ``trust`` is the
    probability that a report is no outlier; its variance is divided by that.
    """

    poisson: Variance
    dispersion: Variance
    batch: Variance
    weekday: Floats
    weekday_sd: float
    weekday_memory: float
    trust: Floats

    @classmethod
    def first_guess(cls, signal: Signal, fixed: Mapping[str, float]) -> Noise:
        ones = np.ones(len(signal.counts))

        def variance(name: str, guess: float, median: float, days: float, most: float) -> Variance:
            value = fixed.get(signal.prefix + name)
            return Variance(guess if value is None else value, median, ones, days, value is not None or not most, most)

        return cls(
            variance("poisson", 1.0, 1.0, 0.0, np.inf if signal.is_rate else 0.0),
            variance("dispersion", 0.05, USUAL_DISPERSION, DISPERSION_DAYS, MOST_DISPERSION),
            variance("batch", USUAL_DISPERSION / 5, USUAL_DISPERSION / 5, BATCH_DAYS, MOST_DISPERSION / 7),
            ones,
            fixed.get(signal.prefix + "weekday_sd", 0.0),
            fixed.get(signal.prefix + "weekday_memory", 1.0),
            ones,
        )

    @property
    def variances(self) -> dict[str, Variance]:
        return {"poisson": self.poisson, "dispersion": self.dispersion, "batch": self.batch}

    def with_weekday(self, signal: Signal, means: Floats, variances: Floats, fixed: Mapping[str, float]) -> Noise:
        """Each day's factor from the same weekday of the other weeks, shrunk by how large the pattern seems to be."""
        usable = signal.seen & ~signal.long
        if usable.sum() < _LEAST_WEEKDAY_REPORTS:
            return self
        weight = np.where(usable, self.trust * means**2 / variances / np.maximum(signal.covers, 1), 0.0)
        # No single week may decide the pattern.
        weight = signal.spread(np.minimum(weight, 4 * np.median(weight[usable]))) / self.weekday**2
        excess = self.weekday * signal.spread(np.where(usable, signal.counts / means, 0.0)) - 1
        sd = fixed.get(signal.prefix + "weekday_sd", _pattern_size(excess, weight))
        memories = [fixed[name]] if (name := signal.prefix + "weekday_memory") in fixed else WEEKDAY_MEMORIES
        patterns = {
            memory: other_sums(weight * excess, memory, 7) / (other_sums(weight, memory, 7) + 1 / (sd**2 + 1e-12))
            for memory in memories
        }
        memory = min(patterns, key=lambda memory: weight @ (excess - patterns[memory]) ** 2)
        factors = np.maximum(1 + patterns[memory], _LEAST_WEEKDAY_FACTOR)
        weeks = np.convolve(factors, np.ones(7) / 7, "valid")
        factors /= np.concatenate([weeks[:1].repeat(3), weeks, weeks[-1:].repeat(3)])
        return replace(self, weekday=factors, weekday_sd=sd, weekday_memory=memory)


def _pattern_size(excess: Floats, weight: Floats) -> float:
    weekdays = np.arange(len(excess)) % 7
    precision = np.bincount(weekdays, weight) + 1e-9
    effects = np.bincount(weekdays, weight * excess) / precision
    effects -= effects @ precision / precision.sum()
    spread = WEEKDAY_SDS[:, None] ** 2 + 1 / precision
    # Seven effects with a fixed sum have six degrees of freedom.
    log_posterior = _WEEKDAY_PRIOR - (np.log(spread) + effects**2 / spread).sum(axis=1) * 3 / 7
    return float(WEEKDAY_SDS[log_posterior.argmax()])


@compiled(**NO_ALLOCATION)
def _trust(count: float, mean: float, variance: float) -> float:
    squared = (count - mean) ** 2 / variance
    if squared < 4:  # nearer than two sds the probability is all but 1
        return 1.0
    odds = math.exp(min(log_outlier(count, mean) - log_ordinary(count, mean, variance), 50.0))
    # An outlier keeps the weight of a report that is expected to be as far off.
    return max(1 / (1 + odds), 0.5 / squared)


@compiled
def first_trust(counts: Floats, means: Floats, dispersion: float) -> Floats:
    """The probability that each report is ordinary, given a rough expectation."""
    trust = np.ones(len(counts))
    for at in range(len(counts)):
        trust[at] = _trust(counts[at], means[at], means[at] + dispersion * means[at] ** 2)
    return trust


@compiled
def judged_trust(
    counts: Floats, means: Floats, variances: Floats, trust: Floats, score: Floats, information: Floats
) -> Floats:
    """The probability that each report is ordinary, given what all the others predict for it."""
    judged = np.ones(len(counts))
    for day in range(len(counts)):
        count = counts[day]
        if np.isnan(count) or information[day] <= 0:
            continue
        mean = max(count - score[day] / information[day], means[day] / 10)
        unknown = max(1 / information[day] - variances[day] / trust[day], 0.0)
        # The noise at that mean, and not at the path's, which the report itself has drawn toward it.
        ratio, counting = mean / means[day], min(variances[day], means[day])
        noise = counting * ratio + (variances[day] - counting) * ratio**2 if ratio < 1 else variances[day]
        # Trust returns by degrees, or the path and an outlier would chase each other.
        judged[day] = min(_trust(count, mean, unknown + noise), _TRUST_REGAINED * trust[day])
    return judged


@compiled
def density_corrections(counts: Floats, means: Floats, variances: Floats, trust: Floats) -> Floats:
    """Each report's log density less that of its normal stand-in, which turns a Kalman likelihood into Laplace's."""
    corrections = np.zeros(len(counts))
    for day in range(len(counts)):
        if not np.isnan(counts[day]):
            spread = variances[day] / trust[day]
            normal = -(math.log(2 * math.pi * spread) + (counts[day] - means[day]) ** 2 / spread) / 2
            corrections[day] = log_report(counts[day], means[day], variances[day]) - normal
    return corrections
