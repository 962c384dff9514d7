"""Feedback, the checks and counterfactual counts, on epidemics whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rtss
from rtss import PolicyRegression
from rtss.epidemic.delays import GrowthLink
from rtss.inference.counterfactual import counterfactual
from rtss.policy.regression import _refit, credible_fit
from tests.covariates.panels import make_panel, march
from tests.policy.simulated import DELAY, GENERATION, epidemic, simulate

pytestmark = pytest.mark.filterwarnings("ignore::rtss.InferenceWarning")
CREDIBLE = {"policies": "order", "date_effects": True, "delay": DELAY, "feedback": True, "population": "people"}
LINK = GrowthLink.choose(None, GENERATION)


def passed(results):
    return results.checks.to_frame()["passed"].to_dict()


def test_feedback_removes_the_effect_of_a_policy_that_only_followed_the_cases():
    panels = [epidemic(seed, triggered=True) for seed in range(4)]
    naive = [PolicyRegression(panel, policies="order", date_effects=True, delay=DELAY).fit() for panel in panels]
    credible = [PolicyRegression(panel, **CREDIBLE).fit() for panel in panels]
    naive_bias, bias = (np.mean([fit.params["order"] for fit in fits]) * GENERATION[0] for fits in (naive, credible))
    assert naive_bias < -0.03
    assert abs(bias) < 0.015
    # The check is weaker on counts than on cases per head.
    assert sum("Add --feedback" in " ".join(fit.doubts) for fit in naive) >= 3
    assert all("after the controls" in fit.checks.to_frame().loc["adoption", "text"] for fit in credible)
    assert all(fit.doubts == [] for fit in credible)


def test_a_shared_wave_fails_the_placebo_check_unless_dates_have_effects():
    panel = epidemic(0, shared=0.2)
    with pytest.warns(rtss.InferenceWarning) as caught:
        plain = PolicyRegression(panel, policies="order").fit()
    assert passed(plain) == {"placebo": False, "adoption": True, "delay": False}
    assert [str(warning.message) for warning in caught] == plain.doubts
    assert "Add --date-effects" in " ".join(plain.summary().advice)
    assert "Checks failed placebo, delay" in " ".join(plain.summary().as_text().split())
    assert "--date-effects" not in plain.summary().as_text()
    dated = PolicyRegression(panel, policies="order", date_effects=True, delay=0).fit()
    assert passed(dated) == {"placebo": True, "adoption": True, "delay": True}
    assert sum("check passed" in note for note in dated.notes) == 3


def test_a_real_effect_is_recovered_and_stands_out_from_invented_dates():
    results = PolicyRegression(epidemic(1, -0.2), **CREDIBLE).fit(placebo=99)
    assert results.params["order"] * GENERATION[0] == pytest.approx(-0.2, abs=0.03)
    assert results.event_study().params["average effect"] * GENERATION[0] == pytest.approx(-0.2, abs=0.03)
    assert passed(results)["placebo"]
    assert results.checks.p_values["order"] == 0.01
    real = results.checks.plot().axes[0].lines[0].get_xdata()[0]
    assert real == pytest.approx(results.tvalues["order"], rel=0.03)


@pytest.mark.parametrize(
    "fitting",
    [{}, {"cluster": ["region", "week"]}, *({"cov": cov} for cov in ("classical", "robust", "driscoll-kraay"))],
)
def test_an_invented_policy_is_fitted_as_a_real_one_would_be(fitting):
    panel = simulate(3, regions=30, days=200)
    whole = PolicyRegression(panel, policies=["order", "masks"], weights="size").fit(placebo=0, **fitting)
    part = PolicyRegression(panel, policies="order", weights="size").fit(placebo=0, **fitting)
    spread = part._covariance.spread(part._fit.effects)
    estimate, error = _refit(part._sample, part._fit, spread, whole._specification.daily, None)
    assert np.isnan(estimate[0])
    assert estimate[1] == pytest.approx(whole.params["masks"])
    assert error[1] == pytest.approx(whole.bse["masks"], rel=0.02)


def test_products_and_outcomes_that_are_no_counts_are_remarked_on():
    results = PolicyRegression(simulate(0), policies="order", covariates=["order*size", "2*x"]).fit(placebo=0)
    assert [note.split()[0] for note in results.notes if "product alone" in note] == ["order*size"]
    assert passed(results)["outcome"] is False


def test_a_national_policy_is_fitted_without_date_effects_and_not_said_to_pass():
    results = credible_fit(epidemic(0, regions=6), policies="2020-04-15", placebo=39)
    assert "Date effects No" in " ".join(results.summary().as_text().split())
    assert passed(results)["adoption"] is None
    assert results.checks.placebos["2020-04-15"]["t"].nunique() > 20


def test_cohorts_have_their_own_effects():
    starts = np.repeat([10, 20, 30, 99], [2, 4, 2, 3])
    effects = np.repeat([-0.15, -0.1, -0.02, 0], [2, 4, 2, 3])
    growth = 0.05 + effects[:, None] * (np.arange(41) >= starts[:, None])
    logs = 12 + growth.cumsum(axis=1) + np.random.default_rng(0).normal(0, 1e-6, growth.shape)
    names = list("abcdefghijk")
    order = march(**{name: start + 1 if start < 99 else None for name, start in zip(names, starts, strict=True)})
    results = PolicyRegression(make_panel(names, 41, np.exp(logs), order=order), policies="order").fit(placebo=0)
    each = results.cohort_effects(cohort_size=2)
    assert list(each.params.index[:3]) == ["adopted 2020-03-11", "adopted 2020-03-21", "adopted 2020-03-31"]
    by_days = np.average(effects[:8], weights=41 - starts[:8])
    assert_allclose(each.params, [-0.15, -0.1, -0.02, effects[:8].mean(), by_days], atol=1e-5)
    assert set(results.cohort_effects().cohorts) == {"adopted 2020-03-11 to 2020-03-31"}


def test_counterfactual_counts_follow_the_effect_on_growth():
    panel = simulate(0, effect=lambda since: -0.05)
    results = PolicyRegression(panel, policies="order").fit(placebo=0)
    counts = results.counterfactual(level=0.9)
    days = (panel.cases("r07").index >= panel.columns.loc["r07", "order"].iloc[0]).cumsum()
    own, ends = counts.daily.loc["r07"], results.conf_int(0.1).loc["order"]
    assert_allclose(own["without"], panel.cases("r07") * np.exp(-results.params["order"] * days))
    drawn = -np.log(own.iloc[-1][["without_upper", "without_lower"]] / own["cases"].iloc[-1]) / days[-1]
    assert_allclose(drawn, ends, atol=0.25 * results.bse["order"])
    assert counts.totals.loc["r00", "averted"] == pytest.approx(0, abs=1e-3)
    assert_allclose(counts.totals["without"].iloc[-1], counts.totals["without"].iloc[:-1].sum())
    assert "Held as they were: other policies, covariates, people's response" in counts.notes[0]


def test_counterfactual_counts_come_near_the_epidemic_without_the_policy():
    panel, truth = epidemic(2, -0.2), epidemic(2, -0.2, policy=False).counts["cases"].sum()
    results = PolicyRegression(panel, **CREDIBLE).fit(placebo=0)
    in_logs = (results.params * GENERATION[0], results.cov_params() * GENERATION[0] ** 2)
    renewed = counterfactual(panel, None, *in_logs, CREDIBLE, link=LINK, in_logs=True)
    for counts in (results.counterfactual(), renewed):
        total = counts.totals.loc["all regions"]
        assert total["averted"] == pytest.approx(truth - total["cases"], rel=0.15)
    # With the response and depletion held, the same effect gives over twice too many.
    held = counterfactual(
        panel, None, results.params[["order"]], results.cov_params(), CREDIBLE | {"population": None}, link=LINK
    ).totals.iloc[-1]
    assert held["averted"] > 2 * (truth - held["cases"])


def test_weekly_reports_keep_their_own_noise_out_of_the_feedback():
    panel = epidemic(3, regions=4, days=70)
    day = np.arange(len(panel.counts))
    totals = panel.counts["cases"].groupby(day // 7).transform("sum").where(day % 7 == 6)
    frames = []
    for noise in (1, 1.3):
        counts = panel.counts.assign(cases=totals.mask(day == 34, totals * noise), covers=7 * (day % 7 == 6))
        frames.append(PolicyRegression(replace(panel, counts=counts), policies="order", feedback=True).to_frame())
    moved = (frames[1] - frames[0]).abs() > 1e-9
    assert moved["growth"].sum() == 2 and moved["recent cases"].any()
    assert not moved.loc[moved["growth"], ["recent cases", "change in recent cases"]].any(axis=None)


def test_a_real_effect_in_few_regions_does_not_fail_the_placebo_check():
    panels = (simulate(seed, regions=3, days=80, effect=lambda since: -0.1, never=0, noise=0.02) for seed in range(5))
    assert all(passed(PolicyRegression(panel, policies="order").fit(cov="robust"))["placebo"] for panel in panels)
