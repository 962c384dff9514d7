"""How often the policy regression's tests reject a true null, and what its estimators make of a growing effect.

python -m analysis.benchmarks.policy_inference [REPETITIONS]

Log counts follow the regression plus independent noise, so the errors are differences. The noise differs between
regions, a quarter of which never adopt; the others adopt on random days.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import rtss

DAYS = 60


def simulate(rng: np.random.Generator, regions: int, effect: Callable[[np.ndarray], np.ndarray]) -> rtss.Panel:
    """A panel whose columns hold the policy ``order``, and the true ``effect`` and ``baseline`` growth."""
    starts = rng.integers(DAYS // 5, 4 * DAYS // 5, (regions, 1)).astype(float)
    starts[: regions // 4] = np.inf
    since = np.arange(DAYS) - starts
    effects = np.where(since >= 0, effect(np.maximum(since, 0)), 0)
    baseline = rng.normal(0.03, 0.02, (regions, 1)) * np.ones(DAYS)
    noise = rng.uniform(0.1, 0.3, (regions, 1)) * rng.normal(size=since.shape)
    names, dates = [f"r{at:02}" for at in range(regions)], pd.date_range("2020-03-01", periods=DAYS)
    index = pd.MultiIndex.from_product([names, dates], names=["region", "date"])
    cases = np.exp(12 + (baseline + effects).cumsum(axis=1) + noise).ravel()
    columns = {"order": 1.0 * (since >= 0).ravel(), "effect": effects.ravel(), "baseline": baseline.ravel()}
    return rtss.Panel(
        pd.DataFrame({"cases": cases, "covers": 1, "in_sample": True}, index), pd.DataFrame(columns, index)
    )


def null_models(regions: int, count: int) -> Iterator[tuple[rtss.PolicyRegression, pd.Series]]:
    """Models of panels with no effect, each with its true baseline R.

    Assembling a model takes longer than fitting it, so twenty panels in a row share their adoption dates.
    """
    rng = np.random.default_rng(regions)
    for at in range(count):
        panel = simulate(rng, regions, np.zeros_like)
        if at % 20 == 0:
            model = rtss.PolicyRegression(panel, policies="order")
        growth = np.log(panel.counts["cases"]).groupby("region").diff().dropna()
        model._sample = replace(model._sample, outcome=growth)
        yield model, 1 + 7 * panel.columns["baseline"].groupby("region").first()


def rejections(model: rtss.PolicyRegression, true_r: pd.Series, seed: int, few: bool) -> dict[str, float]:
    """The clustered test; with few regions the jackknife and the bootstrap; in every fifth panel the others."""
    fits = {"clustered": model.fit(cov="clustered", placebo=0)}
    if few:
        fits["jackknife"] = model.fit(cov="jackknife", placebo=0)
        fits["bootstrap"] = model.fit(cov="bootstrap", draws=399, seed=seed, placebo=0)
    found: dict[str, float] = {cov: fit.joint_test().p_value <= 0.05 for cov, fit in fits.items()}
    if seed % 5:
        return found
    found |= {
        cov: model.fit(cov=cov, placebo=0).joint_test().p_value <= 0.05 for cov in ("classical", "driscoll-kraay")
    }
    for cov, fit in fits.items():
        study = fit.event_study()
        found[f"imputed average, {cov}"] = study.parameter_table()["p_value"].iloc[-1] <= 0.05
        found[f"pre-trends, {cov}"] = study.pretrend_test.p_value <= 0.05
    baseline = fits["clustered"].baseline_r()
    return found | {"baseline R": 1 - true_r.between(baseline["lower"], baseline["upper"]).mean()}


def growing_effect(panel: rtss.Panel) -> dict[str, float]:
    results = rtss.PolicyRegression(panel, policies="order", date_effects=True).fit(placebo=0)
    truth = panel.columns.loc[panel.columns["order"] == 1, "effect"].mean()
    found = {"true average": truth}
    for name, row in (
        ("two-way", results.parameter_table().iloc[0]),
        ("imputation", results.event_study().parameter_table().iloc[-1]),
    ):
        found |= {name: row["estimate"], f"{name}, covered": row["lower"] <= truth <= row["upper"]}
    return found


def main(repetitions: int = 1000) -> None:
    warnings.simplefilter("ignore", rtss.InferenceWarning)
    print(f"Percentage of true nulls rejected at 5%, in {repetitions:,} panels of {DAYS} days")
    for regions in (50, 8):
        models = enumerate(null_models(regions, repetitions))
        runs = pd.DataFrame((rejections(*pair, seed, regions < 30) for seed, pair in models), dtype=float)
        rates = pd.DataFrame({"rejected, %": (100 * runs.mean()).round(1), "panels": runs.count()})
        print(f"\n{regions} regions\n{rates}", flush=True)
    rng = np.random.default_rng(0)
    panels = (simulate(rng, 50, lambda since: -0.05 - 0.004 * since) for _ in range(repetitions // 20))
    print(f"\nAn effect of -0.05 - 0.004 a day since adoption, in {repetitions // 20:,} panels of 50 regions")
    print(pd.DataFrame(map(growing_effect, panels)).mean().round(4).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
