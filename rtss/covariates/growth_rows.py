"""One region's growth rates or counts as rows of a regression, each with the days over which it is an average."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from rtss.covariates.outcomes import log_growth, report_growth, report_levels, tests_growth
from rtss.epidemic.counts import Floats, Integers
from rtss.epidemic.panel import Panel, region_days, region_rows


@dataclass(frozen=True)
class GrowthRows:
    """``positions`` are among the region's days; ``spans`` has a column for each of those, and rows that sum to 1.

    ``steps`` are the days that a row stands for, and ``merged`` counts the days that a later row reports.
    """

    positions: Integers
    outcome: Floats
    # The same function of the tests as the outcome is of the counts.
    tests: Floats
    steps: Floats
    spans: sparse.csr_array
    merged: int = 0


def growth_rows(
    panel: Panel, region: str, *, window: int, lag: int, floor: float | None, zeros: str, tests: str | None
) -> GrowthRows:
    """The outcome of the growth model, or with a window or a lag that of the long-difference model."""
    if (window, lag) == (1, 1):
        return _between_reports(report_growth(panel, region, floor=floor, zeros=zeros, tests=tests))
    growth = log_growth(panel, region, window=window, lag=lag, floor=floor, zeros=zeros, drop_flagged=True)
    known = growth.notna().to_numpy()
    control = (
        growth
        if tests is None
        else tests_growth(panel, region, tests, window=window, lag=lag, floor=floor, zeros=zeros)
    )
    in_sample = panel.counts["in_sample"].to_numpy()[region_rows(panel)[region]]
    positions = np.flatnonzero(in_sample)[known]
    ones = np.ones(len(positions))
    spans = sparse.csr_array((ones, positions, np.arange(len(ones) + 1)), shape=(len(ones), len(in_sample)))
    return GrowthRows(positions, growth.to_numpy()[known], control.to_numpy()[known], ones, spans)


def count_rows(panel: Panel, region: str, *, zeros: str, tests: str | None) -> GrowthRows:
    """Each report's count a day."""
    days = report_levels(panel, region, zeros=zeros, tests=tests)
    return _by_report(days, days["count"].to_numpy(), days["log_tests"].to_numpy())


def given_rows(panel: Panel, region: str, values: pd.Series) -> GrowthRows:
    """A column of the panel as it stands. On the day of a report, it describes all of that report's days."""
    own = values.iloc[region_rows(panel)[region]].to_numpy(dtype=float, na_value=np.nan)
    days = region_days(panel, region)
    after_a_gap = np.isnan(np.append(np.nan, own[:-1]))
    return _by_report(days.assign(covers=np.where(after_a_gap, np.maximum(days["covers"], 1), 1)), own, own)


def _by_report(days: pd.DataFrame, outcome: Floats, tests: Floats) -> GrowthRows:
    ends = np.flatnonzero(days["in_sample"].to_numpy() & np.isfinite(outcome))
    covers = np.minimum(days["covers"].to_numpy()[ends], ends + 1)
    row = np.repeat(np.arange(len(ends)), covers)
    day = ends[row] - (np.cumsum(covers)[row] - 1 - np.arange(len(row)))
    spans = sparse.csr_array((1 / covers[row], (row, day)), shape=(len(ends), len(days)))
    merged = np.minimum(covers, days["in_sample"].cumsum().to_numpy()[ends]) - 1
    return GrowthRows(ends, outcome[ends], tests[ends], covers.astype(float), spans, int(merged.sum()))


def _between_reports(days: pd.DataFrame) -> GrowthRows:
    """A day's growth raises a report's log count by the share of the report's days that come no earlier."""
    covers, in_sample, growth = (days[name].to_numpy() for name in ("covers", "in_sample", "growth"))
    ends = np.flatnonzero(covers)
    used = (in_sample & ~np.isnan(growth))[ends[1:]]
    this, previous = ends[1:][used], ends[:-1][used]
    steps = days["step"].to_numpy()[this]

    first = np.maximum(previous - covers[previous] + 2, 0)
    lengths = this - first + 1
    row = np.repeat(np.arange(len(this)), lengths)
    day = first[row] + np.arange(len(row)) - (np.cumsum(lengths) - lengths)[row]
    later, earlier = (np.clip((end[row] - day + 1) / covers[end][row], 0, 1) for end in (this, previous))
    spans = sparse.csr_array(((later - earlier) / steps[row], (row, day)), shape=(len(this), len(days)))

    merged = np.minimum(covers[this], np.cumsum(in_sample)[this]) - 1
    control = days["tests_growth"].to_numpy() if "tests_growth" in days else growth
    return GrowthRows(this, growth[this], control[this], steps, spans, int(merged.sum()))
