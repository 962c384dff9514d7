"""What a regression, an event study, a table of cohorts and a synthetic control have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rtss.covariates.feedback import WEEK
from rtss.epidemic.delays import GrowthLink
from rtss.errors import check_choice
from rtss.inference.checks import Checks
from rtss.inference.clusters import FEW_ADOPTERS
from rtss.inference.results import Results
from rtss.output.regression_tables import Column, RegressionTable
from rtss.policy.covariance import Covariance
from rtss.policy.sample import MERGED, RegressionSample, RegressionSpecification
from rtss.policy.uncertainty import Contrasts, joint_covariance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNITS = {"growth": "daily growth rate", "week": "weekly growth rate", "r": "R"}


@dataclass(frozen=True)
class Setting:
    """What a regression hands on to its results, and to the studies that follow from those."""

    specification: RegressionSpecification
    sample: RegressionSample
    covariance: Covariance
    link: GrowthLink
    checks: Checks


class GrowthEffects(Results):
    """Changes in the daily growth rate, from any estimator, and the table of them."""

    effect_unit = UNITS["growth"]
    checks: Checks
    _title = ""
    _specification: RegressionSpecification
    _sample: RegressionSample
    _link: GrowthLink

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that miss with probability ``alpha``: the lower end in column 0, and the upper in column 1."""
        return self.parameter_table(1 - alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from the bootstrap if there is one."""
        return self.parameter_table()["p_value"].rename(None)

    @property
    def doubts(self) -> list[str]:
        """Those of the notes that should stop a reader: too few clusters, and the checks that failed."""
        return self.checks.doubts

    @property
    def notes(self) -> list[str]:
        """All that the author of the table should know. The table itself has only what its reader needs."""
        return list(dict.fromkeys([*self._method(), *self._advice(), *self.checks.notes, *self._specification.notes()]))

    def effects_on_r(self, level: float = 0.95) -> pd.DataFrame:
        """The parameter table as changes in R: b / γ.

        With a generation time, R is not linear in the growth rate, and the change is that between b / 2 below
        and b / 2 above the sample's mean growth.
        """
        return self._rescaled(self.parameter_table(level), "r")

    def summary(self, *, scale: str = "growth") -> RegressionTable:
        """The table of this fit alone. ``rtss.regression_table`` has more options, and takes several fits."""
        return RegressionTable([self.as_column("(1)", scale=scale)], title=self._title)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the estimates with their 95% intervals."""
        return self.summary().plot(ax)

    def as_column(self, title: str, level: float = 0.95, scale: str = "growth") -> Column:
        """The fit as ``rtss.regression_table`` shows it.

        :meta private:
        """
        check_choice("scale", scale, UNITS)
        specification = self._specification
        notes = [f"R rests on the {self._link}."] * (scale == "r") + self._method() + self.checks.reader_notes()
        notes += specification.notes()
        return Column(
            title,
            self._rescaled(self.parameter_table(level), scale),
            UNITS[scale],
            {"Outcome" if specification.family == "as-is" else "Counts": specification.outcome or "cases"}
            | {**self._facts(), **self.checks.facts()},
            notes,
            simulated=specification.panel.simulated,
            background=specification.background,
            advice=[note for note in self.notes if note not in notes],
            untested=self._untested(),
        )

    @abstractmethod
    def _method(self) -> list[str]:
        """What the table's reader must know of the estimator."""

    @abstractmethod
    def _facts(self) -> Mapping[str, str]:
        """The rows under the estimates."""

    def _advice(self) -> list[str]:
        return []

    def _untested(self) -> list[str]:
        """The terms that earn no stars."""
        return []

    def _rescaled(self, table: pd.DataFrame, scale: str, link: GrowthLink | None = None) -> pd.DataFrame:
        """A table of changes in daily growth on another scale; that of R is taken about the sample's mean growth."""
        if scale != "r":
            return table * np.where(table.columns == "p_value", 1, WEEK if scale == "week" else 1)
        middle, rt = self._specification.mean_growth(self._sample), (link or self._link).rt

        def change(effect: pd.Series) -> np.ndarray:
            return rt(middle + effect / 2) - rt(middle - effect / 2)

        estimate, step = table["estimate"], table["std_error"] / 2
        ends = {name: change(table[name]) for name in ("estimate", "lower", "upper")}
        return table.assign(**ends, std_error=change(estimate + step) - change(estimate - step))

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class RegressionResults(GrowthEffects):
    """Contrasts of linear fits, as changes in the daily growth rate. The last fit gives the residuals.

    ``informed`` marks the rows that inform each term.
    """

    def __init__(
        self, setting: Setting, parts: Sequence[Contrasts], informed: pd.DataFrame, remarks: Sequence[str] = ()
    ) -> None:
        self._specification, self._sample, self._link = setting.specification, setting.sample, setting.link
        self._covariance, self.checks = setting.covariance, setting.checks
        counts = setting.covariance.informing(informed)
        self._rare = counts[counts < FEW_ADOPTERS]
        self._few = setting.covariance.doubts(self._rare.drop(self.checks.untested, errors="ignore"))
        if setting.sample.levels is not None and not setting.covariance.clusters:
            self._few.append(
                "A change in growth stays in the counts for good, so for counts these standard errors are far too "
                "small. Cluster them, or with one region use --family log or the renewal model."
            )
        self._parts, self._fit, self._remarks = parts, parts[-1].fit, remarks
        self.left_out = dict(setting.sample.left_out)

    @cached_property
    def params(self) -> pd.Series:
        """The estimates by term."""
        return pd.concat([part.estimates for part in self._parts]).rename("estimate").rename_axis("term")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        cov = np.where(self._lone[:, None] | self._lone, np.nan, joint_covariance(self._parts))
        return pd.DataFrame(cov, self.params.index, self.params.index)

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """By term: ``estimate, std_error, lower, upper, p_value``."""
        table = pd.concat([part.table(level) for part in self._parts])
        table.loc[self._lone, "std_error":] = np.nan
        return table

    @property
    def _lone(self) -> np.ndarray:
        """The terms that one cluster alone informs. Its residuals are fitted away, so they have no standard error."""
        return self.params.index.isin(self._rare.index[self._rare <= 1])

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t and F. With the jackknife each term has its own, and these are the first's."""
        return self._fit.df if self._fit.jackknife is None else float(self._parts[0].degrees[0])

    @property
    def resid(self) -> pd.Series:
        """The residuals by region and date."""
        return (self._sample.outcome - self.fittedvalues).rename("resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The growth that the terms and the fixed effects explain, by region and date; for Poisson, the count a day."""
        linear = pd.Series(self._fit.outcome - self._fit.residuals, self._sample.outcome.index, name="fitted")
        return linear if self._sample.levels is None else np.exp(linear)

    @property
    def doubts(self) -> list[str]:
        """Those of the notes that should stop a reader: too few clusters, and the checks that failed."""
        return [*self._few, *self.checks.doubts]

    def _method(self) -> list[str]:
        return [*self._remarks[:1], self._covariance.note()]

    def _advice(self) -> list[str]:
        return [*self._remarks[1:], *self._few, *self._sample.notes(), *self._specification.advice()]

    def _untested(self) -> list[str]:
        # In a study of one policy, every term is that policy's.
        in_study = not self.params.index.isin(self._specification.policies).any()
        return (
            list(self.params.index) if in_study and self.checks.untested else [*self._rare.index, *self.checks.untested]
        )

    def _facts(self) -> Mapping[str, str]:
        clusters = self._covariance.clusters
        return {
            "Family": "Poisson" * (self._specification.family == "poisson"),
            "Observations": f"{self.nobs:,}",
            "Rows left out": f"{sum(self.left_out.values()) - self.left_out.get(MERGED, 0):,}",
            "Regions": f"{len(self._sample.regions):,}",
            **self._specification.facts(),
            "Standard errors": self._covariance.kind.title(),
            "Clusters": ", ".join(
                f"{way.shape[1]:,} ({name})" for name, way in zip(clusters, self._fit.members, strict=True)
            ),
            **self._own_facts(),
        }

    def _own_facts(self) -> Mapping[str, str]:
        return {}
