"""Choosing σ among 20 values for all US states: rtss against a plain dense loop, in CPU time.

python -m analysis.benchmarks.grid_sigma

Both sides start from the same smoothed counts. The dense loop builds each transition matrix once for each σ, and
each likelihood once for each state, which is less work than the published loop does.
"""

import time

import numpy as np
import pandas as pd
from scipy.stats import norm, poisson

import rtss
from analysis.locations import shared

SIGMAS = np.linspace(0.05, 1, 20)
GRID = np.linspace(0, 12, 1201)


def counts_of(model: rtss.GridModel) -> tuple[np.ndarray, ...]:
    """Each day's smoothed count of the day before, and its own."""
    return model._filter.centred


def dense_loop(pairs: list[tuple[np.ndarray, ...]]) -> np.ndarray:
    likelihoods = []
    for previous, counts in pairs:
        by_day = poisson.pmf(counts[:, None], previous[:, None] * np.exp((GRID - 1) / 7))
        # A missing count, or one that follows a zero, says nothing of Rt.
        by_day[np.isnan(counts) | (previous == 0)] = 1
        likelihoods.append(by_day)
    totals = np.zeros(len(SIGMAS))
    for at, sigma in enumerate(SIGMAS):
        transition = norm.pdf(GRID[:, None], GRID, sigma)
        transition /= transition.sum(axis=0)
        for state in likelihoods:
            posterior = np.full(len(GRID), 1 / len(GRID))
            for likelihood in state:
                posterior = (transition @ posterior) * likelihood
                totals[at] += np.log(posterior.sum())
                posterior /= posterior.sum()
    return totals


def main() -> None:
    panel = rtss.read_panel(shared("data", "nyt_us-states_saved_2020-04-23.csv"))
    models = []
    for region in panel.regions:
        try:
            models.append(rtss.GridModel(panel.select(only=region), zeros="true"))
        except rtss.FitError as error:
            print(f"{region}: {error}")
    pairs = [counts_of(model) for model in models]
    models[0].profile(SIGMAS[:1])  # compile

    start = time.process_time()
    ours = sum(model.profile(SIGMAS) for model in models)
    middle = time.process_time()
    dense = pd.Series(dense_loop(pairs), SIGMAS)
    end = time.process_time()

    print(pd.DataFrame({"rtss": ours, "dense": dense, "difference": ours - dense}).to_string())
    print(f"{len(models)} regions, {sum(len(counts) for _, counts in pairs):,} days")
    print(f"rtss: σ = {ours.idxmax():.2f} in {middle - start:.2f} s")
    print(f"dense loop: σ = {dense.idxmax():.2f} in {end - middle:.2f} s")
    print(f"rtss is {(end - middle) / (middle - start):.1f} times faster")
    if ours.idxmax() != dense.idxmax() or abs(ours.max() - dense.max()) > 1e-4:
        raise SystemExit("The answers differ.")


if __name__ == "__main__":
    main()
