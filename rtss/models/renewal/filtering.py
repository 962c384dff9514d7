"""Rt given the counts up to each day: nothing here looks at a later day."""

import numpy as np

from rtss.compiled import compiled
from rtss.counts import Floats
from rtss.models.renewal.kalman import Filtered, Indices, System, advance
from rtss.models.renewal.noise import (
    LEAST_DISPERSION,
    MOST_DISPERSION,
    OUTLIER_SCORE,
    TAIL,
    NoiseParameters,
    batched,
    discounted,
    swing,
    weekday_so_far,
)
from rtss.models.renewal.priors import PILOTS, Bank
from rtss.models.renewal.smoothing import RECENT_MEMORY, Normal, filter_under, mix, normalised
from rtss.models.renewal.system import (
    BACKGROUND,
    CLOSE,
    FIRST_STREAM,
    INFECT,
    LEVEL,
    REPORT,
    TALLY,
    WIDEST_LEVEL,
    Epidemic,
    Path,
    convolve,
    linearise,
    report_density,
)

DISPERSION_GAIN = 0.025


def filter_level(
    epidemic: Epidemic, noises: list[NoiseParameters], log_ratios: list[float], bank: Bank, adapts: bool
) -> Normal:
    """Log Rt less the offset, averaged over the priors by how well each has predicted so far."""
    system = _linearise_in_real_time(epidemic, noises, log_ratios, adapts)
    # Normal stand-ins for jumps would need later days. The roughest drifts take their place.
    priors = [prior for prior in bank if not prior.jumps]
    density, means, variances = np.zeros((3, epidemic.days, len(priors)))
    for column, prior in enumerate(priors):
        filtered = filter_under(system, prior)
        density[:, column] = report_density(filtered)
        means[:, column], variances[:, column] = filtered.mean[:, CLOSE], filtered.variance[:, CLOSE]
    evidence = discounted(density, RECENT_MEMORY, False) + density
    return mix(normalised(evidence + [bank[prior] for prior in priors]), means, np.maximum(variances, 1e-10))


def _linearise_in_real_time(
    epidemic: Epidemic, noises: list[NoiseParameters], log_ratios: list[float], adapts: bool
) -> System:
    cases, flat = epidemic.streams[0], np.ones(epidemic.days)
    first = cases.reported[0]
    height = max(cases.counts[first], 1) / cases.totals(cases.exposure)[first]
    weekdays = [weekday_so_far(stream, noise) for stream, noise in zip(epidemic.streams, noises, strict=True)]
    exposures = np.array([stream.exposure for stream in epidemic.streams])
    # Only the start and the wiring of this system stay: the extended filter overwrites the rest.
    path = Path(0 * flat, height * flat, tuple(ratio * flat for ratio in log_ratios))
    system = linearise(epidemic, path, weekdays, [flat] * len(weekdays))
    PILOTS[0].impose(system)
    lags = epidemic.lags
    _extended_filter(
        *system[:7],
        *Filtered.before(system),
        np.array([lags.infections, lags.infectiousness, *lags.reports]),
        epidemic.offset,
        convolve(epidemic.imported, lags.generation_time),
        exposures * weekdays,
        exposures**2 * swing(np.array(weekdays)),
        np.array([noise.poisson for noise in noises]),
        np.array([noise.dispersion for noise in noises]),
        np.array([noise.batch * batched(stream) for stream, noise in zip(epidemic.streams, noises, strict=True)]),
        DISPERSION_GAIN * adapts,
    )
    return system


