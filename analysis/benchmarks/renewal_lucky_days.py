"""The renewal model where a whole day's transmission is lucky or unlucky: its variance grows with its mean squared.

python -m analysis.benchmarks.renewal_lucky_days [--repeats N] [--seed N]
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd

import rtss
from rtss.epidemic.counts import Floats
from rtss.epidemic.delays import as_generation_time

DAYS, DISPERSION = np.arange(300), 5.0
SERIAL_INTERVALS = {"measles": (14.9, 3.9), "SARS": (8.4, 3.8)}
SHAPES = {
    "steps": np.select([DAYS < 110, DAYS < 200], [2.0, 0.8], 1.3),
    "ramps": np.interp(DAYS, [0, 75, 76, 150, 151, 225, 226, 299], [2.5, 2.0, 0.8, 0.6, 1.7, 2.0, 0.9, 0.5]),
    "waves": 1.3 + 0.6 * np.sin(2 * np.pi * DAYS / 100),
}


def draw_cases(rt: Floats, serial_interval: tuple[float, float], rng: np.random.Generator) -> pd.Series:
    """An epidemic from two cases that does not die out. Each day's count is negative binomial."""
    weights = as_generation_time(serial_interval).pmf
    while True:
        cases = np.append(2.0, np.zeros(len(DAYS) - 1))
        for day in DAYS[1:]:
            earlier = cases[day - 1 :: -1][: len(weights) - 1]
            mean = rt[day] * earlier @ weights[1 : len(earlier) + 1]
            cases[day] = rng.poisson(rng.gamma(DISPERSION, mean / DISPERSION))
        if cases[-30:].sum() > 10:
            return pd.Series(cases, pd.date_range("2021-01-04", periods=len(DAYS)))


def score(shape: str, disease: str, rng: np.random.Generator) -> dict[str, float]:
    truth, interval = SHAPES[shape], SERIAL_INTERVALS[disease]
    results = rtss.RenewalModel(draw_cases(truth, interval, rng), generation_time=interval).fit()
    table = results.rt()
    miss = np.maximum(table["rt_lower"] - truth, 0) + np.maximum(truth - table["rt_upper"], 0)
    days = {"interval score": table["rt_upper"] - table["rt_lower"] + 20 * miss, "coverage": miss == 0}
    found = {"transmission_dispersion": results.params.get("transmission_dispersion", np.nan)}
    return pd.DataFrame(days).iloc[14:].mean().to_dict() | found


def scores(repeats: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    rows = {key: score(*key[:2], rng) for key in product(SHAPES, SERIAL_INTERVALS, range(repeats))}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["shape", "disease", "repeat"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    result = scores(arguments.repeats, arguments.seed)
    print(result.groupby(["shape", "disease"], sort=False).mean().round(3).to_string(), end="\n\n")
    print(result.mean().round(3).to_string())
