"""Options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

Command = Callable[..., None]
Group = Mapping[str, Any]

File = Annotated[
    str,
    typer.Argument(metavar="FILE", help="A case file, - for standard input, or a data set's name, such as example."),
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="PATH", help="Write here, in the format of the extension."),
]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="PATH", help="Draw it, as .png, .pdf or .svg.")]


def option(kind: Any, flag: str, metavar: str | None, text: str, panel: str) -> Any:
    """The annotation of an option that is None unless the user gives it, so the library keeps the defaults."""
    return Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)]


def pick(group: Group, names: Collection[str]) -> Group:
    return {name: group[name] for name in names}


def with_options(**groups: Group) -> Callable[[Command], Command]:
    """Add groups of options to a command, which gets those that the user gave as one dict for each group.

    ``@with_options(reading=READING)`` on ``def check(file: File, reading: dict[str, Any])``.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            for name, group in groups.items():
                values = {keyword: given.pop(keyword) for keyword in group}
                given[name] = {keyword: value for keyword, value in values.items() if value not in (None, [])}
            command(**given)

        keyword_only = inspect.Parameter.KEYWORD_ONLY
        own = [
            parameter.replace(kind=keyword_only)
            for parameter in inspect.signature(command, eval_str=True).parameters.values()
            if parameter.name not in groups
        ]
        shared = [
            inspect.Parameter(keyword, keyword_only, default=None, annotation=annotation)
            for group in groups.values()
            for keyword, annotation in group.items()
        ]
        run.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
        return run

    return decorate
