"""A linear system for one region's Rt as a statsmodels ``MLEModel``."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, Unpack, overload

import numpy as np
import pandas as pd
from statsmodels.tools.tools import Bunch
from statsmodels.tsa.statespace.mlemodel import MLEModel

from rtss import options as o
from rtss.covariates.outcomes import CausalPanel, region_reports
from rtss.epidemic.delays import as_delay
from rtss.epidemic.panel import Panel, region_days
from rtss.errors import DataWarning, OptionError, RtssError, check_choice, listing, suggest
from rtss.models.base import RtModel
from rtss.models.linear.inputs import LinearTerms, appended, evaluate_terms, exog_values
from rtss.models.linear.maximum import PooledResults
from rtss.models.linear.overrides import (
    best_start,
    changes_likelihood,
    fit_subclass,
    overrides_among,
    refusal,
    search,
    uncertainty,
)
from rtss.models.linear.panels import Fitting, fit_regions, fit_together
from rtss.models.linear.pooling import RegionResults
from rtss.models.linear.results import FitExtras, LinearResults, LinearResultsWrapper
from rtss.models.linear.saved import upgraded
from rtss.models.linear.specification import Specification
from rtss.models.results import PanelFit
from rtss.runtime.arrays import Floats
from rtss.runtime.parallel import Run
from rtss.statespace.adapter import StateSpaceModel, held, statsmodels_attributes, unwrapped
from rtss.statespace.region import RegionSystem

_OPTIMISERS = ("lbfgs", "bfgs", "nm", "powell", "cg", "ncg", "newton", "basinhopping", "minimize")
# statsmodels simulates through Cholesky factors, which are silently wrong for a variance of exactly zero.
_JITTER = 1e-15


class LinearModel(RtModel, StateSpaceModel):
    """The base of the linear Gaussian models.

    ``read`` has the distributions among the options as they were read, so that a saved model needs no file.
    """

    _results_classes = LinearResults, LinearResultsWrapper
    # The options that make the regressors. A model with no delay of its own adds that, to spread them.
    _term_options: ClassVar[tuple[str, ...]] = tuple(LinearTerms.__annotations__)
    # The kind of errors under which the filter knows how the noise of one report enters later ones.
    _exact_errors: ClassVar[str] = "differenced"
    # What ``update`` was last given, which an override of it may have changed.
    _updated_with: Floats | None = None

    def __init__(self, spec: Specification, **read: Any) -> None:
        self.options |= {name: value for name, value in read.items() if self.options.get(name) is not None}
        self.options |= (terms := self.terms_among(self.options))
        self._use(spec.with_regressors(*evaluate_terms(spec.panel, **terms)) if terms else spec)

    @classmethod
    def terms_among(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the options that make the regressors.

        :meta private:
        """
        terms = {name: options[name] for name in cls._term_options if options.get(name) is not None}
        if terms.get("feedback") and options.get("errors") not in (None, cls._exact_errors):
            raise OptionError(
                f"The feedback terms share the noise of the reports, which only errors={cls._exact_errors!r} allows "
                "for. Leave out --errors."
            )
        spread = terms.get("feedback") or any(len(terms.get(name, ())) for name in ("policies", "covariates"))
        if "delay" in terms and not spread:
            raise OptionError(
                f"In the {cls.model_name} model, delay only spreads policies and covariates, and none is given. To "
                "date Rt by infection, use the renewal or the signals model."
            )
        return terms | ({"delay": as_delay(terms["delay"])} if "delay" in terms else {})

    def _use(self, spec: Specification) -> None:
        self.spec, size = spec, len(spec.states)
        endog = pd.DataFrame(spec.region.endog, spec.dates, spec.series).iloc[spec.history :]
        MLEModel.__init__(self, endog.squeeze(axis=1), size, k_posdef=size)
        self["state_cov"] = np.eye(size)
        self.exog = spec.region.exog[spec.history :]

    def respecified(self, spec: Specification, **options: Any) -> Self:
        """A copy with another specification of the same days, and the further options that made it.

        :meta private:
        """
        model = copy.copy(self)
        model.options = self.options | options
        model._use(spec)
        # ``update`` leaves these as a subclass's constructor set them.
        model["state_cov"], model["state_intercept"] = self.ssm.state_cov, self.ssm.state_intercept
        model.loglikelihood_burn = max(self.loglikelihood_burn - spec.history, 0)
        return model

    @property
    def _own_panel(self) -> Panel:
        return self.given_panel() or self.spec.panel

    @cached_property
    def overrides(self) -> list[str]:
        """The members by which a user's subclass changes the likelihood or its search. They rule out the fast filter.

        :meta private:
        """
        own = self.own_members()
        found = overrides_among(own | {name for name, value in vars(self).items() if callable(value)})
        return found or ["__init__"] * bool(own and not self.spec.history and changes_likelihood(self))

    def system_params(self, params: Any) -> Floats:
        """The parameters as the system took them in the last ``update``, which was given these.

        :meta private:
        """
        return self.known_among(params) if self._updated_with is None else self._updated_with

    def known_among(self, params: Any) -> Floats:
        """The parameters less those that a subclass has added.

        :meta private:
        """
        names, known = list(self.param_names), self.spec.names[1:]
        if lacking := [name for name in known if name not in names]:
            raise OptionError(f"param_names lacks {listing(lacking)}. Keep every name, and hold any with fix=.")
        return params if names == known else np.asarray(params)[[names.index(name) for name in known]]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded(state, f"{self.model_name.capitalize()} model"))

    def _saved_state(self) -> dict[str, Any]:
        own = {name: value for name, value in vars(self).items() if name not in statsmodels_attributes()}
        return own | {"ssm": (self.ssm.state_cov.real, self.ssm.state_intercept.real, self.loglikelihood_burn)}

    def _restore(self, state: dict[str, Any]) -> None:
        system = state.pop("ssm")
        self.__dict__.update(state)
        self._use(self.spec)
        self["state_cov"], self["state_intercept"], self.loglikelihood_burn = system

    @property
    def param_names(self) -> list[str]:
        return self.spec.names[1:]

    @property
    def state_names(self) -> list[str]:
        return self.spec.states

    @property
    def exog_names(self) -> list[str]:
        return ["const", *self.spec.regressors]

    @property
    def start_params(self) -> Floats:
        typical = [parameter.start for parameter in self.spec.parameters[1:]]
        return np.array(typical + [float(name == "const") for name in self.spec.coefficients])

    def transform_params(self, unconstrained: Any) -> Floats:
        values = np.array(unconstrained, ndmin=1) * 1.0
        for index, parameter in enumerate(self.spec.parameters[1:]):
            values[index] = parameter.constrain(values[index])
        return values

    def untransform_params(self, constrained: Any) -> Floats:
        values = np.array(constrained, ndmin=1, dtype=float)
        for index, parameter in enumerate(self.spec.parameters[1:]):
            values[index] = parameter.unconstrain(values[index])
        return values

    def handle_params(self, params: Any, *args: Any, **kwargs: Any) -> Any:
        # statsmodels would take labelled values by position.
        if isinstance(params, Mapping) or (isinstance(params, pd.Series) and params.index.inferred_type == "string"):
            given = {name.removesuffix(" (fixed)"): value for name, value in params.items()}
            self._check_names(given)
            params = [given[name] for name in self.param_names if name in given]
        return super().handle_params(params, *args, **kwargs)

    def update(
        self, params: Any, transformed: bool = True, includes_fixed: bool = False, complex_step: bool = False
    ) -> Floats:
        params = self.handle_params(params, transformed=transformed, includes_fixed=includes_fixed)
        if len(params) != len(self.param_names):
            raise OptionError(f"There are {len(params)} parameters. Give these: {listing(self.param_names, 30)}.")
        self._updated_with = self.known_among(params).copy()
        matrices = self._matrices(self.spec.region, self._updated_with)
        mean, cov = matrices.pop("initial_state"), matrices.pop("initial_state_cov")
        self.ssm.initialize_known(*(self.spec.known_state or (mean, cov + _JITTER * np.eye(len(cov)))))
        for name, matrix in matrices.items():
            self[name] = matrix[..., self.spec.history :] if matrix.shape[-1] > 1 else matrix
        return params

    def _matrices(self, region: RegionSystem, params: Floats) -> dict[str, Floats]:
        matrices = region.matrices(*self.spec.split(params))
        matrices["obs_cov"] += _JITTER * np.eye(self.k_endog)[..., None]
        return matrices

    def _future_matrices(self, params: Floats, exog: Any, days: int) -> dict[str, Floats]:
        """The matrices that vary, on some days after the sample."""
        future = self.spec.future(days, exog)
        if self.overrides:
            dates = pd.date_range(self.spec.dates[0], periods=len(future.endog))
            longer = self.respecified(replace(self.spec, region=future, dates=dates))
            longer.update(params, includes_fixed=True)
            names = ("transition", "selection", "state_cov", "state_intercept", "design", "obs_cov", "obs_intercept")
            matrices = {name: getattr(longer.ssm, name) for name in names}
        else:
            matrices = self._matrices(future, params)
        return {
            name: each[..., -days:] for name, each in matrices.items() if "initial" not in name and each.shape[-1] > 1
        }

    def _check_names(self, names: Iterable[str]) -> None:
        """Refuse what is no parameter."""
        for name in names:
            if name == "gamma":
                raise OptionError("The likelihood takes gamma as given. Set it when you make the model: gamma=.")
            if name not in self.param_names:
                raise OptionError(f"The model has no parameter {name!r}. {suggest(name, self.param_names)}")

    def clone(self, endog: Panel | pd.Series, exog: Any = None, **kwargs: Any) -> Self:  # type: ignore[override]
        """The same model for other data: a ``Panel`` or a dated Series of new counts.

        ``exog`` has the values of the policies and covariates, where the data do not hold them.
        """
        return super().clone(endog, **self._terms_for(endog, exog, "covariates" in kwargs) | kwargs)

    def _terms_for(self, endog: Any, exog: Any, given: bool) -> dict[str, Any]:
        """The options that take the place of columns which other data lack."""
        spec, terms, is_panel = self.spec, {}, isinstance(endog, Panel)
        if spec.columns and not is_panel:
            raise OptionError(f"The model also reads {listing(spec.columns)}. Give the new data as a Panel.")
        if exog is not None:
            dated = isinstance(exog, pd.DataFrame) and isinstance(exog.index, pd.DatetimeIndex)
            dates = exog.index if dated else region_days(endog).index if is_panel else endog.index
            terms = dict.fromkeys(set(self._term_options) - {"initial_covariates", "exog"})
            terms["covariates"] = pd.DataFrame(exog_values(exog, spec.regressors, dates), dates, spec.regressors)
        elif not (given or self._has_terms(endog)):
            raise OptionError(f"The model needs {listing(spec.regressors)}. Give them as exog, or give a Panel.")
        if spec.initial and not is_panel:
            terms["initial_covariates"] = dict(zip(spec.initial, spec.region.initial_exog[1:], strict=True))
        return terms

    def _has_terms(self, data: Any) -> bool:
        valued = isinstance(self.options.get("covariates"), pd.DataFrame)
        return not self.spec.regressors or isinstance(data, Panel) or valued

    def longer(self, endog: Any, exog: Any = None, **changes: Any) -> Self:
        """The model with later days, which ``append`` describes.

        :meta private:
        """
        spec = self.spec
        if spec.causal is not None or (self.options.get("feedback") and exog is None):
            raise OptionError(
                "A shared path and the feedback terms rest on the whole sample, so later days cannot be added to "
                "this fit. Fit the longer data anew."
            )
        if spec.columns and not isinstance(endog, Panel):
            raise OptionError(f"The model also reads {listing(spec.columns)}. Give the new days as a Panel.")
        panel = appended(self._own_panel, endog)
        if exog is not None:
            dates = pd.date_range(spec.dates[0], region_days(panel).index[-1])
            later = exog_values(exog, spec.regressors, dates[len(spec.dates) :])
            exog = pd.DataFrame(np.vstack([spec.region.exog[:, 1:], later]), dates, spec.regressors)
        elif not self._has_terms(endog):
            raise OptionError(f"The new days need {listing(spec.regressors)}. Give them as exog, or give a Panel.")
        return self.clone(panel, exog, **changes)

    def after(self, date: pd.Timestamp, params: Any) -> Self:
        """The model of the days after a date, which starts from what the filter then knows.

        :meta private:
        """
        # A later report may cover earlier days, so that the state has to be found anew.
        day, filtered = int(self.spec.dates.searchsorted(date, side="right")), self.filter(params, return_ssm=True)
        state = filtered.predicted_state[:, day].copy(), filtered.predicted_state_cov[:, :, day].copy()
        return self.respecified(replace(self.spec, history=day, known_state=state))

    def causal_region(self) -> RegionSystem:
        """The region as it looked on each day. Only later reports show that a jump was a rise, and no backlog.

        :meta private:
        """
        spec, zeros = self.spec, self.options.get("zeros", "auto")
        if spec.causal is not None:
            return spec.causal
        panel = CausalPanel(**{field.name: getattr(self._own_panel, field.name) for field in fields(Panel)})
        if self.options.get("floor") is not None or (
            not spec.columns
            and region_reports(panel, zeros=zeros)["flag"].iloc[-len(spec.days) :].equals(spec.days["flag"])
        ):
            return spec.region
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                region = super().clone(panel, **dict.fromkeys(self._term_options)).spec.region
        except RtssError:
            return spec.region
        if len(region.endog) != len(spec.dates):
            return spec.region
        return replace(spec.region, sparse=region.sparse, endog=region.endog)

    @overload
    def fit(self, *, method: Literal["bayes"], fix: o.Fix = None, **options: Any) -> RegionResults: ...

    @overload
    def fit(
        self, start_params: Any = None, *, method: str = "mle", fix: o.Fix = None, **options: Any
    ) -> LinearResults: ...

    def fit(
        self,
        start_params: Any = None,
        *,
        method: str = "mle",
        fix: Mapping[str, float] | None = None,
        **options: Any,
    ) -> LinearResults | RegionResults:
        """Estimate the parameters.

        Parameters
        ----------
        start_params
            Where the search starts. By default it tries several places.
        method
            ``mle`` maximises a compiled likelihood. ``bayes`` samples the posterior. The name of one of
            statsmodels' optimisers, such as ``lbfgs``, maximises statsmodels' own likelihood. So does ``mle`` in a
            subclass that overrides ``update``, ``loglike`` or their like.
        fix
            Values at which to hold parameters, as in ``fit_constrained``.
        **options
            For ``bayes``: ``priors``, ``chains``, ``draws`` and ``seed``. Otherwise those of ``MLEModel.fit``.
            ``cov_type`` is by default ``approx``, the numerical Hessian.

        Returns
        -------
        LinearResults
            Or, for ``bayes``, the region's Rt with all that ``PosteriorResults`` has.
        """
        check_choice("method", method, ("mle", "bayes", *_OPTIMISERS))
        fix, models = held(self) | dict(fix or {}), {self.spec.name: self}
        if method == "bayes":
            if self.overrides:
                raise refusal(type(self).__name__, self.overrides, "method='bayes'")
            run = Run(options.pop("seed", 0))
            if unused := [
                *options.keys() - {"priors", "chains", "draws"},
                *["start_params"] * (start_params is not None),
            ]:
                raise OptionError(
                    f"method='bayes' cannot use {listing(unused)}. It takes priors, chains, draws and seed."
                )
            return fit_together(models, run, method, fix=fix, **options).region(self.spec.name)
        self._check_names(fix)
        if method != "mle" or self.overrides:
            return self._fit_by_statsmodels(start_params, fix, method=method, **options)
        known = ("transformed", "includes_fixed", "maxiter", "cov_type", "cov_kwds", "return_params", "disp")
        for option in options.keys() - {*known, "full_output"}:
            raise OptionError(f"method='mle' cannot use {option}. Leave it out, or choose 'bayes' or 'lbfgs'.")
        if start_params is not None:
            whole = options.get("includes_fixed", len(start_params) == len(self.param_names))
            with self.fix_params(fix):
                start_params, _ = self.spec.split(
                    self.handle_params(start_params, options.get("transformed", True), whole)
                )
        fit = PooledResults(models, fix=fix, start=start_params, maxiter=options.get("maxiter", 200))
        if options.get("return_params"):
            return fit.params.to_numpy()
        return self.results_at(fit, options.get("cov_type"), options.get("cov_kwds"))

    def _fit_by_statsmodels(self, start_params: Any, fix: Mapping[str, float], **options: Any) -> Any:
        if start_params is None:
            start_params, options["includes_fixed"] = best_start(self, fix), True
        with self.fix_params(fix):
            if self.overrides:
                results = search(self, start_params, options)
            else:
                results = StateSpaceModel.fit(self, start_params, **{"cov_type": "approx", "disp": 0, **options})
        if options.get("return_params"):
            return results
        converged = (getattr(results, "mle_retvals", None) or {}).get("converged", True)
        doubts = ["The fit did not converge, so the estimates may be wrong. Raise maxiter."] * (not converged)
        root, rivals = uncertainty(self, results) if self.overrides else (None, [])
        unwrapped(results).remember(FitExtras(root, rivals, doubts, doubts))
        return results

    def results_at(self, fit: PooledResults, cov_type: str | None = None, cov_kwds: Any = None) -> Any:
        """statsmodels' results at a maximum of the likelihood, by default with that maximum's covariance.

        :meta private:
        """
        point, params = fit.point, fit.params.to_numpy()
        if cov_type is None and point.free.any() and np.isfinite(fit.bse[point.free[1:]]).all():
            source = "the numerical Hessian" if fit.cov_type == "classical" else "scores clustered by region"
            pooled = ", of the pooled fit" * (len(point.likelihood.regions) > 1)
            cov_type = "custom"
            cov_kwds = {
                "custom_cov_type": fit.cov_type,
                "custom_cov_params": fit.cov_params().to_numpy(),
                "custom_description": f"Standard errors are from {source}{pooled}.",
            }
        with self.fix_params(fit.fixed):
            default = "opg" if point.free.any() else "none"
            results = self.smooth(params, includes_fixed=True, cov_type=cov_type or default, cov_kwds=cov_kwds)
        inner = unwrapped(results)
        inner.remember(FitExtras(point.beta_root, fit.mixture[1], fit.notes, fit.doubts))
        inner.mle_retvals = {"converged": point.converged, "iterations": point.iterations}
        inner.mle_settings = {"optimizer": "bfgs"}
        inner.mlefit = Bunch(params=params, mle_retvals=inner.mle_retvals, mle_settings=inner.mle_settings)
        return results

    @classmethod
    def fit_panel(cls, panel: Panel, run: Run, **options: Unpack[Fitting]) -> PanelFit:  # type: ignore[override]
        """Fit every region, by default with common parameters.

        :meta private:
        """
        return (fit_subclass if cls.own_members() else fit_regions)(cls, panel, run, **options)
