"""One region's draws: its model's paths, blended with the regression's forecast, and run through any scenario."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats, Integers
from rtss.errors import DataError
from rtss.models.results import Paths, RtResults
from rtss.prediction.forecasts.blending import MOST_RISE, Scale, blend, within_limits
from rtss.prediction.forecasts.draws import WITHOUT, Draws
from rtss.prediction.forecasts.extrapolation import BAND, extrapolate
from rtss.prediction.forecasts.history import WEEK, History, period_edges, unit_of
from rtss.prediction.forecasts.pooled import PooledForecast
from rtss.prediction.forecasts.predictors import OWN_TREND
from rtss.prediction.forecasts.scenarios import Scenario, scaled_reports

# A past case is taken to be immune for this many days.
_IMMUNE_DAYS = 365
_TURNING = "Rt is expected to have crossed 1 by then"


@dataclass(frozen=True)
class Setting:
    """What the regions of a forecast have in common.

    ``delay`` leads from infections to cases. ``shared`` has a standard normal number for each draw, by which the
    regions err together. ``rates`` names the signals that are no counts.
    """

    step: float
    rates: Collection[str]
    delay: Floats
    has_scenario: bool
    shared: Floats


@dataclass(frozen=True)
class Series:
    """One signal of one region: its past, the regression's forecast of it, and the bound of a share."""

    column: str | None
    history: History
    pooled: PooledForecast
    bound: float


@dataclass(frozen=True)
class Region:
    """All that one region's forecast of so many ``days`` starts from. ``signals`` begin with "cases"."""

    results: RtResults
    table: pd.DataFrame
    signals: Mapping[str, Series]
    people: float
    holiday_factors: Floats
    scenario: Scenario | None
    seed: int
    days: int


def draw_region(setting: Setting, region: Region) -> tuple[Draws, list[str]]:
    """The draws, and notes on them."""
    cases, link, rng = region.signals["cases"], region.results.link, np.random.default_rng(region.seed)
    history, step = cases.history, setting.step
    if np.isnan(history.counts).all():
        raise DataError("It has no report that a forecast can start from. Check the counts with rtss check.")
    scales = {name: _scale(series, step, name in setting.rates) for name, series in region.signals.items()}
    scales["cases"] = scale = replace(scales["cases"], room=_room(history, region.people))
    edges = period_edges(history.origin, step, 0, len(cases.pooled.centre))
    days, draws = int(edges[-1]), len(setting.shared)
    own = region.results.forecast_paths(days, draws, rng) or extrapolate(
        region.table, link, history, days, draws, rng, unit=scale.unit, is_rate=scale.is_rate, room=scale.room
    )
    paths = {}
    for name, series in region.signals.items():
        counts = own.cases * region.holiday_factors[:days] if series.column is None else own.others[series.column]
        pooled = series.pooled.after_gap(series.history.gap / step)
        blended = blend(Paths(counts, own.rt), pooled, edges, step, scales[name], 1 / link.gamma, rng)
        paths[name] = blended.cases
        paths.setdefault("rt", blended.rt)
    if setting.has_scenario:
        paths |= {name + WITHOUT: values for name, values in paths.items()}
    if region.scenario is not None:
        paths["rt"], ratio = region.scenario.run(paths["rt"], link, rng)
        for name, series in region.signals.items():
            delay = setting.delay if series.column is None else own.delays[series.column]
            changed = scaled_reports(paths[name], ratio, delay, scales[name].is_rate, rng)
            paths[name] = within_limits(changed, scales[name], rng)
    notes = []
    if (paths["cases"] >= scale.ceiling(days))[:, : region.days].any(axis=1).mean() > 1 - BAND:
        notes.append(
            f"The forecast is held to {MOST_RISE} times the largest week so far, which its trend may pass. "
            "Give --population, or look less far ahead."
        )
    causes = _causes(own.cases / scale.unit, scale.latest / scale.unit, cases.pooled, edges)
    past = {name: series.history.filled for name, series in region.signals.items()}
    return Draws(history.origin, paths, past, causes).ordered(setting.shared, cases.pooled.correlation, rng), notes


def _scale(series: Series, step: float, is_rate: bool) -> Scale:
    history, past = series.history, series.history.filled
    largest_week, latest = np.convolve(past, np.ones(WEEK)).max(), past[-round(step) :].mean()
    unit, most_a_day = unit_of(history, step, is_rate), series.bound / history.report_days
    return Scale(unit, is_rate, largest_week, np.inf, most_a_day, latest)


def _causes(own: Floats, latest: float, pooled: PooledForecast, edges: Integers) -> dict[str, Floats]:
    """What the regression's causes and the model's paths each add to the log of every period's total."""
    totals = np.log1p(np.median(np.add.reduceat(own, edges[:-1], axis=1), axis=0))
    causes = {cause: pooled.weight * part for cause, part in pooled.causes.items()}
    causes[OWN_TREND] = causes[OWN_TREND] + (1 - pooled.weight) * (totals[0] - np.log1p(latest * edges[1]))
    return causes | {_TURNING: (1 - pooled.weight) * (totals - totals[0])}


def _room(history: History, people: float) -> float:
    cases = np.nansum(history.counts[-_IMMUNE_DAYS:]).round()
    if cases > people:
        raise DataError(
            f"Its {cases:,.0f} cases of the last year are more than its population of {people:,.0f}. "
            "Give the number of people, not of thousands."
        )
    # Above 0, since it divides.
    return max(people - cases, 0.5)
