"""Durbin and Koopman's linear Gaussian approximation, and the Laplace likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, gammaln
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE
from statsmodels.tsa.statespace.mlemodel import MLEModel

from rtss.errors import FitError
from rtss.runtime.arrays import Floats
from rtss.statespace.count_filter import MOST_ITERATIONS, linearise, longest_step

_LAST_STEP = 1e-8


@dataclass(frozen=True)
class CountSystem:
    """The counts, and the states that explain them: level, slope, coefficients, then seasonal effects.

    ``prior`` is the covariance of the seasonal effects. The other states start diffuse.
    """

    counts: Floats
    exposures: Floats
    design: Floats
    prior: Floats
    slope: bool

    @property
    def size(self) -> int:
        return self.design.shape[1]

    @property
    def diffuse(self) -> int:
        return self.size - len(self.prior)

    def shocks(self, params: Mapping[str, float]) -> Floats:
        variances = [params["q"], params["q_slope"]] if self.slope else [params["q"]]
        return np.pad(variances, (0, self.size - len(variances)))

    @property
    def transition(self) -> Floats:
        transition = np.eye(self.size)
        transition[0, 1 : 1 + self.slope] = 1
        return transition

    def initial_state(self) -> Floats:
        """Stacked as the compiled filter takes it."""
        diffuse = np.diag(np.arange(self.size) < self.diffuse)
        return np.vstack([np.pad(self.prior, (self.diffuse, 0)), diffuse, np.zeros(self.size)])


class Approximation(MLEModel):
    """The Gaussian model with the same slope and curvature as the counts' density, at a path of the signal."""

    def __init__(self, system: CountSystem, params: Mapping[str, float], signal: Floats) -> None:
        values, noises = linearise(system.counts, system.exposures, signal, params.get("dispersion", 0.0))
        initialization = Initialization(system.size)
        initialization.set((0, system.diffuse), "diffuse")
        if len(system.prior):
            initialization.set((system.diffuse, system.size), "known", stationary_cov=system.prior)
        super().__init__(values, k_states=system.size, k_posdef=1 + system.slope, initialization=initialization)
        self.ssm.filter_univariate = True
        self["design"] = system.design.T[None]
        self["obs_cov"] = np.nan_to_num(noises, nan=1.0)[None, None]
        self["selection"] = np.eye(system.size, 1 + system.slope)
        self["state_cov"] = np.diag(system.shocks(params)[: 1 + system.slope])
        self["transition"] = system.transition

    def log_density(self, signal: Floats) -> Floats:
        noises = self["obs_cov"].ravel()
        return -0.5 * (np.log(2 * np.pi * noises) + (self.endog[:, 0] - signal) ** 2 / noises)


def approximate(
    system: CountSystem, params: Mapping[str, float], start: Floats, *, iterate: bool
) -> tuple[Floats, float]:
    """The path of the signal at which to approximate, and the Laplace log-likelihood.

    The path is ``start`` itself, or with ``iterate`` the most probable one.
    """
    signal = start
    for iteration in range(MOST_ITERATIONS):
        approximation = Approximation(system, params, signal)
        smoothed = approximation.ssm.smooth(smoother_output=SMOOTHER_STATE)
        fitted = np.einsum("ti,it->t", system.design, smoothed.smoothed_state)
        if not iterate or np.nanmax(np.abs(fitted - signal)) < _LAST_STEP:
            exact = _log_density(system.counts, system.exposures * np.exp(fitted), params.get("dispersion", 0.0))
            return signal, float(smoothed.llf + np.nansum(exact - approximation.log_density(fitted)))
        signal = signal + np.clip(fitted - signal, -longest_step(iteration), longest_step(iteration))
    raise FitError("The search for the most probable path did not converge. Fit without iterate.")


def _log_density(counts: Floats, means: Floats, dispersion: float) -> Floats:
    """Poisson, or negative binomial with the variance mean + dispersion × mean²."""
    if dispersion == 0:
        return counts * np.log(means) - means - gammaln(counts + 1)
    size = 1 / dispersion
    ways = -betaln(size, counts + 1) - np.log(size + counts)
    return ways - size * np.log1p(means / size) - counts * np.log1p(size / means)
