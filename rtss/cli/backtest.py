"""``rtss backtest``."""

from collections import Counter
from typing import Annotated

import typer

import rtss
from rtss.cli import console
from rtss.cli.forecast import FORECAST_MODEL
from rtss.cli.job import Job, with_job

Origins = Annotated[
    str | None,
    typer.Option(metavar="A..B|A,B,...", help="The days to forecast from. Default: ten, over the last two thirds."),
]
Horizon = Annotated[int, typer.Option(metavar="DAYS", help="Days to look ahead.")]
Every = Annotated[int | None, typer.Option(metavar="DAYS", help="The days between origins. Default, in a range: 7.")]


@with_job(model=FORECAST_MODEL)
def backtest(job: Job, horizon: Horizon = 14, origins: Origins = None, every: Every = None) -> None:
    """Score the forecasts that a model would have made, beside a flat forecast. -o writes every forecast's score."""
    job.check_destinations()
    result = job.run(rtss.backtest, origins=origins, horizon=horizon, every=every)
    for reason, times in Counter(result.skipped.values()).most_common(3):
        console.say(f"Skipped {times:,} at the longest horizon: {reason}", "yellow")
    console.save_plot(job.plot, result.plot)
    table = result.by_horizon().reset_index()
    meaning = (
        "wis is the weighted interval score on log(1 + total). A relative_wis below 1 beats the flat forecast.\n"
        "covered_50 and covered_90 should be near 0.5 and 0.9."
    )

    def readable() -> str:
        return f"{table.to_string(index=False, float_format='{:.3f}'.format)}\n\n{meaning}"

    if job.output is not None:
        console.say(readable())
    console.emit(table if job.output is None else result.details.reset_index(), job.output, readable, [meaning])
