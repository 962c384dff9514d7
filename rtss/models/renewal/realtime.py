"""Rt as it could have been known on each day: an extended Kalman filter that looks at no later report.

It runs the model's equations for a calm, a lively and a sudden movement of log Rt side by side, and lets each take over
from the others (interacting multiple models: Blom and Bar-Shalom 1988). Weekday effects, dispersion and outliers are
judged from the earlier reports.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtss.epidemic.counts import Floats, Integers
from rtss.models.renewal.averaging import Normal
from rtss.models.renewal.epidemic import INTRODUCTIONS, INTRODUCTIONS_VARIANCE, LONG_REPORT, Epidemic
from rtss.models.renewal.equations import BEND, INFECT, LEVEL, PHI_TERM, PULL_TERM, SLOPE, Places, blank_equations
from rtss.models.renewal.kernels import log_either, log_ordinary, log_outlier
from rtss.models.renewal.linearisation import HIGHEST_LOG_RT, LOWEST_LOG_RT
from rtss.models.renewal.noise import DISPERSION_DAYS
from rtss.models.renewal.options import TRANSMISSION
from rtss.models.renewal.priors import Movement, drift
from rtss.runtime.compiled import INNER, NO_ALLOCATION, compiled
from rtss.statespace.sequential import Equations, predict, update

FILTER_START_SD = 0.5
# Each mode: the time scale of its drift in generations, the sd of its steps in a generation, the chance in a generation
# that it takes over, and the generations that it lasts. One odd report is likelier an outlier than a sudden change.
MODES = ((6.0, 0.0, 0.1, 10.0), (2.5, 0.1, 0.05, 10.0), (2.5, 0.8, 0.001, 1.0))
# The sudden mode starts as an outbreak, with this chance, and this mean and variance of log Rt.
OUTBREAK_CHANCE, OUTBREAK_START = 0.02, (1.3, 0.7)
# After so many generations with no report the number of infections is unknown, and the filter starts afresh.
LOST_GENERATIONS = 20
# Numbers of people move by ratios where they are well above this, and by differences below it.
_FEW = 3.0
# The weight of the fitted dispersion against the recent reports, in reports.
_DISPERSION_WEIGHT = 4.0


class Modes(NamedTuple):
    phi: Floats
    pull: Floats
    shock_variance: Floats
    slope_variance: Floats
    step_variance: Floats
    entering: Floats
    leaving: Floats


class Signals(NamedTuple):
    """By signal, and then by day where there is a second axis."""

    counts: Floats
    covers: Integers
    exposure: Floats
    poisson: Floats
    rounding: Floats
    dispersion: Floats
    batch: Floats
    weekday_precision: Floats
    weekday_memory: Floats


class Spread(NamedTuple):
    """What drives the infections, by day where it is an array."""

    offset: Floats
    imported: Floats
    found: float
    superspreading: float
    lost_days: float


class Learned(NamedTuple):
    """By signal: running sums for each weekday's excess and for the dispersion; and today's factor, with its doubt."""

    excess: Floats
    precision: Floats
    surprise: Floats
    reports: Floats
    weekday_doubt: Floats
    scale: Floats


class Bank(NamedTuple):
    """Each mode's state and probability, and room to work in."""

    means: Floats
    covs: Floats
    chances: Floats
    work: Floats


