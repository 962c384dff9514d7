"""Whether a known policy effect is recovered, and whether the checks fire when they should.

python -m analysis.benchmarks.policy_design PART [FIRST_SEED [PANELS]]

PART is recovery, checks, states, path, scale or memory; or for the renewal model renewal-recovery or renewal-states.
The simulated panels are those of policy/simulate.py in the reference folder.
"""

import resource
import sys
import time
import warnings
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import stdtrit

import rtss
from analysis.locations import shared
from rtss.epidemic.delays import as_delay

DESIGNS = ("random", "placebo", "triggered0", "triggered20", "growth0", "hospital0")
SETTINGS = {
    "as given": {"GENERATION": (4.8, 2.3), "DELAY": (7.0, 3.5), "THRESHOLD": 15.0},
    "fast": {"GENERATION": (3.2, 1.6), "DELAY": (4.0, 2.0), "THRESHOLD": 30.0},
    "slow": {"GENERATION": (6.5, 3.5), "DELAY": (10.0, 4.5), "THRESHOLD": 8.0},
}
SEASONS = {
    "spring 2020": ("2020-03-15", "2020-06-15"),
    "summer 2020": ("2020-06-01", "2020-10-01"),
    "winter 2020": ("2020-10-01", "2021-02-15"),
    "summer 2021": ("2021-06-15", "2021-10-30"),
    "winter 2021": ("2021-11-15", "2022-03-15"),
    "summer 2022": ("2022-05-01", "2022-10-01"),
}


def simulated(design: str, seed: int, setting: str = "as given") -> tuple[rtss.Panel, dict[str, float]]:
    sys.path.insert(0, str(shared("policy")))
    simulator = import_module("simulate")
    vars(simulator).update(SETTINGS[setting])
    rows, truth = simulator.simulate(design, seed)
    rows = rows.set_index(["region", "date"])
    counts = pd.DataFrame({"cases": rows["cases"].astype(float), "covers": 1, "in_sample": True})
    return rtss.Panel(counts, rows.filter(["start", "population", "admissions"])), truth


def fit(panel: rtss.Panel, placebo: int | None = None, **options: Any) -> Any:
    return rtss.PolicyRegression(panel, policies="start", **options).fit(placebo=placebo)


def feedback(panel: rtss.Panel) -> dict[str, Any]:
    return {"feedback": True, "population": "population", "feedback_on": list(panel.columns.filter(["admissions"]))}


def failed(results: Any, check: str) -> bool:
    return results.checks.to_frame().loc[check, "passed"] is False


def recovery(design: str, seed: int, setting: str) -> dict[str, float]:
    """Bias and width are in log Rt."""
    panel, truth = simulated(design, seed, setting)
    days, true = SETTINGS[setting]["GENERATION"][0], truth["growth"]
    row = (
        fit(panel, 0, date_effects=True, delay=SETTINGS[setting]["DELAY"], **feedback(panel)).parameter_table().iloc[0]
    )
    bias, width = (row["estimate"] - true) * days, (row["upper"] - row["lower"]) * days
    return {"bias": bias, "width": width, "covered": row["lower"] <= true <= row["upper"]}


def renewal_recovery(design: str, seed: int) -> dict[str, float]:
    panel, truth = simulated(design, seed)
    options = {"generation_time": (4.8, 2.3), "delay": (7, 3.5), "date_effects": True, **feedback(panel)}
    estimates = rtss.estimate(panel, policies="start", jobs=1, **options)
    row, true = estimates.parameter_table().loc["start"], truth["log_r"]
    found = {"bias": row["estimate"] - true, "width": row["upper"] - row["lower"]}
    return found | {"covered": row["lower"] <= true <= row["upper"], "placebo fails": failed(estimates, "placebo")}


def checks(design: str, seed: int) -> dict[str, float]:
    panel, truth = simulated(design, seed)
    delayed, lagged = fit(panel, date_effects=True, delay=(7, 3.5)), fit(panel, 0, date_effects=True, policy_lag=7)
    return {
        "bias without feedback": (delayed.params["start"] - truth["growth"]) * 4.8,
        "placebo fails": failed(delayed, "placebo"),
        "adoption fails": failed(delayed, "adoption"),
        "adoption fails, with feedback": failed(
            fit(panel, 0, date_effects=True, delay=(7, 3.5), feedback=True, population="population"), "adoption"
        ),
        "pre-trends, delay": delayed.event_study().pretrend_test.p_value < 0.05,
        "pre-trends, lag": lagged.event_study().pretrend_test.p_value < 0.05,
    }


def invented(panel: rtss.Panel, season: str, seed: int) -> rtss.Panel:
    """Every state adopts an invented policy on a day in the middle three fifths of the season."""
    first, last = map(pd.Timestamp, SEASONS[season])
    days = (last - first).days * np.random.default_rng(seed).uniform(0.2, 0.8, len(panel.regions))
    starts = pd.Series(first + pd.to_timedelta(days.round(), "D"), panel.regions)
    panel = panel.select(start=first, end=last)
    return replace(panel, columns=starts.reindex(panel.counts.index, level="region").to_frame("start"))


def renewal_states(panel: rtss.Panel) -> dict[str, float]:
    """Besides the fit's own verdict, that on 100 shuffles of its dates with the variances held."""
    estimates = rtss.estimate(panel, policies="start", date_effects=True, delay=(7, 3.5), placebo=100, jobs=1)
    shuffled = estimates.checks.placebos["start"]["t"][1:].abs() > stdtrit(estimates.df_inference, 0.975)
    found = {"significant": estimates.pvalues["start"] < 0.05, "shuffles significant": shuffled.mean()}
    return found | {"standard error": estimates.bse["start"], "placebo fails": failed(estimates, "placebo")}


