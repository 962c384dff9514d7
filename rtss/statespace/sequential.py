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

    def copy(self) -> "Equations":
        return self._replace(**{name: part.copy() for name, part in self._asdict().items()})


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
    """The noise of one equation is 0, or with a small ``chance`` in each period normal with the variance ``size``.

    A smoother that is given this refits that equation's shifts and variances in place, as a sweep of expectation
    propagation (Minka 2001) that goes the share ``pace`` of the way.
    """

    equation: int
    chance: Floats
    size: float
    pace: float


NO_JUMPS = Jumps(-1, np.zeros(0), 0.0, 0.0)


@compiled(inline="always")
def predict(system: Equations, equation: int, period: int, mean: Floats, cov: Floats, row: Floats) -> None:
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


@compiled(inline="always")
def update(innovation: float, spread: float, mean: Floats, cov: Floats, row: Floats) -> None:
    """Condition on an innovation with the variance ``spread`` and the covariances ``row``."""
    for state in range(len(mean)):
        gain = row[state] / spread
        mean[state] += gain * innovation
        for other in range(state + 1):
            cov[state, other] = cov[other, state] = cov[state, other] - gain * row[other]


def run_filter(system: Equations) -> Filtered:
    shape = system.shift.shape[1], np.count_nonzero(system.followed >= 0), len(system.start_mean)
    start = system.start_mean.copy(), system.start_cov.copy()
    filtered = Filtered(np.empty(shape[:2]), np.empty(shape), np.zeros(shape[0]), *start)
    _filter(system, filtered, np.empty(shape[2]))
    return filtered


@compiled(**NO_ALLOCATION)
def _filter(system: Equations, filtered: Filtered, spare: Floats) -> None:
    state, bounds, _, followed, _, shift, variance, _, _ = system
    means, covs, loglikelihood, mean, cov = filtered
    for period in range(len(means)):
        for equation in range(len(state)):
            own, at = state[equation], followed[equation]
            row, replaces = covs[period, at] if at >= 0 else spare, bounds[equation] < bounds[equation + 1]
            if replaces:
                predict(system, equation, period, mean, cov, row)
            if at >= 0:
                means[period, at] = mean[own]
            if replaces:
                continue
            for other in range(len(mean)):
                row[other] = cov[own, other]
            innovation = shift[equation, period] - mean[own]
            if not np.isnan(innovation):
                spread = max(row[own], 0.0) + variance[equation, period]
                update(innovation, spread, mean, cov, row)
                loglikelihood[period] -= (np.log(2 * np.pi * spread) + innovation**2 / spread) / 2


@compiled(inline="always")
def _refit_jump(system: Equations, jumps: Jumps, period: int, score: Floats, half: Floats, work: Floats) -> float:
    """Move one period's normal stand-in for the jump toward its posterior, and carry that into the backward pass."""
    state, chance = system.state[jumps.equation], jumps.chance[period]
    shift, variance = system.shift[jumps.equation, period], system.variance[jumps.equation, period]
    own_score, own = score[state], 2 * half[state, state]
    # All else says of a jump x: exp(pull x − precision x² / 2).
    kept = max(1 - variance * own, 1e-9)
    precision, pull = max(own, 0.0) / kept, (own_score + own * shift) / kept
    spread = jumps.size / (1 + precision * jumps.size)
    exponent = pull**2 * spread / 2
    none, jump = (1 - chance) * np.exp(-exponent), chance * np.sqrt(spread / jumps.size)
    mean = jump / (none + jump) * pull * spread
    doubt = jump / (none + jump) * spread + mean * (pull * spread - mean)
    best = min(doubt / max(1 - precision * doubt, 1e-9), 4 * jumps.size)
    wider, further = jumps.pace * (best - variance), jumps.pace * (mean * (1 + best * precision) - best * pull - shift)
    system.variance[jumps.equation, period] += wider
    system.shift[jumps.equation, period] += further
    scale = 1 / (1 + wider * own)
    for other in range(len(score)):
        work[other] = half[state, other] + half[other, state]
    for one in range(len(score)):
        score[one] -= work[one] * (further + wider * own_score) * scale
        gain = wider * scale * work[one]
        half[one, one] -= gain * work[one] / 2
        for other in range(one):
            half[one, other] -= gain * work[other]
    stand_in = kept * (variance * pull**2 + 2 * shift * pull - precision * shift**2) / 2
    return exponent + np.log((none + jump) / np.sqrt(kept)) - stand_in


def run_smoother(system: Equations, filtered: Filtered, variance_of: int = -1, jumps: Jumps = NO_JUMPS) -> Smoothed:
    """Smooth, with the variance of the equation ``variance_of`` if one is named."""
    shape, periods, size = system.shift.shape, len(filtered.mean), len(system.start_mean)
    smoothed = Smoothed(np.empty(shape), np.empty(shape), np.empty(shape), np.zeros(periods), np.zeros(periods))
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
                if equation == jumps.equation and jumps.chance[period] > 0:
                    smoothed.jump_loglikelihood[period] = _refit_jump(system, jumps, period, score, half, work)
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
