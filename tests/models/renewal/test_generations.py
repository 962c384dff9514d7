"""The case reproduction number, and a generation time that changes."""

import numpy as np
import pandas as pd
import pytest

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


def test_a_generation_time_that_shortens_is_no_rise_in_rt():
    rng, times = np.random.default_rng(0), [as_generation_time(spec) for spec in ((6, 2), (3, 1.5))]
    cases = list(100 * np.exp(0.03 * np.arange(40)))
    for day in DAY:
        pmf = times[int(day >= 60)].pmf
        cases.append(rng.poisson(1.2 * pmf[1:] @ cases[: -len(pmf) : -1]))
    cases = pd.Series(cases[40:], pd.date_range("2021-01-01", periods=len(DAY)))
    plain = rtss.RenewalModel(cases, generation_time=(6, 2)).fit()
    told = rtss.RenewalModel(cases, generation_time=(6, 2), generation_time_from={"2021-03-02": (3, 1.5)}).fit()
    assert plain.rt()["rt"].iloc[90] > 1.4
    table = told.rt()
    np.testing.assert_allclose(table["rt"].iloc[10:], 1.2, atol=0.03)
    np.testing.assert_allclose(table["rt_filtered"].iloc[30:], 1.2, atol=0.1)
    assert table["growth_rate"].iloc[[40, 90]].tolist() == pytest.approx([0.0306, 0.0622], abs=0.003)
    assert "before 2021-03-02" in told.assumptions and not told.misfit_note
