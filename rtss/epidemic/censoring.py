"""Reports that are known only to lie in a range, such as '<5' or below a limit of detection."""

import numpy as np
from scipy.special import gammainc

from rtss.runtime.arrays import Floats


def within_range(lower: Floats, upper: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of a gamma variable that lies in a range. Far outside it, the nearer end and 0."""
    shape, scale = mean**2 / variance, variance / mean
    chance, first, second = (gammainc(shape + k, upper / scale) - gammainc(shape + k, lower / scale) for k in range(3))
    likely, divisor = chance > 1e-12, np.maximum(chance, 1e-12)
    middle = np.where(likely, mean * first / divisor, mean).clip(lower, upper)
    return middle, likely * np.maximum((mean**2 + variance) * second / divisor - middle**2, 0)


def stand_ins(lower: Floats, upper: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Values, and what to add to their variance, that pull on the mean as the chance of the range does.

    That chance has the slope (m − mean) / variance and the curvature (variance − v) / variance², where m and v are the
    moments within the range. The stand-in has that slope. It has that curvature too, unless its value would then be
    negative, or so vague that a mean far above the range would pass.
    """
    middle, spread = within_range(lower, upper, mean, variance)
    factor = np.minimum(variance / np.maximum(variance - spread, 1e-12), 1 + (upper - lower) ** 2 / variance)
    factor = np.minimum(factor, 0.9 * mean / np.maximum(mean - middle, 1e-12))
    factor = np.where(lower > 0, 1, factor.clip(1))
    return mean + factor * (middle - mean), (factor - 1) * variance
