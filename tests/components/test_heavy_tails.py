"""Steps whose sizes follow Student's t."""

import numpy as np
import pytest
from scipy import stats

import rtss
from rtss.components import Steps
from rtss.errors import OptionError


@pytest.mark.parametrize("df", [1, 3, 30])
def test_the_mixture_of_normals_is_students_t(df):
    sds, sizes = np.array(Steps(sd=0.2, df=df).block(5).jump_sds), np.linspace(-2, 2, 41)
    mixture = stats.norm.cdf(sizes[:, None] / sds).mean(axis=1)
    np.testing.assert_allclose(mixture, stats.t.cdf(sizes / 0.2, df), atol=0.005)


def test_heavy_tails_allow_a_rare_large_step_among_small_ones():
    rt = np.exp(np.repeat([0.05, 0.0, 0.06, 0.0, -0.7], 25))
    cases = rtss.simulate(rt, initial_cases=20_000, seed=1).cases()
    normal, heavy = (rtss.RenewalModel(cases, dynamics=Steps(sd=0.05, df=df)).fit() for df in (None, 1))
    assert heavy.llf > normal.llf + 10
    np.testing.assert_allclose(heavy.rt()["rt"].iloc[98:103], rt[98:103], atol=0.03)


@pytest.mark.parametrize("options", [{"df": 0}, {"df": 3, "dates": "2021-03-01"}])
def test_tails_that_cannot_be_had_are_refused(options):
    with pytest.raises(OptionError, match="df="):
        Steps(**options)
