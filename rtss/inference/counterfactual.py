"""The counts that there would have been without some policies, or with them at other dates, from any fit."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rtss.covariates.feedback import (
    CHANGE,
    DEPLETION,
    RECENT,
    WEEK,
    by_region,
    daily_cases,
    feedback_scales,
    populations,
)
from rtss.covariates.policies import parse_policies
from rtss.covariates.regressors import as_terms, regressors, strengths, weakest
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink, as_delay
from rtss.epidemic.panel import Panel
from rtss.errors import DataError, OptionError, check_level, listing, suggest
from rtss.inference.replay import Replay
from rtss.output.files import write_table
from rtss.output.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALL_REGIONS = "all regions"
_DRAWS = 400
_CELLS_AT_ONCE = 4_000_000
# In multiples of the real count: where a figure is remarked on, and where one that no known limit holds is withheld.
_FAR, _TOO_FAR = 10, 100
_BAND = ["without", "without_lower", "without_upper"]
_TERM_OPTIONS = ("policies", "policy_lag", "covariates", "fill", "controls", "growth")


@dataclass(frozen=True, repr=False)
class Counterfactual:
    """The cases as they were, and without some policies or their real dates; a fit's ``counterfactual`` makes one.

    Attributes
    ----------
    daily : DataFrame
        By region and date: ``cases`` as reported, and ``without, without_lower, without_upper``. With several
        regions, their sum comes last, as "all regions". A figure beyond what the data can support is NaN.
    totals : DataFrame
        By region, the same over the whole sample, and the cases ``averted`` with their interval.
    notes : list of str
        What responds to the policy's absence, and what is held as it was.
    """

    policy: str
    level: float
    daily: pd.DataFrame
    totals: pd.DataFrame
    notes: list[str]
    shift: int | None = None

    @property
    def _supposition(self) -> str:
        if self.shift is None:
            return f"without {self.policy}"
        return f"with {self.policy} {abs(self.shift)} days {'earlier' if self.shift < 0 else 'later'}"

    def to_frame(self) -> pd.DataFrame:
        """The daily table, with ``region`` and ``date`` as columns."""
        return self.daily.reset_index()

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write the daily table as CSV, TSV, Parquet, JSON or xlsx, by the extension."""
        write_table(self.to_frame(), path, self.notes)

    def summary(self) -> Summary:
        """The totals, with the notes."""
        facts = {"Intervals": f"{self.level:.0%}"}
        return Summary(f"Cases as they were, and {self._supposition}", facts, self.totals.round(), self.notes)

    def plot(self, region: str | None = None) -> Figure:
        """Draw a region's weekly means with and without the policy; by default those of all regions together."""
        from rtss.output.policy_plots import plot_counterfactual

        region = self.totals.index[-1] if region is None else region
        if region not in self.totals.index:
            raise OptionError(f"There is no region {region!r}. {suggest(region, self.totals.index)}")
        weekly = self.daily.loc[region].rolling(WEEK, center=True).mean()
        return plot_counterfactual(weekly, self._supposition, self.level, title=region, caption=" ".join(self.notes))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def counterfactual(
    panel: Panel,
    policy: str | Sequence[str] | None,
    params: pd.Series,
    cov: pd.DataFrame,
    options: Mapping[str, Any],
    *,
    link: GrowthLink,
    in_logs: bool = False,
    level: float = 0.95,
    df: float = np.inf,
    counted: Panel | None = None,
    shift: int | None = None,
    share_of_infections: str | float | None = None,
    infections: pd.Series | None = None,
    deviations: pd.DataFrame | None = None,
) -> Counterfactual:
    """Run the epidemic again with every shock as it was, and some policies never in force, or ``shift`` days later.

    ``params`` are effects on log Rt if ``in_logs``, and otherwise on the daily growth rate, which
    the ``link`` relates to Rt; other parameters among them are ignored. ``options`` are the fit's. ``counted`` holds
    the outcome, if that is not the panel's cases; the feedback terms then stay as they were. ``infections`` are the
    fit's own by region and date, in units of the counts, and ``deviations`` how far each region's effects lie from
    ``params``.
    """
    check_level(level)
    asked: Sequence[str | None] = list(dict.fromkeys(as_terms(policy))) if policy else [None]
    policies = [chosen_policy(panel, options.get("policies", ()), name) for name in asked]
    change, stated = _change(panel, options, policies, shift), share_of_infections is not None
    # A stated share makes depletion a matter of arithmetic, which needs no coefficient.
    responses = [term for term in (RECENT, CHANGE, *[DEPLETION] * (not stated)) if term in params and counted is None]
    terms = list(change.columns.intersection(params.index))
    effects = _draws(params, cov, [*terms, *responses], df)
    population = options.get("population")
    replay = Replay(
        link,
        in_logs,
        np.ones(1) if options.get("delay") is None else as_delay(options["delay"]).pmf,
        effects[responses],
        feedback_scales(panel, population).assign(
            capacity=_capacity(counted or panel, population, share_of_infections)
        ),
        None if infections is None else infections.unstack("region"),
    )
    own = pd.DataFrame(deviations).reindex(index=panel.regions, columns=terms).astype(float).fillna(0)
    bands, sums = _bands(counted or panel, change[terms], effects, own, replay, level)
    seen = pd.Series({name: band["cases"].sum() for name, band in bands.items()}).rename_axis("region")
    totals, daily = _band(seen, np.array(list(sums.values())), level), pd.concat(bands, names=["region", "date"])
    notes = _notes(responses, population is not None and (counted or panel).measure == "count", share_of_infections)
    if not stated:
        notes += _decline(daily, totals)
    if totals["without"].iloc[-1] > _FAR * totals["cases"].iloc[-1]:
        notes.append(f"The count is over {_FAR} times the real one. It supposes that nothing else would have changed.")
    if unsure := [term for term in terms if np.isnan(cov.loc[term, term]) and term not in (options.get("fix") or ())]:
        daily[_BAND[1:]] = totals[_BAND[1:]] = np.nan
        notes.append(f"There is no interval, since {listing(unsure)} has no standard error.")
    totals[["averted", "averted_lower", "averted_upper"]] = totals[_BAND].sub(seen, axis=0)
    return Counterfactual(
        ", ".join(policies), level, daily, totals, notes + ["The data are simulated."] * panel.simulated, shift
    )


