"""How often the intervals of ``rtss.variants`` hold the true growth advantage and shares, in simulated sequencing.

python -m analysis.benchmarks.variant_coverage [RUNS [FIRST_SEED]]

B gains 0.07 a day on A, and C loses 0.02. Beside the fit stands statsmodels' multinomial logit, with a level for each
region and common slopes. The model's constants were chosen on seeds below 1000.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import softmax

import rtss

SLOPES, DAYS = np.array([0, 0.07, -0.02]), 84
SETTINGS: dict[str, dict[str, Any]] = {
    "6 regions, multinomial": {},
    "overdispersed": {"correlation": 0.1},
    "noise that lasts a week": {"weekly_noise": 0.4},
    "advantages differ": {"spread": 0.02},
    "advantages differ, 3 regions": {"spread": 0.02, "regions": 3},
    "advantages differ, 2 regions": {"spread": 0.02, "regions": 2},
    "40 regions, a sequence a day": {"spread": 0.01, "regions": 40, "size": 1},
    "B is rare": {"level": -7.5},
    "B arrives late, at 3%": {"arrival": 0.03},
    "B arrives late, at 0.5%": {"arrival": 0.005},
    "thin last weeks": {"thin": True, "correlation": 0.03},
    "weekly counts": {"weekly": True, "correlation": 0.03, "spread": 0.01},
    "one region": {"regions": 1},
    "one region, weekly, overdispersed": {"regions": 1, "weekly": True, "size": 100, "correlation": 0.05},
    "one region, noise that lasts a week": {"regions": 1, "size": 100, "weekly_noise": 0.4},
    "one region, B arrives late at 3%": {"regions": 1, "arrival": 0.03},
}


def sequences(
    seed: int,
    *,
    regions: int = 6,
    size: float = 30,
    level: float = -2,
    spread: float = 0,
    correlation: float = 0,
    weekly_noise: float = 0,
    arrival: float = 0,
    thin: bool = False,
    weekly: bool = False,
) -> tuple[pd.DataFrame, pd.Series]:
    """The counts, and the true shares.

    ``level`` is B's log odds on the middle day, and ``spread`` the sd of the regions' advantages. With ``arrival``, B
    is absent from each region until a day of its own, and then has those odds.
    """
    rng, day = np.random.default_rng(seed), np.arange(DAYS)[:, None]
    slopes = SLOPES + rng.normal(0, spread, (regions, 1, 3)) * [0, 1, 1]
    logits = [0, level, -2] + rng.normal(0, 0.5, (regions, 1, 3)) + slopes * (day - DAYS / 2)
    if arrival:
        since = day.T - rng.integers(25, 50, (regions, 1))
        logits[..., 1] = np.where(since < 0, -np.inf, logits[..., 0] + np.log(arrival) + slopes[..., 1] * since)
    chances = softmax(logits + rng.normal(0, weekly_noise, (regions, DAYS // 7, 3)).repeat(7, axis=1), axis=2)
    if correlation:
        chances = rng.gamma(chances * (1 / correlation - 1))
    effort = size * rng.lognormal(0, 0.7 * (regions > 1), (regions, 1)) * np.exp(-0.25 * thin * (day.T - 63).clip(0))
    counts = rng.multinomial(rng.poisson(effort), chances / chances.sum(axis=2, keepdims=True))
    names = [[f"R{each:02}" for each in range(regions)], pd.date_range("2024-01-01", periods=DAYS), list("ABC")]
    index = pd.MultiIndex.from_product(names, names=["region", "date", "variant"])
    table = pd.DataFrame({"sequences": counts.ravel()}, index).reset_index()
    if weekly:
        table = table.groupby(["region", pd.Grouper(key="date", freq="W"), "variant"]).sum().reset_index()
    return table, pd.Series(softmax(logits, axis=2).ravel(), index)


def line_list(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[table.index.repeat(table["sequences"]), ["region", "date", "variant"]]


def plain_logit(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of B and C, and their standard errors."""
    rows = line_list(table)
    exog = pd.get_dummies(rows["region"], dtype=float).assign(day=(rows["date"] - rows["date"].min()).dt.days - 42)
    fit = sm.MNLogit(rows["variant"], exog).fit(disp=0, method="newton", maxiter=12)
    return fit.params.loc["day"].to_numpy(), fit.bse.loc["day"].to_numpy()


def measure(runs: int, first_seed: int = 0, *, compare: bool = False, **setting: Any) -> dict[str, float]:
    rows = []
    for seed in range(first_seed, first_seed + runs):
        table, truth = sequences(seed, **setting)
        fit = rtss.variants(table, variant="variant", baseline="A")
        found, shares = fit.parameter_table().reindex(["B", "C"]), fit.shares().join(truth.rename("truth"))
        covered = (found["growth_lower"] <= SLOPES[1:]) & (found["growth_upper"] >= SLOPES[1:])
        holds = shares["truth"].between(shares["share_lower"], shares["share_upper"])
        row = {"B": found.loc["B", "growth_advantage"], "B covered": covered["B"], "C covered": covered["C"]}
        row["shares covered"] = holds.mean()
        row["last day"] = holds.xs(table["date"].max(), level="date").mean()
        if compare:
            slopes, errors = plain_logit(table)
            row |= {"logit B": slopes[0], "logit covered": abs(slopes[0] - SLOPES[1]) <= 1.96 * errors[0]}
            row["width / logit's"] = (found["growth_upper"] - found["growth_lower"])["B"] / (3.92 * errors[0])
        rows.append(row)
    return pd.DataFrame(rows, dtype=float).mean().to_dict()


def main() -> None:
    warnings.simplefilter("ignore")
    runs, first_seed = (*map(int, sys.argv[1:]), *(200, 1000)[len(sys.argv) - 1 :])
    rows = {name: measure(runs, first_seed, compare=True, **setting) for name, setting in SETTINGS.items()}
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
