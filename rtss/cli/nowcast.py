"""``rtss nowcast``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import rtss
from rtss.cli import console
from rtss.cli.flags import MODEL, READING, Quantiles, pick, without
from rtss.cli.job import Job, with_job

Back = Annotated[int, typer.Option(metavar="DAYS", help="Days before the as-of day to give as well.")]
AsOf = Annotated[
    str | None, typer.Option(metavar="DATE|A..B", help="Use only what was known then; a range gives each day in turn.")
]

SaveDelay = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Write the delay that was learned, by region and day.")
]


@with_job(reading=without(READING, "as_of"), model=pick(MODEL, ["holidays", "total", "within"]))
def nowcast(
    job: Job, back: Back = 28, as_of: AsOf = None, quantiles: Quantiles = None, save_delay: SaveDelay = None
) -> None:
    """Give the counts that will eventually be reported for the last dates, as quantiles. Needs --report-date."""
    job.check_destinations()
    replace(job, output=save_delay).check_destinations()
    # The whole file is read, so that the plot can show how the counts turned out.
    panel = job.read()
    result = rtss.nowcast(panel, back=back, as_of=as_of, quantiles=quantiles, **job.model)
    console.show_notes(note for note in result.notes if not note.warning)
    console.save_plot(job.plot, result.plot)
    if save_delay is not None:
        console.emit(result.delay(), save_delay, None)

    def readable() -> str:
        last = result.summary().reset_index().to_string(index=False, float_format="{:,.6g}".format)
        return f"{last}\n\nFor every date and quantile, add -o nowcast.csv."

    console.emit(result.to_frame(), job.output, readable, [str(note) for note in (*panel.notes, *result.notes)])
