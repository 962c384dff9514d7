"""statsmodels' results for a linear model, which take new counts and give Rt."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from html import escape
from textwrap import fill
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base import wrapper
from statsmodels.iolib.summary import Summary
from statsmodels.tsa.statespace.mlemodel import MLEResults, MLEResultsWrapper

from rtss.epidemic.panel import Panel
from rtss.errors import InferenceWarning, OptionError
from rtss.inference.likelihood import PooledLikelihood
from rtss.inference.profile import Point
from rtss.models.linear.maximum import influence_at, table_with_gamma
from rtss.models.linear.overrides import OverriddenRegion
from rtss.models.linear.pooling import influence_note, influence_table
from rtss.models.linear.rt import LinearRt
from rtss.output.files import atomic_path
from rtss.output.table_formats import latex_text
from rtss.runtime.arrays import Floats
from rtss.saving import is_data_file, save
from rtss.statespace.adapter import carried_to, estimates_of, held, missing_as_nan, results_with, seeded, unwrapped
from rtss.statespace.region import Draw, PathMoments, RegionSystem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitExtras(NamedTuple):
    """What a fit knows beyond its estimates: how far the bands must allow for their error, and its notes."""

    beta_root: Floats | None = None
    rivals: Sequence[Draw] = ()
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()


class _PlainSummary(Summary):
    """statsmodels writes cells and notes into HTML, and partly into LaTeX, as they are. Ours hold users' names."""

    def _escaped(self, plain: Callable[[str], str]) -> Summary:
        summary = Summary()
        summary.tables = copy.deepcopy(self.tables)
        summary.extra_txt = "\n".join(map(plain, self.extra_txt.splitlines()))
        for table in summary.tables:
            table.output_formats["latex"]["replacements"] = {}
            table.title = table.title and plain(table.title)
            for cell in (cell for row in table for cell in row if isinstance(cell.data, str)):
                cell.data = plain(cell.data)
        return summary

    def as_html(self) -> str:
        return self._escaped(escape).as_html()

    def as_latex(self) -> str:
        return self._escaped(latex_text).as_latex()


