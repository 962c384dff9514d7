"""What people and governments could see on each day, and how many have already been ill."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Panel, with_counts
from rtss.errors import DataError, OptionError, listing, suggest

RECENT, CHANGE, DEPLETION = FEEDBACK_TERMS = ("recent cases", "change in recent cases", "cases so far (% of people)")
TRIGGER = "growth before policies changed"
# Dashboards show a weekly mean, and a whole week is free of the pattern of weekdays.
WEEK = 7
# Their growth is the change over two weeks. That over one takes twice as much of a policy's own effect for its own.
CHANGE_DAYS = 14
# With fewer regions that change a policy, the slope on the growth that they saw passes for its effect.
_FEWEST_DECIDERS = 10


def populations(panel: Panel, population: str | float) -> pd.Series:
    """Each region's people, from a column (its mean, if it changes) or from one number for all."""
    regions = pd.Index(panel.regions, name="region")
    if isinstance(population, str) and population in panel.columns:
        column = pd.to_numeric(panel.columns[population], errors="coerce").astype(float)
        people = column.groupby(level="region", observed=True).mean().reindex(regions)
        if len(lacking := regions[~(np.isfinite(people) & (people > 0))]):
            raise DataError(
                f"The population {population!r} is not a number above 0 for {listing(lacking)}. Add it to the file, "
                "or leave those regions out with --where or --only."
            )
        return people
    try:
        number = float(population if isinstance(population, Real) else str(population).replace(",", ""))
    except ValueError:
        raise OptionError(
            f"population is {population!r}, which is neither a number nor a column. "
            f"{suggest(population, panel.columns.columns)}"
        ) from None
    if not 1 <= number < np.inf:
        raise OptionError(f"population is {population!r}. Give the number of people, or a column that holds it.")
    return pd.Series(number, regions)


def daily_cases(panel: Panel) -> pd.Series:
    """The new counts, with a report of several days shared equally among them; NaN where a day is missing."""
    covers = panel.counts["covers"].to_numpy()
    own = np.where(covers > 0, np.arange(len(covers)), len(covers) - 1)
    reports = np.minimum.accumulate(own[::-1])[::-1]
    return pd.Series((panel.counts["cases"].to_numpy() / np.maximum(covers, 1))[reports], panel.counts.index)


def recent_cases(panel: Panel, population: str | float | None) -> pd.Series:
    """The daily mean of the last week that had been reported before each day; per head, if there is a population."""
    return _as_seen(panel, trailing(daily_cases(panel), WEEK, least=1)) / _heads(panel, population)


def feedback_scales(panel: Panel, population: str | float | None) -> pd.DataFrame:
    """By region: the ``typical`` daily count, and the cases so far that make one ``percent`` of the people."""
    regions = pd.Index(panel.regions, name="region")
    people = pd.Series(1.0, regions) if population is None else populations(panel, population)
    if population is None and panel.measure == "count":
        return pd.DataFrame({"typical": people / WEEK, "percent": people})
    typical = recent_cases(panel, population)[panel.counts["in_sample"]].mean() or 1.0
    if panel.measure == "count":
        return pd.DataFrame({"typical": typical * people, "percent": people / 100})
    # A rate is per head already, but on an unknown scale: the region that is hit hardest stands for everyone.
    return pd.DataFrame(
        {"typical": typical, "percent": (by_region(daily_cases(panel)).sum().max() or 1) / 100}, regions
    )


def concern(recent: Any, typical: Any) -> Any:
    """log(1 + x / x̄), x̄ being the sample's mean per head.

    Nobody minds whether a rare disease doubles, and a plain logarithm, which supposes that they do, leaves over a
    third of the bias. Counts without a population have no common scale, and x̄ is then one case a week.
    """
    return np.log1p(recent / typical)


