"""The Kalman filter and smoother for a sparse system, written as a list of scalar equations.

Each period runs the same equations in order. One either replaces a state by a weighted sum of states, plus a shift and
noise, or observes a state with noise. A dense transition matrix is never formed, so a period costs the number of terms
times the number of states. The smoother is de Jong's (1989), which also tells what the data say of each noise term.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtss.runtime.compiled import NO_ALLOCATION, compiled

Floats = NDArray[np.float64]
Indices = NDArray[np.uint64]  # unsigned, so that compiled code need not look out for negative ones

_ONE = np.uint64(1)


class Equations(NamedTuple):
    """Equation e has the terms ``bounds[e]`` to ``bounds[e + 1]``; one with no terms observes its ``state``.

    Every observation must be followed. To follow few others saves time and memory.
    """

    state: Indices
    bounds: Indices
    source: Indices  # by term
    followed: NDArray[np.int64]  # by equation: its number among those whose states are smoothed, or -1
    weight: Floats  # by term and period
    shift: Floats  # by equation and period; of an observation, the value seen, or NaN
    variance: Floats  # by equation and period
    start_mean: Floats
    start_cov: Floats


class Filtered(NamedTuple):
    """By period and followed equation, given the earlier observations: its state's mean and covariances."""

    mean: Floats
    cov: Floats
    loglikelihood: Floats  # by period
    last_mean: Floats
    last_cov: Floats


class Smoothed(NamedTuple):
    """By equation and period: a followed state's mean given all observations, and what they say of its noise term.

    ``score`` and ``information`` are the slope and the negated curvature of the log-likelihood in that term's mean.
    """

    mean: Floats
    score: Floats
    information: Floats
    variance: Floats  # by period, of the one equation that was asked for
    jump_loglikelihood: Floats  # by period, what the jumps add to the filter's


class Jumps(NamedTuple):
    """Noise terms that are mixtures of normals: an ordinary variance, and with a small chance one of some larger ones.

    The system holds a normal stand-in for each. A smoother that is given this refits those shifts and variances in
    place, as a sweep of expectation propagation (Minka 2001) that goes the share ``step`` of the way.
    """

    row: NDArray[np.int64]  # by equation: its row in the arrays below, or -1
    chance: Floats  # by row and period; where it is 0, the stand-in is left as it is
    ordinary: Floats  # by row: the variance without a jump
    sizes: Floats  # by row: what a jump may add to it, all equally likely, from the largest; 0 fills a short row
    step: float = 0.0


def run_filter(system: Equations, limit: float = np.inf) -> Filtered:
    """An innovation beyond ``limit`` standard deviations is an outlier, whose variance is raised to put it there."""
    shape = system.shift.shape[1], system.followed.max() + 1, len(system.start_mean)
    start = system.start_mean.copy(), system.start_cov.copy()
    filtered = Filtered(np.empty(shape[:2]), np.empty(shape), np.zeros(shape[0]), *start)
    _filter(system, filtered, np.empty(shape[2]), limit**-2)
    return filtered


@compiled(inline="always")
def _predict(system: Equations, equation: int, period: int, mean: Floats, cov: Floats, row: Floats) -> None:
    """Apply an equation that replaces a state. Leaves that state's covariances in ``row``."""
    state, first, last = system.state[equation], system.bounds[equation], system.bounds[equation + 1]
    value, variance = system.shift[equation, period], system.variance[equation, period]
    # Most equations have two terms, which one loop serves.
    second = min(first + _ONE, last - _ONE)
    one, one_weight = system.source[first], system.weight[first, period]
    two, two_weight = system.source[second], system.weight[second, period] * (second > first)
    for other in range(len(mean)):
        row[other] = one_weight * cov[one, other] + two_weight * cov[two, other]
    for term in range(second + _ONE, last):
        source, weight = system.source[term], system.weight[term, period]
        for other in range(len(mean)):
            row[other] += weight * cov[source, other]
    for term in range(first, last):
        value += system.weight[term, period] * mean[system.source[term]]
        variance += system.weight[term, period] * row[system.source[term]]
    mean[state], row[state] = value, variance
    for other in range(len(mean)):
        cov[state, other] = cov[other, state] = row[other]


