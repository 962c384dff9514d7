"""``rtss variants``."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import rtss
from rtss.cli import console
from rtss.cli.flags import MODEL, READING, option, pick
from rtss.cli.job import Job, with_job
from rtss.errors import DataWarning, OptionError, check_level
from rtss.options.tallies import FOR_VARIANTS

_OWN = {
    "variant": option(str, "--variant", "COL", "The column that names the variants. It is required."),
    "baseline": option(str, "--baseline", "NAME", "The variant to compare with; by default the most common."),
    "case_file": option(str, "--case-file", "FILE", "The cases of all variants together, for each one's own Rt."),
}


@with_job(
    reading=pick(READING, FOR_VARIANTS),
    model={**_OWN, **pick(MODEL, ["disease", "generation_time", "delay", "level", "jobs"])},
)
def variants(
    job: Job,
    shares: Annotated[Path | None, typer.Option(metavar="PATH", help="Write the shares by region and day.")] = None,
    rt: Annotated[Path | None, typer.Option(metavar="PATH", help="Write each variant's Rt; needs --case-file.")] = None,
) -> None:
    """Estimate each variant's Rt over the baseline's, and its share, from counts of sequences or typed cases."""
    options = dict(job.model)
    level = {"level": options.pop("level")} if "level" in options else {}
    if "variant" not in options:
        raise OptionError("Name the column of the variants with --variant, as in --variant lineage.")
    if (rt is None) != ("case_file" not in options):
        raise OptionError("For each variant's own Rt give both --case-file FILE, with the cases, and --rt PATH.")
    check_level(level.get("level", 0.9))
    for output in (job.output, shares, rt):
        replace(job, output=output).check_destinations()
    # Each warning is also a note.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        fit = rtss.variants(job.file, **options, **job.reading)
    if job.output is not None or not sys.stdout.isatty():
        console.say(fit.assumptions)
        console.show_notes(fit.notes, "an .xlsx output has them all")
    notes = [fit.assumptions, *map(str, fit.notes)]
    for path, table in ((shares, fit.shares), (rt, fit.rt)):
        if path is not None:
            console.emit(table(**level).reset_index(), path, None, notes)
    console.save_plot(job.plot, lambda: fit.plot(**level))
    console.emit(fit.parameter_table(**level).reset_index(), job.output, lambda: fit.summary(**level), notes)
