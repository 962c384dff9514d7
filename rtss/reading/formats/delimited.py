"""CSV and its kin."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rtss.errors import DataError
from rtss.reading.formats.header import Grid, to_table
from rtss.reading.table.cells import encode
from rtss.reading.table.date_spellings import read_date
from rtss.reading.table.limits import check_shape
from rtss.reading.table.table import Origin, Table

# A comma comes last, because it is also common within the fields of the other kinds.
_SEPARATORS = "\t;|,"
_CELLS_AT_ONCE = 20_000
_MOST_BYTES_AT_ONCE = 30_000_000


def read_delimited(content: bytes, origin: Origin) -> Table:
    """A table from text in UTF-8."""
    separator = origin.options.separator or _separator(content[:200_000].decode(errors="ignore"))
    all_rows = _split_rows(content, separator, origin.source) or _parsed_rows(content, separator, origin.source)
    lengths = pc.list_value_length(all_rows).to_numpy().astype(np.int64)
    fields = pc.list_flatten(all_rows).dictionary_encode().combine_chunks()
    del all_rows
    pa.default_memory_pool().release_unused()
    raw_codes = fields.indices.to_numpy()
    _refuse_swallowed_rows(fields.dictionary, raw_codes, lengths, separator, origin)
    codes, cells = encode(fields.dictionary, origin.options.missing)
    return to_table(Grid(cells, codes[raw_codes], lengths, separator), origin)


def _split_rows(content: bytes, separator: str, source: str) -> pa.ChunkedArray | None:
    """The rows of a file that needs no parser, since nothing in it is quoted. Splitting is several times faster."""
    if b'"' in content or separator == " " or len(content) > _MOST_BYTES_AT_ONCE:
        return None
    lines = content.splitlines()
    if max(map(len, lines), default=0) > csv.field_size_limit():
        return None
    check_shape(len(lines), lines[-1].count(separator.encode()) + 1 if lines else 1, source)
    return pa.chunked_array([pc.split_pattern(pa.array(lines, pa.string()), separator)])


def _parsed_rows(content: bytes, separator: str, source: str) -> pa.ChunkedArray:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    # Python's strings are large, so only a few rows are held in that form at a time.
    chunks, size, total = [], 50, 0
    try:
        while rows := list(islice(reader, size)):
            chunks.append(pa.array(rows, pa.list_(pa.string())))
            size = max(1, min(500, _CELLS_AT_ONCE // max(len(rows[-1]), 1)))
            total += len(rows)
            check_shape(total, max(len(rows[-1]), 1), source)
    except csv.Error as error:
        raise DataError(
            f"{source} cannot be read as CSV near line {reader.line_num}: {error}. Look above that line "
            "for a quotation mark that is not closed."
        ) from error
    return pa.chunked_array(chunks, pa.list_(pa.string()))


def _separator(sample: str) -> str:
    if declared := re.match(r'"?sep=([^"\r\n])"?\s', sample, re.IGNORECASE):
        return declared[1]
    lines = [line for line in sample.splitlines()[:300] if line.strip()]
    agreeing = {separator: _agreeing_lines(lines, separator) for separator in _SEPARATORS}
    most = max(agreeing.values())
    # The spaces may be those in a single column of dates such as 31 Jan 2020.
    if 2 * most < len(lines) == _agreeing_lines(lines, " ") and np.isnan(read_date(lines[-1].strip())[:3]).all():
        return " "
    if most < min(2, len(lines)) or not most:
        return ","
    return next(separator for separator in _SEPARATORS if agreeing[separator] >= 0.9 * most)


def _agreeing_lines(lines: list[str], separator: str) -> int:
    """How many lines split into the commonest number of fields, if that is more than one."""
    try:
        widths = Counter(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        return 0
    return max((count for width, count in widths.items() if width > 1), default=0)


def _refuse_swallowed_rows(
    texts: pa.Array, codes: np.ndarray, lengths: np.ndarray, separator: str, origin: Origin
) -> None:
    """A stray quotation mark turns the rows after it into one cell, without any error from the parser."""
    broken = np.flatnonzero(pc.match_substring_regex(texts, r"[\r\n]").to_numpy(zero_copy_only=False))
    width = lengths[:100].max(initial=0)
    for code in broken:
        lines = texts[int(code)].as_py().splitlines()
        inner = [line.split(separator) for line in lines[1:]]
        has_row = any(len(fields) == width and any(field[:1].isdigit() for field in fields) for fields in inner)
        if has_row:
            row = np.searchsorted(np.cumsum(lengths), np.argmax(codes == code), side="right") + 1
            raise DataError(
                f"Row {row} of {origin.source} opens a quotation mark that is not closed, so the rows below "
                "it would be read as one cell. Close or remove it."
            )
