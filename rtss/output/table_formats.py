"""One laid-out table as text, Markdown, HTML, LaTeX or a workbook. Users' words stay words in each."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from textwrap import fill

import pandas as pd
from rich.cells import cell_len

from rtss.output.files import workbook


@dataclass(frozen=True)
class Cell:
    """``value`` is the number behind the text of an estimate or a standard error, and NaN for an interval."""

    text: str = ""
    stars: str = ""
    value: float | None = None


@dataclass(frozen=True)
class Row:
    label: str
    cells: Sequence[Cell]


@dataclass(frozen=True)
class Layout:
    """Blocks of rows, with a rule between one and the next. ``latex`` has the code that replaces some labels."""

    title: str
    headings: Sequence[str]
    blocks: Sequence[Sequence[Row]]
    notes: Sequence[str]
    latex: Mapping[str, str] = field(default_factory=dict)


def text(layout: Layout) -> str:
    def aligned(cell: Cell) -> str:
        closing = cell.text.endswith((")", "]")) and cell.value is not None
        return _one_line(cell.text) + f"{cell.stars:<{3 - closing}}"

    head = Row("", [Cell(heading) for heading in layout.headings])
    blocks = [[[_one_line(row.label), *map(aligned, row.cells)] for row in rows] for rows in ([head], *layout.blocks)]
    widths = [max(map(cell_len, column)) for column in zip(*(row for rows in blocks for row in rows), strict=True)]
    total = sum(widths) + len(widths) - 1

    def line(row: list[str]) -> str:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        return " ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]).rstrip()

    body = f"\n{'-' * total}\n".join("\n".join(map(line, rows)) for rows in blocks)
    notes = [fill(note, max(total, 80)) for note in layout.notes]
    return "\n".join([*filter(None, [layout.title]), "=" * total, body, "=" * total, *notes])


def markdown(layout: Layout) -> str:
    def plain(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", _one_line(words))

    rows = [["", *map(plain, layout.headings)], [":--", *["--:"] * len(layout.headings)]]
    rows += [
        [plain(row.label), *(plain(cell.text + cell.stars) for cell in row.cells)]
        for rows in layout.blocks
        for row in rows
    ]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    title = [f"**{plain(layout.title)}**"] if layout.title else []
    return "\n\n".join([*title, table, " ".join(map(plain, layout.notes))])


def html(layout: Layout) -> str:
    def cell(own: Cell) -> str:
        shown = own.text if own.value is None else own.text.replace("-", "−")
        # Stars take no room, so that the numbers of a column stay in line.
        stars = f'<sup style="display:inline-block;width:0;line-height:0">{own.stars}</sup>' if own.stars else ""
        return (
            f'<td style="text-align:center;padding:1px 1.2em;border:0;white-space:nowrap">{escape(shown)}{stars}</td>'
        )

    def row(own: Row) -> str:
        style = "text-align:left;font-weight:normal;padding:1px 0.5em;border:0"
        label = (
            f'<th scope="row" style="{style}">{escape(own.label)}</th>' if own.label else '<td style="border:0"></td>'
        )
        return f'<tr style="background:none">{label}{"".join(map(cell, own.cells))}</tr>'

    caption = f'<caption style="text-align:left;font-weight:bold">{escape(layout.title)}</caption>'
    head = "".join(f'<th scope="col" style="text-align:center">{escape(name)}</th>' for name in layout.headings)
    body = "\n".join(f'<tbody style="border-top:1px solid">{"".join(map(row, rows))}</tbody>' for rows in layout.blocks)
    return (
        '<div class="rtss-regression" style="overflow-x:auto">\n'
        '<table style="border-collapse:collapse;border-top:2px solid;border-bottom:2px solid;width:auto">'
        f"{caption if layout.title else ''}\n<thead><tr><td></td>{head}</tr></thead>\n{body}\n</table>\n"
        f'<p style="max-width:50em"><small>{escape(" ".join(layout.notes))}</small></p>\n</div>'
    )


def html_page(layout: Layout) -> str:
    title = escape(layout.title or "Regression table")
    return f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{title}</title>\n{html(layout)}\n</html>'


_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    # A bracket or star that opens a row would be read as an argument of the line break before it.
    **{mark: f"{{{mark}}}" for mark in "[]*"},
    **{mark: f"${mark}$" for mark in "<>|"},
    "−": "$-$",
    "†": r"\dag{}",
    "²": "$^2$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "≈": r"$\approx$",
    "ℓ": r"$\ell$",
    **{letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$" for letter in "αβγδεζηθικμνξπρστυφχψω"},
    **{letter: f"$\\{unicodedata.name(letter).split()[-1].title()}$" for letter in "ΓΔΘΞΠΣΦΨΩ"},
    "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
}
# About this many characters of \small text fill the line of an article.
_LATEX_LINE = 78


def latex_text(words: str) -> str:
    """Users' text, so that LaTeX prints it as it stands."""
    return "".join(_LATEX.get(letter, letter) for letter in unicodedata.normalize("NFC", words))


