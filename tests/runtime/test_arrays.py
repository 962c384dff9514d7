"""The stand-in for scipy gives scipy's numbers."""

import numpy as np
from scipy.special import ndtr

from rtss.runtime.arrays import normal_cdf


def test_normal_cdf_is_scipys():
    scores = np.append(np.linspace(-37, 37, 5001), [np.inf, -np.inf, np.nan])
    np.testing.assert_allclose(normal_cdf(scores), ndtr(scores), rtol=0, atol=1e-15)
    np.testing.assert_allclose(normal_cdf(scores), ndtr(scores), rtol=1e-12)
    assert normal_cdf(0) == 0.5
    assert normal_cdf(np.empty((0, 2))).shape == (0, 2)
