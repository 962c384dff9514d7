"""Any supported spelling reads back as the same panel, and no damage gets past as another exception."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtss import Panel, RtssError, read_panel
from tests.reading.samples import assert_counts, long, new_counts, read

pytestmark = pytest.mark.filterwarnings("ignore::rtss.DataWarning", "error::RuntimeWarning")
NAMES = ["Alder", "NA", "Côte d'Ivoire", "Korea, South", "007", 'The "Vale"', "São Paulo", "a;b"]
DATE_SPELLINGS = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%Y-%m-%dT18:00:00+02:00"]


@st.composite
def panels(draw):
    first = draw(st.dates(pd.Timestamp("1995-01-01").date(), pd.Timestamp("2035-01-01").date()))
    days = pd.date_range(first, periods=draw(st.integers(20, 40)), freq=draw(st.sampled_from(["D", "7D"])))
    regions = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    return new_counts(draw(st.sampled_from([1, 40, 9000])), days, regions, draw(st.integers(0, 99)))


def write(table, draw):
    container = draw(st.sampled_from(["csv", "csv", "csv", "xlsx", "parquet", "json"]))
    if container == "xlsx":
        content = io.BytesIO()
        table.to_excel(content, index=False, engine="xlsxwriter")
        return content.getvalue()
    if container != "csv":
        return table.to_parquet() if container == "parquet" else table.to_json(orient="records")
    separator, mark = draw(st.sampled_from([(",", ""), (",", ","), (";", "."), (";", " "), ("\t", ","), ("|", "")]))
    table = table.map(lambda cell: cell if isinstance(cell, str) else f"{cell:,}".replace(",", mark))
    text = table.to_csv(index=False, sep=separator, lineterminator=draw(st.sampled_from(["\n", "\r\n"])))
    text = draw(st.sampled_from(["", "Cases by day\n\n"])) + text + draw(st.sampled_from(["", "\nSource: ours\n"]))
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return gzip.compress(content) if draw(st.booleans()) else content


@settings(max_examples=150)
@given(panels(), st.booleans(), st.sampled_from(DATE_SPELLINGS), st.integers(0, 2), st.data())
def test_any_spelling_reads_back(new, cumulative, spelling, layout, data):
    wide = (new.cumsum() if cumulative else new).set_axis(new.index.strftime(spelling))
    table = [long(wide).sample(frac=1, random_state=0), wide.reset_index(), wide.T.reset_index()][layout]
    assert_counts(read(write(table, data.draw)), new[int(cumulative) :])


def _originals():
    table = long(new_counts()[:16]).assign(order="3/20/2020", mobility=-1.5)
    book, stata = io.BytesIO(), io.BytesIO()
    table.to_excel(book, index=False, engine="xlsxwriter")
    table.to_stata(stata, write_index=False, time_stamp=pd.Timestamp("2020-01-01"))
    texts = [
        table.to_csv(index=False),
        new_counts()[:16].cumsum().T.to_csv(sep=";"),
        new_counts()[:16].to_csv(date_format="%d/%m/%Y"),
        "year,week,state,age,cases\n" + "".join(f"2020,{n // 2},A,{n % 2},{n * 7 % 11}\n" for n in range(2, 20)),
        "id,onset,sex\n" + "".join(f"{n},2020-03-{1 + n * n % 17:02},f\n" for n in range(30)),
        "state,order,size\nAlder,2020-03-20,1.5\nBirch,0,2\nCedar,2020-03-22,3\n",
        json.dumps(
            {"rows": [{"value": row} for row in json.loads(table[:20].to_json(orient="records", date_format="iso"))]}
        ),
    ]
    return [
        *(text.encode() for text in texts),
        texts[0].encode("utf-16"),
        book.getvalue(),
        stata.getvalue(),
        table.to_parquet(),
    ]


ORIGINALS = _originals()
PIECES = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b"\x00",
    b"\xff",
    b"-",
    b"9999",
    b"e9",
    b"/",
    b" ",
    b"{",
    b"]",
    b"NA",
    "٣²".encode(),
]


def mangled(original, seed):
    rng, content = np.random.default_rng(seed), bytearray(original)
    for _ in range(rng.integers(1, 6)):
        start = int(rng.integers(min(len(content), rng.choice([40, 10**6])) + 1))
        piece = PIECES[rng.integers(len(PIECES))] if rng.random() < 0.8 else rng.bytes(2)
        content[start : start + rng.choice([0, 1, len(piece), len(piece), 9, 10**6], p=[0.2] * 4 + [0.15, 0.05])] = (
            piece
        )
    return bytes(content)


@settings(max_examples=300)
@given(st.integers(0, len(ORIGINALS) - 1), st.integers(0, 10**6), st.sampled_from(["read", "sum", "join"]))
def test_mangled_bytes_give_a_panel_or_our_error(which, seed, use):
    file = io.BytesIO(mangled(ORIGINALS[which], seed))
    try:
        panel = read_panel(long(), join=file) if use == "join" else read_panel(file, sum_rows=use == "sum")
    except RtssError as error:
        assert len(str(error)) > 20
    else:
        assert isinstance(panel, Panel)
        assert panel.counts.index.is_unique
        assert panel.columns.index.equals(panel.counts.index)
