"""Rows by week and month, and the nowcast in the Rt table."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import rtss


@cache
def daily():
    return rtss.estimate(rtss.read_panel("example", only="Alder"), "growth", weekday=True)


@pytest.mark.parametrize(("by", "rule"), [("week", "W-SUN"), ("month", "ME")])
def test_counts_are_summed_and_rt_is_averaged(by, rule):
    days, rows = daily().rt().loc["Alder"], daily().rt(by=by).loc["Alder"]
    assert list(rows) == list(days)
    np.testing.assert_allclose(rows["cases"], days["cases"].resample(rule).sum())
    bands = ["rt", "rt_lower", "rt_upper"]
    np.testing.assert_allclose(rows[bands], days[bands].resample(rule).mean())
    np.testing.assert_allclose(rows["rt_filtered"], days["rt_filtered"][rows.index])
    assert ((rows["prob_growing"] > 0.95) == (rows["rt_lower"] > 1)).all()
    assert rows.index[-1] == days.index[-1]
    assert ["partial" in flag for flag in rows["flag"].iloc[-2:]] == [False, True]


def test_weeks_are_those_of_weekly_data(cli):
    panel = rtss.read_panel("example-weekly", only="Plains")
    rows = rtss.estimate(panel, by="week", generation_time=(3.2, 1.8)).to_frame().set_index("date")
    reports = panel.cases().dropna()
    np.testing.assert_array_equal(rows["cases"], reports[rows.index])
    assert cli("estimate", "example-weekly", "--only", "Plains", "--by", "week").out.count("\n") == len(rows) + 1
    assert "Did you mean 'week'" in cli("estimate", "example-weekly", "--by", "weak").err


@pytest.mark.parametrize("model", ["renewal", "growth"])
def test_releases_are_nowcast_for_any_model(model):
    panel = rtss.read_panel("example-releases", report_date="report_date", only="Plains")
    table = (
        rtss.estimate(panel, model, generation_time=(3.2, 1.8), holidays="US").rt().loc["Plains"].dropna(subset="cases")
    )
    assert list(table)[-2:] == ["flag", "nowcast"]
    np.testing.assert_array_equal(table["cases"], panel.cases()[table.index])
    # The example's last week is 70% complete.
    assert table["cases"].iloc[-1] / table["nowcast"].iloc[-1] == pytest.approx(0.7, abs=0.07)


def test_model_alone_warns_that_it_does_not_nowcast():
    with pytest.warns(rtss.DataWarning, match="still incomplete"):
        rtss.GridModel(rtss.read_panel("example-releases", report_date="report_date", only="Plains"))


def test_verdict_is_withheld_where_the_last_days_look_incomplete(cli):
    given = ("estimate", Path(__file__).parents[1] / "cases/mpox_onset_only.csv", "--standings", "--model", "growth")
    run = cli(*given, "--disease", "mpox")
    assert ",not estimated," in run.out
    assert "Warning: The dates are those of onset" in run.err
    assert "incomplete" not in cli(*given, "--disease", "mpox", "--completeness", "1").out
    assert "cannot use completeness" in cli(*given, "--completeness", "0.5").err


@pytest.mark.parametrize("by", ["week", "month"])
def test_a_weekly_rate_is_expected_on_its_own_scale(by):
    panel = rtss.read_panel("example-weekly", cases="visit_share", only="Coast")
    table = rtss.estimate(panel, disease="influenza", by=by).rt()
    assert (table["expected_cases"] / table["cases"]).median() == pytest.approx(1, abs=0.15)
