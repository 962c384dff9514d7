"""The exposure filter's specification."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.covariates.exposure import exposure_counts
from rtss.covariates.policies import parse_policies
from rtss.covariates.regressors import regressors
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.panel import Note, Panel, as_panel, region_rows
from rtss.errors import FitError, OptionError, listing
from rtss.inference.maximum import Maximum
from rtss.inference.parameters import Parameter, check_fixed
from rtss.models.exposure.layout import StateLayout
from rtss.models.exposure.results import ExposureResults
from rtss.models.likelihood import LikelihoodModel
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run, map_regions
from rtss.statespace.laplace import approximate

DEFAULT_GAMMA = 1 / 4
Q = Parameter("q", 1e-3, "scale", search=(1e-10, 10))
Q_SLOPE = Parameter("q_slope", 1e-8, "scale", search=(1e-12, 1))
DISPERSION = Parameter("dispersion", 1e-6, "scale", search=(1e-8, 10))
_CAUTION = Note(
    "The exposure filter trails the true Rt by about half its window, and its intervals are too narrow where Rt "
    "changes or reports are noisy."
)


class ExposureOptions(o.Link, o.Terms):
    """What the exposure filter has in common with other models."""


class ExposureModel(LikelihoodModel, name="exposure"):
    """The Poisson state-space model with exposure, by Durbin and Koopman's Gaussian approximation.

    Parameters
    ----------
    data : Series or Panel
        New counts by date, of one region.
    gamma : float, default 1/4
        The reciprocal of the serial interval.
    slope : bool
        Give θ a slope, a random walk with the variance ``q_slope``.
    weekday : bool
        Add an effect for each day of the week, which is kept out of Rt.
    likelihood : {"poisson", "negative-binomial"}
        The second has the variance mean + ``dispersion`` × mean².
    iterate : bool
        Iterate the Gaussian approximation to the mode, and for filtering anew on each day. By default it is made
        at the observed counts, which gives KFAS's figures for New York. The two differ only where sums are small.
    zeros : {"auto", "true", "unreported"}
        Whether a run of zeros awaits a later report. ``true`` takes them as they stand, as published.

    Notes
    -----
    With I_t the sum of (count + 1) over the window that ends on day t::

        I_t ~ Poisson(I_t−1 exp θ_t)       θ_t = θ_t−1 + N(0, q)       R_t = 1 + θ_t / γ

    Overlapping sums are not independent Poisson draws, and they trail the counts by half the window, so the
    intervals of a changing Rt cover it far less often than their level says.

    Policies and covariates shift θ, and their coefficients are on the scale of Rt. Pooled regions share the
    variances, but not the coefficients.

    References
    ----------
    Durbin, J. and Koopman, S. J. Time Series Analysis by State Space Methods.

    Examples
    --------
    >>> import rtss
    >>> results = rtss.ExposureModel(rtss.read_panel("example", only="Alder")).fit()
    >>> list(results.next_rt.index)
    ['theta', 'theta_var', 'rt', 'rt_se']
    """

    needs_counts, _pools_by_default = True, False

    def __init__(
        self,
        data: pd.Series | Panel,
        *,
        window: o.Window = 20,
        slope: o.Slope = False,
        weekday: o.Weekday = False,
        likelihood: o.Likelihood = "poisson",
        iterate: o.Iterate = False,
        zeros: o.Zeros = "auto",
        **options: Unpack[ExposureOptions],
    ) -> None:
        panel, given = as_panel(data), dict[str, Any](options)
        self.link = GrowthLink.choose(**o.among(given, o.Link), default=DEFAULT_GAMMA)
        terms = {name: given[name] for name in given.keys() - o.Link.__annotations__}
        self.days = exposure_counts(panel, window=window, zeros=zeros)
        self.window, self.slope, self.weekday, self.iterate = window, bool(slope), bool(weekday), bool(iterate)
        self.parameters = [Q] + [Q_SLOPE] * self.slope + [DISPERSION] * (likelihood != "poisson")
        self.policies = [policy.name for policy in parse_policies(panel, terms.get("policies", ()))]
        self._lay_out(regressors(panel, **terms), drop_constant=False)
        # The path of the signal at which the counts are approximated. Each search starts from the last one's.
        self.signal = np.log(self.layout.system.counts / self.layout.system.exposures)

    def _lay_out(self, terms: pd.DataFrame, *, drop_constant: bool) -> Self:
        self.layout = StateLayout.of(
            self.days, terms, slope=self.slope, weekday=self.weekday, drop_constant=drop_constant
        )
        self._check_days(self.layout.system.diffuse)
        return self

    def _check_days(self, needed: int) -> None:
        if (days := self.days["count"].count()) < needed:
            raise FitError(
                f"This model needs {needed} days with a count and one before it, and there are {days}. "
                "Give more days, or fix its parameters."
            )

    @property
    def exog_names(self) -> list[str]:
        """The parameters' names, under the name at which statsmodels' tables look for them."""
        return [*super().exog_names, *self.layout.scales.index]

    @o.takes_options
    def fit(self, *, fix: o.Fix = None) -> ExposureResults:
        """Maximise the Laplace likelihood over ``q``, ``q_slope`` and ``dispersion``, but for those in ``fix``."""
        return self.results(self.maximum(fix))

    def loglike(self, params: Mapping[str, float]) -> float:
        """The Laplace log-likelihood at ``q``, and at ``q_slope`` and ``dispersion`` if the model has them."""
        self.signal, loglike = approximate(self.layout.system, params, self.signal, iterate=self.iterate)
        # The diffuse likelihood depends on the scale of each regressor, so give it for the user's.
        return loglike - float(np.log(self.layout.scales.to_numpy(dtype=float)).sum())

    def maximum(self, fix: Mapping[str, float] | None = None) -> Maximum:
        free = len(self.parameters) - len(check_fixed(self.parameters, fix))
        self._check_days(self.layout.system.diffuse + free + bool(free))
        return super().maximum(fix)

    def results(self, maximum: Maximum) -> ExposureResults:
        return ExposureResults(self, maximum)

    @classmethod
    def for_regions(cls, panel: Panel, run: Run, **options: Any) -> tuple[dict[str, Self], dict[str, str]]:
        """The terms are made once, so that categories and bases mean the same in every region.

        :meta private:
        """
        given = {name: options.pop(name) for name in o.Terms.__annotations__ if name in options}
        terms, rows = regressors(panel, **given), region_rows(panel)
        policies = [policy.name for policy in parse_policies(panel, given.get("policies", ()))]
        models, skipped = super().for_regions(panel, run, **options)
        if not len(terms.columns):
            return models, skipped

        def with_terms(region: str) -> Any:
            models[region].policies, models[region].options = policies, options | given
            return models[region]._lay_out(terms.iloc[rows[region]], drop_constant=True)

        models, failed = map_regions(with_terms, {name: name for name in models}, Run(jobs=1))
        unused = [name for name in terms if all(name in model.layout.dropped for model in models.values())]
        if models and unused:
            raise OptionError(
                f"The exposure filter measures an effect from changes within a region, and no region has any in "
                f"{listing(map(repr, unused))}. Leave it out, or widen the sample."
            )
        return models, skipped | failed

    @classmethod
    def fit_panel(cls, panel: Panel, run: Run, *, pool: o.Pool = None, fix: o.Fix = None, **options: Any) -> PanelFit:
        """Fit every region, by default each by itself.

        :meta private:
        """
        fit = super().fit_panel(panel, run, pool=pool, fix=fix, **options)
        only: list[Any] = list(fit.regions.values()) if len(fit.regions) == 1 else []
        return replace(fit, notes=[*(Note(f"Predicted Rt: {each.headline}.") for each in only), _CAUTION])
