"""The renewal model's fit of a panel whose regions borrow from each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rtss.borrowing.common_path import DAYS_AHEAD, common_paths
from rtss.borrowing.local_paths import Others, in_area, local_paths, nearby
from rtss.borrowing.reports import PooledReports, reports_of
from rtss.borrowing.rivals import MEAN, SD, BorrowingOptions, prior_of, weighted_rivals, with_shared_paths
from rtss.borrowing.sample import Population, evidence_of
from rtss.epidemic.counts import Floats
from rtss.epidemic.panel import Note, Panel
from rtss.epidemic.places import Places
from rtss.errors import OptionError, listing
from rtss.models.renewal import RenewalModel
from rtss.models.renewal.averaging import Normal
from rtss.models.renewal.fitting import Fit, conclude
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.panels import check_pooling
from rtss.models.renewal.reading import read_reports
from rtss.models.renewal.region import Region, assemble
from rtss.models.renewal.results import RenewalResults
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run, map_regions

# So many regions, of all sizes, stand for the others.
_SAMPLE = 48


class _Borrower(NamedTuple):
    """A region with the shared paths as its series; those as known on each day; and the others' pattern of the week."""

    region: Region
    real_time: Mapping[str, Floats]
    weekday: Floats


def fit_borrowing(model: type[RenewalModel], places: Places, panel: Panel, run: Run, **given: Any) -> PanelFit:
    """``given`` are the options of the model's own ``fit_panel``."""
    assembled = assemble(
        panel, {name: given[name] for name in given.keys() - {"fix", "pool", "placebo", "date_effects"}}
    )
    if assembled.options.terms or any(given.get(name) for name in ("priors", "cluster", "varying")):
        fit = model.fit_panel(panel, run, **given)
        note = Note("With policies or covariates the regions share one path, and areas and neighbours have none.")
        return replace(fit, notes=[*fit.notes, *[note] * any(places)])
    if own := {
        name for name in model.own_members() & {"__init__", *dir(RenewalModel)} if callable(getattr(model, name))
    }:
        raise OptionError(
            f"{model.__name__} overrides {listing(sorted(own))}, which borrowing would ignore. Give borrow=False."
        )
    options, notes = assembled.options.fixing(given.get("fix")), list(assembled.notes)
    check_pooling(replace(options, date_effects=True), given.get("pool"), given.get("placebo"), len(assembled.regions))

    spread = partial(map_regions, run=run, threads=len(assembled.regions) <= 400, forks=True)
    reports, failures = spread(partial(reports_of, options), assembled.regions, task="Reading regions")
    if not (names := list(reports)):
        return PanelFit({}, failures)
    regions = [assembled.regions[name] for name in names]
    pooled = PooledReports.of(regions, [reports.pop(name) for name in names], options.generation_time.mean)
    if places.points and (unplaced := [name for name in names if name not in places.points]):
        notes.append(Note(f"With no coordinates, or those of 0, 0, these have no neighbours: {listing(unplaced)}."))
    borrowers, sds = _borrowers(pooled, regions, options, _levels(places, names), run)

    by_size = pooled.reports.counts.sum(axis=1).argsort(kind="stable")
    sample = [names[at] for at in by_size[np.unique(np.linspace(0, len(names) - 1, _SAMPLE).round().astype(int))]]
    del pooled
    evidences, _ = spread(
        partial(evidence_of, options), {name: borrowers[name].region for name in sample}, task="Comparing regions"
    )
    population = Population.of(list(evidences.values()), options)
    options = _borrowing(options, population.weights)

    fits, late = spread(partial(_fit, options, population), borrowers)
    assembled = replace(assembled, options=options, regions={name: each.region for name, each in borrowers.items()})
    results = {name: RenewalResults(model, assembled, name, fit) for name, fit in fits.items()}
    return PanelFit(results, failures | late, notes=[*notes, Note(_described(population.weights, sds))])


def _levels(places: Places, names: Sequence[str]) -> dict[str, list[Others]]:
    levels = {}
    if places.areas:
        levels["each area"] = in_area([places.areas[name] for name in names])
    if places.points:
        levels["near regions"] = nearby(np.array([places.points.get(name, (np.nan, np.nan)) for name in names]))
    return levels