def feedback_terms(
    panel: Panel, feedback: bool, population: str | float | None, others: Sequence[str] = ()
) -> pd.DataFrame:
    """Terms made of the reports before each day; NaN until a region's first report has appeared.

    ``others`` are further columns that people saw.
    """
    terms = pd.DataFrame(index=panel.counts.index)
    if population is not None:
        check_population(panel, population)
    seen = [("cases", panel)] * bool(feedback) + [(name, with_counts(panel, name)) for name in others]
    for name, series in seen:
        level, change = _names(name)
        if level in terms:
            raise OptionError(f"The feedback on {name!r} is asked for twice. Leave out one --feedback-on.")
        typical = feedback_scales(series, population)["typical"].reindex(terms.index, level="region")
        terms[level] = recent = concern(recent_cases(series, None), typical)
        terms[change] = recent - by_region(recent).shift(CHANGE_DAYS).fillna(by_region(recent).transform("first"))
    if population is not None:
        percent = feedback_scales(panel, population)["percent"].reindex(terms.index, level="region")
        terms[DEPLETION] = _as_seen(panel, by_region(daily_cases(panel).fillna(0)).cumsum()) / percent
    return terms


def feedback_names(others: str | Sequence[str] | None = ()) -> list[str]:
    """Every term that feedback and a population may add, given the further columns that people saw."""
    listed = [others] if isinstance(others, str) else others or ()
    return [*FEEDBACK_TERMS, TRIGGER, *(term for name in listed for term in _names(name))]


def _names(series: str) -> tuple[str, str]:
    return f"recent {series}", f"change in recent {series}"


def recent_growth(panel: Panel) -> pd.Series:
    """The log of a week's reports over those of the week before, as it was seen on average in the last week."""
    typical = feedback_scales(panel, None)["typical"].reindex(panel.counts.index, level="region")
    level = concern(recent_cases(panel, None), typical)
    return trailing(level - by_region(level).shift(WEEK), WEEK, least=1)


def trigger_term(panel: Panel, strengths: pd.DataFrame) -> pd.DataFrame:
    """The sum, over a region's changes of policy so far, of how far its growth then exceeded that of its peers.

    A region that acts after an unusually quick rise would have slowed anyway, by an amount that grows with that
    excess. This is the baseline covariate of an analysis of covariance, the usual guard against regression to the
    mean. The peers are the regions that had the policy, or lacked it, as this one did on the day before. Lagged growth
    cannot serve: it holds the policy's own effect, and beside region effects it leaves the bias as it was.
    """
    growth, dates = recent_growth(panel), panel.counts.index.get_level_values("date")
    steps = pd.Series(0.0, strengths.index)
    for _, strength in strengths.items():
        before = by_region(strength).shift()
        excess = growth - growth.groupby([dates, before > strength.min()]).transform("mean")
        steps += ((strength - before).abs() / (strength.max() - strength.min()) * excess).fillna(0)
    enough = by_region(steps.abs() > 1e-12).any().sum() >= _FEWEST_DECIDERS
    return by_region(steps).cumsum().to_frame(TRIGGER).iloc[:, : int(enough)]


def check_population(panel: Panel, population: str | float) -> None:
    """Refuse a population that a year's cases exceed. Over longer times people may fall ill again."""
    people = populations(panel, population)
    if panel.measure != "count":
        return
    so_far = by_region(panel.counts["cases"].fillna(0)).cumsum()
    most = by_region(so_far - by_region(so_far).shift(365, fill_value=0)).max().reindex(people.index)
    if len(small := people.index[most > people]):
        named = listing((f"{name} ({most[name]:,.0f} cases, {people[name]:,.0f} people)" for name in small), 3)
        raise DataError(
            f"The population is smaller than the cases within a year in {named}. Give the number of people, not of "
            "thousands, and check that the counts are not running totals."
        )


def _heads(panel: Panel, population: str | float | None) -> pd.Series | float:
    if population is None or panel.measure != "count":
        return 1.0
    return populations(panel, population).reindex(panel.counts.index, level="region")


def _as_seen(panel: Panel, values: pd.Series) -> pd.Series:
    """On each day, the value on the last day before it that had a report."""
    reported = (panel.counts["covers"] > 0) & panel.counts["cases"].notna()
    return by_region(by_region(values.where(reported).clip(lower=0)).ffill()).shift()


def by_region(values: pd.Series | pd.DataFrame) -> pd.api.typing.SeriesGroupBy:
    return values.groupby(level="region", sort=False, observed=True)


def trailing(values: pd.Series, days: int, least: int | None = None) -> pd.Series:
    """The mean over each day and those before it in its region, where at least so many are known."""
    return pd.Series(by_region(values).rolling(days, min_periods=least).mean().to_numpy(), values.index)
