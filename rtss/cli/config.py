"""``--config FILE``: options in TOML. Those at the top serve every command that takes them, and a table serves one."""

import datetime
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rtss.cli.parameters import Parameter, Typed, is_option, is_read, is_written, long_flag, with_paths
from rtss.errors import OptionError, listing, suggest
from rtss.output.provenance import is_file


def read_config(name: str, command: str, commands: Mapping[str, Sequence[Parameter]]) -> dict[str, Typed]:
    """One command's values by parameter, with paths as the file writes them. Every command's keys are checked."""
    content = _load(name)
    tables = {key: content.pop(key) for key in commands if isinstance(content.get(key), dict)}
    keys = {each: _by_key(parameters) for each, parameters in commands.items()}
    anywhere = {key: parameter for known in keys.values() for key, parameter in known.items()}
    for key, value in content.items():
        if _spelt(key) not in anywhere and isinstance(value, dict):
            raise OptionError(f"{name} has a table [{key}], which is no command. {suggest(key, commands)}")
        if _spelt(key) not in anywhere:
            raise OptionError(f"{name} has the key {key!r}, which is no option. {suggest(key, anywhere)}")
    for each, table in tables.items():
        for key in (key for key in table if _spelt(key) not in keys[each]):
            takers = [other for other in commands if _spelt(key) in keys[other]]
            mend = f"It is one of: {listing(takers)}." if takers else suggest(key, keys[each])
            raise OptionError(f"In {name}, [{each}] has the key {key!r}, which is no option of rtss {each}. {mend}")
    return _values(content, keys[command], name) | _values(tables.get(command, {}), keys[command], name)


def beside(name: str, parameter: Parameter, value: Typed) -> Typed:
    """The value with its paths taken from the folder of the configuration file."""
    if is_written(parameter) or is_read(parameter):
        return with_paths(value, partial(_in_folder, Path(name).expanduser().parent, is_written(parameter)))
    return value


def _in_folder(folder: Path, written: bool, text: str) -> str:
    """What is read may also be a data set, a country or two numbers, which have no extension."""
    path = folder / os.path.expanduser(text)  # noqa: PTH111 (which leaves an unknown ~name as it is)
    return str(path) if written or is_file(path) or re.search(r"\.[A-Za-z]\w*$", text) else text


def _load(name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(name).expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise OptionError(f"Cannot read --config {name}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise OptionError(
            f"{name} is not TOML in UTF-8: {error}. Write an option on each line, as in disease = 'measles', with "
            "texts in single quotes."
        ) from error


def _spelt(key: str) -> str:
    return key.replace("_", "-")


def _by_key(parameters: Sequence[Parameter]) -> dict[str, Parameter]:
    """An option goes by its flag, and by its keyword in Python."""
    usable = [each for each in parameters if each.name != "config"]
    flags = {long_flag(each).lstrip("-"): each for each in usable if is_option(each)}
    return {_spelt(each.name): each for each in usable} | flags


def _values(table: Mapping[str, Any], known: Mapping[str, Parameter], name: str) -> dict[str, Typed]:
    values: dict[str, Typed] = {}
    for key, value in table.items():
        if parameter := known.get(_spelt(key)):
            if parameter.name in values:
                raise OptionError(f"{name} gives {long_flag(parameter)} twice, the second time as {key!r}. Keep one.")
            values[parameter.name] = _typed(parameter, value, f"In {name}, {key}")
    return values


def _typed(parameter: Parameter, value: Any, where: str) -> Typed:
    if is_option(parameter) and parameter.is_flag:
        if not isinstance(value, bool):
            raise OptionError(f"{where} is {value!r}. Give true or false, without quotes.")
        return value
    if parameter.multiple and isinstance(value, dict) and "=" in (parameter.metavar or ""):
        return [f"{key}={_text(each, where)}" for key, each in value.items()]
    items = value if isinstance(value, list) else [value]
    if parameter.multiple:
        return [_text(each, where) for each in items]
    if len(items) != 1 and "," not in (parameter.metavar or ""):
        raise OptionError(f"{where} has {len(items)} values. Give one.")
    return ",".join(_text(each, where) for each in items)


def _text(value: Any, where: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | datetime.date):
        raise OptionError(f"{where} is {value!r}. Give a text, a number or a date, as on the command line.")
    return str(value)
