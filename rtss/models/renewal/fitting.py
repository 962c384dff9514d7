"""The whole fit of one region, reduced to the few arrays that its results need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, product

import numpy as np

from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Average, Normal, average, check_finite
from rtss.models.renewal.backlogs import Backlog, find_backlogs
from rtss.models.renewal.epidemic import Epidemic
from rtss.models.renewal.equations import INFECT, LEVEL
from rtss.models.renewal.forecasting import ForecastStart, outlook
from rtss.models.renewal.linearisation import HIGHEST_LOG_RT, LOWEST_LOG_RT, Linearisation
from rtss.models.renewal.options import TRANSMISSION, RenewalOptions
from rtss.models.renewal.preparation import Prepared, prepare
from rtss.models.renewal.priors import JITTER_SD, START_SD, Movement, chosen_movements, pilot
from rtss.models.renewal.realtime import FILTER_START_SD, filter_log_rt
from rtss.models.renewal.region import Region
from rtss.statespace.sequential import run_filter, run_smoother

# The rival noises of transmission, with their chances before the data: a small sample of a large epidemic; every case
# of an outbreak; and every case with superspreading, where the dispersion k of those infected is a quarter.
TRANSMISSIONS = {0.0: 0.15, 1.0: 0.45, 5.0: 0.4}
# Every case is seldom found in a large epidemic: the odds of that are halved at this many cases, and fall on from there
# to the second share.
TRACEABLE_CASES, _LEAST_TRACED = 1000, 0.02
# The noise that is assumed until they are weighed, and how far one may trail the best in log evidence at each weighing.
_UNDECIDED, _IN_THE_RUNNING = 0.5, (7.0, 6.0, 6.0)
# What the fit may miss of a day's expectation when the zeros are read again, as a relative variance.
_FIT_DOUBT = 0.03
# Rt is uninformed where log Rt is this uncertain, or fewer people than this are infectious.
UNINFORMED_SD, UNINFORMED_CASES = 0.3, 1.0
_WIDEST_VARIANCE = 4.0

FLAGS = ("accumulated", "awaited", "missing", "correction", "outlier", "backlog", "holiday", "uninformed")
_FLAG_TEXTS = np.array([";".join(compress(FLAGS, on)) for on in product((0, 1), repeat=len(FLAGS))], dtype=object)


@dataclass(frozen=True)
class Settled:
    """A region whose reports have been read, with the path and the noise that fit them under the pilot prior."""

    region: Region
    options: RenewalOptions
    prepared: Prepared
    model: Linearisation
    backlogs: list[Backlog]

    def on_days(self, daily: np.ndarray) -> np.ndarray:
        """Terms on the region's days, on those of the fit. Before the first they stay as they were on it."""
        return self.model.epidemic.from_region(daily, daily[0])


@dataclass(frozen=True)
class Shift:
    """What terms and a shared path add to a region's log Rt, by its days; and columns whose squares sum to its doubt.

    The first columns of ``doubts`` belong to the terms: they are the regressors times a root of their covariance.
    """

    mean: Floats
    doubts: Floats
    movements: Sequence[Movement]


@dataclass(frozen=True)
class Fit:
    """Daily arrays run over the region's days, history included. Rt is held as its logarithm."""

    smoothed: Normal
    filtered: Normal
    responses: Floats  # of log Rt, to each column of the shift's doubts
    expected: Floats
    predicted: Normal  # each report, from the earlier ones
    residuals: Floats
    flag_codes: np.ndarray
    parameters: dict[str, float]
    log_errors: dict[str, float]
    families: dict[str, float]
    loglikelihood: float
    outlook: ForecastStart

    @property
    def flags(self) -> np.ndarray:
        return _FLAG_TEXTS[self.flag_codes]


def settle(region: Region, options: RenewalOptions) -> Settled:
    prepared = prepare(region, options)
    has_terms = bool(options.terms) or options.date_effects
    rivals = _transmissions(options, prepared.epidemic)
    transmission = _UNDECIDED if len(rivals) > 1 else next(iter(rivals))
    model = Linearisation(
        prepared.epidemic, pilot(prepared.epidemic.generation.mean, has_terms), options.fixed, transmission
    )
    model.iterate(1, learn=False)
    model.learn_weekdays()
    model.iterate(2)
    model.learn_weekdays()
    model.converge()

    model.linearise()
    doubts = [noise.dispersion.by_day + noise.batch.by_day + _FIT_DOUBT for noise in model.noises]
    prepared = prepared.reread([moments.daily for moments in model.moments], doubts)
    _adopt(model, prepared.epidemic)
    if backlogs := find_backlogs(model, max(rivals)):
        cases, *others = model.epidemic.signals
        for backlog in backlogs:
            cases = cases.merged(*backlog)
        _adopt(model, replace(model.epidemic, signals=(cases, *others)))
    return Settled(region, options, prepared, model, backlogs)


