"""``rtss forecast``."""

from typing import Annotated, Any

import typer

from rtss.cli import console
from rtss.cli.flags import MODEL, Quantiles, option, without
from rtss.cli.job import Job, with_job
from rtss.errors import OptionError, check_choice

Horizon = Annotated[int, typer.Option(metavar="DAYS", help="Days to look ahead.")]
Samples = Annotated[
    int,
    typer.Option(metavar="N", help="Write N sample paths for each region, in the place of quantiles; for a hub, both."),
]
Format = Annotated[str, typer.Option("--format", metavar="table|hub", help="hub writes a hubverse submission.")]
FORECAST_MODEL = without(MODEL, "level")
_HUB = {
    "hub_target": option(
        str, "--hub-target", "NAME", "The hub's name for a weekly total. Default: wk inc case.", "Hub"
    ),
    "reference_date": option(
        str, "--reference-date", "DATE", "The last day of horizon 0. Default: seven days after the data.", "Hub"
    ),
}


@with_job(model=FORECAST_MODEL, hub=_HUB)
def forecast(
    job: Job,
    hub: dict[str, Any],
    horizon: Horizon = 14,
    quantiles: Quantiles = None,
    samples: Samples = 0,
    form: Format = "table",
) -> None:
    """Forecast counts and Rt, as quantiles or sample paths. With --end or --as-of, forecast from that day."""
    from rtss.api.estimation import estimate_to_forecast
    from rtss.prediction.forecasts import Request
    from rtss.prediction.forecasts.result import readable_number

    check_choice("format", form, ("table", "hub"))
    for_hub = form == "hub"
    if hub and not for_hub:
        raise OptionError("--hub-target and --reference-date describe a hub's submission. Add --format hub.")
    request = Request.checked(horizon, "hub" if for_hub and quantiles is None else quantiles, samples)
    job.check_destinations()
    estimates = job.run(estimate_to_forecast)
    console.describe(estimates)
    result = estimates.forecast(horizon, quantiles=request.levels, samples=samples)
    console.show_notes(result.notes, "an .xlsx output has them all")
    for region, reason in result.failures.items():
        console.say(f"No forecast for {region}: {reason}", "yellow")
    table = result.to_hub(**hub) if for_hub else result.samples() if samples else result.to_frame()
    console.save_plot(job.plot, result.plot)

    def readable() -> str:
        weeks = result.overview().reset_index().to_string(index=False, float_format=readable_number)
        return f"{weeks}\n\n{result.label()}. For the whole table, add -o forecast.csv."

    console.emit(table, job.output, readable, [*estimates.footnotes(), *map(str, result.notes)])
