"""Policies and covariates for every model, and the checks that they can be used."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rtss.covariates.feedback import by_region, daily_cases, feedback_terms, trigger_term
from rtss.covariates.filling import FillRule, FillSpec, parse_fill
from rtss.covariates.policies import (
    Policy,
    PolicySpec,
    check_strengths,
    in_force,
    is_dated,
    over_periods,
    parse_policies,
)
from rtss.covariates.terms import evaluate_groups, evaluate_term, is_product
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import DistributionSpec, as_delay
from rtss.epidemic.panel import Panel
from rtss.errors import DataError, OptionError, check_whole, listing, suggest

# A column counts as explained when less than this share of its length is left over.
RANK_TOLERANCE = 1e-8
# What a term may name besides the file's columns, which come first.
_BUILT_IN: dict[str, Callable[[Panel, pd.DatetimeIndex], Any]] = {
    "new_cases": lambda panel, _: daily_cases(panel),
    "region": lambda panel, _: panel.counts.index.get_level_values("region").astype(str),
    "year": lambda _, dates: np.datetime_as_string(dates.to_numpy(), "Y"),
    "month": lambda _, dates: np.datetime_as_string(dates.to_numpy(), "M"),
    "week": lambda _, dates: np.datetime_as_string((dates - pd.to_timedelta(dates.day_of_week, "D")).to_numpy(), "D"),
    "weekday": lambda _, dates: dates.day_name(),
    "day_of_year": lambda _, dates: dates.day_of_year,
}


def regressors(
    panel: Panel,
    *,
    policies: str | Sequence[PolicySpec] = (),
    policy_lag: int = 0,
    covariates: str | Sequence[str] = (),
    fill: FillSpec = None,
    delay: DistributionSpec | None = None,
    feedback: bool = False,
    feedback_on: str | Sequence[str] = (),
    population: str | float | None = None,
    controls: str | Sequence[str] = (),
    suppose: Mapping[str, float] | None = None,
    moved: Mapping[str, int] | None = None,
    growth: Callable[[], pd.Series] | None = None,
    unseen: int = 0,
) -> pd.DataFrame:
    """The policies, covariates, feedback terms and controls, as float columns on the index of ``panel.counts``.

    Each is named as the user wrote it, and a pair of dates by its start. Categories and bases give several
    columns, ``term[level]``. A missing value is NaN, and there is no constant. For a counterfactual, ``suppose``
    holds some policies at one strength throughout, and ``moved`` puts them so many days later, also inside terms.

    Without a ``delay`` the terms are dated as they act on infections. With one, all but the controls are spread over
    the days on which those infections are reported. ``growth`` gives an outcome that terms may use by that name.

    Least squares must not explain an outcome by reports whose noise it shares, so the feedback terms can leave the
    last ``unseen`` days out. They are then NaN until something is seen; otherwise they start at their first value.
    """
    parsed = parse_policies(panel, policies)
    check_whole("policy_lag", policy_lag, "days", 0, 365)
    if policy_lag and not parsed:
        raise OptionError("policy_lag delays the policies, but none is given. Add --policy, or leave it out.")
    source = _TermColumns(panel, parsed, int(policy_lag), parse_fill(fill), suppose or {}, growth, moved)
    pmf, in_sample = np.ones(1) if delay is None else as_delay(delay).pmf, panel.counts["in_sample"]
    parts = [source.policy(policy, pmf) for policy in parsed]
    parts += [spread(source.term(term, in_sample), pmf) for term in as_terms(covariates)]
    seen = feedback_terms(panel, feedback, population, as_terms(feedback_on))
    if feedback and parsed:
        trigger = trigger_term(panel, strengths(panel, policies, fill))
        seen = seen.join(by_region(trigger).shift(int(policy_lag), fill_value=0))
    if seen.columns.size:
        late = np.bincount(np.maximum(np.arange(len(pmf)), unseen), pmf).astype(float)
        seen = spread(seen, late).where(by_region(seen).shift(unseen).notna())
        parts.append(seen if unseen else by_region(seen).bfill().fillna(0))
    parts += [source.term(term, in_sample) for term in as_terms(controls)]
    source.check_rules_used()
    return _side_by_side(parts, panel.counts.index)


def strengths(panel: Panel, policies: str | Sequence[PolicySpec], fill: FillSpec = None, lag: int = 0) -> pd.DataFrame:
    """Each policy's strength on each day, or ``lag`` days earlier, with no delay to spread it."""
    parsed = parse_policies(panel, policies)
    source = _TermColumns(panel, parsed, lag, parse_fill(fill), {})
    return _side_by_side([source.policy(policy, np.ones(1)) for policy in parsed], panel.counts.index)


