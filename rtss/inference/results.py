"""The one interface of every fit, with the names that statsmodels has taught its users."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType, SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from rtss.errors import OptionError, check_level, listing
from rtss.saving import Savable

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


class ModelLabel(str):
    """A model's name, with the two attributes that statsmodels' ``summary_col`` reads from ``results.model``."""

    _results: Results

    def of(self, results: Results) -> ModelLabel:
        self._results = results
        return self

    @property
    def endog_names(self) -> str:
        return str(self)

    @property
    def exog_names(self) -> list[str]:
        return term_names(self._results.params)


def term_names(params: pd.Series) -> list[str]:
    """One name for each parameter; ``region:term`` where they are indexed by both."""
    return [":".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in params.index]


class Described:
    """What stands beside a fit's numbers wherever they are shown."""

    @property
    def assumptions(self) -> str:
        """A line that names the model and the generation time."""
        return ""

    @property
    def effect_unit(self) -> str:
        """What the coefficients of policies and covariates are changes in.

        :meta private:
        """
        return "R"

    @property
    def on_bounds(self) -> list[str]:
        """The parameters whose estimate is on a limit of its range.

        :meta private:
        """
        return []

    @property
    def notes(self) -> Sequence[Any]:
        """What a user should know of this fit."""
        return []

    @property
    def fit_notes(self) -> Sequence[Any]:
        """The notes, without any on how the data were read.

        :meta private:
        """
        return self.notes

    @cached_property
    def doubts(self) -> Sequence[str]:
        """Those of the notes that should stop a reader from trusting the fit, such as that it did not converge."""
        return []


