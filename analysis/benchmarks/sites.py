"""Rt from sites that come and go, with --site and with the values as they are.

python -m analysis.benchmarks.sites [--repeats N] [--seed N]

With RTSS_REFERENCE_DIR set, it also takes states out of real national sums, and compares what is filled in.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

import rtss
from analysis.benchmarks.outbreak_kinds import Floats, sampled
from analysis.benchmarks.renewal_rates import DATES, DELAYS, SAMPLED, delayed, draw_infections, measures
from analysis.benchmarks.renewal_shapes import DAYS, SHAPES

KINDS = ("plants come and go", "a third below detection", "a new laboratory", "hospitals come and go")


def draw_sites(kind: str, infections: Floats, rng: Generator) -> pd.DataFrame:
    """Levels differ by a factor of e, and drift by 1% a day. Of six sites, two join late and two stop early."""
    expected, days, tables = delayed(infections, "viral_load"), np.arange(DAYS), []
    starts, stops = rng.integers(20, DAYS - 20, (2, 2))
    spans = [(0, starts[0]), (starts[0], DAYS)]
    if kind != "a new laboratory":
        spans = [(0, DAYS), (0, DAYS), *((start, DAYS) for start in starts), *((0, stop) for stop in stops)]
    for site, (start, stop) in enumerate(spans):
        mean = expected * np.exp(rng.normal() + rng.normal(0, 0.01, DAYS).cumsum())
        if kind == "hospitals come and go":
            values, reported = {"new_cases": sampled(10 * mean, 20, rng)}, True
        else:
            values, reported = {"concentration": 1e4 * mean * rng.lognormal(0, 0.3, DAYS)}, np.roll(SAMPLED, site % 2)
        tables.append(pd.DataFrame({"date": DATES, "site": site, **values})[reported & (days >= start) & (days < stop)])
    table = pd.concat(tables)
    if kind == "a third below detection":
        values, limit = table["concentration"], table["concentration"].quantile(1 / 3)
        table["concentration"] = values.map("{:.1f}".format).where(values >= limit, f"<{limit:.1f}")
    return table


def simulated(kinds: tuple[str, ...], repeats: int, seed: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), {}
    for kind in kinds:
        for repeat in range(repeats):
            truth, infections = draw_infections([*SHAPES, "season"][repeat % (len(SHAPES) + 1)], rng)
            table = draw_sites(kind, infections, rng)
            for site in ("site", "none"):
                panel = rtss.read_panel(table, site=site, region="none")
                rows[kind, f"--site {site}", repeat] = measures(panel, truth, delay=DELAYS["viral_load"])
    return pd.DataFrame(rows).T.groupby(level=[0, 1], sort=False).mean()


def filled_in(states: pd.DataFrame, gap: int, rng: Generator) -> dict[str, float]:
    """The mean error of the national sum, where each of ten states misses three stretches of ``gap`` reports."""
    holed = states.copy()
    for state in rng.choice(states.columns, 10, replace=False):
        for start in rng.integers(len(states) // 10, len(states), 3):
            holed.loc[holed.index[start : start + gap], state] = np.nan
    table, dates = holed.stack().dropna().rename("new_cases").reset_index(), holed.index[holed.isna().any(axis=1)]
    sums = {site: rtss.read_panel(table, site=site, region="none").cases()[dates] for site in ("state", "none")}
    return {f"--site {site}": (each / states.sum(axis=1)[dates] - 1).abs().mean() for site, each in sums.items()}


def by_state(path: Path, **options: str) -> pd.DataFrame:
    table = rtss.read_panel(path, **options).to_frame().dropna()
    return table.pivot(index="date", columns="region", values="cases").fillna(0).rename_axis(columns="state")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=28)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rtss.RtssWarning)
    print(simulated(KINDS, arguments.repeats, arguments.seed).round(3).to_string())
    if folder := os.environ.get("RTSS_REFERENCE_DIR"):
        data, generator = Path(folder) / "data", np.random.default_rng(arguments.seed)
        covid = by_state(data / "nyt_us-states_2023-03-23.csv", start="2020-04-01", end="2021-12-31")
        flu = by_state(data / "cdc_nhsn_flu_admissions.csv", region="location_name", cases="value").drop(columns="US")
        errors = {"COVID-19, daily": filled_in(covid, 28, generator), "influenza, weekly": filled_in(flu, 4, generator)}
        print(pd.DataFrame(errors).T.round(3).to_string())
