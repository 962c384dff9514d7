"""A panel's fit with its totals and areas, which are kept out of any pooling, and agree with their parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.epidemic.delays import GrowthLink, as_delay
from rtss.epidemic.panel import Note, Panel, named_column
from rtss.epidemic.periods import day_numbers
from rtss.epidemic.summing import with_sums
from rtss.epidemic.totals import Hierarchy, without_sums
from rtss.models.base import RtModel
from rtss.models.results import PanelFit, RtResults, rt_tables
from rtss.runtime.arrays import Floats
from rtss.runtime.parallel import Run

_NAME_COUNTS = ("tests", "deaths", "admissions", "also", "imported", "population")
_TERMS = {*o.Terms.__annotations__, "initial_covariates", "signals"} - {"population"}
_AMONG_REGIONS = {"date_effects", "pool", "cov", "placebo"}
_ESTIMATES = ["rt", "rt_filtered"]


def fit_with_sums(
    model: type[RtModel],
    fit_regions: Callable[..., PanelFit],
    panel: Panel,
    hierarchy: Hierarchy,
    run: Run,
    options: Mapping[str, Any],
) -> tuple[Panel, PanelFit]:
    """The panel with any sums that it lacked, and its fit. ``fit_regions`` makes that of the regions themselves."""
    if not (sums := hierarchy.sums):
        fit = fit_regions(panel, run, **options)
        return panel, replace(fit, notes=[*hierarchy.notes, *fit.notes])
    fit = fit_regions(without_sums(panel, hierarchy), run, **options)
    if not fit.regions:
        return panel, fit
    panel, notes = with_sums(panel, hierarchy.parts, _counted_columns(panel, options)), list(hierarchy.notes)
    own = {name: value for name, value in options.items() if name not in _TERMS | _AMONG_REGIONS}
    terms = [options[name] for name in _TERMS & options.keys()]
    if any(len(each) if isinstance(each, Sized) else each for each in terms):
        own.pop("fix", None)
        notes.append(
            Note("Policies and covariates are those of the regions. Totals and areas are fitted without them.")
        )
    # Nor do the sums pool with each other, since a total holds its areas.
    own |= {"pool": False} if "pool" in model.option_names() else {}
    apart = model.fit_panel(panel.select(only=sums), run, **own)
    delay = 0 if options.get("delay") is None else round(as_delay(options["delay"]).mean)
    _make_agree(apart.regions, fit.regions, hierarchy.parts, delay, run.jobs)
    fits = {**fit.regions, **apart.regions}
    regions = {region: fits[region] for region in panel.regions if region in fits}
    return panel, PanelFit(regions, {**fit.failures, **apart.failures}, fit.pooled, [*notes, *fit.notes])


def _counted_columns(panel: Panel, options: Mapping[str, Any]) -> list[str]:
    given = [options.get(name) for name in _NAME_COUNTS]
    names = [name for each in given for name in (each if isinstance(each, list | tuple) else [each])]
    known = {str(column).casefold() for column in panel.columns}
    texts = [name if name.casefold() in known else name.partition(":")[0] for name in names if isinstance(name, str)]
    return list({named_column(panel, name).name: None for name in texts if name.casefold() in known})


def _make_agree(
    sums: Mapping[str, RtResults],
    regions: Mapping[str, RtResults],
    parts: Mapping[str, Sequence[str]],
    delay: int,
    jobs: int | None,
) -> None:
    """Infections add up, and are Rt times infectiousness. So a sum's Rt is its parts' mean, weighted by that."""
    if not parts:
        return
    terms = {}
    for region, table in rt_tables(regions, 0.9, jobs).items():
        weights = _infectiousness(table, regions[region].link, delay)
        terms[region] = day_numbers(table.index), np.vstack([weights, weights * table[_ESTIMATES].to_numpy().T])
    for name in parts.keys() & sums.keys():
        if members := [terms[region] for region in parts[name] if region in terms]:
            days, values = (np.concatenate(each, axis=-1) for each in zip(*members, strict=True))
            totals = pd.DataFrame(values.T, columns=["weight", *_ESTIMATES]).groupby(days).sum()
            means = totals[_ESTIMATES].div(totals["weight"], axis=0)
            sums[name].agree_with(means.set_axis(means.index.to_numpy().astype("M8[D]")))


def _infectiousness(table: pd.DataFrame, link: GrowthLink, delay: int) -> Floats:
    """By date of Rt. It shows in the reports only after the delay, so the last days' is carried on by Rt."""
    pmf = (
        link.generation_time.pmf
        if link.generation_time
        else np.append(0, link.gamma * (1 - link.gamma) ** np.arange(60))
    )
    expected, rt = table["expected_cases"].to_numpy(), table["rt"].to_numpy()
    known = np.flatnonzero(np.isfinite(expected))
    cases = np.interp(np.arange(len(rt)), known, expected[known]).clip(0) if len(known) else np.zeros(len(rt))
    cases = np.concatenate([np.full(len(pmf), cases[:7].mean()), cases, np.zeros(delay)])
    for ahead in range(delay, 0, -1):
        cases[-ahead] = rt[max(-ahead, -len(rt))] * (cases[-ahead - 1 :: -1][: len(pmf) - 1] @ pmf[1:])
    return np.convolve(cases, pmf, "valid")[delay + 1 :] + 1e-9
