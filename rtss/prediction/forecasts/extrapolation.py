"""Paths for a model that draws none of its own: its last growth rate, fading in generations."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink
from rtss.models.results import Paths
from rtss.prediction.forecasts.history import WEEK, History
from rtss.prediction.forecasts.predictors import TREND_GENERATIONS

# The table's intervals hold this probability.
BAND = 0.9
# Growth in a generation, which is near log Rt: the most that is believed of it and of its standard deviation,
# and how far it wanders in a generation.
_FASTEST, _LARGEST_SD, _WANDER = 3.0, 0.3, 0.1
# The level is read from the fewest days that hold this many cases, and from no more generations than these.
_ENOUGH_CASES, _MOST_GENERATIONS = 20, 3
# The standard deviation of the log of the level, beyond that of counting.
_LEVEL_ERROR = 0.1
_NOISE_WEEKS = 6
# Within what the generator of Poisson counts takes.
_MOST_CASES = 1e15


def extrapolate(
    table: pd.DataFrame,
    link: GrowthLink,
    history: History,
    days: int,
    draws: int,
    rng: np.random.Generator,
    *,
    unit: float,
    is_rate: bool,
    room: float,
) -> Paths:
    """Draws of the days after an Rt table. Growth slows as the cases use up ``room``, the people who are left."""
    generation, last = 1 / link.gamma, table.iloc[-1]
    latest = np.clip(np.nan_to_num(last["growth_rate"]) * generation, -_FASTEST, _FASTEST)
    growth_sd = (link.growth(last["rt_upper"]) * generation - latest) / ndtri((1 + BAND) / 2)
    growth = latest + np.clip(np.nan_to_num(growth_sd, nan=np.inf), 0, _LARGEST_SD) * rng.standard_normal(draws)
    level = _levels(history.counts / unit, growth / generation, generation, rng)
    kept = np.exp(-1 / (TREND_GENERATIONS * generation))
    expected, rates, so_far = np.empty((draws, days)), np.empty((draws, days)), np.zeros(draws)
    for day in range(days):
        growth = kept * growth + _WANDER / np.sqrt(generation) * rng.standard_normal(draws)
        rates[:, day] = (growth + np.log(np.maximum(1 - so_far / room, 1e-3))) / generation
        expected[:, day] = level = np.minimum(level * np.exp(rates[:, day]), _MOST_CASES)
        so_far = so_far + level
    weekday, dispersion = _weekday_and_dispersion(history.counts / unit, is_rate)
    means = rng.gamma(1 / dispersion, expected * np.resize(weekday, days) * dispersion)
    cases = means * unit if is_rate else rng.poisson(means).astype(float)
    return Paths(cases, np.maximum(link.rt(rates), 0))


def _levels(counts: Floats, rates: Floats, generation: float, rng: np.random.Generator) -> Floats:
    """For each daily growth rate, a draw of the expected count on the last day. It is 0 once the cases have ended."""
    ago = np.flatnonzero(~np.isnan(counts[::-1]))
    recent = counts[::-1][ago]
    enough = min(float(np.searchsorted(np.cumsum(recent), _ENOUGH_CASES)), _MOST_GENERATIONS * generation)
    used = WEEK * (int(enough) // WEEK + 1)
    # Growth is not carried across a long gap in the reports.
    reach = np.minimum(ago[:used], TREND_GENERATIONS * generation)
    exposure = np.exp(-np.outer(rates, reach)).sum(axis=1)
    return rng.gamma(recent[:used].sum(), 1 / exposure) * rng.lognormal(0, _LEVEL_ERROR, len(rates))


def _weekday_and_dispersion(counts: Floats, is_rate: bool) -> tuple[Floats, float]:
    """The factors of the next seven days, and a day's relative variance beyond the Poisson's, in the last weeks."""
    recent = pd.Series(np.concatenate([np.full(_NOISE_WEEKS * WEEK, np.nan), counts])[-_NOISE_WEEKS * WEEK :])
    smooth = recent.rolling(WEEK, center=True).mean().to_numpy().reshape(-1, WEEK)
    seen = np.where(np.isnan(smooth), 0, recent.to_numpy().reshape(-1, WEEK))
    smooth = np.nan_to_num(smooth)
    weekday = (seen.sum(axis=0) + _ENOUGH_CASES) / (smooth.sum(axis=0) + _ENOUGH_CASES)
    fitted = smooth * weekday
    excess = ((seen - fitted) ** 2 - fitted * (not is_rate)).sum() / ((fitted**2).sum() + 1)
    return weekday / weekday.mean(), float(np.clip(excess, 1e-3, 1))