def _change(panel: Panel, options: Mapping[str, Any], policies: list[str], shift: int | None) -> pd.DataFrame:
    """How the terms would differ on each day of infection."""
    if shift is not None and not (isinstance(shift, Integral) and 0 < abs(shift) <= 365):
        raise OptionError(f"shift is {shift!r}. Give whole days other than 0, within a year: -7 is a week earlier.")
    given = {name: options[name] for name in _TERM_OPTIONS if options.get(name) is not None}
    if isinstance(given.get("covariates"), pd.DataFrame):
        del given["covariates"]
    if shift is None:
        strength = strengths(panel, given["policies"], given.get("fill"))
        other = regressors(panel, **given, suppose={name: weakest(strength[name]) for name in policies})
    else:
        other = regressors(panel, **given, moved=dict.fromkeys(policies, shift))
    change = other - regressors(panel, **given)
    return change.loc[:, change.abs().max() > 0].fillna(0).mul(panel.counts["in_sample"], axis=0)


def _capacity(panel: Panel, population: str | float | None, share: str | float | None) -> pd.Series | float:
    """Each region's count once all its people have been infected; without a share, as if all were counted."""
    if population is None or panel.measure != "count":
        if share is not None:
            raise OptionError("share_of_infections needs counts, and a fit with the people: add --population.")
        return np.inf
    people, counted = populations(panel, population), by_region(daily_cases(panel).clip(lower=0)).sum()
    if share is None:
        # Over years people fall ill again, and their number is then no limit.
        return people.where(people > counted.reindex(people.index), np.inf)
    values = panel.columns[share] if share in panel.columns else pd.Series(share, panel.counts.index)
    shares = by_region(pd.to_numeric(values, errors="coerce")).mean().reindex(people.index)
    if not shares.between(0, 1, "right").all():
        raise OptionError(
            f"share_of_infections is {share!r}. Give a number above 0 and at most 1, such as 0.01, or a column that "
            "has one for every region."
        )
    if len(small := people.index[shares * people <= counted.reindex(people.index)]):
        raise DataError(
            f"With that share of infections, more than everyone was infected in {listing(small)}. Raise it."
        )
    return shares * people


