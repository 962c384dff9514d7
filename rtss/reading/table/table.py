"""A file's named columns, before any of them is given a role."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rtss.errors import OptionError, suggest
from rtss.reading.table.cells import Cells, Codes, Mask
from rtss.reading.table.log import Log, quoted
from rtss.reading.table.options import FileOptions
from rtss.reading.table.vocabulary import folded
from rtss.runtime.arrays import Floats, Integers


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """A file's name for messages, what the user said of it, and where notes on it go."""

    source: str
    options: FileOptions
    log: Log
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Table(Origin):
    """Columns of positions in ``cells``. ``rows`` are the rows' numbers in the file, for messages."""

    cells: Cells
    columns: dict[str, Codes]
    rows: Integers
    separator: str | None = None
    # The rows of a text file that have more or fewer fields than its header.
    long_rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    short_rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    stored_as_dates: frozenset[str] = frozenset()
    # In a table that was wide, the column that holds each value's heading.
    headings: str | None = None
    # The text above the header.
    title: str = ""

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Any) -> Table:
        if rows.dtype == bool and rows.all():
            return self
        columns = {name: codes[rows] for name, codes in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows])

    def account_for(self, rows: Mask, reason: str) -> None:
        """Enter rows that are about to be left out in the balance of counts."""
        if rows.any():
            self.log.left_out.append((reason, self.columns, rows))

    def keep(self, rows: Mask, reason: str) -> Table:
        """These rows. The others are left out, for a reason."""
        self.account_for(~rows, reason)
        return self.take(rows)

    def with_options(self, **changes: Any) -> Table:
        return replace(self, options=replace(self.options, **changes))

    def with_texts(self, texts: Any) -> tuple[Codes, Table]:
        """The positions of some more texts, and the table with those among its cells. The others keep theirs."""
        encoded = pa.concat_arrays([self.cells.texts, pa.array(texts, pa.string()).fill_null("")]).dictionary_encode()
        cells = Cells(encoded.dictionary, self.options.missing)
        return encoded.indices.to_numpy()[len(self.cells) :], replace(self, cells=cells)

    def quietly(self) -> Table:
        """The table with a log that nobody reads, for trying what a column may hold."""
        return replace(self, log=Log())

    def find(self, name: str) -> str:
        """The column that a user means, whatever the letter case."""
        if name in self.columns:
            return name
        alike = [known for known in self.columns if folded(known) == folded(name)]
        if len(alike) != 1:
            raise OptionError(f"{self.source} has no column {name!r}. {suggest(name, self.columns)}")
        return alike[0]

    def filled(self, name: str) -> Mask:
        return ~self.cells.missing[self.columns[name]]

    def share(self, name: str, kind: Mask) -> float:
        """The share of a column's filled cells that are of a kind, such as ``cells.is_number``."""
        return float(kind[self.columns[name]].sum() / max(self.filled(name).sum(), 1))

    def is_numeric(self, name: str) -> bool:
        numbers = self.share(name, self.cells.is_number)
        return numbers > 0.5 or (numbers > 0 and numbers + self.share(name, self.cells.is_bound) > 0.9)

    def is_dates(self, name: str) -> bool:
        return self.share(name, self.cells.is_date) > 0.5

    def is_text(self, name: str) -> bool:
        return self.share(name, self.cells.is_value) < 0.5

    def numbers(self, name: str) -> Floats:
        """A column of plain numbers, such as years or codes. For amounts, ``column_numbers`` finds the decimal mark."""
        return self.cells.numbers(".")[self.columns[name]]

    def matches(self, name: str, pattern: str) -> Mask:
        return self.cells.matching(pattern)[self.columns[name]]

    def read_texts(self, name: str, read: Callable[[str], Any], dtype: type = float) -> np.ndarray:
        """What a function makes of each row's text. It sees each distinct one once."""
        positions, distinct = pd.factorize(self.columns[name])
        return np.array([read(text) for text in self.cells.listed(distinct)], dtype)[positions]

    def distinct(self, name: str) -> list[str]:
        return self.cells.listed(pd.unique(self.columns[name]))

    def varies(self, name: str) -> bool:
        codes = self.columns[name]
        return bool((codes != codes[0]).any())

    def row_texts(self, row: int) -> list[str]:
        return self.cells.listed([codes[row] for codes in self.columns.values()])

    def cite(self, name: str, rows: Mask) -> str:
        """'row 7 has ...', of the first of these rows."""
        row = int(np.argmax(rows))
        cell = quoted(self.cells.text(self.columns[name][row]))
        if self.headings is None:
            return f"row {self.rows[row]} has {cell}"
        if name == self.headings:
            return f"the header has {cell}"
        return f"row {self.rows[row]} has {cell} under {quoted(self.cells.text(self.columns[self.headings][row]))}"


def group_numbers(*keys: Any) -> Integers:
    """The same number, from 0 up, for rows that agree in every key."""
    groups = _compact(keys[0])
    for key in keys[1:]:
        codes = _compact(key)
        groups = _compact(groups * (codes.max(initial=0) + 1) + codes)
    return groups


def _compact(key: Any) -> Integers:
    if key.dtype.kind != "i" or not len(key) or np.ptp(key) > 8 * len(key):
        return np.asarray(pd.factorize(key, use_na_sentinel=False)[0])
    # A table of the values that occur is many times faster than hashing a million of them.
    offsets = key - key.min()
    present = np.zeros(offsets.max() + 1, dtype=bool)
    present[offsets] = True
    return np.asarray(np.cumsum(present) - 1)[offsets]


def group_count(*keys: Any) -> int:
    return int(group_numbers(*keys).max(initial=-1)) + 1


def first_rows(groups: Integers) -> Integers:
    """The first row of each group."""
    rows = np.full(groups.max(initial=-1) + 1, len(groups))
    np.minimum.at(rows, groups, np.arange(len(groups)))
    return rows


def in_order(series: Integers, days: Integers, *ties: Any) -> Integers:
    """The rows by series, then by day, then by each further key."""
    keys = series * (np.ptp(days) + 1) + days - days.min()
    order = np.argsort(keys, kind="stable")
    return order if np.diff(keys[order]).all() else np.lexsort((*ties[::-1], keys))
