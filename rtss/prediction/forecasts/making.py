"""A forecast of every region, from any model's results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rtss.covariates.feedback import populations
from rtss.epidemic.calendars import HolidaySpec
from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Panel, region_days
from rtss.errors import DataError, FitError, OptionError, check_whole, first_reasons
from rtss.models.results import Paths, RtResults
from rtss.prediction.forecasts.blending import MOST_RISE, Scale, blend
from rtss.prediction.forecasts.context import completed, holiday_factors, holidays_around, other_signal
from rtss.prediction.forecasts.extrapolation import BAND, extrapolate
from rtss.prediction.forecasts.history import (
    MONTH,
    WEEK,
    History,
    make_record,
    period_edges,
    reporting_step,
    unit_of,
)
from rtss.prediction.forecasts.pooled import PooledForecast, pooled_outlooks
from rtss.prediction.forecasts.result import Forecast, RegionForecast
from rtss.prediction.quantiles import Quantiles, quantile_levels
from rtss.runtime.parallel import Run, map_regions

_DRAWS = 2000
_MOST_SAMPLES = 10_000
_LONGEST_HORIZON = 120
# Of all regions together. The table of so many takes about 2 GB.
_MOST_SAMPLED_DAYS = 4_000_000
# A region whose data end more days than this before the others' has stopped reporting.
_LONGEST_LAG = 56
# A past case is taken to be immune for this many days.
_IMMUNE_DAYS = 365
# The past that is kept for plots: so many days, or so many periods if those are longer.
_DAYS_SHOWN, _PERIODS_SHOWN = 56, 8


@dataclass(frozen=True)
class Request:
    """What is asked of a forecast: the days ahead, the levels of the quantiles and the number of paths to keep."""

    horizon: int
    levels: Floats
    samples: int

    @classmethod
    def checked(cls, horizon: int, quantiles: Quantiles = None, samples: int = 0) -> Request:
        check_horizon(horizon)
        check_whole("samples", samples, "paths", 0, _MOST_SAMPLES)
        return cls(horizon, quantile_levels(quantiles), samples)

    def check_size(self, regions: int) -> None:
        if (most := _MOST_SAMPLED_DAYS // (regions * self.horizon)) < self.samples:
            raise OptionError(
                f"{self.samples:,} paths of {self.horizon} days in {regions:,} regions pass the limit of "
                f"{_MOST_SAMPLED_DAYS:,} sampled days. Give --samples {most} or fewer, a shorter --horizon, or --only."
            )


@dataclass(frozen=True)
class _Region:
    results: RtResults
    table: pd.DataFrame
    history: History
    outlook: PooledForecast
    people: float
    holiday_factors: Floats
    seed: int
    lag: int


def check_horizon(horizon: int) -> None:
    check_whole("horizon", horizon, "days", 1, _LONGEST_HORIZON)


def make_forecast(
    panel: Panel,
    results: Mapping[str, RtResults],
    request: Request,
    run: Run,
    assumptions: str,
    *,
    holidays: HolidaySpec | None = None,
    population: str | float | None = None,
    also: str | Sequence[str] = (),
    completeness: Any = None,
) -> Forecast:
    """Forecast the regions that ``results`` holds, learning from all of them."""
    request.check_size(len(results))
    is_rate = panel.measure == "rate"
    people = {} if population is None or is_rate else populations(panel, population)
    tables = {region: fit.rt(BAND) for region, fit in results.items()}
    histories = {
        region: History.of(completed(region_days(panel, region), completeness), table)
        for region, table in tables.items()
    }
    step = reporting_step(list(histories.values()))
    latest = max(history.origin for history in histories.values())
    lags = {name: (latest - history.origin).days for name, history in histories.items()}
    lags = {name: lag if lag <= _LONGEST_LAG else 0 for name, lag in lags.items()}
    periods = int(np.ceil((request.horizon + max(lags.values())) / (28 if step == MONTH else step)))
    generation = 1 / next(iter(results.values())).link.gamma
    signals = [other_signal(panel, name, histories) for name in ([also] if isinstance(also, str) else also)]
    reach = int(periods * (step + 1)) + 1
    calendar, factors = holidays_around(holidays, histories, reach), holiday_factors(panel, holidays, histories, reach)
    record, origins = make_record(histories, signals, step, generation, calendar, is_rate)
    # A stream of its own, so that the forecast does not reuse the draws of the fit.
    items = {
        name: _Region(
            fit,
            tables[name],
            histories[name],
            outlook,
            people.get(name, np.inf),
            factors.get(name, np.ones(reach)),
            run.seed_for(f"forecast {name}"),
            lags[name],
        )
        for (name, fit), outlook in zip(results.items(), pooled_outlooks(record, origins, periods), strict=True)
    }
    work = partial(_forecast_region, request, step, is_rate)
    done, failures = map_regions(work, items, run, threads=True, task="Forecasting")
    if not done:
        raise FitError(f"No region could be forecast. {first_reasons(failures)}")
    # A rate of single days, such as a viral load, is not thought of as a sum.
    sampled = is_rate and all(history.is_daily for history in histories.values())
    by_month = step == MONTH and request.horizon >= 31
    shown = "monthly_cases" if by_month else "cases" if sampled else "weekly_cases"
    return Forecast(done, request.levels, failures, panel, assumptions, shown, request.horizon)


def _forecast_region(request: Request, step: float, is_rate: bool, region: _Region) -> RegionForecast:
    history, link, rng = region.history, region.results.link, np.random.default_rng(region.seed)
    if np.isnan(history.counts).all():
        raise DataError("It has no report that a forecast can start from. Check the counts with rtss check.")
    past = pd.Series(history.filled, history.dates)
    weeks = past.rolling(WEEK, min_periods=1).sum()
    scale = Scale(unit_of(history, step, is_rate), is_rate, weeks.max(), _room(history, region.people))
    edges = period_edges(history.origin, step, 0, len(region.outlook.centre))
    days, draws = int(edges[-1]), max(_DRAWS, request.samples)
    own = region.results.forecast_paths(days, draws, rng) or extrapolate(
        region.table, link, history, days, draws, rng, unit=scale.unit, is_rate=is_rate, room=scale.room
    )
    own = Paths(own.cases * region.holiday_factors[:days], own.rt)
    paths = blend(own, region.outlook.after_gap(history.gap / step), edges, step, scale, 1 / link.gamma, rng)
    dates = pd.date_range(history.origin, periods=request.horizon + region.lag + 1, name="date")[1:]
    targets = _targets(paths, past.to_numpy(), dates, step, is_rate)
    shown = region.table[["cases", "rt"]].reindex(past.index).assign(weekly_cases=past.rolling(WEEK).sum())
    if step == MONTH:
        months = past.groupby(history.dates.to_period("M")).transform("sum")
        shown["monthly_cases"] = months.where(history.dates.is_month_end)
    notes = []
    if (paths.cases >= scale.ceiling(days))[:, : request.horizon].any(axis=1).mean() > 1 - BAND:
        notes.append(
            f"The forecast is held to {MOST_RISE} times the largest week so far, which its trend may pass. "
            "Give --population, or look less far ahead."
        )
    chosen = rng.choice(draws, request.samples, replace=False)
    return RegionForecast.of(
        targets, dates, request.levels, chosen, shown.iloc[-int(max(_DAYS_SHOWN, _PERIODS_SHOWN * step)) :], notes
    )


def _room(history: History, people: float) -> float:
    cases = np.nansum(history.counts[-_IMMUNE_DAYS:]).round()
    if cases > people:
        raise DataError(
            f"Its {cases:,.0f} cases of the last year are more than its population of {people:,.0f}. "
            "Give the number of people, not of thousands."
        )
    # Above 0, since it divides.
    return max(people - cases, 0.5)


def _targets(paths: Paths, past: Floats, dates: pd.DatetimeIndex, step: float, is_rate: bool) -> dict[str, Floats]:
    """Each target's draws by day. A month's total is NaN but on the month's last day."""
    cases = paths.cases[:, : len(dates)]
    known = np.pad(past, (31, 0))[-31:]
    running = np.cumsum(np.hstack([np.broadcast_to(known, (len(cases), len(known))), cases]), axis=1)
    ends = len(known) + np.arange(len(dates))

    def total(days: int | np.ndarray) -> Floats:
        sums = running[:, ends] - running[:, ends - days]
        return sums if is_rate else sums.round()

    targets = {"cases": cases, "weekly_cases": total(WEEK), "rt": paths.rt[:, : len(dates)]}
    if step == MONTH:
        targets["monthly_cases"] = np.where(dates.is_month_end, total(dates.day.to_numpy()), np.nan)
    return targets