def _bands(
    panel: Panel, change: pd.DataFrame, effects: pd.DataFrame, deviations: pd.DataFrame, replay: Replay, level: float
) -> tuple[dict[str, pd.DataFrame], dict[str, Floats]]:
    """By region, and then for all: the daily counts with their bands, and each draw's total."""
    reported = daily_cases(panel)
    cases = reported.unstack("region").asfreq("D").reindex(columns=panel.regions)
    shown, bands, sums = reported[panel.counts["in_sample"]].unstack("region").reindex_like(cases), {}, {}
    changes = {term: values.unstack("region").reindex_like(cases).fillna(0) for term, values in change.items()}
    overall = np.zeros((len(cases), len(effects)))
    width = max(_CELLS_AT_ONCE // overall.size, 1)
    for first in range(0, cases.shape[1], width):
        names = cases.columns[first : first + width]
        push = np.zeros((len(cases), len(names), len(effects)))
        for term, values in changes.items():
            push += values[names].to_numpy()[..., None] * np.add.outer(
                deviations.loc[names, term].to_numpy(), effects[term].to_numpy()
            )
        extra = replay.extra_counts(cases[names], push)
        for at, name in enumerate(names):
            paths = np.nan_to_num(shown[name].to_numpy()[:, None] + extra[:, at])
            bands[name], sums[name] = _band(shown[name], paths, level).dropna(), paths.sum(axis=0)
            overall += paths
    if len(bands) > 1:
        bands[ALL_REGIONS] = _band(shown.sum(axis=1, min_count=1), overall, level).dropna()
        sums[ALL_REGIONS] = overall.sum(axis=0)
    return bands, sums


def _decline(daily: pd.DataFrame, totals: pd.DataFrame) -> list[str]:
    """Blank the estimate, or its upper end, from the day on which it leaves the real count too far behind."""
    so_far, notes = by_region(daily.clip(lower=0)).cumsum(), []
    # An estimate means little if its interval reaches far beyond even that.
    so_far["without"] = np.maximum(so_far["without"], so_far["without_upper"] / _FAR)
    for column, blanked, name in (("without", _BAND, "figure"), ("without_upper", _BAND[2:], "upper end")):
        beyond = by_region(so_far[column] > _TOO_FAR * so_far["cases"].clip(lower=1)).cummax()
        days = beyond.index[beyond]
        regions = [region for region in days.unique("region")[::-1] if not np.isnan(totals.loc[region, column])]
        daily.loc[beyond, blanked] = totals.loc[regions, blanked] = np.nan
        if regions:
            notes.append(
                f"No {name} is given for {listing(regions, 4)}, the first from {days.unique('date').min():%Y-%m-%d}."
            )
    reason = (
        f"The interval passes {_TOO_FAR} times the real count, far beyond what the data can show. End the sample "
        "sooner, or give --population and --share-of-infections, which set a limit."
    )
    return [" ".join([*notes, reason])] * bool(notes)


def chosen_policy(panel: Panel, policies: Any, name: str | None) -> str:
    """One of a fit's policies, which needs no naming if it is the only one."""
    names = [policy.name for policy in parse_policies(panel, policies)]
    if name is None and len(names) == 1:
        return names[0]
    if name is None or name not in names:
        asked = "Name the policy to study." if name is None else f"{name!r} is not among the policies (--policy)."
        raise OptionError(f"{asked} {suggest(name or '', names)}")
    return name


def _draws(params: pd.Series, cov: pd.DataFrame, terms: list[str], df: float) -> pd.DataFrame:
    """The estimates, and then draws about them in opposite pairs. One with no standard error is held."""
    rng = np.random.default_rng(0)
    values, vectors = np.linalg.eigh(cov.loc[terms, terms].fillna(0).to_numpy())
    noise = rng.normal(size=(_DRAWS // 2, len(terms))) * np.sqrt(np.maximum(values, 0)) @ vectors.T
    if np.isfinite(df):
        noise /= np.sqrt(rng.chisquare(df, (len(noise), 1)) / df)
    return pd.DataFrame(params[terms].to_numpy() + np.vstack([0 * noise[:1], noise, -noise]), columns=terms)


def _band(cases: pd.Series, paths: Floats, level: float) -> pd.DataFrame:
    ends = np.quantile(paths[:, 1:], [(1 - level) / 2, (1 + level) / 2], axis=1)
    return pd.DataFrame({"cases": cases, **dict(zip(_BAND, [paths[:, 0], *ends], strict=True))})


def _notes(responses: list[str], has_people: bool, share: str | float | None) -> list[str]:
    parts = {"people's response to the cases (--feedback)": RECENT, "depletion (--population)": DEPLETION}
    if has_people and DEPLETION not in responses:
        del parts["depletion (--population)"]
    moving, held = ([name for name, term in parts.items() if (term in responses) == side] for side in (True, False))
    notes = [f"The extra cases act back through {' and '.join(moving)}, as the fit estimates."] * bool(moving)
    if share is not None:
        notes.append(f"Rt falls as the susceptible run out, the counts being this share of infections: {share}.")
    elif has_people:
        notes.append(
            "The counts cannot exceed the population. They stop far sooner if few infections are counted, as with "
            "deaths: state that with --share-of-infections."
        )
    notes.append(f"Held as they were: {', '.join(['other policies', 'covariates', *held])}, and every shock.")
    return [*notes, "The interval holds the error of the coefficients only."]
