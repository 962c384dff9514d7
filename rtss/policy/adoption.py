"""The rows about one policy's first adoption, and the two estimators that event studies and cohorts share."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rtss.covariates.feedback import TRIGGER, by_region
from rtss.covariates.policies import is_dated, parse_policies, spells
from rtss.covariates.regressors import collinear_columns, regressors, spread
from rtss.errors import DataError, OptionError, listing
from rtss.inference.checks import Checks
from rtss.inference.counterfactual import chosen_policy
from rtss.policy.estimators import RegressionFit, check_identified, imputation, least_squares, predictable, unidentified
from rtss.policy.reporting import Setting

AVERAGE = "average effect"


@dataclass(frozen=True)
class Adoption(Setting):
    """The rows up to a policy's first lifting, with date effects and without the policy's own column.

    ``days`` are the panel's days since adoption and the policy lag: NaN in a region that never adopts.
    """

    policy: str
    days: pd.Series
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, setting: Setting, name: str | None) -> Adoption:
        specification, sample = setting.specification, setting.sample
        panel, terms = specification.panel, specification.terms
        name = chosen_policy(panel, terms["policies"], name)
        unspread = specification.options.copy()
        del unspread["delay"]
        indicator = regressors(panel, **unspread)[name]
        dates = indicator.index.get_level_values("date").to_series(index=indicator.index)
        if is_dated(panel, name):
            policy = parse_policies(panel, terms["policies"])[specification.policies.index(name)]
            firsts = {
                region: min(starts[starts != ends], default=None) for region, starts, ends in spells(panel, policy)
            }
            start = pd.Series(firsts, dtype=dates.dtype).reindex(dates.index, level="region")
            start += pd.Timedelta(days=specification.policy_lag)
        else:
            start = by_region(dates.where(indicator == 1)).transform("min")
            undated = by_region(indicator).transform("first") == 1
            sample = sample.keep(~sample.touches(undated), "of regions that adopted it before their first day")
        days = (dates - start).dt.days.astype(float)
        sample = sample.keep(~sample.touches(by_region((days >= 0) & (indicator == 0)).cummax()), "after it was lifted")
        sample = replace(sample, terms=sample.terms.drop(columns=[name, TRIGGER], errors="ignore"))
        dated = replace(specification, fixed_effects=list(dict.fromkeys([*specification.fixed_effects, "date"])))
        # The invented dates were put to the regression, which is another estimator.
        kept = [
            check
            for check in setting.checks.findings
            if check.name not in ("placebo", "randomisation") and check.policy in ("", name)
        ]
        return cls(dated, sample, setting.covariance, setting.link, Checks(kept), name, days)

    @property
    def untreated(self) -> np.ndarray:
        return ~self.sample.touches(self.days >= 0)

    def imputable(self) -> Adoption:
        """Only the rows that the untreated ones can predict, and the controls that those can tell."""
        if len(self.covariance.clusters) != 1:
            kind = "two-way clustered" if self.covariance.clusters else self.covariance.kind
            raise OptionError(
                f"The imputation estimator has no {kind} standard errors. Use clustered or bootstrap ones, or an "
                "event study with the two-way estimator."
            )
        rows, sample, idle = self.untreated, self.sample, []
        if rows.any():
            effects = self.specification.effects(sample, rows)
            rows, idle = rows | predictable(sample.terms, effects), list(unidentified(sample.terms, effects))
        sample = sample.keep(rows, "under the policy that no untreated rows can predict")
        remarks = (f"Not controlled for, since the untreated rows cannot tell: {listing(idle)}.",) * bool(idle)
        return replace(self, sample=replace(sample, terms=sample.terms.drop(columns=idle)), remarks=remarks)

    def exposure(self, treated: dict[str, pd.Series]) -> pd.DataFrame:
        """Each row's share of infections from several sets of days under the policy; only those that any row has."""
        shares = self.sample.averaged(spread(pd.DataFrame(treated, dtype=float), self.specification.delay))
        if not (shares > 1e-9).any(axis=None):
            raise DataError(
                f"No day under {self.policy!r} can be compared with earlier days of its region and with a region "
                "that has not adopted it yet. This needs regions that adopt on different dates."
            )
        return shares.loc[:, (shares > 1e-9).any()].where(shares > 1e-9, 0.0)

    def impute(self, exposure: pd.DataFrame) -> RegressionFit:
        if tangled := collinear_columns(exposure):
            raise DataError(
                f"The reports are too far apart to tell {listing(tangled)} from other days. Raise the step."
            )
        sample, effects = self.sample, self.specification.effects(self.sample, self.untreated)
        return imputation(sample.outcome, exposure, sample.terms, effects, sample.weights, self.covariance)

    def regress(self, dummies: pd.DataFrame, rows: np.ndarray) -> RegressionFit:
        sample = self.sample.keep(rows, "")
        terms, effects = pd.concat([sample.terms, dummies[rows]], axis=1), self.specification.effects(sample)
        check_identified(terms, effects, ())
        return least_squares(sample.outcome, terms, effects, self.covariance)

    def described(self, text: str) -> list[str]:
        """An estimator's description, with the controls and the remarks."""
        controls = list(self.sample.terms.columns)
        return [text + f" Controls: {listing(controls, 12)}." * bool(controls), *self.remarks]
