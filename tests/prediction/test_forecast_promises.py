"""What a forecast promises beyond accuracy: agreement with Rt, possible values, scenarios and totals."""

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.epidemic.delays import GrowthLink
from rtss.epidemic.panel import with_counts
from rtss.epidemic.simulation import weekly_example
from rtss.prediction.forecasts.history import History
from rtss.prediction.forecasts.scenarios import Scenario, scaled_reports

pytestmark = pytest.mark.filterwarnings("ignore::rtss.RtssWarning")
FLU = {"disease": "influenza", "jobs": 1}


def weekly(column="cases", **regions):
    wide = pd.DataFrame(regions)
    wide["date"] = pd.date_range(end="2024-06-29", periods=len(wide), freq="7D")
    return rtss.read_panel(wide.melt("date", var_name="region", value_name=column), cases=column, counts="new")


def test_a_forecast_that_goes_against_rt_says_why():
    # Each year a fall ends in this very week, at a level that is usual.
    year = np.interp(np.arange(52), [0, 3, 22, 43, 51], [6.3, 7.2, 4.5, 6.9, 6])
    counts = np.random.default_rng(0).poisson(np.exp(3 + np.tile(year, 5)), (4, 260))
    estimates = rtss.estimate(weekly(**dict(zip("abcd", counts, strict=True))), **FLU)
    forecast = estimates.forecast(28)
    declining = estimates.standings().query("verdict == 'likely below 1'").index
    assert len(declining) and (forecast.overview().eval("median > 1.1 * latest")).all()
    assert {note.region for note in forecast.notes} == set(declining)
    assert all("Rt is below 1" in note.text and "this time of year" in note.text for note in forecast.notes)


def test_a_trough_is_not_forecast_to_rise_while_all_regions_fall():
    logs = np.append(np.full(30, 8.0), 8 - 0.12 * np.arange(25))
    counts = np.random.default_rng(1).poisson(np.exp(logs), (6, 55))
    forecast = rtss.forecast(weekly(**dict(zip("abcdef", counts, strict=True))), horizon=28, **FLU)
    assert forecast.overview().eval("median < latest").all()


@pytest.mark.parametrize("model", ["renewal", "exposure"])
def test_zero_is_not_certain_while_the_disease_is_about(model):
    season = np.append(np.full(10, 40), [0] * 20 + [1, 2, 4, 8, 16, 32])
    quiet = np.append(season[:10], np.zeros(26, int))
    forecast = rtss.forecast(weekly(a=season, b=2 * season, c=season, quiet=quiet), model, horizon=28, **FLU)
    weeks = forecast.fan("quiet")[6::7]
    assert (weeks[0.95] >= 1).all() and (weeks[0.25] == 0).all()


def test_a_batch_of_cases_counts_and_a_backlog_does_not():
    dates = pd.date_range("2024-01-01", periods=4)
    table = pd.DataFrame({"flag": ["", "outlier", "outlier", "outlier"], "expected_cases": 2.0}, dates)
    days = pd.DataFrame({"cases": [16, 32, 500, 0], "covers": 1, "in_sample": True}, dates)
    assert History.of(days, table).filled.tolist() == [16, 32, 2, 2]


@pytest.mark.parametrize(("column", "top"), [("percent_positive", 100), ("visit_share", 1)])
@pytest.mark.parametrize("model", ["renewal", "growth"])
def test_a_share_stays_within_its_bounds(column, top, model):
    values = top * 0.79 / 1.13 ** np.arange(24)[::-1]
    paths = rtss.forecast(weekly(column, a=values), model, horizon=28, samples=500, **FLU).samples()
    weeks = paths.query("target == 'weekly_cases'")
    assert weeks["value"].between(0, top).all()
    assert 0.8 * top < weeks.groupby("date")["value"].median().iloc[-1] < 0.99 * top


def test_other_rates_have_no_bound():
    values = 79 / 1.13 ** np.arange(24)[::-1]
    assert rtss.forecast(weekly("rate_per_100k", a=values), horizon=28, **FLU).fan("a")[0.95].iloc[-1] > 100


def test_the_past_is_as_reported_and_in_the_files_word():
    forecast = rtss.forecast(weekly("admissions", a=[4, 6] * 7 + [5, 3, 5, 3, 0, 4]), **FLU)
    assert forecast.past("a").tolist()[-4:] == [5, 3, 0, 4]
    assert forecast.label() == "Admissions in 7 days"


@pytest.mark.parametrize("rt", [0.8, 1.6])
def test_a_scenario_is_the_renewal_equation_run_again(rt):
    link, rng = GrowthLink.choose(None, (4.8, 2.3)), np.random.default_rng(0)
    pmf, change, delay = link.generation_time.pmf, 1.0 * (np.arange(30) >= 3), np.array([0.2, 0.5, 0.3])

    def reports(path):
        infections = list(np.exp(link.growth(rt) * np.arange(-60, 0)))
        for each in path:
            infections.append(each * np.dot(pmf[1:], infections[: -len(pmf) : -1]))
        return 1e6 * np.convolve(infections, delay)[60:90]

    scenario = Scenario(pd.DataFrame({"closure": change}), np.array([-0.4]), np.zeros((1, 1)), True)
    changed, ratio = scenario.run(np.full((1, 30), rt), link, rng)
    np.testing.assert_allclose(changed[0], rt * np.exp(-0.4 * change))
    scaled = scaled_reports(reports(np.full(30, rt))[None].round(), ratio, delay, False, rng)
    np.testing.assert_allclose(scaled[0], reports(changed[0]), rtol=0.04)


