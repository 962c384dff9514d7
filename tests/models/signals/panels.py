"""Regions drawn from the equations of the signals and duration models, with no state space."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import rtss

TRUTH = {
    **{"sigma_r0": 0.15, "sigma_r": 0.06, "rho": 0.92, "const": 1.05, "initial.const": 0.1, "policy": -0.15},
    **{"sigma_k": 0.15, "elasticity": 0.7, "sigma_noise.deaths": 0.12, "sigma_drift.deaths": 0.04},
    **{"sigma_noise.admissions": 0.1, "sigma_drift.admissions": 0.02, "sigma_drift.cases": 0.03},
    **{"loading.mobility": 50, "sigma_noise.mobility": 2, "sigma_drift.mobility": 1.5, "rho.mobility": 0.85},
    "sigma_weekday.mobility": 5,
}
BEFORE = 100


def panel_of(table):
    """A panel with exactly these columns, by date or by region and date."""
    if table.index.nlevels == 1:
        table = pd.concat({"Here": table}, names=["region", "date"])
    counts = table[["cases"]].assign(covers=1, in_sample=True)
    return replace(rtss.simulate([1.0]), counts=counts, columns=table, notes=())


def region(days=60, seed=0, *, gamma=1 / 7, memory=(1,), cases=(1,), deaths=(0, 0.2, 0.5, 0.3), level=300):
    """``cases`` and ``deaths`` are their delays, and R is the mean of growth over ``memory``."""
    rng, p = np.random.default_rng(seed), TRUTH
    policy = np.arange(days) >= days * rng.uniform(0.3, 0.7)
    shocks = np.append(rng.normal(p["initial.const"], p["sigma_r0"]), rng.normal(0, p["sigma_r"], days - 1))
    rt = p["const"] + p["policy"] * policy + lfilter([1], [1, -p["rho"]], shocks)
    past = rt[0] + np.cumsum(rng.normal(0, p["sigma_r"], BEFORE))[::-1]
    growth = lfilter([gamma], memory, np.append(past, rt) - 1)

    def expected(delay, noise, drift=0.0):
        steps = lfilter(delay, [1], growth)[BEFORE:] + rng.normal(0, drift, days)
        return np.exp(np.cumsum(steps) + rng.normal(0, noise, days))

    tests = np.exp(rng.normal(0, 0.1, days))
    error = lfilter([1], [1, -p["rho.mobility"]], rng.normal(0, p["sigma_drift.mobility"], days))
    error += np.resize(rng.normal(0, p["sigma_weekday.mobility"], 7), days) + rng.normal(0, 20)
    columns = {
        "cases": np.round(1e4 * expected(cases, p["sigma_k"]) * tests ** p["elasticity"]),
        "tests": np.round(1e9 * tests),
        "deaths": rng.poisson(level * expected(deaths, p["sigma_noise.deaths"], p["sigma_drift.deaths"])),
        "admissions": rng.poisson(900 * expected((0, 0, 1), p["sigma_noise.admissions"], p["sigma_drift.admissions"])),
        "mobility": p["loading.mobility"] * rt + error + rng.normal(0, p["sigma_noise.mobility"], days),
        "policy": policy,
        "true_rt": rt,
    }
    return pd.DataFrame(columns, pd.date_range("2021-03-01", periods=days, name="date")).astype(float)


def regions(count, days, **options):
    tables = {f"R{seed}": region(days, seed, **options) for seed in range(count)}
    return panel_of(pd.concat(tables, names=["region", "date"]))


def truth_for(model):
    return pd.Series(TRUTH)[model.param_names]
