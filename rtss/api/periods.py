"""The Rt table in rows of weeks or months."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Panel

_AMOUNTS = ["cases", "expected_cases", "nowcast"]
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")


def by_period(table: pd.DataFrame, by: str, level: float, panel: Panel) -> pd.DataFrame:
    """A table by region and day as one by region and period, each dated by its last day in the table.

    Rt and the ends of its band are means over the days. Errors on days so near one another are almost the same, so
    the band of their mean is hardly narrower than theirs, and it cannot be wider.
    """
    if by == "day":
        return table
    from scipy.special import ndtr, ndtri

    days = table.reset_index()
    if panel.measure == "rate":
        # A week's rate is the sum of its days' expected values, and the rows hold the mean of such reports.
        reports = panel.counts["covers"].where(panel.counts["cases"].notna()).reindex(table.index)
        spans = reports.groupby(level="region").bfill().groupby(level="region").ffill().fillna(1)
        days["expected_cases"] *= spans.to_numpy()
    periods = days["date"].dt.to_period("M" if by == "month" else f"W-{_last_weekday(panel)}")
    groups = days.groupby([days["region"], periods.rename("period")], sort=False, observed=True)
    rows = groups.mean(numeric_only=True)
    # What was known when the period ended.
    filtered = [name for name in table if name.startswith("rt_filtered")]
    rows[filtered] = groups[filtered].last()
    if panel.measure == "count":
        amounts = [name for name in _AMOUNTS if name in table]
        rows[amounts] = groups[amounts].sum(min_count=1)
    rows["doubling_time"] = np.log(2) / rows["growth_rate"].where(rows["growth_rate"] != 0)
    toward_one = (rows["rt_lower"].where(rows["rt"] > 1, rows["rt_upper"]) - rows["rt"]).abs()
    rows["prob_growing"] = ndtr((rows["rt"] - 1) * ndtri((1 + level) / 2) / toward_one).fillna(0.5)

    length = 7 if by == "week" else groups["date"].last().dt.days_in_month
    partial = np.where(groups.size() < length, ";partial", "")
    # A rate's days between samples are no gap in a period that has a sample.
    unremarkable = {"", "accumulated"} | ({"missing"} if panel.measure == "rate" else set())
    joined = groups["flag"].agg(";".join) + partial
    rows["flag"] = [";".join(sorted(set(flags.split(";")) - unremarkable)) for flags in joined]
    rows["flag"] = rows["flag"].mask(rows["cases"].isna() & (rows["flag"] == ""), "missing")
    rows.index = pd.MultiIndex.from_arrays([rows.index.get_level_values("region"), groups["date"].last()])
    return rows[list(table)]


def _last_weekday(panel: Panel) -> str:
    """The day on which the data's weeks end, so that no weekly report is split; Sunday for daily data."""
    reports = panel.counts[panel.counts["cases"].notna() & (panel.counts["covers"] > 0)]
    weekly = reports.index.get_level_values("date")[reports["covers"] == 7]
    return _WEEKDAYS[np.bincount(weekly.day_of_week).argmax() if 7 * len(weekly) > len(reports) else -1]