@pytest.mark.parametrize("model", ["renewal", "growth"])
def test_an_effect_that_other_regions_taught_is_forecast_where_the_policy_is_to_come(model):
    starts = {"a": 25, "b": 35, "c": 45, "late": 63}
    paths = {name: np.where(np.arange(81) < start, 1.15, 0.8) for name, start in starts.items()}
    table = rtss.simulate(paths, initial_cases=2000, dispersion=500).to_frame()
    first = table["date"].min()
    table["closure"] = first + pd.to_timedelta(table["region"].map(starts).astype(int), "D")
    panel, given = rtss.read_panel(table, counts="new"), {"generation_time": (4.8, 2.3), "pool": True, "jobs": 1}
    forecast = rtss.forecast(panel, model, horizon=21, end=first + pd.Timedelta(days=59), policies="closure", **given)
    last = forecast.fan("late").iloc[-1]
    assert last[0.05] < panel.cases("late")[-7:].sum() < last[0.95] < forecast.without("late")[0.5].iloc[-1]
    assert forecast.without("a") is None
    pd.testing.assert_frame_equal(forecast.fan("a"), forecast.fan("a", "weekly_cases_without"))


def test_a_policy_that_is_lifted_after_a_lag_raises_rt():
    panel = rtss.simulate({"a": np.full(60, 0.95)}, initial_cases=2000, dispersion=500)
    dates = panel.cases().index
    policy = f"{dates[0]:%Y-%m-%d}..{dates[-2]:%Y-%m-%d}"
    fixed = {"policies": policy, "fix": {policy[:10]: -0.3}, "policy_lag": 5}
    forecast = rtss.forecast(panel, **fixed)
    ratio = forecast.fan("a", "rt")[0.5] / forecast.without("a", "rt")[0.5]
    np.testing.assert_allclose(ratio, np.exp(0.3 * (np.arange(14) >= 3)))
    assert "is lifted on" in forecast.notes[0].text
    assert "rt_without" not in rtss.forecast(panel, horizon=3, **fixed).targets


@pytest.mark.parametrize(("shared", "least", "most"), [(0, -0.1, 0.3), (1, 0.7, 1)])
def test_a_total_is_the_sum_of_paths_that_err_together_as_the_regions_did(shared, least, most):
    rng = np.random.default_rng(2)
    steps = 0.12 * (rng.standard_normal(70) if shared else rng.standard_normal((6, 70)))
    counts = rng.poisson(np.exp(8 + np.cumsum(steps, axis=-1)), (6, 70))
    panel = weekly(**dict(zip("abcdef", counts, strict=True)), nation=counts.sum(axis=0))
    paths = rtss.forecast(panel, samples=300, **FLU).samples().query("target == 'weekly_cases'")
    last = paths[paths["date"] == paths["date"].max()].pivot(index="sample", columns="region", values="value")
    np.testing.assert_array_equal(last.pop("nation"), last.sum(axis=1))
    assert least < last.corr("spearman").loc["a", "b":].mean() < most


def test_a_further_signal_is_forecast_and_feels_a_policy_after_its_own_delay():
    panel = rtss.read_panel("example", only=["Alder", "Elm"])
    given = {"also": "admissions", "deaths": "deaths", "policies": "2021-04-03", "fix": {"2021-04-03": -1}, "jobs": 1}
    forecast = rtss.forecast(panel, end="2021-03-31", **given)
    assert forecast.main_targets == ["weekly_cases", "weekly_deaths", "weekly_admissions"]
    for region in panel.regions:
        for signal in ("deaths", "admissions"):
            reported = with_counts(panel, signal).cases(region).fillna(0).rolling(7).sum()
            last = forecast.without(region, f"weekly_{signal}").iloc[-1]
            assert last[0.01] <= reported["2021-04-14"] <= last[0.99] < 6 * last[0.5] + 10
            assert forecast.past(region, f"weekly_{signal}").iloc[-1] == reported["2021-03-31"]
    left = {each: forecast.overview(each).sum(numeric_only=True) for each in ("weekly_cases", "weekly_deaths")}
    cases, deaths = (sums["median"] / sums["median_without"] for sums in left.values())
    assert cases < 0.3 and deaths > 0.6
    assert len(forecast.plot().axes) == 6


def test_a_further_rate_keeps_its_unit_and_is_less_sure_where_it_has_stopped():
    table = weekly_example().query("region == 'Plains'")
    stopped = table.assign(region="stopped", visit_share=table["visit_share"].iloc[:-3])
    forecast = rtss.forecast(rtss.read_panel(pd.concat([table, stopped]), cases="cases"), also="visit_share", **FLU)
    ahead = forecast.overview("weekly_visit_share")
    assert (ahead["median"] / table["visit_share"].iloc[-1]).between(0.5, 2.5).all()
    assert ahead.eval("upper_90 / lower_90").is_monotonic_increasing
