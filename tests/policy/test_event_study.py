from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import rtss
from rtss import PolicyRegression
from rtss.covariates.regressors import regressors
from rtss.epidemic.delays import as_delay
from tests.covariates.panels import make_panel
from tests.policy.simulated import simulate

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")
PERIODS = {"before": 7, "after": 14}
LAGS = ["days 0 to 6", "days 7 to 13", "day 14 and later"]


def growing(since):
    return -0.05 - 0.004 * since


@pytest.fixture(scope="module")
def panel():
    return simulate(1, effect=growing)


@pytest.fixture(scope="module")
def model(panel):
    return PolicyRegression(panel, policies=["order", "masks"], covariates="x", weights="size")


def since_adoption(panel, index):
    return (index.get_level_values("date") - panel.columns["order"].reindex(index)).dt.days


def dense(frame, *columns):
    effects = [pd.get_dummies(frame.index.get_level_values(level)).to_numpy() for level in ("region", "date")]
    return np.column_stack([*columns, frame[["masks", "x"]], effects[0], effects[1][:, 1:]]).astype(float)


def test_imputation_matches_pyfixests_two_stage_estimator(model):
    table = model.fit(cov="clustered").event_study("order", **PERIODS).parameter_table().loc[LAGS]
    # From pyfixest 0.60's did2s, which has no factor G / (G − 1).
    assert_allclose(table["estimate"], [-0.100603, -0.098255, -0.134679], atol=1e-5)
    assert_allclose(table["std_error"] * np.sqrt(11 / 12), [0.017878, 0.014696, 0.021611], atol=1e-5)


def test_imputation_matches_dense_algebra(panel, model):
    frame = model.to_frame()
    since, design, untreated = since_adoption(panel, frame.index), dense(frame), (frame["order"] == 0).to_numpy()
    growth, weights = frame["growth"][untreated], frame["weight"][untreated]
    gaps = frame["growth"] - design @ sm.WLS(growth, design[untreated], weights).fit().params.to_numpy()
    lead = sm.WLS(growth, dense(frame, since.between(-7, -1))[untreated], weights).fit().params.iloc[0]
    study = model.fit().event_study("order", **PERIODS)
    assert study.params["average effect"] == pytest.approx(np.average(gaps, weights=frame["weight"] * ~untreated))
    assert study.params["days -7 to -1"] == pytest.approx(lead)
    assert study.pretrend_test.p_value == pytest.approx(study.parameter_table().loc["days -7 to -1", "p_value"])


def test_two_way_matches_dense_algebra(panel, model):
    frame = model.to_frame()
    since = since_adoption(panel, frame.index)
    design = dense(frame, since < -7, since.between(0, 6), since.between(7, 13), since >= 14)
    expected = sm.WLS(frame["growth"].to_numpy(), design, frame["weight"]).fit()
    table = model.fit(cov="classical").event_study("order", estimator="two-way", **PERIODS).parameter_table()
    assert list(table.index) == ["day -8 and earlier", *LAGS, "average effect"]
    assert_allclose(table.iloc[:4, :2], np.column_stack([expected.params, expected.bse])[:4])


def test_imputation_recovers_a_growing_effect_where_two_way_effects_do_not():
    panel = simulate(3, regions=50, days=60, effect=growing, never=0.1, noise=0.05)
    model = PolicyRegression(panel, policies="order", date_effects=True)
    since = since_adoption(panel, model.to_frame().index)
    truth = growing(since[since >= 0]).mean()
    results = model.fit()
    table = results.event_study().parameter_table()
    assert table.loc["average effect", "lower"] < truth < table.loc["average effect", "upper"]
    assert_allclose(table["estimate"].iloc[3:7], growing(np.array([3, 10, 17, 24])), atol=0.01)
    assert results.parameter_table().loc["order", "lower"] > truth + 0.02


def test_anticipation_fails_the_test_of_pre_trends():
    panel = simulate(4, regions=40, effect=lambda since: -0.1, noise=0.05)
    panel = replace(panel, columns=panel.columns.assign(late=panel.columns["order"] + pd.Timedelta(days=7)))
    on_time, late = (PolicyRegression(panel, policies=policy).fit() for policy in ("order", "late"))
    assert on_time.event_study().pretrend_test.p_value > 0.05
    study = late.event_study()
    assert study.pretrend_test.p_value < 0.001
    assert study.checks.to_frame().loc["pre-trends", "passed"] is False
    assert "Pre-trend check failed" in " ".join(study.doubts)
    # An effect that shows sooner than the lag supposes is no trend before adoption.
    assert PolicyRegression(panel, policies="order", policy_lag=7).fit().event_study().pretrend_test.p_value > 0.05


