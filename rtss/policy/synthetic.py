"""Synthetic control: a region that adopted a policy, against a weighted mean of regions that did not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from rtss.covariates.feedback import WEEK, by_region, daily_cases
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink
from rtss.errors import DataError, OptionError, listing, suggest
from rtss.inference.checks import Checks, Finding
from rtss.inference.clusters import HISTORY, Clusters
from rtss.policy.policy_fit import PolicyFit
from rtss.policy.sample import RegressionSample, RegressionSpecification, design_facts
from rtss.policy.uncertainty import t_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The weights match so many days before adoption: two weeks give one comparison of growth, and older ones another wave.
_FEWEST_DAYS, _MOST_DAYS = 14, 56
# Only the donors that are most alike are used, so that the cost is linear in the regions.
_FEWEST_DONORS, _MOST_DONORS = 3, 100
_LEAST_SHOWN_WEIGHT = 0.005


@dataclass(frozen=True, eq=False)
class Comparison:
    """One adopter against its donors. ``placebos`` are the donors' own estimates, scaled to the adopter's noise."""

    estimate: float
    weights: pd.Series
    placebos: pd.Series
    # By date and unit, the adopter first: the log of a week's counts less that of the unit's synthetic control.
    gaps: pd.DataFrame
    # The root mean square of the gap's weekly change before adoption, by unit likewise.
    misfits: pd.Series
    first_day: pd.Timestamp


class SyntheticResults(PolicyFit):
    """The results of ``PolicyRegression(..., synthetic=True).fit()``: a change in the daily growth rate.

    Attributes
    ----------
    weights : DataFrame
        Each donor's weight, with a column for each adopter.
    paths : DataFrame
        By adopter and date: the weekly mean of its ``counts``, and that of its ``synthetic`` control.
    adopters : DataFrame
        By adopter: the ``estimate`` and its ``std_error``; and the ``misfit`` before adoption, which is the root mean
        square gap in weekly growth, beside the donors' median ``placebo_misfit``.

    Notes
    -----
    With y the log of the last week's counts, the weights w ≥ 0 sum to 1 and minimise Σ_t (y_t − c − Σ_j w_j y_jt)² +
    λ Σ_j w_j² over up to eight weeks before the policy shows. λ is the number of those weeks times the variance among
    the donors of weekly growth. The estimate is the slope, from the last of those days, of the gap on the days of
    exposure so far. Each donor is then treated in the adopter's place. The standard error is the root mean square of
    those estimates, rescaled by how well each was matched, and t has one degree of freedom fewer than there are donors.
    Several adopters count equally.

    References
    ----------
    Abadie, A., Diamond, A. and Hainmueller, J. (2010). Synthetic control methods for comparative case studies. Journal
    of the American Statistical Association 105.

    Arkhangelsky, D., Athey, S., Hirshberg, D. A., Imbens, G. W. and Wager, S. (2021). Synthetic
    difference-in-differences. American Economic Review 111.
    """

    def __init__(
        self,
        specification: RegressionSpecification,
        sample: RegressionSample,
        link: GrowthLink,
        checks: Checks,
        clusters: Clusters,
        without: Sequence[str] = (),
    ) -> None:
        self._specification, self._sample, self._link, self._clusters = specification, sample, link, clusters
        (self._policy,) = specification.policies
        self._title = f"Synthetic control for {self._policy}"
        self._units, self._logs, exposure, self._left_out = _weekly(specification, clusters, without)
        donors, self._comparisons = self._logs.loc[:, ~exposure.any()], {}
        for name in exposure.columns[exposure.any()]:
            try:
                self._comparisons[name] = _compare(self._logs[name], donors, exposure[name])
            except DataError as error:
                self._left_out.append(f"{name} is left out: {error}")
        if not self._comparisons:
            reasons = listing(self._left_out, 3) or f"No region changes {self._policy!r} within the sample."
            raise DataError(f"No synthetic control can be made. {reasons}")
        self.weights = self._by_adopter("weights").fillna(0).rename_axis("donor")
        self.checks = replace(checks, findings=[*checks.findings, *self._findings()])

    @property
    def doubts(self) -> list[str]:
        """Those of the notes that should stop a reader: regions that were left out, and the checks that failed."""
        return [*self._left_out, *self.checks.doubts]

    def _by_adopter(self, member: str) -> pd.DataFrame:
        return pd.DataFrame({name: getattr(each, member) for name, each in self._comparisons.items()})

    @cached_property
    def adopters(self) -> pd.DataFrame:
        rows = {
            name: (each.estimate, np.sqrt(np.mean(each.placebos**2)), each.misfits.iloc[0], each.misfits[1:].median())
            for name, each in self._comparisons.items()
        }
        return pd.DataFrame(rows, ["estimate", "std_error", "misfit", "placebo_misfit"]).T.rename_axis("adopter")

    @cached_property
    def paths(self) -> pd.DataFrame:
        logs = {
            name: pd.DataFrame({"counts": self._logs[name], "synthetic": self._logs[name] - each.gaps[name]}).dropna()
            for name, each in self._comparisons.items()
        }
        return np.exp(pd.concat(logs, names=["adopter", "date"]))

    @cached_property
    def params(self) -> pd.Series:
        """The mean of the adopters' estimates."""
        return pd.Series({self._policy: self.adopters["estimate"].mean()}, name="estimate").rename_axis("term")

    def cov_params(self) -> pd.DataFrame:
        """Its variance. The adopters' errors are correlated as far as they share donors."""
        products = np.eye(len(self.adopters)) + self.weights.T.to_numpy() @ self.weights.to_numpy()
        scaled = self.adopters["std_error"].to_numpy() / np.sqrt(np.diag(products)) / len(products)
        return pd.DataFrame(scaled @ products @ scaled, self.params.index, self.params.index)

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t."""
        return min(len(each.placebos) for each in self._comparisons.values()) - 1

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """By term: ``estimate, std_error, lower, upper, p_value``."""
        return t_table(self.params.index, self.params.to_numpy(), self.bse.to_numpy(), self.df_inference, level)

    @property
    def fittedvalues(self) -> pd.Series:
        """The log of each adopter's synthetic control."""
        return np.log(self.paths["synthetic"]).rename("fitted")

    @property
    def resid(self) -> pd.Series:
        """The gap in logs between each adopter and its synthetic control, which holds the effect."""
        return (np.log(self.paths["counts"]) - self.fittedvalues).rename("resid")

    def plot(self, ax: Axes | None = None, *, adopter: str | None = None) -> Axes:
        """Draw an adopter, by default the first, beside its synthetic control; and its gap among the placebos' gaps.

        Given ``ax``, only the former.
        """
        from rtss.output.policy_plots import plot_synthetic

        name = next(iter(self._comparisons)) if adopter is None else adopter
        if name not in self._comparisons:
            raise OptionError(f"There is no adopter {name!r}. {suggest(name, self._comparisons)}")
        own, title = (
            self._comparisons[name],
            f"{self._policy} in {name}" + " (simulated)" * self._specification.panel.simulated,
        )
        return plot_synthetic(
            self.paths.loc[name], own.gaps, own.first_day, ax, title=title, caption=self._weights(name, 5)
        )

    def _findings(self) -> list[Finding]:
        misfits = self._by_adopter("misfits")
        donors = misfits.drop(index=list(misfits.columns))
        poor = [
            name for name in misfits if misfits.loc[name, name] > max(donors[name].max(), 2 * donors[name].median())
        ]
        text = (
            "Fit check passed: before adoption, the synthetic control follows about as closely as the donors' own do."
        )
        if poor:
            text = (
                f"Fit check failed: before adoption, no weighted mean of the donors follows {listing(poor)} as closely "
                "as it does any donor. The gap afterwards may be the same difference going on. Add regions like it."
            )
        findings = [Finding("fit before adoption", not poor, text, self._policy)]
        if len(self._comparisons) == 1:
            (own,) = self._comparisons.values()
            rank, count = 1 + int((own.placebos.abs() >= abs(own.estimate)).sum()), 1 + len(own.placebos)
            text = f"Among the placebos, the estimate ranks {rank} of {count} in size (p = {rank / count:.3g})."
            findings.append(Finding("randomisation", None, text, self._policy, rank / count))
        return findings

    def _weights(self, adopter: str, most: int) -> str:
        weights = self.weights[adopter].sort_values(ascending=False)
        named = (f"{name} {weight:.0%}" for name, weight in weights[weights >= _LEAST_SHOWN_WEIGHT].items())
        return f"Weights for {adopter}: {listing(named, most)}."

    def _method(self) -> list[str]:
        method = "Synthetic control on the log of weekly counts; standard errors are from treating each donor in turn."
        return [method, *[self._weights(self.weights.columns[0], 5)] * (len(self._comparisons) == 1)]

    def _advice(self) -> list[str]:
        joined = self._units[self._units.duplicated(keep=False)].unique()
        notes = [f"Regions that acted as one are summed: {listing(joined, 5)}."] * bool(len(joined))
        return [*notes, *self._left_out, *(self._weights(name, _MOST_DONORS) for name in self.weights)]

    def _facts(self) -> Mapping[str, str]:
        misfit, typical = self.adopters[["misfit", "placebo_misfit"]].mean()
        return {
            "Model": "Synthetic",
            "Regions": f"{len(self._influence()):,}",
            **design_facts({**self._specification.terms, "date_effects": True, "population": None}),
            "Standard errors": "Placebo",
            "Adopters, donors": f"{len(self._comparisons):,}, {len(self.weights):,}",
            "Misfit before (donors')": f"{misfit:.3f} ({typical:.3f})",
        }

    def _groups(self) -> pd.Series:
        return self._units[self._influence().index]

    def _influence(self) -> pd.DataFrame:
        shares = pd.concat([self.weights.sum(axis=1), pd.Series(1.0, self.weights.columns)])
        return self._units.map(shares).dropna().to_frame(self._policy)

    def _refitted(self, specification: RegressionSpecification, without: Sequence[str]) -> SyntheticResults:
        return SyntheticResults(specification, self._sample, self._link, Checks(), self._clusters, without)


