"""The grid filter's specification, its likelihood and its three passes."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax

from rtss import options as o
from rtss.covariates.smoothing import Smoothing, smoothed_counts
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.panel import Panel, as_panel
from rtss.errors import DataError, InferenceWarning, listing
from rtss.inference.maximum import Maximum
from rtss.inference.parameters import Parameter, check_fixed
from rtss.models.grid.filtering import GridFilter
from rtss.models.grid.likelihood import RtGrid
from rtss.models.grid.results import GridResults, ProfiledFit
from rtss.models.likelihood import LikelihoodModel
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run

SIGMA = Parameter("sigma", 0.25, "scale", search=(0.001, 10))
P = Parameter("p", 0.5, "positive", search=(1e-5, 1))


class GridModel(LikelihoodModel, name="grid"):
    """The Bayesian grid filter of Systrom (2020), after Bettencourt and Ribeiro (2008).

    Parameters
    ----------
    data : Series or Panel
        New counts by date, of one region.
    gamma : float, default 1/7
        The reciprocal of the serial interval.
    likelihood : {"poisson", "negative-binomial"}, default "poisson"
        The second has the mean λ and the variance λ / p.
    window : int, default 7
        The days of the Gaussian window that smooths the counts. A window of 1 does not smooth.

    Notes
    -----
    With k the smoothed and rounded count::

        k_t ~ Poisson(k_t−1 exp(γ (R_t − 1)))       R_t ~ N(R_t−1, σ²), renormalised on the grid

    References
    ----------
    Bettencourt and Ribeiro (2008), Real time Bayesian estimation of the epidemic potential of emerging infectious
    diseases. Systrom (2020), Estimating COVID-19's Rt in real-time.

    Examples
    --------
    >>> import rtss
    >>> results = rtss.GridModel(rtss.read_panel("example", only="Alder")).fit(fix={"sigma": 0.1})
    >>> list(results.intervals(levels=0.9))
    ['smoothed_cases', 'mode', 'mean', 'lower_90', 'upper_90']
    """

    needs_counts = _uses_threads = True
    _tolerance = 2e-3
    _pooled_results = ProfiledFit

    def __init__(
        self,
        data: pd.Series | Panel,
        *,
        likelihood: o.Likelihood = "poisson",
        first_prior: o.FirstPrior = "flat",
        window: o.Window = 7,
        window_sd: o.WindowSd = None,
        start_rule: o.StartRule = "cutoff",
        cutoff: o.Cutoff = None,
        look_ahead: o.LookAhead = False,
        rt_max: o.RtMax = 12,
        rt_step: o.RtStep = 0.01,
        zeros: o.Zeros = "auto",
        **options: Unpack[o.Link],
    ) -> None:
        self.parameters = [SIGMA] if likelihood == "poisson" else [SIGMA, P]
        grid = RtGrid(GrowthLink.choose(**o.among(options, o.Link)), rt_max, rt_step)
        smoothing = Smoothing(window, window_sd, start_rule, cutoff)
        counts = smoothed_counts(as_panel(data), None, smoothing, zeros=zeros)
        self._filter = GridFilter(counts, smoothing, grid, grid.log_prior(first_prior), look_ahead)

    def loglike(self, params: Mapping[str, float]) -> float:
        """The log-likelihood of the smoothed counts, without the far tails of each day's posterior."""
        return self._filter.loglike(params)

    def results(self, maximum: Maximum) -> GridResults:
        return GridResults(self, maximum, self._filter)

    @o.takes_options
    def fit(self, *, fix: o.Fix = None) -> GridResults:
        """Choose ``sigma``, and ``p`` if there is one, by maximum likelihood."""
        results = super().fit(fix=fix)
        if results.edge_note:
            warnings.warn(results.edge_note, InferenceWarning, stacklevel=3)
        return results

    @classmethod
    def fit_panel(cls, panel: Panel, run: Run, *, pool: o.Pool = True, fix: o.Fix = None, **options: Any) -> PanelFit:
        """Fit every region, with one warning for all that reach the edge of the grid.

        :meta private:
        """
        fit = super().fit_panel(panel, run, pool=pool, fix=fix, **options)
        if edged := [name for name, each in fit.regions.items() if isinstance(each, GridResults) and each.edge_note]:
            where = listing(edged, 5)
            message = f"The posterior has mass at the edge of the grid in {where}. See the days flagged edge."
            warnings.warn(message, InferenceWarning, stacklevel=3)
        return fit

    def profile(self, sigmas: ArrayLike, *, p: float | None = None) -> pd.Series:
        """The log-likelihood at each σ, and at ``p`` if the model has one (default 0.5).

        It leaves out the far tails of each day's posterior. That shows only at a σ much too small for the data,
        where the value falls below the exact one, ``fit(fix=...).llf``.
        """
        others = {parameter.name: parameter.start for parameter in self.parameters}
        others |= check_fixed(self.parameters, None if p is None else {"p": p})
        values = [check_fixed([SIGMA], {"sigma": sigma})["sigma"] for sigma in np.atleast_1d(sigmas)]
        likelihoods = self._filter.log_likelihoods(others)
        loglikes = [self._filter.pruned_loglike(likelihoods, sigma) for sigma in values]
        return pd.Series(loglikes, pd.Index(values, name="sigma"), name="loglike")

    @staticmethod
    def rt_likelihood(
        counts: ArrayLike, *, gamma: float | None = None, generation_time: o.GenerationTime = None, p: float = 1
    ) -> pd.DataFrame:
        """The likelihood of Rt for each step of some counts, such as ``[20, 40, 55, 90]``, scaled to sum to 1.

        One row for each Rt and one column for each step, so that ``.plot()`` draws it. A ``p`` below 1 makes the
        counts negative binomial.
        """
        values = pd.to_numeric(pd.Series(np.ravel(counts)), errors="coerce").to_numpy(dtype=float)
        if len(values) < 2 or not (np.isfinite(values).all() and (values[:-1] > 0).all() and values[-1] >= 0):
            raise DataError("The likelihood needs two or more counts, all but the last above zero, as in [20, 40].")
        grid = RtGrid(GrowthLink.choose(gamma, generation_time))
        logs = grid.log_likelihoods(values[:-1], values[1:], check_fixed([P], {"p": p})["p"])
        steps = [f"{before:g} → {after:g}" for before, after in pairwise(values)]
        return pd.DataFrame(softmax(logs, axis=1).T, pd.Index(grid.values, name="rt"), steps)
