"""Draws of the days to come, by running the renewal equation on from the posterior of the last day."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Average, Part
from rtss.models.renewal.epidemic import INTRODUCTIONS, INTRODUCTIONS_VARIANCE
from rtss.models.renewal.equations import DEPLETION, DEPLETION_TERM, LEVEL, SLOPE
from rtss.models.renewal.linearisation import HIGHEST_LOG_RT, LOWEST_LOG_RT
from rtss.models.renewal.options import TRANSMISSION, RenewalOptions
from rtss.models.renewal.region import Region
from rtss.models.results import Paths

# The generations in which the trend of log Rt dies away, and in which log Rt itself has faded halfway to 0.
TREND_GENERATIONS, FADE_GENERATIONS = 1.0, 4.0
# The least sd of the unforeseen change in log Rt over one generation.
LEAST_CHANGE = 0.04
# What the past has not shown: the sd of such changes in log Rt over one generation, and of one error in the log of
# all the reports to come.
SURPRISE, REPORTING_SURPRISE = 0.1, 0.07
# Far beyond any population, and within what the random generators take.
_MOST_INFECTIONS = 1e12


@dataclass(frozen=True)
class Reporting:
    """How infections become reports. ``weekday`` starts on the first day to be drawn; ``unit`` is a rate's."""

    delay: Floats
    exposure: float | Floats  # one for all, or a column with one for each draw
    weekday: Floats
    poisson: float
    dispersion: float
    unit: float | None
    span: int  # the days of the last report, among which a rate is shared


@dataclass(frozen=True)
class ForecastStart:
    """All that a forecast needs. Effects, testing and imports stay as they were last seen.

    ``mean`` and ``cov`` are those of the last day's slope and level of log Rt, and of the logs of two factors on the
    past infections: as the source of new infections, and as the source of reports.
    """

    mean: Floats
    cov: Floats
    change: float  # the sd of the unforeseen change in log Rt over one generation
    generation_time: Floats
    transmission: float
    infections: Floats
    earliest: Floats  # as many before the region's first day, and from there to those of its first report
    imported: float
    susceptible: float
    reporting: Reporting


def outlook(
    mixture: Average, region: Region, options: RenewalOptions, parameters: Mapping[str, float]
) -> ForecastStart:
    model = mixture.leader.model
    epidemic, cases, noise = model.epidemic, model.epidemic.signals[0], model.noises[0]
    weights = np.array([part.weight[-1] for part in mixture.parts])
    means, covs = (np.array(values) for values in zip(*map(_last_state, mixture.parts), strict=True))
    mean = weights @ means
    cov = np.einsum("p,pij->ij", weights, covs) + (weights * (means - mean).T) @ (means - mean)
    generation = epidemic.generation.mean
    shocks = weights @ [part.movement.steady_cov[SLOPE, SLOPE] for part in mixture.parts]
    infections = np.maximum(mixture.mean([part.infections for part in mixture.parts]), 0)
    memory = max(len(epidemic.generation.pmf), len(cases.delay.pmf))
    padded = np.concatenate([np.full(memory, infections[0]), infections])
    # The padding takes the place of the days between the region's first and the epidemic's.
    earliest = np.pad(
        infections[: np.flatnonzero(epidemic.index_variance)[-1] + 1], (memory + max(epidemic.start, 0), 0), "edge"
    )
    exposure = cases.exposure[-1] / region.holiday_factor[-1] / ((*options.completeness, 1)[0] or 1)
    span = int(cases.covers[cases.seen][-1])
    reporting = Reporting(
        cases.delay.pmf,
        float(exposure),
        noise.weekday[-7:] / noise.weekday[-7:].mean() if epidemic.days >= 7 else np.ones(7),
        parameters["poisson"],
        float(noise.dispersion.by_day[-1] + noise.batch.by_day[-1] * span * cases.long[cases.seen][-1]),
        parameters.get("scale"),
        span,
    )
    so_far = 0.0 if cases.is_rate else float(np.nansum(region.columns[0].counts))
    return ForecastStart(
        mean,
        cov,
        max(float(np.sqrt(shocks)) * generation, LEAST_CHANGE),
        epidemic.generation.pmf,
        parameters[TRANSMISSION],
        padded[-memory:] + np.pad(epidemic.imported, (memory, 0))[-memory:],
        earliest[min(max(-epidemic.start, 0), len(earliest) - memory) :],
        float(epidemic.imported[-14:].mean()),
        np.inf if cases.is_rate else max(region.population - so_far, 0.0),
        reporting,
    )


def _last_state(part: Part) -> tuple[Floats, Floats]:
    model, filtered = part.model, part.filtered
    generation, delay, first = model.epidemic.generation, model.epidemic.signals[0].delay, model.places.first_stage
    reading = np.zeros((4, len(filtered.last_mean)))
    reading[0, SLOPE] = reading[1, LEVEL] = 1
    reading[0, DEPLETION] = 0 if part.movement.reversion else model.system.weight[DEPLETION_TERM, -1]
    newest_first = (np.maximum(part.infections, 0) + model.epidemic.imported)[::-1]
    for row, lags in enumerate((generation, delay), 2):
        tomorrow = lags.pmf[1 : len(newest_first) + 1] @ newest_first[: len(lags.pmf) - 1]
        # One case more keeps the factor sane where there are none.
        reading[row, first : first + len(lags.weights)] = lags.weights / (tomorrow + 1)
        first += len(lags.weights)
    mean = np.array([reading[0] @ filtered.last_mean, filtered.last_mean[LEVEL] + model.offset[-1], 0, 0])
    return mean, reading @ filtered.last_cov @ reading.T


