"""Policies in the renewal model: clusters, priors, effects that vary, and counterfactual deaths."""

import numpy as np
import pandas as pd
import pytest

import rtss
from tests.covariates.panels import make_panel
from tests.policy.simulated import FIRST_DAY, GENERATION
from tests.policy.test_clusters import nations
from tests.policy.test_counterfactuals import FATALITY, LINK, PEOPLE, TO_DEATH, outbreak

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")
OPTIONS = {"policies": "order", "generation_time": GENERATION, "placebo": 0, "jobs": 1}
EFFECTS = np.array([-0.5, -0.4, -0.3, -0.3, -0.2, -0.1])


@pytest.fixture(scope="module")
def unequal():
    """Six regions, each with its own effect."""
    rng, starts, pmf = np.random.default_rng(0), np.array([30, 45, 20, 40, 25, 35]), LINK.generation_time.pmf
    infections = np.full((6, 100), 3000.0)
    for day in range(30, 100):
        infections[:, day] = (
            1.2 * np.exp(EFFECTS * (day - 30 >= starts)) * (infections[:, day::-1][:, : len(pmf)] @ pmf)
        )
    order = dict(zip("abcdef", FIRST_DAY + pd.to_timedelta(starts, "D"), strict=True))
    return make_panel("abcdef", 70, rng.poisson(infections[:, 30:]), order=order)


def test_errors_are_clustered_by_the_nations_that_adopted():
    panel = nations(3, days=55).select(
        only=[f"r{at:02}" for at in (0, 1, 2, 10, 11, 12, 18, 19, 20, 24, 25, 26, 29, 30, 31)]
    )
    by_nation, by_region = (rtss.estimate(panel, date_effects=True, cluster=way, **OPTIONS) for way in (None, "region"))
    assert np.ptp(by_nation.conf_int().to_numpy()) > 1.5 * np.ptp(by_region.conf_int().to_numpy())
    assert by_nation.df_inference <= 4 < by_region.df_inference
    assert "Clusters 5 (nation) 15 (region)" in " ".join(
        rtss.regression_table([by_nation, by_region]).as_text().split()
    )
    assert "Cluster check failed" in " ".join(by_region.checks.doubts)


@pytest.mark.parametrize("date_effects", [False, True])
def test_effects_may_differ_about_a_common_mean(unequal, date_effects):
    fit = rtss.estimate(unequal, varying="order", date_effects=date_effects, **OPTIONS)
    own = fit.pooled.region_effects().loc["order"]
    np.testing.assert_allclose(own["estimate"], EFFECTS, atol=0.03)
    assert fit.params["order"] == pytest.approx(-0.3, abs=0.02)
    assert fit.bse["order"] == pytest.approx(EFFECTS.std(ddof=1) / np.sqrt(6), rel=0.3)
    np.testing.assert_allclose(fit["a"].rt_without("order")["rt"].iloc[10:], 1.2, atol=0.05)
    assert "order: f" in rtss.regression_table(fit, region_effects=True).as_text()


def test_a_prior_combines_with_the_likelihood(unequal):
    model = rtss.RenewalModel(unequal.select(only="c"), policies="order", generation_time=GENERATION)
    plain = model.fit(placebo=0)
    estimate, error = plain.params["order"], plain.bse["order"]
    informed = model.fit(placebo=0, priors={"order": f"normal({estimate + error}, {error})"})
    assert informed.params["order"] == pytest.approx(estimate + error / 2, abs=0.15 * error)
    assert informed.bse["order"] == pytest.approx(error / np.sqrt(2), rel=0.1)
    assert "The prior of order is normal" in " ".join(informed.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"ordr": "normal(0, 1)"}}, "no effect that the fit estimates"),
        ({"priors": {"order": "normal(0, 1)"}, "fix": {"order": 0}}, "no effect that the fit estimates"),
        ({"varying": "order", "pool": False}, "pool several regions"),
        ({"cluster": "week"}, "constant within each region"),
    ],
)
def test_bad_options_are_refused(unequal, options, message):
    with pytest.raises(rtss.OptionError, match=message):
        rtss.estimate(unequal, **OPTIONS, **options)


def test_deaths_averted_are_those_of_the_epidemic_left_alone():
    dates = {name: {"a": FIRST_DAY + pd.Timedelta(days=day)} for name, day in (("schools", 40), ("lockdown", 47))}
    deaths = np.random.default_rng(0).poisson(outbreak()[1])
    options = {**OPTIONS, "policies": list(dates), "delay": TO_DEATH, "population": PEOPLE}
    fit = rtss.estimate(make_panel("a", len(deaths), deaths, **dates), **options)
    total = fit.counterfactual(list(dates), share_of_infections=FATALITY).totals.loc["a"]
    assert total["without"] == pytest.approx(outbreak(999, 999)[1].sum(), rel=0.15)
    assert total["without_upper"] < 1.01 * FATALITY * PEOPLE
