"""The rows of a regression, and an account of those that are left out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from rtss.covariates.feedback import by_region, feedback_names
from rtss.covariates.growth_rows import GrowthRows, count_rows, given_rows, growth_rows
from rtss.covariates.policies import parse_policies
from rtss.covariates.regressors import as_terms, describe_missing, groups, regressors
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import as_delay
from rtss.epidemic.panel import Panel, named_column, region_rows, with_counts
from rtss.errors import DataError, OptionError, listing
from rtss.policy.effects import FixedEffects, indicators, running_totals

MERGED = "reported with a later day"


@dataclass(frozen=True)
class RegressionSample:
    """Complete rows by region and date. ``left_out`` counts the other days by reason.

    A growth rate between reports some days apart is an average over days; ``spans`` holds each row's shares of
    the panel's days. The outcome is a count a day if ``levels`` is given, which numbers the runs of days that share
    a level of the log count. The terms, which act on growth, then enter as their running totals.
    """

    outcome: pd.Series
    terms: pd.DataFrame
    weights: Floats
    spans: sparse.csr_array
    left_out: Mapping[str, int]
    levels: np.ndarray | None = None

    def keep(self, rows: np.ndarray, reason: str) -> RegressionSample:
        """These rows only; the rest are counted under the reason."""
        if rows.all():
            return self
        left_out = {**self.left_out, reason: int((~rows).sum())}
        spans, levels = self.spans[np.flatnonzero(rows)], None if self.levels is None else self.levels[rows]
        return RegressionSample(self.outcome[rows], self.terms[rows], self.weights[rows], spans, left_out, levels)

    def averaged(self, daily: pd.DataFrame) -> pd.DataFrame:
        """Columns on the panel's days as each row's average over its own days."""
        return pd.DataFrame(self.spans @ daily.to_numpy(dtype=float), self.outcome.index, daily.columns)

    def as_terms(self, daily: pd.DataFrame) -> pd.DataFrame:
        """Columns that shift the growth on the panel's days, as they enter the regression."""
        return self.averaged(daily if self.levels is None else by_region(daily.astype(float)).cumsum())

    def touches(self, days: pd.Series) -> np.ndarray:
        """Which rows span any of these days of the panel."""
        return self.spans @ days.to_numpy(dtype=float) != 0

    @property
    def regions(self) -> list[str]:
        return list(self.outcome.index.unique("region"))

    def notes(self) -> list[str]:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
        apart = "Growth between reports that lie days apart is per day, and weighted by those days."
        return [f"Rows left out: {reasons}."] * bool(reasons) + [apart] * (
            self.levels is None and self.spans.nnz > len(self.outcome)
        )


