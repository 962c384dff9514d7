from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss.api.standings import standings

DAYS = pd.date_range("2024-01-01", periods=60, name="date")


def standing(counts, probability=0.95, flag="", generation=4.0, **reading):
    """The row of a region with these counts, beside one that is up to date."""
    wide = pd.DataFrame({"a": pd.Series(counts, DAYS[: len(counts)]), "b": pd.Series(5, DAYS)}).rename_axis("date")
    long = wide.reset_index().melt("date", var_name="region", value_name="cases").dropna()
    columns = {"rt": 1.0, "rt_lower": 0, "rt_upper": 2, "prob_growing": probability, "flag": flag, "cases": 0}
    fit = SimpleNamespace(rt=lambda level: pd.DataFrame(columns, DAYS), link=SimpleNamespace(gamma=1 / generation))
    return standings(rtss.read_panel(long, counts="new", **reading), {"a": fit, "b": fit}).loc["a"]


@pytest.mark.parametrize(
    ("probability", "flag", "verdict", "trend"),
    [
        (0.05, "", "likely below 1", "declining"),
        (0.2, "", "likely below 1", "likely declining"),
        (0.5, "", "unclear", "not changing"),
        (0.8, "outlier", "likely above 1", "likely growing"),
        (0.95, "", "likely above 1", "growing"),
        (0.01, "accumulated;incomplete", "unclear", "not estimated"),
    ],
)
def test_trend_and_verdict(probability, flag, verdict, trend):
    row = standing([3] * 60, probability, flag)
    assert list(row.iloc[7:10]) == [verdict, flag, trend]


@pytest.mark.parametrize(
    ("zeros", "generation", "recent", "trend"),
    [(13, 4, 3, "growing"), (14, 4, 0, "no recent cases"), (14, 10, 18, "growing"), (20, 10, 0, "no recent cases")],
)
def test_recent_means_two_generations_or_two_weeks(zeros, generation, recent, trend):
    row = standing([3] * (60 - zeros) + [0] * zeros, generation=generation)
    assert list(row[["recent_cases", "last_case", "trend"]]) == [recent, DAYS[-zeros - 1], trend]
    assert (row["verdict"] == "unclear") == (recent == 0)


def test_a_region_whose_reports_stopped_is_not_growing():
    assert standing([3] * 47)["trend"] == "growing"
    row = standing([3] * 46)
    assert (row["trend"], row["verdict"]) == ("stale data", "unclear")
    assert np.isnan(row["recent_cases"])


def test_the_recent_level_of_a_rate_is_its_mean():
    assert standing([0.2] * 53 + [0.4] * 7, measure="rate")["recent_cases"] == pytest.approx(0.3)


@pytest.mark.filterwarnings("ignore::rtss.RtssWarning")
def test_the_total_leads_and_regions_without_cases_or_a_fit_are_listed():
    wide = (
        rtss.simulate({"up": np.full(60, 1.2), "down": np.full(60, 0.9)})
        .to_frame()
        .pivot(index="date", columns="region")["cases"]
    )
    wide = wide.assign(over=[4] * 20 + [0] * 40, new=[0] * 59 + [3])
    long = wide.assign(sum=wide.sum(axis=1)).reset_index().melt("date", value_name="cases")
    estimates = rtss.estimate(rtss.read_panel(long, counts="new", region="region"), jobs=1)
    table = estimates.standings()
    assert list(table.index) == ["sum", "up", "down", "new", "over"]
    assert list(table["kind"]) == ["total"] + ["region"] * 4
    assert list(table.loc["new", ["trend", "recent_cases", "last_case"]]) == ["not estimated", 3, wide.index[-1]]
    assert [name.get_text() for name in estimates.plot_standings().get_yticklabels()] == ["sum", "up", "down"]


@pytest.mark.parametrize(("batch", "trend"), [(400, "not changing"), (4000, "not estimated")])
def test_a_trend_is_withheld_if_most_recent_cases_are_read_as_an_outlier(batch, trend):
    cases = pd.Series(100.0, DAYS)
    cases.iloc[-5] = batch
    estimates = rtss.estimate(cases)
    assert "outlier" in estimates.to_frame()["flag"].iloc[-5]
    assert estimates.standings()["trend"].iloc[0] == trend
