"""Draws of the days to come: the components run on from their last states, and the renewal equation with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtss.components.base import Component, Days
from rtss.components.library import Autoregression
from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Average, Rival
from rtss.models.renewal.epidemic import INTRODUCTIONS, INTRODUCTIONS_VARIANCE
from rtss.models.renewal.equations import checked_block
from rtss.models.renewal.linearisation import LOG_RT_RANGE
from rtss.models.renewal.reading import Reading
from rtss.models.results import Paths

# What the past has not shown: the sd of a change in log Rt that passes in four generations, and of one error in the
# log of all the reports to come. Both were set on forecasts of influenza and COVID-19.
SURPRISE, REPORTING_SURPRISE = 0.14, 0.07
# Real epidemics turn sooner than the default rivals expect. In so many generations their log Rt has faded halfway to 0.
FADE_GENERATIONS = 4.0
# Far beyond any population, and within what the random generators take.
_MOST_INFECTIONS = 1e12


class Reporting(NamedTuple):
    """How infections become one signal. ``weekday`` starts on the first day to be drawn; ``unit`` is a rate's."""

    column: str | None
    delay: Floats
    exposure: float
    weekday: Floats
    poisson: float
    dispersion: float
    unit: float | None
    span: int  # the days of the last report, among which a rate is shared


class LastState(NamedTuple):
    """One rival on the last day.

    ``mean`` and ``cov`` are those of the components' states, and then of the logs of factors on the past infections:
    as the source of new infections, and as that of each signal.
    """

    weight: float
    sums: tuple[tuple[Component, ...], ...]  # of log Rt, and of each signal's log share
    mean: Floats
    cov: Floats
    infections: Floats  # of the last days, in reported cases
    log_share: float  # of the cases


@dataclass(frozen=True)
class ForecastStart:
    """All that a forecast needs. Effects, testing and imports stay as they were last seen."""

    states: list[LastState]
    days: Days
    offset: float
    fades: bool
    generation_time: Floats
    transmission: float
    transmission_dispersion: float
    earliest: Floats  # the infections before the region's first day, and from there to those of its first report
    imported: float
    susceptible: float
    signals: list[Reporting]


def forecast_start(reading: Reading, mixture: Average) -> ForecastStart:
    leader, region, options = mixture.rivals[0], reading.region, reading.options
    model, epidemic, signals = leader.model, leader.model.epidemic, []
    for at, (source, signal, noise) in enumerate(zip(options.sources, epidemic.signals, model.noises, strict=True)):
        own = {
            name.removeprefix(signal.prefix): value
            for name, value in model.params.items()
            if name.startswith(signal.prefix)
        }
        passing = region.holiday_factor[-1] * ((*options.completeness, 1)[0] or 1) if at == 0 else 1
        span, factor = int(signal.covers[signal.seen][-1]), model.noisiness(at)[-1]
        dispersion = float(factor * (own["dispersion"] + own["batch"] * span * signal.long[signal.seen][-1]))
        weekday = noise.weekday[-7:] / noise.weekday[-7:].mean() if epidemic.days >= 7 else np.ones(7)
        exposure, unit = float(signal.exposure[-1] / passing), own["scale"] if signal.is_rate else None
        signals.append(
            Reporting(source.column, signal.delay.pmf, exposure, weekday, own["poisson"], dispersion, unit, span)
        )
    memory = max(len(pmf) for pmf in (epidemic.generation.pmf, *(one.delay for one in signals)))
    # The padding takes the place of the days between the region's first and the epidemic's.
    earliest = leader.infections[: np.flatnonzero(epidemic.index_variance)[-1] + 1]
    earliest = np.pad(earliest, (memory + max(epidemic.start, 0), 0), "edge")
    heaviest = sorted(mixture.rivals, key=lambda rival: -rival.weight[-1])[:4]
    return ForecastStart(
        [_last_state(rival, memory) for rival in heaviest],
        model.days,
        float(model.offset[-1]),
        options.dynamics is None,
        epidemic.generation.pmf,
        model.params["transmission"],
        model.params["transmission_dispersion"],
        earliest[min(max(-epidemic.start, 0), len(earliest) - memory) :],
        float(epidemic.imported[-14:].mean()),
        np.inf if signals[0].unit else max(region.population - float(np.nansum(region.columns[0].counts)), 0.0),
        signals,
    )


