"""The renewal model for one series, and for every region of a panel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.components.base import Component
from rtss.epidemic.panel import Panel, as_panel, region_slice
from rtss.errors import OptionError, listing
from rtss.models.base import RtModel
from rtss.models.renewal.estimation import Estimate, estimate
from rtss.models.renewal.fitting import posterior
from rtss.models.renewal.panels import check_pooling, fit_alone, fit_regions, with_effects
from rtss.models.renewal.reading import Reading, read_reports
from rtss.models.renewal.region import Assembled, assemble
from rtss.models.renewal.results import RenewalResults
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run


class RenewalModel(RtModel, name="renewal"):
    """Rt for any disease, from counts or rates as they are reported: with gaps, backlogs and weekly totals.

    Parameters
    ----------
    data : Series or Panel
        New counts by date, or a panel of one region. ``rtss.estimate`` fits many.
    dynamics : Component or list of Component, optional
        How log Rt moves: one of ``rtss.components`` or your own, a sum of them, or a list of rivals to average over.
        By default the rivals that the attribute ``dynamics`` lists.
    share : Component, optional
        How the log of the share of infections that is reported moves. By default ``Autoregression()``.
    generation_time_from : dict, optional
        By date, a generation time that holds from then on, as when a variant takes over: ``{"2021-12-15": (3, 1.5)}``.

    Notes
    -----
    Infections I have the mean ``R_t Σ_j w_j I_t−j`` for the generation time w, and ``transmission`` times that
    variance. A report is the sum over its days of ``weekday_t · share_t · Σ_j delay_j I_t−j``, with
    negative-binomial noise. log Rt is the terms' effects plus a sum of components, and so is each log share.

    The model is not linear, so it is no ``MLEModel``, but it has that class's main methods.

    References
    ----------
    Fraser, C. (2007). Estimating individual and household reproduction numbers in an emerging epidemic.
    PLoS ONE 2, e758.

    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, chapters 4 and 10.

    Examples
    --------
    >>> import rtss
    >>> cases = rtss.simulate([1.3] * 40, initial_cases=200, seed=1).cases()
    >>> results = rtss.RenewalModel(cases, generation_time=(4.8, 2.3)).fit()
    >>> float(results.rt()["rt"].iloc[20].round(1))
    1.3
    """

    endog_names = "Renewal"
    _held: Mapping[str, float] = {}

    def __init__(
        self,
        data: pd.Series | Panel,
        *,
        generation_time: o.GenerationTime = None,
        disease: o.Disease = None,
        generation_time_sd: o.GenerationTimeSd = None,
        delay: o.Delay = None,
        imported: o.Imported = None,
        completeness: o.Completeness = None,
        holidays: o.Holidays = None,
        zeros: o.Zeros = "auto",
        tests: o.Tests = None,
        deaths: o.Deaths = None,
        deaths_delay: o.DeathsDelay = None,
        also: o.Also = (),
        elasticity: o.Elasticity = None,
        reporting_change: o.ReportingChange = (),
        dynamics: o.Dynamics = None,
        share: o.Share = None,
        generation_time_from: o.GenerationTimeFrom = None,
        **terms: Unpack[o.Terms],
    ) -> None:
        panel = as_panel(data)
        region_slice(panel)  # refuses several regions
        self._assembled = assemble(panel, self.options)
        self._assembled.options.fixing(None)  # so that a clash of names is refused here, and not by fit

    @property
    def dynamics(self) -> list[Component]:
        """The rivals for how log Rt moves. Add to the list, or choose from it, to make another model's."""
        return list(self._assembled.options.rivals)

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in order."""
        return [*self._assembled.options.terms, *self._assembled.options.names]

    @property
    def exog_names(self) -> list[str]:
        """The parameters' names, under the name at which statsmodels' tables look for them."""
        return self.param_names

    @contextmanager
    def fix_params(self, params: Mapping[str, float]) -> Iterator[None]:
        """Hold parameters at given values within a ``with`` block, as in statsmodels."""
        before, self._held = self._held, self._holding(params).options.fixed
        try:
            yield
        finally:
            self._held = before

    def fit(self, *, fix: o.Fix = None, placebo: o.Placebo = None, priors: o.Priors = None) -> RenewalResults:
        """Fit the model. ``fix`` holds parameters at given values: any of ``params``, ``sigma_r`` and ``phi``.

        ``priors`` are for the effects of policies and covariates on log Rt.
        """
        own, assembled = self.own_members(), self._holding(fix).with_effects(False, priors=priors)
        if unused := sorted(own & {"update", "transform_params", "untransform_params", "start_params", "loglikeobs"}):
            raise OptionError(
                f"{type(self).__name__} defines {listing(unused)}, but the renewal model is no MLEModel, and its fit "
                "would ignore that. Override loglike, or give the model components of your own."
            )
        check_pooling(assembled.options, None, placebo, 1)
        reading = self._read(assembled)
        results = fit_alone(reading, estimate(reading), assembled, type(self), placebo)
        if own & {"loglike", "smooth"}:
            with self.fix_params(assembled.options.fixed):
                params, log_cov = self._maximised(results) if "loglike" in own else (results.params, None)
                results = self.smooth(params).with_errors_of(results, log_cov)
        results.model = self
        return results

    def loglike(self, params: Any) -> float:
        """The approximate log-likelihood at these parameters, given by name or in the order of ``param_names``."""
        assembled, reading, given = self._at(params)
        return posterior(reading, given, with_effects(reading, given, assembled)[1]).loglikelihood

    def smooth(self, params: Any) -> RenewalResults:
        """The results at these parameters, with no search. ``smooth(results.params)`` gives ``results`` back."""
        assembled, reading, given = self._at(params)
        own = Estimate({name: given[name] for name in assembled.options.names})
        results = fit_alone(reading, own, assembled, type(self), effects=given)
        results.model = self
        if "loglike" in self.own_members():
            results.llf = self.loglike(results.params)
        return results

    def filter(self, params: Any) -> RenewalResults:
        """The same as ``smooth``: the results hold the filtered values beside the smoothed ones."""
        return self.smooth(params)

    def simulate(self, params: Any, nsimulations: int, **options: Any) -> pd.Series | pd.DataFrame:
        """Draw daily reports at these parameters. The ``options`` are those of the results' ``simulate``."""
        return self.smooth(params).simulate(nsimulations, **options)

    def _holding(self, fix: Mapping[str, float] | None) -> Assembled:
        held = {**self._held, **dict({} if fix is None else fix)}
        return replace(self._assembled, options=self._assembled.options.fixing(held))

    def _read(self, assembled: Assembled, params: Mapping[str, float] | None = None) -> Reading:
        (region,), options = assembled.regions.values(), assembled.options
        reading = read_reports(region, options if params is None else replace(options, fixed=params))
        return replace(reading, options=options)

    def _at(self, params: Any) -> tuple[Assembled, Reading, Mapping[str, float]]:
        """Parameters that are held may be left out."""
        names = self.param_names
        if not (isinstance(params, Mapping) or (isinstance(params, pd.Series) and params.index.dtype.kind != "i")):
            values, free = np.ravel(params).tolist(), [name for name in names if name not in self._held]
            if len(values) not in (len(names), len(free)):
                raise OptionError(f"There are {len(values)} parameters. Give these: {listing(names, 40)}.")
            params = dict(zip(names if len(values) == len(names) else free, values, strict=True))
        given = self._holding(dict(params) | dict(self._held)).options.fixed
        if lacking := [name for name in names if name not in given]:
            raise OptionError(f"No value is given for {listing(lacking)}. Give these: {listing(names, 40)}.")
        assembled = self._holding({name: given[name] for name in ("sigma_r", "phi") if name in given})
        return assembled, self._read(assembled, given), given

    def _maximised(self, results: RenewalResults) -> tuple[pd.Series, np.ndarray | None]:
        """The mode under a subclass's ``loglike``, and the covariance of the logs of the parameters with priors."""
        from scipy.optimize import minimize
        from statsmodels.tools.numdiff import approx_hess

        start, free, priors = results.params, results.bse.dropna().index, results.priors

        def moved(steps: np.ndarray) -> pd.Series:
            params = start.copy()
            params[free] = np.where(free.isin(list(priors)), start[free] * np.exp(steps), start[free] + steps)
            return params

        def loss(steps: np.ndarray) -> float:
            params = moved(steps)
            penalty = sum((np.log(params[name] / median) / sd) ** 2 / 2 for name, (median, sd) in priors.items())
            return penalty - self.loglike(params)

        if free.empty:
            return start, None
        options = {"eps": 1e-3, "ftol": 1e-7, "maxiter": 40}
        best = minimize(loss, np.zeros(len(free)), bounds=[(-8, 8)] * len(free), options=options).x
        logged = free.get_indexer(list(priors))
        return moved(best), np.linalg.pinv(approx_hess(best, loss, 0.03))[np.ix_(logged, logged)]

    @classmethod
    def fit_panel(
        cls,
        panel: Panel,
        run: Run,
        *,
        pool: o.Pool = None,
        date_effects: o.DateEffects = False,
        cluster: o.Cluster = None,
        varying: o.Varying = (),
        **options: Any,
    ) -> PanelFit:
        """Fit every region. With several regions, the effects of policies and covariates are pooled by default.

        :meta private:
        """
        if own := {
            name for name in cls.own_members() & {"__init__", *dir(RenewalModel)} if callable(getattr(cls, name))
        }:
            has_terms = any(options.get(name) for name in ("policies", "covariates", "feedback", "feedback_on"))
            if len(panel.regions) > 1 and (date_effects or pool or cluster or varying or (has_terms and pool is None)):
                raise OptionError(
                    f"{cls.__name__} overrides {listing(sorted(own))}, which pooling would ignore. Give pool=False."
                )
            return cls.fit_apart(panel, run, options)
        fix, placebo = options.pop("fix", None), options.pop("placebo", None)
        effects = {"priors": options.pop("priors", None), "cluster": cluster, "varying": varying}
        assembled = assemble(panel, options)
        checked = replace(assembled.options, date_effects=date_effects).fixing(fix)
        return fit_regions(
            replace(assembled, options=checked).with_effects(len(panel.regions) > 1 and pool is not False, **effects),
            cls,
            run,
            pool,
            placebo,
        )
