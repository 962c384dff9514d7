"""The specification and the parameters are the whole fit, and a subclass's own methods are honoured."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtss
from rtss import OptionError, RenewalModel
from rtss.components import Autoregression, Cycle, Depletion, RandomWalk, Regressor, Season, Steps, Trend

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")

BIRCH = rtss.read_panel("example", only="Birch")
SD = "random_walk.sd"
PARTS = [Trend(), RandomWalk(), Cycle(), Steps(), Steps("2021-02-15", None), Season(60), Depletion(), Autoregression()]
SUMS = st.lists(st.sampled_from(PARTS), min_size=1, max_size=3).map(lambda parts: sum(parts[1:], parts[0]))


def assert_same_fit(ours, theirs):
    pd.testing.assert_frame_equal(ours.rt(), theirs.rt(), rtol=1e-6)
    pd.testing.assert_series_equal(ours.params, theirs.params)
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)


def assert_params_are_the_fit(data, **options):
    """In a new model, so that nothing can be left over from the search."""
    results, model = RenewalModel(data, **options).fit(), RenewalModel(data, **options)
    assert list(results.params.index) == model.param_names
    assert_same_fit(model.smooth(results.params), results)
    assert model.loglike(results.params.to_numpy()) == pytest.approx(results.llf, abs=1e-6)


@settings(max_examples=25)
@given(
    dynamics=st.none() | SUMS | st.lists(SUMS, min_size=2, max_size=3),
    level=st.sampled_from([3, 60, 5000]),
    delay=st.sampled_from([None, (5, 3)]),
    mess=st.sampled_from(["none", "weekly", "spike", "backlog", "silence"]),
    seed=st.integers(0, 1000),
)
def test_params_are_the_fit_for_any_dynamics_and_reports(dynamics, level, delay, mess, seed):
    rt = np.exp(0.1 + 0.2 * np.sin(np.arange(98) / 10 + seed))
    cases = rtss.simulate(rt, initial_cases=level, dispersion=30, seed=seed).cases()
    if mess == "weekly":
        cases = cases.resample("W").sum()
    elif mess == "spike":
        cases.iloc[50] *= 8
    elif mess == "backlog":
        held = cases.iloc[40:48] // 2
        cases.iloc[40:48] -= held
        cases.iloc[48] += held.sum()
    elif mess == "silence":
        cases.iloc[-4:] = 0
    assert_params_are_the_fit(cases, dynamics=dynamics, delay=delay)


@pytest.mark.parametrize(
    "options",
    [
        {"policies": "stay_at_home", "delay": 0},
        {"covariates": "mobility", "dynamics": [Trend(), RandomWalk()]},
        {"dynamics": Trend() + Regressor("mobility", drift=None)},
        {"share": RandomWalk() + Season(30)},
        {"deaths": "deaths"},
        {"also": "admissions", "tests": "tests", "dynamics": RandomWalk()},
        {"tests": "tests", "elasticity": 0.5, "reporting_change": "2021-03-01", "holidays": "US"},
    ],
    ids=lambda options: " ".join(options),
)
def test_params_are_the_fit_with_terms_and_further_signals(options):
    assert_params_are_the_fit(BIRCH, **options)


@pytest.mark.parametrize("options", [{}, {"dynamics": Trend(), "also": "cases"}])
def test_params_are_the_fit_of_a_rate(options):
    assert_params_are_the_fit(rtss.read_panel("example-weekly", cases="visit_share", only="Coast"), **options)


@pytest.fixture(scope="module")
def walk():
    return RenewalModel(BIRCH, dynamics=RandomWalk()).fit()


def test_the_estimate_is_near_the_top_of_loglike(walk):
    for name in (SD, "dispersion"):
        for factor in (0.5, 2):
            assert walk.model.loglike({**walk.params, name: factor * walk.params[name]}) < walk.llf - 1


def test_a_held_parameter_gives_the_fit_of_a_given_one_and_is_released(walk):
    model = RenewalModel(BIRCH, dynamics=RandomWalk())
    with model.fix_params({SD: 0.02}):
        held = model.fit()
        assert model.loglike(held.params.drop(SD).to_numpy()) == pytest.approx(held.llf)
    assert held.params[SD] == 0.02
    assert np.isnan(held.bse[SD])
    pd.testing.assert_frame_equal(held.rt(), RenewalModel(BIRCH, dynamics=RandomWalk(0.02)).fit().rt())
    assert_same_fit(model.fit(), walk)


def test_the_defaults_own_rivals_give_its_rt():
    default = RenewalModel(BIRCH).fit()
    again = RenewalModel(BIRCH, dynamics=default.model.dynamics).fit()
    np.testing.assert_allclose(again.rt()["rt"], default.rt()["rt"], rtol=1e-6)


def test_rivals_are_weighed_by_bayes_rule():
    cases, rivals = BIRCH.cases()[:40], (RandomWalk(0.002), RandomWalk(0.02))
    results = RenewalModel(cases, dynamics=[rivals[0].weighted(1, "stiff"), rivals[1].weighted(3, "loose")]).fit()
    joint = [0.25, 0.75] * np.exp([RenewalModel(cases, dynamics=one).loglike(results.params) for one in rivals])
    assert results.llf == pytest.approx(np.log(joint.sum()), abs=0.1)
    assert results.prior_weights["stiff"] == pytest.approx(joint[0] / joint.sum(), abs=0.05)


def test_the_components_add_up_to_log_rt():
    results = RenewalModel(BIRCH, dynamics=[Trend() + Regressor("mobility"), RandomWalk() + Season(60)]).fit()
    paths = results.components().filter(["trend", "mobility", "random_walk", "season"])
    np.testing.assert_allclose(paths.sum(axis=1), np.log(results.rt()["rt"]), atol=1e-6)


def test_append_extend_and_apply_keep_the_components():
    dynamics = Trend() + Regressor("mobility")
    early = RenewalModel(rtss.read_panel("example", only="Birch", end="2021-05-26"), dynamics=dynamics).fit()
    week = rtss.read_panel("example", only="Birch", start="2021-05-27")
    whole = RenewalModel(BIRCH, dynamics=dynamics).smooth(early.params)
    assert_same_fit(early.append(week), whole)
    assert_same_fit(early.apply(BIRCH), whole)
    assert early.llf + early.extend(week).llf == pytest.approx(whole.llf)
    pd.testing.assert_frame_equal(early.extend(week).components(), whole.components()[-7:])


def test_estimate_fits_each_region_as_the_model_does(walk):
    assert_same_fit(
        rtss.estimate(rtss.read_panel("example", only=["Birch", "Elm"]), dynamics=RandomWalk())["Birch"], walk
    )


class Penalised(RenewalModel):
    """With outside evidence that the log of the walk's sd lies within 0.1 of log 0.03."""

    def loglike(self, params):
        return super().loglike(params) - (np.log(params[SD] / 0.03) / 0.1) ** 2 / 2


