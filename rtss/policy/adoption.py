"""The rows about a policy's adoptions or liftings, and the two estimators that event studies and cohorts share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rtss.covariates.feedback import TRIGGER, by_region
from rtss.covariates.policies import is_dated, parse_policies, spells
from rtss.covariates.regressors import collinear_columns, regressors, spread, strengths, weakest
from rtss.errors import DataError, OptionError, listing
from rtss.inference.counterfactual import chosen_policy
from rtss.policy.estimators import RegressionFit, check_identified, imputation, predictable, regress, unidentified
from rtss.policy.reporting import Setting
from rtss.policy.sample import RegressionSpecification

AVERAGE = "average effect"


@dataclass(frozen=True)
class Adoption(Setting):
    """The regression's rows, with date effects and without one policy's own columns.

    On the panel's days, ``dose`` is the policy's strength above its weakest so far; or, in a study of ``lifting``, how
    far it is below its strongest. A spell is a run of days with a dose. ``days`` count from the start of the current
    spell and the policy lag, or up to that of the next; they are NaN where none is to come.
    """

    policy: str
    lifting: bool
    dose: pd.Series
    days: pd.Series
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(cls, setting: Setting, name: str | None, lifting: bool = False) -> Adoption:
        specification, sample = setting.specification, setting.sample
        panel, terms = specification.panel, specification.terms
        name = chosen_policy(panel, terms["policies"], name)
        strength = by_region(strengths(panel, terms["policies"], terms["fill"], specification.policy_lag)[name]).ffill()
        base = by_region(strength).cummax() if lifting else by_region(strength).cummin()
        if not lifting and strength.nunique() <= 2:
            # A region that had the policy from its first day is no comparison for those that adopt it.
            base = base * 0 + weakest(strength)
        dose = (strength - base).abs()
        if lifting and not (dose > 0).any():
            raise DataError(f"{name!r} is never lifted in the sample. Give its ends, as in --policy START..END.")
        days = _days_since(dose > 0, None if lifting else _earlier_starts(specification, name))
        sample = sample.keep(
            ~sample.touches((dose > 0) & days.isna()), "of regions that adopted it before their first day"
        )

        # What interacts with the policy is part of its effect.
        supposed = regressors(panel, **specification.options, suppose={name: weakest(strength)})
        own = specification.daily.columns[
            (supposed.reindex_like(specification.daily) - specification.daily).abs().max() > 0
        ]
        controls, interactions = sample.terms.drop(columns=own.union([name])), own.difference([name])
        remarks = (f"The effects include the policy's interactions: {listing(interactions)}.",) * bool(
            len(interactions)
        )
        if by_region(base).nunique().max() > 1:
            as_if_kept = spread(by_region(base).bfill().to_frame(f"{name}, had it stayed"), specification.delay)
            controls = controls.join(sample.as_terms(as_if_kept))
        dated = replace(specification, fixed_effects=list(dict.fromkeys([*specification.fixed_effects, "date"])))
        # The invented dates were put to the regression, which is another estimator.
        others = ("placebo", "randomisation", *["adoption"] * lifting)
        kept = [check for check in setting.checks.findings if check.name not in others and check.policy in ("", name)]
        checks, sample = replace(setting.checks, findings=kept, placebos={}), replace(sample, terms=controls)
        return cls(
            dated, sample, setting.covariance, setting.link, checks, name, lifting, dose.fillna(0), days, remarks
        )

    @property
    def event(self) -> str:
        return "lifting" if self.lifting else "adoption"

    def reported(self, values: pd.Series) -> pd.Series:
        """Values by day of infection, as they reach the reports. Before a region's first day they are as on it."""
        return spread(values.to_frame(), self.specification.delay).iloc[:, 0]

    @property
    def exposure(self) -> pd.Series:
        """The mean dose behind each day's reports."""
        return (exposure := self.reported(self.dose)).where(exposure > 1e-9, 0.0)

    @property
    def untreated(self) -> np.ndarray:
        return ~self.sample.touches(self.dose + self.exposure)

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
            effects, controls = (
                self.specification.effects(sample, rows),
                sample.terms.drop(columns=TRIGGER, errors="ignore"),
            )
            rows, idle = rows | predictable(controls, effects), list(unidentified(controls, effects))
        sample = sample.keep(rows, "under the policy that no untreated rows can predict")
        remarks = (f"Not controlled for, since the untreated rows cannot tell: {listing(idle)}.",) * bool(idle)
        sample = replace(sample, terms=sample.terms.drop(columns=idle))
        return replace(self, sample=sample, remarks=self.remarks + remarks)

    def divided(self, parts: Mapping[str, pd.Series]) -> pd.DataFrame:
        """The exposure on each of several sets of days; only of those sets in which some row has any."""
        daily = pd.DataFrame(parts, dtype=float).mul(self.exposure, axis=0)
        if not (present := (self.sample.averaged(daily) > 0).any()).any():
            raise DataError(
                f"No day after the {self.event} of {self.policy!r} can be compared with other days of its region and "
                "with a region that has not acted yet. This needs regions that "
                f"{'lift it' if self.lifting else 'adopt'} on different dates."
            )
        return daily.loc[:, present]

    def impute(self, daily: pd.DataFrame) -> RegressionFit:
        sample, effects = self.sample, self.specification.effects(self.sample, self.untreated)
        exposure, controls = sample.averaged(daily), sample.terms.drop(columns=TRIGGER, errors="ignore")
        if tangled := collinear_columns(exposure):
            raise DataError(
                f"The reports are too far apart to tell {listing(tangled)} from other days. Raise the step."
            )
        # It moves with the policy, so the treated rows must tell its slope.
        trigger = sample.terms.filter([TRIGGER]).mul(~self.untreated, axis=0)
        if trigger.any(axis=None) and not collinear_columns(exposure.join(trigger)):
            exposure = exposure.join(trigger)
        return imputation(sample.outcome, exposure, controls, effects, sample.weights, self.covariance)

    def regress(self, daily: pd.DataFrame, rows: np.ndarray) -> RegressionFit:
        sample = self.sample.keep(rows, "")
        effects = self.specification.effects(sample)
        controls = sample.terms.drop(columns=list(unidentified(sample.terms, effects)))
        sample = replace(sample, terms=controls.join(sample.as_terms(daily)))
        check_identified(sample.terms, effects, ())
        return regress(sample, effects, self.covariance)

    def described(self, text: str) -> list[str]:
        """An estimator's description, with the controls; and then the remarks."""
        controls = list(self.sample.terms.columns.difference(self.specification.background, sort=False))
        text += " Effects are per unit of the policy's strength." * (not self.dose.isin([0, 1]).all())
        return [text + f" Controls: {listing(controls, 12)}." * bool(controls), *self.remarks]


def _earlier_starts(specification: RegressionSpecification, name: str) -> pd.Series | None:
    """By region, the start of the spell in force on its first day, where dates tell it; with the policy lag."""
    panel, lag = specification.panel, pd.Timedelta(days=specification.policy_lag)
    if not is_dated(panel, name):
        return None
    policy = parse_policies(panel, specification.terms["policies"])[specification.policies.index(name)]
    firsts = by_region(panel.counts.index.get_level_values("date").to_series(panel.counts.index)).first() - lag
    found = {
        region: max(starts[starts <= firsts[region].to_datetime64()], default=None)
        for region, starts, _ in spells(panel, policy)
    }
    return pd.Series(found, dtype=firsts.dtype) + lag


def _days_since(active: pd.Series, earlier: pd.Series | None) -> pd.Series:
    dates = active.index.get_level_values("date").to_series(active.index)
    starts = dates.where(active & ~by_region(active).shift(fill_value=True))
    began = by_region(starts).ffill()
    if earlier is not None:
        began = began.fillna(earlier.reindex(dates.index, level="region"))
    return (dates - began.where(active, by_region(starts).bfill())).dt.days.astype(float)
