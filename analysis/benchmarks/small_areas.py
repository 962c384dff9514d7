"""Rt in small regions with ``borrow``: real panels thinned to small counts, and simulated ones.

python -m analysis.benchmarks.small_areas [real|simulated]

The truth of a real panel is cases over infectiousness in its full counts, in a triangular window of 13 days, where that
holds 400 cases a week and no dump. The peer is the best, in hindsight, of 18 settings of EpiEstim's posterior, half of
which take the whole panel's Rt as the mean of their prior.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

import rtss
from analysis.locations import shared
from rtss.epidemic.delays import as_generation_time

COVID, FLU = (4.8, 2.3), (3.2, 1.6)
# The file, how to read it, the generation time and the span.
REAL: dict[str, tuple[str, dict[str, Any], tuple[float, float], str, str]] = {
    "US states, Delta and Omicron": ("nyt_us-states_2023-03-23.csv", {}, COVID, "2021-06-01", "2022-02-28"),
    "Europe, weekly, 2021-22": (
        *("who_global_weekly_2025.csv", {"where": "WHO_region=EURO", "cases": "New_cases", "region": "Country"}),
        *(COVID, "2021-06-07", "2022-04-24"),
    ),
    "German states, influenza 2023-24": (
        *("germany_rki_influenza.tsv", {"where": ["Altersgruppe=00+", "Region!=Deutschland"], "cases": "Fallzahl"}),
        *(FLU, "2023-11-06", "2024-04-14"),
    ),
    "US states, influenza 2023-24": (
        *("cdc_nhsn_flu_admissions.csv", {"where": "location_name!=US", "cases": "value"}),
        *(FLU, "2023-10-01", "2024-04-27"),
    ),
}
BAND = ["rt", "rt_lower", "rt_upper"]


def by_day(reports: pd.DataFrame) -> pd.DataFrame:
    """Reports by date and region, with weekly ones spread smoothly over their days."""
    if (step := (reports.index[1] - reports.index[0]).days) == 1:
        return reports.fillna(0)
    days = pd.date_range(reports.index[0] - pd.Timedelta(days=step - 1), reports.index[-1])
    return (reports.fillna(0).reindex(days).bfill() / step).rolling(step, center=True, min_periods=1).mean()


def infectiousness(daily: pd.DataFrame, generation: tuple[float, float]) -> pd.DataFrame:
    pmf = as_generation_time(generation).pmf
    padded = np.vstack([np.tile(daily.iloc[:7].mean(), (len(pmf), 1)), daily])
    return pd.DataFrame(signal.lfilter(pmf, 1, padded, axis=0)[len(pmf) :], daily.index, daily.columns)


def thinned(name: str) -> tuple[pd.DataFrame, pd.Series]:
    """Reports of 0.5 to 20 cases a day, by date and region; and the Rt of the full counts."""
    file, reading, generation, start, end = REAL[name]
    counts = rtss.read_panel(shared("data", file), **reading).counts
    full = counts["cases"].unstack("region").loc[start:end]
    weekly = counts["covers"][counts["cases"] > 0].median() == 7
    full = (full[full.notna().mean(axis=1) > 0.5] if weekly else full).fillna(0).clip(lower=0)
    daily, rng = by_day(full), np.random.default_rng(0)
    cases, due = (
        each.rolling(7, center=True).sum().rolling(7, center=True).mean()
        for each in (daily, infectiousness(daily, generation))
    )
    dump = (daily > 0.5 * cases).rolling(27, center=True, min_periods=1).max() > 0
    truth = (cases / due).where((cases >= 400) & ~dump).iloc[14:]
    kept = (np.exp(rng.uniform(np.log(0.5), np.log(20), full.shape[1])) / daily.mean()).clip(upper=0.5)
    small = pd.DataFrame(rng.binomial(full.astype(int), kept), full.index, full.columns)
    truth = truth.loc[:, kept < 0.5].rename_axis("date").unstack().dropna()
    return small.loc[:, daily.mean() > 0], truth


def peers(reports: pd.DataFrame, generation: tuple[float, float]) -> Iterator[pd.DataFrame]:
    daily = by_day(reports).rename_axis("date")
    for window, (pooled, sd) in product((7, 15, 21), [(0, 5), (0, 0.3), (0, 0.15), (1, 0.2), (1, 0.1), (1, 0.06)]):
        cases, due = (
            each.rolling(window, center=True, min_periods=1).sum()
            for each in (daily, infectiousness(daily, generation))
        )
        mean = (cases.sum(axis=1) / due.sum(axis=1)).to_numpy()[:, None] if pooled else 1
        posterior = stats.gamma(cases + (mean / sd) ** 2, scale=1 / (due + mean / sd**2))
        ends = [posterior.ppf(level).T.ravel() for level in (0.5, 0.05, 0.95)]
        yield pd.DataFrame(dict(zip(BAND, ends, strict=True)), daily.unstack().index)


def scores(table: pd.DataFrame, truth: pd.Series) -> pd.Series:
    """Of the 90% bands. A day with no estimate counts as Rt = 1, from 0.5 to 2."""
    _, lower, upper = table[BAND].reindex(truth.index).fillna(dict(zip(BAND, (1, 0.5, 2), strict=True))).to_numpy().T
    missed = (lower - truth).clip(lower=0) + (truth - upper).clip(lower=0)
    return pd.Series({"score": (upper - lower + 20 * missed).mean(), "coverage": (missed == 0).mean()})


def all_and_latest(fit: Callable[[pd.DataFrame], list], reports: pd.DataFrame, truth: pd.Series) -> pd.DataFrame:
    """The best of the tables that ``fit`` gives: on all days, and on the last day at six cuts."""
    cuts = reports.index[np.linspace(0.25 * len(reports), len(reports) - 1, 6).astype(int)]
    tables = [fit(reports.loc[:cut]) for cut in cuts]
    latest = [
        pd.concat(table.xs(cut, level="date", drop_level=False) for table, cut in zip(setting, cuts, strict=True))
        for setting in zip(*tables, strict=True)
    ]
    at_cuts = truth[truth.index.get_level_values("date").isin(cuts)]
    rows = {
        days: min((scores(table, known) for table in found), key=lambda row: row["score"])
        for days, found, known in (("all", tables[-1], truth), ("latest", latest, at_cuts))
    }
    return pd.DataFrame(rows).T


def real(name: str) -> pd.DataFrame:
    (reports, truth), generation = thinned(name), REAL[name][2]

    def ours(**options: bool) -> Callable[[pd.DataFrame], list]:
        def fit(known: pd.DataFrame) -> list:
            panel = rtss.read_panel(known.unstack().rename("cases").reset_index(), counts="new")
            return [rtss.estimate(panel, generation_time=generation, **options).rt()]

        return fit

    fits = (lambda known: list(peers(known, generation)), ours(), ours(borrow=True))
    peer, alone, borrowed = (all_and_latest(fit, reports, truth) for fit in fits)
    ratios = {"alone / peer": alone["score"] / peer["score"], "borrow / peer": borrowed["score"] / peer["score"]}
    return pd.DataFrame(ratios | {"coverage": borrowed["coverage"]})


# By what log Rt moves: the sd of the shared wave, of each area's and each region's own; and other settings.
SIMULATED: dict[str, dict[str, Any]] = {
    "in step": {"own": 0},
    "together": {},
    "together, weekly": {"weekly": True},
    "together, 4 regions": {"regions": 4},
    "together, no delay": {"delay": 0},
    "a shared step down": {"step": -0.4},
    "together within areas": {"shared": 0.05, "area": 0.15, "regions": 30},
    "the days of local outbreaks": {"outbreaks": 3, "cases": 6},
    "loosely together": {"own": 0.12},
    "nothing in common": {"shared": 0, "own": 0.15},
    "nothing in common, 4 regions": {"shared": 0, "own": 0.15, "regions": 4},
}


def simulated_panel(
    seed: int,
    *,
    regions: int = 20,
    days: int = 100,
    shared: float = 0.15,
    area: float = 0,
    own: float = 0.04,
    step: float = 0,
    outbreaks: int = 0,
    cases: float = 20,
    delay: Any = (5, 3),
    weekly: bool = False,
) -> rtss.Panel:
    """Each path is a sum of three waves of 35 to 110 days. Every five regions make an ``area``.

    In so many regions as ``outbreaks``, Rt is 1.5 times as high for 20 days.
    """
    rng, day = np.random.default_rng(seed), np.arange(days)[:, None]

    def paths(count: int) -> np.ndarray:
        periods, phases = rng.uniform(35, 110, (3, 1, count)), rng.random((3, 1, count))
        return np.sin(2 * np.pi * (day / periods + phases)).sum(axis=0) / np.sqrt(1.5)

    areas = np.arange(regions) // 5
    log_rt = shared * paths(1) + area * paths(regions)[:, areas] + own * paths(regions)
    log_rt += step * ((day > days / 2) - 0.5)
    began = np.pad(rng.integers(20, days - 30, outbreaks), (0, regions - outbreaks), constant_values=days)
    in_outbreak = (day >= began) & (day < began + 20)
    log_rt += np.log(1.5) * in_outbreak
    panel = rtss.simulate(
        pd.DataFrame(np.exp(log_rt)).add_prefix("R"), initial_cases=cases, delay=delay, dispersion=30, seed=seed
    )
    panel.columns["area"] = np.char.add("Area ", areas.astype(str)).repeat(days)
    panel.columns["outbreak"] = in_outbreak.T.ravel()
    if weekly:
        ends = np.tile(np.arange(days) % 7 == (days - 1) % 7, regions)
        panel.counts["cases"] = panel.counts["cases"].rolling(7).sum().where(ends & np.tile(day[:, 0] > 5, regions))
        panel.counts["covers"] = np.where(np.tile(day[:, 0] < days % 7, regions), 1, 7 * ends)
    return panel


def simulated(seeds: range, **setting: Any) -> pd.Series:
    rows = []
    for seed in seeds:
        panel, delay = simulated_panel(seed, **setting), setting.get("delay", (5, 3)) or None
        truth, within = panel.columns["true_rt"], "area" if setting.get("area") else None
        alone, borrowed = (
            rtss.estimate(panel, delay=delay, **more).rt() for more in ({}, {"borrow": True, "within": within})
        )
        last = truth.groupby("region").tail(1)
        truth = truth[panel.columns["outbreak"]] if setting.get("outbreaks") else truth
        rows.append([scores(table, known) for known in (truth, last) for table in (alone, borrowed)])
    alone, borrowed, last_alone, last = np.mean(rows, axis=0)
    figures = [borrowed[0] / alone[0], borrowed[1], alone[1], last[0] / last_alone[0], last[1]]
    return pd.Series(
        figures, ["borrow / alone", "coverage", "coverage alone", "last day: borrow / alone", "last day: coverage"]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rtss.RtssWarning)
    if sys.argv[1:] != ["simulated"]:
        print(pd.concat({name: real(name) for name in REAL}).round(2).to_string())
    if sys.argv[1:] != ["real"]:
        rows = {name: simulated(range(200, 204), **setting) for name, setting in SIMULATED.items()}
        print(pd.DataFrame(rows).T.round(2).to_string())
