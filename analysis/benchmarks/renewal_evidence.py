"""What tests, deaths and policies do in the renewal model, on simulated epidemics.

python -m analysis.benchmarks.renewal_evidence [tests] [deaths] [policy] [--repeats N]
"""

import argparse

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import rtss
from analysis.benchmarks.renewal_shapes import DAYS, SCORED, SHAPES, draw_rt
from rtss.epidemic.delays import as_delay

WEEKDAY = (1.2, 1.2, 1.1, 1.1, 1.1, 0.7, 0.6)
POLICY_EFFECT = -0.25


def panel_of(regions: list[dict[str, ArrayLike]]) -> rtss.Panel:
    dates = pd.date_range("2021-01-04", periods=DAYS)
    frames = [pd.DataFrame({"region": f"r{at:04}", "date": dates, **columns}) for at, columns in enumerate(regions)]
    return rtss.read_panel(pd.concat(frames), date="date", region="region", cases="cases", counts="new")


def infections(rt: ArrayLike, initial: float, rng: np.random.Generator) -> np.ndarray:
    return rtss.simulate(rt, initial_cases=initial, seed=rng.integers(2**32)).cases().to_numpy()


def reported(expected: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(expected * np.resize(WEEKDAY, DAYS) * rng.gamma(size, 1 / size, DAYS))


def false_rise_removed(repeats: int, rng: np.random.Generator, elasticity: float | None = None) -> pd.Series:
    """Testing triples over three weeks while Rt stays 1: the mean excess of Rt in those weeks."""
    rising, testing = slice(70, 91), 3 ** np.clip((np.arange(DAYS) - 70) / 21, 0, 1)
    regions = [
        {
            "cases": reported(0.2 * testing * infections(np.ones(DAYS), 2000, rng), 30, rng),
            "tests": reported(8000 * testing, 100, rng),
        }
        for _ in range(repeats)
    ]
    rises = {}
    for name, options in {"cases alone": {}, "with tests": {"tests": "tests", "elasticity": elasticity}}.items():
        table = rtss.estimate(panel_of(regions), jobs=1, **options).to_frame()
        rises[name] = table.groupby("date")[["rt", "rt_filtered"]].mean().iloc[rising].mean() - 1
    return pd.DataFrame(rises).assign(removed=lambda rise: 1 - rise["with tests"].abs() / rise["cases alone"]).stack()


def error_with_deaths(repeats: int, rng: np.random.Generator, case_size: float, fatality: float) -> pd.Series:
    """The mean absolute error of Rt and its coverage, without and with deaths that follow by 14 ± 6 days."""
    delay, truths, regions = as_delay((14, 6)).pmf, [], []
    for at in range(repeats):
        truths.append(draw_rt(SHAPES[at % len(SHAPES)], rng))
        infected = infections(np.concatenate([np.ones(60), truths[-1]]), 10_000, rng)
        deaths = reported(fatality * np.convolve(infected, delay)[60 : 60 + DAYS], 200, rng)
        regions.append({"cases": reported(0.2 * infected[60:], case_size, rng), "deaths": deaths})
    truth, figures = np.array(truths)[:, SCORED], {}
    for name, options in {"cases alone": {}, "with deaths": {"deaths": "deaths", "deaths_delay": (14, 6)}}.items():
        table = rtss.estimate(panel_of(regions), jobs=1, **options).to_frame()
        rt, lower, upper = (
            table[key].to_numpy().reshape(-1, DAYS)[:, SCORED] for key in ("rt", "rt_lower", "rt_upper")
        )
        figures[name, "error"] = np.abs(rt - truth).mean()
        figures[name, "coverage"] = ((lower <= truth) & (truth <= upper)).mean()
    return pd.Series(figures)


def policy_panel(regions: int, rng: np.random.Generator) -> rtss.Panel:
    """Regions whose Rt wanders in its own way, and falls while a policy is in force."""
    columns = []
    while len(columns) < regions:
        start = rng.integers(30, 90)
        policy = (np.arange(DAYS) >= start) & (np.arange(DAYS) < start + rng.integers(30, 90))
        rt = draw_rt(rng.choice(SHAPES[1:]), rng) * np.exp(0.1 + POLICY_EFFECT * policy)
        cases = reported(infections(rt, 2000, rng), 30, rng)
        if cases.min() > 0:
            columns.append({"cases": cases, "policy": policy.astype(int)})
    return panel_of(columns)


def policy_recovery(repeats: int, rng: np.random.Generator, regions: int) -> pd.Series:
    fits = (rtss.estimate(policy_panel(regions, rng), policies="policy", pool=True, jobs=1) for _ in range(repeats))
    rows = pd.DataFrame([fit.pooled.parameter_table().loc["policy"] for fit in fits])
    figures = {
        "mean estimate": rows["estimate"].mean(),
        "sd of estimates": rows["estimate"].std(),
        "mean standard error": rows["std_error"].mean(),
        "95% coverage": ((rows["lower"] <= POLICY_EFFECT) & (rows["upper"] >= POLICY_EFFECT)).mean(),
    }
    return pd.Series(figures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["tests", "deaths", "policy"])
    parser.add_argument("--repeats", type=int, default=200)
    arguments = parser.parse_args()
    count, seeded = arguments.repeats, lambda: np.random.default_rng(7)
    if "tests" in arguments.studies:
        print(false_rise_removed(count, seeded()).unstack().round(3), end="\n\n")
    if "deaths" in arguments.studies:
        cases = {"noisy cases, many deaths": (4, 0.02), "good cases, many deaths": (30, 0.02), "few deaths": (30, 1e-4)}
        print(
            pd.DataFrame({name: error_with_deaths(count, seeded(), *case) for name, case in cases.items()})
            .round(4)
            .to_string()
        )
    if "policy" in arguments.studies:
        print(f"\nTrue effect on log Rt: {POLICY_EFFECT}")
        print(pd.DataFrame({f"{size} regions": policy_recovery(count, seeded(), size) for size in (1, 4, 12)}).round(3))
