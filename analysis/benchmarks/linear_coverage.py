"""How often the intervals of the growth and long-difference models hold the truth, in simulation.

python -m analysis.benchmarks.linear_coverage [bands|errors|policy|tests]
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import rtss
from analysis.benchmarks.linear_simulation import accuracy, growth_panel

GENERATION_TIME = (4.8, 2.3)
WEEKDAY = [1.2, 1.2, 1.1, 1.1, 1.1, 0.75, 0.55]


def bands() -> pd.DataFrame:
    """Coverage of 90% bands on data from the growth model, with the parameters estimated."""
    rows = {}
    for name, regions, days, options in (
        ("pooled, 100 regions of 100 days", 100, 100, {}),
        ("each alone, 100 regions of 300 days", 100, 300, {"pool": False}),
        ("each alone, 100 regions of 60 days", 100, 60, {"pool": False}),
        ("each alone by bayes, 30 regions of 60 days", 30, 60, {"pool": False, "method": "bayes", "gamma": 1 / 7}),
    ):
        panel = growth_panel(regions, days, seed=1)
        table = rtss.estimate(panel, "growth", **options).rt()
        rows[name] = [*accuracy(table, panel), *accuracy(table, panel, "rt_filtered")]
    return pd.DataFrame(rows, ["coverage", "rmse", "filtered coverage", "filtered rmse"]).T


def renewal_panel(weekday: list[float] | None) -> rtss.Panel:
    """Epidemics from the renewal equation, which none of these models assumes, with Rt in waves."""
    rng, day = np.random.default_rng(2), np.arange(150)
    waves = [0.25 * np.sin(day / rng.uniform(7, 16) + rng.uniform(0, 7)) for _ in range(30)]
    paths = {f"Region {number}": np.exp(wave) for number, wave in enumerate(waves)}
    return rtss.simulate(paths, generation_time=GENERATION_TIME, initial_cases=2000, dispersion=30, weekday=weekday)


def errors() -> pd.DataFrame:
    """Coverage and error of the long-difference model's kinds of error, beside the growth model's."""
    panels = {"growth model": growth_panel(30, 150, seed=2), "renewal": renewal_panel(None)}
    panels["renewal, weekday pattern"] = renewal_panel(WEEKDAY)
    models = {"growth": {"model": "growth"}, "growth, weekday": {"model": "growth", "weekday": True}} | {
        f"lag {lag}, {kind}": {"model": "long-difference", "lag": lag, "errors": kind}
        for lag in (1, 7)
        for kind in ("overlapping", "differenced", "independent")
    }
    columns = {}
    for source, panel in panels.items():
        scale = {} if source == "growth model" else {"generation_time": GENERATION_TIME}
        tables = {name: rtss.estimate(panel, **model, **scale).rt() for name, model in models.items()}
        scores = {name: [*accuracy(rt, panel), accuracy(rt, panel, "rt_filtered")[1]] for name, rt in tables.items()}
        columns[source] = pd.DataFrame(scores, ["coverage", "rmse", "filtered"]).T
    return pd.concat(columns, axis=1)


def policy(replications: int = 400, regions: int = 20, effect: float = -0.3) -> pd.DataFrame:
    """A known effect of a policy in 20 regions of 60 days: its mean estimate, and the coverage of 95% intervals."""
    rows = []
    for seed in range(replications):
        pooled = rtss.estimate(growth_panel(regions, 60, seed, effect), "growth", policies=["policy"]).pooled
        for cov, critical in (("classical", stats.norm.isf(0.025)), ("clustered", stats.t.isf(0.025, regions - 1))):
            estimate, error = pooled.params["policy"], np.sqrt(pooled.cov_params(cov).loc["policy", "policy"])
            rows.append({"cov": cov, "estimate": estimate, "coverage": abs(estimate - effect) < critical * error})
    return pd.DataFrame(rows).groupby("cov").mean()


def more_testing(regions: int, seed: int) -> rtss.Panel:
    """Rt is 1 throughout, but tests, and with them the cases found, triple from day 40 to day 61."""
    panel = rtss.simulate({f"Region {n}": np.ones(100) for n in range(regions)}, initial_cases=3000, seed=seed)
    effort = np.tile(3 ** np.clip((np.arange(100) - 40) / 21, 0, 1), regions)
    rng = np.random.default_rng(seed)
    cases = rng.poisson(rng.gamma(100, 0.1 * effort * panel.columns["infections"] / 100)).astype(float)
    columns = panel.columns.assign(tests=rng.poisson(5000 * effort * rng.lognormal(0, 0.03, len(effort))))
    return replace(panel, counts=panel.counts.assign(cases=cases), columns=columns)


def tests(regions: int = 20) -> pd.DataFrame:
    """The mean of Rt − 1 while testing rises, without and with the tests."""
    panel, rows = more_testing(regions, seed=3), {}
    for model in ("growth", "long-difference"):
        tables = (rtss.estimate(panel, model, tests=column).rt()["rt"].unstack() for column in (None, "tests"))
        without, adjusted = (table.iloc[:, 41:62].mean(axis=None) - 1 for table in tables)
        rows[model] = {"rise without": without, "rise with": adjusted, "share removed": 1 - abs(adjusted) / without}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    for study in (bands, errors, policy, tests):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(study.__doc__, study().round(3).to_string(), sep="\n", end="\n\n", flush=True)
