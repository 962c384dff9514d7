"""The simulated examples, and public data sets that are fetched from their publishers and cached."""

from __future__ import annotations

import hashlib
import os
import time
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from http import HTTPStatus
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from platformdirs import user_cache_path

from rtss.errors import DataError, DataWarning, check_choice

if TYPE_CHECKING:
    import pandas as pd

_TIMEOUT_SECONDS = 20
# The waits before a download that broke off, or that the server could not serve just then, is tried again.
_RETRY_SECONDS = (1.0, 3.0)
# Short enough to see a weekly release on its day, and long enough for one sitting to work on one file.
_FRESH_SECONDS = 6 * 3600


@dataclass(frozen=True)
class DataSet:
    """A named source of data, as listed in ``datasets.toml``.

    ``reading`` holds the reader's options that apply unless the user gives them. ``simulation`` names the function
    that makes an example. A ``current`` file is one to which the publisher still adds.
    """

    description: str
    credit: str
    terms: str
    url: str = ""
    sha256: str | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    current: bool = False
    simulation: str = ""


_CATALOGUE = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
DATA_SETS = {name: DataSet(**entry) for name, entry in _CATALOGUE.items()}


def cache_path(name: str) -> Path:
    """Where a data set is kept: in RTSS_DATA_DIR, or else in the user's cache folder."""
    folder = os.environ.get("RTSS_DATA_DIR") or user_cache_path("rtss")
    return Path(folder).expanduser() / f"{name}{Path(DATA_SETS[name].url).suffix}"


def find(name: str) -> DataSet:
    check_choice("data set", name, DATA_SETS)
    return DATA_SETS[name]


def open_data_set(name: str) -> Path | pd.DataFrame:
    """What ``read_panel`` reads for a name."""
    if function := find(name).simulation:
        from rtss.epidemic import simulation

        return getattr(simulation, function)()
    return fetch(name)


def fetch(name: str) -> Path:
    """The cached file, downloaded first if it is absent, damaged or old. A failed download changes nothing."""
    data_set, path = find(name), cache_path(name)
    if not (path.is_file() and _is_published(path, data_set)):
        _retrieve(name, path)
    elif data_set.current and time.time() - path.stat().st_mtime > _FRESH_SECONDS:
        try:
            _retrieve(name, path)
        except DataError as error:
            day = datetime.fromtimestamp(path.stat().st_mtime)
            warnings.warn(f"The copy of {day:%Y-%m-%d} is used, and may be out of date. {error}", DataWarning, 2)
    return path


def _is_published(path: Path, data_set: DataSet) -> bool:
    with path.open("rb") as file:
        if data_set.sha256:
            return hashlib.file_digest(file, "sha256").hexdigest() == data_set.sha256
        # With no checksum to fail, a network's log-in page would be cached for good.
        return file.read(200).lstrip()[:1] not in (b"", b"<")


def _retrieve(name: str, path: Path) -> None:
    import requests

    data_set = find(name)
    mend = f"Or download {data_set.url} elsewhere, and give that file's path in the place of {name!r}."
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=path.parent) as folder:
            _download(data_set.url, new := Path(folder, path.name))
            if not _is_published(new, data_set):
                raise DataError(
                    f"What was downloaded for {name!r} is not the published file, and is discarded. Try again. {mend}"
                )
            new.replace(path)
    except (requests.ConnectionError, requests.Timeout) as error:
        raise DataError(
            f"Cannot reach the publisher of {name!r}: you seem to be offline. Connect and try again. {mend}"
        ) from error
    except requests.RequestException as error:
        raise DataError(f"The download of {name!r} failed ({error}). Try again. {mend}") from error
    except OSError as error:
        raise DataError(
            f"Cannot keep {name!r} in {path.parent}: {error}. Set RTSS_DATA_DIR to another folder."
        ) from error


def _download(url: str, target: Path) -> None:
    import requests

    for wait in (*_RETRY_SECONDS, None):
        try:
            with requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as response, target.open("wb") as file:
                response.raise_for_status()
                file.writelines(response.iter_content(1 << 16))
            return
        except requests.RequestException as error:
            status = None if error.response is None else error.response.status_code
            if wait is None or (status is not None and status < 500 and status != HTTPStatus.TOO_MANY_REQUESTS):
                raise
            time.sleep(wait)