def filter_log_rt(
    epidemic: Epidemic,
    offset: Floats,
    parameters: Mapping[str, float],
    movements: tuple[Movement, ...] | None,
) -> Normal:
    """The filtered log Rt, with the offset. ``movements`` replace the usual ones where the user has fixed them."""
    system, places = blank_equations(epidemic)
    signals, generation = epidemic.signals, epidemic.generation.mean
    for signal, ratio in zip(signals, places.ratio, strict=True):
        if signal.log_ratio is not None:
            system.start_mean[system.state[ratio]] = signal.log_ratio

    def named(name: str) -> Floats:
        return np.array([parameters[signal.prefix + name] for signal in signals])

    def stacked(name: str) -> np.ndarray:
        return np.array([getattr(signal, name) for signal in signals])

    reports = Signals(
        stacked("counts"),
        stacked("covers"),
        stacked("exposure"),
        named("poisson")[:, None] * stacked("sampling") + 1e-3,
        stacked("rounding"),
        named("dispersion"),
        named("batch"),
        1 / (named("weekday_sd") ** 2 + 1e-12),
        named("weekday_memory"),
    )
    found = min(parameters[TRANSMISSION], 1.0)
    spread = Spread(offset, epidemic.imported, found, parameters[TRANSMISSION] - found, LOST_GENERATIONS * generation)
    modes, size, count = _modes(generation, movements), len(system.start_mean), len(signals)
    kinds, level = len(modes.phi), Normal(-offset, np.full(epidemic.days, FILTER_START_SD**2))
    bank = Bank(np.zeros((kinds, size)), np.zeros((kinds, size, size)), np.zeros(kinds), np.zeros((size + 2, size)))
    learned = Learned(*np.zeros((2, count, 7)), *np.zeros((4, count)))
    _run(system, system.weight.copy(), places, modes, reports, spread, bank, learned, level)
    return Normal(level.mean + offset, level.variance)


@lru_cache(maxsize=8)
def _modes(generation: float, movements: tuple[Movement, ...] | None) -> Modes:
    rows = [(drift(time * generation, 0.3), sd, chance, lasts) for time, sd, chance, lasts in MODES]
    if movements is not None:
        rows = [(movement, 0.0, MODES[0][2], MODES[0][3]) for movement in movements]
    table = [
        (one.phi, one.pull, one.shock_variance, one.steady_cov[SLOPE, SLOPE], sd**2, chance, 1 / lasts)
        for one, sd, chance, lasts in rows
    ]
    return Modes(*np.ascontiguousarray((np.array(table) / [1, 1, 1, 1, generation, generation, generation]).T))


@compiled(**NO_ALLOCATION)
def _run(
    system: Equations,
    template: Floats,
    places: Places,
    modes: Modes,
    signals: Signals,
    spread: Spread,
    bank: Bank,
    learned: Learned,
    filtered: Normal,
) -> None:
    """Write each day's log Rt, less the offset, into ``filtered``. ``template`` keeps the system's constant weights."""
    (count, days), (means, covs, chances, work), (level, variance) = signals.counts.shape, bank, filtered
    kinds, row, scales, last_report, origin = len(chances), work[-1], learned.scale, -np.inf, 0.0
    for day in range(days):
        if day - last_report > spread.lost_days + signals.covers[0, day]:
            if signals.counts[0, day] > 0:
                height = signals.counts[0, day] / signals.covers[0, day] / signals.exposure[0, day]
                _start(system, places, modes, height, means, covs, chances)
                last_report, origin = day, spread.offset[day]
            continue
        _interact(modes, means, covs, chances, work)
        for at in range(count):
            scales[at] = _weekday(signals, learned, at, day) * signals.exposure[at, day]
        for kind in range(kinds):
            system.weight[PHI_TERM, day], system.weight[PULL_TERM, day] = modes.phi[kind], -modes.pull[kind]
            system.variance[BEND, day], system.variance[LEVEL, day] = (
                modes.shock_variance[kind],
                modes.step_variance[kind],
            )
            _predict_day(system, template, places, spread, scales, day, origin, means[kind], covs[kind], row)
        for at in range(count):
            if _observe(system, places, signals, learned, at, day, scales[at], means, covs, chances, row) and at == 0:
                last_report = day
        centre = square = 0.0
        for kind in range(kinds):
            centre += chances[kind] * means[kind, LEVEL]
            square += chances[kind] * (covs[kind, LEVEL, LEVEL] + means[kind, LEVEL] ** 2)
        level[day], variance[day] = centre - origin, max(square - centre**2, 1e-10)


