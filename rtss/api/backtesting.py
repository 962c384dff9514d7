"""A rolling backtest: how good the forecasts were, and how much estimates of Rt were later revised."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtss.api.estimates import Estimates
from rtss.api.estimation import estimate_to_forecast, to_panel
from rtss.epidemic.panel import Panel, parse_date
from rtss.errors import FitError, OptionError, check_whole
from rtss.output.summary import Summary
from rtss.prediction.forecasts import check_horizon
from rtss.prediction.forecasts.scoring import INTERVALS, Totals, score_region
from rtss.runtime.parallel import Progress
from rtss.saving import Savable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DAYS_REVISED = 21
_SCORES = ["actual", "median", "wis", "baseline_wis", "covered_50", "covered_90"]
# Unless told otherwise: so many origins, spread over the reports after this share of them.
_USUAL_ORIGINS, _FIRST_SHARE = 10, 1 / 3
_MOST_ORIGINS = 1000


@dataclass(frozen=True, repr=False)
class Backtest(Savable):
    """The outcome of ``rtss.backtest``.

    Attributes
    ----------
    scores : DataFrame
        By region and origin, at the longest horizon: the ``actual`` total, the forecast's ``median``, the weighted
        interval scores ``wis`` and ``baseline_wis``, and whether its intervals held the total (``covered_50``,
        ``covered_90``).
    revisions : DataFrame
        By region, origin and ``days_back`` from the last date known: ``rt`` as estimated then, ``final_rt`` given
        all the data, and whether the interval of the time held the final value (``covered``).
    skipped : dict
        Why a region and origin has no row in ``scores``.
    details : DataFrame
        As ``scores``, by region, origin and ``horizon`` in days; with intervals from 10% to 98%, the 99% quantile
        ``upper_99``, and the largest total up to the origin, ``largest_before``.
    """

    scores: pd.DataFrame
    revisions: pd.DataFrame
    skipped: dict[tuple[str, pd.Timestamp], str]
    details: pd.DataFrame

    @property
    def relative_wis(self) -> float:
        """The mean weighted interval score at the longest horizon, as a share of the flat baseline's."""
        return float(self.scores["wis"].mean() / self.scores["baseline_wis"].mean())

    def by_horizon(self) -> pd.DataFrame:
        """By days ahead: the forecasts scored, the mean scores and their ratio, and the intervals' coverage."""
        groups = self.details.groupby("horizon")
        table = groups[_SCORES[2:]].mean()
        table.insert(0, "forecasts", groups.size())
        table.insert(3, "relative_wis", table["wis"] / table["baseline_wis"])
        return table

    def summary(self) -> Summary:
        """The mean scores at the longest horizon, and the mean revision of Rt by the age of the estimate."""
        means = self.scores.mean()
        facts = {
            "Forecasts scored": f"{len(self.scores):,} ({len(self.skipped):,} skipped)",
            "Weighted interval score": f"{means['wis']:.4f}",
            "Flat baseline's": f"{means['baseline_wis']:.4f}",
            "Ratio": f"{self.relative_wis:.3f}",
            "50% intervals cover": f"{means['covered_50']:.1%}",
            "90% intervals cover": f"{means['covered_90']:.1%}",
        }
        sizes = self.revisions.assign(revision=(self.revisions["final_rt"] - self.revisions["rt"]).abs())
        table = sizes.groupby("days_back")[["revision", "covered"]].mean().filter([0, 3, 7, 14, 21], axis=0)
        note = "Scores are on log(1 + total). A revision is the mean absolute change of Rt, given all the data."
        return Summary("Backtest", facts, table, [note])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how often the intervals held the total against how often they should, with a line for each horizon."""
        from rtss.output.forecast_plots import plot_coverage

        covered = self.details[[f"covered_{size}" for size in INTERVALS]].set_axis(INTERVALS, axis=1)
        return plot_coverage(100 * covered.groupby("horizon").mean(), len(covered), ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def backtest(
    data: Any,
    model: str = "renewal",
    *,
    origins: Iterable[Any] | None = None,
    horizon: int = 7,
    every: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Backtest:
    """Fit on what was known at each origin, and score the forecasts of weekly totals beside a flat forecast's.

    The flat forecast repeats the last week's total, with the spread of its own past errors, taken with both signs.
    Totals are scored as they were last reported, backlogs and all; one that a correction made negative counts as 0.
    Monthly reports are scored by month.

    Parameters
    ----------
    data
        The counts, as for ``estimate``. With report dates, each origin sees them as they stood then.
    model
        The name of any model of ``estimate``.
    origins
        Dates, or a text ``A..B`` or ``A,B,C``. By default ten, over the last two thirds of the data.
    horizon
        The days ahead, from the last report, to the end of the last week scored. The weeks before it are scored too.
    every
        The days between the origins: 7 in a range ``A..B``, unless given. Alone, it spans the last two thirds.
    progress
        Called with a description of the work, the origins done and the origins in all.
    **options
        As for ``estimate``.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> import rtss
    >>> result = rtss.backtest("example-weekly", origins=["2024-01-13"], horizon=14, disease="influenza")
    >>> result.by_horizon()["forecasts"].to_dict()
    {7: 5, 14: 5}
    """
    check_horizon(horizon)
    panel = to_panel(data)
    if every is not None:
        check_whole("every", every, "days", 1)
    days = _usual_origins(panel, horizon, every) if origins is None else _origins(origins, every)
    if len(days) > _MOST_ORIGINS:
        raise OptionError(
            f"There are {len(days):,} origins, from {min(days):%Y-%m-%d} to {max(days):%Y-%m-%d}; the limit is "
            f"{_MOST_ORIGINS:,}. Give a shorter range, or a greater --every."
        )
    final = estimate_to_forecast(panel, model, **options)
    final_rt = final.rt(by="day")["rt"]
    whole = final.with_sums(panel)
    totals = {region: Totals.of(whole, region) for region in whole.regions}
    revisions = []
    scores: dict[tuple[str, pd.Timestamp, int], dict[str, Any]] = {}
    skipped: dict[tuple[str, pd.Timestamp], str] = {}
    for done, origin in enumerate(days):
        if progress is not None:
            progress("Backtesting", done, len(days))
        known = _known_on(panel, origin)
        try:
            estimates = estimate_to_forecast(known, model, **options)
            forecast = estimates.forecast(horizon)
        except FitError as error:
            skipped |= {(region, origin): str(error) for region in known.regions}
            continue
        revisions.append(_revisions(estimates, origin, final_rt))
        skipped |= {(region, origin): why for region, why in (estimates.failures | forecast.failures).items()}
        known = estimates.with_sums(known)
        for region in filter(totals.__contains__, forecast.regions):
            scored = score_region(forecast, region, Totals.of(known, region), totals[region])
            scores |= {(region, origin, ahead): score for ahead, score in scored.items()}
    if not scores:
        raise OptionError(
            f"No forecast could be scored. Give origins with weeks of data before and {horizon} days after, and a "
            "horizon that ends on the day of a report: whole weeks for weekly data, 31 days or more for monthly."
        )
    details = pd.DataFrame.from_dict(scores, orient="index").rename_axis(["region", "origin", "horizon"])
    if panel.measure == "count":
        details["actual"] = details["actual"].round().astype(int)
    longest = details.xs(details.index.get_level_values("horizon").max(), level="horizon")[_SCORES]
    unscored = "The total is not known, or the baseline has too short a past."
    fitted = pd.concat(revisions)
    for task in fitted.index.droplevel("days_back").unique().difference(longest.index):
        skipped.setdefault(task, unscored)
    return Backtest(longest, fitted, skipped, details)


def _origins(origins: Iterable[Any], every: int | None) -> list[pd.Timestamp]:
    if isinstance(origins, str) and ".." in origins:
        first, last = (parse_date("origins", day) for day in origins.split("..", 1))
        return list(pd.date_range(first, last, freq=f"{every or 7}D"))
    if every is not None:
        raise OptionError("--every spaces a range of origins, but these are listed. Leave it out, or give A..B.")
    given = origins.split(",") if isinstance(origins, str) else origins
    return list(dict.fromkeys(parse_date("origins", day) for day in given))


def _report_days(panel: Panel) -> pd.DatetimeIndex:
    counts = panel.counts
    return counts.index.get_level_values("date")[counts["in_sample"] & counts["cases"].notna()]


def _usual_origins(panel: Panel, horizon: int, every: int | None) -> list[pd.Timestamp]:
    dates = _report_days(panel)
    days = (dates if panel.releases is None else pd.DatetimeIndex(panel.releases["report_date"])).unique().sort_values()
    days = days[days <= dates.max() - pd.Timedelta(days=horizon)]
    if every is not None and len(days):
        return list(pd.date_range(days[int(_FIRST_SHARE * len(days))], days[-1], freq=f"{every}D"))
    places = np.linspace(_FIRST_SHARE * len(days), len(days) - 1, _USUAL_ORIGINS).astype(int)
    return list(days[np.unique(places)]) if len(days) else []


def _known_on(panel: Panel, origin: pd.Timestamp) -> Panel:
    """What was known on a day, up to the last report, so that the weeks forecast are those that will be reported."""
    known = panel.as_of(origin)
    reports = _report_days(known)
    return known.select(end=reports.max()) if len(reports) and panel.releases is None else known


def _revisions(estimates: Estimates, origin: pd.Timestamp, final_rt: pd.Series) -> pd.DataFrame:
    table = estimates.rt(by="day").join(final_rt.rename("final_rt"), how="inner").reset_index()
    table = table.assign(
        origin=origin,
        days_back=(table["date"].max() - table["date"]).dt.days,
        covered=table["final_rt"].between(table["rt_lower"], table["rt_upper"]),
    )
    recent = table[table["days_back"] <= _DAYS_REVISED].set_index(["region", "origin", "days_back"])
    return recent[["rt", "final_rt", "covered"]]
