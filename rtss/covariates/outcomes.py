"""A region's reports, and their growth rate."""

import warnings
from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Panel, region_days, region_slice, take_rows, with_counts
from rtss.epidemic.reports import classify_reports
from rtss.errors import DataError, DataWarning, OptionError, listing

# The longest time, in days, between the middles of two reports that are still compared.
LONGEST_STEP = 31


class CausalPanel(Panel):
    """A panel in which a backlog is told from the earlier reports alone, as it had to be on the day."""


def region_reports(panel: Panel, region: str | None = None, *, zeros: str = "auto") -> pd.DataFrame:
    """By date: ``cases`` as reported; ``counts``, ``covers`` and ``flag`` as classified; ``in_sample``."""
    days = region_days(panel, region)
    values, unit = days["cases"].to_numpy(), 1.0
    if panel.measure == "rate":
        # A low rate awaits no later report. And in a tiny unit, only the ratios in the rules for backlogs are left.
        zeros, unit = "true" if zeros == "auto" else zeros, 1e-12 * (np.nanmax(np.abs(values), initial=0) or 1)
    reports = classify_reports(values / unit, days["covers"].to_numpy(), zeros, causal=isinstance(panel, CausalPanel))
    return days.assign(counts=reports.counts * unit, covers=reports.covers, flag=reports.flags)


def reports_for_logs(panel: Panel, region: str | None, floor: float | None, zeros: str) -> pd.DataFrame:
    """``region_reports``, except that with a floor the counts are taken as they stand."""
    if floor is None:
        return region_reports(panel, region, zeros=zeros)
    if not 0 < floor < np.inf:
        raise OptionError(f"floor is {floor}, which has no logarithm. Give a value above 0, such as 0.1.")
    if zeros not in ("auto", "true"):
        raise OptionError(f"With a floor every zero is taken as true, but zeros is {zeros!r}. Give one of the two.")
    days = region_days(panel, region)
    return region_reports(panel, region, zeros="true").assign(counts=days["cases"], covers=days["covers"])


def window_kernel(window: int, lag: int, weights: Sequence[float] | None = None) -> Floats:
    """The weights of today, yesterday and so on, which sum to the window's length."""
    if not (isinstance(window, Integral) and isinstance(lag, Integral)) or window < 1 or lag < 1:
        raise OptionError(f"window is {window} and lag is {lag}. Give each as 1 day or more, in whole days.")
    values = np.ones(window) if weights is None else np.asarray(weights, dtype=float)
    if values.ndim != 1 or not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
        raise OptionError("window_weights needs a number of 0 or more for each day from today back, as in 3,2,1.")
    return values * len(values) / values.sum()


def log_growth(
    panel: Panel,
    region: str | None = None,
    *,
    window: int = 1,
    lag: int = 1,
    floor: float | None = None,
    zeros: str = "auto",
    weights: Sequence[float] | None = None,
    drop_flagged: bool = False,
) -> pd.Series:
    """(log K_t − log K_t−lag) / lag on the days of the sample, K being the sum over the window.

    It is NaN where a sum is not positive, needs a day that is missing, or cuts through a report of several
    days. With a floor the counts are taken as they stand, zeros too, and each sum is at least the floor.
    ``weights`` replace the flat window. ``drop_flagged`` counts backlogs and corrections as missing.
    """
    kernel = window_kernel(window, lag, weights)
    days = reports_for_logs(panel, region, floor, zeros)
    counts = days["counts"].mask(_flagged(days)) if drop_flagged and floor is None else days["counts"]
    return _window_growth(days.assign(counts=counts), kernel, lag, floor)


def tests_growth(
    panel: Panel,
    region: str | None,
    tests: str,
    *,
    window: int = 1,
    lag: int = 1,
    floor: float | None = None,
    zeros: str = "auto",
    weights: Sequence[float] | None = None,
) -> pd.Series:
    """The growth of the column ``tests``, over the days of the cases' ``log_growth`` with the same options.

    It is NaN where the tests are missing, or are fewer than the positives; a warning names those days.
    """
    days = reports_for_logs(panel, region, floor, zeros)
    done = _tests_by_report(panel, region, tests, days)
    return _window_growth(days.assign(counts=done), window_kernel(window, lag, weights), lag, None)


