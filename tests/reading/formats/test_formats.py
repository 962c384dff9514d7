"""Containers, separators, encodings and the clutter round a table."""

import bz2
import gzip
import io
import json
import lzma
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

from rtss import DataError, DataWarning, OptionError, read_panel
from rtss.reading.formats.delimited import _parsed_rows, _split_rows
from rtss.reading.table import limits
from tests.reading.samples import assert_counts, long, new_counts, notes, read

pytestmark = pytest.mark.filterwarnings("error::rtss.DataWarning")
CSV = long().to_csv(index=False)
HEADER, *ROWS = CSV.splitlines()
RECORDS = json.loads(long().astype({"date": str}).to_json(orient="records"))


def lines(*texts):
    return "\n".join(texts) + "\n"


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(f"{name}.csv", text)
    return content.getvalue()


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="xlsxwriter") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    return content.getvalue()


SAME_AS_CLEAN = {
    "semicolons": CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", " "),
    "padding": CSV.replace(",", " , "),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-be"),
    "capitals": lines(HEADER.upper(), *ROWS),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "titles": lines("Cases by region, by date", "", "Exported:,2020-04-01", "Rows:,90", "", HEADER, *ROWS),
    "groups above the header": lines("When,Where,How many", HEADER, *ROWS),
    "units below the header": lines(HEADER, "(day),(name),(persons)", *ROWS),
    "blank rows": lines(HEADER, *ROWS[:9], "", "  ", ",,", *ROWS[9:], ",,"),
    "footnotes": lines(HEADER, *ROWS, "Source: the ministry, 2020, table 4, part 2", "* provisional"),
    "total": lines(HEADER, *ROWS, "Total,,5000"),
    "subtotal": lines(HEADER, *ROWS[:9], ",Subtotal,500", *ROWS[9:]),
    "two files end to end": lines(HEADER, *ROWS[:9], HEADER, *ROWS[9:]),
    "trailing separators": CSV.replace("\n", ",\n"),
    "row names from R": lines(HEADER, *(f'"{number}",{row}' for number, row in enumerate(ROWS, 1))),
    "index from pandas": long().to_csv(),
    "code fence": f"```csv\n{CSV}```\n",
    "newest first": lines(HEADER, *reversed(ROWS)),
    "gzip": gzip.compress(CSV.encode()),
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(cases=CSV),
    "xlsx": workbook(Notes=pd.DataFrame({"About": ["Counts by day"]}), Data=long()),
    "parquet": long().to_parquet(),
    "JSON": json.dumps(RECORDS),
    "JSON in a code fence": f"```json\n{json.dumps(RECORDS)}\n```",
    "JSON lines": lines(*map(json.dumps, RECORDS)),
    "nested JSON": json.dumps({"fields": [{"n": 1}, {"n": 2}], "features": [{"attributes": row} for row in RECORDS]}),
    "JSON by column": json.dumps({key: [row[key] for row in RECORDS] for key in RECORDS[0]}),
    "JSON from pandas": long().to_json(date_format="iso"),
    "JSON in parts": long().to_json(orient="split", date_format="iso"),
    "JSON by region": json.dumps(
        {
            region: {"population": 5, "data": [{"date": str(day), "new_cases": n} for day, n in counts.items()]}
            for region, counts in new_counts().items()
        }
    ),
    "JSON by region and date": new_counts().to_json(date_format="iso"),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_ordinary_file_reads_as_the_clean_one(name):
    assert_counts(read(SAME_AS_CLEAN[name]))


def test_stata(tmp_path):
    for version in (114, 118):
        long().to_stata(tmp_path / "cases.dta", convert_dates={"date": "td"}, write_index=False, version=version)
        assert_counts(read_panel(tmp_path / "cases.dta"))


def test_frames_and_series():
    table = long()
    before = table.copy()
    for source in (table, table.set_index(["region", "date"]), table.set_index(["date", "region"])["cases"]):
        assert_counts(read_panel(source))
    assert_counts(read_panel(table.astype({"region": "category", "cases": "Int64"}).assign(tags=[["a"]] * 90)))
    assert_counts(read_panel(new_counts().tz_localize("Asia/Tokyo")))
    assert_counts(read_panel(new_counts()["Birch"].to_period("D")), new_counts()[["Birch"]])
    pd.testing.assert_frame_equal(table, before)


def test_simulated_data_stay_labelled():
    assert read_panel("example").simulated
    assert not read_panel(long()).simulated


def test_sheets_and_archive_members_are_chosen_by_name_or_number():
    book = workbook(Deaths=long(new_counts(seed=1)), Cases=long())
    assert_counts(read(book))
    assert_counts(read(book, sheet="deaths"), new_counts(seed=1))
    assert_counts(read(book, sheet=1), new_counts(seed=1))
    with pytest.raises(OptionError, match="Did you mean 'Cases'"):
        read(book, sheet="Case")
    archive = zipped(old="date,cases", new=CSV)
    with pytest.raises(DataError, match=r"2 files.*--sheet"):
        read(archive)
    assert_counts(read(archive, sheet="new.csv"))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Cataluña", "Île-de-France", "Thüringen"]),
        ("cp932", ["長野県", "東京都", "大阪府"]),
        ("cp949", ["서울", "부산", "경기도"]),
        ("gbk", ["湖北省", "北京市", "广东省"]),
        ("cp1251", ["Москва", "Тульская область", "Пермский край"]),
        ("cp1250", ["małopolskie", "śląskie", "łódzkie"]),
    ],
)
def test_code_pages(encoding, names):
    warnings.filterwarnings("ignore", "The encoding is taken")
    panel = read(long(new_counts(regions=names)).to_csv(index=False).encode(encoding))
    assert_counts(panel, new_counts(regions=names))
    assert "--encoding" in notes(panel)