@dataclass(frozen=True)
class RegressionSpecification:
    """What decides a regression's rows and columns.

    ``terms`` are keywords of ``regressors``, and ``growth`` those of ``growth_rows``.
    """

    panel: Panel
    terms: Mapping[str, Any]
    growth: Mapping[str, Any]
    outcome: str | None
    weights: str | None
    fixed_effects: Sequence[str]
    region_trends: bool
    family: str = "log"

    def __post_init__(self) -> None:
        unusable = {"window": self.growth["window"] != 1, "lag": self.growth["lag"] != 1}
        unusable |= {"floor": self.growth["floor"] is not None}
        if self.family == "as-is":
            unusable |= {"tests": self.growth["tests"] is not None, "zeros": self.growth["zeros"] != "auto"}
            if self.outcome is None:
                raise OptionError("--family as-is takes a growth rate from the file. Name its column with --outcome.")
        if self.family != "log" and (given := [name for name in unusable if unusable[name]]):
            raise OptionError(
                f"--family {self.family} takes no logarithms, so it cannot use {listing(given)}. Leave that out."
            )

    @cached_property
    def policies(self) -> list[str]:
        return [policy.name for policy in parse_policies(self.panel, self.terms["policies"])]

    @property
    def background(self) -> list[str]:
        """The terms that feedback and a population may add."""
        return feedback_names(self.terms.get("feedback_on"))

    @property
    def policy_lag(self) -> int:
        return self.terms["policy_lag"]

    @property
    def delay(self) -> Floats:
        return np.ones(1) if self.terms["delay"] is None else as_delay(self.terms["delay"]).pmf

    @property
    def span(self) -> int:
        """For how many days an error in one count stays in the outcome."""
        return self.growth["window"] + self.growth["lag"] - 1

    @cached_property
    def counted(self) -> Panel | None:
        """The panel of the outcome, if that is a count besides the cases."""
        return None if self.outcome is None or self.family == "as-is" else with_counts(self.panel, self.outcome)

    def _region_rows(self, region: str) -> GrowthRows:
        panel = self.counted or self.panel
        if self.family == "poisson":
            return count_rows(panel, region, zeros=self.growth["zeros"], tests=self.growth["tests"])
        if self.family == "log":
            return growth_rows(panel, region, **self.growth)
        if not pd.api.types.is_numeric_dtype(values := named_column(panel, str(self.outcome))):
            raise DataError(f"The outcome {self.outcome!r} does not hold numbers. Name a column of growth rates.")
        return given_rows(panel, region, values)

    @cached_property
    def _rows(self) -> tuple[RegressionSample, list[str]]:
        """Every outcome, with no term but the tests; and why some regions have none."""
        rows: dict[str, GrowthRows] = {}
        failures = []
        for region in self.panel.regions:
            try:
                rows[region] = self._region_rows(region)
            except DataError as error:
                failures.append(error)
        if not rows:
            raise failures[0]
        if not any(len(own.outcome) for own in rows.values()):
            raise DataError(
                f"No day of {self.panel.source} has a growth rate, which needs two counts above 0. Check the counts "
                "with rtss check; for weekly reports, the window and the lag must be whole weeks."
            )

        def joined(name: str) -> Floats:
            return np.concatenate([getattr(own, name) for own in rows.values()])

        days, tests = region_rows(self.panel), self.growth["tests"]
        index = self.panel.counts.index[np.concatenate([days[name].start + rows[name].positions for name in rows])]
        blocks = [
            rows[region].spans if region in rows else sparse.csr_array((0, at.stop - at.start))
            for region, at in days.items()
        ]
        merged = sum(own.merged for own in rows.values())
        lacking = int(self.panel.counts["in_sample"].sum()) - len(index) - merged
        left_out = {f"with no usable {'count' if self.family == 'poisson' else 'growth rate'}": lacking, MERGED: merged}
        sample = RegressionSample(
            pd.Series(joined("outcome"), index),
            pd.DataFrame({} if tests is None else {f"growth of {tests}": joined("tests")}, index),
            joined("steps"),
            sparse.csr_array(sparse.block_diag(blocks)),
            {reason: count for reason, count in left_out.items() if count},
        )
        return sample, [listing(failures, 3)] * bool(failures)

    @cached_property
    def options(self) -> dict[str, Any]:
        """The keywords of ``regressors``. Feedback must not see the reports whose noise is in a row's outcome."""
        unseen = max(self.span, int(np.ceil(np.quantile(self._rows[0].weights, 0.9))))
        return {**self.terms, "growth": self._daily_growth, "unseen": unseen}

    def _daily_growth(self) -> pd.Series:
        """The outcome for terms that lag it, which reach back before the sample."""
        return self._whole.outcome.reindex(self.panel.counts.index)

    @cached_property
    def _whole(self) -> RegressionSample:
        panel = replace(self.panel, counts=self.panel.counts.assign(in_sample=True))
        family = "log" if self.family == "poisson" else self.family
        return replace(self, panel=panel, growth={**self.growth, "tests": None}, family=family)._rows[0]

    def mean_growth(self, sample: RegressionSample) -> float:
        if sample.levels is not None:
            sample = self._whole.keep(self._whole.outcome.index.isin(sample.outcome.index), "")
        return float(np.average(sample.outcome, weights=sample.weights))

    @cached_property
    def daily(self) -> pd.DataFrame:
        """The terms on the panel's days."""
        return regressors(self.panel, **self.options)

    def on_rows(self, sample: RegressionSample, daily: pd.DataFrame) -> pd.DataFrame:
        """Terms averaged over each row's days; but controls as they stand on its date."""
        terms = sample.as_terms(daily)
        if (controls := tuple(as_terms(self.terms["controls"]))) and sample.levels is None:
            own = [name for name in daily if name in controls or name.startswith(tuple(f"{c}[" for c in controls))]
            terms[own] = daily[own].reindex(terms.index)
        return terms

    def sample(self) -> tuple[RegressionSample, list[str]]:
        """The usable rows, and warnings about the values that they lack."""
        sample, doubts = self._rows
        if self.family == "poisson":
            # After a day on which a term is unknown, so is the level of the counts.
            gaps_so_far = self.daily.isna().any(axis=1).cumsum().reindex(sample.outcome.index)
            sample = replace(
                sample, levels=gaps_so_far.groupby(["region", gaps_so_far], observed=True).ngroup().to_numpy()
            )
        terms = pd.concat([self.on_rows(sample, self.daily), sample.terms], axis=1)
        if terms.columns.empty:
            raise OptionError("There is nothing to estimate. Name a policy with --policy, or policies= in Python.")
        sample = replace(sample, terms=terms, weights=sample.weights * self._row_weights(terms.index))
        sample = sample.keep(terms.filter(self.background).notna().all(axis=1).to_numpy(), "with no earlier report")
        slopes = pd.DataFrame({term: self._groups[term]["slope"] for term in self._groups}, self.panel.counts.index)
        needed = pd.concat([sample.terms, sample.averaged(slopes)], axis=1)
        gaps = describe_missing(needed)
        sample = sample.keep(needed.notna().all(axis=1).to_numpy(), "with a missing term")
        sample = sample.keep(sample.weights > 0, "with a weight that is 0 or missing")
        if sample.levels is not None:
            sample = sample.keep(
                sample.outcome.groupby(sample.levels).transform("max").to_numpy() > 0, "of regions with no case"
            )
        if sample.outcome.empty:
            raise DataError(f"No row has all of its terms and a weight above 0. {gaps}".strip())
        lost = pd.Index(self.panel.regions).difference(sample.regions, sort=False).tolist()
        doubts = doubts + [f"Some rows are left out. {gaps}"] * bool(gaps)
        doubts += [f"No row is left of {listing(lost)}."] * bool(lost)
        return replace(sample, weights=sample.weights / sample.weights.mean()), doubts

    @cached_property
    def _groups(self) -> dict[str, pd.DataFrame]:
        return {term: groups(self.panel, term) for term in self.fixed_effects if term != "region"}

    def effects(self, sample: RegressionSample, fitted: np.ndarray | bool = True) -> FixedEffects:
        """A rate over several days has the average of their effects, and a log count their running total."""
        index, has_regions = sample.outcome.index, "region" in self.fixed_effects
        regions, dates = (
            pd.factorize(index.get_level_values("region"))[0],
            self.panel.counts.index.get_level_values("date"),
        )
        time = pd.Series(sample.spans @ (dates - dates.min()).days.to_numpy(dtype=float))
        time -= time.groupby(regions).transform("mean") if has_regions else 0
        days, power = time.where(time.abs() > 1e-6, 0).to_numpy(), int(sample.levels is not None)
        blocks = {"region effects" if has_regions else "constant": indicators(regions * has_regions, days**power)}
        if sample.levels is not None:
            blocks["regions' levels"] = indicators(sample.levels)
        if self.region_trends:
            blocks["region trends"] = indicators(regions, days ** (power + 1))
        for term, daily in self._groups.items():
            block = indicators(daily["group"].to_numpy(), daily["slope"].to_numpy())
            # The running totals of date effects are date effects again.
            if power and term != "date":
                block = running_totals(block, region_rows(self.panel).values())
            blocks[f"{term} effects"] = sample.spans @ block
        return FixedEffects(index, sample.weights * fitted, blocks)

    def facts(self) -> dict[str, str]:
        """The rows under a table's coefficients that tell this specification from others; '' is the default."""
        floor = self.growth["floor"]
        return {
            "Region effects": "Yes" if "region" in self.fixed_effects else "No",
            "Region trends": "Yes" * self.region_trends,
            **design_facts({**self.terms, "date_effects": "date" in self.fixed_effects}),
            "Other effects": "Yes" * bool(self._other_effects),
            "Window, lag (days)": "{window}, {lag}".format(**self.growth) if self.span > 1 else "",
            "Floor": "" if floor is None else f"{floor:g}",
            "Weights": self.weights or "",
        }

    @property
    def _other_effects(self) -> list[str]:
        return [term for term in self.fixed_effects if term not in ("region", "date")]

    def advice(self) -> list[str]:
        text = (
            f"The long difference trails the daily rate by about {(self.span - 1) / 2:g} days, and no policy lag "
            "allows for that, which draws effects towards 0."
        )
        return [text] * bool(self.span > 1 and not self.policy_lag and self.policies)

    def notes(self) -> list[str]:
        notes = [f"Other fixed effects: {', '.join(self._other_effects)}."] * bool(self._other_effects)
        if (fill := self.terms["fill"]) is not None:
            rules = "; ".join(map(str, fill)) if isinstance(fill, list | tuple) else fill
            notes.append(f"Missing values are filled by the rule: {rules}.")
        return notes + ["The data are simulated."] * self.panel.simulated

    def _row_weights(self, index: pd.MultiIndex) -> Floats:
        if self.weights is None:
            return np.ones(len(index))
        table = regressors(self.panel, covariates=self.weights).reindex(index)
        if list(table.columns) != [self.weights] or (table < 0).any(axis=None):
            raise DataError(f"The weights {self.weights!r} must be numbers of 0 or more, such as a population.")
        return table[self.weights].to_numpy()


def design_facts(options: Mapping[str, Any]) -> dict[str, str]:
    """What any estimator's options say of its design, for the rows under a table; '' is the default."""
    seen = ["cases"] * bool(options.get("feedback")) + as_terms(options.get("feedback_on") or ())
    delay = None if options.get("delay") is None else as_delay(options["delay"])
    return {
        "Date effects": "Yes" if options.get("date_effects") else "No",
        "Feedback on": ", ".join(seen),
        "Depletion": "Yes" * (options.get("population") is not None),
        "Delay (mean, sd)": "" if delay is None else f"{round(delay.mean, 1):g}, {round(delay.sd, 1):g}",
        "Policy lag (days)": str(options.get("policy_lag") or ""),
    }
