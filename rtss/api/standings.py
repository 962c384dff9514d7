"""Each region's latest Rt and recent cases, and what they say in words."""

import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from rtss.epidemic.flags import has_flag
from rtss.epidemic.panel import Panel, region_rows
from rtss.epidemic.trends import NO_CASES, NOT_ESTIMATED, STALE, trend_of, verdict_of
from rtss.models.results import RtResults

_FORTNIGHT = 14
_LATEST_RT = ["date", "rt", "lower_50", "upper_50", "lower_90", "upper_90", "prob_growing", "flag"]


def recent_days(fits: Mapping[str, RtResults]) -> int:
    """The days that count as recent: two generations or two weeks, whichever is longer."""
    return max(math.ceil(round(2 / next(iter(fits.values())).link.gamma, 2)), _FORTNIGHT)


def reported_counts(panel: Panel, fits: Mapping[str, RtResults]) -> dict[str, pd.Series]:
    """Each region's reports by date, as the file has them. A sum that the file lacks has those of its fit."""
    cases = panel.counts.get("reported", panel.counts["cases"]).droplevel("region")
    in_sample = panel.counts["in_sample"].to_numpy()
    counts = {region: cases.iloc[rows][in_sample[rows]] for region, rows in region_rows(panel).items()}
    return counts | {region: fit.rt()["cases"] for region, fit in fits.items() if region not in counts}


def standings(
    panel: Panel, fits: Mapping[str, RtResults], total: str | None = None, areas: Collection[str] = ()
) -> pd.DataFrame:
    """The table of ``Estimates.standings``, with a row for every region."""
    days = recent_days(fits)
    rows = [_latest_rt(fit, days) for fit in fits.values()]
    latest = pd.DataFrame(rows, list(fits), [*_LATEST_RT, "left_out"])
    table = with_trends(latest[_LATEST_RT], reported_counts(panel, fits), days, panel.measure == "rate")
    # A trend that rests on leaving out most of the recent cases is no safe guide.
    unsafe = table.index.isin(latest.index[latest["left_out"] > 0.5]) & ~table["trend"].isin([STALE, NO_CASES])
    table.loc[unsafe, "trend"] = NOT_ESTIMATED
    table.insert(table.columns.get_loc("flag"), "verdict", verdict_of(table["trend"]))
    kinds = {"total": table.index == total, "area": table.index.isin(list(areas))}
    table["kind"] = np.select([*kinds.values()], [*kinds], "region")
    order = np.lexsort(
        (-table["rt"], table["trend"] == STALE, table["trend"] == NO_CASES, ~kinds["area"], ~kinds["total"])
    )
    return table.iloc[order].rename_axis("region")


def with_trends(latest: pd.DataFrame, counts: Mapping[str, pd.Series], days: int, is_rate: bool) -> pd.DataFrame:
    """The latest Rt with ``trend``, ``recent_cases`` and ``last_case``, in a row for every region that has counts."""
    columns = ["last_report", "last_case", "recent_cases"]
    recent = pd.DataFrame([_recent(own, days, is_rate) for own in counts.values()], list(counts), columns)
    last_report, last_case = (pd.to_datetime(recent[name]) for name in columns[:2])
    table = latest.reindex(recent.index).fillna({"date": last_report, "flag": ""})
    is_stale = (last_report.max() - last_report).dt.days >= _FORTNIGHT
    withheld = {
        STALE: is_stale | last_report.isna(),
        NO_CASES: ~((last_report - last_case).dt.days < days),
        NOT_ESTIMATED: table["prob_growing"].isna() | has_flag(table["flag"], "incomplete"),
    }
    trend = np.select([*withheld.values()], [*withheld], trend_of(table["prob_growing"]))
    return table.assign(trend=trend, recent_cases=recent["recent_cases"].mask(is_stale), last_case=last_case)


def _latest_rt(fit: RtResults, days: int) -> list[object]:
    """The last day's figures, and the share of the cases of so many last days that were read as outliers."""
    inner, outer = fit.rt(0.5), fit.rt(0.9)
    ends = [table[end].iloc[-1] for table in (inner, outer) for end in ("rt_lower", "rt_upper")]
    rt, growing, flag = (outer[name].iloc[-1] for name in ("rt", "prob_growing", "flag"))
    cases = np.nan_to_num(outer["cases"].to_numpy(float)[-days:]).clip(0)
    left_out = cases[has_flag(outer["flag"].to_numpy()[-days:], "outlier")].sum() / max(cases.sum(), 1e-300)
    return [outer.index[-1], rt, *ends, growing, flag, left_out]


def _recent(counts: pd.Series, days: int, is_rate: bool) -> list[object]:
    """The dates of the last report and the last case, and the sum of the recent reports, or a rate's mean."""
    known = counts.notna().to_numpy()
    dates, values = counts.index.to_numpy()[known], counts.to_numpy(float)[known]
    if not len(dates):
        return [pd.NaT, pd.NaT, np.nan]
    recent = values[dates > dates[-1] - np.timedelta64(days, "D")]
    with_cases = dates[values > 0]
    return [dates[-1], with_cases[-1] if len(with_cases) else pd.NaT, recent.mean() if is_rate else recent.sum()]
