import io

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.epidemic.calendars import holiday_dates
from rtss.epidemic.delays import GrowthLink
from rtss.models.results import Paths
from rtss.prediction.forecasts.blending import Scale, blend
from rtss.prediction.forecasts.history import History
from rtss.prediction.forecasts.pooled import PooledForecast

FLU = {"generation_time": (3.2, 1.8)}


@pytest.fixture(scope="module")
def growing():
    return rtss.simulate({"a": np.full(90, 1.2), "b": np.full(90, 0.9)}, initial_cases=2000, dispersion=200)


@pytest.fixture(scope="module")
def weekly():
    return rtss.forecast("example-weekly", horizon=28, quantiles="hub", samples=2000, **FLU)


def panel_of(values, dates, **reading):
    return rtss.read_panel(pd.DataFrame({"date": dates, "cases": values}), counts="new", **reading)


@pytest.mark.parametrize("model", ["renewal", "growth", "long-difference", "exposure", "grid"])
def test_every_model_continues_a_steady_epidemic(growing, model):
    result = rtss.forecast(growing, model, horizon=10, end="2021-03-14", generation_time=(4.8, 2.3))
    table = result.to_frame()
    assert list(table) == ["region", "date", "target", "quantile", "value"]
    assert (table["date"].min(), table["date"].max()) == (pd.Timestamp("2021-03-15"), pd.Timestamp("2021-03-24"))
    wide = table.pivot(index=["region", "target", "date"], columns="quantile", values="value")
    assert (wide.diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
    actual = growing.cases("a").rolling(7).sum()["2021-03-15":"2021-03-24"]
    np.testing.assert_allclose(wide.loc["a", "weekly_cases"][0.5], actual, rtol=0.15)
    assert wide.loc["a", "rt"][0.5].iloc[0] == pytest.approx(1.2, abs=0.08)


def test_forecast_covers_growth_that_has_long_held():
    panel = rtss.simulate({str(n): np.full(70, 1.5) for n in range(10)}, initial_cases=50, dispersion=200)
    table = rtss.forecast(panel, end="2021-02-28").to_frame().query("target == 'weekly_cases'")
    last = table[table["date"] == "2021-03-14"].pivot(index="region", columns="quantile", values="value")
    actual = pd.Series({region: panel.cases(region)[-7:].sum() for region in panel.regions})
    assert actual.between(last[0.05], last[0.95]).mean() >= 0.8


def test_end_hides_later_counts(growing):
    table = growing.to_frame()
    changed = table.assign(cases=table["cases"].where(table["date"] <= "2021-03-01", 1))
    first, second = (rtss.forecast(rtss.read_panel(data, counts="new"), end="2021-03-01") for data in (table, changed))
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())


def test_past_days_are_counted_once():
    dates = pd.date_range("2024-01-01", periods=7)
    days = pd.DataFrame(
        {"cases": [5, 0, np.nan, 30, 900, 8, 0], "covers": [1, 1, 0, 2, 1, 1, 1], "in_sample": True}, dates
    )
    flags = ["", *["accumulated"] * 3, "misfit;outlier", "", "awaited"]
    history = History.of(days, pd.DataFrame({"flag": flags, "expected_cases": 7.0}, dates))
    assert history.filled.tolist() == [5, 10, 10, 10, 7, 8, 7]
    np.testing.assert_allclose(history.totals(np.array([-14, -7, 0])), [np.nan, 43 * 7 / 5])


def test_paths_agree_across_days_targets_and_quantiles(weekly):
    paths = (
        weekly.samples().query("region == 'Plains'").pivot(index="date", columns=["target", "sample"], values="value")
    )
    np.testing.assert_array_equal(paths["cases"].rolling(7).sum()[6:], paths["weekly_cases"][6:])
    assert (paths["cases"] % 1 == 0).all(axis=None)
    for target in weekly.targets:
        fan = weekly.fan("Plains", target)
        np.testing.assert_array_equal(np.quantile(paths[target], 0.25, axis=1, method="inverted_cdf"), fan[0.25])
    growth = np.log(paths["weekly_cases"].iloc[-1] / paths["weekly_cases"].iloc[6]) / 21
    implied = GrowthLink.choose(None, FLU["generation_time"]).growth(paths["rt"].iloc[4:25]).mean(axis=0)
    assert np.corrcoef(growth, implied)[0, 1] > 0.8
    assert np.median(growth - implied) == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("weight", [0, 0.5, 1])
