"""Months, named without a day, as the dates on which they end."""

import re

import numpy as np
import pandas as pd

from rtss.epidemic.periods import month_ends
from rtss.reading.table.date_spellings import month_number
from rtss.reading.table.days import number_days
from rtss.reading.table.table import Table
from rtss.reading.table.vocabulary import says
from rtss.runtime.arrays import Floats

_YEAR, _MONTH = r"(?P<year>(19|20)\d\d)", r"(?P<month>\d\d?|[^\W\d_]{3,10}\.?)"
_LABELS = (
    re.compile(rf"{_YEAR}(?:[-/._ 年]?M?){_MONTH}月?", re.IGNORECASE),
    re.compile(rf"{_MONTH}[-/._, ]+{_YEAR}"),
    # As spreadsheets show a month. 'Mar-20' may be a day too, so the years must repeat.
    re.compile(r"(?P<month>[^\W\d_]{3})-(?P<year>\d\d)"),
)


def month_numbers(table: Table, name: str) -> Floats:
    """A column of months, as numbers or as names."""
    return np.fmin(table.numbers(name), table.read_texts(name, month_number))


def last_days(years: Floats, months: Floats) -> Floats:
    """Days since 1970, NaN where there is no such month."""
    firsts = number_days(np.where((years >= 1000) & (months <= 12), 10_000 * years + 100 * months + 1, np.nan))
    return np.where(np.isnan(firsts), np.nan, month_ends(np.nan_to_num(firsts).astype(np.int64))[0])


def labelled_months(texts: list[str]) -> Floats:
    """The last days of months such as 2023-01, 2023M01 and Jan 2023; NaN for other texts."""
    parts = np.full((len(texts), 2), np.nan)
    for row, text in enumerate(texts):
        if found := next(filter(None, (label.fullmatch(text) for label in _LABELS)), None):
            year, month = int(found["year"]), found["month"]
            parts[row] = year + 2000 * (year < 100), int(month) if month.isdecimal() else month_number(month)
    years, months = parts[~np.isnan(parts).any(axis=1)].T
    if len(set(years)) > len(set(months)):
        parts[:] = np.nan
    return last_days(*parts.T)


def column_months(table: Table, name: str) -> Floats | None:
    """The rows' months, if the column labels months. Bare numbers, as in 202301, need a telling name."""
    if says(name, "week") or (table.is_numeric(name) and not says(name, "month", "date")):
        return None
    positions, distinct = pd.factorize(table.columns[name])
    if table.is_dates(name) or len(distinct) > 2000:
        return None
    days = labelled_months(table.cells.listed(distinct))[positions]
    is_bare_year = table.cells.matching(r"^\d{4,5}$", distinct).all()
    return days if not is_bare_year and (~np.isnan(days)).sum() > 0.8 * table.filled(name).sum() else None
