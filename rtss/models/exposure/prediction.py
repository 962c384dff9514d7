"""Predictions and simulations of the sums that the exposure filter observes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from statsmodels.tsa.base.prediction import PredictionResults

from rtss.epidemic.panel import parse_date
from rtss.errors import OptionError, check_level
from rtss.runtime.arrays import Floats
from rtss.statespace.laplace import CountSystem

# numpy draws no Poisson count with a much larger mean.
_LARGEST_MEAN = 1e18


class Origin(NamedTuple):
    """The sum on the eve of some days, the state's mean and covariance on the first, and the design on each."""

    exposure: float
    mean: Floats
    cov: Floats
    design: Floats


class SumPrediction(PredictionResults):
    """statsmodels' results of a prediction, for sums that are log-normal. Their intervals are symmetric in logs."""

    def __init__(self, log_median: Floats, log_variance: Floats, log_mean: Floats, dates: pd.DatetimeIndex) -> None:
        self._log_median, self._log_sd = log_median, np.sqrt(log_variance)
        with np.errstate(over="ignore"):
            mean, variance = np.exp(log_mean), np.exp(2 * log_mean) * np.expm1(log_variance)
        super().__init__(pd.Series(mean, dates), pd.Series(variance, dates), row_labels=dates)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that miss the sum with the probability ``alpha``."""
        check_level(1 - alpha)
        margin = ndtri(1 - alpha / 2) * self._log_sd
        with np.errstate(over="ignore"):
            ends = {"lower": np.exp(self._log_median - margin), "upper": np.exp(self._log_median + margin)}
        return pd.DataFrame(ends, self.row_labels)


def day_number(option: str, day: Any, dates: pd.DatetimeIndex) -> int:
    """The place of a date or a number among the days of a sample, or after them."""
    is_number = isinstance(day, int | np.integer)
    number = int(day + len(dates) * (day < 0)) if is_number else (parse_date(option, day) - dates[0]).days
    if number < 0:
        raise OptionError(f"{option} is {day!r}, before the sample. Give {dates[0]:%Y-%m-%d} or a later day.")
    return number


def count_variance(log_median: Floats, dispersion: float) -> Floats:
    """That of the logarithm of a count, given its mean."""
    return np.exp(-np.maximum(log_median, 0)) + dispersion


def log_moments(system: CountSystem, params: Mapping[str, float], origin: Origin) -> tuple[Floats, Floats]:
    """By day, the mean and the variance of log E(I_t | I_t−1, θ_t), given what is known at the origin.

    log I_t = log I_t−1 + z_t' α_t + e_t is carried as a further state, in which the counts' noise e accumulates.
    """
    size, found = system.size, []
    mean, cov = np.append(origin.mean, np.log(origin.exposure)), np.pad(origin.cov, (0, 1))
    step, transition = np.eye(size + 1), np.eye(size + 1)
    transition[:size, :size] = system.transition
    for design in origin.design:
        step[-1, :size] = design
        mean, cov = step @ mean, step @ cov @ step.T
        found.append((mean[-1], cov[-1, -1]))
        shocks = np.append(system.shocks(params), count_variance(mean[-1], params.get("dispersion", 0.0)))
        mean, cov = transition @ mean, transition @ cov @ transition.T + np.diag(shocks)
    means, variances = np.reshape(found, (-1, 2)).T
    return means, variances


def draw_sums(
    system: CountSystem, params: Mapping[str, float], origin: Origin, draws: int, rng: np.random.Generator
) -> Floats:
    """By day and draw, I_t ~ Poisson(I_t−1 exp z_t' α_t), or its negative binomial."""
    states = rng.multivariate_normal(origin.mean, origin.cov, draws, check_valid="ignore")
    sums, dispersion = [np.full(draws, origin.exposure)], params.get("dispersion", 0.0)
    for design in origin.design:
        mixing = rng.gamma(1 / dispersion, dispersion, draws) if dispersion else 1.0
        means = sums[-1] * mixing * np.exp(np.minimum(states @ design, np.log(_LARGEST_MEAN)))
        sums.append(rng.poisson(np.minimum(means, _LARGEST_MEAN)).astype(float))
        states = states @ system.transition.T + np.sqrt(system.shocks(params)) * rng.standard_normal(states.shape)
    return np.array(sums[1:])
