"""A policy's effect in each cohort of adopters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from rtss.covariates.feedback import by_region
from rtss.errors import check_whole
from rtss.policy.adoption import AVERAGE, Adoption
from rtss.policy.reporting import RegressionResults
from rtss.policy.uncertainty import Contrasts


class CohortEffects(RegressionResults):
    """The results of ``PolicyResults.cohort_effects``: changes in the daily growth rate, by date of adoption.

    Attributes
    ----------
    policy : str
        As it was asked for.
    cohorts : Series
        Each adopting region's cohort.

    Notes
    -----
    The estimator is the event study's imputation, so that no adopter is compared with an earlier one. "average over
    adopters" counts each region once, and "average effect" each day under the policy. A cohort's effect is a mean
    over its n clusters: its variance is scaled by n/(n − 1), and its t test has n − 1 degrees of freedom. A
    regression of counts gives each cohort a term of its own instead.
    """

    def __init__(self, adoption: Adoption, size: int) -> None:
        check_whole("cohort_size", size, "regions", 1)
        counts = adoption.sample.levels is not None
        adoption = adoption if counts else adoption.imputable()
        sample, days = adoption.sample, adoption.days
        since = pd.to_timedelta(days + adoption.specification.policy_lag, "D")
        starts = by_region(days.index.get_level_values("date") - since).first()
        adopters = sample.outcome.index[~adoption.untreated].unique("region")
        adoption.divided({AVERAGE: days.notna()})  # which refuses a sample with no adoption
        self.policy: str = adoption.policy
        self.cohorts = _cohorts(starts[adopters].dropna(), size)
        self._title, self._estimator = f"Effect of {self.policy} by cohort", "Two-way" if counts else "Imputation"
        names = self.cohorts.reindex(days.index.get_level_values("region")).set_axis(days.index)
        daily = adoption.divided({name: names == name for name in self.cohorts.unique()})
        exposure = sample.averaged(daily)

        fit = adoption.regress(daily, np.ones(len(exposure), bool)) if counts else adoption.impute(daily)
        clusters = np.count_nonzero(fit.members[0].T @ exposure.to_numpy(), axis=0)
        # The jackknife has allowed for the cohorts' sizes already.
        scale = pd.Series(
            np.sqrt(clusters / np.maximum(clusters - 1, 1)) if fit.jackknife is None else 1.0, daily.columns
        )
        scale = scale.reindex(fit.params.index, fill_value=1)
        each = Contrasts.of(replace(fit, cov=fit.cov * np.outer(scale, scale)), adoption.covariance)
        regions, days_under = self.cohorts.value_counts()[exposure.columns], sample.weights @ exposure
        shares = pd.DataFrame(np.eye(len(regions)), exposure.columns, exposure.columns)
        shares.loc["average over adopters"], shares.loc[AVERAGE] = (
            regions / regions.sum(),
            days_under / days_under.sum(),
        )
        df = np.clip((shares != 0).to_numpy() @ (clusters - 1), 1, fit.df)
        part = replace(each, rows=shares @ each.rows.loc[exposure.columns], df=df)
        remarks = adoption.described("Effects are relative to all untreated days.")
        super().__init__(adoption, [part], exposure @ shares.T > 0, remarks)

    def _own_facts(self) -> Mapping[str, str]:
        return {"Cohorts of": self.policy, "Estimator": self._estimator}


def _cohorts(starts: pd.Series, size: int) -> pd.Series:
    """Each region's cohort, named by its dates. Regions too few for a last cohort join the one before."""
    numbers, number, members, left = {}, 0, 0, len(starts)
    for date, count in starts.value_counts().sort_index().items():
        if members >= size and left >= size:
            number, members = number + 1, 0
        numbers[date], members, left = number, members + count, left - count
    starts = starts.sort_values()
    first, last = (starts.groupby(starts.map(numbers)).transform(end).dt.strftime("%Y-%m-%d") for end in ("min", "max"))
    return ("adopted " + first.where(first == last, first + " to " + last)).rename("cohort")
