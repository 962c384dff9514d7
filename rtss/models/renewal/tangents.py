"""The equations of transmission and of reporting, written as their tangents at a path. A fit does this often."""

import math
from typing import NamedTuple

from rtss.epidemic.counts import Floats, Integers
from rtss.models.renewal.epidemic import INTRODUCTIONS, INTRODUCTIONS_VARIANCE
from rtss.models.renewal.equations import DEPLETION_TERM, INFECT
from rtss.runtime.compiled import NO_ALLOCATION, compiled
from rtss.statespace.sequential import Equations

# The fewest cases in a wave that can deplete a group.
SMALLEST_WAVE = 30.0


class Transmission(NamedTuple):
    """A path by day, with the variances of the number that one case infects, as the equations take them."""

    log_rt: Floats
    offset: Floats
    infections: Floats
    imported: Floats
    infectiousness: Floats
    index_variance: Floats
    found: float
    superspreading: float
    opening: int
    wave_days: int


class SignalDays(NamedTuple):
    """A signal by day. ``passed_on`` is the variance that chance in transmission gives a day's reports."""

    counts: Floats
    covers: Integers
    on_path: Floats
    passed_on: Floats
    poisson: Floats
    dispersion: Floats
    batch: Floats
    rounding: Floats
    trust: Floats
    at_least_poisson: bool


class Moments(NamedTuple):
    """A signal's reports given the path, before that day's chance in transmission: by day, and by report."""

    daily: Floats
    mean: Floats
    squares: Floats
    variance: Floats


@compiled(**NO_ALLOCATION)
def write_transmission(system: Equations, infectious: int, stages: Floats, path: Transmission, out: Floats) -> None:
    """``stages`` are the generation's weights. The rows of ``out`` take the offspring and the expected infections."""
    first, in_wave, largest_wave = int(system.bounds[INFECT]), 0.0, SMALLEST_WAVE
    for day in range(len(path.log_rt)):
        rt, under_way = math.exp(path.log_rt[day]), day > path.opening
        out[0, day] = system.weight[first, day] = offspring = rt * path.infectiousness[day]
        out[1, day] = expected = offspring + INTRODUCTIONS * under_way
        for stage in range(len(stages)):
            system.weight[first + 1 + stage, day] = stages[stage] * rt
        system.shift[INFECT, day] = expected - path.infections[day] - offspring * (path.log_rt[day] - path.offset[day])
        by_chance = (offspring + INTRODUCTIONS_VARIANCE) * under_way + path.index_variance[day]
        system.variance[INFECT, day] = path.found * by_chance
        # The path leaves superspreading out: a mode that included it would trade it for a higher Rt.
        system.variance[infectious, day] = path.superspreading * (path.infections[day] + path.imported[day]) * under_way
        in_wave += path.infectiousness[day] * under_way
        if day - path.wave_days > path.opening:
            in_wave -= path.infectiousness[day - path.wave_days]
        largest_wave = max(largest_wave, in_wave)
    for day in range(len(path.log_rt)):
        system.weight[DEPLETION_TERM, day] = path.infectiousness[day] * (day > path.opening) / -largest_wave


@compiled(**NO_ALLOCATION)
def write_reports(shift: Floats, variance: Floats, signal: SignalDays, moments: Moments) -> None:
    """Fill one observation's shifts and variances, and the moments by report from those by day."""
    sums = 0.0, 0.0, 0.0, 0.0
    for day in range(len(shift)):
        daily = moments.daily[day]
        sums = sums[0] + signal.on_path[day], sums[1] + daily, sums[2] + daily**2, sums[3] + signal.passed_on[day]
        on_path = mean = squares = passed_on = 0.0
        if signal.covers[day] > 0:
            (on_path, mean, squares, passed_on), sums = sums, (0.0, 0.0, 0.0, 0.0)
        mean += 1e-9
        counting = signal.poisson[day] * mean
        if signal.at_least_poisson:
            # Where only a share is reported, as at weekends, chance in that makes up the rest of a Poisson variance.
            counting = max(counting, mean - passed_on)
        own = counting + signal.dispersion[day] * squares + signal.batch[day] * mean**2
        own += signal.rounding[day] + 1e-3 * mean + 1e-6
        moments.mean[day], moments.squares[day], moments.variance[day] = mean, squares, own + passed_on
        shift[day] = signal.counts[day] - on_path
        variance[day] = own + (own + passed_on) * (1 / signal.trust[day] - 1)
