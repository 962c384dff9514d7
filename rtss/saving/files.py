"""The ``.rtss`` file: a zip archive of ``about.json``, ``objects.json`` and ``arrays.bin``."""

import json
import os
import pickle
import zipfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rtss.errors import DataError, OptionError, RtssError
from rtss.output.files import atomic_path
from rtss.saving.graph import Reader, Writer

# Raise it when an earlier release could no longer read what is written.
FORMAT = 1


class Savable:
    """Results that can be kept in a file."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, with their data, for ``rtss.load``. The file is written whole or not at all.

        Parameters
        ----------
        path : str or path
            A name that ends in ``.rtss`` gives a file that holds no code. Any other gives a pickle.
        """
        save(self, path)


def is_data_file(path: Any) -> bool:
    """Whether the name promises a file without code."""
    return isinstance(path, str | os.PathLike) and os.fspath(path).lower().endswith(".rtss")


def save(results: Any, path: str | os.PathLike[str]) -> None:
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"Cannot save to {path!r}. Give the name of a file, such as 'fit.rtss'.")
    if not Path(path).parent.is_dir():
        raise OptionError(f"Cannot write {path}: the folder {Path(path).parent} does not exist. Create it first.")
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if not is_data_file(path):
            pickle.dump(results, file)
            return
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            with archive.open("arrays.bin", "w", force_zip64=True) as arrays:
                writer = Writer(arrays)
                writer.part(results)
            archive.writestr("objects.json", json.dumps(writer.entries, separators=(",", ":")))
            about = {"format": FORMAT, "rtss": version("rtss"), "holds": type(results).__name__}
            archive.writestr("about.json", json.dumps(about))


def load(path: str | os.PathLike[str]) -> Any:
    """Open results that their ``save`` has written.

    Parameters
    ----------
    path : str or path
        A ``.rtss`` file holds data alone, and opening it runs nothing from it. A file of any other name is opened as a
        pickle, which can run any code: open only those that you made yourself.

    Returns
    -------
    object
        What was saved. Define or import your own subclass of a model first. Without your own component, a fit still
        has its tables, but cannot be updated.

    Examples
    --------
    >>> import pathlib, tempfile, rtss
    >>> fit = rtss.GrowthModel(rtss.read_panel("example", only="Alder")).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(pathlib.Path(folder, "alder.rtss"))
    ...     rtss.load(pathlib.Path(folder, "alder.rtss")).rt().equals(fit.rt())
    True
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"Cannot load {path!r}. Give the name of a file, such as 'fit.rtss'.")
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Check the name.") from error
    with file:
        start = file.peek(2)[:2]
        try:
            if start == b"PK":
                return _read(zipfile.ZipFile(file), path)
            if not start.startswith(pickle.PROTO):
                raise DataError(f"{path} is no saved fit. To read counts from it, use rtss.read_panel.")
            if is_data_file(path):
                raise DataError(
                    f"{path} is a pickle, which can run any code, though its name says otherwise. If you made it "
                    "yourself, end its name in .pickle instead."
                )
            return pickle.load(file)
        except (RtssError, MemoryError):
            raise
        except Exception as error:
            raise DataError(
                f"Cannot load {path}: it is damaged, or not a fit that this rtss knows ({error}). Get another copy, "
                "or fit again."
            ) from error


def _read(archive: zipfile.ZipFile, path: object) -> Any:
    about = json.loads(archive.read("about.json"))
    if about["format"] > FORMAT:
        raise DataError(f"{path} was saved by a later rtss, {about['rtss']}, in a newer format. Upgrade rtss.")
    return Reader(json.loads(archive.read("objects.json")), archive.read("arrays.bin")).whole([0])
