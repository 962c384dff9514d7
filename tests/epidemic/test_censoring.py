"""Reports in a range, against scipy's gamma distribution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rtss.epidemic.censoring import stand_ins, within_range


@pytest.mark.parametrize(("lower", "upper", "mean"), [(0, 4.5, 1.5), (0, 4.5, 9), (0.5, 4.5, 0.8), (0, 100, 120)])
def test_moments_within_a_range(lower, upper, mean):
    variance = mean + 0.1 * mean**2
    gamma, within = stats.gamma(mean**2 / variance, scale=variance / mean), {"lb": lower, "ub": upper}
    first, second = (gamma.expect(lambda x, power=power: x**power, **within, conditional=True) for power in (1, 2))
    assert within_range(*np.array([lower, upper, mean, variance])) == pytest.approx((first, second - first**2), 1e-5)


@given(st.floats(1e-6, 1e5), st.sampled_from([0, 0.5]))
def test_a_stand_in_is_positive_and_pulls_as_the_range_does(mean, lower):
    arguments = np.array([lower, 4.5, mean, mean + 0.1 * mean**2])
    value, added = stand_ins(*arguments)
    assert 0 <= value <= 4.5
    assert (value - mean) / (arguments[3] + added) == pytest.approx((within_range(*arguments)[0] - mean) / arguments[3])