def _borrowers(
    pooled: PooledReports,
    regions: Sequence[Region],
    options: RenewalOptions,
    levels: Mapping[str, list[Others]],
    run: Run,
) -> tuple[dict[str, _Borrower], dict[str, float]]:
    """And the sd of each level's path."""
    delay, weekdays, borrowers = options.sources[0].delay, pooled.weekday_factors(), {}
    local, sds = local_paths(pooled, list(levels.values()), round(delay.mean) if delay else 0, DAYS_AHEAD)
    paths = common_paths(pooled, options, run)
    for row, (region, span, (smoothed, filtered)) in enumerate(zip(regions, pooled.spans, paths, strict=True)):
        onward = slice(span.start, span.stop + DAYS_AHEAD)
        mean, variance = smoothed.mean + local.mean[row], smoothed.variance + local.variance[row]
        series = {**region.series, MEAN: mean[onward], SD: np.sqrt(variance[onward])}
        # The local paths look ahead, so in real time they are part of the error.
        real_time = {MEAN: filtered.mean[span], SD: np.sqrt(filtered.variance[span] + np.sum(np.square(sds)))}
        # As a holiday does, the common pattern scales the reports. The region's own departs from it.
        weekday = weekdays[span] if (region.columns[0].covers == 1).mean() > 0.5 else np.ones(region.days)
        lent = replace(region, series=series, holiday_factor=region.holiday_factor * weekday)
        borrowers[region.name] = _Borrower(lent, real_time, np.resize(weekday[-7:], 7))
    return borrowers, dict(zip(levels, sds, strict=True))


def _borrowing(options: RenewalOptions, weights: Floats) -> BorrowingOptions:
    is_users = options.dynamics or options.fixed.keys() & {"sigma_r", "phi"}
    rivals = with_shared_paths(options.rivals) if is_users else weighted_rivals(weights, options.rivals)
    given = {each.name: getattr(options, each.name) for each in fields(options)}
    return replace(BorrowingOptions(**given, borrowed=rivals), dynamics=options.dynamics and rivals, date_effects=True)


def _fit(options: BorrowingOptions, population: Population, borrower: _Borrower) -> Fit:
    region, real_time, weekday = borrower
    reading = read_reports(region, options)
    # Of the region's series, only the filter that looks at no later report has yet to take its own.
    fit = conclude(
        replace(reading, region=replace(region, series={**region.series, **real_time})), population.estimate(reading)
    )
    cases, *others = fit.forecast_start.signals
    start = replace(fit.forecast_start, signals=[cases._replace(weekday=cases.weekday * weekday), *others])
    epidemic = reading.point.epidemic
    opening, prior = max(epidemic.start + epidemic.opening, 0), prior_of(region, population.weights)
    return replace(fit, forecast_start=start, smoothed=_before(opening, fit.smoothed, prior, epidemic.generation.mean))


def _before(opening: int, log_rt: Normal, prior: Normal, generation: float) -> Normal:
    """Back from the day on which its first cases were infected, a region's Rt fades into what the others say of it."""
    memory, (mean, variance) = np.exp(-np.arange(opening, 0, -1) / (2 * generation)), log_rt
    earlier = prior.mean[:opening] + memory * (mean[opening] - prior.mean[opening])
    wider = memory**2 * variance[opening] + (1 - memory**2) * prior.variance[:opening]
    return Normal(np.append(earlier, mean[opening:]), np.append(wider, variance[opening:]))


def _described(weights: Floats, sds: Mapping[str, float]) -> str:
    closely, somewhat, loosely, *apart = weights
    degrees = {"closely": closely, "fairly closely": somewhat, "loosely": loosely, "hardly at all": sum(apart)}
    text = f"The regions borrow from each other. Most follow the shared paths {max(degrees, key=degrees.__getitem__)}."
    for level, sd in sds.items():
        text += f" The path of {level} " + (f"moves Rt by about {sd:.0%}." if sd else "adds nothing.")
    return text
