"""The density of a report, which is negative binomial unless it is an outlier."""

import math

import numpy as np

from rtss.epidemic.counts import Floats, Integers
from rtss.runtime.compiled import NO_ALLOCATION, compiled

# On one day in this many, the report has little to do with the epidemic: a dump of old cases, a typing error.
OUTLIER_CHANCE = 1 / 250


@compiled(**NO_ALLOCATION)
def log_ordinary(count: float, mean: float, variance: float) -> float:
    """The negative binomial with these moments; the Poisson if the variance is no more than the mean."""
    excess = max(variance / mean - 1, 1e-4)
    size = mean / excess
    if count <= 0:
        return -size * math.log1p(excess)
    ways = math.lgamma(count + size) - math.lgamma(size) - math.lgamma(count + 1)
    return ways + count * math.log(excess) - (count + size) * math.log1p(excess)


@compiled(**NO_ALLOCATION)
def log_outlier(count: float, mean: float, days: float) -> float:
    """The chance of an outlier times its density, which is Cauchy in the log of the count."""
    return math.log(
        OUTLIER_CHANCE * min(days, 30) / math.pi / (count + 1) / (1 + math.log((count + 1) / (mean + 1)) ** 2)
    )


@compiled(**NO_ALLOCATION)
def log_report(count: float, mean: float, variance: float, days: float) -> float:
    """The density of a report, which may be of either kind."""
    ordinary, outlier = log_ordinary(count, mean, variance), log_outlier(count, mean, days)
    return max(ordinary, outlier) + math.log1p(math.exp(-abs(ordinary - outlier)))


@compiled
def report_weights(counts: Floats, covers: Integers, means: Floats, variances: Floats) -> Floats:
    """The probability that each report is no outlier, given its prediction. Its variance is divided by that."""
    weights = np.ones(len(counts))
    for day in range(len(counts)):
        count, mean, variance = counts[day], means[day], variances[day]
        squared = (count - mean) ** 2 / variance
        if squared > 4:  # within two sds the probability is all but 1
            odds = math.exp(min(log_outlier(count, mean, covers[day]) - log_ordinary(count, mean, variance), 50.0))
            # An outlier keeps the weight of a report that is expected to be as far off.
            weights[day] = max(1 / (1 + odds), 0.5 / squared)
    return weights


@compiled
def density_corrections(counts: Floats, covers: Integers, means: Floats, variances: Floats, weights: Floats) -> Floats:
    """Each report's log density less that of its normal stand-in, which turns a Kalman likelihood into Laplace's."""
    corrections = np.zeros(len(counts))
    for day in range(len(counts)):
        if not np.isnan(counts[day]):
            spread = variances[day] / weights[day]
            normal = -(math.log(2 * math.pi * spread) + (counts[day] - means[day]) ** 2 / spread) / 2
            corrections[day] = log_report(counts[day], means[day], variances[day], covers[day]) - normal
    return corrections
