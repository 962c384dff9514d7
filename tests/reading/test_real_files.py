"""The agencies' own files, against totals worked out with plain pandas."""

import io
import json
import re

import pandas as pd
import pytest

from rtss import DataError, read_panel

pytestmark = pytest.mark.filterwarnings("ignore::rtss.DataWarning")


def rise(table, region, column, date):
    """Each region's last total less its first."""
    totals = table.dropna(subset=column).sort_values(date).groupby(region)[column]
    return totals.last() - totals.first()


def nyt(path):
    return rise(pd.read_csv(path), "state", "cases", "date")


def india(path):
    table = pd.DataFrame(row["value"] for row in json.loads(path.read_text())["rows"]).sort_values("report_time")
    table = table.assign(day=table["report_time"].str[:10]).drop_duplicates(["state", "day"], keep="last")
    return rise(table, "state", "confirmed", "day")


def jhu(path):
    table = pd.read_csv(path, index_col="Combined_Key")
    return table["12/29/20"] - table["1/22/20"]


def spain(path):
    table = pd.read_csv(path, encoding="latin1", nrows=19 * 91)
    return rise(table.assign(FECHA=pd.to_datetime(table["FECHA"], dayfirst=True)), "CCAA", "PCR+", "FECHA")


def sums(region, column, **options):
    def total(path):
        table = pd.read_excel(path, engine="calamine") if path.suffix == ".xlsx" else pd.read_csv(path, **options)
        return table.groupby(region)[column].sum() if region else pd.Series({"all": table[column].sum()})

    return total


def covariates(path):
    return rise(pd.read_csv(path, low_memory=False), "state", "cases.nyt", "date")


def ebola(path):
    return pd.read_csv(path).groupby("Country")["Date_confirmation"].count()


# The file, its options, one region to fit, and its totals by region.
FILES = [
    ("nyt_us-states_2023-03-23.csv", [], "Ohio", nyt),
    ("nyt_us-states_saved_2020-04-17.csv", [], "Ohio", nyt),
    ("nyt_us-states_saved_2020-04-23.csv", [], "Ohio", nyt),
    ("us_states_covariates_2020-04-28.csv", ["--cases", "cases.nyt"], "Ohio", covariates),
    ("india_datameet_mohfw.json", [], "kl", india),
    ("jhu_time_series_covid19_confirmed_US.csv", [], "Cook, Illinois, US", jhu),
    ("ctp_states_daily_2020-08-16.csv", [], "NY", sums("state", "positiveIncrease")),
    ("italy_dpc-covid19-ita-regioni.csv", [], "Lazio", sums("denominazione_regione", "nuovi_positivi")),
    ("germany_rki_Nowcast_R_aktuell.csv", [], "all", sums(None, "PS_COVID_Faelle")),
    ("spain_isciii_agregados.csv", [], "MD", spain),
    ("ecdc_worldwide_2020-12-14_resaved.xlsx", [], "Namibia", sums("countriesAndTerritories", "cases")),
    ("who_global_weekly_2025.csv", [], "Namibia", sums("Country", "New_cases")),
    ("japan_nagano_test_count_sjis.csv", [], "長野県", sums("都道府県名", "陽性_人数", encoding="cp932", skiprows=1)),
    ("cdc_ILINet_states.csv", [], "Puerto Rico", sums("REGION", "ILITOTAL", skiprows=1, na_values="X")),
    ("globalhealth_ebola_uganda_2022_linelist.csv", [], "Uganda", ebola),
    ("gostic2020_seir.csv", ["--cases", "incidence"], "all", sums(None, "incidence")),
    ("gostic2020_cdc_noisy.csv", [], "all", sums(None, "obs_cases")),
]
each_file = pytest.mark.parametrize(("name", "options", "region", "totals"), FILES, ids=[row[0] for row in FILES])


@each_file
def test_check_writes_the_totals_of_each_region(shared, cli, tmp_path, monkeypatch, name, options, region, totals):
    monkeypatch.setattr("rtss.api.overview._MOST_DAYS_READ", 3000)
    run = cli("check", shared / "data" / name, *options, "-o", tmp_path / "new.parquet")
    assert run.code == 0, run.err
    found = pd.read_parquet(tmp_path / "new.parquet").groupby("region")["cases"].sum()
    assert found.to_dict() == totals(shared / "data" / name).rename(lambda label: " ".join(label.split())).to_dict()


@each_file
def test_estimate(shared, cli, name, options, region, totals):
    run = cli("estimate", shared / "data" / name, *options, "--only", region)
    assert run.code == 0, run.err
    assert 0.7 < pd.read_csv(io.StringIO(run.out))["rt"].median() < 3


def test_ilinet_has_mmwr_weeks_and_namibia_keeps_its_code(shared):
    weeks = read_panel(shared / "data" / "cdc_ILINet_states.csv", only="Alabama").cases().dropna()
    assert (weeks.index[0], weeks.iloc[0]) == (pd.Timestamp("2010-10-09"), 249)
    assert set(weeks.index.diff().days[1:]) == {7}
    assert "NA" in read_panel(shared / "data" / "who_global_weekly_2025.csv", region="Country_code").regions


