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
    over its n clusters: its variance is scaled by n/(n − 1), and its t test has n − 1 degrees of freedom.
    """

    def __init__(self, adoption: Adoption, size: int) -> None:
        check_whole("cohort_size", size, "regions", 1)
        adoption = adoption.imputable()
        sample, days = adoption.sample, adoption.days
        since = pd.to_timedelta(days + adoption.specification.policy_lag, "D")
        starts = by_region(days.index.get_level_values("date") - since).first()
        adopters = sample.outcome.index[~adoption.untreated].unique("region")
        self.policy: str = adoption.policy
        self.cohorts = _cohorts(starts[adopters], size)
        self._title = f"Effect of {self.policy} by cohort"
        names = self.cohorts.reindex(days.index.get_level_values("region")).to_numpy()
        exposure = adoption.exposure({name: (days >= 0) & (names == name) for name in self.cohorts.unique()})

        fit = adoption.impute(exposure)
        clusters = np.count_nonzero(fit.members[0].T @ exposure.to_numpy(), axis=0)
        scale = np.sqrt(clusters / np.maximum(clusters - 1, 1))
        each = Contrasts.of(replace(fit, cov=fit.cov * np.outer(scale, scale)), adoption.covariance)
        regions, days_under = self.cohorts.value_counts()[exposure.columns], sample.weights @ exposure
        rows = each.rows.copy()
        rows.loc["average over adopters"], rows.loc[AVERAGE] = regions / regions.sum(), days_under / days_under.sum()
        part = replace(each, rows=rows, df=np.clip((rows != 0).to_numpy() @ (clusters - 1), 1, fit.df))
        remarks = adoption.described("Imputed effects are relative to all untreated days.")
        super().__init__(adoption, [part], exposure > 0, remarks)

    def _own_facts(self) -> Mapping[str, str]:
        return {"Cohorts of": self.policy, "Estimator": "Imputation"}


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
