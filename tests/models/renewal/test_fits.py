"""Recovery of a known Rt from counts as they are really reported."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtss
from analysis.benchmarks import renewal_shapes
from rtss.errors import FitError

DAYS = np.arange(160)
WAVE = np.exp(0.2 * np.cos(DAYS / 12))
WEEKDAY = [1.3, 1.2, 1.1, 1.1, 1.1, 0.7, 0.5]
BAND, FILTERED = ["rt", "rt_lower", "rt_upper"], ["rt_filtered", "rt_filtered_lower", "rt_filtered_upper"]


def reports(rt=WAVE, **options):
    return rtss.simulate(rt, **{"initial_cases": 500, "dispersion": 40, "weekday": WEEKDAY, **options}).cases()


def fit(cases, **options):
    return rtss.RenewalModel(cases, **options).fit()


def error(table, truth=WAVE, days=slice(10, 150)):
    return np.abs(table["rt"] - truth).iloc[days].mean()


def width(table):
    return table["rt_upper"] - table["rt_lower"]


def weekly_from(cases, day):
    totals = cases.cumsum().where((day > DAYS) | ((DAYS - day) % 7 == 6)).ffill().fillna(0)
    return totals.diff().fillna(totals)


def dated(values):
    return pd.Series(values, pd.date_range("2021-01-04", periods=len(values)), dtype=float)


def test_accuracy_and_coverage_on_varied_epidemics():
    scores = renewal_shapes.scores(repeats=2, seed=5)
    assert 0.85 < scores["coverage"].mean() < 0.95
    assert 0.85 < scores["filtered coverage"].mean() < 0.97
    assert scores.groupby("noise")["coverage"].mean().min() > 0.78
    assert scores["error"].mean() < 0.045


def test_noise_is_recovered():
    results = fit(reports(initial_cases=5000))
    assert results.params["dispersion"] == pytest.approx(1 / 40, rel=0.3)
    assert results.diagnostics()["sd"] == pytest.approx(1, abs=0.15)
    assert results.diagnostics()["ljung_box_p"] > 0.01
    expected = results.rt()["expected_cases"]
    pattern = (expected / expected.rolling(7, center=True).mean()).groupby(expected.index.day_of_week).mean()
    np.testing.assert_allclose(pattern, WEEKDAY, rtol=0.1)


def test_weekday_pattern_and_dispersion_may_change():
    rt = np.ones(500)
    early, late = (
        reports(rt, initial_cases=1e5, dispersion=500),
        reports(rt, initial_cases=1e5, dispersion=15, weekday=WEEKDAY[::-1]),
    )
    results = fit(pd.concat([early[:250], late[250:]]))
    expected = results.rt()["expected_cases"]
    assert expected.iloc[70] / expected.iloc[76] > 2 > 0.55 > expected.iloc[420] / expected.iloc[426]
    assert 0.7 < results.resid.iloc[20:150].std() < 1.3 and 0.7 < results.resid.iloc[350:].std() < 1.3


def test_a_step_is_found_as_a_step():
    rt = np.where(DAYS < 80, 1.3, 0.8)
    results = fit(rtss.simulate(rt, initial_cases=200).cases())
    assert results.prior_weights.index[0] == "steps"
    np.testing.assert_allclose(results.rt()["rt"].iloc[78:82], rt[78:82], atol=0.04)


@pytest.mark.parametrize("day", [0, 60])
def test_weekly_reports_are_sums(day):
    table = fit(weekly_from(reports(), day)).rt()
    assert error(table) < 0.035
    assert width(table).iloc[20:140].max() < 0.3
    assert table["rt_filtered"].max() < 1.6
    assert table["flag"].iloc[70:140].str.contains("accumulated").all()


def test_weekly_series_equals_daily_zeros():
    daily = weekly_from(reports(), 0)[:154]
    np.testing.assert_allclose(fit(daily[6::7]).rt()["rt"], fit(daily).rt()["rt"])


@pytest.mark.parametrize(("change", "flag"), [(30, "outlier"), (2.5, "outlier"), (-20, "correction")])
def test_backlog_or_correction_makes_no_wave(change, flag):
    cases = reports()
    before = fit(cases).rt()
    cases.iloc[80] *= change
    after = fit(cases).rt()
    assert after["flag"].iloc[80] == flag
    assert after["cases"].iloc[80] == cases.iloc[80]
    assert (after["rt"] - before["rt"]).abs().max() < 0.03
    assert (after["rt_filtered"] - before["rt_filtered"]).abs().max() < 0.15


def test_a_sudden_wave_in_a_calm_weekly_series_is_no_outlier():
    weeks = np.random.default_rng(0).normal(1e5, 5e3, 100).round()
    weeks[60:67] *= 8, 80, 300, 150, 40, 10, 3
    table = fit(pd.Series(weeks, pd.date_range("2021-01-10", periods=100, freq="7D"))).rt()
    assert table["rt"].max() > 2.5
    assert table["expected_cases"].sum() == pytest.approx(weeks.sum(), rel=0.3)


@pytest.mark.parametrize(("last", "side"), [(600, 1), (900, 1), (150, -1)])
def test_a_last_week_that_breaks_a_calm_is_taken_as_it_is(last, side):
    weeks = pd.Series([300.0] * 19 + [last], pd.date_range("2024-01-07", periods=20, freq="7D"))
    day = fit(weeks, generation_time=(3.2, 1.8)).rt().iloc[-1]
    assert "outlier" not in day["flag"] and side * (day["prob_growing"] - 0.5) > 0.4


def test_awaited_zeros_are_no_collapse_unless_told():
    cases = reports(np.ones(160))
    cases.iloc[-6:] = 0
    table = fit(cases).rt()
    assert (table["flag"].iloc[-6:] == "awaited").all()
    assert table["rt"].iloc[-1] == pytest.approx(1, abs=0.1)
    assert width(table).iloc[-1] > width(table).iloc[-7]
    assert fit(cases, zeros="true").rt()["rt"].iloc[-1] < 0.85


def test_delay_dates_rt_by_infection_and_widens_the_end():
    cases = reports(delay=(8, 3))
    table = fit(cases, delay=(8, 3)).rt()
    assert error(table) < 0.03 < error(fit(cases).rt()) / 2
    assert width(table).iloc[-1] > 2 * width(table).iloc[80]


def test_completeness_undoes_a_late_drop():
    cases, shares = reports(np.ones(160), dispersion=200), [0.3, 0.5, 0.7, 0.8, 0.9, 0.95]
    cases.iloc[-6:] = (cases.iloc[-6:] * shares[::-1]).round()
    assert fit(cases).rt()["rt"].iloc[-1] < 0.85
    last = fit(cases, completeness=shares).rt().iloc[-1]
    assert last[["rt", "rt_filtered"]].tolist() == pytest.approx([1, 1], abs=0.07)


def test_doubt_about_the_generation_time_matters_away_from_one():
    cases = reports(np.where(DAYS < 50, 1.8, 1.0), initial_cases=50)
    sure, unsure = fit(cases).rt(), fit(cases, generation_time_sd=(1, 0)).rt()
    # Near these values, log Rt is about proportional to the mean generation time.
    extra = np.sqrt(np.log(unsure["rt_upper"] / unsure["rt"]) ** 2 - np.log(sure["rt_upper"] / sure["rt"]) ** 2) / 1.645
    assert extra.iloc[30] == pytest.approx(np.log(1.8) / 4.8, rel=0.25)
    assert extra.iloc[110] < 0.01


@pytest.mark.parametrize("options", [{}, {"delay": (6, 3)}])
def test_appending_days_leaves_the_filtered_rt_unchanged(options):
    cases = weekly_from(reports(), 110)
    cases.iloc[[30, 31, 50, 51, 52]] = 0
    cases.iloc[[60, 70, 71, 90]] = 40_000, 9000, 9500, -300
    whole = fit(cases, **options)
    full = rtss.RenewalModel(cases, **options).fit(fix=whole.params).rt()[FILTERED]
    for days in (8, 31, 33, 53, 61, 71, 72, 91, 113, 117, 140):
        part = rtss.RenewalModel(cases[:days], **options).fit(fix=whole.params).rt()[FILTERED]
        np.testing.assert_allclose(part, full[:days], rtol=1e-10)


@pytest.mark.parametrize("peak", [5, 500, 4e7])
def test_any_height_of_peak(peak):
    rt = np.where(DAYS < 60, 1.15, 0.9)
    shape = rtss.simulate(rt, initial_cases=1e7).cases()
    table = fit(dated(np.random.default_rng(0).poisson(peak * shape / shape.max()))).rt()
    assert np.isfinite(table[BAND + FILTERED]).all(axis=None)
    inner = np.r_[20:55, 70:110]
    assert (table["rt_lower"] - 0.002 < rt)[table.index[inner]].all()
    assert (rt < table["rt_upper"] + 0.002)[table.index[inner]].all()
    assert width(table).iloc[inner].max() < (1.2 if peak == 5 else 0.2)


@pytest.mark.parametrize("rt", [0.8, 1.0, 2.0])
def test_no_spike_at_the_start(rt):
    table = fit(reports(np.full(50, rt), initial_cases=2000)).rt()
    assert table["rt"].iloc[:10].between(0.85 * rt, 1.15 * rt).all()
    assert table["rt_filtered"].max() < 1.4 * max(rt, 1)


@pytest.mark.parametrize(("before", "after"), [(1.0, 3.5), (1.2, 0.3)])
def test_filter_follows_a_sudden_change_without_overshooting(before, after):
    rt = np.where(DAYS < 100, before, after)[:115]
    filtered = fit(reports(rt, initial_cases=100, dispersion=10)).rt()["rt_filtered"]
    assert filtered.iloc[109:].between(after / 1.6, after * 1.6).all()
    assert filtered.max() < 1.6 * rt.max()


def test_days_far_from_any_report_are_uninformed():
    counts = np.tile([980.0, 1000, 1020], 60)
    counts[60:120] = np.nan
    uninformed = fit(dated(counts)).rt()["flag"].str.contains("uninformed").to_numpy()
    assert uninformed[67:113].all()
    assert not uninformed[20:60].any()


def test_filter_survives_a_gap_of_years_that_opens_in_a_wave():
    counts = np.r_[np.round(50 * np.exp(0.2 * np.arange(40))), np.full(700, np.nan), np.tile([980, 1000, 1020], 30)]
    table = fit(dated(counts)).rt()
    assert np.isfinite(table.filter(regex="^rt")).all(axis=None)
    assert table["rt_filtered"].iloc[-1] == pytest.approx(1, abs=0.15)


def test_days_without_cases_are_uninformed():
    table = fit(dated(np.r_[np.zeros(40), np.tile([2, 1, 3], 10), np.zeros(120)])).rt()
    quiet = np.r_[0:40, 110:190]
    assert table["flag"].iloc[quiet].str.contains("uninformed").all()
    assert width(table).iloc[quiet].min() > 0.5
    assert (table["flag"].iloc[55:68] == "").all()


def test_start_keeps_the_earlier_days_as_history():
    panel = rtss.simulate(WAVE, initial_cases=500)
    table = fit(panel.select(start="2021-03-01")).rt()
    assert table.index[0] == pd.Timestamp("2021-03-01")
    assert table["rt"].iloc[0] == pytest.approx(fit(panel).rt().loc["2021-03-01", "rt"], abs=0.02)


COUNTS = st.one_of(st.just(0.0), st.just(np.nan), st.integers(-5, 30), st.integers(-(10**6), 10**8))


@given(st.lists(st.tuples(COUNTS, st.integers(1, 25)), min_size=1, max_size=25), st.sampled_from([None, (7, 3)]))
def test_any_counts_give_ordered_finite_bands_or_a_fit_error(runs, delay):
    try:
        results = fit(dated(np.repeat(*zip(*runs, strict=True))), delay=delay)
    except FitError as refusal:
        assert "no count above zero" in str(refusal) or "usable reports" in str(refusal)
        return
    table = results.rt()
    for estimate, lower, upper in (BAND, FILTERED):
        assert ((table[lower] > 0) & (table[lower] < table[estimate]) & (table[estimate] < table[upper])).all()
    assert np.isfinite(table[[*BAND, *FILTERED, "expected_cases"]]).all(axis=None)
    assert np.isfinite(results.forecast_paths(14, 20, np.random.default_rng(0)).cases).all()


def test_draws_reproduce_the_band():
    results = fit(reports())
    draws, table = results.draw_rt(600, seed=1), results.rt(0.8)
    inside = draws.ge(table["rt_lower"], axis=0) & draws.le(table["rt_upper"], axis=0)
    assert inside.mean(axis=None) == pytest.approx(0.8, abs=0.03)
    assert draws.iloc[80].corr(draws.iloc[81]) > 0.8
    pd.testing.assert_frame_equal(results.draw_rt(3), results.draw_rt(3))


def test_forecasts_cover_next_week():
    rng, covered = np.random.default_rng(0), []
    for seed in range(30):
        cases = reports(renewal_shapes.draw_rt("smooth random", rng)[:107], initial_cases=3000, seed=seed)
        paths = fit(cases[:100]).forecast_paths(7, 500, rng).cases
        lower, upper = np.quantile(paths.sum(axis=1), [0.05, 0.95])
        covered.append(lower <= cases[100:].sum() <= upper)
        assert upper / lower < 4
    assert np.mean(covered) >= 0.85
    assert cases.index[100 + np.median(paths, axis=0).argmin()].day_name() == "Sunday"


def test_summary_plots_and_pickling():
    results = fit(weekly_from(reports(), 100).rename("$x$"))
    text = results.summary().as_text()
    assert "COVID-19" in text and f"{results.rt()['rt'].iloc[-1]:.2f}" in text
    np.testing.assert_allclose(results.plot_fit().lines[0].get_ydata()[:100], results.rt()["expected_cases"][:100])
    figure = results.plot_diagnostics()
    figure.canvas.draw()
    assert len(figure.axes) == 4
    stored = pickle.dumps(results)
    assert len(stored) < 40_000
    pd.testing.assert_frame_equal(pickle.loads(stored).rt(), results.rt())


def test_heavy_libraries_stay_unloaded():
    heavy = "{'statsmodels', 'matplotlib', 'scipy.stats', 'formulaic'}"
    script = f"import rtss, sys; rtss.estimate(rtss.simulate([1.1] * 30)).to_frame(); print({heavy} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "set()"
