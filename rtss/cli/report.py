"""``rtss report``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import rtss
from rtss.cli import console
from rtss.cli.flags import MODEL
from rtss.cli.job import Job, with_job

Page = Annotated[Path, typer.Option("--output", "-o", metavar="PATH", help="The page to write.")]


@with_job(files={}, model=MODEL)
def report(
    job: Job,
    output: Page = Path("report.html"),
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="DAYS", help="How far to forecast: by default 14, or 62 for monthly reports.")
    ] = None,
) -> None:
    """Write one self-contained HTML page: standings, Rt, forecasts and the effects of policies."""
    from rtss.api.report_page import REPORT_FORMATS

    replace(job, output=output).check_destinations(formats=REPORT_FORMATS)
    console.describe(job.run(rtss.report, path=output, title=title, horizon=horizon))
    console.say(f"Wrote {output}. Open it in a browser.")
