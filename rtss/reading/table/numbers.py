"""A column as numbers. Its decimal mark is decided from the whole column."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rtss.errors import DataError
from rtss.reading.table.cells import Mask, encode
from rtss.reading.table.log import counted, quoted
from rtss.reading.table.table import Table
from rtss.runtime.arrays import Floats

_PLACEHOLDERS = (-99, -999, -9999, -99999)
_LARGEST_COUNT = 1e12
# Far above the copies of a virus that reach any treatment plant.
_LARGEST_RATE = 1e30
_RANGE = re.compile(r"([0-5])(?: ?[-–] ?| to |\.\.)(\d\d?)")


def column_numbers(table: Table, name: str, *, counts: bool = False) -> Floats:
    """The values, NaN where a cell is missing or is not a number."""
    return table.cells.numbers(decimal_mark(table, name, counts=counts))[table.columns[name]]


def holds_fractions(table: Table, name: str) -> bool:
    """Whether most numbers but 0 are fractions, whichever mark is the decimal one."""
    cells, codes = table.cells, table.columns[name]
    point, comma = (np.nan_to_num(cells.numbers(mark)[codes], nan=np.nan, posinf=0, neginf=0) for mark in ".,")
    return bool(2 * (np.fmin(point % 1, comma % 1) > 0).sum() > (np.abs(np.fmax(point, comma)) > 0).sum())


def with_ranges(table: Table, name: str, values: Floats, *, whole: bool) -> tuple[Floats, Floats]:
    """The values with the middles of ranges such as '<5' and '1-4', and half the width of each; 0 for a number."""
    codes, halves = table.columns[name], np.zeros(len(values))
    values = values.copy()
    # Where zeros are published, a suppressed count is at least 1.
    least = float(whole and (values == 0).any())
    for code in pd.unique(codes[unreadable(table, name, values)]):
        text = table.cells.text(code)
        if table.cells.is_bound[code]:
            codes_of_bound, cells = encode(pa.array([text.strip("<=≤ %")]))
            marks = (decimal_mark(table.quietly(), name), ".", ",")
            bound = next((value for mark in marks if (value := cells.numbers(mark)[codes_of_bound[0]]) > 0), np.nan)
            low, high = least, bound - (whole and bool(re.match("<[^=]", text)))
            low = min(low, high)
        elif whole and (found := _RANGE.fullmatch(text)):
            low, high = float(found[1]), float(found[2])
        else:
            continue
        if 0 <= low <= high:
            values[codes == code], halves[codes == code] = (low + high) / 2, (high - low) / 2
    return values, halves


def decimal_mark(table: Table, name: str, *, counts: bool = False) -> str:
    if table.options.decimal:
        return table.options.decimal
    cells, codes = table.cells, table.columns[name]
    point, comma = cells.numbers(".")[codes], cells.numbers(",")[codes]
    differ = (point != comma) & cells.is_number[codes]
    if not differ.any():
        return "."
    if mark := _evident_mark(point, comma):
        return mark
    # What is left are cells such as 1.234 and 1,234, which are 1234 under one mark and a fraction under the other.
    whole_mark = "," if (np.abs(comma[differ]) > np.abs(point[differ])).all() else "."
    mark = _evident_mark(cells.numbers("."), cells.numbers(",")) or ("," if table.separator == ";" else None)
    if not counts:
        if mark is None and whole_mark == "," and table.separator:
            table.log.note(f"In {name!r} a point is read as a decimal mark; --decimal ',' makes it thousands.")
        return mark or "."
    as_fractions, plain = np.abs(comma if whole_mark == "." else point)[differ], np.abs(point[~differ])
    # Counts that go 950, 990, 1.020 have crossed a thousand, whatever marks the other columns use.
    crosses = as_fractions.min() < 2 and ((plain >= 500) & (plain < 1000)).any() and not (plain >= 1000).any()
    if (as_fractions < 1000).all() and (whole_mark == (mark or ".") or crosses):
        if whole_mark == ",":
            table.log.note(f"In {name!r} a point is read as marking thousands: {table.cite(name, differ)}.")
        return whole_mark
    raise DataError(
        f"The column {name!r} of {table.source} is ambiguous: {table.cite(name, differ)}, which may be thousands "
        "or a fraction. Name the decimal mark: --decimal ',' or --decimal '.'."
    )


def _evident_mark(point: Floats, comma: Floats) -> str | None:
    """The mark under which more cells are numbers."""
    more = np.isnan(comma).sum() - np.isnan(point).sum()
    return None if more == 0 else "." if more > 0 else ","


def unreadable(table: Table, name: str, values: Floats) -> Mask:
    return np.isnan(values) & table.filled(name)


def check_counts(table: Table, name: str, values: Floats, *, rate: bool = False) -> None:
    """Refuse cells that cannot be counts, and tell of those that are missing or doubtful."""
    codes = table.columns[name]
    # Brackets round a count may mean provisional rather than negative.
    decorated = np.asarray(pc.match_substring_regex(table.cells.texts, r"\d ?[)-]$" if rate else r"\d ?[%)-]$"))
    too_large = np.abs(values) > (_LARGEST_RATE if rate else _LARGEST_COUNT)
    bad = unreadable(table, name, values) | too_large | (decorated & ~table.cells.missing)[codes]
    if bad.any():
        cell = quoted(table.cells.text(codes[bad][0]))
        others = f", like {counted(bad.sum() - 1, 'other row')}" if bad.sum() > 1 else ""
        raise DataError(
            f"In the column {name!r} of {table.source}, {table.cite(name, bad)}, which is not a "
            f"{'number' if rate else 'count'}{others}. Correct it, or read it as missing with --missing {cell}."
        )
    missing = np.isnan(values)
    if missing.all():
        raise DataError(f"The column {name!r} of {table.source} has no counts. Name another with --cases.")
    if missing.any():
        markers = ", ".join(quoted(text) if text else "empty" for text in table.cells.listed(pd.unique(codes[missing])))
        table.log.note(f"No count ({markers}) in {counted(missing.sum(), 'row')}.")
    placeholders = np.isin(values, _PLACEHOLDERS)
    # Corrections vary in size, and seldom outweigh a whole day's cases where there are many.
    if (values < 0).sum() == (values == -1).sum() >= 5 and np.nanmedian(values) >= 10:
        placeholders = values == -1
    if placeholders.any() and placeholders.sum() >= 0.5 * (values < 0).sum():
        table.log.warn(
            f"In {name!r}, {table.cite(name, placeholders)}, which is read as a count. If it stands for a missing "
            f"value, give --missing={values[placeholders][0]:.0f}."
        )
