"""A fitted policy regression, and what follows from it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from rtss import options as o
from rtss.covariates.feedback import by_region
from rtss.covariates.regressors import regressors
from rtss.epidemic.counts import Floats
from rtss.errors import DataError, InferenceWarning, OptionError, suggest
from rtss.inference.checks import Checks
from rtss.options import regression as r
from rtss.output.regression_tables import Column
from rtss.policy.adoption import Adoption
from rtss.policy.cohorts import CohortEffects
from rtss.policy.estimators import RegressionFit, check_identified, regress
from rtss.policy.event_study import EventStudy
from rtss.policy.policy_fit import PolicyFit
from rtss.policy.reporting import RegressionResults, Setting
from rtss.policy.sample import RegressionSpecification
from rtss.policy.uncertainty import Contrasts, JointTest, t_table, variance_of_region_means

Study = TypeVar("Study", bound=RegressionResults)


class PolicyResults(RegressionResults, PolicyFit):
    """The results of ``PolicyRegression.fit``. Coefficients are changes in the daily growth rate.

    Attributes
    ----------
    checks : Checks
        What the checks of the design found.
    left_out : dict
        The number of rows that were not used, by reason.

    Examples
    --------
    >>> import rtss
    >>> fit = rtss.PolicyRegression(rtss.read_panel("example"), policies="mask_mandate", delay=(7, 3.5)).fit()
    >>> list(fit.effects_on_r())
    ['estimate', 'std_error', 'lower', 'upper', 'p_value']
    """

    def __init__(self, setting: Setting, fit: RegressionFit) -> None:
        self._setting, self._policies, self._all = (
            setting,
            setting.specification.policies,
            Contrasts.of(fit, setting.covariance),
        )
        strengths = setting.sample.averaged(setting.specification.daily[self._policies])
        changing = by_region(strengths).transform("max") - by_region(strengths).transform("min") > 1e-9
        super().__init__(setting, [self._all], changing)

    @property
    def rsquared(self) -> float:
        """The share of the outcome's variance that the terms and the effects explain.

        For counts it is that of their logarithms, in the last step of the iteration.
        """
        return 1 - self._squares(self._fit.residuals) / self._squares(self._fit.outcome)

    @property
    def rsquared_within(self) -> float:
        """The share that the terms explain of what the effects leave."""
        within = self._fit.effects.remove(self._fit.outcome)
        return 1 - self._squares(self._fit.residuals) / self._squares(within)

    @property
    def llf(self) -> float:
        """The log-likelihood, were the errors independent and normal, or the counts Poisson's."""
        if self._sample.levels is not None:
            days = np.diff(self._sample.spans.indptr)
            counts, means = (days * values.to_numpy() for values in (self._sample.outcome, self.fittedvalues))
            return float((xlogy(counts, means) - means - gammaln(counts + 1)).sum())
        variance = self._squares(self._fit.residuals) / self.nobs
        return float(np.log(self._fit.weights).sum() - self.nobs * (np.log(2 * np.pi * variance) + 1)) / 2

    @property
    def df_model(self) -> float:
        """The number of coefficients, with the fixed effects."""
        return len(self.params) + self._fit.effects.rank

    def predict(self, exog: Mapping[str, float] | pd.DataFrame | None = None) -> pd.Series:
        """The fitted growth on the regression's rows, or for Poisson the count a day, with other values of the terms.

        Parameters
        ----------
        exog : dict or DataFrame, optional
            A strength at which to hold each of some policies, which their interactions follow. Or some rows and
            columns of ``PolicyRegression.to_frame``, with other values. All else stays as it was.

        Examples
        --------
        >>> import rtss
        >>> fit = rtss.PolicyRegression(rtss.read_panel("example"), policies="mask_mandate").fit()
        >>> change = fit.predict({"mask_mandate": 1}) - fit.predict({"mask_mandate": 0})
        >>> bool(np.allclose(change, fit.params["mask_mandate"]))
        True
        """
        terms = self._sample.terms
        if isinstance(exog, pd.DataFrame):
            given = exog.drop(
                columns=pd.Index(["growth", "count", "weight"]).difference(terms.columns), errors="ignore"
            )
            _among(list(given.columns), list(terms.columns), "term")
            if not given.index.isin(terms.index).all():
                raise OptionError(
                    "exog has rows that the regression lacks, whose fixed effects are unknown. Index it by region and "
                    "date, as to_frame() is."
                )
            change = (given - terms.loc[given.index, given.columns]).reindex(columns=terms.columns, fill_value=0)
        else:
            change = self._supposing(exog or {})
        shift, fitted = change @ self.params, self.fittedvalues[change.index]
        return (fitted + shift if self._sample.levels is None else fitted * np.exp(shift)).rename("predicted")

    def sum_of_effects(self, terms: Sequence[str] | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The effect of several terms together, by default all policies, on ``growth`` and on ``r``."""
        table = self._sum(terms, level)
        return pd.concat([table, self._rescaled(table, "r")]).set_axis(pd.Index(["growth", "r"], name="scale"))

    def joint_test(self, terms: Sequence[str] | None = None) -> JointTest:
        """The F test that several terms, by default all policies, have no effect."""
        return self._all.with_rows(self._chosen(terms)).joint_test()

    def baseline_r(self, level: float = 0.95) -> pd.DataFrame:
        """Each region's R with no policy in force; see ``r_under``. Without covariates it is 1 + a_s / γ."""
        return self.r_under([], level=level)

    def r_under(self, policies: str | Sequence[str], *, level: float = 0.95) -> pd.DataFrame:
        """Each region's R at its mean growth rate, had these policies always been in force and the others never.

        Covariates and date effects stay as they were. The intervals hold the error of the coefficients and that
        of the region's own mean; they are t intervals, also after a bootstrap.
        """
        in_force = _among(policies, self._policies, "policy")
        growth = self._region_growth(self._supposing({name: name in in_force for name in self._policies}), level)
        estimate, step = growth["estimate"], growth["std_error"] / 2
        return growth.apply(self._link.rt).assign(
            std_error=self._link.rt(estimate + step) - self._link.rt(estimate - step)
        )

    @o.takes_options
    def event_study(
        self,
        policy: str | None = None,
        *,
        estimator: r.Estimator = None,
        lifting: r.Lifting = False,
        before: r.Before = 21,
        after: r.After = 28,
        step: r.Step = 7,
    ) -> EventStudy:
        """One policy's effect by time since its adoption or lifting, with date effects and the other terms as controls.

        Parameters
        ----------
        policy : str, optional
            One of the fit's policies; needed if there are several.

        Examples
        --------
        >>> import rtss
        >>> fit = rtss.PolicyRegression(rtss.read_panel("example"), policies="mask_mandate").fit()
        >>> fit.event_study(before=7, after=7).params.index.tolist()
        ['days -7 to -1', 'days 0 to 6', 'day 7 and later', 'average effect']
        """
        return self._warned(EventStudy(Adoption.of(self._setting, policy, lifting), estimator, before, after, step))

    @o.takes_options
    def cohort_effects(self, policy: str | None = None, *, cohort_size: r.CohortSize = 5) -> CohortEffects:
        """One policy's effect in each cohort of adopters, and their average, with date effects.

        Parameters
        ----------
        policy : str, optional
            One of the fit's policies; needed if there are several.

        Examples
        --------
        >>> import rtss
        >>> fit = rtss.PolicyRegression(rtss.read_panel("example"), policies="mask_mandate").fit()
        >>> fit.cohort_effects(cohort_size=2).params.index[-2:].tolist()
        ['average over adopters', 'average effect']
        """
        return self._warned(CohortEffects(Adoption.of(self._setting, policy), cohort_size))

    def as_column(
        self,
        title: str,
        level: float = 0.95,
        scale: str = "growth",
        region_effects: bool = False,
        r_under: Sequence[str] | None = None,
    ) -> Column:
        """The fit as ``rtss.regression_table`` shows it.

        :meta private:
        """
        column, tables = super().as_column(title, level, scale), []
        if len(self._policies) > 1:
            sums = self._rescaled(self._sum(None, level), scale).set_axis(["Sum of the policies"])
            column = replace(column, sums=sums)
        if region_effects and "region" in self._specification.fixed_effects:
            effects = self._region_growth(-self._sample.terms, level)
            tables.append(effects.rename("Region effect: {}".format))
        if r_under is not None:
            policies = _among(r_under, self._policies, "policy")
            name = f"R under {' and '.join(policies)}" if policies else "Baseline R"
            tables.append(self.r_under(policies, level=level).rename(lambda region: f"{name}: {region}"))
            column = replace(column, notes=[f"R rests on the {self._link}.", *column.notes])
        return replace(column, by_region=pd.concat(tables)) if tables else column

    def _own_facts(self) -> Mapping[str, str]:
        joint = self.joint_test().brief if len(self._policies) > 1 else ""
        fits = {"R²": f"{self.rsquared:.3f}", "Within R²": f"{self.rsquared_within:.3f}"}
        return {**(fits if self._sample.levels is None else {}), "Joint test of policies (p)": joint}

    def _influence(self) -> pd.DataFrame:
        scores = pd.DataFrame(
            self._fit.influence * self._fit.residuals[:, None], self._sample.outcome.index, self.params.index
        )
        return (by_region(scores).sum() / self.bse)[self._policies]

    def _refitted(self, specification: RegressionSpecification, without: Sequence[str]) -> PolicyResults:
        sample = self._sample if specification is self._specification else specification.sample()[0]
        sample = sample.keep(~sample.outcome.index.isin(without, level="region"), "")
        effects, covariance = specification.effects(sample), self._covariance
        check_identified(sample.terms, effects, self._policies)
        if any(members.shape[1] < 2 for members in covariance.members(sample.outcome.index)):
            raise DataError("One cluster is left.")
        return PolicyResults(
            Setting(specification, sample, covariance, self._link, Checks()), regress(sample, effects, covariance)
        )

    def _warned(self, study: Study) -> Study:
        for doubt in study.doubts:
            if doubt not in self.doubts:
                warnings.warn(doubt, InferenceWarning, stacklevel=4)
        return study

    def _sum(self, terms: Sequence[str] | None, level: float) -> pd.DataFrame:
        return self._all.with_rows(self._chosen(terms).sum().to_frame().T).table(level)

    def _supposing(self, strengths: Mapping[str, float]) -> pd.DataFrame:
        """How the terms would differ, had these policies always had these strengths."""
        specification, terms = self._specification, self._sample.terms
        _among(list(strengths), self._policies, "policy")
        daily = regressors(specification.panel, **specification.options, suppose=strengths)
        supposed = specification.on_rows(self._sample, daily)
        change = (supposed - terms).reindex(columns=terms.columns)
        change[terms.columns.difference(supposed.columns)] = 0.0
        return change

    def _region_growth(self, change: pd.DataFrame, level: float) -> pd.DataFrame:
        """Each region's mean growth rate, had the terms differed by so much."""
        if self._sample.levels is not None:
            raise OptionError("A Poisson regression gives no growth rate or R by region. Use --family log for those.")
        effects = self._fit.effects
        shift = effects.region_means(change.to_numpy())
        estimate = effects.region_means(self._sample.outcome.to_numpy()) + shift @ self.params.to_numpy()
        variance = variance_of_region_means(self._fit) + ((shift @ self._fit.cov) * shift).sum(axis=1)
        table = t_table(effects.region_names, estimate, np.sqrt(variance), self._fit.df, level)
        return table.drop(columns="p_value").rename_axis("region")

    def _chosen(self, terms: Sequence[str] | None) -> pd.DataFrame:
        chosen = _among(self._policies if terms is None else terms, list(self.params.index), "term")
        if not chosen:
            raise OptionError("There is no term to combine. Name some of the fit's terms.")
        return self._all.rows.loc[chosen]

    def _squares(self, values: Floats) -> float:
        weights = self._fit.weights
        return float(weights @ (values - np.average(values, weights=weights)) ** 2)


def _among(names: str | Sequence[str], known: Sequence[str], kind: str) -> list[str]:
    listed = list(dict.fromkeys([names] if isinstance(names, str) else names))
    for name in listed:
        if name not in known:
            raise OptionError(f"The regression has no {kind} {name!r}. {suggest(name, known)}")
    return listed
