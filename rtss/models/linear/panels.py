"""A linear model for every region of a panel: pooled, or each on its own."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from rtss import options as o
from rtss.covariates.regressors import check_complete
from rtss.epidemic.panel import Note, Panel, region_rows
from rtss.errors import FitError, OptionError
from rtss.inference.checks import check_design
from rtss.inference.clusters import find_clusters
from rtss.models.linear.inputs import evaluate_terms
from rtss.models.linear.maximum import PooledResults
from rtss.models.linear.pooling import LinearFit
from rtss.models.linear.posterior import PosteriorResults
from rtss.models.linear.shared_path import with_shared_path
from rtss.models.linear.specification import Specified
from rtss.models.results import PanelFit
from rtss.runtime.parallel import Run, map_regions

# Most searches end within this many steps; it only scales the progress bar.
_USUAL_STEPS = 30


class Fitting(TypedDict, total=False):
    """The options of ``estimate`` that say how a linear model is fitted."""

    method: o.Method
    fix: o.Fix
    pool: o.Pool
    cov: o.Cov
    cluster: o.Cluster
    priors: o.Priors
    chains: o.Chains
    draws: o.Draws
    date_effects: o.DateEffects
    placebo: o.Placebo


def fit_regions(
    model: Any, panel: Panel, run: Run, *, pool: bool | None = True, date_effects: bool = False, **options: Any
) -> PanelFit:
    """Fit a subclass of ``LinearModel`` to a panel."""
    placebo, fitting = options.pop("placebo", None), _take_fitting(model, options, pool, date_effects)
    terms = model.terms_among(options)
    exog, initial = evaluate_terms(panel, **terms)
    models, failures = model.for_regions(panel, run, **{name: options[name] for name in options.keys() - terms})
    if not models:
        return PanelFit({}, failures)
    if terms:
        models = _with_terms(models, panel, exog, initial, terms)
    if date_effects and len(models) < 2:
        raise OptionError("date_effects is a path that regions share, and there is one region. Leave it out.")
    if placebo and not pool and len(models) > 1:
        raise OptionError("placebo swaps adoption dates among the regions of a pooled fit. Leave out --no-pool.")
    pooled = None
    cluster = fitting.pop("cluster", None)
    if cluster and len(models) < 2:
        raise OptionError("cluster groups regions, and there is one region. Leave it out.")
    if pool and len(models) > 1:
        if fitting["method"] == "mle" and fitting.get("cov") != "classical" and (cluster or exog.columns.size):
            clusters = find_clusters(panel, terms, cluster)
            # The errors of a shared path are common to the regions, but cancel when they are compared on each date.
            if cluster or clusters.grouped or date_effects or "cov" in fitting:
                fitting = {"cov": "jackknife" if clusters.few else "clustered", **fitting, "clusters": clusters}
        try:
            pooled = (_fit_with_shared_path if date_effects else fit_together)(models, run, **fitting)
        except FitError as error:
            return PanelFit({}, failures | dict.fromkeys(models, str(error)))
        fits = dict.fromkeys(models, pooled)
    else:
        alone = partial(_fit_alone, run=run if len(models) == 1 else Run(), **fitting)
        fits, failed = map_regions(alone, {name: (models[name], run.seed_for(name)) for name in models}, run)
        failures |= failed

    common = pooled or (next(iter(fits.values()), None) if len(models) == 1 else None)
    delay = next(iter(models.values())).spec.cases_delay
    design = {"delay": delay if len(delay) > 1 else None, **terms, "date_effects": date_effects}
    refit, df = (common.refit, common.df_inference) if common else (None, np.inf)
    window = options.get("window") or (7 if "window" in model.option_names() else 1)
    used = common.clusters if common else None
    checks = check_design(
        panel, exog, design, refit, placebo=placebo, df=df, seed=run.seed, clusters=used, log_window=window
    )
    checks.warn()
    if common:
        common.checks = checks
    notes = [] if common else [Note(text, warning=text in checks.doubts) for text in checks.notes]
    return PanelFit({name: fit.region(name) for name, fit in fits.items()}, failures, pooled, notes)


def _fit_with_shared_path(models: Mapping[str, Any], run: Run, **fitting: Any) -> LinearFit:
    causal = [each.causal_region() for each in models.values()]
    specs, shared = with_shared_path([each.spec for each in models.values()], causal, fitting["fix"])
    pooled = fit_together({spec.name: models[spec.name].respecified(spec) for spec in specs}, run, **fitting)
    pooled.shared = shared
    return pooled


def _take_fitting(model: Any, options: dict[str, Any], pool: bool | None, date_effects: bool) -> dict[str, Any]:
    """Take the keywords of ``fit_together`` out of the options, and refuse those that do not go together."""
    method, fix = options.pop("method", "mle"), dict(options.pop("fix", {}))
    fitting = {name: options.pop(name) for name in ("cov", "cluster", "priors", "chains", "draws") if name in options}
    for name in [*fitting, *["date_effects"] * date_effects]:
        if method != (needed := "mle" if name in ("cov", "cluster", "date_effects") else "bayes"):
            raise OptionError(f"{name} is of no use with method {method!r}. Leave it out, or give --method {needed}.")
    comparing = {"date_effects": date_effects, "cluster": "cluster" in fitting}
    comparing[f"cov={fitting.get('cov')!r}"] = fitting.get("cov", "classical") != "classical"
    for option in filter(comparing.get, () if pool else comparing):
        raise OptionError(f"{option} compares the regions, so it needs a pooled fit. Leave out --no-pool.")
    if "cluster" in fitting and fitting.get("cov") == "classical":
        raise OptionError("cluster is of no use with cov='classical'. Leave out one of the two.")
    if "gamma" in fix and "gamma" in model.option_names():
        if options.setdefault("gamma", fix["gamma"]) != fix["gamma"]:
            raise OptionError(f"gamma is {options['gamma']:g}, but is fixed at {fix['gamma']:g}. Give it once.")
        del fix["gamma"]
    return fitting | {"method": method, "fix": fix}


def _with_terms(
    models: Mapping[str, Any], panel: Panel, exog: pd.DataFrame, initial: pd.DataFrame, terms: Mapping[str, Any]
) -> dict[str, Any]:
    """The terms are evaluated once for all regions, so that categories and scales mean the same in each."""
    stops = {name: rows.stop for name, rows in region_rows(panel).items()}
    used = {name: exog.iloc[stops[name] - len(each.spec.dates) : stops[name]] for name, each in models.items()}
    check_complete(pd.concat(used.values()))
    check_complete(initial.loc[list(models)])
    specs = {name: each.spec.with_regressors(used[name], initial.loc[[name]]) for name, each in models.items()}
    return {name: each.respecified(specs[name], **terms) for name, each in models.items()}


def fit_together(models: Mapping[str, Specified], run: Run, method: str, **fitting: Any) -> LinearFit:
    """The maximum or the posterior of the parameters that the models share."""
    if method == "bayes":
        return PosteriorResults(models, run, **fitting)
    task, steps = "Maximising the likelihood", count(1)
    pooled = PooledResults(
        models, on_step=lambda: run.advance(task, min(next(steps), _USUAL_STEPS - 1), _USUAL_STEPS), **fitting
    )
    run.advance(task, _USUAL_STEPS, _USUAL_STEPS)
    return pooled


def _fit_alone(item: tuple[Specified, int], run: Run, **fitting: Any) -> LinearFit:
    model, seed = item
    return fit_together({model.spec.name: model}, replace(run, seed=seed), **fitting)
