"""``rtss report``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import rtss
from rtss.cli import console
from rtss.cli.flags import MODEL, option
from rtss.cli.job import Job, with_job

Page = Annotated[Path, typer.Option("--output", "-o", metavar="PATH", help="The page to write.")]
_PLOT = {"plot": option(Path, "--plot", "PATH", "Also draw the map, or with none the standings: .png, .pdf or .svg.")}


@with_job(files=_PLOT, model=MODEL)
def report(
    job: Job,
    output: Page = Path("report.html"),
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="The page's heading.")] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="DAYS", help="How far to forecast: by default 14, or 62 for monthly reports.")
    ] = None,
    map: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A GeoJSON of the regions, matched by name or code.")
    ] = None,
    previous: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An earlier run's Rt table, to say what has changed.")
    ] = None,
    sequences: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Counts of sequences, to compare variants; needs --variant.")
    ] = None,
    variant: Annotated[
        str | None, typer.Option(metavar="COL", help="The column of --sequences that names the variants.")
    ] = None,
) -> None:
    """Write one self-contained HTML page: standings, a map, Rt, forecasts and the effects of policies."""
    from rtss.api.report_page import REPORT_FORMATS

    replace(job, output=output).check_destinations(formats=REPORT_FORMATS)
    files = {"map": map, "previous": previous, "sequences": sequences}
    estimates = job.run(rtss.report, path=output, title=title, horizon=horizon, variant=variant, **files)
    console.describe(estimates)
    has_map = map is not None or "coordinates" in estimates.options
    console.save_plot(job.plot, (lambda: estimates.plot_map(map)) if has_map else estimates.plot_standings)
    console.say(f"Wrote {output}. Open it in a browser.")
