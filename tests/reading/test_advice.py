"""The option that a refusal or a warning names leads to the right counts."""

import io
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

from rtss import DataError, DataWarning, read_panel
from rtss.epidemic.panel import with_imports
from tests.reading.samples import DAYS, assert_counts, long, new_counts, read

pytestmark = pytest.mark.filterwarnings("error::rtss.DataWarning")
NEW = new_counts()
WEEKS = new_counts(days=pd.date_range("2017-01-08", periods=30, freq="7D"))
NUMBERED = long(WEEKS).assign(week=lambda rows: rows.pop("date").dt.isocalendar()["week"])
MONTHS = new_counts(days=pd.date_range("2017-01-31", periods=12, freq="ME"))
YEAR_OFF = new_counts(days=WEEKS.index[:12].append(WEEKS.index + pd.Timedelta(weeks=64)))
LONE = new_counts(days=DAYS.insert(0, pd.Timestamp("2019-01-05")))

# The table, the option that its refusal names, and the right counts.
REFUSALS = {
    "a true gap": (long(LONE), "--start 2019-01-05", LONE),
    "a stray date": (long(LONE), "--start 2020-03-01", LONE[1:]),
    "a gap of just a year": (long(YEAR_OFF), "--start 2017-01-08", YEAR_OFF),
    "subtotals with no week": (
        pd.concat([NUMBERED, NUMBERED.assign(region="Both", week="NA")]).sort_index().assign(year=2017),
        "--where 'week!='",
        WEEKS,
    ),
    "a week that the year lacks": (
        pd.concat([NUMBERED, NUMBERED[:1].assign(week=54)]).assign(year=2017),
        "--where 'week!=54'",
        WEEKS,
    ),
    "two totals, of which one is wrong": (
        pd.concat([long(NEW.cumsum(), "cum_cases"), long(NEW.cumsum(), "cum_cases")[30:31].assign(cum_cases=9999)]),
        "--where 'cum_cases!=9999'",
        NEW[1:],
    ),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(cli, tmp_path, name):
    (table, advice, right), path = REFUSALS[name], tmp_path / "a.csv"
    table.to_csv(path, index=False)
    warnings.filterwarnings("default", "Missing, with no row")
    refused = cli("check", path)
    assert refused.code
    assert advice in refused.err
    assert cli("check", path, *shlex.split(advice), "-o", tmp_path / "b.csv").code == 0
    found = pd.read_csv(tmp_path / "b.csv", parse_dates=["date"]).dropna().set_index(["date", "region"])["cases"]
    assert found.to_dict() == right.stack().to_dict()


@pytest.mark.parametrize("gap", [200, 400, 1000])
def test_a_long_gap_is_no_mistyped_year(gap):
    counts = new_counts(days=WEEKS.index[:12].append(WEEKS.index + pd.Timedelta(weeks=12 + gap // 7)))
    assert_counts(read(long(counts)), counts)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (NUMBERED, {"year": 2017}),
        ("Measles by week, 2017\n" + NUMBERED.to_csv(index=False), {}),
        (NUMBERED.assign(year=17), {}),
        (NUMBERED.assign(week="17W" + NUMBERED["week"].astype(str).str.zfill(2)), {}),
        (NUMBERED.assign(year=np.where(NUMBERED.index == 0, "2017", "")), {}),
        (WEEKS.T.set_axis([f"Week {week}" for week in range(1, 31)], axis=1).reset_index(), {"year": 2017}),
    ],
    ids=["option", "title", "two digits", "short label", "merged cells", "weeks as columns"],
)
def test_ways_to_give_the_year(content, options):
    assert_counts(read(content, weeks="iso", **options), WEEKS)


def test_months_of_a_given_year():
    assert_counts(read(long(MONTHS).assign(month=lambda rows: rows.pop("date").dt.month), year=2017), MONTHS)


@pytest.mark.parametrize("fault", [{"cases": 1}, {"cases": "lost"}, {"date": "2020-02-31"}])
def test_faults_outside_the_days_asked_for_refuse_nothing(fault):
    rows = long().astype({"date": str})
    table = pd.concat([rows[:3], rows[:1].assign(**fault), rows[3:-3], rows[-1:].assign(**fault), rows[-3:]])
    cases = read(table, start=DAYS[10], end=DAYS[20]).counts.query("in_sample")["cases"]
    assert cases.to_dict() == NEW[10:21].T.stack().to_dict()


@pytest.mark.parametrize(("yes", "no"), [("是", "否"), ("да", "нет"), ("ndiyo", "hapana")])
def test_imports_in_any_language(yes, no):
    rows = pd.DataFrame({"date": DAYS.repeat(NEW["Alder"])})
    rows["imported"] = np.where(rows.index % 5 == 0, yes, no)
    if yes.isascii():
        with pytest.warns(DataWarning, match=f"--imported '?imported={yes}"):
            imports = with_imports(read(rows), f"imported={yes}").counts["imported"]
    else:
        imports = read(rows).counts["imported"]
    assert imports.sum() == (rows["imported"] == yes).sum()


def test_a_stata_file_may_repeat_a_label():
    table, file = long().assign(region=lambda rows: rows.index % 3), io.BytesIO()
    table.loc[45::3, "region"] = 3
    labels = {"region": dict(enumerate(["Alder", "Birch", "Cedar", "Alder"]))}
    table.to_stata(file, write_index=False, value_labels=labels)
    assert_counts(read_panel(io.BytesIO(file.getvalue())))


def test_a_triangle_without_its_counts_is_no_line_list():
    rows = pd.DataFrame([(day, later) for day in DAYS for later in DAYS[day <= DAYS][:6]], columns=["date", "known"])
    with pytest.raises(DataError, match="--layout line-list"):
        read(rows, report_date="known")
    assert read(rows, report_date="known", layout="line-list").cases().sum() == len(rows)
