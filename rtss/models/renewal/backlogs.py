"""Backlogs: a share of the cases is held up for days or weeks, and then reported on top of the new ones.

Such a dip and excess is one event that keeps the total, not two turns of Rt. Each shape that it could have is weighed
by its Bayes factor against three other readings: nothing, a step in Rt, and a stretch in which Rt moves quickly. Where
a backlog is probable enough, only the total of its days is used. Cases that were held up for longer than a month show
as an excess with no dip, whose reports are left out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.models.renewal.equations import LEVEL
from rtss.models.renewal.kernels import nearby_means
from rtss.models.renewal.linearisation import Linearisation
from rtss.models.renewal.priors import STEP_GENERATIONS, STEP_SD
from rtss.statespace.sequential import Filtered, run_smoother, whiten

# The chance that a backlog starts to clear on a given day; the sd of the share that was held up; and that of an excess
# with no dip, relative to the usual reports.
BACKLOG_CHANCE, SHARE_SD, EXCESS_SD = 1 / 2000, 0.4, 1.0
# The most days for which a dip is sought, and over which a backlog is cleared.
LONGEST_HOLD, LONGEST_CLEARING = 28, 14
# A backlog that was none only widens the band, while one that is missed makes a false wave. So these odds are enough.
ACTING_ODDS = 1 / 4
# An excess of fewer reports, or one report of so many times the expected, is a matter for outliers.
_LEAST_EXCESS_REPORTS, _DUMP = 3, 10
# The days that tell the usual dispersion, and the most roughness that counts as usual.
_USUAL_DAYS, _USUAL_ROUGHNESS = 300, 0.5
# The days after a backlog whose reports still bear on it.
_AFTERMATH = 21
# Shapes are only weighed about a rise in the reports that the fit misses by this many times a day's noise.
_WORTH_A_LOOK = 3.2


class Backlog(NamedTuple):
    first: int
    last: int
    has_dip: bool


def find_backlogs(fitted: Linearisation, transmission: float) -> list[Backlog]:
    """The probable backlogs in the first signal. A high ``transmission`` keeps clusters of cases from being any."""
    # The local dispersion and roughness have grown to follow any backlog, so shapes are weighed under calmer ones.
    model, cases, roughness = fitted.rival(transmission), fitted.epidemic.signals[0], fitted.roughness
    noise, *others = model.noises
    local = np.minimum(noise.dispersion.local, np.exp(nearby_means(np.log(noise.dispersion.local), _USUAL_DAYS)))
    model.noises = [replace(noise, dispersion=replace(noise.dispersion, local=local)), *others]
    model.linearise()
    quick = model.filter(model.pilot).loglikelihood + roughness.local_evidence
    calm = model.pilot.shock_variance * min(roughness.value, _USUAL_ROUGHNESS)
    filtered = model.filter(replace(model.pilot, shock_variance=calm, adapts=False))
    quick -= filtered.loglikelihood
    smoothed = run_smoother(model.system, filtered)
    steps = _log_factors(smoothed.score[LEVEL], smoothed.information[LEVEL], STEP_SD)
    steps -= np.log(STEP_GENERATIONS * model.epidemic.generation.mean)
    report, means = model.places.report[0], model.moments[0].mean
    rises = np.cumsum((smoothed.score[report] * means)[::-1])[::-1]
    rises /= np.sqrt(nearby_means(smoothed.information[report] * means**2, 14) + 1e-12)
    rises[1:] *= cases.covers[:-1] > 0

    found, free = [], cases.spread(cases.counts < _DUMP * (means + 1))
    # At first, counts also rise because the reporting is being set up.
    free[: model.epidemic.opening + round(3 * model.epidemic.generation.mean)] = False
    while rises[turn := int(rises.argmax())] > _WORTH_A_LOOK:
        backlog, log_odds = _best_shape(model, filtered, turn, free)
        days = slice(backlog.first, backlog.last + 1)
        # A step may lie on either edge.
        rivals = np.append(
            steps[max(days.start - 3, 0) : days.stop + 3], quick[days.start : days.stop + _AFTERMATH].sum()
        )
        if log_odds - np.logaddexp.reduce(rivals, initial=0.0) > np.log(ACTING_ODDS):
            found.append(backlog)
            free[days], rises[days] = False, 0
        rises[max(turn - 7, 0) : turn + 8] = 0
    return found


def _log_factors(score: Floats, information: Floats, sd: Floats | float) -> Floats:
    """Bayes factors for a normal effect with this sd, from the likelihood's slope and curvature in it."""
    precision = np.maximum(information, 0) + sd**-2
    return (score**2 / precision - np.log(precision * sd**2)) / 2


def _best_shape(model: Linearisation, filtered: Filtered, turn: int, free: np.ndarray) -> tuple[Backlog, float]:
    """The likeliest backlog that starts to clear on day ``turn``, and the log odds of any such against none."""
    cases, means = model.epidemic.signals[0], model.moments[0].mean
    blocked = np.flatnonzero(~free)
    earliest = max(turn - LONGEST_HOLD, blocked[blocked <= turn].max(initial=0) + 1)
    latest = min(turn + LONGEST_CLEARING, blocked[blocked >= turn].min(initial=len(free)))
    edges = cases.starts[(cases.starts >= earliest) & (cases.starts <= latest)]
    middle = int((edges < turn).sum())
    if not 0 < middle < len(edges) - 1:
        return Backlog(turn, turn, False), -np.inf
    days = np.arange(edges[0], min(edges[-1] + _AFTERMATH, len(free)))
    # Any shape is a sum of three lasting shifts in the reports. The last row of shapes has no dip.
    shifts = means[days, None] * (days[:, None] >= edges)
    innovations, gains = whiten(model.system, filtered, model.places.report[0], days[0], shifts)
    before, after = np.arange(middle + 1)[:, None], np.arange(middle + 1, len(edges))
    usual = np.append(0, np.cumsum(nearby_means(model.moments[0].daily[days], 14)))[edges - days[0]]
    dips = before < middle
    excess = np.where(dips, (usual[middle] - usual[before]) / (usual[after] - usual[middle]), 1)
    edge = np.eye(len(edges))
    shapes = dips[..., None] * (edge[middle] - edge[before]) + excess[..., None] * (edge[middle] - edge[after])
    score, information = shapes @ (gains.T @ innovations), (shapes @ (gains.T @ gains) * shapes).sum(axis=2)
    # Half the chance goes to the shapes with a dip. Only one sign is a backlog, which doubles the density of its size.
    chances = BACKLOG_CHANCE / len(after) / np.where(dips, middle, 1)
    odds = _log_factors(score, information, np.where(dips, SHARE_SD, EXCESS_SD)) + np.log(chances)
    # Cases that were held up unseen were a small part of those that were reported meanwhile.
    so_far = cases.so_far
    affordable = so_far[edges[after]] - so_far[turn] < (so_far[turn] - so_far[max(turn - _USUAL_DAYS, 0)]) / 3
    odds[(score <= 0) | ~(dips | (affordable & (after - middle >= _LEAST_EXCESS_REPORTS)))] = -np.inf
    start, end = np.unravel_index(odds.argmax(), odds.shape)
    backlog = Backlog(int(edges[start]), int(edges[after[end]]) - 1, bool(start < middle))
    return backlog, float(np.logaddexp.reduce(odds, axis=None))
