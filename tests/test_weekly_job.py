"""The guide to the weekly job runs as it is written."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd

GUIDE = (Path(__file__).parents[1] / "docs" / "weekly-job.md").read_text(encoding="utf-8")


def blocks(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", GUIDE, re.DOTALL | re.MULTILINE))


def test_the_week_gives_a_page_a_table_and_a_submission(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("week.toml").write_text(blocks("toml"), encoding="utf-8")
    for program, *words in map(shlex.split, blocks("bash").splitlines()):
        if program == "cp":
            shutil.copy(*words)
        elif program != "set":
            run = cli(*words)
            assert run.code == 0, run.err
    page = Path("report.html").read_text(encoding="utf-8").replace("\xa0", " ")
    assert "Since the run of 3 Feb 2024" in page and "SHA-256 of admissions.csv" in page
    assert pd.read_csv("last-week.csv")["date"].max() == "2024-02-10"
    hub = pd.read_csv("hub.csv", dtype={"output_type_id": str})
    assert set(hub["horizon"]) == {0, 1, 2, 3}
    median = hub.query("location == 'Plains' and horizon == 0 and output_type_id == '0.5'")["value"].item()
    assert f"<td>{median:,.0f} <small>" in page
