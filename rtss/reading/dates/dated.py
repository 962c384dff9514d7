"""A table whose rows have dates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtss.reading.table.cells import Mask
from rtss.reading.table.table import Table
from rtss.runtime.arrays import Floats, Integers

SECONDS_A_DAY = 86_400


@dataclass(frozen=True, eq=False)
class Dated:
    """The rows of a table that have a date, as days since 1970.

    ``seconds`` put the rows of one day in order. With a ``report_column`` they are the time of the report, since 1970.
    ``spans`` are the days that each row covers, up to its date, where the file says.
    """

    table: Table
    names: tuple[str, ...]
    days: Integers
    seconds: Floats
    weekly: bool
    rows_without_date: int = 0
    report_column: str | None = None
    spans: Integers | None = None
    # Whether a date may as well start its period as end it.
    may_start: bool = False

    def take(self, rows: Any) -> Dated:
        spans = None if self.spans is None else self.spans[rows]
        return replace(self, table=self.table.take(rows), days=self.days[rows], seconds=self.seconds[rows], spans=spans)

    def keep(self, rows: Mask, reason: str) -> Dated:
        self.table.account_for(~rows, reason)
        return self if rows.all() else self.take(rows)

    @property
    def other_columns(self) -> list[str]:
        return [name for name in self.table.columns if name not in (*self.names, self.report_column)]

    @property
    def report_days(self) -> Integers:
        """The day of each row's report; 0 where there are no report dates."""
        return (self.seconds // SECONDS_A_DAY * (self.report_column is not None)).astype(np.int64)
