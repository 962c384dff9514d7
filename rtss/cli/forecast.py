"""``rtss forecast``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtss.cli import console
from rtss.cli.flags import MODEL, Quantiles, option, without
from rtss.cli.job import Job, with_job
from rtss.errors import OptionError, check_choice

if TYPE_CHECKING:
    from rtss.api.estimates import Estimates
    from rtss.epidemic.panel import Panel

Horizon = Annotated[
    int | None, typer.Option(metavar="DAYS", help="Days to look ahead. Default: 14, or as far as the hub asks.")
]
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
        str, "--reference-date", "DATE", "The date of the hub's round. Default: the first after the data.", "Hub"
    ),
}


@with_job(model=FORECAST_MODEL, hub=_HUB)
def forecast(
    job: Job,
    hub: dict[str, Any],
    horizon: Horizon = None,
    quantiles: Quantiles = None,
    samples: Samples = 0,
    form: Format = "table",
) -> None:
    """Forecast counts and Rt, as quantiles or sample paths. With --end or --as-of, forecast from that day."""
    from rtss.api.estimation import estimate_to_forecast
    from rtss.prediction.forecasts import Request
    from rtss.prediction.forecasts.hubs import USUAL_TARGET, Round, reporting_weekday
    from rtss.prediction.forecasts.result import readable_number

    check_choice("format", form, ("table", "hub"))
    for_hub = form == "hub"
    if hub and not for_hub:
        raise OptionError("--hub-target and --reference-date describe a hub's submission. Add --format hub.")
    quantiles = "hub" if for_hub and quantiles is None else quantiles
    request = Request.checked(14 if horizon is None else horizon, quantiles, samples)
    job.check_destinations()
    if "report_date" in job.reading and "end" in job.reading:
        job.reading.setdefault("as_of", job.reading["end"])

    def fit(panel: Panel, **options: Any) -> Estimates:
        """What the file shows to be impossible is refused before the long work."""
        nonlocal request
        if for_hub:
            last = panel.counts.index.levels[1][-1]
            target = hub.get("hub_target", USUAL_TARGET)
            days = Round.after(last, reporting_weekday(panel), target, hub.get("reference_date")).days_after(last)
            request = Request.checked(horizon or max(days, 1), quantiles, samples)
        request.check_size(len(panel.regions))
        return estimate_to_forecast(panel, **options)

    estimates = job.run(fit)
    console.describe(estimates)
    result = estimates.forecast(request.horizon, quantiles=request.levels, samples=samples)
    console.show_notes(result.notes, "an .xlsx output has them all")
    for region, reason in result.failures.items():
        console.say(f"No forecast for {region}: {reason}", "yellow")
    table = result.to_hub(**hub) if for_hub else result.samples() if samples else result.to_frame()
    if for_hub and job.output is not None and job.output.suffix.lower() == ".parquet":
        table = table.astype(dict.fromkeys(table.select_dtypes("datetime"), "date32[pyarrow]"))
    console.save_plot(job.plot, result.plot)

    def readable() -> str:
        tables = [
            f"{result.overview(target).reset_index().to_string(index=False, float_format=readable_number)}\n\n"
            f"{result.label(target)}."
            for target in result.main_targets
        ]
        return "\n\n".join(tables) + " For the whole table, add -o forecast.csv."

    console.emit(table, job.output, readable, [*estimates.footnotes(), *map(str, result.notes)])
