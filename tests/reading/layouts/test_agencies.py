"""Invented numbers under the headers that agencies publish."""

import numpy as np
import pandas as pd
import pytest

from rtss import DataError, DataWarning, OptionError
from tests.reading.samples import DAYS, assert_counts, long, new_counts, read

pytestmark = pytest.mark.filterwarnings("error::rtss.DataWarning")
SUNDAYS = pd.date_range("2023-10-08", periods=30, freq="7D")
MONDAYS, ISO = SUNDAYS - pd.Timedelta(days=6), SUNDAYS.isocalendar().reset_index(drop=True)
COUNTS = new_counts(9, SUNDAYS, ["Peru"])["Peru"].to_numpy()
SUBTYPES = {"AH1N12009": COUNTS // 2, "AH3": COUNTS // 4, "INF_A": COUNTS // 4 * 3, "BVICTORIA": COUNTS // 9}

# Each agency's table and its measure.
FILES = {
    "FluNet": (
        {"WHOREGION": "AMR", "COUNTRY_AREA_TERRITORY": "Peru", "ISO_WEEKSTARTDATE": MONDAYS, "ISO_YEAR": ISO["year"]}
        | {"ISO_WEEK": ISO["week"], "MMWR_WEEKSTARTDATE": MONDAYS - pd.Timedelta(days=1), "SPEC_PROCESSED_NB": 900}
        | SUBTYPES
        | {"INF_ALL": COUNTS, "INF_NEGATIVE": 900 - COUNTS, "ILI_ACTIVITY": 3, "RSV": COUNTS // 5},
        "count",
    ),
    "FluNet of old": (
        {"Country": "Peru", "Year": ISO["year"], "Week": ISO["week"], "SDATE": MONDAYS, "EDATE": SUNDAYS}
        | SUBTYPES
        | {"ALL_INF": COUNTS},
        "count",
    ),
    "UKHSA": (
        {"topic": "Influenza", "geography_type": "Nation", "geography": "Peru", "sex": "all", "age": "all"}
        | {"metric": "influenza_testing_positivityByWeek", "year": ISO["year"], "month": MONDAYS.month}
        | {"epiweek": ISO["week"], "date": MONDAYS, "metric_value": COUNTS, "in_reporting_delay_period": False},
        "rate",
    ),
    "OpenDengue": (
        {"adm_0_name": "PERU", "calendar_start_date": MONDAYS, "calendar_end_date": SUNDAYS, "Year": ISO["year"]}
        | {"dengue_total": COUNTS, "T_res": "Week"},
        "count",
    ),
    "PAHO": (
        {"Country": "Peru", "Year": ISO["year"], "Epi. Week (a)": ISO["week"], "Total of Dengue Cases (b)": COUNTS}
        | {"Incidence Rate": COUNTS / 7, "Laboratory Confirmed": COUNTS // 3, "Population X 1000": 700},
        "count",
    ),
    "RESP-NET": (
        {"Site": "Peru", "Season": "2023-24", "Week Ending Date": SUNDAYS, "Age group": "Overall"}
        | {"Weekly Rate": COUNTS, "Cumulative Rate": COUNTS.cumsum()},
        "rate",
    ),
    "Sentinelles": (
        {"week": 100 * ISO["year"] + ISO["week"], "indicator": 3, "inc": COUNTS, "inc_low": COUNTS - 9}
        | {"inc_up": COUNTS + 9, "inc100": COUNTS // 7, "geo_insee": "PE", "geo_name": "Peru"},
        "count",
    ),
    "admissions alone": ({"Local Health Area": "Peru", "week_ending": SUNDAYS, "admissions": COUNTS}, "count"),
    "NWSS by state": (
        {"State/Territory": "Peru", "Week_Ending_Date": SUNDAYS, "WVAL": COUNTS, "National_WVAL": COUNTS / 3},
        "rate",
    ),
}


@pytest.mark.parametrize("agency", FILES)
def test_weekly_files(agency):
    columns, measure = FILES[agency]
    panel = read(pd.DataFrame(columns))
    assert panel.measure == measure
    ends = SUNDAYS - pd.Timedelta(days=int(agency == "PAHO"))
    assert panel.cases().dropna().to_dict() == dict(zip(ends, COUNTS, strict=True))
    assert panel.counts["covers"].tolist() == [0, 0, 0, 0, 0, 0, 7] * 30


def test_samples_of_sewersheds():
    table = pd.concat(
        pd.DataFrame({"sewershed_id": site, "state_territory": "il", "sample_collect_date": DAYS[::3]}).assign(
            population_served=people,
            pcr_target_avg_conc=COUNTS[:10] * 1.5,
            lod_sewage=9,
            pcr_target_flowpop_lin=COUNTS[:10] * 1e7 * site,
            date_updated="2025-01-01",
        )
        for site, people in ((1, 3000), (5, 1000))
    )
    assert read(table).regions == ["1", "5"]
    state = read(table, region="state_territory")
    assert np.allclose(state.cases().dropna(), COUNTS[:10] * 2e7)


@pytest.mark.parametrize(
    "columns",
    [
        SUBTYPES,
        SUBTYPES | {"SPEC_RECEIVED_NB": COUNTS * 9, "SPEC_PROCESSED_NB": COUNTS * 8, "ILI_ACTIVITY": COUNTS % 4},
        {"estimate": COUNTS, "error": COUNTS // 9, "ci_low": COUNTS - 9, "ci_high": COUNTS + 9},
        {
            "Current week": COUNTS,
            "Previous 52 week Max": 300,
            "Cumulative YTD Current MMWR Year": COUNTS.cumsum(),
            "sort_order": 7,
        },
        {"Influenza_A_gc_g_dry_weight": COUNTS * 1.5, "PMMoV_gc_g_dry_weight": COUNTS * 1e6},
        {"flu_cases": COUNTS, "measles_cases": COUNTS // 9},
        {"Influenza A": COUNTS, "Influenza B": COUNTS // 2},
        {"Cases_Male": COUNTS, "Cases_Female": COUNTS // 2},
    ],
)
def test_measures_are_not_taken_for_regions(columns):
    with pytest.raises(DataError, match="Name one with --cases"):
        read(pd.DataFrame({"date": SUNDAYS, **columns}))


@pytest.mark.parametrize(
    ("cases", "deaths"), [("Cases_{}", "Deaths_{}"), ("{}_cases", "{}_deaths"), ("{} new cases", "Deaths ({})")]
)
def test_measures_by_region(cases, deaths):
    wide = new_counts(regions=["New York", "TX", "Sierra_Leone"])
    table = wide.rename(columns=cases.format).join((wide // 9).iloc[:, :2].rename(columns=deaths.format)).reset_index()
    panel = read(table)
    assert_counts(panel, wide)
    assert panel.columns.iloc[:, -1].dropna().to_dict() == (wide // 9).iloc[:, :2].T.stack().to_dict()
    assert_counts(read(table, cases="deaths"), (wide // 9).iloc[:, :2])
    assert read(table, cases=cases.format("TX")).cases().tolist() == wide["TX"].tolist()


def test_number_cases_is_the_cases():
    table = long(name="number_cases").assign(cases_severe=1, number_hospital=2, confirmed_cases=3)
    assert_counts(read(table))


def test_a_region_that_changes_its_spelling():
    wide = new_counts(regions=["Al Jawf", "Marib", "Amran"])
    table = long(wide)
    early = table["date"] < DAYS[12]
    table.loc[early, "region"] = table["region"].replace({"Al Jawf": "Al_Jawf", "Marib": "Ma'areb"})
    with pytest.warns(DataWarning, match='Merge them with --rename "Ma\'areb=Marib"'):
        assert read(table).regions == ["Al Jawf", "Amran", "Ma'areb", "Marib"]
    assert_counts(read(table, rename="Ma'areb=Marib"), wide)
    with pytest.raises(OptionError, match="Did you mean 'Marib'"):
        read(table, rename="Marip=Marib")


def test_small_counts_that_happen_to_be_equal_are_no_total():
    rows = [(day, county, 1) for number, day in enumerate(DAYS) for county in (f"C{number}", f"C{number + 1}")]
    table = pd.DataFrame(rows, columns=["date", "county", "new_cases"])
    assert read(table, region="none").cases().tolist() == [2] * 30
