"""The columns that a panel carries beside its counts, each as numbers, dates or text."""

from typing import Any

import numpy as np
import pandas as pd

from rtss.errors import DataError
from rtss.reading.table.cells import EMPTY
from rtss.reading.table.days import as_datetimes, column_days, number_days
from rtss.reading.table.numbers import column_numbers, unreadable, with_ranges
from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import names_counts, names_rate, says
from rtss.runtime.arrays import Floats, Integers

# Python's strings are shared among the days of a region, where Arrow's would be copied for each.
_TEXT = pd.StringDtype("python", na_value=np.nan) if pd.Series(["text"]).dtype != object else np.dtype(object)
_NEVER = r"(?i)^(0|0[.,]0+|never|no|false|not (yet|adopted|implemented|applicable)|ongoing)$"
_YES = (
    r"(?i)^(1(\.0)?|y|yes|t|true|ja|oui|s[iíì]|sim|tak|evet|ya|có|да|так|ναι|نعم|بله|כן|हाँ|हां|ใช่|"
    "是|はい|有|あり|예|네)$"
)
_NO = (
    r"(?i)^(0(\.0)?|n|no|f|false|nein|nee|nej|non|n[aã]o|nie|hay[ıi]r|tidak|không|нет|не|ні|όχι|لا|خیر|לא|नहीं|ไม่ใช่|ไม่|"
    "否|いいえ|無|无|なし|아니오|아니요)$"
)
_TRUE, _FALSE = r"(?i)^(true|yes)$", r"(?i)^(false|no)$"


def typed_column(table: Table, name: str) -> Any:
    """Floats, datetimes or strings, one for each row."""
    cells, codes = table.cells, table.columns[name]
    distinct = np.flatnonzero(np.bincount(codes))
    filled = distinct[~cells.missing[distinct]]
    is_place = says(name, "place", "place code")
    if name in table.stored_as_dates or _holds_dates(table, name, filled):
        try:
            return as_datetimes(column_days(table, name)[0])
        except DataError as error:
            table.log.warn(f"{name!r} is kept as text. {error}")
    elif (
        (len(filled) or not is_place) and cells.is_number[filled].all() and not cells.matching(r"^0\d+$", filled).any()
    ):
        values = column_numbers(table, name)
        if not unreadable(table, name, values).any():
            return values
        _note_stray_text(table, name, unreadable(table, name, values))
    elif (names_counts(name) or names_rate(name)) and (cells.is_number | cells.is_bound)[filled].all():
        if cells.is_bound[filled].any():
            table.log.note(f"In {name!r}, a value such as '<5' is read as the middle of its range.")
        return with_ranges(table, name, column_numbers(table, name), whole=not names_rate(name))[0]
    elif not is_place and cells.matching(f"{_TRUE}|{_FALSE}", filled).all():
        return np.where(table.filled(name), np.isin(codes, filled[cells.matching(_TRUE, filled)]), np.nan)
    elif not is_place and 0.5 < table.share(name, cells.is_value) < 1:
        _note_stray_text(table, name, table.filled(name) & ~cells.is_value[codes])
    # Among places, NA is Namibia or North America.
    is_code = is_place or says(name, "code")
    absent = codes == EMPTY if is_code else ~table.filled(name)
    return spread(
        pd.Series(cells.listed(distinct), dtype=_TEXT).values, np.where(absent, -1, np.searchsorted(distinct, codes))
    )


def yes_or_no(table: Table, name: str) -> Floats | None:
    """1, 0 or NaN for each row of a column that says yes and no in any of the usual ways; None for another column."""
    cells, codes = table.cells, table.columns[name]
    distinct = pd.unique(codes)
    filled = distinct[~cells.missing[distinct]]
    if not 0 < len(filled) < 10 or not cells.matching(f"{_YES}|{_NO}", filled).all():
        return None
    return np.where(table.filled(name), np.isin(codes, filled[cells.matching(_YES, filled)]), np.nan)


def _holds_dates(table: Table, name: str, filled: Integers) -> bool:
    """In a column of dates, such as those on which a policy began, 0 means never."""
    cells = table.cells
    if not cells.is_date[filled].any() and (names_counts(name) or not says(name, "date", "start", "end", "policy")):
        numbers = cells.numbers(".")[filled]
        if not (((numbers > 2000e4) & (numbers < 2050e4)) | (numbers == 0)).all() or len(filled) < 3:
            return False
    rest = filled[~cells.matching(_NEVER, filled)]
    days = number_days(cells.numbers(".")[rest[~cells.is_date[rest]]])
    return len(rest) > 0 and not np.isnan(days).any()


def _note_stray_text(table: Table, name: str, stray: Any) -> None:
    table.log.note(f"{name!r} is kept as text, since {table.cite(name, stray)}; --missing reads that as no value.")


def spread(values: Any, rows: Integers) -> Any:
    """The values at these rows, and missing where the row is -1."""
    return pd.api.extensions.take(values, rows, allow_fill=True)
