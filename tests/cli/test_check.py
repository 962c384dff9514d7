import io

import pandas as pd

from rtss import read_panel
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
    assert rows["region"][3:] == ["rhythm", "missing", "later", "corrections", "backlogs"]
    assert rows["Backlog"] == ["2020-03-01", "2020-05-09", f"{new['Backlog'][1:].sum():,}", "daily", "1", "0", "0", "1"]
    assert rows["Corrected"][3:] == ["daily", "1", "0", "1", "0"]
    assert rows["Weekly"][3:] == ["weekly", "1", "54", "0", "0"]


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
