from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.covariates.feedback import CHANGE, DEPLETION, FEEDBACK_TERMS, RECENT, TRIGGER, populations
from rtss.covariates.regressors import regressors
from rtss.errors import DataError, OptionError
from tests.covariates.panels import make_panel

DATES = pd.date_range("2021-03-01", periods=42)
PMF = np.array([0.1, 0.2, 0.4, 0.3])


def two_regions(every=1):
    rng = np.random.default_rng(0)
    parts = [
        pd.DataFrame({"region": name, "date": DATES, "cases": rng.poisson(mean, 42), "people": people, "start": start})
        for name, mean, people, start in (("A", 50, 1e4, "2021-03-10"), ("B", 900, 5e5, "2021-02-28"))
    ]
    frame = pd.concat(parts).assign(x=rng.normal(size=84), stop="2021-03-20").iloc[every - 1 :: every]
    return rtss.read_panel(frame, cases="cases", counts="new")


def test_a_delay_spreads_policies_and_covariates_but_not_controls():
    panel = two_regions()
    terms = regressors(panel, policies="start", covariates="x", controls="x/2", delay=PMF)
    assert terms.loc["A", "start"].iloc[8:14].tolist() == pytest.approx([0, 0.1, 0.3, 0.7, 1, 1])
    assert terms.loc["B", "start"].iloc[:3].tolist() == pytest.approx([0.3, 0.7, 1])
    x = panel.columns.loc["B", "x"].to_numpy()
    np.testing.assert_allclose(terms.loc["B", "x"], np.convolve(np.r_[[x[0]] * 3, x], PMF, "valid"))
    np.testing.assert_allclose(terms.loc["B", "x/2"], x / 2)


def test_a_fixed_delay_is_a_lag():
    panel = two_regions()
    lagged = regressors(panel, policies="start..stop", policy_lag=5)
    pd.testing.assert_frame_equal(regressors(panel, policies="start..stop", delay=3, policy_lag=2), lagged)


def test_an_end_may_be_the_last_day_in_force_also_inside_a_term():
    terms = regressors(two_regions(), covariates=["2*start..stop", "2*start..=stop"])
    assert terms.loc["A"].sum().tolist() == [20, 22]
    assert regressors(two_regions(), policies="start..=stop").loc["A", "start"].sum() == 11


def test_feedback_is_last_week_per_head():
    panel = two_regions()
    terms = regressors(panel, feedback=True, population="people")
    cases = panel.counts["cases"].unstack("region")
    seen = cases.rolling(7, min_periods=1).mean().shift() / [1e4, 5e5]
    recent = np.log1p(seen / np.nanmean(seen))["B"]
    assert tuple(terms) == FEEDBACK_TERMS and terms.notna().all(axis=None)
    np.testing.assert_allclose(terms.loc["B", RECENT][1:], recent[1:])
    np.testing.assert_allclose(terms.loc["B", CHANGE][15:], recent.diff(14)[15:])
    np.testing.assert_allclose(terms.loc["A", DEPLETION][1:], cases["A"].cumsum()[:-1] / 100)


@pytest.mark.parametrize(("every", "unseen", "delay"), [(1, 0, None), (1, 1, PMF), (7, 0, None), (7, 7, PMF)])
def test_feedback_never_uses_a_report_too_soon(every, unseen, delay):
    panel = two_regions(every)
    counts = panel.counts.copy()
    counts.loc[("A", DATES[20]), "cases"] *= 3
    options = {"feedback": True, "unseen": unseen, "delay": delay}
    gap = (regressors(replace(panel, counts=counts), **options) - regressors(panel, **options)).loc["A"]
    assert (gap.abs() > 1e-9).any(axis=1).idxmax() == DATES[21 + unseen]


def test_windows_totals_and_the_calendar():
    panel = two_regions()
    named = ["mean(x, 3)", "max(sum(total(new_cases), 2), 1900)", "month", "floor(day_of_year/7)"]
    terms = regressors(panel, covariates=named).loc["B"]
    national = panel.counts["cases"].groupby("date").sum()
    np.testing.assert_allclose(terms[named[0]], panel.columns.loc["B", "x"].rolling(3).mean())
    np.testing.assert_allclose(terms[named[1]], national.rolling(2).sum().clip(lower=1900))
    assert terms["month[2021-04]"].sum() == 11
    assert terms[named[3]].tolist() == (DATES.day_of_year // 7).tolist()


def test_populations():
    panel = two_regions()
    assert populations(panel, "people").to_dict() == {"A": 1e4, "B": 5e5}
    assert populations(panel, "2e6").tolist() == [2e6, 2e6]
    with pytest.raises(OptionError, match="Did you mean 'people'"):
        populations(panel, "peple")
    with pytest.raises(OptionError, match="number of people"):
        populations(panel, -3)
    with pytest.raises(DataError, match="not a number above 0 for A, B"):
        populations(replace(panel, columns=panel.columns.assign(people=0)), "people")


def test_a_population_below_the_cases_is_refused():
    with pytest.raises(DataError, match=r"smaller than the cases within a year in B \(38,278"):
        rtss.PolicyRegression(two_regions(), policies="start", population=1e4)


def test_another_series_gives_the_terms_that_it_would_as_cases():
    panel = two_regions()
    beds = np.random.default_rng(1).poisson(20, 84).astype(float)
    both = replace(panel, columns=panel.columns.assign(admissions=beds))
    alone = replace(panel, counts=panel.counts.assign(cases=beds))
    terms = regressors(both, feedback_on="admissions", population="people")
    expected = regressors(alone, feedback=True, population="people")[[RECENT, CHANGE]]
    np.testing.assert_allclose(terms[["recent admissions", "change in recent admissions"]], expected)


def test_the_trigger_term_is_the_excess_growth_of_the_adopters_from_their_adoption_on():
    rates, names = np.linspace(0, 0.1, 12), list("abcdefghijkl")
    starts = dict.fromkeys(names[1:], pd.Timestamp("2020-03-31")) | {"a": pd.NaT}
    panel = make_panel(names, 40, 1e6 * np.exp(np.outer(rates, np.arange(40))), start=starts)
    term = regressors(panel, policies="start", feedback=True)[TRIGGER].unstack("region")
    assert not term.iloc[:30].any(axis=None)
    np.testing.assert_allclose(term.iloc[30:], np.tile(7 * (rates - rates.mean()) * (rates > 0), (10, 1)), atol=1e-5)
    assert TRIGGER not in regressors(panel.select(only=names[:6]), policies="start", feedback=True)
