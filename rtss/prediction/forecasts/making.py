"""A forecast of every region, from any model's results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rtss.covariates.feedback import populations
from rtss.epidemic.calendars import HolidaySpec
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import DistributionSpec, as_delay
from rtss.epidemic.flags import has_flag
from rtss.epidemic.panel import Panel, region_days, with_counts
from rtss.errors import FitError, OptionError, check_whole, first_reasons
from rtss.models.results import RtResults
from rtss.output.names import count_word
from rtss.prediction.forecasts.agreement import disagreement
from rtss.prediction.forecasts.context import Signal, completed, holiday_factors, holidays_around, share_bound
from rtss.prediction.forecasts.draws import Draws, RunningSum
from rtss.prediction.forecasts.extrapolation import BAND
from rtss.prediction.forecasts.history import MONTH, WEEK, History, make_record, reporting_step
from rtss.prediction.forecasts.pooled import pooled_forecasts
from rtss.prediction.forecasts.region import Region, Series, Setting, draw_region
from rtss.prediction.forecasts.result import Forecast, RegionForecast
from rtss.prediction.forecasts.scenarios import PolicyEffects, scenarios
from rtss.prediction.quantiles import Quantiles, quantile_levels
from rtss.runtime.parallel import Run, map_regions

_DRAWS = 2000
# The days that are drawn at least, so that a page and a hub's file, whose horizons differ, have the same numbers.
_FEWEST_DAYS = 28
_MOST_SAMPLES = 10_000
_LONGEST_HORIZON = 120
# Of all regions together. The table of so many takes about 2 GB.
_MOST_SAMPLED_DAYS = 4_000_000
# A region whose data end more days than this before the others' has stopped reporting.
_LONGEST_LAG = 56
# The draws of so many regions are held at once.
_REGIONS_AT_ONCE = 128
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
    deaths: str | None = None,
    completeness: Any = None,
    delay: DistributionSpec | None = None,
    effects: PolicyEffects | None = None,
    sums: Mapping[str, Sequence[str]] | None = None,
) -> Forecast:
    """Forecast the regions that ``results`` holds, learning from all of them.

    ``sums`` names the regions of each total or larger area, whose paths are those of its regions added up.
    """
    request.check_size(len(results))
    is_rate, word = panel.measure == "rate", count_word(panel)
    sums = {name: parts for name, parts in (sums or {}).items() if name in results and not is_rate}
    people = {} if population is None or is_rate else populations(panel, population)
    tables = {region: fit.rt(BAND) for region, fit in results.items()}
    histories = {
        region: History.of(completed(region_days(panel, region), completeness), table, is_rate)
        for region, table in tables.items()
        if region not in sums
    }
    step = reporting_step(list(histories.values()))
    origins = {name: table.index[-1] for name, table in tables.items()}
    latest = max(origins.values())
    lags = {name: lag if (lag := (latest - origin).days) <= _LONGEST_LAG else 0 for name, origin in origins.items()}
    periods = int(np.ceil((max(request.horizon, _FEWEST_DAYS) + max(lags.values())) / (28 if step == MONTH else step)))
    generation = 1 / next(iter(results.values())).link.gamma
    reach = int(periods * (step + 1)) + 1
    calendar, factors = holidays_around(holidays, histories, reach), holiday_factors(panel, holidays, histories, reach)
    leading = [Signal.of(panel, spec, histories) for spec in ([also] if isinstance(also, str) else also)]
    others = {} if deaths is None else {"deaths": Signal.of(panel, deaths, histories)}
    others |= {str(signal.column): signal for signal in leading}
    # A model that follows a signal's ratio to the cases also draws that signal.
    drawn = next(iter(tables.values())).columns
    others = {
        "also_" * (name in ("cases", "rt")) + name: one for name, one in others.items() if f"{name}_ratio" in drawn
    }
    series: dict[str, dict[str, Series]] = {name: {} for name in histories}
    for target, signal in {"cases": Signal(None, histories, is_rate, share_bound(panel, word)), **others}.items():
        beside = [each.histories for each in leading] if signal.column is None else [histories]
        record, places = make_record(signal.histories, beside, step, generation, calendar, signal.is_rate)
        for name, pooled in zip(histories, pooled_forecasts(record, places, periods), strict=True):
            own = signal.histories[name]
            series[name][target] = Series(signal.column, own, pooled.for_reports_of(own.report_days), signal.bound)
    rates = ["cases"] * is_rate + [target for target, signal in others.items() if signal.is_rate]
    changes = scenarios(panel, effects, {name: origins[name] for name in histories}, reach)
    changes = {name: own for name, own in changes.items() if own.events(request.horizon + lags[name])}
    regions = {
        name: Region(
            results[name],
            tables[name],
            series[name],
            people.get(name, np.inf),
            factors.get(name, np.ones(reach)),
            changes.get(name),
            # A stream of its own, so that the forecast does not reuse the draws of the fit.
            run.seed_for(f"forecast {name}"),
            request.horizon + lags[name],
        )
        for name in histories
    }
    shared = np.random.default_rng(run.seed_for("forecast")).standard_normal(max(_DRAWS, request.samples))
    pmf = np.ones(1) if delay is None else as_delay(delay).pmf
    setting = Setting(step, rates, pmf, bool(changes), shared)
    running = {name: RunningSum(origins[name], request.horizon + lags[name], rates) for name in sums}
    done: dict[str, RegionForecast] = {}
    failures: dict[str, str] = {}
    for name, draws, forecast in _each_region(request, setting, regions, run, failures):
        done[name] = forecast
        for area in (area for area, parts in sums.items() if name in parts):
            running[area].add(name, draws)
    for name, total in running.items():
        if total.members:
            factor = _total_over_parts(tables[name], [tables[member] for member in total.members], step)
            done[name] = _summarise(request, setting, total.draws(factor), tables[name], total.days, [])
        else:
            failures[name] = "None of its regions has a forecast."
    if not done:
        raise FitError(f"No region could be forecast. {first_reasons(failures)}")
    # A rate of single days, such as a viral load, is not thought of as a sum.
    sampled = is_rate and all(history.is_daily for history in histories.values())
    by_month = step == MONTH and request.horizon >= 31
    shown = "monthly_cases" if by_month else "cases" if sampled else "weekly_cases"
    reported = {target: with_counts(panel, signal.column) for target, signal in others.items() if signal.column}
    done = {name: _with_past(done[name], name, reported, step) for name in results if name in done}
    return Forecast(done, request.levels, failures, panel, assumptions, shown, request.horizon, word, rates)


def _each_region(
    request: Request, setting: Setting, regions: Mapping[str, Region], run: Run, failures: dict[str, str]
) -> Iterator[tuple[str, Draws, RegionForecast]]:
    names, work = list(regions), partial(_forecast_region, request, setting)
    for first in range(0, len(names), _REGIONS_AT_ONCE):
        some = {name: regions[name] for name in names[first : first + _REGIONS_AT_ONCE]}
        done, failed = map_regions(work, some, run, threads=True, task="Forecasting")
        failures |= failed
        yield from ((name, *outcome) for name, outcome in done.items())


def _forecast_region(request: Request, setting: Setting, region: Region) -> tuple[Draws, RegionForecast]:
    draws, notes = draw_region(setting, region)
    forecast = _summarise(request, setting, draws, region.table, region.days, notes)
    return draws, forecast if region.scenario is None else replace(forecast, events=region.scenario.events(region.days))


def _total_over_parts(total: pd.DataFrame, parts: Sequence[pd.DataFrame], step: float) -> float:
    """The ratio of a total's reports to its regions', in the last four periods that they all have."""
    last = min(table.index[-1] for table in parts)
    recent = slice(last - pd.Timedelta(days=round(4 * step) - 1), last)
    own, theirs = total["cases"][recent].sum(), sum(table["cases"][recent].sum() for table in parts)
    return float(own / theirs) if min(own, theirs) > 0 else 1.0


def _summarise(
    request: Request, setting: Setting, draws: Draws, table: pd.DataFrame, days: int, notes: list[str]
) -> RegionForecast:
    step, dates = setting.step, pd.date_range(draws.origin, periods=days + 1, name="date")[1:]
    recent = table.iloc[-int(max(_DAYS_SHOWN, _PERIODS_SHOWN * step)) :]
    past = _as_reported("cases", recent["cases"], has_flag(recent["flag"], "accumulated"), step).assign(rt=recent["rt"])
    targets = draws.targets(days, step, setting.rates)
    return RegionForecast.of(
        targets, dates, request.levels, request.samples, past, notes, disagreement(draws, table, step, days)
    )


def _with_past(forecast: RegionForecast, region: str, signals: Mapping[str, Panel], step: float) -> RegionForecast:
    past = forecast.past
    for target, panel in signals.items():
        days = region_days(panel, region).reindex(past.index)
        past = past.join(_as_reported(target, days["cases"], days["covers"].to_numpy() == 0, step))
    return replace(forecast, past=past)


def _as_reported(name: str, counts: pd.Series, accumulated: np.ndarray, step: float) -> pd.DataFrame:
    """A signal's targets on past days. A week or a month has a total only where its reports give one."""
    values, dates = counts.to_numpy(float), pd.DatetimeIndex(counts.index)
    unreported = np.isnan(values)
    summed = np.pad(np.where(unreported & accumulated, 0, values), (30, 0), constant_values=np.nan)

    def total(days: int | np.ndarray) -> Floats:
        spans = np.broadcast_to(days, len(values))
        sums = [summed[end - span : end].sum() for end, span in enumerate(spans, 31)]
        return np.where(unreported, np.nan, sums)

    past = {name: values, f"weekly_{name}": total(WEEK) if step == WEEK else np.nan}
    if step == MONTH:
        past[f"monthly_{name}"] = np.where(dates.is_month_end, total(dates.day.to_numpy()), np.nan)
    return pd.DataFrame(past, dates)
