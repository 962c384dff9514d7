"""Rows that each stand for one case or for a count of them, and that need not make a series of days."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rtss.epidemic.panel import parse_date
from rtss.epidemic.periods import day_numbers
from rtss.errors import DataError, check_choice
from rtss.reading import datasets
from rtss.reading.dates.dated import Dated
from rtss.reading.formats.sources import load, names_data_set, source_name
from rtss.reading.layouts.count_column import find_cases_column, is_serial_number, note_statuses
from rtss.reading.table.log import Log, counted
from rtss.reading.table.numbers import column_numbers, unreadable
from rtss.reading.table.options import FileOptions
from rtss.reading.table.table import Origin, Table
from rtss.reading.table.vocabulary import names_counts, says
from rtss.runtime.arrays import Floats

_SEQUENCES = re.compile("seqs|sequences|genomes|isolates|specimens|samples|detections", re.IGNORECASE)


def load_rows(source: Any, options: Mapping[str, Any], known: Collection[str]) -> Table:
    """All rows of the file. The options that choose among them are left to the caller."""
    for name in options:
        check_choice("option", name, known)
    described = {name: value for name, value in options.items() if name not in ("start", "end", "as_of", "only")}
    origin = Origin(source=source_name(source), options=FileOptions.checked(**described), log=Log())
    return load(datasets.open_data_set(source) if names_data_set(source) else source, origin)


def day_option(options: Mapping[str, Any], name: str, default: float) -> float:
    """A date among the options, as days since 1970."""
    return default if options.get(name) is None else float(day_numbers(parse_date(name, options[name])))


def row_counts(dated: Dated, apart: str | None = None) -> tuple[Floats, str | None]:
    """The cases that each row stands for, and the column that says so; None for a line list.

    The column ``apart`` has another role, though it may hold numbers.
    """
    table = dated.table
    others = {name: codes for name, codes in table.columns.items() if name != apart}
    name = _count_column(replace(dated, table=replace(table, columns=others)))
    if name is None:
        table.log.note("Each row is one case (a line list).")
        note_statuses(dated)
        return np.ones(len(table)), None
    counts = column_numbers(table, name, counts=True)
    if (bad := unreadable(table, name, counts) | (counts < 0) | (counts % 1 > 0) | np.isinf(counts)).any():
        raise DataError(
            f"In the column {name!r} of {table.source}, {table.cite(name, bad)}, which is not a count. Name whole "
            "numbers of 0 or more with --cases: shares do not say how many were counted. If each row is one case, "
            "give --layout line-list."
        )
    if table.options.cases or names_counts(name) or _SEQUENCES.search(name):
        table.log.note(f"{name!r} holds the counts.")
    else:
        table.log.warn(f"{name!r} is taken to hold counts. If each row is one case, give --layout line-list.")
    if blank := np.isnan(counts).sum():
        table.log.note(f"Read as 0: {counted(blank, 'row')} with no count.")
    return np.nan_to_num(counts), name


def _count_column(dated: Dated) -> str | None:
    table = dated.table
    if table.options.layout not in (None, "long", "line-list"):
        table.options.refuse(["layout"], "the file must be a long table or a line list")
    if table.options.cases is None and table.options.layout != "line-list":
        numeric = [name for name in dated.other_columns if table.is_numeric(name)]
        named = [name for name in numeric if _SEQUENCES.search(name) and not says(name, "total", "rate", "code")]
        if not numeric:
            return None
        if len(named) == 1 and not is_serial_number(table, named[0]):
            return named[0]
    return find_cases_column(dated)
