"""``rtss delay``."""

import sys
import warnings
from typing import Annotated, Any

import typer

import rtss
from rtss.cli import console
from rtss.cli.flags import READING, option, pick
from rtss.cli.job import Job, with_job
from rtss.errors import DataWarning, check_level
from rtss.options.tallies import FOR_DELAYS

# These options have a meaning of their own here.
_DATES = {
    "date": option(str, "--date", "COL", "The column of the earlier dates, such as onsets."),
    "report_date": option(str, "--report-date", "COL", "The column of the later dates, such as reports."),
    "as_of": option(str, "--as-of", "DATE", "The day up to which the file holds all reports; by default its last."),
    "start": option(str, "--start", "DATE", "Use cases whose earlier date is this day or later."),
    "end": option(str, "--end", "DATE", "Use cases whose earlier date is this day or earlier."),
}


@with_job(reading={**pick(READING, FOR_DELAYS), **_DATES})
def delay(
    job: Job,
    family: Annotated[
        str | None, typer.Option(metavar="NAME", help="gamma, lognormal or weibull; by default that which fits best.")
    ] = None,
    level: Annotated[float, typer.Option(metavar="P", help="What the intervals hold.")] = 0.95,
) -> None:
    """Estimate a delay or a serial interval from pairs of dates, as the table that --delay reads."""
    check_level(level)
    job.check_destinations()
    reading: dict[str, Any] = {"date": None, "report_date": None} | job.reading
    # Each warning is also a note.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        fit = rtss.delay(job.file, family=family, **reading)
    lines = [
        f"The {term} is {row.estimate:.3g} days ({level:.0%} interval {row.lower:.3g} to {row.upper:.3g})."
        for term, row in fit.parameter_table(level).iterrows()
    ]
    lines = [fit.assumptions, *lines, f"As an option: {fit.spec}"]
    if job.output is not None or not sys.stdout.isatty():
        console.say("\n".join(lines))
        console.show_notes(fit.notes)
    console.save_plot(job.plot, lambda: fit.plot(level=level))
    console.emit(fit.to_frame(), job.output, lambda: fit.summary(level), [*lines, *map(str, fit.notes)])
