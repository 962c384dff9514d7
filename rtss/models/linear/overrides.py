"""A user's subclass that changes the likelihood, which the compiled filter knows nothing of. statsmodels' serves it."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools import sm_exceptions
from statsmodels.tsa.statespace.mlemodel import MLEModel

from rtss.epidemic.panel import Note, Panel
from rtss.errors import ConvergenceWarning, OptionError, listing
from rtss.inference.likelihood import PooledLikelihood
from rtss.inference.maximum import inverse_root
from rtss.inference.rivals import PERSISTENCES, in_proportion, sigma_grid
from rtss.models.linear.maximum import PooledResults
from rtss.models.linear.panels import fit_regions
from rtss.models.results import PanelFit
from rtss.runtime.arrays import Floats
from rtss.runtime.parallel import Run
from rtss.statespace.region import RHO, SIGMA_R, Draw, PathMoments, RegionSystem

# An override of any other member of ``MLEModel`` may change the estimates.
_HARMLESS = {
    "fit",
    "clone",
    "from_formula",
    "simulate",
    "impulse_responses",
    "endog_names",
    "exog_names",
    "state_names",
}
# A step in a coefficient; and a gradient of the log-likelihood per observation at which a search has ended.
_STEP, _FLAT_GRADIENT = 0.01, 1e-3


def overrides_among(names: Collection[str]) -> list[str]:
    return sorted(name for name in names if hasattr(MLEModel, name) and name[:2] != "__" and name not in _HARMLESS)


def changes_likelihood(model: Any) -> bool:
    """Whether statsmodels' filter and the compiled one disagree, as when a constructor sets a matrix."""
    start = model.start_params
    compiled = PooledLikelihood([model.spec.region]).loglike(*model.spec.split(start))
    return not np.isclose(model.loglike(start), compiled, rtol=1e-7, atol=1e-4)


def refusal(name: str, overrides: Collection[str], wanted: str) -> OptionError:
    return OptionError(
        f"{name} overrides {listing(overrides)}, but {wanted} is computed from its parent's equations and would "
        "ignore that. Leave it out, or use the parent."
    )


def fit_subclass(model: Any, panel: Panel, run: Run, **options: Any) -> PanelFit:
    """As its parent would be fitted, unless that would ignore something of the subclass."""
    own = model.own_members()
    overrides = overrides_among(own) + ["fit"] * ("fit" in own)
    if "__init__" in own and not overrides:
        # What a constructor does shows only in its models. Terms that it adds are evaluated for all regions at once.
        making = {name: options[name] for name in model.constructor_options() if name in options}
        with warnings.catch_warnings(action="ignore"):
            made = model.for_regions(panel, Run(), **making)[0].values()
        terms = [each.terms_among(each.options) for each in made]
        valued = any(isinstance(value, pd.DataFrame) for each in terms for value in each.values())
        if valued or len(set(map(repr, terms))) > 1 or any(each.overrides for each in made):
            overrides = ["__init__"]
        elif terms:
            options = {name: options[name] for name in options.keys() - model.terms_among(options)} | terms[0]
    return _fit_apart(model, overrides, panel, run, options) if overrides else fit_regions(model, panel, run, **options)


def _fit_apart(model: Any, overrides: Collection[str], panel: Panel, run: Run, options: dict[str, Any]) -> PanelFit:
    pool = options.pop("pool", None)
    joint = {"date_effects": options.pop("date_effects", None), "placebo": options.pop("placebo", None)}
    joint |= {"pool": pool and len(panel.regions) > 1, "cov='clustered'": options.pop("cov", None) == "clustered"}
    for wanted in filter(joint.get, joint):
        raise refusal(model.__name__, overrides, wanted)
    fit = model.fit_apart(panel, run, options, seeded=options.get("method") == "bayes")
    cause = f"{model.__name__} overrides {listing(overrides)}"
    notes = [Note(f"{cause}, so each region has parameters of its own.")] * (pool is None and len(panel.regions) > 1)
    notes += [Note(f"{cause}, so the policies' effects were not checked.", warning=True)] * ("policies" in options)
    return replace(fit, notes=notes)


def best_start(model: Any, fix: Mapping[str, float]) -> Floats:
    """The subclass's ``start_params``, or else its parent's estimates if they are allowed and more likely."""
    names, own = model.param_names, np.array(model.start_params, dtype=float)
    if len(own) != len(names):
        raise OptionError(f"{type(model).__name__} has {len(names)} param_names. Give as many start_params.")
    starts = [own]
    if "start_params" not in model.overrides:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            known = {name: value for name, value in fix.items() if name in model.spec.names}
            starts.append(PooledResults({model.spec.name: model}, fix=known).params.reindex(names).to_numpy())
    found = []
    for start in starts:
        with np.errstate(all="ignore"), suppress(ValueError, np.linalg.LinAlgError):
            allowed = model.transform_params(model.untransform_params(start))
            point = np.array([fix.get(name, value) for name, value in zip(names, allowed, strict=True)], dtype=float)
            if np.isfinite(point).all() and np.isfinite(loglike := model.loglike(point, includes_fixed=True)):
                found.append((loglike, point))
    if not found:
        raise OptionError(f"{type(model).__name__} has no likelihood at its start_params. Override them.")
    return max(found, key=lambda each: each[0])[1]