@compiled(**NO_ALLOCATION)
def _filter(system: Equations, filtered: Filtered, spare: Floats, least_share: float) -> None:
    state, bounds, _, followed, _, shift, variance, _, _ = system
    means, covs, loglikelihood, mean, cov = filtered
    for period in range(len(means)):
        for equation in range(len(state)):
            own, at = state[equation], followed[equation]
            row, replaces = covs[period, at] if at >= 0 else spare, bounds[equation] < bounds[equation + 1]
            if replaces:
                _predict(system, equation, period, mean, cov, row)
            if at >= 0:
                means[period, at] = mean[own]
            if replaces:
                continue
            for other in range(len(mean)):
                row[other] = cov[own, other]
            innovation = shift[equation, period] - mean[own]
            if not np.isnan(innovation):
                precision = 1 / max(max(row[own], 0.0) + variance[equation, period], least_share * innovation**2)
                loglikelihood[period] -= (np.log(2 * np.pi / precision) + innovation**2 * precision) / 2
                for one in range(len(mean)):
                    gain = row[one] * precision
                    mean[one] += gain * innovation
                    for other in range(one + 1):
                        cov[one, other] = cov[other, one] = cov[one, other] - gain * row[other]


@compiled(inline="always")
def _mixture_moments(jumps: Jumps, row: int, period: int, pull: float, precision: float) -> tuple[float, float, float]:
    """Of a noise term x whose likelihood is exp(pull x − precision x² / 2): the log evidence, the mean over
    ``pull``, and the variance."""
    chance, ordinary, kinds, widest = jumps.chance[row, period], jumps.ordinary[row], 0, 0.0
    for size in jumps.sizes[row]:
        kinds, widest = kinds + (size > 0), max(widest, ordinary + size)
    top, total, first, second = pull**2 * widest / (1 + precision * widest) / 2, 0.0, 0.0, 0.0
    for kind in range(-1, kinds):
        prior = ordinary + (jumps.sizes[row, kind] if kind >= 0 else 0.0)
        kept = 1 / (1 + precision * prior)
        variance = prior * kept
        weight = (chance / kinds if kind >= 0 else 1 - chance) * np.sqrt(kept) * np.exp(pull**2 * variance / 2 - top)
        total, first, second = total + weight, first + weight * variance, second + weight * variance**2
    first, second = first / total, second / total
    return top + np.log(total), first, first + pull**2 * max(second - first**2, 0.0)


@compiled(inline="always")
def _refit_jump(
    system: Equations, jumps: Jumps, equation: int, period: int, score: Floats, half: Floats, work: Floats
) -> float:
    """Move one normal stand-in toward its posterior, and carry that into the backward pass."""
    state, row = system.state[equation], jumps.row[equation]
    shift, variance = system.shift[equation, period], system.variance[equation, period]
    own_score, own = score[state], 2 * half[state, state]
    kept = max(1 - variance * own, 1e-9)
    precision, pull = max(own, 0.0) / kept, (own_score + own * shift) / kept
    evidence, gain, spread = _mixture_moments(jumps, row, period, pull, precision)
    mean, centred = gain * pull, gain / max(1 - precision * gain, 1e-9)
    # Where a jump and none are both likely, matching the variance takes a wide stand-in with a vast shift, and its
    # neighbours then oscillate. So it is at most some times as wide as one that matches the mean with no shift.
    best = min(spread / max(1 - precision * spread, 1e-9), 7 * centred)
    wider, further = jumps.step * (best - variance), jumps.step * (mean * (1 + best * precision) - best * pull - shift)
    system.variance[equation, period] += wider
    system.shift[equation, period] += further
    scale = 1 / (1 + wider * own)
    for other in range(len(score)):
        work[other] = half[state, other] + half[other, state]
    for one in range(len(score)):
        score[one] -= work[one] * (further + wider * own_score) * scale
        gain = wider * scale * work[one]
        half[one, one] -= gain * work[one] / 2
        for other in range(one):
            half[one, other] -= gain * work[other]
    return evidence - (np.log(kept) + kept * (variance * pull**2 + 2 * shift * pull - precision * shift**2)) / 2


def run_smoother(system: Equations, filtered: Filtered, variance_of: int = -1, jumps: Jumps | None = None) -> Smoothed:
    """Smooth, with the variance of the equation ``variance_of`` if one is named."""
    shape, periods, size = system.shift.shape, len(filtered.mean), len(system.start_mean)
    smoothed = Smoothed(np.empty(shape), np.empty(shape), np.empty(shape), np.zeros(periods), np.zeros(periods))
    jumps = jumps or Jumps(np.full(shape[0], -1), np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)))
    _smooth(system, filtered, variance_of, jumps, smoothed, np.zeros(size), np.zeros(size), np.zeros((size, size)))
    return smoothed


