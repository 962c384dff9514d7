"""Days added to a panel, and days picked from a sample, as statsmodels' results take them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Panel, as_panel, parse_date, region_days
from rtss.errors import DataError, OptionError


def appended(panel: Panel, more: pd.Series | Panel) -> Panel:
    """A panel of one region with the days that follow its last."""
    old, later = region_days(panel), as_panel(more)
    new = region_days(later)
    # A panel that was read with a start still holds the days before it.
    fresh = (new["in_sample"] | (new.index > old.index[-1])).to_numpy()
    new, columns = new[fresh], later.columns[fresh]
    if isinstance(more, pd.Series) and len(more) == 1:
        # One value cannot show its period, so it has that of the report before it.
        span = (new.index[-1] - old.index[-1]).days if old["covers"].iloc[-1] > 1 else 1
        dates = pd.date_range(end=new.index[-1], periods=max(span, 1), name="date")
        new = (
            new.assign(covers=span).reindex(dates).fillna({"covers": 0}).astype({"covers": int}).assign(in_sample=True)
        )
        columns = pd.DataFrame(index=dates)
    if new.index[0] != old.index[-1] + pd.Timedelta(days=1):
        raise DataError(
            f"The new days begin on {new.index[0]:%Y-%m-%d}, but the fit ends on {old.index[-1]:%Y-%m-%d}. Give those "
            "that follow it, with NaN for any that are missing."
        )
    index = pd.MultiIndex.from_product([panel.regions, old.index.append(new.index)], names=["region", "date"])
    counts = pd.concat([old, new.assign(in_sample=True)]).set_axis(index)
    counts = counts.fillna(dict.fromkeys(counts.columns.intersection(["half_range", "imported", "nowcast_sd"]), 0))
    both = pd.concat([panel.columns.reset_index(drop=True), columns.reset_index(drop=True)])
    return replace(panel, counts=counts, columns=both.set_axis(index), releases=None)


def days_between(dates: pd.DatetimeIndex, start: Any, end: Any) -> slice:
    """The places of two days, both included, each a date or a number. They may lie beyond the last date."""

    def place(name: str, day: Any, default: int) -> int:
        if day is None or isinstance(day, int | np.integer):
            return default if day is None else int(day + len(dates) * (day < 0))
        return (parse_date(name, day) - dates[0]).days

    first = place("start", start, 0)
    last = place("end", end, max(len(dates) - 1, first))
    if not 0 <= first <= last:
        raise OptionError(f"start must lie on or after {dates[0]:%Y-%m-%d}, and end on or after start.")
    return slice(first, last + 1)
