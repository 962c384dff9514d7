"""Every count of a file is used, or has a reason why it is not."""

import os

import numpy as np
import pandas as pd
import pytest

import rtss
from rtss import DataError, DataWarning, read_panel
from tests.reading.samples import CASES, DAYS, REGIONS, assert_counts, long, new_counts, notes, read

pytestmark = pytest.mark.filterwarnings("error::rtss.DataWarning")
NEW, SATURDAYS = new_counts(), pd.date_range("2024-01-06", periods=30, freq="7D")


def test_each_difference_has_its_reason(cli, tmp_path):
    long().assign(status=lambda rows: np.where(rows.index == 40, "void", "valid")).to_csv(tmp_path / "a.csv")
    options = {"where": "status=valid", "only": REGIONS[:2], "start": DAYS[3], "end": DAYS[25]}
    balance = read_panel(tmp_path / "a.csv", **options).balance
    void = long()["cases"][40]
    assert balance == {
        "in the file": NEW.sum().sum(),
        "in rows that --where leaves out": -void,
        "outside the days asked for": -NEW[26:].sum().sum(),
        "in regions that --only leaves out": -NEW["Cedar"][:26].sum(),
        "before the start": -NEW.iloc[:3, :2].sum().sum(),
        "used": NEW.iloc[3:26, :2].sum().sum() - void,
    }
    assert (
        f"-{void}  in rows that --where leaves out" in cli("check", tmp_path / "a.csv", "--where", "status=valid").out
    )


def test_a_stage_that_loses_counts_is_found_out(monkeypatch):
    monkeypatch.setattr("rtss.reading.series.assemble._chooser", lambda _: lambda rows: rows.take(rows.values != 14))
    with pytest.warns(DataWarning, match="are not used, for no known reason"):
        assert read(long(), gaps="missing").balance["unexplained"] == -14 * (NEW == 14).sum().sum()


def triangle(*names):
    columns = {name: NEW["Cedar"].to_numpy() // (1 + 3 * rank) for rank, name in enumerate(names)}
    return pd.DataFrame(columns, pd.Index(SATURDAYS, name="date"))


def test_reports_made_before_the_week_ended_count():
    table = triangle("value_-1w", "value_0w", "value_1w", "value_>1w")
    panel = read(table.reset_index(), report_date="columns")
    assert panel.cases().dropna().tolist() == table.sum(axis=1).tolist()


def test_a_column_of_a_triangle_that_is_not_read_draws_a_warning():
    with pytest.warns(DataWarning, match="are not used.*'value_later'"):
        read(triangle("value_0w", "value_1w", "value_2w", "value_later").reset_index(), report_date="columns")


def test_two_running_totals_of_a_day_are_never_added():
    totals = long(NEW.cumsum(), "cumulative_cases").query("region == 'Cedar'")
    twice = pd.concat([totals[:9], totals[9:10].assign(cumulative_cases=lambda row: row.iloc[:, -1] - 5), totals[9:]])
    for options in ({}, {"sum_rows": True}):
        assert_counts(read(twice, **options), NEW[["Cedar"]][1:])


def test_a_total_for_the_year_starts_afresh_also_where_it_does_not_fall():
    weeks = new_counts(days=pd.date_range("2019-01-06", "2023-06-01", freq="7D"), regions=["Peru"])
    years = weeks.index.isocalendar()["year"]
    weeks[years == 2021] //= 12
    weeks[years == 2022] *= 9
    assert_counts(read(long(weeks.groupby(years).cumsum(), "cases_ytd")), weeks[1:])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("window", "how"), [(7, "sum"), (7, "mean"), (14, "sum")])
def test_rolling_values_are_told_from_daily_ones(window, how, seed):
    daily = new_counts(9, pd.date_range("2020-03-01", periods=280), ["all"], seed)
    assert_counts(read(long(daily)), daily)
    cases = read(long(daily.rolling(window).agg(how)).dropna()).cases().dropna()
    assert cases.to_numpy() == pytest.approx(daily["all"].to_numpy().reshape(-1, window).sum(axis=1))


def test_rolling_is_for_the_user_to_say():
    sums = NEW.rolling(7).sum()[6:13]
    assert_counts(read(long(sums), rolling=7, counts="new"), sums[-1:])
    assert len(read_panel(CASES / "rolling_sum.csv", rolling=1).cases()) == 194


def test_the_band_from_rolling_sums_covers():
    table = rtss.estimate(read_panel(CASES / "rolling_sum.csv")).to_frame()
    truth = 1 + 0.3 * np.sin((table["date"] - pd.Timestamp("2024-02-05")).dt.days / 12)
    assert truth.between(table["rt_lower"], table["rt_upper"]).mean() > 0.85


@pytest.mark.parametrize("told_by", ["the file's time", "a column"])
def test_a_week_that_had_not_ended_is_left_out(tmp_path, told_by):
    weeks, made, path = new_counts(days=SATURDAYS), SATURDAYS[-1] - pd.Timedelta(days=3.5), tmp_path / "a.csv"
    long(weeks).assign(**{"date_updated": made} if told_by == "a column" else {}).to_csv(path, index=False)
    if told_by != "a column":
        assert_counts(read_panel(path), weeks)
        os.utime(path, (made.timestamp(), made.timestamp()))
    with pytest.warns(DataWarning, match="last period is partial.*ends on 2024-07-27"):
        panel = read_panel(path)
    assert_counts(panel, weeks[:-1])
    assert panel.balance["in a period that had not ended"] == -weeks.iloc[-1].sum()


def test_excluded_days_become_missing():
    listed = pd.DataFrame({"region": ["Birch", None, "Elm"], "start": DAYS[[3, 20, 5]], "end": DAYS[[5, 20, 5]]})
    with pytest.warns(DataWarning, match="No region and day of the file is that of row"):
        panel = read(long(), exclude=listed)
    expected = NEW.astype(float)
    expected.iloc[3:6, 1] = expected.iloc[20] = np.nan
    assert_counts(panel, expected)
    assert panel.balance["on days that --exclude lists"] == expected.sum().sum() - NEW.sum().sum()
    with pytest.raises(DataError, match="no dates to leave out"):
        read(long(), exclude=listed[["region"]])


def test_a_total_shows_that_absent_rows_are_zeros():
    parts = new_counts(0.15)
    parts["Nation"] = parts.sum(axis=1)
    panel = read(long(parts).query("cases > 0"))
    assert_counts(panel, parts)
    assert "totals are the sums" in notes(panel)


def test_gaps_among_small_counts_draw_a_warning():
    counts = new_counts(0.15, regions=["all"]) * 2
    rows = long(counts).query("cases > 0")
    with pytest.warns(DataWarning, match="may leave out its zeros.*--gaps zero"):
        read(rows)
    assert_counts(read(rows, gaps="zero"), counts[: rows["date"].max()])
