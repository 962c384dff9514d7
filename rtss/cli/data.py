"""``rtss data list`` and ``rtss data get``."""

import os
import shutil
from pathlib import Path
from typing import Annotated

import typer

from rtss.cli import console
from rtss.reading import datasets

app = typer.Typer(no_args_is_help=True, help="The named data sets, which any command takes as its FILE.")


@app.command("list")
def list_data_sets() -> None:
    """Show the data sets, with their credit and terms."""
    for name, data_set in datasets.DATA_SETS.items():
        lines = [name, data_set.description, data_set.credit, f"Terms: {data_set.terms}"]
        if data_set.url:
            path = datasets.cache_path(name)
            lines += [f"From {data_set.url}", f"Cached at {path}" if path.exists() else "Not downloaded yet"]
        console.show("\n    ".join(lines) + "\n")


@app.command("get")
def get(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from rtss data list.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="PATH", help="Save a copy here.")] = None,
) -> None:
    """Download a data set into the cache and print its path. An example is written as a table."""
    from rtss.output.files import TABLE_FORMATS, atomic_path, check_destination

    data_set = datasets.find(name)
    if output is not None:
        check_destination(output, [Path(data_set.url).suffix] if data_set.url else TABLE_FORMATS)
    console.say(f"{data_set.credit} Terms: {data_set.terms}")
    found = datasets.open_data_set(name)
    if not isinstance(found, Path):
        console.emit(found, output, lambda: f"{found}\n\nTo save it, add -o {name}.csv.", [data_set.credit])
    elif output is None:
        console.show(found)
    else:
        with atomic_path(output) as temporary:
            shutil.copyfile(found, temporary)
            # The time of the download tells which periods had not ended.
            os.utime(temporary, (found.stat().st_atime, found.stat().st_mtime))
        console.say(f"Wrote {output}.")