def report_growth(
    panel: Panel,
    region: str | None = None,
    *,
    floor: float | None = None,
    zeros: str = "auto",
    tests: str | None = None,
) -> pd.DataFrame:
    """The daily growth from each usable report to the next, which is Δlog k where every day has one.

    By date, from before the sample too: ``in_sample``, ``cases`` and ``flag``; ``covers``, 0 on a day with no
    usable report; ``step``, the days from the middle of the previous one to the middle of this one; ``growth``,
    the change per day in the log of the count per day; and with ``tests``, ``tests_growth`` likewise.
    """
    days = reports_for_logs(panel, region, floor, zeros)
    counts = days["counts"].to_numpy()
    totals = {"growth": np.where(_flagged(days), np.nan, counts) if floor is None else np.maximum(counts, floor)}
    if tests is not None:
        totals["tests_growth"] = _tests_by_report(panel, region, tests, days)
    covers = days["covers"].to_numpy()
    ends = np.flatnonzero(np.all([total > 0 for total in totals.values()], axis=0) & (covers > 0))
    steps = np.diff(ends - (covers[ends] - 1) / 2)
    columns = {name: np.full(len(days), np.nan) for name in ("step", *totals)}
    columns["step"][ends[1:]] = np.where(steps <= LONGEST_STEP, steps, np.nan)
    for name, total in totals.items():
        columns[name][ends[1:]] = np.diff(np.log(total[ends] / covers[ends])) / columns["step"][ends[1:]]
    usable_covers = np.where(np.isin(np.arange(len(days)), ends), covers, 0)
    kept = {name: days[name].array for name in ("in_sample", "cases", "flag")}
    return pd.DataFrame({**kept, "covers": usable_covers, **columns}, days.index)


def report_levels(panel: Panel, region: str | None, *, zeros: str, tests: str | None) -> pd.DataFrame:
    """By date, each report's ``count`` a day, zeros too; NaN for a correction or a backlog.

    The other columns are ``in_sample``, ``covers``, and ``log_tests``, the log of the tests a day, or 0 without them.
    """
    days = region_reports(panel, region, zeros=zeros)
    covers = days["covers"].where(days["covers"] > 0)
    done = covers if tests is None else pd.Series(_tests_by_report(panel, region, tests, days), days.index)
    count = days["counts"].where((days["counts"] >= 0) & ~_flagged(days) & (done > 0)) / covers
    return days[["in_sample", "covers"]].assign(count=count, log_tests=np.log(done.where(done > 0) / covers))


def _flagged(days: pd.DataFrame) -> np.ndarray:
    return np.array(["outlier" in flag or "correction" in flag for flag in days["flag"].tolist()])


def _window_growth(days: pd.DataFrame, kernel: Floats, lag: int, floor: float | None) -> pd.Series:
    covers = days["covers"].to_numpy()
    counts = np.where(covers == 0, 0, days["counts"].to_numpy())
    whole = (days["covers"].rolling(len(kernel)).sum().to_numpy() == len(kernel)) & (covers > 0)
    # Unequal weights need each day's own count, so a report of several days is shared equally among them.
    if np.ptp(kernel):
        counts = (days["counts"] / days["covers"]).iloc[report_days(covers)].to_numpy()
    sums = pd.Series(np.convolve(counts, kernel)[: len(counts)], days.index, name="counts").where(whole)
    logs = np.log(sums.where(sums > 0) if floor is None else sums.clip(lower=floor))
    return (logs.diff(lag) / lag)[days["in_sample"]]


def report_days(covers: np.ndarray) -> np.ndarray:
    """The position of the report that includes each day."""
    own = np.where(covers > 0, np.arange(len(covers)), len(covers) - 1)
    return np.minimum.accumulate(own[::-1])[::-1]


def _tests_by_report(panel: Panel, region: str | None, tests: str, days: pd.DataFrame) -> Floats:
    """The tests over the days of each report of cases; NaN where they are unknown or too few."""
    if panel.measure == "rate":
        raise OptionError("tests goes with counts, and these are rates. Give the tests with --denominator instead.")
    own = take_rows(panel, region_slice(panel, region))
    name = own.regions[0]
    reports = region_reports(with_counts(own, tests))
    test_covers, covers = reports["covers"].to_numpy(), days["covers"].to_numpy()
    daily = (reports["counts"] / reports["covers"]).to_numpy()[report_days(test_covers)]
    done = np.bincount(report_days(covers), daily, len(days))
    # Tests that are reported only after the cases were not known on the day.
    done[(covers == 0) | (test_covers == 0)] = np.nan
    in_sample, positives = days["in_sample"].to_numpy(), days["counts"].to_numpy()
    known = in_sample & ~np.isnan(done) & (positives > 0)
    if not known.any() and (positives[in_sample] > 0).any():
        raise DataError(f"{name} has no {tests!r} on any day with cases. Name another column, or leave out tests.")
    # A token count of tests is put off to a later report, but is too few for its own day all the same.
    token = (test_covers == 0) & (reports["cases"].to_numpy() > 0) & (reports["cases"].to_numpy() < positives)
    known |= token & in_sample
    too_few = (done < positives) | token
    if (too_few & known).any():
        dates = listing(days.index[too_few & known].strftime("%Y-%m-%d"), 5)
        problem = f"{name} has fewer tests ({tests!r}) than positives on {dates}."
        if too_few[known].mean() > 0.5:
            raise DataError(f"{problem} Check that the column counts all tests, not only the positive ones.")
        warnings.warn(f"{problem} Those days are left out.", DataWarning, stacklevel=2)
    return np.where(too_few | (done < 0), np.nan, done)
