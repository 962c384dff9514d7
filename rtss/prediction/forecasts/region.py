"""One region's draws: its model's paths, blended with the regression's forecast, and run through any scenario."""

from __future__ import annotations

from dataclasses import dataclass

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

    ``bound`` is that of a share, ``delay`` leads from infections to reports, and ``shared`` has a standard normal
    number for each draw, by which the regions err together.
    """

    step: float
    is_rate: bool
    bound: float
    delay: Floats
    has_scenario: bool
    shared: Floats


@dataclass(frozen=True)
class Region:
    """All that one region's forecast of so many ``days`` starts from."""

    results: RtResults
    table: pd.DataFrame
    history: History
    pooled: PooledForecast
    people: float
    holiday_factors: Floats
    scenario: Scenario | None
    seed: int
    days: int


def draw_region(setting: Setting, region: Region) -> tuple[Draws, list[str]]:
    """The draws, and notes on them."""
    history, link, rng = region.history, region.results.link, np.random.default_rng(region.seed)
    if np.isnan(history.counts).all():
        raise DataError("It has no report that a forecast can start from. Check the counts with rtss check.")
    step, is_rate, past = setting.step, setting.is_rate, history.filled
    unit, room = unit_of(history, step, is_rate), _room(history, region.people)
    largest_week = np.convolve(past, np.ones(WEEK)).max()
    scale = Scale(unit, is_rate, largest_week, room, setting.bound / history.report_days)
    edges = period_edges(history.origin, step, 0, len(region.pooled.centre))
    days, draws, latest = int(edges[-1]), len(setting.shared), past[-round(step) :].mean()
    own = region.results.forecast_paths(days, draws, rng) or extrapolate(
        region.table, link, history, days, draws, rng, unit=unit, is_rate=is_rate, room=room
    )
    own = Paths(own.cases * region.holiday_factors[:days], own.rt)
    blended = blend(own, region.pooled.after_gap(history.gap / step), edges, step, scale, 1 / link.gamma, latest, rng)
    paths = {"cases": blended.cases, "rt": blended.rt}
    if setting.has_scenario:
        paths |= {name + WITHOUT: values for name, values in paths.items()}
    if region.scenario is not None:
        paths["rt"], ratio = region.scenario.run(blended.rt, link, rng)
        paths["cases"] = within_limits(scaled_reports(blended.cases, ratio, setting.delay, is_rate, rng), scale, rng)
    notes = []
    if (paths["cases"] >= scale.ceiling(days))[:, : region.days].any(axis=1).mean() > 1 - BAND:
        notes.append(
            f"The forecast is held to {MOST_RISE} times the largest week so far, which its trend may pass. "
            "Give --population, or look less far ahead."
        )
    causes = _causes(own.cases / unit, latest / unit, region.pooled, edges)
    found = Draws(history.origin, paths, {"cases": past}, causes)
    return found.ordered(setting.shared, region.pooled.correlation, rng), notes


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
