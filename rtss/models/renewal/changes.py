"""Changes in reporting: a lasting jump in the share that is found, and backlogs.

In a backlog some cases are held up for days or weeks, and then reported on top of the new ones. That is one event
that keeps the total, not two turns of Rt. Cases that were held up for over a month show as an excess with no dip.

Wherever the reports shift more sharply than a calm Rt explains, each shape that such an event could have is weighed by
its Bayes factor against the other readings: nothing, a step in Rt, and a stretch in which Rt or a share moves quickly.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtss.components.base import as_sum
from rtss.components.library import Steps, Trend
from rtss.epidemic.counts import Floats
from rtss.models.renewal.linearisation import Linearisation
from rtss.models.renewal.noise import moving_average
from rtss.models.renewal.specification import DRIFT
from rtss.runtime.sums import earlier_sums
from rtss.statespace.sequential import Filtered, run_filter, run_smoother, whiten

# The daily chance of a jump, and that of a backlog.
CHANGE_CHANCE = 1 / 2000
# The sd of a jump in the log share, of the share that a dip holds back, and of an excess that has no dip.
JUMP_SD, DIP_SD, EXCESS_SD = 0.5, 0.4, 1.0
# The most days for which a dip is sought, and over which a backlog is cleared; and the later days that are heard.
LONGEST_HOLD, LONGEST_CLEARING, AFTERMATH = 28, 14, 21


class Change(NamedTuple):
    """The days on which the share shifts: one for a jump, two for an excess, three for a dip and an excess."""

    days: tuple[int, ...]
    probability: float


def find_changes(fitted: Linearisation) -> list[list[Change]]:
    """For each signal, those with a probability of 10% or more."""
    # The dispersion has grown to follow any change, so shapes are weighed under that of the months before it.
    noises, memory = [], np.exp(-1 / 200)
    for one in fitted.noises:
        usual = earlier_sums(one.log_dispersion, memory, 1) / (earlier_sums(np.ones(len(one.weight)), memory, 1) + 1e-9)
        noises.append(one._replace(log_dispersion=np.minimum(one.log_dispersion, usual)))
    # Superspreading keeps a cluster of cases from being any.
    params = {**fitted.params, "transmission": 5.0 * (fitted.params["transmission"] > 0)}
    drifts = [name for signal in fitted.epidemic.signals[1:] for name in replace(signal.share, parts=(DRIFT,)).priors]
    params |= dict.fromkeys(drifts, 0.007)
    calm = fitted.changed(dynamics=as_sum(Trend(12, 0.35, 1)), params=params, noises=noises)
    filtered, generation = run_filter(calm.system), calm.epidemic.generation.mean
    smoothed = run_smoother(calm.system, filtered)
    steps = _log_factors(smoothed.score[0], smoothed.information[0], Steps.sd) - np.log(Steps.generations * generation)
    quick, changes = None, []
    for at, (signal, report) in enumerate(zip(calm.epidemic.signals, calm.places.report, strict=True)):
        means, found = calm.moments[at].mean, []
        # Roughly the z-score of a lasting shift from each day on.
        shifts = np.abs(np.cumsum((smoothed.score[report] * means)[::-1])[::-1]) * (signal.jump_days > 0)
        shifts /= np.sqrt(moving_average(smoothed.information[report] * means**2, 14).clip(0) + 1e-12)
        # One report of ten times the expected is a matter for outliers, and the first days show no usual level.
        free = ~signal.spread(signal.counts > 10 * (means + 1))
        free[: calm.epidemic.opening + round(3 * generation)] = False
        while shifts[turn := int(shifts.argmax())] > 3.7:
            if quick is None:
                systems = [calm.under(as_sum(Trend(1.5, 0.5)))[0]]
                systems += [calm.changed(params=params | {name: 0.04}).system for name in drifts]
                quick = np.array([run_filter(system).loglikelihood - filtered.loglikelihood for system in systems])
            shapes, odds = _weigh_shapes(calm, filtered, at, turn, free) if free[turn] else {}, []
            for days, own in shapes.items():
                # A step may lie on either edge.
                near = slice(max(days[0] - 3 - signal.delay.reach, 0), days[-1] + 3)
                turning = quick[:, near.start : days[-1] + AFTERMATH].sum(axis=1) + np.log(0.1)
                odds.append(own - np.logaddexp.reduce([0.0, *turning, *steps[near]]))
            chances = np.exp(odds - np.logaddexp.reduce([0.0, *odds]))
            if chances.max(initial=0) > 0.1:
                found.append(Change(days := list(shapes)[chances.argmax()], float(chances.max())))
                free[days[0] : days[-1] + 1], shifts[days[0] : days[-1] + 1] = False, 0
            shifts[max(turn - 7, 0) : turn + 8] = 0
        changes.append(found)
    return changes


def _log_factors(score: Floats, information: Floats, sd: Floats | float) -> Floats:
    """Bayes factors for a normal effect with this sd, from the likelihood's slope and curvature in it."""
    precision = np.maximum(information, 0) + sd**-2
    return (score**2 / precision - np.log(precision * sd**2)) / 2


