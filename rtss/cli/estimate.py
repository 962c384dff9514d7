"""``rtss estimate``."""

from typing import Annotated

import typer

import rtss
from rtss.cli import console
from rtss.cli.flags import MODEL, flag
from rtss.cli.job import Job, with_job
from rtss.errors import OptionError
from rtss.options import DECLARED

_ON_SCREEN = ["date", "rt", "lower_90", "upper_90", "prob_growing", "trend", "recent_cases", "last_case"]


@with_job(model=MODEL | {"by": flag(DECLARED["by"])})
def estimate(
    job: Job,
    standings: Annotated[
        bool, typer.Option("--standings", help="Write and draw only each region's latest Rt and recent cases.")
    ] = False,
    without: Annotated[
        str | None, typer.Option(metavar="POLICY", help="Add Rt had this policy never been in force.")
    ] = None,
) -> None:
    """Estimate Rt for each region and day."""
    if standings and (without is not None or job.model.keys() & {"level", "by"}):
        raise OptionError(
            "--standings has the last day's Rt as it was, with 50% and 90% intervals. Leave out --without, --level "
            "and --by."
        )
    job.check_destinations()
    estimates = job.run(rtss.estimate)
    table = estimates.standings() if standings else estimates.rt(without=without)
    # After the table, which has checked each region's fit on the way.
    console.describe(estimates)
    console.save_plot(job.plot, estimates.plot_standings if standings else lambda: estimates.plot(without=without))

    def readable() -> str:
        from rtss.epidemic.trends import NO_CASES

        shown = (table if standings else estimates.standings())[_ON_SCREEN].reset_index()
        # With no recent case to go by, Rt is little more than its prior.
        shown.loc[shown["trend"] == NO_CASES, _ON_SCREEN[1:5]] = float("nan")
        amounts = {"recent_cases": "{:,.7g}".format}
        latest = shown.to_string(index=False, float_format="{:.2f}".format, formatters=amounts, na_rep="-")
        return f"{latest}\n\nThis is the latest Rt. For every day, add -o rt.csv."

    console.emit(table.reset_index(), job.output, readable, estimates.footnotes())
