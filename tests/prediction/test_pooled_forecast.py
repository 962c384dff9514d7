from dataclasses import replace

import numpy as np
import pytest

from rtss.prediction.forecasts.pooled import pooled_forecasts
from rtss.prediction.forecasts.predictors import Record, later
from rtss.prediction.forecasts.regression import Term, prediction, rolling_coefficients


def record(totals, **fields):
    totals = np.asarray(totals, dtype=float)
    return Record(totals, np.zeros(totals.shape), 7.0 * np.arange(totals.shape[1]), 7, 4.0, **fields)


def forecasts(known, origin, periods=4):
    found = pooled_forecasts(known, np.full(len(known.totals), origin), periods)
    return np.array([one.centre for one in found]), np.array([one.error for one in found]), found


def wandering(rng, regions, weeks, noise=0.15):
    return 6 + np.cumsum(noise * rng.standard_normal((regions, weeks)), axis=1)


def test_regression_equals_dense_generalised_least_squares():
    rng, ahead, shared = np.random.default_rng(0), 2, 0.3
    x, y, variance = rng.normal(size=(2, 5, 9)), rng.normal(size=(5, 9)), rng.uniform(0.5, 2, (5, 9))
    y[1, 3] = np.nan
    means, sds = np.array([0.5, -0.2]), np.array([0.3, 1.0])
    terms = list(map(Term, x, means, sds))
    predicted = prediction(terms, rolling_coefficients(terms, y, variance, shared, ahead))
    region, period = np.nonzero(~np.isnan(y[:, :-ahead]))
    errors = (np.diag(variance[region, period]) + shared * (period[:, None] == period)) * np.sqrt(ahead)
    rows, prior = x[:, region, period].T, np.diag(sds**2)
    beta = means + prior @ rows.T @ np.linalg.solve(rows @ prior @ rows.T + errors, y[region, period] - rows @ means)
    np.testing.assert_allclose(predicted[:, -1], x[:, :, -1].T @ beta)
    np.testing.assert_allclose(predicted[:, 0], x[:, :, 0].T @ means)


def test_nothing_after_the_origin_is_used():
    rng = np.random.default_rng(1)
    totals, other = rng.poisson(np.exp(wandering(rng, 12, 130))).reshape(2, 6, 130).astype(float)
    holidays = np.arange(3.0, 1000, 45)
    whole = forecasts(record(totals, holidays=holidays, signals=(other,)), 99)
    cut = forecasts(record(totals[:, :100], holidays=holidays, signals=(other[:, :100],)), 99)
    np.testing.assert_allclose(whole[:2], cut[:2])
    assert whole[2][0].weight == pytest.approx(cut[2][0].weight)


@pytest.mark.parametrize("noise", [0.05, 0.3])
def test_intervals_learn_their_width(noise):
    rng = np.random.default_rng(2)
    totals = rng.poisson(np.exp(3 + wandering(rng, 400, 64, noise)))
    bands = np.array([one.quantiles(10)[[0, -1]] for one in forecasts(record(totals), 59)[2]])
    actual = np.log1p(totals[:, 60:])
    covered = ((bands[:, 0] <= actual) & (actual <= bands[:, 1])).mean(axis=0)
    np.testing.assert_allclose(covered, 0.9, atol=0.06)


@pytest.mark.parametrize("peak_week", [5, 31])
def test_any_time_of_year_is_learned(peak_week):
    weeks = np.arange(52 * 7)
    curve = 4 + 3 * np.exp(2 * (np.cos(2 * np.pi * (weeks - peak_week) / 52.18) - 1))
    totals = np.random.default_rng(3).poisson(np.exp(curve), (4, len(weeks)))
    for origin in 52 * 6 + peak_week + np.array([-12, 0]):
        centre = forecasts(record(totals), origin)[0][:, -1].mean()
        assert abs(centre - curve[origin + 4]) < 0.5 * abs(curve[origin] - curve[origin + 4])


def test_a_signal_that_leads_is_learned():
    rng = np.random.default_rng(4)
    logs = wandering(rng, 60, 80) + 3
    plain = record(np.exp(logs[:, :-1]))
    errors = [
        np.abs(forecasts(known, 77, 1)[0][:, 0] - logs[:, 78]).mean()
        for known in (plain, replace(plain, signals=(np.exp(logs[:, 1:]),)))
    ]
    assert errors[1] < 0.6 * errors[0]


def test_a_dip_on_holidays_is_learned():
    rng = np.random.default_rng(5)
    closed = np.append(rng.random(149) < 0.15, True)
    closed[-4:-1] = False
    plain = record(rng.poisson(2000 * np.where(closed, 0.75, 1), (5, 150)))
    told = replace(plain, holidays=plain.ends[closed] - 2)
    without, with_them = (np.expm1(forecasts(known, 148, 1)[0]).mean() for known in (plain, told))
    assert with_them == pytest.approx(1500, rel=0.1)
    assert without > 1800


def test_weight_grows_with_the_history():
    sizes = [(1, 4), (1, 30), (20, 30), (20, 200)]
    weights = [forecasts(record(np.full(size, 100)), size[1] - 1)[2][0].weight for size in sizes]
    assert weights[0] < 0.02
    assert weights == sorted(weights)
    assert weights[-1] > 0.6


def test_no_growth_is_predicted_from_no_cases():
    wave = 500 * np.exp(-0.5 * ((np.arange(60) - 15) / 3) ** 2)
    assert np.expm1(forecasts(record([wave.round()]), 59)[2][0].quantiles(50)).max() < 0.5


def test_later_shifts_both_ways():
    np.testing.assert_array_equal(later(np.array([[1.0, 2, 3]]), 1), [[2, 3, np.nan]])
    np.testing.assert_array_equal(later(np.array([[1.0, 2, 3]]), -2), [[np.nan, np.nan, 1]])