def test_a_subclasss_loglike_gives_the_estimate_and_its_error(walk):
    model = Penalised(BIRCH, dynamics=RandomWalk())
    results = model.fit()
    precisions = np.array([(walk.params[SD] / walk.bse[SD]) ** 2, 0.1**-2])
    logs = np.log([walk.params[SD], 0.03])
    assert np.log(results.params[SD]) == pytest.approx(np.average(logs, weights=precisions), abs=0.05)
    assert results.bse[SD] / results.params[SD] == pytest.approx(precisions.sum() ** -0.5, rel=0.2)
    assert results.llf == pytest.approx(model.loglike(results.params))


class Marked(RenewalModel):
    def smooth(self, params):
        results = super().smooth(params)
        results.mark = "smoothed"
        return results


class Stiff(RenewalModel):
    def fit(self, **options):
        return super().fit(fix={SD: 0.01})


def test_a_subclasss_smooth_and_fit_are_called_by_estimate(walk):
    panel = rtss.read_panel("example", only=["Birch", "Elm"])
    marked = rtss.estimate(panel, Marked, dynamics=RandomWalk())["Birch"]
    assert marked.mark == marked.apply(BIRCH).mark == "smoothed"
    assert_same_fit(marked, walk)
    pd.testing.assert_series_equal(marked.bse, walk.bse)
    assert rtss.estimate(panel, Stiff, dynamics=RandomWalk())["Elm"].params[SD] == 0.01


def test_an_override_that_would_be_ignored_is_refused():
    with pytest.raises(OptionError, match="update"):
        type("Updating", (RenewalModel,), {"update": lambda self, params: None})(BIRCH).fit()
    with pytest.raises(OptionError, match="pooling would ignore"):
        rtss.estimate("example", Marked, policies="stay_at_home")


@pytest.mark.parametrize("option", ["dynamics", "share", "reporting_change"])
def test_a_date_outside_the_days_gets_a_note(option):
    def notes(date):
        value = date if option == "reporting_change" else RandomWalk() + Steps(date)
        return " ".join(RenewalModel(BIRCH, **{option: value}).fit().notes)

    assert "2012-03-01 lies outside" in notes("2012-03-01")
    assert "lies outside" not in notes("2021-03-01")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynamics": []}, "at least one"),
        ({"dynamics": "trend"}, "Expected a component"),
        ({"dynamics": RandomWalk}, "Expected a component"),
        ({"dynamics": Regressor("mobilty")}, "mobility"),
        ({"share": [RandomWalk()]}, "Expected a component"),
        ({"share": Depletion()}, "not of a share"),
        ({"share": Steps()}, "on unknown days"),
    ],
)
def test_a_bad_specification_is_named(options, message):
    with pytest.raises(rtss.RtssError, match=message):
        RenewalModel(BIRCH, **options).fit()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda params: params.drop(SD), f"No value is given for {SD}"),
        (lambda params: params.to_numpy()[:2], "There are 2 parameters"),
        (lambda params: {**params, "sd": 1}, "no parameter 'sd'"),
        (lambda params: -params, SD),
        (lambda params: params * np.nan, SD),
    ],
)
def test_bad_params_are_named(walk, change, message):
    for method in (walk.model.loglike, walk.model.smooth):
        with pytest.raises(OptionError, match=message):
            method(change(walk.params))