def test_blend_averages_the_quantiles_of_logs(weight):
    rng = np.random.default_rng(0)
    own = Paths(rng.poisson(rng.lognormal(6, 0.2, (999, 1)), (999, 14)).astype(float), np.ones((999, 14)))
    pooled = PooledForecast(np.array([8.5, 9.0]), np.array([0.1, 0.3]), 12, weight)
    blended = blend(own, pooled, np.array([0, 7, 14]), 7, Scale(1, False, 3000, np.inf), 3.5, rng)
    before, after = (np.log1p(np.sort(paths.cases.reshape(-1, 2, 7).sum(axis=2), axis=0)) for paths in (own, blended))
    np.testing.assert_allclose(after, (1 - weight) * before + weight * pooled.quantiles(999), atol=1e-3)
    # The second week gains 0.5 on the first, in two generations.
    assert np.median(np.log(blended.rt[:, -1])) == pytest.approx(0.25 * weight, abs=0.01)
    assert weight > 0 or np.array_equal(blended.cases, own.cases)


def test_a_hub_gets_its_columns_weeks_and_levels(weekly):
    table = weekly.to_hub("wk inc flu hosp")
    tasks = ["reference_date", "target", "horizon", "target_end_date", "location"]
    assert list(table) == [*tasks, "output_type", "output_type_id", "value"]
    assert not table.duplicated([*tasks, "output_type", "output_type_id"]).any()
    assert set(table["reference_date"]) == {pd.Timestamp("2024-02-17")}
    assert (table["target_end_date"] - table["reference_date"] == pd.to_timedelta(7 * table["horizon"], "D")).all()
    first = table.query("output_type == 'quantile' and location == 'Plains' and horizon == 0")
    assert first["output_type_id"].tolist()[:5] == ["0.01", "0.025", "0.05", "0.1", "0.15"]
    assert first["value"].tolist() == weekly.fan("Plains").loc["2024-02-17"].tolist()
    paths = table.query("output_type == 'sample'").groupby("output_type_id")
    assert set(paths["location"].nunique()) == {1}
    assert set(paths.size()) == {4}
    assert set(weekly.to_hub(reference_date="2024-02-24")["horizon"]) == {-1, 0, 1, 2}
    with pytest.raises(rtss.OptionError, match="not in the forecast"):
        weekly.to_hub(reference_date="2025-01-04")


def test_the_command_writes_a_submission_with_the_files_codes(cli, tmp_path):
    table = rtss.read_panel("example-weekly").to_frame().dropna().query("region in ['Coast', 'Plains']")
    table.assign(region=table["region"].map({"Coast": "01", "Plains": "02"})).to_csv(tmp_path / "flu.csv", index=False)
    done = cli("forecast", tmp_path / "flu.csv", "--format", "hub", "--hub-target", "wk inc flu hosp")
    written = pd.read_csv(io.StringIO(done.out), dtype=str)
    assert written.iloc[0, :7].tolist() == [
        "2024-02-17",
        "wk inc flu hosp",
        "0",
        "2024-02-17",
        "01",
        "quantile",
        "0.01",
    ]
    assert len(written) == 2 * 4 * 23
    assert written["value"].str.isdigit().all()
    assert "Add --format hub" in cli("forecast", "example", "--hub-target", "x").err


@pytest.mark.parametrize("model", ["renewal", "growth"])
def test_a_rate_is_forecast_alike_in_any_unit(model):
    weeks = np.arange(60)
    values = np.exp(np.sin(weeks / 5) + 0.05 * np.random.default_rng(0).standard_normal(60))
    dates = pd.date_range("2023-01-07", periods=60, freq="7D")
    small, large = (
        rtss.forecast(panel_of(values * unit, dates, measure="rate"), model, **FLU).fan("all")[[0.05, 0.5, 0.95]] / unit
        for unit in (1e-4, 1e4)
    )
    np.testing.assert_allclose(small, large, rtol=0.03)
    assert small[0.5].iloc[6] == pytest.approx(np.exp(np.sin(12)), rel=0.15)


