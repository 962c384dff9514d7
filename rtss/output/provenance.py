"""The record of a run: the version, the options and checksums of the input, with which the run can be repeated."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from rtss.epidemic.panel import Panel


@dataclass
class CommandLine:
    """A command as it can be typed again, the files that it names by the names shown, and the panels that it read."""

    text: str
    files: Mapping[str, Path]
    panels: list[Panel] = field(default_factory=list)


_RUNNING: ContextVar[CommandLine | None] = ContextVar("command", default=None)


@contextmanager
def recording(command: CommandLine) -> Iterator[None]:
    """Whatever is written within the block records this command."""
    token = _RUNNING.set(command)
    try:
        yield
    finally:
        _RUNNING.reset(token)


def note_panel(panel: Panel) -> None:
    """Add a panel to the record of the command that is running. Standard input leaves nothing else to check."""
    if command := _RUNNING.get():
        command.panels.append(panel)


def provenance(panel: Panel | None = None, options: Mapping[str, Any] | None = None) -> dict[str, str]:
    """Labels and plain texts to show beside a result. Within a command, its own options and input are given."""
    record = {"Version": f"rtss {rtss_version()}"}
    if command := _RUNNING.get():
        record["Command"], files, panel = command.text, command.files, next(iter(command.panels), panel)
    else:
        given = {name: value for name, value in (options or {}).items() if value is not None}
        files = {shown_path(name): Path(name) for name in _texts(given.values())}
        if given:
            record["Options"] = ", ".join(f"{name}={_shown(value)}" for name, value in given.items())
    for name, path in files.items():
        if is_file(path):
            with path.open("rb") as file:
                record[f"SHA-256 of {name}"] = hashlib.file_digest(file, "sha256").hexdigest()
    if panel is not None:
        record["SHA-256 of the data as read"] = _checksum(panel.counts, panel.columns, panel.releases)
    return record


def rtss_version() -> str:
    try:
        return version("rtss")
    except PackageNotFoundError:
        return "(not installed)"


def is_file(path: str | os.PathLike[str]) -> bool:
    """Also for a text that could not be a file's name."""
    return os.path.isfile(path)  # noqa: PTH113


def shown_path(path: str | os.PathLike[str]) -> str:
    """An absolute path gives only the file's name, since results are passed on and folders name people."""
    return Path(path).name if Path(path).is_absolute() else os.fspath(path)


def _texts(values: Iterable[Any]) -> Iterator[str | os.PathLike[str]]:
    for value in values:
        if isinstance(value, list | tuple):
            yield from _texts(value)
        elif isinstance(value, str | os.PathLike):
            yield value


def _shown(value: Any) -> str:
    import numpy as np
    import pandas as pd

    from rtss.epidemic.delays import Distribution

    if isinstance(value, pd.DataFrame | pd.Series):
        return f"<table with the SHA-256 {_checksum(pd.DataFrame(value))}>"
    if isinstance(value, Distribution | np.ndarray | np.generic):
        return repr((value.pmf if isinstance(value, Distribution) else value).tolist())
    if isinstance(value, str | os.PathLike):
        return repr(shown_path(value) if is_file(value) else os.fspath(value))
    return repr(value)


def _checksum(*tables: pd.DataFrame | None) -> str:
    """Of the names and the values alone, so that it does not depend on the types that a version of pandas chooses."""
    import numpy as np
    import pandas as pd

    digest = hashlib.sha256()
    for table in (table for table in tables if table is not None):
        levels = [(name, table.index.get_level_values(at)) for at, name in enumerate(table.index.names)]
        for name, column in [*levels, *table.items()]:
            labels: Iterable[Any] = ()
            if pd.api.types.is_datetime64_any_dtype(column):
                values = column.to_numpy("datetime64[s]").astype("<i8")
            elif pd.api.types.is_numeric_dtype(column):
                numbers = column.to_numpy(dtype=float, na_value=np.nan)
                values = np.where(np.isnan(numbers), np.nan, numbers).astype("<f8")
            else:
                codes, labels = pd.factorize(column)
                values = codes.astype("<i8")
            digest.update(repr([str(each) for each in (name, *labels)]).encode() + values.tobytes())
    return digest.hexdigest()
