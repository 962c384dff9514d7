"""The options of ``rtss.estimate``. The keys are its keywords."""

from functools import partial
from typing import Any

from rtss.cli.options import option
from rtss.errors import OptionError
from rtss.models import MODULES

_model = partial(option, panel="Model")
_series = partial(option, panel="Other series")
_regressor = partial(option, panel="Policies and covariates")
_fitting = partial(option, panel="Fitting")
_filters = partial(option, panel="Exposure and grid filters")
_DAYS = "MEAN,SD|FILE"

MODEL = {
    "model": _model(str, "--model", "NAME", f"One of {', '.join(MODULES)}. Default: renewal."),
    "generation_time": _model(str, "--generation-time", _DAYS, "In days; a file has columns day,probability."),
    "generation_time_sd": _model(str, "--generation-time-sd", "A,B", "Uncertainty of its mean and of its sd."),
    "delay": _model(str, "--delay", _DAYS, "Days from infection to report."),
    "gamma": _model(float, "--gamma", "G", "The reciprocal of the serial interval."),
    "window": _model(int, "--window", "DAYS", "Days over which counts are summed or smoothed."),
    "window_weights": _model(str, "--window-weights", "W0,W1,...", "Of today, yesterday ..., for a window not flat."),
    "lag": _model(int, "--lag", "DAYS", "Days between the two ends of a long difference."),
    "floor": _model(float, "--floor", "F", "Take log(max(count, F)), rather than leave out counts of zero."),
    "errors": _model(str, "--errors", "KIND", "differenced, independent or overlapping."),
    "weekday": _model(bool, "--weekday/--no-weekday", None, "Effects of the day of the week."),
    "zeros": _model(str, "--zeros", "RULE", "Runs of zeros are true, unreported, or (default) auto."),
    "completeness": _model(str, "--completeness", "P0,P1,...", "The share reported so far of the last days."),
    "duration": _model(str, "--duration", _DAYS, "How long an infection lasts."),
    "tests": _series(str, "--tests", "COL", "Tests, so that more testing is not read as more spread."),
    "elasticity": _series(str, "--elasticity", "B|estimate", "Of cases with respect to tests. Default: 1."),
    "deaths": _series(str, "--deaths", "COL", "Deaths, as further evidence."),
    "deaths_delay": _series(str, "--deaths-delay", _DAYS, "Days from infection to the report of a death."),
    "admissions": _series(str, "--admissions", "COL", "Hospital admissions, as further evidence."),
    "admissions_delay": _series(str, "--admissions-delay", _DAYS, "Days from infection to an admission."),
    "signals": _series(list[str], "--signal", "COL", "A series that moves with Rt, such as mobility. Repeatable."),
    "ignore_cases": _series(bool, "--ignore-cases", None, "Estimate Rt from deaths or admissions alone."),
    "cases_drift": _series(bool, "--cases-drift", None, "Let deaths or admissions overrule the cases' trend."),
    "imported": _series(str, "--imported", "COL", "The cases that were infected elsewhere."),
    "policies": _regressor(list[str], "--policy", "COL", "Start dates, START..END, or 0/1. Repeatable."),
    "policy_lag": _regressor(int, "--policy-lag", "DAYS", "Days before a policy shows in the counts."),
    "covariates": _regressor(list[str], "--covariate", "TERM", "A column, or a term such as log(x). Repeatable."),
    "initial_covariates": _regressor(list[str], "--initial-covariate", "TERM", "Shifts the first Rt. Repeatable."),
    "fill": _regressor(
        list[str], "--fill", "RULE", "Fill missing covariates, as in '0 until 2020-03-01, last'. Repeatable."
    ),
    "likelihood": _filters(str, "--likelihood", "KIND", "poisson or negative-binomial."),
    "slope": _filters(bool, "--slope", None, "Give the growth rate a slope (exposure)."),
    "iterate": _filters(bool, "--iterate", None, "Iterate the Gaussian approximation to the mode (exposure)."),
    "first_prior": _filters(str, "--first-prior", "flat|gamma", "Rt on the starting day (grid)."),
    "window_sd": _filters(float, "--window-sd", "DAYS", "The sd of the Gaussian window (grid)."),
    "start_rule": _filters(str, "--start-rule", "RULE", "Start each region by cutoff or last-zero (grid)."),
    "cutoff": _filters(float, "--cutoff", "N", "Start where the smoothed count reaches N (grid)."),
    "look_ahead": _filters(bool, "--look-ahead", None, "rt_filtered by the centred window, as published (grid)."),
    "rt_max": _filters(float, "--rt-max", "R", "The top of the grid. Default: 12."),
    "rt_step": _filters(float, "--rt-step", "R", "The step of the grid. Default: 0.01."),
    "method": _fitting(str, "--method", "mle|bayes", "Maximum likelihood, or the posterior."),
    "fix": _fitting(list[str], "--fix", "NAME=VALUE", "Hold a parameter at a value. Repeatable."),
    "pool": _fitting(bool, "--pool/--no-pool", None, "Common parameters for all regions."),
    "cov": _fitting(str, "--cov", "KIND", "Standard errors: classical, or clustered by region."),
    "priors": _fitting(list[str], "--prior", "NAME=DIST", "Replace a prior, as in 'rho=uniform(0,1)'. Repeatable."),
    "chains": _fitting(int, "--chains", "N", "Chains of the posterior."),
    "draws": _fitting(int, "--draws", "N", "Draws in each chain."),
    "level": _fitting(float, "--level", "P", "Of the intervals. Default: 0.9 for Rt, 0.95 for parameters."),
    "seed": _fitting(int, "--seed", "N", "The same seed gives the same table, for any --jobs."),
    "jobs": _fitting(int, "--jobs", "N", "Regions to fit at once."),
    "scheduler": _fitting(str, "--scheduler", "ADDRESS", "Fit the regions on this Dask cluster."),
}


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The options as Python takes them."""
    parsed = dict(given)
    if "fix" in given:
        parsed["fix"] = {name: _number("--fix", value) for name, value in _pairs("--fix", given["fix"]).items()}
    if "priors" in given:
        parsed["priors"] = _pairs("--prior", given["priors"])
    for name in ("generation_time_sd", "window_weights", "completeness"):
        if name in given:
            parsed[name] = tuple(_number(f"--{name.replace('_', '-')}", part) for part in given[name].split(","))
    return parsed


def _pairs(flag: str, texts: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value:
            raise OptionError(f"{flag} {text!r} needs a name and a value, as in {flag} NAME=VALUE.")
        if pairs.setdefault(name, value) != value:
            raise OptionError(f"{flag} gives {name} two values. Keep one.")
    return pairs


def _number(flag: str, text: str) -> float:
    try:
        top, slash, bottom = text.partition("/")
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError) as error:
        raise OptionError(f"{flag} has {text!r} in place of a number. Write one such as 0.9 or 1/7.") from error