class LinearResults(LinearRt, MLEResults):
    """statsmodels' ``MLEResults``, with ``rt``, ``plot_rt``, ``parameter_table`` and ``influence``.

    ``append``, ``extend`` and ``apply`` take new counts, as the model does. Predictions and simulations are of
    the growth rates; after the sample the regressors keep their last values, unless ``exog`` gives others.
    Diagnostics leave out missing days, and tests work beside fixed parameters.

    Examples
    --------
    >>> import rtss
    >>> cases = rtss.read_panel("example").cases("Alder")
    >>> results = rtss.GrowthModel(cases[:-7], weekday=True).fit()
    >>> len(results.append(cases[-7:]).rt()) - len(results.rt())
    7
    """

    model: Any
    _fit = FitExtras()

    def remember(self, extras: FitExtras) -> None:
        """Take on what the search that gave the parameters knows.

        :meta private:
        """
        self._fit = extras

    def _saved_state(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name == "_fit" or name in dir(LinearRt)}
        return own | {"model": self.model, "estimates": estimates_of(self), "saved_llf": self.llf}

    def _restore(self, state: dict[str, Any]) -> None:
        results, llf = results_with(state.pop("model"), state.pop("estimates")), state.pop("saved_llf")
        self.__dict__.update(vars(results) | state)
        if not np.isclose(self.llf, llf, rtol=1e-6, equal_nan=True):
            message = (
                f"The log-likelihood was {llf:.4f} when this fit was saved, and is {self.llf:.4f} now: "
                f"{type(self.model).__name__} has changed since. Fit it again."
            )
            warnings.warn(message, InferenceWarning, stacklevel=5)

    @property
    def _mixture(self) -> tuple[Sequence[Draw], Sequence[Draw]]:
        (theta, beta), root = self.model.spec.split(self.model.known_among(self.params)), self._fit.beta_root
        return [(theta, beta, np.zeros((len(beta), 0)) if root is None else root)], self._fit.rivals

    def _moments(self, without: int | None = None, region: RegionSystem | None = None) -> PathMoments:
        if self.model.overrides:
            region = OverriddenRegion.of_model(self.model, self.params, region or self.model.spec.region)
        return super()._moments(without, region)

    def parameter_table(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates, standard errors, intervals and p-values, after the γ that was assumed."""
        spec, names = self.model.spec, ["gamma", *self.model.param_names]
        # A subclass may have added parameters.
        named: Any = SimpleNamespace(link=spec.link, parameters=spec.parameters, names=names)
        return table_with_gamma(self, named, level)

    def influence(self, most: int = 10) -> pd.DataFrame:
        """The observations that move an estimate most.

        ``residual`` is the standardised one-step error. ``shift`` is, to first order, how many standard errors
        the observation's term of the log-likelihood adds to the estimate of ``term``.
        """
        spec, free = self.model.spec, np.nan_to_num(self.bse) > 0
        if self.model.overrides:
            errors = np.pad(self.standardized_forecasts_error.T, ((spec.history, 0), (0, 0)))
            days, series = np.nonzero(spec.region.sparse.observed)
            places = np.array([0 * days, days, series])
            return influence_table([spec], places, errors[days, series], np.empty((len(days), 0)), [], most)
        point = Point(PooledLikelihood([spec.region]), *self._mixture[0][0], np.append(False, free))
        return influence_at([spec], point, self.cov_params_default[np.ix_(free, free)], most)

    def summary(self, alpha: float = 0.05, start: int | None = None, title: str | None = None, **kwargs: Any) -> Any:
        summary = super().summary(alpha, start, title or self.model.spec.label.partition(" (")[0], **kwargs)
        about = f"Region: {self.title}. {self.assumptions}"
        notes = [self.misfit_note, about, *self.notes, influence_note(self.influence(3))]
        summary.__class__ = _PlainSummary
        summary.extra_txt = "\n".join(filter(None, [summary.extra_txt, *(fill(note, 78) for note in notes)]))
        return summary

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: Any = None, cov_p: Any = None, other: Any = None
    ) -> Any:
        if r_matrix is None or cov_p is not None or not held(self):
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        # The NaN of a fixed parameter would spread to the tests of all the others.
        cov = super().cov_params(r_matrix, column, scale, np.nan_to_num(self.cov_params_default), other)
        return np.where(np.any(cov, axis=-1, keepdims=True), cov, np.nan)

    def simulate(self, nsimulations: int, *args: Any, random_state: Any = None, **kwargs: Any) -> Any:
        return super().simulate(nsimulations, *args, **seeded(kwargs | {"random_state": random_state}))

    def test_normality(self, method: str | None) -> Floats:
        with missing_as_nan(self):
            return super().test_normality(method)

    def test_heteroskedasticity(self, method: str | None, *args: Any, **kwargs: Any) -> Floats:
        with missing_as_nan(self), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(Early|Later) subset")
            return super().test_heteroskedasticity(method, *args, **kwargs)

    summary.__doc__ = MLEResults.summary.__doc__
    cov_params.__doc__ = MLEResults.cov_params.__doc__
    simulate.__doc__ = MLEResults.simulate.__doc__
    test_normality.__doc__ = MLEResults.test_normality.__doc__
    test_heteroskedasticity.__doc__ = MLEResults.test_heteroskedasticity.__doc__

    def plot_diagnostics(self, variable: int | str = 0, lags: int = 10, *args: Any, **kwargs: Any) -> Figure:
        """statsmodels' four plots of the residuals, with the dates of the most influential observations."""
        from rtss.output.posterior_plots import mark_days

        variable = variable if self.model.k_endog > 1 else 0
        kwargs["acf_kwargs"] = {"missing": "conservative", **(kwargs.get("acf_kwargs") or {})}
        with missing_as_nan(self):
            figure = super().plot_diagnostics(variable, lags, *args, **kwargs)
        series = variable if isinstance(variable, str) else self.model.spec.series[variable]
        worst = self.influence(3).set_index("date")
        mark_days(figure.axes[-4], series, worst["residual"][worst["series"] == series])
        if not args and kwargs.get("fig") is None:
            figure.set_layout_engine("constrained")
        return figure

    def _results_of(self, model: Any, refit: bool, fit_kwargs: dict[str, Any] | None) -> Any:
        if refit:
            return model.fit(**{"fix": held(self), **(fit_kwargs or {})})
        results = carried_to(self, model, fit_kwargs)
        unwrapped(results).remember(self._fit)
        return results

    def append(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
        copy_initialization: bool = False,
        **kwargs: Any,
    ) -> Any:
        """The results for the sample and later days together, at the same parameters unless ``refit``.

        ``endog`` is the later days' new counts: a dated Series, an array for the very next days, or a ``Panel``.
        ``exog`` has their policies and covariates, where no panel holds them.
        """
        return self._results_of(self.model.longer(endog, exog, **kwargs), refit, fit_kwargs)

    def extend(self, endog: Any, exog: Any = None, fit_kwargs: dict[str, Any] | None = None, **kwargs: Any) -> Any:
        """As ``append``, but the results hold the later days only."""
        later = self.model.longer(endog, exog, **kwargs).after(self.model.spec.dates[-1], self.params)
        return self._results_of(later, False, fit_kwargs)

    def apply(
        self,
        endog: Panel | pd.Series,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: dict[str, Any] | None = None,
        copy_initialization: bool = False,
        **kwargs: Any,
    ) -> Any:
        """The results for other new counts, a dated Series or a ``Panel``, at the same parameters unless ``refit``."""
        return self._results_of(self.model.clone(endog, exog, **kwargs), refit, fit_kwargs)


class LinearResultsWrapper(MLEResultsWrapper):
    """Labels the arrays of ``LinearResults``."""

    def _saved_state(self) -> dict[str, Any]:
        # statsmodels 0.14 keeps the optimiser's own results here.
        return {name: value for name, value in vars(self).items() if name not in ("mlefit", "mle_settings")}

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results for ``rtss.load``: with no code if the name ends in ``.rtss``, and otherwise as a pickle.

        A file is written whole or not at all.
        """
        if is_data_file(fname):
            if remove_data:
                raise OptionError("A .rtss file needs the data, and is small with them. Leave out remove_data.")
            return save(self, fname)
        with nullcontext(fname) if hasattr(fname, "write") else atomic_path(fname) as target:
            return super().save(target, remove_data)


wrapper.populate_wrapper(LinearResultsWrapper, LinearResults)
