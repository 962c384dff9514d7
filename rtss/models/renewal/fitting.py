"""One region's posterior at given parameters, reduced to the few arrays that its results need."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtss.components.base import Sum
from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Average, Normal, Rival, anchored, average, check_finite, mixed
from rtss.models.renewal.epidemic import Epidemic
from rtss.models.renewal.estimation import Estimate
from rtss.models.renewal.flags import flag_codes
from rtss.models.renewal.forecasting import ForecastStart, forecast_start
from rtss.models.renewal.linearisation import LOG_RT_RANGE, Linearisation
from rtss.models.renewal.preparation import prepare
from rtss.models.renewal.reading import SURE, Reading
from rtss.models.renewal.realtime import filter_log_rt
from rtss.models.renewal.shares import log_ratios, notes_on_shares
from rtss.models.renewal.specification import FEW_RIVALS, PILOT, RIVALS, START
from rtss.statespace.sequential import run_filter, run_smoother

# log Rt also varies by about this much from day to day, which no reports can show. It only widens the band.
JITTER_SD = 0.004


class Shift(NamedTuple):
    """What terms and a shared path add to a region's log Rt, by its days; and the rivals for the rest.

    The squares of the columns of ``deviations`` sum to its variance. The first belong to the terms: they are the
    regressors times a root of their covariance.
    """

    mean: Floats
    deviations: Floats
    rivals: tuple[Sum, ...]


@dataclass(frozen=True)
class Fit:
    """Daily arrays run over the region's days, history included. Rt and ratios are held as their logarithms."""

    estimate: Estimate
    smoothed: Normal
    filtered: Normal
    responses: Floats  # of log Rt, to each column of the shift's deviations
    expected: Floats
    predicted: Normal  # each report, from the earlier ones
    residuals: Floats
    ratios: list[Normal]  # of each further signal to the cases
    flag_codes: np.ndarray
    weights: dict[str, float]  # of the rivals, by name
    loglikelihood: float
    notes: list[str]
    forecast_start: ForecastStart


def linearised(reading: Reading, params: Mapping[str, float], shift: Shift | None = None) -> list[Linearisation]:
    """The model about its mode: one for each signal that may be the steady one."""
    rivals = shift.rivals if shift else reading.options.rivals
    point = reading.point._replace(params=params, dynamics=rivals[0] if len(rivals) == 1 else PILOT)
    models = list(map(Linearisation, anchored(point._replace(offset=reading.on_days(shift.mean)) if shift else point)))
    for model in models:
        model.learn_weekdays()
        # The reading has done most of the work, unless the model is no longer the pilot's.
        for _ in range(2 if len(models) == 1 and model.dynamics is PILOT else 4):
            model.step()
    return models


def posterior(reading: Reading, params: Mapping[str, float], shift: Shift | None = None) -> Average:
    mixture = average(linearised(reading, params, shift), shift.rivals if shift else reading.options.rivals)
    # A rate's density is in its own unit.
    units = [one.seen.sum() * np.log(params.get(one.prefix + "scale", 1)) for one in reading.point.epidemic.signals]
    return replace(mixture, loglikelihood=float(mixture.loglikelihood - sum(units)))


def conclude(reading: Reading, estimate: Estimate, shift: Shift | None = None) -> Fit:
    params, options, imported = estimate.params, reading.options, reading.prepared.imported_reports
    mixture = posterior(reading, params, shift)
    leader, unit = mixture.rivals[0], params.get("scale", 1.0)
    epidemic, cases = leader.model.epidemic, leader.model.epidemic.signals[0]
    responses = _responses(leader, reading.on_days(shift.deviations)) if shift else np.zeros((epidemic.days, 0))
    (mean, variance), expected = _either_reading(reading, params, mixture)
    # No delay is known to better than a sixth, which matters where Rt is changing.
    variance = variance + (responses**2).sum(axis=1) + (np.gradient(mean) * cases.delay.mean / 6) ** 2

    live = prepare(reading.region, replace(options, fixed=params), causal=True).epidemic
    offset = live.from_region(shift.mean, shift.mean[0]) if shift else np.zeros(live.days)
    filtered = filter_log_rt(live, params, FEW_RIVALS if options.rivals is RIVALS else options.rivals, offset)
    levels = [_fading_back(epidemic, mean, variance), _unknown_until_reported(live, *filtered)]
    check_finite(*levels[0], *levels[1])
    for at, level in enumerate(levels):
        wider = level.variance + JITTER_SD**2 + options.generation_time_variance(level.mean.clip(*LOG_RT_RANGE))
        levels[at] = Normal(level.mean.clip(*LOG_RT_RANGE), np.minimum(wider, 4))

    expected, predicted = expected + imported, _predicted(leader)
    expected[: epidemic.opening + round(cases.delay.mean)] = 0
    weights: dict[str, float] = {}
    for rival in mixture.rivals:
        weights[rival.dynamics.name] = weights.get(rival.dynamics.name, 0) + float(rival.weight.mean())
    ratios = log_ratios(reading, mixture)
    return Fit(
        estimate,
        levels[0],
        levels[1],
        epidemic.to_region(responses, 0.0),
        unit * epidemic.to_region(expected, 0.0),
        Normal(
            unit * epidemic.to_region(predicted.mean + cases.totals(imported), np.nan),
            unit**2 * epidemic.to_region(predicted.variance, np.nan),
        ),
        epidemic.to_region((cases.counts - predicted.mean) / np.sqrt(predicted.variance), np.nan),
        [Normal(*(epidemic.to_region(values, np.nan) for values in ratio)) for ratio in ratios],
        flag_codes(reading, leader.model, variance),
        weights,
        mixture.loglikelihood,
        notes_on_shares(reading, leader, ratios),
        forecast_start(reading, mixture),
    )


