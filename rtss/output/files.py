"""Writing tables and figures, so that a failed run leaves an earlier file as it was."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import pandas as pd

from rtss.errors import OptionError, RtssError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE_FORMATS = (".csv", ".tsv", ".parquet", ".json", ".xlsx")
FIGURE_FORMATS = (".png", ".pdf", ".svg")
_XLSX_ROWS = 1_048_575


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
    temporary = target.with_name(f".rtss-{secrets.token_hex(6)}{Path(path).suffix.lower()}")
    try:
        temporary.touch()
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise RtssError(
            f"Cannot write {path}: {reason}. Close it if it is open, or choose another."
        ) from error
    finally:
        if temporary.exists():
            temporary.unlink()


def spreadsheet_safe(text: Any) -> Any:
    """Text that a spreadsheet would run as a formula, behind an apostrophe. ``read_panel`` takes it off."""
    return f"'{text}" if isinstance(text, str) and text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write_csv(table: pd.DataFrame, target: Path | IO[str], separator: str = ",") -> None:
    safe = table.rename(columns=spreadsheet_safe)
    for name in safe.columns:
        column = safe[name]
        if not (pd.api.types.is_numeric_dtype(column) or pd.api.types.is_datetime64_any_dtype(column)):
            changes = {text: spreadsheet_safe(text) for text in column.dropna().unique()}
            if any(old is not new for old, new in changes.items()):
                safe[name] = column.map(changes)
    safe.to_csv(target, sep=separator, index=False, float_format="%.10g", lineterminator="\n")


def write_table(table: pd.DataFrame, path: str | os.PathLike[str], notes: Collection[str] = ()) -> None:
    """Write the columns of a table in the format of the extension. A workbook gets a sheet of the notes."""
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
            _write_workbook(table, temporary, notes)
        else:
            write_csv(table, temporary, "\t" if extension == ".tsv" else ",")


@contextmanager
def workbook(path: Path) -> Iterator[pd.ExcelWriter]:
    """A workbook in which text is never read as a formula or a link."""
    options = {"options": {"strings_to_formulas": False, "strings_to_urls": False}}
    with pd.ExcelWriter(
        path, engine="xlsxwriter", engine_kwargs=options, datetime_format="yyyy-mm-dd"
    ) as book:
        yield book


def _write_workbook(table: pd.DataFrame, path: Path, notes: Collection[str]) -> None:
    with workbook(path) as book:
        table.to_excel(book, sheet_name="table", index=False, freeze_panes=(1, 0))
        book.sheets["table"].set_column(0, table.shape[1] - 1, 16)
        if notes:
            pd.DataFrame({"note": list(notes)}).to_excel(book, sheet_name="notes", index=False)


def write_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_destination(path, FIGURE_FORMATS)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=150)