def spread(terms: pd.DataFrame, pmf: Floats) -> pd.DataFrame:
    """Each day's average of a region's earlier values, with these weights for 0, 1, 2 ... days back.

    The days before a region's first value take that value. A gap stays one, and later days bridge it.
    """
    if len(pmf) == 1:
        return terms
    values = by_region(by_region(terms).ffill()).bfill().to_numpy()
    rows, elapsed = np.arange(len(terms)), by_region(terms).cumcount().to_numpy()
    # Averaging the changes leaves a term exactly as it is wherever it has long been constant.
    change = sum(pmf[days] * (values[rows - np.minimum(days, elapsed)] - values) for days in np.flatnonzero(pmf))
    return terms + change


def initial_regressors(panel: Panel, terms: str | Sequence[str]) -> pd.DataFrame:
    """The terms by region, on the first day of its sample; NaN where missing, and with no constant."""
    in_sample = panel.counts["in_sample"]
    first_days = in_sample & (in_sample.groupby(level="region", observed=True).cumsum() == 1)
    source = _TermColumns(panel, [], 0, [], {})
    frame = _side_by_side([source.term(term, first_days) for term in as_terms(terms)], panel.counts.index)
    return frame[first_days].droplevel("date").reindex(pd.Index(panel.regions, name="region"))


def groups(panel: Panel, term: str) -> pd.DataFrame:
    """A term of fixed effects or of clusters, as ``group`` and ``slope`` on the index of ``panel.counts``."""
    source, index = _TermColumns(panel, [], 0, [], {}), panel.counts.index

    def column(name: str, lag: int) -> pd.Series:
        """Here a column of dates stands for its dates, with never as one of them."""
        if name == "date":
            return index.get_level_values("date").to_series(index)
        if name in panel.columns and is_dated(panel, name):
            return panel.columns[name].dt.tz_localize(None).fillna(pd.Timestamp(0))
        return source.column(name, lag)

    return evaluate_groups(term, [*source.names, "date"], column, panel.counts["in_sample"])


def products(panel: Panel, terms: str | Sequence[str] | pd.DataFrame) -> list[str]:
    """Those of the terms that are written ``a*b``."""
    source, in_sample = _TermColumns(panel, [], 0, [], {}), panel.counts["in_sample"]
    starred = [] if isinstance(terms, pd.DataFrame) else [term for term in as_terms(terms) if "*" in term]
    return [term for term in starred if is_product(term, [*source.names, "growth"], source.column, in_sample)]


def check_complete(frame: pd.DataFrame) -> None:
    """Refuse missing values, by term, region and date. Pass only the rows that the model uses."""
    if message := describe_missing(frame):
        raise DataError(message)


def describe_missing(frame: pd.DataFrame) -> str:
    """Where values are missing and how to mend that; empty if none is."""
    terms: dict[str, list[str]] = {}
    for name, column in frame.items():
        if column.hasnans:
            terms.setdefault(_places(column.isna()), []).append(repr(name))
    gaps = [f"{listing(names)} for {places}" for places, names in terms.items()]
    if not gaps:
        return ""
    mend = "Add the values to the file, or leave those regions out with --where or --only."
    if "date" in frame.index.names:
        mend = (
            "Say how to fill them, as with --fill last, --fill '0 until 2020-03-01' or, for regions that never adopted "
            "a policy, --fill POLICY=0 (fill= in Python); or leave them out with --start, --end, --where or --only."
        )
    more = "\n  and for more terms" if len(gaps) > 6 else ""
    return "Values are missing:\n  " + "\n  ".join(gaps[:6]) + f"{more}\n{mend}"


