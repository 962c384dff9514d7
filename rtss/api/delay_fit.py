"""Pairs of dates in, the distribution of the days between them out."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtss.epidemic.delays import LONGEST_DELAY
from rtss.epidemic.families import FAMILIES
from rtss.epidemic.panel import Note
from rtss.errors import DataWarning, FitError, check_choice, check_level
from rtss.inference.censored_delays import LOG_RANGE, FamilyFit, Triangle, profile_interval
from rtss.inference.results import Results
from rtss.options.tallies import FOR_DELAYS
from rtss.output.summary import Summary
from rtss.reading.pairs import Pairs, read_pairs
from rtss.reading.table.date_spellings import iso
from rtss.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TERMS = pd.Index(["mean", "sd"], name="term")
_FEWEST_CASES = 3
# What happens so seldom under the fit is not put down to chance.
_UNLIKELY = 0.01
# Kolmogorov's statistic at that probability; and the gap between two distribution functions that matters.
_KOLMOGOROV, _LARGEST_GAP = 1.63, 0.05


def delay(data: Any, *, date: str, report_date: str, family: str | None = None, **reading: Any) -> DelayResults:
    """Estimate the distribution of the days from one date to another, such as from onset to report.

    The fit allows for dates that are whole days, and for the cases that are not reported yet, which have the longer
    delays. For a serial interval, the dates are the onsets of the infector and of the case.

    Parameters
    ----------
    data : path, open file or DataFrame
        A row for each case, or a count for each pair of dates.
    date, report_date : str
        The columns of the earlier and of the later date.
    family : {"gamma", "lognormal", "weibull"}, optional
        By default that with the highest likelihood, and the intervals allow for that choice.
    **reading
        Options of ``read_panel``, such as ``where`` or ``cases``. ``as_of`` is the day up to which the file holds all
        reports, by default that of its last. ``start`` and ``end`` choose cases by their earlier date.

    Returns
    -------
    DelayResults

    Examples
    --------
    In a growing outbreak the delays that are seen so far are too short. Their true mean is 8 days:

    >>> import numpy as np, pandas as pd, rtss
    >>> rng = np.random.default_rng(0)
    >>> onset = 80 - rng.exponential(15, 20_000)
    >>> cases = pd.DataFrame({"onset": onset, "report": onset + rng.gamma(4, 2, len(onset))}).query("report < 80")
    >>> dates = cases.apply(lambda days: pd.to_datetime(days // 1, unit="D", origin="2024-01-01"))
    >>> fit = rtss.delay(dates, date="onset", report_date="report")
    >>> print(fit.family, round((cases["report"] - cases["onset"]).mean()), round(fit.params["mean"]))
    gamma 7 8
    """
    if family is not None:
        check_choice("family", family, FAMILIES)
    pairs = read_pairs(data, {"date": date, "report_date": report_date, **reading}, FOR_DELAYS)
    delays = pairs.reports - pairs.events
    if pairs.counts.sum() < _FEWEST_CASES:
        raise FitError(
            f"{pairs.source} has {pairs.counts.sum():.0f} cases with both dates. Give {_FEWEST_CASES} or more."
        )
    if not np.ptp(delays):
        raise FitError(
            f"Every delay in {pairs.source} is {delays[0]} days. Give that number, as in --delay {delays[0]}."
        )

    def fit(triangle: Triangle) -> list[FamilyFit]:
        fits = [FamilyFit.of(triangle, name) for name in ([family] if family else FAMILIES)]
        return sorted(fits, key=lambda each: -each.llf)

    whole, begun_late = (
        Triangle.of(pairs.events, pairs.reports, pairs.counts, first, pairs.as_of)
        for first in (-np.inf, pairs.first_report)
    )
    fits, notes = fit(whole), list(pairs.notes)
    # A file may also lack the early reports. This is the log of the probability that none came before its first.
    if fits[0].llf - begun_late.loglike(fits[0].family, fits[0].logs) < np.log(_UNLIKELY):
        fits = fit(begun_late)
        notes.append(
            Note(f"The file seems to lack the reports before {iso(pairs.first_report)}, which is allowed for.")
        )
    if np.exp(fits[0].logs[0]) > LONGEST_DELAY / 3:
        raise FitError(
            f"The delays in {pairs.source} do not thin out before the file ends, so most may be still to come. If it "
            f"holds all that was reported up to a later day than {iso(pairs.as_of)}, give that with --as-of."
        )
    results = DelayResults(pairs, fits, notes)
    for text in results.doubts:
        warnings.warn(text, DataWarning, stacklevel=2)
    return results


class DelayResults(Results):
    """The distribution of a delay, as ``rtss.delay`` returns it. Its parameters are the mean and the sd, in days.

    Attributes
    ----------
    family : str
        ``gamma``, ``lognormal`` or ``weibull``.
    """

    def __init__(self, pairs: Pairs, fits: list[FamilyFit], notes: list[Note]) -> None:
        self._pairs, self._families, self._best, self._notes = pairs, fits, fits[0], notes
        self.family = self._best.family
        self._intervals: dict[float, list[tuple[float, float]]] = {}

    @property
    def params(self) -> pd.Series:
        """The mean and the sd of the time between the events, in days."""
        return pd.Series(np.exp(self._best.logs), _TERMS)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, within the chosen family."""
        return pd.DataFrame(self._best.cov * np.outer(self.params, self.params), _TERMS, _TERMS)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Profile-likelihood intervals over all the families that were fitted, in the columns 0 and 1."""
        check_level(level := round(1 - alpha, 12))
        if level not in self._intervals:
            self._intervals[level] = [profile_interval(self._families, each, level) for each in range(2)]
        return pd.DataFrame(self._intervals[level], _TERMS)

    @property
    def _positive_terms(self) -> list[str]:
        return list(_TERMS)

    @property
    def llf(self) -> float:
        """The log-likelihood of the delays, given the earlier dates."""
        return self._best.llf

    @property
    def nobs(self) -> int:
        """The number of cases."""
        return int(self._pairs.counts.sum())

    @cached_property
    def pmf(self) -> pd.Series:
        """The probability of each number of days. ``delay=`` and ``generation_time=`` take it."""
        distribution = FAMILIES[self.family](*self.params)
        pmf = distribution.daily(int(min(np.ceil(distribution.reach(1e-3)), LONGEST_DELAY)))
        return pd.Series(pmf / pmf.sum(), name="probability").rename_axis("day")

    @property
    def spec(self) -> str:
        """The distribution as ``--delay`` and ``--generation-time`` take it, and add it to others."""
        return "{}:{:.3g},{:.3g}".format(self.family, *self.params)

    def to_frame(self) -> pd.DataFrame:
        """The table ``day, probability``."""
        return self.pmf.reset_index()

    @property
    def fittedvalues(self) -> pd.Series:
        """By delay, the cases that the fit expects to have been reported so far."""
        return pd.Series(self._best.expected.sum(axis=0)).rename_axis("day")

    @property
    def resid(self) -> pd.Series:
        """By delay, the cases reported less those expected."""
        return self._best.triangle.by_delay - self.fittedvalues

    @property
    def assumptions(self) -> str:
        """A line that names the dates and the family."""
        first, second = self._pairs.columns
        return (
            f"Days from {first} to {second}: {FAMILIES[self.family].title}, allowing for whole days and for cases not "
            f"reported by {iso(self._pairs.as_of)}."
        )

    @cached_property
    def notes(self) -> list[Note]:
        """How the file was read, and what to know of the fit."""
        notes, (lower, upper) = list(self._notes), self.conf_int().loc["mean"]
        if upper > 3 * lower:
            text = (
                f"The mean may be anything from {lower:.3g} days {f'to {upper:.3g}' if upper < np.inf else 'up'}: the "
                "cases are few, or too recent to show the long delays. If the file was complete on a later day, "
                "give that with --as-of."
            )
            notes.append(Note(text, warning=True))
        gap = self.resid.cumsum().abs().max() / self.nobs
        if gap > max(_LARGEST_GAP, _KOLMOGOROV / np.sqrt(self.nobs)):
            text = (
                f"The fit misses the shape of the delays: the share that is in by some day is off by {gap:.0%}. Look "
                "at the plot, and fit periods or groups apart with --start, --end or --where."
            )
            notes.append(Note(text, warning=True))
        seen = self._best.triangle.by_delay
        if (beyond := seen[self.fittedvalues[::-1].cumsum()[::-1] < _UNLIKELY**2]).any():
            text = (
                f"Delays of up to {np.flatnonzero(seen)[-1]} days, {beyond.sum():,.0f} in all, are far longer than the "
                "fit expects. They count in it, so check their dates."
            )
            notes.append(Note(text, warning=True))
        return notes

    @cached_property
    def doubts(self) -> list[str]:
        """The notes that should stop a reader from trusting the fit."""
        return [note.text for note in self.notes if note.warning]

    def summary(self, level: float = 0.95) -> Summary:
        """The mean and the sd, with the facts of the fit and its notes."""
        pairs = self._pairs
        facts = {
            "Data": pairs.source,
            "Cases": f"{self.nobs:,}",
            "Mean of those seen": f"{np.average(pairs.reports - pairs.events, weights=pairs.counts):.3g} days",
            "Log-likelihood": ", ".join(f"{fit.family} {fit.llf:.1f}" for fit in self._families),
            "As an option": self.spec,
            "Intervals": f"{level:.0%}",
        }
        table = self.parameter_table(level).drop(columns="p_value")
        return Summary(self.assumptions, facts, table, [note.text for note in self.notes])

    def plot(self, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
        """Draw the delays that were seen, those that the fit expects to be seen, and the whole distribution."""
        from rtss.output.delay_plots import plot_delay

        check_level(level)
        last = max(int(np.searchsorted(self.pmf.cumsum(), 0.995)), 3)
        lower, upper = np.quantile(self._draws(last), [(1 - level) / 2, (1 + level) / 2], axis=0)
        seen = {"seen": (self.fittedvalues + self.resid) / self.nobs, "expected": self.fittedvalues / self.nobs}
        table = pd.DataFrame(seen | {"probability": self.pmf}).reindex(range(last + 1)).fillna(0)
        title = "Mean {:.1f} days, sd {:.1f}".format(*self.params)
        caption = f"{self.assumptions} {self.nobs:,} cases. The band holds {level:.0%} within that family."
        return plot_delay(table.assign(lower=lower, upper=upper), ax, title, caption)

    def _draws(self, last: int) -> Floats:
        logs = np.random.default_rng(0).multivariate_normal(self._best.logs, self._best.cov, 400)
        return np.array([FAMILIES[self.family](*each).daily(last) for each in np.exp(np.clip(logs, *LOG_RANGE))])

    def __repr__(self) -> str:
        return f"<Delay of {self.nobs:,} cases: {self.spec}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
