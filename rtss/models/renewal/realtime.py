"""Rt as it could have been known on each day: the same rivals, filtered about a path that looks at no later report.

That path is a trailing mean of the reports, so it lags. In logarithms the model is all but linear, and there a path
that is off by some factor does no harm: each report enters by the logarithm of its ratio to the path's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from rtss.components.base import Sum
from rtss.epidemic.counts import Floats
from rtss.models.renewal.averaging import Normal, Rival, anchor_chances, anchored, mixed, normalised
from rtss.models.renewal.epidemic import Epidemic, Signal
from rtss.models.renewal.linearisation import LOG_RT_RANGE, Linearisation, Path, Point
from rtss.models.renewal.noise import DISPERSION, Moments, Noise, Weekdays, learned_factors
from rtss.models.renewal.specification import PILOT
from rtss.runtime.sums import earlier_sums
from rtss.statespace.sequential import run_filter

# A report that lies more sds than this from its prediction is an outlier.
OUTLIER_SDS = 3.0


def filter_log_rt(epidemic: Epidemic, params: Mapping[str, float], dynamics: Sequence[Sum], offset: Floats) -> Normal:
    """For an epidemic that was prepared as ``causal``."""
    params = {**params, **{signal.prefix + "dispersion_centre": 1.0 for signal in epidemic.signals}}
    levels, noises, unknown = zip(*(_read(signal, params) for signal in epidemic.signals), strict=True)
    infections, pmf = np.exp(levels[0]), epidemic.generation.pmf
    sources = np.concatenate([infections[:1].repeat(len(pmf) - 1), infections + epidemic.imported])
    log_rt = np.log(infections / np.convolve(sources, pmf, "valid")).clip(*LOG_RT_RANGE)
    log_rt[0] = 0
    path = Path(log_rt, infections, np.array(levels) - levels[0])
    point = Point(epidemic, PILOT, params, path, list(noises), offset, np.zeros(epidemic.days))
    pilot = _in_logs(Linearisation(point), unknown)

    # The dispersion follows the errors of the earlier predictions.
    learned = []
    for noise, moments, errors, variances in zip(
        noises, pilot.moments, *pilot.innovations(run_filter(pilot.system, OUTLIER_SDS)), strict=True
    ):
        scores = np.nan_to_num(errors / np.sqrt(variances)).clip(-OUTLIER_SDS, OUTLIER_SDS) / np.sqrt(variances)
        found = moments.excess, scores, ~np.isnan(errors) / variances
        learned.append(noise._replace(log_dispersion=learned_factors(noise.log_dispersion, *found, *DISPERSION, True)))

    first, *others = anchored(pilot.point._replace(noises=learned))
    pilot.move_to(first)
    models = [_in_logs(model, unknown) for model in (pilot, *map(Linearisation, others))]
    rivals = [Rival(model, one, OUTLIER_SDS) for model in models for one in dynamics]
    parts = [Normal(one.filtered.mean[:, -1], one.filtered.cov[:, -1, 0].clip(1e-10)) for one in rivals]
    # A report's say in the rivals' weights fades within some generations.
    memory = np.exp(-1 / (6 * epidemic.generation.mean))
    evidences = [np.log(one.dynamics.weight) + one.density + earlier_sums(one.density, memory, 1) for one in rivals]
    mean, variance = mixed(normalised(evidences + anchor_chances(pilot).repeat(len(dynamics), axis=0)), parts)
    return Normal(mean + offset, variance)


def _in_logs(model: Linearisation, weekday_variances: Sequence[Floats]) -> Linearisation:
    for signal, moments, report, variance in zip(
        model.epidemic.signals, model.moments, model.places.report, weekday_variances, strict=True
    ):
        # Among a few cases it is the difference that counts, since zero has no logarithm.
        errors = model.system.shift[report]
        padded = signal.counts - errors + 3
        model.system.shift[report] = padded * np.log1p(errors / padded)
        model.system.variance[report] += signal.totals(variance * moments.daily**2) * ~signal.long
    return model


def _weekly_rate(signal: Signal, counts: Floats) -> Floats:
    """The reports of the last seven days over their exposure; without any, as it last was, or first will be."""
    total, exposure = (
        np.convolve(np.where(signal.seen, values, 0), np.ones(7))[:-6]
        for values in (counts, signal.totals(signal.exposure))
    )
    known = np.flatnonzero(exposure > 0)
    latest = known[np.maximum(np.searchsorted(known, np.arange(len(total)), "right") - 1, 0)]
    return total[latest] / exposure[latest]


def _read(signal: Signal, params: Mapping[str, float]) -> tuple[Floats, Noise, Floats]:
    """The log of a signal's trailing level, its noise, and the variance of its weekday factors."""
    days, exposures = len(signal.counts), signal.totals(signal.exposure)
    if not signal.seen.any():
        return np.zeros(days), Noise(np.ones(days), np.ones(days), np.zeros(days)), np.zeros(days)
    # One vast report must not carry the path away.
    before = _weekly_rate(signal, signal.counts).take(np.arange(days) - 1, mode="clip")
    counts = np.minimum(signal.counts, 4 * before * exposures + 5)
    rate = _weekly_rate(signal, counts)
    logs, memory = np.log(rate + 0.3 / signal.exposure), np.exp(-1 / 2)
    level = logs[0] + (1 - memory) * (logs - logs[0] + earlier_sums(logs - logs[0], memory, 1))

    # A day's weekday effect comes from earlier weeks, so the week about each of those days is past.
    daily = rate.take(np.arange(days) + 3, mode="clip") * signal.exposure + 0.1
    means, noise = signal.totals(daily) + 1e-9, Noise(np.ones(days), np.ones(days), np.zeros(days))
    variance = means + params[signal.prefix + "dispersion"] * means**2
    weekdays = Weekdays.of(signal, noise, Moments(daily, means, variance, variance - means), counts)
    prior = params[signal.prefix + "weekday_sd"], params[signal.prefix + "weekday_memory"]
    factors = weekdays.factors(*prior, causal=True)
    return level, noise._replace(weekday=factors), weekdays.variances(*prior) / factors**2
