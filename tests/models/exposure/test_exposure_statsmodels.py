"""The exposure filter answers to statsmodels' names as statsmodels would."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import rtss
from tests.models.filter_helpers import dated, wave

EVERYTHING = {"slope": True, "weekday": True, "likelihood": "negative-binomial"}
VARIANCES = {"q": 2e-4, "q_slope": 1e-6, "dispersion": 1e-3}
TERMS = {"policies": "mask_mandate", "covariates": "log(tests)"}
ELM = rtss.read_panel("example", only="Elm")
EVE = ELM.cases().index[-8]


@pytest.mark.parametrize(
    ("slope", "iterate", "terms"), [(False, False, {}), (True, False, TERMS), (False, True, TERMS)]
)
def test_params_give_the_fit_back(slope, iterate, terms):
    fit = rtss.ExposureModel(ELM, slope=slope, iterate=iterate, **terms).fit(fix={"q_slope": 1e-6} if slope else None)
    model = rtss.ExposureModel(ELM, slope=slope, iterate=iterate, **terms)
    for params in (fit.params, fit.params.to_numpy(), fit.params[model.param_names].tolist()):
        assert model.loglike(params) == pytest.approx(fit.llf, abs=1e-6)
    assert_frame_equal(model.smooth(fit.params).rt(), fit.rt(), atol=1e-6)
    assert_frame_equal(model.filter(fit.params).states("filtered"), fit.states("filtered"))


def test_fix_params_holds_within_its_block():
    model = rtss.ExposureModel(wave(60), slope=True)
    with model.fix_params({"q_slope": 1e-5}):
        held = model.fit()
        assert model.loglike([held.params["q"]]) == pytest.approx(held.llf)
    assert held.params.equals(model.fit(fix={"q_slope": 1e-5}).params)
    assert model.fit().params["q_slope"] != 1e-5
    assert held.append([40, 42], refit=True).params["q_slope"] == 1e-5


@pytest.mark.parametrize("terms", [{}, TERMS], ids=["plain", "terms"])
def test_append_extend_and_apply_equal_the_whole_sample_at_the_same_variances(terms):
    fit = rtss.ExposureModel(ELM.select(end=EVE), weekday=True, **terms).fit()
    whole = rtss.ExposureModel(ELM, weekday=True, **terms).smooth(fit.params)
    week = ELM.select(start=EVE + pd.Timedelta(days=1))
    exog = pd.DataFrame(whole.model.layout.terms, whole.rt().index, whole.params.index[1:]) if terms else None
    by_values = fit.append(week.cases()[:3], exog).append(week.cases()[3:].to_numpy(), exog)
    for longer in (fit.append(week), fit.apply(ELM), by_values, fit.apply(ELM.cases(), exog)):
        assert_frame_equal(longer.rt(), whole.rt(), check_freq=False, check_index_type=False)
        assert longer.bse["q"] == fit.bse["q"]
    later = fit.extend(week)
    assert_frame_equal(later.rt(), whole.rt().iloc[-7:], check_freq=False)
    assert (later.nobs, later.llf) == (7, pytest.approx(whole.llf - fit.llf))
    assert later.get_prediction().predicted_mean.equals(whole.get_prediction(-7).predicted_mean)
    assert fit.append(week, refit=True).params["q"] == pytest.approx(whole.model.fit().params["q"])


def test_a_pooled_region_goes_on_alone():
    panel = rtss.read_panel("example", only=["Alder", "Elm"])
    early = panel.columns.loc["Elm", "mask_mandate"].iloc[0] - pd.Timedelta(days=1)
    late = panel.columns.loc["Alder", "mask_mandate"].iloc[0] - pd.Timedelta(days=1)
    region, end = ("Elm", early) if early > late else ("Alder", late)
    fit = rtss.estimate(panel.select(end=end), "exposure", policies="mask_mandate", pool=True)[region]
    rest = panel.select(start=end + pd.Timedelta(days=1))
    assert "mask_mandate" not in fit.params
    assert "mask_mandate" in fit.append(rest).params
    assert fit.append(rest).params["q"] == fit.params["q"] != fit.append(rest, refit=True).params["q"]


def test_one_step_predictions_are_the_predicted_counts():
    fit = rtss.ExposureModel(wave(50), **EVERYTHING).smooth(VARIANCES)
    ends = fit.get_prediction(2, len(fit.rt())).conf_int(0.1)
    assert_allclose(ends, fit.predicted_counts(0.9)[["lower", "upper"]].iloc[1:], rtol=1e-9)
    assert fit.get_prediction().summary_frame().iloc[:2].isna().all(axis=None)


def test_dynamic_prediction_is_the_forecast_of_the_shorter_sample():
    counts = wave(50)
    whole, short = (rtss.ExposureModel(each, **EVERYTHING).smooth(VARIANCES) for each in (counts, counts[:-6]))
    for prediction in (whole.get_prediction(-6, dynamic=True), whole.get_prediction(-6, dynamic=counts.index[-6])):
        assert_allclose(prediction.summary_frame(), short.get_forecast(6).summary_frame())


def test_forecast_has_the_moments_of_the_simulations():
    counts = dated(np.append(2000 * np.exp(0.02 * np.arange(60)), [np.nan] * 2))
    fit = rtss.ExposureModel(counts, exog=np.arange(62) % 5, **EVERYTHING).smooth(VARIANCES)
    forecast = fit.get_forecast(6, exog=[9] * 6)
    draws = fit.model.simulate(VARIANCES, 6, anchor="end", repetitions=20_000, exog=[9] * 6, rng=1)
    assert draws.index.equals(forecast.predicted_mean.index)
    assert_allclose(draws.mean(axis=1), forecast.predicted_mean, rtol=0.01)
    assert_allclose(draws.std(axis=1), forecast.se_mean, rtol=0.03)
    assert_allclose(draws.quantile([0.05, 0.95], axis=1).T, forecast.conf_int(0.1), rtol=0.015)


def test_the_variance_is_recovered_from_a_simulation():
    model = rtss.ExposureModel(dated([1e6] * 10), window=1)
    sums = model.simulate([1e-6], 150, repetitions=8, random_state=2)
    found = [rtss.ExposureModel(sums[draw] - 1, window=1).fit().params["q"] for draw in sums]
    assert np.mean(found) == pytest.approx(1e-6, rel=0.25)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda fit: fit.model.loglike([1, 2]), "There are 2 parameters"),
        (lambda fit: fit.model.smooth({"qq": 1}), "Did you mean 'q'"),
        (lambda fit: fit.model.smooth([-1]), "Give a number"),
        (lambda fit: fit.append([5, 6]), "new days need mask_mandate"),
        (lambda fit: fit.apply(ELM.cases()), "needs mask_mandate"),
        (lambda fit: fit.get_prediction(9, 3), "before the start"),
        (lambda fit: fit.get_prediction(dynamic=True), "later day"),
        (lambda fit: fit.get_prediction(exog=[1, 1]), "none is asked for"),
        (lambda fit: fit.simulate(0), "nsimulations"),
    ],
)
def test_mistakes_are_named(attempt, message):
    with pytest.raises(rtss.OptionError, match=message):
        attempt(rtss.ExposureModel(ELM, **TERMS).smooth([1e-3]))
