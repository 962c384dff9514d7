"""What a statsmodels user expects of both models."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import jarque_bera
from statsmodels.tools.numdiff import approx_hess
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults

import rtss
from analysis.benchmarks.linear_simulation import growth_panel
from tests.models.linear import dense

MODELS = {
    "growth": partial(rtss.GrowthModel, gamma=0.2, floor=0.5),
    "independent": partial(rtss.LongDifferenceModel, errors="independent", generation_time=(5, 2)),
    "overlapping": partial(rtss.LongDifferenceModel, window_weights=[3, 2, 1], lag=2),
    "long-differenced": partial(rtss.LongDifferenceModel, window=2, lag=3, errors="differenced", zeros="true"),
}
PANEL = growth_panel(1, 130, seed=4, effect=-0.2)
COUNTS = PANEL.cases().mask(lambda counts: counts.index == "2021-02-10")


@pytest.fixture(scope="module", params=MODELS)
def make(request):
    return MODELS[request.param]


@pytest.fixture(scope="module")
def results(make):
    return make(COUNTS[:120]).fit()


def test_fit_gives_labelled_statsmodels_results(results):
    assert isinstance(results.model, MLEModel)
    assert isinstance(results._results, MLEResults)
    assert results.mle_retvals["converged"]
    assert list(results.bse.index) == results.model.param_names
    assert results.aic == pytest.approx(2 * len(results.params) - 2 * results.llf)
    assert results.rt().index.equals(COUNTS.index[:120])
    assert "Most influential observations" in str(results.summary())
    assert results.states.smoothed.columns[0] == "r"


def test_statsmodels_own_optimiser_finds_nothing_better(results):
    model = results.model
    assert model.fit(method="nm", maxiter=2000, cov_type="none").llf == pytest.approx(results.llf, abs=2e-3)
    np.testing.assert_allclose(model.transform_params(model.untransform_params(results.params)), results.params)


def test_standard_errors_match_finite_differences(make):
    model, fix = make(COUNTS), {"sigma_r0": 0.3, "rho": 0.9}
    results = model.fit_constrained(fix)
    free = results.bse.notna().to_numpy()
    with model.fix_params(fix):
        expected = np.sqrt(np.diag(np.linalg.inv(-approx_hess(results.params[free].to_numpy(), model.loglike, 1e-4))))
    np.testing.assert_allclose(results.bse[free], expected, rtol=5e-3)
    np.testing.assert_allclose(model.fit_constrained(fix, cov_type="approx").bse[free], expected, rtol=5e-3)
    assert (model.fit_constrained(fix, cov_type="opg").bse[free] > 0).all()
    assert results.fixed_params == ["sigma_r0", "rho"]
    assert results.params["rho"] == 0.9


def test_filter_and_smooth_agree(results):
    filtered = results.model.filter(results.params[::-1])
    assert filtered.llf == pytest.approx(results.llf)
    np.testing.assert_allclose(filtered.rt()["rt"], results.rt()["rt"], atol=1e-8)


@pytest.mark.parametrize("form", [lambda later: later, np.asarray, lambda later: later[2:]])
def test_append_takes_new_counts_and_keeps_every_option(make, results, form):
    later = form(COUNTS[120:])
    whole = COUNTS.drop(COUNTS.index[120 : 130 - len(later)])
    expected = make(whole).smooth(results.params)
    appended = results.append(later)
    assert appended.llf == pytest.approx(expected.llf)
    np.testing.assert_allclose(appended.rt()["rt"], expected.rt()["rt"])
    np.testing.assert_allclose(appended.bse, results.bse)


@pytest.mark.parametrize("days", [1, 10])
def test_extend_continues_the_filter(results, days):
    later = COUNTS[120 : 120 + days]
    appended, extended = results.append(later), results.extend(later)
    assert extended.nobs == days
    assert results.llf + extended.llf == pytest.approx(appended.llf)
    pd.testing.assert_frame_equal(extended.rt(), appended.rt()[120:])
    np.testing.assert_allclose(extended.get_forecast(3).conf_int(), appended.get_forecast(3).conf_int())
    np.testing.assert_allclose(extended.extend([2e4]).llf, appended.extend([2e4]).llf)


def test_apply_and_refit(make, results):
    other = dense.counts(60)
    assert results.apply(other).llf == pytest.approx(make(other).loglike(results.params))
    constrained = results.model.fit_constrained({"rho": 0.8}).append(COUNTS[120:], refit=True)
    assert constrained.llf == pytest.approx(make(COUNTS).fit_constrained({"rho": 0.8}).llf)


def test_a_forecast_is_the_prediction_of_missing_days(results):
    forecast = results.get_forecast(5)
    expected = results.append(np.full(5, np.nan)).get_prediction(start=COUNTS.index[120])
    pd.testing.assert_frame_equal(forecast.summary_frame(), expected.summary_frame(), check_names=False)


def test_simulations_have_the_moments_of_the_forecast(results):
    paths, forecast = results.simulate(4, anchor="end", repetitions=1500, rng=1), results.get_forecast(4)
    np.testing.assert_allclose((paths.mean(axis=1) - forecast.predicted_mean) / forecast.se_mean, 0, atol=0.1)
    np.testing.assert_allclose(paths.std(axis=1), forecast.se_mean, rtol=0.07)
    from_start = results.model.simulate(results.params, 3, repetitions=2, rng=0)
    assert (from_start.iloc[:, 0] != from_start.iloc[:, 1]).all()


def test_pickling(results, tmp_path):
    results.save(tmp_path / "fit.pickle")
    loaded = type(results).load(tmp_path / "fit.pickle")
    pd.testing.assert_frame_equal(loaded.rt(0.8), results.rt(0.8))
    assert loaded.append(COUNTS[120:]).llf == results.append(COUNTS[120:]).llf
    assert pickle.loads(pickle.dumps(results.model)).loglike(results.params) == pytest.approx(results.llf)


def test_plots_leave_out_missing_days_and_name_the_influential(results):
    residuals = results.plot_diagnostics().axes[0]
    assert len(residuals.lines[0].get_ydata()) == np.isfinite(results.model.endog).sum()
    assert [text.get_text() for text in residuals.texts] == list(results.influence(3)["date"].dt.strftime("%F"))
    assert results.plot_rt().get_title(loc="left") == "Region 1"


def test_a_new_report_may_cover_days_of_the_sample():
    counts = dense.counts(43)
    counts.iloc[37:42], counts.iloc[42] = 0, counts.iloc[37:].sum()
    results = rtss.GrowthModel(counts[:40]).smooth(dense.PARAMS)
    whole = rtss.GrowthModel(counts).smooth(dense.PARAMS)
    assert results.llf + results.extend(counts[40:]).llf == pytest.approx(whole.llf)


def test_a_weekly_series_takes_one_more_week():
    weekly = dense.counts(140).resample("7D").sum()
    results = rtss.GrowthModel(weekly[:-1]).smooth(dense.PARAMS)
    assert results.append(weekly[-1:]).llf == pytest.approx(rtss.GrowthModel(weekly).loglike(dense.PARAMS))


def test_regressors_of_later_days_come_from_a_panel_or_from_exog(make):
    x = np.sin(np.arange(130) / 5)
    panel = rtss.Panel(PANEL.counts, PANEL.columns.assign(x=x))
    cut, cases = COUNTS.index[119], PANEL.cases()
    results = make(panel.select(end=cut), covariates=["x"]).fit()
    expected = make(panel, covariates=["x"]).smooth(results.params)
    table = pd.DataFrame({"x": x}, cases.index)
    for longer in (
        results.append(panel.select(start=COUNTS.index[120])),
        results.append(cases[120:], exog=x[120:]),
        results.append(cases[120:125], exog=table).append(cases[125:], exog=table),
        results.apply(cases, exog=table),
    ):
        assert longer.llf == pytest.approx(expected.llf)
    blank = results.append(np.full(10, np.nan), exog=x[120:])
    np.testing.assert_allclose(results.forecast(10, exog=x[120:]), blank.predict()[-10:])
    np.testing.assert_allclose(results.forecast(2), results.forecast(2, exog=[x[119]] * 2))
    with pytest.raises(rtss.OptionError, match="new days need x"):
        results.append(cases[120:])


def test_the_test_of_normality_leaves_out_missing_days(results):
    residuals = results.standardized_forecasts_error[np.isfinite(results.model.endog.T)]
    assert results.test_normality("jarquebera")[0, 0] == pytest.approx(jarque_bera(residuals).statistic)
    np.testing.assert_array_equal(results.simulate(3, random_state=1), results.simulate(3, rng=1))


def test_append_reads_the_later_tests_from_a_panel():
    panel = rtss.read_panel("example").select(only="Cedar")
    results = rtss.GrowthModel(panel.select(end="2021-05-01"), tests="tests").smooth(dense.PARAMS)
    whole = rtss.GrowthModel(panel, tests="tests").loglike(dense.PARAMS)
    assert results.append(panel.select(start="2021-05-02")).llf == pytest.approx(whole)
    with pytest.raises(rtss.OptionError, match="also reads tests"):
        results.append([100])
