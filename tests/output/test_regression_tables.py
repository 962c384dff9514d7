import io
import shutil
import subprocess
from html.parser import HTMLParser

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rtss.errors import OptionError
from rtss.output.regression_tables import Column, RegressionTable

AWKWARD = r"=[stay_at_home] 50% & $up$ <b>#1</b> | ~^\{} γ é"


def estimates(**rows):
    table = pd.DataFrame(rows, ["estimate", "std_error", "p_value"]).T
    table.insert(2, "lower", table["estimate"] - 2 * table["std_error"])
    table.insert(3, "upper", table["estimate"] + 2 * table["std_error"])
    return table


def make_table(label=AWKWARD, **options):
    first = Column(
        "(1)", estimates(order=(-0.1234, 0.0456, 0.007)), "R", {"Observations": "2,621", "Floor": ""}, ["Both."]
    )
    second = Column(
        "A & B_2",
        estimates(
            masks=(0.05, 0.03, 0.09), order=(-0.2, 0.3, 0.5), size=(2.5e-5, 1.1e-5, 0.02), tiny=(3e-9, 2e-9, 0.2)
        ),
        "R",
        {"Observations": "980", "Weights": "size"},
        ["Both.", "5% only."],
    )
    return RegressionTable([first, second], {"order": label}, label, [label], **options)


def test_text():
    rows = [line.split() for line in make_table("Order").as_text().splitlines()]
    assert rows[4:12] == [
        ["masks", "0.050*"],
        ["(0.030)"],
        ["Order", "-0.123***", "-0.200"],
        ["(0.046)", "(0.300)"],
        ["size", "0.000025**"],
        ["(0.000011)"],
        ["tiny", "3.0e-09"],
        ["(2.0e-09)"],
    ]
    assert rows[13:15] == [["Observations", "2,621", "980"], ["Weights", "size"]]
    assert rows[-3:-1] == [["Both."], ["A", "&", "B_2:", "5%", "only."]]


def test_a_paper_gets_intervals_marks_and_its_own_latex_but_no_advice_or_nuisance():
    rows = estimates(order=(-0.1, 0.02, 0.001), lone=(-0.2, 0.01, 0.0), sigma_r=(0.0, 0.3, 0.9), recent=(1, 0.1, 0.0))
    own = {"background": ["recent"], "advice": ["Add --delay."], "untested": ["lone"], "on_bounds": ["sigma_r"]}
    columns = [Column("(1)", rows, "R", **own)]
    table = RegressionTable(columns, {"order": "$x$"}, intervals=True, latex_labels={"lone": r"$\beta_1$"})
    assert table.as_text().split("-\n")[1].split()[:8] == [
        "$x$",
        "-0.100***",
        "[-0.140,",
        "-0.060]",
        "lone",
        "-0.200",
        "[-0.220,",
        "-0.180]",
    ]
    assert not any(words in table.as_text() for words in ("sigma_r", "recent", "--delay", "†"))
    assert r"\$x\$ &" in table.as_latex() and r"$\beta_1$ &" in table.as_latex()
    assert "--delay" in repr(table) and len(table.to_frame()) == 4
    whole = RegressionTable(columns, nuisance=True).as_text()
    assert "0.000†" in whole and "(0.300)" not in whole and "recent" in whole


def test_digits_and_stars():
    assert "-0.12* " in make_table(digits=2, stars=[0.01]).as_text()
    assert "*" not in make_table(stars=()).as_text()
    with pytest.raises(OptionError, match="between 0 and 1"):
        make_table(stars=[5])


class Words(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.found = []
        self.feed(markup)

    def handle_data(self, data):
        self.found.append(data)


@given(st.just(AWKWARD) | st.text("ab<>&|\\*_\"';", min_size=1))
def test_labels_stay_text_in_html_and_markdown(label):
    table = make_table(label)
    assert Words(table.as_html()).found.count(label) == 2
    markdown = pytest.importorskip("markdown_it").MarkdownIt().enable("table")
    assert Words(markdown.render(table.as_markdown())).found.count(label) == 2


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
def test_latex_compiles(tmp_path):
    make_table().to_file(tmp_path / "table.tex")
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(document)
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, capture_output=True)
    words = subprocess.run(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert words.count("50% & $up$") == 3
    assert "0.123" in words


def test_workbook_holds_numbers_and_no_formulas(tmp_path):
    make_table().to_file(tmp_path / "table.xlsx")
    book = openpyxl.load_workbook(tmp_path / "table.xlsx")
    label, estimate, _ = book["table"][5]
    assert (label.value, label.data_type) == (AWKWARD, "s")
    assert (estimate.value, estimate.number_format) == (-0.1234, '0.000"***"')
    assert [cell.value for cell in book["table"][11]] == ["Observations", 2621, 980]
    assert book["estimates"].max_row == 6


def test_csv_sets_the_fits_side_by_side(tmp_path):
    make_table().to_file(tmp_path / "table.csv")
    table = pd.read_csv(io.StringIO((tmp_path / "table.csv").read_text()), index_col=[0, 1]).sort_index()
    assert list(table) == ["(1)", "A & B_2"]
    assert_allclose(table.loc[("order", "std_error")].astype(float), [0.0456, 0.3])
    assert_allclose(table.loc["Observations"].astype(float), [[2621, 980]])


def test_the_plot_draws_each_fits_intervals():
    ax = make_table().plot(terms=["order", "masks"])
    ax.figure.canvas.draw()
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], [-0.2146, -0.0322])
    assert_allclose(ax.lines[-1].get_xdata(), [-0.2, 0.05])
    assert r"\$up\$" in ax.get_yticklabels()[0].get_text()
