"""Tests, deaths, imported cases and policies."""

import numpy as np
import pandas as pd
import pytest

import rtss
from analysis.benchmarks import renewal_evidence as studies
from analysis.benchmarks.renewal_evidence import DAYS, POLICY_EFFECT, infections, panel_of, reported
from rtss.epidemic.delays import as_generation_time


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def test_tests_remove_a_false_rise(rng):
    rises = studies.false_rise_removed(6, rng, elasticity=1).unstack()
    assert (rises["cases alone"] > 0.1).all()
    assert (rises["removed"] > 0.8).all()
    assert studies.false_rise_removed(6, rng)["rt", "removed"] > 0.8


def test_deaths_lower_the_error_when_cases_are_noisy(rng):
    figures = studies.error_with_deaths(6, rng, case_size=4, fatality=0.02)
    assert figures["with deaths", "error"] < 0.8 * figures["cases alone", "error"]
    assert figures["with deaths", "coverage"] > 0.8


@pytest.mark.parametrize("rate", [0, 0.01, 0.3])
def test_deaths_that_say_nothing_do_no_harm(rng, rate):
    cases = reported(infections(np.exp(0.2 * np.cos(np.arange(DAYS) / 12)), 1000, rng), 30, rng)
    panel = panel_of([{"cases": cases, "deaths": rng.poisson(rate, DAYS)}])
    alone, both = (rtss.RenewalModel(panel, deaths=deaths).fit().rt()["rt"] for deaths in (None, "deaths"))
    assert (alone - both).abs().mean() < 0.01


def test_ratio_of_deaths_is_estimated_or_fixed(rng):
    cases = infections(np.ones(DAYS), 5000, rng)
    model = rtss.RenewalModel(panel_of([{"cases": cases, "deaths": rng.poisson(0.02 * cases)}]), deaths="deaths")
    assert model.fit().params["deaths.ratio"] == pytest.approx(0.02, rel=0.1)
    assert model.fit(fix={"deaths.ratio": 0.1}).llf < model.fit().llf - 20


def test_imported_cases_infect_but_were_not_infected_here(rng):
    weights, imported, cases = as_generation_time(None).pmf, rng.poisson(60, DAYS), [200] * 30
    for arrivals in imported:
        cases.append(arrivals + rng.poisson(0.7 * weights[1:] @ cases[: -len(weights) : -1]))
    panel = panel_of([{"cases": cases[30:], "travel": imported}])
    assert rtss.RenewalModel(panel).fit().rt()["rt"].mean() == pytest.approx(1, abs=0.03)
    table = rtss.RenewalModel(panel, imported="travel").fit().rt()[30:]
    assert table[["rt", "rt_filtered"]].mean().tolist() == pytest.approx([0.7, 0.7], abs=0.03)
    assert table["expected_cases"].sum() == pytest.approx(table["cases"].sum(), rel=0.02)


def test_filter_is_causal_with_every_other_series(rng):
    cases = reported(infections(np.ones(DAYS), 1000, rng), 30, rng)
    columns = {"deaths": rng.poisson(cases / 50), "tests": 10 * cases + 500, "imported": rng.poisson(5, DAYS)}
    panel = panel_of([{"cases": cases, "mobility": rng.normal(size=DAYS), **columns}])
    options = {name: name for name in columns} | {"covariates": "mobility", "delay": (5, 2)}
    params = rtss.RenewalModel(panel, **options).fit().params
    full, part = (
        rtss.RenewalModel(data, **options).fit(fix=params).rt() for data in (panel, panel.select(end="2021-04-01"))
    )
    np.testing.assert_allclose(part["rt_filtered"], full["rt_filtered"][: len(part)], rtol=1e-9)


