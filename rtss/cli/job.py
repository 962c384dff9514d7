"""What every command that reads a file is given, and the steps that they share."""

from __future__ import annotations

import functools
import inspect
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

import rtss
from rtss.cli import console
from rtss.cli.flags import OUTPUT_AND_PLOT, READING, Command, Group, keywords, option, with_flags
from rtss.errors import OptionError
from rtss.output.provenance import note_panel

Result = TypeVar("Result")
File = Annotated[
    str,
    typer.Argument(metavar="FILE", help="A case file, - for standard input, or a data set's name, such as example."),
]
_CONFIG = option(str, "--config", "FILE", "Options in TOML, which the command line overrides.")


@dataclass(frozen=True)
class Job:
    """The file, the options of reading and of the model that the user gave, and where the results go."""

    file: str
    reading: dict[str, Any]
    model: dict[str, Any] = field(default_factory=dict)
    output: Path | None = None
    plot: Path | None = None

    def check_destinations(self, *other_plots: Path | None, formats: Collection[str] | None = None) -> None:
        """Refuse, before any long work, a file that cannot be written or that would replace an input."""
        from rtss.output.files import FIGURE_FORMATS, TABLE_FORMATS, check_destination

        if (output := self.output) is not None:
            check_destination(output, formats or TABLE_FORMATS)
            if output.exists() and any(Path(name).exists() and output.samefile(name) for name in self._inputs()):
                raise OptionError(f"{output} is an input, and writing there would lose it. Choose another name.")
        for plot in filter(None, (self.plot, *other_plots)):
            check_destination(plot, FIGURE_FORMATS)

    def _inputs(self) -> list[str]:
        """Every argument that may name an input file."""
        values = [*self.reading.values(), *self.model.values()]
        texts = [text for value in values for text in (value if isinstance(value, list) else [value])]
        return [self.file, *(text.partition("::")[0] for text in texts if isinstance(text, str) and len(text) < 250)]

    def read(self) -> rtss.Panel:
        with warnings.catch_warnings(record=True) as caught:
            panel = rtss.read_panel(self.file, **self.reading)
        note_panel(panel)
        # A warning is also a note, and is shown once.
        warned = dict.fromkeys(str(warning.message) for warning in caught)
        console.show_notes(note for note in panel.notes if note.text not in warned)
        for text in warned:
            console.show_warning(text)
        return panel

    def run(self, function: Callable[..., Result], **more: Any) -> Result:
        """Call a function such as ``rtss.estimate`` with the panel and the model's options, under a progress bar."""
        options, panel = keywords(self.model), self.read()
        with console.progress_bar() as progress:
            return function(panel, progress=progress, **options, **more)


def with_job(files: Group = OUTPUT_AND_PLOT, reading: Group = READING, **groups: Group) -> Callable[[Command], Command]:
    """Make a command of a function whose first parameter is a ``Job``, which also takes the group ``model``.

    Any other group goes to the parameter of its name.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(file: str, files: dict[str, Path], reading: dict[str, Any], **own: Any) -> None:
            del own["config"]  # Its options have come as flags.
            command(Job(file, reading, own.pop("model", {}), **files), **own)

        job, *others = inspect.signature(command, eval_str=True).parameters.values()
        own = [job.replace(name="file", annotation=File), *(each for each in others if each.name not in groups)]
        own.append(inspect.Parameter("config", job.KEYWORD_ONLY, default=None, annotation=_CONFIG))
        return with_flags(run, own, files=files, reading=reading, **groups)

    return decorate
