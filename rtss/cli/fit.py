"""``rtss fit``."""

from pathlib import Path
from typing import Annotated, Any

import typer

import rtss
from rtss.cli import console
from rtss.cli.flags import MODEL, OUTPUT, option
from rtss.cli.job import Job, with_job
from rtss.errors import OptionError


@with_job(OUTPUT | {"plot": option(Path, "--plot", "PATH", "Draw the invented dates of --placebo.")}, model=MODEL)
def fit(
    job: Job,
    plot_trace: Annotated[Path | None, typer.Option(metavar="PATH", help="Draw a posterior's chains.")] = None,
    plot_density: Annotated[Path | None, typer.Option(metavar="PATH", help="Draw a posterior's densities.")] = None,
) -> None:
    """Estimate a model's parameters, such as the effects of policies."""
    if (plot_trace or plot_density) and (job.model.get("method") != "bayes" or job.model.get("pool") is False):
        raise OptionError("--plot-trace and --plot-density draw one posterior. Give --method bayes, and not --no-pool.")
    if job.plot and "placebo" not in job.model:
        raise OptionError("--plot draws the placebos. Give --placebo 999, or draw Rt with rtss estimate --plot.")
    job.check_destinations(plot_trace, plot_density)
    estimates = job.run(rtss.estimate)
    console.describe(estimates)
    table = estimates.parameter_table(job.model.get("level", 0.95))
    console.say(f"Log-likelihood: {estimates.llf:.8f}")
    console.save_plot(job.plot, lambda: estimates.checks.plot())
    posterior: Any = estimates.pooled or estimates[estimates.regions[0]]
    console.save_plot(plot_trace, lambda: posterior.plot_trace())
    console.save_plot(plot_density, lambda: posterior.plot_density())
    console.emit(table.reset_index(), job.output, estimates.summary, estimates.footnotes())
