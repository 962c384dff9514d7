"""A region's reports, and their growth rate."""

import numpy as np
import pandas as pd

from rtss.errors import OptionError
from rtss.panel import Panel
from rtss.reports import classify_reports


def region_reports(panel: Panel, region: str | None = None, *, zeros: str = "auto") -> pd.DataFrame:
    """By date: ``cases`` as reported; ``counts``, ``covers`` and ``flag`` as classified; ``in_sample``."""
    days = panel._days(region)
    reports = classify_reports(days["cases"].to_numpy(), days["covers"].to_numpy(), zeros)
    return days.assign(counts=reports.counts, covers=reports.covers, flag=reports.flags)


def log_growth(
    panel: Panel,
    region: str | None = None,
    *,
    window: int = 1,
    lag: int = 1,
    floor: float | None = None,
    zeros: str = "auto",
) -> pd.Series:
    """(log K_t − log K_t−lag) / lag on the days of the sample, K being the sum over the window.

    It is NaN where a sum is not positive, needs a day that is missing, or cuts through a report of several
    days. With a floor the counts are taken as they stand, zeros too, and each sum is at least the floor.
    """
    if window < 1 or lag < 1:
        raise OptionError(f"window is {window} and lag is {lag}. Give each as 1 day or more.")
    if floor is not None and not floor > 0:
        raise OptionError(f"floor is {floor}, which has no logarithm. Give a value above 0, such as 0.1.")
    days = region_reports(panel, region, zeros="true" if floor is not None else zeros)
    deferred = days["covers"] == 0
    sums = days["counts"].mask(deferred, 0).rolling(window).sum()
    sums = sums.where(days["covers"].rolling(window).sum().eq(window) & ~deferred)
    logs = np.log(sums.where(sums > 0) if floor is None else sums.clip(lower=floor))
    return (logs.diff(lag) / lag)[days["in_sample"]]