class Results(Described, Savable, ABC):
    """Estimates with their uncertainty.

    A subclass supplies ``params``, ``cov_params`` and ``summary``, from which standard errors, intervals and tests
    follow. It also supplies ``fittedvalues`` and ``resid``, and ``llf`` if it has a likelihood, unless it pools the
    fits of regions that have those.
    """

    # The results of the regions that are pooled, if any.
    _fits: Mapping[str, Any] = MappingProxyType({})

    @property
    @abstractmethod
    def params(self) -> pd.Series:
        """The estimates by term."""

    @abstractmethod
    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates; NaN for a parameter that was fixed or has no standard error."""

    @abstractmethod
    def summary(self) -> Any:
        """The estimates with the facts of the fit. It has ``as_text``, ``as_html`` and ``as_latex``."""

    @property
    def assumptions(self) -> str:
        """A line that names the model and the generation time."""
        return next((fit.assumptions for fit in self._fits.values()), "")

    @cached_property
    def model(self) -> Any:
        """The model, or its name."""
        kind = type(next(iter(self._fits.values()), self)).__name__.removesuffix("Results")
        return ModelLabel("Pooled" * bool(self._fits) + kind).of(self)

    @property
    def fittedvalues(self) -> pd.Series:
        """What the fit expects of each observation."""
        return self._by_region("fittedvalues", "date")

    @property
    def resid(self) -> pd.Series:
        """How far each observation lies from what was expected."""
        return self._by_region("resid", "date")

    def _by_region(self, member: str, inner: str) -> pd.Series:
        return pd.concat({name: getattr(fit, member) for name, fit in self._fits.items()}, names=["region", inner])

    @property
    def llf(self) -> float:
        """The log-likelihood, of all regions together; NaN if the fit has none."""
        return float(sum(fit.llf for fit in self._fits.values())) if self._fits else np.nan

    @property
    def nobs(self) -> int:
        """The number of observations used, in all regions."""
        return int(sum(fit.nobs for fit in self._fits.values()) if self._fits else self.resid.count())

    @property
    def df_model(self) -> float:
        """The number of parameters that were estimated."""
        return int(self.bse.count())

    @property
    def df_inference(self) -> float:
        """The degrees of freedom of t and F; infinite where tests use the normal and chi-squared distributions."""
        return np.inf

    @property
    def _degrees(self) -> Any:
        """Those of each term's own t statistic: one number for all, or an array."""
        return self.df_inference

    @property
    def _positive_terms(self) -> Collection[str]:
        """Terms whose intervals are symmetric in logs. They have no p-value, since zero lies on the boundary."""
        return ()

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return float(2 * self.df_model - 2 * self.llf)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(np.log(self.nobs) * self.df_model - 2 * self.llf)

    @property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for a parameter that was fixed."""
        variances = pd.Series(np.diag(self.cov_params()), self.params.index, dtype=float)
        return np.sqrt(variances.where(variances > 0))

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return (self.params / self.bse).rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the hypothesis that a parameter is zero."""
        below, df = -self.tvalues.abs(), self._degrees
        return 2 * (stdtr(np.minimum(df, 1e10), below) if np.isfinite(df).any() else ndtr(below)).mask(
            self._is_positive
        )

    @property
    def _is_positive(self) -> np.ndarray:
        return self.params.index.isin(list(self._positive_terms))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The probability that an interval misses.

        Returns
        -------
        DataFrame
            By term, the lower end in column 0 and the upper in column 1, as in statsmodels.
        """
        check_level(1 - alpha)
        estimate, df, positive = self.params, self._degrees, self._is_positive
        reach = (
            stdtrit(np.minimum(df, 1e10), 1 - alpha / 2) if np.isfinite(df).any() else ndtri(1 - alpha / 2)
        ) * self.bse
        factor = np.exp(reach / estimate.where(positive))
        lower, upper = (estimate - reach).mask(positive, estimate / factor), (estimate + reach)
        return pd.DataFrame({0: lower, 1: upper.mask(positive, estimate * factor)})

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates with their uncertainty.

        Parameters
        ----------
        level : float, default 0.95
            The probability that an interval holds.

        Returns
        -------
        DataFrame
            By term: ``estimate, std_error, lower, upper, p_value``.
        """
        check_level(level)
        lower, upper = self.conf_int(1 - level).to_numpy().T
        columns = {"estimate": self.params, "std_error": self.bse, "lower": lower, "upper": upper}
        return pd.DataFrame(columns | {"p_value": self.pvalues}).rename_axis("term")

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear hypotheses one by one, from ``cov_params``.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: ``"a = b"``, a matrix R for the hypothesis R params = 0, or a pair (R, q).

        Returns
        -------
        ContrastResults

        Examples
        --------
        >>> import rtss
        >>> fit = rtss.PolicyRegression(rtss.read_panel("example"), policies=["mask_mandate"]).fit()
        >>> bool(np.isclose(fit.t_test("mask_mandate = 0").pvalue, fit.pvalues["mask_mandate"]))
        True
        """
        tester, hypothesis = self._tester(r_matrix)
        return tester.t_test(hypothesis, use_t=bool(np.isfinite(self.df_inference)))

    def wald_test(self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True) -> ContrastResults:
        """Test linear hypotheses jointly, from ``cov_params``.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for ``t_test``; for instance ``"a = 0, b = 0"``.
        use_f : bool, optional
            Use F rather than chi-squared. By default where ``df_inference`` is finite.
        scalar : bool, default True
            Give the statistic as a number, not as a matrix.

        Returns
        -------
        ContrastResults
        """
        tester, hypothesis = self._tester(r_matrix)
        use_f = bool(np.isfinite(self.df_inference)) if use_f is None else use_f
        return tester.wald_test(hypothesis, use_f=use_f, scalar=scalar)

    def _tester(self, r_matrix: Any) -> tuple[Any, tuple[np.ndarray, np.ndarray]]:
        """statsmodels' results for the terms that a hypothesis uses, and that hypothesis as matrices."""
        from patsy import DesignInfo, PatsyError
        from statsmodels.base.model import LikelihoodModelResults

        names = term_names(self.params)
        try:
            constraint = DesignInfo(names).linear_constraint(r_matrix)
        except (PatsyError, ValueError) as error:
            raise OptionError(
                f"Cannot read the hypothesis {r_matrix!r}. Write it as 'a = 0, b = c', or as a matrix with a column "
                f"for each of the terms {listing(names, 12)}."
            ) from error
        used = np.flatnonzero(constraint.coefs.any(axis=0))
        if unknown := [names[at] for at in used[self.bse.isna().to_numpy()[used]]]:
            raise OptionError(f"{listing(unknown)} has no standard error in this fit. Leave it out of the test.")
        chosen = [names[at] for at in used]
        model = SimpleNamespace(data=SimpleNamespace(cov_names=chosen, param_names=chosen))
        tester = LikelihoodModelResults(model, self.params.to_numpy()[used], self._cov_among(used))
        # scipy's F distribution takes no infinite degrees of freedom.
        tester.df_resid = min(self.df_inference, 1e10)
        return tester, (constraint.coefs[:, used], constraint.constants)

    def _cov_among(self, places: np.ndarray) -> np.ndarray:
        return self.cov_params().to_numpy()[np.ix_(places, places)]
