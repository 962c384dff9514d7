"""The gamma distribution function. scipy's takes longer to import than a run spends on all its delays."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtss.runtime.arrays import Floats

# Beyond this the series is long, and its first term loses digits.
_LARGEST_SHAPE = 100


def gamma_cdf(shape: ArrayLike, x: ArrayLike) -> Floats:
    """P(X ≤ x) for a gamma distribution of scale 1: the sum over n ≥ 0 of exp(−x) x^(shape + n) / Γ(shape + n + 1)."""
    shape = np.asarray(shape, dtype=float)
    if shape.max() > _LARGEST_SHAPE:
        from scipy.special import gammainc

        return gammainc(shape, x)
    x = np.minimum(x, _far_tail(shape))
    with np.errstate(divide="ignore"):
        first = np.exp(shape * np.log(x) - x - np.vectorize(math.lgamma, otypes=[float])(shape + 1))
    ratios = x[..., None] / (shape[..., None] + np.arange(1, int(_far_tail(x.max()))))
    return first * (1 + ratios.cumprod(axis=-1).sum(axis=-1))


def _far_tail(mean: Floats) -> Floats:
    """What a gamma or Poisson variable exceeds with a probability too small for a float to add to 1."""
    return mean + 9 * np.sqrt(mean) + 36
