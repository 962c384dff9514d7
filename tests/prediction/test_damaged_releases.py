"""Accidents of reporting must not move the last Rt of a level epidemic, unless a warning withholds the verdict."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import rtss
from tests.prediction.late_reports import dates
from tests.reading.samples import CASES

DAYS, SHARES = 56, [0.3, 0.3, 0.2, 0.1, 0.06, 0.04]
LAST = DAYS - 1


def arrivals(seed):
    """The cases that were reported for each region, day and day of report, at 200 a day."""
    rows = pd.MultiIndex.from_product([["A", "B"], range(DAYS), range(len(SHARES))], names=["region", "day", "delay"])
    table = rows.to_frame(index=False)
    table["cases"] = np.random.default_rng(seed).poisson(200 * np.take(SHARES, table["delay"]))
    return table.assign(report=table["day"] + table.pop("delay"))


def published(table, revisions):
    """What was known on the last day. Rows of one day and report are one."""
    table = table.groupby(["region", "day", "report"], as_index=False)["cases"].sum().query("report <= @LAST")
    if revisions == "totals":
        table["cases"] = table.groupby(["region", "day"])["cases"].cumsum()
    return table.reset_index(drop=True)


def held_back(table, is_late, until):
    return table.assign(report=table["report"].mask(is_late, until))


def one_region_skips(table, revisions, rng):
    day = LAST - rng.integers(3)
    return published(held_back(table, (table["region"] == "B") & (table["report"] == day), day + 1), revisions)


def skipped_releases_stand_as_zeros(table, revisions, rng):
    first = LAST - rng.integers(12)
    is_skipped = table["report"].between(first, first + 1)
    return published(pd.concat([held_back(table, is_skipped, first + 2), table[is_skipped].assign(cases=0)]), revisions)


def a_report_date_is_mistyped(table, revisions, rng):
    table = published(table, revisions)
    row = rng.choice(table.index[table["report"] > LAST - 10])
    table.loc[row, "report"] += rng.choice([-365, -30, 10, 30, 365])
    return table


def a_whole_release_is_misdated(table, revisions, rng):
    table = published(table, revisions)
    rows = table["report"] == LAST - rng.choice([0, 1, 4, 9])
    table.loc[rows, "report"] += rng.choice([-365, 30, 365])
    return table


def nothing_arrives_at_first(table, revisions, rng):
    lag = rng.integers(1, 4)
    is_early = table["report"] < table["day"] + lag
    return published(pd.concat([held_back(table, is_early, table["day"] + lag), table.assign(cases=0)]), revisions)


def one_cell_is_wild(table, revisions, rng):
    """The next release mends it."""
    row = table.loc[[rng.choice(table.index[(table["report"] < LAST) & (table["day"] > LAST - 20)])]]
    slip = [row.assign(cases=18_000), row.assign(cases=-18_000, report=row["report"] + 1)]
    return published(pd.concat([table, *slip]), revisions)


def dated(table, step=1):
    days = {"date": dates(step * table["day"] + 5), "report_date": dates(step * table["report"] + 5)}
    return table[["region", "cases"]].assign(**days)


def last_standings(table):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rtss.DataWarning)
        standings = rtss.estimate(rtss.read_panel(dated(table), report_date="report_date"), jobs=1).standings()
    return standings.sort_index(), any(warning.category is rtss.DataWarning for warning in caught)


@cache
def clean(seed):
    return last_standings(published(arrivals(seed), "totals"))[0]


DAMAGES = [
    one_region_skips,
    skipped_releases_stand_as_zeros,
    a_report_date_is_mistyped,
    a_whole_release_is_misdated,
    nothing_arrives_at_first,
    one_cell_is_wild,
]


@pytest.mark.parametrize(("seed", "revisions"), list(enumerate(["totals", "changes", "totals"])))
@pytest.mark.parametrize("damage", DAMAGES)
def test_damage_leaves_the_last_rt(damage, seed, revisions):
    standings, has_warned = last_standings(damage(arrivals(seed), revisions, np.random.default_rng(seed)))
    is_still = (standings["rt"] - clean(seed)["rt"]).abs() < 0.03
    assert (is_still | (has_warned & (standings["verdict"] == "unclear"))).all()


def test_weeks_of_which_nothing_is_in_draw_a_warning():
    table = arrivals(0).query("region == 'A'")
    table = published(pd.concat([table.assign(report=table["report"] + 2), table.assign(cases=0)]), "totals")
    with pytest.warns(rtss.DataWarning, match="Next to nothing is reported in time for the last 14 days"):
        rtss.nowcast(rtss.read_panel(dated(table, step=7), report_date="report_date"))


def newest(panel, region="A", **options):
    """The 2.5%, 50% and 97.5% quantiles of the last count."""
    table = rtss.nowcast(panel, quantiles=[0.025, 0.5, 0.975], **options).to_frame()
    return table.query("region == @region and target == 'cases'")["value"].tolist()[-3:]


@pytest.mark.parametrize("name", ["one_wild_cell", "three_day_lag", "report_date_typo", "missed_release"])
@pytest.mark.filterwarnings("ignore:A report date seems to be mistyped")
def test_files_of_200_cases_a_day(name):
    panel = rtss.read_panel(CASES / f"{name}.csv", report_date="report_date")
    for region in panel.regions:
        assert newest(panel, region) == pytest.approx([150, 200, 270], rel=0.15)


def test_a_mistyped_report_date_is_named_and_can_be_insisted_on():
    with pytest.warns(rtss.DataWarning, match="row 317 has '2023-05-30'.*read as 2023-04-30.*--as-of 2023-05-30"):
        assert rtss.read_panel(CASES / "report_date_typo.csv", report_date="report_date").known_on == dates(122)
    kept = rtss.read_panel(CASES / "report_date_typo.csv", report_date="report_date", as_of="2023-05-30")
    assert kept.releases["report_date"].max() == pd.Timestamp("2023-05-30")


def test_changes_that_rise_are_not_taken_for_totals():
    with pytest.raises(rtss.DataError, match="--revisions changes if it adds"):
        rtss.read_panel(CASES / "rising_changes.csv", report_date="report_date")
    panel = rtss.read_panel(CASES / "rising_changes.csv", report_date="report_date", revisions="changes")
    assert newest(panel)[1] == pytest.approx(200, rel=0.05)


def test_the_delay_is_written_out_and_can_be_capped():
    """Over seeds a share has a standard error of 0.007."""
    file = dated(published(arrivals(0), "changes"))
    for cap, shares in ((None, SHARES), (2, np.divide(SHARES[:3], 0.8))):
        delay = rtss.nowcast(
            rtss.read_panel(file, report_date="report_date", revisions="changes", max_delay=cap)
        ).delay()
        assert delay.query("region == 'A'")["probability"].tolist()[: len(shares)] == pytest.approx(shares, abs=0.021)


def test_cases_with_no_onset_count():
    """The share with none rises from 10% to 60%, at a level 29 cases a day."""
    panel = rtss.read_panel(CASES / "onset_missing.csv", date="date_onset", report_date="date_report")
    assert panel.cases().sum() == 2909
    table = rtss.estimate(panel).to_frame().set_index("date")
    assert table.loc["2024-04-23", "rt"] == pytest.approx(1, abs=0.04)
    assert ((table["rt_lower"] < 1) & (table["rt_upper"] > 1)).mean() > 0.9


def test_sari_whose_christmas_releases_stand_as_zeros(shared):
    panel = rtss.read_panel(shared / "data" / "respinow_sari_triangle.csv", report_date="columns", region="age_group")
    lower, _, upper = newest(panel, "00+", as_of="2025-02-02")
    assert lower < 27_435 < upper < 40_000
