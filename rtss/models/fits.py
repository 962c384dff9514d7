"""The results of a model that maximises a likelihood: its parameters, and one region's Rt with those."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from rtss.epidemic.panel import Panel
from rtss.inference.results import Results
from rtss.models.results import RtResults
from rtss.output.summary import Summary

if TYPE_CHECKING:
    from rtss.inference.maximum import Maximum


class MaximumFit(Results):
    """The parameters that maximise the likelihood of one region, or its sum over several.

    A coefficient that each of several regions has for itself is named ``term[region]``.
    """

    def __init__(self, maximum: Maximum, fits: Mapping[str, RegionFit]) -> None:
        self.maximum, self._fits = maximum, fits

    @property
    def params(self) -> pd.Series:
        """The estimates by term."""
        shared = pd.Series(self.maximum.values, dtype=float)
        own = [fit.params.iloc[len(shared) :].add_suffix(f"[{region}]") for region, fit in self._fits.items()]
        return pd.concat([shared, *own]).rename_axis("term")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates; NaN for a parameter that was fixed, or is at an end of its range."""
        from scipy.linalg import block_diag

        return pd.DataFrame(block_diag(self._shared_cov, *self._own_covs()), self.params.index, self.params.index)

    @cached_property
    def _shared_cov(self) -> pd.DataFrame:
        return self.maximum.cov_params()

    def _own_covs(self) -> list[Any]:
        """The covariance of each region's coefficients, which are independent of the other parameters."""
        return [cov for fit in self._fits.values() for cov in fit._own_covs()]

    @property
    def df_model(self) -> int:
        """The number of parameters that were estimated."""
        return len(self.maximum.free)

    @property
    def _positive_terms(self) -> Collection[str]:
        return list(self.maximum.values)

    @property
    def notes(self) -> list[str]:
        """What a user should know of this fit."""
        return self.maximum.notes

    @property
    def doubts(self) -> list[str]:
        """The notes of a search that did not converge."""
        return [] if self.maximum.converged else self.maximum.notes

    def summary(self) -> Summary:
        """The parameters, with the facts of the fit and its notes."""
        facts = {"Regions pooled": len(self._fits), "Log-likelihood": f"{self.llf:.4f}"}
        return Summary(self.assumptions, facts, self.parameter_table().dropna(axis=1, how="all"), self.notes)


class RegionFit(RtResults, MaximumFit):
    """One region's fit of a ``LikelihoodModel``. A subclass supplies ``assumptions``, ``link`` and ``_rt``."""

    def __init__(self, model: Any, maximum: Maximum) -> None:
        self.model, self.maximum = model, maximum

    @property
    def title(self) -> str:
        """The region's name, with "(simulated)" where that holds."""
        return self.model.title

    @cached_property
    def llf(self) -> float:
        """The log-likelihood."""
        return self.model.loglike(self.maximum.values)

    @cached_property
    def fixed_params(self) -> list[str]:
        """The parameters that the user held, which a refit holds too."""
        return [name for name in self.maximum.values if name not in {each.name for each in self.maximum.free}]

    def append(self, endog: Any, exog: Any = None, refit: bool = False) -> Self:
        """The results for the sample and later days together, at the same parameters unless ``refit``.

        ``endog`` is the later days' new counts: a dated Series, an array for the very next days, or a ``Panel``.
        ``exog`` has their policies and covariates, where no panel holds them.
        """
        return self._results_of(self.model.longer(endog, exog), refit)

    def apply(self, endog: Panel | pd.Series, exog: Any = None, refit: bool = False) -> Self:
        """The results for other new counts, a dated Series or a ``Panel``, at the same parameters unless ``refit``."""
        return self._results_of(self.model.clone(endog, **({} if exog is None else {"exog": exog})), refit)

    def _results_of(self, model: Any, refit: bool) -> Self:
        if refit:
            return model.fit(fix={name: self.maximum.values[name] for name in self.fixed_params})
        results = model.results_of(self.maximum)
        results.fixed_params = self.fixed_params
        return results

    @property
    def fittedvalues(self) -> pd.Series:
        """The expected counts by date."""
        return self._rt(0.9)["expected_cases"]

    @property
    def resid(self) -> pd.Series:
        """The counts less the expected ones, by date."""
        table = self._rt(0.9)
        return (table["cases"] - table["expected_cases"]).rename("residual")

    def summary(self) -> Summary:
        """The parameters and the latest Rt, with the facts of the fit and its notes."""
        table = self.rt()
        facts = {
            "Region": self.title,
            "Days": f"{len(table):,}, from {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}",
            **({} if np.isnan(self.llf) else {"Log-likelihood": f"{self.llf:.6f}"}),
            "Latest Rt": "{rt:.2f} (90%: {rt_lower:.2f} to {rt_upper:.2f})".format(**table.iloc[-1]),
        }
        notes = [*filter(None, [self.misfit_note]), *self.notes]
        return Summary(self.assumptions, facts, self.parameter_table().dropna(axis=1, how="all"), notes)
