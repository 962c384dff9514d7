"""The forward and backward passes over the grid, in logs.

Distances are in cells: a step of the random walk from cell i to cell j has the weight exp(−c (j − i)²), where the
curvature c is 1 / (2 sd²). Every row of probabilities is held as its logarithm, so no tail underflows.
"""

import numpy as np
from numpy.typing import NDArray

from rtss.compiled import compiled
from rtss.counts import Floats, Integers

# A term this far below the largest, in logs, changes a sum by less than 1e-13 of it.
NEGLIGIBLE = 30.0
# A walk with a smaller sd, in cells, never leaves its cell.
STILL = 1e-3


@compiled
def _log_sum(values: Floats) -> float:
    top = values.max()
    total = 0.0
    for value in values:
        if value > top - NEGLIGIBLE:
            total += np.exp(value - top)
    return top + np.log(total)


@compiled(fastmath={"reassoc", "contract"})
def _slide(values: Floats, weights: Floats, offset: int, out: Floats) -> None:
    """Set out[j] = Σ_i values[i] weights[offset + i − j]. Four sums at once halve the time."""
    for j in range(0, len(out) - 3, 4):
        shifted = weights[offset - j - 3 :]
        first = second = third = fourth = 0.0
        for i in range(len(values)):
            first += values[i] * shifted[i + 3]
            second += values[i] * shifted[i + 2]
            third += values[i] * shifted[i + 1]
            fourth += values[i] * shifted[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = first, second, third, fourth
    for j in range(len(out) - len(out) % 4, len(out)):
        shifted = weights[offset - j :]
        total = 0.0
        for i in range(len(values)):
            total += values[i] * shifted[i]
        out[j] = total


@compiled
def _walk(cells: int, sd: float) -> tuple[Floats, Floats]:
    """The weights of the steps from −cells to cells, and the log of their sum over the grid from each cell."""
    weights = np.exp(-0.5 * (np.arange(-cells, cells + 1) / max(sd, STILL)) ** 2)
    # Arithmetic on numbers near underflow is very slow.
    weights[weights < 1e-200] = 0
    running = np.cumsum(weights)
    return weights, np.log(running[cells : 2 * cells] - running[:cells])


@compiled
def _sources(source: Floats, low: int, high: int, top: float, c: float, centre: int, half: int) -> tuple:
    """The cell that sends most to ``centre``, and the range of those that matter within ``half`` of it."""
    best = min(max(centre, low), high - 1)
    most = source[best] - c * (centre - best) ** 2
    reach = int(min(np.sqrt((top - most) / c), len(source)))
    for i in range(max(centre - reach, low), min(centre + reach + 1, high)):
        sent = source[i] - c * (centre - i) ** 2
        if sent > most:
            best, most = i, sent
    slack = (top - source[best] + NEGLIGIBLE) / c + (abs(centre - best) + half) ** 2
    reach = half + int(min(np.sqrt(slack), len(source)))
    first, last = max(centre - reach, low), min(centre + reach, high - 1)
    while source[first] - c * ((centre - first) ** 2 - 2 * half * (best - first)) < most - NEGLIGIBLE:
        first += 1
    while source[last] - c * ((centre - last) ** 2 - 2 * half * (last - best)) < most - NEGLIGIBLE:
        last -= 1
    return best, first, last + 1


@compiled
def _spread(source: Floats, span: tuple, targets: tuple, sd: float, weights: Floats, out: Floats) -> None:
    """Set out[j] = log Σ_i exp(source[i] − c (j − i)²), for i in ``span`` and j in ``targets``.

    A sum in logs costs an exponential a term. But a Gaussian shifted by d is the same Gaussian times an
    exponential tilt, so each block of targets is an ordinary convolution about its own largest term.
    """
    cells = len(source)
    if sd < STILL:
        out[targets[0] : targets[1]] = source[targets[0] : targets[1]]
        return
    c = 0.5 / sd**2
    top = source[span[0] : span[1]].max()
    half = int(min(5 * sd, 100, (targets[1] - targets[0]) / 2))
    tilted = np.empty(cells)
    for start in range(targets[0], targets[1], 2 * half + 1):
        stop = min(start + 2 * half + 1, targets[1])
        centre = (start + stop) // 2
        best, first, end = _sources(source, span[0], span[1], top, c, centre, half)
        shift = centre - best
        for i in range(first, end):
            tilted[i] = np.exp(source[i] - source[best] + 2 * c * shift * (i - best))
        _slide(tilted[first:end], weights, cells + first - start + shift, out[start:stop])
        for j in range(start, stop):
            if 0 < out[j] < 1e250:
                out[j] = np.log(out[j]) + source[best] - c * shift * (shift + 2 * (j - centre))
            else:
                out[j] = _log_sum(source[first:end] - c * (j - np.arange(first, end)) ** 2)


@compiled
def forward(likelihoods: Floats, prior: Floats, sd: float) -> tuple[Floats, float]:
    """Log P(R_t | counts up to t) by day and cell, and the log-likelihood. ``prior`` is the day before's."""
    days, cells = likelihoods.shape
    weights, log_totals = _walk(cells, sd)
    posteriors = np.empty((days, cells))
    previous, loglike = prior, 0.0
    for day in range(days):
        today = posteriors[day]
        _spread(previous - log_totals, (0, cells), (0, cells), sd, weights, today)
        today += likelihoods[day]
        evidence = _log_sum(today)
        today -= evidence
        previous, loglike = today, loglike + evidence
    return posteriors, loglike


@compiled
def backward(likelihoods: Floats, filtered: Floats, sd: float) -> Floats:
    """Log P(R_t | all counts), from the forward pass."""
    days, cells = likelihoods.shape
    weights, log_totals = _walk(cells, sd)
    posteriors = filtered.copy()
    future = np.zeros(cells)
    for day in range(days - 2, -1, -1):
        _spread(future + likelihoods[day + 1], (0, cells), (0, cells), sd, weights, future)
        future -= log_totals + future.max()
        today = posteriors[day]
        today += future
        today -= _log_sum(today)
    return posteriors


@compiled
def hold(posteriors: Floats, prior: Floats, reported: NDArray[np.bool_], sd: float) -> None:
    """On each day without a report, replace the posterior by the prediction from the day before."""
    days, cells = posteriors.shape
    weights, log_totals = _walk(cells, sd)
    for day in range(days):
        if not reported[day]:
            previous = posteriors[day - 1] if day else prior
            _spread(previous - log_totals, (0, cells), (0, cells), sd, weights, posteriors[day])


@compiled
def pruned_loglike(likelihoods: Floats, prior: Floats, sd: float, depth: float) -> float:
    """The forward pass's log-likelihood, over only the cells within about ``depth`` of each day's peak.

    It is a lower bound, and falls short only where later counts pull Rt that far into an earlier day's tail.
    """
    days, cells = likelihoods.shape
    if sd < STILL:
        return _log_sum(prior + likelihoods.sum(axis=0))
    weights, log_totals = _walk(cells, sd)
    source, today, rough = prior - log_totals, np.empty(cells), np.empty(cells)
    span, mean, variance, loglike = (0, cells), 0.0, np.inf, 0.0
    for day in range(days):
        likelihood = likelihoods[day]
        # A Gaussian stand-in for the prediction shows where the posterior lies.
        precision, top = 0.5 / (variance + sd**2 + 1), -np.inf
        for j in range(cells):
            rough[j] = likelihood[j] - precision * (j - mean) ** 2
            top = max(top, rough[j])
        low, high = 0, cells
        while rough[low] < top - depth:
            low += 1
        while rough[high - 1] < top - depth:
            high -= 1
        _spread(source, span, (low, high), sd, weights, today)
        today[low:high] += likelihood[low:high]
        top, total, first, second = today[low:high].max(), 0.0, 0.0, 0.0
        for j in range(low, high):
            if today[j] > top - NEGLIGIBLE:
                mass = np.exp(today[j] - top)
                total, first, second = total + mass, first + mass * j, second + mass * j * j
        evidence = top + np.log(total)
        for j in range(low, high):
            source[j] = today[j] - evidence - log_totals[j]
        span, mean, loglike = (low, high), first / total, loglike + evidence
        variance = second / total - mean**2
    return loglike


@compiled
def highest_density(probabilities: Floats, level: float) -> Integers:
    """The first and last cell of each row's interval, grown from the mode towards the likelier neighbour.

    It takes in two cells at least, since the grid cannot tell Rt more finely than its step.
    """
    days, cells = probabilities.shape
    ends = np.empty((2, days), dtype=np.int64)
    for day in range(days):
        row = probabilities[day]
        low = high = np.argmax(row)
        mass = row[low]
        while (mass < level or low == high) and high - low < cells - 1:
            if high == cells - 1 or (low > 0 and row[low - 1] > row[high + 1]):
                low -= 1
                mass += row[low]
            else:
                high += 1
                mass += row[high]
        ends[0, day], ends[1, day] = low, high
    return ends
