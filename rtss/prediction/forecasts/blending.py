"""From a model's paths to the forecast's: blended with the statistical forecast, and kept possible."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rtss.epidemic.counts import Floats, Integers
from rtss.models.results import Paths
from rtss.prediction.forecasts.history import WEEK
from rtss.prediction.forecasts.pooled import PooledForecast

# No week is forecast to exceed the largest so far by more than this factor. Where a population sets a bound of its
# own, the factor compounds once in so many days.
MOST_RISE, _RISE_DAYS = 100, 28
# A change of a few cases says nothing of Rt.
_FEW_CASES = 10


@dataclass(frozen=True)
class Scale:
    """A region's units and limits.

    Attributes
    ----------
    unit
        The amount that counts as one case.
    is_rate
        Whether the values are left unrounded.
    largest_week
        The largest total of seven days so far.
    room
        The people who have not been a case lately; infinite where unknown.
    most_a_day
        The bound of a share, divided by the days of a report.
    latest
        The mean day of the last period.
    """

    unit: float
    is_rate: bool
    largest_week: float
    room: float
    most_a_day: float = np.inf
    latest: float = 0.0

    def ceiling(self, days: int) -> Floats:
        """The most that each day ahead may hold."""
        times = 1 + np.arange(days) // _RISE_DAYS * np.isfinite(self.room)
        most = float(MOST_RISE) ** times * (self.largest_week + self.unit) / WEEK
        return most if self.is_rate else np.floor(most)


def blend(
    paths: Paths,
    pooled: PooledForecast,
    edges: Integers,
    step: float,
    scale: Scale,
    generation: float,
    rng: np.random.Generator,
) -> Paths:
    """The paths, moved so that each period's quantiles are a weighted mean of the two forecasts', on the log scale.

    Every path keeps its rank in each period and its pattern of days, and its Rt moves with its counts. ``edges``
    counts the days to the end of each period, from 0.
    """
    starts, lengths = edges[:-1], np.diff(edges)
    units = scale.unit * lengths / step
    own = np.add.reduceat(paths.cases, starts, axis=1)
    # The draws come in no order, and a stable sort breaks a path's ties in the same way in every period.
    ranks = np.argsort(np.argsort(own, axis=0, kind="stable"), axis=0)
    learned = np.take_along_axis(pooled.quantiles(len(own)), ranks, axis=0)
    logs = (1 - pooled.weight) * np.log1p(own / units) + pooled.weight * learned
    totals = np.maximum(np.expm1(logs), np.take_along_axis(pooled.least(len(own)), ranks, axis=0)) * units
    totals = _saturated(totals / lengths, scale.latest, scale.most_a_day) * lengths if scale.is_rate else totals.round()

    # A period in which a path had no cases is given the others' pattern.
    usual = np.log1p(paths.cases / scale.unit).mean(axis=0) + 1e-6
    pattern = np.where(np.repeat(own > 0, lengths, axis=1), paths.cases, usual)
    pattern = pattern * np.exp(_by_day(_log_ratio(totals, own, scale), edges, np.arange(edges[-1])))
    cases = pattern * np.repeat(totals / np.add.reduceat(pattern, starts, axis=1), lengths, axis=1)
    cases = within_limits(cases, scale, rng)

    # Counts that gain a factor over one generation need an Rt that is larger by that factor.
    gain, days = _log_ratio(np.add.reduceat(cases, starts, axis=1), own, scale), np.arange(edges[-1])
    rt = paths.rt * np.exp(_by_day(gain, edges, days) - _by_day(gain, edges, days - generation))
    return Paths(cases, rt)


def _saturated(means: Floats, latest: float, bound: float) -> Floats:
    """A rise from ``latest`` that slows as it nears a bound, as that of a share must."""
    if np.isinf(bound):
        return means
    start = min(latest, 0.99 * bound)
    rise = np.maximum(means - start, 0)
    return means - rise - (bound - start) * np.expm1(-rise / (bound - start))


def _log_ratio(totals: Floats, own: Floats, scale: Scale) -> Floats:
    return np.log((totals + _FEW_CASES * scale.unit) / (own + _FEW_CASES * scale.unit))


def _by_day(values: Floats, edges: Integers, days: Floats) -> Floats:
    """Lines through each period's value at its middle: from 0 in the last period of the data, and on past the last."""
    middles = (np.append(-edges[1], edges[:-1]) + edges - 1) / 2
    before = np.clip(np.searchsorted(middles, days) - 1, 0, len(middles) - 2)
    along = np.maximum((days - middles[before]) / np.diff(middles)[before], 0)
    values = np.pad(values, ((0, 0), (1, 0)))
    return values[:, before] * (1 - along) + values[:, before + 1] * along


def within_limits(cases: Floats, scale: Scale, rng: np.random.Generator) -> Floats:
    """The paths under the ceiling, a share's bound and the population, and whole if they are counts."""
    cases = np.minimum(cases, scale.ceiling(cases.shape[1]))
    if scale.is_rate:
        # A shade less, so that rounding cannot carry the sum of a report's days past the bound.
        return np.minimum(cases, scale.most_a_day * (1 - 1e-9))
    # Rounding the running sum keeps each period's total whole.
    running = np.floor(np.cumsum(cases, axis=1) + rng.uniform(0.001, 0.999, (len(cases), 1)))
    return np.diff(np.minimum(running, np.floor(scale.room)), axis=1, prepend=0)
