"""The ``rtss`` command. Its modules import the library only inside functions, so that ``--help`` is quick."""

import atexit
import errno
import gc
import os
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from rtss.cli import console
from rtss.cli.command import Command
from rtss.cli.repeats import warn_of_repeated_delays
from rtss.errors import RtssError

_UNWRITABLE = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT, errno.EPIPE)
# Each is the function of that name in the module of that name, but for the last, which is a group of commands.
_COMMANDS = (
    *("report", "estimate", "fit", "policy", "nowcast", "forecast", "backtest", "variants", "delay"),
    *("check", "diseases", "data"),
)
# About so many objects are made by loading pandas, scipy and numba.
_OBJECTS_OF_LIBRARIES = 250_000


def _app(arguments: list[str]) -> typer.Typer:
    """The application with only the command that is asked for, since each takes time to build; or else with all."""
    app = typer.Typer(
        callback=_top,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help", "--help-all"], "obj": _every_command},
    )
    for name in [name for name in arguments[:1] if name in _COMMANDS] or _COMMANDS:
        module = import_module(f"rtss.cli.{name}")
        if name == "data":
            app.add_typer(module.app, name=name)
        else:
            app.command(cls=Command)(getattr(module, name))
    return app


def _every_command() -> dict[str, Any]:
    group: Any = typer.main.get_command(_app([]))
    return group.commands


def _print_version(asked: bool) -> None:
    if asked:
        import rtss

        print(f"rtss {rtss.__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """The reproduction number Rt from case counts, and how policies shift it.

    Try: rtss report example -o report.html
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command. A mistake in the input exits with 2, and Ctrl-C with 130."""
    if arguments is None:
        _spare_the_collector()
    # Regions run side by side, and each one's algebra is too small to gain from threads of its own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["MPLBACKEND"] = "Agg"
    if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    with warnings.catch_warnings():
        warnings.showwarning = console.show_warning
        try:
            _run(arguments)
        except RtssError as error:
            console.say(f"Error: {error}", "red")
            sys.exit(2)


def _spare_the_collector() -> None:
    """Keep the libraries' objects from being searched for garbage, as they load and at exit. That takes half a second.

    Only for a process that is the command's own.
    """
    usual = gc.get_threshold()

    def set_aside(*_: object) -> None:
        gc.freeze()
        gc.set_threshold(*usual)
        gc.callbacks.remove(set_aside)

    gc.set_threshold(_OBJECTS_OF_LIBRARIES)
    gc.callbacks.append(set_aside)
    atexit.register(gc.freeze)


def _run(arguments: list[str] | None) -> None:
    warn_of_repeated_delays(sys.argv[1:] if arguments is None else arguments)
    try:
        try:
            _app(sys.argv[1:] if arguments is None else arguments)(arguments, prog_name="rtss")
        finally:
            sys.stdout.flush()
    except OSError as error:
        if error.errno not in _UNWRITABLE:
            raise
        from rtss.output.files import write_error

        # Or Python would try to write the rest as it exits, and fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise write_error("the output", error) from error
