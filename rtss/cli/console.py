"""What the commands print: results to standard output; progress, notes and errors to standard error."""

from __future__ import annotations

import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from rtss.api.estimates import Estimates
    from rtss.epidemic.panel import Note
    from rtss.runtime.parallel import Progress

_MOST_REGION_NOTES = 12
_PATIENCE_SECONDS, _REDRAW_SECONDS = 1.0, 0.1
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return _CONTROL_CHARACTERS.sub("\ufffd", text)


def _for_terminal() -> bool:
    """Whether messages may have colours and bars. A log needs neither, and so need not wait for rich to load."""
    return (sys.stderr is not None and sys.stderr.isatty()) or "FORCE_COLOR" in os.environ


def say(text: str, style: str | None = None) -> None:
    if _for_terminal():
        from rich.console import Console

        console = Console(stderr=True, soft_wrap=True)
        console.print(_printable(text), style=style, markup=False, highlight=False, emoji=False)
    elif sys.stderr is not None:
        print(_printable(text), file=sys.stderr, flush=True)


def show(result: object) -> None:
    print(_printable(str(result)))


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}", "yellow")


def show_notes(notes: Iterable[Note], rest: str = "rtss check lists those on the data") -> None:
    """Every general note and the first few on single regions; then the warnings likewise, last so as to be seen."""
    every = list(notes)
    for warning, lead, kind, style in ((False, "", "notes", "dim"), (True, "Warning: ", "warnings", "yellow")):
        general = [note for note in every if note.warning == warning and note.region is None]
        regional = [note for note in every if note.warning == warning and note.region is not None]
        for note in general + regional[:_MOST_REGION_NOTES]:
            say(f"{lead}{note}", style)
        if len(regional) > _MOST_REGION_NOTES:
            say(f"{len(regional) - _MOST_REGION_NOTES:,} more {kind} on single regions: {rest}.", style)


def describe(estimates: Estimates) -> None:
    """The assumptions of a fit, its notes and the regions that it skipped."""
    say(estimates.assumptions)
    if estimates.default_generation_time:
        say(
            "No generation time was given, so Rt assumes one of COVID-19. For another disease give --disease NAME "
            "(rtss diseases lists them) or --generation-time MEAN,SD.",
            "bold yellow",
        )
    show_notes(estimates.fit_notes, "an .xlsx output or rtss report has them all")
    for line in estimates.failure_lines():
        say(line, "yellow")


def save_plot(path: Path | None, draw: Callable[[], Any]) -> None:
    """If there is a path, write there the figure or the axes that ``draw`` returns."""
    from rtss.output.files import write_figure

    if path is not None:
        write_figure(draw().figure, path)
        say(f"Wrote {path}.")


def emit(table: pd.DataFrame, output: Path | None, readable: Any, notes: Iterable[str] = ()) -> None:
    """Write the table to the file; with none, call ``readable`` for a terminal's text, or give a pipe CSV."""
    from rtss.output.files import write_csv, write_table

    if output is not None:
        write_table(table, output, list(notes))
        say(f"Wrote {output} ({len(table):,} rows).")
    elif sys.stdout.isatty():
        show(readable())
    else:
        write_csv(table, sys.stdout)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar that appears once the work has taken a second. A log gets a line for each tenth of long work."""
    began = last_line = time.monotonic()

    def log(description: str, done: int, total: int) -> None:
        nonlocal last_line
        if time.monotonic() - last_line > 5 * _PATIENCE_SECONDS and done > 0 and done % max(total // 10, 1) == 0:
            last_line = time.monotonic()
            say(f"{description}: {done:,} of {total:,}")

    if not _for_terminal():
        yield log
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.TextColumn("{task.description}"), bars.BarColumn(), bars.MofNCompleteColumn())
    # A thread to redraw it would keep the process from being copied for its workers.
    bar = bars.Progress(
        *columns, bars.TimeRemainingColumn(), console=Console(stderr=True), transient=True, auto_refresh=False
    )
    task = bar.add_task("")

    def draw(description: str, done: int, total: int) -> None:
        nonlocal last_line
        bar.update(task, description=description, completed=done, total=total)
        if (now := time.monotonic()) - began > _PATIENCE_SECONDS and now - last_line > _REDRAW_SECONDS:
            last_line = now
            bar.start()
            bar.refresh()

    try:
        yield draw
    finally:
        bar.stop()