def draw_paths(view: ForecastStart, horizon: int, draws: int, rng: np.random.Generator) -> Paths:
    variances, axes = np.linalg.eigh(view.cov)
    slope, level, *factors = (
        view.mean + rng.standard_normal((draws, 4)) * np.sqrt(np.maximum(variances, 0)) @ axes.T
    ).T
    generation = view.generation_time @ np.arange(len(view.generation_time))
    keeps, log_rt = np.exp(-1 / (TREND_GENERATIONS * generation)), np.empty((draws, horizon))
    shocks = rng.standard_normal((horizon, draws)) * view.change / generation * np.sqrt(1 - keeps**2)
    for day in range(horizon):
        slope = keeps * slope + shocks[day]
        log_rt[:, day] = level = level + slope
    log_rt /= 1 + (np.arange(1, horizon + 1) / (FADE_GENERATIONS * generation)) ** 2
    # Surprises fade too, but new ones keep coming, so that a distant Rt is not known to be 1.
    lasts, surprise = np.exp(-1 / (FADE_GENERATIONS * generation)), np.zeros(draws)
    for day, news in enumerate(rng.standard_normal((horizon, draws)) * SURPRISE / np.sqrt(generation)):
        surprise = lasts * surprise + news
        log_rt[:, day] += surprise
    sources, reported = (np.outer(np.exp(np.clip(factor, -3, 3)), view.infections) for factor in factors)
    exposure = view.reporting.exposure * rng.lognormal(0, REPORTING_SURPRISE, (draws, 1))
    unsure = replace(view, reporting=replace(view.reporting, exposure=exposure))
    return _run_on(unsure, np.exp(np.clip(log_rt, LOWEST_LOG_RT, HIGHEST_LOG_RT)), sources, reported, rng)


def run_again(view: ForecastStart, rt: Floats, imported: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Reports by draw and day from a region's first on, for one path of Rt and the imports of all its days.

    The infections up to the first report are taken as they were fitted, since nobody in the file caused them.
    """
    history, first = np.split(view.earliest, [len(view.infections)])
    given = np.arange(len(rt)) < len(first)
    seeds = np.pad(first, (0, len(rt)))[: len(rt)] + np.pad(imported, (0, len(rt)))[: len(rt)]
    reporting = replace(view.reporting, weekday=np.roll(view.reporting.weekday, len(imported)))
    again, history = replace(view, susceptible=np.inf, imported=0.0, reporting=reporting), np.tile(history, (draws, 1))
    return _run_on(again, np.tile(rt * ~given, (draws, 1)), history, history, rng, seeds).cases


def _run_on(
    view: ForecastStart,
    rt: Floats,
    sources: Floats,
    reported: Floats,
    rng: np.random.Generator,
    seeds: Floats | float = 0.0,
) -> Paths:
    """Infections and their reports, by draw and day, for these paths of Rt, earlier infections and seeds."""
    (draws, horizon), memory, reporting = rt.shape, sources.shape[1], view.reporting
    sources, reported = (np.asfortranarray(np.pad(past, ((0, 0), (0, horizon)))) for past in (sources, reported))
    generation_time, delay = view.generation_time[:0:-1], reporting.delay[::-1]
    found, left, rt = min(view.transmission, 1.0), np.full(draws, view.susceptible), rt.copy()
    arrivals = INTRODUCTIONS_VARIANCE / INTRODUCTIONS
    introduced = arrivals * rng.poisson(INTRODUCTIONS / arrivals, (horizon, draws)) + np.reshape(seeds, (-1, 1))
    expected = np.empty((draws, horizon))
    for day in range(horizon):
        now = memory + day
        if np.isfinite(view.susceptible):
            rt[:, day] *= left / max(view.susceptible, 1e-9)
        mean = np.minimum(
            rt[:, day] * (sources[:, now - len(generation_time) : now] @ generation_time), _MOST_INFECTIONS
        )
        new = np.minimum((found * rng.poisson(mean / found) if found > 1e-3 else mean) + introduced[day], left)
        left, reported[:, now] = left - new, new
        extra, infectious = view.transmission - found, new + view.imported
        sources[:, now] = extra * rng.gamma(infectious / extra) if extra > 1e-3 else infectious
        expected[:, day] = reported[:, now + 1 - len(delay) : now + 1] @ delay
    mean = (expected + view.imported) * reporting.exposure * np.resize(reporting.weekday, horizon) + 1e-12
    variance = reporting.poisson * mean + reporting.dispersion * mean**2
    # A gamma takes what the Poisson draw, or rounding where the reports are more exact than that, leaves.
    counting = reporting.unit is None and reporting.poisson >= 0.5
    spare = np.maximum(variance - counting * mean, 1e-9 * mean**2)
    rate = rng.gamma(mean**2 / spare, spare / mean)
    if reporting.unit is not None:
        return Paths(reporting.unit * rate, rt)
    cases = (
        rng.poisson(np.minimum(rate, 1e3 * _MOST_INFECTIONS)) if counting else np.floor(rate + rng.random(rate.shape))
    )
    return Paths(cases.astype(float), rt)
