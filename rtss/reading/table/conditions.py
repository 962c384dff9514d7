"""Tests on a column, such as 'fips<60'. They are parsed, never run as code."""

import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rtss.epidemic.panel import parse_date
from rtss.errors import OptionError, suggest
from rtss.reading.table.cells import Mask
from rtss.reading.table.days import as_datetimes, column_days
from rtss.reading.table.log import counted
from rtss.reading.table.numbers import column_numbers
from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import folded

_ORDERINGS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_SIGN = re.compile("<=|>=|!=|==|=|<|>")


@dataclass(frozen=True)
class Condition:
    text: str
    column: str
    sign: str
    value: str

    @classmethod
    def parse(cls, text: str, columns: Iterable[str], source: str) -> "Condition":
        """A name may hold a sign itself, as 'age<5' does, so each sign is tried in turn."""
        names = list(columns)
        known = {folded(name): name for name in names}
        signs = list(_SIGN.finditer(text))
        if not signs:
            raise OptionError(f"Cannot read the test {text!r}. Write it as 'COL=VALUE', 'COL!=VALUE' or 'COL>=10'.")
        for sign in reversed(signs):
            name = _unquoted(text[: sign.start()])
            if folded(name) in known:
                column = name if name in names else known[folded(name)]
                return cls(text, column, sign[0].replace("==", "="), _unquoted(text[sign.end() :]))
        raise OptionError(f"{source} has no column {name!r}, which the test {text!r} names. {suggest(name, names)}")

    def holds(self, values: np.ndarray) -> Mask:
        """The test on numbers, dates or texts. A missing value is unequal to everything, and has no order."""
        if self.sign in _ORDERINGS:
            if values.dtype == object:
                raise OptionError(
                    f"The test {self.text!r} needs numbers or dates, but the column holds text. Use = or !=."
                )
            return np.asarray(_ORDERINGS[self.sign](values, self._like(values, self.value)))
        if values.dtype == object:
            positions, distinct = pd.factorize(values, use_na_sentinel=False)
            wanted = {folded(value) for value in (self.value, *self.value.split("|"))}
            equal = np.array([folded(text if isinstance(text, str) else "") in wanted for text in distinct])[positions]
        else:
            parts = [values == self._like(values, part) if part else pd.isna(values) for part in self.value.split("|")]
            equal = np.any(parts, axis=0)
        return np.asarray(equal if self.sign == "=" else ~equal)

    def _like(self, values: np.ndarray, text: str) -> Any:
        if values.dtype.kind == "M":
            return parse_date(f"The value in {self.text!r}", text).to_datetime64()
        if not _is_number(text):
            raise OptionError(
                f"The test {self.text!r} compares numbers with {text!r}. Give one number, and one test an option."
            )
        return float(text)


def keep_where(table: Table) -> Table:
    """The rows that pass every test of ``where``."""
    keep = np.ones(len(table), dtype=bool)
    for text in table.options.where:
        condition = Condition.parse(text, table.columns, table.source)
        values = _values(table, condition)
        holds = condition.holds(values)
        if values.dtype == object and condition.value:
            _check_values_exist(table, condition)
        if not (keep & holds).any():
            mend = "Write 'COL=A|B' to keep either of two values." if holds.any() else "Check the column and the value."
            raise OptionError(f"No row of {table.source} is left after the test {text!r}. {mend}")
        keep &= holds
    if table.options.where:
        table.log.note(
            f"Kept {keep.sum():,} of {counted(len(keep), 'row')}, where {' and '.join(table.options.where)}."
        )
    return table.keep(keep, "in rows that --where leaves out")


def _values(table: Table, condition: Condition) -> np.ndarray:
    name, value = condition.column, condition.value
    if table.share(name, table.cells.is_date) > 0.2 or re.match(r"\d{4}-\d\d-\d\d$", value):
        return as_datetimes(column_days(table, name)[0])
    if table.is_numeric(name) and (condition.sign in _ORDERINGS or all(map(_is_number, value.split("|")))):
        return column_numbers(table, name)
    texts = table.read_texts(name, str, object)
    # Among numbers and weeks, NA is a blank too. Among names it may be Namibia.
    return texts if value or table.is_text(name) else np.where(table.filled(name), texts, "")


def _check_values_exist(table: Table, condition: Condition) -> None:
    present = table.distinct(condition.column)
    known = {folded(text) for text in present}
    absent = [value for value in condition.value.split("|") if value and folded(value) not in known]
    if absent and folded(condition.value) not in known:
        text = f"No row of {table.source} has {absent[0]!r} in {condition.column!r}. {suggest(absent[0], present)}"
        if condition.sign == "=":
            raise OptionError(text)
        table.log.warn(text)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", text))


def _unquoted(text: str) -> str:
    return re.sub(r"""^(['"`])(.*)\1$""", r"\2", text.strip())
