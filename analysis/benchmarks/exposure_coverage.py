"""By how much the exposure filter's bands are too narrow, on epidemics with a known Rt.

python -m analysis.benchmarks.exposure_coverage

"Widen by" is the factor on a 90% band's half-width that would make it hold the true Rt on 90% of days. With a
constant Rt the window's lag does no harm, so those rows show the effect of the overlapping sums alone.
"""

import numpy as np
import pandas as pd

import rtss
from analysis.locations import shared

# The sums are free of the zeros before the start, and the filter has forgotten them.
FIRST_DAY = 40


def measure(estimates: rtss.Estimates, truth: pd.Series) -> dict[tuple[str, str], float]:
    table = estimates.rt().join(truth.rename("truth"), how="inner")
    figures = {}
    for kind, name in (("smoothed", "rt"), ("filtered", "rt_filtered")):
        error = table["truth"] - table[name]
        half_width = (table[f"{name}_upper"] - table[name]).where(error > 0, table[name] - table[f"{name}_lower"])
        ratio = error.abs() / half_width
        figures |= {(kind, "coverage"): (ratio <= 1).mean(), (kind, "widen by"): ratio.quantile(0.9)}
    return figures


def late_days(panel: rtss.Panel) -> pd.Series:
    truth = panel.columns["true_rt"]
    return truth[truth.groupby(level="region").cumcount() >= FIRST_DAY]


def main() -> None:
    generation_time = shared("benchmark", "generation_time.csv")
    rows = {}
    steady = {f"steady-{number}": np.ones(160) for number in range(20)}
    for noise, dispersion in (("Poisson", None), ("dispersion 20", 20)):
        panel = rtss.simulate(steady, generation_time=generation_time, initial_cases=500, dispersion=dispersion)
        estimates = rtss.estimate(panel, "exposure", generation_time=generation_time, jobs=1)
        rows[f"constant Rt, {noise}"] = measure(estimates, late_days(panel))

    panel = rtss.read_panel(shared("benchmark", "epidemics.csv"), cases="cases", counts="new")
    truth = late_days(panel)
    estimates = rtss.estimate(panel, "exposure", generation_time=generation_time, jobs=1)
    for noise, days in truth.groupby(panel.columns["noise"]):
        rows[f"benchmark, {noise}"] = measure(estimates, days)
    rows["benchmark, all"] = measure(estimates, truth)
    earlier = panel.columns["true_rt"].groupby(level="region").shift(10)[truth.index]
    rows["benchmark, all, against Rt 10 days earlier"] = measure(estimates, earlier)
    print(pd.DataFrame(rows).T.to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