def _weekly(
    specification: RegressionSpecification, clusters: Clusters, without: Sequence[str]
) -> tuple[pd.Series, pd.DataFrame, pd.DataFrame, list[str]]:
    """Each region's unit; by date and unit, the log counts and the exposure so far, as weekly means; and remarks."""
    panel, (policy,) = specification.counted or specification.panel, specification.policies
    in_sample, covers = panel.counts["in_sample"], panel.counts["covers"]
    strength = by_region(specification.daily[policy].where(in_sample)).ffill()
    dose = (strength - by_region(strength).transform("first")).where(lambda change: change.abs() > 1e-9, 0.0)
    # A report of several days holds the mean exposure of them all.
    exposure = by_region(dose).cumsum().groupby((covers > 0)[::-1].cumsum()[::-1].to_numpy()).transform("mean")
    unknown = [name for name, known in by_region(strength).count().items() if not known]
    counts, exposure = (
        values.unstack("region").asfreq("D").drop(columns=[*without, *unknown], errors="ignore")
        for values in (daily_cases(panel), exposure)
    )
    units = _units(exposure.fillna(0), clusters)
    sums = counts.T.groupby(units).sum().T.mask(counts.isna().T.groupby(units).any().T).rolling(WEEK).sum()
    shares = (sizes := counts.clip(lower=0).sum() + 1) / sizes.groupby(units).transform("sum")
    exposure = (exposure.ffill().fillna(0) * shares).T.groupby(units).sum().T.rolling(WEEK, 1).mean()
    dates = in_sample.index.get_level_values("date")[in_sample].unique().sort_values()
    # Half a case gives a week of none a logarithm.
    logs = np.log((sums.where(sums >= 0) + 0.5 * (panel.measure == "count")).where(lambda total: total > 0) / WEEK)
    remarks = [f"{listing(unknown)} is left out: its policy is unknown."] * bool(unknown)
    return units, logs.loc[dates], exposure.loc[dates], remarks


