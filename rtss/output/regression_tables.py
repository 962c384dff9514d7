"""Regression tables: several specifications side by side."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING

import pandas as pd

from rtss.errors import OptionError, suggest
from rtss.output import table_formats
from rtss.output.files import TABLE_FORMATS, atomic_path, check_destination, write_table
from rtss.output.table_formats import Cell, Layout, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STARS = (0.1, 0.05, 0.01)
FORMATS = (".txt", ".md", ".html", ".tex", *TABLE_FORMATS)
_SMALLEST_FIXED = 1e-6
_ON_BOUND = "†"


@dataclass(frozen=True, eq=False)
class Column:
    """One fit. Its tables are by term, with ``estimate, std_error, lower, upper`` and perhaps ``p_value``.

    ``unit`` is what the estimates are changes in. A fact that is empty in every column is not shown. The ``background``
    terms are nuisance parameters, and the ``untested`` ones earn no stars. ``notes`` are for the table's reader, and
    ``advice`` for its author.
    """

    title: str
    table: pd.DataFrame
    unit: str
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    sums: pd.DataFrame | None = None
    by_region: pd.DataFrame | None = None
    simulated: bool = False
    background: Collection[str] = ()
    advice: Sequence[str] = ()
    untested: Collection[str] = ()
    on_bounds: Collection[str] = ()


class RegressionTable:
    """Estimates side by side, as ``rtss.regression_table`` and ``summary`` return them.

    It shows as text in a terminal and as HTML in a notebook. There the advice follows it, which no file holds.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        labels: Mapping[str, str] | None = None,
        title: str = "",
        notes: Sequence[str] = (),
        level: float = 0.95,
        digits: int = 3,
        stars: Sequence[float] = STARS,
        *,
        intervals: bool = False,
        nuisance: bool = False,
        latex_labels: Mapping[str, str] | None = None,
    ) -> None:
        if digits not in range(11):
            raise OptionError(f"digits is {digits!r}. Give a whole number from 0 to 10.")
        if not all(0 < threshold < 1 for threshold in stars):
            raise OptionError(f"stars is {stars!r}. Give p-values between 0 and 1, such as 0.05 and 0.01.")
        self._columns, self._labels, self._title, self._own_notes = columns, labels or {}, title, notes
        self._level, self._digits, self._stars = level, int(digits), sorted(stars, reverse=True)
        self._intervals, self._nuisance, self._latex_labels = intervals, nuisance, latex_labels or {}
        known = [*self.to_frame()["term"], *(name for column in columns for name in column.facts)]
        known += [name for column in columns if column.sums is not None for name in column.sums.index]
        for name in [*self._labels, *(self._latex_labels.keys() - {column.title for column in columns})]:
            if name not in known:
                raise OptionError(f"The table has no row {name!r} to label. {suggest(name, known)}")

    @property
    def advice(self) -> list[str]:
        """What the table's author should know besides: what the checks found, and which rows were left out."""
        return self.advice_besides(())

    def advice_besides(self, said: Collection[str]) -> list[str]:
        """The advice that has not been given already.

        :meta private:
        """
        return self._by_owner([[note for note in column.advice if note not in said] for column in self._columns])

    def as_text(self) -> str:
        """The table for a fixed-width font."""
        return table_formats.text(self._layout())

    def as_markdown(self) -> str:
        """The table in GitHub's Markdown."""
        return table_formats.markdown(self._layout())

    def as_html(self) -> str:
        """A fragment of HTML that carries its own style."""
        return table_formats.html(self._layout())

    def as_latex(self) -> str:
        """A LaTeX ``table``, for a document that loads booktabs."""
        return table_formats.latex(self._layout())

    def to_frame(self) -> pd.DataFrame:
        """The numbers, a row for each term. With several fits, ``column`` comes first and names the fit."""
        tables = {column.title: pd.concat([column.table, column.by_region]) for column in self._columns}
        frame = pd.concat(tables, names=["column", "term"]).reset_index()
        return frame if len(tables) > 1 else frame.drop(columns="column")

    def to_file(self, path: str | os.PathLike[str]) -> None:
        """Write the table in the format of the extension.

        .txt, .md, .html, .tex and .xlsx are laid out for reading. .json and .parquet hold ``to_frame()``, and so
        do .csv and .tsv for one fit; for several they have ``term, statistic`` and a column for each.
        """
        extension = check_destination(path, FORMATS)
        if extension in TABLE_FORMATS and extension != ".xlsx":
            write_table(self.side_by_side() if extension in (".csv", ".tsv") else self.to_frame(), path)
            return
        with atomic_path(path) as temporary:
            if extension == ".xlsx":
                table_formats.write_workbook(self._layout(), self.to_frame(), temporary)
            else:
                temporary.write_text(table_formats.WRITERS[extension](self._layout()) + "\n", encoding="utf-8")

    def plot(self, ax: Axes | None = None, *, terms: Sequence[str] | None = None) -> Axes:
        """Draw the estimates with their intervals. By default only those of policies and covariates."""
        from rtss.output.policy_plots import plot_coefficients

        known = _merged(column.table.index for column in self._columns)
        if terms is None:
            terms = self._of_interest(known)
        for term in terms:
            if term not in known:
                raise OptionError(f"The table has no term {term!r}. {suggest(term, known)}")
        units = _merged([column.unit] for column in self._columns)
        tables = {
            column.title + f", in {column.unit}" * (len(units) > 1): column.table.reindex(terms)
            for column in self._columns
        }
        caption = f"Change in {' or '.join(units)}, with {self._level:.0%} intervals."
        caption += " Simulated data." * any(column.simulated for column in self._columns)
        names = [self._label(term) for term in terms]
        return plot_coefficients(tables, names, ax, title=self._title, caption=caption)

    def side_by_side(self) -> pd.DataFrame:
        """What a CSV file holds: ``to_frame()`` for one fit, and for several ``term, statistic`` and a column each.

        :meta private:
        """
        frame = self.to_frame()
        if len(self._columns) == 1:
            return frame
        titles = [column.title for column in self._columns]
        numbers = frame.set_index(["term", "column"]).rename_axis(columns="statistic").stack().dropna()
        wide = numbers.unstack("column").reindex(numbers.index.droplevel("column").unique(), columns=titles)
        rows = [[*key, *values] for term in frame["term"].unique() for key, *values in wide.loc[[term]].itertuples()]
        for row in self._fact_rows():
            rows.append([row.label, "", *(table_formats.fact_value(cell.text) for cell in row.cells)])
        return pd.DataFrame(rows, columns=["term", "statistic", *titles], dtype=object)

    def footer(self) -> str:
        """The facts and notes, for the formats that have no room for them.

        :meta private:
        """
        facts = "; ".join(f"{row.label}: {' | '.join(cell.text for cell in row.cells)}" for row in self._fact_rows())
        return "\n".join([facts + ".", *self._notes()[1:]])

    def _layout(self) -> Layout:
        blocks = [self._estimate_rows(part) for part in ("table", "sums", "by_region")]
        headings = [column.title for column in self._columns]
        blocks = [rows for rows in (*blocks, self._fact_rows()) if rows]
        latex = {self._label(name): code for name, code in self._latex_labels.items()}
        return Layout(self._title, headings, blocks, self._notes(), latex)

    def _of_interest(self, terms: list[str]) -> list[str]:
        """Those of policies and covariates, if there are any."""
        background = {term for column in self._columns for term in column.background}
        return [term for term in terms if not (_is_nuisance(term) or term in background)] or terms

    def _terms(self, part: str) -> list[str]:
        terms = _merged(table.index for column in self._columns if (table := getattr(column, part)) is not None)
        # To label a nuisance parameter is to ask for it.
        asked = {*self._of_interest(terms), *self._labels, *self._latex_labels}
        return sorted((term for term in terms if self._nuisance or term in asked), key=_is_nuisance)

    def _estimate_rows(self, part: str) -> list[Row]:
        rows, tables = [], [getattr(column, part) for column in self._columns]
        for term in self._terms(part):
            cells = [
                self._cells(table.loc[term], column) if table is not None and term in table.index else (Cell(), Cell())
                for table, column in zip(tables, self._columns, strict=True)
            ]
            rows += [Row(self._label(term), [pair[0] for pair in cells]), Row("", [pair[1] for pair in cells])]
        return rows

    def _cells(self, row: pd.Series, column: Column) -> tuple[Cell, Cell]:
        estimate, error = float(row["estimate"]), float(row["std_error"])
        form = f".{self._digits}f"
        if row.name in column.on_bounds:
            return Cell(f"{estimate:{form}}", _ON_BOUND, estimate), Cell()
        size = max(abs(estimate), error if math.isfinite(error) else 0)
        if 0 < size < _SMALLEST_FIXED:
            form = ".1e"
        elif 0 < error < 0.5 * 10**-self._digits:
            form = f".{min(1 - math.floor(math.log10(error)), 10)}f"
        stars = "*" * sum(bool(row.get("p_value", math.nan) < threshold) for threshold in self._stars)
        # Nobody asks whether a variance or a level of R is 0.
        if _is_nuisance(str(row.name)) or row.name in column.untested:
            stars = ""
        below = Cell(f"({error:{form}})", "", error)
        if self._intervals:
            below = Cell(f"[{row['lower']:{form}}, {row['upper']:{form}}]", "", math.nan)
        return Cell(f"{estimate:{form}}", stars, estimate), below if math.isfinite(error) else Cell()

    def _fact_rows(self) -> list[Row]:
        facts = [{"Change in": column.unit, **column.facts} for column in self._columns]
        if len({column.unit for column in self._columns}) == 1:
            facts = [dict(column.facts) for column in self._columns]
        if any("Model" in own for own in facts):
            facts = [{"Model": "Regression", **own} for own in facts]
        rows = [Row(self._label(name), [Cell(own.get(name, "")) for own in facts]) for name in _merged(facts)]
        return [row for row in rows if any(cell.text for cell in row.cells)]

    def _notes(self) -> list[str]:
        units = {column.unit for column in self._columns}
        key = f"Estimates are changes in {'the ' * min(units).endswith('rate')}{min(units)}. " * (len(units) == 1)
        key += (
            f"{100 * self._level:g}% intervals in brackets." if self._intervals else "Standard errors in parentheses."
        )
        if self._stars and any("p_value" in column.table for column in self._columns):
            key += " " + ", ".join(f"{'*' * count} p < {p:g}" for count, p in enumerate(self._stars, 1)) + "."
        shown = self._terms("table")
        key += f" {_ON_BOUND} On its bound." * any(
            term in column.on_bounds for column in self._columns for term in shown
        )
        withheld = ["A term that too few independent adoptions inform has no stars."]
        notes = [[*column.notes, *withheld * bool(self._stars and column.untested)] for column in self._columns]
        return [key, *self._by_owner(notes), *self._own_notes]

    def _by_owner(self, notes: Sequence[Sequence[str]]) -> list[str]:
        """The notes that all columns have, and then the others, each after the headings of its columns."""
        found: dict[str, list[str]] = {"": []}
        for note in _merged(notes):
            owners = [column.title for column, own in zip(self._columns, notes, strict=True) if note in own]
            found.setdefault(", ".join(owners) * (len(owners) < len(self._columns)), []).append(note)
        return [*found.pop(""), *(f"{owners}: {' '.join(own)}" for owners, own in found.items())]

    def _label(self, name: str) -> str:
        return str(self._labels.get(name, name))

    def __repr__(self) -> str:
        advice = [fill(note, 100) for note in self.advice]
        return "\n".join([self.as_text(), *["", "For the author:"] * bool(advice), *advice])

    def _repr_html_(self) -> str:
        advice = escape(" ".join(self.advice))
        return self.as_html() + f'\n<p style="max-width:50em"><small>For the author: {advice}</small></p>' * bool(
            advice
        )


def _is_nuisance(term: str) -> bool:
    """Whether a term is a parameter of a state-space model, and not the effect of a policy or covariate."""
    return term in ("gamma", "rho", "phi", "const", "dispersion") or term.startswith(("sigma", "initial."))


def _merged(lists: Iterable[Iterable[str]]) -> list[str]:
    """Every name once. A new one goes before the next known one of its own list, so each list keeps its order."""
    merged: list[str] = []
    for names in lists:
        new: list[str] = []
        known = set(merged)
        for name in dict.fromkeys(names):
            if name not in known:
                new.append(name)
            elif new:
                at = merged.index(name)
                merged[at:at], new = new, []
        merged += new
    return merged
