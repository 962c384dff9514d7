"""What every command does around its own work: it takes ``--config``, shows its help, and records how it was run."""

import os
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand

from rtss.cli import console
from rtss.cli.config import beside, read_config
from rtss.cli.help import brief_help, full_help
from rtss.cli.parameters import Parameter, Typed, is_help, is_option, is_read, is_written, with_paths, words
from rtss.output.provenance import CommandLine, is_file, recording, shown_path

# They do not change a result, and the record gives what a configuration file held.
_NOT_RECORDED = ("config", "jobs", "scheduler")


class Command(TyperCommand):
    """The context's ``obj`` is a function that gives every command by name."""

    _line: CommandLine

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        parameters = {each.name: each for each in self.get_params(ctx)}
        parsed = self.make_parser(ctx).parse_args(list(args))[0]
        given = {name: value for name, value in parsed.items() if isinstance(value, str | bool | list)}
        config, written = given.get("config"), {}
        if isinstance(config, str):
            commands = {name: command.params for name, command in ctx.obj().items() if command.params}
            written = read_config(config, str(self.name), commands)
        if any(is_help(parameters[name]) for name in given):
            self._show_help(list(parameters.values()), (written | given).get("model"), "--help-all" in args)
        added = {name: beside(str(config), parameters[name], written[name]) for name in written if name not in given}
        self._line = _command_line(str(self.name), list(parameters.values()), written | given, added | given)
        more = [word for name, value in added.items() for word in words(parameters[name], value)]
        return super().parse_args(ctx, [*more, *args])

    def invoke(self, ctx: Any) -> Any:
        with recording(self._line):
            return super().invoke(ctx)

    def _show_help(self, parameters: Sequence[Parameter], model: Any, everything: bool) -> None:
        about = str(self.name), self.help or "", parameters
        console.show(full_help(*about) if everything else brief_help(*about, model))
        raise typer.Exit


def _command_line(
    command: str, parameters: Sequence[Parameter], written: Mapping[str, Typed], used: Mapping[str, Typed]
) -> CommandLine:
    """``written`` has the values as the user wrote them, and ``used`` with their paths as they will be opened."""
    line, files = ["rtss", command], {}
    for parameter in sorted(parameters, key=is_option):
        if parameter.name not in used or parameter.name in _NOT_RECORDED or is_written(parameter):
            continue
        value = written[parameter.name]
        if is_read(parameter):
            value = with_paths(value, shown_path)
            for name, path in zip(_names(value), map(os.path.expanduser, _names(used[parameter.name])), strict=True):
                if is_file(path):
                    files[f"{name} ({parameter.name})" if name in files else name] = Path(path)
        line += words(parameter, value)
    return CommandLine(shlex.join(line), files)


def _names(value: Typed) -> list[str]:
    return [str(each).partition("::")[0] for each in (value if isinstance(value, list) else [value])]