def _adopt(model: Linearisation, epidemic: Epidemic) -> None:
    """Take another reading of the reports, and if it differs let the path catch up."""
    changed = [old.covers != new.covers for old, new in zip(model.epidemic.signals, epidemic.signals, strict=True)]
    changed = [
        moved | (old.seen != new.seen)
        for moved, old, new in zip(changed, model.epidemic.signals, epidemic.signals, strict=True)
    ]
    if np.any(changed):
        model.set_epidemic(epidemic)
        model.distrust_afresh(changed)
        model.converge()


def _transmissions(options: RenewalOptions, epidemic: Epidemic) -> dict[float, float]:
    if TRANSMISSION in options.fixed:
        return {options.fixed[TRANSMISSION]: 1.0}
    # A rate is taken of a large epidemic, of which any counts are a small sample.
    if any(source.is_rate for source in options.sources):
        return {0.0: 1.0}
    traced = max(1 / (1 + np.nansum(epidemic.signals[0].counts) / TRACEABLE_CASES), _LEAST_TRACED)
    return {value: chance * (traced if value else 1) for value, chance in TRANSMISSIONS.items()}


def posterior(settled: Settled, shift: Shift | None) -> Average:
    options, model = settled.options, settled.model
    movements = chosen_movements(model.epidemic.generation.mean, options.fixed, False)
    if shift is not None:
        model.offset, movements = settled.on_days(shift.mean), tuple(shift.movements)
    rivals = [
        (model.rival(value), float(np.log(chance))) for value, chance in _transmissions(options, model.epidemic).items()
    ]
    for rival, _ in rivals:
        rival.iterate(1)
    for reach in _IN_THE_RUNNING:
        evidences = np.array([log_chance + rival.step_and_weigh() for rival, log_chance in rivals])
        check_finite(evidences)
        rivals = [rivals[at] for at in np.argsort(-evidences) if evidences[at] > evidences.max() - reach]
        if all(rival.settled for rival, _ in rivals):
            break
    model.release()
    for rival, _ in rivals:
        rival.linearise()
    return average(rivals, movements)


def conclude(settled: Settled, shift: Shift | None = None) -> Fit:
    region, options, mixture = settled.region, settled.options, posterior(settled, shift)
    model, scales = mixture.leader.model, settled.prepared.scales
    epidemic, cases = model.epidemic, model.epidemic.signals[0]
    level = mixture.level
    responses = _responses(mixture, settled.on_days(shift.doubts)) if shift else np.zeros((epidemic.days, 0))
    level = Normal(level.mean, level.variance + (responses**2).sum(axis=1) + JITTER_SD**2)
    parameters, log_errors = _parameters(mixture, options, scales)

    live = prepare(region, replace(options, fixed=parameters), causal=True).epidemic
    offset = np.zeros(live.days) if shift is None else live.from_region(shift.mean, shift.mean[0])
    own = (
        chosen_movements(live.generation.mean, options.fixed, False)
        if {"sigma_r", "phi"} & set(options.fixed)
        else None
    )
    filtered = filter_log_rt(live, offset, parameters, own)
    filtered = Normal(live.to_region(filtered.mean, 0.0), live.to_region(filtered.variance, FILTER_START_SD**2))
    smoothed = _fading_back(epidemic, level)
    check_finite(*smoothed, *filtered)

    unit, offspring = scales.get("scale", 1.0), mixture.mean([part.expected for part in mixture.parts])
    offspring = np.maximum(offspring, model.expected / 10)
    expected = model.scale(0) * model.lagged(offspring, cases.delay.pmf) + settled.prepared.imported_reports
    expected[: epidemic.opening + round(cases.delay.mean)] = 0
    predicted = _predicted(mixture)
    families: dict[str, float] = {}
    for part in mixture.parts:
        families[part.movement.family] = families.get(part.movement.family, 0) + float(part.weight.mean())
    return Fit(
        _bounded(smoothed, options),
        _bounded(filtered, options),
        epidemic.to_region(responses, 0.0),
        unit * epidemic.to_region(expected, 0.0),
        Normal(
            unit * epidemic.to_region(predicted.mean + cases.totals(settled.prepared.imported_reports), np.nan),
            unit**2 * epidemic.to_region(predicted.variance, np.nan),
        ),
        epidemic.to_region((cases.counts - predicted.mean) / np.sqrt(predicted.variance), np.nan),
        _flag_codes(settled, model, level.variance),
        parameters,
        log_errors,
        families,
        mixture.loglikelihood - cases.seen.sum() * np.log(unit),
        outlook(mixture, region, options, parameters),
    )


def _responses(mixture: Average, columns: Floats) -> Floats:
    """How the smoothed log Rt moves if a column is added to it, once the region's own path has taken back its part."""
    system, responses = mixture.leader.with_movement(), columns.copy()
    offspring, places = system.weight[system.bounds[INFECT]], mixture.leader.model.places
    shift = np.zeros(system.shift.shape)
    shift[places.report] = 0 * system.shift[places.report]
    nudged = system._replace(shift=shift, start_mean=0 * system.start_mean)
    for column, response in zip(columns.T, responses.T, strict=True):
        shift[INFECT] = offspring * column
        response += run_smoother(nudged, run_filter(nudged)).mean[LEVEL]
    return responses


