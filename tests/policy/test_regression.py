from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rtss
from rtss import PolicyRegression
from rtss.epidemic.panel import take_rows
from tests.covariates.panels import make_panel, march
from tests.policy.simulated import simulate

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")
TERMS = {"policies": ["order", "masks"], "covariates": "x"}


@pytest.fixture(scope="module")
def panel():
    """Unbalanced: each pair of regions starts a day later."""
    full = simulate(1, effect=lambda since: -0.05 - 0.004 * since)
    return take_rows(full, np.arange(12 * 40) % 40 >= np.arange(12 * 40) // 80)


def dense(frame, dates=False, trends=False):
    """The same regression by statsmodels, with a column for every effect."""
    regions = pd.get_dummies(frame.index.get_level_values("region"), dtype=float).to_numpy()
    days = pd.factorize(frame.index.get_level_values("date"), sort=True)[0]
    parts = [frame.drop(columns=["growth", "weight"]), regions]
    parts += [(regions * days[:, None])[:, int(dates) :]] * trends + [np.eye(days.max() + 1)[days][:, 1:]] * dates
    return sm.WLS(frame["growth"].to_numpy(), np.hstack(parts), frame["weight"].to_numpy()), days


# The coefficient of "order", its standard error and its p-value from pyfixest 0.60's feols.
@pytest.mark.parametrize(
    ("dates", "weights", "cov", "expected"),
    [
        (False, None, "clustered", [-0.07093608166, 0.01708270214, 0.001609606598]),
        (False, None, "classical", [-0.07093608166, 0.0462333157, 0.1257018209]),
        (False, None, "robust", [-0.07093608166, 0.05023358379, 0.1586484923]),
        (True, None, "clustered", [-0.06848703316, 0.02556775319, 0.02145992436]),
        (True, None, "classical", [-0.06848703316, 0.05363320915, 0.2023888036]),
        (True, None, "robust", [-0.06848703316, 0.05671708331, 0.2279730951]),
        (True, "size", "clustered", [-0.08031265417, 0.02412914641, 0.006729719512]),
        (True, "size", "classical", [-0.08031265417, 0.05473483866, 0.1431097456]),
        (True, "size", "robust", [-0.08031265417, 0.06044377774, 0.1847284435]),
    ],
)
def test_matches_pyfixest(panel, dates, weights, cov, expected):
    results = PolicyRegression(panel, **TERMS, date_effects=dates, weights=weights).fit(cov=cov)
    assert_allclose(results.parameter_table().loc["order", ["estimate", "std_error", "p_value"]], expected, rtol=1e-7)


@pytest.mark.parametrize("dates", [False, True])
@pytest.mark.parametrize("trends", [False, True])
def test_matches_dense_least_squares(panel, dates, trends):
    model = PolicyRegression(panel, **TERMS, date_effects=dates, region_trends=trends, weights="size")
    reference, days = dense(model.to_frame(), dates, trends)
    results, expected = model.fit(cov="classical"), reference.fit()
    assert_allclose(results.params, expected.params[:3])
    assert_allclose(results.cov_params(), expected.cov_params()[:3, :3])
    assert_allclose(results.parameter_table(0.9)[["lower", "upper"]], expected.conf_int(0.1)[:3])
    assert_allclose([results.rsquared, results.llf], [expected.rsquared, expected.llf])
    assert_allclose(results.joint_test().p_value, expected.f_test("x1 = 0, x2 = 0").pvalue)
    total = expected.t_test("x1 + x2 = 0")
    assert_allclose(results.sum_of_effects().loc["growth"].iloc[:2], [total.effect.item(), total.sd.item()])

    groups, rows, counted = (
        pd.factorize(results.resid.index.get_level_values(0))[0],
        len(days),
        4 + dates * (days.max() - trends),
    )
    sandwich = reference.fit(cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False}).cov_params()
    assert_allclose(model.fit(cov="clustered").cov_params(), sandwich[:3, :3] * 12 / 11 * (rows - 1) / (rows - counted))

    kernel = reference.fit(cov_type="hac-groupsum", cov_kwds={"time": days, "maxlags": 5, "use_correction": "cluster"})
    assert_allclose(model.fit(cov="driscoll-kraay", bandwidth=5).cov_params(), kernel.cov_params()[:3, :3])


def test_effects_and_baselines_in_r(panel):
    model = PolicyRegression(panel, policies=["order", "masks"], gamma=0.2)
    results, expected = model.fit(cov="classical"), dense(model.to_frame())[0].fit()
    assert_allclose(results.effects_on_r().iloc[:, :4], results.parameter_table().iloc[:, :4] / 0.2)
    assert_allclose(results.sum_of_effects().loc["r", "estimate"], results.params.sum() / 0.2)
    assert_allclose(results.baseline_r()["estimate"], 1 + expected.params[2:] / 0.2)
    assert_allclose(results.baseline_r()[["lower", "upper"]], 1 + expected.conf_int()[2:] / 0.2)
    under = expected.t_test(np.hstack([np.ones((12, 1)), np.zeros((12, 1)), np.eye(12)]))
    assert_allclose(results.r_under("order").iloc[:, :2], np.column_stack([1 + under.effect / 0.2, under.sd / 0.2]))