def check_rank(frame: pd.DataFrame) -> None:
    """Refuse columns that a constant, or a constant and the other columns, explain. Rows with NaN are skipped.

    The frame is taken to stand beside a constant, so it must not hold one.
    """
    complete = frame.dropna()
    if complete.empty:
        return
    faults = []
    constant = (complete.max() - complete.min()) <= 1e-12 * complete.abs().max()
    for name in complete.columns[constant]:
        value = complete[name].iloc[0]
        meaning = {0: " (a policy that is never in force?)", 1: " (a policy that is always in force?)"}
        faults.append(f"{name!r} is {value:g} throughout the sample{meaning.get(value, '')}")
    varying = complete.loc[:, ~constant]
    for name, others in collinear_columns(varying - varying.mean()).items():
        faults.append(f"{name!r} is collinear with {listing(map(repr, others))}")
    if faults:
        raise DataError(
            f"Some effects cannot be estimated: {'; '.join(faults)}. Leave out each such term, or widen the sample."
        )


def collinear_columns(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Each column that is a linear combination of earlier ones, with those. No column may be all zeros."""
    unit: Floats = frame.to_numpy() / np.linalg.norm(frame.to_numpy(), axis=0)
    triangle = np.linalg.qr(unit).R if unit.size else unit
    kept: list[int] = []
    found = {}
    for at, name in enumerate(frame.columns):
        weights = np.linalg.lstsq(triangle[:, kept], triangle[:, at])[0]
        if np.linalg.norm(triangle[:, at] - triangle[:, kept] @ weights) > RANK_TOLERANCE:
            kept.append(at)
        else:
            found[name] = list(frame.columns[kept][np.abs(weights) > 1e-6])
    return found


class _TermColumns:
    """A panel's columns as terms see them: dates as indicators, lagged within regions, and filled."""

    def __init__(
        self,
        panel: Panel,
        policies: list[Policy],
        policy_lag: int,
        rules: list[FillRule],
        supposed: Mapping[str, float],
        growth: Callable[[], pd.Series] | None = None,
        moved: Mapping[str, int] | None = None,
    ) -> None:
        self.panel, self.rules, self.supposed = panel, rules, supposed
        self.lags = {policy.name: policy_lag + (moved or {}).get(policy.name, 0) for policy in policies}
        self.policies = {policy.name: policy for policy in policies}
        self.fillable: set[str] = set()
        built_in = _BUILT_IN if growth is None else {**_BUILT_IN, "growth": lambda *_: growth()}
        self.built_in = {name: make for name, make in built_in.items() if name not in panel.columns}
        self.names = [name for name in (*panel.columns, *self.built_in) if isinstance(name, str)]
        # A policy that is a condition can stand in a term, as in "level>=3:density".
        self.conditions = [name for name in self.policies if name not in self.names and not is_dated(panel, name)]

    def policy(self, policy: Policy, pmf: Floats) -> pd.DataFrame:
        if policy.name not in self.supposed and (is_dated(self.panel, policy.name) or policy.end):
            # Dates tell what held before the file's first day too.
            return self._dated(policy, self.lags[policy.name], pmf).to_frame(policy.name)
        return spread(self.column(policy.name, 0).to_frame(policy.name), pmf)

    def term(self, term: str, in_sample: pd.Series) -> pd.DataFrame:
        return evaluate_term(term, [*self.names, *self.conditions], self.column, in_sample)

    def column(self, name: str, lag: int) -> pd.Series:
        if name in self.supposed:
            self.fillable.add(name)
            return pd.Series(float(self.supposed[name]), self.panel.counts.index)
        policy = self.policies.get(name)
        lag += self.lags.get(name, 0)
        if name in self.conditions:
            values = self._condition(name)
        elif name in self.built_in:
            index = self.panel.counts.index
            values = pd.Series(np.asarray(self.built_in[name](self.panel, index.get_level_values("date"))), index)
        elif name not in self.panel.columns or is_dated(self.panel, name) or (policy and policy.end):
            return self._dated(policy or parse_policies(self.panel, name)[0], lag)
        else:
            values = over_periods(self.panel, self.panel.columns[name])
        if policy:
            check_strengths(values, name)
        elif not pd.api.types.is_numeric_dtype(values) and values.notna().any():
            return by_region(values).shift(lag)
        self.fillable.add(name)
        values = self._filled(values.astype(float), name, 0)
        if not lag:
            return values
        lagged = by_region(values).shift(lag)
        if policy and lag < 0:
            return by_region(lagged).ffill(limit=-lag)
        if policy:
            # A policy at its weakest on a region's first day is taken to have been so before it.
            first = by_region(values).transform("first", skipna=False)
            lagged = lagged.mask((by_region(values).cumcount() < lag) & (first == weakest(values)), first)
        return self._filled(lagged, name, lag)

    def _condition(self, name: str) -> pd.Series:
        plain = _TermColumns(self.panel, [], 0, self.rules, {})
        values = plain.term(name, self.panel.counts["in_sample"])
        self.fillable |= plain.fillable
        if list(values.columns) != [name]:
            raise OptionError(f"The policy {name!r} has several columns. Give each as a condition, such as level>=3.")
        return values[name]

    def _dated(self, policy: Policy, lag: int, pmf: Sequence[float] | Floats = (1.0,)) -> pd.Series:
        indicator = pd.Series(in_force(self.panel, policy, lag, pmf), self.panel.counts.index)
        # An empty date means never, but a joined file that lacks a region says nothing of it.
        absent = self.panel.columns.attrs.get("unmatched", {}).get(policy.name, ())
        unknown = indicator.index.isin(absent, level="region")
        if len(absent):
            self.fillable.add(policy.name)
        return self._filled(indicator.mask(unknown), policy.name, lag)

    def _filled(self, values: pd.Series, name: str, lag: int) -> pd.Series:
        for rule in self.rules:
            if rule.column in (None, name):
                values = rule.apply(values, values.index.get_level_values("date") - pd.Timedelta(days=lag))
        return values

    def check_rules_used(self) -> None:
        if self.rules and not self.fillable:
            raise OptionError("fill is given, but no covariate has numbers to fill. Add one, or leave fill out.")
        for rule in self.rules:
            if rule.column is not None and rule.column not in self.fillable:
                raise OptionError(
                    f"fill names {rule.column!r}, which is not a column of numbers that a term uses. "
                    f"{suggest(rule.column, sorted(self.fillable))}"
                )


def weakest(strength: pd.Series) -> float:
    """The strength at which a policy counts as not in force: 0, or its lowest if it is never 0."""
    return 0.0 if (strength == 0).any() else float(strength.min())


def as_terms(terms: str | Sequence[str]) -> list[str]:
    listed = [terms] if isinstance(terms, str) else list(terms)
    for term in listed:
        if not isinstance(term, str):
            raise OptionError(f"A covariate is a column's name or a term such as 'log(density)', not {term!r}.")
    return listed


def _side_by_side(parts: Sequence[pd.Series | pd.DataFrame], index: pd.Index) -> pd.DataFrame:
    frame = pd.concat(parts, axis=1) if parts else pd.DataFrame(index=index)
    if frame.columns.has_duplicates:
        raise OptionError(f"The term {frame.columns[frame.columns.duplicated()][0]!r} is given twice. Keep one.")
    return frame


def _places(missing: pd.Series) -> str:
    """The regions of the missing rows, each with its dates."""
    index = missing.index[missing]
    if "date" not in index.names:
        return listing(index)
    if "region" not in index.names:
        return _days(index.to_series())
    wholly = by_region(missing).all()
    regions = index.to_frame(index=False).groupby("region", sort=False, observed=True)["date"]
    return listing((f"{region} ({'every day' if wholly[region] else _days(dates)})" for region, dates in regions), 4)


def _days(dates: pd.Series) -> str:
    runs = dates.groupby((dates.diff() != pd.Timedelta(days=1)).cumsum()).agg(["min", "max"])
    spans = (f"{a:%Y-%m-%d}" + (f" to {b:%Y-%m-%d}" if b > a else "") for a, b in runs.itertuples(index=False))
    return listing(spans, 2)
