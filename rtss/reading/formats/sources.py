"""From a path, standard input, a data set's name or a DataFrame to a table. The content tells the format."""

import io
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import pandas as pd

from rtss.errors import DataError, OptionError, RtssError, listing
from rtss.reading import datasets
from rtss.reading.formats.delimited import read_delimited
from rtss.reading.formats.encodings import to_utf8
from rtss.reading.formats.frames import read_frame, series_frame
from rtss.reading.formats.header import to_table
from rtss.reading.formats.json_records import read_json
from rtss.reading.formats.workbooks import check_extents, choose_part, read_workbook
from rtss.reading.table import limits
from rtss.reading.table.date_spellings import EPOCH
from rtss.reading.table.table import Origin, Table

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_TABLE_FILE = re.compile(r"\.(csv|tsv|tab|dat|txt|jsonl?|xlsx?|ods|parquet|dta)(\.gz)?$", re.IGNORECASE)
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_TEXT_OPTIONS = ("separator", "encoding", "header_row")
_MOST_LAYERS = 3


def source_name(source: Any) -> str:
    if isinstance(source, pd.DataFrame | pd.Series):
        return "the series" if isinstance(source, pd.Series) else "the table"
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else Path(source).name or str(source)
    if not hasattr(source, "read"):
        raise DataError(f"Cannot read a {type(source).__name__}. Give a path, an open file or a DataFrame.")
    return Path(str(getattr(source, "name", "the file"))).name


def names_data_set(source: Any) -> bool:
    """Whether the source is the name of a data set. A file of that name comes first."""
    return isinstance(source, str) and source in datasets.DATA_SETS and not Path(source).is_file()


def saved_on(source: Any) -> int:
    """The day, since 1970, on which a file was last written. Any other source is no newer than today."""
    is_file = isinstance(source, str | os.PathLike) and Path(source).expanduser().is_file()
    return (
        date.fromtimestamp(Path(source).expanduser().stat().st_mtime) if is_file else date.today()
    ).toordinal() - EPOCH


def load(source: Any, origin: Origin) -> Table:
    name, options = origin.source, origin.options
    if isinstance(source, pd.DataFrame | pd.Series):
        options.refuse(("sheet", *_TEXT_OPTIONS), f"{name} is not a file")
        return read_frame(series_frame(source) if isinstance(source, pd.Series) else source, origin)
    content = _content(source, name)
    for _ in range(_MOST_LAYERS):
        unpacked = _unpack(content, origin)
        if unpacked is None:
            return _parse(content, origin)
        content, origin = unpacked
    raise DataError(f"{name} is an archive within archives. Unpack it first.")


def _content(source: Any, name: str) -> bytes:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise OptionError("'-' stands for standard input, but nothing is piped in. Give a file's name.")
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        return _read_limited(source, name)
    if re.match(r"(https?|ftp|s3)://", str(source)):
        raise DataError(f"rtss does not read from addresses such as {source}. Download the file first.")
    try:
        path = Path(source).expanduser()
        limits.check_bytes(path.stat().st_size, name)
        if path.is_dir():
            raise DataError(f"{source} is a folder. Give the name of a file in it.")
        with path.open("rb") as file:
            return _read_limited(file, name)
    except FileNotFoundError as error:
        raise DataError(f"There is no file {source}. {_nearest_file(path)}") from error
    except RtssError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {name[:200]}: {reason}. Check the path and its permissions.") from error


def _nearest_file(path: Path) -> str:
    names = [*(file.name for file in path.parent.glob("*") if _TABLE_FILE.search(file.name)), *datasets.DATA_SETS]
    nearest = get_close_matches(path.name.casefold(), known := {name.casefold(): name for name in names}, n=1)
    return (
        f"Did you mean {known[nearest[0]]!r}?" if nearest else "Check the path, or name a data set of `rtss data list`."
    )


def _read_limited(file: IO[Any], name: str, *, unpacked: bool = False) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(1 << 22):
        content.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        limits.check_bytes(content.tell(), name, unpacked=unpacked)
    return content.getvalue()


