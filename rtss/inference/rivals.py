"""Parameters that fit nearly as well as the maximum. The bands of Rt allow for them."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import softmax

from rtss.inference.likelihood import free_combinations
from rtss.inference.parameters import Parameter
from rtss.inference.profile import Point, profile
from rtss.runtime.arrays import Floats
from rtss.statespace.region import RHO, SCALE, SIGMA_R, Draw

PERSISTENCES = (0.6, 0.8, 0.9, 0.95, 0.98)
_RIVALS = 20


def sigma_grid(best: Floats) -> Floats:
    """It passes through the maximum, to which it shrinks as the sample grows. Its range is one of growth rates."""
    sigmas = max(best[SIGMA_R], 1e-3) * 1.5 ** np.arange(-20, 25)
    return sigmas[(sigmas * best[SCALE] > 3e-4) & (sigmas * best[SCALE] < 0.3)]


def grid_rivals(maximum: Point) -> list[Draw]:
    """Values of sigma_r and rho from a grid, each as often as its likelihood deserves.

    In a short series the maximum often has no shocks to Rt at all, and bands that trust it cover half the time.
    """
    best, size = maximum.theta, len(maximum.theta)
    if not maximum.free[SIGMA_R] or maximum.exact:
        return []
    rhos = [best[RHO], *PERSISTENCES] if maximum.free[size + RHO] else [best[RHO]]
    combinations = _combinations(maximum)
    weights, draws = [], []
    for sigma, rho in product(sigma_grid(best), rhos):
        theta = best.copy()
        theta[SIGMA_R], theta[RHO] = sigma, rho
        llf, draw = profile(maximum.likelihood, theta, combinations)
        weights.append(llf + np.log(sigma))
        draws.append(draw)
    return in_proportion(draws, weights)


def in_proportion(draws: Sequence[Draw], log_weights: Sequence[float]) -> list[Draw]:
    """Each draw as often as its weight deserves."""
    chosen = np.searchsorted(np.cumsum(softmax(log_weights)), (np.arange(_RIVALS) + 0.5) / _RIVALS)
    return [draws[index] for index in chosen]


def normal_rivals(maximum: Point, parameters: Sequence[Parameter]) -> list[Draw]:
    """Pairs of opposite draws from the estimates' normal distribution."""
    free = np.flatnonzero(maximum.free[: len(parameters)])
    if maximum.exact or not len(free):
        return []
    spread = np.nan_to_num(maximum.covariance[: len(free), : len(free)])
    steps = np.random.default_rng(0).multivariate_normal(
        np.zeros(len(free)), spread, _RIVALS // 2, check_valid="ignore"
    )
    lower, upper = np.transpose([each.bounds for each in parameters])
    upper[RHO] = max(1, maximum.theta[RHO])
    thetas = np.tile(maximum.theta, (_RIVALS, 1))
    thetas[:, free] += np.vstack([steps, -steps])
    deviations = [each.kind == "sd" for each in parameters]
    thetas = np.clip(np.where(deviations, np.abs(thetas), thetas), lower, upper)
    fits = [profile(maximum.likelihood, theta, _combinations(maximum)) for theta in thetas]
    return [draw for llf, draw in fits if np.isfinite(llf)]


def _combinations(maximum: Point) -> Floats:
    return free_combinations(np.where(maximum.free[len(maximum.theta) :], np.nan, maximum.beta))