def test_r_under_a_policy_carries_its_interactions(panel):
    results = PolicyRegression(panel, policies="order", covariates=["order:size", "x"]).fit()
    size = panel.columns["size"].groupby("region").first()
    change = results.r_under("order")["estimate"] - results.baseline_r()["estimate"]
    assert_allclose(change, 7 * (results.params["order"] + results.params["order:size"] * size))


def exact_panel(rates=(0.10, 0.06, 0.08), effect=-0.12):
    """Counts whose growth is a region's rate plus the policy's effect, with all but no noise."""
    starts = np.array([[10], [18], [99]])
    growth = np.array(rates)[:, None] + effect * (np.arange(42) >= starts)
    logs = 8 + growth.cumsum(axis=1) + np.random.default_rng(0).normal(0, 1e-7, growth.shape)
    return make_panel("abc", 42, np.exp(logs), order=march(a=11, b=19, c=None))


def test_a_generation_time_sets_the_scale_of_r():
    # Everyone infects on the fifth day, so R = exp(5 g).
    model = PolicyRegression(exact_panel(), policies="order", generation_time=5)
    results, mean = model.fit(), model.to_frame()["growth"].mean()
    assert_allclose(results.baseline_r()["estimate"], np.exp([0.5, 0.3, 0.4]), rtol=1e-5)
    expected = np.exp(5 * (mean - 0.06)) - np.exp(5 * (mean + 0.06))
    assert_allclose(results.effects_on_r()["estimate"], expected, rtol=1e-5)


@settings(max_examples=8)
@given(st.sets(st.integers(0, 125), max_size=40), st.booleans())
def test_missing_days_do_not_bias_the_effect(missing, dates):
    panel = exact_panel()
    shocks = np.tile(np.random.default_rng(1).normal(0, 0.1, 42), 3) * dates
    cases = (panel.counts["cases"] * np.exp(shocks)).mask(np.isin(np.arange(126), list(missing)))
    results = PolicyRegression(
        replace(panel, counts=panel.counts.assign(cases=cases)), policies="order", date_effects=dates
    ).fit()
    assert results.params["order"] == pytest.approx(-0.12, abs=1e-5)
    assert results.nobs + sum(results.left_out.values()) == 126


def test_weekly_reports_are_not_read_as_one_days():
    panel = exact_panel()
    daily, day = panel.counts["cases"], np.arange(126) % 42
    weekly = daily.where(day < 7, daily.rolling(7).sum().where(day % 7 == 6, 0))
    results = PolicyRegression(
        replace(panel, counts=panel.counts.assign(cases=weekly, covers=1)), policies="order"
    ).fit()
    assert results.params["order"] == pytest.approx(-0.12, abs=0.005)
    assert_allclose(results.baseline_r()["estimate"], [1.7, 1.42, 1.56], atol=0.03)
    assert results.nobs == 3 * (6 + 5)
    assert results.left_out["reported with a later day"] == 3 * 5 * 6


def test_outcome_lag_and_long_difference(panel):
    deaths = panel.counts["cases"] ** 0.5
    panel = replace(panel, columns=panel.columns.assign(deaths=deaths), _kinds={"deaths": "new"})
    frame = PolicyRegression(panel, policies="masks", policy_lag=4, outcome="deaths", window=7, lag=3).to_frame()
    expected = np.log(deaths["r03"].rolling(7).sum()).diff(3).dropna() / 3
    assert_allclose(frame.loc["r03", "growth"], expected)
    start = panel.columns.loc["r03", "masks"].iloc[0] + pd.Timedelta(days=4)
    assert_allclose(frame.loc["r03", "masks"], expected.index >= start)


@pytest.mark.parametrize("window", [1, 3])
def test_growth_in_tests_is_a_control(window):
    panel = exact_panel()
    tests = 1e7 * np.exp(0.01 * np.tile(np.arange(42), 3) ** 1.3 + np.random.default_rng(0).normal(0, 0.1, 126))
    counts = panel.counts.assign(cases=panel.counts["cases"] * tests / 1e7)
    panel = replace(panel, counts=counts, columns=panel.columns.assign(tests=tests), _kinds={"tests": "new"})
    params = PolicyRegression(panel, policies="order", tests="tests", window=window).fit().params
    assert_allclose(params[["order", "growth of tests"]], [-0.12, 1], atol=1e-5 if window == 1 else 0.05)


def test_rows_with_missing_covariates_are_counted_and_named(panel):
    panel = replace(panel, columns=panel.columns.assign(x=panel.columns["x"].drop("r11")))
    with pytest.warns(rtss.DataWarning) as caught:
        results = PolicyRegression(panel, **TERMS).fit()
    assert "'x' for r11 (every day)" in str(caught[0].message)
    assert "No row is left of r11" in str(caught[1].message)
    assert results.left_out["with a missing term"] == 34
    assert "34 with a missing term" in " ".join(results.notes)


def test_a_covariates_units_do_not_matter(panel):
    small, large = (PolicyRegression(panel, policies="order", covariates=term).fit() for term in ("x/1e9", "x*1e9"))
    assert_allclose(small.parameter_table()["p_value"], large.parameter_table()["p_value"])


def test_one_series_with_a_date(panel):
    model = PolicyRegression(panel.cases("r05"), policies="2020-03-20")
    expected = dense(model.to_frame())[0].fit(cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": True})
    assert_allclose(model.fit(cov="driscoll-kraay", bandwidth=3).cov_params(), expected.cov_params()[0, 0])
