"""A user's subclass gets its own estimates, or a refusal; never its parent's in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.mlemodel import MLEModel

import rtss

pytestmark = pytest.mark.filterwarnings("ignore::rtss.DataWarning", "ignore::rtss.InferenceWarning")

PANEL = rtss.simulate({name: np.repeat([1.3, 0.85], 35) for name in "ab"}, initial_cases=300, dispersion=50, seed=3)
A = PANEL.select(only="a")
EXAMPLE = rtss.read_panel("example", only=["Alder", "Elm"])
# With these held, the searches are quick.
HELD = {"sigma_r0": 0.5, "rho": 0.9, "initial.const": 0.0}


class Unchanged(rtss.GrowthModel):
    def update(self, params, **options):
        return super().update(params, **options)


class Noisier(rtss.GrowthModel):
    """The noise's sd is twice ``sigma_k``."""

    def update(self, params, **options):
        params = self.handle_params(params, options.get("transformed", True), options.get("includes_fixed", False))
        return super().update(params * np.where(np.array(self.param_names) == "sigma_k", 2, 1), includes_fixed=True)


class Penalised(rtss.GrowthModel):
    def loglike(self, params, *args, **options):
        value = super().loglike(params, *args, **options)
        return value - 1e4 * float(self.ssm["transition"][0, 0].real - 0.5) ** 2


class Bounded(rtss.GrowthModel):
    def transform_params(self, unconstrained):
        values = super().transform_params(unconstrained)
        values[1] = 0.3 + values[1] ** 2
        return values

    def untransform_params(self, constrained):
        values = super().untransform_params(constrained)
        values[1] = abs(values[1] - 0.3) ** 0.5
        return values


class Scaled(rtss.GrowthModel):
    """Every shock has four times the variance, which only the constructor says."""

    def __init__(self, data, factor=4.0, **options):
        super().__init__(data, **options)
        self["state_cov"] = factor * np.eye(self.k_states)


class Extra(rtss.GrowthModel):
    """White noise beside the differenced errors, with a parameter of its own."""

    param_names = property(lambda self: [*super().param_names, "white"])
    start_params = property(lambda self: np.append(super().start_params, 0.05))

    def update(self, params, **options):
        params = super().update(params, **options)
        self["obs_cov"] = self["obs_cov"] + params[-1] ** 2
        return params


class WithMasks(rtss.GrowthModel):
    def __init__(self, counts, days=0):
        super().__init__(counts, weekday=True, policies="mask_mandate", policy_lag=days)


def test_an_override_that_changes_nothing_gives_the_parents_fit_by_statsmodels():
    options = {"policies": "mask_mandate", "weekday": True}
    own, parent = (make(EXAMPLE.select(only="Elm"), **options).fit(fix=HELD) for make in (Unchanged, rtss.GrowthModel))
    assert own.mle_retvals["converged"]
    assert_allclose(own.params, parent.params, atol=1e-3)
    assert_allclose(own.bse, parent.bse, rtol=0.02)
    for name in ("rt", "rt_filtered"):
        assert_allclose(own.rt()[name][2:], parent.rt()[name][2:], atol=2e-3)
    assert_allclose(*(np.ptp(fit.rt()[["rt_lower", "rt_upper"]], axis=1) for fit in (own, parent)), rtol=0.1)
    assert_allclose(own.rt_without("mask_mandate")["rt"], parent.rt_without("mask_mandate")["rt"], atol=2e-3)
    assert_allclose(own.get_forecast(5).summary_frame(), parent.get_forecast(5).summary_frame(), atol=1e-3)


def test_update_is_honoured_by_the_fit_and_by_rt():
    own, parent = Noisier(A).fit(fix=HELD), rtss.GrowthModel(A).fit(fix=HELD)
    assert own.params["sigma_k"] == pytest.approx(parent.params["sigma_k"] / 2, rel=1e-2)
    assert_allclose(own.rt()["rt"], parent.rt()["rt"], atol=2e-3)
    assert_allclose(own.extend([900, 880]).rt()["rt"], parent.extend([900, 880]).rt()["rt"], atol=2e-3)
    assert "Most influential" in own.summary().as_text()


@pytest.mark.parametrize(("make", "term", "value"), [(Penalised, "rho", 0.5), (Bounded, "sigma_r", 0.3)])
def test_loglike_and_transform_params_are_honoured(make, term, value):
    assert abs(rtss.GrowthModel(A).fit().params[term] - value) > 0.1
    assert make(A).fit().params[term] == pytest.approx(value, abs=0.02)


