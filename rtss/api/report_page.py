"""What goes into the report: estimates, forecasts and policy effects."""

from __future__ import annotations

import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtss.api.estimates import Estimates
from rtss.api.estimation import estimate_to_forecast, model_options, to_panel
from rtss.epidemic.delays import as_generation_time
from rtss.epidemic.panel import Note, Panel
from rtss.errors import DataError, DataWarning, FitError, OptionError
from rtss.output.files import atomic_path, check_destination
from rtss.output.report_html import Caution, PolicyPart, inline_image, pack_region, render_report
from rtss.output.shown_counts import shown_counts
from rtss.prediction.forecasts import check_horizon
from rtss.runtime.parallel import Progress

REPORT_FORMATS = (".html", ".htm")
_ONLY_FOR_REGRESSION = ("policy_lag", "covariates", "exog", "fill", "feedback", "date_effects", "placebo")
_ALSO_FOR_REGRESSION = ("gamma", "generation_time", "disease", "delay", "population", "tests", "zeros", "seed")


def report(
    data: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    horizon: int | None = None,
    policies: str | Sequence[str] = (),
    progress: Progress | None = None,
    **options: Any,
) -> Estimates:
    """Write one self-contained HTML page: standings, each region's Rt, fit and forecast, and policy effects.

    The page begins with whatever should stop a reader from trusting it. It needs no network, so it can be mailed.

    Parameters
    ----------
    data : Panel, Series, DataFrame or path
        A panel, a dated Series of new counts, or whatever ``read_panel`` reads with no options.
    path : str or path
        The page to write, ending in ``.html``. A failed run leaves an earlier page as it was.
    title : str, optional
        The page's heading.
    horizon : int, optional
        The days to forecast: by default 14, or 62 for monthly reports.
    policies : str or list of str, optional
        Columns of start dates, or ``"START..END"``. They go to a ``PolicyRegression`` with date effects and
        feedback, and to its event studies; so do ``policy_lag``, ``covariates``, ``fill``, ``placebo``,
        ``date_effects`` and ``feedback``. The Rt on show is estimated without them.
    progress : callable, optional
        Called with a description of the work, the steps done and the steps in all.
    **options
        Those of ``estimate``, such as ``disease="influenza"`` or ``model="growth"``.

    Returns
    -------
    Estimates
        The estimates on the page.

    Examples
    --------
    >>> import rtss
    >>> estimates = rtss.report("example-weekly", "influenza.html", disease="influenza")
    >>> estimates.standings().loc[["Plains", "Coast"], "trend"].tolist()
    ['growing', 'declining']
    """
    check_destination(path, REPORT_FORMATS)
    panel = to_panel(data)
    horizon = _usual_horizon(panel) if horizon is None else horizon
    check_horizon(horizon)
    effects: list[PolicyPart] = []
    if policies:
        regression, options = _share_options(options)
        effects = _policy_parts(panel, [policies] if isinstance(policies, str) else list(policies), regression)
    estimates = estimate_to_forecast(panel, progress=progress, **options)
    page = _page(estimates, title, horizon, effects, progress)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return estimates


def _usual_horizon(panel: Panel) -> int:
    """Two weeks, or two of the longest months where reports are monthly."""
    covers = panel.counts["covers"][panel.counts["cases"].notna()]
    return 62 if covers.median() >= 28 else 14


def _page(
    estimates: Estimates, title: str | None, horizon: int, effects: list[PolicyPart], progress: Progress | None
) -> str:
    panel, notes = estimates.panel, defaultdict(list)
    for note in estimates.notes:
        notes[note.region].append(note)
    try:
        forecast = estimates.forecast(horizon)
        for note in forecast.notes:
            notes[note.region].append(note)
        for region, reason in forecast.failures.items():
            notes[region].append(Note(f"No forecast: {reason}", region))
    except (OptionError, FitError) as error:
        forecast = None
        notes[None].append(Note(f"No forecasts: {error}"))
    standings, packed, has_long_reports = estimates.standings().dropna(subset="rt"), [], False
    for region in standings.index:
        ahead = None
        if forecast is not None and region not in forecast.failures:
            ahead = forecast.past(region), forecast.fan(region)
        table = estimates[region].rt(estimates.level)
        counts = shown_counts(table, panel.measure)
        has_long_reports |= counts.usual_days > 1
        packed.append(pack_region(region, table, counts, ahead, notes[region]))
        if progress is not None:
            progress("Writing the report", len(packed), len(standings))
    return render_report(
        standings,
        packed,
        title=title or "Is the epidemic growing?",
        source=Path(panel.source).name,
        simulated=panel.simulated,
        is_rate=panel.measure == "rate",
        has_long_reports=has_long_reports,
        forecast_label="" if forecast is None else forecast.label(),
        has_nowcast="nowcast" in table,
        assumptions=estimates.assumptions,
        default_generation_time=estimates.default_generation_time,
        cautions=_cautions(estimates),
        level=estimates.level,
        notes=[note.text for note in notes[None] if not note.warning],
        failures=estimates.failure_lines(),
        skipped=len(estimates.failures),
        effects=effects,
    )


def _cautions(estimates: Estimates) -> list[Caution]:
    """Each warning once, with the regions on show that have it; the most widely shared first."""
    regions: dict[str, list[str | None]] = defaultdict(list)
    for note in estimates.notes:
        if note.warning and note.region not in estimates.failures:
            regions[note.text].append(note.region)
    cautions = [Caution(text, () if None in names else list(map(str, names))) for text, names in regions.items()]
    return sorted(cautions, key=lambda caution: -len(caution.regions))


def _share_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the regression, and those of the model of Rt."""
    model = options.get("model", "renewal")
    regression = {name: options[name] for name in _ONLY_FOR_REGRESSION + _ALSO_FOR_REGRESSION if name in options}
    not_for_model = _ONLY_FOR_REGRESSION + ("delay",) * ("delay" not in model_options(model))
    if model == "renewal" and options.get("generation_time") is None and options.get("disease") is None:
        # One generation time for the whole page: the regression's own default is another.
        regression["generation_time"] = as_generation_time(None)
    return regression, {name: value for name, value in options.items() if name not in not_for_model}


def _policy_parts(panel: Panel, policies: list[str], options: dict[str, Any]) -> list[PolicyPart]:
    from rtss.output.style import figure_of
    from rtss.policy import regression_table
    from rtss.policy.regression import credible_fit

    results = credible_fit(panel, policies=policies, **options)
    table = regression_table({"Rt": results}, scale="r").as_html()
    parts = [PolicyPart("Change in Rt with each policy", table, doubts=results.doubts)]
    for policy in policies:
        name = policy if policy in results.params else policy.rpartition("..")[0]
        heading = f"Before and after {name}"
        try:
            study = results.event_study(name)
        except (DataError, FitError, OptionError) as error:
            warnings.warn(f"No event study of {name}: {error}", DataWarning, stacklevel=3)
            parts.append(PolicyPart(heading, failure=str(error)))
        else:
            parts.append(PolicyPart(heading, study.summary().as_html(), inline_image(figure_of(study.plot()))))
    return parts
