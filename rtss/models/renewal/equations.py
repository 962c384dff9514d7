"""The model as scalar equations: where each stands, and the parts that do not depend on the path."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtss.epidemic.counts import Floats, Integers
from rtss.models.renewal.epidemic import Epidemic
from rtss.models.renewal.lags import Lags
from rtss.models.renewal.priors import START_MEAN, START_SD, Movement
from rtss.statespace.sequential import Equations

# The first four equations. The first three states are theirs, and the fourth state is the depletion.
BEND, SLOPE, LEVEL, INFECT = range(4)
DEPLETION = 3
# The terms of the first three equations that a prior sets.
BEND_MEMORY_TERM, PHI_TERM, PULL_TERM, SLOPE_TERM, LEVEL_TERM, DEPLETION_TERM = 0, 2, 3, 4, 5, 6
# The daily sd in the log of a later signal's ratio to the first, such as deaths for each case; and its sd at first.
RATIO_DRIFT, RATIO_SD = 0.015, 3.0
# The correlation from one report to the next in what holidays and late reports do to the counts.
WOBBLE_MEMORY = 0.8


class Places(NamedTuple):
    """Numbers of equations, by signal where they are arrays; -1 where a signal has none.

    The terms of ``INFECT`` are the level and the generation's stages. Those of a ``total`` are itself, the infections,
    the delay's stages and any ratio. The states from ``first_amount`` on are numbers of people.
    """

    ratio: Integers
    total: Integers
    report: Integers
    infectious: int  # the generation's first stage, which takes in the day's infections
    first_amount: int
    first_stage: int


def blank_equations(epidemic: Epidemic) -> tuple[Equations, Places]:
    """The equations with their constant weights."""
    day, places = _one_day(epidemic.generation, tuple([(signal.delay, signal.drifts) for signal in epidemic.signals]))
    shape = len(day.state), epidemic.days
    system = day.copy()._replace(
        weight=day.weight.repeat(epidemic.days, axis=1), shift=np.zeros(shape), variance=np.zeros(shape)
    )
    _fill_signals(system, places, epidemic)
    return system, places


@lru_cache(maxsize=16)
def _one_day(generation: Lags, signals: tuple[tuple[Lags, bool], ...]) -> tuple[Equations, Places]:
    """For signals that are each a delay, and whether the ratio drifts. Observations come last in the day."""
    rows = list[tuple[int, list[tuple[int, float]]]]()

    def add(state: int, *terms: tuple[int, float]) -> int:
        rows.append((state, list(terms)))
        return len(rows) - 1

    def advance(stages: range, lags: Lags) -> int:
        for stage in reversed(stages):
            add(stage, (stage, lags.stay), (stage - 1 if stage > stages[0] else infections, 1 - lags.stay))
        return len(rows) - 1

    ratios = DEPLETION + np.cumsum([drifts for _, drifts in signals])
    infections = int(ratios[-1]) + 1
    chains = [generation, *(delay for delay, _ in signals)]
    edges = infections + 1 + len(signals) + np.cumsum([0, *(len(lags.weights) for lags in chains)])
    stages = [range(edges[at], edges[at + 1]) for at in range(len(chains))]

    add(BEND, (BEND, 0))
    add(SLOPE, (BEND, 1), (SLOPE, 0), (LEVEL, 0))
    add(LEVEL, (SLOPE, 1), (LEVEL, 1), (DEPLETION, 0))
    add(infections, (LEVEL, 0), *zip(stages[0], generation.weights, strict=True))
    ratio, total = np.full((2, len(signals)), -1)
    for at, (delay, drifts) in enumerate(signals):
        drifting = [int(ratios[at])] * drifts
        for state in drifting:
            ratio[at] = add(state, (state, 1))
        own, delayed = infections + 1 + at, zip(stages[at + 1], delay.weights, strict=True)
        total[at] = add(own, (own, 1), (infections, delay.pmf[0]), *delayed, *((state, 0) for state in drifting))
        advance(stages[at + 1], delay)
    infectious = advance(stages[0], generation)
    report = np.array([add(infections + 1 + at) for at in range(len(signals))])

    terms, size = [term for _, row in rows for term in row], int(edges[-1])
    followed, wanted = np.full(len(rows), -1), [LEVEL, INFECT, *ratio[ratio >= 0], *report]
    followed[wanted] = range(len(wanted))
    system = Equations(
        np.array([state for state, _ in rows], dtype=np.uint64),
        np.cumsum([0, *(len(row) for _, row in rows)]).astype(np.uint64),
        np.array([source for source, _ in terms], dtype=np.uint64),
        followed,
        np.array([[weight] for _, weight in terms], dtype=float),
        np.zeros((len(rows), 1)),
        np.zeros((len(rows), 1)),
        np.zeros(size),
        np.zeros((size, size)),
    )
    return system, Places(ratio, total, report, infectious, infections, int(edges[0]))


def _fill_signals(system: Equations, places: Places, epidemic: Epidemic) -> None:
    for signal, total, ratio in zip(epidemic.signals, places.total, places.ratio, strict=True):
        carried = system.weight[system.bounds[total]]
        carried[signal.starts] = 0
        if signal.log_ratio is not None:
            system.variance[ratio] = RATIO_DRIFT**2 + np.diff(signal.wobble, prepend=0) ** 2
        elif signal.drifts:
            before = np.append(0, signal.wobble[:-1])
            memory = np.maximum(WOBBLE_MEMORY, carried) * (before > 0)
            system.weight[system.bounds[ratio]] = memory * signal.wobble / np.where(before > 0, before, 1)
            system.variance[ratio] = (1 - memory**2) * signal.wobble**2


def impose(system: Equations, movement: Movement, opening: int, roughness: Floats | None = None) -> None:
    """Write a prior for log Rt into the equations; ``roughness`` multiplies the variance of its shocks by day."""
    until_opening, under_way, start_mean, start_cov = _prior_terms(movement)
    system.weight[: len(under_way)] = under_way
    system.weight[: len(under_way), : opening + 1] = until_opening
    system.variance[BEND] = movement.shock_variance * (1.0 if roughness is None else roughness)
    system.variance[LEVEL] = system.shift[LEVEL] = 0
    system.start_mean[: len(start_mean)], system.start_cov[: len(start_mean), : len(start_mean)] = start_mean, start_cov
    if roughness is not None:
        system.start_cov[:LEVEL, :LEVEL] *= roughness[0]


@lru_cache(maxsize=64)
def _prior_terms(movement: Movement) -> tuple[Floats, Floats, Floats, Floats]:
    """The first weights as columns, until the opening and after it; and the first states' mean and covariance."""
    weight = np.ones((2, DEPLETION_TERM + 1, 1))
    weight[:, BEND_MEMORY_TERM], weight[:, PHI_TERM] = movement.bend_memory, movement.phi
    weight[0, [PULL_TERM, SLOPE_TERM, DEPLETION_TERM]] = 0
    weight[1, [PULL_TERM, LEVEL_TERM, DEPLETION_TERM], 0] = -movement.pull, 1 - movement.reversion, movement.reversion
    (mean, sd), cov = movement.depletion, np.zeros((DEPLETION + 1, DEPLETION + 1))
    cov[:LEVEL, :LEVEL], cov[LEVEL, LEVEL] = movement.steady_cov[:LEVEL, :LEVEL], START_SD**2
    cov[DEPLETION, DEPLETION] = sd**2
    if movement.reversion:
        mean, cov[LEVEL:, LEVEL:] = START_MEAN, START_SD**2
    else:
        weight = weight[:, :DEPLETION_TERM]  # that one follows the path
    return weight[0], weight[1], np.array([0, 0, START_MEAN, mean]), cov