def test_counties_sum_to_states(shared):
    path = shared / "data" / "jhu_time_series_covid19_confirmed_US.csv"
    table = pd.read_csv(path).query("Province_State == 'Ohio'")
    counts = read_panel(path, region="Province_State", where="Province_State=Ohio").cases()
    assert counts.tolist()[1:] == table.iloc[:, 11:].sum().diff().tolist()[1:]


def test_the_publishers_files_join_by_key(shared):
    folder = shared / "data"
    extras = [folder / "cusp_2020-05-06.xlsx", folder / "google_mobility_US_states_slice.csv"]
    columns = read_panel(folder / "nyt_us-states_saved_2020-04-23.csv", join=extras).columns
    policies = pd.read_excel(extras[0], engine="calamine", nrows=51, index_col="State")[
        "Stay at home/ shelter in place"
    ]
    assert columns[policies.name].groupby("region").first().dropna().to_dict() == policies[policies != 0].to_dict()
    mobility = pd.read_csv(extras[1], parse_dates=["date"]).set_index(["sub_region_1", "date"]).iloc[:, -2]
    joined = columns[mobility.name].dropna()
    assert len(joined) > 2500
    assert joined.tolist() == mobility.loc[joined.index].tolist()
    assert len(columns.attrs["unmatched"][policies.name]) == 5


# The file, the options that its first message gives, a region, a date or None for the sum, and the right value.
SURVEILLANCE = [
    ("cdc_nssp_flu_share.csv", {}, "US", "2024-12-21", 0.0324),
    ("germany_rki_influenza.tsv", {"where": ["Altersgruppe=00+"]}, "Deutschland", None, 1_368_191),
    ("germany_rki_wastewater.tsv", {}, "Influenza A", "2025-12-10", 11_190.48),
    ("ecdc_erviss_ili_rates.csv", {"where": ["indicator=ILIconsultationrate", "age=total"]}, "Belgium", None, 48_645.7),
    ("jhu_measles_states.csv", {}, "TX", None, 989),
    ("jhu_measles_counties.csv", {}, "Gaines, Texas", None, 414),
    ("ebola_2014_countries.csv", {}, "Guinea", None, 2_727),
    ("brazil_infodengue_fortaleza.csv", {}, "all", None, 271_916),
    ("brazil_infodengue_fortaleza.csv", {}, "all", "2025-01-04", 57),
    ("france_sentinelles.csv", {}, "France", None, 115_472_692),
    ("yemen_cholera.csv", {}, "Amran", None, 100_222),
    ("smallpox_1972.csv", {}, "all", None, 124),
    ("opendengue_peru.csv", {}, "PERU", None, 670_336),
    ("japan_idwr_2025.csv", {}, "総数", None, 562_163),
    ("brazil_tabnet_dengue_2010.csv", {}, "31001 Alfenas/Machado", None, 133),
    ("france_2020-03-12.xlsx", {}, "all", "2020-03-02", 61),
    ("france_2020-03-12.xlsx", {}, "all", "2020-03-03", 21),
    ("tycho_measles.csv", {}, "OHIO", "1930-01-11", 494),
]


@pytest.mark.parametrize(("name", "options", "region", "date", "right"), SURVEILLANCE)
def test_other_diseases(shared, name, options, region, date, right):
    if options:
        with pytest.raises(DataError, match=re.escape(" ".join(f"--where '{test}'" for test in options["where"]))):
            read_panel(shared / "data" / name)
    panel = read_panel(shared / "data" / name, **options)
    assert panel.measure == ("count" if isinstance(right, int) else "rate")
    assert "unexplained" not in panel.balance
    assert (panel.cases(region)[date] if date else panel.cases(region).sum()) == pytest.approx(right, rel=1e-9)


def test_mers_has_its_imports_and_yemen_its_governorates(shared):
    counts = read_panel(shared / "data" / "mers_2014.csv").counts
    assert (counts["cases"] - counts["imported"]).sum() == 459
    merged = read_panel(shared / "data" / "yemen_cholera.csv", rename=["Ma'areb=Marib", "AL Mahrah=Al Maharah"])
    assert len(merged.regions) == 22
    assert not any(note.warning for note in merged.notes)


def test_survstat_and_the_rki_leave_their_zeros_out(shared):
    cases = (
        read_panel(shared / "data" / "germany_survstat_measles_2017.csv", year=2017).cases("City of Leipzig").dropna()
    )
    assert (len(cases), cases.sum(), cases["2017-03-06":].sum()) == (52, 54, 0)
    counts = read_panel(shared / "data" / "germany_rki_influenza.tsv", where="Altersgruppe=00+").counts
    assert counts.loc[counts["covers"] > 0, "cases"].notna().all()


def test_releases_keep_their_regions_and_their_earliest_reports(shared):
    folder = shared / "data"
    assert read_panel(folder / "canada_rvdss.csv", date="time_value", report_date="issue").regions == ["ab", "on"]
    nation = ["location=DE", "age_group=00+"]
    panel = read_panel(folder / "respinow_influenza_triangle.csv", report_date="columns", where=nation)
    # The columns for three and four weeks of delay, with 55 cases, came after 28 December.
    assert [known.cases()["2025-12-14"] for known in (panel.as_of("2025-12-28"), panel)] == [12_095, 12_150]
