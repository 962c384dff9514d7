"""The renewal model on rates: simulated wastewater, and several signals of the same infections.

python -m analysis.benchmarks.renewal_rates [--repeats N] [--seed N]

With RTSS_REFERENCE_DIR set, it also compares the Rt of influenza in the US from visits and from admissions.
"""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

import rtss
from analysis.benchmarks.outbreak_kinds import Floats, gamma_days, sampled
from analysis.benchmarks.renewal_shapes import DAYS, SCORED, SHAPES, draw_rt

DATES = pd.date_range("2024-01-07", periods=DAYS, name="date")
GENERATION_TIME, NOISE, RUN_IN = (4.8, 2.3), 0.3, 60
DELAYS = {"admissions": (10, 4), "visit_share": (6, 3), "viral_load": (5, 3)}
SAMPLED = DATES.day_of_week.isin([0, 3])


def draw_season(rng: Generator) -> Floats:
    """One wave of four to eight months, where ``SHAPES`` turn every few weeks."""
    return np.exp(rng.uniform(0.1, 0.3) * np.sin(2 * np.pi * (np.arange(DAYS) / rng.uniform(120, 240) + rng.random())))


def draw_infections(shape: str, rng: Generator) -> tuple[Floats, Floats]:
    """Rt, and the infections of a large population from ``RUN_IN`` days earlier, which span at most a factor of 300."""
    pmf = gamma_days(*GENERATION_TIME)[:0:-1]
    while True:
        rt, infections = draw_season(rng) if shape == "season" else draw_rt(shape, rng), np.ones(RUN_IN + DAYS)
        for day in range(len(pmf), RUN_IN + DAYS):
            infections[day] = rt[max(day - RUN_IN, 0)] * infections[day - len(pmf) : day] @ pmf
        if infections[RUN_IN:].max() < 300 * infections[RUN_IN:].min():
            return rt, infections / infections[RUN_IN:].mean()


def delayed(infections: Floats, signal: str) -> Floats:
    return np.convolve(infections, gamma_days(*DELAYS[signal]))[RUN_IN : RUN_IN + DAYS]


def viral_load(infections: Floats, rng: Generator) -> pd.Series:
    """Samples on Mondays and Thursdays, with log-normal noise."""
    return pd.Series(5e4 * delayed(infections, "viral_load") * rng.lognormal(0, NOISE, DAYS), DATES)[SAMPLED]


def measures(panel: rtss.Panel, truth: Floats, **options: object) -> dict[str, float]:
    table = rtss.RenewalModel(panel, generation_time=GENERATION_TIME, **options).fit().rt().reindex(DATES)
    rt, lower, upper = table[["rt", "rt_lower", "rt_upper"]].to_numpy()[SCORED].T
    miss = np.maximum(lower - truth[SCORED], 0) + np.maximum(truth[SCORED] - upper, 0)
    return {
        "error": np.abs(rt - truth[SCORED]).mean(),
        "coverage": (miss == 0).mean(),
        "interval score": (upper - lower + 20 * miss).mean(),
    }


def wastewater(shapes: Sequence[str], repeats: int, seed: int, undetected: float = 0.0) -> pd.DataFrame:
    """By shape of Rt and repeat. The lowest share ``undetected`` of the samples is written as ``<limit``."""
    rng, rows = np.random.default_rng(seed), {}
    for repeat in range(repeats):
        for shape in shapes:
            truth, infections = draw_infections(shape, rng)
            load = viral_load(infections, rng)
            limit = load.quantile(undetected)
            cells = load.map("{:.1f}".format).where(load >= limit, f"<{limit:.1f}")
            panel = rtss.read_panel(cells.rename("viral_load").reset_index())
            rows[shape, repeat] = measures(panel, truth, delay=DELAYS["viral_load"])
    return pd.DataFrame(rows).T.rename_axis(["shape", "repeat"])


