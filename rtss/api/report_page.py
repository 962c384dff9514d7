"""What goes into the report: estimates, forecasts and policy effects."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from rtss.api.estimates import Estimates
from rtss.api.estimation import estimate_to_forecast, model_options, to_panel
from rtss.api.previous_run import Previous, read_previous
from rtss.api.report_parts import page, report_days
from rtss.api.report_variants import variant_section
from rtss.api.variant_results import VariantResults
from rtss.covariates.policies import parse_policies
from rtss.epidemic.delays import as_generation_time
from rtss.epidemic.panel import Panel
from rtss.epidemic.totals import find_total
from rtss.errors import OptionError
from rtss.output.files import atomic_path, check_destination
from rtss.output.geojson import MapSource
from rtss.output.maps import region_map
from rtss.prediction.forecasts import check_horizon
from rtss.runtime.parallel import Progress

REPORT_FORMATS = (".html", ".htm")
_ONLY_FOR_REGRESSION = (
    "policy_lag",
    "covariates",
    "exog",
    "fill",
    "feedback",
    "feedback_on",
    "date_effects",
    "placebo",
)
_ALSO_FOR_REGRESSION = ("gamma", "generation_time", "disease", "delay", "population", "tests", "zeros", "seed")


def report(
    data: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    horizon: int | None = None,
    policies: str | Sequence[str] = (),
    map: MapSource | None = None,
    previous: Previous | None = None,
    sequences: Any = None,
    variant: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Estimates:
    """Write one self-contained HTML page: standings, a map, each region's Rt and forecast, and policy effects.

    It begins with where the epidemic grows, and with whatever should stop a reader from trusting that. It needs no
    network, so it can be mailed.

    Parameters
    ----------
    data : Panel, Series, DataFrame or path
        A panel, a dated Series of new counts, or whatever ``read_panel`` reads with no options.
    path : str or path
        The page to write, ending in ``.html``. A failed run leaves an earlier page as it was.
    title : str, optional
        The page's heading.
    horizon : int, optional
        The days to forecast: by default 14, or 62 for monthly reports. The page shows whole weeks or months.
    policies : str or list of str, optional
        Columns of start dates, or ``"START..END"``. They go to a ``PolicyRegression`` with date effects and
        feedback, and to its event studies; so do ``policy_lag``, ``covariates``, ``fill``, ``placebo``,
        ``date_effects`` and ``feedback``. The Rt on show is estimated without them. One that starts or ends
        after the data is a scenario in the forecast. With their effects in ``fix``, there is no regression.
    map : path, dict or GeoDataFrame, optional
        A GeoJSON of the regions, matched by name or code. Without it, ``coordinates`` give a map of dots.
    previous : path or DataFrame, optional
        An earlier run's Rt table or standings. The page then says what has changed.
    sequences : path, DataFrame or VariantResults, optional
        Counts of sequences, as ``variants`` takes them, or its results. The page then compares the variants.
    variant : str, optional
        The column of ``sequences`` that names the variants.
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
    if horizon is None:
        # Two weeks, or two of the longest months.
        horizon = 62 if report_days(panel) >= 28 else 14
    check_horizon(horizon)
    latest = panel.counts.index.get_level_values("date").max()
    earlier = None if previous is None else read_previous(previous, panel.regions, latest)
    if map is not None:
        # A map that does not match is refused before the long work.
        region_map(panel, panel.regions, map, None)
    given = {"title": title, "horizon": horizon, "policies": policies or None, "previous": previous, **options}
    given["map"] = map if isinstance(map, str | os.PathLike | None) else "<shapes>"
    given |= {"variant": variant, "sequences": "<a fit>" if isinstance(sequences, VariantResults) else sequences}
    variants = variant_section(sequences, variant, latest, options)
    effects = ahead = None
    policies = [policies] if isinstance(policies, str) else list(policies)
    if _are_fixed(panel, policies, options):
        options["policies"] = policies
    elif policies:
        from rtss.api.report_policies import policy_section

        regression, options = _share_options(options)
        # A total would count its regions twice.
        total = options.get("total") or find_total(panel)
        parts = panel.select(only=[region for region in panel.regions if region != total])
        effects, ahead = policy_section(parts, policies, regression)
    estimates = estimate_to_forecast(panel, progress=progress, **options)
    facts: dict[str, Any] = {
        "title": title or "Is the epidemic growing?",
        "effects": effects,
        "variants": variants,
        "record": estimates.provenance(**given),
    }
    text = page(estimates, horizon, map=map, previous=earlier, ahead=ahead, progress=progress, **facts)
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return estimates


def _are_fixed(panel: Panel, policies: Sequence[str], options: dict[str, Any]) -> bool:
    """Whether the policies' effects are given, which leaves nothing to a regression."""
    fixed = [policy.name in dict(options.get("fix") or {}) for policy in parse_policies(panel, policies)]
    if any(fixed) and not all(fixed):
        raise OptionError(
            "A report either estimates all its policies' effects or is given them all. Give each a --fix, or none; "
            "rtss forecast can mix the two."
        )
    return any(fixed)


def _share_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the regression, and those of the model of Rt."""
    model = options.get("model", "renewal")
    regression = {name: options[name] for name in _ONLY_FOR_REGRESSION + _ALSO_FOR_REGRESSION if name in options}
    not_for_model = _ONLY_FOR_REGRESSION + ("delay",) * ("delay" not in model_options(model))
    if model == "renewal" and options.get("generation_time") is None and options.get("disease") is None:
        # One generation time for the whole page: the regression's own default is another.
        regression["generation_time"] = as_generation_time(None)
    return regression, {name: value for name, value in options.items() if name not in not_for_model}
