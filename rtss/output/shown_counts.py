"""The counts of an Rt table as a reader expects them in a chart: one value for each report, as it was reported."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtss.epidemic.flags import has_flag

_SHORTEST_MONTH = 28
_PERIODS = {1: "a day", 7: "a week", 14: "a fortnight"} | dict.fromkeys(range(_SHORTEST_MONTH, 32), "a month")
# A nowcast that is closer than this to the report could not be seen beside it.
_LEAST_REVISION = 0.01


@dataclass(frozen=True)
class ShownCounts:
    """``reports`` is indexed by each report's last day.

    Its columns are ``days`` (how many it covers), ``reported``, ``expected`` and ``nowcast``, and ``odd`` for a
    backlog or a correction.
    """

    reports: pd.DataFrame
    usual_days: int
    label: str
    is_rate: bool

    @property
    def is_uneven(self) -> bool:
        """Whether some counts are of another span than the label says."""
        days = self.reports["days"].to_numpy()[1:]
        return not self.is_rate and bool(
            (np.minimum(days, _SHORTEST_MONTH) != min(self.usual_days, _SHORTEST_MONTH)).any()
        )

    @property
    def peak(self) -> float:
        """The top of an axis, which a backlog may raise by half at most."""
        heights = self.reports[["reported", "nowcast"]].max(axis=1)
        usual = heights[~self.reports["odd"]].max()
        return float(min(heights.max(), 1.5 * usual)) if usual > 0 else 1.0


def shown_counts(table: pd.DataFrame, measure: str = "count", word: str = "") -> ShownCounts:
    """The reports of an Rt table. ``word`` names what is counted, where that is not cases."""
    cases, accumulated = table["cases"].to_numpy(float), has_flag(table["flag"], "accumulated")
    last = np.flatnonzero(~(accumulated & np.isnan(cases)))
    days = np.diff(last, prepend=-1)
    daily = table["expected_cases"].to_numpy(float)
    expected = np.where(np.isnan(daily[last]), np.nan, np.diff(np.nancumsum(daily)[last], prepend=0))
    nowcast = table["nowcast"].to_numpy(float)[last] if "nowcast" in table else np.full(len(last), np.nan)
    shown = ~np.isnan(cases[last]) | (nowcast > 0)

    usual = int(np.quantile(days[shown], 0.5, method="lower")) if shown.any() else 1
    label = (word or "rate") if measure == "rate" else f"{word or 'cases'} {_PERIODS.get(usual, 'in each report')}"
    if len(last) and accumulated[0] and days[0] < min(usual, _SHORTEST_MONTH):
        # The sample starts inside this report, whose count still covers the days before.
        expected[0] = np.nan
    columns = {
        "days": days,
        "reported": cases[last],
        "expected": expected,
        "nowcast": np.where(np.isclose(nowcast, cases[last], rtol=_LEAST_REVISION, atol=0), np.nan, nowcast),
        "odd": has_flag(table["flag"], "outlier", "backlog", "correction")[last],
    }
    reports = pd.DataFrame({name: values[shown] for name, values in columns.items()}, table.index[last[shown]])
    return ShownCounts(reports, usual, label[0].upper() + label[1:], measure == "rate")


def ratio_columns(columns: pd.Index) -> list[str]:
    """The Rt table's ratios of further signals to the cases."""
    return [name for name in columns if name.endswith("_ratio") and f"{name}_lower" in columns]
