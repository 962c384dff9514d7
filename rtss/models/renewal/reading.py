"""How the reports are read: which are silences and outliers, and where the reporting jumps or is noisy.

The reading depends on the counts alone, and on each day only on those of the months about it. So it is the same for
any dynamics and parameters, and new days leave that of old ones as it was.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rtss.components.library import Jumps
from rtss.epidemic.counts import Floats, Integers
from rtss.models.renewal.changes import JUMP_SD, Change, find_changes
from rtss.models.renewal.densities import report_weights
from rtss.models.renewal.epidemic import Epidemic
from rtss.models.renewal.linearisation import Linearisation, Path, Point
from rtss.models.renewal.noise import Noise, moving_average, unless_habitual
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.preparation import Prepared, prepare
from rtss.models.renewal.region import Region
from rtss.models.renewal.silences import ROUGH_DISPERSION
from rtss.models.renewal.specification import PILOT

# Each signal's parameters while its reports are read. Those that are estimated later have these as prior medians.
TYPICAL = {
    "dispersion": 0.012,
    "batch": 0.002,
    "dispersion_drift": 1.0,
    "dispersion_centre": 1.0,
    "weekday_sd": 0.25,
    "weekday_memory": 0.8,
}
# A change in reporting that is less likely than this has its band mixed with that of the other reading.
SURE = 0.9


@dataclass(frozen=True)
class Reading:
    """A region whose reports have been read, with the path and the noise that fit them under the pilot dynamics."""

    region: Region
    options: RenewalOptions
    prepared: Prepared
    point: Point
    changes: list[list[Change]]  # by signal
    other: Point | None  # with the less likely reading of each change that is not sure

    def on_days(self, daily: np.ndarray) -> np.ndarray:
        """Terms on the region's days, on those of the fit. Before the first they stay as they were on it."""
        return self.point.epidemic.from_region(daily, daily[0])


def read_reports(region: Region, options: RenewalOptions) -> Reading:
    """The steps are counted, since a test of convergence would let the last days decide how the first are read."""
    prepared = prepare(region, options)
    model = Linearisation(_first_guess(prepared.epidemic))
    model.step(weights=False)
    for _ in range(2):
        model.learn_weekdays()
        model.step(variances=True)
        model.step(variances=True)

    # The fit may miss a day's expectation by a sixth.
    dispersions = [TYPICAL["dispersion"] * np.exp(noise.log_dispersion) + 0.03 for noise in model.noises]
    prepared = prepared.reread([moments.daily for moments in model.moments], dispersions)
    model = Linearisation(_adopted(model, prepared.epidemic))
    model.step(variances=True)

    changes = find_changes(model)
    chances, epidemic, other = [chance for found in changes for _, chance in found], model.epidemic, None
    if min(chances, default=1) < SURE:
        other = _adopted(model, _with_changes(epidemic, changes, lambda chance: not 0.5 < chance < SURE))
    if max(chances, default=0) > 0.5:
        model = Linearisation(_adopted(model, _with_changes(epidemic, changes, lambda chance: chance > 0.5)))
    model.step(variances=True)
    point = model.next_point(model.solve()[1], variances=True)
    return Reading(region, options, prepared, point, changes, other)


def _with_changes(epidemic: Epidemic, changes: list[list[Change]], is_taken: Callable[[float], bool]) -> Epidemic:
    """A jump becomes a step in the share. Of a backlog only the total is used, and of an excess nothing."""
    signals = []
    for signal, found in zip(epidemic.signals, changes, strict=True):
        likely = [days for days, probability in found if is_taken(probability)]
        for days in likely:
            signal = signal.merged(days[0], days[-1], known=len(days) == 3) if len(days) > 1 else signal
        jumps = Jumps(tuple(days[0] for days in likely if len(days) == 1), JUMP_SD)
        signals.append(replace(signal, share=signal.share + jumps) if jumps.days else signal)
    return replace(epidemic, signals=tuple(signals))


def _adopted(model: Linearisation, epidemic: Epidemic) -> Point:
    """With other reports, of which those that are new are judged against the path."""
    noises = []
    for old, new, noise, moments in zip(
        model.epidemic.signals, epidemic.signals, model.noises, model.moments, strict=True
    ):
        changed = new.spread(new.totals(1.0 * ((old.covers != new.covers) | (old.seen != new.seen))) > 0)
        weights = _rough_weights(new.counts, new.covers, new.totals(moments.daily) + 1e-9)
        noises.append(noise._replace(weight=np.where(changed, weights, noise.weight)))
    return model.point._replace(epidemic=epidemic, noises=noises)


def _rough_weights(counts: Floats, covers: Integers, means: Floats) -> Floats:
    return report_weights(counts, covers, means, means + ROUGH_DISPERSION * means**2)


def _first_guess(epidemic: Epidemic) -> Point:
    """Moving averages of the reports, without those that lie far from their running median; and ample noise."""
    # A rate is taken of a large epidemic, of which any counts are a small sample.
    sampled = any(signal.is_rate for signal in epidemic.signals)
    params = {"transmission": 0.0 if sampled else 0.5, "transmission_dispersion": 0.0}
    days, heights, noises = np.arange(epidemic.days), [], []
    for signal in epidemic.signals:
        seen, exposures = signal.seen, signal.totals(signal.exposure)
        rates = signal.counts[seen] / exposures[seen]
        usual, weight, daily = _running_medians(rates), np.ones(epidemic.days), np.full(epidemic.days, np.nan)
        weight[seen] = _rough_weights(signal.counts[seen], signal.covers[seen], usual * exposures[seen] + 1)
        weight = unless_habitual(weight)
        daily[seen], known = np.where(weight[seen] > 0.5, rates, usual), signal.covered
        logs = np.interp(days + signal.delay.mean, days[known], np.log(signal.spread(daily)[known] + 0.3))
        heights.append(np.exp(moving_average(logs, 3)))
        params |= {signal.prefix + name: value for name, value in TYPICAL.items()}
        params |= {name: median for name, (median, _) in signal.share.priors.items()}
        if signal.prefix:
            ratio = heights[-1].sum() / heights[0].sum() / signal.unit
            params |= {signal.prefix + "ratio": ratio, signal.prefix + "ratio_sd": 2.0}
        noises.append(Noise(np.ones(epidemic.days), weight, np.full(epidemic.days, 1.6)))
    infections, pmf = heights[0], epidemic.generation.pmf
    sources = np.concatenate([infections[:1].repeat(len(pmf) - 1), infections + epidemic.imported])
    log_rt = moving_average(np.log(infections / np.convolve(sources, pmf, "valid")).clip(-1, 1.5), 3)
    log_rt[: epidemic.opening] = log_rt[epidemic.opening]
    shares = np.log([[height.sum() / infections.sum()] for height in heights]).repeat(epidemic.days, axis=1)
    path = Path(log_rt, infections, shares)
    return Point(epidemic, PILOT, params, path, noises, np.zeros(epidemic.days), np.full(epidemic.days, 1.4))


def _running_medians(values: Floats) -> Floats:
    """The median of each value and the two on either side; at the ends, of the five nearest."""
    if len(values) < 5:
        return values
    firsts = (np.arange(len(values)) - 2).clip(0, len(values) - 5)
    return np.sort(values[firsts[:, None] + np.arange(5)], axis=1)[:, 2]