def _either_reading(reading: Reading, params: Mapping[str, float], mixture: Average) -> tuple[Normal, Floats]:
    """Log Rt and the expected reports, mixed about each unsure change in reporting with those of its other reading."""
    leader, epidemic, expected = mixture.rivals[0], reading.point.epidemic, mixture.mean(map(_expected, mixture.rivals))
    if reading.other is None:
        return mixture.log_rt, expected
    days, weight = np.arange(epidemic.days), np.zeros(epidemic.days)
    for signal, changes in zip(epidemic.signals, reading.changes, strict=True):
        for edges, chance in changes:
            distance = np.maximum(edges[0] - signal.delay.reach - days, days - edges[-1]).clip(0)
            near = np.exp(-((distance / epidemic.generation.mean / 4) ** 2))
            weight = np.maximum(weight, (chance < SURE) * min(chance, 1 - chance) * near)
    points = anchored(reading.other._replace(params=params, dynamics=leader.model.dynamics, offset=leader.model.offset))
    model = Linearisation(next(point for point in points if point.params == leader.model.params))
    model.step()
    other = Rival(model, model.dynamics)
    log_rt = mixed(np.array([1 - weight, weight]), [mixture.log_rt, other.log_rt])
    return log_rt, expected + weight * (_expected(other) - expected)


def _responses(rival: Rival, columns: Floats) -> Floats:
    """How the smoothed log Rt moves if a column is added to it, once the region's own path has taken back its part."""
    system, model, responses = rival.system, rival.model, columns.copy()
    shift = np.zeros(system.shift.shape)
    shift[model.places.report] = 0 * system.shift[model.places.report]
    nudged = system._replace(shift=shift, start_mean=0 * system.start_mean)
    for column, response in zip(columns.T, responses.T, strict=True):
        shift[model.places.infect] = model.offspring * column
        response += run_smoother(nudged, run_filter(nudged)).mean[model.log_rt_row]
    return responses


def _fading_back(epidemic: Epidemic, mean: Floats, variance: Floats) -> Normal:
    """Log Rt on the region's days. Before the opening there is only the prior, into which the first value fades."""
    mean, variance = epidemic.to_region(mean, 0.0), epidemic.to_region(variance, 0.0)
    opening = max(epidemic.start + epidemic.opening, 0)
    memory = np.exp(-np.arange(opening, 0, -1) / (2 * epidemic.generation.mean))
    mean[:opening] = memory * mean[opening]
    variance[:opening] = memory**2 * variance[opening] + (1 - memory**2) * START[1] ** 2
    return Normal(mean, variance)


def _unknown_until_reported(epidemic: Epidemic, mean: Floats, variance: Floats) -> Normal:
    first = epidemic.signals[0].seen.argmax()
    mean[:first], variance[:first] = 0, START[1] ** 2
    return Normal(epidemic.to_region(mean, 0.0), epidemic.to_region(variance, START[1] ** 2))


def _expected(rival: Rival) -> Floats:
    """The reports by day, without that day's chance in transmission."""
    model, infect = rival.model, rival.model.places.infect
    offspring = rival.infections - rival.system.variance[infect] * rival.smoothed.score[infect]
    return model.scale(0) * model.lagged(
        np.maximum(offspring, model.expected / 10), model.epidemic.signals[0].delay.pmf
    )


def _predicted(rival: Rival) -> Normal:
    """Each report given the earlier ones. An outlier is not excused."""
    model, cases = rival.model, rival.model.epidemic.signals[0]
    errors, variances = (values[0] for values in model.innovations(rival.filtered, rival.system))
    variances = np.maximum(variances - model.moments[0].variance * (1 / model.noises[0].weight - 1), 1e-9)
    return Normal(np.maximum(cases.counts - errors, 0), np.where(cases.seen, variances, np.nan))
