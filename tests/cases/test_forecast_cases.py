"""Forecasts of the small simulated files whose right answers are known."""

from pathlib import Path

import pytest

import rtss

HERE = Path(__file__).parent
MODELS = ["renewal", "growth"]


def test_measles_keeps_growing_for_a_generation():
    forecast = rtss.forecast(HERE / "measles_growing.csv", generation_time=(11.7, 2))
    week_two = forecast.fan("all").iloc[-1]
    assert week_two[0.5] == pytest.approx(1238, rel=0.15)
    assert week_two[0.05] < 1238 < week_two[0.95]
    assert forecast.fan("all", "rt")[0.5].to_numpy() == pytest.approx(2.5, rel=0.15)


@pytest.mark.parametrize("model", [*MODELS, "grid"])
def test_a_school_stays_within_its_population(model):
    panel = rtss.read_panel(HERE / "school_pop.csv")
    forecast = rtss.forecast(panel, model, horizon=28, samples=2000, population=20_000, generation_time=(3, 1.5))
    to_come = forecast.samples().query("target == 'cases'").groupby("sample")["value"].sum()
    assert panel.cases().sum() + to_come.max() <= 20_000
    assert to_come.median() > 5000
    assert forecast.fan("all", "rt")[0.5].iloc[-1] < 1


def test_more_cases_than_people_is_refused():
    with pytest.raises(rtss.FitError, match="population of 200"):
        rtss.forecast(HERE / "school_pop.csv", "grid", population=200)


@pytest.mark.parametrize("model", MODELS)
def test_an_outbreak_that_is_over_stays_over(model):
    forecast = rtss.forecast(HERE / "ship_over.csv", model, generation_time=(2.5, 1.2))
    assert (forecast.fan("all")[0.975] == 0).all()


def test_a_percentage_stays_below_100():
    forecast = rtss.forecast(HERE / "percent_positive.csv", horizon=28, disease="influenza")
    assert 79 < forecast.fan("A")[0.5].iloc[-1] < forecast.fan("A").max(axis=None) <= 100


@pytest.mark.filterwarnings("ignore::rtss.RtssWarning")
def test_a_policy_that_starts_after_the_data_is_in_the_forecast():
    forecast = rtss.forecast(HERE / "future_policy.csv", horizon=21, policies="closure", fix={"closure": -0.7})
    rt = forecast.fan("all", "rt")[0.5]
    assert rt[:"2024-03-12"].to_numpy() == pytest.approx(1.1, abs=0.03)
    assert rt["2024-03-13":].to_numpy() == pytest.approx(0.55, abs=0.04)
    assert forecast.fan("all", "rt_without")[0.5].min() > 1
    assert "--" in [line.get_linestyle() for line in forecast.plot().axes[0].lines]
