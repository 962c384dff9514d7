"""What the help, the configuration file and the record of a run need to know of a command's parameters."""

from collections.abc import Callable, Iterator
from typing import Any

# Of click, or of the copy that later versions of typer hold.
Parameter = Any
# Texts as typed, or whether a switch is on.
Typed = str | bool | list[str]


def is_option(parameter: Parameter) -> bool:
    return parameter.param_type_name == "option"


def is_help(parameter: Parameter) -> bool:
    return "--help" in parameter.opts


def long_flag(parameter: Parameter) -> str:
    return max(parameter.opts, key=len)


def is_written(parameter: Parameter) -> bool:
    return parameter.metavar == "PATH"


def is_read(parameter: Parameter) -> bool:
    """Whether its value may name a file to read."""
    return "FILE" in (parameter.metavar or "").split("|")


def with_paths(value: Typed, change: Callable[[str], str]) -> Typed:
    """The value with each file's name changed. A joined file's own options follow its name and ``::``."""
    if isinstance(value, list):
        return [str(with_paths(each, change)) for each in value]
    name, mark, rest = str(value).partition("::")
    return change(name) + mark + rest


def words(parameter: Parameter, value: Typed) -> Iterator[str]:
    """What a user would type to give the parameter this value."""
    if isinstance(value, bool):
        yield from [long_flag(parameter)] if value else parameter.secondary_opts[:1]
        return
    for text in value if isinstance(value, list) else [value]:
        yield from [long_flag(parameter), text] if is_option(parameter) else [text]
