"""Invented numbers under the headers that agencies publish."""

import numpy as np
import pandas as pd
import pytest

from rtss import DataError, DataWarning, OptionError, read_panel
from tests.reading.samples import CASES, DAYS, assert_counts, long, new_counts, read

pytestmark = pytest.mark.filterwarnings("error::rtss.DataWarning")
SUNDAYS = pd.date_range("2023-10-08", periods=30, freq="7D")
MONDAYS, SATURDAYS = SUNDAYS - pd.Timedelta(days=6), SUNDAYS - pd.Timedelta(days=1)
# In these years the two kinds of week have the same numbers, and MMWR's ends a day sooner.
YEAR, WEEK = (SUNDAYS.isocalendar()[part].to_numpy(int) for part in ("year", "week"))
COUNTS = new_counts(9, SUNDAYS, ["Peru"])["Peru"].to_numpy()
SUBTYPES = {"AH1N12009": COUNTS // 2, "AH3": COUNTS // 4, "INF_A": COUNTS // 4 * 3, "BVICTORIA": COUNTS // 9}
UKHSA = (
    {"theme": "infectious_disease", "sub_theme": "respiratory", "topic": "Influenza", "geography_type": "Nation"}
    | {"geography": "Peru", "metric": "influenza_testing_positivityByWeek", "sex": "all", "age": "all"}
    | {"stratum": "default", "year": MONDAYS.year, "date": MONDAYS, "metric_value": COUNTS}
    | {"in_reporting_delay_period": False}
)

# Each agency's table, its measure, and the days on which its weeks end.
FILES = {
    "FluNet": (
        {"WHOREGION": "AMR", "FLUSEASON": "YR", "HEMISPHERE": "SH", "ITZ": "FLU_TRP_SAM", "COUNTRY_CODE": "PER"}
        | {"COUNTRY_AREA_TERRITORY": "Peru", "ISO_WEEKSTARTDATE": MONDAYS, "ISO_YEAR": YEAR, "ISO_WEEK": WEEK}
        | {"MMWR_WEEKSTARTDATE": MONDAYS - pd.Timedelta(days=1), "MMWR_YEAR": YEAR, "MMWR_WEEK": WEEK}
        | {"ORIGIN_SOURCE": "NOTDEFINED", "SPEC_PROCESSED_NB": 900}
        | SUBTYPES
        | {"INF_ALL": COUNTS, "INF_NEGATIVE": 900 - COUNTS, "ILI_ACTIVITY": 3, "RSV": COUNTS // 5}
        | {"ISO2": "PE", "ISOYW": 100 * YEAR + WEEK, "MMWRYW": 100 * YEAR + WEEK},
        "count",
        SUNDAYS,
    ),
    "FluNet of old": (
        {"Country": "Peru", "WHOREGION": "Region of the Americas of WHO", "FLUREGION": "Tropical South America"}
        | {"Year": YEAR, "Week": WEEK, "SDATE": MONDAYS, "EDATE": SUNDAYS, "SPEC_PROCESSED_NB": 900}
        | SUBTYPES
        | {"ALL_INF": COUNTS, "ALL_INF2": None, "TITLE": "Sporadic"},
        "count",
        SUNDAYS,
    ),
    "UKHSA's download": (UKHSA, "rate", SUNDAYS),
    "UKHSA's API": (UKHSA | {"month": MONDAYS.month, "epiweek": WEEK}, "rate", SUNDAYS),
    "OpenDengue": (
        {"adm_0_name": "Peru", "ISO_A0": "PER", "calendar_start_date": SATURDAYS - pd.Timedelta(days=6)}
        | {"calendar_end_date": SATURDAYS, "Year": YEAR, "dengue_total": COUNTS, "T_res": "Week"},
        "count",
        SATURDAYS,
    ),
    "a ministry in the Americas": (
        {"departamento": "Peru", "ano": YEAR, "semana_epidemiologica": WEEK, "casos": COUNTS},
        "count",
        SATURDAYS,
    ),
    "InfoDengue, with no dates": ({"municipio": "Peru", "SE": 100 * YEAR + WEEK, "casos": COUNTS}, "count", SATURDAYS),
    "ILINet": (
        {"REGION TYPE": "States", "REGION": "Peru", "YEAR": YEAR, "WEEK": WEEK, "% WEIGHTED ILI": "X"}
        | {"ILITOTAL": COUNTS, "NUM. OF PROVIDERS": 40, "TOTAL PATIENTS": 9000},
        "count",
        SATURDAYS,
    ),
    "FluSurv-NET": (
        {"CATCHMENT": "Entire Network", "State": "Peru", "YEAR": "2023-24", "MMWR-YEAR": YEAR, "MMWR-WEEK": WEEK}
        | {"AGE CATEGORY": "Overall", "CUMULATIVE RATE": COUNTS.cumsum(), "WEEKLY RATE": COUNTS},
        "rate",
        SATURDAYS,
    ),
    "RESP-NET": (
        {"Site": "Peru", "Season": "2023-24", "Week Ending Date": SATURDAYS, "Age group": "Overall"}
        | {"Weekly Rate": COUNTS, "Cumulative Rate": COUNTS.cumsum()},
        "rate",
        SATURDAYS,
    ),
    "Sentinelles": (
        {"week": 100 * YEAR + WEEK, "indicator": 3, "inc": COUNTS, "inc_low": COUNTS - 9}
        | {"inc_up": COUNTS + 9, "inc100": COUNTS // 7, "geo_insee": "PE", "geo_name": "Peru"},
        "count",
        SUNDAYS,
    ),
    "InfluNet": (
        {"year_week": SUNDAYS.strftime("%G-%V"), "region": "Peru", "number_healthcare_workers": 60}
        | {"number_cases": COUNTS, "population": 90_000, "incidence": COUNTS / 90}
        | {"cases_0-4": COUNTS // 3, "inc_0-4": COUNTS / 9, "cases_65+": COUNTS - COUNTS // 3, "inc_65+": COUNTS / 70},
        "count",
        SUNDAYS,
    ),
    "admissions alone": ({"Local Health Area": "Peru", "week_ending": SUNDAYS, "admissions": COUNTS}, "count", SUNDAYS),
    "NWSS by state": (
        {"State/Territory": "Peru", "Week_Ending_Date": SATURDAYS, "WVAL": COUNTS, "National_WVAL": COUNTS / 3},
        "rate",
        SATURDAYS,
    ),
}


@pytest.mark.parametrize("agency", FILES)
def test_weekly_files(agency):
    columns, measure, ends = FILES[agency]
    panel = read(pd.DataFrame(columns))
    assert panel.measure == measure
    assert panel.cases("Peru").dropna().to_dict() == dict(zip(ends, COUNTS, strict=True))
    assert panel.counts["covers"].tolist() == [0, 0, 0, 0, 0, 0, 7] * 30


@pytest.mark.parametrize("week", ["Epi. Week (a)", "EW"])
def test_paho_has_totals_for_the_year_and_weeks_to_saturday(week):
    totals = pd.Series(COUNTS).groupby(YEAR).cumsum()
    columns = {"ID": 3, "Country or Subregion": "Peru", "Serotype": "DEN 1,2", "Year": YEAR, week: WEEK}
    columns |= {"Total of Dengue Cases (b)": totals, "Incidence Rate (c)": totals / 7}
    with pytest.warns(DataWarning, match="is read as a running total"):
        panel = read(pd.DataFrame(columns | {"Laboratory Confirmed": totals // 3, "Population X 1000": 700}))
    assert panel.cases("Peru").dropna().to_dict() == dict(zip(SATURDAYS[1:], COUNTS[1:], strict=True))


def test_nndss_flags_its_zeros_and_what_is_unavailable():
    counts = np.where(np.arange(30) % 3, COUNTS, 0)
    table = pd.DataFrame(
        {"Reporting Area": "Ohio", "Current MMWR Year": YEAR, "MMWR WEEK": WEEK, "Label": "Pertussis"}
        | {"Current week": np.where(counts, counts, None), "Current week, flag": np.where(counts, None, "-")}
        | {"Previous 52 week Max": 300, "sort_order": 100 * YEAR + WEEK}
    )
    table.loc[27, "Current week, flag"] = "U"
    expected = pd.DataFrame({"Ohio": counts}, SATURDAYS).drop(SATURDAYS[27])
    assert_counts(read(table, cases="Current week"), expected)


def test_ukhsa_marks_what_is_incomplete():
    with pytest.warns(DataWarning, match="from 2024-04-21 on are left out, since 'in_reporting_delay_period'"):
        panel = read(pd.DataFrame(UKHSA | {"in_reporting_delay_period": np.arange(30) >= 28})[::-1])
    assert panel.cases().dropna().tolist() == COUNTS[:28].tolist()


def test_weeks_that_may_be_six_days_off_draw_a_warning():
    table = pd.DataFrame({"year": 2026, "week": range(1, 31), "cases": COUNTS})
    with pytest.warns(DataWarning, match="--weeks mmwr is the other kind.*six days apart"):
        read(table)
    assert read(table, weeks="mmwr").cases().dropna().index[0] == pd.Timestamp("2026-01-10")


@pytest.mark.parametrize(
    ("name", "regions", "first", "last"),
    [
        ("delphi_sundays", ["pa"], "2024-09-01", "2025-03-29"),
        ("delphi_epiweeks", ["pa"], "2024-09-01", "2025-03-29"),
        ("calendar_year_iso_week", ["all"], "2024-09-02", "2025-03-30"),
        ("week_zero", ["all"], "2023-09-03", "2024-04-06"),
    ],
)
def test_whole_weeks_with_every_case(name, regions, first, last):
    panel = read_panel(CASES / f"{name}.csv")
    assert panel.regions == regions
    assert panel.cases().index[[0, -1]].tolist() == [pd.Timestamp(first), pd.Timestamp(last)]
    assert set(panel.counts["covers"]) == {0, 7}
    assert panel.cases().sum() == pd.read_csv(CASES / f"{name}.csv").filter(["cases", "value"]).sum().item()


def test_replicates_are_one_series():
    means = pd.read_csv(CASES / "replicates.csv").groupby("date")["concentration"].mean()
    assert read_panel(CASES / "replicates.csv").cases().dropna().tolist() == pytest.approx(means.tolist())


def test_a_column_of_units_says_log10():
    logs = pd.read_csv(CASES / "log10_units.csv")["pcr_target_avg_conc"]
    assert read_panel(CASES / "log10_units.csv").cases().dropna().tolist() == pytest.approx((10**logs).tolist())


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