def _last_state(rival: Rival, memory: int) -> LastState:
    model, (*_, mean, cov) = rival.model, rival.filtered
    epidemic, processes, first = model.epidemic, [rival.process, *model.shares], model.places.first_stage
    pairs = [pair for one in processes for pair in zip(one.outputs, one.blocks, strict=True)]
    states = [path + at for path, block in pairs for at in range(len(block.transition))]
    sources = rival.infections + model.sources - model.path.infections
    infections, reading = np.append(sources[:1].repeat(memory), sources)[-memory:], list(np.eye(len(mean))[states])
    for lags in (epidemic.generation, *(signal.delay for signal in epidemic.signals)):
        # One case more keeps the factor sane where there are none.
        tomorrow, row = lags.pmf[1:] @ infections[::-1][: len(lags.pmf) - 1] + 1, np.zeros(len(mean))
        row[first : (first := first + len(lags.weights))] = lags.weights / tomorrow
        reading.append(row)
    log_share, weights = float(model.path.log_shares[0, -1]), np.array(reading)
    centre = np.append(mean[states], np.zeros(len(reading) - len(states)))
    sums = tuple(one.components for one in processes)
    return LastState(
        rival.weight[-1], sums, centre, weights @ cov @ weights.T, infections * np.exp(log_share), log_share
    )


def draw_paths(start: ForecastStart, horizon: int, draws: int, rng: np.random.Generator) -> Paths:
    weights, days = np.array([state.weight for state in start.states]), _extended(start.days, horizon)
    chosen = rng.choice(len(weights), draws, p=weights / weights.sum())
    logs = np.empty((2 + len(start.signals), draws, horizon))
    past = np.empty((len(logs) - 1, draws, len(start.states[0].infections)))
    for at in np.unique(chosen):
        state, own = start.states[at], chosen == at
        logs[:, own], factors = _run_components(state, days, horizon, own.sum(), rng)
        logs[1:-1, own] -= state.log_share
        past[:, own] = np.exp(factors.clip(-3, 3)).T[..., None] * state.infections
    shares = np.exp(logs[1:-1].clip(-30, 30)) * rng.lognormal(0, REPORTING_SURPRISE, (len(start.signals), draws, 1))
    faded = 1 + start.fades * (np.arange(1, horizon + 1) / (FADE_GENERATIONS * days.generation)) ** 2
    log_rt = (logs[0] + start.offset) / faded + logs[-1]
    return _run_on(start, np.exp(log_rt.clip(*LOG_RT_RANGE)), past, shares, rng)


def _extended(days: Days, horizon: int) -> Days:
    """With the series as they last were, but that no later day is incomplete."""
    series = {
        name: np.append(values, np.full(horizon, values[-1] * (name != "calendar")))
        for name, values in days.series.items()
    }
    return Days(days.first, days.count + horizon, days.generation, series)


