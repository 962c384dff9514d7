"""A file's named columns, before any of them is given a role."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rtss.counts import Integers
from rtss.errors import OptionError, suggest
from rtss.reading.cells import Cells, Codes, Mask
from rtss.reading.log import Log, quoted
from rtss.reading.options import Options
from rtss.reading.vocabulary import folded


@dataclass(frozen=True)
class Origin:
    """A file's name for messages, what the user said of it, and where notes on it go."""

    source: str
    options: Options
    log: Log
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of positions in ``cells``. ``rows`` are the rows' numbers in the file, for messages."""

    origin: Origin
    cells: Cells
    columns: dict[str, Codes]
    rows: Integers
    separator: str | None = None
    # The rows of a text file that have more or fewer fields than its header.
    long_rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    short_rows: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    stored_as_dates: frozenset[str] = frozenset()

    @property
    def source(self) -> str:
        return self.origin.source

    @property
    def options(self) -> Options:
        return self.origin.options

    @property
    def log(self) -> Log:
        return self.origin.log

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Any) -> Table:
        if rows.dtype == bool and rows.all():
            return self
        columns = {name: codes[rows] for name, codes in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows])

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
        return self.share(name, self.cells.is_number) > 0.5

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
        return f"row {self.rows[row]} has {quoted(self.cells.text(self.columns[name][row]))}"


def group_numbers(*keys: Any) -> Integers:
    """The same number, from 0 up, for rows that agree in every key."""
    groups = np.zeros(len(keys[0]), dtype=np.int64)
    for position, key in enumerate(keys):
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0] if position else codes
    return groups


def group_count(*keys: Any) -> int:
    return int(group_numbers(*keys).max(initial=-1)) + 1
