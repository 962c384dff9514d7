"""DataFrames and Series, and so every format that is read into one."""

import numpy as np
import pandas as pd
import pyarrow as pa

from rtss.errors import DataError
from rtss.reading.formats.header import distinct_names
from rtss.reading.table.cells import encode, number_texts, value_text
from rtss.reading.table.limits import check_shape
from rtss.reading.table.table import Origin, Table
from rtss.reading.table.vocabulary import names_counts, says_only


def series_frame(series: pd.Series) -> pd.DataFrame:
    """A Series of counts as a table. Its name is that of the counts, or else of their region."""
    name = "cases" if series.name is None else str(series.name)
    if names_counts(name) or says_only(name, "amount", "date") or series.index.nlevels > 1:
        return series.to_frame(name)
    return series.to_frame("cases").assign(region=name)


def read_frame(frame: pd.DataFrame, origin: Origin) -> Table:
    if frame.empty:
        raise DataError(f"{origin.source} has no rows of data. Give a table with dates and counts.")
    check_shape(len(frame), frame.shape[1], origin.source)
    headed = zip(_headings(frame.columns), frame.items(), strict=True)
    named = [*_index_columns(frame), *((heading, column) for heading, (_, column) in headed)]
    texts = [pa.array([name for name, _ in named], pa.string())]
    positions, start = [], len(named)
    for _, column in named:
        codes, distinct = _distinct_texts(column)
        texts.append(distinct)
        positions.append(codes + start)
        start += len(distinct)
    codes, cells = encode(pa.concat_arrays(texts), origin.options.missing)
    headings = cells.listed(codes[: len(named)])
    names = distinct_names([name or f"column {number}" for number, name in enumerate(headings, 1)])
    columns = {name: codes[position] for name, position in zip(names, positions, strict=True)}
    dated = frozenset(name for name, (_, column) in zip(names, named, strict=True) if column.dtype.kind == "M")
    return Table(cells, columns, np.arange(1, len(frame) + 1), stored_as_dates=dated, **vars(origin))


def _headings(columns: pd.Index) -> list[str]:
    """A level that is the same for every column, as a pivot leaves, is no part of their names."""
    constant = [level for level in range(columns.nlevels) if len(columns.unique(level)) == 1]
    if 0 < len(constant) < columns.nlevels:
        columns = columns.droplevel(constant)
    return [_heading(name) for name in columns]


def _heading(name: object) -> str:
    return " ".join(map(value_text, name)) if isinstance(name, tuple) else value_text(name)


def _index_columns(frame: pd.DataFrame) -> list[tuple[str, pd.Index]]:
    """The levels of the index that hold data, and not merely the numbers of the rows."""
    columns = []
    for number, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(number)
        if name is None and (level.dtype.kind not in "iu" or frame.index.nlevels > 1):
            dated = level.dtype.kind == "M" or level.inferred_type in ("date", "period")
            name = "date" if dated else "index"
        if name is not None and name not in frame.columns:
            columns.append((_heading(name), level))
    return columns


def _distinct_texts(column: pd.Series | pd.Index) -> tuple[np.ndarray, pa.Array]:
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError, UnicodeError):
        # Cells such as lists have no hash.
        codes, distinct = pd.factorize(pd.Index([value_text(value) for value in column], dtype=object))
    if distinct.dtype.kind in "iuf":
        return codes, number_texts(distinct.to_numpy(dtype=float, na_value=np.nan))
    return codes, pa.array([value_text(value) for value in distinct.tolist()], pa.string())
