"""What follows from any estimate of policies' effects on growth: counterfactual counts, and its sensitivity."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from rtss import options as o
from rtss.epidemic.delays import GrowthLink
from rtss.errors import check_level
from rtss.inference import sensitivity as varied
from rtss.inference.counterfactual import Counterfactual, counterfactual
from rtss.inference.sensitivity import Sensitivity, other_delays, other_links
from rtss.options import regression as r
from rtss.policy.reporting import GrowthEffects
from rtss.policy.sample import RegressionSpecification

# Refitting without each of very many clusters would cost their square.
_MOST_LEFT_OUT = 120


class PolicyFit(GrowthEffects):
    """The results of ``PolicyRegression.fit``, by whichever estimator."""

    @o.takes_options
    def counterfactual(
        self,
        policy: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        shift: r.Shift = None,
        share_of_infections: r.ShareOfInfections = None,
    ) -> Counterfactual:
        """The counts that there would have been had some policies never been in force, or at other dates.

        Parameters
        ----------
        policy : str or list of str, optional
            Some of the fit's policies; needed if there are several.
        level : float, default 0.95
            Of the intervals, which come from draws of the coefficients.

        Examples
        --------
        >>> import rtss
        >>> fit = rtss.PolicyRegression(rtss.read_panel("example"), policies="stay_at_home..stay_at_home_end").fit()
        >>> bool(fit.counterfactual().totals.loc["all regions", "averted"] > 0)
        True
        """
        own = self._specification
        return counterfactual(
            own.panel,
            policy,
            self.params,
            self.cov_params(),
            own.options,
            link=self._link,
            level=level,
            df=self.df_inference,
            counted=own.counted,
            shift=shift,
            share_of_infections=share_of_infections,
        )

    def sensitivity(self, *, level: float = 0.95) -> Sensitivity:
        """Refit without each region or group, and with a delay and a generation time a quarter shorter and longer.

        Examples
        --------
        >>> import rtss
        >>> fit = rtss.PolicyRegression(rtss.read_panel("example"), policies="mask_mandate", delay=(7, 3.5)).fit()
        >>> fit.sensitivity().to_frame()["varied"].unique().tolist()
        ['nothing', 'delay', 'generation time', 'left out']
        """
        check_level(level)
        specification, table = self._specification, self.parameter_table(level)

        def with_r(table: pd.DataFrame, link: GrowthLink | None = None) -> pd.DataFrame:
            on_r = self._rescaled(table, "r", link)
            return table.assign(r=on_r["estimate"], r_lower=on_r["lower"], r_upper=on_r["upper"])

        def refit(specification: RegressionSpecification, without: Sequence[str] = ()) -> pd.DataFrame:
            return with_r(self._refitted(specification, without).parameter_table(level))

        refits: dict[tuple[str, str], Any] = {(varied.AS_FITTED, ""): partial(with_r, table)}
        for name, delay in other_delays(specification.terms["delay"]):
            delayed = replace(specification, terms={**specification.terms, "delay": delay})
            refits[varied.DELAY, name] = partial(refit, delayed)
        for name, link in other_links(self._link):
            refits[varied.GENERATION_TIME, name] = partial(with_r, table, link)
        labels, notes = self._groups(), [f"R rests on the {self._link}, where that is not varied."]
        chosen = labels.drop_duplicates()
        if len(chosen) > _MOST_LEFT_OUT:
            notes.append(
                f"Of {len(chosen):,} regions or groups, the {_MOST_LEFT_OUT} with most influence are left out."
            )
            chosen = self._influence().groupby(labels).sum().abs().max(axis=1).nlargest(_MOST_LEFT_OUT).index
        for group in chosen if len(chosen) > 1 else ():
            refits[varied.LEFT_OUT, str(group)] = partial(refit, specification, labels.index[labels == group])
        return Sensitivity.of(refits, specification.policies, self.effect_unit, level, notes)

    def _groups(self) -> pd.Series:
        """The group of each region that the fit uses."""
        regions, clusters = self._influence().index, self.checks.clusters
        return regions.to_series() if clusters is None else clusters.labels[regions]

    @abstractmethod
    def _influence(self) -> pd.DataFrame:
        """By region and policy, a measure of what the region adds to the estimate."""

    @abstractmethod
    def _refitted(self, specification: RegressionSpecification, without: Sequence[str]) -> GrowthEffects:
        """The same estimator on a specification less some regions, with no checks."""