def test_too_little_text_to_tell_chinese_from_korean():
    content = CSV.replace("Alder", "沪哗偿匪").encode("gbk")
    with pytest.raises(DataError, match="'沪哗偿匪' with --encoding gb18030"):
        read(content)
    assert "沪哗偿匪" in read(content, encoding="gb18030").regions


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (lines(*ROWS), "no header"),
        (lines(HEADER, ROWS[0], "2020-03-01,Birch,1,234", *ROWS[2:]), "Row 3 .* more fields"),
        (lines(HEADER, ROWS[0], '2020-03-01,"Birch,12', *ROWS[2:]), "Row 3 .* quotation mark"),
        (CSV.replace("Alder", "Aldér").encode() + b"2020-04-01,Ced\xe9r,4", "Line 92 .* not valid utf-8"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        (b"\x89PNG\r\n" + bytes(range(256)), "not a table"),
        (gzip.compress(CSV.encode())[:-30], "cut short"),
        (long().to_parquet()[:-30], "cut short"),
        (workbook(Data=long())[:-30], "cut short"),
        (json.dumps(RECORDS)[:-5], "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_faulty_files_name_the_cause(content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_a_file_cut_within_a_row_draws_a_warning():
    with pytest.warns(DataWarning, match="Row 91 has fewer fields"):
        read(long().assign(deaths=1).to_csv(index=False)[:-4])


def test_missing_files(tmp_path):
    (tmp_path / "cases.csv").write_text(CSV)
    with pytest.raises(DataError, match=r"Did you mean 'cases\.csv'"):
        read_panel(tmp_path / "case.csv")
    with pytest.raises(DataError, match="folder"):
        read_panel(tmp_path)


@pytest.mark.parametrize(
    "options",
    [{"sheet": "a"}, {"encoding": "klingon"}, {"separator": ";;"}, {"header_row": 0}, {"weeks": "iso"}, {"gaps": "x"}],
)
def test_options_that_cannot_be_used_are_refused(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        read(CSV, **options)


def test_header_row_and_separator_can_be_given():
    assert_counts(read(lines("date:region:cases:note", "", CSV.replace(",", ":")), separator=":", header_row=3))


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("MAX_BYTES", 1500, CSV),
        ("MAX_BYTES", 1500, gzip.compress(CSV.encode())),
        ("MAX_BYTES", 1500, zipped(cases=CSV)),
        ("MAX_BYTES", 12_000, workbook(Data=long())),
        ("MAX_CELLS", 100, CSV),
        ("MAX_CELLS", 100, workbook(Data=long())),
        ("MAX_REGIONS", 2, CSV),
        ("MAX_REGION_DAYS", 89, CSV),
    ],
    ids=lambda value: value if str(value).startswith("MAX") else "",
)
def test_limits(monkeypatch, limit, value, content):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(DataError, match="limit"):
        read(content)


def test_a_coloured_cell_far_away_is_no_part_of_the_table():
    import xlsxwriter

    def workbook(text):
        content = io.BytesIO()
        with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate([list(long()), *long().astype({"date": str}).to_numpy().tolist()]):
                sheet.write_row(number, 0, row)
            sheet.write("XFD1048576", text, book.add_format({"bg_color": "yellow"}))
        return content.getvalue()

    assert_counts(read(workbook(None)))
    with pytest.raises(DataError, match="1,048,576 rows by 16,384 columns"):
        read(workbook("stray"))


@pytest.mark.parametrize("separator", [",", "\t", "§"])
def test_splitting_gives_the_rows_of_the_parser(separator):
    rng, pieces = np.random.default_rng(0), [separator, separator, "1", "é", " ", "\n", "\r\n", "\r", "\x0c", "\u2028"]
    for _ in range(100):
        content = "".join(rng.choice(pieces, 30)).encode()
        split, parsed = (read(content, separator, "").to_pylist() for read in (_split_rows, _parsed_rows))
        assert [[cell.lstrip(" ") for cell in row] for row in split] == [row or [""] for row in parsed]