def best_linear_error(repeats: int, seed: int, training: int = 2000) -> float:
    """On the epidemics of ``wastewater(SHAPES, ...)``: the error of a regression of log Rt on the log samples.

    It is fitted to many epidemics of the same shape, so it knows more than a model can.
    """

    def drawn(shape: str, rng: Generator) -> Floats:
        truth, infections = draw_infections(shape, rng)
        logs = np.log(viral_load(infections, rng).to_numpy())
        return np.concatenate([[1], logs - logs.mean(), np.log(truth[SCORED])])

    rng, inputs, errors = np.random.default_rng(seed), 1 + SAMPLED.sum(), []
    scored = np.array([[drawn(shape, rng) for shape in SHAPES] for _ in range(repeats)])
    for shape, rows in zip(SHAPES, scored.swapaxes(0, 1), strict=True):
        known = np.array([drawn(shape, rng) for _ in range(training)])
        weights = np.linalg.lstsq(known[:, :inputs], known[:, inputs:])[0]
        errors.append(np.abs(np.exp(rows[:, :inputs] @ weights) - np.exp(rows[:, inputs:])).mean())
    return float(np.mean(errors))


def three_signals(infections: Floats, rng: Generator) -> pd.DataFrame:
    """About 10 admissions a day, a share of 2,000 visits a day, and wastewater."""
    visits = sampled(20 * delayed(infections, "visit_share"), 15, rng)
    admissions = sampled(10 * delayed(infections, "admissions"), 30, rng)
    columns = {"admissions": admissions, "visit_share": visits / 2000, "viral_load": viral_load(infections, rng)}
    return pd.DataFrame(columns, DATES).reset_index()


def together(repeats: int, seed: int) -> pd.DataFrame:
    """Each signal alone, and all three at once."""
    rng, rows = np.random.default_rng(seed), {}
    also = [f"{name}:{mean},{sd}" for name, (mean, sd) in DELAYS.items() if name != "admissions"]
    for repeat in range(repeats * len(SHAPES)):
        truth, infections = draw_infections(SHAPES[repeat % len(SHAPES)], rng)
        table = three_signals(infections, rng)
        for name, delay in DELAYS.items():
            rows[name, repeat] = measures(
                rtss.read_panel(table[["date", name]].dropna(), cases=name), truth, delay=delay
            )
        panel = rtss.read_panel(table, cases="admissions", counts="new")
        rows["all three", repeat] = measures(panel, truth, delay=DELAYS["admissions"], also=also)
    return pd.DataFrame(rows).T.groupby(level=0, sort=False).mean()


def influenza_gaps(data: Path) -> pd.Series:
    """By day from October to April: how far the nation's Rt from emergency visits is from that from admissions."""
    visits, admissions = (
        rtss.RenewalModel(
            rtss.read_panel(data / name, region="location_name", cases="value", only="US"), generation_time=(3.2, 1.8)
        )
        .fit()
        .rt()["rt"]
        for name in ("cdc_nssp_flu_share.csv", "cdc_nhsn_flu_admissions.csv")
    )
    gaps = (visits - admissions).abs().dropna()
    return gaps[(gaps.index.month >= 10) | (gaps.index.month <= 4)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for share in (0.0, 0.25):
        result = wastewater(SHAPES, arguments.repeats, arguments.seed, share).groupby("shape", sort=False).mean()
        result.loc["these six"] = result.mean()
        result.loc["season"] = wastewater(["season"], 4 * arguments.repeats, arguments.seed, share).mean()
        print(f"Wastewater, {share:.0%} below the limit of detection\n{result.round(3).to_string()}\n")
    print(
        f"The best linear estimator's error on those six: {best_linear_error(arguments.repeats, arguments.seed):.3f}\n"
    )
    print(together(max(arguments.repeats // 3, 1), arguments.seed).round(3).to_string())
    if folder := os.environ.get("RTSS_REFERENCE_DIR"):
        gaps = influenza_gaps(Path(folder) / "data")
        seasons = gaps.groupby(gaps.index.year - (gaps.index.month < 7)).mean().round(3).to_dict()
        print(f"\nInfluenza, visits against admissions: {gaps.mean():.3f} on average; by season {seasons}")