@compiled(**INNER)
def _start(
    system: Equations, places: Places, modes: Modes, height: float, means: Floats, covs: Floats, chances: Floats
) -> None:
    """Take a report as the height of the days before it, give or take as much again; or as the index cases."""
    first, total = places.first_stage, 0.0
    for kind in range(len(chances)):
        sudden = modes.leaving[kind] > modes.leaving[0]
        chances[kind] = OUTBREAK_CHANCE if sudden else modes.entering[kind] / modes.leaving[kind]
        total += chances[kind]
        history = height * (not sudden or height > _FEW**2)
        for one in range(means.shape[1]):
            means[kind, one] = history if one >= first else system.start_mean[one]
            for other in range(means.shape[1]):
                covs[kind, one, other] = history**2 if min(one, other) >= first else 0.0
        covs[kind, SLOPE, SLOPE], covs[kind, LEVEL, LEVEL] = modes.slope_variance[kind], FILTER_START_SD**2
        if sudden:
            means[kind, first] += (height - history) * system.weight[int(system.bounds[places.infectious + 1]) - 1, 0]
            means[kind, LEVEL], covs[kind, LEVEL, LEVEL] = OUTBREAK_START
    for kind in range(len(chances)):
        chances[kind] /= total


@compiled(**INNER)
def _interact(modes: Modes, means: Floats, covs: Floats, chances: Floats, work: Floats) -> None:
    """Let each mode take over from the mixture of all."""
    kinds, size = means.shape
    for one in range(size):
        work[size, one] = 0.0
        for kind in range(kinds):
            work[size, one] += chances[kind] * means[kind, one]
    for one in range(size):
        for other in range(size):
            total = 0.0
            for kind in range(kinds):
                apart = (means[kind, one] - work[size, one]) * (means[kind, other] - work[size, other])
                total += chances[kind] * (covs[kind, one, other] + apart)
            work[one, other] = total
    total = 0.0
    for kind in range(kinds):
        chances[kind] = chances[kind] * (1 - modes.leaving[kind]) + modes.entering[kind]
        fresh, total = modes.entering[kind] / chances[kind], total + chances[kind]
        for one in range(size):
            gap = fresh * (1 - fresh) * (work[size, one] - means[kind, one])
            for other in range(size):
                apart = gap * (work[size, other] - means[kind, other])
                covs[kind, one, other] += fresh * (work[one, other] - covs[kind, one, other]) + apart
        for one in range(size):
            means[kind, one] += fresh * (work[size, one] - means[kind, one])
    for kind in range(kinds):
        chances[kind] /= total


@compiled(**INNER)
def _weekday(signals: Signals, learned: Learned, at: int, day: int) -> float:
    """Today's factor, from the same weekday of earlier weeks."""
    total = own = 0.0
    for weekday in range(7):
        factor = max(
            1 + learned.excess[at, weekday] / (learned.precision[at, weekday] + signals.weekday_precision[at]), 0.02
        )
        total, own = total + factor, factor if weekday == day % 7 else own
    learned.weekday_doubt[at] = 1 / (learned.precision[at, day % 7] + signals.weekday_precision[at])
    return 7 * own / total


@compiled(**INNER)
def _predict_day(
    system: Equations,
    template: Floats,
    places: Places,
    spread: Spread,
    scales: Floats,
    day: int,
    origin: float,
    mean: Floats,
    cov: Floats,
    row: Floats,
) -> None:
    """Run a day's equations, each made linear about the mean so far."""
    signal = 0
    for equation in range(places.report[0]):
        first, last = int(system.bounds[equation]), int(system.bounds[equation + 1])
        if equation == INFECT:
            rt = math.exp(min(max(mean[LEVEL] + spread.offset[day] - origin, LOWEST_LOG_RT), HIGHEST_LOG_RT))
            infectiousness = 0.0
            for term in range(first + 1, last):
                infectiousness += template[term, day] * mean[system.source[term]]
                system.weight[term, day] = rt * template[term, day]
            offspring = rt * max(infectiousness, 0.0)
            system.weight[first, day] = offspring
            system.shift[INFECT, day] = INTRODUCTIONS + offspring * (1 - mean[LEVEL]) - rt * infectiousness
            system.variance[INFECT, day] = spread.found * offspring + INTRODUCTIONS_VARIANCE
        elif signal < len(scales) and equation == places.total[signal]:
            drifts = places.ratio[signal] >= 0
            log_ratio = mean[system.source[last - 1]] if drifts else 0.0
            scale, today = scales[signal] * math.exp(log_ratio), 0.0
            for term in range(first + 1, last - drifts):
                system.weight[term, day] = scale * template[term, day]
                today += system.weight[term, day] * mean[system.source[term]]
            if drifts:
                system.weight[last - 1, day], system.shift[equation, day] = today, -today * log_ratio
            signal += 1
        elif equation == places.infectious:
            entering, sources = template[last - 1, day], max(mean[places.first_amount], 0.0) + spread.imported[day]
            system.shift[equation, day] = entering * spread.imported[day]
            system.variance[equation, day] = entering**2 * spread.superspreading * sources
        predict(system, equation, day, mean, cov, row)