def search(model: Any, start: Floats, options: Mapping[str, Any]) -> Any:
    """``MLEModel.fit``, by differences: an override need not let statsmodels' complex steps through."""
    differences = {"optim_complex_step": False, "cov_kwds": {"approx_complex_step": False, "approx_centered": True}}
    method = "bfgs" if options["method"] == "mle" else options["method"]
    keywords = {"cov_type": "approx", "disp": 0, "maxiter": 200, **differences, **options, "method": method}
    with warnings.catch_warnings():
        for category in (sm_exceptions.PrecisionWarning, sm_exceptions.ConvergenceWarning):
            warnings.simplefilter("ignore", category)
        results = MLEModel.fit(model, start, **keywords)
    if (ending := getattr(results, "mle_retvals", None)) and not ending["converged"]:
        # Rounding may stop the search just short of its own tolerance.
        ending["converged"] = bool(np.abs(ending.get("gopt", np.inf)).max() < _FLAT_GRADIENT)
        if not ending["converged"]:
            warnings.warn(f"The fit of {type(model).__name__} did not converge.", ConvergenceWarning, stacklevel=4)
    return results


@dataclass(frozen=True, eq=False)
class OverriddenRegion(RegionSystem):
    """A region whose path comes from a model's own ``update``. ``params`` supplies any parameters that it adds."""

    model: Any = None
    params: Any = None

    @classmethod
    def of_model(cls, model: Any, params: Floats, region: RegionSystem) -> OverriddenRegion:
        own = model.respecified(replace(model.spec, region=region))
        return cls(**{each.name: getattr(region, each.name) for each in fields(region)}, model=own, params=params)

    def moments(self, theta: Floats, beta: Floats, beta_root: Floats, without: int | None = None) -> PathMoments:
        moments = self._given(theta, beta, without)
        for column in beta_root.T:
            moments[1::2] += (self._given(theta, beta + column, without) - moments)[::2] ** 2
        return PathMoments(*moments)

    def _given(self, theta: Floats, beta: Floats, without: int | None) -> Floats:
        spec, params = self.model.spec, _with_system(self.model, self.params, theta, beta)
        states = self.model.smooth(params, includes_fixed=True, return_ssm=True)
        loadings = self.loadings(without)[spec.history :]
        effects = loadings @ np.append(1.0, spec.split(self.model.system_params(params))[1])[: loadings.shape[1]]
        rows = [states.filtered_state[0] + effects, states.filtered_state_cov[0, 0]]
        rows += [states.smoothed_state[0] + effects, states.smoothed_state_cov[0, 0]]
        return np.pad(rows, ((0, 0), (spec.history, 0)), mode="edge")


def _with_system(model: Any, params: Floats, theta: Floats, beta: Floats) -> Floats:
    system = dict(zip(model.spec.names, [*theta, *beta], strict=True))
    return np.array([system.get(name, value) for name, value in zip(model.param_names, params, strict=True)])


def uncertainty(model: Any, results: Any) -> tuple[Floats, list[Draw]]:
    """A root of the coefficients' covariance, and rivals as ``grid_rivals`` finds them, by the model's ``loglike``."""
    params, fixed = np.asarray(results.params), results.fixed_params
    best, beta = model.spec.split(model.known_among(params))
    free = np.eye(len(beta))[:, [name not in fixed for name in model.spec.coefficients]]

    def profiled(theta: Floats) -> tuple[float, Draw]:
        def loglike(shift: Floats) -> float:
            return model.loglike(_with_system(model, params, theta, beta + free @ shift), includes_fixed=True)

        # The likelihood is quadratic in the coefficients, so any step gives its derivatives.
        steps, here = _STEP * np.eye(free.shape[1]), loglike(np.zeros(free.shape[1]))
        rises, pairs = np.array([loglike(step) - here for step in steps]), np.zeros_like(steps)
        for one, other in combinations_with_replacement(range(len(steps)), 2):
            pairs[one, other] = pairs[other, one] = loglike(steps[one] + steps[other]) - here
        precision = np.nan_to_num(rises + rises[:, None] - pairs) / _STEP**2
        root = inverse_root(precision)
        gain = root.T @ (rises / _STEP + np.diag(precision) * _STEP / 2)
        return here + gain @ gain / 2, (theta, beta + free @ root @ gain, free @ root)

    sigmas, rhos = sigma_grid(best) if "sigma_r" not in fixed else np.empty(0), [best[RHO]]
    if best[SIGMA_R] > 3 * results.bse["sigma_r"]:
        sigmas = sigmas[np.abs(np.log(sigmas / best[SIGMA_R])) < 1]
    elif "rho" not in fixed:
        rhos += PERSISTENCES
    weights, draws = [], []
    for sigma, rho in product(sigmas, rhos):
        theta = best.copy()
        theta[SIGMA_R], theta[RHO] = sigma, rho
        with np.errstate(all="ignore"):
            point = _with_system(model, params, theta, beta)
            if np.allclose(model.transform_params(model.untransform_params(point)), point):
                llf, draw = profiled(theta)
                weights.append(np.nan_to_num(llf + np.log(sigma), nan=-np.inf))
                draws.append(draw)
    return profiled(best)[1][2], in_proportion(draws, weights) if draws else []
