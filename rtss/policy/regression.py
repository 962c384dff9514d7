"""The fixed-effects regression of the growth of counts on policies."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.covariates.feedback import WEEK
from rtss.covariates.formulas import FromFormula, with_exog
from rtss.covariates.regressors import as_terms
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.panel import Panel, as_panel
from rtss.epidemic.totals import find_total
from rtss.errors import DataError, DataWarning, InferenceWarning, OptionError, listing
from rtss.inference.checks import check_design
from rtss.inference.clusters import find_clusters
from rtss.inference.placebo import Spread, added_alone
from rtss.options import regression as r
from rtss.options.declaring import documented
from rtss.policy.covariance import Covariance
from rtss.policy.estimators import RegressionFit, check_identified, regress
from rtss.policy.reporting import Setting
from rtss.policy.results import PolicyResults
from rtss.policy.sample import RegressionSample, RegressionSpecification
from rtss.policy.synthetic import SyntheticResults

# The quick placebo check has fewer draws where each costs more.
_QUICK_DRAWS, _FEW_DRAWS, _MANY_ROWS = 100, 30, 100_000

_LATE_REPORTS = (
    "The regression takes the counts as they stand, and the last ones may not be complete, which reads as a fall in "
    "growth. Leave those days out with --end."
)


class PolicyRegression(FromFormula):
    """The daily growth rate of counts on policies and covariates, with fixed effects.

    Parameters
    ----------
    data : Panel or Series
        The counts, with the columns that the terms use.
    delay : tuple, float or path, optional
        Days from infection to report, as a mean and an sd or a file. It spreads every term but the controls.
    window, lag : int, default 1
        The outcome is (log K_t − log K_t−lag) / lag, K being the sum of the counts over the window.
    tests : str, optional
        A column of tests, whose growth is a control.

    Notes
    -----
    In region s on day t, with d_pst = 1 while policy p is in force and f the distribution of the delay,

        Δlog k_st = a_s + Σ_j f_j (Σ_p b_p d_ps,t−j + x_s,t−j' c) + error.

    Growth is taken from one usable report to the next. Where that spans several days, the terms and the effects
    are averaged over them, and the row is weighted by their number. Rows with a missing term are left out, with a
    warning. The effect on R is b_p / γ, with γ = 1/7 unless that or a generation time is given.

    ``family="poisson"`` fits the running total of that equation to the counts themselves, zeros included:
    log E k_st is a level for each region, plus a_s t, plus the terms' sums over the days so far. With
    ``synthetic=True``, ``fit`` gives ``SyntheticResults``, and takes only ``cluster``.

    References
    ----------
    Schrimpf, P. (2020). Estimating Rt. https://github.com/schrimpf/CovidRt.jl

    Chernozhukov, V., Kasahara, H. and Schrimpf, P. (2021). Causal impact of masks, policies, behavior on early
    covid-19 pandemic in the U.S. Journal of Econometrics. https://doi.org/10.1016/j.jeconom.2020.09.003

    Examples
    --------
    >>> import rtss
    >>> policies = ["stay_at_home..stay_at_home_end", "mask_mandate"]
    >>> model = rtss.PolicyRegression(rtss.read_panel("example"), policies=policies, date_effects=True)
    >>> bool(model.fit(cov="bootstrap").conf_int().loc["stay_at_home", 1] < 0)
    True
    """

    @o.takes_options
    def __init__(
        self,
        data: Panel | pd.Series,
        *,
        controls: r.Controls = (),
        outcome: r.Outcome = None,
        family: r.Family = "log",
        synthetic: r.Synthetic = False,
        window: o.Window = 1,
        lag: o.Lag = 1,
        fixed_effects: r.FixedEffects = "region",
        date_effects: o.DateEffects = False,
        region_trends: r.RegionTrends = False,
        weights: r.Weights = None,
        **options: Unpack[o.GrowthRegression],
    ) -> None:
        self._link = GrowthLink.choose(**o.among(options, o.Link))
        terms = o.among(options, o.Terms) | {"delay": options.get("delay"), "controls": controls}
        if isinstance(terms["covariates"], pd.DataFrame) and terms["exog"] is None:
            terms["exog"], terms["covariates"] = terms["covariates"], ()
        data, named = with_exog(data, terms)
        growth = o.among(options, o.Growth) | {"window": window, "lag": lag}
        effects = [term for term in dict.fromkeys(as_terms(fixed_effects) + ["date"] * date_effects) if term != "none"]
        panel = as_panel(data)
        if (total := find_total(panel)) is not None:
            warnings.warn(f"{total} is the sum of the other regions, and is left out.", DataWarning, stacklevel=3)
            panel = panel.select(only=[region for region in panel.regions if region != total])
        self._specification = RegressionSpecification(
            panel, named, growth, outcome, weights, effects, region_trends, family
        )
        self._synthetic = synthetic
        if synthetic:
            _check_synthetic(self._specification)
        self._sample, doubts = self._specification.sample()
        if as_panel(data).releases is not None:
            doubts = [*doubts, _LATE_REPORTS]
        for doubt in doubts:
            warnings.warn(doubt, DataWarning, stacklevel=3)

    def to_frame(self) -> pd.DataFrame:
        """The rows of the regression by region and date: ``growth``, the terms, and ``weight``.

        A Poisson regression has the ``count`` a day, and the terms' running totals.
        """
        weights = pd.Series(self._sample.weights, self._sample.outcome.index, name="weight")
        outcome = self._sample.outcome.rename("growth" if self._sample.levels is None else "count")
        return pd.concat([outcome, self._sample.terms, weights], axis=1)

    @o.takes_options
    def fit(
        self,
        *,
        cov: r.Cov = None,
        cluster: o.Cluster = None,
        bandwidth: r.Bandwidth = None,
        draws: r.Draws = None,
        seed: r.Seed = None,
        placebo: o.Placebo = None,
    ) -> PolicyResults:
        """Estimate the effects, and check the design; a check that fails gives an ``InferenceWarning``.

        Parameters
        ----------
        placebo : int, optional
            Sets of invented adoption dates for a randomisation p-value. With 0, not even the quick check invents any.

        Returns
        -------
        PolicyResults or SyntheticResults

        Notes
        -----
        The errors are differences of measurement errors, and so autocorrelated. Clustered errors are scaled by
        G/(G−1) · (N−1)/(N−K), and tested on G − 1 degrees of freedom. K counts the slopes, the effects that do not
        lie within clusters, and one constant. ``bootstrap`` keeps those errors, and takes p-values and intervals
        from the wild cluster bootstrap. The default is the ``jackknife`` for counts, with fewer than 30 clusters, or
        where fewer than 5 adopt a policy. Unless ``cluster`` names them, the clusters are the groups of regions that
        adopted the policies together, or else the regions.
        """
        if self._synthetic:
            given = {"cov": cov, "bandwidth": bandwidth, "draws": draws, "seed": seed, "placebo": placebo or None}
            for name in (name for name in given if given[name] is not None):
                raise OptionError(f"A synthetic control takes its errors from the donors, so it cannot use {name}.")
            # A keyword of the constructor decides the type, which an annotation cannot say.
            results = cast(PolicyResults, self._synthetic_control(cluster))
        else:
            results = self._regression(
                Covariance.choose(self._specification, self._sample, cov, cluster, bandwidth, draws, seed), placebo
            )
        for doubt in results.doubts:
            warnings.warn(doubt, InferenceWarning, stacklevel=3)
        return results

    def _synthetic_control(self, cluster: str | Sequence[str] | None) -> SyntheticResults:
        own = self._specification
        clusters = find_clusters(own.panel, own.terms, cluster)
        checks = check_design(
            own.panel, own.daily, own.terms, None, counted=own.counted, clusters=clusters, log_window=WEEK
        )
        return SyntheticResults(own, self._sample, self._link, checks, clusters)

    def _regression(self, covariance: Covariance, placebo: int | None) -> PolicyResults:
        specification, sample = self._specification, self._sample
        effects = specification.effects(sample)
        check_identified(sample.terms, effects, specification.policies)
        fit = regress(sample, effects, covariance)
        checks = check_design(
            specification.panel,
            specification.daily,
            {**specification.terms, "date_effects": "date" in specification.fixed_effects},
            partial(_refit, sample, fit, covariance.spread(effects)),
            placebo=placebo,
            quick_draws=_QUICK_DRAWS if len(sample.outcome) < _MANY_ROWS else _FEW_DRAWS,
            df=fit.df if fit.jackknife is None else fit.jackknife.df()[: len(specification.policies) or None].min(),
            seed=covariance.seed,
            counted=specification.counted,
            clusters=covariance.level,
            log_window=specification.growth["window"] if specification.family == "log" else None,
        )
        return PolicyResults(Setting(specification, sample, covariance, self._link, checks), fit)


PolicyRegression.__doc__ = documented(PolicyRegression.__doc__, PolicyRegression.__init__)


def _check_synthetic(specification: RegressionSpecification) -> None:
    terms, growth = specification.terms, specification.growth
    given = {name: len(terms[name]) > 0 for name in ("covariates", "controls", "feedback_on")}
    given |= {
        "feedback": terms["feedback"],
        "family": specification.family != "log",
        "zeros": growth["zeros"] != "auto",
    }
    given |= {name: growth[name] != 1 for name in ("window", "lag")}
    given |= {name: growth[name] is not None for name in ("floor", "tests")}
    given |= {"weights": specification.weights is not None, "region_trends": specification.region_trends}
    given |= {"fixed_effects": set(specification.fixed_effects) - {"date"} != {"region"}}
    if unusable := [name for name in given if given[name]]:
        raise OptionError(
            f"A synthetic control matches the counts before adoption, and cannot use {listing(unusable)}. Leave that "
            "out, or leave out --synthetic."
        )
    if len(specification.policies) != 1:
        raise OptionError("A synthetic control takes one policy. Give each a --column of its own.")


def _refit(
    sample: RegressionSample, fit: RegressionFit, spread: Spread, daily: pd.DataFrame, without: str | None
) -> tuple[Floats, Floats]:
    """For counts this is one step of the iteration, from the fit."""
    others, root = sample.terms.loc[:, sample.terms.columns != without], np.sqrt(fit.weights)[:, None]
    rows = fit.effects.remove(np.column_stack([fit.outcome, others, sample.as_terms(daily)])) * root
    outcome, terms, invented = np.split(rows, [1, 1 + others.shape[1]], axis=1)
    return added_alone(outcome[:, 0], terms, invented, spread)


def credible_fit(panel: Panel, *, placebo: int | None = None, seed: int | None = None, **options: Any) -> PolicyResults:
    """The regression for a reader who has not chosen one: with feedback, and date effects where regions allow them.

    The errors suit the number of regions. ``options`` are those of ``PolicyRegression``, and overrule these choices.
    """
    regions, options = len(panel.regions), {"feedback": True, **options}
    cov: r.Cov = "driscoll-kraay" if regions == 1 else None
    if regions > 1 and "date_effects" not in options:
        # Date effects absorb a policy that all regions adopt at once. Any other fault comes up again below.
        with suppress(DataError):
            return PolicyRegression(panel, date_effects=True, **options).fit(cov=cov, placebo=placebo, seed=seed)
    return PolicyRegression(panel, **options).fit(cov=cov, placebo=placebo, seed=seed)
