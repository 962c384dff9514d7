"""What a regression, an event study and a table of cohorts have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rtss.covariates.feedback import FEEDBACK_TERMS, WEEK
from rtss.epidemic.delays import GrowthLink
from rtss.errors import check_choice
from rtss.inference.checks import Checks
from rtss.inference.results import Results
from rtss.output.regression_tables import Column, RegressionTable
from rtss.policy.covariance import Covariance
from rtss.policy.sample import RegressionSample, RegressionSpecification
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


class RegressionResults(Results):
    """Contrasts of linear fits, as changes in the daily growth rate. The last fit gives the residuals."""

    effect_unit = UNITS["growth"]
    _title = ""

    def __init__(
        self, setting: Setting, parts: Sequence[Contrasts], informed: pd.DataFrame, remarks: Sequence[str] = ()
    ) -> None:
        self._specification, self._sample, self._link = setting.specification, setting.sample, setting.link
        self._covariance, self._few = setting.covariance, setting.covariance.doubts(informed)
        self._parts, self._fit, self._remarks = parts, parts[-1].fit, remarks
        self.checks = setting.checks
        self.left_out = dict(setting.sample.left_out)

    @cached_property
    def params(self) -> pd.Series:
        """The estimates by term."""
        return pd.concat([part.estimates for part in self._parts]).rename("estimate").rename_axis("term")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        return pd.DataFrame(joint_covariance(self._parts), self.params.index, self.params.index)

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """By term: ``estimate, std_error, lower, upper, p_value``."""
        return pd.concat([part.table(level) for part in self._parts])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that miss with probability ``alpha``: the lower end in column 0, and the upper in column 1."""
        return self.parameter_table(1 - alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from the bootstrap if there is one."""
        return self.parameter_table()["p_value"].rename(None)

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t and F."""
        return self._fit.df

    @property
    def resid(self) -> pd.Series:
        """The residuals by region and date."""
        return pd.Series(self._fit.residuals, self._sample.outcome.index, name="resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The growth that the terms and the fixed effects explain, by region and date."""
        return (self._sample.outcome - self.resid).rename("fitted")

    @property
    def doubts(self) -> list[str]:
        """Those of the notes that should stop a reader: too few clusters, and the checks that failed."""
        return [*self._few, *self.checks.doubts]

    @property
    def notes(self) -> list[str]:
        """What a reader of the table should know."""
        own = [*self._remarks, self._covariance.note(), *self._few, *self._sample.notes()]
        return [*own, *self.checks.notes, *self._specification.notes()]

    def effects_on_r(self, level: float = 0.95) -> pd.DataFrame:
        """The parameter table as changes in R: b / γ.

        With a generation time, R is not linear in the growth rate, and the change is that between b / 2 below
        and b / 2 above the sample's mean growth.
        """
        return self._rescaled(self.parameter_table(level), "r")

    def summary(self) -> RegressionTable:
        """The table of this fit alone. ``rtss.regression_table`` has more options, and takes several fits."""
        return RegressionTable([self.as_column("(1)")], title=self._title)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the estimates with their 95% intervals."""
        return self.summary().plot(ax)

    def as_column(self, title: str, level: float = 0.95, scale: str = "growth") -> Column:
        """The fit as ``rtss.regression_table`` shows it.

        :meta private:
        """
        check_choice("scale", scale, UNITS)
        facts = {
            "Counts": self._specification.outcome or "cases",
            "Observations": f"{self.nobs:,}",
            "Rows left out": f"{sum(self.left_out.values()):,}",
            "Regions": f"{len(self._sample.regions):,}",
            **self._specification.facts(),
            "Standard errors": self._covariance.kind.title(),
            "Clusters": ", ".join(self._covariance.clusters) * (list(self._covariance.clusters) != ["region"]),
            **self._own_facts(),
        }
        notes = [f"R rests on the {self._link}."] * (scale == "r") + self.notes
        table, simulated = self._rescaled(self.parameter_table(level), scale), self._specification.panel.simulated
        return Column(title, table, UNITS[scale], facts, notes, simulated=simulated, background=FEEDBACK_TERMS)

    def _own_facts(self) -> Mapping[str, str]:
        return {}

    def _rescaled(self, table: pd.DataFrame, scale: str) -> pd.DataFrame:
        """A table of changes in daily growth on another scale; that of R is taken about the sample's mean growth."""
        middle = np.average(self._sample.outcome, weights=self._sample.weights)

        def change(effect: pd.Series) -> np.ndarray:
            return self._link.rt(middle + effect / 2) - self._link.rt(middle - effect / 2)

        if scale != "r":
            return table * np.where(table.columns == "p_value", 1, WEEK if scale == "week" else 1)
        estimate, step = table["estimate"], table["std_error"] / 2
        ends = {name: change(table[name]) for name in ("estimate", "lower", "upper")}
        return table.assign(**ends, std_error=change(estimate + step) - change(estimate - step))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
