"""Headers and habits of further agencies and of notebooks, on counts of our own."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rtss import DataError, DataWarning, OptionError, read_panel
from rtss.epidemic.panel import with_counts
from tests.reading.samples import DAYS, REGIONS, assert_counts, long, new_counts, notes, read

pytestmark = pytest.mark.filterwarnings("error::rtss.DataWarning")
NEW = long()
CASES = NEW["cases"]
TOTALS = long(new_counts().cumsum())["cases"]
ONE = new_counts(regions=["all"])
WEEKS = new_counts(days=pd.date_range("2021-10-10", periods=70, freq="7D"))
WEEKLY = long(WEEKS)
ENDS, ISO = WEEKLY["date"], WEEKLY["date"].dt.isocalendar()
STARTS = ENDS - pd.Timedelta(days=6)


def series(values):
    return pd.DataFrame({"date": pd.date_range("2020-03-01", periods=len(values)), "cases": values})


@pytest.mark.parametrize(
    "columns",
    [
        {"weekly_cases": 7 * CASES, "new_cases": CASES},
        {"confirmed_cum": TOTALS, "confirmed": CASES},
        {"reported_cases": CASES + 1, "cases": CASES},
        {"peopleTested": 9 * CASES, "testedPositive": CASES},
        {"positive_tests": CASES + 1, "confirmed": CASES},
        {"検査人数": 9 * CASES, "PCR 検査陽性者数": CASES},
        {"numtested": 9 * CASES, "numconf": CASES},
        {"Male": CASES // 2, "Female": CASES - CASES // 2, "Total": CASES},
        {"lockdown": 1, "y": CASES},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_the_plainest_counts_are_chosen(columns):
    assert_counts(read(NEW[["date", "region"]].assign(**columns)))


@pytest.mark.parametrize(
    "columns",
    [
        {"WEEKSTARTDATE": STARTS},
        {"year": ISO["year"], "weekofyear": ISO["week"]},
        {"Current Year": ISO["year"], "Week": ISO["week"]},
        {"Week": STARTS.dt.strftime("%d/%m/%Y - ") + ENDS.dt.strftime("%d/%m/%Y")},
        {"date": ENDS.dt.to_period("W")},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_ways_to_name_a_week(columns):
    assert_counts(read(pd.DataFrame(columns).join(WEEKLY[["region", "cases"]])), WEEKS)


@pytest.mark.parametrize(
    "formats",
    [
        {"year": "%Y", "month": "%B", "day": "%d"},
        {"year": "%Y", "month": "%m", "date": "%d"},
        {"Date_of_report": "2020-05-01", "Date_of_publication": "%Y-%m-%d"},
        {"date": "%d%b%Y:00:00:00"},
    ],
    ids=lambda formats: ",".join(formats.values()),
)
def test_ways_to_name_a_day(formats):
    assert_counts(read(NEW.drop(columns="date").assign(**{k: NEW["date"].dt.strftime(f) for k, f in formats.items()})))


@pytest.mark.parametrize("heading", ["_%Y_%m_%d", "d%Y%m%d"])
def test_dates_made_into_names_of_variables(heading):
    assert_counts(read(new_counts().T.set_axis(DAYS.strftime(heading), axis=1).reset_index()))


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ({"date": range(1990, 2020)}, "holds years"),
        ({"date": DAYS.strftime("2563-%m-%d")}, "another calendar"),
        ({"month": np.arange(30) % 12 + 1}, "a month, and a year"),
    ],
)
def test_dates_that_would_be_misplaced_are_refused(dates, message):
    with pytest.raises(DataError, match=message):
        read(pd.DataFrame({**dates, "cases": ONE["all"].to_numpy()}))


def test_a_region_that_starts_late_in_the_year_is_no_season():
    weeks = new_counts(days=pd.date_range("2021-01-10", periods=52, freq="7D")).astype(float)
    weeks.iloc[:30, 0] = np.nan
    rows = long(weeks).dropna().sort_values(["region", "date"])
    assert_counts(read(rows.assign(year=2021, week=rows.pop("date").dt.isocalendar()["week"])), weeks)


def test_totals_for_the_year_to_date():
    totals = long(WEEKS.groupby(WEEKS.index.isocalendar()["year"]).cumsum(), "cases_ytd")
    panel = read(totals.assign(deaths_ytd=totals["cases_ytd"]))
    assert_counts(panel, WEEKS[1:])
    assert_counts(with_counts(panel, "deaths_ytd"), WEEKS[1:])
    assert "start afresh each year (first: Alder, 2022-01-09)" in notes(panel)


@pytest.mark.parametrize("day", ["2022-01-09", "2022-10-09"])
def test_a_total_that_drops_out_is_kept_and_doubted(day):
    totals = WEEKS.cumsum()
    totals.loc[day] = 0
    with pytest.warns(DataWarning, match=f"loses more than half on 3 days .first: Alder, {day}"):
        assert_counts(read(long(totals, "cumulative_cases")), totals.diff())


def test_a_total_with_zeros_for_days_off_is_not_read_as_new():
    totals = new_counts().cumsum().mul(DAYS.day_of_week < 5, axis=0)
    with pytest.raises(DataError, match="give --where 'cases!=0'"):
        read(long(totals))
    with pytest.raises(DataError, match="give --missing 0"):
        read(totals.reset_index())
    for panel in (read(long(totals), where="cases!=0"), read(totals.reset_index(), missing="0")):
        assert_counts(panel, totals[DAYS.day_of_week < 5].diff())


def test_level_counts_with_a_step_are_not_taken_for_a_total():
    with pytest.raises(DataError, match="--counts new"):
        read(series([10] * 20 + [20] * 20))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long(new_counts().assign(Alder=new_counts()["Alder"].cumsum())), "never falls in Alder"),
        (long(new_counts().rolling(7).sum()[:20], "weekly_cases"), "rolling sum"),
        (series([6, 15, 19, 28, 27, 26, 43, 44, 42, 51]), "running total with corrections"),
        (series(np.where(DAYS.day_of_week < 5, ONE["all"], -1)), "--missing=-1"),
        (
            pd.DataFrame({"date": DAYS.repeat(ONE["all"])})
            .assign(result=lambda rows: rows.index % 3 > 0)
            .replace({"result": {True: "positive", False: "negative"}}),
            "--where 'result!=negative'",
        ),
    ],
    ids=["kinds mixed", "rolling sum", "short total", "minus one", "negative tests"],
)
def test_doubtful_counts_draw_a_warning(table, message):
    with pytest.warns(DataWarning, match=message):
        read(table)


def test_measures_are_not_regions():
    assert_counts(read(ONE.rename(columns={"all": "flu"}).assign(weekday=DAYS.day_of_week).reset_index()), ONE)
    for others in ({"wind": np.arange(30) + 0.5}, {"사망": 0}):
        with pytest.raises(DataError, match="--cases"):
            read(ONE.rename(columns={"all": "계"}).assign(기타=1, **others).reset_index())
    melted = long(new_counts(regions=["cases", "deaths"]), "n").rename(columns={"region": "kind"})
    with pytest.raises(DataError, match="--where 'kind=cases'"):
        read(melted)


def test_regions_named_like_measures():
    many = new_counts(regions=[*REGIONS, "Elm", "Fir", "Oak", "Test Valley"])
    assert_counts(read(many.assign(day_number=range(30)).reset_index()), many)
    state = new_counts(regions=["New York"])
    assert_counts(read_panel(state["New York"].cumsum()), state[1:])


def test_regions_as_columns_are_summed():
    panel = read(new_counts().reset_index(), region="none", sum_rows=True)
    assert_counts(panel, new_counts().sum(axis=1).to_frame("all"))


def test_frames_as_pandas_leaves_them():
    assert_counts(read_panel(NEW.pivot(index="date", columns="region")))
    numbered = new_counts(regions=[1, 2]).stack().rename_axis([None, None])
    assert_counts(read_panel(numbered), new_counts(regions=["1", "2"]))
    onsets = pd.Series(DAYS.repeat(ONE["all"]), name="date")
    for counts in (onsets, onsets.value_counts(), ONE["all"].rename("deaths")):
        assert_counts(read_panel(counts), ONE)


def test_options_that_were_misread():
    assert_counts(read(NEW, end=20200310), new_counts()[:10])
    for options, message in [
        ({"end": "2020-03"}, "not a date"),
        ({"start": 5}, "not a date"),
        ({"start_when": 10}, "Cannot read the test"),
        ({"region": "date"}, "Name another --region"),
        ({"only": "Birch", "where": "region=Alder"}, "rows that --where keeps"),
    ]:
        with pytest.raises(OptionError, match=message):
            read(NEW, **options)


def test_xls():
    panel = read_panel(Path(__file__).with_name("five_days.xls"))
    assert_counts(panel, pd.DataFrame({"all": [4, 9, 2, 7, 1200]}, DAYS[:5]))


def test_ods():
    def row(*cells):
        tags = (f'<table:table-cell office:value-type="{kind}" office:{key}="{value}"/>' for kind, key, value in cells)
        return f"<table:table-row>{''.join(tags)}</table:table-row>"

    rows = [row(*(("string", "string-value", name) for name in NEW))]
    for day, region, cases in NEW.itertuples(index=False):
        rows.append(
            row(
                ("date", "date-value", f"{day:%Y-%m-%d}"), ("string", "string-value", region), ("float", "value", cases)
            )
        )
    # LibreOffice fills the sheet up with empty rows.
    rows.append('<table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row>')
    table = f'<table:table table:name="Cases">{"".join(rows)}</table:table>'
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:document-content>{table}</office:document-content>")
    assert_counts(read(content.getvalue()))
