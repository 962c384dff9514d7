"""Each private name of statsmodels on which the adapter rests, tried on a model that is not ours."""

import pickle

import numpy as np
import pytest
from scipy.stats import jarque_bera
from statsmodels.tsa.statespace.mlemodel import MLEResultsWrapper

from rtss.models.linear.results import LinearResults
from rtss.statespace.adapter import StateSpaceModel, carried_to, held, unwrapped


class Trend(StateSpaceModel):
    """White noise about a line through the origin."""

    _results_classes = LinearResults, MLEResultsWrapper
    param_names, start_params = ["slope", "variance"], np.ones(2)

    def __init__(self, endog):
        super().__init__(endog, 1, initialization="approximate_diffuse")
        self.options = {"colour": "red"}

    def update(self, params, **kwargs):
        slope, self["obs_cov", 0, 0] = super().update(params, **kwargs)
        self["obs_intercept"] = slope * np.arange(self.nobs)[None]

    def _future_matrices(self, params, exog, days):
        return {"obs_intercept": params[0] * (self.nobs + np.arange(days))[None]}


VALUES = np.where(np.arange(30) % 4 == 3, np.nan, 2 * np.arange(30) + np.random.default_rng(0).normal(size=30))


@pytest.fixture
def results():
    model = Trend(VALUES)
    with model.fix_params({"slope": 2}):
        assert held(model) == {"slope": 2}
        return model.smooth([1.0])


def test_results_are_of_the_models_class_and_carry_over(results):
    assert isinstance(unwrapped(results), LinearResults)
    shorter = carried_to(unwrapped(results), Trend(VALUES[:10]))
    assert (shorter.nobs, held(shorter), shorter.bse[1]) == (10, {"slope": 2}, results.bse[1])
    assert results.model._get_init_kwds() == {"colour": "red"}


def test_forecasts_use_the_future_matrices(results):
    np.testing.assert_allclose(results.forecast(2), [60, 62])


def test_an_unknown_name_cannot_be_fixed(results):
    with pytest.raises(ValueError, match="level"):
        results.model.fit_constrained({"level": 0})


def test_a_fixed_parameter_spoils_no_test_of_another(results):
    assert results.t_test([0, 1]).tvalue.item() == pytest.approx(results.tvalues[1])
    assert results.wald_test([0, 1], scalar=True).pvalue == pytest.approx(results.pvalues[1])
    assert np.isnan(results.t_test([1, 0]).sd)


def test_diagnostics_leave_out_missing_days(results):
    residuals = (VALUES - 2 * np.arange(30))[~np.isnan(VALUES)]
    assert results.test_normality("jarquebera")[0, 0] == pytest.approx(jarque_bera(residuals).statistic)


def test_a_seed_repeats_under_either_name_and_repetitions_differ(results):
    draws = results.model.simulate(results.params, 3, repetitions=2, rng=1)
    np.testing.assert_array_equal(draws, results.model.simulate(results.params, 3, repetitions=2, random_state=1))
    np.testing.assert_array_equal(results.simulate(3, rng=1), results.simulate(3, random_state=1))
    assert (draws[..., 0] != draws[..., 1]).all()


def test_an_unpickled_model_takes_new_parameters(results):
    assert pickle.loads(pickle.dumps(results.model)).loglike([1, 5]) == pytest.approx(Trend(VALUES).loglike([1, 5]))