@contextmanager
def _as_format(kind: str, source: str) -> Iterator[None]:
    """Libraries raise errors of every kind on damaged files; one in Rust panics, which is no Exception."""
    try:
        yield
    except (RtssError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise DataError(
            f"{source} looks like {kind}, but cannot be read ({error}). It may be damaged, cut short or "
            "protected by a password. Download or save it again."
        ) from error


def _unpack(content: bytes, origin: Origin) -> tuple[bytes, Origin] | None:
    """What a compressed file or an archive holds, or None if this is neither."""
    for magic, module in _COMPRESSIONS.items():
        if content.startswith(magic):
            with _as_format("a compressed file", origin.source):
                stream = import_module(module).open(io.BytesIO(content))
                return _read_limited(stream, origin.source, unpacked=True), origin
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with _as_format("a zip or xlsx file", origin.source), zipfile.ZipFile(io.BytesIO(content)) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            limits.check_bytes(sum(part.file_size for part in archive.infolist()), origin.source, unpacked=True)
            check_extents(archive, origin.source)
            return None
        member, origin = _choose_member(archive, origin)
        limits.check_bytes(archive.getinfo(member).file_size, origin.source, unpacked=True)
        with archive.open(member) as stream:
            return _read_limited(stream, origin.source, unpacked=True), origin


def _choose_member(archive: zipfile.ZipFile, origin: Origin) -> tuple[str, Origin]:
    files = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    tables = [name for name in files if _TABLE_FILE.search(name) and not name.lower().endswith(".txt")] or files
    wanted = origin.options.sheet
    is_one_workbook = len(tables) == 1 and re.search(r"\.(xlsx?|ods)$", tables[0], re.IGNORECASE)
    if wanted is not None and not is_one_workbook:
        options = replace(origin.options, sheet=None)
        return choose_part(wanted, files, "file", origin.source), replace(origin, options=options)
    if len(tables) != 1:
        raise DataError(f"{origin.source} holds {len(tables)} files: {listing(tables)}. Choose one with --sheet NAME.")
    return tables[0], origin


def _parse(content: bytes, origin: Origin) -> Table:
    source, options = origin.source, origin.options
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        options.refuse(("separator", "encoding"), f"{source} is a workbook")
        with _as_format("a workbook", source):
            grid = read_workbook(content, origin)
        return to_table(grid, origin)
    options.refuse(["sheet"], f"{source} is not a workbook or an archive")
    if (is_parquet := content.startswith(b"PAR1")) or _STATA.match(content):
        kind = "a Parquet file" if is_parquet else "a Stata file"
        options.refuse(_TEXT_OPTIONS, f"{source} is {kind}")
        with _as_format(kind, source):
            frame = _parquet(content, source) if is_parquet else _stata(content)
            return read_frame(frame, origin)
    if content.startswith(b"%PDF"):
        raise DataError(f"{source} is a PDF. Save its table as CSV or xlsx.")
    content = to_utf8(content, origin)
    if re.match(rb"\s*<(!doctype|html|\?xml|head|table)", content, re.IGNORECASE):
        raise DataError(f"{source} is a web page or XML, not a table. Download the raw CSV, xlsx or JSON file.")
    if content.startswith(b"version https://git-lfs"):
        raise DataError(f"{source} is only a Git LFS pointer. Fetch the file itself with `git lfs pull`.")
    if fenced := re.fullmatch(rb"\s*```\w*(\r?\n.*\n)```\s*", content, re.DOTALL):
        content = fenced[1]
    if re.match(rb'(\s*//.*\n)*\s*(\{\s*["}]|\[\s*[\[\]{])', content):
        options.refuse(("separator", "header_row"), f"{source} is JSON")
        return read_frame(read_json(content, origin), origin)
    return read_delimited(content, origin)


def _parquet(content: bytes, source: str) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    limits.check_shape(file.metadata.num_rows, file.metadata.num_columns, source)
    size = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
    limits.check_bytes(size, source, unpacked=True)
    return file.read(use_threads=False).to_pandas()


def _stata(content: bytes) -> pd.DataFrame:
    """With its value labels as text. pandas refuses those of a column in which two values share a label."""

    def read(**options: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(content), **options)

    with suppress(ValueError):
        return read()
    frame = read(convert_categoricals=False)
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        repeating = {name: own for name, own in reader.value_labels().items() if len(set(own.values())) < len(own)}
    for name, values in frame.select_dtypes("number").items():
        try:
            frame[name] = read(columns=[name])[name]
        except ValueError:
            labels = repeating.get(name) or max(repeating.values(), key=lambda own: values.isin(own).sum())
            frame[name] = values.map(labels).astype(object).fillna(values)
    return frame