def test_a_matrix_that_the_constructor_sets_is_honoured():
    parent = rtss.GrowthModel(A).fit(fix=HELD)
    own = rtss.estimate(PANEL, Scaled, factor=9, fix=HELD)["a"]
    assert own.params["sigma_r"] == pytest.approx(parent.params["sigma_r"] / 3, rel=0.05)
    assert own.append([900]).model.ssm["state_cov"][0, 0] == 9


def test_a_parameter_can_be_added():
    fit = Extra(A).fit(fix=HELD)
    with fit.model.fix_params(HELD):
        assert fit.llf >= MLEModel.fit(fit.model, disp=0, cov_type="none").llf - 1e-3
    assert fit.parameter_table().index[-1] == "white"
    assert np.isfinite(fit.rt()["rt_upper"]).all()


def test_estimate_fits_an_override_region_by_region_and_says_so():
    estimates = rtss.estimate(PANEL, Noisier, fix=HELD)
    assert (estimates.model, estimates.pooled) == ("Noisier", None)
    assert estimates["a"].params.equals(Noisier(A).fit(fix=HELD).params)
    assert any("Noisier overrides update" in note.text for note in estimates.notes)


@pytest.mark.parametrize("option", [{"pool": True}, {"method": "bayes"}, {"date_effects": True}, {"cov": "clustered"}])
def test_what_would_ignore_an_override_is_refused(option):
    with pytest.raises(rtss.OptionError, match=f"Noisier overrides update, but {next(iter(option))}"):
        rtss.estimate(PANEL, Noisier, **option)


def test_a_constructor_of_ones_own_keeps_the_fast_filter_and_pooling(monkeypatch):
    monkeypatch.delattr(MLEModel, "fit")
    own = rtss.estimate(EXAMPLE, WithMasks, days=3)
    parent = rtss.estimate(EXAMPLE, "growth", weekday=True, policies="mask_mandate", policy_lag=3)
    assert_allclose(own.params, parent.params)
    assert own.notes == parent.notes
    assert own["Elm"].apply(EXAMPLE.select(only="Alder")).llf == pytest.approx(parent["Alder"].llf)
    with pytest.raises(rtss.OptionError, match="WithMasks model cannot use weekday"):
        rtss.estimate(EXAMPLE, WithMasks, weekday=False)


def test_a_constructor_that_changes_the_data_does_so_once():
    class Doubled(rtss.ExposureModel):
        def __init__(self, data, **options):
            super().__init__(2 * data.cases(), **options)

    longer = Doubled(A, window=7).fit().append([500])
    assert longer.rt()["cases"].iloc[-2:].tolist() == [2 * A.cases().iloc[-1], 1000]
    assert longer.model.window == 7


@pytest.mark.parametrize("parent", [rtss.GrowthModel, rtss.ExposureModel])
def test_an_override_of_fit_is_called(parent):
    term = {"rho": 0.77} if parent is rtss.GrowthModel else {"q": 0.77}

    class Holding(parent):
        def fit(self, **options):
            return super().fit(fix=term)

    assert rtss.estimate(PANEL, Holding).params.xs(*term, level="term").tolist() == [0.77] * 2
    with pytest.raises(rtss.OptionError, match="overrides fit"):
        rtss.estimate(PANEL, Holding, pool=True)


def test_a_likelihood_model_pools_its_own_loglike_and_refuses_hooks_that_it_lacks():
    class Shrunk(rtss.ExposureModel):
        def loglike(self, params):
            return super().loglike(params) - 1e4 * np.log(params["q"] / 0.05) ** 2

    class Hooked(rtss.ExposureModel):
        def transform_params(self, unconstrained):
            return unconstrained**2

    assert rtss.estimate(PANEL, Shrunk, pool=True).params["q"] == pytest.approx(0.05, rel=0.02)
    for attempt in (Hooked(A).fit, lambda: rtss.estimate(PANEL, Hooked)):
        with pytest.raises(rtss.OptionError, match="defines transform_params"):
            attempt()


def test_forecast_report_and_backtest_take_a_class(tmp_path):
    class Weekly(rtss.ExposureModel):
        def __init__(self, data):
            super().__init__(data, window=7)

    pd.testing.assert_frame_equal(
        *(rtss.forecast(PANEL, **each).to_frame() for each in ({"model": Weekly}, {"model": "exposure", "window": 7}))
    )
    assert "sums of 7 days" in rtss.report(PANEL, tmp_path / "r.html", model=Weekly).assumptions
    assert len(rtss.backtest(PANEL, Weekly, origins=[A.cases().index[50]]).details)
    with pytest.raises(rtss.OptionError, match="or a class"):
        rtss.estimate(PANEL, Weekly(A))
