"""The renewal model's parts, each against a truth that is known by construction."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import rtss
from analysis.benchmarks import outbreak_kinds
from analysis.benchmarks.outbreak_kinds import gamma_days, sampled, spread
from rtss.models.renewal.lags import TOLERANCE, as_lags
from rtss.models.renewal.silences import ROUGH_DISPERSION, read_silences, rough_expectation

DAYS, GENERATION_TIME = np.arange(180), gamma_days(4.8, 2.3)
GAMMAS = [(2, 1), (3.2, 1.8), (4.8, 2.3), (12, 2), (15, 9), (27, 7), (10, 10)]


def impulse_response(lags, days):
    stages, response = np.zeros(len(lags.weights)), [lags.pmf[0]]
    for day in range(days - 1):
        stages = lags.stay * stages + (1 - lags.stay) * np.append(day == 0, stages)[:-1]
        response.append(lags.weights @ stages)
    return np.array(response)


def assert_reproduced(pmf):
    response = impulse_response(as_lags(pmf), 10 * len(pmf) + 50)
    assert np.abs(response - np.pad(pmf, (0, len(response) - len(pmf)))).sum() < TOLERANCE
    assert response.sum() == pytest.approx(1, abs=1e-3)
    assert response @ np.arange(len(response)) == pytest.approx(pmf @ np.arange(len(pmf)), rel=0.03)


@pytest.mark.parametrize(("mean", "sd"), GAMMAS)
def test_few_stages_reproduce_a_gamma(mean, sd):
    assert_reproduced(pmf := gamma_days(mean, sd))
    assert len(as_lags(pmf).weights) < len(pmf) / 1.5


@pytest.mark.parametrize("days", [2, 3, 6, 12, 30])
def test_stages_reproduce_a_rough_distribution(days):
    assert_reproduced(np.random.default_rng(days).dirichlet(np.ones(days)))


@pytest.mark.parametrize("day", [0, 1, 5, 20])
def test_stages_reproduce_a_fixed_lag(day):
    assert_reproduced(np.eye(day + 1)[day])


@pytest.mark.parametrize("rate", [0.0, 0.05, 0.3])
def test_growth_solves_the_renewal_equation(rate):
    lags = as_lags(GENERATION_TIME)
    infectiousness = GENERATION_TIME @ np.exp(-rate * np.arange(len(GENERATION_TIME)))
    assert lags.growth(-np.log(infectiousness)) == pytest.approx(rate, abs=1e-4)
    assert lags.weights @ lags.after_growth(rate) == pytest.approx(infectiousness, rel=0.02)


def read(counts, zeros="auto", causal=False):
    counts, covers = np.array(counts, dtype=float), np.ones(len(counts), dtype=np.int64)
    expected = rough_expectation(counts, covers, causal=causal)
    return read_silences(counts, covers, expected, ROUGH_DISPERSION, zeros, causal=causal)


def steady(level, days=70):
    return np.random.default_rng(0).poisson(level, days).astype(float)


@pytest.mark.parametrize("growth", [0.3, 0.4, 0.5])
def test_months_before_an_explosive_start_are_no_silence(growth):
    counts = np.append(np.zeros(60), np.minimum(np.exp(growth * np.arange(50)), 2000).round())
    reports = read(counts)
    assert reports.covers.max() <= 15 and np.nansum(reports.counts) == counts.sum()


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("shown", [[0], [0, 0, 0], [2], [0, 3]])
def test_zeros_and_tokens_join_the_next_report(shown, causal):
    true, end = steady(200), 30 + len(shown)
    counts = true.copy()
    counts[30:end], counts[end] = shown, true[30 : end + 1].sum() - sum(shown)
    reports = read(counts, causal=causal)
    assert (reports.counts[end], reports.covers[end]) == (true[30 : end + 1].sum(), len(shown) + 1)
    assert_array_equal(np.flatnonzero(reports.covers != 1), np.arange(30, end + 1))


@pytest.mark.parametrize("level", [3, 200])
def test_a_weekly_rhythm_is_read_as_weeks(level):
    counts = np.zeros(70)
    counts[6::7] = steady(level).reshape(-1, 7).sum(axis=1)
    assert_array_equal(read(counts).covers[7:], np.tile([0, 0, 0, 0, 0, 0, 7], 9))


@pytest.mark.parametrize("level", [0.3, 1, 2])
def test_zeros_among_few_cases_are_true(level):
    assert (read(steady(level, 400)).covers == 1).mean() > 0.97


def test_closing_zeros_are_true_after_a_decline_and_awaited_after_a_plateau():
    assert not read([3, 9, 25, 40, 31, 18, 9, 5, 2, 1, 1, *[0] * 20]).awaited.any()
    assert_array_equal(np.flatnonzero(read([*steady(200), 0, 0, 0]).awaited), [70, 71, 72])


def test_the_user_may_say_what_zeros_are():
    assert (read([*steady(200), 0, 0, 600, 0], "true").covers == 1).all()
    assert not (read(steady(1), "unreported").counts == 0).any()


some_counts = st.lists(st.sampled_from([0, 0, 0, 1, 3, 40, 55, 300, np.nan]), min_size=2, max_size=60)


@given(some_counts, st.sampled_from(["auto", "true", "unreported"]), st.booleans())
def test_no_case_or_day_is_lost(counts, zeros, causal):
    reports = read(counts, zeros, causal)
    assert np.nansum(reports.counts) + np.nansum(np.array(counts)[reports.awaited]) == np.nansum(counts)
    assert reports.covers.sum() == len(counts)


@given(some_counts, some_counts)
def test_causal_reading_depends_on_no_later_day(earlier, later):
    short, long = read(earlier, causal=True), read(earlier + later, causal=True)
    assert_array_equal(short.counts, long.counts[: len(earlier)])
    assert_array_equal(short.covers[~short.awaited], long.covers[: len(earlier)][~short.awaited])


def fit(cases, **fix):
    cases = pd.Series(cases, pd.date_range("2021-01-04", periods=len(cases)))
    return rtss.RenewalModel(cases, generation_time=GENERATION_TIME).fit(fix=fix)


def large_epidemic(rt, rng):
    infections = spread(np.append(np.ones(30), rt), GENERATION_TIME, 1e5 * (np.arange(len(rt) + 30) < 5), rng)[0]
    return sampled(infections[30:] / 100, 200, rng)


@pytest.mark.parametrize("seed", range(5))
def test_a_backlog_is_found_and_makes_no_wave(seed):
    rt = np.exp(0.08 * np.sin(DAYS / 25 + seed))
    cases = large_epidemic(rt, np.random.default_rng(seed))
    held = np.round(0.4 * cases[80:98])
    cases[80:98] -= held
    cases[98:105] += held.sum() // 7
    table = fit(cases).rt()
    backlog = table["flag"].str.contains("backlog").to_numpy()
    assert backlog[83:104].all()
    assert not backlog[:70].any()
    assert not backlog[112:].any()
    assert np.abs(table["rt"] - rt).iloc[70:120].max() < 0.08


@pytest.mark.parametrize(
    "rt",
    [np.where(DAYS < 90, 0.9, 1.25), np.where(DAYS < 90, 1.2, 0.75), np.exp(0.3 * np.sin(DAYS / 8))],
    ids=["step up", "step down", "waves"],
)
def test_steps_and_waves_are_no_backlog(rt):
    rng = np.random.default_rng(1)
    assert not any(fit(large_epidemic(rt, rng)).rt()["flag"].str.contains("backlog").any() for _ in range(6))


def traced(k, rng):
    """Every case of two waves."""
    while True:
        cases = spread(np.exp(0.3 * np.sin(DAYS / 14)), GENERATION_TIME, 15.0 * (DAYS == 0), rng, k)[0]
        if 1000 < cases.sum() < 6000 and cases[-20:].any():
            return cases


@pytest.mark.parametrize(("k", "least", "most"), [(None, 0, 0.3), (np.inf, 0.7, 2), (0.25, 3, 5.01)])
def test_transmission_is_recovered_in_kind(k, least, most):
    rng, rt = np.random.default_rng(3), np.exp(0.3 * np.sin(DAYS / 14))
    outbreaks = [traced(k, rng) if k else rng.poisson(large_epidemic(rt, rng) / 200) for _ in range(9)]
    assert least <= np.median([fit(cases).params["transmission"] for cases in outbreaks]) <= most


def test_more_noise_in_transmission_widens_the_band():
    cases, widths = traced(np.inf, np.random.default_rng(4)), []
    for value in (0, 1, 3, 10):
        results = fit(cases, transmission=value, sigma_r=0.005, phi=0.9)
        assert results.params["transmission"] == value
        widths.append(results.rt().eval("rt_upper / rt_lower").median())
    assert (np.diff(widths) > 0).all()


@pytest.mark.parametrize("kind", ["rsv", "variant", "monthly"])
def test_other_kinds_of_outbreak_beat_the_best_window(kind):
    scores = outbreak_kinds.score(kind, repeats=4, seed=2)
    assert scores["ratio"] < 1
    assert scores["coverage"] > 0.85