def _units(exposure: pd.DataFrame, clusters: Clusters) -> pd.Series:
    """The clusters, if a column gives them. Otherwise regions, with the adopters that share their dates as one."""
    regions = exposure.columns
    if clusters.given or (clusters.grouped and clusters.name != HISTORY):
        return clusters.labels[regions].astype(str)
    names = pd.Series(regions.astype(str), regions)
    adopters = names[exposure.any()]
    histories = pd.util.hash_pandas_object(exposure[adopters.index].T, index=False)
    return adopters.groupby(histories).transform(lambda group: listing(group, 2)).reindex(regions).fillna(names)


def _compare(own: pd.Series, donors: pd.DataFrame, exposure: pd.Series) -> Comparison:
    first_day = exposure.ne(0).idxmax()
    known = own.dropna().index
    before, after = known[known < first_day][-_MOST_DAYS:], known[known >= first_day]
    if len(before) < _FEWEST_DAYS or after.empty:
        raise DataError(
            f"it has {len(before)} days with a week's counts before the policy shows, and {len(after)} after. "
            f"Widen the sample to at least {_FEWEST_DAYS} before, and some after."
        )
    donors = donors.loc[before.append(after)].dropna(axis=1)
    if donors.shape[1] < _FEWEST_DONORS:
        raise DataError(
            f"it needs {_FEWEST_DONORS} donors whose policy never changes and whose counts are complete from "
            f"{before[0]:%Y-%m-%d}, and has {donors.shape[1]}. Add regions, or end the sample before the others adopt."
        )
    nearest = donors.loc[before].sub(own[before], axis=0).std().nsmallest(_MOST_DONORS).index
    logs = pd.concat([own[donors.index], donors[nearest]], axis=1)
    values, days = logs.to_numpy(), len(before)
    centred = values[:days] - values[:days].mean(axis=0)
    penalty = max(_weekly_changes(centred[:, 1:]).var(axis=1).mean(), 1e-12) * days / WEEK
    weights = np.zeros((logs.shape[1],) * 2)
    for unit, column in enumerate(weights.T):
        pool = ~np.isin(np.arange(len(column)), [0, unit])
        column[pool] = simplex_weights(centred[:, pool], centred[:, unit], penalty)
    gaps = values - values @ weights
    gaps -= gaps[days - 1]
    doses = exposure[after].to_numpy()
    estimates, misfits = (
        doses @ gaps[days:] / (doses @ doses),
        np.sqrt((_weekly_changes(gaps[:days]) ** 2).mean(axis=0)),
    )
    # A few weeks say little of one unit's noise, so its variance is averaged with the donors'.
    noise = np.sqrt(misfits**2 + np.mean(misfits[1:] ** 2)) + 1e-12
    return Comparison(
        float(estimates[0]),
        pd.Series(weights[1:, 0], nearest),
        pd.Series((estimates * noise[0] / noise)[1:], nearest),
        pd.DataFrame(gaps, logs.index, logs.columns),
        pd.Series(misfits, logs.columns),
        first_day,
    )


def _weekly_changes(values: Floats) -> Floats:
    return values[WEEK:] - values[:-WEEK]


def simplex_weights(donors: Floats, target: Floats, penalty: float) -> Floats:
    """The weights of 0 or more, with a sum of 1, that minimise |donors w − target|² + penalty |w|².

    Given their sum, the loss is |M w|² for one matrix M, and its minimum is a multiple of that of |M w|² + (1'w − 1)².
    """
    count = donors.shape[1]
    loss = np.vstack([donors - target[:, None], np.sqrt(penalty) * np.eye(count)])
    weights = nnls(
        np.vstack([loss / np.abs(loss).max(), np.ones(count)]), np.append(np.zeros(len(loss)), 1), maxiter=30 * count
    )[0]
    return weights / weights.sum()
