"""Maximum likelihood for parameters that regions have in common."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from rtss.errors import ConvergenceWarning, FitError, InferenceWarning, OptionError, check_choice, check_level
from rtss.inference.clusters import Clusters, Jackknife
from rtss.inference.parameters import LARGEST_PERSISTENCE
from rtss.inference.placebo import clustered, jackknifed
from rtss.inference.profile import Point
from rtss.inference.rivals import grid_rivals, normal_rivals
from rtss.models.linear.checks import refit
from rtss.models.linear.pooling import LinearFit, influence_table
from rtss.models.linear.specification import Specification, Specified
from rtss.output.summary import Summary
from rtss.runtime.arrays import Floats, Integers
from rtss.statespace.region import Draw

_FEW_CLUSTERS = 10
# An sd or a persistence this near to its limit is on it.
_ON_BOUND = 1e-3
# With more observations than this, the error in theta hardly matters to Rt.
_MANY_OBSERVATIONS = 1500
# Observations beyond one for each parameter, without which a standard deviation would be estimated as zero.
_SPARE_OBSERVATIONS = 3
# An estimated persistence below this suggests that Rt has taken up the noise.
_NOISY_RHO = 0.5


def table_with_gamma(fit: Any, spec: Specification, level: float) -> pd.DataFrame:
    """The parameter table of our results or statsmodels', with γ first and no standard deviation below 0."""
    check_level(level)
    rows = np.column_stack([fit.params, fit.bse, fit.conf_int(1 - level), fit.pvalues])
    columns = ["estimate", "std_error", "lower", "upper", "p_value"]
    table = pd.DataFrame([[spec.link.gamma, *[np.nan] * 4], *rows], pd.Index(spec.names, name="term"), columns)
    deviations = [each.name for each in spec.parameters if each.kind == "sd"]
    table.loc[deviations, "lower"] = table.loc[deviations, "lower"].clip(lower=0)
    return table


def influence_at(specs: Sequence[Specification], point: Point, covariance: Floats, most: int) -> pd.DataFrame:
    """``influence_table`` at a maximum, whose free parameters have this covariance."""
    shifts = point.scores() @ covariance / np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    names = list(compress(specs[0].names, point.free))
    return influence_table(specs, point.likelihood.observations(), point.by_observation[1], shifts, names, most)