def test_monthly_reports_are_forecast_and_scored_by_month():
    months = pd.date_range("2016-01-31", "2023-12-31", freq="ME")
    means = months.day * 30 * np.exp(np.sin(2 * np.pi * months.month.to_numpy() / 12))
    panel = panel_of(np.random.default_rng(0).poisson(means), months)
    result = rtss.forecast(panel, horizon=92, end="2023-08-31", generation_time=(18, 5))
    assert result.main_target == "monthly_cases"
    assert list(result.fan("all").index) == list(months[-4:-1])
    np.testing.assert_allclose(result.fan("all")[0.5], means[-4:-1], rtol=0.25)
    scored = rtss.backtest(panel, origins="2023-08-31", horizon=92, generation_time=(18, 5)).details
    np.testing.assert_array_equal(scored["actual"], panel.cases()[months[-4:-1]])


def test_shares_of_completeness_reach_the_regression():
    counts = np.random.default_rng(0).poisson(np.append(np.full(78, 1000), [800, 500]))
    panel = panel_of(counts, pd.date_range("2023-01-07", periods=80, freq="7D"))
    result = rtss.forecast(panel, completeness="0.5,0.8/week", **FLU)
    assert result.fan("all")[0.5].to_numpy() == pytest.approx(1000, rel=0.12)


def test_a_last_week_that_may_be_incomplete_counts_only_if_it_rose():
    dates = pd.date_range("2024-12-15", periods=14)
    table = pd.DataFrame({"flag": [""] * 7 + ["incomplete"] * 7, "expected_cases": 2.0}, dates)
    for last, used in ((35, 35), (7, np.nan)):
        days = pd.DataFrame({"cases": np.repeat([2, last / 7], 7), "covers": 1, "in_sample": True}, dates)
        np.testing.assert_allclose(History.of(days, table).totals(np.array([-14, -7, 0])), [14, used])


def test_a_holiday_ahead_has_its_dip():
    dates = pd.date_range("2023-01-01", "2023-11-18")
    closed = dates.isin(holiday_dates("US", dates[0], dates[-1]).index)
    panel = panel_of(np.random.default_rng(0).poisson(np.where(closed, 200, 500)), dates)
    days = rtss.forecast(panel, horizon=7, holidays="US").fan("all", "cases")[0.5]
    assert days["2023-11-23"] / days["2023-11-20"] == pytest.approx(0.4, abs=0.1)


def test_another_signal_is_taken_with_its_delay():
    panel = rtss.read_panel("example-weekly", only="Plains")
    alone, both = (rtss.forecast(panel, also=also, **FLU).fan("Plains")[0.5] for also in (None, "visit_share:2,1"))
    assert both.to_numpy() == pytest.approx(alone.to_numpy(), rel=0.25)
    assert not both.equals(alone)


def test_regions_may_end_on_different_days(growing):
    table = growing.to_frame().query("region == 'a' or date <= '2021-03-01'")
    result = rtss.forecast(rtss.read_panel(table, counts="new"), horizon=7)
    assert result.fan("b").index[-1] == pd.Timestamp("2021-03-08")
    assert result.fan("b")[0.5].iloc[-1] == pytest.approx(growing.cases("b")["2021-03-02":"2021-03-08"].sum(), rel=0.2)
    assert len(result.plot().axes) == 2


@pytest.mark.parametrize("model", ["renewal", "growth"])
def test_without_a_population_a_fast_rise_meets_a_ceiling_and_says_so(model):
    counts = np.round(3 * 1.4 ** np.arange(21))
    result = rtss.forecast(panel_of(counts, pd.date_range("2024-01-01", periods=21)), model, horizon=60, **FLU)
    assert result.fan("all")[0.99].max() <= 100 * counts[-7:].sum() + 100
    assert "--population" in result.notes[0].text


@pytest.mark.parametrize(
    "wrong", [{"horizon": 0}, {"horizon": 1000}, {"horizon": 2.5}, {"samples": -1}, {"quantiles": 5}]
)
def test_impossible_requests(growing, wrong):
    with pytest.raises(rtss.OptionError, match=next(iter(wrong))):
        rtss.forecast(growing, **wrong)
