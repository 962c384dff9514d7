"""What the reports add to the epidemic, day by day: a weekday pattern, outliers, and calm and noisy stretches."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.models.renewal.densities import report_weights
from rtss.models.renewal.epidemic import Signal
from rtss.runtime.compiled import compiled
from rtss.runtime.sums import earlier_sums, other_sums

# The days over which the dispersion changes, and the sd of its logarithm before the data.
DISPERSION = (30.0, 2.0)


class Noise(NamedTuple):
    """By day: the weekday's factor, the report's weight, and the log of the factor on the dispersion."""

    weekday: Floats
    weight: Floats
    log_dispersion: Floats


class Moments(NamedTuple):
    """A signal's reports given the path, before that day's chance in transmission.

    ``daily`` is the mean by day; the others are by report. ``excess`` is the part of the variance that is dispersion.
    """

    daily: Floats
    mean: Floats
    variance: Floats
    excess: Floats


def judged_weights(signal: Signal, moments: Moments, weight: Floats, score: Floats, information: Floats) -> Floats:
    """The probability that each report is no outlier, given what all the others predict for it."""
    means, variances, missed = moments.mean, moments.variance, 1 / np.maximum(information, 1e-300)
    mean = np.maximum(signal.counts - score * missed, means / 10)
    # The noise at that mean, and not at the path's, which the report itself has drawn toward it.
    ratio, counting = np.minimum(mean / means, 1), np.minimum(variances, means)
    noise = (counting + (variances - counting) * ratio) * ratio
    judged = report_weights(signal.counts, signal.covers, mean, np.maximum(missed - variances / weight, 0) + noise)
    # A weight returns by degrees, or the path and an outlier would oscillate from one iteration to the next.
    return np.minimum(judged, 8 * weight)


def unless_habitual(weight: Floats) -> Floats:
    """What recurs a week before and a week after is no outlier, but a habit of that weekday."""
    padded = np.concatenate([np.ones(7), weight, np.ones(7)])
    return np.maximum(weight, 1 - np.maximum(padded[:-14], padded[14:]))


@compiled
def learned_factors(
    logs: Floats, variance: Floats, score: Floats, information: Floats, days: float, sd: float, causal: bool
) -> Floats:
    """One step toward the log factors at which nearby squared scores match their expectation (Fellner and Schall).

    ``variance`` is the part of each report's that the factor multiplies.
    """
    memory, moved, one = math.exp(-1 / days), np.empty(len(logs)), np.intp(1)
    found, expected, prior = np.empty(len(logs)), np.empty(len(logs)), 2 / sd**2
    for day in range(len(logs)):
        found[day], expected[day] = variance[day] * score[day] ** 2, max(variance[day] * information[day], 0.0)
    near = earlier_sums(found, memory, one) if causal else other_sums(found, memory, one)
    due = earlier_sums(expected, memory, one) if causal else other_sums(expected, memory, one)
    for day in range(len(logs)):
        here, usual = near[day] + found[day] * (not causal), due[day] + expected[day] * (not causal)
        factor = (here + 1) / (usual + 1)
        plain = math.log(factor)
        step = plain + (here / factor - usual - prior * (logs[day] + plain)) / (here / factor + prior)
        moved[day] = min(logs[day] + min(max(step, -2.3), 2.3), 5.0)
    return moved


def moving_average(values: Floats, days: float) -> Floats:
    """With weights that fall by the factor e in so many days."""
    memory = math.exp(-1 / days)
    return (values + other_sums(values, memory, 1)) / (1 + other_sums(np.ones(len(values)), memory, 1))


class Weekdays(NamedTuple):
    """By day: how far its report lies above the level about it, as a share; and the precision of that."""

    excess: Floats
    precision: Floats

    @classmethod
    def of(cls, signal: Signal, noise: Noise, moments: Moments, counts: Floats) -> Weekdays:
        usable, means = signal.seen & ~signal.long, moments.mean
        # However exact the reports, the level about them is known only to some per cent.
        relative = (moments.variance / means**2 + 0.002) * np.maximum(signal.covers, 1)
        precision = np.where(usable, unless_habitual(noise.weight) / relative, 0)
        excess = noise.weekday * signal.spread(np.where(usable, counts / means, 0.0)) - 1
        return cls(excess, signal.spread(precision) / noise.weekday**2)

    def effects(self, sd: float, memory: float, *, causal: bool = False) -> Floats:
        """Each day's excess as the same weekday of other weeks predicts it."""
        sums = earlier_sums if causal else other_sums
        return sums(self.precision * self.excess, memory, 7) / (sums(self.precision, memory, 7) + 1 / (sd**2 + 1e-12))

    def variances(self, sd: float, memory: float) -> Floats:
        """Those of the causal effects."""
        return 1 / (earlier_sums(self.precision, memory, 7) + 1 / (sd**2 + 1e-12))

    def factors(self, sd: float, memory: float, *, causal: bool = False) -> Floats:
        """The effects as factors whose mean over a week is 1."""
        factors = np.maximum(1 + self.effects(sd, memory, causal=causal), 0.02)
        weeks = np.convolve(np.append(np.ones(6 * causal), factors), np.ones(7) / 7, "valid")
        return factors / weeks.take(np.arange(len(factors)) - 3 * (not causal), mode="clip")

    def likeliest_sd(self) -> float:
        """The size of the pattern. None at all has half the prior."""
        weekdays, sds = np.arange(len(self.excess)) % 7, np.array([0.001, 0.03, 0.06, 0.12, 0.25, 0.5])
        precision = np.bincount(weekdays, self.precision) + 1e-9
        effects = np.bincount(weekdays, self.precision * self.excess) / precision
        effects -= effects @ precision / precision.sum()
        spread = sds[:, None] ** 2 + 1 / precision
        # Seven effects with a fixed sum have six degrees of freedom.
        log_posterior = np.log(5) * (sds == sds[0]) - (np.log(spread) + effects**2 / spread).sum(axis=1) * 3 / 7
        return float(sds[log_posterior.argmax()])

    def likeliest_memory(self, sd: float) -> float:
        """Whether a constant pattern or one that changes over some weeks predicts better."""
        return min((1.0, 0.85), key=lambda memory: self.precision @ (self.excess - self.effects(sd, memory)) ** 2)
