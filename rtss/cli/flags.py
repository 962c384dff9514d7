"""The library's options as flags, in groups that commands share. A group's keys are the library's keywords."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from rtss.models import model_names
from rtss.options import DECLARED, reading
from rtss.options.declaring import Option

Command = Callable[..., Any]
Group = Mapping[str, Any]

# One wide entry would squeeze the help of every option in its panel.
_WIDEST_METAVAR = 15


def option(kind: Any, flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    """The annotation of an option that is None unless the user gives it, so the library keeps the defaults."""
    return Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)]


def flag(declared: Option) -> Any:
    """The annotation that gives a command this option."""
    metavar = declared.metavar or "|".join(declared.choices) or None
    text = declared.description + " Repeatable." * (declared.typed == list[str])
    if declared.choices and len(metavar or "") > _WIDEST_METAVAR:
        metavar, text = "KIND", f"{text} One of {', '.join(declared.choices)}."
    return option(declared.typed, declared.flag, metavar, text, declared.heading)


def pick(group: Group, names: Collection[str]) -> Group:
    return {name: group[name] for name in names}


def without(group: Group, *names: str) -> Group:
    return {name: annotation for name, annotation in group.items() if name not in names}


OUTPUT = {
    "output": Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PATH", help="Write here, in the format of the extension.")
    ]
}
OUTPUT_AND_PLOT = OUTPUT | {"plot": option(Path, "--plot", "PATH", "Draw it, as .png, .pdf or .svg.")}
READING = {keyword: flag(declared) for keyword, declared in reading.DECLARED.items()}
MODEL = {
    "model": option(str, "--model", "NAME", f"One of {', '.join(model_names())}. Default: renewal.", "Model"),
    # Values cannot be typed, and only rtss estimate has rows to choose.
    **{keyword: flag(declared) for keyword, declared in without(DECLARED, "by").items() if declared.typed},
}
Quantiles = Annotated[
    str | None, typer.Option(metavar="hub|P,P,...", help="The quantiles' levels. hub gives the forecast hubs' 23.")
]


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The model's options as Python takes them."""
    parsed = dict(given)
    for name in given.keys() & DECLARED.keys():
        if parse := DECLARED[name].parse:
            parsed[name] = parse(DECLARED[name].flag, given[name])
    return parsed


def with_flags(command: Command, own: Collection[inspect.Parameter], **groups: Group) -> Command:
    """The command as typer takes it: with the groups' flags, and then its own parameters.

    It is called with its own, and with a dict for each group, of the options that the user gave.
    """

    @functools.wraps(command)
    def run(**given: Any) -> Any:
        for name, group in groups.items():
            values = {keyword: given.pop(keyword) for keyword in group}
            given[name] = {keyword: value for keyword, value in values.items() if value not in (None, [])}
        return command(**given)

    keyword_only = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter(keyword, keyword_only, default=None, annotation=annotation)
        for group in groups.values()
        for keyword, annotation in group.items()
    ]
    parameters += [parameter.replace(kind=keyword_only) for parameter in own]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