def _run_components(
    state: LastState, days: Days, horizon: int, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each sum and then the surprise, by draw and day; and the log factors by draw."""
    variances, axes = np.linalg.eigh(state.cov)
    last = state.mean + rng.standard_normal((draws, len(axes))) * np.sqrt(variances.clip(0)) @ axes.T
    size, surprise = len(axes) - len(state.sums), Autoregression(SURPRISE, 4 * days.generation)
    states, factors = np.column_stack([last[:, :size], np.zeros(draws)]), last[:, size:]
    transition, loadings = np.zeros((size + 1, size + 1)), np.zeros((len(state.sums) + 1, horizon, size + 1))
    shocks, first = rng.standard_normal((horizon, draws, size + 1)), 0
    for at, part in [*((at, part) for at, parts in enumerate(state.sums) for part in parts), (-1, surprise)]:
        block = checked_block(part, days.generation)
        own = slice(first, first := first + len(block.transition))
        transition[own, own] = block.transition
        loadings[at, :, own.start] = np.broadcast_to(part.loading(days), days.count)[-horizon:]
        shocks[..., own] *= block.shock_sd
        if block.jump_chance:
            sds = rng.choice(block.jump_sds, (horizon, draws)) * (rng.random((horizon, draws)) < block.jump_chance)
            shocks[..., own.start + block.jump_state] += rng.normal(0, sds)
        shocks[..., own] *= np.sqrt(np.broadcast_to(part.shock_days(days), days.count)[-horizon:, None, None])
    for day in range(horizon):
        shocks[day] = states = states @ transition.T + shocks[day]
    return np.einsum("shk,hdk->sdh", loadings, shocks), factors


def run_again(start: ForecastStart, rt: Floats, imported: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Cases by draw and day from a region's first on, for one path of Rt and the imports of all its days.

    The infections up to the first report are taken as they were fitted, since nobody in the file caused them.
    """
    history, first = np.split(start.earliest, [len(start.states[0].infections)])
    seeds = np.pad(first, (0, len(rt)))[: len(rt)] + np.pad(imported, (0, len(rt)))[: len(rt)]
    cases = start.signals[0]._replace(weekday=np.roll(start.signals[0].weekday, len(imported)))
    again = replace(start, susceptible=np.inf, imported=0.0, signals=[cases])
    rt = np.tile(rt * (np.arange(len(rt)) >= len(first)), (draws, 1))
    return _run_on(again, rt, np.tile(history, (2, draws, 1)), np.ones(1), rng, seeds).cases


def _run_on(
    start: ForecastStart,
    rt: Floats,
    past: Floats,
    shares: Floats,
    rng: np.random.Generator,
    seeds: Floats | float = 0.0,
) -> Paths:
    """The reports by draw and day. ``past`` has the earlier infections as sources, and then for each signal."""
    (draws, horizon), memory, generation_time = rt.shape, past.shape[2], start.generation_time[:0:-1]
    sources, new = np.asfortranarray(np.pad(past[0], ((0, 0), (0, horizon)))), np.empty((draws, horizon), order="F")
    found, left, rt = min(start.transmission, 1.0), np.full(draws, start.susceptible), rt.copy()
    arrivals, lucky = INTRODUCTIONS_VARIANCE / INTRODUCTIONS, start.transmission_dispersion
    introduced = arrivals * rng.poisson(INTRODUCTIONS / arrivals, (horizon, draws)) + np.reshape(seeds, (-1, 1))
    for day, now in enumerate(range(memory, memory + horizon)):
        if np.isfinite(start.susceptible):
            rt[:, day] *= left / max(start.susceptible, 1e-9)
        mean = rt[:, day] * (sources[:, now - len(generation_time) : now] @ generation_time)
        mean = np.minimum(mean * (rng.gamma(1 / lucky, lucky, draws) if lucky > 1e-6 else 1), _MOST_INFECTIONS)
        new[:, day] = np.minimum((found * rng.poisson(mean / found) if found > 1e-3 else mean) + introduced[day], left)
        left, extra, infectious = left - new[:, day], start.transmission - found, new[:, day] + start.imported
        sources[:, now] = extra * rng.gamma(infectious / extra) if extra > 1e-3 else infectious
    reports = {}
    for signal, earlier, share in zip(start.signals, past[1:], shares, strict=True):
        infections = np.column_stack([earlier, new + start.imported])
        delayed = sum(chance * infections[:, memory - lag :][:, :horizon] for lag, chance in enumerate(signal.delay))
        mean = delayed * share * signal.exposure * np.resize(signal.weekday, horizon) + 1e-12
        reports[signal.column] = _reported(signal, mean, rng)
    delays = {signal.column: signal.delay for signal in start.signals if signal.column}
    return Paths(reports[None], rt, {column: reports[column] for column in delays}, delays)


def _reported(signal: Reporting, mean: Floats, rng: np.random.Generator) -> Floats:
    # A gamma takes what the Poisson draw, or rounding where the reports are more exact than that, leaves.
    counting = signal.unit is None and signal.poisson >= 0.5
    spare = np.maximum((signal.poisson - counting) * mean + signal.dispersion * mean**2, 1e-9 * mean**2)
    rate = rng.gamma(mean**2 / spare, spare / mean)
    if signal.unit is not None:
        return signal.unit * rate
    rate = np.minimum(rate, 1e3 * _MOST_INFECTIONS)
    return rng.poisson(rate).astype(float) if counting else np.floor(rate + rng.random(rate.shape))