def _weigh_shapes(
    model: Linearisation, filtered: Filtered, at: int, turn: int, free: np.ndarray
) -> dict[tuple[int, ...], float]:
    """The days of the likeliest jump and backlog, each with the log odds of any such against none."""
    signal, moments, blocked = model.epidemic.signals[at], model.moments[at], np.flatnonzero(~free)
    earliest = max(turn - LONGEST_HOLD, blocked[blocked <= turn].max(initial=0) + 1)
    latest = min(turn + LONGEST_CLEARING, blocked[blocked >= turn].min(initial=len(free)))
    edges = earliest + np.flatnonzero(signal.jump_days[earliest : latest + 1])
    middle, days = int((edges < turn).sum()), np.arange(edges[0], min(edges[-1] + AFTERMATH, len(free)))
    # Any shape is a sum of lasting shifts in the reports.
    shifts, report = moments.mean[days, None] * (days[:, None] >= edges), model.places.report[at]
    innovations, gains = whiten(model.system, filtered, len(model.system.state) + report, days[0], shifts)
    scores, curvature = gains.T @ innovations, gains.T @ gains
    jumps = _log_factors(scores, curvature.diagonal(), JUMP_SD) + np.log(CHANGE_CHANCE * signal.jump_days[edges])
    # It takes some reports to show that a jump lasts; and short ones, or another signal, to tell it from a turn of Rt.
    hidden = signal.seen[turn:].sum() < 4 or (len(model.moments) == 1 and signal.spread(signal.long)[turn])
    jumps[(np.abs(edges - turn) > 3) | hidden] = -np.inf
    found: dict[tuple[int, ...], float] = {(int(edges[jumps.argmax()]),): np.logaddexp.reduce(jumps)}
    if not 0 < middle < len(edges) - 1 or scores[middle] < 0 or signal.is_rate:
        return found
    # The last row of shapes has no dip.
    before, after = np.arange(middle + 1)[:, None], np.arange(middle + 1, len(edges))
    usual = np.append(0, np.cumsum(moving_average(moments.daily[days], 14) + 1e-9))[edges - days[0]]
    dips, edge = before < middle, np.eye(len(edges))
    excess = np.where(dips, (usual[middle] - usual[before]) / (usual[after] - usual[middle]), 1)
    shapes = dips[..., None] * (edge[middle] - edge[before]) + excess[..., None] * (edge[middle] - edge[after])
    score, information = shapes @ scores, (shapes @ curvature * shapes).sum(axis=2)
    # Half the chance goes to the shapes with a dip. Only one sign is a backlog, which doubles the density of its size.
    chances = CHANGE_CHANCE / len(after) / np.where(dips, middle, 1)
    odds = _log_factors(score, information, np.where(dips, DIP_SD, EXCESS_SD)) + np.log(chances)
    # Cases that were held up unseen were a small part of those that were reported meanwhile.
    so_far = np.append(0, np.nancumsum(signal.counts))
    affordable = so_far[edges[after]] - so_far[turn] < (so_far[turn] - so_far[max(turn - 300, 0)]) / 3
    odds[(score <= 0) | ~(dips | (affordable & (after - middle >= 3)))] = -np.inf
    start, end = np.unravel_index(odds.argmax(), odds.shape)
    backlog = tuple(dict.fromkeys([int(edges[start]), turn, int(edges[after[end]])]))
    return found | {backlog: np.logaddexp.reduce(odds, axis=None)}
