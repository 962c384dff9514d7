"""``--config``, and the record of a run."""

import hashlib
import io
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import rtss
from rtss.output.provenance import provenance

JOB = """
file = "cases.csv"
model = "grid"
generation_time = "interval.csv"
fix = {sigma = 0.1}
only = ["Alder", "Elm"]
end = 2021-02-28
horizon = 7

[estimate]
output = "rt.xlsx"
level = 0.8

[check]
only = "Elm"
"""
BY_HAND = "--model grid --generation-time job/interval.csv --fix sigma=0.1 --end 2021-02-28 job/cases.csv"


@pytest.fixture
def job(tmp_path, monkeypatch):
    """A job's folder, seen from the one above it."""
    monkeypatch.chdir(tmp_path)
    folder = Path("job")
    folder.mkdir()
    rtss.read_panel("example").to_frame().to_csv(folder / "cases.csv", index=False)
    (folder / "interval.csv").write_text("day,probability\n3,0.5\n4,0.5\n")
    (folder / "week.toml").write_text(JOB)
    return folder


def record_of(workbook):
    return dict(pd.read_excel(workbook, "run", engine="calamine").to_numpy())


def test_file_gives_what_its_flags_would_and_the_command_line_overrides_it(cli, job):
    assert cli("estimate", "--config", job / "week.toml", "--only", "Birch", "-o", "a.csv").code == 0
    assert cli("estimate", *BY_HAND.split(), "--only", "Birch", "--level", "0.8", "-o", "b.csv").code == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    assert not (job / "rt.xlsx").exists()


def test_one_file_serves_several_commands(cli, job):
    checked = cli("check", "--config", job / "week.toml").out
    assert "1 region" in checked
    assert "2021-02-28" in checked
    forecast = pd.read_csv(io.StringIO(cli("forecast", "--config", job / "week.toml").out))
    assert (set(forecast["region"]), forecast["date"].max()) == ({"Alder", "Elm"}, "2021-03-07")
    assert "--rt-step" in cli("estimate", "--config", job / "week.toml", "--help").out


def test_record_in_the_workbook_repeats_the_run(cli, job, monkeypatch):
    assert cli("estimate", "--config", (job / "week.toml").absolute()).code == 0
    monkeypatch.chdir(job)
    record = record_of("rt.xlsx")
    assert record["Version"] == f"rtss {rtss.__version__}"
    for name in ("cases.csv", "interval.csv"):
        assert record[f"SHA-256 of {name}"] == hashlib.sha256(Path(name).read_bytes()).hexdigest()
    assert cli(*shlex.split(record["Command"])[1:], "-o", "again.xlsx").code == 0
    pd.testing.assert_frame_equal(*(pd.read_excel(name, engine="calamine") for name in ("again.xlsx", "rt.xlsx")))
    assert record_of("again.xlsx") == record


def test_record_of_a_regression_has_no_folders(cli, job):
    (job / "masks.csv").write_text("region,masks\nAlder,2021-02-01\nElm,2021-03-01\n")
    joined = f"{job.absolute()}/masks.csv::region=region"
    run = cli("policy", job.absolute() / "cases.csv", "--join", joined, "--policy", "masks", "-o", "t.xlsx")
    record = record_of("t.xlsx")
    assert (run.code, record["Command"]) == (0, "rtss policy cases.csv --join masks.csv::region=region --policy masks")
    assert "SHA-256 of masks.csv" in record


def test_checksum_follows_the_values_and_not_their_types():
    def checksum(counts):
        return provenance(rtss.read_panel(counts, counts="new"))["SHA-256 of the data as read"]

    cases = pd.Series([3, 9, 4, 7], pd.date_range("2024-01-01", periods=4), name="cases")
    assert checksum(cases) == checksum(cases.astype(float).set_axis(cases.index.as_unit("s")))
    assert len({checksum(each) for each in (cases, cases.replace(4, 5), cases.shift(freq="D"))}) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("desease = 'rsv'", "'desease', which is no option. Did you mean 'disease'"),
        ("[estimat]\nby = 'week'", r"\[estimat\], which is no command. Did you mean 'estimate'"),
        ("[report]\ntitel = 'x'", "no option of rtss report. Did you mean 'title'"),
        ("[estimate]\nhorizon = 7", "no option of rtss estimate. It is one of: report, forecast"),
        ("disease = rsv", "not TOML.*line 1"),
        ("standings = 'no'", "Give true or false"),
        ("disease = ['rsv', 'measles']", "has 2 values"),
        ("disease = true", "Give a text"),
        ("policy = 'a'\npolicies = ['b']", "gives --policy twice"),
        ("config = 'other.toml'", "no option"),
        ("seed = 'one'", "--seed"),
        ("join = 'absent.csv'", "no file .*job.absent.csv"),
    ],
)
def test_mistake_in_the_file_is_named(cli, job, text, message):
    (job / "bad.toml").write_text(text)
    run = cli("estimate", "example", "--config", job / "bad.toml")
    assert run.code == 2
    assert re.search(message, run.err)
