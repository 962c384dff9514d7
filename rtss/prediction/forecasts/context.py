"""What the options and the file add to the counts: other signals, holidays, completeness, and a share's bound."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtss.covariates.holidays import holiday_effects
from rtss.epidemic.calendars import HolidaySpec, holiday_dates
from rtss.epidemic.counts import Floats, period_ends
from rtss.epidemic.panel import Panel, region_days, region_slice, with_counts
from rtss.prediction.forecasts.history import WEEK, History

# The standard deviation of the log of a completed count, for each part of it that was lacking.
_SHARE_SD = 0.3
_PERCENT = re.compile(r"%|per ?cent|pct|prozent|porcent|pourcent")
_SHARE = re.compile(r"share|(?<![a-z])prop(ortion)?(?![a-z])|fraction|positivity|anteil")
_CHANGE = re.compile(r"change|baseline")


def completed(days: pd.DataFrame, completeness: Any) -> pd.DataFrame:
    """A region's rows, with the last reports divided by the shares of them that are said to be in."""
    if completeness is None:
        return days
    from rtss.models.renewal.options import completeness_shares

    recent = completeness_shares(completeness)[0][: len(days)]
    by_day = pd.Series(np.append(np.ones(len(days) - len(recent)), recent[::-1]), days.index)
    shares = by_day.groupby(period_ends(days["covers"].to_numpy())).transform("mean")
    sd = np.hypot(days.get("nowcast_sd", 0), _SHARE_SD * (1 - shares))
    return days.assign(cases=days["cases"] / shares.where(shares > 0), nowcast_sd=sd)


@dataclass(frozen=True)
class Signal:
    """The reports of a column, or with None of the cases, on each region's days. ``bound`` is that of a share."""

    column: str | None
    histories: Mapping[str, History]
    is_rate: bool
    bound: float

    @classmethod
    def of(cls, panel: Panel, spec: str, cases: Mapping[str, History]) -> Signal:
        """A delay, after a colon in ``spec``, is left for the file to teach."""
        column = spec if spec in panel.columns else spec.partition(":")[0]
        other, histories = with_counts(panel, column), {}
        for name, own in cases.items():
            history = History.of(region_days(other, name)[["cases", "covers"]].reindex(own.dates))
            # With no fit to say what was expected of a day, the week before it does.
            expected = pd.Series(history.counts).rolling(WEEK, min_periods=1).mean().ffill().fillna(0)
            histories[name] = replace(history, expected=expected.to_numpy())
        return cls(column, histories, other.measure == "rate", share_bound(other, column.lower()))


def with_days_ahead(panel: Panel, origins: Mapping[str, pd.Timestamp], days: int) -> Panel:
    """These regions, with so many days after each one's origin. They have no counts, and the columns' last values."""
    counts, columns = {}, {}
    for name, origin in origins.items():
        known, own = region_days(panel, name), panel.columns.iloc[region_slice(panel, name)].droplevel("region")
        dates = pd.date_range(known.index[0], origin + pd.Timedelta(days=days))
        covers = known["covers"].reindex(dates, fill_value=1)
        counts[name] = known[["cases"]].reindex(dates).assign(covers=covers, in_sample=True)
        columns[name] = pd.concat([own.loc[:origin], own.reindex(dates).ffill().iloc[-days:]])
    levels = ["region", "date"]
    return replace(panel, counts=pd.concat(counts, names=levels), columns=pd.concat(columns, names=levels))


def share_bound(panel: Panel, word: str) -> float:
    """100 for a percentage and 1 for a proportion, going by the values' name and their size; otherwise infinite."""
    largest, name = panel.counts["cases"].max(), Path(panel.source).stem.lower() if word == "rate" else word
    if panel.measure != "rate" or largest > 100 or _CHANGE.search(name):
        return np.inf
    if _PERCENT.search(name) or (_SHARE.search(name) and largest > 1):
        return 100
    return 1 if largest <= 1 and (_SHARE.search(name) or "denominator" in panel.counts) else np.inf


def holidays_around(spec: HolidaySpec | None, histories: Mapping[str, History], days: int) -> pd.DatetimeIndex:
    """The holidays of the data, and of so many days after them."""
    if spec is None:
        return pd.DatetimeIndex([])
    first, last = min(own.dates[0] for own in histories.values()), max(own.origin for own in histories.values())
    return pd.DatetimeIndex(holiday_dates(spec, first, last + pd.Timedelta(days=days)).index)


def holiday_factors(
    panel: Panel, spec: HolidaySpec | None, histories: Mapping[str, History], days: int
) -> dict[str, Floats]:
    """For the regions that report daily, what holidays will do to each day ahead, going by the earlier ones."""
    daily = {name: history.origin for name, history in histories.items() if history.is_daily}
    if spec is None or not daily:
        return {}
    effects = holiday_effects(with_days_ahead(panel, daily, days), spec)
    return {name: effects["factor"].loc[name].to_numpy()[-days:] for name in daily}