class PooledResults(LinearFit):
    """Maximum-likelihood estimates of the parameters that the regions share.

    Attributes
    ----------
    cov_type : str
        ``classical``, from the Hessian; ``clustered``, with t on clusters − 1 degrees of freedom; or ``jackknife``,
        which leaves out each cluster for the coefficients, and gives each its Satterthwaite degrees.
    converged : bool
    fixed : dict
        The parameters that were held.

    Examples
    --------
    >>> import rtss
    >>> panel = rtss.read_panel("example")
    >>> pooled = rtss.estimate(panel, "growth", weekday=True, policies=["mask_mandate"]).pooled
    >>> pooled.conf_int().loc["mask_mandate"].size
    2
    """

    def __init__(
        self,
        models: Mapping[str, Specified],
        *,
        fix: Mapping[str, float],
        cov: str = "classical",
        clusters: Clusters | None = None,
        **search: Any,
    ) -> None:
        super().__init__(models)
        self.clusters = clusters
        if cov != "classical" and not self._codes.any():
            raise OptionError(f"cov={cov!r} compares clusters, so it needs a pooled fit of several regions or groups.")
        self.cov_type, first = cov, self._first
        if fix.get("rho") == 1 and not {"const", "initial.const"} & fix.keys():
            fix = {**fix, "const": 0.0}
            self._notes.append("With rho at 1, const cannot be told from initial.const, so it is held at 0.")
        held = self._held({"gamma": first.link.gamma, **fix})
        self.fixed = pd.Series(held[1:], first.names[1:]).dropna().to_dict()
        if (free := np.isnan(held).sum()) and self.nobs < free + _SPARE_OBSERVATIONS:
            raise FitError(
                f"The series is too short: {self.nobs} usable growth rates cannot give {free} parameters. "
                f"{first.mend} Or pool it with other regions, or fix parameters."
            )
        self._check_identified(held)
        self.point = Point.best(self._likelihood, first.parameters, held, **search)
        self.converged = self.point.converged
        self._review()

    def refit(self, columns: pd.DataFrame, without: str | None) -> tuple[Floats, Floats]:
        """As for any linear fit, with this one's kind of error.

        :meta private:
        """
        codes = self._codes[self._likelihood.observations()[0]]
        spread = (
            None if self.cov_type == "classical" else (jackknifed if self.cov_type == "jackknife" else clustered)(codes)
        )
        return refit(self._specs, self.point, self.shared, spread, columns, without)

    @property
    def _codes(self) -> Integers:
        return np.arange(len(self._models)) if self.clusters is None else self.clusters.codes(list(self._models))

    def _review(self) -> None:
        if not self.converged:
            cause = "it finds no noise in the counts" if self.point.exact else "the search stopped early"
            self._warn(
                f"The fit did not converge ({cause}), so the estimates and bands may be wrong. "
                "Fix a parameter such as sigma_k, or use --method bayes.",
                ConvergenceWarning,
            )
        if self.cov_type == "clustered" and (count := self._codes.max() + 1) < _FEW_CLUSTERS:
            name = "regions" if count == len(self._models) else "clusters"
            text = f"With only {count} {name}, clustered standard errors are unreliable. Use --cov jackknife."
            self._warn(text, InferenceWarning)
        self._check_weekdays()
        least_rho = self._first.parameters[-1].limits[0]
        if self._first.region.common is not None:
            return
        if "sigma_r" not in self.fixed and self.params["sigma_r"] < _ON_BOUND:
            self._notes.append(
                "sigma_r is estimated as 0, so Rt is a smooth curve; its band allows for the changes that the data "
                "cannot rule out. More days, more regions or --method bayes would show them."
            )
        elif "rho" not in self.fixed and self.params["rho"] < max(least_rho + 0.01, _NOISY_RHO):
            self._notes.append(
                f"rho is only {self.params['rho']:.2f}, so Rt may be following noise in the reports. "
                "Fix rho (--fix rho=0.95), or allow for a weekday pattern (--weekday, or a --window of 7)."
            )

    @cached_property
    def params(self) -> pd.Series:
        return pd.Series(np.append(self.point.theta[1:], self.point.beta), self._first.names[1:])

    @cached_property
    def llf(self) -> float:
        return self._likelihood.loglike(self.point.theta, self.point.beta)

    @property
    def df_model(self) -> int:
        return int(self.point.free.sum())

    @property
    def df_inference(self) -> float:
        if self.cov_type == "jackknife" and (terms := self._free_coefficients.isin(self._first.regressors)).any():
            return float(self._jackknife.df()[terms].min())
        return np.inf if self.cov_type == "classical" else int(self._codes.max())

    @property
    def _degrees(self) -> Any:
        if self.cov_type != "jackknife":
            return self.df_inference
        own = pd.Series(self._jackknife.df(), self._free_coefficients)
        return own.reindex(self.params.index, fill_value=self._codes.max()).to_numpy()

    @property
    def on_bounds(self) -> list[str]:
        """The parameters whose estimate is on a limit of its range.

        :meta private:
        """
        found = []
        for each in self._first.parameters[1:]:
            limits = each.search or (0, LARGEST_PERSISTENCE) if each.kind == "persistence" else each.limits
            if each.name not in self.fixed and np.abs(np.subtract(limits, self.params[each.name])).min() < _ON_BOUND:
                found.append(each.name)
        return found

    @property
    def _free_coefficients(self) -> pd.Index:
        return pd.Index(self._first.coefficients)[self.point.free[len(self.point.theta) :]]

    @cached_property
    def _jackknife(self) -> Jackknife:
        jackknife = self.point.jackknife(self._codes)
        return (
            jackknife if self._first.region.common is None else jackknife.beside_shared_path(np.bincount(self._codes))
        )

    @cached_property
    def _clustered(self) -> Floats:
        return self.point.clustered_covariance(self._codes)

    @property
    def assumptions(self) -> str:
        return f"{self._first.label}; {self._first.stated()}."

    def cov_params(self, cov: str | None = None) -> pd.DataFrame:
        """The covariance: ``classical``, ``clustered`` or ``jackknife``; by default that of the fit."""
        check_choice("cov", cov := cov or self.cov_type, ("classical", "clustered", "jackknife"))
        free, terms = self.params.index[self.point.free[1:]], self.params.index
        values = self.point.covariance if cov == "classical" else self._clustered
        table = pd.DataFrame(values, free, free).reindex(index=terms, columns=terms)
        if cov == "jackknife":
            own = self._free_coefficients
            table.loc[free, own] = table.loc[own, free] = 0.0
            table.loc[own, own] = self._jackknife.cov
        return table

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates, standard errors, intervals and p-values, after the γ that was assumed."""
        return table_with_gamma(self, self._first, level)

    def influence(self, most: int = 10) -> pd.DataFrame:
        """The observations that move an estimate most.

        ``residual`` is the standardised one-step error. ``shift`` is, to first order, how many standard errors
        the observation's term of the log-likelihood adds to the estimate of ``term``.
        """
        return influence_at(self._specs, self.point, np.nan_to_num(self.point.covariance), most)

    def summary(self) -> Summary:
        """The parameters, with the facts of the fit and its notes."""
        facts = {
            "Log-likelihood": f"{self.llf:.4f}",
            "AIC, BIC": f"{self.aic:.2f}, {self.bic:.2f}",
            "Standard errors": self.cov_type,
        }
        return self._summary("by maximum likelihood", facts, "Parameters with no standard error were held fixed.")

    @cached_property
    def mixture(self) -> tuple[Sequence[Draw], Sequence[Draw]]:
        draws, mixes_theta = [self.point.draw], self._first.mixes_theta
        if self.nobs > _MANY_OBSERVATIONS and not mixes_theta:
            return draws, []
        # Near its bound at 0 the likelihood of sigma_r is far from normal.
        if self.params["sigma_r"] > 3 * self.bse["sigma_r"] or (mixes_theta and "sigma_r" in self.fixed):
            return draws, normal_rivals(self.point, self._first.parameters)
        return draws, grid_rivals(self.point)

    def details(self, model: Specified) -> Any:
        return model.results_at(self)
