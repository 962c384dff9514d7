"""Policies with a strength, conditions, and the policies of weekly and monthly rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rtss
from rtss.covariates.regressors import regressors
from tests.covariates.panels import make_panel, march

LEVELS = [0, 0, 2, 3, 4, 3, 1, 0, 3, 3]


@pytest.fixture(scope="module")
def panel():
    return make_panel("a", 10, level=LEVELS, x=np.arange(10.0), tier=list("llhhhlllhh"), start=march(a=5))


def test_a_column_gives_strengths_and_a_condition_gives_0_and_1(panel):
    terms = regressors(panel, policies=["level", "level>=3", "tier == 'h'", "level/4"], policy_lag=1)
    lagged = np.array([0, *LEVELS[:-1]])
    assert_allclose(terms, np.column_stack([lagged, lagged >= 3, [0, 0, 0, 1, 1, 1, 0, 0, 0, 1], lagged / 4]))


def test_a_supposed_condition_holds_inside_terms_too(panel):
    options = {"policies": "level>=3", "covariates": "level>=3:x"}
    assert regressors(panel, **options)["level>=3:x"].sum() == 3 + 4 + 5 + 8 + 9
    assert not regressors(panel, **options, suppose={"level>=3": 0}).any(axis=None)


def test_policies_move_to_other_dates(panel):
    terms = regressors(panel, policies=["level", "start"], moved={"level": -2, "start": -3})
    assert terms["level"].tolist() == [*LEVELS[2:], 3, 3]
    assert terms["start"].tolist() == [0] + [1] * 9


@pytest.mark.parametrize(
    ("policy", "message"), [("tier", "give a condition"), ("levle>=3", "Did you mean 'level'"), ("C(level)", "several")]
)
def test_mistakes(panel, policy, message):
    with pytest.raises(rtss.RtssError, match=message):
        regressors(panel, policies=policy)


@pytest.mark.parametrize(("frequency", "period"), [("W-SUN", "W-SUN"), ("ME", "M")])
def test_a_rows_policy_holds_for_its_period_even_without_a_count(frequency, period):
    dates = pd.date_range("2024-01-01", periods=12, freq=frequency)
    rows = pd.DataFrame({"date": dates, "cases": 500.0, "closed": [0, 0, 0, 1, 1, 0, 0, 0.5, 0.5, 0, 0, 0]})
    rows.loc[4, "cases"] = np.nan
    closed = regressors(rtss.read_panel(rows, cases="cases", counts="new"), policies="closed")["closed"].droplevel(0)
    assert closed.tolist() == rows["closed"].set_axis(dates.to_period(period))[closed.index.to_period(period)].tolist()


def test_the_weekly_case_has_its_known_effect(shared):
    panel = rtss.read_panel(shared / "cases" / "weekly_policy.csv")
    fit = rtss.PolicyRegression(panel, policies="closed", delay=0, date_effects=True).fit()
    assert fit.params["closed"] == pytest.approx(-0.04, abs=5e-4)
