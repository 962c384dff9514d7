"""The renewal model for one series, and for every region of a panel."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import pandas as pd

from rtss import options as o
from rtss.epidemic.panel import Panel, as_panel, region_slice
from rtss.errors import OptionError
from rtss.models.base import RtModel
from rtss.models.renewal.effects import Pool
from rtss.models.renewal.fitting import Fit, Settled, Shift, conclude, settle
from rtss.models.renewal.options import RenewalOptions
from rtss.models.renewal.region import Assembled, Region, assemble
from rtss.models.renewal.results import EffectsFit, RenewalResults
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run, map_regions

# Threads start at once but share Python between the kernels; beyond this many regions processes are quicker.
_MOST_FOR_THREADS = 400


class RenewalModel(RtModel, name="renewal"):
    """Rt for any disease, from counts or rates as they are reported: with gaps, backlogs and weekly totals.

    Parameters
    ----------
    data : Series or Panel
        New counts by date, or a panel of one region. ``rtss.estimate`` fits many.

    Notes
    -----
    Infections I have the mean ``R_t Σ_j w_j I_t−j`` for the generation time w, and ``transmission`` times that
    variance. A report is the sum over its days of ``weekday_t · exposure_t · Σ_j delay_j I_t−j``, with
    negative-binomial noise. log Rt is the terms' effects plus a path whose smoothness, in generations, is learned.

    References
    ----------
    Fraser, C. (2007). Estimating individual and household reproduction numbers in an emerging epidemic.
    PLoS ONE 2, e758.

    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, chapters 4 and 10.

    Examples
    --------
    >>> import rtss
    >>> cases = rtss.simulate([1.3] * 40, initial_cases=200, seed=1).cases()
    >>> results = rtss.RenewalModel(cases, generation_time=(4.8, 2.3)).fit()
    >>> float(results.rt()["rt"].iloc[20].round(1))
    1.3
    """

    endog_names = "Renewal"

    def __init__(
        self,
        data: pd.Series | Panel,
        *,
        generation_time: o.GenerationTime = None,
        disease: o.Disease = None,
        generation_time_sd: o.GenerationTimeSd = None,
        delay: o.Delay = None,
        imported: o.Imported = None,
        completeness: o.Completeness = None,
        holidays: o.Holidays = None,
        zeros: o.Zeros = "auto",
        tests: o.Tests = None,
        deaths: o.Deaths = None,
        deaths_delay: o.DeathsDelay = None,
        also: o.Also = (),
        **terms: Unpack[o.Terms],
    ) -> None:
        panel = as_panel(data)
        region_slice(panel)  # refuses several regions
        self._assembled = assemble(panel, self.options)
        self._assembled.options.fixing(None)  # so that a clash of names is refused here, and not by fit

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return [*self._assembled.options.terms, *self._assembled.options.ranges]

    def fit(self, *, fix: o.Fix = None, placebo: o.Placebo = None) -> RenewalResults:
        """Fit the model. ``fix`` holds parameters at given values: any of ``params``, ``sigma_r`` and ``phi``."""
        assembled = replace(self._assembled, options=self._assembled.options.fixing(fix))
        (region,) = assembled.regions.values()
        return _fit_alone(region, assembled, type(self), placebo)

    @classmethod
    def fit_panel(
        cls, panel: Panel, run: Run, *, pool: o.Pool = None, date_effects: o.DateEffects = False, **options: Any
    ) -> PanelFit:
        """Fit every region. With several regions, the effects of policies and covariates are pooled by default.

        :meta private:
        """
        fix, placebo = options.pop("fix", None), options.pop("placebo", None)
        assembled = assemble(panel, options)
        checked = replace(assembled.options, date_effects=date_effects).fixing(fix)
        assembled, regions = replace(assembled, options=checked), assembled.regions
        _check_pooling(checked, pool, placebo, len(regions))
        if date_effects or (checked.terms and (len(regions) > 1 if pool is None else pool)):
            return _fit_pooled(assembled, cls, run, placebo)
        if checked.terms:
            task = partial(_fit_alone, assembled=assembled, model=cls, placebo=placebo)
            return PanelFit(
                *map_regions(task, regions, replace(run, on_cluster=False), threads=True), notes=assembled.notes
            )
        fits, failures = map_regions(
            partial(_fit_plain, checked), regions, run, threads=len(regions) <= _MOST_FOR_THREADS, forks=True
        )
        results = {name: RenewalResults(cls, assembled, name, fit) for name, fit in fits.items()}
        return PanelFit(results, failures, notes=assembled.notes)


def _check_pooling(options: RenewalOptions, pool: bool | None, placebo: int | None, regions: int) -> None:
    if options.date_effects and (regions < 2 or pool is False):
        raise OptionError("date_effects is a path that regions share. Give several regions, and leave out --no-pool.")
    if placebo and regions > 1 and pool is False:
        raise OptionError(
            "placebo checks effects that regions have in common. Leave out --no-pool, or give one region."
        )
    if (pool and not options.terms and not options.date_effects) or (placebo and not options.terms):
        raise OptionError(
            "The renewal model pools and checks the effects of policies and covariates, but none is given. Add "
            "--policy or --covariate, or leave out --pool and --placebo."
        )


def _fit_plain(options: RenewalOptions, region: Region) -> Fit:
    return conclude(settle(region, options))


def _fit_alone(region: Region, assembled: Assembled, model: type[RenewalModel], placebo: int | None) -> RenewalResults:
    settled = settle(region, assembled.options)
    if not assembled.options.terms:
        _check_pooling(assembled.options, None, placebo, 1)
        return RenewalResults(model, assembled, region.name, conclude(settled))
    pool = Pool({region.name: settled}, assembled.options, Run(jobs=1))
    pool.estimate()
    checks = _checks(assembled, pool, placebo, 0) if len(assembled.regions) == 1 else None
    shift = pool.shifts()[region.name]
    return RenewalResults(model, assembled, region.name, conclude(settled, shift), pool.effects, shift, checks)


def _settle_lightly(options: RenewalOptions, region: Region) -> Settled:
    settled = settle(region, options)
    settled.model.release()
    return settled


def _conclude(task: tuple[Settled, Shift]) -> Fit:
    return conclude(*task)


def _fit_pooled(assembled: Assembled, model: type[RenewalModel], run: Run, placebo: int | None) -> PanelFit:
    settled, failures = map_regions(partial(_settle_lightly, assembled.options), assembled.regions, run, threads=True)
    if not settled:
        return PanelFit({}, failures)
    pool = Pool(settled, assembled.options, run)
    pool.estimate()
    checks, shifts = _checks(assembled, pool, placebo, run.seed), pool.shifts()
    fits, late = map_regions(
        _conclude, {name: (settled[name], shift) for name, shift in shifts.items()}, run, threads=True
    )
    results = {
        name: RenewalResults(model, assembled, name, fit, pool.effects, shifts[name], pooled=True)
        for name, fit in fits.items()
    }
    pooled = EffectsFit(pool.effects, results, checks) if assembled.options.terms else None
    return PanelFit(results, failures | pool.failures | late, pooled, assembled.notes)


def _checks(assembled: Assembled, pool: Pool, placebo: int | None, seed: int) -> Any:
    from rtss.inference.checks import check_design

    options = {**assembled.given, "date_effects": assembled.options.date_effects}
    checks = check_design(
        assembled.panel, assembled.terms, options, pool.refit, placebo=placebo, df=pool.effects.degrees, seed=seed
    )
    checks.warn()
    return checks