@compiled
def _extended_filter(
    bounds: Indices,
    target: Indices,
    source: Indices,
    weight: Floats,
    shift: Floats,
    variance: Floats,
    observed: Floats,
    step_mean: Floats,
    step_variance: Floats,
    cross: Floats,
    log_density: Floats,
    mean: Floats,
    cov: Floats,
    lag_weights: Floats,
    offset: Floats,
    imported: Floats,
    shares: Floats,
    swings: Floats,
    poisson: Floats,
    dispersion: Floats,
    batch: Floats,
    gain: float,
) -> None:
    """Write each day's weights and variances about that day's prediction, as the filter reaches it."""
    streams, lags = len(shares), lag_weights.shape[1]
    expected, squares = np.zeros(streams), np.zeros(streams)
    upset = last_score = 0.0
    for day in range(len(offset)):
        ring = day % len(target)
        for step in range(shift.shape[1]):
            first = np.int64(bounds[step])
            stream, kind = (step - FIRST_STREAM) // 3, (step - FIRST_STREAM) % 3
            if step == INFECT:
                level = min(max(mean[LEVEL], -WIDEST_LEVEL), WIDEST_LEVEL)
                rt, pressure = np.exp(level + offset[day]), imported[day]
                for lag in range(1, lags):
                    pressure += lag_weights[1, lag] * mean[source[ring, first + lag]]
                    weight[day, first + lag] = rt * lag_weights[1, lag] - lag_weights[0, lag]
                offspring = rt * max(pressure, 0.0)
                weight[day, first] = offspring
                # The last term lifts a negative estimate of infectiousness to 0.
                shift[day, step] = BACKGROUND - offspring * level + rt * (imported[day] - min(pressure, 0.0))
                variance[day, step], upset = offspring + BACKGROUND + upset, 0.0
            elif step >= FIRST_STREAM and kind == TALLY:
                log_ratio = mean[source[ring, first + lags + 1]] if stream else 0.0
                ratio, daily = np.exp(min(log_ratio, 20.0)), 0.0
                for lag in range(lags):
                    daily += ratio * lag_weights[2 + stream, lag] * mean[source[ring, first + 1 + lag]]
                    weight[day, first + 1 + lag] = shares[stream, day] * ratio * lag_weights[2 + stream, lag]
                daily = max(daily, BACKGROUND * ratio)
                expected[stream] = weight[day, first] * expected[stream] + shares[stream, day] * daily
                squares[stream] = weight[day, first] * squares[stream] + swings[stream, day] * daily**2
                if stream:
                    weight[day, first + lags + 1] = shares[stream, day] * daily
                    shift[day, step] = -shares[stream, day] * daily * log_ratio
            elif step >= FIRST_STREAM and kind == REPORT and not np.isnan(observed[day, step]):
                tally = source[ring, first]
                quadratic = dispersion[stream] * squares[stream]
                noise = poisson[stream] * expected[stream] + quadratic + batch[stream, day] * expected[stream] ** 2
                spread, base = noise + max(cov[tally, tally], 0.0), max(mean[tally], 0.0) + 1
                miss = observed[day, step] - max(mean[tally], 0.0)
                score = 3 * base * ((1 + miss / base) ** (1 / 3) - 1) / np.sqrt(spread + 1) / OUTLIER_SCORE
                span = expected[stream] ** 2 / squares[stream]
                # Two like outliers in a row mean that the infections were misjudged, so those are let loose.
                if stream == 0 and min(abs(score), abs(last_score)) > 1 and score * last_score > 0:
                    upset = (miss / max(span, 1.0) / max(shares[0, day], 0.3)) ** 2
                last_score = last_score if stream else score
                variance[day, step] = noise + max(miss**2 / TAIL**2 * max(score**2, 1.0) - spread - 1, 0.0)
                excess = min(miss**2 / spread, OUTLIER_SCORE**2) - 1
                change = np.exp(gain * min(span, 4.0) * quadratic / spread * excess)
                dispersion[stream] = min(max(dispersion[stream] * change, LEAST_DISPERSION), MOST_DISPERSION)
            advance(
                bounds, target, source, weight, shift, variance, observed,
                step_mean, step_variance, cross, log_density, mean, cov, day, day + 1, step, step + 1,
            )  # fmt: skip
