"""Writing tables and figures, so that a failed run leaves an earlier file as it was."""

from __future__ import annotations

import errno
import io
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as arrow

from rtss.errors import OptionError, RtssError
from rtss.output.provenance import provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE_FORMATS = (".csv", ".tsv", ".parquet", ".json", ".xlsx")
FIGURE_FORMATS = (".png", ".pdf", ".svg")
_XLSX_ROWS = 1_048_575
_ROWS_AT_ONCE = 50_000
_MOST_THREADS = 4
# Looking them up is quicker than raising 10. The last stands for all that a float cannot hold.
_POWERS_OF_TEN = np.append(10.0 ** np.arange(309), np.inf)
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def check_destination(path: str | os.PathLike[str], formats: Collection[str]) -> str:
    """The path's extension, after checking, before any long work, that the file can be written."""
    target = Path(path)
    if target.suffix.lower() not in formats:
        raise OptionError(f"Cannot tell a format from {str(path)!r}. End the name in {', '.join(formats)}.")
    if not target.parent.is_dir():
        raise OptionError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if target.is_dir():
        raise OptionError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    return target.suffix.lower()


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary name beside ``path``, with its extension, that replaces it only if the block succeeds."""
    target = Path(path).resolve()
    temporary = target.with_name(f".rtss-{os.urandom(6).hex()}{Path(path).suffix.lower()}")
    try:
        temporary.touch()
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def write_error(destination: object, error: OSError) -> RtssError:
    """Why a file or a stream cannot be written, and what to do."""
    reason = os.strerror(error.errno) if error.errno else error
    mend = "Make room, or write elsewhere." if error.errno in _NO_ROOM else "Close it if it is open, or choose another."
    return RtssError(f"Cannot write {destination}: {reason}. {mend}")


def spreadsheet_safe(text: Any) -> Any:
    """Text that a spreadsheet would run as a formula, behind an apostrophe. ``read_panel`` takes it off."""
    return f"'{text}" if isinstance(text, str) and text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write_csv(table: pd.DataFrame, target: Path | IO[str], separator: str = ",") -> None:
    """Write UTF-8 with ISO dates and ten significant digits.

    Arrow formats numbers much faster than pandas, and lets several columns be done at once.
    """
    opened = target.open("w", encoding="utf-8", newline="") if isinstance(target, Path) else nullcontext(target)
    with opened as file, ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS)) as pool:
        file.write(separator.join(_text_cell(name, separator) for name in table.columns) + "\n")
        for first in range(0, len(table), _ROWS_AT_ONCE):
            columns = [column for _, column in table.iloc[first : first + _ROWS_AT_ONCE].items()]
            cells = pool.map(partial(_cells, separator=separator), columns)
            lines = arrow.binary_join_element_wise(*cells, separator, null_handling="replace")
            print(arrow.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_py(), file=file)


def _cells(column: pd.Series, separator: str) -> pa.Array:
    if pd.api.types.is_datetime64_any_dtype(column):
        return pa.array(column.to_numpy("datetime64[D]")).cast(pa.string())
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        with np.errstate(all="ignore"):
            decimals = np.fmin(9 - np.floor(np.log10(np.abs(values))), len(_POWERS_OF_TEN) - 1)
            scale = _POWERS_OF_TEN[np.maximum(decimals, 0).astype(np.intp)]
            rounded = np.where(np.isfinite(scale), np.round(values * scale) / scale, values)
        return pa.array(rounded, from_pandas=True).cast(pa.string())
    codes, distinct = pd.factorize(column)
    texts = pa.array([_text_cell(value, separator) for value in distinct], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))


def _text_cell(value: object, separator: str) -> str:
    text = str(spreadsheet_safe(value))
    return '"' + text.replace('"', '""') + '"' if set(text) & {separator, '"', "\n", "\r"} else text


def write_table(
    table: pd.DataFrame,
    path: str | os.PathLike[str],
    notes: Collection[str] = (),
    record: Mapping[str, str] | None = None,
) -> None:
    """Write the columns of a table in the format of the extension. A workbook also gets the notes and the record."""
    extension = check_destination(path, TABLE_FORMATS)
    if extension == ".xlsx" and len(table) > _XLSX_ROWS:
        raise OptionError(f"A sheet cannot hold {len(table):,} rows. Write a .csv or .parquet file instead.")
    with atomic_path(path) as temporary:
        if extension == ".parquet":
            table.to_parquet(temporary, index=False)
        elif extension == ".json":
            dates = {name: table[name].dt.strftime("%Y-%m-%d") for name in table.select_dtypes("datetime")}
            table.assign(**dates).to_json(temporary, orient="records", force_ascii=False)
        elif extension == ".xlsx":
            _write_workbook(table, temporary, notes, record)
        else:
            write_csv(table, temporary, "\t" if extension == ".tsv" else ",")


@contextmanager
def workbook(path: Path, record: Mapping[str, str] | None = None) -> Iterator[pd.ExcelWriter]:
    """A workbook in which text is never read as a formula or a link. Its last sheet has the run's ``provenance``."""
    from xlsxwriter.worksheet import Worksheet

    class TextSheet(Worksheet):
        # Some versions take {=1+1} for a formula whatever strings_to_formulas says.
        def __init__(self) -> None:
            super().__init__()
            self.add_write_handler(str, _write_text)

    # Built in memory: xlsxwriter wraps a full disk in errors of its own, and leaves its temporary files behind.
    content, options = io.BytesIO(), {"options": {"in_memory": True}}
    with pd.ExcelWriter(content, engine="xlsxwriter", engine_kwargs=options, datetime_format="yyyy-mm-dd") as book:
        book.book.worksheet_class = TextSheet
        yield book
        run = pd.DataFrame(list((record or provenance()).items()), columns=["item", "value"])
        run.to_excel(book, sheet_name="run", index=False)
        book.sheets["run"].set_column(0, 0, 36)
    path.write_bytes(content.getbuffer())


def _write_text(sheet: Any, row: int, column: int, text: str, look: Any = None) -> int:
    return (sheet.write_string if text else sheet.write_blank)(row, column, text, look)


def _write_workbook(table: pd.DataFrame, path: Path, notes: Collection[str], record: Mapping[str, str] | None) -> None:
    with workbook(path, record) as book:
        table.to_excel(book, sheet_name="table", index=False, freeze_panes=(1, 0))
        book.sheets["table"].set_column(0, table.shape[1] - 1, 16)
        if notes:
            pd.DataFrame({"note": list(notes)}).to_excel(book, sheet_name="notes", index=False)


def write_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=check_destination(path, FIGURE_FORMATS)[1:], dpi=150)
    with atomic_path(path) as temporary:
        temporary.write_bytes(content.getbuffer())
