"""A panel in, estimates out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, get_args

import pandas as pd

from rtss import options as o
from rtss.api.estimates import Estimates
from rtss.api.together import panel_fitter
from rtss.api.totals import fit_with_sums
from rtss.covariates.formulas import with_exog
from rtss.epidemic.panel import Panel, as_panel, region_rows
from rtss.epidemic.places import Places
from rtss.epidemic.totals import find_hierarchy
from rtss.errors import (
    FitError,
    OptionError,
    RtssError,
    check_choice,
    check_level,
    first_reasons,
    import_extra,
    listing,
    suggest,
)
from rtss.models.base import Model, known_models, model_class
from rtss.models.results import PanelFit
from rtss.options import DECLARED, reading
from rtss.options.declaring import Option, documented
from rtss.prediction.nowcasting.endings import unfinished
from rtss.prediction.nowcasting.panels import with_nowcast
from rtss.runtime.parallel import Progress, Run

FOR_FORECASTS: tuple[str, ...] = ("holidays", "population")


def estimate(
    data: Any,
    model: Model = "renewal",
    *,
    level: o.Level = 0.9,
    by: o.By = "day",
    borrow: o.Borrow = None,
    within: o.Within = None,
    coordinates: o.Coordinates = None,
    total: o.Total = None,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
    progress: Progress | None = None,
    **options: Any,
) -> Estimates:
    """Estimate Rt in every region.

    Parameters
    ----------
    data : Panel, Series, DataFrame or path
        A panel, a dated Series of new counts, or whatever ``read_panel`` reads with no options.
    model : str or class, default "renewal"
        Or ``growth``, ``long-difference``, ``signals``, ``duration``, ``exposure`` or ``grid``. A class of your own is
        made for each region, from a ``Panel`` and the options.
    progress : callable, optional
        Called with a description of the work, the steps done and the steps in all.
    **options
        The model's own, such as ``disease="influenza"``. One that it cannot use is an error.

    Returns
    -------
    Estimates
        A region that cannot be fitted is named in its ``failures``, and the rest finish.

    Examples
    --------
    >>> import rtss
    >>> estimates = rtss.estimate("example", generation_time=(4.8, 2.3))
    >>> bool(estimates.standings().loc["Alder", "rt"] > 1)
    True
    """
    check_level(level)
    check_choice("by", by, get_args(o.Period))
    run = Run(seed, jobs, progress, on_cluster=scheduler is not None)
    given = {name: value for name, value in options.items() if value is not None}
    with_values, options = with_exog(to_panel(data), given)
    panel = as_panel(with_values)
    spare = _spare_options(model, given, panel)
    _check_options(model, {name: value for name, value in given.items() if name not in spare})
    options = {name: value for name, value in options.items() if name not in spare}
    chosen, panel = model_class(model), with_nowcast(panel, given.get("holidays"))
    chosen.check_data(panel)
    if "completeness" in options and panel.counts.filter(["nowcast_sd"]).to_numpy().any():
        raise OptionError("The report dates already tell how complete the last counts are. Leave out --completeness.")
    hierarchy = find_hierarchy(panel, total, within, bool(borrow or coordinates))
    fit_regions = panel_fitter(chosen, borrow, Places.of(panel, within, coordinates), bool(options.get("date_effects")))
    with _cluster(scheduler):
        panel, fit = fit_with_sums(chosen, fit_regions, panel, hierarchy, run, options)
    if not fit.regions:
        raise FitError(f"No region of {panel.source} could be fitted. {first_reasons(fit.failures)}")
    fit = _with_late_reports(fit, panel, options.get("holidays"), given.get("completeness"), jobs)
    options |= {name: given[name] for name in spare}
    together = {"borrow": borrow, "within": within, "coordinates": coordinates, "total": total}
    options |= {name: value for name, value in together.items() if value is not None}
    return Estimates(panel, fit, chosen.model_name, level, run, options=options, by=by, hierarchy=hierarchy)


estimate.__doc__ = documented(estimate.__doc__, estimate)


def _spare_options(model: Model, options: Mapping[str, Any], panel: Panel) -> set[str]:
    """The options that have a use here, though the model has none for them."""
    useful = {"holidays": panel.releases is not None, "completeness": str(options.get("completeness")) in ("1", "1.0")}
    return {name for name in options.keys() - set(model_options(model)) if useful.get(name)}


def _with_late_reports(fit: PanelFit, panel: Panel, holidays: Any, completeness: Any, jobs: int | None) -> PanelFit:
    """Tell each region's results which of its counts are a nowcast, and which look incomplete."""
    incomplete, warnings = unfinished(panel, holidays=holidays, completeness=completeness, jobs=jobs)
    flags, dates = incomplete.to_numpy(), panel.counts.index.get_level_values("date").to_numpy()
    reported = panel.counts.get("reported")
    for region, rows in region_rows(panel).items():
        if region in fit.regions:
            own = None if reported is None else reported.iloc[rows].droplevel("region")
            fit.regions[region].note_late_reports(dates[rows][flags[rows]], own)
    return replace(fit, notes=[*warnings, *fit.notes])


def estimate_to_forecast(data: Any, model: Model = "renewal", **options: Any) -> Estimates:
    """As ``estimate``, but the options that only the forecast can use are kept for it, and not refused."""
    spare = {name: value for name in FOR_FORECASTS if (value := options.pop(name, None)) is not None}
    usable = {name: value for name, value in spare.items() if name in model_options(model)}
    panel = with_nowcast(to_panel(data), spare.get("holidays"))
    estimates = estimate(panel, model, **options, **usable)
    estimates.options |= spare
    return estimates


def to_panel(data: Any) -> Panel:
    if isinstance(data, Panel | pd.Series):
        return as_panel(data)
    from rtss.reading.reader import read_panel

    return read_panel(data)


def model_options(model: Model) -> list[str]:
    """The keywords that a model takes."""
    return model_class(model).option_names()


def _check_options(model: Model, options: Mapping[str, Any]) -> None:
    known = model_options(model)
    for name, value in options.items():
        if name not in known:
            raise OptionError(_why_unusable(name, model))
        if name in DECLARED and DECLARED[name].choices:
            check_choice(name, value, DECLARED[name].choices)


def _why_unusable(name: str, model: Model) -> str:
    label = model_class(model).model_name
    takers = [other for other in known_models() if name in model_options(other)]
    if takers:
        flag = DECLARED.get(name, Option(name, "")).flag.partition("/")[0]
        return (
            f"The {label} model cannot use {name} ({flag}). Leave it out, or choose a model that can: "
            f"{listing(takers)}."
        )
    if name in reading.DECLARED:
        return f"{name} is an option of reading. Give it to rtss.read_panel, and pass on the panel."
    return f"The {label} model has no option {name!r}. {suggest(name, model_options(model))}"


@contextmanager
def _cluster(scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        yield
        return
    from joblib import parallel_config

    distributed = import_extra("distributed", "dask", "Running on a cluster")
    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise RtssError(
            f"No Dask scheduler answers at {scheduler!r}. Start one with `dask scheduler`, and give the address "
            "that it prints."
        ) from error
    with client, parallel_config(backend="dask"):
        yield
