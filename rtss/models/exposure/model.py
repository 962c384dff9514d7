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
from rtss.epidemic.panel import Note, Panel, as_panel, region_days, region_rows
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
        return super().fit(fix=fix)

    def loglike(self, params: Any) -> float:
        """The Laplace log-likelihood at ``q``, and at ``q_slope`` and ``dispersion`` if the model has them.

        ``params`` has them by name or in that order. The terms' coefficients are states, which the data determine,
        so any that ``params`` holds are passed over, here and in ``smooth``.
        """
        return self.approximate(self.named_params(params))

    def approximate(self, params: Mapping[str, float]) -> float:
        """Move ``signal`` to these parameters, and give the Laplace log-likelihood, whatever a subclass makes of it.

        :meta private:
        """
        self.signal, loglike = approximate(self.layout.system, params, self.signal, iterate=self.iterate)
        # The diffuse likelihood depends on the scale of each regressor, so give it for the user's.
        return loglike - float(np.log(self.layout.scales.to_numpy(dtype=float)).sum())

    def simulate(self, params: Any, nsimulations: int, **options: Any) -> pd.Series | pd.DataFrame:
        """Draw the sums over the window at given parameters. The options are those of the results' ``simulate``."""
        return self.smooth(params).simulate(nsimulations, **options)

    def clone(self, data: Panel | pd.Series, /, **changes: Any) -> Self:
        """The same model for other data. ``exog`` has the values of its terms, where the data do not hold them."""
        names, no_terms = list(self.layout.scales.index), dict.fromkeys(o.Terms.__annotations__)
        if names and changes.get("exog") is not None:
            return super().clone(data, **no_terms | changes | {"exog": _named(changes["exog"], names)})
        if names and not isinstance(data, Panel) and changes.keys().isdisjoint(no_terms):
            raise OptionError(f"The model needs {listing(names)}. Give them as exog, or give a Panel.")
        if not self.layout.dropped or changes:
            return super().clone(data, **changes)
        # As among several regions, a term that never changes is left out.
        given = {name: self.options[name] for name in no_terms if name in self.options}
        terms = regressors(as_panel(data), **given)
        return super().clone(data, **no_terms)._with_terms(terms, given, self.policies)

    def longer(self, endog: Any, exog: Any = None) -> Self:
        from rtss.models.linear.inputs import appended, exog_values

        names, panel = list(self.layout.scales.index), self.given_panel()
        if exog is None and names and not isinstance(endog, Panel):
            raise OptionError(f"The new days need {listing(names)}. Give them as exog, or give a Panel.")
        if exog is None or panel is None:
            return super().longer(endog)
        panel = appended(panel, endog)
        dates = pd.date_range(self.days.index[0], region_days(panel).index[-1])
        values = np.vstack([self.layout.terms, exog_values(exog, names, dates[len(self.days) :])])
        model = self.clone(panel, exog=pd.DataFrame(values, dates, names))
        model.policies = self.policies
        return model

    def _with_terms(self, terms: pd.DataFrame, options: Mapping[str, Any], policies: list[str]) -> Self:
        self.policies = policies
        self.options |= options
        return self._lay_out(terms, drop_constant=True)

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
        if "__init__" in cls.own_members():
            # The user's constructor may change the terms, or add its own.
            return super().for_regions(panel, run, **options)
        given = {name: options.pop(name) for name in o.Terms.__annotations__ if name in options}
        terms, rows = regressors(panel, **given), region_rows(panel)
        policies = [policy.name for policy in parse_policies(panel, given.get("policies", ()))]
        models, skipped = super().for_regions(panel, run, **options)
        if not len(terms.columns):
            return models, skipped

        def with_terms(region: str) -> Any:
            return models[region]._with_terms(terms.iloc[rows[region]], given, policies)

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
        headlines = [Note(f"Predicted Rt: {each.headline}.") for each in only]
        return replace(fit, notes=[*fit.notes, *headlines, _CAUTION])


def _named(exog: Any, names: list[str]) -> pd.DataFrame:
    """The values of the model's terms: a table's by name, and an array's in order."""
    table = pd.DataFrame(exog)
    if not set(names) <= set(table) and (table.shape[1] != len(names) or table.columns.inferred_type == "string"):
        raise OptionError(f"exog has the columns {listing(table)}. Give these: {listing(names)}.")
    return table[names] if set(names) <= set(table) else table.set_axis(names, axis=1)
