"""The fit of one region with its effects, and of every region of a panel, apart or pooled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rtss.errors import OptionError
from rtss.models.renewal.effect_results import EffectsFit
from rtss.models.renewal.effects import Pool
from rtss.models.renewal.estimation import Estimate, estimate
from rtss.models.renewal.fitting import Fit, Shift, conclude
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.reading import Reading, read_reports
from rtss.models.renewal.region import Assembled, Region
from rtss.models.renewal.results import RenewalResults
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run, map_regions


def fit_regions(assembled: Assembled, model: type, run: Run, pool: bool | None, placebo: int | None) -> PanelFit:
    options, regions = assembled.options, assembled.regions
    check_pooling(options, pool, placebo, len(regions))
    if options.terms and (len(regions) > 1 if pool is None else pool):
        return _fit_pooled(assembled, model, run, placebo)
    if options.terms:

        def task(region: Region) -> RenewalResults:
            return fit_alone(*_estimated(options, region), assembled, model, placebo)

        return PanelFit(
            *map_regions(task, regions, replace(run, on_cluster=False), threads=True), notes=assembled.notes
        )
    # Threads start at once but share Python between the kernels; for many regions processes are quicker.
    fits, failures = map_regions(partial(_fit_plain, options), regions, run, threads=len(regions) <= 400, forks=True)
    results = {name: RenewalResults(model, assembled, name, fit) for name, fit in fits.items()}
    return PanelFit(results, failures, notes=assembled.notes)


def check_pooling(options: RenewalOptions, pool: bool | None, placebo: int | None, regions: int) -> None:
    if options.date_effects and (regions < 2 or pool is False):
        raise OptionError(
            "--borrow and --date-effects are a path that regions share. Give several regions, and leave out --no-pool."
        )
    if placebo and regions > 1 and pool is False:
        raise OptionError(
            "placebo checks effects that regions have in common. Leave out --no-pool, or give one region."
        )
    if (pool and not options.terms and not options.date_effects) or (placebo and not options.terms):
        raise OptionError(
            "The renewal model pools and checks the effects of policies and covariates, but none is given. Add "
            "--policy or --covariate, or leave out --pool and --placebo."
        )


def with_effects(
    reading: Reading, params: Mapping[str, float], assembled: Assembled
) -> tuple[Pool | None, Shift | None]:
    """One region's effects, if it has terms. Those that are among ``params`` are taken from there."""
    if not assembled.options.terms:
        return None, None
    pool = Pool({reading.region.name: (reading, params)}, assembled.options, Run(jobs=1))
    pool.estimate()
    means = [params.get(term, mean) for term, mean in zip(pool.effects.terms, pool.effects.mean, strict=True)]
    pool.effects = replace(pool.effects, mean=np.array(means))
    return pool, pool.shifts()[reading.region.name]


def fit_alone(
    reading: Reading,
    found: Estimate,
    assembled: Assembled,
    model: type,
    placebo: int | None = None,
    effects: Mapping[str, float] | None = None,
) -> RenewalResults:
    pool, shift = with_effects(reading, effects or found.params, assembled)
    fit = conclude(reading, found, shift)
    if pool is None:
        return RenewalResults(model, assembled, reading.region.name, fit)
    checks = _checks(assembled, pool, placebo, 0) if len(assembled.regions) == 1 and effects is None else None
    return RenewalResults(model, assembled, reading.region.name, fit, pool.effects, shift, checks)


def _estimated(options: RenewalOptions, region: Region) -> tuple[Reading, Estimate]:
    reading = read_reports(region, options)
    return reading, estimate(reading)


def _fit_plain(options: RenewalOptions, region: Region) -> Fit:
    return conclude(*_estimated(options, region))


def _conclude(task: tuple[Reading, Estimate, Shift]) -> Fit:
    return conclude(*task)


def _fit_pooled(assembled: Assembled, model: type, run: Run, placebo: int | None) -> PanelFit:
    read, failures = map_regions(partial(_estimated, assembled.options), assembled.regions, run, threads=True)
    if not read:
        return PanelFit({}, failures)
    pool = Pool({name: (reading, found.params) for name, (reading, found) in read.items()}, assembled.options, run)
    pool.estimate()
    checks, shifts = _checks(assembled, pool, placebo, run.seed), pool.shifts()
    fits, late = map_regions(_conclude, {name: (*read[name], shifts[name]) for name in shifts}, run, threads=True)
    results = {
        name: RenewalResults(model, assembled, name, fit, pool.effects, shifts[name], pooled=True)
        for name, fit in fits.items()
    }
    pooled = EffectsFit(pool.effects, results, checks)
    return PanelFit(results, failures | pool.failures | late, pooled, assembled.notes)


def _checks(assembled: Assembled, pool: Pool, placebo: int | None, seed: int) -> Any:
    from rtss.inference.checks import check_design

    options = {**assembled.given, "date_effects": assembled.options.date_effects}
    checks = check_design(
        assembled.panel,
        assembled.terms,
        options,
        pool.refit,
        placebo=placebo,
        df=pool.effects.degrees,
        seed=seed,
        clusters=pool.effects.clusters,
    )
    checks.warn()
    return checks
