"""What each region's reports are like: their span, rhythm, gaps, corrections and backlogs."""

from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Panel, region_days
from rtss.epidemic.reports import classify_reports
from rtss.runtime.arrays import Integers

_RECENT_DAYS = 28


def overview(panel: Panel, regions: list[str]) -> pd.DataFrame:
    """One row for each region, on the days of its sample."""
    describe = _of_rates if panel.measure == "rate" else _of_counts
    rows = []
    for region in regions:
        days = region_days(panel, region)
        dates = days.index[days["in_sample"]]
        first, last = dates[[0, -1]].strftime("%Y-%m-%d") if len(dates) else ("", "")
        rows.append({"region": region, "first": first, "last": last, **describe(days)})
    return pd.DataFrame(rows)


def _of_rates(days: pd.DataFrame) -> dict[str, Any]:
    values = days["cases"][days["in_sample"]]
    steps = np.diff(np.flatnonzero(values.notna()))
    rhythm = _interval(steps) if len(steps) else ""
    return {"values": values.count(), "rhythm": rhythm, "median": values.dropna().median(), "highest": values.max()}


def _of_counts(days: pd.DataFrame) -> dict[str, Any]:
    reports = classify_reports(days["cases"].to_numpy(), days["covers"].to_numpy())
    sample = days["in_sample"].to_numpy()
    cases, covers = days["cases"].to_numpy()[sample], reports.covers[sample]
    return {
        "cases": np.nansum(cases),
        "rhythm": _rhythm(covers, ~np.isnan(reports.counts[sample])),
        "missing": (np.isnan(cases) & (covers == 1)).sum(),
        "later": (covers == 0).sum(),
        "corrections": (cases < 0).sum(),
        "backlogs": (reports.flags[sample] == "outlier").sum(),
    }


def _rhythm(covers: Integers, reported: np.ndarray) -> str:
    """The usual interval between reports, and that of the last weeks if it has changed."""
    days = np.flatnonzero(reported)
    if not len(days):
        return "no counts"
    usual, recent = _interval(covers[days]), _interval(covers[days[days > days[-1] - _RECENT_DAYS]])
    return usual if usual == recent else f"{usual}, lately {recent}"


def _interval(spans: Integers) -> str:
    typical = np.median(np.repeat(spans, spans))
    if typical >= 6:
        usual = {7: "weekly", 14: "fortnightly", 30: "monthly"}
        return next((word for days, word in usual.items() if abs(typical - days) <= 1), "less than weekly")
    return "a few days a week" if typical > 1 else "daily" if spans.mean() < 1.12 else "most days"
