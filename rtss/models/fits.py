"""The bases of a model's results: the fit of one region, and what regions have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rtss.inference.results import Results
from rtss.models.results import RtResults
from rtss.output.summary import Summary


class RegionFit(RtResults, Results):
    """One region's Rt and parameters. Unless overridden, fitted values and residuals are those of the counts."""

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


class PooledFit(Results):
    """Parameters that regions have in common. A subclass supplies them, and sets ``_fits`` to the regions' results."""

    _fits: Mapping[str, Any]

    @property
    def assumptions(self) -> str:
        """The model and the generation time."""
        return next(iter(self._fits.values())).assumptions

    @property
    def effect_unit(self) -> str:
        """What the coefficients of policies and covariates are changes in."""
        return next(iter(self._fits.values())).effect_unit

    @property
    def llf(self) -> float:
        """The log-likelihood, summed over the regions."""
        return float(sum(fit.llf for fit in self._fits.values()))

    @property
    def nobs(self) -> int:
        """The number of observations used, in all regions."""
        return int(sum(fit.nobs for fit in self._fits.values()))

    @property
    def fittedvalues(self) -> pd.Series:
        """The regions' fitted values, by region and date."""
        return pd.concat({region: fit.fittedvalues for region, fit in self._fits.items()}, names=["region", "date"])

    @property
    def resid(self) -> pd.Series:
        """The regions' residuals, by region and date."""
        return pd.concat({region: fit.resid for region, fit in self._fits.items()}, names=["region", "date"])

    def summary(self) -> Summary:
        """The parameters, with the facts of the fit and its notes."""
        facts = {"Regions pooled": len(self._fits), "Log-likelihood": f"{self.llf:.4f}"}
        return Summary(self.assumptions, facts, self.parameter_table().dropna(axis=1, how="all"), self.notes)