def states(panel: rtss.Panel) -> dict[str, float]:
    fits = {"default": fit(panel), "dates and delay": fit(panel, date_effects=True, delay=(7, 3.5))}
    significant = {f"{name}: significant": results.pvalues["start"] < 0.05 for name, results in fits.items()}
    return significant | {f"{name}: placebo fails": failed(results, "placebo") for name, results in fits.items()}


def known_path(seed: int, regions: int, days: int, adopters: float = 0.75) -> rtss.Panel:
    """Noisy counts whose growth falls by ``path`` of the days since adoption, and is reported after 10 days (sd 5)."""
    rng, dates = np.random.default_rng(seed), pd.date_range("2021-01-01", periods=days, name="date")
    starts = np.where(np.arange(regions) < adopters * regions, rng.integers(days // 4, days - 50, regions), days)
    since = np.arange(days) - starts[:, None]
    growth = lfilter(as_delay((10, 5)).pmf, 1, np.where(since >= 0, path(since), 0))
    growth += 0.02 + lfilter([1], [1, -0.95], rng.normal(0, 0.002, since.shape))
    cases = rng.poisson(np.exp(7 + growth.cumsum(axis=1) + rng.normal(0, 0.1, since.shape)))
    index = pd.MultiIndex.from_product([[f"r{at:04}" for at in range(regions)], dates], names=["region", "date"])
    counts = pd.DataFrame({"cases": 1.0 * cases.ravel(), "covers": 1, "in_sample": True}, index)
    return rtss.Panel(counts, pd.DataFrame({"start": 1.0 * (since >= 0).ravel()}, index))


def path(since: np.ndarray) -> np.ndarray:
    """An effect that wears off."""
    return -0.06 * np.exp(-np.maximum(since, 0) / 30)


def event_study(seeds: range) -> None:
    studies = [fit(known_path(seed, 40, 130), 0, delay=(10, 5)).event_study() for seed in seeds]
    periods = studies[0].periods.query("0 <= first_day and last_day < inf")
    truth = pd.Series(
        {row.Index: path(np.arange(row.first_day, row.last_day + 1)).mean() for row in periods.itertuples()}
    )
    rows = pd.concat(study.parameter_table().loc[truth.index].assign(truth=truth) for study in studies)
    rows["covered"] = rows["truth"].between(rows["lower"], rows["upper"])
    by_period = rows.groupby(level=0, sort=False)
    print(by_period[["truth", "estimate", "covered"]].mean().assign(sd=by_period["estimate"].std()).round(4))


def scale() -> None:
    """Seconds of CPU for each estimator with its checks, on 114 regions of 160 days and on ten times the regions."""
    options = {"date_effects": True, "delay": (10, 5)}
    estimators = {
        "logarithms": lambda panel, _: fit(panel, **options),
        "poisson": lambda panel, _: fit(panel, family="poisson", **options),
        "event study": lambda panel, _: fit(panel, 0, **options).event_study(),
        "synthetic": lambda _, one: fit(one, synthetic=True, **options),
        "growth model": lambda panel, _: rtss.estimate(panel, "growth", policies="start", jobs=1, **options),
        "renewal model": lambda panel, _: rtss.estimate(panel, policies="start", jobs=1, **options),
    }
    panels = {regions: (known_path(0, regions, 160), known_path(0, regions, 160, 1e-9)) for regions in (12, 114, 1140)}
    for name, estimator in estimators.items():
        seconds = []
        for pair in panels.values():  # The smallest only loads the code.
            began = time.process_time()
            estimator(*pair)
            seconds.append(time.process_time() - began)
        print(f"{name}: {seconds[1]:.1f} s, and {seconds[2] / seconds[1]:.1f} times that", flush=True)


def memory(regions: int = 5, days: int = 10_000) -> None:
    dates, rng = pd.date_range("1995-01-01", periods=days), np.random.default_rng(0)
    index = pd.MultiIndex.from_product([[f"r{at}" for at in range(regions)], dates], names=["region", "date"])
    counts = pd.DataFrame({"cases": 1.0 * rng.poisson(500, len(index)), "covers": 1, "in_sample": True}, index)
    columns = pd.DataFrame({"start": dates[rng.integers(0, days, regions)].repeat(days)}, index)
    began = time.process_time()
    fit(rtss.Panel(counts, columns), date_effects=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{regions} regions of {days:,} days: {time.process_time() - began:.1f} s of CPU, {peak:.0f} MB at most")


def main(part: str, first: int = 1, panels: int = 20) -> None:
    warnings.simplefilter("ignore", rtss.RtssWarning)
    seeds = range(first, first + panels)
    if own := {"memory": memory, "scale": scale, "path": lambda: event_study(seeds)}.get(part):
        own()
        return
    if part == "recovery":
        runs = {
            (kind, design): [recovery(design, seed, kind) for seed in seeds] for kind in SETTINGS for design in DESIGNS
        }
    elif part in ("checks", "renewal-recovery"):
        measure = checks if part == "checks" else renewal_recovery
        runs = {design: [measure(design, seed) for seed in seeds] for design in DESIGNS}
    else:
        panel = rtss.read_panel(shared("data", "nyt_us-states_2023-03-23.csv"), where="fips<60")
        judge = {"states": states, "renewal-states": renewal_states}[part]
        runs = {season: [judge(invented(panel, season, seed)) for seed in seeds] for season in SEASONS}
    print(pd.DataFrame({name: pd.DataFrame(rows).mean() for name, rows in runs.items()}).T.round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
