"""The types of the arrays that the numerical code passes around, and what would otherwise need scipy at start-up."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def normal_cdf(scores: ArrayLike) -> Floats:
    """scipy's ``ndtr``, whose import takes longer than the fit of a region."""
    return np.vectorize(math.erfc, otypes=[float])(np.multiply(scores, -math.sqrt(0.5))) / 2
