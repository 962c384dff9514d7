"""Which zeros and token counts are silences, whose cases come with a later report.

On any day a publisher may be silent, with a chance learned from the same weekday in nearby weeks. A silent day shows
zero or a token count, and its cases are added to the next report. The most probable reading of the whole series is
found by dynamic programming.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtss.epidemic.counts import Floats, Integers
from rtss.models.renewal.densities import log_ordinary, log_report
from rtss.runtime.compiled import compiled
from rtss.runtime.sums import earlier_sums, other_sums

Marks = NDArray[np.bool_]

# How a publisher's habit of silence fades from week to week.
HABIT_MEMORY = 0.7
# A fifth of silent days show a token: on average this share of the day's cases, and never more than the second.
TOKEN_CHANCE, TOKEN_SHARE, LARGEST_TOKEN = 0.2, 0.04, 0.3
# The relative variance of an expectation that comes from a moving average, or from running a fit on.
ROUGH_DISPERSION, AHEAD_DISPERSION = 0.3, 0.5
_LEVEL_MEMORY = math.exp(-1 / 5)


class GatheredReports(NamedTuple):
    """By day: the count of the report that ends on it, or NaN; and the days that it covers, as in a panel."""

    counts: Floats
    covers: Integers
    awaited: Marks


def rough_expectation(counts: Floats, covers: Integers, *, causal: bool) -> Floats:
    """Cases a day by a moving average, which spreads a weekly total over the silent days about it."""
    known = ~np.isnan(counts)
    total, days = np.where(known, np.abs(counts), 0.0), np.where(known, covers, 0.0)
    if causal:
        return (earlier_sums(total, _LEVEL_MEMORY, 1) + 1e-6) / (earlier_sums(days, _LEVEL_MEMORY, 1) + 1e-3)
    return (total + other_sums(total, _LEVEL_MEMORY, 1) + 1e-6) / (days + other_sums(days, _LEVEL_MEMORY, 1) + 1e-3)


def read_silences(
    counts: Floats, covers: Integers, expected: Floats, dispersion: Floats | float, zeros: str, *, causal: bool
) -> GatheredReports:
    """Add the silent days to the reports that follow them. With ``causal``, no day is judged by a later one.

    ``expected`` is by day. A correction, which is a negative count, leaves its report unusable unless it is a token.
    """
    ends = np.flatnonzero(covers > 0)
    sizes, silent = np.abs(counts[ends]), np.zeros(len(ends), dtype=bool)
    if zeros != "true":
        means = np.add.reduceat(expected[: ends[-1] + 1], np.append(0, ends[:-1] + 1)) + 1e-9
        spread = np.broadcast_to(dispersion, len(counts))[ends] + 1e-9
        chances = _chances(ends, sizes, means, spread, causal)
        silent = _silent(sizes, means, spread, chances, covers[ends] == 1, causal)
        if zeros == "unreported":
            silent |= sizes == 0
    return _gathered(counts, covers, ends, silent)


def _chances(ends: Integers, sizes: Floats, means: Floats, dispersion: Floats, causal: bool) -> Floats:
    """The share of the same weekdays nearby that were all but zero, beyond what chance would explain."""
    by_chance = np.exp(-np.log1p(means * dispersion) / dispersion)
    quiet, possible, luck = np.zeros((3, ends[-1] + 1))
    known = ~np.isnan(sizes)
    quiet[ends], possible[ends] = known * ((sizes < 3 * TOKEN_SHARE * means) - by_chance), known * (1 - by_chance)
    sums = earlier_sums if causal else other_sums
    luck[ends] = known * by_chance * (1 - by_chance)
    # A habit is what goes beyond chance by two sds. Neither silence nor a report is ever certain.
    beyond = sums(quiet, HABIT_MEMORY, 7) - 2 * np.sqrt(sums(luck, HABIT_MEMORY**2, 7))
    share = beyond / (sums(possible, HABIT_MEMORY, 7) + 0.5)
    return np.clip(share[ends], 0.01, 0.95)


@compiled
def _silent(sizes: Floats, means: Floats, dispersion: Floats, chances: Floats, daily: Marks, causal: bool) -> Marks:
    """Viterbi's algorithm over reports. A count above zero closes a silence."""
    total = len(sizes)
    # The log probability of the best reading up to each report, if nothing is held back then; and where its last
    # report began.
    best, began, silent = np.zeros(total + 1), np.arange(total), np.zeros(total, dtype=np.bool_)
    # The silences that may be going on: their first report, log probability, and the count and mean so far.
    opened, scores, held, due = np.zeros(total, dtype=np.int64), np.zeros(total), np.zeros(total), np.zeros(total)
    # The longer a silence has lasted, the likelier it is to go on.
    goes_on = np.log((np.arange(total) + 1e-9) / (np.arange(total) + 2))
    going, leader, last_case, run_mean, has_begun = 0, -1, -1, 0.0, False
    for at in range(total):
        size, mean, leader = sizes[at], means[at], -1
        if np.isnan(size):
            best[at + 1], going, last_case, run_mean = best[at], 0, at, 0.0
            continue
        speaks = math.log1p(-chances[at])
        best[at + 1] = best[at] + speaks + log_report(size, mean, mean + dispersion[at] * mean**2, 1.0)
        for one in range(going if size > 0 else 0):
            whole = due[one] + mean
            score = scores[one] + speaks + log_report(held[one] + size, whole, whole + dispersion[at] * whole**2, 1.0)
            if score > best[at + 1]:
                best[at + 1], began[at] = score, opened[one]
        # Whoever publishes once a week means a small count.
        if size > LARGEST_TOKEN * mean * daily[at]:
            going, last_case, run_mean, has_begun = 0, at, 0.0, True
            continue
        # A silence may open on any of the last 14 of a run of small counts; and on its first, once reports have begun.
        kept = min(going, 1) if has_begun else 0
        for one in range(kept, going):
            if at - opened[one] < 14:
                opened[kept], scores[kept], held[kept], due[kept] = opened[one], scores[one], held[one], due[one]
                kept += 1
        opened[kept], scores[kept], held[kept], due[kept] = at, best[at], 0.0, 0.0
        going = kept + 1
        scale, log_chance = TOKEN_SHARE * mean + 1, math.log(chances[at])
        shown = math.log(1 - TOKEN_CHANCE) if size == 0 else math.log(TOKEN_CHANCE / scale) - size / scale
        for one in range(going):
            lasted = at - opened[one]
            scores[one] += max(log_chance, goes_on[lasted]) + (shown if lasted == 0 or size > 0 else 0.0)
            held[one], due[one] = held[one] + size, due[one] + mean
            if leader < 0 or scores[one] > scores[leader]:
                leader = one
        if size > 0:
            last_case, run_mean = at, 0.0
        else:
            run_mean += mean
        # With no later report, the zeros so far may also be one fall that the expectation did not foresee.
        ended = best[last_case + 1] + log_ordinary(0.0, run_mean + 1e-9, run_mean + AHEAD_DISPERSION * run_mean**2)
        silent[at] = leader >= 0 and scores[leader] > max(best[at + 1], ended)
    if not causal:
        at = opened[leader] - 1 if silent[-1] else total - 1
        silent[at + 1 :] = True
        while at >= 0:
            silent[at] = False
            silent[began[at] : at] = True
            at = began[at] - 1
    return silent


def _gathered(counts: Floats, covers: Integers, ends: Integers, silent: Marks) -> GatheredReports:
    values, days = counts[ends], len(counts)
    closing = np.flatnonzero(~silent)
    merged, spans, awaited = np.full(days, np.nan), np.ones(days, dtype=np.int64), np.ones(days, dtype=bool)
    if len(closing):
        totals = np.add.reduceat(values[: closing[-1] + 1], np.append(0, closing[:-1] + 1))
        last = ends[closing]
        spans[: last[-1]], awaited[: last[-1] + 1] = 0, False
        spans[last] = np.diff(last, prepend=-1)
        merged[last] = np.where((totals < 0) | (values[closing] < 0), np.nan, totals)
        # The first report may reach back beyond the first day, as after a cut.
        if closing[0] == 0 and covers[last[0]] > spans[last[0]]:
            merged[last[0]] = np.nan
    return GatheredReports(merged, spans, awaited)