def latex(layout: Layout) -> str:
    def plain(words: str) -> str:
        return latex_text(_one_line(words))

    def cell(own: Cell) -> str:
        if own.value is None:
            return plain(own.text)
        number = re.sub(r"e-0?(\d+)", r"\\times10^{-\1}", own.text)
        number, marks = number.replace("inf", r"\infty"), own.stars.replace("†", r"\dagger")
        return f"${number}$" + (rf"\rlap{{$^{{{marks}}}$}}" if marks else "")

    def label(words: str) -> str:
        return layout.latex.get(words) or plain(words)

    rows = [row for block in layout.blocks for row in block]
    columns = zip(layout.headings, *([cell.text for cell in row.cells] for row in rows), strict=True)
    width = max(len(row.label) for row in rows) + sum(max(map(len, column)) + 4 for column in columns)
    size = r"\small" if width <= _LATEX_LINE else r"\footnotesize" if width <= 1.1 * _LATEX_LINE else r"\scriptsize"
    body = "\n\\midrule\n".join(
        "\n".join(" & ".join([label(row.label), *map(cell, row.cells)]) + r" \\" for row in block)
        for block in layout.blocks
    )
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}[htbp]",
        r"\centering",
        *([rf"\caption{{{plain(layout.title)}}}\smallskip"] if layout.title else []),
        size,
        # The table is set in a box, so that the notes can be as wide as it is.
        rf"\sbox0{{\begin{{tabular}}{{l*{{{len(layout.headings)}}}{{c@{{\hspace{{1.8em}}}}}}}}",
        r"\toprule",
        " & ".join(["", *map(label, layout.headings)]) + r" \\",
        r"\midrule",
        body,
        r"\bottomrule",
        r"\end{tabular}}",
        r"\makebox[\linewidth]{\begin{minipage}{\wd0}\usebox0\par\smallskip\scriptsize\raggedright",
        *map(plain, layout.notes),
        r"\end{minipage}}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def write_workbook(layout: Layout, numbers: pd.DataFrame, path: Path) -> None:
    """A sheet for reading, whose estimates are numbers with the stars in their format, and one of all numbers."""
    with workbook(path) as writer:
        sheet, style = writer.book.add_worksheet("table"), writer.book.add_format
        rows = [(row, row is block[-1]) for block in layout.blocks for row in block]
        sheet.write_string(0, 0, layout.title, style({"bold": True}))
        for at, heading in enumerate(["", *layout.headings]):
            sheet.write_string(1, at, heading, style({"bold": True, "align": "center", "top": 2, "bottom": 1}))
        for line, (row, last) in enumerate(rows, 2):
            sheet.write_string(line, 0, row.label, style({"bottom": int(last)}))
            for at, cell in enumerate(row.cells, 1):
                value = fact_value(cell.text) if cell.value is None or not math.isfinite(cell.value) else cell.value
                look = style({"align": "center", "bottom": int(last), "num_format": _number_format(cell)})
                (sheet.write_string if isinstance(value, str) else sheet.write_number)(line, at, value, look)
        for line, note in enumerate(layout.notes, len(rows) + 3):
            sheet.write_string(line, 0, note)
        sheet.set_column(0, 0, min(max(len(row.label) for row, _ in rows) + 2, 60))
        sheet.set_column(1, len(layout.headings), 18)
        sheet.freeze_panes(2, 1)
        numbers.to_excel(writer, sheet_name="estimates", index=False)


def fact_value(words: str) -> str | float:
    """A fact as a number where it is one."""
    if not re.fullmatch(r"-?\d{1,3}(,\d{3})*(\.\d+)?", words):
        return words
    return float(words.replace(",", "")) if "." in words else int(words.replace(",", ""))


def _number_format(cell: Cell) -> str:
    if cell.value is None:
        return "General"
    decimals = re.search(r"\.(\d+)", cell.text)
    digits = "0" + ("." + "0" * len(decimals[1]) if decimals else "") + "E+00" * ("e" in cell.text)
    return f'"("{digits}")"' if cell.text.startswith("(") else digits + f'"{cell.stars}"' * bool(cell.stars)


def _one_line(words: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", words)


WRITERS = {".txt": text, ".md": markdown, ".html": html_page, ".tex": latex}
