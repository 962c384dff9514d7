import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rtss

POLICIES = ["--policy", "stay_at_home..stay_at_home_end", "--policy", "mask_mandate"]


def test_one_specification_gives_the_parameter_table(cli, tmp_path):
    run = cli(
        "policy", "example", *POLICIES, "--cov", "bootstrap", "--draws", 199, "--level", 0.9, "-o", tmp_path / "t.csv"
    )
    table = pd.read_csv(tmp_path / "t.csv", index_col="term")
    model = rtss.PolicyRegression(rtss.read_panel("example"), policies=POLICIES[1::2])
    assert list(table) == ["estimate", "std_error", "lower", "upper", "p_value"]
    assert_allclose(table, model.fit(cov="bootstrap", draws=199).parameter_table(0.9))
    assert "Observations: 1," in run.err


def test_columns_add_to_the_shared_options(cli):
    columns = ["", "--covariate 'mobility / 100' --no-date-effects --heading Mobility", "--start 2021-02-01"]
    run = cli("policy", "example", *POLICIES, "--date-effects", *(f"--column={column}" for column in columns))
    table = pd.read_csv(io.StringIO(run.out)).drop_duplicates("term").set_index("term").drop(columns="statistic")
    assert list(table) == ["(1)", "Mobility", "(3)"]
    assert table.loc["Date effects"].tolist() == ["Yes", "No", "Yes"]
    assert table.loc["mobility / 100"].notna().tolist() == [False, True, False]
    assert int(table.loc["Observations", "(3)"]) < int(table.loc["Observations", "(1)"])
    assert run.err.count("Warning: Delay check failed") == 1


def test_state_space_fits_stand_beside_regressions(cli, tmp_path):
    run = cli(
        *("policy", "example", *POLICIES, "--end", "2021-03-20", "--scale", "r", "--baseline-r", "--region-effects"),
        *("--column=--cov robust", "--column=--model growth", "--column=--model renewal"),
        *("--label", "stay_at_home=Home", "-o", tmp_path / "t.txt", "--plot", tmp_path / "t.png"),
    )
    assert run.code == 0, run.err
    rows = {line[:18].strip(): line.split() for line in (tmp_path / "t.txt").read_text(encoding="utf-8").splitlines()}
    assert all(-1 < float(cell.strip("*")) < -0.3 for cell in rows["Home"][1:4])
    assert rows["Model"][1:] == ["Regression", "Growth", "Renewal"]
    assert rows["Change in"][2:] == ["R", "R", "log", "R"]
    assert {"Baseline R: Alder", "Region effect: Elm"} <= set(rows)
    assert (tmp_path / "t.png").stat().st_size > 10_000


def test_event_study(cli, tmp_path):
    run = cli(
        "policy", "example", *POLICIES, "--event-study", "stay_at_home", "--after", 7, "--plot", tmp_path / "e.svg"
    )
    table = pd.read_csv(io.StringIO(run.out), index_col="term")
    assert list(table.index[-3:]) == ["days 0 to 6", "day 7 and later", "average effect"]
    assert table.loc["average effect", "upper"] < -0.05
    assert "Days since adoption" in (tmp_path / "e.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--column=--date-efects"], "--date-effects"),
        (["--column=--covariate 'x"], "Close each quote"),
        (["--column=", "--column=--covariate density"], "Column (2): Some effects cannot be estimated"),
        (["--column=--model growth", "--region-trends"], "No column can use the option 'region_trends'"),
        (["--column=--heading a", "--column=--heading a"], "Two columns"),
        (["--before", 7], "Add --event-study"),
        (["--cohorts", "mask_mandate", "--placebo", 99], "a fit of their own"),
        (["--counterfactual", "mask_mandate", "--column=", "--column="], "takes one fit"),
        (["--shift", -7], "Add --counterfactual"),
        (["--sensitivity", "--digits", 2], "Leave it out with --sensitivity"),
        (["--synthetic"], "takes one policy"),
        (["--population", 5000], "population is smaller than the cases"),
        (["--cluster", "region", "--column=--model exposure"], "exposure model cannot use cluster"),
        (["--label", "mask_mandate"], "needs a term and its words"),
        (["--stars", "many"], "0.05,0.01"),
        (["-o", "table.docx"], ".tex"),
    ],
)
def test_mistakes(cli, arguments, message):
    run = cli("policy", "example", *POLICIES, *arguments)
    assert run.code == 2
    assert message in run.err


def test_cohorts_invented_dates_and_counterfactual_counts(cli, tmp_path):
    design = ("policy", "example", *POLICIES, "--date-effects", "--delay", 0, "--feedback", "--population", "2e6")
    cohorts = cli(*design, "--cohorts", "stay_at_home", "--cohort-size", 3)
    assert pd.read_csv(io.StringIO(cohorts.out), index_col="term").loc["average effect", "upper"] < 0
    placebo = cli(*design, "--placebo", 39, "--plot", tmp_path / "p.svg")
    assert "Randomisation p-value of stay_at_home: 0.025" in " ".join(placebo.err.split())
    assert "Real dates" in (tmp_path / "p.svg").read_text(encoding="utf-8")
    counts = cli(*design, "--counterfactual", "stay_at_home", "--plot", tmp_path / "c.svg")
    last = pd.read_csv(io.StringIO(counts.out)).iloc[-1]
    assert last["region"] == "all regions" and last["without"] > last["cases"]
    assert "Without stay_at_home" in (tmp_path / "c.svg").read_text(encoding="utf-8")


def test_synthetic_control_and_its_sensitivity(cli, tmp_path):
    file = tmp_path / "one.csv"
    rows = rtss.read_panel("example").to_frame()[["region", "date", "cases"]]
    rows.assign(order=1 * (rows["region"].eq("Elm") & rows["date"].ge("2021-04-20"))).to_csv(file, index=False)
    design = ("policy", file, "--policy", "order", "--delay", 0, "--synthetic")
    run = cli(*design, "--plot", tmp_path / "s.svg")
    assert list(pd.read_csv(io.StringIO(run.out))) == ["term", "estimate", "std_error", "lower", "upper", "p_value"]
    assert "Weights for Elm" in run.err and "Synthetic control" in (tmp_path / "s.svg").read_text(encoding="utf-8")
    varied = pd.read_csv(io.StringIO(cli(*design, "--sensitivity").out))
    assert varied["estimate"][0] == pytest.approx(pd.read_csv(io.StringIO(run.out))["estimate"][0])
    assert varied["varied"].value_counts()["left out"] == 8
