import io

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss import read_panel
from rtss.api.overview import overview
from tests.reading.samples import DAYS, assert_counts, long, new_counts


def test_shows_what_was_understood_and_each_regions_reports(cli, tmp_path):
    days = pd.date_range("2020-03-01", periods=70)
    new = new_counts(scale=20, days=days, regions=["Backlog", "Corrected", "Weekly"])
    new.iloc[40, 0], new.iloc[20, 1] = 9000, -50
    totals = new.cumsum()
    totals["Weekly"] = totals["Weekly"][6::7]
    long(totals).dropna().to_csv(tmp_path / "cases.csv", index=False)
    run = cli("check", tmp_path / "cases.csv")
    rows = {line.split()[0]: line.split()[1:] for line in run.out.splitlines() if line}
    assert "'cases' holds cumulative counts" in run.out
    assert rows["region"][3:] == ["rhythm", "missing", "later", "corrections", "backlogs", "outliers", "awaited"]
    assert rows["Backlog"][:3] == ["2020-03-01", "2020-05-09", f"{new['Backlog'][1:].sum():,}"]
    assert rows["Backlog"][3:] == ["daily", "1", "0", "0", "0", "1", "0"]
    assert rows["Corrected"][3:] == ["daily", "1", "0", "1", "0", "0", "0"]
    assert rows["Weekly"][3:] == ["weekly", "1", "54", "0", "0", "0", "0"]


def messy_cases():
    """Reports held up for a week, a spike, silent weekends, and silence at the end."""
    rt = np.exp(0.15 * np.sin(np.arange(150) / 15))
    cases = (
        rtss.simulate(dict.fromkeys("ABCD", rt), initial_cases=400, dispersion=100).counts["cases"].unstack("region")
    )
    held = cases["A"].iloc[60:67] * 2 // 3
    cases.iloc[60:67, 0] -= held
    cases.iloc[67:70, 0] += held.sum() // 3
    cases.iloc[90, 1] *= 6
    cases["C"] = cases["C"].cumsum().where(cases.index.day_of_week < 5).ffill().diff().fillna(cases["C"])
    cases.iloc[-3:, 3] = 0
    return cases.stack().rename("cases").reset_index()


def assert_flags_are_the_fits(panel, **options):
    table, flags, _ = overview(panel, panel.regions, **options)
    fitted = rtss.estimate(panel, **options).rt()["flag"].str.get_dummies(";")
    fitted = fitted.reindex(
        columns=["missing", "correction", "backlog", "outlier", "awaited", "accumulated"], fill_value=0
    )
    checked = pd.concat(flags).str.get_dummies(";").reindex(columns=fitted.columns, fill_value=0)
    assert np.array_equal(checked, fitted)
    counted = table.set_index("region")[["missing", "corrections", "backlogs", "outliers", "awaited"]]
    assert np.array_equal(counted, fitted.groupby("region").sum().iloc[:, :5])
    return table.set_index("region")


@pytest.mark.parametrize("options", [{}, {"disease": "measles", "zeros": "true"}, {"delay": (5, 3), "holidays": "US"}])
@pytest.mark.parametrize("start", [None, "2021-02-15"])
def test_check_and_the_default_model_flag_the_same_days(options, start):
    table = assert_flags_are_the_fits(read_panel(messy_cases(), start=start), **options)
    assert table.loc["A", "backlogs"] >= 7
    assert table.loc["B", "outliers"] == 1
    if "zeros" in options:
        assert table["later"].sum() == table["awaited"].sum() == 0
    else:
        assert (table.loc["C", "later"], table.loc["D", "awaited"]) == (30 if start else 42, 3)


def test_check_and_the_default_model_flag_the_same_days_in_the_states(shared):
    states = ["Florida", "Maine", "Missouri", "Nebraska", "Ohio", "Washington"]
    table = assert_flags_are_the_fits(read_panel(shared / "data/nyt_us-states_2023-03-23.csv", only=states))
    assert table.loc["Maine", "backlogs"] > 0


def test_one_regions_dates_are_listed_and_the_models_options_count(cli, tmp_path):
    messy_cases().to_csv(path := tmp_path / "cases.csv", index=False)
    assert "  outlier: 2021-04-04\n" in cli("check", path, "--only", "B").out
    assert "  awaited: 2021-05-31 to 2021-06-02\n" in cli("check", path, "--only", "D").out
    assert "  awaited: " not in cli("check", path, "--only", "D", "--zeros", "true").out


def test_in_a_large_file_the_model_reads_the_first_regions_and_says_so(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("rtss.api.overview._MOST_DAYS_READ", 200)
    messy_cases().to_csv(tmp_path / "cases.csv", index=False)
    out = cli("check", tmp_path / "cases.csv").out
    rows = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line}
    assert [rows[region][-2] for region in "BCD"] == ["1", "-", "-"]
    assert "the first 2 regions" in out


def test_a_region_that_cannot_be_fitted_is_still_described(cli, tmp_path):
    new = new_counts(regions=["Busy", "Quiet"]).assign(Quiet=0)
    long(new).to_csv(tmp_path / "cases.csv", index=False)
    run = cli("check", tmp_path / "cases.csv")
    rows = {line.split()[0]: line.split()[1:] for line in run.out.splitlines() if line}
    assert run.code == 0
    assert rows["Quiet"][2:] == ["0", "daily", "0", "0", "0", "-", "-", "-"]
    assert rows["Busy"][-3:] == ["0", "0", "0"]
    assert "Quiet: There is no count above zero" in run.out


def test_output_is_safe_for_spreadsheets_and_reads_back(cli, tmp_path):
    new = new_counts(regions=["=1+1", "-x", "NA"])
    long(new.cumsum()).to_csv(tmp_path / "cases.csv", index=False)
    for name in ("new.csv", "new.xlsx", "new.json", "new.parquet"):
        assert cli("check", tmp_path / "cases.csv", "-o", tmp_path / name).code == 0
        assert_counts(read_panel(tmp_path / name), new[1:])
    assert (tmp_path / "new.csv").read_text().splitlines()[:2] == ["region,date,cases", "'-x,2020-03-01,"]


def test_weekly_output_reads_back_as_weekly(cli, tmp_path):
    long(new_counts(days=pd.date_range("2020-03-01", periods=9, freq="7D"))).to_csv(tmp_path / "weeks.csv")
    cli("check", tmp_path / "weeks.csv", "-o", tmp_path / "new.csv")
    pd.testing.assert_frame_equal(read_panel(tmp_path / "new.csv").counts, read_panel(tmp_path / "weeks.csv").counts)


def test_standard_input_with_options(cli, monkeypatch, tmp_path):
    text = long(new_counts(days=DAYS[:12])).to_csv(index=False, sep=";", date_format="%d/%m/%Y")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
    run = cli("check", "-", "--date-order", "dmy", "--region", "none", "--sum-rows", "-o", tmp_path / "new.csv")
    assert run.code == 0, run.err
    assert pd.read_csv(tmp_path / "new.csv")["cases"].tolist() == new_counts(days=DAYS[:12]).sum(axis=1).tolist()


def test_a_mistake_exits_with_2_and_leaves_the_earlier_output(cli, tmp_path):
    (tmp_path / "cases.csv").write_text("date,cases\n2020-03-01,4\n2020-03-02,five\n2020-03-03,2\n")
    (tmp_path / "new.csv").write_text("earlier")
    run = cli("check", tmp_path / "cases.csv", "-o", tmp_path / "new.csv")
    assert run.code == 2
    assert "cases.csv, row 3 has 'five'" in run.err
    assert (tmp_path / "new.csv").read_text() == "earlier"
