"""The case reproduction number."""

import numpy as np

import rtss
from rtss.epidemic.delays import as_generation_time

DAY = np.arange(120)


def test_the_case_reproduction_number_falls_before_a_step_in_rt():
    rt, pmf = np.where(DAY < 60, 1.3, 0.8), as_generation_time(None).pmf
    table = rtss.RenewalModel(rtss.simulate(rt, initial_cases=300, seed=1).cases()).fit().case_rt(draws=200)
    truth = np.correlate(np.pad(rt, (0, len(pmf) - 1), "edge"), pmf)
    np.testing.assert_allclose(table["case_rt"].iloc[10:100], truth[10:100], atol=0.04)
    assert ((table["case_rt_lower"] < truth) & (truth < table["case_rt_upper"])).iloc[10:100].mean() > 0.8
    assert table["case_rt"].iloc[-5:].isna().all()