def test_an_indicator_column_gives_what_its_dates_give(panel):
    indicator = replace(panel, columns=regressors(panel, policies="order"))
    dated, flagged = (PolicyRegression(data, policies="order", policy_lag=2).fit() for data in (panel, indicator))
    assert_allclose(dated.event_study().parameter_table(), flagged.event_study().parameter_table())


def test_rows_with_no_comparison_are_counted():
    panel = simulate(5, never=0, effect=lambda since: -0.1, noise=1e-6)
    results = PolicyRegression(panel, policies="order..2020-04-08").fit()
    study = results.event_study()
    days = (pd.Timestamp("2020-04-08") - panel.columns["order"].max()).days
    assert f"{12 * days} under the policy that no untreated rows" in " ".join(study.notes)
    assert study.params["average effect"] == pytest.approx(-0.1, abs=1e-5)


def test_a_control_that_only_follows_the_policy_is_not_mistaken_for_it():
    panel = simulate(6, effect=lambda since: -0.1 - 0.2 * (since >= 10), noise=1e-6)
    panel = replace(panel, columns=panel.columns.assign(curfew=panel.columns["order"] + pd.Timedelta(days=10)))
    study = PolicyRegression(panel, policies=["order", "curfew"]).fit().event_study("order")
    assert study.params["average effect"] == pytest.approx(-0.1, abs=1e-5)
    assert "Not controlled for, since the untreated rows cannot tell: curfew." in study.notes


def test_the_plot_shows_each_period(model):
    study = model.fit().event_study("order", **PERIODS)
    ax = study.plot(scale="r")
    drawn = {line.get_label(): line for line in ax.lines}
    assert_allclose(drawn["In force"].get_xdata(), [3, 10, 17])
    assert_allclose(drawn["In force"].get_ydata(), 7 * study.params[LAGS])
    assert "pre-trends" in ax.get_xlabel()


def from_growth(strength, effects, delay=(1.0,), noise=0.0):
    """A panel with the column ``level``, in which ``effects`` act on growth after the delay. Both are region by day."""
    regions, days = strength.shape
    growth = 0.03 + np.array([np.convolve(own, delay)[:days] for own in effects])
    logs = 14 + growth.cumsum(axis=1) + np.random.default_rng(0).normal(0, noise or 1e-7, growth.shape)
    return make_panel([f"r{at:02}" for at in range(regions)], days, np.exp(logs), level=strength.ravel())


def days_since(regions=24, days=110):
    starts = np.random.default_rng(0).integers(25, 55, regions)
    return np.arange(days) - np.where(np.arange(regions) < regions // 4, 999, starts)[:, None]


def test_a_delay_gives_the_known_path_without_swings():
    since = days_since()
    path = np.where(since >= 0, -0.04 - 0.001 * since, 0)
    panel = from_growth(1.0 * (since >= 0), path, as_delay((10, 5)).pmf, noise=0.05)
    study = PolicyRegression(panel, policies="level", delay=(10, 5)).fit(placebo=0).event_study()
    assert_allclose(study.params.iloc[3:7], -0.04 - 0.001 * np.array([3, 10, 17, 24]), atol=0.01)


def test_strengths_and_second_spells_are_followed_through_adoption_and_lifting():
    since = days_since()
    strength = ((since >= 0) & (since < 20) | (since >= 45)) * np.resize([1, 2, 4], len(since))[:, None]
    results = PolicyRegression(from_growth(strength, -0.02 * strength), policies="level").fit(placebo=0)
    adoption, lifting = results.event_study(**PERIODS), results.event_study(lifting=True, **PERIODS)
    assert_allclose(adoption.params[[*LAGS, "average effect"]], -0.02, atol=1e-5)
    assert_allclose(lifting.params[[*LAGS, "average effect"]], 0.02, atol=1e-5)
    assert "Days since lifting" in lifting.plot().get_xlabel()


def test_a_level_is_followed_from_where_each_region_began():
    since = days_since()
    strength = np.select([since >= 30, since >= 0], [0, 3], np.resize([1, 2], len(since))[:, None])
    results = PolicyRegression(from_growth(strength, -0.02 * strength), policies="level").fit(placebo=0)
    for study in (results.event_study(), results.cohort_effects()):
        assert study.params["average effect"] == pytest.approx(-0.02, abs=1e-5)
    falling = 1.0 * (since < 0)
    with pytest.raises(rtss.DataError, match="No day after the adoption"):
        PolicyRegression(from_growth(falling, -0.02 * falling), policies="level").fit(placebo=0).cohort_effects()


def test_an_interaction_with_the_policy_keeps_the_treated_rows(panel):
    plain, both = (
        PolicyRegression(panel, policies="order", covariates=terms).fit(placebo=0).event_study()
        for terms in ([], "order:size")
    )
    assert_allclose(both.parameter_table(), plain.parameter_table())
    assert "order:size" in " ".join(both.notes)
