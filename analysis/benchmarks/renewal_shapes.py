"""The renewal model on fresh epidemics with other shapes, generation times, levels and weekday patterns.

python -m analysis.benchmarks.renewal_shapes [--repeats N] [--seed N]

Beside it is EpiEstim, as in ``outbreak_kinds``, with the window that turned out best for each kind of reporting. It is
told the days with no report, and a delay is undone by its mean.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd

import rtss
from analysis.benchmarks.outbreak_kinds import WINDOWS, Outbreak, epiestim_band, inner, measures
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import as_generation_time

DAYS, SCORED = 160, slice(20, 146)
SHAPES = ("steps", "ramps", "soft steps", "two waves", "random walk", "smooth random")
NOISES = ("clean", "low", "weekday", "messy", "weekly", "delayed")


def draw_rt(shape: str, rng: np.random.Generator) -> Floats:
    days = np.arange(DAYS)
    turns = np.cumsum(rng.uniform(15, 60, 12)) - 5
    heights = rng.choice([-1, 1]) * (-1) ** np.arange(13) * rng.uniform(0.03, 0.4, 13)
    if shape == "steps":
        log_rt = heights[np.searchsorted(turns, days)]
    elif shape == "ramps":
        log_rt = np.interp(days, turns, heights[:-1])
    elif shape == "soft steps":
        log_rt = heights[0] + (1 + np.tanh((days[:, None] - turns) / rng.uniform(2, 10, 12))) / 2 @ np.diff(heights)
    elif shape == "two waves":
        angles = 2 * np.pi * (days[:, None] / rng.uniform([30, 70], [70, 180]) + rng.random(2))
        log_rt = np.sin(angles) @ rng.uniform(0.05, 0.2, 2)
    elif shape == "random walk":
        log_rt = np.convolve(rng.normal(0, rng.uniform(0.015, 0.04), DAYS), 0.98**days)[:DAYS]
    else:
        kernel = np.exp(-((np.arange(-100, 101) / rng.uniform(7, 25)) ** 2))
        smooth = np.convolve(rng.normal(size=DAYS + 200), kernel, "valid")
        log_rt = 0.2 * (smooth - smooth.mean()) / smooth.std()
    return np.exp(log_rt)


def draw_epidemic(shape: str, noise: str, rng: np.random.Generator) -> tuple[pd.Series, Floats, dict]:
    """Counts, their true Rt, and the options that the model is given."""
    mean = rng.choice([3.2, 4.8, 6.5, 9.0])
    options = {"generation_time": (mean, mean / 2)} | ({"delay": (7, 3.5)} if noise == "delayed" else {})
    reporting = {}
    if noise not in ("clean", "low"):
        reporting = {"dispersion": np.exp(rng.uniform(2, 4.5)), "weekday": rng.lognormal(0, rng.uniform(0.1, 0.4), 7)}
    start, (least, most) = ((3, 20), (4, 20)) if noise == "low" else ((20, 1000), (40, 1e5))
    while True:
        rt, initial = draw_rt(shape, rng), np.exp(rng.uniform(*np.log(start)))
        cases = rtss.simulate(rt, initial_cases=initial, seed=rng.integers(2**32), **options, **reporting).cases()
        if least <= cases.median() <= most and cases.rolling(7).sum().min() > 7:
            return _hold_back(cases, noise, rng), rt, options


def _hold_back(cases: pd.Series, noise: str, rng: np.random.Generator) -> pd.Series:
    """Zeros on the days with no report, whose cases come with the next."""
    reports = np.ones(DAYS, dtype=bool)
    if noise == "messy":
        for day in rng.integers(10, 150, 5):
            reports[day : day + rng.integers(1, 4)] = False
    if noise == "weekly":
        change = rng.integers(40, 100)
        reports[change:] = np.arange(DAYS - change) % 7 == 6
    totals = cases.cumsum().where(reports).ffill()
    return totals.diff().fillna(totals)


def score(shape: str, noise: str, rng: np.random.Generator) -> dict[str, float]:
    cases, truth, options = draw_epidemic(shape, noise, rng)
    table = rtss.RenewalModel(cases, **options).fit().rt()
    miss = np.maximum(table["rt_lower"] - truth, 0) + np.maximum(truth - table["rt_upper"], 0)
    near_step = np.convolve(np.abs(np.diff(truth, prepend=truth[0])) > 0.1, np.ones(5), "same") > 0
    days = pd.DataFrame(
        {
            "interval score": table["rt_upper"] - table["rt_lower"] + 20 * miss,
            "error": (table["rt"] - truth).abs(),
            "coverage": miss == 0,
            "near steps": (miss == 0).astype(float).where(near_step & (shape == "steps")),
            "filtered coverage": (table["rt_filtered_lower"] <= truth) & (truth <= table["rt_filtered_upper"]),
        }
    )
    return days.iloc[SCORED].mean().to_dict()


def scores(repeats: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    rows = {key: score(*key[:2], rng) for key in product(SHAPES, NOISES, range(repeats))}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["shape", "noise", "repeat"])


def epiestim_scores(repeats: int, seed: int) -> pd.DataFrame:
    """On the same epidemics as ``scores``: by kind of reporting, the best window and its measures."""
    rng, rows = np.random.default_rng(seed), []
    for shape, noise, _ in product(SHAPES, NOISES, range(repeats)):
        cases, truth, options = draw_epidemic(shape, noise, rng)
        ends = np.flatnonzero(cases) if noise in ("messy", "weekly") else None
        pmf, scored = as_generation_time(options["generation_time"]).pmf, inner(DAYS, SCORED.start, DAYS - SCORED.stop)
        outbreak, delay = Outbreak(cases.to_numpy(), truth, pmf, scored, ends=ends), options.get("delay", [0])[0]
        for window in WINDOWS[:7]:
            band = epiestim_band(outbreak, window).shift(-delay)
            rows.append({"noise": noise, "window": window, **measures(outbreak, band)})
    means = pd.DataFrame(rows).groupby(["noise", "window"], sort=False).mean()
    return means.loc[means.groupby("noise", sort=False)["interval score"].idxmin()].reset_index("window")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2024)
    arguments = parser.parse_args()
    result = scores(arguments.repeats, arguments.seed)
    for by in ("shape", "noise"):
        print(result.groupby(by, sort=False).mean().round(3).to_string(na_rep=""), end="\n\n")
    print(result.mean().round(3).to_string(), end="\n\n")
    peer = epiestim_scores(arguments.repeats, arguments.seed)
    peer["ratio"] = result.groupby("noise")["interval score"].mean() / peer["interval score"]
    print(f"EpiEstim, and our score over its\n{peer.round(3).to_string()}\nmean ratio {peer['ratio'].mean():.3f}")