def test_tests_that_grow_from_nothing_leave_the_band_narrow(rng):
    testing = np.minimum(np.exp((np.arange(DAYS) - 60) / 8), 1)
    cases = reported(testing * infections(np.ones(DAYS), 3000, rng), 50, rng)
    panel = panel_of([{"cases": cases, "tests": 1e5 * testing}])
    table = rtss.RenewalModel(panel, tests="tests", elasticity=1).fit().rt()[70:150]
    assert table["rt_lower"].min() > 0.93 and table["rt_upper"].max() < 1.07


def test_notes_on_tests(rng):
    cases = infections(np.ones(DAYS), 1000, rng)
    tests = np.where(np.arange(DAYS) < 30, np.nan, 10.0 * cases)
    tests[50] = 3
    notes = " ".join(rtss.RenewalModel(panel_of([{"cases": cases, "tests": tests}]), tests="tests").fit().notes)
    assert "fewer tests than cases on 2021-02-23" in notes and "known from 2021-02-03" in notes


def test_policy_intervals_cover(rng):
    figures = studies.policy_recovery(40, rng, regions=3)
    assert figures["mean estimate"] == pytest.approx(POLICY_EFFECT, abs=0.03)
    assert figures["95% coverage"] >= 0.85
    assert figures["mean standard error"] == pytest.approx(figures["sd of estimates"], rel=0.35)


@pytest.fixture(scope="module")
def policy_panel():
    rng, days, regions = np.random.default_rng(1), np.arange(DAYS), []
    for start in range(40, 100, 5):
        policy, warmth = days >= start, 60 + 10 * np.sin(days / 5 + start)
        rt = 1.15 * np.exp(-0.25 * policy - 0.01 * (warmth - 60))
        regions.append({"cases": reported(infections(rt, 1000, rng), 50, rng), "policy": policy * 1, "warmth": warmth})
    return panel_of([*regions, {**regions[0], "cases": np.zeros(DAYS)}])


def test_regions_are_pooled_by_default(policy_panel):
    estimates = rtss.estimate(policy_panel, policies="policy", covariates="warmth", jobs=1)
    pooled = estimates.pooled
    assert list(estimates.failures) == ["r0012"]
    assert pooled.params.tolist() == pytest.approx([-0.25, -0.01], rel=0.06)
    assert pooled.percent_changes().loc["policy", "estimate"] == pytest.approx(100 * (np.exp(-0.25) - 1), abs=1)
    assert "clustered" in pooled.summary().as_text() and "converge" not in pooled.summary().as_text()
    assert estimates.params["policy"] == estimates["r0003"].params["policy"]

    table, without = estimates["r0000"].rt(), estimates["r0000"].rt_without("policy", 0.9)
    pd.testing.assert_frame_equal(without[:40], table[["rt", "rt_lower", "rt_upper"]][:40])
    truth = 1.15 * np.exp(-0.1 * np.sin(np.arange(DAYS) / 5 + 40))
    assert (without["rt"] - truth).abs().mean() < 0.02


def test_unpooled_and_fixed_effects(policy_panel):
    panel = policy_panel.select(only=["r0000", "r0001"])
    apart = rtss.estimate(panel, policies="policy", covariates="warmth", pool=False, jobs=1)
    assert apart.pooled is None and apart["r0000"].params["policy"] != apart["r0001"].params["policy"]
    table = rtss.estimate(panel, policies="policy", covariates="warmth", fix={"warmth": -0.01}).parameter_table()
    assert table.loc["warmth", "estimate"] == -0.01 and np.isnan(table.loc["warmth", "std_error"])
    assert table.loc["policy", "lower"] < -0.25 < table.loc["policy", "upper"]


def test_fixed_shock_scale_sets_the_smoothness(policy_panel):
    model = rtss.RenewalModel(policy_panel.select(only="r0000"))
    stiff, loose = (model.fit(fix={"sigma_r": sd, "phi": 0}) for sd in (0.001, 0.1))
    assert stiff.rt()["rt"].diff().std() < 0.2 * loose.rt()["rt"].diff().std()
    assert loose.params["sigma_r"] == 0.1