def _fading_back(epidemic: Epidemic, level: Normal) -> Normal:
    """Log Rt on the region's days. Before the opening there is only the prior, into which the first value fades."""
    mean, variance = epidemic.to_region(level.mean, 0.0), epidemic.to_region(level.variance, 0.0)
    opening = max(epidemic.start + epidemic.opening, 0)
    memory = np.exp(-np.arange(opening, 0, -1) / (2 * epidemic.generation.mean))
    mean[:opening] = memory * mean[opening]
    variance[:opening] = memory**2 * variance[opening] + (1 - memory**2) * START_SD**2
    return Normal(mean, variance)


def _bounded(level: Normal, options: RenewalOptions) -> Normal:
    mean = np.clip(level.mean, LOWEST_LOG_RT, HIGHEST_LOG_RT)
    return Normal(mean, np.minimum(level.variance + options.generation_time_variance(mean), _WIDEST_VARIANCE))


def _predicted(mixture: Average) -> Normal:
    """Each report given the earlier ones. An outlier is not excused."""
    leader = mixture.leader
    model, report = leader.model, leader.model.places.report[0]
    moments, cases, at = model.moments[0], model.epidemic.signals[0], leader.system.followed[report]
    mean = cases.counts - leader.system.shift[report] + leader.filtered.mean[:, at]
    variance = leader.filtered.cov[:, at, leader.system.state[report]] + leader.system.variance[report]
    variance = np.maximum(variance - moments.variance * (1 / model.noises[0].trust - 1), 1e-9)
    return Normal(np.maximum(mean, 0), np.where(cases.seen, variance, np.nan))


def _parameters(
    mixture: Average, options: RenewalOptions, scales: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """The region's own parameters, and the standard errors of the logarithms of those that have one."""
    model, values, log_errors = mixture.leader.model, dict(scales), dict[str, float]()
    for signal, noise, log_ratio in zip(model.epidemic.signals, model.noises, model.log_ratios, strict=True):
        own = {name: variance.value for name, variance in noise.variances.items()}
        units = scales.get(signal.prefix + "scale", 1) / scales.get("scale", 1)
        own |= {
            "weekday_sd": noise.weekday_sd,
            "weekday_memory": noise.weekday_memory,
            "ratio": np.exp(log_ratio[0]) * units,
        }
        values |= {signal.prefix + name: value for name, value in own.items()}
        log_errors |= {signal.prefix + name: variance.log_error for name, variance in noise.variances.items()}
    values[TRANSMISSION] = mixture.mean([part.model.transmission for part in mixture.parts]).mean()
    values["poisson"] = mixture.mean([part.model.noises[0].poisson.value for part in mixture.parts]).mean()
    return {name: float({**values, **options.fixed}[name]) for name in options.ranges}, log_errors


def _flag_codes(settled: Settled, model: Linearisation, variance: Floats) -> np.ndarray:
    """By the region's days, a bit for each of ``FLAGS``."""
    epidemic, region, cases = model.epidemic, settled.region, model.epidemic.signals[0]
    reported, backlog = region.columns[0], np.zeros(epidemic.days, dtype=bool)
    for first, last, _ in settled.backlogs:
        backlog[first : last + 1] = True
    reading = settled.prepared.readings[0]
    days, near = np.arange(epidemic.days), np.zeros(epidemic.days, dtype=bool)
    reach = max(7, round(epidemic.generation.mean))
    for signal in epidemic.signals:
        covered = np.flatnonzero(signal.covered)
        near |= np.searchsorted(covered, days - reach) < np.searchsorted(
            covered, days + reach + round(signal.delay.mean), "right"
        )
    few = model.infectiousness() * epidemic.generation.mean < UNINFORMED_CASES
    uninformed = few | ~near | (variance > UNINFORMED_SD**2) | (days < epidemic.opening)
    dropped = epidemic.to_region(~cases.seen & (cases.covers > 0) & ~reading.awaited & ~backlog, False)
    before = np.arange(region.days) < epidemic.start + epidemic.opening + round(cases.delay.mean)
    marks = (
        epidemic.to_region(reading.covers != 1, False) | (reported.covers != 1),
        epidemic.to_region(reading.awaited, False),
        np.where(before, np.isnan(reported.counts) & (reported.covers > 0), dropped & ~(reported.counts < 0)),
        reported.counts < 0,
        epidemic.to_region(model.noises[0].trust < 0.5, False),
        epidemic.to_region(backlog, False),
        region.holiday_sd > 0,
        epidemic.to_region(uninformed, True),
    )
    return np.packbits(marks, axis=0)[0]
