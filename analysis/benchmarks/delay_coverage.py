"""How often the 95% intervals of ``rtss.delay`` hold the true mean and sd, in simulated line lists.

python -m analysis.benchmarks.delay_coverage [RUNS]

Events have a time of day, and a file holds only what was reported within its days. The family is left to the fit.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import rtss

WEIBULL_SHAPE = 1.6
# The mean and the sd of each family's delays.
TRUTH = {
    "gamma": (8, 5),
    "lognormal": (8, 5),
    "weibull": (8, 8 * np.sqrt(special.gamma(1 + 2 / WEIBULL_SHAPE) / special.gamma(1 + 1 / WEIBULL_SHAPE) ** 2 - 1)),
}
SETTINGS = {
    "steady": {},
    "doubling in 10 days": {"growth": 0.07},
    "doubling in 4 days": {"growth": 0.17},
    "halving in 14 days": {"growth": -0.05},
    "15 cases": {"cases": 15},
    "delays of 1.2 days": {"scale": 0.15},
    "in batches of 5": {"batch": 5},
    "early reports not kept": {"first_report": 30},
}


def line_list(
    seed: int,
    family: str,
    *,
    cases: int = 500,
    growth: float = 0.0,
    scale: float = 1.0,
    batch: int = 1,
    first_report: int = 0,
    days: int = 60,
) -> pd.DataFrame:
    """The cases of a batch share both dates."""
    rng, size = np.random.default_rng(seed), 20 * cases
    shares = rng.random(size)
    onset = days * shares if growth == 0 else np.log1p(shares * np.expm1(growth * days)) / growth
    sigma = np.sqrt(np.log1p(25 / 64))
    delay = {
        "gamma": rng.gamma(64 / 25, 25 / 8, size),
        "lognormal": rng.lognormal(np.log(8) - sigma**2 / 2, sigma, size),
        "weibull": rng.weibull(WEIBULL_SHAPE, size) * 8 / special.gamma(1 + 1 / WEIBULL_SHAPE),
    }[family]
    times = pd.DataFrame({"onset": onset, "report": onset + scale * delay})
    seen = times[times["report"].between(first_report, days)].head(cases // batch)
    return seen.loc[seen.index.repeat(batch)].apply(lambda t: pd.to_datetime(t // 1, unit="D", origin="2024-01-01"))


def measure(runs: int, **setting: float) -> dict[str, float]:
    rows = []
    for seed in range(runs):
        family = list(TRUTH)[seed % len(TRUTH)]
        cases, (mean, sd) = line_list(seed, family, **setting), np.multiply(TRUTH[family], setting.get("scale", 1))
        table = rtss.delay(cases, date="onset", report_date="report", as_of="2024-02-29").parameter_table()
        covered = (table["lower"] <= [mean, sd]) & (table["upper"] >= [mean, sd])
        seen = (cases["report"] - cases["onset"]).dt.days.mean()
        rows.append((seen / mean, table.loc["mean", "estimate"] / mean, *covered))
    found = np.array(rows, dtype=float)
    figures = [*np.median(found[:, :2], axis=0), *found[:, 2:].mean(axis=0)]
    return dict(zip(("seen / true", "fitted / true", "mean covered", "sd covered"), figures, strict=True))


def main() -> None:
    warnings.simplefilter("ignore", rtss.RtssWarning)
    runs = int(sys.argv[1]) if sys.argv[1:] else 150
    rows = {name: measure(runs, **setting) for name, setting in SETTINGS.items()}
    print(pd.DataFrame(rows).T.to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
