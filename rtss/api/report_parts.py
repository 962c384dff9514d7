"""The report's page, put together from estimates, their forecast and what else the user gave."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtss.api.estimates import Estimates
from rtss.api.previous_run import previous_standings
from rtss.api.standings import recent_days, reported_counts, standings
from rtss.epidemic.panel import Note, Panel, region_days
from rtss.epidemic.trends import NOT_ESTIMATED, STALE
from rtss.errors import FitError, OptionError
from rtss.output.geojson import MapSource
from rtss.output.maps import region_map
from rtss.output.names import count_word, region_names
from rtss.output.report_html import render_report
from rtss.output.report_regions import PERIODS_SHOWN, ForecastPart, RegionPart
from rtss.output.report_text import Wording
from rtss.output.shown_counts import ratio_columns
from rtss.prediction.forecasts import Forecast, PolicyEffects, Request
from rtss.runtime.parallel import Progress

# To stay small enough to mail, a page with more days than the first holds only what its charts draw, and one with
# more than the second only the latest days.
_MOST_IN_FULL, _MOST_DAYS = 250_000, 1_250_000
_DRAWN = ("rt", "rt_lower", "rt_upper", "prob_growing", "cases", "expected_cases", "flag", "nowcast")


def report_days(panel: Panel) -> int:
    """The days that most of the latest reports cover."""
    covers = (
        panel.counts["covers"][panel.counts["cases"].notna()].groupby(level="region", observed=True).tail(PERIODS_SHOWN)
    )
    return max(int(covers.quantile(0.5, interpolation="lower")), 1)


def page(
    estimates: Estimates,
    horizon: int,
    *,
    map: MapSource | None = None,
    previous: pd.DataFrame | None = None,
    ahead: PolicyEffects | None = None,
    progress: Progress | None = None,
    **facts: Any,
) -> str:
    """The page's HTML.

    ``previous`` is a table of ``read_previous``, ``ahead`` has the effects of policies that the estimates lack, and
    ``facts`` go to the template as they are.
    """
    panel = estimates.panel
    table, counts = (
        standings(panel, estimates.results, estimates.total, estimates.areas),
        reported_counts(panel, estimates.results),
    )
    latest = table["date"].max()
    days = report_days(panel)
    # The page speaks of whole weeks or months.
    forecast, forecast_notes = _forecast(estimates, max(horizon, 31 if days >= 28 else 7), ahead)
    target = "" if forecast is None else forecast.main_target
    period = "month" if target == "monthly_cases" or (not target and days >= 28) else "week"
    wording = Wording(count_word(panel), panel.measure == "rate", days, recent_days(estimates.results), period)
    notes = defaultdict(list)
    for note in [*estimates.notes, *forecast_notes]:
        notes[note.region].append(note)
    tables, columns, days_kept = _tables(estimates)
    earlier = None if previous is None else previous_standings(previous, wording.recent_days, wording.is_rate)
    earlier_rows = {} if earlier is None else {row.Index: row for row in earlier.itertuples()}
    names, fans = region_names(panel), {} if forecast is None else dict(_fans(forecast, table, latest))
    parts = [
        RegionPart(
            row,
            names.get(region, region),
            wording,
            counts[region],
            tables[region],
            notes[region],
            estimates.failures.get(region, ""),
            fans.get(region),
            earlier_rows.get(region),
        )
        for region, row in zip(table.index, table.itertuples(), strict=True)
    ]
    coordinates, chart = estimates.options.get("coordinates"), None
    if map is not None or coordinates is not None:
        chart = region_map(panel, [part.row.Index for part in parts if part.row.kind == "region"], map, coordinates)
    return render_report(
        parts,
        wording,
        columns=columns,
        rt_decimals=3 if "rt_filtered" in columns else 2,
        chart=chart,
        progress=progress,
        days_kept=days_kept,
        latest=latest,
        previous_date=None if earlier is None else earlier["date"].max(),
        source=Path(panel.source).name,
        simulated=panel.simulated,
        forecast_target=target,
        assumptions=estimates.assumptions,
        default_generation_time=estimates.default_generation_time,
        level=estimates.level,
        general_notes=notes[None],
        regional_notes=_regions_by_note(notes),
        failures=estimates.failure_lines(),
        **facts,
    )


def _forecast(estimates: Estimates, horizon: int, ahead: PolicyEffects | None) -> tuple[Forecast | None, list[Note]]:
    try:
        forecast = estimates.forecast_with(Request.checked(horizon), ahead) if ahead else estimates.forecast(horizon)
    except (OptionError, FitError) as error:
        return None, [Note(f"No forecasts: {error}")]
    failures = [Note(f"No forecast: {reason}", region) for region, reason in forecast.failures.items()]
    others = [note for note in forecast.notes if note.text not in forecast.remarks(str(note.region))]
    return forecast, [*others, *failures]


def _fans(forecast: Forecast, table: pd.DataFrame, latest: pd.Timestamp) -> Iterator[tuple[str, ForecastPart]]:
    """The forecast for each whole week or month after the data, unless it would rest on stale or incomplete reports."""
    usable = table.index[~table["trend"].isin([STALE, NOT_ESTIMATED])]
    for region in usable.intersection(forecast.regions):
        fan = forecast.fan(region)
        days = (fan.index - latest).days
        fan = fan[(days > 0) & ((days % 7 == 0) | (forecast.main_target == "monthly_cases"))]
        if len(fan):
            without = forecast.without(region)
            without = None if without is None else without.loc[fan.index]
            others = {
                forecast.label(target): forecast.fan(region, target).reindex(fan.index).iloc[0]
                for target in forecast.main_targets[1:]
            }
            others = {label: quantiles for label, quantiles in others.items() if quantiles.notna().all()}
            yield region, ForecastPart(fan, forecast.main_target == "cases", others, without, *forecast.remarks(region))


def _tables(estimates: Estimates) -> tuple[dict[str, pd.DataFrame], pd.Index, int | None]:
    """Each region's table, as much of it as the page has room for; its columns; and the days kept, if not all."""
    whole = estimates.rt(by="day")
    if len(whole) > _MOST_IN_FULL:
        ratios = tuple(ratio_columns(whole.columns))
        whole = whole[[name for name in whole if name in _DRAWN or name.startswith(ratios)]]
    tables = {region: table.droplevel("region") for region, table in whole.groupby(level="region", sort=False)}
    for region in (region for region in estimates.panel.regions if region not in tables):
        days = region_days(estimates.panel, region)
        cases, flags = days.get("reported", days["cases"]), np.where(days["covers"] == 1, "", "accumulated")
        tables[region] = pd.DataFrame({"cases": cases, "expected_cases": np.nan, "flag": flags})[days["in_sample"]]
    if len(whole) <= _MOST_DAYS:
        return tables, whole.columns, None
    kept = max(_MOST_DAYS // len(tables), 56)
    return {region: table.iloc[-kept:] for region, table in tables.items()}, whole.columns, kept


def _regions_by_note(notes: Mapping[str | None, list[Note]]) -> dict[str, list[str]]:
    regions = defaultdict(list)
    for region, own in notes.items():
        for note in own if region is not None else ():
            regions[note.text].append(str(region))
    return regions