@compiled(**INNER)
def _observe(
    system: Equations,
    places: Places,
    signals: Signals,
    learned: Learned,
    at: int,
    day: int,
    scale: float,
    means: Floats,
    covs: Floats,
    chances: Floats,
    row: Floats,
) -> bool:
    """Update every mode by one signal's report, if it has one today, and learn from the miss."""
    count, covers, state = signals.counts[at, day], signals.covers[at, day], system.state[places.report[at]]
    if np.isnan(count):
        return False
    local = (learned.surprise[at] + _DISPERSION_WEIGHT) / (learned.reports[at] + _DISPERSION_WEIGHT)
    noisy = local * (signals.dispersion[at] / covers + signals.batch[at] * (covers >= LONG_REPORT))
    factor = scale / signals.exposure[at, day]
    relative = noisy + (covers < LONG_REPORT) * learned.weekday_doubt[at] / factor**2 / covers
    total = predicted = spreads = trusted = 0.0
    for kind in range(len(chances)):
        mean = max(means[kind, state], INTRODUCTIONS * scale)
        noise = signals.poisson[at, day] * mean + relative * mean**2 + signals.rounding[at, day]
        spread = max(covs[kind, state, state], 0.0) + noise
        ordinary, outlier = log_ordinary(count, mean, spread), log_outlier(count, mean)
        either = log_either(ordinary, outlier)
        trust = math.exp(ordinary - either)
        predicted, spreads = predicted + chances[kind] * mean, spreads + chances[kind] * spread
        chances[kind] *= math.exp(either) + 1e-300
        total, trusted = total + chances[kind], trusted + chances[kind] * trust
        _update(places, state, count, mean, spread / max(trust, 1e-9), means[kind], covs[kind], row)
    for kind in range(len(chances)):
        chances[kind] /= total
    trust, memory = trusted / total, math.exp(-covers / DISPERSION_DAYS)
    share = noisy * predicted**2 / spreads
    squared = min((count - predicted) ** 2 / spreads, 9.0)
    learned.surprise[at] = memory * learned.surprise[at] + share * local * squared
    learned.reports[at] = memory * learned.reports[at] + share
    if covers < LONG_REPORT:
        weight = trust / max(spreads / predicted**2 - relative + noisy, 1e-4) / covers / factor**2
        for back in range(covers):
            weekday, own = (day - back) % 7, _weekday(signals, learned, at, day - back)
            learned.excess[at, weekday] = signals.weekday_memory[at] * learned.excess[at, weekday] + weight * (
                own * count / predicted - 1
            )
            learned.precision[at, weekday] = signals.weekday_memory[at] * learned.precision[at, weekday] + weight
    return True


@compiled(**INNER)
def _update(
    places: Places, state: int, count: float, predicted: float, spread: float, mean: Floats, cov: Floats, row: Floats
) -> None:
    """Kalman's update, but logarithms move by the log of the miss, and numbers of people keep their relative error."""
    size, before = len(mean), max(mean[places.first_stage], 0.0) + _FEW
    for one in range(size):
        row[one] = cov[state, one]
    update(count - predicted, spread, mean, cov, row)
    bend = (predicted + _FEW) * math.log((count + _FEW) / (predicted + _FEW)) - (count - predicted)
    for one in range(places.first_amount):
        mean[one] += row[one] / spread * bend
    mean[LEVEL] = min(max(mean[LEVEL], LOWEST_LOG_RT), HIGHEST_LOG_RT)
    growth = (max(mean[places.first_stage], 0.0) + _FEW) / before
    for one in range(places.first_amount, size):
        mean[one] = max(mean[one], 0.0)
        for other in range(size):
            cov[one, other] *= growth
            cov[other, one] *= growth
