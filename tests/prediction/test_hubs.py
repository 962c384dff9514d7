"""Submissions against the rules of FluSight's and RespiCast's tasks.json, and the limits on what may be asked."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

import rtss
from rtss.reading.joins.us_states import fips_code
from tests.reading.samples import CASES, long, new_counts

FLU = ("--disease", "influenza", "--jobs", 1)


def forecast(last, regions, step="7D", horizon=28):
    table = long(new_counts(5, pd.date_range(end=last, periods=30, freq=step), regions))
    return rtss.forecast(table, "growth", horizon=horizon, quantiles="hub", disease="influenza", jobs=1)


def weeks(table):
    return dict(zip(table["horizon"], table["target_end_date"].dt.strftime("%Y-%m-%d"), strict=True))


def test_a_location_that_lags_has_every_horizon_in_the_types_that_hubs_check(cli, tmp_path):
    run = cli("forecast", CASES / "lagging_region.csv", *FLU, "--format", "hub", "-o", tmp_path / "hub.parquet")
    assert "04 is 3 weeks behind" in run.err
    written = pyarrow.parquet.read_table(tmp_path / "hub.parquet")
    types = [written.schema.field(name).type for name in ("reference_date", "target_end_date", "horizon")]
    assert types == [pa.date32(), pa.date32(), pa.int32()]
    table = written.to_pandas()
    assert table.groupby("location")["horizon"].agg(set).tolist() == [{0, 1, 2, 3}] * 3
    first = table.query("horizon == 0").pivot(index="location", columns="output_type_id", values="value")
    assert np.log(first["0.95"] / first["0.05"]).idxmax() == "04"


def test_flusight_has_saturdays_four_horizons_and_fips_codes():
    result = forecast("2025-01-08", ["Ohio", "PR", "United States"], "D", horizon=42)
    table = result.to_hub("wk inc flu hosp")
    assert weeks(table) == {0: "2025-01-11", 1: "2025-01-18", 2: "2025-01-25", 3: "2025-02-01"}
    assert set(table["location"]) == {"39", "72", "US"}
    with pytest.raises(rtss.OptionError, match="dated on Saturdays"):
        result.to_hub("wk inc flu hosp", "2025-01-12")


def test_the_codes_are_those_of_the_cdcs_file(shared):
    table = pd.read_csv(shared / "data" / "cdc_nhsn_flu_admissions.csv", dtype=str)
    assert table["location_name"].map(fips_code).tolist() == table["location"].tolist()


def test_respicast_has_wednesdays_weeks_to_sunday_and_iso_codes():
    result = forecast("2025-04-13", ["Belgium", "Czechia", "Northern Ireland", "Atlantis"])
    with pytest.raises(rtss.OptionError, match=r"data that end on Sundays cannot give.*--hub-target 'ILI incidence'"):
        result.to_hub()
    with pytest.warns(rtss.DataWarning, match="no location 'Atlantis'"):
        table = result.to_hub("ILI incidence")
    assert list(table)[:5] == ["origin_date", "target", "target_end_date", "horizon", "location"]
    assert set(table["origin_date"]) == {pd.Timestamp("2025-04-23")}
    assert weeks(table) == {1: "2025-04-20", 2: "2025-04-27", 3: "2025-05-04", 4: "2025-05-11"}
    assert set(table["location"]) == {"BE", "CZ", "GB-NIR", "Atlantis"}
    assert weeks(result.to_hub("ours", "2025-04-20"))[0] == "2025-04-20"


def test_a_forecast_from_a_day_sees_no_later_revision(cli):
    file, end = CASES / "later_revisions.csv", "2023-04-20"
    run = cli("forecast", file, "--report-date", "report_date", "--end", end, "--horizon", 7, "--jobs", 1)
    week = pd.read_csv(io.StringIO(run.out)).query("target == 'weekly_cases' and quantile == 0.5")["value"].iloc[-1]
    assert week == pytest.approx(1400, rel=0.1)
    result = rtss.forecast(rtss.read_panel(file, report_date="report_date"), horizon=7, end=end, jobs=1)
    assert result.fan("A")[0.5].iloc[-1] == week


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("forecast example --samples 10000 --horizon 120", "limit of 4,000,000 sampled days. Give --samples 4166"),
        ("backtest example --origins 2020-04-01..2200-04-01", "the limit is 1,000"),
        ("backtest example --origins 2020-04-01,2020-05-01 --every 3", "these are listed"),
    ],
)
def test_too_much_is_refused_before_any_fit(cli, monkeypatch, arguments, says):
    monkeypatch.setattr("rtss.api.estimation.estimate", None)
    assert says in cli(*arguments.split()).err


def test_every_spaces_the_usual_origins():
    panel = rtss.read_panel("example", only="Alder")
    origins = rtss.backtest(panel, "growth", every=40, jobs=1).revisions.index.unique("origin")
    assert set(origins.diff().days[1:]) == {40}
