"""What the user says of a file, where it cannot be told from the file itself."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import partial
from math import inf
from typing import Any

from rtss.errors import OptionError, check_choice
from rtss.options.reading import DECLARED

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class FileOptions:
    """The keywords of ``read_panel`` that describe one file."""

    date: tuple[str, ...] = ()
    region: tuple[str, ...] = ()
    cases: str | None = None
    counts: str | None = None
    where: tuple[str, ...] = ()
    layout: str | None = None
    sum_rows: bool = False
    gaps: str | None = None
    weeks: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    header_row: int | None = None
    separator: str | None = None
    encoding: str | None = None
    report_date: str | None = None
    revisions: str | None = None
    measure: str | None = None
    denominator: str | None = None
    rename: tuple[str, ...] = ()
    season_start: int | None = None
    year: int | None = None
    rolling: int | None = None
    max_delay: int | None = None
    site: tuple[str, ...] = ()
    flow: str | None = None

    @classmethod
    def checked(cls, **given: Any) -> "FileOptions":
        """Options from keywords as users write them. None means that one was not given."""
        values = {name: value for name, value in given.items() if value is not None}
        for name, value in values.items():
            check_choice("reading option", name, [field.name for field in fields(cls)])
            declared = DECLARED[name]
            if declared.choices:
                check_choice(name, value, declared.choices)
            convert = as_texts if declared.typed == list[str] else _CONVERSIONS.get(name, declared.typed)
            values[name] = convert(value)
        return cls(**values)

    def given(self) -> dict[str, Any]:
        return {field.name: value for field in fields(self) if (value := getattr(self, field.name)) != field.default}

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """Raise if any of these options was given, since it cannot be used."""
        for name in names:
            if name in self.given():
                raise OptionError(f"{DECLARED[name].flag} cannot be used: {reason}. Leave it out.")


def as_texts(value: Any) -> tuple[str, ...]:
    """One value or several, as a tuple of texts."""
    if value is None:
        return ()
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(str(item) for item in value) if several else (str(value),)


def _separator(value: Any) -> str:
    separator = _SEPARATOR_NAMES.get(str(value), str(value))
    if len(separator) != 1 or separator in '"\r\n':
        raise OptionError(f"separator is {value!r}. Give one character, such as ';', or the word tab.")
    return separator


def _encoding(value: Any) -> str:
    try:
        "".encode(codecs.lookup(str(value)).name)
    except (LookupError, ValueError) as error:
        raise OptionError(f"Unknown encoding {value!r}. Try utf-8, utf-16, cp1252 or shift-jis.") from error
    return str(value)


def _whole_number(name: str, least: int, most: float, wanted: str, value: Any) -> int:
    if not str(value).isdecimal() or not least <= int(value) <= most:
        raise OptionError(f"{name} is {value!r}. Give {wanted}.")
    return int(value)


_CONVERSIONS: dict[str, Any] = {
    "season_start": partial(_whole_number, "season_start", 1, 52, "the number of a week of the year, such as 40"),
    "year": partial(_whole_number, "year", 1800, 2200, "a year of four digits"),
    "rolling": partial(_whole_number, "rolling", 1, 62, "the days in each sum or mean, from 1 to 62"),
    "max_delay": partial(_whole_number, "max_delay", 0, inf, "a number of days"),
    "separator": _separator,
    "encoding": _encoding,
    "header_row": partial(_whole_number, "header_row", 1, inf, "the number of a row, counting from 1"),
}