@compiled(**NO_ALLOCATION)
def _smooth(
    system: Equations,
    filtered: Filtered,
    variance_of: int,
    jumps: Jumps,
    smoothed: Smoothed,
    score: Floats,
    work: Floats,
    half: Floats,
) -> None:
    """The backward pass. The information matrix is ``half`` plus its transpose, so only rows need be added to."""
    (equations, periods), size = system.shift.shape, len(score)
    for period in range(periods - 1, -1, -1):
        for equation in range(equations - 1, -1, -1):
            state, first, last = system.state[equation], system.bounds[equation], system.bounds[equation + 1]
            at = system.followed[equation]
            row, mean = filtered.cov[period, at], filtered.mean[period, at] if at >= 0 else np.nan
            innovation = system.shift[equation, period] - mean
            observes = first == last and not np.isnan(innovation)
            revision = explained = own_score = own = 0.0
            for other in range(size if at >= 0 else 0):
                revision += row[other] * score[other]
            if observes or equation == variance_of:
                for one in range(size):
                    total = 0.0
                    for other in range(size):
                        total += (half[one, other] + half[other, one]) * row[other]
                    work[one] = total
                    explained += total * row[one]
            if equation == variance_of:
                smoothed.variance[period] = row[state] - explained
            if observes:
                precision = 1 / (max(row[state], 0.0) + system.variance[equation, period])
                own_score, own = (innovation - revision) * precision, precision + explained * precision**2
                revision += row[state] * own_score
                score[state] += own_score
                for other in range(size):
                    half[state, other] -= work[other] * precision
                half[state, state] += own / 2
            elif first < last:
                if jumps.row[equation] >= 0 and jumps.chance[jumps.row[equation], period] > 0:
                    lacking = _refit_jump(system, jumps, equation, period, score, half, work)
                    smoothed.jump_loglikelihood[period] += lacking
                own_score, own = score[state], 2 * half[state, state]
                for other in range(size):
                    work[other] = half[state, other] + half[other, state]
                    half[state, other] = half[other, state] = 0.0
                score[state] = work[state] = 0.0
                for term in range(first, last):
                    work[system.source[term]] += own * system.weight[term, period] / 2
                for term in range(first, last):
                    source, weight = system.source[term], system.weight[term, period]
                    score[source] += weight * own_score
                    for other in range(size):
                        half[source, other] += weight * work[other]
            smoothed.mean[equation, period] = mean + revision
            smoothed.score[equation, period], smoothed.information[equation, period] = own_score, own


@compiled
def whiten(system: Equations, filtered: Filtered, shifted: int, start: int, columns: Floats) -> tuple[Floats, Floats]:
    """The standardised innovations from period ``start`` on; and what they would gain from each of the ``columns``.

    A column holds additions to the shifts of one equation, for as many periods as are wanted. Both results have a row
    for each observation, and least squares on them is generalised least squares on the observations.
    """
    (periods, width), equations, size = columns.shape, len(system.state), len(system.start_mean)
    most = 0
    for equation in range(equations):
        most += periods * (system.bounds[equation] == system.bounds[equation + 1])
    mean, value, innovations, gains = np.zeros((size, width)), np.zeros(width), np.empty(most), np.empty((most, width))
    seen = 0
    for period in range(start, start + periods):
        for equation in range(equations):
            state, first, last = system.state[equation], system.bounds[equation], system.bounds[equation + 1]
            for column in range(width):
                value[column] = columns[period - start, column] if equation == shifted else 0.0
            for term in range(first, last):
                source, weight = system.source[term], system.weight[term, period]
                for column in range(width):
                    value[column] += weight * mean[source, column]
            if first < last:
                for column in range(width):
                    mean[state, column] = value[column]
            elif not np.isnan(system.shift[equation, period]):
                at = system.followed[equation]
                spread = max(filtered.cov[period, at, state], 0.0) + system.variance[equation, period]
                scale = 1 / np.sqrt(spread)
                innovations[seen] = (system.shift[equation, period] - filtered.mean[period, at]) * scale
                for column in range(width):
                    value[column] -= mean[state, column]
                    gains[seen, column] = value[column] * scale
                for other in range(size):
                    gain = filtered.cov[period, at, other] / spread
                    for column in range(width):
                        mean[other, column] += gain * value[column]
                seen += 1
    return innovations[:seen], gains[:seen]
